"""A firing threshold that only a narrow patch of the ring crosses.

u' = -u + W(f(u)) + (1 + excess) cos(x - centre), with the kernel cos(d) and a ramp f that starts at 1. The
solution stays a(t) cos(x - centre), and the integral has a closed form, so the truth is one ODE.
"""

import math
from random import Random

import numpy as np

from benchmarks.features.case import Case, Steps
from benchmarks.features.shapes import Feature, log_uniform


def rectified(amplitude: float, level: float) -> float:
    """The integral of cos(y) max(amplitude cos(y) - level, 0) over the ring."""
    if amplitude <= level:
        return 0.0
    angle = 2 * math.asin(math.sqrt((amplitude - level) / (2 * amplitude)))
    return amplitude * (2 * angle - math.sin(2 * angle)) / 2


def generate(random: Random) -> Case:
    width = log_uniform(random, 1e-4, 0.3)
    excess = float(f"{1 / math.cos(math.pi * width) - 1:.3g}")
    # The patch ignites if the slope is above about 0.2 / sqrt(excess).
    slope = float(f"{log_uniform(random, 0.03, 3) / math.sqrt(excess):.3g}")
    centre, span = round(random.uniform(-3, 3), 4), round(random.uniform(5, 12), 1)
    start = max(1 - excess * log_uniform(random, 0.3, 30), 0)
    problem = {
        "domain": {"ring": [-math.pi, math.pi]},
        "time": span,
        "kernels": {"W": "cos(d)"},
        "equations": {"u'": f"-u + W(min(max({slope}*(u - 1), 0), 1)) + {1 + excess}*cos(x - ({centre}))"},
        "initial": f"{start}*cos(x - ({centre}))",
    }
    points = np.append(np.linspace(-3.1, 3.1, 40), centre)

    def rate(t, above):
        amplitude = 1 + above[0]
        return [excess - above[0] + slope * (rectified(amplitude, 1) - rectified(amplitude, 1 + 1 / slope))]

    def truth(times, fine):
        crossing = math.log((1 + excess - start) / excess)
        steps = Steps(1e-12 if fine else 1e-11, 1 / excess).run(rate, [start - 1], [crossing], span)
        return (1 + np.array([steps(t) for t in times])) * np.cos(points - centre)

    patch = Feature("patch", centre, width, -math.pi, math.pi)
    return Case(problem, [("threshold", patch)], ["amplitude", "ring", "unstable"], points, truth)

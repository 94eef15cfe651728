"""A pulse lifts a uniform field briefly over threshold, and the firing comes back after a delay.

u' = -u + gain * sigmoid(slope (u(t - delay) - level)) + pulse, for less than two delays. The field that fires
has a closed form, so the truth is one ODE, restarted around the times at which that crosses the threshold.
"""

import math
from random import Random

import numpy as np
from scipy.special import expit

from benchmarks.features.case import Case, Steps
from benchmarks.features.shapes import Feature, log_uniform

#: slope * (peak - level), at least. The rate at rest is then below exp(-STEEPNESS), and is left out.
STEEPNESS = 40


def generate(random: Random) -> Case:
    delay = round(random.uniform(3, 20), 2)
    span = round(1.9 * delay, 2)
    width, margin = log_uniform(random, 1e-4, 0.1), log_uniform(random, 1e-3, 0.5)
    pulse = Feature("box", round(random.uniform(0.15, 0.7) * delay, 4), width, 0, span)
    on, off = pulse.edges()[[0, -1]]
    height = float(f"{1 / -math.expm1(on - off):.6g}")
    peak, level = -height * math.expm1(on - off), 1 - margin
    slope, gain = round(STEEPNESS / margin), log_uniform(random, 0.1, 10)
    problem = {
        "domain": {"ring": [-1, 1]},
        "time": span,
        "kernel": f"{gain / 2} + 0*r",
        "firing_rate": f"sigmoid({slope}*(u - {level}))",
        "delay": delay,
        "input": f"{height}*{pulse.formula('t')}",
        "initial": 0,
    }
    levels = level + np.linspace(-0.9, 0.9, 9) * margin
    firing = np.concatenate([on - np.log1p(-levels / height), [off], off + np.log(peak / levels)])
    events = np.concatenate([[on, off], firing + delay])

    def direct(t):
        return -height * np.expm1(on - np.clip(t, on, off)) * np.exp(-np.maximum(t - off, 0))

    def rate(t, echo):
        return gain * expit(slope * (direct(t - delay) - level)) - echo

    def truth(times, fine):
        steps = Steps(1e-11 if fine else 1e-10).run(rate, [0.0], [on + delay, *events], span)
        return direct(times)[:, None] + np.array([steps(t) for t in times]) * np.ones(2)

    features = [("echo", pulse), ("threshold", Feature("crossing", off, margin / span, 0, span))]
    return Case(
        problem, features, ["uniform", "ring", "stable"], np.array([-0.7, 0.3]), truth, events[events < span]
    )

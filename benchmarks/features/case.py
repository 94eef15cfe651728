"""What the families of problems share: the case that they return, and the choice of sizes and growth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.features.shapes import Feature, log_uniform

#: Rounding, amplified by this, stays two digits below the finest accuracy that is asked for.
MAX_AMPLIFICATION = 3e7


@dataclass
class Case:
    """A problem and its truth.

    Attributes:
        problem: the keywords of `nfsolve.Problem`.
        features: the features, by where they stand.
        traits: words for the domain and the dynamics.
        points: where the error is measured.
        truth: gives the solution at some times, as (time, point), from a coarse or a fine computation.
        events: times at which something brief happens.
    """

    problem: dict
    features: list[tuple[str, Feature]]
    traits: list[str]
    points: np.ndarray
    truth: Callable[[np.ndarray, bool], np.ndarray]
    events: np.ndarray = field(default_factory=lambda: np.empty(0))


def draw_height(random: Random, share: float = 1.0) -> float:
    """A size from 1e-8 to 1. Half of the time it is the mean over the axis, of which `share` is filled."""
    size = log_uniform(random, 1e-8, 1) * random.choice([1, 1, -1])
    return float(f"{size / random.choice([1, share]):.3g}")


def growth_rate(random: Random, seed: float, span: float, onset: float = 0.0) -> float:
    """A rate at which a disturbance of size `seed`, made at `onset`, comes to matter within the span."""
    amplification = max(log_uniform(random, 0.03, 3) / seed, 3)
    return round(min(math.log(amplification) / (span - onset), math.log(MAX_AMPLIFICATION) / span), 3)


def brief_events(feature: Feature) -> np.ndarray:
    """The edges of a feature in time, unless the 61 output times resolve it."""
    return feature.edges() if feature.width < 0.1 else np.empty(0)


def thinned(points: np.ndarray, count: int) -> np.ndarray:
    return points if len(points) <= count else points[np.linspace(0, len(points) - 1, count).astype(int)]


class Steps:
    """DOP853, restarted at given times. It can be read at any time that it has passed."""

    def __init__(self, tolerance: float, amplification: float = 1.0, max_step: float = np.inf):
        self.control = {
            "rtol": tolerance,
            "atol": max(tolerance / amplification, 1e-17),
            "max_step": max_step,
        }
        self.starts, self.pieces = [], []

    def run(self, rate, state, stops, end) -> "Steps":
        """Integrate from 0. The time is kept inside each piece, so that a jump is seen from one side."""
        stops = np.asarray(stops, dtype=float)
        stops = np.unique([0, *stops[(stops > 0) & (stops < end)], end])
        for start, stop in pairwise(stops):
            if stop - start < 1e-12:
                continue

            def inside(t, y, low=start + 1e-13, high=stop - 1e-13):
                return rate(min(max(t, low), high), y)

            result = solve_ivp(inside, (start, stop), state, "DOP853", dense_output=True, **self.control)
            if not result.success:
                raise ArithmeticError(f"the truth failed: {result.message}")
            state = result.y[:, -1]
            self.starts.append(start)
            self.pieces.append(result.sol)
        return self

    def __call__(self, t: float) -> np.ndarray:
        return self.pieces[max(np.searchsorted(self.starts, t) - 1, 0)](t)

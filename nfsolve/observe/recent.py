"""The latest steps of a run, kept as a function of time so that many can be measured together."""

import numpy as np

from nfsolve.arrays import Array
from nfsolve.observe.base import HELD, Subject
from nfsolve.stepping.base import Stepping
from nfsolve.stepping.steppers import STEPPERS

#: Fixed steps, and the points of a path, are joined by polynomials of this degree. No fixed step has a higher order.
DEGREE = 5
#: However large a state is, as many are held as a run has outputs by default.
_FEWEST_HELD = 32


def interpolate(knots: Array, values: Array, stencils: Array, times: Array) -> Array:
    """At each time, the polynomial through the knots that its row of `stencils` picks. Time is the first axis."""
    nodes = knots[stencils]
    found = np.zeros((len(times), *values.shape[1:]))
    for i in range(stencils.shape[1]):
        others = np.delete(nodes, i, axis=1)
        weights = ((times[:, None] - others) / (nodes[:, i, None] - others)).prod(axis=1)
        found += weights.reshape(-1, *[1] * (values.ndim - 1)) * values[stencils[:, i]]
    return found


def around(gaps: Array, count: int, knots: int) -> Array:
    """The numbers of `count` successive knots about each gap, or of all the knots if they are fewer."""
    count = min(count, knots)
    return np.clip(gaps - (count - 2) // 2, 0, knots - count)[:, None] + np.arange(count)


class Recent:
    """Keeps states at knots: the ends of fixed steps, or enough times in an adaptive step to give its dense output.

    Args:
        subject: The run.
        size: That of a flat state.
    """

    def __init__(self, subject: Subject, size: int) -> None:
        self.subject = subject
        self.size = size
        self.per_step = 1 if subject.settings.dt else STEPPERS[subject.settings.stepper].order
        self.times: list[float] = []
        self._states: list[Array] = []

    @property
    def is_full(self) -> bool:
        return len(self.times) >= max(HELD // self.size, _FEWEST_HELD)

    def add(self, stepping: Stepping) -> None:
        if not self.times:
            self.times = [stepping.t_old]
            self._states = list(self.subject.states(stepping, self.times, self.size))
        start = self.times[-1]
        if stepping.t - start < 1e-11 * abs(stepping.t):  # a step onto a jump: the next one takes it in
            return
        times = [stepping.t]
        if self.per_step > 1:
            times = np.linspace(start, stepping.t, self.per_step + 1)[1:].tolist()
        self.times += times
        self._states += list(self.subject.states(stepping, times, self.size))

    def take(self) -> "Steps":
        """What is held. Only the last knots are kept, to which the next ones are joined."""
        degree = DEGREE if self.per_step == 1 else self.per_step
        if self.subject.problem.noise:
            degree = 1
        steps = Steps(np.array(self.times), np.array(self._states), degree, self.per_step > 1)
        del self.times[: -degree - 1], self._states[: -degree - 1]
        return steps


class Steps:
    """States as a function of time.

    Args:
        knots: The times at which they are known.
        states: Of shape (knot, sample, field, node).
        degree: That of the polynomials between the knots.
        grouped: Whether each `degree` gaps are one step with its own polynomial.
    """

    def __init__(self, knots: Array, states: Array, degree: int, grouped: bool) -> None:
        self.knots = knots
        self.states = states
        self.degree = degree
        self.grouped = grouped

    def __call__(self, times: Array) -> Array:
        knots = self.knots
        after = np.searchsorted(knots, times).clip(max=len(knots) - 1)
        found = self.states[after]
        between = knots[after] != times
        if between.any():
            gaps = (after[between] - 1).clip(min=0)
            stencils = around(gaps, self.degree + 1, len(knots))
            if self.grouped and len(knots) > 1:
                stencils = (gaps - gaps % self.degree)[:, None] + np.arange(self.degree + 1)
            found[between] = interpolate(knots, self.states, stencils, times[between])
        return found

"""A run's states at its own steps. Steps crowd wherever anything happens, so that is where two runs are compared."""

import math
from functools import cached_property

import numpy as np

from nfsolve.arrays import Array
from nfsolve.solver.integrals import Values
from nfsolve.solver.system import System
from nfsolve.stepping.base import Stepping
from nfsolve.stepping.driver import TooCostlyError

#: A record holds at most this many numbers, 64 MB, and this many steps.
_MOST_NUMBERS = 8e6
_MOST_STEPS = 4000


class StepRecord:
    """An observer that keeps the state at the start, the middle and the end of each step.

    Once it is full it keeps every second step, then every fourth, and so on. It must see each step before any other
    observer does.

    Args:
        system: What is stepped.
        most_steps: The run is ended after so many.

    Attributes:
        count: The number of steps that were taken.
    """

    def __init__(self, system: System, most_steps: float = math.inf) -> None:
        self.count = 0
        self.system = system
        self._most_steps = most_steps
        self._room = max(min(_MOST_NUMBERS // (3 * system.initial.size), _MOST_STEPS), 8)
        self._stride = 1
        self._kept: list[tuple[Array, Array, Values, Values]] = []
        self._at_end: Values = {}

    def __call__(self, stepping: Stepping) -> None:
        if self.count > self._most_steps:
            raise TooCostlyError(f"it needs over {self._most_steps:,.0f} steps")
        at_start = self._at_end
        if self.system.delayed:  # a step's last evaluation is at its end
            self._at_end = {name: self.system.latest[name] for name in self.system.operators}
        if self.count % self._stride == 0:
            times = np.array([stepping.t_old, (stepping.t_old + stepping.t) / 2, stepping.t])
            states = np.empty((3, self.system.initial.size))
            stepping.dense(times, states)
            self._kept.append((times, states, at_start or self._at_end, self._at_end))
            if len(self._kept) > self._room:
                del self._kept[1::2]
                self._stride *= 2
        self.count += 1

    @cached_property
    def times(self) -> Array:
        """Once the run has ended: of shape (step, 3), in the order of the steps' middles."""
        self._kept.sort(key=lambda step: step[0][1])
        return np.reshape([step[0] for step in self._kept], (-1, 3))

    @cached_property
    def states(self) -> Array:
        """The flat states at those times."""
        found = np.empty((*self.times.shape, self.system.initial.size))
        for number, (times, states, *integrals) in enumerate(self._kept):
            found[number] = states
            self._kept[number] = times, found[number], integrals[0], integrals[1]
        return found

    @cached_property
    def integrals(self) -> dict[str, Array]:
        """Each integral at the nodes at those times, by its symbol. With delays, the middle's is the ends' mean."""
        system = self.system
        rows: list[Values] = []
        for times, states, (*_, first, last) in zip(
            self.times.tolist(), self.states, self._kept, strict=True
        ):
            if system.delayed:
                rows += first, {name: (first[name] + last[name]) / 2 for name in last}, last
            else:
                rows += map(system.integrals, times, states)
        found = {name: np.array([row[name] for row in rows]) for name in system.operators}
        return {
            name: values if system.operators[name].projected else system.project(values)
            for name, values in found.items()
        }

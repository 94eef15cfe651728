"""A run's states at its own steps. Steps crowd wherever anything happens, so that is where two runs are compared."""

import math
from functools import cached_property

import numpy as np

from nfsolve.arrays import Array
from nfsolve.stepping.base import Stepping
from nfsolve.stepping.driver import TooCostlyError

#: A record holds at most this many numbers, 64 MB, and this many steps.
_MOST_NUMBERS = 8e6
_MOST_STEPS = 4000


class StepRecord:
    """An observer that keeps the state at the start, the middle and the end of each step.

    Once it is full it keeps every second step, then every fourth, and so on.

    Attributes:
        count: The number of steps that were taken.
    """

    def __init__(self, size: int, most_steps: float = math.inf) -> None:
        self.count = 0
        self._size = size
        self._most_steps = most_steps
        self._room = max(min(_MOST_NUMBERS // (3 * size), _MOST_STEPS), 8)
        self._stride = 1
        self._kept: list[tuple[Array, Array]] = []

    def __call__(self, stepping: Stepping) -> None:
        if self.count > self._most_steps:
            raise TooCostlyError(f"it needs over {self._most_steps:,.0f} steps")
        if self.count % self._stride == 0:
            times = np.array([stepping.t_old, (stepping.t_old + stepping.t) / 2, stepping.t])
            states = np.empty((3, self._size))
            stepping.dense(times, states)
            self._kept.append((times, states))
            if len(self._kept) > self._room:
                del self._kept[1::2]
                self._stride *= 2
        self.count += 1

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        kept = sorted(self._kept, key=lambda step: step[0][1])
        self._kept = []
        return np.reshape([step[0] for step in kept], (-1, 3)), np.reshape(
            [step[1] for step in kept], (-1, 3, self._size)
        )

    @property
    def times(self) -> Array:
        """Once the run has ended: of shape (step, 3), in the order of the steps' middles."""
        return self._arrays[0]

    @property
    def states(self) -> Array:
        """The flat states at those times."""
        return self._arrays[1]

"""The result of one run, as plain data."""

from dataclasses import dataclass

from nfsolve.arrays import Array
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import Settings
from nfsolve.spaces.base import Space


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The nodal values of a run at its output times, and what they cost.

    Attributes:
        problem: What was solved.
        settings: How it was solved.
        space: The space whose nodes the values belong to.
        t: The output times.
        states: The nodal values, of shape (time, sample, field, node). Without `samples` there is one sample.
        operator: The names of the integral operators that were used.
        rhs_evaluations: How often the right-hand side was evaluated.
        seconds: The time to assemble and solve.
    """

    problem: Problem
    settings: Settings
    space: Space
    t: Array
    states: Array
    operator: str
    rhs_evaluations: int
    seconds: float = 0.0

    @property
    def values(self) -> Array:
        """The first sample, of shape (time, field, node)."""
        return self.states[:, 0]

    @property
    def as_given(self) -> Array:
        """The values as users see them: (sample, time, field, node), without the axes that they did not ask for."""
        values = self.states.swapaxes(0, 1) if self.settings.samples else self.values
        return values if self.problem.populations else values[..., 0, :]

"""The one table of quantities: all that is measured for a run. Records, errors.nc and the tables follow it."""

from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from nfsolve.analysis.bounds import BOUNDS, Bounds
from nfsolve.analysis.splits import PARTS, Case, Known
from nfsolve.arrays import Array
from nfsolve.discretise.norms import distance
from nfsolve.solver import Solution


class Gauge(Case):
    """Measures the runs of one case. Companions and bounds are computed once, when first needed."""

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self)

    def error(self, solution: Solution) -> Array:
        return distance(solution._space, solution._values, self.reference.at(solution.t))

    def measure(self, solution: Solution, split: bool) -> dict[str, Any]:
        """Each quantity that the run has, as plain data."""
        measured = Measured(self, solution)
        record = {}
        for name, quantity in QUANTITIES.items():
            if (split or not quantity.split) and (value := quantity.measure(measured)) is not None:
                record[name] = np.asarray(value).tolist()
        return record


class Measured:
    """A run, and what several of its quantities share."""

    def __init__(self, gauge: Gauge, solution: Solution) -> None:
        self.gauge = gauge
        self.solution = solution
        self.error = gauge.error(solution)

    @cached_property
    def parts(self) -> dict[str, Known]:
        return self.gauge.parts(self.solution._values)

    @cached_property
    def bounds(self) -> dict[str, float]:
        return self.gauge.bounds.of_run(self.solution.settings, self.error, self.parts)


class Shape(Enum):
    """What a quantity holds for each run."""

    NORMS = auto()  # a number for each population and norm, laid out as `distance` lays them out
    OWN_NORM = auto()  # a number that holds in the scheme's own norm only
    NUMBER = auto()
    TEXT = auto()


class Quantity(NamedTuple):
    """`measure` gives None where a run has no value. `split` says that only a study with splits measures it."""

    meaning: str
    shape: Shape
    measure: Callable[[Measured], Any]
    split: bool = False


def _of_part(part: str, attribute: str, run: Measured) -> Array | None:
    return getattr(run.parts.get(part), attribute, None)


def _bound(name: str, run: Measured) -> float | None:
    return run.bounds.get(name)


QUANTITIES = {
    "error": Quantity("norm of u - U", Shape.NORMS, lambda run: run.error),
    "reference_error": Quantity(
        "how far off the exact or reference solution may be",
        Shape.NORMS,
        lambda run: run.gauge.reference.uncertainty,
    ),
    **{
        f"error_{part}": Quantity(
            f"norm of {difference}", Shape.NORMS, partial(_of_part, part, "value"), split=True
        )
        for part, (difference, _) in PARTS.items()
    },
    **{
        f"resolution_{part}": Quantity(
            f"how far off error_{part} may be", Shape.NORMS, partial(_of_part, part, "resolution"), split=True
        )
        for part in PARTS
    },
    "seconds": Quantity("time to assemble and solve", Shape.NUMBER, lambda run: run.solution.seconds),
    "rhs_evaluations": Quantity(
        "evaluations of the right-hand side", Shape.NUMBER, lambda run: run.solution.rhs_evaluations
    ),
    "unknowns": Quantity("size of the ODE", Shape.NUMBER, lambda run: run.solution.values[0].size),
    "amplitude": Quantity(
        "largest size of the solution", Shape.NUMBER, lambda run: np.abs(run.solution.values).max()
    ),
    **{
        name: Quantity(meaning, Shape.OWN_NORM, partial(_bound, name), split=True)
        for name, meaning in BOUNDS.items()
    },
    "operator": Quantity(
        "the integral operator that was used", Shape.TEXT, lambda run: run.solution.operator
    ),
    "bound_note": Quantity(
        "why there are no bounds, where there are none",
        Shape.TEXT,
        lambda run: run.gauge.bounds.note,
        split=True,
    ),
}

#: The quantities that have a value in each norm.
NORMED = [name for name, quantity in QUANTITIES.items() if quantity.shape is Shape.NORMS]

"""One run, measured: its error, the parts of that error, and the bounds on it."""

from functools import cached_property
from typing import Any

import numpy as np

from nfsolve.analysis.bounds import Bounds
from nfsolve.analysis.splits import Case
from nfsolve.arrays import Array
from nfsolve.discretise.norms import distance
from nfsolve.solver import Solution


class Gauge(Case):
    """Measures the runs of one case. Companions and bounds are computed once, when first needed."""

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self)

    def error(self, solution: Solution) -> Array:
        return distance(solution._space, solution._values, self.standard.at(solution.t))

    def measure(self, solution: Solution, split: bool) -> dict[str, Any]:
        """Plain data. Norms are nested lists, indexed as `distance` indexes them."""
        error = self.error(solution)
        record = {
            "error": error.tolist(),
            "reference_error": self.standard.uncertainty.tolist(),
            "amplitude": float(np.abs(solution.values).max()),
            "seconds": solution.seconds,
            "rhs_evaluations": solution.rhs_evaluations,
            "unknowns": solution.values[0].size,
            "operator": solution.operator,
        }
        if split:
            parts = self.parts(solution._values)
            for name, part in parts.items():
                record[f"error_{name}"] = part.value.tolist()
                record[f"resolution_{name}"] = part.resolution.tolist()
            bounds = self.bounds.of_run(solution.settings, error, parts)
            record |= {name: float(value) for name, value in bounds.items()} | {
                "bound_note": self.bounds.note
            }
        return record

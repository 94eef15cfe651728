"""How a problem is solved: the validated settings of one run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.discretise.operators.select import OPERATORS
from nfsolve.discretise.quadrature.lines import ALIASES, QUADRATURES
from nfsolve.discretise.quadrature.triangles import TRIANGLE_RULES
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.errors import InputError, under
from nfsolve.formulas.parser import constant, count
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Surface
from nfsolve.model.problem import Problem
from nfsolve.stepping.integrate import STEPPERS
from nfsolve.text import choose, is_list, listed, show

DEFAULT_TOLERANCE = 1e-8
DEFAULT_OUTPUTS = 61
MAX_OUTPUTS = 1_000_000
MAX_STEPS = 10**9


def _tolerance(value: object) -> float:
    if not 1e-15 <= (number := constant(value)) < 1:
        raise InputError(f"expected a number from 1e-15 to below 1, such as 1e-8, not {show(value)}.")
    return number


def _dt(value: object) -> float:
    if (number := constant(value)) <= 0:
        raise InputError(f"expected a positive step, such as 0.01, not {show(value)}.")
    return number


def _outputs(value: object) -> int | tuple[float, ...]:
    if is_list(value) or len(listed(value)) > 1:
        return tuple(sorted({constant(time) for time in listed(value)}))
    try:
        return count(value, 2, MAX_OUTPUTS)
    except InputError as error:
        raise InputError(f"{error.message} That is a count of times; put times in brackets.") from None


#: How each setting is read from what a user gave.
READERS: dict[str, Callable[[Any], Any]] = {
    "scheme": partial(choose, options=SCHEMES, what="scheme"),
    "quadrature": partial(choose, options=QUADRATURES, what="quadrature", aliases=ALIASES),
    "n": count,
    "degree": partial(count, most=4),
    "oversample": partial(count, most=4096),
    "stepper": partial(choose, options=STEPPERS, what="stepper"),
    "tolerance": _tolerance,
    "dt": _dt,
    "operator": partial(choose, options=OPERATORS, what="operator"),
    "outputs": _outputs,
}


def steppers_with(control: str) -> str:
    return ", ".join(name for name, stepper in STEPPERS.items() if stepper.control == control)


@dataclass(frozen=True, slots=True)
class Settings:
    """Of `tolerance` and `dt`, the one that the stepper does not use is None."""

    scheme: str
    quadrature: str
    n: int
    degree: int = 1
    oversample: int = 1
    stepper: str = "rk45"
    tolerance: float | None = DEFAULT_TOLERANCE
    dt: float | None = None
    operator: str = "auto"
    outputs: int | tuple[float, ...] = DEFAULT_OUTPUTS

    @staticmethod
    def read(**given: Any) -> "Settings":
        """Validate settings as a user gave them. None stands for the default."""
        values = {}
        for key, value in given.items():
            if value is not None or key in ("scheme", "n"):
                with under(key):
                    values[key] = READERS[key](value)
        scheme, stepper = SCHEMES[values["scheme"]], values.get("stepper", "rk45")
        control = STEPPERS[stepper].control
        if (other := "dt" if control == "tolerance" else "tolerance") in values:
            raise InputError(
                f"{stepper} takes `{control}`, not `{other}`. Remove it, or set `stepper` to one of: "
                f"{steppers_with(other)}.",
                (other,),
            )
        if control == "dt":
            if "dt" not in values:
                raise InputError(f"{stepper} takes fixed steps. Give `dt`, such as 0.01.", ("stepper",))
            values["tolerance"] = None
        if values.get("degree", 1) != 1 and not scheme.elements:
            raise InputError(f"only finite elements have a degree. Remove it for {scheme.name}.", ("degree",))
        values.setdefault("quadrature", scheme.default_quadrature(values.get("degree", 1)))
        return Settings(**values)

    @property
    def size(self) -> float:
        """The tolerance or dt."""
        return float(self.dt or self.tolerance or 0)

    @property
    def regular(self) -> bool:
        """Whether nodes and quadrature nodes repeat at a common step, as the FFT needs."""
        scheme = SCHEMES[self.scheme]
        return scheme.elements or ("ring" in scheme.domains and QUADRATURES[self.quadrature].equispaced)

    def times(self, problem: Problem) -> Array:
        if isinstance(self.outputs, int):
            return np.linspace(*problem.time, self.outputs)
        return np.array(self.outputs)

    def check(self, problem: Problem) -> None:
        """Refuse settings that do not suit the problem, without building anything."""
        start, end = problem.time
        if isinstance(self.outputs, tuple) and not start <= self.outputs[0] <= self.outputs[-1] <= end:
            raise InputError(
                f"some times lie outside time = [{start:g}, {end:g}]. Remove them.", ("outputs",)
            )
        if self.dt and (end - start) / self.dt > MAX_STEPS:
            raise InputError(f"{self.dt:g} needs over {MAX_STEPS:,} steps, the limit. Raise it.", ("dt",))
        SCHEMES[self.scheme].check(problem.domain, self.quadrature, self.degree, self.oversample)

    def unknowns(self, problem: Problem) -> int:
        """The number of nodes of one population."""
        return SCHEMES[self.scheme].unknowns(problem.domain, self.n, self.degree)

    def quadrature_nodes(self, problem: Problem) -> int:
        """The number of quadrature nodes, to within a few."""
        domain, rule = problem.domain, QUADRATURES[self.quadrature]
        if isinstance(domain, Surface):
            n, each = self.n * self.oversample, len(TRIANGLE_RULES[self.quadrature][1])
            return domain.base.count(n) if rule.closed else len(domain.base.faces) * n**2 * each
        share = ((rule.panel_nodes or self.degree + 1) - rule.closed) / self.degree
        finer = self.oversample * (share if SCHEMES[self.scheme].elements else 1)
        return round(self.unknowns(problem) * finer**domain.dimension)

    def spacing(self, problem: Problem) -> float:
        """The mean distance between quadrature nodes; on a box, along its longest side."""
        domain, nodes = problem.domain, self.quadrature_nodes(problem)
        if isinstance(domain, Box):
            return float(np.max(domain.length)) / nodes ** (1 / domain.dimension)
        return math.sqrt(domain.measure / nodes)

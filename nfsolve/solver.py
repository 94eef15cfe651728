"""One run: `solve` and the `Solution` that it returns."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from numpy.typing import ArrayLike

from nfsolve.arrays import Array
from nfsolve.cost import run_cost
from nfsolve.diagnostics import narrow_kernels, problem_cautions
from nfsolve.discretise.norms import NORMS, Truth, distance
from nfsolve.discretise.operators.select import integral_operator
from nfsolve.discretise.points import Points
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.discretise.spaces.base import Space
from nfsolve.discretise.spaces.triangles import SurfaceElements
from nfsolve.discretise.system import System
from nfsolve.errors import AccuracyWarning, IncompatibleError, InputError
from nfsolve.geometry.surfaces import Mesh
from nfsolve.model.builtin import builtin
from nfsolve.model.problem import Problem
from nfsolve.reference.manufactured import check_exact
from nfsolve.settings import DEFAULT_OUTPUTS, Settings
from nfsolve.stepping.integrate import STEPPERS
from nfsolve.text import choose
from nfsolve.version import FORMAT_VERSION, VERSION

if TYPE_CHECKING:
    import xarray


def exact_truth(problem: Problem, times: Array) -> Truth:
    return lambda points: lambda rows: problem.solution(points.array, times[rows])


@dataclass(frozen=True, eq=False)
class Solution:
    """An approximation at the output times `t`. Call it to evaluate it anywhere in the domain."""

    problem: Problem
    settings: Settings
    t: Array = field(repr=False)
    operator: str
    rhs_evaluations: int
    seconds: float
    _space: Space = field(repr=False)
    _values: Array = field(repr=False)

    @property
    def nodes(self) -> Array:
        """Shape (node,), or (node, dimension)."""
        return self._space.nodes.array

    @property
    def values(self) -> Array:
        """Shape (time, node), or (time, population, node) for a problem with `populations`."""
        return self._values if self.problem.populations else self._values[:, 0]

    def __call__(self, x: ArrayLike, t: float) -> Any:
        """The approximation at any points x, at the output time t. Populations come first in the result."""
        row = int(np.argmin(np.abs(self.t - t)))
        if not abs(self.t[row] - t) <= 1e-10 * (self.problem.time[1] - self.problem.time[0]):
            raise InputError(
                f"t = {t:g} is not an output time; the nearest is {self.t[row]:g}. Add it to `outputs`."
            )
        domain, x = self.problem.domain, np.asarray(x, dtype=float)
        if (domain.dimension > 1 and x.shape[-1:] != (domain.dimension,)) or not np.isfinite(x).all():
            raise InputError(
                f"each point needs {domain.dimension} finite coordinate(s), along the last axis."
            )
        values = self.values[row]
        shape = values.shape[:-1] + domain.shape(x)
        if not x.size:
            return np.empty(shape)
        points = Points(domain.admit(x.reshape(-1, *self.nodes.shape[1:])))
        return np.array(self._space.evaluator(points)(values)).reshape(shape)[()]

    @cached_property
    def _errors(self) -> Array:
        if not self.problem.exact:
            raise InputError(
                "the problem has no exact solution to measure the error against. Give it `exact`, "
                "or use `nfsolve run` or a sweep, which compute a reference solution."
            )
        return distance(self._space, self._values, exact_truth(self.problem, self.t))

    def error(self, norm: str | None = None, population: str | None = None) -> float:
        """The largest error over the output times: in "sup", "l2" or "nodal", by default the scheme's own norm.

        Populations are combined unless one is named.
        """
        column = NORMS.index(choose(norm or SCHEMES[self.settings.scheme].norm, NORMS, "norm"))
        names = ("all", *self.problem.populations)
        return float(self._errors[names.index(choose(population or "all", names, "population")), column])

    def to_xarray(self) -> "xarray.Dataset":
        """The field as the variable `u`, with the problem and the settings as attributes."""
        import xarray

        problem = self.problem
        space = "x" if problem.domain.dimension == 1 else "node"
        coordinates: dict[str, Any] = {"t": self.t}
        if problem.populations:
            coordinates["population"] = np.array(problem.populations, dtype=object)
        dimensions = (*coordinates, space)
        coordinates |= {name: (space, x) for name, x in problem.domain.coordinates("x", self.nodes).items()}
        attributes = {
            "format_version": FORMAT_VERSION,
            "nfsolve_version": VERSION,
            "problem": problem.name,
            "domain": str(problem.domain),
            **{"_".join(term.key): term.text for term in problem.terms},
            **{f"parameter_{name}": value for name, value in problem.parameters.items()},
            **{
                key: value
                for key, value in asdict(self.settings).items()
                if value is not None and key != "outputs"
            },
            "operator": self.operator,
            "rhs_evaluations": self.rhs_evaluations,
        }
        attributes = {key.replace("/", "_"): value for key, value in attributes.items()}
        variables: dict[str, Any] = {"u": (dimensions, self.values)}
        if isinstance(self._space, SurfaceElements):
            variables["triangles"] = (("triangle", "corner"), self._space.mesh.faces)
        if isinstance(problem.domain, Mesh):  # each node's place in the file; -1 for those that refining adds
            origin = problem.domain.source.origin
            coordinates["vertex"] = (
                space,
                np.pad(origin, (0, len(self.nodes) - len(origin)), constant_values=-1),
            )
        return xarray.Dataset(variables, coordinates, attributes)


def discretise(problem: Problem, settings: Settings) -> System:
    settings.check(problem)
    scheme = SCHEMES[settings.scheme]
    space = scheme.space(problem.domain, settings.n, settings.degree)
    rule = space.rule(settings.quadrature, settings.oversample)
    try:
        return System(
            problem, space, rule, scheme.galerkin, partial(integral_operator, choice=settings.operator)
        )
    except IncompatibleError as error:
        raise IncompatibleError(f"{scheme.name} with {settings.quadrature}: {error}") from None


def _require_memory(problem: Problem, settings: Settings) -> None:
    needed = run_cost(problem, settings, measured=False).megabytes
    if needed > 2000 and needed > (installed := psutil.virtual_memory().total / 1e6):
        raise InputError(
            f"the run needs about {needed / 1000:,.0f} GB of memory, and this machine has {installed / 1000:.0f}. "
            "Lower `n` or `outputs`, or choose another `operator`."
        )


def run(problem: Problem, settings: Settings, progress: Callable[[float], None] | None = None) -> Solution:
    """Solve with validated settings."""
    _require_memory(problem, settings)
    check_exact(problem)
    started = time.perf_counter()
    system, times = discretise(problem, settings), settings.times(problem)
    values = system.solve(STEPPERS[settings.stepper], settings.size, times, progress)
    seconds = time.perf_counter() - started
    return Solution(
        problem, settings, times, system.operator, system.evaluations, seconds, system.space, values
    )


def cautions(problem: Problem, settings: Settings) -> list[str]:
    if isinstance(problem.domain, Mesh):  # finding its cautions takes a table of distances
        _require_memory(problem, settings)
    narrow = narrow_kernels(problem, settings.spacing(problem))
    return [*problem_cautions(problem), *(f"{text}. Raise `n` or `oversample`." for text in narrow)]


def solve(
    problem: Problem | str,
    *,
    scheme: str,
    n: int,
    quadrature: str | None = None,
    degree: int = 1,
    oversample: int = 1,
    stepper: str = "rk45",
    tolerance: float | None = None,
    dt: float | None = None,
    operator: str = "auto",
    outputs: int | Sequence[float] | Array = DEFAULT_OUTPUTS,
) -> Solution:
    """Solve a `Problem`, or a built-in problem by name, with a projection scheme of resolution n.

    quadrature   by default the scheme's own; `oversample` refines it
    degree       of finite elements, 1 to 4
    stepper      "rk45" or "dop853" with `tolerance` (default 1e-8); "euler", "heun" or "rk4" with `dt`
    operator     how the integral is applied; it changes the cost, not the answer
    outputs      a count of evenly spaced times, or the times

    Bad input raises a ValueError, and a run that blows up an ArithmeticError.
    """
    problem = problem if isinstance(problem, Problem) else builtin(problem)
    settings = Settings.read(
        scheme=scheme, n=n, quadrature=quadrature, degree=degree, oversample=oversample,
        stepper=stepper, tolerance=tolerance, dt=dt, operator=operator, outputs=outputs,
    )  # fmt: skip
    settings.check(problem)
    for text in cautions(problem, settings):
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return run(problem, settings)

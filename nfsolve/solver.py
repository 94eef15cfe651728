"""One run, and the `Solution` that it gives."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from numpy.typing import ArrayLike

from nfsolve.arrays import Array, largest
from nfsolve.compiled.switch import ledger
from nfsolve.cost import run_cost
from nfsolve.diagnostics import cut_noise, diagnose, instability, narrow_kernels, unfollowed_kinks
from nfsolve.discretise.noise.nodal import NodalNoise
from nfsolve.discretise.norms import NORMS
from nfsolve.discretise.points import Points
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.discretise.spaces.base import Space
from nfsolve.discretise.spaces.triangles import SurfaceElements
from nfsolve.discretise.system import Discretisation
from nfsolve.ensemble.errors import StrongError, strong_error
from nfsolve.ensemble.finer import NO_LIMIT, order_in_space
from nfsolve.errors import AccuracyWarning, BlowUpError, IncompatibleError, InputError
from nfsolve.geometry.surfaces import Mesh
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.observe.base import Observed, Subject
from nfsolve.observe.observer import Observer
from nfsolve.reference.manufactured import assemble, check_exact
from nfsolve.reference.peaks import TOLERANCES, with_peaks
from nfsolve.reference.solution import ROUGH, Measurement, NoReferenceError, References, shared_references
from nfsolve.reference.times import EXCESS
from nfsolve.reference.work import BUDGET, Plan
from nfsolve.settings import DEFAULT_OUTPUTS, SETTINGS, Settings
from nfsolve.stepping.base import Stepping
from nfsolve.stepping.driver import Watch, integrate
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.text import choose
from nfsolve.version import FORMAT_VERSION, VERSION, cf_attributes

if TYPE_CHECKING:
    import xarray

#: What each variable of a saved field holds.
_LONG_NAMES = {
    "u": "neural field",
    "t": "time",
    "sample": "number of the noise's path, from 0",
    "population": "population",
    "x": "position",
    **{f"x{axis}": f"position along axis {axis}" for axis in (1, 2, 3)},
    "triangles": "nodes at the corners of each triangle, from 0",
    "vertex": "index of the node in the mesh file, from 0; -1 where refining added it",
}


class SampledError(float):
    """A strong error. Its `standard_error` says how far sampling may have moved it, and is NaN for one sample."""

    standard_error: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`. Call it to evaluate the approximation anywhere in the domain.

    Attributes:
        problem: What was solved.
        settings: How it was solved, with the defaults filled in.
        t: The output times.
        nodes: The scheme's nodes, of shape (node,) or (node, dimension).
        values: The nodal values, of shape (time, node), or (time, population, node) with `populations`.
            With `samples`, they have a first axis for those.
        operator: The form of the integral operator that was used.
        rhs_evaluations: How often the right-hand side was evaluated.
        seconds: The time to assemble and solve.
        estimated_error: With `accuracy`, the estimate of the `sup` error, or NaN if there is none. Otherwise None.

    Example:
        >>> solution = solve("P1", scheme="fe-collocation", n=32)
        >>> solution.values.shape
        (61, 33)
        >>> print(f"{solution(0.5, t=0):.2f}")
        0.40
    """

    problem: Problem
    settings: Settings
    t: Array = field(repr=False)
    operator: str
    rhs_evaluations: int
    seconds: float
    _discretisation: Discretisation[Space] = field(repr=False)
    _values: Array = field(repr=False)
    _between: Array = field(repr=False)
    _references: References = field(repr=False)
    _observed: tuple[Observed, ...] = field(default=(), repr=False)
    _snapshots: Sequence[Array] = field(default=(), repr=False)
    estimated_error: float | None = None
    _ensemble: Array | None = field(default=None, repr=False)  # with `samples`: (time, sample, field, node)

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @property
    def _space(self) -> Space:
        return self._discretisation.space

    @property
    def nodes(self) -> Array:
        return self._space.nodes.array

    @property
    def values(self) -> Array:
        values = self._values if self._ensemble is None else self._ensemble.swapaxes(0, 1)
        if self.problem.populations:
            return values
        return values[..., 0, :]

    def __call__(self, x: ArrayLike, t: float) -> Any:
        """The approximation at any points, at one output time.

        Args:
            x: Points of the domain. In more than one dimension, their coordinates lie along the last axis.
            t: One of the output times.

        Returns:
            A value for each point, behind axes for any samples and for the populations if the problem names them.
        """
        row = int(np.argmin(np.abs(self.t - t)))
        if not abs(self.t[row] - t) <= 1e-10 * (self.problem.time[1] - self.problem.time[0]):
            raise InputError(
                f"t = {t:g} is not an output time; the nearest is {self.t[row]:g}. Add it to `outputs`."
            )
        domain = self.problem.domain
        x = np.asarray(x, dtype=float)
        if (domain.dimension > 1 and x.shape[-1:] != (domain.dimension,)) or not np.isfinite(x).all():
            raise InputError(
                f"each point needs {domain.dimension} finite coordinate(s), along the last axis."
            )
        values = self.values[row] if self._ensemble is None else self.values[:, row]
        shape = values.shape[:-1] + domain.shape(x)
        if not x.size:
            return np.empty(shape)
        points = Points(domain.admit(x.reshape(-1, *self.nodes.shape[1:])))
        return np.array(self._space.evaluator(points)(values)).reshape(shape)[()]

    def observe(self, name: str) -> Any:
        """The value of one of the problem's `observables`.

        It warns if the observable does not exist, with the reason, or if it is still drifting in time.

        Args:
            name: Its name in the problem.

        Returns:
            A float, which is NaN if the observable does not exist. A position on a sheet or a surface is an array
            of its coordinates. With `samples`, there is a first axis for them.

        Example:
            >>> bump = Problem(domain={"ring": ["-pi", "pi"]}, time=40, kernel="cos(r)", initial="2 * cos(x)",
            ...                firing_rate="sigmoid(10 * (u - 0.5))", observables={"w": {"width": "u", "level": 0.5}})
            >>> print(f"{solve(bump, scheme='fourier-collocation', n=128).observe('w'):.5f}")
            2.61497
        """
        observables = self.problem.observables
        if not observables:
            raise InputError("the problem has no `observables`. Add that key, and solve it again.")
        name = choose(name, observables, "observable")
        observed = self._observed[list(observables).index(name)]
        for text in observed.warnings(observables[name], settles=not self.problem.noise):
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        values = observed.values if observables[name].axes else observed.values[:, 0]
        if self.settings.samples:
            return values.copy()
        return values[0].copy() if observables[name].axes else float(values[0])

    @cached_property
    def _watched(self) -> Array:
        """The nodal values at all the times that count towards the error. A run that did not keep them is repeated."""
        between = self._references.times.every[self._references.times.between]
        values = self._between
        if len(values) < len(between):
            values = run(self.problem, self.settings, self._references, watched=True, observables=())._between
        return np.concatenate([self._values, values])

    def _measure(self, margin: float) -> Measurement:
        """The budget grows with the run, so that a fine run too can have a finer reference."""
        work = Plan.of(self.problem, self._discretisation).work(self.problem, self.rhs_evaluations)
        measure = partial(self._references.measure, self._space, margin=margin, budget=max(BUDGET, 10 * work))
        found = measure(self._watched)
        if not self._may_hide_peaks(found):
            return found
        times = self._references.times
        system = assemble(self.problem, self._discretisation)
        stepper = STEPPERS[self.settings.stepper]
        peaked = measure(
            with_peaks(system, stepper, self.settings.control, times.every[times.rows], found.values)
        )
        return peaked if (peaked.error > EXCESS * found.error).any() else found

    def _may_hide_peaks(self, found: Measurement) -> bool:
        """Whether the error over all time is wanted, and an adaptive stepper may be its main cause."""
        tolerance = self.settings.tolerance
        if tolerance is None or self.settings.outputs != DEFAULT_OUTPUTS:
            return False
        allowed = (self.settings.absolute_tolerance or tolerance) + tolerance * largest(self._values)
        return bool(found.error[1:, 0].min() < TOLERANCES * allowed)

    @cached_property
    def _measurement(self) -> Measurement:
        return self._measure(ROUGH)

    @cached_property
    def _strong_error(self) -> StrongError:
        return strong_error(self.problem, self.settings)

    def error(self, norm: str | None = None, population: str | None = None) -> float:
        """The largest error over time: all of it with the default `outputs`, and else the output times.

        Without `exact`, the first call computes a reference solution, which may take seconds. It warns if
        that is less than ten times as accurate as the run.

        With noise it is the strong error: the root mean square over the samples, against finer runs on the same
        paths. Those take tens of times as long as the run. The result then has a `standard_error` too.

        Args:
            norm: "sup" or "l2", over the whole domain, or "nodal". By default the scheme's own: "sup" for
                collocation and "l2" for Galerkin schemes.
            population: The name of one population. By default all are combined.

        Returns:
            The norm of the difference from the exact or the reference solution.

        Raises:
            InputError: If no reference solution can be trusted, as for a chaotic solution.
        """
        column = NORMS.index(choose(norm or SCHEMES[self.settings.scheme].norm, NORMS, "norm"))
        names = ("all", *self.problem.populations)
        row = names.index(choose(population or "all", names, "population"))
        if self.problem.noise:
            if order_in_space(self.problem) == 0:
                raise NoReferenceError(NO_LIMIT)
            if text := self._strong_error.roughness(row, column):
                warnings.warn(text, AccuracyWarning, stacklevel=2)
            figure = self._strong_error.figures["error"]
            error = SampledError(figure.value[row, column])
            error.standard_error = float(figure.standard_error[row, column])
            return error
        if self._measurement.failure:
            raise NoReferenceError(self._measurement.failure)
        if text := self._measurement.roughness(row, column):
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        return float(self._measurement.error[row, column])

    def _attributes(self) -> dict[str, Any]:
        problem = self.problem
        attributes = {
            "format_version": FORMAT_VERSION,
            "nfsolve_version": VERSION,
            "problem": problem.name,
            "domain": str(problem.domain),
            **{"_".join(term.key): term.text for term in problem.terms},
            **{f"data_{name}": text for name, text in problem.data.descriptions().items()},
            "equations": "\n".join(f"{key}: {text}" for key, text in problem.lines.items()) or None,
            **{f"parameter_{name}": value for name, value in problem.parameters.items()},
            **{name: value for name, value in asdict(self.settings).items() if SETTINGS[name].swept},
            **_noise_attributes(problem),
            "seed": self.settings.seed if problem.noise else None,
            "operator": self.operator,
            "rhs_evaluations": self.rhs_evaluations,
            "estimated_error": self.estimated_error,
        }
        return {key.replace("/", "_"): value for key, value in attributes.items() if value is not None}

    def to_xarray(self) -> "xarray.Dataset":
        """The field, ready for `to_netcdf`.

        Returns:
            A dataset with the variable `u`, and with the problem and the settings as attributes.
        """
        import xarray

        domain = self.problem.domain
        space = "x" if domain.dimension == 1 else "node"
        coordinates: dict[str, Any] = {"t": self.t}
        if self.settings.samples:
            coordinates = {"sample": np.arange(self.settings.samples), "t": self.t}
        if self.problem.populations:
            coordinates["population"] = np.array(self.problem.populations, dtype=object)
        variables: dict[str, Any] = {"u": ((*coordinates, space), self.values)}
        coordinates |= {name: (space, x) for name, x in domain.coordinates("x", self.nodes).items()}
        if isinstance(self._space, SurfaceElements):
            variables["triangles"] = (("triangle", "corner"), self._space.mesh.faces)
        if isinstance(domain, Mesh):  # each node's place in the file; -1 for those that refining adds
            added = len(self.nodes) - len(domain.source.origin)
            coordinates["vertex"] = (space, np.pad(domain.source.origin, (0, added), constant_values=-1))
        described = cf_attributes(f"Neural field {self.problem.name}", "nfsolve.solve")
        dataset = xarray.Dataset(variables, coordinates, described | self._attributes())
        for name, variable in dataset.variables.items():
            variable.attrs["long_name"] = _LONG_NAMES[str(name)]
            variable.encoding["_FillValue"] = None  # nothing is missing, and CF forbids it in a coordinate
        return dataset


def _noise_attributes(problem: Problem) -> dict[str, str]:
    found = {}
    for noise in problem.noise:
        name = problem.fields[noise.field]
        found[f"noise_{name}_amplitude"] = noise.text
        found[f"noise_{name}_covariance"] = noise.covariance.text if noise.covariance else "white"
        found["calculus"] = "stratonovich" if problem.stratonovich else "ito"
    return found


def _require_memory(problem: Problem, settings: Settings) -> None:
    needed = run_cost(problem, settings, measured=False).megabytes
    if needed > 2000 and needed > (installed := psutil.virtual_memory().total / 1e6):
        raise InputError(
            f"the run needs about {needed / 1000:,.0f} GB of memory, and this machine has {installed / 1000:.0f}. "
            "Lower `n`, `outputs` or `samples`, or choose another `operator`."
        )


def run(
    problem: Problem,
    settings: Settings,
    references: References | None = None,
    watched: bool = False,
    observers: Sequence[Callable[[Stepping], None]] = (),
    observables: Sequence[Observable] | None = None,
    snapshots: bool = False,
    between: Array | None = None,
    push: float = 0.0,
    first_sample: int = 0,
) -> Solution:
    """Solve with validated settings. If `watched`, keep what measuring the error needs between the outputs.

    `observables` are by default the problem's. With `snapshots`, others of the final time can be measured later.
    `between` names other times to keep. `push` is the size of a force that tests the sensitivity to rounding.
    The samples are numbered from `first_sample`.
    """
    _require_memory(problem, settings)
    check_exact(problem)
    references = references or shared_references(problem, settings.outputs)
    if between is None:
        between = references.times.every[references.times.between] if watched else np.empty(0)
    started = time.perf_counter() - ledger.seconds  # compiling is no part of any one run
    discrete = settings.discretisation(problem)
    try:
        noise = None
        if problem.noise:
            samples = range(first_sample, first_sample + (settings.samples or 1))
            noise = NodalNoise(problem, discrete.space, settings.seed, samples)
        system = assemble(problem, discrete, push, noise)
    except IncompatibleError as error:
        raise IncompatibleError(f"{settings.scheme} with {settings.quadrature}: {error}") from None
    times = settings.times(problem)
    watch = Watch(system, between)
    if len(between):
        observers = [*observers, watch]
    if observables is None:
        observables = list(problem.observables.values())
    observer = Observer(Subject(problem, settings, discrete), system, observables, snapshots)
    reached = times
    if observables or snapshots:
        observers = [*observers, observer]
        reached = np.union1d(times, problem.time[1])
    try:
        values = integrate(system, STEPPERS[settings.stepper], settings.control, reached, observers)
    except BlowUpError as error:
        if settings.dt and (unstable := instability(problem, settings)):
            raise BlowUpError(f"the solution blew up, since {unstable[0].text}") from error
        raise
    seconds = time.perf_counter() - ledger.seconds - started - watch.seconds - observer.seconds
    facts = times, system.operator, system.evaluations, seconds
    ensemble = values[: len(times)] if settings.samples else None
    values = values[: len(times), 0]
    watched_values = watch.states.reshape(-1, *values.shape[1:])
    observed = observer.results()
    return Solution(
        problem,
        settings,
        *facts,
        discrete,
        values,
        watched_values,
        references,
        observed,
        observer.snapshots,
        None,
        ensemble,
    )


def restored(
    problem: Problem, settings: Settings, values: Array, operator: str, evaluations: int
) -> Solution:
    """A run's solution, from the values that it had. With noise, their second axis is for the samples."""
    facts = settings.times(problem), operator, evaluations, 0.0
    references = shared_references(problem, settings.outputs)
    ensemble = values if settings.samples else None
    if problem.noise:
        values = values[:, 0]
    discrete = settings.discretisation(problem)
    return Solution(problem, settings, *facts, discrete, values, values[:0], references, _ensemble=ensemble)


def run_warnings(problem: Problem, settings: Settings) -> list[str]:
    if isinstance(problem.domain, Mesh):  # its diagnosis takes a table of distances
        _require_memory(problem, settings)
    narrow = narrow_kernels(problem, settings.spacing(problem))
    found = [
        *diagnose(problem),
        *unfollowed_kinks(problem, settings),
        *cut_noise(problem, settings),
        *instability(problem, settings),
    ]
    return [text for _, text in found] + [f"{text}. Raise `n` or `oversample`." for _, text in narrow]

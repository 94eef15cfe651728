"""The one model of cost: the seconds and megabytes that a solve takes, estimated from counts before it is built.

It sizes jobs, refuses runs that cannot fit, and decides how far references and searches go. No clock is read, so
those decisions are the same on every machine. The seconds are nominal: the constants were fitted to timings on a
2 GHz core.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nfsolve.model.keys.delays import Delay, delay_span
from nfsolve.model.problem import Problem
from nfsolve.operators.base import Layout, Size
from nfsolve.operators.registry import ByNodes, Integrator
from nfsolve.solver.settings import Settings
from nfsolve.spaces.laplacian import MOST_DENSE_MODES
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS

#: The megabytes of an interpreter with NumPy and SciPy loaded, and of the blocks that assembly and norms use.
BASE_MB = 160.0
#: The megabytes of one number in double precision.
_NUMBER_MB = 8e-6

#: Seconds to compute one value of a kernel.
_SAMPLE_KERNEL = 2e-8
#: Seconds to read one entry of a matrix.
_READ = 7e-10
#: Seconds of Python's overhead in a right-hand side, for each field.
_CALL = 3.5e-5
#: Seconds of arithmetic in a right-hand side, for each point and field.
_POINT = 2e-8
#: Numbers kept for each point and field: the stepper's stages and the formulas' temporaries.
_PER_POINT = 40
#: Seconds to make a run of any size.
_RUN = 0.006
#: Seconds to compare one value with the true solution.
_COMPARE = 6e-8

#: Seconds to make a manufactured input.
_MANUFACTURE = 0.05
#: Numbers in a manufactured input's tables, for each point and field.
_PER_MANUFACTURED_POINT = 200
#: Seconds that noise adds to each evaluation.
_NOISY_CALL = 1e-4
#: Seconds that noise adds to each evaluation, for each point of each sample.
_NOISY_POINT = 1.5e-8
#: Numbers kept for each point of each sample.
_PER_NOISY_POINT = 50
#: Seconds of Python's overhead in a delayed integral.
_DELAYED_CALL = 3e-4
#: Reading the past is this many times slower than reading a matrix.
_DELAYED_READS = 4
#: Reading the past of one listed pair of points is like reading this many of its numbers.
_READS_PER_PAIR = 20
#: Factorising a Laplacian on triangles, anew as bdf's step changes, is like reading this many numbers for each node.
_FACTORISED_PER_NODE = 1000
#: Seconds for the eigenvectors of a dense matrix, for each cube of its order.
_EIGENVECTORS = 4e-10
#: Seconds to find the geodesic distance between two vertices.
_GEODESIC = 8e-7
#: Seconds to interpolate a geodesic distance between other points.
_INTERPOLATED_GEODESIC = 1e-7
#: Seconds to measure an observable's course in one sample, on any grid.
_OBSERVE = 4e-3
#: Seconds that each node adds to that.
_OBSERVE_NODE = 4e-5

#: The most pairs of points at which the bounds sample a kernel.
_MOST_PAIRS = 4e7
#: Seconds that the bounds spend on each pair.
_PAIR = 1.2e-7
#: The most seconds that are estimated for a case's companions, which stop refining when too slow.
_LONGEST_COMPANIONS = 120
#: The most megabytes that are estimated for them.
_LARGEST_COMPANIONS = 3000


class Cost(NamedTuple):
    """Nominal seconds of one core, and megabytes of memory at the peak."""

    seconds: float
    megabytes: float

    @staticmethod
    def total(parts: Iterable["Cost"]) -> "Cost":
        """The sum of costs that are all in memory together."""
        seconds, megabytes = zip(Cost(0, 0), *parts, strict=True)
        return Cost(sum(seconds), sum(megabytes))

    @property
    def beyond_base(self) -> "Cost":
        """The cost without the interpreter's memory, for a run in a process that is already counted."""
        return Cost(self.seconds, self.megabytes - BASE_MB)


def accurate_step(settings: Settings, time_scale: float) -> float:
    """The step at which an adaptive stepper meets its tolerance: C τ tolerance^(1 / order), with an empirical C."""
    return float(2.5 * time_scale * settings.control.value ** (1 / STEPPERS[settings.stepper].order))


def evaluations(problem: Problem, settings: Settings) -> float:
    """Calls of the right-hand side, for a solution that changes on the scale of the fastest population."""
    stepper = STEPPERS[settings.stepper]
    span = problem.time[1] - problem.time[0]
    if settings.dt:
        return stepper.stages * (span / settings.dt + 1)
    step_size = min(accurate_step(settings, problem.equation.time_scale), settings.stable_step(problem))
    return stepper.stages * (3 + span / step_size)


def _operator_cost(size: Size, calls: float) -> Cost:
    seconds = _SAMPLE_KERNEL * (size.entries + size.samples) + calls * _READ * size.entries
    return Cost(seconds, _NUMBER_MB * (1.1 * size.entries + size.temporary))


def _past_cost(delay: Delay, size: Size, per_step: float, steps_per_time: float, calls: float) -> Cost:
    """Keeping `per_step` numbers of a delayed integrand for each step, and reading them.

    A delay that varies reads the whole stretch between its extremes, or the past of each pair that is listed.
    """
    shortest, longest = delay_span(delay)
    kept = per_step * (2 + steps_per_time * longest)
    read = kept * (1 - shortest / longest)
    numbers = 1.2 * kept + min(1.5 * read, 5e7) + read / 2
    if size.pairs:
        read = _READS_PER_PAIR * size.pairs
        numbers = 1.2 * kept
    return Cost(calls * (_DELAYED_CALL + _DELAYED_READS * _READ * read), _NUMBER_MB * numbers)


def system_cost(
    problem: Problem,
    integrator: Integrator | None,
    layout: Layout,
    calls: float,
    stepper: str = "rk45",
    samples: int = 1,
) -> Cost:
    """Assembling a problem's system of ODEs, and calling it.

    Args:
        problem: What is solved.
        integrator: How its integrals are taken.
        layout: The numbers of points.
        calls: How often the right-hand side is evaluated.
        stepper: The name of the stepper that calls it.
        samples: The number of paths, each of which has a past of its own.
    """
    equation = problem.equation
    values = (layout.targets + layout.sources) * problem.size
    parts = [Cost(calls * (_CALL * problem.size + _POINT * values), _NUMBER_MB * _PER_POINT * values)]
    method = STEPPERS[stepper]
    per_step = samples * (method.order + 1) * layout.sources
    steps_per_time = calls / method.stages / (problem.time[1] - problem.time[0])
    for kernel in equation.kernels:
        if integrator and not kernel.is_zero:
            size = integrator.size(kernel, layout)
            parts.append(_operator_cost(size, calls))
            if kernel.delay:
                parts.append(_past_cost(kernel.delay, size, per_step, steps_per_time, calls))
    if equation.has_laplacian:
        diffusing = layout.nodes * len(equation.diffusing)
        parts.append(Cost(calls * (_CALL + 2 * _POINT * diffusing), 0))
        if stepper == "bdf" and problem.domain.dimension > problem.domain.intrinsic_dimension:
            factors = _FACTORISED_PER_NODE * diffusing
            parts.append(Cost(calls * _READ * factors, _NUMBER_MB * factors))
    return Cost.total(parts)


def _distance_cost(problem: Problem, layout: Layout) -> Cost:
    """A mesh's table of geodesic distances. Between vertices they are interpolated."""
    kernels = sum(kernel.uses_distance for kernel in problem.equation.kernels)
    if not (kernels and (vertices := problem.domain.tabulated)):
        return Cost(0, 0)
    seconds = 5 + _GEODESIC * vertices**2
    if layout.sources > vertices:
        seconds += _INTERPOLATED_GEODESIC * kernels * layout.targets * layout.sources
    return Cost(seconds, _NUMBER_MB * vertices**2 / 2)


def _dense_projector_cost(nodes: int, sources: int) -> Cost:
    """The factorisation of its basis that a spectral Galerkin scheme needs on any rule but its own."""
    return Cost(2e-9 * sources * nodes**2, _NUMBER_MB * 8 * sources * nodes)


def _setup_costs(problem: Problem, settings: Settings, layout: Layout, calls: float) -> Iterator[Cost]:
    """What only some runs build: distances, a manufactured input, a Laplacian's modes, a dense projector."""
    yield _distance_cost(problem, layout)
    if problem.manufactured:
        values = (layout.targets + layout.sources) * problem.size
        yield Cost(_MANUFACTURE, _NUMBER_MB * _PER_MANUFACTURED_POINT * values)
    if problem.equation.has_laplacian:
        order = min(settings.grid(problem).dense_modes(settings.stepper == "etdrk4"), MOST_DENSE_MODES)
        reads = 4 * order * layout.nodes * len(problem.equation.diffusing)
        yield Cost(_EIGENVECTORS * order**3 + calls * _READ * reads, _NUMBER_MB * 8 * order**2)
    scheme = SCHEMES[settings.scheme]
    own_rule = settings.quadrature == scheme.quadrature and (
        settings.oversample == 1 or problem.domain.periodic
    )
    if scheme.galerkin and not scheme.elements and not own_rule and problem.domain.dimension == 1:
        yield _dense_projector_cost(layout.nodes, layout.sources)


def run_cost(problem: Problem, settings: Settings, measured: bool = True) -> Cost:
    """One run in a process of its own and, if `measured`, its error norms."""
    layout = settings.layout(problem)
    calls = evaluations(problem, settings)
    samples = settings.samples or 1
    outputs = settings.outputs if isinstance(settings.outputs, int) else len(settings.outputs)
    values = samples * layout.nodes * problem.size
    parts = [
        Cost(_RUN, BASE_MB + _NUMBER_MB * 1.2 * outputs * values),
        system_cost(problem, settings.integrator, layout, calls, settings.stepper, samples),
        *_setup_costs(problem, settings, layout, calls),
    ]
    if measured:
        compared = values * 5**problem.domain.intrinsic_dimension
        held = 20 if SCHEMES[settings.scheme].elements else 60
        parts.append(Cost(_COMPARE * compared / samples * outputs, _NUMBER_MB * held * compared))
    if problem.noise:
        points = samples * problem.size * (layout.targets + layout.sources)
        parts.append(
            Cost(calls * (_NOISY_CALL + _NOISY_POINT * points), _NUMBER_MB * _PER_NOISY_POINT * points)
        )
    return Cost.total(parts)


def observing_cost(problem: Problem, settings: Settings) -> Cost:
    """Measuring the problem's observables in each sample of a run."""
    each = _OBSERVE + _OBSERVE_NODE * settings.unknowns(problem)
    return Cost((settings.samples or 1) * len(problem.observables) * each, 0)


def companion_cost(problem: Problem, settings: Settings) -> Cost:
    """The likely time of a case's companions and bounds, and the memory that they may use."""
    scheme = SCHEMES[settings.scheme]
    own = settings.layout(problem)
    nodes = own.nodes
    line = problem.domain.dimension == 1
    sources = max(16 * nodes, 1000)
    calls = 600.0
    if line:
        sources = max(5 * nodes, 200)
        calls = 300 + 250 * (problem.time[1] - problem.time[0]) / problem.equation.time_scale
    layout = Layout(nodes, sources if scheme.galerkin else nodes, sources, regular=False)
    likely = layout._replace(regular=own.regular and not line)
    distances = _distance_cost(problem, layout)
    # Each companion is solved at least twice.
    seconds = 2 * (system_cost(problem, ByNodes(), likely, calls).seconds + distances.seconds)
    megabytes = 2 * (system_cost(problem, ByNodes(), layout, calls).megabytes + distances.megabytes)
    if line and not problem.domain.periodic and scheme.galerkin and not scheme.elements:
        seconds += _dense_projector_cost(nodes, sources).seconds
    pairs = min(50 * nodes**2, _MOST_PAIRS)
    seconds = min(seconds, _LONGEST_COMPANIONS) + 0.2 + _PAIR * pairs + 1e-4 * nodes
    return Cost(seconds, min(max(megabytes, 50 + _NUMBER_MB * pairs), _LARGEST_COMPANIONS))


def reference_cost(problem: Problem) -> Cost:
    """A typical reference solution. On a mesh, its second level has four times the vertices."""
    if problem.domain.is_faceted:
        nodes = max(SCHEMES["fe-collocation"].grid(problem.domain, 2).unknowns, 5000)
        layout = Layout(nodes, nodes, nodes // 4, regular=False)
        cost = Cost.total(
            [system_cost(problem, ByNodes("dense"), layout, 300), _distance_cost(problem, layout)]
        )
        return Cost(cost.seconds, BASE_MB + min(cost.megabytes, 4000))
    if problem.domain.dimension == 1:
        return Cost(1, BASE_MB + 20)
    return Cost(2, BASE_MB + 150)

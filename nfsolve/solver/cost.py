"""Estimates of a run's time and memory, made without building it, to size jobs and refuse the impossible.

The times are those of a 2 GHz core.
"""

from typing import NamedTuple

from nfsolve.geometry.surfaces import Mesh, Surface
from nfsolve.model.keys.delays import delay_span
from nfsolve.model.problem import Problem
from nfsolve.operators.delayed.nodes import NUMBERS_PER_PAIR
from nfsolve.operators.delayed.product import product_sizes
from nfsolve.operators.product.operators import is_convolution
from nfsolve.operators.select import stored_entries, worth_projecting
from nfsolve.operators.structure import structure_of
from nfsolve.solver.settings import Settings
from nfsolve.spaces.laplacian import MOST_DENSE_MODES
from nfsolve.spaces.quadrature import PRODUCT
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS

#: An interpreter with NumPy and SciPy loaded, and the blocks that assembly and norms work in.
BASE_MB = 160.0
_NUMBER_MB = 8e-6
#: Seconds to compute an entry of W, and to read one.
_BUILD = 2e-8
_READ = 7e-10
#: Seconds of Python in a right-hand side, for each population; and of arithmetic, for each point.
_CALL = 5e-5
_POINT = 2e-8
#: Seconds to make a run of any size, to manufacture its input, and to compare one sample with the truth.
_RUN = 0.006
_MANUFACTURE = 0.05
_SAMPLE = 6e-8
#: Seconds to find a geodesic distance between vertices, and to interpolate one elsewhere.
_GEODESIC = 8e-7
_INTERPOLATED_GEODESIC = 1e-7
#: Numbers kept for each point: the stepper's stages and the formulas' temporaries; a manufactured input's tables.
_PER_POINT = 40
_PER_MANUFACTURED_POINT = 200
#: With noise: the seconds in a step, and for each point of each sample; and the numbers kept for each such point.
_NOISY_CALL = 1e-4
_NOISY_POINT = 1.5e-8
_PER_NOISY_POINT = 50
#: Seconds of Python in a delayed integral. Reading the past for one pair of points is like reading this many numbers.
_DELAYED_CALL = 3e-4
_READS_PER_PAIR = 20
#: Factorising a surface's Laplacian, anew as bdf's step changes, is like reading this many numbers at each call.
FACTORISED_PER_NODE = 1000
#: Seconds to find a Laplacian's eigenvectors, for each cube of their number.
_EIGENVECTORS = 4e-10
#: The bounds sample a kernel at no more pairs of points than this, and spend this many seconds on each.
_MOST_PAIRS = 4e7
_PAIR = 1.2e-7
#: Companions that would take more seconds or megabytes than these stop refining.
_LONGEST_COMPANIONS = 120
_LARGEST_COMPANIONS = 3000


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    @property
    def beyond_base(self) -> "Cost":
        """What a run adds to a process that has one already."""
        return Cost(self.seconds, self.megabytes - BASE_MB)


def evaluations(problem: Problem, settings: Settings) -> float:
    """Calls of the right-hand side, for a solution that changes on the scale of the fastest population."""
    stepper = STEPPERS[settings.stepper]
    span = problem.time[1] - problem.time[0]
    if settings.dt:
        return stepper.stages * (span / settings.dt + 1)
    step_size = 2.5 * problem.equation.time_scale * settings.control.value ** (1 / stepper.order)
    step_size = min(step_size, settings.stable_step(problem))
    return stepper.stages * (3 + span / step_size)


def _pointwise_cost(problem: Problem, points: int, calls: float) -> Cost:
    """All of the ODE but its kernels."""
    values = points * problem.size
    seconds = calls * (_CALL * problem.size + _POINT * values)
    if problem.manufactured:
        return Cost(seconds + _MANUFACTURE, _NUMBER_MB * (_PER_POINT + _PER_MANUFACTURED_POINT) * values)
    return Cost(seconds, _NUMBER_MB * _PER_POINT * values)


def system_cost(
    problem: Problem, nodes: int, targets: int, sources: int, operator: str, calls: float, regular: bool
) -> Cost:
    """Assembling the ODE, and calling it."""
    domain = problem.domain
    kernels = problem.equation.kernels
    sizes = [stored_entries(kernel, targets, sources, operator, regular) for kernel in kernels]
    kept = sum(sizes)
    seconds = _BUILD * sum(sizes)
    if worth_projecting(domain.dimension, nodes, targets):  # a full matrix is projected, and so shrinks
        kept -= sizes.count(targets * sources) * (targets - nodes) * sources
        seconds *= 2
    pointwise = _pointwise_cost(problem, targets + sources, calls)
    seconds += pointwise.seconds + calls * _READ * kept
    numbers = 1.1 * kept + pointwise.megabytes / _NUMBER_MB
    if isinstance(domain, Mesh) and domain.tabulated and any(kernel.uses_distance for kernel in kernels):
        distances = float(len(domain.base.vertices)) ** 2
        seconds += 5 + _GEODESIC * distances
        numbers += distances / 2
        if sources**2 > distances:  # between vertices, distances are interpolated
            seconds += _INTERPOLATED_GEODESIC * sum(sizes)
    return Cost(seconds, _NUMBER_MB * numbers)


def _product_cost(problem: Problem, settings: Settings, targets: int, sources: int, calls: float) -> Cost:
    """The kernel is sampled on fine panels: for a few targets if it is a convolution, and else for all."""
    seconds, megabytes = _pointwise_cost(problem, targets + sources, calls)
    for kernel in problem.equation.kernels:
        kept, samples = product_sizes(
            kernel, targets, sources, settings.regular and settings.operator != "dense"
        )
        seconds += 2 * _BUILD * samples + calls * _READ * kept
        megabytes += _NUMBER_MB * (2 * kept + 3 * 6**problem.domain.dimension * sources)
    return Cost(seconds, megabytes)


def _past_cost(problem: Problem, settings: Settings, targets: int, sources: int, calls: float) -> Cost:
    """Keeping the past of each delayed integrand and reading it, and taking each step twice."""
    stepper = STEPPERS[settings.stepper]
    steps_per_time = calls / stepper.stages / (problem.time[1] - problem.time[0])
    seconds = numbers = 0.0
    for kernel in problem.equation.kernels:
        if kernel.delay:
            shortest, longest = delay_span(kernel.delay)
            rows = (settings.samples or 1) * (stepper.order + 1) * (2 + steps_per_time * longest)
            numbers += 1.2 * rows * sources
            read = rows * sources * (1 - shortest / longest)
            by_pairs = not (settings.regular and is_convolution(kernel) and is_convolution(kernel.delay))
            if kernel.has_varying_delay and by_pairs and settings.quadrature != PRODUCT:
                pairs = structure_of(kernel).support_share * targets * sources
                numbers += 2 * NUMBERS_PER_PAIR * pairs
                read = _READS_PER_PAIR * pairs
            elif kernel.has_varying_delay:
                numbers += min(1.5 * read, 5e7) + read / 2
            seconds += calls * (_DELAYED_CALL + 4 * _READ * read)
    return Cost(seconds, _NUMBER_MB * numbers)


def _dense_projector_cost(nodes: int, sources: int) -> Cost:
    """A spectral Galerkin scheme factorises its basis, on any rule but its own."""
    return Cost(2e-9 * sources * nodes**2, _NUMBER_MB * 8 * sources * nodes)


def _laplacian_cost(problem: Problem, settings: Settings, calls: float) -> Cost:
    """Its transforms at each call; and its dense eigenvectors or sparse factors, where it has no FFT."""
    domain = problem.domain
    nodes = settings.unknowns(problem)
    values = nodes * len(problem.equation.diffusing)
    seconds = calls * (_CALL + 2 * _POINT * values)
    polynomials = not SCHEMES[settings.scheme].elements and domain.kind in ("interval", "rectangle")
    no_fft = polynomials or settings.degree > 1 or isinstance(domain, Surface)
    if polynomials or (no_fft and (settings.stepper == "etdrk4" or domain.dimension == 2)):
        side = min(nodes**0.5 if domain.dimension == 2 else nodes, MOST_DENSE_MODES)
        seconds += _EIGENVECTORS * side**3 + 4 * calls * _READ * side * values
        return Cost(seconds, _NUMBER_MB * 8 * side**2)
    if isinstance(domain, Surface) and settings.stepper == "bdf":
        factors = FACTORISED_PER_NODE * values
        return Cost(seconds + calls * _READ * factors, _NUMBER_MB * factors)
    return Cost(seconds, 0)


def run_cost(problem: Problem, settings: Settings, measured: bool = True) -> Cost:
    """One solve and, if `measured`, its error norms."""
    scheme = SCHEMES[settings.scheme]
    nodes = settings.unknowns(problem)
    sources = settings.quadrature_nodes(problem)
    targets = nodes
    if scheme.galerkin:
        targets = sources
    calls = evaluations(problem, settings)
    seconds, megabytes = system_cost(
        problem, nodes, targets, sources, settings.operator, calls, settings.regular
    )
    if settings.quadrature == PRODUCT:
        seconds, megabytes = _product_cost(problem, settings, targets, sources, calls)
    if problem.equation.has_delay:
        past = _past_cost(problem, settings, targets, sources, calls)
        seconds += past.seconds
        megabytes += past.megabytes
    if problem.equation.has_laplacian:
        laplacian = _laplacian_cost(problem, settings, calls)
        seconds += laplacian.seconds
        megabytes += laplacian.megabytes
    own_rule = settings.quadrature == scheme.quadrature and (
        settings.oversample == 1 or "ring" in scheme.domains
    )
    if scheme.galerkin and not scheme.elements and not own_rule and problem.domain.dimension == 1:
        projector = _dense_projector_cost(nodes, sources)
        seconds += projector.seconds
        megabytes += projector.megabytes
    outputs = settings.outputs if isinstance(settings.outputs, int) else len(settings.outputs)
    numbers = 1.2 * outputs * nodes * problem.size
    if measured:
        samples = nodes * problem.size * 5 ** min(problem.domain.dimension, 2)
        seconds += _SAMPLE * samples * outputs
        numbers += (20 if scheme.elements else 60) * samples
    if problem.noise:
        batch = settings.samples or 1
        values = batch * problem.size * (targets + sources)
        seconds += calls * (_NOISY_CALL + _NOISY_POINT * values)
        numbers = batch * numbers + _PER_NOISY_POINT * values
    return Cost(seconds + _RUN, BASE_MB + megabytes + _NUMBER_MB * numbers)


def companion_cost(problem: Problem, settings: Settings) -> Cost:
    """The likely time of a case's companions and bounds, and the memory that they may use."""
    scheme = SCHEMES[settings.scheme]
    nodes = settings.unknowns(problem)
    line = problem.domain.dimension == 1
    sources = max(16 * nodes, 1000)
    calls = 600.0
    if line:
        sources = max(5 * nodes, 200)
        calls = 300 + 250 * (problem.time[1] - problem.time[0]) / problem.equation.time_scale
    targets = nodes
    if scheme.galerkin:
        targets = sources
    # Each companion is solved at least twice.
    regular = settings.regular and not line
    seconds = 2 * system_cost(problem, nodes, targets, sources, "auto", calls, regular).seconds
    megabytes = 2 * system_cost(problem, nodes, targets, sources, "auto", calls, False).megabytes
    if "ring" not in scheme.domains and line and scheme.galerkin and not scheme.elements:
        seconds += _dense_projector_cost(nodes, sources).seconds
    pairs = min(50 * nodes**2, _MOST_PAIRS)
    seconds = min(seconds, _LONGEST_COMPANIONS) + 0.2 + _PAIR * pairs + 1e-4 * nodes
    return Cost(seconds, min(max(megabytes, 50 + _NUMBER_MB * pairs), _LARGEST_COMPANIONS))


def reference_cost(problem: Problem) -> Cost:
    """A typical reference solution. On a mesh, its second level has four times the vertices."""
    domain = problem.domain
    if isinstance(domain, Mesh):
        nodes = max(domain.base.count(2), 5000)
        seconds, megabytes = system_cost(problem, nodes, nodes, nodes // 4, "dense", 300, False)
        return Cost(seconds, BASE_MB + min(megabytes, 4000))
    if domain.dimension == 1:
        return Cost(1, BASE_MB + 20)
    return Cost(2, BASE_MB + 150)

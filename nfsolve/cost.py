"""Estimates of a run's time and memory, made without building it, to size jobs and refuse the impossible."""

from typing import NamedTuple

from nfsolve.discretise.operators.select import stored_entries, worth_projecting
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.geometry.surfaces import Mesh
from nfsolve.model.problem import Problem
from nfsolve.settings import Settings
from nfsolve.stepping.integrate import STEPPERS

#: An interpreter with NumPy and SciPy loaded, and the blocks that assembly and norms work in.
BASE_MB = 250.0


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def evaluations(problem: Problem, settings: Settings) -> float:
    """Calls of the right-hand side, for a solution that changes on the scale of the fastest population."""
    stepper, span = STEPPERS[settings.stepper], problem.time[1] - problem.time[0]
    if settings.dt:
        return stepper.stages * (span / settings.dt + 1)
    return stepper.stages * (3 + 0.4 * span / problem.tau.min() * settings.size ** (-1 / stepper.order))


def system_cost(
    problem: Problem, nodes: int, targets: int, sources: int, operator: str, calls: float, regular: bool
) -> Cost:
    """Assembling the ODE, and calling it. The rates are those of a 2 GHz core."""
    sizes = [
        stored_entries(kernel, targets, sources, operator, regular) for kernel in problem.kernels.values()
    ]
    share = nodes / targets if worth_projecting(problem.domain.dimension, nodes, targets) else 1
    entries, kept = sum(sizes), sum(size * (share if size == targets * sources else 1) for size in sizes)
    vector = (targets + sources) * problem.size
    each = 4e-8 if share < 1 else 2e-8
    seconds = each * entries + calls * (5e-5 * problem.size + 7e-10 * kept + 2e-8 * vector)
    numbers = 1.1 * kept + (40 + 200 * problem.manufactured) * vector
    domain, kernels = problem.domain, problem.kernels.values()
    if isinstance(domain, Mesh) and domain.tabulated and any(kernel.uses_distance for kernel in kernels):
        table = float(len(domain.base.vertices)) ** 2  # of distances: filling it, and interpolating in it
        seconds += 5 + 8e-7 * table + 1e-7 * entries * (sources**2 > table)
        numbers += table / 2
    return Cost(seconds + 0.05 * problem.manufactured, 8e-6 * numbers)


def run_cost(problem: Problem, settings: Settings, measured: bool = True) -> Cost:
    """One solve and, if `measured`, its error norms."""
    scheme, nodes, sources = (
        SCHEMES[settings.scheme],
        settings.unknowns(problem),
        settings.quadrature_nodes(problem),
    )
    targets = sources if scheme.galerkin else nodes
    seconds, megabytes = system_cost(
        problem, nodes, targets, sources, settings.operator, evaluations(problem, settings), settings.regular
    )
    native = settings.quadrature == scheme.quadrature and (
        settings.oversample == 1 or "ring" in scheme.domains
    )
    if scheme.galerkin and not scheme.elements and not native and problem.domain.dimension == 1:
        seconds += 2e-9 * sources * nodes**2  # the projector is a dense factorisation
        megabytes += 8e-6 * 8 * sources * nodes
    outputs = settings.outputs if isinstance(settings.outputs, int) else len(settings.outputs)
    samples = measured * nodes * problem.size * 5 ** min(problem.domain.dimension, 2)
    seconds += 0.006 + 6e-8 * samples * outputs
    megabytes += 8e-6 * (1.2 * outputs * nodes * problem.size + (20 if scheme.elements else 60) * samples)
    return Cost(seconds, BASE_MB + megabytes)

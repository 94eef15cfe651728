"""Checks that two runs which agree do not share a mistake."""

from collections.abc import Callable
from itertools import product

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.steps import StepRecord
from nfsolve.formulas.derivatives import derivative
from nfsolve.formulas.evaluation import evaluate
from nfsolve.model.equation import Equation, field_symbol
from nfsolve.model.problem import Problem
from nfsolve.model.survey import Feature, survey_of
from nfsolve.model.terms import Kernel, calls_python
from nfsolve.operators.base import Layout
from nfsolve.operators.delayed.product import knot_count
from nfsolve.operators.registry import Integrator
from nfsolve.operators.structure import structure_of
from nfsolve.solver.trajectory import Trajectory

#: A grid or a step sees a feature if it has this many points across the feature's width at half its height.
SEEING = 1.5
#: The wavelengths whose growth is examined, in units of the shortest that a grid sees: eight to an octave.
_WAVELENGTHS = 2 ** np.arange(-20, 20, 1 / 8)


def unseen_in_space(
    problem: Problem, layout: Layout, counts_distance: Callable[[Kernel], bool], seeing: float = SEEING
) -> Feature | None:
    """A feature that may lie between a grid's points. `counts_distance` says for which kernels one in r or d counts."""
    survey = survey_of(problem)
    for feature, points in (
        (survey.in_solution, layout.nodes),
        (survey.in_integrals(counts_distance), layout.sources),
    ):
        if feature.share * points ** (1 / problem.domain.intrinsic_dimension) < seeing:
            return feature
    return None


def unseen_in_time(problem: Problem, dt: float | None) -> Feature | None:
    """A feature that may lie between fixed steps. Adaptive ones stop at each that the survey has found."""
    feature = survey_of(problem).briefest
    return feature if feature.width <= SEEING * (dt or 0) else None


def unseen(
    problem: Problem, layout: Layout, integrator: Integrator | None = None, dt: float | None = None
) -> str:
    """Whether the survey has a feature that the finer of two runs may miss.

    With an `integrator`, what that takes exactly is left out.
    """

    def counts_distance(kernel: Kernel) -> bool:
        is_plain = structure_of(kernel).is_plain_convolution and not kernel.has_varying_delay
        return not (integrator and integrator.is_exact_in_distance and is_plain)

    if feature := unseen_in_space(problem, layout, counts_distance):
        return f"{feature}, which falls between the nodes of every grid within reach. Widen it, or shrink the domain"
    if feature := unseen_in_time(problem, dt):
        remedy = "Use an adaptive stepper" if feature.share else "Shorten `time`"
        return f"{feature}, which the time steps may miss. {remedy}"
    return ""


def shared_knots(problem: Problem, integrator: Integrator | None, coarse: Layout, fine: Layout) -> str:
    """Whether two grids resolve a delay that varies by the same splines, since those have reached their limit."""
    for kernel in problem.equation.kernels:
        if kernel.has_varying_delay and integrator and integrator.is_exact_in_distance and coarse != fine:
            knots = knot_count(kernel, fine.sources)
            if knots == knot_count(kernel, coarse.sources):
                return (
                    f"the last two grids resolve the delay of {kernel.name} by the same {knots} splines, so they "
                    "share that error. Give `quadrature`, such as gauss"
                )
    return ""


def boundary_layers(trajectory: Trajectory) -> float:
    """How far off a run may be through layers that are thinner than its last cell.

    No flux passes a box's boundary. A slope s there is flattened over a width w = √(D t), by about 1.13 s w.
    """
    problem = trajectory.problem
    axes = trajectory.space.axes
    if problem.domain.periodic or not (axes and problem.equation.has_laplacian):
        return 0.0
    diffusivities = np.abs(problem.equation.diffusion).max(axis=1) / problem.equation.tau
    widths = np.sqrt(diffusivities * (problem.time[1] - problem.t0))
    values = trajectory.values.reshape(len(trajectory.t), problem.size, *(len(axis.nodes) for axis in axes))
    found = 0.0
    for (index, axis), ends in product(enumerate(axes, start=2), ([0, 1], [-2, -1])):
        cell = float(np.diff(axis.nodes.array[ends])[0])
        rises = np.abs(np.diff(values.take(ends, index), axis=index)).swapaxes(0, 1).reshape(problem.size, -1)
        found = max(
            found, float((1.13 * rises.max(axis=1) * widths / cell).max(where=widths < 2 * cell, initial=0))
        )
    return found


def _local_jacobians(record: StepRecord) -> Array:
    """Those of L z + F by z, with the integrals held, wherever in a run one of their entries is least or greatest."""
    system = record.system
    equation = system.equation
    times, nodes = record.times.ravel(), system.space.nodes.array
    fields = list(map(field_symbol, range(equation.size)))
    slopes = [derivative(drive, field) for drive in equation.drives for field in fields]
    values = dict(
        zip(fields, record.states.reshape(len(times), equation.size, -1).swapaxes(0, 1), strict=True)
    )
    for name in frozenset().union(*(slope.symbols for slope in slopes)).difference(fields):
        values[name] = (
            equation.inputs[name](nodes, times) if name in equation.inputs else record.integrals[name]
        )
    entries = np.nan_to_num(np.broadcast_arrays(*(evaluate(slope, values) for slope in slopes)))
    entries = entries.reshape(len(slopes), -1)
    places = np.union1d(entries.argmin(axis=1), entries.argmax(axis=1))
    return equation.linear + entries[:, places].T.reshape(-1, equation.size, equation.size)


def may_form_short_waves(equation: Equation) -> bool:
    """Whether diffusion can make a short wave grow faster than a long one, which takes two fields (Turing)."""
    return equation.has_laplacian and equation.size > 1 and not any(map(calls_python, equation.drives))


@np.errstate(all="ignore")
def growing_short_waves(record: StepRecord) -> str:
    """Whether waves too short for a run's grid would outgrow all that it holds, by a factor of e over the run."""
    problem = record.system.problem
    equation = problem.equation
    if not (record.count and may_form_short_waves(equation)):
        return ""
    across = len(record.system.space.nodes) ** (1 / problem.domain.intrinsic_dimension)
    shortest = 2 * SEEING * problem.domain.extent / across
    lengths = shortest * _WAVELENGTHS
    on_modes = (
        _local_jacobians(record)[:, None] - equation.diffusion * (2 * np.pi / lengths[:, None, None]) ** 2
    )
    rates = np.linalg.eigvals(on_modes / equation.tau[:, None]).real.max(axis=-1)
    excess = rates - rates.max(axis=1, where=lengths >= shortest, initial=0, keepdims=True)
    if excess.max() * (problem.time[1] - problem.t0) < 1:
        return ""
    length = lengths[excess.max(axis=0) > excess.max() / 2].max()
    return (
        f"diffusion makes waves about {length:.2g} long unstable, and no grid within reach holds them. "
        "Shrink the domain"
    )

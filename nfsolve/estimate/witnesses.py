"""Checks that two runs which agree do not share a mistake."""

from collections.abc import Callable
from itertools import product

import numpy as np

from nfsolve.model.problem import Problem
from nfsolve.model.survey import Feature, survey_of
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Layout
from nfsolve.operators.delayed.product import knot_count
from nfsolve.operators.registry import Integrator
from nfsolve.operators.structure import structure_of
from nfsolve.solver.trajectory import Trajectory

#: A grid or a step sees a feature if it has this many points across the feature's width at half its height.
SEEING = 1.5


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

"""The rate that theory predicts, from the projector, the quadrature and the problem's smoothness.

An order of infinity is geometric convergence. For a singularity |x|^m, approximation has order m
(m + 1/2 in L2) and quadrature has order m + 1.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from nfsolve.errors import IncompatibleError
from nfsolve.estimate.diagnostics import kernel_width
from nfsolve.estimate.ensemble.finer import order_in_space
from nfsolve.model.amplitudes import rough_amplitudes
from nfsolve.model.keys.smoothness import UNKNOWN
from nfsolve.model.problem import Problem
from nfsolve.model.roughness import detail, jumps_in_space, roughness
from nfsolve.solver.settings import Settings, noise_orders
from nfsolve.spaces.quadrature import PRODUCT, QUADRATURES
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS

#: A part of the error that is this many times another makes the other not worth reducing.
DOMINANT = 10


class Prediction(NamedTuple):
    """Orders along one axis.

    Attributes:
        order: The prediction. Unless `known`, the best that the scheme can do with what is known.
        projector: The order with exact integrals.
        best: The order on an analytic problem.
        known: Whether the problem's smoothness is known, by declaration or from its formulas.
        declared: Whether it is declared, so that a series can be held to it.
        why_not: What to tell a user who gets no prediction.
    """

    order: float
    projector: float
    best: float
    known: bool
    declared: bool
    why_not: str


def leading_norm(problem: Problem, scheme: str) -> str:
    """The scheme's own norm, unless the solution jumps: no continuous function is then near it in `sup`."""
    if jumps_in_space(problem):
        return "l2"
    return SCHEMES[scheme].norm


def _nodes_per_axis(problem: Problem, settings: Settings) -> float:
    return float(settings.unknowns(problem) ** (1 / problem.domain.intrinsic_dimension))


def predict(problem: Problem, settings: Settings, norm: str, accuracy: float = 0) -> Prediction:
    """The order in n. A singularity too faint to matter at this n and relative `accuracy` is passed over."""
    elements = SCHEMES[settings.scheme].elements
    rule = QUADRATURES[settings.quadrature]
    projector = settings.degree + 1 if elements else math.inf
    product = settings.quadrature == PRODUCT
    quadrature = rule.order(settings.degree if elements else None, problem.domain.periodic and not product)
    # If the rule's nodes are the elements' own, nothing is interpolated, and nodal errors are the rule's alone.
    shared_nodes = (
        rule.closed and settings.degree <= 2 and (rule.panel_nodes or settings.degree + 1) == projector
    )
    interpolates = not (norm == "nodal" and shared_nodes and settings.oversample == 1)
    if product and elements:
        interpolates = norm != "nodal" or SCHEMES[settings.scheme].galerkin or settings.oversample > 1
    interpolates = interpolates or problem.equation.has_laplacian  # whose error shows at the nodes too
    if not interpolates:
        projector = math.inf
    best = min(projector, quadrature)

    nodes = _nodes_per_axis(problem, settings)
    found = [each for each in roughness(problem) if each.of != "time" and not (product and each.in_kernel)]
    for of, exponent, strength, seam, *_ in found:
        if exponent == UNKNOWN or (seam and elements and exponent > 0):
            continue
        if strength / nodes ** (exponent + 1) > accuracy / DOMINANT:
            quadrature = min(quadrature, exponent + 1)
        if of == "solution" and interpolates and strength / nodes**exponent > accuracy / DOMINANT:
            projector = min(projector, exponent + (0.5 if norm == "l2" else 0))
    known = all(each.exponent != UNKNOWN for each in found)
    why_not = "Theory predicts no rate for a `smoothness` of 0 in this norm."
    if not known:
        why_not = "The problem's smoothness is not known. Declare `smoothness`."
    declared = known and None not in problem.smoothness
    return Prediction(min(projector, quadrature), projector, best, known, declared, why_not)


def _has_initial_layer(problem: Problem) -> bool:
    if not problem.equation.has_laplacian or problem.exact:
        return False
    return problem.domain.has_boundary or any(each.of == "solution" for each in roughness(problem))


def predict_in_time(problem: Problem, settings: Settings) -> Prediction:
    """A stepper has its order if the right-hand side has as many derivatives in time."""
    order = STEPPERS[settings.stepper].order
    known = all(each.exponent >= order for each in roughness(problem) if each.of == "time")
    why_not = "The stepper's order needs an input and a firing rate that are known to be smooth in time."
    if known and math.isinf(STEPPERS[settings.stepper].stability) and _has_initial_layer(problem):
        known = False
        why_not = (
            "A stiff stepper can lose order while a Laplacian adjusts the data to a boundary, or smooths it."
        )
    return Prediction(order, order, order, known, problem.smoothness.solution is not None, why_not)


def order_with_noise(problem: Problem, settings: Settings, axis: str, norm: str | None) -> float:
    """The strong order in a norm, or without one the weak order. NaN if theory predicts none.

    The weak order in n depends on the observable, and is not predicted.
    """
    if axis == "dt":
        orders = noise_orders(settings.stepper, problem)
        if orders is None or rough_amplitudes(problem) or not predict_in_time(problem, settings).known:
            return math.nan
        strong, weak = orders
        return strong if norm else weak
    if norm is None:
        return math.nan
    of_noise = order_in_space(problem)
    prediction = predict(problem, settings, norm)
    if not (of_noise and prediction.known and prediction.order):
        return math.nan
    return min(of_noise, prediction.order)


def unresolved_detail(problem: Problem, settings: Settings, axis: str, amplitude: float) -> float:
    """How much of the problem's analytic formulas lies between grid points, or between steps, relative to their size.

    Until that is below the error, a steep sigmoid acts as a jump, and no rate is final.
    """
    if axis == "dt":
        assert settings.dt is not None
        start, end = problem.time
        change = 2 * math.pi * settings.dt / problem.equation.time_scale
        return detail(problem, 0, settings.dt / (end - start), amplitude, change)
    # A field rises from 0 to its amplitude over about a kernel's width, or at most a sixth of the domain.
    nodes = _nodes_per_axis(problem, settings)
    spacing = problem.domain.extent / nodes
    width = min((kernel_width(kernel) for kernel in problem.equation.kernels), default=math.inf)
    if spacing > width and settings.quadrature != PRODUCT:
        return math.inf
    return detail(problem, 1 / nodes, 0, amplitude, max(2 * math.pi / nodes, spacing / width))


def describe(order: float) -> str:
    return "geometric convergence" if math.isinf(order) else f"order {order:g}"


class _Alternative(NamedTuple):
    """A quadrature rule that can run, with its number of nodes and the order that it leads to."""

    name: str
    nodes: int
    order: float


class Advice(NamedTuple):
    """What is wrong with a quadrature rule: "pollutes" or "wasteful". All empty if nothing is."""

    rule_fault: str = ""
    warning: str = ""
    remedy: str = ""


def _alternatives(problem: Problem, settings: Settings, norm: str, accuracy: float) -> list[_Alternative]:
    """The cheapest first, and among equals the default. Product integration costs the most to set up."""
    default = SCHEMES[settings.scheme].default_quadrature(settings.degree)
    rules = []
    for name in QUADRATURES:
        other = replace(settings, quadrature=name, oversample=1)
        try:
            other.check(problem)
        except IncompatibleError:
            continue
        rules.append(
            _Alternative(name, other.layout(problem).sources, predict(problem, other, norm, accuracy).order)
        )
    return sorted(rules, key=lambda rule: (rule.name == PRODUCT, rule.nodes, rule.name != default))


def quadrature_advice(problem: Problem, settings: Settings, share: float, accuracy: float) -> Advice:
    """Whether the rule pollutes the projector's rate or is wastefully fine.

    `share` is error_quadrature / error_scheme at the finest n, or NaN if that was not measured.
    """
    scheme = SCHEMES[settings.scheme]
    label = QUADRATURES[settings.quadrature].label
    norm = leading_norm(problem, settings.scheme)
    own = predict(problem, settings, norm, accuracy)
    rules = _alternatives(problem, settings, norm, accuracy)
    best = max(rules, key=lambda rule: rule.order, default=None)
    if best and own.order < best.order:
        limit = "the projector" if best.order == own.projector else "this problem"
        fault = f"it gives {describe(own.order)} where {limit} allows {describe(best.order)}"
        if not own.known:
            fault += " on a smooth problem"
        remedy = f"Use {best.name}."
        return Advice("pollutes", f"{label} pollutes the rate: {fault}. {remedy}", remedy)
    if not scheme.elements and share > DOMINANT:
        fault = f"{label} pollutes the projector's rate: its error is over ten times the scheme's own."
        remedy = "The integrand is rougher than the solution; raise `oversample` rather than n."
        return Advice("pollutes", f"{fault} {remedy}", remedy)
    usual = settings.quadrature == scheme.default_quadrature(settings.degree) and settings.oversample == 1
    # On finite elements the order says what is enough; elsewhere only the measurement can.
    negligible = share < 1 / DOMINANT or (scheme.elements and math.isnan(share))
    if usual or not negligible or (settings.quadrature == PRODUCT and settings.oversample == 1):
        return Advice()
    for rule in rules:
        if rule.order >= own.order and rule.nodes < settings.layout(problem).sources:
            cheaper = rule.name
            if settings.oversample > 1:
                label += f" with oversample {settings.oversample}"
                cheaper += " without oversampling"
            warning = (
                f"{label} is wastefully fine: the projector limits the error, and {cheaper} "
                f"keeps {describe(own.order)} with fewer nodes."
            )
            return Advice("wasteful", warning, f"Use {cheaper}.")
    return Advice()

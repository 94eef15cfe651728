"""The rate that theory predicts, from the projector, the quadrature and the declared smoothness.

An order of infinity is geometric convergence. For a singularity |x|^m, approximation has order m
(m + 1/2 in L2) and quadrature has order m + 1.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from nfsolve.discretise.quadrature.lines import QUADRATURES
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box
from nfsolve.model.problem import Problem
from nfsolve.settings import Settings

#: A part of the error that is this many times another makes the other not worth reducing.
DOMINANT = 10


class Prediction(NamedTuple):
    """Orders in n. Unless `declared`, they are the best that the scheme can do on any problem."""

    projector: float
    quadrature: float
    declared: bool

    @property
    def order(self) -> float:
        return min(self.projector, self.quadrature)


def predict(problem: Problem, settings: Settings, norm: str) -> Prediction:
    degree = settings.degree if SCHEMES[settings.scheme].elements else None
    solution, kernel = (math.inf if m is None or m < 0 else m for m in problem.smoothness)
    periodic = isinstance(problem.domain, Box) and problem.domain.periodic
    projector = min(math.inf if degree is None else degree + 1, solution + (norm == "l2") / 2)
    quadrature = min(QUADRATURES[settings.quadrature].order(degree, periodic), min(solution, kernel) + 1)
    return Prediction(projector, quadrature, not {None, -1} & set(problem.smoothness))


def describe(order: float) -> str:
    return "geometric convergence" if math.isinf(order) else f"order {order:g}"


class Rule(NamedTuple):
    """A quadrature rule that can run, with its number of nodes and the order that it leads to."""

    name: str
    nodes: int
    order: float


class Advice(NamedTuple):
    """What is wrong with a quadrature rule: "pollutes" or "wasteful". All empty if nothing is."""

    rule_fault: str = ""
    warning: str = ""
    remedy: str = ""


def _alternatives(problem: Problem, settings: Settings, norm: str) -> list[Rule]:
    """The cheapest first, and among equals the default."""
    default = SCHEMES[settings.scheme].default_quadrature(settings.degree)
    rules = []
    for name in QUADRATURES:
        other = replace(settings, quadrature=name, oversample=1)
        try:
            other.check(problem)
        except IncompatibleError:
            continue
        rules.append(Rule(name, other.quadrature_nodes(problem), predict(problem, other, norm).order))
    return sorted(rules, key=lambda rule: (rule.nodes, rule.name != default))


def quadrature_advice(problem: Problem, settings: Settings, share: float) -> Advice:
    """Whether the rule pollutes the projector's rate or is wastefully fine.

    `share` is error_quadrature / error_scheme at the finest n, or NaN if that was not measured.
    """
    scheme = SCHEMES[settings.scheme]
    label = QUADRATURES[settings.quadrature].label
    own = predict(problem, settings, scheme.norm)
    rules = _alternatives(problem, settings, scheme.norm)
    best = max(rules, key=lambda rule: rule.order, default=None)
    if best and own.order < best.order:
        limit = "the projector" if best.order == own.projector else "this problem"
        fault = f"it gives {describe(own.order)} where {limit} allows {describe(best.order)}"
        if not own.declared:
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
    if usual or not negligible:
        return Advice()
    for rule in rules:
        if rule.order >= own.order and rule.nodes < settings.quadrature_nodes(problem):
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

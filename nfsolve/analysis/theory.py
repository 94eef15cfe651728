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
    solution, kernel = (math.inf if m is None else m for m in problem.smoothness)
    periodic = isinstance(problem.domain, Box) and problem.domain.periodic
    projector = min(math.inf if degree is None else degree + 1, solution + (norm == "l2") / 2)
    quadrature = min(QUADRATURES[settings.quadrature].order(degree, periodic), min(solution, kernel) + 1)
    return Prediction(projector, quadrature, None not in problem.smoothness)


def describe(order: float) -> str:
    return "geometric convergence" if math.isinf(order) else f"order {order:g}"


def _alternatives(problem: Problem, settings: Settings, norm: str) -> list[tuple[int, float, str]]:
    """Each rule that can run, with its nodes and order; the cheapest first, and among equals the default."""
    default, found = SCHEMES[settings.scheme].default_quadrature(settings.degree), []
    for name in sorted(QUADRATURES, key=lambda name: name != default):
        other = replace(settings, quadrature=name, oversample=1)
        try:
            other.check(problem)
        except IncompatibleError:
            continue
        found.append((other.quadrature_nodes(problem), predict(problem, other, norm).order, name))
    return sorted(found, key=lambda entry: entry[0])


def quadrature_advice(problem: Problem, settings: Settings, share: float) -> str:
    """A warning if the rule pollutes the projector's rate or is wastefully fine; else empty.

    `share` is error_quadrature / error_scheme at the finest n, or NaN if that was not measured.
    """
    scheme, label = SCHEMES[settings.scheme], QUADRATURES[settings.quadrature].label
    own, options = predict(problem, settings, scheme.norm), _alternatives(problem, settings, scheme.norm)
    best = max((order for _, order, _ in options), default=0)
    if own.order < best:
        better = next(name for _, order, name in options if order == best)
        allows = "the projector allows" if best == own.projector else "this problem allows"
        return (
            f"{label} pollutes the rate: it gives {describe(own.order)} where {allows} "
            f"{describe(best)}{'' if own.declared else ' on a smooth problem'}. Use {better}."
        )
    if not scheme.elements and share > 10:
        return (
            f"{label} pollutes the projector's rate: its error is over ten times the scheme's own. "
            "The integrand is rougher than the solution; raise `oversample` rather than n."
        )
    usual = settings.quadrature == scheme.default_quadrature(settings.degree) and settings.oversample == 1
    cheaper = [
        name
        for nodes, order, name in options
        if order >= own.order and nodes < settings.quadrature_nodes(problem)
    ]
    # On finite elements the order says what is enough; elsewhere only the measurement can.
    if cheaper and not usual and (share < 0.1 or (scheme.elements and math.isnan(share))):
        refined = f" with oversample {settings.oversample}" if settings.oversample > 1 else ""
        return (
            f"{label}{refined} is wastefully fine: the projector limits the error, and {cheaper[0]} "
            f"{'without oversampling ' if refined else ''}keeps {describe(own.order)} with fewer nodes."
        )
    return ""

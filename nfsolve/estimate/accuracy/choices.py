"""The settings that a search starts from, and each next one. Whatever the user gave stays as it is."""

import math
from dataclasses import replace
from typing import Any

from scipy import fft

from nfsolve.estimate.accuracy.survey import Survey
from nfsolve.geometry.domains import Box
from nfsolve.model.problem import Problem
from nfsolve.operators.delayed.product import has_harmonics
from nfsolve.solver.settings import Settings
from nfsolve.solver.stability import instability
from nfsolve.spaces.quadrature import PRODUCT
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS

#: The first grid has at least this many nodes along an axis, by dimension; for rough data, four times as many.
_FEWEST_NODES = {1: 16, 2: 12}
#: n grows by this factor, by the number of coordinates. Doubling would make a sheet cost four to eight times more.
_GROWTH = {1: 2, 2: 1.5, 3: 1.5}
#: The errors of its steps add up, so the first tolerance is this many times below the accuracy.
_FIRST_MARGIN = 30
#: The first tolerance of a rough problem, whose error in space leads for a long time, and the loosest of any.
_ROUGH_TOLERANCE = 1e-5
_LOOSEST = 1e-4
_TIGHTEST = 1e-15
#: Each tolerance is tighter than the last by a factor between these, so that two runs never share their error.
_LEAST_TIGHTENING = 3
_MOST_TIGHTENING = 100
_TIGHTENING_WITH_JUMP = 2
#: A gap below this many tolerances may be the stepper's.
_AMPLIFICATION = 1e4
#: For a smooth problem and a tolerance below this, the eighth-order pair is the cheaper.
_HIGH_ORDER_BELOW = 1e-7
#: A field smaller than this gets an absolute tolerance of its own.
_SMALL_FIELD = 0.1


def _scheme(problem: Problem, survey: Survey, given: dict[str, Any]) -> dict[str, Any]:
    """Spectral where it can be. Elements keep the FFT on a bounded box, where a rough problem needs many nodes."""
    box = problem.domain
    if "scheme" in given:
        return {}
    if not isinstance(box, Box) or given.get("degree", 1) > 1:
        return {"scheme": "fe-collocation"}
    if survey.has_jump:
        return {"scheme": "fe-collocation"}
    if box.periodic:
        return {"scheme": "fourier-collocation"}
    if survey.is_rough or problem.equation.has_varying_delay:
        return {"scheme": "fe-collocation", "degree": 4 if box.dimension == 1 else 2, "quadrature": PRODUCT}
    return {"scheme": "chebyshev-collocation"}


def _needs_product(problem: Problem, survey: Survey) -> bool:
    kernels = problem.equation.kernels
    if problem.domain.kind == "sphere":  # harmonics also spare it the full matrix
        return has_harmonics(kernels)
    is_kinked = problem.equation.has_varying_delay or not all(map(survey.is_smooth, kernels))
    return isinstance(problem.domain, Box) and is_kinked


def _rounded(settings: Settings, n: float) -> int:
    """Up to a number for which the FFT is fast."""
    if settings.scheme == "fourier-galerkin":
        return math.ceil(n)
    return int(fft.next_fast_len(math.ceil(n), real=True))


def _first_n(problem: Problem, survey: Survey, settings: Settings) -> int:
    box = problem.domain
    if not isinstance(box, Box):
        return 1 if box.is_faceted else 4
    nodes = max(survey.nodes, _FEWEST_NODES[box.dimension])
    if math.isinf(nodes):
        nodes = 4 * _FEWEST_NODES[box.dimension] / box.dimension
    scheme = SCHEMES[settings.scheme]
    return _rounded(settings, nodes / (settings.degree * (scheme.nodes(1) - scheme.nodes(0))))


class Choices:
    """`given` holds the user's settings, already read."""

    def __init__(self, problem: Problem, survey: Survey, given: dict[str, Any]) -> None:
        self.problem = problem
        self.survey = survey
        self.given = given
        self.refines_space = "n" not in given
        self.refines_time = "tolerance" not in given and "dt" not in given

    def first(self) -> Settings:
        problem = self.problem
        survey = self.survey
        given = self.given
        tolerance = min(survey.accuracy / survey.size / _FIRST_MARGIN, _LOOSEST)
        if survey.is_rough and self.refines_space:
            tolerance = max(tolerance, _ROUGH_TOLERANCE)
        chosen = _scheme(problem, survey, given)
        if "quadrature" not in given and _needs_product(problem, survey):
            chosen["quadrature"] = PRODUCT
        if "dt" in given:
            chosen["stepper"] = (
                "etdrk4" if problem.equation.has_laplacian and not problem.equation.has_delay else "rk4"
            )
        elif given.get("tolerance", tolerance) < _HIGH_ORDER_BELOW and not survey.is_rough:
            chosen["stepper"] = "dop853"
        chosen |= {"n": 1} | given
        stepper = STEPPERS[chosen.setdefault("stepper", "rk45")]
        if stepper.control == "dt":
            step = (survey.accuracy / survey.size) ** (1 / stepper.order)
            chosen.setdefault("dt", _dividing(problem, problem.equation.time_scale * min(step, 1 / 4)))
        else:
            chosen.setdefault("tolerance", _short(tolerance))
        settings = Settings.read(**chosen)
        if self.refines_space:
            settings = replace(settings, n=_first_n(problem, survey, settings))
        is_stiff = problem.equation.has_laplacian or instability(problem, settings)
        if is_stiff and "stepper" not in given and not (settings.dt or problem.equation.has_delay):
            settings = replace(settings, stepper="bdf")
        return self._completed(settings)

    def after(self, settings: Settings, gap: float, size: float) -> Settings:
        """The next run. `gap` is the last one's distance from the one before it, or NaN; `size` is its size."""
        if self.refines_space:
            settings = replace(
                settings, n=_rounded(settings, _GROWTH[self.problem.domain.dimension] * settings.n)
            )
        if self.refines_time and settings.dt:
            settings = replace(settings, dt=settings.dt / 2)
        if self.refines_time and settings.tolerance:
            tightening: float = _LEAST_TIGHTENING
            if self.survey.has_jump:  # a tighter tolerance would follow each node across the jump
                tightening = _TIGHTENING_WITH_JUMP
            elif gap < _AMPLIFICATION * settings.tolerance * size:
                tightening = min(tightening * max(gap / self.survey.accuracy, 1), _MOST_TIGHTENING)
            settings = replace(settings, tolerance=_short(settings.tolerance / tightening))
        return self._completed(settings)

    def _completed(self, settings: Settings) -> Settings:
        """With a stable step, and an absolute tolerance that suits the field."""
        while self.refines_time and settings.dt and settings.dt > 0.9 * settings.stable_step(self.problem):
            settings = replace(settings, dt=settings.dt / 2)
        if settings.tolerance and self.survey.size < _SMALL_FIELD and "absolute_tolerance" not in self.given:
            settings = replace(
                settings, absolute_tolerance=float(f"{settings.tolerance * self.survey.size:.1g}")
            )
        return settings


def _short(tolerance: float) -> float:
    """To two digits, for a user to type."""
    return float(f"{max(tolerance, _TIGHTEST):.2g}")


def _dividing(problem: Problem, dt: float) -> float:
    """The next smaller step that is the time span over a power of two."""
    span = problem.time[1] - problem.time[0]
    return float(span / 2 ** math.ceil(math.log2(max(span / dt, 1))))

"""The settings that a search starts from, and each next one. Whatever the user gave stays as it is."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from nfsolve.arrays import EPS
from nfsolve.estimate.integrals.fronts import has_fronts
from nfsolve.estimate.reference.data import data_size
from nfsolve.estimate.witnesses import SEEING
from nfsolve.formulas.derivatives import switches
from nfsolve.geometry.domains import Box
from nfsolve.model.firing import find_jump
from nfsolve.model.keys.smoothness import UNKNOWN
from nfsolve.model.problem import Problem
from nfsolve.model.roughness import Roughness, jumps_in_space, roughness
from nfsolve.model.survey import along, has_kink_in_source, survey_of
from nfsolve.operators.delayed.product import has_harmonics
from nfsolve.solver.cost import Cost, run_cost
from nfsolve.solver.settings import Settings
from nfsolve.solver.stability import instability, is_stiff
from nfsolve.spaces.quadrature import PRODUCT
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS

#: No run is made that the cost model puts at more seconds or megabytes than these.
LONGEST = 20.0
_MOST_MEGABYTES = 4000
#: The first grid has this many nodes across the narrowest feature, which holds a Gaussian to 1e-6.
_ACROSS_FEATURE = 4
#: Data with an edge this many times shorter than its narrowest feature acts as a jump on the first grids.
_STEEP = 16
#: A kink of less than this fraction of a kernel's size, as where its tails meet on a ring, is left to a plain rule.
_SLIGHT_KINK = 1e-10
#: Beyond this many nodes along an axis, by dimension, polynomials lose to elements, which keep the FFT.
_MOST_POLYNOMIAL_NODES = {1: 500, 2: 100}
#: From this many nodes on, a smooth problem on a line is refined as a sheet is: the grid is then seldom the limit.
_LONG_LINE = 4000
#: The first run takes no more fixed steps than this to see a pulse, which would cost LONGEST.
_MOST_FIRST_STEPS = 1e5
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
#: Each run's tolerance is this many times below the last one's, so that they never share their error. Where a rate
#: jumps it is the second number, since a tighter tolerance would follow each node across the jump.
_TIGHTENING = 3
_TIGHTENING_WITH_JUMP = 2
#: For a smooth problem and a tolerance below this, the eighth-order pair is the cheaper.
_HIGH_ORDER_BELOW = 1e-7
#: With more stops than it would take steps, a high order gains nothing.
_MANY_STOPS = 100
#: A field smaller than this gets an absolute tolerance of its own.
_SMALL_FIELD = 0.1
#: Where the search must go below this tolerance, a small field that grows may be the cause, and sets the absolute one.
_FOR_EACH_FIELD = 1e-10


def _rounded(settings: Settings, n: float) -> int:
    """Up to a number for which the FFT is fast."""
    if settings.scheme == "fourier-galerkin":
        return math.ceil(n)
    return int(fft.next_fast_len(math.ceil(n), real=True))


def is_affordable(cost: Cost) -> bool:
    return cost.seconds <= LONGEST and cost.megabytes <= _MOST_MEGABYTES


class Choices:
    """The settings of a search's runs, chosen from the problem's survey.

    Args:
        problem: What is solved.
        accuracy: The absolute error to reach.
        given: The user's settings, already read.

    Attributes:
        has_jump: Whether a firing rate has one.
        size: A first guess at the solution's size.
        is_out_of_reach: Set by `first`, if no affordable run can see all of the problem's features.
    """

    def __init__(self, problem: Problem, accuracy: float, given: dict[str, Any]) -> None:
        self.problem = problem
        self.accuracy = accuracy
        self.given = given
        self.survey = survey_of(problem)
        self.size = data_size(problem)
        self.refines_space = "n" not in given
        self.refines_time = "tolerance" not in given and "dt" not in given
        self.is_out_of_reach = False
        self._share = min(self.survey.in_solution.share, self.survey.in_integrals().share)
        self.has_jump = any(find_jump(rate) is not None for rate in problem.equation.rates)

    def _matters(self, found: Roughness) -> bool:
        return found.exponent != UNKNOWN and found.strength * self.size > self.accuracy / 10

    @cached_property
    def has_rough_rate(self) -> bool:
        """Whether a firing rate has a kink, a jump or nearly one."""
        rates = self.problem.equation.rates
        return any(switches(rate.expression) for rate in rates if rate.expression) or has_fronts(
            self.problem, self.size
        )

    @property
    def steps_over_jump(self) -> bool:
        """Whether the user's stepper has a fixed step, and an input has a jump or a kink in time."""
        return (
            STEPPERS[self.given.get("stepper", "rk45")].control == "dt"
            and len(self.survey.in_time.breaks) > 0
        )

    @cached_property
    def is_rough(self) -> bool:
        """Whether the data or a rate is not smooth, or a fixed step meets a jump, so that errors fall erratically."""
        problem = self.problem
        if self.has_rough_rate or self.steps_over_jump or not isinstance(problem.domain, Box):
            return True
        for index, axis in enumerate(problem.domain.axes):
            found = self.survey.along_axis(index)
            if found.steepest < min(found.narrowest, axis.length) / _STEEP or len(found.breaks):
                return True
            # Beside a convolution, a factor in the source is only sampled, by product integration too.
            source = problem.domain.names("y")[index]
            if problem.domain.periodic and len(along(self.survey.kernels, source).breaks):
                return True
        return any(each.of == "solution" and self._matters(each) for each in roughness(problem))

    def _scheme(self) -> dict[str, Any]:
        """Spectral where it can be. Elements keep the FFT on a bounded box, where many nodes are needed."""
        box = self.problem.domain
        if "scheme" in self.given:
            return {}
        jumps = self.has_jump or jumps_in_space(self.problem, surely=True)  # polynomials would ring
        if not isinstance(box, Box) or self.given.get("degree", 1) > 1 or jumps:
            return {"scheme": "fe-collocation"}
        if box.periodic:
            return {"scheme": "fourier-collocation"}
        elements = {"scheme": "fe-collocation", "degree": 4 if box.dimension == 1 else 2}
        if self._share * _MOST_POLYNOMIAL_NODES[box.dimension] < _ACROSS_FEATURE:
            return elements
        if self.is_rough or self.problem.equation.has_varying_delay:
            return elements | {"quadrature": PRODUCT}
        return {"scheme": "chebyshev-collocation"}

    def _needs_product(self) -> bool:
        """Where a kernel has a kink, or may have one."""
        problem = self.problem
        kernels = problem.equation.kernels
        if not isinstance(problem.domain, Box):  # on the sphere, harmonics also spare it the full matrix
            return bool(kernels) and has_harmonics(kernels)
        if problem.equation.has_varying_delay or any(
            kernel.is_opaque or kernel.pole is not None for kernel in kernels
        ):
            return True
        return any(map(has_kink_in_source, kernels)) or any(
            each.in_kernel and each.strength > _SLIGHT_KINK for each in roughness(problem)
        )

    def _with_nodes(self, settings: Settings, nodes: float) -> Settings:
        """With about so many nodes along an axis, or on a surface the root of their number."""
        domain = self.problem.domain
        if isinstance(domain, Box):
            scheme = SCHEMES[settings.scheme]
            n = nodes / (settings.degree * (scheme.nodes(1) - scheme.nodes(0)))
            return replace(settings, n=_rounded(settings, n))
        n = nodes / math.sqrt(replace(settings, n=1).unknowns(self.problem))
        return replace(settings, n=max(math.floor(n), 1 if domain.is_faceted else 4))

    def _on_first_grid(self, settings: Settings) -> Settings:
        """The grid that holds every feature; or if the next would cost too much, the finest that leaves room for it."""
        domain = self.problem.domain
        fewest = _FEWEST_NODES.get(domain.dimension, 1.0)
        if self.is_rough or self.problem.equation.has_varying_delay:
            fewest *= 4 / domain.dimension
        growth = _GROWTH[domain.dimension]
        share = max(self._share, 1e-9)
        nodes = _ACROSS_FEATURE / share
        # On a long grid, a small feature needs no more. A rough problem has three runs in any case.
        if nodes**domain.intrinsic_dimension > _LONG_LINE:
            nodes = SEEING / share if self.is_rough else nodes / _GROWTH[2]
        if domain.is_faceted:  # its own vertices come first, if the next grid sees all
            nodes = SEEING / growth / share
        while nodes > fewest:
            candidate = self._with_nodes(settings, nodes)
            if is_affordable(run_cost(self.problem, self.after(candidate), measured=False)):
                return candidate
            nodes /= 1.2
            if nodes * growth * share < SEEING:
                self.is_out_of_reach = True
                break
        return self._with_nodes(settings, fewest)

    def first(self) -> Settings:
        problem = self.problem
        given = self.given
        tolerance = min(self.accuracy / self.size / _FIRST_MARGIN, _LOOSEST)
        if self.is_rough and self.refines_space:
            tolerance = max(tolerance, _ROUGH_TOLERANCE)
        # A stepper controls the mean square of its error, in which a narrow feature counts for little.
        tolerance *= min(100 * max(self.survey.in_solution.share, 1e-6), 1) ** 0.5
        chosen = self._scheme()
        if "quadrature" not in given and self._needs_product():
            chosen["quadrature"] = PRODUCT
        if "dt" in given:
            is_diffusive = problem.equation.has_laplacian and not problem.equation.has_delay
            chosen["stepper"] = "etdrk4" if is_diffusive else "rk4"
        chosen |= {"n": 1} | given
        stepper = STEPPERS[chosen.setdefault("stepper", "rk45")]
        if stepper.control == "dt":
            step = problem.equation.time_scale * min(
                (self.accuracy / self.size) ** (1 / stepper.order), 1 / 4
            )
            shortest = (problem.time[1] - problem.time[0]) / _MOST_FIRST_STEPS
            chosen.setdefault(
                "dt",
                _dividing(problem, min(step, max(self.survey.briefest.width / _ACROSS_FEATURE, shortest))),
            )
        else:
            chosen.setdefault("tolerance", _short(tolerance))
        settings = Settings.read(**chosen)
        if self.refines_space:
            settings = self._on_first_grid(settings)
        return self._completed(settings)

    def after(self, settings: Settings) -> Settings:
        """The next run: finer in space and in time."""
        if self.refines_space:
            growth = _GROWTH[self.problem.domain.dimension]
            if not self.is_rough and settings.unknowns(self.problem) > _LONG_LINE:
                growth = min(growth, _GROWTH[2])
            settings = replace(settings, n=_rounded(settings, growth * settings.n))
        if self.refines_time and settings.dt:
            settings = replace(settings, dt=settings.dt / 2)
        return self.tightened(settings, _TIGHTENING_WITH_JUMP if self.has_jump else _TIGHTENING)

    def between(self, coarse: Settings, fine: Settings) -> Settings:
        """The finer run on a grid just above the coarser, which shares few nodes with either."""
        n = _rounded(fine, 1.05 * coarse.n)
        return replace(fine, n=n if n < fine.n else coarse.n)

    def tightened(self, settings: Settings, factor: float) -> Settings:
        """With a tolerance that is this many times smaller, if it may be changed."""
        if self.refines_time and settings.tolerance:
            settings = replace(settings, tolerance=_short(settings.tolerance / factor))
        return self._completed(settings)

    def _stepper(self, settings: Settings) -> str:
        """The adaptive one that is the cheapest for this grid and tolerance."""
        problem = self.problem
        explicit = replace(settings, stepper="rk45")
        if not problem.equation.has_delay and (instability(problem, explicit) or is_stiff(problem, explicit)):
            return "bdf"
        is_smooth = not self.is_rough and len(self.survey.stops) < _MANY_STOPS
        return "dop853" if is_smooth and settings.control.value < _HIGH_ORDER_BELOW else "rk45"

    def _completed(self, settings: Settings) -> Settings:
        """With a stepper, a stable step, and an absolute tolerance that suit the grid and the field."""
        if settings.tolerance and "stepper" not in self.given:
            settings = replace(settings, stepper=self._stepper(settings))
        while self.refines_time and settings.dt and settings.dt > 0.9 * settings.stable_step(self.problem):
            settings = replace(settings, dt=settings.dt / 2)
        if settings.tolerance and "absolute_tolerance" not in self.given:
            size = self._least_size if settings.tolerance < _FOR_EACH_FIELD else self.size
            if size < _SMALL_FIELD:
                settings = replace(settings, absolute_tolerance=float(f"{settings.tolerance * size:.1g}"))
        return settings

    @cached_property
    def _least_size(self) -> float:
        """That of the field which starts smallest, but not at zero."""
        sizes = np.abs(self.problem.start(self.problem.domain.probes(1000))).max(axis=1)
        return float(max(sizes.min(where=sizes > 0, initial=self.size), EPS * self.size))


def _short(tolerance: float) -> float:
    """To two digits, for a user to type."""
    return float(f"{max(tolerance, _TIGHTEST):.2g}")


def _dividing(problem: Problem, dt: float) -> float:
    """The next smaller step that is the time span over a power of two."""
    span = problem.time[1] - problem.time[0]
    return float(span / 2 ** math.ceil(math.log2(max(span / dt, 1))))

"""The noise that a run does not resolve, and which means and variances that leaves without an error bar."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from nfsolve.arrays import EPS, Array
from nfsolve.estimate.ensemble.moments import Statistics
from nfsolve.estimate.witnesses import SEEING
from nfsolve.model.amplitudes import noise_features, rough_amplitudes, steepest_turn
from nfsolve.model.equation import field_symbol
from nfsolve.model.keys.noise import NEGATIVE_SHARE, is_linear, is_nonlinear_in, reached, white_fields
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.model.survey import rate_features, survey_of
from nfsolve.model.terms import Integrand, calls_python
from nfsolve.operators.noise.series import left_out
from nfsolve.solver.settings import Settings
from nfsolve.spaces.grids import Grid


class Reasons(NamedTuple):
    """Why an observable's mean, and why its variance, has no error bar. Empty where nothing stands in the way."""

    mean: str = ""
    variance: str = ""

    def otherwise(self, other: "Reasons") -> "Reasons":
        return Reasons(self.mean or other.mean, self.variance or other.variance)

    def __str__(self) -> str:
        if self.mean:
            return f"there is no error bar, since {self.mean}"
        return self.variance and f"the variance has no error bar, since {self.variance}"


def smoothed_fields(problem: Problem, settings: Settings) -> set[int]:
    """On a line, the fields in which diffusion damps a grid's finest wave more than decay and the time span do."""
    equation = problem.equation
    if problem.domain.dimension > 1:
        return set()
    otherwise = np.abs(equation.linear.diagonal()) + equation.tau / (problem.time[1] - problem.time[0])
    damping = equation.diffusion.diagonal() * settings.largest_eigenvalue(problem)
    return set(np.flatnonzero(damping > otherwise).tolist())


def shares_left_out(problem: Problem, settings: Settings) -> dict[int, float]:
    """By field, the share of the noise's variance that a grid leaves out. Of white noise that is all.

    A covariance is held only to `NEGATIVE_SHARE` of its variance, so a smaller share counts as none.
    """
    grid = settings.grid(problem)
    shares = {
        noise.field: left_out(noise.covariance, grid) if noise.covariance else 1.0 for noise in problem.noise
    }
    return {field: share for field, share in shares.items() if share > NEGATIVE_SHARE}


def lacking_text(settings: Settings, share: float) -> str:
    return f"the grid at n = {settings.n} leaves out {100 * share:.3g}% of the noise's variance"


def unseen_in_noise(problem: Problem, settings: Settings, in_data: bool = True) -> dict[str, str]:
    """The features that a noisy run may miss, in "space", in "time" and in the "field".

    They are those of the amplitudes and covariances and, if `in_data`, of the initial state and the inputs.
    """
    found = {}
    narrowest, briefest = noise_features(problem)
    if in_data and not problem.exact:
        survey = survey_of(problem)
        narrowest, briefest = min(narrowest, survey.in_solution), min(briefest, survey.briefest)
    if narrowest.share * settings.unknowns(problem) ** (1 / problem.domain.intrinsic_dimension) < 1:
        found["space"] = f"{narrowest}, which the grid at n = {settings.n} may miss. Raise `n`"
    if settings.dt and briefest.width <= SEEING * settings.dt:
        found["time"] = f"{briefest}, which steps of dt = {settings.dt:g} may miss. Lower `dt`"
    if steep := too_steep(problem, settings):
        found["field"] = steep
    return found


def too_steep(problem: Problem, settings: Settings) -> str:
    """Why the correction g g' fails at this step, or "": one step's noise changes an amplitude by its own size."""
    if (
        not settings.dt
        or rough_amplitudes(problem)
        or (settings.stepper == "euler" and not problem.stratonovich)
    ):
        return ""
    for noise in problem.noise:
        if slope := steepest_turn(problem, noise) / problem.equation.tau[noise.field]:
            x = problem.domain.probes(16)
            variance = settings.unknowns(problem) / problem.domain.measure
            if noise.covariance:
                variance = float(noise.covariance(x, x).max())
            if slope**2 * variance * settings.dt > 1:
                remedy = "" if problem.stratonovich else ", or use euler"
                return (
                    f"the amplitude '{noise.text}' turns within one step's noise, which {settings.stepper} cannot "
                    f"follow. Lower `dt` below {1 / (slope**2 * variance):.1g}{remedy}"
                )
    return ""


def depending_on(problem: Problem, observable: Observable, fields: set[int], reason: str) -> Reasons:
    """`reason`, for whichever of the mean and the variance depends on the finest detail of these fields.

    That detail has the mean 0 and cancels in an integral, so long as all that acts on it is linear.
    """
    names = set(map(field_symbol, fields))
    formulas = [observable.formula, *(integrand for _, integrand in observable.integrals)]
    if is_nonlinear_in(problem.equation, problem.noise, fields) or not all(
        names.isdisjoint(each.symbols) or (is_linear(each, names) and not calls_python(each))
        for each in formulas
    ):
        return Reasons(reason, reason)
    if observable.kind == "integral" or names.isdisjoint(observable.formula.symbols):
        return Reasons()
    return Reasons("" if observable.kind == "value" else reason, reason)


def without_limit(problem: Problem, observable: Observable) -> Reasons:
    """What white noise leaves without a limit as n grows."""
    white = white_fields(problem.equation, problem.noise, problem.domain.dimension)
    reason = (
        "it depends on the field at single points, which has no limit under white noise: its variance there grows "
        "without bound with n. Give a `covariance` of finite width"
    )
    return depending_on(problem, observable, white, reason)


def lacking_noise(problem: Problem, settings: Settings, observable: Observable) -> tuple[set[int], Reasons]:
    """The fields with noise that has a limit but is partly left out, and what of an observable depends on that."""
    equation = problem.equation
    smoothed = smoothed_fields(problem, settings)
    shares = shares_left_out(problem, settings)
    fields = shares.keys() - smoothed - white_fields(equation, problem.noise, problem.domain.dimension)
    if not fields:
        return fields, Reasons()
    reason = lacking_text(settings, max(shares[field] for field in fields))
    reason += ", and no runs at hand show what that part does. Raise `n`"
    return fields, depending_on(problem, observable, reached(equation, fields, smoothed), reason)


@lru_cache(maxsize=16)
def _neighbours(grid: Grid) -> Array:
    """For each node, the numbers of the nearest ones, itself among them."""
    nodes = grid.space().nodes.array
    points = nodes.reshape(len(nodes), -1)
    return KDTree(points).query(points, range(1, min(2 * points.shape[1] + 1, len(points)) + 1))[1]


def _sharp_turn(rate: Integrand, low: Array, high: Array, refinement: float) -> float | None:
    """Where a rate makes most of its rise from some `low` to its `high`, in under 1 / refinement of the way."""
    marks, edges, *_ = rate_features(rate)
    within = (low.min(initial=np.inf) < marks) & (marks <= high.max(initial=-np.inf))
    for mark, edge in zip(marks[within], edges[within], strict=True):
        across = (low < mark) & (mark <= high) & (high - low > refinement * edge)
        reach = max(edge, math.sqrt(EPS) * (1 + abs(mark)))  # a jump is placed only to rounding
        with np.errstate(all="ignore"):
            rise = np.ptp(rate(np.array([mark - reach, mark + reach])))
            if (2 * rise > np.abs(rate(high[across]) - rate(low[across]))).any():
                return float(mark)
    return None


def pinning(problem: Problem, settings: Settings, fields: Statistics) -> str:
    """Why the grid may hold fronts in place, from the statistics of the `fields` at the last output; or "".

    It does so where a firing rate rises between two quadrature nodes, and the noise is too weak to blur that.
    """
    layout = settings.layout(problem)
    refinement = (layout.sources / layout.nodes) ** (1 / problem.domain.intrinsic_dimension)
    integrals = problem.equation.integrals.values()
    for rate in (rate for kernel, integrand in integrals if not kernel.is_zero for rate in integrand.rates):
        if not rate.fields:
            continue
        u = fields.firsts["paths"][:, -1, rate.fields[0]]
        spread = np.sqrt(fields.moments["field"].variance[-1, rate.fields[0]])
        beside = u[:, _neighbours(settings.grid(problem))]
        low, high = np.minimum(beside, u[..., None]), np.maximum(beside, u[..., None])
        is_sharp = high - low > refinement * np.nan_to_num(spread)[:, None]
        if (turn := _sharp_turn(rate, low[is_sharp], high[is_sharp], refinement)) is not None:
            return (
                f"{rate.name} turns between two nodes at n = {settings.n}, near {problem.variable(rate)} = "
                f"{round(turn, 6) + 0:.3g}, and the noise is too weak to blur that, so fronts and bumps may "
                "stick to the grid. Raise `n` or `oversample`"
            )
    return ""

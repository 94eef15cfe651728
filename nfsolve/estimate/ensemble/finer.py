"""The finer runs that a noisy run is measured against, what they cost, and how many samples are solved at once.

They are chosen from the run alone. One pair refines its step and another its grid, so their costs add up.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from nfsolve.estimate.ensemble.unresolved import (
    lacking_text,
    shares_left_out,
    smoothed_fields,
    too_steep,
    unseen_in_noise,
)
from nfsolve.estimate.reference.solution import NoReferenceError
from nfsolve.model.amplitudes import rough_amplitudes
from nfsolve.model.keys.noise import Noise, washed_out, white_fields
from nfsolve.model.keys.smoothness import UNKNOWN
from nfsolve.model.problem import Problem
from nfsolve.model.roughness import covariance_exponent, roughness
from nfsolve.operators.noise.cholesky import MOST_TERMS, TERMS_PER_NODE, cholesky_of
from nfsolve.operators.noise.series import is_stationary
from nfsolve.solver.cost import Cost, observing_cost, run_cost
from nfsolve.solver.settings import Settings, noise_orders
from nfsolve.stepping.steppers import STEPPERS

NO_LIMIT = (
    "with white noise the field has no limit in any norm as n grows, unless diffusion on a line smooths it. So there "
    "is no `error`, only its part in time at this n. Give a `covariance` of finite width, or go by observables."
)
#: The step is divided by this. The grid is refined by the second, or by the third where its error falls slowly.
_IN_TIME = 16
_IN_SPACE = 4
_IN_ROUGH_SPACE = 8
#: A finer grid takes at most this share of its longest stable step, beyond which its finest waves are too large.
_STABLE_SHARE = 0.5
#: Samples are solved together up to this number, these megabytes, and these seconds unless most of that is overhead.
_MOST_TOGETHER = 256
_MOST_MB = 200
_MOST_SECONDS = 20
#: A share of a covariance's variance below this is not missed.
_SLIGHT_VARIANCE = 1e-10
#: The noise that a grid leaves out is extrapolated only if it falls with this order in n: half that of exp(-r).
SLOWEST_FALL = 0.5


class Finer(NamedTuple):
    """A part of the error is `base` minus `full`. `half` is half as fine, and shows what `full` still lacks.

    That falls with the order `strong` in the part's mean square, and with the order `weak` in an observable's mean.
    """

    base: Settings
    half: Settings
    full: Settings
    strong: float
    weak: float


def order_in_space(problem: Problem) -> float | None:
    """The strong order in n that the noise allows; None if it is not known, and 0 if there is no limit.

    A covariance with a singularity |x - y|^m gives m / 2, and diffusion adds 1. White noise has m = -dimension.
    """
    orders = []
    for noise in problem.noise:
        exponent: float = -problem.domain.intrinsic_dimension
        if noise.covariance:
            exponent = covariance_exponent(noise.covariance)
            if exponent == UNKNOWN:
                orders.append(math.nan)
                continue
        order = exponent / 2
        if problem.equation.diffusion[noise.field, noise.field]:
            order += 1
        orders.append(max(order, 0))
    if 0 not in orders and any(map(math.isnan, orders)):
        return None
    return min(order for order in orders if not math.isnan(order))


def _in_time(problem: Problem, settings: Settings) -> Finer:
    assert settings.dt
    orders = {name: found for name in STEPPERS if (found := noise_orders(name, problem))}
    for name in list(orders):
        if name != "euler" and too_steep(
            problem, replace(settings, stepper=name, dt=2 * settings.dt / _IN_TIME)
        ):
            del orders[name]
    best = max(orders, key=lambda name: (orders[name], -STEPPERS[name].stages))
    strong, weak = orders[best]
    half, full = (replace(settings, stepper=best, dt=settings.dt / k) for k in (_IN_TIME // 2, _IN_TIME))
    return Finer(settings, half, full, strong if rough_amplitudes(problem) else max(strong, 1), weak)


def _in_space(problem: Problem, settings: Settings) -> Finer:
    """The noise that a grid leaves out is independent of the rest, so it counts in the square, at twice its order."""
    assert settings.dt
    rate = 2 * (order_in_space(problem) or 0.5)
    if rate > 3:  # the scheme's own error then leads
        rate = 2
    for each in roughness(problem):
        if each.of != "time" and each.exponent != UNKNOWN:
            rate = min(rate, each.exponent + 1)
    factor = _IN_SPACE
    if rate <= 1 and problem.domain.dimension == 1 and not problem.equation.has_laplacian:
        factor = _IN_ROUGH_SPACE
    base = settings
    if problem.equation.has_laplacian:
        stable = _STABLE_SHARE * replace(settings, n=factor * settings.n).stable_step(problem)
        base = replace(settings, dt=settings.dt / 2 ** max(math.ceil(math.log2(settings.dt / stable)), 0))
    half, full = (replace(base, n=k * settings.n) for k in (factor // 2, factor))
    return Finer(base, half, full, rate, rate)


@lru_cache(maxsize=64)
def finer_runs(problem: Problem, settings: Settings) -> dict[str, Finer]:
    """By the part of the error that they show. Where nothing has a limit in n, there is none in space."""
    found = {"time": _in_time(problem, settings)}
    if order_in_space(problem) != 0 or (
        problem.observables and not washed_out(problem.equation, problem.noise, problem.domain.dimension)
    ):
        found["space"] = _in_space(problem, settings)
    return found


def _with_noise_left_out(problem: Problem, finer: Finer) -> Finer | str:
    """The part in space, at no higher an order than that at which the noise left out falls; or why it has none."""
    base, half, full = (shares_left_out(problem, each) for each in (finer.base, finer.half, finer.full))
    white = white_fields(problem.equation, problem.noise, problem.domain.dimension)
    rate = finer.strong
    for noise in problem.noise:
        if noise.field not in full or noise.field in white:
            continue
        share = full[noise.field]
        own = math.log2(max(half.get(noise.field, 0) / share, 1))
        if noise.field in smoothed_fields(problem, finer.half):
            own += 1  # white noise has the order 1 there
        elif _is_cut(problem, noise, finer.full) and share < base.get(noise.field, 0) / 2:
            continue  # `unseen_share` allows for it
        if own < SLOWEST_FALL * min(finer.strong, 1):
            return f"even {lacking_text(finer.full, share)}. Raise `n`, or widen the covariance"
        rate = min(rate, own)
    return finer._replace(strong=rate, weak=rate)


@lru_cache(maxsize=64)
def telling_runs(problem: Problem, settings: Settings) -> tuple[dict[str, Finer], str]:
    """Those `finer_runs` that resolve the noise well enough to show their part; and why there is no whole error.

    Raises:
        NoReferenceError: If even the finer steps may miss a pulse or a turn in an amplitude.
    """
    parts = dict(finer_runs(problem, settings))
    unseen = unseen_in_noise(problem, parts["time"].half)
    if missed := unseen.get("time") or unseen.get("field"):
        raise NoReferenceError(f"there is no error, since the finer runs are too coarse: {missed}.")
    reason = NO_LIMIT if order_in_space(problem) == 0 else ""
    if finer := parts.pop("space", None):
        unseen = unseen_in_noise(problem, finer.full) | unseen_in_noise(problem, finer.half, in_data=False)
        found = unseen.get("space") or _with_noise_left_out(problem, finer)
        if isinstance(found, Finer):
            parts["space"] = found
        elif not reason:
            reason = (
                f"there is no `error`, only its part in time, since the finer runs are too coarse: {found}."
            )
    return parts, reason


def _is_cut(problem: Problem, noise: Noise, settings: Settings) -> bool:
    """Whether a grid would take more of a covariance's terms than can be had."""
    covariance = noise.covariance
    if not covariance or is_stationary(covariance):
        return False
    return cholesky_of(covariance).missing(settings.unknowns(problem)) > _SLIGHT_VARIANCE


def unseen_share(problem: Problem, finer: Finer) -> float:
    """The share of the part in space that the finer grid may miss, because a covariance's series is cut off."""
    if not any(_is_cut(problem, noise, finer.full) for noise in problem.noise):
        return 0.0
    taken = min(TERMS_PER_NODE * finer.base.unknowns(problem) / MOST_TERMS, 1)
    return float(taken ** (finer.strong / problem.domain.intrinsic_dimension))


def chunk_cost(problem: Problem, settings: Settings, samples: int, measured: bool) -> Cost:
    """Solving so many samples together and, if `measured`, their finer runs, which keep no outputs."""
    settings = replace(settings, samples=samples)
    seconds, megabytes = run_cost(problem, settings, measured=False)
    seconds += observing_cost(problem, settings).seconds
    if measured:
        runs = {run for finer in finer_runs(problem, settings).values() for run in finer[:3]}
        for run in runs:
            assert isinstance(run, Settings)
            cost = run_cost(problem, replace(run, outputs=2), measured=False).beyond_base
            seconds += 2 * cost.seconds  # the norms take about as long again
            megabytes += cost.megabytes
    return Cost(seconds, megabytes)


def chunk_size(problem: Problem, settings: Settings, measured: bool) -> int:
    """How many samples to solve together: a power of two, whatever `samples` is."""
    one = chunk_cost(problem, settings, 1, measured)
    size = _MOST_TOGETHER
    while size > 1:
        cost = chunk_cost(problem, settings, size, measured)
        if cost.megabytes - one.megabytes <= _MOST_MB and cost.seconds <= max(_MOST_SECONDS, 4 * one.seconds):
            break
        size //= 2
    return size

"""Warnings about features of a problem that are likely slips, or spoil a rate, without stopping a run."""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import Diagnosis
from nfsolve.estimate.ensemble.unresolved import (
    lacking_text,
    shares_left_out,
    smoothed_fields,
    unseen_in_noise,
    without_limit,
)
from nfsolve.estimate.integrals.surfaces import distance_error
from nfsolve.estimate.manufactured import is_manufactured
from nfsolve.estimate.witnesses import unseen_in_space, unseen_in_time
from nfsolve.formulas.given import given_in, interpolants
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Mesh
from nfsolve.model.amplitudes import rough_amplitudes
from nfsolve.model.firing import find_jump
from nfsolve.model.keys.noise import washed_out
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.model.roughness import jumps_in_space
from nfsolve.model.survey import in_distance
from nfsolve.model.terms import Kernel, Term
from nfsolve.observe.kinds import KINDS
from nfsolve.operators.noise.cholesky import MOST_TERMS, cholesky_of
from nfsolve.operators.noise.series import is_stationary
from nfsolve.operators.product.operators import is_followed
from nfsolve.solver.run import require_memory
from nfsolve.solver.settings import Settings
from nfsolve.solver.stability import instability
from nfsolve.spaces.quadrature import PRODUCT
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.text import plain

#: A share of the noise's variance below this is not missed.
_SLIGHT_VARIANCE = 1e-8
#: An absolute tolerance this many times what the relative one allows is worth a warning.
_LOOSE = 100
#: A grid that leaves out this share of the noise's variance gets a warning. 800 samples show a variance as well.
_NOTABLE_VARIANCE = 0.05


def _seam(domain: Box, term: Term, function: Callable[[Array], Array]) -> str | None:
    """How a function of points, with values (..., point), fails to join up across the ends of a period."""
    lines = domain.probes(6).reshape(6, -1)
    for index, axis in enumerate(domain.axes):
        step = 1e-5 * axis.length
        near_ends = step * np.arange(3)
        along = np.concatenate([axis.low + near_ends, axis.high - near_ends, axis.probes(10)])
        points = np.where(np.arange(domain.dimension) == index, along[:, None, None], lines)
        values = function(points.reshape(-1, *np.shape(domain.low))).reshape(-1, len(along), len(lines))
        size = np.abs(values).max()
        low, high = np.split(values[:, :6], 2, axis=1)
        if (jump := np.abs(low[:, 0] - high[:, 0]).max()) > 1e-10 * size:
            return f"it jumps by {jump:.2g} where the ends meet"
        if interpolants([term.expression]):  # its slope may jump at any of its points
            continue
        slopes = np.abs(np.einsum("k,ikj->ij", [-1.5, 2, -0.5], low + high)).max()  # both taken inwards
        curvature = np.abs(np.diff(low + high, 2, axis=1)).max()
        if slopes > 1e-8 * size + 0.1 * curvature:
            return f"its slope jumps by {slopes / step:.2g} where the ends meet"
    return None


def _not_periodic(term: Term, fault: str, remedy: str) -> Diagnosis:
    return Diagnosis(
        ("seam", term.name), f"{term.name} is not periodic: {fault}, which limits the rate. {remedy}"
    )


def _seams(problem: Problem, domain: Box) -> Iterator[Diagnosis]:
    times = np.linspace(*problem.time, 4)
    for term in dict.fromkeys([*problem.initial, *problem.exact, *problem.equation.distinct_inputs]):
        if not term.is_zero and (fault := _seam(domain, term, partial(term, times=times))):
            # A lone coordinate stands inside a larger formula, which may hide its jump.
            if term.name.startswith("equations") and term.expression and not term.expression.arguments:
                fault = fault.replace("it jumps", f"its {term.expression.value} jumps")
            yield _not_periodic(term, fault, "Make it periodic, or widen the domain.")
    others = domain.probes(11)[6:, None]
    for kernel in problem.equation.kernels:
        in_x = _seam(domain, kernel, partial(kernel, y=others))
        if fault := in_x or _seam(domain, kernel, partial(kernel, others)):
            yield _not_periodic(kernel, fault, "Use r or d, which wrap round, in place of x - y.")


def _mesh_faults(problem: Problem, mesh: Mesh) -> Iterator[Diagnosis]:
    for note in mesh.source.notes:
        yield Diagnosis(("mesh", note), note)
    for kernel in problem.equation.kernels:
        worst, change = distance_error(kernel)
        if worst:
            measured = f"off by up to {worst:.2g}, which changes its integral by {change:.2g}"
        elif mesh.geodesic and kernel.uses_distance and not mesh.source.manifold:
            measured = "unchecked"
        else:
            continue
        yield Diagnosis(
            ("distance", kernel.name),
            f"{kernel.name} uses an approximate geodesic distance: {measured}. "
            "Convergence stops near that level, whatever n is.",
        )


def _as_convolution(kernel: Kernel) -> str:
    """A formula in x, with the offset d in its place; or with r, where that is the same."""
    domain = kernel.domain
    text = re.sub(r"\bx(?=\d?\b)", "d", plain(kernel.text))
    if domain.dimension == 1:
        x = domain.probes(16)
        is_even = np.allclose(kernel(x, x), kernel(-x, x), atol=0)
        return re.sub(r"\bd\b", "r", text) if is_even else text
    squares = [rf"{name} ?(?:\^|\*\*) ?(?:2|\(2\))" for name in domain.names("d")]
    text = re.sub(r"\(" + r" ?\+ ?".join(squares) + r"\)", "(r^2)", text)
    return re.sub(r"\(-" + " ?- ?".join(squares) + r"\)", "(-r^2)", text)


def _kernels_in_x(problem: Problem) -> Iterator[Diagnosis]:
    """Papers write w(x) for the kernel of a convolution."""
    targets = problem.domain.names("x")
    for kernel in problem.equation.kernels:
        if kernel.expression and kernel.expression.symbols and kernel.expression.symbols.issubset(targets):
            remedy = (
                f"For a convolution write {_as_convolution(kernel)}, where r is the distance and d is x - y."
            )
            if any(map(given_in, kernel.expression.walk())):
                remedy = "For values at the source write name(y), or random(length, seed, y)."
            yield Diagnosis(
                ("target", kernel.name),
                f"{kernel.name} depends on the target x alone, so it weighs all sources equally. {remedy}",
            )


def _data_slips(problem: Problem) -> Iterator[Diagnosis]:
    for name, functions in problem.data.functions.items():
        for given in functions.values():
            if given.shape.warning:
                yield Diagnosis(("data", name), f"data.{name}: {given.shape.warning}")


def _jumps(problem: Problem) -> Iterator[Diagnosis]:
    for rate in problem.equation.rates:
        if (jump := find_jump(rate)) is None:
            continue
        where = ""
        if rate.fields:
            where = f" at {problem.variable(rate)} = {round(jump, 9) + 0:g}"
        yield Diagnosis(
            ("jump", rate.name),
            f"{rate.name} is discontinuous{where}: expect a low, erratic order, "
            "and fronts that stick to the grid. A steep sigmoid restores the rate.",
        )


def _unsolved(problem: Problem) -> Iterator[Diagnosis]:
    """An input in time beside `exact` was most likely worked out for it, so a residual is a slip in one of them."""
    if not problem.manufactured or problem.domain.is_faceted:
        return
    for term in problem.equation.distinct_inputs:
        if term.expression and "t" in term.expression.symbols and is_manufactured(problem):
            yield Diagnosis(
                ("unsolved", ""),
                "`exact` does not solve the equations as they are written, so the input that makes it a solution "
                "is added to their own. If it was meant to solve them, correct one or the other.",
            )


def _white_noise(problem: Problem) -> Iterator[Diagnosis]:
    if washed_out(problem.equation, problem.noise, problem.domain.dimension):
        yield Diagnosis(
            ("white", ""),
            "white noise stands inside a nonlinear function, so the solution has no limit as n grows: the noise at "
            "each node grows without bound, and washes that function out. Give a `covariance` of finite width.",
        )
        return
    for name, observable in problem.observables.items() if problem.noise else ():
        reasons = without_limit(problem, observable)
        if reasons.variance:
            what = "the observable" if reasons.mean else "the variance of"
            yield Diagnosis(("white", name), f"{what} '{name}' is set by the grid, since {reasons.variance}.")


def _rough_noise(problem: Problem) -> Iterator[Diagnosis]:
    for noise in rough_amplitudes(problem):
        yield Diagnosis(
            ("amplitude", noise.text),
            f"the amplitude '{noise.text}' jumps or has an unbounded slope, so every stepper takes the noise as euler "
            "does: expect a strong order of 1/2 at best.",
        )


def _lost_past(problem: Problem) -> Iterator[Diagnosis]:
    if not problem.equation.has_delay:
        return
    formulas = [term.expression for term in problem.history or problem.exact or problem.initial]
    varies = any(formula and "t" in formula.symbols for formula in formulas)
    for name, ending in problem.data.earlier_runs(formulas).items():
        yield Diagnosis(
            ("past", name),
            f"data.{name} holds an earlier run at t = {ending.time:g} only, so the past that the delay needs is lost: "
            f"it is {'made from that one state' if varies else 'held constant'}. This run does not continue that one, "
            "and no error figure covers the difference. Solve the whole time in one run, or give the past as a "
            "formula under `history`.",
        )


def _broken_time(problem: Problem) -> Iterator[Diagnosis]:
    """A start at 0 is a new run from an old state. Any other start is meant to continue that run."""
    for name, ending in problem.data.earlier_runs(term.expression for term in problem.initial).items():
        if problem.t0 and not math.isclose(problem.t0, ending.time):
            yield Diagnosis(
                ("start", name),
                f"data.{name} holds an earlier run at t = {ending.time:g}, but this one starts at t = {problem.t0:g}, "
                f"so it does not continue that one. Start `time` at {ending.time:g}.",
            )


@lru_cache(maxsize=64)
def diagnose(problem: Problem) -> tuple[Diagnosis, ...]:
    """The warnings that hold on every grid."""
    found = list(_kernels_in_x(problem))
    found += _data_slips(problem)
    found += _jumps(problem)
    found += _unsolved(problem)
    found += _white_noise(problem)
    found += _rough_noise(problem)
    found += _lost_past(problem)
    found += _broken_time(problem)
    domain = problem.domain
    if isinstance(domain, Box) and domain.periodic:
        found += _seams(problem, domain)
    if isinstance(domain, Mesh):
        found += _mesh_faults(problem, domain)
    return tuple(dict.fromkeys(found))


def kernel_width(kernel: Kernel) -> float:
    """That of its narrowest feature in distance, at half its height; infinity if it has none.

    The trapezium rule is 6% off for a Gaussian when the grid is that wide.
    """
    return in_distance(kernel).width


def narrow_kernels(problem: Problem, spacing: float) -> list[Diagnosis]:
    """The kernels that fall between quadrature nodes `spacing` apart. The caller ends the sentence."""
    return [
        Diagnosis(("narrow", kernel.name), f"{kernel.name} is about {width:.2g} wide, narrower than the grid")
        for kernel in dict.fromkeys(problem.equation.kernels)
        if (width := kernel_width(kernel)) < spacing
    ]


def unseen_features(problem: Problem, settings: Settings) -> list[Diagnosis]:
    """The features of the data that a run's nodes or fixed steps may miss. With `exact`, its error shows that."""
    found = []
    if problem.exact or problem.noise:  # `unresolved_noise` tells of a noisy run's
        return []
    if feature := unseen_in_space(problem, settings.layout(problem), lambda _: False, seeing=1):
        found.append(
            Diagnosis(
                ("unseen", "space"), f"{feature}, which the grid at n = {settings.n} may miss. Raise `n`."
            )
        )
    if feature := unseen_in_time(problem, settings.dt):
        text = f"{feature}, which the time steps may miss."
        if settings.dt:
            text = f"{feature}: steps of dt = {settings.dt:g} may miss this pulse. Lower dt, or use rk45."
        found.append(Diagnosis(("unseen", "time"), text))
    return found


def unfollowed_kinks(problem: Problem, settings: Settings) -> list[Diagnosis]:
    """The kernels that product integration cannot take exactly."""
    if settings.quadrature != PRODUCT:
        return []
    return [
        Diagnosis(
            ("kinks", kernel.name),
            f"{kernel.name} has a kink, jump or peak that product integration may not follow, which would limit the "
            "rate. It follows those at fixed distances or offsets: write the kernel as a formula in r or d.",
        )
        for kernel in dict.fromkeys(problem.equation.kernels)
        if not is_followed(kernel)
    ]


def cut_noise(problem: Problem, settings: Settings) -> list[Diagnosis]:
    """The covariances whose series is too long to be had for so fine a grid."""
    found = []
    for covariance in dict.fromkeys(noise.covariance for noise in problem.noise):
        if not covariance or is_stationary(covariance):
            continue
        if (missing := cholesky_of(covariance).missing(settings.unknowns(problem))) > _SLIGHT_VARIANCE:
            text = (
                f"{covariance.name} is cut off after {MOST_TERMS:,} terms, which leaves out {missing:.1g} of the "
                "variance whatever n is. Use a smoother or wider covariance, or a ring or torus."
            )
            found.append(Diagnosis(("cut", covariance.name), text))
    return found


def unresolved_noise(problem: Problem, settings: Settings) -> list[Diagnosis]:
    """The noise that a run's grid leaves out, and the features of its formulas that the grid or the steps may miss."""
    if not problem.noise:
        return []
    found = [
        Diagnosis(("noise", axis), f"{text}.") for axis, text in unseen_in_noise(problem, settings).items()
    ]
    shares = shares_left_out(problem, settings)
    across = settings.unknowns(problem) ** (1 / problem.domain.intrinsic_dimension)
    for noise in problem.noise:
        if not noise.covariance:
            continue
        faults = []
        if (feature := in_distance(noise.covariance)).share * across < 1:
            faults.append(f"{feature}, narrower than the grid")
        share = shares.get(noise.field, 0)
        if share > _NOTABLE_VARIANCE and noise.field not in smoothed_fields(problem, settings):
            faults.append(lacking_text(settings, share))
        if faults:
            found.append(Diagnosis(("left out", noise.covariance.name), f"{': '.join(faults)}. Raise `n`."))
    return list(dict.fromkeys(found))


def replayed_noise(problem: Problem, settings: Settings) -> list[Diagnosis]:
    """The earlier runs that a noisy one starts from, and whose times and seed it uses again."""
    earlier = problem.data.earlier_runs(term.expression for term in problem.initial) if problem.noise else {}
    return [
        Diagnosis(
            ("replay", name),
            f"data.{name} comes from a run to t = {ending.time:g} with the same seed, so a run from t = {problem.t0:g} "
            f"may meet its noise again. Start `time` at {ending.time:g}, or change `seed`.",
        )
        for name, ending in earlier.items()
        if ending.seed == settings.seed
        and problem.t0 < ending.time
        and not math.isclose(problem.t0, ending.time)
    ]


def overshoot(problem: Problem, settings: Settings, observable: Observable) -> str:
    """Why a `max` or `min` may converge to a wrong value: only linear interpolation keeps within a jump."""
    scheme = SCHEMES[settings.scheme]
    keeps_within = scheme.elements and not scheme.galerkin and settings.degree == 1
    if keeps_within or not KINDS[observable.kind].is_extreme or not jumps_in_space(problem, surely=True):
        return ""
    return (
        f"the solution jumps, and {settings.scheme} overshoots a jump by the same share at every n (Gibbs). "
        "Use fe-collocation of degree 1"
    )


def loose_tolerance(settings: Settings, amplitude: float) -> list[Diagnosis]:
    """A warning if the absolute tolerance, and not the relative one, sets the accuracy of a field of this size."""
    if settings.tolerance is None:
        return []
    absolute = settings.absolute_tolerance or settings.tolerance
    if not 0 < _LOOSE * settings.tolerance * amplitude < absolute:
        return []
    text = (
        f"the absolute tolerance, {absolute:g}, is large beside the field, whose size is {amplitude:.1e} "
        f"at the outputs: each step may be off by {absolute / amplitude:.0e} of it. "
        f"Set `absolute_tolerance` to {settings.tolerance * amplitude:.0e}."
    )
    return [Diagnosis(("tolerance", ""), text)]


def run_warnings(problem: Problem, settings: Settings) -> list[str]:
    """All the warnings that can be given before a run."""
    if problem.domain.is_faceted:  # its diagnosis takes a table of distances
        require_memory(problem, settings)
    narrow = narrow_kernels(problem, settings.spacing(problem))
    found = [
        *diagnose(problem),
        *unseen_features(problem, settings),
        *unfollowed_kinks(problem, settings),
        *cut_noise(problem, settings),
        *unresolved_noise(problem, settings),
        *replayed_noise(problem, settings),
        *instability(problem, settings),
    ]
    for name, observable in problem.observables.items():
        if reason := overshoot(problem, settings, observable):
            found.append(Diagnosis(("overshoot", name), f"the observable '{name}' may be far off: {reason}."))
    return [text for _, text in found] + [f"{text}. Raise `n` or `oversample`." for _, text in narrow]

"""The residual of `exact` in the equation: τ z' - L z - D Δz - F.

With `exact` alone this is the input that is added. With `input` too, it must vanish.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import ROUNDING, Array, scattered
from nfsolve.errors import InputError
from nfsolve.estimate.integrals.boxes import integrate_on_box, integrate_on_sheet
from nfsolve.estimate.integrals.delays import over_delays
from nfsolve.estimate.integrals.surfaces import distance_effect, integrate_on_surface
from nfsolve.estimate.reference.diffusion import boundary_mismatch, exact_laplacian
from nfsolve.formulas.derivatives import derivative
from nfsolve.formulas.evaluation import evaluate
from nfsolve.model.equation import field_symbol
from nfsolve.model.keys.delays import delay_span
from nfsolve.model.problem import Problem
from nfsolve.model.survey import survey_of
from nfsolve.model.terms import Integrand, SpaceTime, require_finite
from nfsolve.operators.product.bisection import Interpolant
from nfsolve.spaces.points import Points

#: A residual, or an error in a manufactured input, above this fraction of the equation's terms is refused. It is about
#: √EPS: far above the error of the integrals, and far below a mistake in a formula.
RESIDUAL_LIMIT = 1e-8
#: The limit on a mesh, whose edges put kinks in every integrand. A smaller error is added to the uncertainty of
#: `exact`. Empirical.
_LIMIT_ON_MESHES = 1e-2
#: The most panels that the fit in time may add to its first ones. A limit on cost.
_TIME_PANELS = 128
#: The accurate integrator, by the number of coordinates.
_INTEGRATE = {1: integrate_on_box, 2: integrate_on_sheet, 3: integrate_on_surface}


def _slope(problem: Problem, u: SpaceTime, x: Array) -> Callable[[Array], Array]:
    """∂u/∂t at x, as a function of times: symbolic for a formula, from a Chebyshev fit for a callable."""
    if u.expression is not None:
        return partial(u.derived(derivative(u.expression, "t"), "d/dt").checked, x)
    fit = Interpolant.fit(partial(u.checked, x), np.array(problem.time), 1024, 1e-15).derivative()
    return lambda times: np.array([fit(t) for t in times])


@dataclass(frozen=True)
class _ExactIntegrand:
    """g(z) for the exact solution at some times, as a function of points."""

    problem: Problem
    integrand: Integrand
    times: tuple[float, ...]

    def __call__(self, y: Array) -> Array:
        times = np.array(self.times)
        arguments = [self.problem.exact[field].checked(y, times).ravel() for field in self.integrand.fields]
        for name in self.integrand.others:
            if name in self.problem.equation.inputs:
                arguments.append(self.problem.equation.inputs[name].checked(y, times).ravel())
            else:  # its error is counted where the residual meets this integral itself
                arguments.append(_exact_integral(self.problem, name, times, Points(y))[0].ravel())
        with np.errstate(all="ignore"):
            values = require_finite(self.integrand(*arguments), self.integrand, u=arguments[0])
        return values.reshape(len(times), -1)


def _exact_integral(problem: Problem, name: str, times: Array, points: Points) -> tuple[Array, float]:
    """One of the equation's integrals for the exact solution, and its relative error."""
    kernel, integrand = problem.equation.integrals[name]
    integrate = _INTEGRATE[problem.domain.dimension]
    if kernel.has_varying_delay:
        return over_delays(kernel, partial(_ExactIntegrand, problem, integrand), times, points, integrate)
    if kernel.delay:
        times = times - kernel.delay.constant
    return integrate(kernel, _ExactIntegrand(problem, integrand, tuple(times)), points)


class _Residual:
    """Call with times for the residual, of shape (time, field, point).

    `size` is the largest term of the equation met so far, and `error` the largest error of an integral.
    """

    def __init__(self, problem: Problem, points: Points) -> None:
        self.problem = problem
        self.points = points
        self.slopes = [_slope(problem, u, points.array) for u in problem.exact]
        self.size = self.error = 0.0

    def __call__(self, times: Array) -> Array:
        problem = self.problem
        equation = problem.equation
        x = self.points.array
        state = problem.solution(x, times)
        change = equation.tau[:, None] * np.stack([slope(times) for slope in self.slopes], axis=1)
        decay = equation.linear @ state
        for field in equation.diffusing:
            decay += (
                equation.diffusion[:, field, None]
                * exact_laplacian(problem, field).checked(x, times)[:, None]
            )
        self.size = max(self.size, np.abs(change).max(), np.abs(decay).max())
        values: dict[str, Any] = problem.domain.coordinates("x", x) | {"t": times[:, None]}
        values |= {field_symbol(field): state[:, field] for field in range(equation.size)}
        values |= {name: function.checked(x, times) for name, function in equation.inputs.items()}
        for name in equation.integrals:
            values[name], relative_error = _exact_integral(problem, name, times, self.points)
            size = np.abs(values[name]).max()
            self.size = max(self.size, size)
            self.error = max(self.error, relative_error * size)
        residual = change - decay
        for field, drive in enumerate(equation.drives):
            residual[:, field] -= evaluate(drive, values)
        for reaction in equation.reactions:
            assert reaction.expression is not None
            term = np.broadcast_to(evaluate(reaction.expression, values), (len(times), len(x)))
            self.size = max(self.size, np.abs(require_finite(term, reaction, t=times, x=x)).max())
        return residual


def _manufacture(problem: Problem, points: Points, edges: Array) -> tuple[Interpolant, float]:
    """The input as a piecewise polynomial in time, so that a step costs no integral; and its error."""
    residual = _Residual(problem, points)

    def sample(times: Array) -> Array:
        values = residual(times)
        _require_accurate(problem, residual.error, residual.size)
        # The constant row makes the fit relative to the equation's terms, which may cancel in ξ.
        return np.concatenate([values, np.full((*values.shape[:2], 1), residual.size)], axis=-1)

    tolerance = ROUNDING  # the fit stops at the noise in its samples
    if problem.domain.dimension > 1:
        tolerance = 1e-11
    elif problem.equation.has_varying_delay or any(u.expression is None for u in problem.exact):
        tolerance = 1e-12
    fit = Interpolant.fit(sample, edges, _TIME_PANELS + len(_first_edges(problem)), tolerance)
    error = residual.error + fit.error * residual.size
    _require_accurate(problem, error, residual.size)
    return fit, error


def _require_accurate(problem: Problem, error: float, size: float) -> None:
    limit = _LIMIT_ON_MESHES if problem.domain.is_faceted else RESIDUAL_LIMIT
    if error > limit * size:
        raise InputError(
            f"the input cannot be manufactured accurately (estimated error {error:.1e}): its integral does "
            "not converge, as happens where the kernel or the firing rate of this solution has a very narrow peak, or "
            "jumps or kinks that move. Give `input` in closed form, smooth these, or replace `exact` by `initial` to "
            "use a reference solution.",
            ("exact",),
        )


def _first_edges(problem: Problem) -> Array:
    """The first panels of the fit in time. They end on each brief feature, so that the fit cannot miss one."""
    start, end = problem.time
    marks, edges, *_ = survey_of(problem).in_time
    return np.array([start, *marks[edges < (end - start) / 50], end])


@lru_cache(maxsize=64)
def _on_probes(problem: Problem) -> tuple[Interpolant, float]:
    return _manufacture(problem, Points(problem.domain.probes(24)), _first_edges(problem))


class _Misfit(NamedTuple):
    """The largest residual at some times and points.

    Attributes:
        size: Its absolute value.
        x: The point at which it occurs.
        t: The time at which it occurs.
        scale: The size of the equation's largest term.
        error: The largest error of an integral.
    """

    size: float
    x: Array
    t: float
    scale: float
    error: float


@lru_cache(maxsize=256)
def _misfit(problem: Problem) -> _Misfit:
    start, end = problem.time
    x = problem.domain.probes(64)
    times = start + (end - start) * np.append(scattered(11), [1e-3, 1 - 1e-3])
    residual = _Residual(problem, Points(x))
    sizes = np.abs(residual(times))
    when, _, where = np.unravel_index(sizes.argmax(), sizes.shape)
    return _Misfit(float(sizes.max()), x[where], times[when], residual.size, residual.error)


def is_manufactured(problem: Problem) -> bool:
    """Whether an input is added. `equations` hold their own inputs, and get none if `exact` solves them already."""
    if not (problem.manufactured and problem.lines) or problem.domain.is_faceted:
        return problem.manufactured
    misfit = _misfit(problem)
    return misfit.size >= 10 * ROUNDING * misfit.scale + 10 * misfit.error


def manufactured_input(problem: Problem, points: Points) -> list[Callable[[float], Array]]:
    """For each field, the input to add at fixed points, as a function of time. Empty if there is none."""
    if not is_manufactured(problem):
        return []
    fit, _ = _manufacture(problem, points, _on_probes(problem)[0].edges)

    def at(field: int, t: float) -> Array:
        return fit(t, field)[:-1]

    return [partial(at, field) for field in range(problem.size)]


@lru_cache(maxsize=256)
def check_exact(problem: Problem) -> float:
    """Refuse an `exact` that does not solve the problem. Return an estimate of its distance from the solution."""
    if not problem.exact:
        return 0.0
    start, end = problem.time
    x = problem.domain.probes(64)
    exact_start = problem.solution(x, np.array([problem.t0]))[0]
    gap = float(np.abs(problem.start(x) - exact_start).max())
    if gap > RESIDUAL_LIMIT * np.abs(exact_start).max():
        raise InputError(
            f"it differs from `exact` at t = {problem.t0:g} by {gap:.3g}. Remove it, and `exact` is used.",
            problem.initial[0].key[:1],
        )
    if problem.history and problem.equation.has_delay:
        longest = max(delay_span(kernel.delay)[1] for kernel in problem.equation.kernels if kernel.delay)
        before = problem.t0 - longest * np.linspace(0, 1, 16)
        exact_past = problem.solution(x, before)
        if np.abs(problem.past(x, before) - exact_past).max() > RESIDUAL_LIMIT * np.abs(exact_past).max():
            raise InputError(
                "it differs from `exact` before t0. Remove it, and `exact` is used.", ("history",)
            )
    gap += sum(boundary_mismatch(problem, field, RESIDUAL_LIMIT) for field in problem.equation.diffusing)
    if is_manufactured(problem):
        return gap + _on_probes(problem)[1] * (end - start)
    misfit = _misfit(problem)
    if misfit.size > RESIDUAL_LIMIT * misfit.scale + 10 * (misfit.error + distance_effect(problem)):
        raise InputError(
            f"it does not solve the equation with this `input`: the residual is {misfit.size:.3g} at "
            f"x = {np.round(misfit.x, 4)}, t = {misfit.t:.4g}. Correct one of them, or remove `input` to "
            "have it manufactured.",
            ("exact",),
        )
    return gap + max(misfit.size - misfit.error, 0.0) * (end - start)

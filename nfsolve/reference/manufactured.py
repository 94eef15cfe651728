"""The input that makes `exact` a solution: ξ = τ u_t - L u - ∫ w f(u).

With `exact` alone this is the input that is used. With `input` too, it is what the input is checked against.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsolve.arrays import Array, scattered
from nfsolve.discretise.points import Points
from nfsolve.errors import InputError
from nfsolve.formulas.derivatives import derivative
from nfsolve.geometry.surfaces import Mesh
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Field, require_finite
from nfsolve.reference.integrals.boxes import integrate_on_box
from nfsolve.reference.integrals.panels import Interpolant
from nfsolve.reference.integrals.sheets import integrate_on_sheet
from nfsolve.reference.integrals.surfaces import distance_effect, integrate_on_surface

#: A residual, or an error in a manufactured input, above this fraction of the equation's terms is refused.
RESIDUAL_LIMIT = 1e-8
_TIME_PANELS = 128


def _slope(problem: Problem, u: Field, x: Array) -> Callable[[Array], Array]:
    """∂u/∂t at x, as a function of times: symbolic for a formula, from a Chebyshev fit for a callable."""
    if u.expression is not None:
        slope = Field(u.key, derivative(u.expression, "t"), u.domain, {})
        slope.text = f"d/dt of {u.text}"
        return lambda times: require_finite(slope(x, times), slope, t=times, x=x)
    fit = Interpolant.fit(
        lambda times: require_finite(u(x, times), u, t=times, x=x), np.array(problem.time), 1024, 1e-15
    ).derivative()
    return lambda times: np.array([fit(t) for t in times])


@dataclass(frozen=True)
class _Firing:
    """f(u) of one population at some times, as a function of points."""

    problem: Problem
    source: int
    times: tuple[float, ...]

    def __call__(self, y: Array) -> Array:
        u, rate = self.problem.exact[self.source], self.problem.firing_rates[self.source]
        times = np.array(self.times)
        values = require_finite(u(y, times), u, t=times, x=y).ravel()
        with np.errstate(all="ignore"):
            return require_finite(rate(values), rate, u=values).reshape(len(times), -1)


class RequiredInput:
    """Call with times for ξ, of shape (time, population, point).

    `size` is the largest term of the equation met so far, and `error` the largest error of an integral.
    """

    def __init__(self, problem: Problem, points: Points) -> None:
        self.problem, self.points = problem, points
        self.slopes = [_slope(problem, u, points.array) for u in problem.exact]
        self.size = self.error = 0.0

    def __call__(self, times: Array) -> Array:
        problem = self.problem
        change = problem.tau[:, None] * np.stack([slope(times) for slope in self.slopes], axis=1)
        decay = problem.linear @ problem.solution(self.points.array, times)
        result = change - decay
        self.size = max(self.size, np.abs(change).max(), np.abs(decay).max())
        for (target, source), kernel in problem.kernels.items():
            integrate = (integrate_on_box, integrate_on_sheet, integrate_on_surface)[
                problem.domain.dimension - 1
            ]
            values, error = integrate(kernel, _Firing(problem, source, tuple(times)), self.points)
            result[:, target] -= values
            self.size = max(self.size, np.abs(values).max())
            self.error = max(self.error, error * np.abs(values).max())
        return result


def _manufacture(problem: Problem, points: Points, edges: Array) -> tuple[Interpolant, float]:
    """The input as a piecewise polynomial in time, so that a step costs no integral; and its error."""
    required = RequiredInput(problem, points)
    symbolic = all(u.expression is not None for u in problem.exact)

    def sample(times: Array) -> Array:
        values = required(times)
        _require_accurate(problem, required.error, required.size)
        # The constant row makes the fit relative to the equation's terms, which may cancel in ξ.
        return np.concatenate([values, np.full((*values.shape[:2], 1), required.size)], axis=-1)

    rough = max(1e-14 if symbolic else 1e-12, 1e-11 * (problem.domain.dimension > 1))
    fit = Interpolant.fit(sample, edges, _TIME_PANELS, rough)
    error = required.error + fit.error * required.size
    _require_accurate(problem, error, required.size)
    return fit, error


def _require_accurate(problem: Problem, error: float, size: float) -> None:
    """A mesh's edges put kinks in every integrand, so there the error is carried along, not refused."""
    if error > (1e-2 if isinstance(problem.domain, Mesh) else RESIDUAL_LIMIT) * size:
        raise InputError(
            f"the input cannot be manufactured accurately (estimated error {error:.1e}): the kernel, or the "
            "firing rate of this solution, has jumps or kinks that move. Give `input` in closed form, "
            "smooth the firing rate, or replace `exact` by `initial` to use a reference solution.",
            ("exact",),
        )


@lru_cache(maxsize=64)
def _on_probes(problem: Problem) -> tuple[Interpolant, float]:
    return _manufacture(problem, Points(problem.domain.probes(24)), np.array(problem.time))


def inputs_at(problem: Problem, points: Points) -> list[Callable[[float], Array] | None]:
    """Each population's input at fixed points, as a function of time; None where it is zero."""
    if problem.manufactured:
        fit, _ = _manufacture(problem, points, _on_probes(problem)[0].edges)
        return [lambda t, p=p: fit(t, p)[:-1] for p in range(problem.size)]  # type: ignore[misc]
    for field in problem.inputs:
        if not field.is_zero:
            start = np.array([problem.t0])
            require_finite(field(points.array, start), field, t=start, x=points.array)
    return [None if field.is_zero else field.at(points.array) for field in problem.inputs]


@lru_cache(maxsize=256)
def check_exact(problem: Problem) -> float:
    """Refuse an `exact` that does not solve the problem. Return how far off it may still be."""
    if not problem.exact:
        return 0.0
    (start, end), x = problem.time, problem.domain.probes(64)
    exact_start = problem.solution(x, np.array([problem.t0]))[0]
    gap = float(np.abs(problem.start(x) - exact_start).max())
    if gap > RESIDUAL_LIMIT * np.abs(exact_start).max():
        raise InputError(
            f"it differs from `exact` at t = {problem.t0:g} by {gap:.3g}. Remove it, and `exact` is used.",
            ("initial",),
        )
    if problem.manufactured:
        return gap + _on_probes(problem)[1] * (end - start)
    times = start + (end - start) * np.append(scattered(11), [1e-3, 1 - 1e-3])
    required = RequiredInput(problem, Points(x))
    given = np.stack([require_finite(xi(x, times), xi, t=times, x=x) for xi in problem.inputs], axis=1)
    residual = np.abs(required(times) - given)
    if residual.max() > RESIDUAL_LIMIT * required.size + 10 * (required.error + distance_effect(problem)):
        when, _, where = np.unravel_index(residual.argmax(), residual.shape)
        raise InputError(
            f"it does not solve the equation with this `input`: the residual is {residual.max():.3g} at "
            f"x = {np.round(x[where], 4)}, t = {times[when]:.4g}. Correct one of them, or remove `input` to "
            "have it manufactured.",
            ("exact",),
        )
    return gap + max(float(residual.max()) - required.error, 0.0) * (end - start)

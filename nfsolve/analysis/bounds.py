"""The a-priori bounds of Avitabile (arXiv:2112.03244), in the scheme's own norm.

    ‖u - P u‖ / (1 + β)  ≤  ‖u - u_n‖  ≤  exp(β) ‖u - P u‖,        ‖u - P u‖ ≤ α
    α = c (‖u0 - P u0‖ + T κ ‖f‖ ‖W - P W‖ + T ‖ξ - P ξ‖),          β = c T ‖P W‖ ‖f'‖
    ‖u - U‖ ≤ (exp(T L) - 1) / L ‖u_n''‖ dt / 2 + exp(β) ‖u - P u‖,   L = 1 + β / T   (forward Euler)

Time is counted in units of τ. T is the longest time from t0, and c is 1 forward and exp(T) otherwise.
κ is 1 in the sup norm and |Ω|^(1/2) in L2, a factor that the paper leaves out. The bounds are for exact integrals.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import svds

from nfsolve.analysis.splits import Case, ExactIntegrals, Known
from nfsolve.arrays import LARGEST_LOG, Array, blocks
from nfsolve.estimate.manufactured import manufactured_input
from nfsolve.estimate.reference.companions import kernel_samplings
from nfsolve.model.equation import AmariForm, Equation
from nfsolve.model.firing import firing_norms
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Kernel
from nfsolve.operators.dense import entries
from nfsolve.solver.settings import Settings
from nfsolve.spaces.base import Space
from nfsolve.spaces.norms import NORMS, distance
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.schemes import SCHEMES

BOUNDS = {
    "norm_pw": "operator norm of P_n W",
    "norm_w_minus_pw": "operator norm of W - P_n W",
    "alpha": "bound on the projection error",
    "beta": "T |P_n W| |f'|, times exp(T) for a two-sided problem",
    "bound_lower": "lower bound on error_scheme",
    "bound_upper": "upper bound on error_scheme",
    "bound_euler": "bound on the error of forward Euler with exact integrals",
    "bound_holds": "1 if error_scheme lies within its bounds and error_projection below alpha, else 0",
    "bound_euler_holds": "1 if error is below bound_euler + error_quadrature, else 0",
}
#: The kernel is sampled at no more pairs of points than this, which take 0.3 GB.
_MOST_ENTRIES = 4e7
#: Norms are accurate to 1%, so a comparison of two allows 2%.
_SLACK = 1.02


def within(lower: float, part: Known, upper: float) -> bool:
    return bool(
        lower <= _SLACK * (part.value + part.resolution) and part.value - part.resolution <= _SLACK * upper
    )


def failed_hypothesis(equation: Equation) -> str:
    """The first hypothesis of the theorems that cannot be shown for this equation; empty if all hold."""
    form = equation.amari_form
    if equation.has_laplacian:
        return "the theorems cover no Laplacian"
    if equation.has_delay:
        return "the theorems cover no delay"
    if form is None:
        return "the theorems cover one population, with linear = -1: τ u' = -u + W(f(u)) + ξ(x, t), and no other factor"
    if form.kernel.pole is not None:
        return "the kernel is unbounded"
    height, slope, jump = firing_norms(form.firing_rate)
    if jump is not None:
        return "the firing rate is discontinuous"
    if math.isinf(height):
        return "the firing rate is unbounded"
    if math.isinf(slope):
        return "the firing rate's slope is unbounded"
    return ""


def _spectral_norm(matrix: Array) -> float:
    if not (size := float(np.abs(matrix).max())):
        return 0.0
    matrix /= size
    start = np.random.default_rng(0).standard_normal(min(matrix.shape)).astype(matrix.dtype)
    return size * float(svds(matrix, k=1, ncv=6, tol=1e-2, v0=start, return_singular_vectors=False)[0])


class _Projector:
    """P, on the fine rules `x` and `y`."""

    def __init__(self, space: Space, galerkin: bool, x: Rule, y: Rule) -> None:
        self.space = space
        self.galerkin = galerkin
        self.x = x
        self.y = y
        self.evaluate = space.evaluator(x.points)
        if galerkin:
            self.project = space.projector(x)

    def split(self, function: Callable[[Points], Array]) -> tuple[Array, Array]:
        """P g and g - P g at the points x, for each row g of a function."""
        full = function(self.x.points)
        nodal = self.project(full) if self.galerkin else function(self.space.nodes)
        projected = self.evaluate(nodal)
        return projected, full - projected

    def norm(self, rows: Array) -> float:
        if self.galerkin:
            return float(np.sqrt(rows**2 @ self.x.weights).max())
        return float(np.abs(rows).max())

    def operator_norms(self, kernel: Kernel) -> list[float]:
        """‖P W‖ and ‖W - P W‖: the largest singular value in L2, and the largest row integral in the sup norm."""
        y = self.y.points.array
        matrices = np.empty((2, len(y), len(self.x.points)), np.float32)
        for rows in blocks(len(y), len(self.x.points), 1 << 19):
            matrices[:, rows] = self.split(lambda x, y=y[rows]: entries(kernel, x.array, y).T)  # type: ignore[misc]
        if self.galerkin:
            matrices *= np.sqrt(self.y.weights[:, None])
            matrices *= np.sqrt(self.x.weights)
            return [_spectral_norm(matrix) for matrix in matrices]
        weights = self.y.weights.astype(np.float32)
        return [float((weights @ np.abs(matrix, out=matrix)).max()) for matrix in matrices]


def _data(problem: Problem, form: AmariForm, times: Array, points: Points) -> Array:
    """u0, and then ξ at each time."""
    xi = np.zeros((1, len(points)))
    if form.input:
        xi = form.input(points.array, times)
    for at in manufactured_input(problem, points):
        xi = np.array([at(t) for t in times.tolist()])
    return np.vstack([problem.start(points.array), xi])


class Bounds:
    """The a-priori bounds of a `Case`.

    Attributes:
        case: The companions that they are computed from.
        values: The bounds, by their names in `BOUNDS`.
        note: Why there are none, if there are none.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self.values: dict[str, float] = {}
        self.note = ""
        scheme = SCHEMES[case.settings.scheme]
        self.column = NORMS.index(scheme.norm)
        problem = case.problem
        self.tau = float(problem.equation.tau[0])
        self.span = max(problem.time[1] - problem.t0, problem.t0 - problem.time[0]) / self.tau
        self.forward = problem.t0 == problem.time[0]
        if reason := "the theorems cover no noise" if problem.noise else failed_hypothesis(problem.equation):
            self.note = f"the bounds do not apply: {reason}"
            return
        if exact := case.exact_integrals:
            for x, y in kernel_samplings(problem, case.space, scheme.galerkin):
                if len(x.points) * len(y.points) <= _MOST_ENTRIES:
                    self._compute(exact, _Projector(case.space, scheme.galerkin, x, y))
                    return
        self.note = "the bounds were not computed: they would cost too much at this n"

    def _compute(self, exact: ExactIntegrals, projector: _Projector) -> None:
        problem = self.case.problem
        form = problem.equation.amari_form
        assert form is not None
        norm_pw, norm_rest = projector.operator_norms(form.kernel)
        _, missed = projector.split(partial(_data, problem, form, self.case.times.every))
        height, slope, _ = firing_norms(form.firing_rate)
        span = self.span
        growth = 1.0 if self.forward else _exp(span)
        kappa = math.sqrt(problem.domain.measure) if projector.galerkin else 1.0
        alpha = growth * (
            projector.norm(missed[:1]) + span * (kappa * height * norm_rest + projector.norm(missed[1:]))
        )
        beta = growth * span * norm_pw * slope

        projection = self._over_all_times("projection", exact.projection, exact)
        scheme = self._over_all_times("scheme", exact.solution, exact)
        least = most = float(projection.value)
        if not projection.resolved:  # it is still known to lie below its resolution
            least = 0.0
            most += float(projection.resolution)
        lower = least / (1 + beta)
        upper = _exp(beta) * most
        self.values = {"norm_pw": norm_pw, "norm_w_minus_pw": norm_rest, "alpha": alpha, "beta": beta}
        self.values |= {"bound_lower": lower, "bound_upper": upper}
        if projection.resolved and scheme.resolved:
            self.values["bound_holds"] = within(lower, scheme, upper) and within(0, projection, alpha)

    def _over_all_times(self, name: str, companion: Known, exact: ExactIntegrals) -> Known:
        part = exact.parts[name]
        reference = self.case.reference
        value = part.value
        if len(self.case.times.rows) < len(self.case.times.every):
            value = distance(self.case.space, companion.value, reference.truth)
        return Known(value[0, self.column], part.resolution[0, self.column])

    def _acceleration(self, exact: ExactIntegrals) -> float:
        """‖u_n''‖, from a one-sided difference of the right-hand side along the solution."""
        system = exact.system
        start, end = self.case.problem.time
        rows = []
        with np.errstate(all="ignore"):
            for t, values in zip(self.case.times.every.tolist(), exact.solution.value, strict=True):
                h = math.copysign(1e-7 * (end - start), start + end - 2 * t)  # towards the middle
                a = values.ravel()
                slope = system(t, a, np.empty_like(a))
                rows.append((system(t + h, a + h * slope, np.empty_like(a)) - slope) / h)
        return float(distance(self.case.space, np.array(rows)[:, None])[0, self.column])

    def of_run(self, settings: Settings, error: Array, parts: dict[str, Known]) -> dict[str, float]:
        """The case's bounds, and for a forward run of Euler's method its own."""
        if not (self.values and settings.stepper == "euler" and self.forward):
            return self.values
        assert self.case.exact_integrals is not None
        lipschitz = 1 + self.values["beta"] / self.span
        local_error = self._acceleration(self.case.exact_integrals) * self.tau * settings.control.value / 2
        bound = (_exp(self.span * lipschitz) - 1) / lipschitz * local_error + self.values["bound_upper"]
        found = {"bound_euler": bound}
        if quadrature := parts.get("quadrature"):
            allowed = bound + (quadrature.value + quadrature.resolution)[0, self.column]
            found["bound_euler_holds"] = bool(error[0, self.column] <= _SLACK * allowed)
        return self.values | found


def _exp(x: float) -> float:
    """Infinity in place of an overflow."""
    return math.exp(x) if x < LARGEST_LOG else math.inf

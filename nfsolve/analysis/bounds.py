"""The a-priori bounds of Avitabile (arXiv:2112.03244), in the scheme's own norm.

    ‖u - P u‖ / (1 + β)  ≤  ‖u - u_n‖  ≤  exp(β) ‖u - P u‖,        ‖u - P u‖ ≤ α
    α = c (‖u0 - P u0‖ + T κ ‖f‖ ‖W - P W‖ + T ‖ξ - P ξ‖),          β = c T ‖P W‖ ‖f'‖
    ‖u - U‖ ≤ (exp(T L) - 1) / L ‖u_n''‖ dt / 2 + exp(β) ‖u - P u‖,   L = 1 + β / T   (forward Euler)

T is the longest time from t0, and c is 1 forward and exp(T) otherwise. κ is 1 in the sup norm and
|Ω|^(1/2) in L2, a factor that the paper leaves out. The bounds are for exact integrals.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.linalg import svds

from nfsolve.analysis.splits import Case, ExactIntegrals, Known
from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.norms import NORMS, distance
from nfsolve.discretise.operators.dense import entries
from nfsolve.discretise.points import Points, Rule
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.model.firing import firing_norms
from nfsolve.model.problem import Problem
from nfsolve.reference.levels import kernel_samplings
from nfsolve.reference.manufactured import manufactured_input
from nfsolve.settings import Settings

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
_ENTRIES = 4e7
#: Norms are accurate to 1%, so a comparison of two allows 2%.
_SLACK = 1.02


def within(lower: float, value: float, upper: float, resolution: float = 0.0) -> bool:
    return lower <= _SLACK * (value + resolution) and value - resolution <= _SLACK * upper


def failed_hypothesis(problem: Problem) -> str:
    """Why the theorems do not cover this problem; empty if they do."""
    form = problem.equation.amari_form
    if form is None or form.tau != 1:
        return "the theorems cover one population, with tau = 1 and linear = -1"
    height, slope, jump = firing_norms(form.firing_rate)
    if jump is not None:
        return "the firing rate is discontinuous"
    if math.isinf(height):
        return "the firing rate is unbounded"
    return "the firing rate's slope is unbounded" if math.isinf(slope) else ""


def _spectral_norm(matrix: Array) -> float:
    if not (size := float(np.abs(matrix).max())):
        return 0.0
    matrix /= size
    start = np.random.default_rng(0).standard_normal(min(matrix.shape)).astype(matrix.dtype)
    return size * float(svds(matrix, k=1, ncv=6, tol=1e-2, v0=start, return_singular_vectors=False)[0])


@dataclass(frozen=True)
class _Projector:
    """P on a fine sampling `x`: `apply` takes values at `samples` to those of the projection at x."""

    x: Rule
    samples: Points
    apply: Linear
    galerkin: bool

    def norm(self, rows: Array) -> float:
        return float(np.sqrt(rows**2 @ self.x.weights).max() if self.galerkin else np.abs(rows).max())

    def operator_norms(self, problem: Problem, y: Rule) -> tuple[float, float]:
        """‖P W‖ and ‖W - P W‖: the largest row integral in the sup norm, and singular value in L2."""
        x, kernel = self.x.points, problem.equation.kernels[0]
        found = np.zeros((2, len(y.points), len(x)), np.float32) if self.galerkin else np.zeros((2, len(x)))
        for rows in blocks(len(y.points), len(x), 1 << 19):
            full = entries(kernel, x.array, y.points.array[rows]).T
            sampled = full if self.galerkin else entries(kernel, self.samples.array, y.points.array[rows]).T
            projected = self.apply(sampled)
            for i, part in enumerate((projected, full - projected)):
                if self.galerkin:
                    found[i, rows] = part * np.sqrt(y.weights[rows, None]) * np.sqrt(self.x.weights)
                else:
                    found[i] += y.weights[rows] @ np.abs(part)
        first, second = (_spectral_norm(part) if self.galerkin else float(part.max()) for part in found)
        return first, second

    def data_gaps(self, problem: Problem, times: Array) -> tuple[float, float]:
        """‖u0 - P u0‖ and ‖ξ - P ξ‖."""

        def data(points: Points) -> Array:
            given = [function.at(points.array) for function in problem.equation.distinct_inputs]
            xi = next(iter(given + manufactured_input(problem, points)), None)
            with np.errstate(all="ignore"):
                rows = [xi(t).copy() for t in times.tolist()] if xi else [np.zeros(len(points))]
            return np.vstack([problem.start(points.array), *rows])

        full = data(self.x.points)
        gap = full - self.apply(full if self.galerkin else data(self.samples))
        return self.norm(gap[:1]), self.norm(gap[1:])


@dataclass(eq=False)
class Bounds:
    """The bounds of a case. `note` says why there are none, where there are none."""

    case: Case
    values: dict[str, float] = field(default_factory=dict)
    note: str = ""

    def __post_init__(self) -> None:
        case = self.case
        self.column = NORMS.index(SCHEMES[case.settings.scheme].norm)
        if reason := failed_hypothesis(case.problem):
            self.note = f"the bounds do not apply: {reason}"
        elif not (case.exact_integrals and self._compute(case.exact_integrals)):
            self.note = "the bounds were not computed: they would cost too much at this n"

    def _compute(self, exact: ExactIntegrals) -> bool:
        problem, space = self.case.problem, exact.system.space
        galerkin = SCHEMES[self.case.settings.scheme].galerkin
        for x, y in kernel_samplings(problem, space, galerkin):
            if len(x.points) * len(y.points) <= _ENTRIES:
                break
        else:
            return False
        evaluate = space.evaluator(x.points)
        project = space.projector(x) if galerkin else None
        apply = (lambda v: evaluate(project(v))) if project else evaluate
        projector = _Projector(x, x.points if galerkin else space.nodes, apply, galerkin)
        norm_pw, norm_rest = projector.operator_norms(problem, y)
        start_gap, input_gap = projector.data_gaps(problem, self.case.reference.times)

        height, slope, _ = firing_norms(problem.equation.firing_rates[0])
        span = max(problem.time[1] - problem.t0, problem.t0 - problem.time[0])
        growth = 1.0 if problem.t0 == problem.time[0] else _exp(span)
        kappa = math.sqrt(problem.domain.measure) if galerkin else 1.0
        alpha = growth * (start_gap + span * kappa * height * norm_rest + span * input_gap)
        beta = growth * span * norm_pw * slope
        projection = self._over_all_times("projection", exact.projection, exact)
        scheme = self._over_all_times("scheme", exact.solution, exact)
        self.values = {"norm_pw": norm_pw, "norm_w_minus_pw": norm_rest, "alpha": alpha, "beta": beta}
        # An unresolved projection error is still known to be below its resolution.
        self.upper = _exp(beta) * float(projection.value + projection.resolution * (not projection.resolved))
        self.values["bound_upper"] = self.upper
        self.values["bound_lower"] = lower = float(projection.value * projection.resolved) / (1 + beta)
        if projection.resolved and scheme.resolved:
            self.values["bound_holds"] = within(
                lower, float(scheme.value), self.upper, float(scheme.resolution)
            ) and within(0, float(projection.value), alpha, float(projection.resolution))
        return True

    def _over_all_times(self, name: str, companion: Known, exact: ExactIntegrals) -> Known:
        part, reference = exact.parts[name], self.case.reference
        value = part.value
        if len(self.case.rows) < len(reference.times):
            value = distance(exact.system.space, companion.value, reference.truth)
        return Known(value[0, self.column], part.resolution[0, self.column])

    def _acceleration(self, exact: ExactIntegrals) -> float:
        """‖u_n''‖, from a one-sided difference of the right-hand side along the solution."""
        system, (start, end) = exact.system, self.case.problem.time
        rows = []
        with np.errstate(all="ignore"):
            for t, values in zip(self.case.reference.times.tolist(), exact.solution.value, strict=True):
                h, a = math.copysign(1e-7 * (end - start), start + end - 2 * t), values.ravel()
                slope = system(t, a, np.empty_like(a))
                rows.append((system(t + h, a + h * slope, np.empty_like(a)) - slope) / h)
        return float(distance(system.space, np.array(rows)[:, None])[0, self.column])

    def of_run(self, settings: Settings, error: Array, parts: dict[str, Known]) -> dict[str, float]:
        """The case's bounds, and for a forward run of Euler's method its own."""
        problem, exact = self.case.problem, self.case.exact_integrals
        if not (self.values and exact and settings.stepper == "euler" and problem.t0 == problem.time[0]):
            return self.values
        span = problem.time[1] - problem.t0
        lipschitz = 1 + self.values["beta"] / span
        bound = (_exp(span * lipschitz) - 1) / lipschitz * self._acceleration(
            exact
        ) * settings.control.value / 2 + self.upper
        found = {"bound_euler": bound}
        if quadrature := parts.get("quadrature"):
            allowed = bound + (quadrature.value + quadrature.resolution)[0, self.column]
            found["bound_euler_holds"] = within(0, error[0, self.column], allowed)
        return self.values | found


def _exp(x: float) -> float:
    return math.exp(x) if x < 700 else math.inf

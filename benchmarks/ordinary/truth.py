"""The true errors of a study's runs: their distance from the plain solver, over all of space and time."""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

import nfsolve
from benchmarks.ordinary import plain
from benchmarks.ordinary.plain import Array, Grid
from benchmarks.ordinary.problems import Case
from nfsolve.spaces.points import Points

NORMS = ("sup", "l2")

#: By dimension, the levels of the plain solver. The last have 15,360 nodes on a line, and 240² on a sheet.
LEVELS = {1: range(1, 7), 2: range(3)}
#: Refinement stops once two levels are closer than this fraction of the smallest error.
AGREEMENT = 0.02
#: Two levels that are this close differ by little more than rounding.
ROUNDING = 1e-11
#: By dimension, the evenly spaced times at which an error is sampled.
EVEN_TIMES = {1: 600, 2: 120}
#: By dimension, the points along each axis between two nodes of a run: at every time, and at the worst times.
POINTS = {1: (7, 31), 2: (3, 9)}
#: How many times count as the worst, in each norm.
WORST_TIMES = 6
#: The most numbers that a run may keep while the peaks of its error are looked for.
MOST_VALUES = 10_000_000


class Truth(NamedTuple):
    """The finest solution of the plain solver, and in each norm its distance from the one before."""

    grid: Grid
    times: Array
    values: Array
    uncertainty: Array


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def checked_runs(case: Case) -> list[dict[str, Any]]:
    """The keywords of `nfsolve.solve` for the coarsest and the finest run of each series."""
    choices = {}
    for key, value in case.study.items():
        if key not in ("problem", "split"):
            values = _listed(value)
            choices[key] = dict.fromkeys([values[0], values[-1]])
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


def dense_times(case: Case) -> Array:
    """Even times, and closer ones after the start and each switch, where transients are."""
    count = EVEN_TIMES[case.dimension]
    end = case.problem["time"]
    # The ends of the first fixed steps, since the error has a corner at each.
    corners = np.outer(_listed(case.study.get("dt", [])), np.arange(count // 20)).ravel()
    times = [np.linspace(0, end, count + 1), corners]
    for start in (0, *case.switches):
        times += [[start], start + np.geomspace(0.02, end / 4, count // 4)]
    for switch, dt in itertools.product(case.switches, _listed(case.study.get("dt", []))):
        times.append(dt * (math.floor(switch / dt) + np.arange(3)))
    merged = np.unique(np.concatenate(times).round(6))
    return merged[merged <= end]


def peak_times(problem: nfsolve.Problem, run: dict[str, Any]) -> list[float]:
    """When an adaptive run is farthest from a tighter one. That swings within each step, so even times miss it."""
    if "tolerance" not in run:
        return []
    with warnings.catch_warnings(action="ignore", category=nfsolve.AccuracyWarning):
        first = nfsolve.solve(problem, **run)
        outputs = min(3 * first.rhs_evaluations, MOST_VALUES // first.values[0].size)
        own, tight = (
            nfsolve.solve(problem, **run | {"tolerance": run["tolerance"] / factor}, outputs=outputs)
            for factor in (1, 30)
        )
    gaps = (own.values - tight.values).reshape(outputs, -1)
    return own.t[[np.abs(gaps).max(axis=1).argmax(), np.square(gaps).sum(axis=1).argmax()]].tolist()


def _norms(difference: Array, weights: Array) -> list[float]:
    """Both norms of an array whose first axis is the population."""
    return [np.abs(difference).max(), np.sqrt(np.sum(weights * difference**2))]


def _product_rule(grid: Grid, rules: Sequence[tuple[Array, Array]]) -> tuple[list[Array], Array]:
    """The coordinates and the weights of a rule on the domain, from one for each axis."""
    axes = [nodes for nodes, _ in rules]
    weights = reduce(np.multiply.outer, [weights for _, weights in rules])
    if grid.shape == "sphere":
        weights = weights * np.sin(axes[0])[:, None]
    return axes, weights


def _node_coordinates(grid: Grid, nodes: Array) -> Array:
    """A run's nodes in the grid's coordinates, with a row for each axis."""
    if grid.shape == "sphere":
        return np.array([np.arccos(nodes[:, 2].clip(-1, 1)), np.arctan2(nodes[:, 1], nodes[:, 0])])
    return nodes.reshape(len(nodes), -1).T


def _by_population(solution: nfsolve.Solution) -> Array:
    return solution.values.reshape(len(solution.t), -1, len(solution.nodes))


def _nodal_error(grid: Grid, values: Array, solution: nfsolve.Solution) -> float:
    true = grid.probe(_node_coordinates(grid, solution.nodes))
    pairs = zip(_by_population(solution), values, strict=True)
    return max(np.abs(computed - true(fields)).max() for computed, fields in pairs)


def find_truth(case: Case, times: Array, goal: Callable[[Grid, Array], float]) -> Truth:
    """Refine the plain solver in space and time, until two levels are within `goal(grid, values)` or none is left."""
    first, *levels = LEVELS[case.dimension]
    tolerance = 1e-6
    grid = Grid(case.problem["domain"], first)
    values = plain.solve(case, grid, times, tolerance)
    wanted = max(goal(grid, values), ROUNDING)
    for level in levels:
        coarse_grid = grid
        coarse_values = values
        # The stepper bounds a mean over the nodes for one step, so the largest error overall is far above it.
        tolerance = max(min(tolerance / 3, wanted / 1000), 1e-13)
        grid = Grid(case.problem["domain"], level)
        values = plain.solve(case, grid, times, tolerance)

        axes, weights = _product_rule(grid, [plain.gauss(edges, plain.ORDER) for edges in grid.edges])
        sample = coarse_grid.sampler(axes)
        pairs = zip(coarse_values, values, strict=True)
        uncertainty = np.max([_norms(sample(coarse) - fine, weights) for coarse, fine in pairs], axis=0)
        wanted = max(goal(grid, values), ROUNDING)
        if uncertainty.max() < wanted:
            break
    return Truth(grid, times, values, uncertainty)


def _sampling_rule(case: Case, solution: nfsolve.Solution, count: int) -> tuple[list[Array], Array]:
    """Gauss points between a run's nodes and the places where data may jump, and points on both sides of those."""
    grid = Grid(case.problem["domain"], 0)
    rules = []
    for edges, nodes in zip(grid.edges, _node_coordinates(grid, solution.nodes), strict=True):
        if grid.shape == "sphere":  # about as far apart as the nodes, which lie on no grid
            nodes = np.arange(edges[0], edges[-1], 1 / solution.settings.n)
        points, weights = plain.gauss(np.union1d(edges, nodes), count)
        sides = np.concatenate([edges[:-1] + 1e-12, edges[1:] - 1e-12])
        rules.append((np.concatenate([points, sides]), np.pad(weights, (0, len(sides)))))
    return _product_rule(grid, rules)


def evaluator(solution: nfsolve.Solution, grid: Grid, axes: Sequence[Array]) -> plain.Operator:
    """What `solution(x, t)` does to nodal values, set up once for all times, on the product of these coordinates."""
    points = Points.product([Points(axis) for axis in axes])
    if grid.shape == "sphere":
        points = Points(np.stack(list(grid.positions(axes).values()), axis=-1).reshape(-1, 3))
    evaluate = solution._trajectory.space.evaluator(points)
    return lambda values: evaluate(values).reshape(*values.shape[:-1], *map(len, axes))


def _errors_at(case: Case, truth: Truth, solution: nfsolve.Solution, rows: Array, count: int) -> Array:
    """The error at some of the times, with a column for each norm."""
    axes, weights = _sampling_rule(case, solution, count)
    true = truth.grid.sampler(axes)
    computed = evaluator(solution, truth.grid, axes)
    errors = []
    for block in np.array_split(rows, min(math.ceil(len(rows) * weights.size / 1e6), len(rows))):
        for row, field in zip(block, computed(_by_population(solution)[block]), strict=True):
            errors.append(_norms(field - true(truth.values[row]), weights))
    return np.array(errors)


def true_error(case: Case, truth: Truth, solution: nfsolve.Solution) -> tuple[Array, Array]:
    """In each norm, the largest error of a run whose outputs are the truth's times, and its uncertainty."""
    few, many = POINTS[case.dimension]
    history = _errors_at(case, truth, solution, np.arange(len(truth.times)), few)
    worst = np.unique(np.argsort(history, axis=0)[-WORST_TIMES:])
    error = _errors_at(case, truth, solution, worst, many).max(axis=0)
    error[0] = max(error[0], history[:, 0].max(), _nodal_error(truth.grid, truth.values, solution))
    usual = np.isin(truth.times, dense_times(case))
    between_times = history[usual].max(axis=0) - history[usual][::2].max(axis=0)
    return error, truth.uncertainty + between_times


def true_errors(case: Case) -> list[dict[str, Any]]:
    """A record for each norm of each checked run that does not blow up."""
    problem = nfsolve.Problem(**case.problem)
    times = np.union1d(dense_times(case), [t for run in checked_runs(case) for t in peak_times(problem, run)])
    solved = []
    for run in checked_runs(case):
        with warnings.catch_warnings(action="ignore", category=nfsolve.AccuracyWarning):
            try:
                solved.append((run, nfsolve.solve(problem, outputs=times.tolist(), **run)))
            except nfsolve.BlowUpError:
                continue

    def goal(grid: Grid, values: Array) -> float:
        errors = [_nodal_error(grid, values, solution) for _, solution in solved]
        return AGREEMENT * min(errors, default=math.inf)

    truth = find_truth(case, times, goal)
    records = []
    for run, solution in solved:
        for norm, error, uncertainty in zip(NORMS, *true_error(case, truth, solution), strict=True):
            records.append({"run": run, "norm": norm, "error": error, "uncertainty": uncertainty})
    return records

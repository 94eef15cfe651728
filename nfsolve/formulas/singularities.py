"""Where a formula is not analytic, and how badly.

The graph says where to look: at the zeros of its switches, of what is under a root, and at the seams of
periodic variables. There the high differences of |s|^m shrink like h^m with their step h, which gives m.
So `sqrt(x^2)` has a kink, and `abs(x)^2` has none.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from nfsolve.arrays import ROUNDING, Array
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import switches
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.formulas.given import given_in, without_surface_data

#: Operations with a branch point where their argument is 0.
_BRANCH_AT_ZERO = ("sqrt", "^", "log")
#: Operations with a branch point where their argument is ±1.
_BRANCH_AT_ONE = ("asin", "acos", "acosh")
#: The order of the differences. An exponent that comes within 2 of it cannot be told from none.
_ORDER = 10
#: The binomial weights of a difference of that order, scaled so that their sizes sum to 1.
_WEIGHTS = special.binom(_ORDER, np.arange(_ORDER + 1)) * (-1) ** np.arange(_ORDER + 1) / 2**_ORDER
#: A stencil that straddles its point off centre, so that it sees both even and odd singularities.
_STENCIL = np.arange(_ORDER + 1) - 4.3
#: Steps, as fractions of the variables' ranges. Below the last, rounding spoils a formula like sqrt(1 - cos(x)).
_STEPS = 0.5 ** np.arange(5, 23)
#: How many zeros of each switch are examined. Empirical.
_ZEROS = 8
#: The number of trial points in the search for each zero. Empirical.
_TRIALS = 64
#: Fine detail is looked for around this many points. Empirical.
_DETAIL_TRIALS = 8192


class Range(NamedTuple):
    """The values that a variable takes, and whether the two ends are the same point."""

    low: float
    high: float
    periodic: bool = False


class Singularity(NamedTuple):
    """Near `point`, a formula has a term like |s|^exponent, where s is a step in `variables`.

    With s as a fraction of their ranges, that term is about `strength` times the formula's largest size.
    `seam` says that it lies where the ends of a periodic variable meet.
    """

    exponent: float
    strength: float
    variables: frozenset[str]
    point: dict[str, float]
    seam: bool


class _Cube:
    """A formula on the unit cube, which has an axis for each of its variables."""

    def __init__(self, root: Node, ranges: Mapping[str, Range], trials: int = _ZEROS * _TRIALS) -> None:
        self.root = root
        self.names = sorted(root.symbols)
        self.low, self.high, periodic = np.array([ranges[name] for name in self.names]).T
        self.periodic = periodic.astype(bool)
        self.trials = np.random.default_rng(0).random((trials, len(self.names)))

    def variables(self, points: Array) -> dict[str, Array]:
        points = np.where(self.periodic, points % 1, points)
        values = self.low + (self.high - self.low) * points
        return dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))

    def __call__(self, points: Array) -> Array:
        return np.asarray(evaluate(self.root, self.variables(points)))

    def zeros(self, switch: Node) -> Array:
        """Points where a switch is locally least in size, by a search whose radius halves each time."""
        points = self.trials.reshape(_ZEROS, _TRIALS, -1)
        offsets = 2 * self.trials[:_TRIALS] - 1
        offsets[0] = 0
        for radius in 0.5 ** np.arange(3, 36):
            sizes = np.nan_to_num(np.abs(evaluate(switch, self.variables(points))), nan=np.inf)
            best = points[np.arange(_ZEROS), sizes.argmin(axis=1)]
            points = np.clip(best[:, None] + radius * offsets, 0, 1)
        return best

    def measure(self, point: Array, moved: Array) -> tuple[float, float, Array]:
        """The exponent and coefficient along the `moved` axes, and the point with the others set to show it best."""
        direction = np.where(point < 0.5, moved, -1.0 * moved) / np.sqrt(1 + np.arange(len(point)))
        stencil = _STENCIL
        if (moved & ~self.periodic & (np.minimum(point, 1 - point) < _STEPS[-1])).any():
            stencil = _STENCIL % 1 + np.arange(_ORDER + 1)  # at an end of the range, look inwards only
        line = stencil[:, None] * direction
        if not moved.all():
            points = np.where(moved, point, self.trials)
            shown = np.abs(self(points[:, None] + np.median(_STEPS) * line) @ _WEIGHTS)
            point = points[np.nan_to_num(shown).argmax()]
        values = self(point + _STEPS[:, None, None] * line)
        differences = np.abs(values @ _WEIGHTS)
        noise = ROUNDING * (np.abs(values).max(axis=1) + np.ptp(values, axis=1) / _STEPS)
        last = np.flatnonzero(differences > noise)[-3:]
        exponents = -np.diff(np.log2(differences[last]))
        if len(last) < 3 or np.ptp(exponents) > 0.1 or not -0.1 < exponents[-1] < _ORDER - 2:
            return math.inf, 0.0, point
        exponent = abs(round(float(exponents.mean()), 1))
        plain = np.where(stencil > 0, (_STEPS[last[-1]] * stencil) ** exponent, 0)
        return exponent, differences[last[-1]] / abs(plain @ _WEIGHTS), point


def branches(root: Node) -> Iterator[Node]:
    """Expressions whose zeros are the branch points of `root`."""
    for node in root.walk():
        if node.operation == "^" and not node.arguments[1].symbols and node.arguments[1].value % 1 == 0:
            continue
        if node.operation in _BRANCH_AT_ZERO:
            yield node.arguments[0]
        if node.operation in _BRANCH_AT_ONE:
            yield ex.apply("-", ex.ONE, ex.apply("square", node.arguments[0]))


def _of_interpolants(root: Node, ranges: Mapping[str, Range]) -> list[Singularity]:
    """The singularities that interpolants declare, whose kinks are too many and too slight to measure."""
    point = {name: ranges[name].high for name in root.symbols}
    found = []
    for node in root.walk():
        if (given := given_in(node)) and math.isfinite(given.shape.exponent):
            found.append(Singularity(given.shape.exponent, given.shape.strength, node.symbols, point, False))
    return found


@np.errstate(all="ignore")
def singularities(root: Node, ranges: Mapping[str, Range]) -> list[Singularity]:
    """The singularities of a formula whose variables have these ranges."""
    if not root.symbols:
        return []
    between_pieces = _of_interpolants(root, ranges)
    root = without_surface_data(root)
    cube = _Cube(root, ranges)
    places = [
        (np.zeros(len(cube.names)), frozenset([name]), True) for name in cube.names if ranges[name].periodic
    ]
    for switch in dict.fromkeys([*switches(root), *branches(root)]):
        if switch.symbols:
            places += [(point, switch.symbols, False) for point in cube.zeros(switch)]
    size = max(np.nan_to_num(np.abs(cube(cube.trials)), posinf=0).max(), np.finfo(float).tiny)
    found = []
    for start, variables, seam in places:
        exponent, coefficient, point = cube.measure(start, np.isin(cube.names, list(variables)))
        if math.isfinite(exponent):
            where = {name: float(value) for name, value in cube.variables(point).items()}
            found.append(Singularity(exponent, coefficient / size, variables, where, seam))
    return found + between_pieces


@np.errstate(all="ignore")
def unresolved(root: Node, ranges: Mapping[str, Range], steps: Mapping[str, float]) -> float:
    """The share of a formula that is too fine for these steps, which are fractions of the variables' ranges."""
    if not root.symbols:
        return 0.0
    cube = _Cube(without_surface_data(root), ranges, _DETAIL_TRIALS)
    largest = 0.0
    for name, direction in zip(cube.names, np.eye(len(cube.names)), strict=True):
        line = steps[name] * _STENCIL[:, None] * direction
        values = np.nan_to_num(cube(cube.trials[:, None] + line), posinf=0, neginf=0)
        largest = max(largest, np.abs(values @ _WEIGHTS).max() / (np.abs(values).max() or 1))
    return largest

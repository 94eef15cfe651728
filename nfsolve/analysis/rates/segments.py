"""Split a log error curve into straight pieces and a floor, by penalised likelihood.

Each piece is a line in one of the given abscissae, with a scatter of its own. Costs are negative log
likelihoods, and dynamic programming finds the cheapest split exactly.
"""

from functools import cache
from operator import add
from typing import NamedTuple

import numpy as np

from nfsolve.analysis.rates.series import Vector

LEAST_SCATTER = 0.015  # in log error: a piece gains nothing by being straighter than this
MOST_SCATTER = 0.3  # more than this is misfit, not noise
MOST_FLOOR_SCATTER = 1.5
PIECE_COST = 5.0
STRAY_COST = 3.0  # of a point that belongs to no piece
FLOOR_COST = 3.0
SLOWEST_ORDER = 0.2  # anything slower than n^-0.2 is a plateau


class Piece(NamedTuple):
    """The points start <= i < stop."""

    start: int
    stop: int

    @property
    def points(self) -> int:
        return self.stop - self.start


def misfit(squares: Vector, freedom: Vector, most: float) -> Vector:
    """Negative log likelihood of a sum of squared residuals, at the best scatter allowed."""
    variance = np.minimum(np.maximum(squares / freedom, LEAST_SCATTER**2), most**2)
    return 0.5 * (freedom * np.log(variance) + squares / variance)


@cache
def _counts(size: int) -> tuple[Vector, Vector, Vector]:
    """For each [last, first]: whether it is a piece, its points, and the degrees of freedom of its line."""
    index = np.arange(size, dtype=float)
    count = index[:, None] - index + 1
    return (count > 0).astype(float), np.maximum(count, 1), np.maximum(count - 2, 1)


class Segmentation:
    """The cheapest splits of every leading part of a series. `axes[0]` must be log n."""

    def __init__(self, axes: Vector, y: Vector) -> None:
        inside, count, freedom = _counts(len(y)) if len(y) < 64 else _counts.__wrapped__(len(y))
        # Tables are indexed [model, last, first]. Sums start from each piece's own first point, so
        # widely spread n loses no digits.
        dx = (axes[:, :, None] - axes[:, None, :]) * inside
        dy = (y[:, None] - y) * inside
        sx, sy = dx.cumsum(1), dy.cumsum(0)
        xx = (dx * dx).cumsum(1) - sx * sx / count + 1e-300
        xy = (dx * dy).cumsum(1) - sx * sy / count
        yy = (dy * dy).cumsum(0) - sy * sy / count
        costs = PIECE_COST + misfit((yy - xy * xy / xx).min(0), freedom, MOST_SCATTER)
        self._costs: list[list[float]] = costs.tolist()
        self._best, self._start = [0.0], [0]
        for last, row in enumerate(self._costs):
            row[last - 1], row[last] = PIECE_COST, STRAY_COST  # too short to have residuals
            totals = list(map(add, self._best, row))
            self._best.append(min(totals))
            self._start.append(totals.index(self._best[-1]))

        # A floor is a last piece that is level or rises, and may scatter much more than a regime.
        xx, xy, yy = xx[0, -1], xy[0, -1], yy[-1]
        slope = np.maximum(xy / xx, -SLOWEST_ORDER)
        squares = np.array([yy, yy + slope * (slope * xx - 2 * xy)])
        level, tilted = misfit(squares, np.maximum(count[-1] - [[1], [2]], 1), MOST_FLOOR_SCATTER).tolist()
        floors = [min(a + FLOOR_COST, b + PIECE_COST - 0.5) for a, b in zip(level, tilted, strict=True)]
        floors[-2:] = [level[-2] + FLOOR_COST]
        totals = list(map(add, self._best, floors))
        self.floor_start = totals.index(min(totals)) if min(totals) < self._best[-1] else len(y)

    def pieces(self, stop: int) -> list[Piece]:
        """The cheapest split of the first `stop` points, last piece first."""
        found = []
        while stop:
            found.append(Piece(self._start[stop], stop))
            stop = self._start[stop]
        return found

    def last_line(self, stop: int) -> Piece:
        """The likeliest piece of three or more points that ends at `stop`."""
        totals = list(map(add, self._best[: stop - 2], self._costs[stop - 1]))
        return Piece(totals.index(min(totals)), stop)

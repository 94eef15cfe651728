"""Split a log error curve into straight pieces and a floor, by penalised likelihood.

Each piece is a line in one of the given abscissae, with a scatter of its own. Costs are negative log
likelihoods, and dynamic programming finds the cheapest split exactly.
"""

from typing import NamedTuple

import numpy as np

from nfsolve.analysis.rates_series import Vector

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


def misfit(squares: Vector, freedom: Vector, most: float) -> Vector:
    """Negative log likelihood of a sum of squared residuals, at the best scatter allowed."""
    variance = np.minimum(np.maximum(squares / freedom, LEAST_SCATTER**2), most**2)
    return 0.5 * (freedom * np.log(variance) + squares / variance)


class Segmentation:
    """The cheapest splits of every leading part of a series. `axes[0]` must be log n."""

    def __init__(self, axes: Vector, y: Vector) -> None:
        index = np.arange(len(y), dtype=float)
        count = index[:, None] - index + 1  # [last, first]
        inside = count > 0
        count = np.maximum(count, 1)
        # Sums are taken from each piece's own first point, so widely spread n loses no digits.
        dx = (axes[:, :, None] - axes[:, None, :]) * inside
        dy = (y[:, None] - y) * inside
        sx, sy = dx.cumsum(1), dy.cumsum(0)
        xx = (dx * dx).cumsum(1) - sx * sx / count + 1e-300
        xy = (dx * dy).cumsum(1) - sx * sy / count
        yy = (dy * dy).cumsum(0) - sy * sy / count
        squares = (yy - xy * xy / xx).min(0)
        lines = PIECE_COST + misfit(squares, np.maximum(count - 2, 1), MOST_SCATTER)
        self._lines = np.where(count > 2, lines, np.inf)
        costs = np.where(count > 2, lines, np.minimum(STRAY_COST * count, PIECE_COST))

        self._best = np.zeros(len(y) + 1)
        self._start = [0]
        for last in range(len(y)):
            totals = self._best[: last + 1] + costs[last, : last + 1]
            self._start.append(int(totals.argmin()))
            self._best[last + 1] = totals[self._start[-1]]

        # A floor is a last piece that is level or rises, and may scatter much more than a regime.
        slope = np.maximum(xy[0, -1] / xx[0, -1], -SLOWEST_ORDER)
        squares = yy[-1] - 2 * slope * xy[0, -1] + slope * slope * xx[0, -1]
        level = FLOOR_COST + misfit(yy[-1], np.maximum(count[-1] - 1, 1), MOST_FLOOR_SCATTER)
        tilted = PIECE_COST - 0.5 + misfit(squares, np.maximum(count[-1] - 2, 1), MOST_FLOOR_SCATTER)
        tilted[-2:] = np.inf
        totals = (self._best[:-1] + np.minimum(level, tilted))[:-1]
        self.floor_start = int(totals.argmin()) if totals.min() < self._best[-1] else len(y)

    def pieces(self, stop: int) -> list[Piece]:
        """The cheapest split of the first `stop` points, last piece first."""
        found = []
        while stop:
            found.append(Piece(self._start[stop], stop))
            stop = self._start[stop]
        return found

    def last_line(self, stop: int) -> Piece:
        """The likeliest piece of three or more points that ends at `stop`."""
        return Piece(int((self._best[:stop] + self._lines[stop - 1, :stop]).argmin()), stop)

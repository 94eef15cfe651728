"""Interpret a segmented error curve: its floor, its last regime, and how well that fixes a rate."""

import math
from statistics import median

from nfsolve.analysis.rates_line import Line, line_plus_floor
from nfsolve.analysis.rates_segments import SLOWEST_ORDER, Piece, Segmentation
from nfsolve.analysis.rates_series import Vector

DECADE = math.log(10)
ROUNDING = 1e-11  # errors below this may be rounding alone
LEAST_ODDS = 1.5  # log likelihood ratio that tells algebraic from geometric


class Curve:
    """Log errors `y` over the abscissa of each model: 0 is algebraic (log n), 1 geometric (n)."""

    def __init__(self, axes: Vector, y: Vector) -> None:
        self.y: list[float] = y.tolist()
        self.floor = math.nan
        self._axes: list[list[float]] = axes.tolist()
        self._models = range(len(axes))
        self._split = Segmentation(axes, y)
        self._lines: dict[tuple[Piece, int], Line] = {}
        self._felt = -math.inf  # log of the floor where the curve meets it, seen or inferred
        self._stop = self._clear_of_floor()

    def line(self, piece: Piece, model: int) -> Line:
        """The least-squares line of one model through a piece."""
        if (piece, model) not in self._lines:
            span = slice(*piece)
            self._lines[piece, model] = Line(self._axes[model][span], self.y[span])
        return self._lines[piece, model]

    def _straightest(self, piece: Piece) -> Line:
        return min((self.line(piece, model) for model in self._models), key=lambda line: line.squares)

    def _clear_of_floor(self) -> int:
        """Find the floor, and return how many leading points are clear of it."""
        y, start = self.y, self._split.floor_start
        if start == len(y):
            stalls = y[-2] - y[-1] < 0.2 * (y[-3] - y[-2]) and self._split.pieces(start)[0].start >= start - 2
            if stalls and y[-1] - y[-2] < DECADE:
                start -= 1
            else:
                return self._clear_of_bend()
        top = max(range(max(start, 1)), key=y.__getitem__)
        start = min(start, min(range(top, len(y)), key=y.__getitem__) + 1)
        tail = y[start:]
        self.floor = math.exp(median(tail))
        self._felt = min(median(tail), median(tail[: max(3, len(tail) // 3)]))
        return self._above_floor(start)

    def _above_floor(self, stop: int) -> int:
        """Step back to a decade above the floor, or as far as a short curve can afford."""
        y = self.y
        level = self._felt + min(DECADE, (max(y) - self._felt) / 2)
        while stop > 3 and y[stop - 1] < level:
            stop -= 1
        return stop

    def _clear_of_bend(self) -> int:
        """Notice a floor that is not reached: the last pieces are one regime plus a constant."""
        y, pieces = self.y, self._split.pieces(len(self.y))
        count = next((k for k in range(1, len(pieces)) if y[pieces[k].start] > y[-1] + 1.5 * DECADE), None)
        pieces = pieces[: (count or len(pieces)) + 1]
        start = pieces[-1].start
        if len(pieces) < 2 or len(y) - start < 5:
            return len(y)
        lines = [self._straightest(piece) for piece in pieces if piece.stop - piece.start > 2]
        scatter = math.sqrt(sum(line.squares for line in lines) / max(sum(line.points - 2 for line in lines), 1))
        fits = [line_plus_floor(x[start:], y[start:]) for x in self._axes]
        share, left = min(fits, key=lambda fit: fit[1])
        if share < 0.3 or left > 1.2 * scatter + 0.003:
            return len(y)
        self._felt = min(y[start:]) + math.log(min(share, 1.0))
        if share > 0.7:
            self.floor = math.exp(self._felt)
        return self._above_floor(len(y))

    def last_regime(self) -> Piece | None:
        """The last piece that falls for certain, passing over stray points after it."""
        if self._stop < 3:
            return None
        strays = 0
        for piece in self._split.pieces(self._stop):
            if self._falls(piece):
                return piece
            strays += piece.stop - piece.start
            if strays > 2 and self._falls(last := self._split.last_line(self._stop)):
                return last
        last = self._split.last_line(self._stop)
        return last if self._falls(last) else None

    def _falls(self, piece: Piece) -> bool:
        if piece.stop - piece.start < 3 or self.line(piece, 0).rate < SLOWEST_ORDER:
            return False
        line = self._straightest(piece)
        # A chance run in noise falls too, but ends no lower than what came before or after it.
        others = self.y[: piece.start]
        lowest = not others or self.y[piece.stop - 1] < median(others) - min(line.fall / 2, DECADE)
        return lowest and line.rate > line.margin()

    def blows_up(self, regime: Piece) -> bool:
        """Whether the error grows after a regime by more than a floor of rounding errors can."""
        x, y = self._axes[0], self.y
        after = sorted(range(regime.start, len(y)), key=y.__getitem__)
        low = after[1]  # the lowest may be a cancellation
        rise = y[-1] - y[low]
        if rise < DECADE or y[-1] < math.log(1000 * ROUNDING):
            return False
        return y[-1] > max(y[: regime.stop]) - DECADE or rise > 3 * (x[-1] - x[low])

    def grows(self) -> bool:
        """Whether the curve as a whole, or its last piece, rises for certain."""
        y = self.y
        for piece in (Piece(0, len(y)), self._split.last_line(len(y))):
            line = self._straightest(piece)
            confidence = 0.95 if len(y) < 5 else 0.995
            highest = y[-1] > max(y[: piece.start + 1])
            if highest and -line.rate > line.margin(confidence) and -line.fall > math.log(2):
                return True
        return y[-1] > max(y[: len(y) // 2]) + 3 * DECADE

    def model(self, piece: Piece) -> int | None:
        """The model that is clearly the likelier on a piece, if one is."""
        if len(self._models) == 1:
            return 0
        algebraic, geometric = (self.line(piece, model).squares + 1e-12 for model in self._models)
        odds = (piece.stop - piece.start - 2) / 2 * math.log(algebraic / geometric)
        return int(odds > 0) if abs(odds) > LEAST_ODDS else None

    def measure(self, piece: Piece, model: int) -> tuple[Piece, Line, float]:
        """Shorten a piece while its slope drifts. Return it, its line, and the rate's margin."""
        margin = self._margin(piece, model)
        while True:
            start, stop = piece
            line = self.line(piece, model)
            drift, doubt = line.drift()
            if line.points < 4 or abs(drift) < 3 * doubt or margin < 0.01 * line.rate:
                break
            cut = max(line.points // 4, 1)
            shorter = Piece(start + cut, stop), Piece(start, stop - cut)
            narrower, best = min((self._margin(part, model), part) for part in shorter)
            if narrower > 0.9 * margin:
                break
            piece, margin = best, narrower
        return piece, line, margin

    def _margin(self, piece: Piece, model: int) -> float:
        """Half the interval: scatter, drift of the local slope, and the pull of the floor."""
        line = self.line(piece, model)
        drift, doubt = line.drift()
        # A term c/n in the local rate leaves a bias of its drift over one e-fold of n.
        e_fold = line.centre if model else 1.0
        certain = max(abs(drift) - 2 * doubt, 0.0)
        bias = max(0.5 * abs(drift) * line.span, certain * max(line.span, 2 * e_fold))
        return line.margin() + bias + 1e-9 * abs(line.rate)

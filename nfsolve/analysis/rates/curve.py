"""Interpret a segmented error curve: its floor, its last regime, and how well that fixes a rate."""

import math
from itertools import pairwise
from statistics import median

from nfsolve.analysis.rates.line import Line, line_plus_floor
from nfsolve.analysis.rates.segments import SLOWEST_ORDER, Piece, Segmentation
from nfsolve.analysis.rates.series import Vector

DECADE = math.log(10)
ROUNDING = 1e-11  # errors below this may be rounding alone
LEAST_ODDS = 2.2  # log likelihood ratio that tells algebraic from geometric
STEEPEST_ORDER = 10.0  # beyond this, a power law that follows an exponential is taken for its tail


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
        pieces = self._split.pieces(start)
        for piece in pieces[:-1]:
            if not self._stalls(piece):
                break
            start = piece.start
        if start == len(y):
            return self._clear_of_bend()
        top = max(range(max(start, 1)), key=y.__getitem__)
        start = min(start, min(range(top, len(y)), key=y.__getitem__) + 1)
        tail = y[start:]
        self.floor = math.exp(median(tail))
        self._felt = min(median(tail), median(tail[: max(3, len(tail) // 3)]))
        # A floor that only cuts the curve off, without bending it, spoils no point above it.
        last = next((piece for piece in self._split.pieces(start)[:2] if piece.points > 2), None)
        if last and y[last.stop - 1] < self._felt + DECADE / 2 and self._steady(last):
            self._felt = min(self._felt, y[last.stop - 1] - 2 * DECADE)
            return last.stop
        return self._above_floor(start)

    def _steady(self, piece: Piece) -> bool:
        """Whether a piece falls at a slope that certainly changes by under a tenth."""
        line = self._straightest(piece)
        drift, doubt = line.drift
        far = line.fall > (math.log(3) if piece.points > 3 else DECADE)
        return far and (abs(drift) + 2 * doubt) * line.span < 0.1 * line.rate

    def _stalls(self, piece: Piece) -> bool:
        """Whether a piece is level, or has broken off a descent without starting another."""
        x, y = self._axes[0], self.y
        start, stop = piece
        if start < 2:
            return False
        before = (y[start - 2] - y[start - 1]) / (x[start - 1] - x[start - 2])
        if stop - start < 3:
            return y[start - 1] - y[stop - 1] < max(0.2 * before, 0) * (x[stop - 1] - x[start - 1])
        line = self.line(piece, 0)
        if line.rate < SLOWEST_ORDER:
            return True
        clean = next((part for part in self._split.pieces(start)[:2] if part.points > 2), None)
        if clean is None or line.rate > 0.75 * self.line(clean, 0).rate:
            return False
        # Three slow points are as likely a floor that happens to slope, unless they are dead straight.
        if piece.points == 3 and line.fall < 0.6 * DECADE and line.rate < 0.5 * self.line(clean, 0).rate:
            return line.scatter > 0.01 * line.fall
        # So is noise that sets in as the descent slows.
        noise = self._straightest(piece).noise
        return noise > max(3 * self._straightest(clean).noise, 0.06, line.fall / 30)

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
        if len(pieces) < 2 or len(y) - start < 5 or y[start] - y[-1] < DECADE:
            return len(y)
        lines = [self._straightest(piece) for piece in pieces if piece.points > 2]
        scatter = math.sqrt(
            sum(line.squares for line in lines) / max(sum(line.points - 2 for line in lines), 1)
        )
        fits = [line_plus_floor(x[start:], y[start:]) for x in self._axes]
        share, left = min(fits, key=lambda fit: fit[1])
        # A slight bend has many causes, so it counts only if a constant explains it all but exactly.
        if share < 0.1 or left > (1.1 * scatter + 0.002 if share > 0.4 else 0.2 * scatter):
            return len(y)
        self._felt = min(y[start:]) + math.log(min(share, 1.0))
        if share > 0.7:
            self.floor = math.exp(self._felt)
        return self._above_floor(len(y))

    def last_regime(self) -> Piece | None:
        """The last piece that falls for certain, passing over stray points after it."""
        if self._stop < 3:
            return None
        pieces = self._split.pieces(self._stop)
        strays = 0
        for k, piece in enumerate(pieces):
            if self._falls(piece):
                for earlier in pieces[k + 1 : k + 3]:
                    if not self._continues(earlier, piece):
                        break
                    piece = Piece(earlier.start, piece.stop)
                return piece
            strays += piece.points
            if strays > 2 and self._falls(last := self._split.last_line(self._stop)):
                return last
        return None

    def _falls(self, piece: Piece) -> bool:
        y, (start, stop) = self.y, piece
        if stop - start < 3 or self.line(piece, 0).rate < SLOWEST_ORDER:
            return False
        line = self._straightest(piece)
        plunges = line.fall > DECADE and all(a > b + 0.1 for a, b in pairwise(y[start:stop]))
        if line.rate < line.margin() and not plunges:
            return False
        # A chance run in noise falls too, but not by much more than the series rises elsewhere.
        end = len(y)
        while end > stop and y[end - 1] > y[end - 2]:
            end -= 1  # a final climb is a blow-up or a rising floor, not noise
        top = y.index(max(y[:end]))
        rises = [y[i] - y[i - 1] for i in range(max(top, 1), end) if y[i] > y[i - 1]]
        if len(rises) < 2 or line.points > 0.7 * len(y):
            return stop > top and y[stop - 1] < median(y[top:stop])
        exact = line.points > 3 and line.scatter < 0.01 * line.fall
        return exact or y[top] - median(y[stop - 1 : end]) > 6 * median(rises)

    def _continues(self, earlier: Piece, piece: Piece) -> bool:
        """Whether a short piece, near the floor or of doubtful kind, is the bent end of the one before."""
        if earlier.points < 3:
            return False
        model = self.model(earlier)
        if model is None:
            return False
        before, after = self.line(earlier, model), self.line(piece, model)
        if self._felt > -math.inf and self.y[piece.start] < self._felt + 2.5 * DECADE:
            return after.fall < before.fall and 0.65 * before.rate < after.rate < 1.6 * before.rate
        own = self._likelier(piece)
        doubtful = own is None or (own != model and after.fall < before.fall / 2)
        return doubtful and 0.7 * before.rate < after.rate < 1.4 * before.rate

    def blows_up(self, regime: Piece) -> bool:
        """Whether the error grows after a regime by more than a floor of rounding errors can."""
        x, y = self._axes[0], self.y
        low = sorted(range(regime.start, len(y)), key=y.__getitem__)[1]  # the lowest may be a cancellation
        if y[-1] - y[low] < DECADE or y[-1] < math.log(1000 * ROUNDING):
            return False
        if y[-1] > min(max(y[: regime.stop]) - DECADE, y[low] + 4 * DECADE):
            return True
        middle = min((low + len(y)) // 2, len(y) - 2)
        rise = y[-1] - max(y[min(low, middle) : middle + 1])
        return rise > max(DECADE, 3 * (x[-1] - x[middle]))

    def grows(self) -> bool:
        """Whether the curve as a whole, or its last piece, rises for certain."""
        y = self.y
        for piece in (Piece(0, len(y)), self._split.last_line(len(y))):
            line = self._straightest(piece)
            confidence = 0.95 if len(y) < 5 else 0.998
            highest = y[-1] > max(y[: piece.start + 1])
            if highest and -line.rate > line.margin(confidence) and -line.fall > math.log(2):
                return True
        early = y[: (len(y) + 1) // 2]
        monotone = all(a < b for a, b in pairwise(y[-4:]))
        return y[-1] - max(early) > (DECADE if monotone else 3 * DECADE)

    def model(self, piece: Piece) -> int | None:
        """The kind of a piece, if it can be told."""
        return 1 if len(self._models) > 1 and self._slowing_exponential(piece) else self._likelier(piece)

    def _likelier(self, piece: Piece) -> int | None:
        """The model that is clearly the likelier on a piece, if one is."""
        if len(self._models) == 1:
            return 0
        algebraic, geometric = (self.line(piece, model).squares + 1e-12 for model in self._models)
        odds = (piece.points - 2) / 2 * math.log(algebraic / geometric)
        if abs(odds) > (LEAST_ODDS if piece.points > 4 else 0.7 * LEAST_ODDS):
            return int(odds > 0)
        return 1 if odds > 0 and self._outruns_powers(piece.stop) else None

    def _slowing_exponential(self, piece: Piece) -> bool:
        """Whether a piece reaches an absurd order after a long descent at lower ones.

        An exponential that slows from one rate to another passes for such a power law on the way.
        """
        order, x, y = self.line(piece, 0).rate, self._axes[0], self.y
        if order < STEEPEST_ORDER or piece.start < 2 or y[0] - y[piece.start] < 2 * DECADE:
            return False
        if x[piece.stop - 1] - x[piece.start] > math.log(4):  # no exponential mimics it for that long
            return False
        middle = max(piece.start // 2, 1)
        early, late = ((y[a] - y[b]) / (x[b] - x[a]) for a, b in ((0, middle), (middle, piece.start)))
        return 0 < early < min(late / 1.3, order)

    def _outruns_powers(self, stop: int) -> bool:
        """Whether the local order has kept growing over several decades, which rules out a power law."""
        x, y = self._axes[0], self.y
        start = max(stop - 5, 0)
        orders = [(y[i - 1] - y[i]) / (x[i] - x[i - 1]) for i in range(start + 1, stop)]
        growing = len(orders) > 2 and all(b > 1.05 * a for a, b in pairwise(orders))
        return growing and y[start] - y[stop - 1] > 3 * DECADE and orders[-1] > 1.1 * orders[-2]

    def narrowest(self, piece: Piece, model: int) -> Piece:
        """Shorten a piece, from either end, while its slope drifts and the interval narrows."""
        while True:
            start, stop = piece
            line = self.line(piece, model)
            drift, doubt = line.drift
            enough = (0.03 if line.points > 4 else 0.15) * line.rate
            tail = Piece(max(start, stop - max(4, line.points // 2)), stop)
            if line.scatter > 0.3 and self._width(tail, model) < self._width(piece, model) / 3:
                piece = tail  # a hump in the early points, not noise
                continue
            if line.points < 4 or abs(drift) < 3 * doubt or self._width(piece, model) < enough:
                return piece
            cut = max(line.points // 4, 1)
            shorter = [Piece(start + cut, stop), Piece(start, stop - cut)]
            if line.points > 12:
                shorter += [Piece(start + 2 * cut, stop), Piece(start, stop - 2 * cut)]
            width, best = min((self._width(part, model), part) for part in shorter)
            if width > 0.9 * self._width(piece, model):
                return piece
            piece = best

    def _width(self, piece: Piece, model: int) -> float:
        low, high = self.interval(piece, model)
        return high - low

    def interval(self, piece: Piece, model: int) -> tuple[float, float]:
        """Student's interval, widened by the drift of the local slope and the pull of the floor."""
        line = self.line(piece, model)
        drift, doubt = line.drift
        # A term c/n in the local rate leaves a bias of about its drift over one e-fold of n.
        e_fold = line.centre if model else 1.0
        pull = math.log1p(math.exp(min(self._felt - self.y[piece.stop - 1], 0.0))) / line.span
        margin = line.margin() + (0.6 * abs(drift) + 0.5 * doubt) * line.span + pull + 1e-9 * abs(line.rate)
        ahead = max(abs(drift) - (2 if model else 0.5) * doubt, 0.0) * 1.5 * e_fold
        return line.rate - margin - ahead * (drift < 0), line.rate + margin + ahead * (drift > 0)

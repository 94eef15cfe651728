"""Error bars in time and space together, from an observable's values at several n and several dt or tolerances.

The finest run is the anchor: its bar is the sum of one along n and one along the time step. Any other run's bar is
the anchor's, plus its distance from the anchor.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from nfsolve.analysis.limits.extrapolation import Extrapolation, estimate
from nfsolve.arrays import Array

#: A run's n, and its dt or tolerance.
Place: TypeAlias = tuple[int, float]

#: The error at a tolerance is erratic, so its bar is this many times its distance from the run at another.
_TOLERANCE_SAFETY = 2
#: Where means scatter by chance, a bar is at most this many times their spread, which covers an order of a half.
_CHANCE_SAFETY = 3


def _resolution(place: Place, axis: str) -> float:
    if axis == "n":
        return place[0]
    return 1 / place[1]


class Bars:
    """The error bars of one observable.

    Args:
        values: Its value in each run that finished; NaN where it does not exist.
        own: Which of those runs are the study's. The others are auxiliary.
        control: "dt" or "tolerance".
        floor: How finely it can be measured at all.
        jumps: Whether the equation has a jump, which leaves an erratic first order.
    """

    def __init__(
        self, values: Mapping[Place, float], own: Collection[Place], control: str, floor: float, jumps: bool
    ) -> None:
        self.values = values
        self.own = own
        self.jumps = jumps
        self.control = control
        self.anchor = max(own, key=lambda place: (place[0], -place[1]))
        self.in_time = self._along(control)
        self.in_space = self._along("n") + floor
        if math.isinf(self.in_space):  # values that move by less than the stepper's error do not diverge
            values_along = self._values(self._line(self.anchor, "n", values))
            if (spread := np.nanmax(values_along) - np.nanmin(values_along)) <= self.in_time + floor:
                self.in_space = float(spread) + floor

    def _line(self, through: Place, axis: str, among: Collection[Place]) -> list[Place]:
        """The runs that differ from one only along an axis, from coarse to fine."""
        shared = 1 if axis == "n" else 0
        places = [place for place in among if place[shared] == through[shared]]
        return sorted(places, key=lambda place: _resolution(place, axis))

    def _values(self, line: list[Place]) -> Array:
        return np.array([self.values[place] for place in line])

    def _estimate(self, line: list[Place], axis: str) -> Extrapolation:
        resolutions = np.array([_resolution(place, axis) for place in line], float)
        return estimate(resolutions, self._values(line), self.jumps)

    def _along(self, axis: str) -> float:
        """The anchor's bar along one axis. If its own line has no other run, a parallel line stands in."""
        fixed = 0 if axis == "n" else 1
        abreast = [place for place in self.own if place[fixed] == self.anchor[fixed]]
        for through in sorted(abreast, key=lambda place: (-place[0], place[1])):
            if len(line := self._line(through, axis, self.values)) > 1:
                return self._on_line(line, through, axis)
        return math.nan

    def _on_line(self, line: list[Place], place: Place, axis: str) -> float:
        values = self._values(line)
        if axis == "tolerance":
            return float(_TOLERANCE_SAFETY * abs(values[-1] - values[-2]))
        bar = self._estimate(line, axis).uncertainty
        if place != line[-1]:
            # There is a finer auxiliary run, which is not trusted to gain more than first order would.
            beyond = abs(values[-1] - self.values[place])
            return float(beyond + max(beyond, min(bar, np.ptp(values))))
        own = self._line(place, axis, self.own)
        if len(own) == 3 and (published := self._estimate(own, axis)).kind == "algebraic":
            return max(bar, published.uncertainty)
        return bar

    def uncertainty(self, place: Place) -> float:
        return abs(self.values[place] - self.values[self.anchor]) + self.in_space + self.in_time

    def series(self, axis: str) -> Iterator[tuple[Place, dict[str, Any]]]:
        """For each series of the study along an axis, its finest run and its figures."""
        for place in sorted(self.own, key=lambda place: (place[0], -place[1])):
            line = self._line(place, axis, self.own)
            if place != line[-1]:
                continue
            if np.isfinite(self._values(line)).sum() < 3 and math.isfinite(self.values[place]):
                line = self._line(place, axis, self.values)
            found = self._estimate(line, axis)
            value = self.values[place]
            yield (
                place,
                {
                    "value": value,
                    "uncertainty": self.uncertainty(place),
                    "extrapolated": found.value,
                    "order": found.order,
                    "kind": found.kind,
                },
            )


class SampledBars(Bars):
    """The error bars of a mean over samples, or of a single path. `sampling`, the bar for sampling, is added.

    Only steps that differ by a power of two share their paths, and even their means differ partly by chance. So no
    order is read from them, and a bar in time is never less than the distance to the next run.
    Nor are the bars in time and in space less than `least`, which is what else is known of those errors.
    """

    def __init__(
        self,
        values: Mapping[Place, float],
        own: Collection[Place],
        floor: float,
        jumps: bool,
        sampling: float,
        least: tuple[float, float] = (0, 0),
    ) -> None:
        self.sampling = sampling
        super().__init__(values, own, "dt", floor, jumps)
        self.in_time, self.in_space = np.maximum((self.in_time, self.in_space), least).tolist()

    def uncertainty(self, place: Place) -> float:
        return super().uncertainty(place) + self.sampling

    def _line(self, through: Place, axis: str, among: Collection[Place]) -> list[Place]:
        line = super()._line(through, axis, among)
        if among is self.own:
            return line
        return [place for place in line if abs(math.remainder(math.log2(place[1] / through[1]), 1)) < 1e-9]

    def _on_line(self, line: list[Place], place: Place, axis: str) -> float:
        values = self._values(line)
        bar = super()._on_line(line, place, axis)
        spread = float(np.ptp(values))
        # There is a limit in dt. In n, chance may look like divergence.
        if axis == "dt" or spread <= self.sampling:
            bar = min(bar, _CHANCE_SAFETY * spread)
        return max(bar, float(abs(values[-1] - values[-2])) if axis == "dt" else 0)

    def series(self, axis: str) -> Iterator[tuple[Place, dict[str, Any]]]:
        for place, row in super().series(axis):
            if not abs(row["extrapolated"] - row["value"]) <= row["uncertainty"] - self.sampling:
                row["extrapolated"] = math.nan
            yield (
                place,
                row | {"order": math.nan, "kind": "sampled"},
            )

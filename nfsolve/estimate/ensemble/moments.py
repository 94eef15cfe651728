"""Statistics over samples that accumulate, so that an ensemble can be solved in chunks of any size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array


class Moments(NamedTuple):
    """The running mean and variance of each entry of an array.

    Attributes:
        samples: How many samples have a value there.
        centre: Their mean; 0 if there are none.
        squares: The sum of their squared deviations from it.
    """

    samples: Array
    centre: Array
    squares: Array

    @staticmethod
    def of(values: Array) -> "Moments":
        """Over the first axis. NaN stands for a sample that has no value."""
        missing = np.isnan(values)
        samples = len(values) - missing.sum(axis=0)
        centre = np.where(missing, 0, values).sum(axis=0) / np.maximum(samples, 1)
        return Moments(samples, centre, np.square(np.where(missing, 0, values - centre)).sum(axis=0))

    def joined(self, other: "Moments") -> "Moments":
        """Those of both sets of samples, by the update of Chan, Golub and LeVeque, which is stable."""
        samples = self.samples + other.samples
        share = other.samples / np.maximum(samples, 1)
        gap = other.centre - self.centre
        squares = self.squares + other.squares + gap**2 * self.samples * share
        return Moments(samples, self.centre + share * gap, squares)

    @property
    def mean(self) -> Array:
        return np.where(self.samples > 0, self.centre, np.nan)

    @property
    def variance(self) -> Array:
        return self.squares / np.where(self.samples > 1, self.samples - 1, np.nan)

    @property
    def standard_error(self) -> Array:
        """That of the mean."""
        return np.sqrt(self.variance / np.maximum(self.samples, 1))

    def variance_standard_error(self, some: Array) -> Array:
        """That of the variance, by the kurtosis of `some` samples. Few understate that, so it is at least 3."""
        squares = Moments.of(np.square(some - self.centre))
        kurtosis = 1 + np.fmax(squares.variance / np.maximum(np.square(squares.centre), 1e-300), 2)
        count = np.where(self.samples > 1, self.samples, np.nan)
        return self.variance * np.sqrt((kurtosis - (count - 3) / (count - 1)) / count)


#: Of these, so many of the first samples are kept whole, for drawing: paths, and the values for a histogram.
KEPT = {"paths": 5, "values": 10_000}


@dataclass
class Statistics:
    """What is known of consecutive samples. Its size is bounded, however many they are.

    Attributes:
        moments: By name.
        firsts: Arrays over the first samples. The first word of each name is one of KEPT.
        facts: What is the same for all samples; or, where it is not, what the first one to have it had.
    """

    moments: dict[str, Moments] = field(default_factory=dict)
    firsts: dict[str, Array] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    def keep(self, name: str, values: Array) -> None:
        most = KEPT[name.split()[0]]
        self.firsts[name] = np.concatenate([self.firsts.get(name, values[:0]), values[:most]])[:most]

    def _laps(self, later: "Statistics") -> dict[str, Array]:
        """By name, the whole turns that make later positions count from the same side of the seam as these.

        A position's "anchor" is where its first sample first had one, and the lengths of a turn.
        """
        found = {}
        for name in self.facts.keys() & later.facts.keys():
            if name.startswith("anchor "):
                (ours, turn), (theirs, _) = self.facts[name], later.facts[name]
                for kind in ("value", "course", "values", "paths"):
                    found[name.replace("anchor", kind)] = turn * np.round((ours - theirs) / turn)
        return found

    def add(self, later: "Statistics") -> None:
        laps = self._laps(later)
        for name, moments in later.moments.items():
            if name in laps:
                moments = moments._replace(centre=moments.centre + laps[name])
            self.moments[name] = self.moments[name].joined(moments) if name in self.moments else moments
        for name, values in later.firsts.items():
            self.keep(name, values + laps.get(name, 0))
        self.facts = later.facts | self.facts

    def as_arrays(self) -> dict[str, Any]:
        arrays = {f"moments:{name}": np.array(moments) for name, moments in self.moments.items()}
        arrays |= {f"firsts:{name}": values for name, values in self.firsts.items()}
        return arrays | {f"facts:{name}": value for name, value in self.facts.items()}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Any]) -> "Statistics":
        found = Statistics()
        for key, value in arrays.items():
            kind, _, name = key.partition(":")
            getattr(found, kind)[name] = Moments(*value) if kind == "moments" else value
        return found

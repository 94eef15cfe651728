"""A feature along one axis: as a formula for nfsolve, and as a function with known edges for the truth."""

import math
from dataclasses import dataclass
from random import Random

import numpy as np

SMOOTH = ("gaussian", "sech", "packet", "wave")
CONTINUOUS = (*SMOOTH, "hat")
IN_TIME = (*CONTINUOUS, "box", "box", "train", "train")

#: In half-widths from the centre: where a shape is below 1e-17 of its peak.
REACH = {"gaussian": 6.5, "packet": 6.5, "sech": 40, "hat": 1, "box": 1}
#: In half-widths from the centre: between two of these, a smooth shape is close to a polynomial.
GRADED = np.array([*np.arange(0, 4, 0.5), 4, 5, 6.5, 8, 10, 13, 17, 22, 30, 40])
PROFILES = {
    "gaussian": ("exp(-({z})^2)", lambda z: np.exp(-z * z)),
    "sech": ("sech({z})", lambda z: 1 / np.cosh(np.minimum(np.abs(z), 700))),
    "packet": ("exp(-({z})^2)*cos(5*{z})", lambda z: np.exp(-z * z) * np.cos(5 * z)),
    "hat": ("max(1 - abs({z}), 0)", lambda z: np.maximum(1 - np.abs(z), 0)),
    "box": ("(abs({z}) < 1)", lambda z: 1.0 * (np.abs(z) < 1)),
}


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(f"{low * (high / low) ** random.random():.3g}")


@dataclass(frozen=True)
class Feature:
    """A shape of height 1 on the axis from `start` to `end`.

    Attributes:
        shape: one of `IN_TIME`, or any word if the feature is only to be listed.
        centre: where it peaks; for a train, where its first pulse begins.
        width: its full width, or a wave's length, as a fraction of the axis.
        wrapped: whether it is made periodic, by taking the chord to the centre as the distance.
        period: the time from one pulse of a train to the next.
    """

    shape: str
    centre: float
    width: float
    start: float
    end: float
    wrapped: bool = False
    period: float = 0.0

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def half(self) -> float:
        return self.width * self.length / 2

    @property
    def share(self) -> float:
        """Roughly the fraction of the axis that it fills."""
        if self.shape == "train":
            return 2 * self.half / self.period
        return 1.0 if self.shape == "wave" else self.width

    def formula(self, variable: str) -> str:
        offset = f"({variable} - {self.centre})".replace("- -", "+ ")
        if self.shape == "wave":
            return f"cos({math.pi / self.half}*{offset})"
        if self.shape == "train":
            return f"(mod({offset}, {self.period}) < {2 * self.half})"
        if self.shape == "box" and variable == "t":
            return f"(t > {self.centre - self.half})*(t < {self.centre + self.half})"
        if self.wrapped:
            offset = f"{self.length}/pi*sin(pi*{offset}/{self.length})"
        return PROFILES[self.shape][0].format(z=f"{offset}/{self.half}")

    def __call__(self, at):
        offset = at - self.centre
        if self.shape == "wave":
            return np.cos(math.pi / self.half * offset)
        if self.shape == "train":
            return 1.0 * (np.mod(offset, self.period) < 2 * self.half)
        if self.wrapped:
            offset = self.length / math.pi * np.sin(math.pi * offset / self.length)
        return PROFILES[self.shape][1](offset / self.half)

    def edges(self) -> np.ndarray:
        """Points inside the axis that cut it into pieces on which the feature is smooth and broad."""
        if self.shape == "wave":
            points = np.arange(self.start, self.end, self.half)
        elif self.shape == "train":
            count = math.ceil(self.length / self.period) + 1
            onsets = self.centre + self.period * np.arange(-count, count)
            points = np.concatenate([onsets, onsets + 2 * self.half])
        else:
            steps = GRADED[REACH[self.shape] >= GRADED]
            points = self.centre + self.half * np.concatenate([-steps, steps])
        if self.wrapped:
            points = self.start + np.mod(points - self.start, self.length)
        return np.unique(points[(points > self.start) & (points < self.end)])

    @property
    def modes(self) -> int:
        """How many Fourier modes hold a smooth shape to about 1e-11."""
        return (
            math.ceil({"wave": 1, "gaussian": 3.3, "packet": 5, "sech": 5.5}.get(self.shape, 5) / self.width)
            + 16
        )

    def spectrum(self, count: int, length: float) -> np.ndarray:
        """The first coefficients of exp(ikx) in its Fourier series, on a ring of that length about 0."""
        k = 2 * np.pi / length * np.arange(count)
        if self.shape in ("hat", "box"):
            phase = k * self.half / np.pi
            transform = 2 * np.sinc(phase) if self.shape == "box" else np.sinc(phase / 2) ** 2
            return self.half / length * transform * np.exp(-1j * k * self.centre)
        size = 2 ** math.ceil(math.log2(2 * max(count, 2 * self.modes * length / self.length)))
        return np.fft.rfft(self(np.fft.fftfreq(size) * length))[:count] / size


def draw(random: Random, shapes, start, end, *, ring=False, narrowest=1e-4, most_waves=100) -> Feature:
    """A feature of log-uniform width. A wave with more than `most_waves` crests becomes a packet."""
    shape, width, length = random.choice(shapes), log_uniform(random, narrowest, 1), end - start
    if shape == "wave" and width * most_waves < 1:
        shape = "packet"
    if shape == "wave" and ring:
        width = 1 / round(1 / width)
    if shape == "train":
        period = log_uniform(random, length / 30, length / 2)
        width = min(width, period / length / 2)
        return Feature(shape, round(start + random.random() * period, 6), width, start, end, period=period)
    width = min(width, 0.99) if shape in ("hat", "box") else width
    half = width * length / 2
    margin = half + 1e-6 if shape in ("hat", "box") else 0
    centre = round(random.uniform(start + margin, end - margin), 6)
    meets_seam = shape in SMOOTH and REACH.get(shape, 0) * half > min(centre - start, end - centre)
    return Feature(shape, centre, width, start, end, wrapped=ring and meets_seam)

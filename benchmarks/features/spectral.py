"""Nonlinear fields with a Mexican hat, on a ring or a torus, on either side of a Turing instability.

With v = u - 0.5, v' = D Δv - v + W(tanh v) + inputs. The truth is pseudospectral, with the kernel's exact
transform, so a feature of the kernel may be far narrower than the grid.
"""

import math
from dataclasses import dataclass, field
from random import Random

import numpy as np

from benchmarks.features.case import Case, Steps, brief_events, draw_height, growth_rate
from benchmarks.features.low_rank import Term, total, written
from benchmarks.features.modes import draw_distance, multipliers
from benchmarks.features.shapes import IN_TIME, SMOOTH, Feature, draw, log_uniform

LENGTH = 24.0  # the wider Gaussian of the hat is exp(-36) at half of this
ENDS = (-LENGTH / 2, LENGTH / 2)
#: The largest value of exp(-k²/4) - exp(-k²), the transform of the hat.
PEAK = 0.75 * 4 ** (-1 / 3)


@dataclass
class Model:
    """The equation of this module. On a torus, every term is multiplied by a broad wave along x2."""

    span: float
    torus: bool = False
    gain: float = 1.0
    diffusion: float = 0.0
    initial: list[Term] = field(default_factory=list)
    inputs: list[Term] = field(default_factory=list)
    distance: tuple[Term, str] | None = None

    def problem(self) -> dict:
        x, across = ("x1", f"*cos(2*pi*x2/{LENGTH})") if self.torus else ("x", "")
        hat = "(exp(-r^2) - exp(-r^2/4)/4)/pi" if self.torus else "(exp(-r^2) - exp(-r^2/4)/2)/sqrt(pi)"
        kernel = f"{self.gain}*{hat}"
        if self.distance:
            kernel += f" + {self.distance[0].formula(self.distance[1])}"
        diffusion = f"{self.diffusion}*laplacian(u) + " if self.diffusion else ""
        return {
            "domain": {"torus": [list(ENDS), list(ENDS)]} if self.torus else {"ring": list(ENDS)},
            "time": self.span,
            "kernels": {"W": kernel},
            "equations": {
                "u'": f"{diffusion}0.5 - u + W(tanh(u - 0.5)) + ({written(self.inputs, x)}){across}"
            },
            "initial": f"0.5 + ({written(self.initial, x)}){across}",
        }

    def points(self) -> np.ndarray:
        scattered = LENGTH * (np.mod(np.arange(1, 151)[:, None] * [0.754878, 0.569840], 1) - 0.5)
        near = np.concatenate([term.space.edges() for term in self.initial + self.inputs])
        points = np.vstack([scattered, np.column_stack([near, np.zeros_like(near)])])
        return points if self.torus else points[:, 0]

    def solve(self, times: np.ndarray, fine: bool) -> np.ndarray:
        needed = 2 * max(term.space.modes for term in self.initial + self.inputs)
        size = 32 * math.ceil(max(needed, 96 if self.torus else 320) / 32 * (1.3 if fine else 1))
        rows = (32 if fine else 24) if self.torus else 1
        x, across = np.fft.fftfreq(size) * LENGTH, np.cos(2 * np.pi * np.fft.fftfreq(rows))[:, None]
        k1 = 2 * np.pi * np.fft.rfftfreq(size, LENGTH / size)
        k2 = 2 * np.pi * np.fft.fftfreq(rows, LENGTH / rows)
        squares = k1**2 + k2[:, None] ** 2
        kernel = self.gain * (np.exp(-squares / 4) - np.exp(-squares))
        if self.distance:
            kernel = kernel + multipliers(*self.distance, len(k1), LENGTH)
        inputs = total(self.inputs, x)
        forward, back = (np.fft.rfft2, np.fft.irfft2) if self.torus else (np.fft.rfft, np.fft.irfft)

        def rate(t, flat):
            v = flat.reshape(rows, size)
            spectrum = kernel * forward(np.tanh(v))
            if self.diffusion:
                spectrum -= self.diffusion * squares * forward(v)
            return (back(spectrum) - v + across * inputs(t)).ravel()

        stops = np.concatenate([[], *(term.time.edges() for term in self.inputs if term.time)])
        # At the edge of stability, DOP853's dense output is far worse than its tolerance.
        stable_step = 4 / (1 + self.diffusion * squares.max())
        steps = Steps(
            1e-10 if fine else 1e-9, math.exp(max(self.gain * PEAK - 1, 0) * self.span), stable_step
        )
        steps.run(rate, (across * total(self.initial, x)()).ravel(), stops, self.span)
        points = self.points().reshape(len(self.points()), -1)
        along = np.exp(1j * k1[:, None] * points[:, 0]) * np.where((k1 > 0) & (k1 < k1[-1]), 2, 1)[:, None]
        sideways = np.exp(1j * k2[:, None] * points[:, -1])
        spectra = np.fft.rfft2([steps(t).reshape(rows, size) for t in times], norm="forward")
        sums = (spectra.reshape(-1, len(k1)) @ along).reshape(len(times), rows, -1)
        return 0.5 + (sums * sideways).sum(axis=1).real


def generate(random: Random) -> Case:
    model = Model(round(random.uniform(4, 15), 1), torus=random.random() < 0.15)
    unstable = not model.torus and random.random() < 0.65
    if random.random() < 0.4:
        model.diffusion = log_uniform(random, 1e-3, 2e-2)
    kinds = ("initial", "input-t") if model.torus else ("initial", "input-t", "distance", "distance")
    narrowest = 0.25 if model.torus else 0.04 if model.diffusion else 0.005
    broad = Feature(
        "gaussian", round(random.uniform(*ENDS), 3), 0.3 if model.torus else 0.15, *ENDS, wrapped=True
    )
    features, seed = [], 0.0
    for kind in sorted(set(random.sample(kinds, random.choice([1, 2])))):
        if kind == "distance":
            model.distance = draw_distance(random, LENGTH)
            feature = model.distance[0].space
        elif kind == "initial":
            feature = draw(random, SMOOTH, *ENDS, ring=True, narrowest=narrowest)
            model.initial.append(Term(draw_height(random), feature))
            seed = max(seed, abs(model.initial[-1].height) * feature.share)
        else:
            feature = draw(
                random, ("box", "gaussian") if model.torus else IN_TIME, 0, model.span, most_waves=30
            )
            duration = min(feature.share * model.span, 1)
            model.inputs.append(Term(draw_height(random, duration), broad, feature))
            seed = max(seed, abs(model.inputs[-1].height) * duration / 10)
        features.append((kind, feature))
    if not seed or not unstable:
        height = log_uniform(random, 1e-8, 1) if unstable else 0.5
        model.initial.append(Term(height, broad))
        seed = height / 10
    rate = min(growth_rate(random, seed, model.span), 1.0) if unstable else -random.uniform(0.2, 0.7)
    model.gain = round((1 + rate) / PEAK, 3)
    traits = ["spectral", "torus" if model.torus else "ring", "unstable" if unstable else "stable"]
    events = np.concatenate([[], *(brief_events(term.time) for term in model.inputs if term.time)])
    traits += ["diffusion"] * bool(model.diffusion)
    return Case(model.problem(), features, traits, model.points(), model.solve, events)

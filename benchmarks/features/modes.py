"""Linear fields on a ring, u' = D Δu + local u + W(u) + inputs. The truth is each Fourier mode's closed form."""

import math
from dataclasses import dataclass, field, replace
from random import Random

import numpy as np

from benchmarks.features.case import Case, brief_events, draw_height, growth_rate, thinned
from benchmarks.features.low_rank import Term, total, written
from benchmarks.features.shapes import CONTINUOUS, SMOOTH, Feature, draw, log_uniform

KINDS = ("initial", "input-x", "input-xt", "moving", "distance")


def draw_distance(random: Random, length: float) -> tuple[Term, str]:
    """A feature of a kernel, with a mass of at most about 1, and its variable: `r` or `d`."""
    space = draw(random, (*CONTINUOUS, "box", "box"), -length / 2, length / 2, ring=True, most_waves=10_000)
    clear_of_zero = space.shape != "wave" and not space.wrapped and np.all(space.edges() * space.centre > 0)
    variable = "r" if clear_of_zero and random.random() < 0.7 else "d"
    if variable == "r":
        space = replace(space, centre=abs(space.centre))
    return Term(float(f"{draw_height(random, space.share) / length / 2:.3g}"), space), variable


def multipliers(term: Term, variable: str, count: int, length: float) -> np.ndarray:
    """What a kernel in `r` or `d` multiplies each mode by."""
    spectrum = term.height * length * term.space.spectrum(count, length)
    return 2 * spectrum.real if variable == "r" else spectrum


@dataclass
class Model:
    """The equation of this module. The kernel is a Gaussian of mass `gain` and width length / 20, plus `distance`.

    An input's factor in time is a box or a train, so it is constant between its edges.
    """

    length: float
    span: float
    diffusion: float = 0.0
    local: float = -1.0
    gain: float = 0.0
    initial: list[Term] = field(default_factory=list)
    inputs: list[Term] = field(default_factory=list)
    distance: tuple[Term, str] | None = None

    def problem(self) -> dict:
        reach = self.length / 20
        kernel = f"{self.gain}*exp(-(r/{reach})^2)/({reach}*sqrt(pi))"
        if self.distance:
            kernel += f" + {self.distance[0].formula(self.distance[1])}"
        diffusion = f"{self.diffusion}*laplacian(u) + " if self.diffusion else ""
        return {
            "domain": {"ring": [-self.length / 2, self.length / 2]},
            "time": self.span,
            "kernels": {"W": kernel},
            "equations": {"u'": f"{diffusion}({self.local})*u + W(u) + {written(self.inputs)}"},
            "initial": written(self.initial),
        }

    @property
    def size(self) -> int:
        """The points of the truth's grid. Its lower modes are the coarse truth, and all of them the fine one."""
        spaces = [term.space for term in self.initial + self.inputs]
        needs = [
            min(max(each.modes, 4000), 12000) if each.shape in ("hat", "box") else each.modes
            for each in spaces
        ]
        return 2 ** math.ceil(math.log2(max(2.3 * max(needs), 1024)))

    def indices(self) -> np.ndarray:
        """The points of that grid at and around the features, along their paths, and all over the ring."""
        places = [self.length * np.mod(0.618034 * np.arange(80), 1)]
        for term in self.initial + self.inputs:
            shifts = term.speed * np.linspace(0, self.span, 4 if term.speed else 1)
            places.append((thinned(term.space.edges(), 41)[:, None] + shifts).ravel())
            places.append(term.space.centre + term.speed * np.linspace(0, self.span, 61))
        return np.unique(np.round(np.concatenate(places) / self.length * self.size).astype(int) % self.size)

    def points(self) -> np.ndarray:
        return np.fft.fftfreq(self.size)[self.indices()] * self.length

    def solve(self, times: np.ndarray, fine: bool) -> np.ndarray:
        count, size, indices = self.size // 2 if fine else self.size // 3, self.size, self.indices()
        k = 2 * np.pi / self.length * np.arange(count)
        rates = self.local - self.diffusion * k**2 + self.gain * np.exp(-((k * self.length / 40) ** 2)) + 0j
        if self.distance:
            rates += multipliers(*self.distance, count, self.length)
        state = np.zeros(count, complex)
        for term in self.initial:
            state += term.height * term.space.spectrum(count, self.length)
        # An input that is on holds up the state response * exp(drift t), and the rest follows `rates`.
        drifts = [-1j * k * term.speed for term in self.inputs]
        responses = [
            term.height * term.space.spectrum(count, self.length) / (drift - rates)
            for term, drift in zip(self.inputs, drifts, strict=True)
        ]
        switches = [term.time.edges() for term in self.inputs if term.time]
        values, now, last = {0.0: total(self.initial, self.points())()}, 0.0, 0.0
        for stop in np.unique(np.concatenate([times[times > 0], *switches])):
            if abs(stop - now - last) > 1e-14 or not last:
                last = stop - now
                decay, shifts = np.exp(rates * last), [np.exp(drift * last) for drift in drifts]
            state = state * decay
            for index, term in enumerate(self.inputs):
                before, responses[index] = responses[index], responses[index] * shifts[index]
                if not term.time or term.time((now + stop) / 2):
                    state += responses[index] - before * decay
            now = stop
            if stop in times:
                values[stop] = np.fft.irfft(state, size, norm="forward")[indices]
        return np.array([values[t] for t in times])


def generate(random: Random) -> Case:
    length, span = random.choice([2.0, 6.0, 20.0, 100.0]), round(random.uniform(3, 12), 1)
    ends, unstable = (-length / 2, length / 2), random.random() < 0.55
    model = Model(length, span)
    if random.random() < 0.75:
        model.diffusion = float(f"{(log_uniform(random, 3e-3, 0.1) * length) ** 2:.3g}")
    features, seed = [], 0.0
    for kind in random.sample(KINDS, random.choice([1, 2])):
        if kind == "distance":
            model.distance = draw_distance(random, length)
            features.append((kind, model.distance[0].space))
            continue
        shapes = (*CONTINUOUS, "box") if model.diffusion and kind != "moving" else SMOOTH
        shapes = CONTINUOUS if kind == "initial" and model.diffusion else shapes
        space = draw(random, shapes, *ends, ring=True, most_waves=10_000)
        term = Term(draw_height(random), space)
        if kind == "moving":
            term.space = replace(space, wrapped=True)
            term.speed = float(f"{min(log_uniform(random, 0.3, 100) * space.width, 2) * length / span:.3g}")
        if kind == "input-xt":
            term.time = draw(random, ("box", "train"), 0, span)
            term.height = draw_height(random, min(term.time.share * span, 1))
        (model.initial if kind == "initial" else model.inputs).append(term)
        features += [(kind, each) for each in (term.space, term.time) if each]
        seed = max(seed, abs(term.height) * (min(term.time.share * span, 1) if term.time else 1))
    if not seed:
        seed = log_uniform(random, 1e-8, 1) if unstable else 1.0
        model.initial.append(Term(seed, Feature("gaussian", 0.3, 0.3, *ends, wrapped=True)))
    # Nothing saturates here, so the kernel's feature is counted into the fastest rate.
    extra = np.abs(multipliers(*model.distance, 12_000, length)).max() if model.distance else 0
    fastest = growth_rate(random, seed, span) if unstable else -0.3
    model.gain = round(random.uniform(0.1, 1.5), 2)
    model.local = round(float(fastest - model.gain - extra), 3) + 0.0005  # so that no mode is exactly neutral
    traits = ["modes", "ring", "unstable" if unstable else "stable"] + ["diffusion"] * bool(model.diffusion)
    events = np.concatenate([[], *(brief_events(term.time) for term in model.inputs if term.time)])
    return Case(model.problem(), features, traits, model.points(), model.solve, events)

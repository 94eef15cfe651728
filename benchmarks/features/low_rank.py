"""Nonlinear fields with a kernel of low rank, on a ring or an interval, with or without a delay.

With v = u - rest, v' = local(v) + Σ a(x) ∫ b(y) (tanh v(y, t - delay) + bias) dy + inputs. The truth is one ODE
for each point, coupled by Gauss panels that end on the features' edges, and by the method of steps.
"""

import math
from dataclasses import dataclass, field, replace
from random import Random

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.features.case import Case, Steps, brief_events, draw_height, growth_rate, thinned
from benchmarks.features.shapes import CONTINUOUS, IN_TIME, SMOOTH, Feature, draw, log_uniform

KINDS = (
    "initial", "input-x", "input-t", "input-xt", "moving", "times-field",
    "target", "source", "history", "echo", "delay", "data",
)  # fmt: skip


@dataclass
class Term:
    """height * space(x - speed t) * time(t), where a missing factor is 1."""

    height: float
    space: Feature | None = None
    time: Feature | None = None
    speed: float = 0.0

    def formula(self, x: str = "x") -> str:
        factors = [f"({self.height})"]
        if self.space:
            factors.append(self.space.formula(f"{x} - {self.speed}*t" if self.speed else x))
        if self.time:
            factors.append(self.time.formula("t"))
        return "*".join(factors)

    def at(self, x: np.ndarray):
        """The term at these points, as a function of t."""
        if self.speed:
            return lambda t: self.height * self.space(x - self.speed * t)
        profile = self.height * (self.space(x) if self.space else np.ones_like(x))
        return (lambda t: profile * self.time(t)) if self.time else (lambda t: profile)


def total(terms: list[Term], x: np.ndarray):
    parts = [term.at(x) for term in terms]
    return lambda t=0.0: sum((part(t) for part in parts), np.zeros_like(x))


def written(terms: list[Term], x: str = "x") -> str:
    return " + ".join(term.formula(x) for term in terms) or "0"


@dataclass
class Model:
    """The equation of this module.

    Attributes:
        growth: local(v) is growth (v - v³), or -v if this is 0.
        gain: the kernel is (gain cos(kx) (2 cos(ky) + source(y)) + target(x) (1 + source(y))) / length.
        shunts: inputs that are multiplied by 1 - v.
        past: the history is `initial` plus these terms.
        detour: what is added to the delay, at the source. With it, the delay outlasts the run.
        table: rows of x and a value, whose spline is an input.
    """

    length: float
    span: float
    ring: bool
    rest: float = 0.0
    growth: float = 0.0
    gain: float = 0.0
    bias: float = 0.0
    delay: float = 0.0
    initial: list[Term] = field(default_factory=list)
    inputs: list[Term] = field(default_factory=list)
    shunts: list[Term] = field(default_factory=list)
    target: list[Term] = field(default_factory=list)
    source: list[Term] = field(default_factory=list)
    past: list[Term] = field(default_factory=list)
    detour: list[Term] = field(default_factory=list)
    table: np.ndarray | None = None

    def problem(self) -> dict:
        v, k = f"(u - {self.rest})" if self.rest else "u", f"2*pi/{self.length}"
        source = f" + {written(self.source, 'y')}" if self.source else ""
        kernel = f"{self.gain}*cos({k}*x)*(2*cos({k}*y){source})"
        if self.target:
            kernel += f" + {written(self.target)}*(1{source})"
        terms = [f"{self.growth}*({v} - {v}^3)" if self.growth else f"-{v}", f"W(tanh({v}) + {self.bias})"]
        terms += [term.formula() for term in self.inputs]
        terms += [f"(1 - {v})*{term.formula()}" for term in self.shunts]
        problem = {
            "domain": {"ring" if self.ring else "interval": [-self.length / 2, self.length / 2]},
            "time": self.span,
            "kernels": {"W": f"({kernel})/{self.length}"},
        }
        if self.table is not None:
            terms.append("drive")
            problem["data"] = {"drive": self.table.tolist()}
        problem["equations"] = {"u'": " + ".join(terms)}
        problem["history" if self.past else "initial"] = f"{self.rest} + {written(self.initial + self.past)}"
        if self.delay:
            problem["delay"] = f"{self.delay} + {written(self.detour, 'y')}" if self.detour else self.delay
        return problem

    def edges(self) -> np.ndarray:
        edges = [np.linspace(-self.length / 2, self.length / 2, 25)]
        for term in (
            self.initial + self.inputs + self.shunts + self.target + self.source + self.past + self.detour
        ):
            if term.space:
                edges.append(term.space.edges())
            if term.speed:
                travel = term.speed * self.span
                edges.append(replace(term.space, centre=term.space.centre + travel).edges())
                path = term.space.centre + np.arange(0, travel, term.space.half / 2)
                edges.append(np.mod(path + self.length / 2, self.length) - self.length / 2)
        if self.table is not None:
            edges.append(self.table[:, 0])
        return np.unique(np.concatenate(edges))

    def echoed(self, marks) -> np.ndarray:
        """The start and the `marks` of each feature in time, and their returns after each delay."""
        terms = self.inputs + self.shunts + self.past
        times = np.concatenate([[0.0], *(marks(term.time) for term in terms if term.time)])
        returns = math.ceil(self.span / self.delay) + 1 if self.delay else 0
        times = (times[:, None] + self.delay * np.arange(returns + 1)).ravel()
        return np.unique(times[(times > 0) & (times < self.span)])

    def solve(self, points: np.ndarray, times: np.ndarray, fine: bool) -> np.ndarray:
        edges = self.edges()
        nodes, weights = np.polynomial.legendre.leggauss(11 if fine else 8)
        halves = np.diff(edges)[:, None] / 2
        x = np.concatenate([points, (edges[:-1, None] + halves * (nodes + 1)).ravel()])
        weights = np.concatenate([np.zeros_like(points), (halves * weights).ravel()]) / self.length
        wave, source = np.cos(2 * np.pi / self.length * x), total(self.source, x)()
        targets = np.array([self.gain * wave, total(self.target, x)()])
        sources = np.array([2 * wave + source, 1 + source]) * weights
        inputs, shunts = total(self.inputs, x), total(self.shunts, x)
        history = total(self.initial + self.past, x)
        delays = self.delay + total(self.detour, x)() if self.detour else self.delay
        drive = 0.0
        if self.table is not None:
            drive = CubicSpline(*self.table.T, bc_type="periodic" if self.ring else "not-a-knot")(x)
        steps = Steps(1e-11 if fine else 1e-10, math.exp(self.growth * self.span))

        def rate(t, v):
            sent = v
            if self.delay:
                sent = history(t - delays) if t < self.delay else steps(t - self.delay)
            local = self.growth * v * (1 - v * v) if self.growth else -v
            change = local + sources @ (np.tanh(sent) + self.bias) @ targets + inputs(t) + drive
            return change + (1 - v) * shunts(t) if self.shunts else change

        steps.run(rate, history(0.0), self.echoed(Feature.edges), self.span)
        return self.rest + np.array([steps(t)[: len(points)] for t in times])


def add_feature(random: Random, model: Model, kind: str) -> tuple[list[Feature], float]:
    """Put a feature into the model. Returns its factors, and roughly how far it moves the field."""
    ends, span = (-model.length / 2, model.length / 2), model.span

    def in_space(shapes=CONTINUOUS):
        return draw(random, shapes, *ends, ring=model.ring)

    if kind in ("initial", "input-x", "target"):
        term = Term(draw_height(random), in_space())
        {"initial": model.initial, "input-x": model.inputs, "target": model.target}[kind].append(term)
        return [term.space], abs(term.height)
    if kind == "source":
        space = in_space((*CONTINUOUS, "box", "box"))
        model.source.append(Term(draw_height(random, space.share), space))
        return [space], abs(model.source[-1].height) * space.share / 10
    if kind == "moving":
        space, height = replace(in_space(SMOOTH[:3]), wrapped=model.ring), draw_height(random)
        widths = log_uniform(random, 0.3, 10)
        model.inputs.append(Term(height, space, speed=float(f"{widths * 2 * space.half / span:.3g}")))
        return [space], abs(height)
    if kind == "data":
        space, height = in_space(("gaussian", "sech")), draw_height(random)
        x = np.unique(np.round([*np.linspace(*ends, 33), *space.edges()], 7))
        model.table = np.column_stack([x, height * space(x)])
        if model.ring:
            model.table[-1, 1] = model.table[0, 1]
        return [space], abs(height)
    broad = Feature("wave", round(random.uniform(*ends), 3), 1.0, *ends)
    if kind == "delay":
        space, height = in_space((*CONTINUOUS, "box")), abs(draw_height(random))
        model.delay = round(span + 1 + random.random(), 3)
        model.detour.append(Term(height, space))
        swing = log_uniform(random, 1e-8, 1) if model.growth else 0.5
        model.past.append(Term(swing, broad, Feature("wave", -0.3, 4 / model.delay, -model.delay, 0)))
        return [space], swing
    if kind == "history":
        time = draw(random, IN_TIME, -model.delay, 0)
        space = random.choice([broad, broad, in_space()])
        model.past.append(Term(draw_height(random, max(time.share, 0.1)), space, time))
        return [time] if space is broad else [space, time], abs(model.past[-1].height) * time.share * (
            1 if space is broad else space.share
        )
    time = draw(random, IN_TIME, 0, span, most_waves=30 if model.delay else 100)
    narrow = kind == "input-xt" or (kind == "times-field" and random.random() < 0.5)
    height = draw_height(random, min(time.share * span, 1))
    term = Term(height, in_space() if narrow else broad, time)
    (model.shunts if kind == "times-field" else model.inputs).append(term)
    return [term.space, time] if narrow else [time], abs(height) * min(time.share * span, 1)


def generate(random: Random) -> Case:
    kinds = random.sample(KINDS, random.choice([1, 2]))
    if "delay" in kinds:  # its truth reads the history at a time for each point, so that has no edges
        kinds = [kind for kind in kinds if kind not in ("history", "echo")]
    unstable = random.random() < 0.55
    span = round(random.uniform(3, 12), 1)
    model = Model(
        random.choice([2.0, 6.0, 20.0, 100.0]), span, ring=random.random() < 0.75, growth=1.0 * unstable
    )
    if {"history", "echo"} & set(kinds):
        model.delay = round(span * random.uniform(0.25, 0.9), 3)
    features, seed = [], 0.0
    for kind in kinds:
        factors, effect = add_feature(random, model, kind)
        features += [(kind, factor) for factor in factors]
        seed = max(seed, effect)
    model.rest = random.choice([0.0, 0.5])
    if unstable:
        arrivals = [each.time.centre for each in model.inputs + model.shunts if each.time]
        arrivals += [each.time.centre + model.delay for each in model.past if not model.detour]
        rate = growth_rate(random, seed, span, min(*arrivals, span / 2) if arrivals else 0)
        model.growth, model.gain = round(0.85 * rate, 3), round(random.choice([0.15, -0.15]) * rate, 3)
        model.bias = 0.5 if model.target or model.source else 0.0
    else:
        model.gain, model.bias = round(random.uniform(-1.5, 0.9), 2), 0.5
        ends = (-model.length / 2, model.length / 2)
        model.initial.append(Term(round(random.random(), 2), Feature("wave", 0.3, 1.0, *ends)))
    edges = model.edges()
    points = thinned(np.concatenate([edges, edges[:-1] + 0.382 * np.diff(edges)]), 400)
    traits = ["low-rank", "ring" if model.ring else "interval", "unstable" if unstable else "stable"]
    return Case(
        model.problem(),
        features,
        traits,
        points,
        lambda times, fine: model.solve(points, times, fine),
        model.echoed(brief_events),
    )

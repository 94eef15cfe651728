"""A seeded generator of problems and studies such as a neuroscientist might write.

No problem is chosen or dropped for how nfsolve does on it. Amplitudes are of order one, and time is in units of the
membrane time constant.
"""

import math
from dataclasses import dataclass
from random import Random
from typing import Any, NamedTuple

KINDS = ("smooth", "steep", "heaviside", "rectified", "box", "step", "long", "adaptation")
SURFACES = ("rectangle", "torus", "sphere")

#: By dimension, the equal panels of an axis, or of a meridian. Data jumps only at their edges.
PANELS = {1: 40, 2: 10}
#: A kink of this size, where a kernel meets itself on a ring or torus, is lost in rounding.
INVISIBLE = 1e-13
ANALYTIC = math.inf


@dataclass(frozen=True)
class Case:
    """A problem and its study as config entries, and what is known of them by construction.

    `solution` and `kernel` are the exponents that `smoothness` takes, or None where none describes the problem.
    `switches` are the times at which the input jumps, and `threshold` is where a Heaviside firing rate does.
    """

    seed: int
    index: int
    kind: str
    problem: dict[str, Any]
    study: dict[str, Any]
    solution: float | None
    kernel: float | None
    switches: tuple[float, ...]
    threshold: float | None

    @property
    def name(self) -> str:
        return f"{self.seed}-{self.index}"

    @property
    def shape(self) -> str:
        return next(iter(self.problem["domain"]))

    @property
    def dimension(self) -> int:
        return 2 if self.shape in SURFACES else 1

    @property
    def config(self) -> dict[str, Any]:
        return {"problems": {self.kind: self.problem}, "studies": {"study": self.study}}


class Domain(NamedTuple):
    """`half` is half of the length of an axis, and `width` the typical width of a kernel or a bump."""

    shape: str
    half: float
    width: float

    @property
    def dimension(self) -> int:
        return 2 if self.shape in SURFACES else 1

    @property
    def periodic(self) -> bool:
        return self.shape in ("ring", "torus")

    def axes(self, letter: str) -> list[str]:
        if self.dimension == 1:
            return [letter]
        return [f"{letter}1", f"{letter}2"]

    def length(self, fraction: float) -> str:
        """A fraction of `half`, as a formula."""
        if self.half == math.pi:
            return f"{fraction:g} * pi"
        return f"{fraction * self.half:g}"

    def angle(self, formula: str) -> str:
        """A length as an angle, of which an axis spans 2π."""
        if self.half == math.pi:
            return formula
        return f"pi * ({formula}) / {self.half:g}"

    def entry(self) -> dict[str, Any]:
        if self.shape == "sphere":
            return {"sphere": 1}
        ends = [-self.half, self.half]
        if self.half == math.pi:
            ends = ["-pi", "pi"]
        if self.dimension == 1:
            return {self.shape: ends}
        return {self.shape: [ends, list(ends)]}


def _between(rng: Random, low: float, high: float) -> float:
    """A number of two significant digits, as people write them."""
    return float(f"{rng.uniform(low, high):.2g}")


def _domain(rng: Random, index: int) -> Domain:
    """Every fifth is two-dimensional. Five shares no factor with the number of kinds, so each kind gets its turn."""
    if index % 5 == 4:
        shape = SURFACES[index // 5 % len(SURFACES)]
        if shape == "sphere":
            return Domain(shape, math.pi, 0.5)
        return Domain(shape, rng.choice([4, 5, 6]), 1)
    shape = rng.choice(["interval", "ring"])
    if shape == "ring" and rng.random() < 0.5:
        return Domain(shape, math.pi, 0.5)
    return Domain(shape, rng.choice([5, 6, 8, 10]), 1)


def _gaussian(domain: Domain, mass: float, width: float) -> str:
    height = mass / (math.sqrt(math.pi) * width) ** domain.dimension
    if domain.shape == "sphere":
        return f"{height:.2g} * exp({2 / width**2:.2g} * (cos(r) - 1))"
    return f"{height:.2g} * exp(-(r / {width:g})^2)"


def _kernel(rng: Random, domain: Domain) -> tuple[str, float | None]:
    """A kernel whose excitatory part has a mass of about 1 to 2, and its smoothness."""
    family = rng.choice(["gaussian", "exponential", "wizard hat", "cosine"])
    width = _between(rng, 0.7 * domain.width, 1.3 * domain.width)
    mass = rng.uniform(1, 2)
    size = (2 * domain.half) ** domain.dimension
    if domain.shape == "sphere":
        size = 4 * math.pi

    if family == "exponential":
        height = mass / {1: 2 * width, 2: 2 * math.pi * width**2}[domain.dimension]
        return f"{height:.2g} * exp(-r / {width:g})", 1
    if family == "wizard hat":
        height = mass / {1: 0.74 * width, 2: 3.4 * width**2}[domain.dimension]
        return f"{height:.2g} * (1 - r / {domain.dimension * width:g}) * exp(-r / {width:g})", 1
    if family == "cosine":
        waves = " + ".join(f"cos({domain.angle(d)})" for d in domain.axes("d"))
        if domain.shape == "sphere":
            waves = "cos(r)"
        return f"{3 * mass / size:.2g} * ({waves}) - {rng.uniform(0.3, 1.5) / size:.2g}", ANALYTIC

    formula = _gaussian(domain, mass, width)
    inhibition = rng.choice(["none", "global", "lateral"])
    if inhibition == "global":
        formula += f" - {rng.uniform(1, 3) / size:.2g}"
    if inhibition == "lateral":
        width *= 2
        formula += " - " + _gaussian(domain, mass * rng.uniform(0.6, 1), width)
    if domain.periodic and math.exp(-((domain.half / width) ** 2)) > INVISIBLE:
        return formula, None  # a kink too faint to set the rate, and too strong to ignore
    return formula, ANALYTIC


def _bump(rng: Random, domain: Domain, height: float) -> str:
    """An analytic bump, off the centre."""
    width = _between(rng, 0.8 * domain.width, 2 * domain.width)
    if domain.shape == "sphere":
        tilt = _between(rng, 0.1, 1)
        return f"{height:g} * exp({2 / width**2:.2g} * (sin({tilt}) * x1 + cos({tilt}) * x3 - 1))"
    offsets = [f"{x} - {_between(rng, 0.02 * domain.half, 0.3 * domain.half):g}" for x in domain.axes("x")]
    if domain.periodic:
        sharpness = 2 * (domain.half / (math.pi * width)) ** 2
        waves = " + ".join(f"cos({domain.angle(offset)})" for offset in offsets)
        return f"{height:g} * exp({sharpness:.2g} * ({waves} - {domain.dimension}))"
    squares = " + ".join(f"({offset})^2" for offset in offsets)
    return f"{height:g} * exp(-({squares}) / {width**2:.2g})"


def _patch(rng: Random, domain: Domain, height: float) -> str:
    """A constant on an interval, a rectangle or a polar cap, and zero elsewhere."""
    panels = PANELS[domain.dimension]
    if domain.shape == "sphere":
        return f"{height:g} * (x3 > cos({domain.length(rng.randint(1, 3) / panels)}))"
    factors = []
    for x in domain.axes("x"):
        centre = domain.length(2 * rng.randint(0, panels // 8) / panels)
        radius = domain.length(2 * rng.randint(1, panels // 5) / panels)
        factors.append(f"(abs({x} - {centre}) < {radius})")
    return f"{height:g} * " + " * ".join(factors)


def _firing_rate(rng: Random, kind: str, domain: Domain, threshold: float) -> str:
    if kind == "heaviside":
        return f"heaviside(u - {threshold})"
    if kind == "rectified":
        linear = f"{_between(rng, 0.4, 0.8)} * max(0, u - {threshold})"
        saturating = f"min(1, max(0, {_between(rng, 1, 3):g} * (u - {threshold})))"
        return rng.choice([linear, saturating])
    gain = rng.randint(4, 15)
    if kind == "steep":
        gain = rng.choice({1: [30, 50, 100, 200, 500, 1000], 2: [30, 50, 100]}[domain.dimension])
    return f"sigmoid({gain} * (u - {threshold}))"


def _sizes(rng: Random, domain: Domain, schemes: list[str]) -> list[int]:
    """Four to six values of n. Ranges that start low are often too coarse to show a rate."""
    ladder = [8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512]
    if domain.shape == "sphere":
        ladder = [1, 2, 3, 4, 6, 8, 12]
        if "fe-galerkin" in schemes:
            ladder.pop()
    elif domain.dimension == 2:
        ladder = [6, 8, 12, 16, 24, 32, 48]
    elif rng.random() < 0.6:
        ladder = [8, 16, 32, 64, 128, 256, 512]
    count = rng.randint(4, 6)
    first = rng.randint(0, len(ladder) - count)
    return ladder[first : first + count]


def _study(rng: Random, kind: str, domain: Domain) -> dict[str, Any]:
    elements = rng.choice(["fe-collocation", "fe-collocation", "fe-galerkin"])
    spectral = rng.choice(["chebyshev-collocation", "chebyshev-collocation", "legendre-galerkin"])
    if domain.periodic:
        spectral = rng.choice(["fourier-collocation", "fourier-collocation", "fourier-galerkin"])
    choices = [[elements], [spectral], [elements, spectral]]
    if kind in ("heaviside", "box", "step"):
        choices += [[elements], [elements]]
    if domain.shape == "sphere":
        choices = [[elements]]
    schemes = rng.choice(choices)
    sizes = _sizes(rng, domain, schemes)
    study: dict[str, Any] = {"problem": kind, "scheme": schemes, "n": sizes}
    if domain.dimension == 1 and schemes == [elements] and rng.random() < 0.2:
        study["degree"] = 2

    stepping = rng.choices(["adaptive", "fixed", "series"], [0.7, 0.15, 0.15])[0]
    if kind == "heaviside" and stepping == "adaptive" and (domain.dimension == 2 or rng.random() < 0.6):
        stepping = "fixed"  # as the docs advise: an adaptive stepper slows down whenever a node crosses the threshold
    steps = [0.2, 0.1, 0.05, 0.025, 0.0125]
    if kind == "long":
        steps = [0.8, 0.4, 0.2, 0.1, 0.05]
    if stepping == "adaptive":
        study["stepper"] = rng.choice(["rk45", "rk45", "dop853"])
        study["tolerance"] = rng.choice([1e-6, 1e-8, 1e-8, 1e-10])
        if kind == "heaviside":
            study["tolerance"] = 1e-6
    else:
        study["stepper"] = rng.choice(["euler", "heun", "rk4"])
        study["dt"] = rng.choice(steps[2:])
    if stepping == "series":
        study["scheme"] = schemes[-1:]
        study["n"] = sizes[-1]
        if domain.dimension == 1:
            study["n"] = rng.choice([128, 256, 512])
        study["dt"] = rng.choice([steps[:-1], steps[1:]])
    study["split"] = domain.dimension == 1 and rng.random() < 0.5
    return study


def _declaration(exponent: float) -> float | str:
    return "analytic" if exponent == ANALYTIC else exponent


def generate(seed: int, index: int) -> Case:
    """Problem number `index` of a seed, which does not depend on how many others are drawn."""
    rng = Random(f"{seed}-{index}")
    kind = KINDS[index % len(KINDS)]
    domain = _domain(rng, index)
    kernel, kernel_exponent = _kernel(rng, domain)
    threshold = _between(rng, 0.15, 0.4)
    problem: dict[str, Any] = {
        "domain": domain.entry(),
        "time": rng.randint(3, 12 // domain.dimension),
        "kernel": kernel,
        "firing_rate": _firing_rate(rng, kind, domain, threshold),
        "initial": _bump(rng, domain, _between(rng, 0.6, 1.5)),
    }
    if kind == "adaptation" or rng.random() < 0.4:
        problem["input"] = _bump(rng, domain, _between(rng, 0.3, 1))
        if kind != "long" and rng.random() < 0.3:
            problem["input"] += f" * (1 + sin({_between(rng, 0.5, 3):g} * t)) / 2"

    switches: tuple[float, ...] = ()
    if kind == "box":
        problem["initial"] = 0
        problem["input"] = _patch(rng, domain, _between(rng, 0.5, 1.5))
        if rng.random() < 0.5:
            switches = (_between(rng, 0.3, 1), _between(rng, 1.5, 2.8))
            problem["input"] += f" * (t > {switches[0]:g}) * (t < {switches[1]:g})"
    if kind == "step":
        problem["initial"] = _patch(rng, domain, _between(rng, 0.6, 1.5))
        if domain.shape == "interval" and rng.random() < 0.5:
            problem["initial"] = f"1 * (x < {domain.length(-2 * rng.randint(1, 12) / PANELS[1])})"
    if kind == "long":
        problem["time"] = rng.choice({1: [100, 200, 300, 500], 2: [50, 100]}[domain.dimension])
    if kind == "adaptation":
        problem["time"] = rng.randint(15, 40) // domain.dimension
        problem["populations"] = ["u", "a"]
        problem["tau"] = {"a": rng.randint(3, 10)}
        problem["linear"] = {"u": {"a": -_between(rng, 0.5, 2.5)}, "a": {"u": 1}}
        problem["kernel"] = {"u": {"u": kernel}}
        problem["initial"] = {"u": problem["initial"], "a": 0}
        problem["input"] = {"u": problem["input"]}

    exponent: float | None = {"heaviside": 0, "box": 0, "step": 0, "rectified": 1}.get(kind, ANALYTIC)
    if exponent == ANALYTIC and domain.shape == "rectangle" and kernel_exponent == 1:
        exponent = None  # a cone leaves logarithms along the boundary
    if rng.random() < 0.6 and exponent is not None and kernel_exponent is not None:
        problem["smoothness"] = {"solution": _declaration(exponent), "kernel": _declaration(kernel_exponent)}

    study = _study(rng, kind, domain)
    jump = threshold if kind == "heaviside" else None
    return Case(seed, index, kind, problem, study, exponent, kernel_exponent, switches, jump)

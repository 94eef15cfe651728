"""A neural field problem: what is solved, with nothing about how."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError, under
from nfsolve.formulas import parser
from nfsolve.geometry.domains import BOXES, Box, Domain, read_box, read_span
from nfsolve.geometry.surfaces import DISTANCES, SURFACES, read_surface
from nfsolve.model.smoothness import read_smoothness
from nfsolve.model.terms import Field, FiringRate, Kernel, Term, require_finite
from nfsolve.text import choose, fold, is_list, keyed, listed, show, suggest

T = TypeVar("T")

KEYS = (
    "domain", "time", "t0", "parameters", "kernel", "firing_rate", "input", "initial", "exact", "smoothness",
    "populations", "tau", "linear", "distance",
)  # fmt: skip
_RESERVED = re.compile(r"[xyd][123]?|[tur]|(?i:pi)|and|or")


class Problem:
    """τ u' = L u + ∫ w(x, y) f(u(y, t)) dy + ξ(x, t), by default with τ = 1 and L u = -u.

    The keys are those of a problem in a config. Each function is a formula, a number or a NumPy callable.

    domain       {"interval": [a, b]}, {"ring": [a, b]}, {"rectangle": [[a, b], [c, d]]}, {"torus": ...},
                 {"sphere": radius} or {"mesh": path}
    distance     on a surface, "geodesic" (the default) or "euclidean"
    time, t0     [start, end], and the time at which `initial` holds (by default the start)
    parameters   named constants; a callable gets those that it names as arguments
    kernel       w(x, y), or w(r), or w(d)
    firing_rate  f(u)
    input        ξ(x, t); by default 0, or manufactured from `exact`
    initial      u(x, t0); by default taken from `exact`
    exact        u(x, t), if known
    smoothness   "analytic", an exponent, or one of these for each of "solution" and "kernel"
    populations  names; the functions and `tau` then take a mapping by population, and `kernel` and
                 `linear` a nested one, target then source
    """

    def __init__(self, *, name: str = "problem", **keys: Any) -> None:
        self.name = name
        self.keys = given = {key: value for key, value in keyed(keys, KEYS).items() if value is not None}
        for key in ("domain", "time", "kernel", "firing_rate"):
            if key not in given:
                raise InputError(f"the key '{key}' is missing. Add it.")
        if "initial" not in given and "exact" not in given:
            raise InputError("the key 'initial' is missing. Add it, or give `exact`.")

        with under("parameters"):
            self.parameters = values = _read_parameters(given.get("parameters", {}))
        with under("populations"):
            self.populations = _read_populations(given.get("populations"))
        with under("distance"):
            geodesic = choose(given.get("distance", "geodesic"), DISTANCES, "distance") == "geodesic"
        with under("domain"):
            self.domain = _read_domain(given["domain"], values, geodesic)
        if not geodesic and self.domain.kind in ("ring", "torus"):
            raise InputError(
                f"on a {self.domain.kind}, r is the short way round. Remove the key.", ("distance",)
            )
        with under("time"):
            self.time = read_span(given["time"] if is_list(given["time"]) else [0, given["time"]], values)
        with under("t0"):
            self.t0 = parser.constant(given.get("t0", self.time[0]), values)
            if not self.time[0] <= self.t0 <= self.time[1]:
                raise InputError(f"{self.t0:g} lies outside time = {list(self.time)}. Move it inside.")
        with under("smoothness"):
            self.smoothness = read_smoothness(given.get("smoothness"))

        field = partial(Field, domain=self.domain, parameters=values)
        self.kernels = self._by_pair("kernel", partial(Kernel, domain=self.domain, parameters=values))
        self.firing_rates = self._by_population("firing_rate", partial(FiringRate, parameters=values))
        self.exact = self._by_population("exact", field) if "exact" in given else []
        self.initial = (
            self._by_population("initial", partial(field, timed=False)) if "initial" in given else []
        )
        self.manufactured = bool(self.exact) and "input" not in given
        self.inputs = [] if self.manufactured else self._by_population("input", field, default=0)
        self.tau = np.array(self._by_population("tau", lambda _, v: parser.constant(v, values), default=1))
        if not (self.tau > 0).all():
            raise InputError("a time constant must be positive.", ("tau",))
        self.linear = -np.eye(self.size)
        for pair, entry in self._by_pair("linear", lambda _, v: parser.constant(v, values)).items():
            self.linear[pair] = entry
        self._check_finite(self.domain.probes(24), 7)

    @property
    def size(self) -> int:
        """The number of populations."""
        return max(len(self.populations), 1)

    @property
    def terms(self) -> list[Term]:
        return [*self.kernels.values(), *self.firing_rates, *self.inputs, *self.initial, *self.exact]

    def replace(self, **keys: Any) -> "Problem":
        """A copy with some keys changed. `parameters` changes the named values and keeps the others."""
        changed = keys.pop("parameters", {})
        for name in changed:
            if name not in self.parameters:
                raise InputError(f"unknown parameter {show(name)}.{suggest(name, self.parameters)}")
        parameters = {**self.keys.get("parameters", {}), **changed}
        return Problem(**{"name": self.name, **self.keys, **keys, "parameters": parameters})

    def start(self, x: Array) -> Array:
        """u(x, t0), of shape (population, point)."""
        t0 = np.array([self.t0])
        return np.array([require_finite(u(x, t0)[0], u, x=x) for u in self.initial or self.exact])

    def solution(self, x: Array, times: Array) -> Array:
        """The exact solution, of shape (time, population, point)."""
        return np.stack([require_finite(u(x, times), u, t=times, x=x) for u in self.exact], axis=1)

    @cached_property
    def identity(self) -> Any:
        """Plain data that fixes the equation, apart from what its callables do."""
        terms = [(t.key, t.expression.digest if t.expression else t.parameters) for t in self.terms]
        return [self.domain.identity(), self.time, self.t0, self.tau.tolist(), self.linear.tolist(), terms]

    def __reduce__(self) -> Any:
        return partial(Problem, name=self.name, **self.keys), ()

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} on the {self.domain}, t in {list(self.time)}>"

    def _entries(self, value: Any) -> dict[str, Any]:
        if not self.populations:
            raise InputError("a mapping by population needs `populations`, such as [e, i]. Add that key.")
        return keyed(value, self.populations, "population")

    def _by_population(self, key: str, build: Callable[[Any, Any], T], default: Any = None) -> list[T]:
        value = self.keys.get(key, default)
        with under(key):
            if not isinstance(value, Mapping):
                return [build((key,), value)] * self.size
            entries = self._entries(value)
            built = []
            for name in self.populations:
                if name not in entries and default is None:
                    raise InputError(f"population '{name}' is missing. Give a value for each population.")
                with under(name):
                    built.append(build((key, name), entries.get(name, default)))
            return built

    def _by_pair(self, key: str, build: Callable[[Any, Any], T]) -> dict[tuple[int, int], T]:
        value = self.keys.get(key)
        if value is None:
            return {}
        with under(key):
            if not isinstance(value, Mapping):
                if self.size > 1:
                    target, source = self.populations[:2]
                    raise InputError(f"name the target, then the source: {{{target}: {{{source}: ...}}}}.")
                return {(0, 0): build((key,), value)}
            built, index = {}, self.populations.index
            for target, row in self._entries(value).items():
                with under(target):
                    for source, entry in self._entries(row).items():
                        with under(source):
                            built[index(target), index(source)] = build((key, target, source), entry)
            return dict(sorted(built.items()))

    def check_landmarks(self) -> None:
        """Refuse data that is not finite at the points that most grids have: the ends, the middle and 0."""
        if isinstance(self.domain, Box):
            low, high = self.domain.low, self.domain.high
            self._check_finite(np.array([*np.linspace(low, high, 65), np.clip(0 * low, low, high)]), 61)

    def _check_finite(self, x: Array, count: int) -> None:
        times = np.linspace(*self.time, count)
        for kernel in self.kernels.values():
            require_finite(kernel.roughly(x[:, None], x[None, :]), kernel, x=x, y=x)
        for field in [*self.exact, *self.inputs]:
            require_finite(field(x, times), field, t=times, x=x)
        with np.errstate(all="ignore"):
            for rate, u in zip(self.firing_rates, self.start(x), strict=True):
                require_finite(rate(u), rate, u=u)


def _read_domain(value: Any, parameters: Mapping[str, float], geodesic: bool) -> Domain:
    if not isinstance(value, Mapping) or len(value) != 1:
        raise InputError(f"expected one kind and its size, such as {{interval: [-1, 1]}}, not {show(value)}.")
    ((kind, size),) = keyed(value, (*BOXES, *SURFACES), "domain").items()
    return (
        read_box(kind, size, parameters) if kind in BOXES else read_surface(kind, size, parameters, geodesic)
    )


def _read_parameters(given: Any) -> dict[str, float]:
    """Parameter values. Each may be a formula in those above it."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected names and values, such as {{k: 10, theta: 0.3}}, not {show(given)}.")
    values: dict[str, float] = {}
    for name, value in given.items():
        with under(str(name)):
            if not isinstance(name, str) or not re.fullmatch(parser.NAME, name):
                raise InputError(
                    "a parameter's name is letters, digits and _, and has a space after its colon."
                )
            if _RESERVED.fullmatch(name):
                raise InputError(f"'{name}' already has a meaning in formulas. Choose another name.")
            if is_list(value):
                raise InputError("a problem takes one value. To sweep, list the values in the study.")
            values[name] = parser.constant(value, values)
    return values


def _read_populations(value: Any) -> tuple[str, ...]:
    names = () if value is None else tuple(listed(value))
    for name in names:
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or fold(name) == "all":
            raise InputError(f"{show(name)} cannot name a population. Use names such as [e, i].")
    if len({fold(name) for name in names}) < len(names):
        raise InputError("a population is named twice. Give each its own name.")
    return names

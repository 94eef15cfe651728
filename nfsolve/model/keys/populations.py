"""Keys that are given by population, and the equation τ u' = L u + W f(u) + ξ that they state."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from nfsolve.errors import InputError, under
from nfsolve.formulas import expression as ex
from nfsolve.formulas.given import given_in
from nfsolve.formulas.parser import UnknownSymbolError, constant, unknown_symbol
from nfsolve.geometry.domains import Domain
from nfsolve.model.data.names import Data
from nfsolve.model.equation import Equation, Integral
from nfsolve.model.terms import Formula, Integrand, Kernel, SpaceTime, Term
from nfsolve.text import fold, keyed, listed, show

T = TypeVar("T")
#: Makes something from the keys that lead to a value, and the value.
Build = Callable[[tuple[str, ...], Any], T]


def read_populations(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    names = tuple(listed(value))
    for name in names:
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or fold(name) == "all":
            raise InputError(f"{show(name)} cannot name a population. Use names such as [e, i].")
    if len({fold(name) for name in names}) < len(names):
        raise InputError("a population is named twice. Give each its own name.")
    return names


class PopulationKeys:
    """Reads a problem's keys, each of which holds one value or a mapping by population.

    `terms` gathers the functions that it has read.
    """

    def __init__(
        self, keys: Mapping[str, Any], populations: tuple[str, ...], data: Data, noun: str = "population"
    ) -> None:
        self.noun = noun
        self.keys = keys
        self.populations = populations
        self.data = data
        self.size = max(len(populations), 1)
        self.terms: list[Term] = []

    def _entries(self, value: Any) -> dict[str, Any]:
        if not self.populations:
            raise InputError("a mapping by population needs `populations`, such as [e, i]. Add that key.")
        return keyed(value, self.populations, self.noun)

    def _build(self, build: Build[T], key: tuple[str, ...], value: Any) -> T:
        with under(*key):
            try:
                built = build(key, value)
            except UnknownSymbolError as error:
                if error.symbol not in self.populations:
                    raise
                raise InputError(
                    f"'{error.symbol}' is a population, which {show(value)} cannot use. A firing rate depends on "
                    "its own population alone, and calls it u. Populations couple through `kernel` and `linear`; "
                    "for any other coupling, write the problem as `equations`."
                ) from None
        if isinstance(built, Term):
            self.terms.append(built)
        return built

    def _sources(self, key: str, default: Any = None) -> list[tuple[tuple[str, ...], Any]]:
        """For each population, the keys that lead to its value, and the value."""
        value = self.keys.get(key, default)
        if self.populations and self.data.differs_by_population(value):
            value = dict.fromkeys(self.populations, value)
        if not isinstance(value, Mapping):
            return [((key,), value)] * self.size
        with under(key):
            entries = self._entries(value)
            for name in self.populations:
                if name not in entries and default is None:
                    raise InputError(f"{self.noun} '{name}' is missing. Give a value for each {self.noun}.")
        return [((key, name), entries.get(name, default)) for name in self.populations]

    def each(self, key: str, build: Build[T], default: Any = None) -> list[T]:
        """Build the value of a key for each population. A value that they share is built once."""
        sources = self._sources(key, default)
        built = {path: self._build(build, path, value) for path, value in dict(sources).items()}
        return [built[path] for path, _ in sources]

    def pairs(self, key: str, build: Build[T]) -> dict[tuple[int, int], T]:
        """Build the value of a key for each (target, source) that is given, by their numbers."""
        value = self.keys.get(key)
        if value is None:
            return {}
        if not isinstance(value, Mapping):
            if self.size > 1:
                target, source = self.populations[:2]
                raise InputError(
                    f"name the target, then the source: {{{target}: {{{source}: ...}}}}.", (key,)
                )
            return {(0, 0): self._build(build, (key,), value)}
        built = {}
        with under(key):
            rows = self._entries(value)
        for target, row in rows.items():
            with under(key, target):
                entries = self._entries(row)
            for source, entry in entries.items():
                pair = self.populations.index(target), self.populations.index(source)
                built[pair] = self._build(build, (key, target, source), entry)
        return dict(sorted(built.items()))

    def _firing_rate(
        self, field: int, inputs: dict[str, SpaceTime], key: tuple[str, ...], source: Any
    ) -> Integrand:
        """One population's firing rate. Data that it uses, such as a threshold, is added to `inputs`."""
        data = self.data
        if not isinstance(source, str):
            return Integrand(key, source, {"u": field}, data.parameters)
        graph = data.parse(source, ".".join(key[1:]))
        symbols = {}
        for node in graph.walk():
            if given_in(node) and node.symbols.issubset(data.domain.names("x")):
                symbols[node] = ex.symbol(f"data[{len(inputs)}]")
                inputs[symbols[node].value] = SpaceTime(key, Formula(source, node), data.domain, {})
        graph = ex.replace(graph, symbols)
        others = [symbol.value for symbol in symbols.values()]
        for name in sorted(graph.symbols.difference(["u"], others, data.parameters)):
            raise unknown_symbol(name, source, ["u", *data.parameters, *data.functions])
        return Integrand(key, Formula(source, graph), {"u": field}, data.parameters, others)

    def equation(self, domain: Domain, parameters: Mapping[str, float], with_input: bool) -> Equation:
        """The equation, with F_i = ξ_i + Σ_j ∫ w_ij f_j(u_j) dy."""

        def number(_: tuple[str, ...], value: Any) -> float:
            return constant(value, parameters)

        kernels = self.pairs("kernel", partial(Kernel, domain=domain, parameters=parameters, data=self.data))
        inputs: dict[str, SpaceTime] = {}
        rates = [
            self._build(partial(self._firing_rate, field, inputs), key, value)
            for field, (key, value) in enumerate(self._sources("firing_rate"))
        ]
        drives = [ex.ZERO] * self.size
        if with_input:
            function = partial(SpaceTime, domain=domain, parameters=parameters, data=self.data)
            for field, term in enumerate(self.each("input", function, default=0)):
                if not term.is_zero:
                    inputs[f"input[{field}]"] = term
                    drives[field] = ex.symbol(f"input[{field}]")
        integrals = {}
        for (target, source), kernel in kernels.items():
            name = f"W[{target}, {source}]"
            integrals[name] = Integral(kernel, rates[source])
            drives[target] = ex.apply("+", drives[target], ex.symbol(name))
        tau = np.array(self.each("tau", number, default=1))
        if not (tau > 0).all():
            raise InputError("a time constant must be positive.", ("tau",))
        linear = -np.eye(self.size)
        for pair, entry in self.pairs("linear", number).items():
            linear[pair] = entry
        return Equation(tau, linear, tuple(drives), integrals, inputs, parameters)

"""The names under `data`, and `random`, as formulas use them."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from nfsolve.errors import InputError, under
from nfsolve.formulas import expression as ex
from nfsolve.formulas import parser
from nfsolve.formulas.expression import Node
from nfsolve.formulas.given import Given, Shape, given_in
from nfsolve.geometry.domains import Domain
from nfsolve.geometry.surfaces import Mesh
from nfsolve.identity import digest
from nfsolve.model.data.files import Ending, Samples, read_samples, real, split_source
from nfsolve.model.data.gaussians import random_function
from nfsolve.model.data.grids import interpolant
from nfsolve.text import is_list, show

#: Every whole number up to this is exact in floating point, in which formulas hold a seed.
_LARGEST_SEED = 2**53 - 1
#: The functions in use, by their digests, since every parameter set of a problem asks for the same.
_IN_USE: WeakValueDictionary[str, Given] = WeakValueDictionary()


def _given(domain: Domain, content: Any, make: Callable[[], Shape]) -> Given:
    key = digest([domain.identity(), content])
    return _IN_USE.get(key) or _IN_USE.setdefault(key, Given(key, (0,) * domain.dimension, make()))


def _through(samples: Samples, domain: Domain) -> Given:
    """It is known by the numbers as they were read. Computed ones could differ between a cluster's machines."""
    arrays = [samples.values, *samples.coordinates]
    if isinstance(domain, Mesh):
        arrays.append(domain.source.origin)
    numbers = [(array.shape, hashlib.sha256(array.tobytes()).hexdigest()) for array in arrays]
    return _given(
        domain, [numbers, dict(samples.run), samples.oriented], partial(interpolant, samples, domain)
    )


def _numbers(entry: Any, parameters: Mapping[str, float]) -> Any:
    """A list with its text read, since a config holds every number as text."""
    if isinstance(entry, list | tuple):
        return [_numbers(each, parameters) for each in entry]
    return parser.constant(entry, parameters) if isinstance(entry, str) else entry


class Data:
    """A problem's functions of a point. `name in data` says whether a name is one, and `node` gives its value.

    `functions` holds, for each name, its function under "", or one for each population of an earlier run.
    `endings` says how each such run ended.
    """

    def __init__(self, sources: Any, domain: Domain, parameters: Mapping[str, float]) -> None:
        self.domain = domain
        self.parameters = parameters
        self.functions: dict[str, dict[str, Given]] = {}
        self.endings: dict[str, Ending] = {}
        if not isinstance(sources, Mapping):
            raise InputError(f"expected names and files, such as {{h: h.csv}}, not {show(sources)}.")
        for name, source in sources.items():
            with under(str(name)):
                if not isinstance(name, str) or not re.fullmatch(parser.NAME, name):
                    raise InputError("a name is letters, digits and _, and has a space after its colon.")
                if parser.RESERVED.fullmatch(name) or name in parameters or name == "random":
                    raise InputError(f"'{name}' already has a meaning in formulas. Choose another name.")
                self.functions[name] = self._read(name, source)

    def _read(self, name: str, source: Any) -> dict[str, Given]:
        if isinstance(source, str | os.PathLike):
            file, part = split_source(os.fspath(source))
            path = Path(file).expanduser()
            try:
                found = read_samples(path, name, part, self.domain.dimension)
                if ending := next(iter(found.values())).ending:
                    self.endings[name] = ending
                return {population: _through(samples, self.domain) for population, samples in found.items()}
            except InputError as error:
                raise InputError(f"{path.name}: {error.message}") from None
        if not (is_list(source) or hasattr(source, "__array__")):
            raise InputError(f"expected the path of a file, or an array, not {show(source)}.")
        return {"": _through(Samples(real(_numbers(source, self.parameters))), self.domain)}

    def earlier_runs(self, formulas: Iterable[Node | None]) -> dict[str, Ending]:
        """The `endings` of those that these formulas use."""
        used = {given_in(node) for formula in formulas if formula for node in formula.walk()}
        return {
            name: ending
            for name, ending in self.endings.items()
            if used.intersection(self.functions[name].values())
        }

    def __contains__(self, name: str) -> bool:
        return name in self.functions or name == "random"

    def differs_by_population(self, formula: Any) -> bool:
        """Whether a formula has a name that means another function for each population."""
        several = {name for name, functions in self.functions.items() if "" not in functions}
        return isinstance(formula, str) and not several.isdisjoint(re.findall(parser.NAME, formula))

    def parse(self, text: str, population: str = "") -> Node:
        return DataParser(text, self, population).whole()

    def descriptions(self) -> dict[str, str]:
        """How each name's function was made, and the start of its content's digest."""
        described = {}
        for name, functions in self.functions.items():
            shape = next(iter(functions.values())).shape
            described[name] = f"{shape.description}, content {digest(list(functions.values()))[:12]}"
        return described

    def node(self, name: str, arguments: Sequence[Node] = (), population: str = "") -> Node:
        """The value of `name(arguments)`, in a formula that belongs to this population."""
        if name == "random":
            return self._random(arguments[:2]).at(*self._point(name, arguments[2:]))
        functions = self.functions[name]
        given = functions.get("") or functions.get(population)
        if given is None:
            raise InputError(
                f"'{name}' holds the populations {', '.join(functions)}, and this formula belongs to none of them. "
                f"Choose one under `data`, after a colon: file.nc:{next(iter(functions))}."
            )
        return given.at(*self._point(name, arguments))

    def _point(self, name: str, arguments: Sequence[Node]) -> list[Node]:
        """A point is written as its letter, or as its coordinates."""
        for letter in "xy":
            coordinates = list(map(ex.symbol, self.domain.names(letter)))
            if list(arguments or [ex.symbol("x")]) in ([ex.symbol(letter)], coordinates):
                return coordinates
        at_y = "random(length, seed, y)" if name == "random" else f"{name}(y)"
        raise InputError(
            f"'{name}' has values at the point x, and in a kernel at y, as {at_y}. It takes no other argument. "
            "Write a product with *."
        )

    def _random(self, arguments: Sequence[Node]) -> Given:
        numbers = [ex.with_values(argument, self.parameters) for argument in arguments]
        if len(numbers) < 2 or any(number.symbols for number in numbers):
            raise InputError(
                "write random(length, seed), with numbers or parameters: a correlation length, and a whole number "
                "that chooses the function."
            )
        length, seed = (number.value for number in numbers)
        if not 0 < length < 1e100:
            raise InputError(
                f"the correlation length of `random` must be positive and finite, not {length:g}."
            )
        if not 0 <= seed <= _LARGEST_SEED or seed % 1:
            raise InputError(
                f"the seed of `random` must be a whole number from 0 to 2^53 - 1, not {seed:g}. The length comes first."
            )
        return _given(
            self.domain, ["random", length, seed], partial(random_function, self.domain, length, int(seed))
        )


class DataParser(parser.Parser):
    """Reads a formula that may use data."""

    def __init__(self, text: str, data: Data, population: str = "") -> None:
        super().__init__(text)
        self.data = data
        self.population = population

    def symbol(self, name: str, depth: int) -> Node:
        if name in self.data.functions:
            return self.data.node(name, (), self.population)
        return super().symbol(name, depth)

    def call(self, spelling: str, depth: int) -> Node:
        if spelling in self.data:
            return self.data.node(spelling, self.arguments(depth), self.population)
        return super().call(spelling, depth)

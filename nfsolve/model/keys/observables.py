"""What a problem asks to have measured: the entries of its key `observables`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nfsolve.errors import InputError, under
from nfsolve.formulas import expression as ex
from nfsolve.formulas import parser
from nfsolve.formulas.expression import Node
from nfsolve.model.data.names import Data
from nfsolve.model.equation import field_symbol, laplacian_symbol
from nfsolve.model.keys.definitions import INTEGRAL, Definition
from nfsolve.model.keys.general import GeneralKeys
from nfsolve.model.terms import Kernel
from nfsolve.text import is_list, keyed, listed, show


class KindSyntax(Protocol):
    """What the reader of `observables` needs to know of a kind."""

    @property
    def options(self) -> tuple[str, ...]:
        """The other keys that it takes. All but `from` are required."""

    @property
    def is_position(self) -> bool:
        """Whether it is a point of the domain."""


#: The kinds by name. Their table is in `observe/kinds.py`, beside what measures them, and is entered here on import.
KINDS: dict[str, KindSyntax] = {}
_OPTIONS = ("level", "at", "from")
_EXAMPLE = "{width: u, level: 0.5}"
#: A name becomes that of a netCDF variable, which may have 256 bytes.
_LONGEST_NAME = 100

Integrals = tuple[tuple[Kernel, Node], ...]


@dataclass(frozen=True, eq=False)
class Observable:
    """A number that is measured on a solution.

    Attributes:
        name: What the user calls it.
        text: Its formula, as written.
        kind: One of KINDS.
        formula: In the fields' symbols, x and t.
        integrals: The kernel and integrand of each integral in the formula, the inner ones first. They count as
            further fields, after the problem's own.
        level: The key `level`, for the kinds that take it.
        at: The coordinates of the point `at`.
        since: The time `from`.
        axes: The names of its coordinates, if it is a point of a sheet or a surface.
    """

    name: str
    text: str
    kind: str
    formula: Node
    integrals: Integrals = ()
    level: float = 0.0
    at: tuple[float, ...] = ()
    since: float = 0.0
    axes: tuple[str, ...] = ()

    LABELS: ClassVar = ("name", "text")

    @property
    def is_final(self) -> bool:
        """Whether it is taken at the final time, and not over a stretch of time."""
        return "from" not in KINDS[self.kind].options

    @property
    def is_position(self) -> bool:
        """Whether it is a point of the domain, so that its differences go the short way round."""
        return KINDS[self.kind].is_position

    @property
    def components(self) -> list[str]:
        """What tables call each of its numbers."""
        return [f"{self.name}_{axis}" for axis in self.axes] or [self.name]

    def __str__(self) -> str:
        details = {
            "level": f"at level {self.level:g}",
            "at": f"at x = {', '.join(f'{x:g}' for x in self.at)}",
            "from": f"from t = {self.since:g}",
        }
        return " ".join([f"{self.kind} of {self.text}", *(details[key] for key in KINDS[self.kind].options)])


class ObservableKeys:
    """Reads the key `observables`.

    Args:
        fields: The names of the problem's fields.
        data: Its domain, parameters and named data.
        span: From t0 to the final time.
        general: The reader of its `equations`, or None if it has none.
    """

    def __init__(
        self, fields: tuple[str, ...], data: Data, span: tuple[float, float], general: GeneralKeys | None
    ) -> None:
        self.fields = fields
        self.data = data
        self.domain = data.domain
        self.parameters = data.parameters
        self.span = span
        self.general = general

    def read(self, given: Any) -> dict[str, Observable]:
        if not isinstance(given, Mapping):
            raise InputError(
                f"expected each observable under its own name, as in {{size: {_EXAMPLE}}}, not {show(given)}."
            )
        found = {}
        taken: set[str] = set()
        for name, keys in given.items():
            with under(str(name)):
                if not isinstance(name, str) or not name.strip() or not name.isprintable():
                    raise InputError("an observable's name is one line of text. Choose another.")
                if len(name.encode()) > _LONGEST_NAME:
                    raise InputError(f"an observable's name has at most {_LONGEST_NAME} bytes. Shorten it.")
                found[name] = self._observable(name, keys)
                if clash := taken.intersection(found[name].components):
                    raise InputError(f"'{min(clash)}' also names a coordinate of a position. Rename one.")
                taken.update(found[name].components)
        return found

    def _observable(self, name: str, given: Any) -> Observable:
        if not isinstance(given, Mapping):
            raise InputError(
                f"expected a kind and its formula, such as {_EXAMPLE}, not {show(given)}. "
                f"The kinds are: {', '.join(KINDS)}."
            )
        keys = keyed(given, (*KINDS, *_OPTIONS))
        kind = _kind(keys)
        with under(kind):
            formula, integrals = self.formula(keys[kind])
        options: dict[str, Any] = {}
        if "level" in keys:
            with under("level"):
                options["level"] = parser.constant(keys["level"], self.parameters)
        if "at" in keys:
            with under("at"):
                options["at"] = self._point(keys["at"])
        if "from" in KINDS[kind].options:
            with under("from"):
                options["since"] = self._since(keys.get("from"))
        if KINDS[kind].is_position and self.domain.dimension > 1:
            options["axes"] = tuple(self.domain.names("x"))
        return Observable(name, " ".join(str(keys[kind]).split()), kind, formula, integrals, **options)

    def _point(self, given: Any) -> tuple[float, ...]:
        point = np.array([parser.constant(x, self.parameters) for x in listed(given)])
        dimension = self.domain.dimension
        if len(point) != dimension:
            wanted = "one number" if dimension == 1 else f"[{', '.join(self.domain.names('x'))}]"
            raise InputError(f"a point of the {self.domain.kind} is {wanted}, not {show(given)}.")
        if dimension > 1:
            point = point[None]
        return tuple(self.domain.admit(point).ravel().tolist())

    def _since(self, given: Any) -> float:
        start, end = self.span
        since = (start + end) / 2
        if given is not None:
            since = parser.constant(given, self.parameters)
        if not start <= since < end:
            raise InputError(
                f"the run goes forward from t = {start:g} to {end:g}, which leaves no stretch from {since:g}. "
                "Give a time within the run, before its end."
            )
        return since

    def formula(self, source: Any, own: int | None = None) -> tuple[Node, Integrals]:
        """In the fields, x and t. Among populations, u stands for the number `own`, if that is given."""
        if callable(source) or is_list(source) or isinstance(source, Mapping):
            raise InputError(
                f"expected one formula, such as {self.fields[0]}, not {show(source)}. "
                "A callable can be a function of `equations`, which the formula then calls."
            )
        if self.general:
            return self._expanded(source, self.general)
        variables = [*self.domain.names("x"), "t"]
        numbers = {} if own is None else {"u": own}
        numbers |= {name: number for number, name in enumerate(self.fields)}
        graph = parser.read_symbolic(source, [*numbers, *variables], self.parameters, self.data.parse)
        for name in graph.symbols.intersection(self.fields).intersection([*variables, *self.parameters]):
            raise InputError(f"'{name}' is a population, and has another meaning too. Rename the population.")
        symbols = {name: ex.symbol(field_symbol(number)) for name, number in numbers.items()}
        return ex.with_values(ex.substitute(graph, symbols), self.parameters), ()

    def _expanded(self, source: Any, general: GeneralKeys) -> tuple[Node, Integrals]:
        definitions = general.definitions
        definitions.field = ""
        label = "an observable"  # no entry of `equations` can have this key
        try:
            graph = definitions.expand(label, Definition(label, source), [], 0)
        except InputError as error:
            if error.path == ("equations", label):
                error.path = ()
            raise
        needed = set(graph.symbols)
        for name, application in reversed(definitions.applications.items()):
            if name in needed:
                needed |= application.integrand.symbols
        if needed.intersection(map(laplacian_symbol, range(len(self.fields)))):
            raise InputError("an observable cannot take a laplacian. Use the fields and their integrals.")
        used = {name: found for name, found in definitions.applications.items() if name in needed}
        symbols = {name: ex.symbol(field_symbol(i)) for i, name in enumerate(used, len(self.fields))}
        kernels = general.kernels | {INTEGRAL: Kernel((INTEGRAL,), 1, self.domain, {})}

        if any(kernels[kernel].delay for kernel, _, _ in used.values()):
            raise InputError(
                "this formula cannot take a delayed integral. Use the fields, or a kernel without delay."
            )

        def finished(node: Node) -> Node:
            return ex.with_values(ex.substitute(node, symbols), self.parameters)

        return finished(graph), tuple((kernels[kernel], finished(g)) for kernel, g, _ in used.values())


def _kind(keys: Mapping[str, Any]) -> str:
    """The one kind among an observable's keys, which must have just the keys that it takes."""
    kinds = [key for key in keys if key in KINDS]
    if len(kinds) != 1:
        raise InputError(
            f"an observable has one kind, and this has {' and '.join(kinds) or 'none'}. "
            f"Write it as in {_EXAMPLE}, with one of: {', '.join(KINDS)}."
        )
    (kind,) = kinds
    for key, value in keys.items():
        if value is None:
            raise InputError("the key has no value. Give one, or remove the key.", (key,))
        if key not in (kind, *KINDS[kind].options):
            takers = ", ".join(name for name, other in KINDS.items() if key in other.options)
            raise InputError(f"`{kind}` does not take it; only {takers} do. Remove it.", (key,))
    for key in KINDS[kind].options:
        if key not in (*keys, "from"):
            raise InputError(f"the key '{key}' is missing, and `{kind}` needs it. Add it.")
    return kind

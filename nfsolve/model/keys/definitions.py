"""The entries of `equations`: fields, functions and named expressions, and formulas with those names expanded."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from nfsolve.errors import InputError, under
from nfsolve.formulas import expression as ex
from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import FUNCTIONS, Function
from nfsolve.formulas.parser import MAX_LENGTH, NAME, read_symbolic, unknown_symbol
from nfsolve.model.data.names import Data, DataParser
from nfsolve.model.equation import field_symbol, laplacian_symbol
from nfsolve.model.terms import PythonFunction, calls_python
from nfsolve.text import counted, fold, is_list, plain, show, suggest

#: The characters that a problem's formulas may have in all, with every use of a name written out. It bounds the time to
#: read them.
MAX_EXPANDED = 10 * MAX_LENGTH
#: The integral against the kernel 1.
INTEGRAL = "integral"

_PRIMES = str.maketrans(dict.fromkeys("’′‘´`ʹ", "'"))
_FIELD = re.compile(rf"({NAME}) ?'")
_FUNCTION = re.compile(rf"({NAME}) ?\(( ?{NAME}(?: ?, ?{NAME})*) ?\)")
_RESERVED = re.compile(rf"x[123]?|t|(?i:pi)|and|or|{INTEGRAL}|laplacian|random")
_FORMS = "Write u' or tau * u' for a field, f(u) for a function, or a plain name for an expression."


class Definition(NamedTuple):
    """An entry: its key as written, and its value. A function has `arguments`."""

    key: str
    source: Any
    arguments: tuple[str, ...] = ()


class Application(NamedTuple):
    """A kernel, by name, applied to an integrand, in the entry `key`."""

    kernel: str
    integrand: Node
    key: str


class Definitions:
    """What each name in a problem's equations stands for.

    Attributes:
        fields: The entry of each field, in the order written.
        time_constants: For each field, the factor in front of its derivative.
        formulas: The functions and named expressions.
        applications: Each integral met so far, by its symbol. An inner one precedes those that hold it.
    """

    def __init__(self, equations: Any, kernels: Collection[str], data: Data) -> None:
        self.kernels = kernels
        self.data = data
        self.parameters = data.parameters
        self.variables = [*data.domain.names("x"), "t"]
        self.fields: dict[str, Definition] = {}
        self.time_constants: dict[str, Node] = {}
        self.formulas: dict[str, Definition] = {}
        self.applications: dict[str, Application] = {}
        self._symbols: dict[tuple[str, Node], Node] = {}
        self._meanings = dict.fromkeys(data.parameters, "a parameter") | dict.fromkeys(data.functions, "data")
        self.field = ""  # whose formula is being read: data from an earlier run differs by field
        self._open: list[str] = []  # the names being expanded, the outermost first
        self._used: set[str] = set()
        self._callables: dict[str, Function] = {}
        self._length = 0
        for name in kernels:
            with under("kernels", str(name)):
                self._claim(name, "a kernel")
        with under("equations"):
            if not isinstance(equations, Mapping):
                raise InputError(
                    f"expected entries such as u': -u + W(f(u)), each on its own line, not {show(equations)}. "
                    "Write a colon and a space in place of =, and no - in front."
                )
            for key, source in equations.items():
                with under(str(key)):
                    self._enter(str(key), source)
            if not self.fields:
                raise InputError("no entry has a prime, so there is no field. Write one as u': -u + W(f(u)).")

    def _claim(self, name: Any, meaning: str) -> None:
        if not isinstance(name, str) or not re.fullmatch(NAME, name):
            raise InputError(
                "a name is letters, digits and _, with a space after its colon, as in W: exp(-r)."
            )
        if _RESERVED.fullmatch(name):
            raise InputError(f"'{name}' already has a meaning in formulas. Choose another name.")
        if name in self._meanings:
            raise InputError(
                f"'{name}' is defined twice: it is already {self._meanings[name]}. Rename or remove one."
            )
        self._meanings[name] = meaning

    def _enter(self, key: str, source: Any) -> None:
        left = plain(key).translate(_PRIMES)
        if source is None:
            raise InputError("the entry has no value. Give its formula after the colon and a space.")
        if is_list(source) or isinstance(source, Mapping):
            raise InputError(
                f"expected one formula, not {show(source)}. Keep it on the key's line, as in u': -u."
            )
        if "'" in left:
            self._enter_field(left, Definition(key, source))
        elif found := _FUNCTION.fullmatch(left):
            arguments = tuple(found[2].replace(",", " ").split())
            if len(set(arguments)) < len(arguments):
                raise InputError("an argument is named twice. Give each its own name.")
            self._claim(found[1], "a function")
            self.formulas[found[1]] = Definition(key, source, arguments)
            return
        elif re.fullmatch(NAME, left):
            self._claim(left, "an expression")
            self.formulas[left] = Definition(key, source)
        else:
            raise InputError(f"cannot read this left side. {_FORMS}")
        if callable(source):
            raise InputError(
                "only a function may be a callable. Define one, such as g(u, x), and call it here."
            )

    def _enter_field(self, left: str, definition: Definition) -> None:
        if "''" in left:
            raise InputError(
                "an equation is of first order in time. Write u'' as two fields: u': v and v': ..."
            )
        names = _FIELD.findall(left)
        if len(names) != 1:
            raise InputError(f"cannot read this left side. {_FORMS}")
        (name,) = names
        if fold(name) == "all":
            raise InputError("'all' stands for all the fields in results. Choose another name.")
        self._claim(name, "a field")
        terms = ex.linear_terms(
            read_symbolic(left.replace("'", ""), [name], self.parameters), self.parameters
        )
        if list(terms) != [ex.symbol(name)] or re.findall(NAME, left).count(name) > 1:
            raise InputError(
                "the left side is a derivative times a constant. Move all else to the right side."
            )
        self.fields[name] = definition
        self.time_constants[name] = terms[ex.symbol(name)]

    def right_sides(self) -> list[Node]:
        """The right side of each field. Entries that none uses are read too, to report their mistakes."""
        sides = []
        for name, definition in self.fields.items():
            self.field = name
            sides.append(self.expand(name, definition, [], 0))
        for name, definition in self.formulas.items():
            if name not in self._used:
                self.expand(name, definition, list(map(ex.symbol, definition.arguments)), 0)
        if not self.kernels and not self.applications:
            self._refuse_kernels_as_functions()
        return sides

    def _refuse_kernels_as_functions(self) -> None:
        """Refuse w(r) among the equations: w(f(u)) would call it, and integrate nothing."""
        for name, (key, _, arguments) in self.formulas.items():
            if arguments in [("r",), ("d",), ("x", "y")] and arguments[-1] not in self.fields:
                raise InputError(
                    f"this looks like a kernel, and nothing is integrated. Move it to `kernels`, as {{{name}: ...}}, "
                    f"and apply it as {name}(g). If it is a function, rename its arguments.",
                    ("equations", key),
                )

    def read(self, source: str, variables: Collection[str], field: str) -> Node:
        """A formula outside `equations`. It may use the functions and expressions that need only its variables."""
        self.field = field
        node = _Expander(source, self, {name: ex.symbol(name) for name in variables}, "").whole()
        if node.symbols.difference(variables, self.parameters):
            raise InputError(
                f"{show(source)} can depend on {', '.join(variables)} and the parameters, and on nothing else. "
                "Fields and integrals belong in `equations`."
            )
        if calls_python(node):
            raise InputError(f"{show(source)} cannot call a Python function. Give a callable in its place.")
        return node

    def expand(self, name: str, definition: Definition, arguments: list[Node], depth: int) -> Node:
        """The value of an entry. A mistake inside it is attributed to its own line."""
        path = ("equations", definition.key)
        self._used.add(name)
        if callable(definition.source):
            if name not in self._callables:
                function = PythonFunction(path, definition.source, definition.arguments, self.parameters)
                self._callables[name] = Function(function, (None,) * len(arguments))
            return ex.apply(self._callables[name], *arguments)
        if name in self._open:
            cycle = " → ".join([*self._open[self._open.index(name) :], name])
            raise InputError(
                f"'{name}' is defined through itself: {cycle}. Names cannot recurse. "
                f"If it evolves in time, make it a field: {name}'.",
                path,
            )
        self._length += len(str(definition.source))
        if self._length > MAX_EXPANDED:
            raise InputError(
                f"with their names expanded, the equations pass the limit of {MAX_EXPANDED:,} characters. "
                "Simplify them, or give a function as a callable with `python:`.",
                path,
            )
        self._open.append(name)
        try:
            if not isinstance(definition.source, str):
                return read_symbolic(definition.source, (), ())
            bound = dict(zip(definition.arguments, arguments, strict=True))
            return _Expander(definition.source, self, bound, definition.key).whole(depth)
        except InputError as error:
            error.path = error.path or path
            raise
        finally:
            self._open.pop()

    def integral(self, application: Application) -> Node:
        """The symbol of an integral, which is the same wherever the same kernel meets the same integrand."""
        symbol = self._symbols.setdefault(application[:2], ex.symbol(f"W[{len(self._symbols)}]"))
        self.applications.setdefault(symbol.value, application)
        return symbol


class _Expander(DataParser):
    """Reads one formula, that of the entry `key`. `bound` holds the values of its arguments."""

    def __init__(self, text: str, definitions: Definitions, bound: Mapping[str, Node], key: str) -> None:
        super().__init__(text, definitions.data, definitions.field)
        self.definitions = definitions
        self.bound = bound
        self.key = key

    def symbol(self, name: str, depth: int) -> Node:
        known = self.definitions
        if name in self.bound:
            return self.bound[name]
        if name in known.fields:
            return ex.symbol(field_symbol(list(known.fields).index(name)))
        if name in known.parameters or name in known.variables:
            return ex.symbol(name)
        if name in self.data.functions:
            return super().symbol(name, depth)
        if name in known.kernels:
            raise InputError(
                f"'{name}' is a kernel, which takes its integrand in brackets. Write {name}(f(u)), not {name} * f(u)."
            )
        if name not in known.formulas:
            raise self._unknown(name)
        if arguments := known.formulas[name].arguments:
            raise InputError(f"'{name}' is a function. Call it, as in {name}({', '.join(arguments)}).")
        return known.expand(name, known.formulas[name], [], depth + 1)

    def _unknown(self, name: str) -> InputError:
        known = self.definitions
        if self.key and re.fullmatch(r"[yd][123]?|r", name):
            return InputError(
                f"unknown symbol '{name}' in {show(self.text)}. Only `kernels` have y, r and d. Name the kernel "
                "there and apply it as W(g); inside g, x is the point that is integrated over."
            )
        names = [
            *self.bound,
            *known.fields,
            *known.formulas,
            *known.kernels,
            *known.parameters,
            *self.data.functions,
        ]
        if self.key:
            names += known.variables
        return unknown_symbol(name, self.text, names)

    def call(self, spelling: str, depth: int) -> Node:
        known = self.definitions
        definition = known.formulas.get(spelling)
        if definition and definition.arguments:
            arguments = self._counted(spelling, len(definition.arguments), depth)
            return known.expand(spelling, definition, arguments, depth + 1)
        if spelling in known.kernels or spelling == INTEGRAL:
            (integrand,) = self._counted(spelling, 1, depth)
            return known.integral(Application(spelling, integrand, self.key))
        if spelling == "laplacian":
            (argument,) = self._counted(spelling, 1, depth)
            for field in range(len(known.fields)):
                if argument is ex.symbol(field_symbol(field)):
                    return ex.symbol(laplacian_symbol(field))
            self.fail(
                "laplacian takes one field. Write a * laplacian(u) + laplacian(v), not laplacian(a*u + v)."
            )
        if spelling in known.fields or definition:
            self.fail(f"'{spelling}' takes no arguments. Write it alone, or {spelling}*(...) for a product.")
        if spelling in self.data:
            return self._data(spelling, depth)
        return super().call(spelling, depth)

    def _data(self, name: str, depth: int) -> Node:
        """A call of a data function. Only here may a point with several coordinates be written as `x` or `y`."""
        bound = self.bound
        letters = ["x", "y"] if "y1" in bound else ["x"]
        self.bound = {letter: ex.symbol(letter) for letter in letters} | dict(bound)
        value = super().call(name, depth)
        self.bound = bound
        return value

    def _counted(self, name: str, wanted: int, depth: int) -> list[Node]:
        arguments = self.arguments(depth)
        if len(arguments) != wanted:
            self.fail(f"{name} takes {counted(wanted, 'argument')}, not {len(arguments)}.")
        return arguments

    def unknown_function(self, spelling: str) -> str:
        known = self.definitions
        guess = suggest(spelling, [*known.formulas, *known.kernels, INTEGRAL, "laplacian", *FUNCTIONS])
        return f"{guess} Define a function as {spelling}(u): ..., or a kernel under `kernels`."

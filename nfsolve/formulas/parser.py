"""The parser that turns a user's formula into an expression graph. No text is ever executed."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import NoReturn

from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas import hints
from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import ALIASES, COMPARISONS, FUNCTIONS
from nfsolve.text import counted, finite, plain, show, suggest

#: The most characters in a formula, which keeps parsing quick.
MAX_LENGTH = 10_000
#: The deepest nesting in a formula, which keeps the parser within Python's limit on recursion.
MAX_DEPTH = 100

#: Letters of any alphabet, digits and _. The letter π always stands alone.
NAME = r"[^\W\dπ][^\Wπ]*"
#: The names that a problem cannot give to anything of its own.
RESERVED = re.compile(r"[xyd][123]?|[tur]|(?i:pi)|and|or")
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>π|{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>&|])|(?P<other>\S))"
)

#: Precedences, from the loosest to the tightest. A leading sign is looser than a power, so -x^2 is -(x^2).
_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(7)
_PRECEDENCE = {"|": _OR, "or": _OR, "&": _AND, "and": _AND, "+": _SUM, "-": _SUM}
_PRECEDENCE |= {"*": _PRODUCT, "/": _PRODUCT, "^": _POWER, "**": _POWER}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, _COMPARISON)


class UnknownSymbolError(InputError):
    """A formula uses `symbol`, which is neither a variable nor a parameter. A caller may know why."""

    def __init__(self, message: str, symbol: str = "") -> None:
        super().__init__(message)
        self.symbol = symbol


class Parser:
    """Precedence climbing. `position` is the index of the next token, and `depth` counts the levels of nesting.

    A subclass gives names a meaning of its own through `symbol` and `call`.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Use `python:` instead."
            )
        self.text = plain(text)
        self.tokens = [(str(m.lastgroup), m[0].lstrip()) for m in _TOKEN.finditer(self.text)] + [("end", "")]
        self.position = 0

    def whole(self, depth: int = 0) -> Node:
        node = self.expression(_OR, depth)
        self.close("")
        return node

    def fail(self, problem: str) -> NoReturn:
        """Raise an InputError. A hint on a known habit, such as NumPy's syntax, replaces `problem` if one applies."""
        raise InputError(f"cannot read {show(self.text)}: {hints.for_text(self.text) or problem}".strip())

    def peek(self) -> str:
        return self.tokens[self.position][1]

    def close(self, wanted: str) -> None:
        """Pass what must follow a whole expression: a bracket, or "" for the end of the formula."""
        kind, text = self.tokens[self.position]
        if text == wanted:
            self.position += 1
        elif kind == "end":
            self.fail("a ')' is missing.")
        elif kind in ("name", "number") or text == "(":
            self.fail(f"an operator is missing before '{text}'. Write products with *, as in 2*x.")
        else:
            self.unexpected(text)

    def unexpected(self, text: str) -> NoReturn:
        self.fail(f"unexpected {text!r}. {hints.SIGNS.get(text, '')}")

    def expression(self, loosest: int, depth: int) -> Node:
        """Operands, joined by operators whose precedence is `loosest` or tighter."""
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep, the limit. Simplify it, or use `python:`.")
        left = self.operand(depth)
        compared = None  # the right side of the last comparison
        while (sign := self.peek()) in _PRECEDENCE and (precedence := _PRECEDENCE[sign]) >= loosest:
            self.position += 1
            if precedence == _POWER:  # it groups from the right, and its exponent may have a sign
                left = ex.apply("^", left, self.expression(_SIGN, depth + 1))
                continue
            right = self.expression(precedence + 1, depth + 1)
            if precedence == _OR:
                left = ex.apply("max", _truth(left), _truth(right))
            elif precedence == _AND:
                left = ex.apply("*", _truth(left), _truth(right))
            elif precedence == _COMPARISON and compared:  # a < b < c means both
                left = ex.apply("*", left, ex.apply(sign, compared, right))
            else:
                left = ex.apply(sign, left, right)
            if precedence == _COMPARISON:
                compared = right
        return left

    def operand(self, depth: int) -> Node:
        kind, text = self.tokens[self.position]
        self.position += 1
        if text == "+":
            return self.expression(_SIGN, depth + 1)
        if text == "-":
            return ex.apply("negative", self.expression(_SIGN, depth + 1))
        if text == "(":
            inner = self.expression(_OR, depth + 1)
            self.close(")")
            return inner
        if kind == "number":
            _, before = self.tokens[self.position - 2]
            if self.peek() == "π" and before not in ("/", "^", "**"):  # 2π is a product; x/2π is ambiguous
                self.tokens.insert(self.position, ("sign", "*"))
            return ex.number(float(text))
        if kind == "end":
            self.fail("it ends too early.")
        if kind != "name":
            self.unexpected(text)
        if text.lower() in ("pi", "π"):
            return ex.number(math.pi)
        if self.peek() == "(":
            return self.call(text, depth)
        return self.symbol(text, depth)

    def symbol(self, name: str, depth: int) -> Node:
        return ex.symbol(name)

    def arguments(self, depth: int) -> list[Node]:
        arguments: list[Node] = []
        while not arguments or self.peek() == ",":
            self.position += 1  # past the opening bracket, or a comma
            arguments.append(self.expression(_OR, depth + 1))
        self.close(")")
        return arguments

    def unknown_function(self, spelling: str) -> str:
        return suggest(spelling, FUNCTIONS)

    def call(self, spelling: str, depth: int) -> Node:
        name = ALIASES.get(spelling.lower(), spelling.lower())
        if name not in FUNCTIONS:
            advice = hints.NAMES.get(name) or (
                f"{self.unknown_function(spelling)} For a product write {spelling}*(...). "
                "`nfsolve list` shows the functions."
            )
            self.fail(f"unknown function '{spelling}'. {advice.strip()}")
        arguments = self.arguments(depth)
        while name in ("min", "max") and len(arguments) > 2:
            arguments[-2:] = [ex.apply(name, *arguments[-2:])]
        if len(arguments) != (wanted := len(FUNCTIONS[name].partials)):
            self.fail(f"{name} takes {counted(wanted, 'argument')}, not {len(arguments)}.")
        return ex.apply(name, *arguments)


def _truth(node: Node) -> Node:
    return ex.apply("!=", node, ex.ZERO)


@lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    """The graph of a formula. Any name that is not called is a symbol."""
    return Parser(text).whole()


def unknown_symbol(name: str, text: str, known: Collection[str]) -> UnknownSymbolError:
    guess = suggest(name, [*known, "pi"]).strip()
    advice = hints.for_symbol(name) or f"{guess} Constants go under `parameters`.".strip()
    return UnknownSymbolError(f"unknown symbol '{name}' in {show(text)}. {advice}", name)


def read_symbolic(
    value: object,
    variables: Collection[str],
    parameters: Collection[str],
    reader: Callable[[str], Node] = parse,
) -> Node:
    """A formula or number. It may use the given variables and parameters, and no other symbols."""
    if not isinstance(value, str):
        return ex.number(finite(value))
    node = reader(value)
    for name in sorted(node.symbols.difference(variables, parameters)):
        if not variables and not parameters:
            raise InputError(f"expected a number, not {show(value)}.")
        raise unknown_symbol(name, value, [*variables, *parameters])
    return node


def read(value: object, variables: Collection[str], parameters: Mapping[str, float]) -> Node:
    """A formula or number, with its parameters filled in."""
    return ex.with_values(read_symbolic(value, variables, parameters), parameters)


def constant(value: object, parameters: Mapping[str, float] | None = None) -> float:
    """A finite number, given as one or as a formula such as `-10*pi` or `1E-08`."""
    return finite(read(value, (), parameters or {}).value)


def count(value: object, least: int = 1, most: int = 10**9) -> int:
    """A whole number within limits."""
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value.strip()):  # 2, or 2,000?
        raise InputError(f"{show(value)} is ambiguous. Write a whole number with no point or separator.")
    number = constant(value)
    if number != round(number) or not least <= number <= most:
        raise InputError(f"expected a whole number from {least:,} to {most:,}, not {show(value)}.")
    return round(number)

"""The parser that turns a user's formula into an expression graph. No text is ever executed."""

import math
import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NoReturn

from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import ALIASES, FUNCTIONS
from nfsolve.text import finite, plain, show, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 100

NAME = r"[^\W\dπ][^\Wπ]*"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>π|{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>&|])|(?P<other>\S))"
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# How tightly each binary operator binds. A leading minus sits at 5, so -x^2 is -(x^2).
_POWER = {"|": 0, "or": 0, "&": 1, "and": 1, "+": 3, "-": 3, "*": 4, "/": 4, "^": 6, "**": 6}
_POWER |= dict.fromkeys(_COMPARISONS, 2)
_HINTS = {
    ",": "Decimals take a point (0.5), and a list takes brackets ([1, 2]).",
    ".": "Write exp(x), not np.exp(x), and * for .*",
    "|": "Write abs(x) for |x|.",
    "=": "Give the right-hand side only.",
    "[": "Group with round brackets.",
    "{": "Group with round brackets.",
    "√": "Write sqrt(x).",
    "\\": "LaTeX is not read: write exp(-r) / 2.",
}


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(str(m.lastgroup), m[str(m.lastgroup)]) for m in _TOKEN.finditer(text)] + [("end", "")]
        self.position = 0

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"cannot read {show(self.text)}: {problem}".strip())

    def peek(self) -> str:
        return self.tokens[self.position][1]

    def expect(self, text: str) -> None:
        if self.peek() != text:
            self.unexpected(after_value=True)
        self.position += 1

    def unexpected(self, after_value: bool = False) -> NoReturn:
        kind, text = self.tokens[self.position]
        if kind == "end":
            self.fail("a ')' is missing." if after_value else "it ends too early.")
        if after_value and (kind in ("name", "number") or text == "("):
            self.fail(f"an operator is missing before '{text}'. Write products with *, as in 2*x.")
        self.fail(f"unexpected {text!r}. {_HINTS.get(text, '')}")

    def binary(self, weakest: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep, the limit. Simplify it, or use `python:`.")
        left = self.operand(depth)
        compared = None
        while _POWER.get(sign := self.peek(), -1) >= weakest:
            self.position += 1
            power = _POWER[sign]
            right = self.binary(5 if power == 6 else power + 1, depth + 1)
            if sign in _COMPARISONS:  # a < b < c means both
                test = ex.apply(sign, compared or left, right)
                left, compared = (ex.apply("*", left, test) if compared else test), right
            elif power < 2:
                truths = (ex.apply("!=", side, ex.ZERO) for side in (left, right))
                left = ex.apply("*" if power else "max", *truths)
            else:
                left = ex.apply("^" if power == 6 else sign, left, right)
        return left

    def operand(self, depth: int) -> Node:
        kind, text = self.tokens[self.position]
        if kind not in ("name", "number") and text not in ("(", "-", "+"):
            self.unexpected()
        self.position += 1
        if text in ("-", "+"):
            inner = self.binary(5, depth + 1)
            return ex.apply("negative", inner) if text == "-" else inner
        if text == "(":
            inner = self.binary(0, depth + 1)
            self.expect(")")
            return inner
        if kind == "number":
            if self.peek() == "π" and self.tokens[max(self.position - 2, 0)][1] not in ("/", "^", "**"):
                self.tokens.insert(self.position, ("sign", "*"))  # 2π; but x/2π is ambiguous
            return ex.number(float(text))
        if text.lower() in ("pi", "π"):
            return ex.number(math.pi)
        if self.peek() == ".":
            self.unexpected()
        return self.call(text, depth) if self.peek() == "(" else ex.symbol(text)

    def call(self, spelling: str, depth: int) -> Node:
        name = ALIASES.get(spelling.lower(), spelling.lower())
        if name not in FUNCTIONS:
            self.fail(
                f"unknown function '{spelling}'.{suggest(spelling, FUNCTIONS)} "
                f"For a product write {spelling}*(...). `nfsolve list` shows the functions."
            )
        arguments: list[Node] = []
        while not arguments or self.peek() == ",":
            self.position += 1
            arguments.append(self.binary(0, depth + 1))
        self.expect(")")
        while name in ("min", "max") and len(arguments) > 2:
            arguments[-2:] = [ex.apply(name, *arguments[-2:])]
        if len(arguments) != (count := len(FUNCTIONS[name].partials)):
            self.fail(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.")
        return ex.apply(name, *arguments)


@lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    """The graph of a formula. Any name that is not called is a symbol."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Use `python:` instead."
        )
    parser = _Parser(plain(text))
    node = parser.binary(0, 0)
    parser.expect("")
    return node


def read_symbolic(value: object, variables: Collection[str], parameters: Collection[str]) -> Node:
    """A formula or number. It may use the given variables and parameters, and no other symbols."""
    if not isinstance(value, str):
        return ex.number(finite(value))
    node = parse(value)
    for name in sorted(node.symbols.difference(variables, parameters)):
        if not variables and not parameters:
            raise InputError(f"expected a number, not {show(value)}.")
        hint = " Write exp(x) for e^x." if name == "e" else suggest(name, [*variables, *parameters, "pi"])
        raise InputError(f"unknown symbol '{name}' in {show(value)}.{hint} Constants go under `parameters`.")
    return node


def read(value: object, variables: Collection[str], parameters: Mapping[str, float]) -> Node:
    """A formula or number, with its parameters filled in."""
    return ex.with_values(read_symbolic(value, variables, parameters), parameters)


def constant(value: object, parameters: Mapping[str, float] | None = None) -> float:
    """A finite number, given as one or as a formula such as `-10*pi` or `1E-08`."""
    return finite(read(value, (), parameters or {}).value)


def count(value: object, least: int = 1, most: int = 10**9) -> int:
    """A whole number within limits."""
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value.strip()):
        raise InputError(f"{show(value)} is ambiguous. Write a whole number with no point or separator.")
    number = constant(value)
    if number != round(number) or not least <= number <= most:
        raise InputError(f"expected a whole number from {least:,} to {most:,}, not {show(value)}.")
    return round(number)

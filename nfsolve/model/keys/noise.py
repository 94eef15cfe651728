"""The keys `noise` and `calculus`: τ du = (...) dt + g dW, with E[dW(x) dW(y)] = C(x, y) dt."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nfsolve.errors import InputError, under
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import derivative, switches
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import Function
from nfsolve.formulas.parser import parse
from nfsolve.model.equation import Equation, field_symbol
from nfsolve.model.keys.observables import ObservableKeys
from nfsolve.model.terms import Kernel, PythonFunction, Term, calls_python, require_finite
from nfsolve.text import fold, keyed, show

CALCULI = ("ito", "stratonovich")
_KEYS = ("amplitude", "covariance")
_EXAMPLE = "{amplitude: 0.1, covariance: exp(-r^2)}"
#: A covariance is tried on this many points. Its negative eigenvalues may add up to the fraction of the variance
#: below, as those of a Gaussian do whose tails meet on a ring; they are then dropped.
_PROBES = 160
NEGATIVE_SHARE = 1e-4
#: The step of a central difference, for an amplitude that has no derivative as a formula.
_STEP = parse("6e-6 * (1 + abs(a))")


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of one field, which is independent of the others'.

    Attributes:
        field: Its number.
        amplitude: g, in the fields' symbols, x and t.
        covariance: C; None for white noise.
        text: g, as it was written.
    """

    field: int
    amplitude: Node
    covariance: Kernel | None
    text: str

    LABELS: ClassVar = ("text",)

    @property
    def fields(self) -> set[int]:
        """Those that the amplitude depends on."""
        return {int(name[2:-1]) for name in self.amplitude.symbols if name.startswith("z[")}

    @cached_property
    def slope(self) -> Node:
        """The amplitude's derivative by its own field."""
        name = field_symbol(self.field)
        if not calls_python(self.amplitude):
            return derivative(self.amplitude, name)
        z = ex.symbol(name)
        step = ex.substitute(_STEP, {"a": z})
        above, below = (ex.substitute(self.amplitude, {name: ex.apply(sign, z, step)}) for sign in "+-")
        return ex.apply("/", ex.apply("-", above, below), ex.apply("*", ex.TWO, step))


def is_additive(noises: tuple[Noise, ...]) -> bool:
    return not any(noise.fields for noise in noises)


def commutes(noises: tuple[Noise, ...]) -> bool:
    """Whether no amplitude depends on another field that has noise, so that no Lévy areas are needed."""
    noisy = {noise.field for noise in noises}
    return all(noise.fields & noisy <= {noise.field} for noise in noises)


def not_a_covariance(covariance: Kernel, fault: str) -> InputError:
    return InputError(
        f"'{covariance.text}' is not positive semi-definite on the {covariance.domain.kind}, so no noise has it as its "
        f"covariance: {fault}. Use one such as exp(-r / s), or exp(-r^2 / s^2) with s small beside the domain.",
        covariance.key,
    )


def _require_covariance(covariance: Kernel) -> None:
    if covariance.pole is not None:
        raise InputError("it is infinite at x = y. For noise that is uncorrelated, write `white`.")
    x = covariance.domain.probes(_PROBES)
    matrix = require_finite(covariance.roughly(x[:, None], x[None]), covariance, x=x, y=x)
    if np.abs(matrix - matrix.T).max() > 1e-10 * np.abs(matrix).max():
        raise not_a_covariance(covariance, "it changes when x and y are swapped")
    eigenvalues = np.linalg.eigvalsh(matrix)
    if -eigenvalues[eigenvalues < 0].sum() > NEGATIVE_SHARE * np.abs(eigenvalues).sum():
        raise not_a_covariance(covariance, "some sum of its values would have a negative variance")


class NoiseKeys:
    """Reads `noise`. Amplitudes are formulas like those of observables, which `formulas` reads."""

    def __init__(self, formulas: ObservableKeys, kernel: Callable[[tuple[str, ...], Any], Kernel]) -> None:
        self.formulas = formulas
        self.fields = formulas.fields
        self.kernel = kernel

    def read(self, given: Any) -> tuple[Noise, ...]:
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"expected an amplitude and a covariance, as in {_EXAMPLE}, not {show(given)}.")
        if any(fold(key) in _KEYS and key not in self.fields for key in given):
            return tuple(self._noise(("noise",), field, given) for field in range(len(self.fields)))
        entries = keyed(given, (*self.fields, *_KEYS))
        found = []
        for field, name in enumerate(self.fields):
            if entries.get(name) is not None:
                with under(name):
                    found.append(self._noise(("noise", name), field, entries[name]))
        return tuple(found)

    def _noise(self, path: tuple[str, ...], field: int, given: Any) -> Noise:
        keys = keyed(given, _KEYS)
        for key in _KEYS:
            if keys.get(key) is None:
                raise InputError(
                    f"the key '{key}' is missing. Write the noise as in {_EXAMPLE}, or with `white`."
                )
            if isinstance(keys[key], Mapping):
                raise InputError(f"name the field first, as in {{{self.fields[0]}: {_EXAMPLE}}}.", (key,))
        with under("amplitude"):
            amplitude = self._amplitude((*path, "amplitude"), field, keys["amplitude"])
        covariance = None
        if fold(keys["covariance"]) != "white":
            with under("covariance"):
                covariance = self.kernel((*path, "covariance"), keys["covariance"])
                try:
                    _require_covariance(covariance)
                except InputError as error:
                    raise InputError(error.message) from None
        return Noise(field, amplitude, covariance, Term.text_of(keys["amplitude"]))

    def _amplitude(self, path: tuple[str, ...], field: int, source: Any) -> Node:
        """Among populations, u is each one's own. A callable takes those of the fields, x and t that it names."""
        symbols = {"u": ex.symbol(field_symbol(field))}
        symbols |= {name: ex.symbol(field_symbol(number)) for number, name in enumerate(self.fields)}
        if callable(source):
            symbols |= {name: ex.symbol(name) for name in (*self.formulas.domain.names("x"), "t")}
            names = [name for name in inspect.signature(source).parameters if name in symbols]
            if not names:
                raise InputError(f"a callable must name its arguments among: {', '.join(symbols)}.")
            function = PythonFunction(path, source, names, self.formulas.parameters)
            return ex.apply(Function(function, (None,) * len(names)), *(symbols[name] for name in names))
        graph, integrals = self.formulas.formula(source, own=field)
        if integrals:
            raise InputError("an amplitude cannot hold an integral. Use the fields, x and t.")
        return graph


def check_amplitudes(noises: tuple[Noise, ...], values: dict[str, Any]) -> None:
    """Refuse one that is not finite for these values of the fields, x and t."""
    for noise in noises:
        if not np.isfinite(evaluate(noise.amplitude, values)).all():
            raise InputError(
                f"'{noise.text}' is not finite at the initial state. Look for a root or log of a negative number, "
                "or a division by zero.",
                ("noise", "amplitude"),
            )


def is_linear(expression: Node, names: set[str]) -> bool:
    parts = [*switches(expression), *(derivative(expression, name) for name in names)]
    return all(names.isdisjoint(part.symbols) for part in parts)


def reached(equation: Equation, sources: set[int], smoothed: set[int]) -> set[int]:
    """The fields that get the finest detail of some fields' noise: through no integral, and not `smoothed`."""
    found = sources - smoothed
    for _ in range(equation.size):
        names = set(map(field_symbol, found))
        for row in set(range(equation.size)) - smoothed:
            if equation.linear[row, list(found)].any() or names & equation.drives[row].symbols:
                found.add(row)
    return found


def white_fields(equation: Equation, noises: tuple[Noise, ...], dimension: int) -> set[int]:
    """Those that are white in space. On a line, diffusion smooths a field."""
    smoothed = set(np.flatnonzero(equation.diffusion.diagonal()).tolist()) if dimension == 1 else set()
    return reached(equation, {noise.field for noise in noises if noise.covariance is None}, smoothed)


def is_nonlinear_in(equation: Equation, noises: tuple[Noise, ...], fields: set[int]) -> bool:
    """Whether one of these fields stands inside something nonlinear, or in an amplitude."""
    if any(noise.fields & fields for noise in noises):
        return True
    for term in [*equation.integrands, *equation.reactions]:
        names = {name for name, number in zip(term.variables, term.fields, strict=False) if number in fields}
        if names and (term.expression is None or term.is_opaque or not is_linear(term.expression, names)):
            return True
    return False


def washed_out(equation: Equation, noises: tuple[Noise, ...], dimension: int) -> bool:
    """Whether a field that is white in space stands inside something nonlinear."""
    return is_nonlinear_in(equation, noises, white_fields(equation, noises, dimension))

"""A study: the product of the values of its keys."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from nfsolve.config.problems import Definition
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.errors import InputError, under
from nfsolve.formulas.parser import constant
from nfsolve.settings import DEFAULT_OUTPUTS, DEFAULT_TOLERANCE, READERS, steppers_with
from nfsolve.stepping.integrate import STEPPERS
from nfsolve.text import choose, flag, keyed, listed, show, suggest

#: The keys that can be swept, in the order of the dimensions of errors.nc.
AXES = (
    "scheme",
    "quadrature",
    "problem",
    "n",
    "stepper",
    "tolerance",
    "dt",
    "degree",
    "oversample",
    "operator",
)
MAX_RANGE = 100_000
_RANGE = "A range is written {from: 8, to: 256, factor: 2} or {from: 4, to: 48, step: 4}."


def _expand(spec: Mapping[str, Any], whole: bool) -> list[float]:
    """A range, counted in decimal so that 0.1 + 0.2 is 0.3."""
    keys = keyed(spec, ("from", "to", "step", "factor"))
    if "from" not in keys or "to" not in keys or len(keys) != 3:
        raise InputError(f"a range needs `from`, `to`, and one of `step` and `factor`. {_RANGE}")
    numbers = {key: Decimal(repr(constant(value))) for key, value in keys.items()}
    start, end, step, factor = (numbers.get(key, Decimal(0)) for key in ("from", "to", "step", "factor"))
    if step:
        steps = float((end - start) / step)
    else:
        steps = (
            math.log(end / start) / math.log(factor) if min(start, end, factor) > 0 and factor != 1 else -1
        )
    if steps < 0:
        raise InputError(f"the range never gets from {start} to {end}. Correct its step or factor.")
    if steps >= MAX_RANGE:
        raise InputError(f"the range has over {MAX_RANGE:,} values, the limit. Use a larger step.")
    values = [float(start + k * step if step else start * factor**k) for k in range(int(steps + 1e-9) + 1)]
    return [round(value) for value in values] if whole and factor else values


def _values(given: Any, read: Callable[[Any], Any], whole: bool = False) -> tuple[Any, ...]:
    """A value, a list or a range, without repeats. Numbers are sorted."""
    if given is None:
        raise InputError("the key has no value. Give one, or remove the key.")
    values = []
    for item in listed(given):
        if (
            isinstance(item, str)
            and any(sign in item for sign in ("..", "…", " to ", "range("))
            and read is not str
        ):
            raise InputError(f"cannot read {show(item)}. {_RANGE}")
        if whole and isinstance(item, str) and (":" in item or "-" in item[1:]):  # 8-64 is no subtraction
            raise InputError(f"cannot read {show(item)}. {_RANGE}")
        values += [read(value) for value in (_expand(item, whole) if isinstance(item, Mapping) else [item])]
    if isinstance(values[0], float):  # 0.1 * 3 and 0.3 are one value
        values = list({float(f"{value:.15g}"): value for value in sorted(values, reverse=True)}.values())
    return tuple(dict.fromkeys(values) if isinstance(values[0], str) else sorted(set(values)))


@dataclass(frozen=True, eq=False)
class Study:
    """`axes` holds the keys that were given, and `stepper` and `tolerance` by default."""

    name: str
    axes: dict[str, tuple[Any, ...]]
    parameters: dict[str, tuple[float, ...]]
    outputs: int | tuple[float, ...]
    split: bool
    definitions: dict[str, Definition]

    @staticmethod
    def read(name: str, keys: Any, problems: Mapping[str, Callable[[], Definition]]) -> "Study":
        given = keyed(keys, (*AXES, "parameters", "outputs", "split"))
        for key in ("problem", "scheme", "n"):
            if key not in given:
                raise InputError(f"the key '{key}' is missing. Add it.")
        given.setdefault("stepper", "rk45")
        readers = READERS | {"problem": lambda value: choose(value, problems, "problem")}
        axes = {}
        for key in AXES:
            if key in given:
                with under(key):
                    axes[key] = _values(given[key], str if key == "problem" else readers[key], key == "n")
                    axes[key] = tuple(dict.fromkeys(map(readers[key], axes[key])))
        _check_applies(axes)
        if any(STEPPERS[stepper].control == "tolerance" for stepper in axes["stepper"]):
            axes.setdefault("tolerance", (DEFAULT_TOLERANCE,))
        definitions = {problem: problems[problem]() for problem in axes["problem"]}
        with under("parameters"):
            parameters = _read_parameters(given.get("parameters", {}), definitions)
        with under("outputs"):
            outputs = READERS["outputs"](given.get("outputs", DEFAULT_OUTPUTS))
        with under("split"):
            split = flag(given.get("split", True))
        return Study(
            name, {key: axes[key] for key in AXES if key in axes}, parameters, outputs, split, definitions
        )

    @property
    def size(self) -> int:
        return math.prod(len(values) for values in (*self.axes.values(), *self.parameters.values()))

    def as_config(self) -> dict[str, Any]:
        """A whole config that holds this study alone."""
        keys = {**self.axes, "parameters": self.parameters, "outputs": self.outputs, "split": self.split}
        problems = {name: entry.keys for name, entry in self.definitions.items() if entry.keys is not None}
        return {"problems": problems, "studies": {self.name: keys}}


def _check_applies(axes: dict[str, tuple[Any, ...]]) -> None:
    """A key that affects no run is a mistake."""
    controls = {STEPPERS[stepper].control for stepper in axes["stepper"]}
    for key in ("tolerance", "dt"):
        if key in axes and key not in controls:
            raise InputError(
                f"none of the study's steppers takes it. Remove it, or set `stepper` to one of: {steppers_with(key)}.",
                (key,),
            )
    if "dt" in controls and "dt" not in axes:
        raise InputError(f"{steppers_with('dt')} take fixed steps. Add `dt`, such as 0.01.", ("stepper",))
    if axes.get("degree", (1,)) != (1,) and not any(SCHEMES[scheme].elements for scheme in axes["scheme"]):
        raise InputError("only finite elements have a degree. For a spectral scheme, set `n`.", ("degree",))


def _read_parameters(given: Any, definitions: dict[str, Definition]) -> dict[str, tuple[float, ...]]:
    if not isinstance(given, Mapping):
        raise InputError(f"expected names and values, such as {{k: [5, 10]}}, not {show(given)}.")
    known = [name for entry in definitions.values() for name in entry.problem.parameters]
    parameters = {}
    for name, values in given.items():
        with under(str(name)):
            if name not in known:
                raise InputError(
                    f"no problem of this study has this parameter.{suggest(name, dict.fromkeys(known))}"
                )
            parameters[name] = _values(values, constant)
    return parameters

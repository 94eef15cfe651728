"""A study: the product of the values of its keys."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from nfsolve.analysis.quantities import Needs
from nfsolve.config.problems import Definition
from nfsolve.errors import InputError, under
from nfsolve.formulas.parser import constant
from nfsolve.solver.settings import SETTINGS
from nfsolve.text import choose, flag, keyed, listed, show, suggest

#: The keys that can be swept, in the order of the dimensions of errors.nc.
AXES = [name for name, setting in SETTINGS.items() if setting.swept]
AXES.insert(AXES.index("n"), "problem")
MAX_RANGE = 100_000
_RANGE = "A range is written {from: 8, to: 256, factor: 2} or {from: 4, to: 48, step: 4}."


def _expand(spec: Mapping[str, Any], whole: bool) -> list[float]:
    """A range, counted in decimal so that 0.1 + 0.2 is 0.3."""
    keys = keyed(spec, ("from", "to", "step", "factor"))
    if "from" not in keys or "to" not in keys or len(keys) != 3:
        raise InputError(f"a range needs `from`, `to`, and one of `step` and `factor`. {_RANGE}")
    numbers = {key: Decimal(repr(constant(value))) for key, value in keys.items()}
    start, end, step, factor = (numbers.get(key, Decimal(0)) for key in ("from", "to", "step", "factor"))
    steps = -1.0
    if step:
        steps = float((end - start) / step)
    elif min(start, end, factor) > 0 and factor != 1:
        steps = math.log(end / start) / math.log(factor)
    if steps < 0:
        raise InputError(f"the range never gets from {start} to {end}. Correct its step or factor.")
    if steps >= MAX_RANGE:
        raise InputError(f"the range has over {MAX_RANGE:,} values, the limit. Use a larger step.")
    counts = range(int(steps + 1e-9) + 1)
    if step:
        return [float(start + k * step) for k in counts]
    values = [float(start * factor**k) for k in counts]
    return [round(value) for value in values] if whole else values


def _items(given: Any) -> list[Any]:
    if given is None:
        raise InputError("the key has no value. Give one, or remove the key.")
    return listed(given)


def _values(given: Any, read: Callable[[Any], Any], whole: bool = False) -> tuple[Any, ...]:
    """A value, a list or a range, without repeats. Numbers are sorted."""
    values: list[Any] = []
    for item in _items(given):
        if isinstance(item, str):
            dashed = whole and (":" in item or "-" in item[1:])  # 8-64 is no subtraction
            if dashed or any(sign in item for sign in ("..", "…", " to ", "range(")):
                raise InputError(f"cannot read {show(item)}. {_RANGE}")
        if isinstance(item, Mapping):
            values += map(read, _expand(item, whole))
        else:
            values.append(read(item))
    if isinstance(values[0], str):
        return tuple(dict.fromkeys(values))
    distinct = {
        f"{value + 0:.15g}": value for value in sorted(values, reverse=True)
    }  # 0.1 * 3 and 0.3 are one
    return tuple(sorted(distinct.values()))


@dataclass(frozen=True, eq=False)
class Study:
    """A set of runs: every combination of the values of its keys.

    Attributes:
        name: Its name in the config, and that of its folder in results/.
        axes: The values of `problem` and of each setting that can be swept.
        parameters: The values of each swept parameter.
        fixed: The settings that cannot be swept.
        split: Whether errors are split by cause.
        definitions: Its problems, by name.
        reference: Whether errors are measured.
        save: Whether each run's field is written to a file.
    """

    name: str
    axes: dict[str, tuple[Any, ...]]
    parameters: dict[str, tuple[float, ...]]
    fixed: dict[str, Any]
    split: bool
    definitions: dict[str, Definition]
    reference: bool = True
    save: bool = False

    @staticmethod
    def read(name: str, keys: Any, problems: Mapping[str, Callable[[], Definition]]) -> "Study":
        given = keyed(keys, ("problem", *SETTINGS, "parameters", "split", "reference", "save"))
        for key in ("problem", *(key for key, setting in SETTINGS.items() if setting.required)):
            if key not in given:
                raise InputError(f"the key '{key}' is missing. Add it.")
        with under("problem"):
            names = [choose(str(item), problems, "problem") for item in _items(given["problem"])]
        definitions = {problem: problems[problem]() for problem in names}
        axes = _read_axes(given) | {"problem": tuple(definitions)}
        fixed = {}
        for key, setting in SETTINGS.items():
            if not setting.swept:
                with under(key):
                    value = given.get(key, setting.default)
                    if value is not None or key in given:
                        fixed[key] = setting.read(value)
        with under("parameters"):
            parameters = _read_parameters(given.get("parameters", {}), definitions)
        with under("reference"):
            reference = flag(given.get("reference", True))
        with under("split"):
            split = flag(given.get("split", reference))
            if split and not reference:
                raise InputError("with `reference: false` there is no error to split. Remove one of the two.")
        with under("save"):
            save = flag(given.get("save", False))
        ordered = {key: axes[key] for key in AXES if key in axes}
        return Study(name, ordered, parameters, fixed, split, definitions, reference, save)

    @property
    def has_observables(self) -> bool:
        return any(definition.problem.observables for definition in self.definitions.values())

    @property
    def has_noise(self) -> bool:
        return any(definition.problem.noise for definition in self.definitions.values())

    @property
    def has_weak_errors(self) -> bool:
        problems = [definition.problem for definition in self.definitions.values()]
        return self.reference and any(problem.noise and problem.observables for problem in problems)

    def meets(self, needs: Needs) -> bool:
        """Whether its files hold the quantities that need this."""
        return {Needs.NOTHING: True, Needs.NOISE: self.has_noise, Needs.WEAK_ERRORS: self.has_weak_errors}[
            needs
        ]

    @property
    def size(self) -> int:
        return math.prod(len(values) for values in (*self.axes.values(), *self.parameters.values()))

    def as_config(self) -> dict[str, Any]:
        """A whole config that holds this study alone."""
        keys = {**self.axes, "parameters": self.parameters, **self.fixed, "split": self.split}
        if not self.reference:
            keys["reference"] = False
        if self.save:
            keys["save"] = True
        problems = {name: entry.keys for name, entry in self.definitions.items() if entry.keys is not None}
        return {"problems": problems, "studies": {self.name: keys}}


def _read_axes(given: Mapping[str, Any]) -> dict[str, tuple[Any, ...]]:
    """The values of each swept setting. One that applies to no run is a mistake."""
    axes: dict[str, tuple[Any, ...]] = {}
    for key, setting in SETTINGS.items():
        scope = setting.scope
        if key in given and setting.swept:
            with under(key):
                axes[key] = _values(given[key], setting.read, whole=key == "n")
        if scope and set(scope.values()).isdisjoint(axes[scope.owner]):
            if axes.get(key, (scope.idle,)) != (scope.idle,):
                raise InputError(f"none of the study's {scope.owner}s takes it. {scope.remedy}", (key,))
        elif scope and setting.example and key not in axes:
            needing = ", ".join(scope.values())
            raise InputError(f"{needing} need it. Add `{key}`, such as {setting.example}.", (key,))
        elif setting.shown:
            axes.setdefault(key, (setting.default,))
    return axes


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

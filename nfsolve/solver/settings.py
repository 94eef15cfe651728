"""How a problem is solved. The fields of `Settings` are the one table of settings.

The keywords of `solve`, the flags of `nfsolve run`, a study's keys, the dimensions of errors.nc and the
identity of a stored run all come from it.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import IncompatibleError, InputError, under
from nfsolve.formulas.parser import constant, count
from nfsolve.geometry.surfaces import Surface
from nfsolve.model.amplitudes import rough_amplitudes
from nfsolve.model.keys.noise import commutes, is_additive
from nfsolve.model.problem import Problem
from nfsolve.operators.base import Layout
from nfsolve.operators.discretisation import Discretisation
from nfsolve.operators.forms import OPERATORS
from nfsolve.operators.product.operators import require_harmonics
from nfsolve.operators.registry import ByNodes, ByProduct, Integrator
from nfsolve.spaces.base import Space
from nfsolve.spaces.grids import Grid
from nfsolve.spaces.points import Rule
from nfsolve.spaces.quadrature import ALIASES, PRODUCT, QUADRATURES
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.base import Control
from nfsolve.stepping.steppers import STEPPERS, WithNoise
from nfsolve.text import choose, is_list, listed, show

#: A count of evenly spaced times, or the times.
Outputs: TypeAlias = int | tuple[float, ...]

DEFAULT_OUTPUTS = 61
MAX_OUTPUTS = 1_000_000
MAX_STEPS = 10**9
#: Seeds pass through floating point in tables, where no larger whole number is exact.
MAX_SEED = 2**53


class Scope(NamedTuple):
    """A setting applies only where the setting `owner` has one of the `values()`. Elsewhere it is `idle`."""

    owner: str
    values: Callable[[], list[str]]
    refusal: Callable[[str], str]
    idle: Any = None

    @property
    def remedy(self) -> str:
        return f"Remove it, or set `{self.owner}` to one of: {', '.join(self.values())}."


class Setting(NamedTuple):
    """A row of the table.

    Attributes:
        read: Validates what a user gave, and returns the value.
        help: What it means, for `help(solve)` and `nfsolve run --help`.
        default: Its value where none is given.
        example: Set if it must be given wherever it applies.
        choices: The names that it takes, if it takes names.
        scope: Where it applies, if not everywhere.
        swept: Whether a study may give several values, which then make a dimension of errors.nc.
        shown: Whether it is such a dimension even where the study leaves it out.
        in_time: Whether it affects only the time stepping, so that runs which differ in it share companions.
    """

    read: Callable[[Any], Any]
    help: str
    default: Any = None
    example: str = ""
    choices: Collection[str] = ()
    scope: Scope | None = None
    swept: bool = True
    shown: bool = False
    in_time: bool = False

    @property
    def description(self) -> str:
        sentences = [self.help]
        if self.choices:
            sentences.append(f"One of: {', '.join(self.choices)}.")
        if self.scope:
            sentences.append(f"For {', '.join(self.scope.values())}.")
        if self.default is not None:
            sentences.append(f"By default {self.default}.")
        return " ".join(sentences)

    @property
    def required(self) -> bool:
        return bool(self.example) and self.scope is None

    @property
    def public_default(self) -> Any:
        """The default of its keyword and flag: one that can be passed on whether the setting applies or not."""
        return self.scope.idle if self.scope else self.default

    def applies(self, others: dict[str, Any]) -> bool:
        return self.scope is None or others[self.scope.owner] in self.scope.values()


def _setting(read: Callable[[Any], Any], help: str, **facts: Any) -> Any:
    setting = Setting(read, help, **facts)
    return field(default=setting.default, metadata={"setting": setting})


def _choice(what: str, choices: Collection[str], help: str, aliases: Any = None, **facts: Any) -> Any:
    return _setting(
        partial(choose, options=choices, what=what, aliases=aliases), help, choices=choices, **facts
    )


def steppers_with(control: str) -> list[str]:
    return [name for name, stepper in STEPPERS.items() if stepper.control == control]


def takes_delays(stepper: str) -> bool:
    """The explicit steppers do."""
    return math.isfinite(STEPPERS[stepper].stability)


def noise_orders(stepper: str, problem: Problem) -> tuple[float, float] | None:
    """A stepper's strong and weak order for the problem's noise; None if it does not apply."""
    method = STEPPERS[stepper]
    if not isinstance(method, WithNoise):
        return None
    kind = 0 if is_additive(problem.noise) else 1
    strong = method.strong[kind]
    if not commutes(problem.noise):  # Milstein's method would need Lévy areas
        strong = 0 if stepper == "milstein" else min(strong, 0.5)
    if (
        problem.equation.has_delay
    ):  # the past is kept as a broken line, and its noise has no part in any correction
        strong = min(strong, 1)
    if strong and rough_amplitudes(problem):  # at best
        return 0.5, 0.5
    return (strong, method.weak[kind]) if strong else None


def _under_control(control: str) -> Scope:
    def refusal(stepper: str) -> str:
        return f"{stepper} takes `{STEPPERS[stepper].control}` instead"

    return Scope("stepper", partial(steppers_with, control), refusal)


_ON_ELEMENTS = Scope(
    "scheme",
    lambda: [name for name, scheme in SCHEMES.items() if scheme.elements],
    lambda scheme: f"only finite elements have a degree, and {scheme} is spectral",
    idle=1,
)


def _read_tolerance(value: object) -> float:
    if not 1e-15 <= (number := constant(value)) < 1:
        raise InputError(f"expected a number from 1e-15 to below 1, such as 1e-8, not {show(value)}.")
    return number


def _read_absolute_tolerance(value: object) -> float:
    if (number := constant(value)) <= 0:
        raise InputError(f"expected a positive number, far below the field's size, not {show(value)}.")
    return number


def _read_seed(value: object) -> int:
    return count(value, 0, MAX_SEED)


def _read_dt(value: object) -> float:
    if (number := constant(value)) <= 0:
        raise InputError(f"expected a positive step, such as 0.01, not {show(value)}.")
    return number


def output_times(problem: Problem, outputs: Outputs) -> Array:
    if isinstance(outputs, int):
        return np.linspace(*problem.time, outputs)
    return np.array(outputs)


def _read_outputs(value: object) -> Outputs:
    if is_list(value) or len(listed(value)) > 1:
        return tuple(sorted({constant(time) for time in listed(value)}))
    try:
        return count(value, 2, MAX_OUTPUTS)
    except InputError as error:
        raise InputError(f"{error.message} That is a count of times; put times in brackets.") from None


def read_values(given: dict[str, Any]) -> dict[str, Any]:
    """Each setting that a user gave, validated on its own. None stands for one that was not given."""
    values = {}
    for name, value in given.items():
        if value is not None:
            with under(name):
                values[name] = SETTINGS[name].read(value)
    return values


@lru_cache(maxsize=4)
def _built(grid: Grid, quadrature: str, oversample: int) -> tuple[Space, Rule]:
    """A run, its observers and its companions share one space and one rule."""
    space = grid.space()
    return space, space.rule(grid.node_rule(quadrature), oversample)


@dataclass(frozen=True, slots=True)
class Settings:
    """How one run is made: a validated value for each setting, in the order of the dimensions of errors.nc.

    Each field's help says what it means. `Settings.read` makes one from what a user gave.
    """

    scheme: str = _choice("scheme", SCHEMES, "The space and its projector.", example="fe-collocation")
    quadrature: str = _choice(
        "quadrature", QUADRATURES, "The rule for the integral; by default the scheme's own.", ALIASES
    )
    n: int = _setting(count, "The resolution; `nfsolve list` says what it counts.", example="64")
    stepper: str = _choice("stepper", STEPPERS, "The time stepper.", default="rk45", shown=True, in_time=True)
    tolerance: float | None = _setting(
        _read_tolerance,
        "The error allowed in each time step.",
        default=1e-8,
        scope=_under_control("tolerance"),
        shown=True,
        in_time=True,
    )
    absolute_tolerance: float | None = _setting(
        _read_absolute_tolerance,
        "The error allowed in each time step where the field is near zero; by default `tolerance`.",
        scope=_under_control("tolerance"),
        in_time=True,
    )
    dt: float | None = _setting(
        _read_dt, "The fixed step size.", example="0.01", scope=_under_control("dt"), in_time=True
    )
    degree: int = _setting(
        partial(count, most=4), "The degree of finite elements, 1 to 4.", default=1, scope=_ON_ELEMENTS
    )
    oversample: int = _setting(
        partial(count, most=4096), "Refines the quadrature this many times.", default=1
    )
    operator: str = _choice(
        "operator",
        OPERATORS,
        "How the kernel is applied: it changes the cost, not the answer.",
        default="auto",
    )
    seed: int = _setting(_read_seed, "With noise, the seed of its paths.", default=0)
    samples: int | None = _setting(
        count, "With noise, the number of paths; results then have a first axis for them.", swept=False
    )
    outputs: int | tuple[float, ...] = _setting(
        _read_outputs,
        "A count of evenly spaced output times, or a list of times such as [0.5,1,2].",
        default=DEFAULT_OUTPUTS,
        swept=False,
    )

    @staticmethod
    def read(**given: Any) -> "Settings":
        """Validate settings as a user gave them. None stands for the default."""
        values = read_values(given)
        filled = {name: setting.default for name, setting in SETTINGS.items()} | values
        for name, setting in SETTINGS.items():
            scope = setting.scope
            if scope and not setting.applies(filled):
                if values.get(name, scope.idle) != scope.idle:
                    raise InputError(f"{scope.refusal(filled[scope.owner])}. {scope.remedy}", (name,))
            elif setting.example and name not in values:
                remedy = f"Give `{name}`, such as {setting.example}; or `accuracy`, to have it chosen."
                raise InputError(f"the run needs it. {remedy}", (name,))
        return Settings.of(values)

    @staticmethod
    def of(values: dict[str, Any]) -> "Settings":
        """Settings from values that have been read. One that does not apply to the run is dropped."""
        values = {name: setting.default for name, setting in SETTINGS.items()} | values
        for name, setting in SETTINGS.items():
            if setting.scope and not setting.applies(values):
                values[name] = setting.scope.idle
        if values["quadrature"] is None:
            values["quadrature"] = SCHEMES[values["scheme"]].default_quadrature(values["degree"])
        return Settings(**values)

    @property
    def in_space(self) -> tuple[Any, ...]:
        """The values that runs must share if they are to share their companions."""
        return _in_space(self)

    @property
    def control(self) -> Control:
        return Control(getattr(self, STEPPERS[self.stepper].control), self.absolute_tolerance)

    def times(self, problem: Problem) -> Array:
        return output_times(problem, self.outputs)

    def check(self, problem: Problem) -> None:
        """Refuse settings that do not suit the problem, without building anything."""
        start, end = problem.time
        if isinstance(self.outputs, tuple) and not start <= self.outputs[0] <= self.outputs[-1] <= end:
            raise InputError(
                f"some times lie outside time = [{start:g}, {end:g}]. Remove them.", ("outputs",)
            )
        if self.dt and (end - start) / self.dt > MAX_STEPS:
            raise InputError(f"{self.dt:g} needs over {MAX_STEPS:,} steps, the limit. Raise it.", ("dt",))
        self.grid(problem).check(self.quadrature, self.oversample)
        self._check_noise(problem)
        if problem.equation.has_delay and not takes_delays(self.stepper):
            raise IncompatibleError(
                f"{self.stepper} cannot take delays. Use one of: {', '.join(filter(takes_delays, STEPPERS))}."
            )
        for kernel in problem.equation.kernels:
            if self.quadrature == PRODUCT and isinstance(problem.domain, Surface):
                require_harmonics(kernel, self.operator)
            if self.quadrature != PRODUCT and kernel.pole is not None:
                raise IncompatibleError(
                    f"{kernel.name} '{kernel.text}' gives infinity at x = y, which {self.quadrature} cannot integrate. "
                    "Use the quadrature product."
                )

    def _check_noise(self, problem: Problem) -> None:
        if not problem.noise:
            if self.samples:
                raise IncompatibleError("without `noise`, all samples would be the same. Remove `samples`.")
            return
        if problem.stratonovich and (rough := rough_amplitudes(problem)):
            raise IncompatibleError(
                f"the amplitude '{rough[0].text}' jumps or has an unbounded slope, so no stepper can form the drift "
                "g g' / 2 of Stratonovich's calculus. Smooth it, or use `calculus: ito` and write that drift yourself."
            )
        fitting = [name for name in STEPPERS if noise_orders(name, problem)]
        if self.stepper not in fitting:
            kind = "noise"
            if isinstance(STEPPERS[self.stepper], WithNoise):
                kind = (
                    "multiplicative noise"
                    if commutes(problem.noise)
                    else "noise that depends on other noisy fields"
                )
            raise IncompatibleError(
                f"{self.stepper} does not apply to {kind}. Use one of {', '.join(fitting)}, with `dt`."
            )

    def grid(self, problem: Problem) -> Grid:
        return SCHEMES[self.scheme].grid(problem.domain, self.n, self.degree)

    @property
    def integrator(self) -> Integrator:
        if self.quadrature == PRODUCT:
            return ByProduct(self.oversample, SCHEMES[self.scheme].galerkin, self.operator)
        return ByNodes(self.operator, self.samples or 1)

    def discretisation(self, problem: Problem) -> Discretisation[Space]:
        """The space, the rule and the integrator that these settings choose."""
        self.check(problem)
        grid = self.grid(problem)
        content = grid, self.quadrature, self.oversample
        return Discretisation(*_built(*content), grid.galerkin, self.integrator, content=content)

    def layout(self, problem: Problem) -> Layout:
        """That of the `discretisation`, to within a few points, without building it."""
        grid = self.grid(problem)
        sources = grid.quadrature_nodes(self.quadrature, self.oversample)
        targets = sources if grid.galerkin else grid.unknowns
        return Layout(grid.unknowns, targets, sources, grid.is_regular(self.quadrature))

    def largest_eigenvalue(self, problem: Problem) -> float:
        """That of the grid's -Δ; 0 if the equation has no Laplacian."""
        if not problem.equation.has_laplacian:
            return 0.0
        grid = self.grid(problem)
        return grid.largest_eigenvalue(
            not grid.galerkin or (self.quadrature == "trapezium" and self.oversample == 1)
        )

    def stable_step(self, problem: Problem) -> float:
        """The longest step at which the stepper is stable for a decay as fast as the equation's linear part."""
        equation = problem.equation
        stability = STEPPERS[self.stepper].stability
        if math.isinf(stability) or equation.is_plain_decay:
            return stability * equation.time_scale
        return stability / max(equation.fastest_rate(self.largest_eigenvalue(problem)), 1e-300)

    def unknowns(self, problem: Problem) -> int:
        """The number of nodes of one population."""
        return self.grid(problem).unknowns

    def spacing(self, problem: Problem) -> float:
        """The mean distance between quadrature nodes; on a box, along its longest side. For product, 0."""
        if self.quadrature == PRODUCT:
            return 0.0
        return self.grid(problem).spacing(self.quadrature, self.oversample)


SETTINGS: dict[str, Setting] = {entry.name: entry.metadata["setting"] for entry in fields(Settings)}
_in_space = attrgetter(*(name for name, setting in SETTINGS.items() if not setting.in_time))

"""From a study to its runs: one for each cell of errors.nc that can run."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from nfsolve.config.problems import Definition, Variant
from nfsolve.config.studies import AXES, Study
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.errors import IncompatibleError, InputError, under
from nfsolve.identity import digest
from nfsolve.model.problem import Problem
from nfsolve.settings import Settings
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.source import solver_digest


@dataclass(frozen=True, slots=True)
class Run:
    """`id` is a digest of the problem, the settings and the solver's source. No name enters it."""

    definition: Definition
    variant: Variant
    settings: Settings
    split: bool
    id: str

    @staticmethod
    def of(definition: Definition, variant: Variant, settings: Settings, split: bool) -> "Run":
        content = f"{definition.variant(variant)[1]} {settings!r} {split} {solver_digest()}"
        return Run(definition, variant, settings, split, hashlib.sha256(content.encode()).hexdigest()[:32])

    @property
    def problem(self) -> Problem:
        return self.definition.variant(self.variant)[0]

    @property
    def subject(self) -> tuple[Any, ...]:
        """The same for runs of one problem at the same output times, which share their reference."""
        return self.definition.variant(self.variant)[1], self.settings.outputs

    @property
    def case(self) -> tuple[Any, ...]:
        """The same for runs that differ only in their time stepping, and so share their companions."""
        return *self.subject, self.split, self.settings.in_space

    @property
    def reference(self) -> str | None:
        """The id of the reference solution that the run needs, if it needs one."""
        if self.problem.exact:
            return None
        return digest(["reference", *self.subject, solver_digest()])

    def __str__(self) -> str:
        s = self.settings
        values = "".join(f", {name} = {value:g}" for name, value in self.variant)
        step = f"{STEPPERS[s.stepper].control} = {s.control.value:g}"
        return f"{self.definition.name}{values}, {s.scheme}, {s.quadrature}, n = {s.n}, {s.stepper}, {step}"


class NoRun(NamedTuple):
    """A cell that is `skipped` because it cannot run, or `unused` because its rule is another scheme's default."""

    status: str
    reason: str = ""


def coordinates(study: Study) -> dict[str, tuple[Any, ...]]:
    """The study's axes, with `quadrature` filled in from the defaults."""
    degrees = study.axes.get("degree", (1,))
    defaults = (
        SCHEMES[name].default_quadrature(degree) for name in study.axes["scheme"] for degree in degrees
    )
    axes = {"quadrature": tuple(dict.fromkeys(defaults))} | study.axes
    return {key: axes[key] for key in AXES if key in axes}


def _variants(study: Study, definition: Definition) -> list[Variant]:
    """One for each combination of the swept parameters, without those that this problem lacks."""
    variants = []
    for values in product(*study.parameters.values()):
        variants.append(_variant(definition, dict(zip(study.parameters, values, strict=True))))
        try:
            definition.variant(variants[-1])
        except InputError as error:
            named = ", ".join(f"{name} = {value:g}" for name, value in variants[-1])
            raise InputError(f"{definition.name} with {named}: {error}", ("parameters",)) from None
    return variants


def _variant(definition: Definition, values: dict[str, float]) -> Variant:
    return tuple(item for item in values.items() if item[0] in definition.problem.parameters)


def _check_used(study: Study) -> None:
    """Refuse a swept parameter whose values all give the same problems."""
    last = {name: values[-1] for name, values in study.parameters.items()}
    for name, values in study.parameters.items():
        used = len(values) == 1
        for definition in study.definitions.values():
            digests = {definition.variant(_variant(definition, last | {name: value}))[1] for value in values}
            used = used or len(digests) > 1
        if not used:
            raise InputError(
                "no formula uses it, so all its values would give the same run. A Python callable gets a "
                "parameter by naming it as an argument.",
                ("parameters", name),
            )


def _cells(study: Study) -> Iterator[Run | NoRun]:
    axes = coordinates(study)
    variants = {name: _variants(study, definition) for name, definition in study.definitions.items()}
    _check_used(study)
    for values in product(*axes.values()):
        keys = dict(zip(axes, values, strict=True))
        definition = study.definitions[keys.pop("problem")]
        settings = Settings.of(
            keys | study.fixed
        )  # the same run fills every cell along a key that does not apply
        default_rule = SCHEMES[settings.scheme].default_quadrature(settings.degree)
        for variant in variants[definition.name]:
            if "quadrature" not in study.axes and settings.quadrature != default_rule:
                yield NoRun("unused")
                continue
            try:
                settings.check(definition.variant(variant)[0])
                yield Run.of(definition, variant, settings, study.split)
            except IncompatibleError as error:
                yield NoRun("skipped", error.message)


def expand(study: Study) -> list[Run | NoRun]:
    """The cells in the order of `coordinates` and then the parameters, the last varying fastest."""
    with under("studies", study.name):
        cells = list(_cells(study))
        if not any(isinstance(cell, Run) for cell in cells):
            reasons = dict.fromkeys(cell.reason for cell in cells if isinstance(cell, NoRun) and cell.reason)
            raise InputError(f"nothing in this study can run. {' '.join(list(reasons)[:3])}")
    return cells

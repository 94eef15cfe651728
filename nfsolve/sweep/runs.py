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
from nfsolve.stepping.integrate import STEPPERS
from nfsolve.sweep.identity import source_digest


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
        content = f"{definition.variant(variant)[1]} {settings!r} {split} {source_digest('solve')}"
        return Run(definition, variant, settings, split, hashlib.sha256(content.encode()).hexdigest()[:32])

    @property
    def problem(self) -> Problem:
        return self.definition.variant(self.variant)[0]

    @property
    def case(self) -> tuple[Any, ...]:
        """The same for runs that differ only in stepper, tolerance or dt, and so share their companions."""
        s = self.settings
        problem = self.definition.variant(self.variant)[1]
        return problem, s.outputs, s.scheme, s.quadrature, s.degree, s.oversample, s.operator, self.split, s.n

    @property
    def reference(self) -> str | None:
        """The id of the reference solution that the run needs, if it needs one."""
        return None if self.problem.exact else digest(["reference", *self.case[:2], source_digest("solve")])

    def __str__(self) -> str:
        s = self.settings
        values = "".join(f", {name} = {value:g}" for name, value in self.variant)
        step = f"dt = {s.dt:g}" if s.dt else f"tolerance = {s.tolerance:g}"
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
    has = definition.problem.parameters
    variants = [
        tuple((name, value) for name, value in zip(study.parameters, values, strict=True) if name in has)
        for values in product(*study.parameters.values())
    ]
    for variant in variants:
        try:
            definition.variant(variant)
        except InputError as error:
            values = ", ".join(f"{name} = {value:g}" for name, value in variant)
            raise InputError(f"{definition.name} with {values}: {error}", ("parameters",)) from None
    return variants


def _check_used(study: Study) -> None:
    for name, values in study.parameters.items():
        owners = [entry for entry in study.definitions.values() if name in entry.problem.parameters]
        rest = {key: other[-1] for key, other in study.parameters.items()}

        def identity(entry: Definition, value: float, name: str = name, rest: Any = rest) -> str:
            chosen = rest | {name: value}
            return entry.variant(
                tuple(item for item in chosen.items() if item[0] in entry.problem.parameters)
            )[1]

        unused = all(len({identity(entry, value) for value in values}) == 1 for entry in owners)
        if unused and len(values) > 1:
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
        definition, scheme = study.definitions[keys.pop("problem")], SCHEMES[keys["scheme"]]
        # A key that does not apply is dropped, so the same run fills every cell along it.
        keys["dt" if STEPPERS[keys["stepper"]].control == "tolerance" else "tolerance"] = None
        if not scheme.elements:
            keys["degree"] = 1
        settings = Settings(**keys, outputs=study.outputs)
        asked = "quadrature" in study.axes or settings.quadrature == scheme.default_quadrature(
            settings.degree
        )
        for variant in variants[definition.name]:
            try:
                if asked:
                    settings.check(definition.variant(variant)[0])
                yield Run.of(definition, variant, settings, study.split) if asked else NoRun("unused")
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

"""From a study to its runs: one for each cell of errors.nc that can run."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from nfsolve.config.problems import Definition, Variant
from nfsolve.config.studies import AXES, Study
from nfsolve.errors import IncompatibleError, InputError, under
from nfsolve.identity import digest
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import Settings
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.source import solver_digest
from nfsolve.sweep.store import Record

#: The first sample of a chunk of an ensemble, and the one after its last.
Chunk: TypeAlias = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Run:
    """One run of a study: a problem, its settings, and what to measure.

    Attributes:
        definition: The problem, as the config defines it.
        variant: The values of its swept parameters.
        settings: How it is solved.
        split: Whether its error is split by cause.
        id: A digest of the problem, the settings and the solver's source. No name enters it, and no observable.
        measured: Whether its error is measured at all.
        save: Whether its field is kept.
        lacks: None if it is to be solved and measured. If the store has it already, the observables that it lacks.
        chunk: With noise, the samples that one task solves.
    """

    definition: Definition
    variant: Variant
    settings: Settings
    split: bool
    id: str
    measured: bool = True
    save: bool = False
    lacks: tuple[str, ...] | None = None
    chunk: Chunk | None = None

    @staticmethod
    def of(
        definition: Definition,
        variant: Variant,
        settings: Settings,
        split: bool,
        measured: bool = True,
        save: bool = False,
    ) -> "Run":
        content = f"{definition.variant(variant)[1]} {settings!r} {split} {measured} {solver_digest()}"
        key = hashlib.sha256(content.encode()).hexdigest()[:32]
        return Run(definition, variant, settings, split, key, measured, save)

    @property
    def label(self) -> tuple[Any, ...]:
        """What tells it from the other runs of a study. Two that differ only in their observables share an id."""
        return self.definition.name, self.variant, self.id

    @property
    def samples(self) -> int:
        return self.settings.samples or 1

    @property
    def work_id(self) -> str:
        """The same for runs that the same tasks serve. Ensembles share their chunks, whatever their `samples`."""
        if not self.problem.noise:
            return self.id
        settings = repr(replace(self.settings, samples=None))
        observables = list(self.definition.observables(self.variant).values())
        return digest([self.problem_digest, settings, self.measured, self.save, observables, solver_digest()])

    @property
    def task_id(self) -> str:
        """The key under which the store records the outcome of the task that solves it."""
        if self.chunk:
            return f"{self.work_id}_{self.chunk[0]}_{self.chunk[1]}"
        if self.lacks is None:
            return self.id
        return digest(["again", self.id])

    @property
    def solve_id(self) -> str:
        """The same for runs that have the same field, whatever is measured on it."""
        return digest([self.problem_digest, repr(self.settings), solver_digest()])

    @property
    def observed_ids(self) -> dict[str, str]:
        """The id of each observable's record, by its name."""
        contents = self.definition.observables(self.variant)
        if not contents:
            return {}
        solve_id = self.solve_id
        return {name: digest([solve_id, content]) for name, content in contents.items()}

    def readings(self, stored: Mapping[str, Record]) -> dict[str, Record]:
        """The quantities of each component of its observables, by the component's name; those that are `stored`."""
        found = {}
        for name, key in self.observed_ids.items():
            if key in stored:
                columns = {
                    quantity: values for quantity, values in stored[key].items() if quantity != "status"
                }
                for i, component in enumerate(self.problem.observables[name].components):
                    found[component] = {quantity: values[i] for quantity, values in columns.items()}
        return found

    @property
    def problem(self) -> Problem:
        return self.definition.variant(self.variant)[0]

    @property
    def problem_digest(self) -> str:
        return self.definition.variant(self.variant)[1]

    @property
    def reference_key(self) -> tuple[Any, ...]:
        """The same for runs of one problem at the same output times, which share their reference."""
        return self.problem_digest, self.settings.outputs

    @property
    def case(self) -> tuple[Any, ...]:
        """The same for runs that differ only in their time stepping, and so share their companions."""
        return *self.reference_key, self.split, self.settings.in_space

    @property
    def reference_id(self) -> str:
        return digest(["reference", *self.reference_key, solver_digest()])

    @property
    def reference(self) -> str | None:
        """The id of the reference solution that the run needs, if it needs one."""
        if self.problem.exact or self.problem.noise or not self.measured or self.lacks is not None:
            return None
        return self.reference_id

    def __str__(self) -> str:
        settings = self.settings
        step = f"{STEPPERS[settings.stepper].control} = {settings.control.value:g}"
        method = f"{settings.scheme}, {settings.quadrature}, n = {settings.n}, {settings.stepper}, {step}"
        if settings.seed:
            method += f", seed = {settings.seed}"
        return f"{', '.join([self.definition.name, *spelt(self.variant)])}, {method}"


def digest_of(runs: Iterable[Run]) -> str:
    """A digest of the ids of these runs and of their observables."""
    return digest([key for run in runs for key in (run.id, *run.observed_ids.values())])


def spelt(variant: Variant) -> list[str]:
    """Each swept parameter as text, such as "k = 10"."""
    return [f"{name} = {value:g}" for name, value in variant]


class NoRun(NamedTuple):
    """A cell that is `skipped` because it cannot run, or `unused` because its rule is another scheme's default."""

    status: str
    reason: str = ""


def runs_in(cells: Iterable[Run | NoRun]) -> list[Run]:
    return [cell for cell in cells if isinstance(cell, Run)]


def coordinates(study: Study) -> dict[str, tuple[Any, ...]]:
    """The study's axes, with `quadrature` filled in from the defaults."""
    degrees = study.axes.get("degree", (1,))
    pairs = product(study.axes["scheme"], degrees)
    defaults = [SCHEMES[name].default_quadrature(degree) for name, degree in pairs]
    axes = {"quadrature": tuple(dict.fromkeys(defaults))} | study.axes
    return {key: axes[key] for key in AXES if key in axes}


def _variants(study: Study, definition: Definition) -> list[Variant]:
    """One for each combination of the swept parameters, without those that this problem lacks."""
    variants = []
    for values in product(*study.parameters.values()):
        variant = _variant(definition, dict(zip(study.parameters, values, strict=True)))
        try:
            definition.variant(variant)
        except InputError as error:
            message = f"{definition.name} with {', '.join(spelt(variant))}: {error}"
            raise InputError(message, ("parameters",)) from None
        variants.append(variant)
    return variants


def _variant(definition: Definition, values: dict[str, float]) -> Variant:
    return tuple(item for item in values.items() if item[0] in definition.problem.parameters)


def _check_used(study: Study) -> None:
    """Refuse a swept parameter whose values all give the same problems."""
    last = {name: values[-1] for name, values in study.parameters.items()}
    for name, values in study.parameters.items():
        counts = []
        for definition in study.definitions.values():
            variants = [_variant(definition, last | {name: value}) for value in values]
            digests = {(definition.variant(v)[1], *definition.observables(v).values()) for v in variants}
            counts.append(len(digests))
        if len(values) > 1 and max(counts) == 1:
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
        # Along a key that does not apply to it, the same run fills every cell.
        settings = Settings.of(keys | study.fixed)
        default_rule = SCHEMES[settings.scheme].default_quadrature(settings.degree)
        for variant in variants[definition.name]:
            if "quadrature" not in study.axes and settings.quadrature != default_rule:
                yield NoRun("unused")
                continue
            try:
                settings.check(definition.variant(variant)[0])
                yield Run.of(definition, variant, settings, study.split, study.reference, study.save)
            except IncompatibleError as error:
                yield NoRun("skipped", error.message)


def expand(study: Study) -> list[Run | NoRun]:
    """The cells in the order of `coordinates` and then the parameters, the last varying fastest."""
    with under("studies", study.name):
        cells = list(_cells(study))
        if not runs_in(cells):
            reasons = dict.fromkeys(cell.reason for cell in cells if isinstance(cell, NoRun) and cell.reason)
            raise InputError(f"nothing in this study can run. {' '.join(list(reasons)[:3])}")
    return cells

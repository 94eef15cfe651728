"""What a config asks for, what of it is already stored, and the jobs for the rest. Planning writes nothing."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

from nfsolve.config.problems import Definition, Variant
from nfsolve.config.reader import Config, Limits
from nfsolve.errors import InputError, under
from nfsolve.estimate.manufactured import check_exact
from nfsolve.solver.cost import Cost
from nfsolve.sweep.batches import Batch, checked_cost, pack, reference_batch
from nfsolve.sweep.ensembles import Ensembles
from nfsolve.sweep.grids import auxiliary_runs
from nfsolve.sweep.runs import NoRun, Run, expand, runs_in, spelt
from nfsolve.sweep.store import Record, Store, has_solution, is_settled
from nfsolve.sweep.tasks import saved_field_suffices

#: How many parameter sets of a problem are checked while planning. Every job checks all of its own.
_CHECKED = 8
#: Seconds beside the solves: to start Snakemake and write the report, to start a job, and to tabulate and draw.
_SWEEP_SECONDS = 5.0
_JOB_SECONDS = 0.8
_STUDY_SECONDS = 2.5
_RUN_SECONDS = 1e-3
#: The memory of a job that draws.
_DRAWING_MB = 250.0


@dataclass
class Plan:
    """What a sweep has to do.

    Attributes:
        runs: All the studies' distinct runs.
        auxiliary: For each study, the further runs that its error bars need.
        work: What the store lacks, by the id of its task. The runs of an entry differ only in their observables.
        pending: Those of the studies' own runs that it takes a solve to complete.
        auxiliary_solves: How many auxiliary runs it takes one for.
        chunks: For each run with noise, by its id, the tasks of the samples that the store lacks.
    """

    config: Config
    cells: dict[str, list[Run | NoRun]]
    runs: dict[str, Run]
    auxiliary: dict[str, list[Run]]
    work: dict[str, tuple[list[Run], Cost]]
    pending: dict[str, Run]
    auxiliary_solves: int
    batches: list[Batch]
    references: dict[str, Batch]
    chunks: dict[str, list[str]]

    def runs_of(self, study: str) -> list[Run]:
        return runs_in(self.cells[study])

    def cost(self) -> Cost:
        """The time of the whole sweep on one core, and the memory of its largest job."""
        jobs = [*self.batches, *self.references.values()]
        seconds = _SWEEP_SECONDS + _STUDY_SECONDS * len(self.cells) + _RUN_SECONDS * len(self.runs)
        seconds += sum(_JOB_SECONDS + job.seconds for job in jobs)
        return Cost(seconds, max(_DRAWING_MB, *(job.megabytes for job in jobs)))


def check_problem(definition: Definition, variant: Variant) -> None:
    """Refuse an `exact` that is not one, and data that is NaN where every grid has a point."""
    problem = definition.variant(variant)[0]
    try:
        check_exact(problem)
        problem.check_landmarks()
    except InputError as error:
        if not variant:
            raise InputError(error.message, ("problems", definition.name, *error.path)) from None
        raise InputError(f"{definition.name} with {', '.join(spelt(variant))}: {error}") from None


def _check_problems(runs: Iterable[Run]) -> None:
    variants: dict[Definition, dict[Variant, None]] = {}
    for run in runs:
        variants.setdefault(run.definition, {})[run.variant] = None
    for definition, found in variants.items():
        ordered = list(found)
        stride = math.ceil(len(ordered) / _CHECKED)
        for variant in dict.fromkeys([*ordered[::stride], ordered[-1]]):
            check_problem(definition, variant)


def _lacking(run: Run, is_own: bool, stored: dict[str, Record], store: Store, limits: Limits) -> Run | None:
    """The run, marked with what the store lacks of it; or None. An auxiliary run counts only for its observables."""
    record = stored.get(run.id)
    lacks = tuple(name for name, key in run.observed_ids.items() if key not in stored)
    if not is_settled(record, limits):
        return run if is_own or lacks else None
    assert record is not None
    if has_solution(record) and (lacks or (run.save and not store.has_field(run.solve_id))):
        return replace(run, lacks=lacks)
    return None


def _work(
    config: Config, own: dict[str, list[Run]], auxiliary: dict[str, list[Run]], store: Store
) -> dict[str, tuple[list[Run], Cost]]:
    every = chain(*own.values(), *auxiliary.values())
    stored = store.read({key for run in every for key in (run.id, *run.observed_ids.values())}, whole=False)
    work: dict[str, tuple[list[Run], Cost]] = {}
    for is_own, studies in ((True, own), (False, auxiliary)):
        for name, runs in studies.items():
            plain = (run for run in runs if not run.problem.noise)
            for run in filter(None, (_lacking(run, is_own, stored, store, config.limits) for run in plain)):
                if run.task_id in work:
                    sharing = work[run.task_id][0]
                    if run not in sharing and (run.save or run.problem.observables):
                        sharing.append(run)
                    continue
                # An auxiliary run that is too large is left out, and the error bar says so.
                with under("studies", name), suppress(*([] if is_own else [InputError])):
                    work[run.task_id] = [run], checked_cost(run, config.limits)
    return work


def _chunks(
    config: Config, own: dict[str, list[Run]], auxiliary: dict[str, list[Run]], store: Store
) -> Iterator[tuple[Run, Cost]]:
    """The chunks that the store lacks of the runs with noise."""
    ensembles = Ensembles(store, chain(*own.values(), *auxiliary.values()))
    for is_own, studies in ((True, own), (False, auxiliary)):
        for name, runs in studies.items():
            for run in {run.label: run for run in runs if run.problem.noise}.values():
                with under("studies", name), suppress(*([] if is_own else [InputError])):
                    for chunk in ensembles.lacking(run, config.limits):
                        yield chunk, checked_cost(chunk, config.limits)


def make_plan(config: Config, store: Store, slots: int = 1) -> Plan:
    """`slots` is how many jobs can run at once."""
    with config.located():
        if not config.studies:
            raise InputError("there are no studies. Add some under `studies`; `nfsolve init` shows how.")
        cells = {name: expand(study) for name, study in config.studies.items()}
        own = {name: runs_in(row) for name, row in cells.items()}
        auxiliary = {
            name: auxiliary_runs(row) if config.studies[name].has_observables else []
            for name, row in own.items()
        }
        runs = {run.id: run for run in chain(*own.values())}
        work = _work(config, own, auxiliary, store)
        solves = {
            key: sharing[0] for key, (sharing, _) in work.items() if not saved_field_suffices(sharing, store)
        }
        chunks: dict[str, list[str]] = {}
        for chunk, cost in _chunks(config, own, auxiliary, store):
            work[chunk.task_id] = [chunk], cost
            solves[chunk.id] = chunk
            chunks.setdefault(chunk.id, []).append(chunk.task_id)
        pending = {key: run for key, run in solves.items() if run.id in runs}
        _check_problems(pending.values())

    first = {run.reference_key: run for run in pending.values() if run.measured and run.lacks is None}
    needed = {key: run for run in first.values() if (key := run.reference)}
    outcomes = store.read(needed) if needed else {}
    references = {
        key: reference_batch(run)
        for key, run in needed.items()
        if not is_settled(outcomes.get(key), config.limits)
    }
    return Plan(
        config,
        cells,
        runs,
        auxiliary,
        work,
        pending,
        len(solves) - len(pending),
        pack(work.values(), slots),
        references,
        chunks,
    )

"""What a config asks for, what of it is already stored, and the jobs for the rest. Planning writes nothing."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from nfsolve.config.problems import Definition, Variant
from nfsolve.config.reader import Config
from nfsolve.cost import Cost
from nfsolve.errors import InputError, under
from nfsolve.reference.manufactured import check_exact
from nfsolve.sweep.batches import Batch, checked_cost, pack, reference_batch
from nfsolve.sweep.runs import NoRun, Run, expand, runs_in, spelt
from nfsolve.sweep.store import Store, is_settled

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
    """`runs` are all the distinct runs, and `pending` those still to solve."""

    config: Config
    cells: dict[str, list[Run | NoRun]]
    runs: dict[str, Run]
    pending: dict[str, tuple[Run, Cost]]
    batches: list[Batch]
    references: dict[str, Batch]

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


def make_plan(config: Config, store: Store, slots: int = 1) -> Plan:
    """`slots` is how many jobs can run at once."""
    with config.located():
        if not config.studies:
            raise InputError("there are no studies. Add some under `studies`; `nfsolve init` shows how.")
        cells = {name: expand(study) for name, study in config.studies.items()}
        runs = {run.id: run for run in runs_in(chain(*cells.values()))}
        stored = store.read(runs, whole=False)
        pending: dict[str, tuple[Run, Cost]] = {}
        for name, row in cells.items():
            with under("studies", name):
                for run in runs_in(row):
                    if run.id not in pending and not is_settled(stored.get(run.id), config.limits):
                        pending[run.id] = run, checked_cost(run, config.limits)
        _check_problems(run for run, _ in pending.values())

    first = {run.subject: run for run, _ in pending.values()}
    needed = {key: run for run in first.values() if (key := run.reference)}
    outcomes = store.read(needed) if needed else {}
    references = {
        key: reference_batch(run)
        for key, run in needed.items()
        if not is_settled(outcomes.get(key), config.limits)
    }
    return Plan(config, cells, runs, pending, pack(pending.values(), slots), references)

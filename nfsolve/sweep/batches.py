"""Runs packed into jobs by estimated cost. Starting a job takes about a second, and a small run milliseconds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any

from nfsolve.analysis.splits import companion_cost
from nfsolve.config.problems import Definition
from nfsolve.config.reader import Limits
from nfsolve.cost import BASE_MB, Cost, run_cost
from nfsolve.errors import InputError, NfsolveError
from nfsolve.reference.solution import LEVEL_MEGABYTES, LEVEL_SECONDS
from nfsolve.settings import Settings
from nfsolve.sweep.runs import Run

#: A batch aims at this many estimated seconds: enough to hide a job's start, few enough to lose little.
SHORTEST, LONGEST = 3.0, 600.0
#: Batches per core, so that the last ones leave little idle time.
WAVES = 8
#: How many times a failed job is tried again, with more memory and time.
RETRIES = 2

_values = attrgetter(*(entry.name for entry in fields(Settings)))


@dataclass
class Batch:
    runs: list[Run] = field(default_factory=list)
    seconds: float = 0.0
    megabytes: float = 0.0

    def add(self, other: "Batch") -> None:
        self.runs += other.runs
        self.seconds += other.seconds
        self.megabytes = max(self.megabytes, other.megabytes)

    def specification(self, limits: Limits) -> dict[str, Any]:
        """All that a job needs. It never reads the config, which may have changed since."""
        definitions = {run.definition.name: run.definition.keys for run in self.runs}
        return {
            "cost": [self.seconds, self.megabytes],
            "limits": list(limits),
            "references": sorted({key for run in self.runs if (key := run.reference)}),
            "problems": definitions,
            "runs": [[r.id, r.definition.name, r.variant, _values(r.settings), r.split] for r in self.runs],
        }


def runs_of(specification: dict[str, Any]) -> list[Run]:
    """The runs of a specification, refused if what they rest on has changed since it was written."""
    definitions = {name: Definition.read(name, keys) for name, keys in specification["problems"].items()}
    runs = []
    for key, name, variant, values, split in specification["runs"]:
        exact: Any = [tuple(value) if isinstance(value, list) else value for value in values]
        settings = Settings(*exact)
        runs.append(Run.of(definitions[name], tuple(map(tuple, variant)), settings, split))
        require_unchanged(runs[-1].id, key)
    return runs


def require_unchanged(found: str, planned: str) -> None:
    if found != planned:
        raise NfsolveError(
            "a problem's Python or mesh file, or nfsolve itself, changed after the sweep was planned. "
            "Nothing was stored under the old name. Start the sweep again."
        )


def reference_batch(run: Run) -> Batch:
    """A job for the reference solution that `run` needs."""
    small = run.problem.domain.dimension == 1
    return Batch([run], LEVEL_SECONDS * (1 if small else 4), BASE_MB + 1.2 * LEVEL_MEGABYTES)


def checked_cost(run: Run, limits: Limits) -> Cost:
    cost = run_cost(run.problem, run.settings)
    if cost.megabytes > 1000 * limits.memory_gb:
        raise InputError(
            f"the run ({run}) needs about {cost.megabytes / 1000:,.3g} GB, and the limit is "
            f"{limits.memory_gb:g}. Lower `n` or `outputs`, or raise `memory_gb` under `limits`.",
            ("n",),
        )
    return cost


def pack(costs: Iterable[tuple[Run, Cost]], slots: int) -> list[Batch]:
    """Batches, the longest first. Runs that share companions stay together unless each is heavy."""
    cases: dict[tuple[Any, ...], list[Batch]] = {}
    for run, cost in costs:
        cases.setdefault(run.case, []).append(Batch([run], *cost))
    shared = {
        key: companion_cost(first.problem, first.settings)
        if (first := members[0].runs[0]).split
        else Cost(0, 0)
        for key, members in cases.items()
    }
    total = sum(shared[key].seconds + sum(member.seconds for member in cases[key]) for key in cases)
    # Jobs are started one after another, so filling many slots needs longer ones.
    target = min(max(total / (WAVES * slots), SHORTEST, min(slots / 4, 30)), LONGEST)

    batches: list[Batch] = []
    filling: dict[int, Batch] = {}
    problems = {problem: rank for rank, problem in enumerate(dict.fromkeys(key[0] for key in cases))}
    for key in sorted(cases, key=lambda key: problems[key[0]]):  # a job checks each of its problems once
        groups = [Batch()]
        for member in sorted(cases[key], key=lambda member: -member.seconds):
            if groups[-1].seconds > max(target, 2 * shared[key].seconds):
                groups.append(Batch())
            groups[-1].add(member)
        for group in groups:
            group.seconds += shared[key].seconds
            group.megabytes += shared[key].megabytes
            size = int(
                math.log(max(group.megabytes / 2000, 0.5), 2) + 1
            )  # small runs must not hold much memory
            if group.seconds > target / 2:
                batches.append(group)
                continue
            if size not in filling or filling[size].seconds + group.seconds > target:
                filling[size] = Batch()
                batches.append(filling[size])
            filling[size].add(group)
    return sorted(batches, key=lambda batch: -batch.seconds)


class Request:
    """What the job of a batch's specification asks of the scheduler. docs/cluster.md gives these rules."""

    def __init__(self, specification: dict[str, Any]) -> None:
        self.cost = Cost(*specification["cost"])
        self.limits = Limits(*specification["limits"])

    @property
    def priority(self) -> int:
        """The longest jobs start first."""
        return 1 + round(self.cost.seconds)

    @property
    def threads(self) -> int:
        """Only long runs on large arrays gain from more than one."""
        if self.cost.megabytes >= 4000 and self.cost.seconds >= 60:
            return 4
        return 1

    def megabytes(self, attempt: int) -> int:
        return math.ceil((200 + 1.2 * self.cost.megabytes) * 2 ** (attempt - 1))

    def minutes(self, attempt: int) -> int:
        seconds = (180 + 4 * self.cost.seconds) * 3 ** (attempt - 1)
        if attempt > RETRIES:  # it must outlast a run's own limit, for a run that never ends to be recorded
            seconds += 2 * self.limits.seconds
        return math.ceil(seconds / 60)

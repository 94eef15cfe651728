"""Runs packed into jobs by estimated cost. Starting a job takes about a second, and a small run milliseconds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from itertools import chain
from operator import attrgetter
from typing import Any

from nfsolve.config.problems import Definition
from nfsolve.config.reader import Limits
from nfsolve.errors import InputError, NfsolveError
from nfsolve.estimate.ensemble.finer import chunk_cost
from nfsolve.solver.cost import Cost, companion_cost, reference_cost, run_cost
from nfsolve.solver.settings import Settings
from nfsolve.sweep.runs import Run

#: A batch aims at this many estimated seconds: enough to hide a job's start, few enough to lose little.
SHORTEST = 5.0
LONGEST = 600.0
#: Jobs are started one after another, so each slot to fill lengthens them by this many seconds, up to a limit.
_SECONDS_PER_SLOT = 0.25
_LONGEST_FOR_SLOTS = 30.0
#: Runs under this many megabytes can share a job. Larger ones share only within a factor of two.
_SMALL_MB = 2000
#: Batches per core, so that the last ones leave little idle time.
WAVES = 8
#: How many times a failed job is tried again, with more memory and time.
RETRIES = 2

_settings_values = attrgetter(*(entry.name for entry in fields(Settings)))


@dataclass
class Batch:
    """The runs of one job, with its estimated seconds and its peak memory."""

    runs: list[Run] = field(default_factory=list)
    seconds: float = 0.0
    megabytes: float = 0.0

    def add(self, other: "Batch") -> None:
        self.runs += other.runs
        self.seconds += other.seconds
        self.megabytes = max(self.megabytes, other.megabytes)

    def specification(self, limits: Limits) -> dict[str, Any]:
        """All that a job needs. It never reads the config, which may have changed since."""
        rows = []
        for run in self.runs:
            solved = run.definition.name, run.variant, _settings_values(run.settings)
            rows.append([run.id, *solved, run.split, run.measured, run.save, run.lacks, run.chunk])
        return {
            "cost": [self.seconds, self.megabytes],
            "limits": list(limits),
            "references": sorted({key for run in self.runs if (key := run.reference)}),
            "problems": {run.definition.name: run.definition.keys for run in self.runs},
            "runs": rows,
        }


def _tuples(value: Any) -> Any:
    """JSON has turned them into lists."""
    if isinstance(value, list):
        return tuple(map(_tuples, value))
    return value


def runs_of(specification: dict[str, Any]) -> list[Run]:
    """The runs of a specification, refused if what they rest on has changed since it was written."""
    definitions = {name: Definition.read(name, keys) for name, keys in specification["problems"].items()}
    runs = []
    for key, name, variant, values, split, measured, save, lacks, chunk in specification["runs"]:
        run = Run.of(definitions[name], _tuples(variant), Settings(*_tuples(values)), split, measured, save)
        require_unchanged(run.id, key)
        runs.append(replace(run, lacks=_tuples(lacks), chunk=_tuples(chunk)))
    return runs


def require_unchanged(found: str, planned: str) -> None:
    if found != planned:
        raise NfsolveError(
            "a problem's Python, mesh or data file, or nfsolve itself, changed after the sweep was planned. "
            "Nothing was stored under the old name. Start the sweep again."
        )


def reference_batch(run: Run) -> Batch:
    """A job for the reference solution that `run` needs."""
    return Batch([run], *reference_cost(run.problem))


def checked_cost(run: Run, limits: Limits) -> Cost:
    remedy = "Lower `n` or `outputs`"
    if run.chunk:
        cost = chunk_cost(run.problem, run.settings, run.chunk[1] - run.chunk[0], run.measured)
        if run.measured:
            remedy = "Lower `n`, do without its finer runs by `reference: false`"
    else:
        cost = run_cost(run.problem, run.settings, run.measured or bool(run.problem.observables))
    if cost.megabytes > 1000 * limits.memory_gb:
        raise InputError(
            f"the run ({run}) needs about {cost.megabytes / 1000:,.3g} GB, and the limit is "
            f"{limits.memory_gb:g}. {remedy}, or raise `memory_gb` under `limits`.",
            ("n",),
        )
    if run.reference:  # it holds the reference solution, and may refine it
        return cost._replace(megabytes=max(cost.megabytes, reference_cost(run.problem).megabytes))
    return cost


def _companions(run: Run) -> Cost:
    """What the runs of one case share."""
    if run.split and run.lacks is None and not run.chunk:
        return companion_cost(run.problem, run.settings)
    return Cost(0, 0)


def _divide(members: list[Batch], shared: Cost, target: float) -> list[Batch]:
    """The runs of a case in groups. Each group pays for the companions again, so it must far outlast them."""
    groups = [Batch()]
    for member in sorted(members, key=lambda member: -member.seconds):
        if groups[-1].seconds > max(target, 2 * shared.seconds):
            groups.append(Batch())
        groups[-1].add(member)
    for group in groups:
        group.seconds += shared.seconds
        group.megabytes += shared.megabytes
    return groups


def _fill(groups: Iterable[Batch], target: float) -> list[Batch]:
    """Join short groups of about the same memory, so that small runs do not hold a large job's."""
    batches = []
    filling: dict[int, Batch] = {}
    for group in groups:
        if group.seconds > target / 2:
            batches.append(group)
            continue
        doublings = int(group.megabytes / _SMALL_MB).bit_length()
        if doublings not in filling or filling[doublings].seconds + group.seconds > target:
            filling[doublings] = Batch()
            batches.append(filling[doublings])
        filling[doublings].add(group)
    return batches


def pack(costs: Iterable[tuple[list[Run], Cost]], slots: int) -> list[Batch]:
    """Batches, the longest first, from lists of runs that share one solve.

    Runs that share companions stay together unless each is heavy.
    """
    by_problem: dict[str, dict[Any, list[Batch]]] = {}  # kept together, since a job checks each problem once
    total = 0.0
    for runs, cost in costs:
        run = runs[0]
        by_problem.setdefault(run.problem_digest, {}).setdefault(run.case, []).append(Batch(runs, *cost))
        total += cost.seconds
    cases = []
    for members in chain.from_iterable(map(dict.values, by_problem.values())):
        shared = _companions(members[0].runs[0])
        cases.append((members, shared))
        total += shared.seconds

    shortest = max(SHORTEST, min(_SECONDS_PER_SLOT * slots, _LONGEST_FOR_SLOTS))
    target = min(max(total / (WAVES * slots), shortest), LONGEST)
    groups = chain.from_iterable(_divide(members, shared, target) for members, shared in cases)
    return sorted(_fill(groups, target), key=lambda batch: -batch.seconds)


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

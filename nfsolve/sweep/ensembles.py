"""An ensemble in the store: cut into chunks by sample number, each solved on its own, and joined when it is read.

A chunk's key is the ensemble's id and its range. Its record says how it ended, and a file holds its statistics.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nfsolve.analysis.quantities import joined_record, observable_record, run_record
from nfsolve.analysis.run_error import against_finer_runs
from nfsolve.config.reader import Limits
from nfsolve.errors import BlowUpError, NfsolveError
from nfsolve.estimate.ensemble.errors import StrongError, compare
from nfsolve.estimate.ensemble.finer import chunk_size
from nfsolve.estimate.ensemble.means import Summary, of_fields, of_observable
from nfsolve.estimate.ensemble.moments import Statistics
from nfsolve.estimate.ensemble.unresolved import pinning
from nfsolve.estimate.reference.solution import NoReferenceError
from nfsolve.estimate.simulation import simulate
from nfsolve.sweep.runs import Chunk, Run
from nfsolve.sweep.store import OK, TRANSIENT, Record, Store, has_solution, is_settled


def solve_chunk(run: Run, store: Store, tick: Callable[[], None]) -> Record:
    """Solve and measure the samples of `run.chunk`, and store their statistics. `tick` restarts the time limit."""
    assert run.chunk
    samples = range(*run.chunk)
    problem = run.problem
    try:
        simulation = simulate(
            problem, replace(run.settings, samples=len(samples)), first_sample=samples.start
        )
    except BlowUpError as error:
        which = f"among the samples {samples[0]} to {samples[-1]}"
        raise BlowUpError(
            f"{which}, {error} No mean is given, since one without them would be biased."
        ) from None
    trajectory = simulation.trajectory
    values = trajectory.states
    statistics = of_fields(problem, trajectory.t, values)
    for observable, observed in zip(problem.observables.values(), simulation.observed, strict=True):
        statistics.add(of_observable(problem, observable, observed))
    record = run_record(simulation) | OK
    if run.save:
        store.keep_field(f"{run.task_id}-values", {"values": values})
    del simulation, trajectory, values
    if run.measured:
        try:
            tick()
            statistics.add(compare(problem, run.settings, samples, observed=True, tick=tick))
        except NoReferenceError as error:
            record |= {"status": "no-reference", "reason": str(error)}
    store.keep_field(run.task_id, statistics.as_arrays())
    return record


def _furthest(chunks: Collection[Chunk], start: int) -> list[Chunk]:
    """The chain of chunks, end to end from `start`, that reaches furthest."""
    leading: dict[int, Chunk | None] = {start: None}
    for chunk in sorted(chunks):
        if chunk[0] in leading:
            leading.setdefault(chunk[1], chunk)
    chain = []
    step = leading[max(leading)]
    while step:
        chain.append(step)
        step = leading[step[0]]
    return chain[::-1]


def cover(stored: Collection[Chunk], samples: int, size: int) -> list[Chunk]:
    """Chunks that hold each sample once: stored ones, and between them new ones that end at multiples of `size`."""
    stored = [chunk for chunk in stored if chunk[1] <= samples]
    found: list[Chunk] = []
    reached = 0
    while reached < samples:
        chain = _furthest(stored, reached)
        if not chain:
            ends = [start for start, _ in stored if start > reached]
            chain = [(reached, min(samples, (reached // size + 1) * size, *ends))]
        found += chain
        reached = found[-1][1]
    return found


class _OfEnsembles:
    """Contains the keys of all chunks of some ensembles."""

    def __init__(self, ids: Collection[str]) -> None:
        self.ids = ids

    def __contains__(self, key: object) -> bool:
        return str(key).partition("_")[0] in self.ids


class Ensembles:
    """The stored chunks of ensembles, and their joined results.

    Args:
        store: Where they are kept.
        runs: The runs whose chunks to read. Those without noise are ignored.
    """

    def __init__(self, store: Store, runs: Iterable[Run]) -> None:
        self.store = store
        self.records: dict[str, dict[Chunk, Record]] = {run.work_id: {} for run in runs if run.problem.noise}
        if self.records:
            for key, record in store.read(_OfEnsembles(self.records)).items():
                name, start, stop = key.split("_")
                self.records[name][int(start), int(stop)] = record

    def _is_whole(self, run: Run, chunk: Chunk, record: Record) -> bool:
        key = replace(run, chunk=chunk).task_id
        files = [key, f"{key}-values"] if run.save else [key]
        return not has_solution(record) or all(map(self.store.has_field, files))

    def settled(self, run: Run, limits: Limits) -> set[Chunk]:
        """The chunks that need not be solved again."""
        return {
            chunk
            for chunk, record in self.records[run.work_id].items()
            if is_settled(record, limits) and self._is_whole(run, chunk, record)
        }

    def lacking(self, run: Run, limits: Limits) -> list[Run]:
        """The chunks that are still to be solved."""
        stored = self.settled(run, limits)
        chunks = cover(stored, run.samples, chunk_size(run.problem, run.settings, run.measured))
        return [replace(run, chunk=chunk) for chunk in chunks if chunk not in stored]

    def _chunks(self, run: Run) -> dict[Chunk, Record]:
        """Those that make up the run, in order; none if some are missing. Transient failures count last."""
        records = {
            chunk: record
            for chunk, record in self.records[run.work_id].items()
            if chunk[1] <= run.samples and self._is_whole(run, chunk, record)
        }
        lasting = [chunk for chunk, record in records.items() if record["status"] not in TRANSIENT]
        for chunks in (lasting, list(records)):
            if (chain := _furthest(chunks, 0)) and chain[-1][1] == run.samples:
                return {chunk: records[chunk] for chunk in chain}
        return {}

    def is_solved(self, run: Run) -> bool:
        records = self._chunks(run).values()
        return bool(records) and all(map(has_solution, records))

    def _files(self, run: Run, ending: str = "") -> Iterator[dict[str, Any]]:
        for chunk in self._chunks(run):
            arrays = self.store.field(replace(run, chunk=chunk).task_id + ending)
            if arrays is None:
                raise NfsolveError(f"some stored samples of ({run}) are damaged. Run the same command again.")
            yield arrays

    def statistics(self, run: Run) -> Statistics:
        found = Statistics()
        for arrays in self._files(run):
            found.add(Statistics.from_arrays(arrays))
        return found

    def saved(self, run: Run) -> dict[str, Any]:
        """The saved field, of shape (time, sample, field, node), and the facts of its run."""
        record = next(iter(self._chunks(run).values()))
        values = np.concatenate([arrays["values"] for arrays in self._files(run, "-values")], axis=1)
        return {"values": values, "operator": record["operator"], "evaluations": record["rhs_evaluations"]}

    def joined(self, run: Run) -> dict[str, Record]:
        """The records of the whole run and of its observables, by their ids. It fails if any of its chunks has."""
        records = list(self._chunks(run).values())
        if not self.is_solved(run):
            return {run.id: next(each for each in records if not has_solution(each))} if records else {}
        record = next((each for each in records if each["status"] != "ok"), records[0]) | joined_record(
            records
        )
        statistics = self.statistics(run)
        measured = run.measured and record["status"] == "ok"
        if measured:
            record |= run_record(against_finer_runs(StrongError(run.problem, run.settings, statistics)))
        found = {run.id: record}
        pinned = pinning(run.problem, run.settings, statistics) if run.problem.observables else ""
        for number, name in enumerate(run.problem.observables):
            summary = Summary.of_ensemble(statistics, number, run.samples, compared=measured)
            found[run.observed_ids[name]] = (
                observable_record(summary) | {"pinning": [pinned] * len(summary.value)} | OK
            )
        return found


def read_runs(store: Store, runs: Collection[Run]) -> dict[str, Record]:
    """The records of these runs and of their observables, with noise or without."""
    stored = store.read({key for run in runs for key in (run.id, *run.observed_ids.values())})
    ensembles = Ensembles(store, runs)
    for run in {run.label: run for run in runs if run.problem.noise}.values():
        stored |= ensembles.joined(run)
    return stored

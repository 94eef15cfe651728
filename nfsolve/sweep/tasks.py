"""What a job does for one run, or one reference solution: solve it, measure it, and name any failure."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from nfsolve.analysis.bounds import Bounds
from nfsolve.analysis.quantities import observable_record, run_record
from nfsolve.analysis.run_error import against_reference
from nfsolve.analysis.splits import REFERENCE_MARGIN, Case
from nfsolve.errors import BlowUpError, IncompatibleError, InputError, NfsolveError
from nfsolve.estimate.ensemble.means import Summary
from nfsolve.estimate.reference.solution import NoReferenceError, Reference, References
from nfsolve.estimate.simulation import Recording, Simulation, simulate
from nfsolve.model.keys.observables import Observable
from nfsolve.observe.base import Observed, Subject
from nfsolve.observe.observer import from_snapshots
from nfsolve.solver.run import require_memory
from nfsolve.sweep.ensembles import solve_chunk
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import OK, Journal, Record, Store

#: Restarts the clock of the time limit; the argument is the least time to allow, in seconds.
Clock = Callable[[float], None]

_MEASURING_SECONDS = 900.0


def outcome(task: Callable[[], Record]) -> Record:
    """The task's record, or one that names its failure. Faults of the disk are not the run's, and pass."""
    try:
        return task()
    except IncompatibleError as error:
        return {"status": "skipped", "reason": str(error)}
    except BlowUpError as error:
        return {"status": "blew-up", "reason": str(error)}
    except InputError as error:
        return {"status": "failed", "reason": str(error)}
    except MemoryError:
        return {"status": "out-of-memory", "reason": "memory ran out. Lower `n`, or use a larger machine."}
    except (OSError, NfsolveError):
        raise
    except Exception as error:
        return {
            "status": "failed",
            "reason": f"{type(error).__name__}: {error}. This may be a fault in nfsolve.",
        }


def _references(run: Run, store: Store, clock: Clock = lambda _: None) -> References:
    remember = partial(store.remember, run.reference_id)
    return References(run.problem, run.settings.outputs, remember, lambda _: clock(0))


def reference_of(run: Run, store: Store) -> Reference | None:
    """The true solution of the run's problem, if it is known at all times."""
    try:
        reference = _references(run, store).first()
    except NoReferenceError:
        return None
    return reference if reference.trusted.all() else None


def make_reference(run: Run, store: Store, clock: Clock) -> Record:
    """Store the first levels, which all runs of the problem share. Those runs say if they cannot be trusted."""
    with contextlib.suppress(NoReferenceError):
        _references(run, store, clock).first()
    return OK


def _wanted(runs: Sequence[Run]) -> dict[str, Observable]:
    """The observables to measure for runs that share a solve, by the ids of their records."""
    return {
        key: run.problem.observables[name]
        for run in runs
        for name, key in run.observed_ids.items()
        if run.lacks is None or name in run.lacks
    }


def saved_field_suffices(runs: Sequence[Run], store: Store) -> bool:
    """Whether all that the store lacks of these runs can be measured without a solve."""
    if runs[0].lacks is None or not store.has_field(runs[0].solve_id):
        return False
    return all(observable.is_final for observable in _wanted(runs).values())


class Runner:
    """Solves runs in turn, keeping the reference solution and the companions while the next run can use them.

    Args:
        store: Where reference solutions and saved fields are kept.
        outcomes: The records of the reference jobs. A run whose job did not finish is still solved.
        journal: Gets the record of each observable, before the run's own.
    """

    def __init__(self, store: Store, outcomes: dict[str, Record], journal: Journal) -> None:
        self.store = store
        self.outcomes = outcomes
        self.journal = journal
        self.references: dict[Any, References] = {}
        self.bounds: dict[Any, Bounds] = {}

    def _keep(self, key: str, observed: Observed) -> None:
        self.journal.append(key, observable_record(Summary.of_path(observed)) | OK)

    def _observe_saved(self, runs: Sequence[Run]) -> bool:
        run = runs[0]
        if not saved_field_suffices(runs, self.store) or not (saved := self.store.field(run.solve_id)):
            return False
        subject = Subject(run.problem, run.settings)
        for key, observable in _wanted(runs).items():
            self._keep(key, from_snapshots(subject, observable, saved["snapshots"]))
        return True

    def _references_of(self, run: Run) -> References:
        if run.reference_key not in self.references:
            self.references = {run.reference_key: _references(run, self.store)}
        return self.references[run.reference_key]

    def _bounds_of(self, run: Run) -> Bounds:
        if run.case not in self.bounds:
            self.bounds.clear()  # to free the last case's companions first
            self.bounds[run.case] = Bounds(Case(run.problem, run.settings, self._references_of(run)))
        return self.bounds[run.case]

    def _solve(self, runs: Sequence[Run], watched: bool) -> Simulation:
        """If `watched`, it keeps the states between the outputs at which its error is measured."""
        run = runs[0]
        wanted = _wanted(runs)
        recording = Recording(list(wanted.values()), snapshots=any(run.save for run in runs))
        if watched:
            require_memory(run.problem, run.settings)  # before a reference solution is begun
            recording = replace(recording, between=self._references_of(run).times_between)
        simulation = simulate(run.problem, run.settings, recording)
        for key, observed in zip(wanted, simulation.observed, strict=True):
            self._keep(key, observed)
        if recording.snapshots:
            trajectory = simulation.trajectory
            arrays = {"values": trajectory.states, "snapshots": simulation.snapshots}
            facts = {"operator": trajectory.operator, "evaluations": trajectory.rhs_evaluations}
            self.store.keep_field(run.solve_id, arrays | facts)
        return simulation

    def __call__(self, runs: Sequence[Run], clock: Clock) -> Record:
        """The record of runs that differ only in their observables."""
        run = runs[0]
        if run.chunk:
            return solve_chunk(run, self.store, partial(clock, _MEASURING_SECONDS))
        if run.lacks is not None:
            if not self._observe_saved(runs):
                self._solve(runs, watched=False)
            return OK
        if not run.measured:
            return run_record(self._solve(runs, watched=False)) | OK
        job = self.outcomes.get(run.reference or "", OK)
        simulation = self._solve(runs, watched=job["status"] == "ok")
        clock(_MEASURING_SECONDS)
        record = run_record(simulation)
        if job["status"] != "ok":
            return record | job | {"reason": f"its reference solution was not made: {job['reason']}"}
        split = partial(self._bounds_of, run) if run.split else None
        error = against_reference(simulation, self._references_of(run), REFERENCE_MARGIN, split)
        record |= run_record(error)
        if error.failure:
            return record | {"status": "no-reference", "reason": error.failure}
        return record | OK

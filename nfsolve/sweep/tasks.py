"""What a job does for one run, or one reference solution: solve it, measure it, and name any failure."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

from nfsolve.analysis.quantities import Gauge, Measured
from nfsolve.errors import BlowUpError, IncompatibleError, InputError, NfsolveError
from nfsolve.reference.solution import NoReferenceError, Reference, References
from nfsolve.solver import run as solve
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import Record, Store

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
    remember = partial(store.remember, run.reference or "")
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
    return {"status": "ok"}


class Runner:
    """Solves runs in turn, keeping the reference solution and the companions while the next run can use them.

    `outcomes` are those of the reference jobs. A run whose job did not finish is still solved.
    """

    def __init__(self, store: Store, outcomes: dict[str, Record]) -> None:
        self.store = store
        self.outcomes = outcomes
        self.references: dict[Any, References] = {}
        self.gauges: dict[Any, Gauge] = {}

    def __call__(self, run: Run, clock: Clock) -> Record:
        if run.subject not in self.references:
            self.references = {run.subject: _references(run, self.store)}
        job = self.outcomes.get(run.reference or "", {"status": "ok"})
        solution = solve(
            run.problem, run.settings, self.references[run.subject], watched=job["status"] == "ok"
        )
        clock(_MEASURING_SECONDS)
        if run.case not in self.gauges:
            self.gauges = {run.case: Gauge(solution)}
        measured = Measured(solution, self.gauges[run.case], job.get("reason", ""))
        record = measured.record(run.split)
        if job["status"] != "ok":
            return record | job | {"reason": f"its reference solution was not made: {job['reason']}"}
        if measured.failure:
            return record | {"status": "no-reference", "reason": measured.failure}
        return record | {"status": "ok"}

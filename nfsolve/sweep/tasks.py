"""What a job does for one run, or one reference solution: solve it, measure it, and name any failure."""

from collections.abc import Callable

from nfsolve.analysis.quantities import Gauge
from nfsolve.errors import BlowUpError, IncompatibleError, InputError, NfsolveError
from nfsolve.reference.solution import Reference, analysis_times, compute_reference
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


def reference_of(run: Run, store: Store) -> Reference | None:
    """What the run is measured against; None if it needs a reference and there is none."""
    times = analysis_times(run.problem, run.settings)
    if run.reference is None:
        return Reference.exact(run.problem, times)
    reference = store.load_reference(run.reference)
    return reference and Reference.computed(run.problem, times, reference)


def make_reference(run: Run, store: Store, clock: Clock) -> Record:
    assert run.reference
    times = analysis_times(run.problem, run.settings)
    return store.save_reference(run.reference, compute_reference(run.problem, times, lambda _: clock(0)))


class Runner:
    """Solves runs in turn, keeping the standard and the companions while the next run can use them."""

    def __init__(self, store: Store, references: dict[str, Record]) -> None:
        self.store, self.references = store, references
        self.last: Run | None = None
        self.gauge: Gauge | None = None

    def _gauge(self, run: Run) -> Gauge:
        last, gauge = self.last, self.gauge
        if last and gauge and last.case == run.case:
            return gauge
        standard = (
            gauge.reference
            if last and gauge and last.subject == run.subject
            else reference_of(run, self.store)
        )
        if standard is None:
            raise NfsolveError("a reference solution was removed while the sweep ran. Start the sweep again.")
        self.last, self.gauge = run, Gauge(run.problem, run.settings, standard)
        return self.gauge

    def __call__(self, run: Run, clock: Clock) -> Record:
        reference = self.references.get(run.reference or "", {"status": "ok"})
        if reference["status"] != "ok":
            return reference
        gauge = self._gauge(run)
        solution = solve(run.problem, run.settings)
        clock(_MEASURING_SECONDS)
        return {"status": "ok"} | gauge.measure(solution, run.split)

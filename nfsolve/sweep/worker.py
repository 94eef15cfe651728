"""Run a batch in a child process, so that a run that hangs or dies costs that run alone."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import psutil

from nfsolve.config.reader import Limits
from nfsolve.errors import NfsolveError
from nfsolve.sweep.batches import RETRIES, runs_of
from nfsolve.sweep.files import explaining_disk_faults
from nfsolve.sweep.store import Journal, Record, Store, is_settled
from nfsolve.sweep.tasks import Clock, Runner, make_reference, outcome

Task = tuple[str, Callable[[Clock], Record]]


def _work(tasks: Sequence[Task], journal: Journal, limits: Limits, done: Any, pipe: Connection) -> None:
    """The timer's signal ends the process, even inside a library call, and even if the parent is gone."""
    parent = os.getppid()
    for number in (signal.SIGALRM, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)

    def clock(least: float) -> None:
        signal.setitimer(signal.ITIMER_REAL, max(limits.seconds, least))

    try:
        with explaining_disk_faults():
            for key, task in tasks[done.value :]:
                clock(0)
                record = outcome(partial(task, clock))
                signal.setitimer(signal.ITIMER_REAL, 0)
                journal.append(key, record)
                done.value += 1
                if os.getppid() != parent:
                    return
    except NfsolveError as error:
        pipe.send(str(error))


def _watch(child: Any, limits: Limits) -> Record:
    """Wait for the child. If it ends early, the record says why."""
    allowed = min(limits.memory_gb * 1e9, 0.95 * psutil.virtual_memory().total)
    process = psutil.Process(child.pid)
    while child.join(0.05) or child.is_alive():
        if process.memory_info().rss > allowed:
            child.kill()
            child.join()
            reason = f"it used over {allowed / 1e9:.3g} GB. Lower `n`, or raise `memory_gb` under `limits`."
            return {"status": "out-of-memory", "reason": reason, "limit": allowed / 1e9}
    if child.exitcode == -signal.SIGALRM:
        reason = f"it did not end within {limits.seconds:g} s. Loosen it, or raise `seconds` under `limits`."
        return {"status": "timeout", "reason": reason, "limit": limits.seconds}
    if child.exitcode in (-signal.SIGTERM, -signal.SIGINT):
        raise NfsolveError("the job was cancelled. Run the same command again; no finished run is lost.")
    reason = f"its process died (code {child.exitcode}), perhaps for lack of memory. The next sweep tries it again."
    return {"status": "killed", "reason": reason}


def _supervise(tasks: Sequence[Task], journal: Journal, limits: Limits) -> None:
    context = multiprocessing.get_context("fork")
    done, (inbox, outbox) = context.RawValue("q", 0), context.Pipe(duplex=False)
    while done.value < len(tasks):
        child = context.Process(target=_work, args=(tasks, journal, limits, done, outbox))
        child.start()
        try:
            record = _watch(child, limits)
        finally:
            child.kill()
        if inbox.poll():
            raise NfsolveError(inbox.recv())
        if done.value < len(tasks):
            journal.append(tasks[done.value][0], record)
            done.value += 1
    journal.sync()


def work(name: str, specification: dict[str, Any], store: Store, attempt: int) -> list[str]:
    """Do what is left of a batch, and return a line for each run that did not succeed.

    Before the last attempt, a run that died fails the job, so that the scheduler retries with more memory.
    """
    limits, runs = Limits(*specification["limits"]), runs_of(specification)
    tasks: list[Task]
    if specification.get("reference"):
        tasks = [(specification["reference"], partial(make_reference, runs[0], store))]
        labels = {tasks[0][0]: f"the reference solution of {runs[0].definition.name}"}
    else:
        references = {
            key: record
            for job in specification["references"]
            for key, record in store.read({job}, job).items()
        }
        runner = Runner(store, references)
        tasks, labels = [(run.id, partial(runner, run)) for run in runs], {run.id: str(run) for run in runs}
    stored = {} if specification.get("reference") else store.read(labels, name, whole=False)
    _supervise(
        [task for task in tasks if not is_settled(stored.get(task[0]), limits)], store.journal(name), limits
    )

    stored = store.read(labels, name, whole=False)
    if len(stored) < len(labels):
        raise NfsolveError("some runs could not be read back from the disk. Run the same command again.")
    unsettled = [key for key, record in stored.items() if not is_settled(record, limits)]
    if unsettled and attempt <= RETRIES:
        raise NfsolveError(
            f"{labels[unsettled[0]]}: {stored[unsettled[0]]['status']}. Trying again with more memory."
        )
    return [
        f"{labels[key]}: {r['status']}: {r['reason']}" for key, r in stored.items() if r["status"] != "ok"
    ]

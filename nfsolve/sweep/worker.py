"""Run a batch in a child process, so that a run that hangs or dies costs that run alone."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import psutil

from nfsolve.config.reader import Limits
from nfsolve.errors import NfsolveError
from nfsolve.sweep.batches import RETRIES, runs_of
from nfsolve.sweep.ensembles import Ensembles
from nfsolve.sweep.files import explaining_disk_faults
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import Journal, Record, Store, is_settled
from nfsolve.sweep.tasks import Clock, Runner, make_reference, outcome


class Task(NamedTuple):
    key: str
    label: str
    perform: Callable[[Clock], Record]


#: Seconds between looks at the child's memory.
_WATCH_SECONDS = 0.05
#: The share of the machine's memory that a run may take, so that it is stopped before the system kills something.
_MOST_MEMORY = 0.95


def _work(tasks: Sequence[Task], journal: Journal, limits: Limits, done: Any, pipe: Connection) -> None:
    """The timer's signal ends the process, even inside a library call, and even if the parent is gone."""
    parent = os.getppid()
    for number in (signal.SIGALRM, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)

    def clock(least: float) -> None:
        signal.setitimer(signal.ITIMER_REAL, max(limits.seconds, least))

    try:
        with explaining_disk_faults():
            for task in tasks[done.value :]:
                clock(0)
                record = outcome(partial(task.perform, clock))
                signal.setitimer(signal.ITIMER_REAL, 0)
                journal.append(task.key, record)
                done.value += 1
                if os.getppid() != parent:
                    return
    except NfsolveError as error:
        pipe.send(str(error))


def _watch(child: Any, limits: Limits) -> Record:
    """Wait for the child. If it ends early, the record says why."""
    allowed = min(limits.memory_gb * 1e9, _MOST_MEMORY * psutil.virtual_memory().total)
    process = psutil.Process(child.pid)
    while child.is_alive():
        if process.memory_info().rss > allowed:
            child.kill()
            child.join()
            reason = f"it used over {allowed / 1e9:.3g} GB. Lower `n`, or raise `memory_gb` under `limits`."
            return {"status": "out-of-memory", "reason": reason, "limit": allowed / 1e9}
        child.join(_WATCH_SECONDS)
    if child.exitcode == -signal.SIGALRM:
        reason = f"it did not end within {limits.seconds:g} s. Loosen it, or raise `seconds` under `limits`."
        return {"status": "timeout", "reason": reason, "limit": limits.seconds}
    if child.exitcode in (-signal.SIGTERM, -signal.SIGINT):
        raise NfsolveError("the job was cancelled. Run the same command again; no finished run is lost.")
    reason = f"its process died (code {child.exitcode}), perhaps for lack of memory. The next sweep tries it again."
    return {"status": "killed", "reason": reason}


def _supervise(tasks: Sequence[Task], journal: Journal, limits: Limits) -> None:
    """Do the tasks in a child. If it dies, record why for the task in hand, and go on in another."""
    context = multiprocessing.get_context("fork")
    done = context.RawValue("q", 0)
    inbox, outbox = context.Pipe(duplex=False)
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
            journal.append(tasks[done.value].key, record)
            done.value += 1
    journal.sync()


def _tasks(name: str, specification: dict[str, Any], runs: list[Run], store: Store) -> list[Task]:
    if "reference" in specification:
        label = f"the reference solution of {runs[0].definition.name}"
        return [Task(specification["reference"], label, partial(make_reference, runs[0], store))]
    references: dict[str, Record] = {}
    for key in specification["references"]:
        references |= store.read({key}, key)
    runner = Runner(store, references, store.journal(name))
    sharing: dict[str, list[Run]] = {}
    for run in runs:
        sharing.setdefault(run.task_id, []).append(run)
    return [Task(key, str(group[0]), partial(runner, group)) for key, group in sharing.items()]


def work(name: str, specification: dict[str, Any], store: Store, attempt: int) -> list[str]:
    """Do what is left of a batch, and return a line for each run that did not succeed.

    Before the last attempt, a run that died fails the job, so that the scheduler retries with more memory.
    """
    limits = Limits(*specification["limits"])
    runs = runs_of(specification)
    tasks = _tasks(name, specification, runs, store)
    labels = {task.key: task.label for task in tasks}
    if "reference" not in specification:  # that is planned only if its record or its files are missing
        stored = store.read(
            {run.id for run in runs}, name, whole=False
        )  # and likewise what a stored run lacks
        tasks = [task for task in tasks if not is_settled(stored.get(task.key), limits)]
        if chunks := [run for run in runs if run.chunk]:
            ensembles = Ensembles(store, chunks)
            done = {run.task_id for run in chunks if run.chunk in ensembles.settled(run, limits)}
            tasks = [task for task in tasks if task.key not in done]
    _supervise(tasks, store.journal(name), limits)

    stored = store.read(labels, "*" if any(run.chunk for run in runs) else name, whole=False)
    if len(stored) < len(labels):
        raise NfsolveError("some runs could not be read back from the disk. Run the same command again.")
    lines = []
    for key, record in stored.items():
        if not is_settled(record, limits) and attempt <= RETRIES:
            raise NfsolveError(f"{labels[key]}: {record['status']}. Trying again with more memory.")
        if record["status"] != "ok":
            lines.append(f"{labels[key]}: {record['status']}: {record['reason']}")
    return lines

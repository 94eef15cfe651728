"""What the Snakemake rules ask for: inputs, resources and specifications, all from one plan.

Whether an output is current is decided here, by content, and not by Snakemake's own records.
Snakemake is told through files: a step's ticket is rewritten, or the mark of a batch removed.
"""

import errno
import fcntl
import os
import re
import time
import uuid
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import IO, Any

from nfsolve.config.reader import Config, Limits
from nfsolve.cost import Cost
from nfsolve.errors import NfsolveError
from nfsolve.identity import digest
from nfsolve.sweep import batches
from nfsolve.sweep.files import read_json, remove_leftovers, write_json
from nfsolve.sweep.identity import source_digest
from nfsolve.sweep.layout import RESULTS, STORE, WORK, Step, specification_path, store
from nfsolve.sweep.plan import make_plan
from nfsolve.version import FORMAT_VERSION


@cache
def _lock(folder: Path) -> IO[bytes]:
    """Held until this process ends, however it ends, so that there is never a lock to clear by hand."""
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / "lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # some network file systems have no locks at all
            raise NfsolveError(
                f"another sweep is running in {folder.parent}. Wait for it, stop it, or use another --directory."
            ) from None
    return file


def _issue(specification: Any, name: str | None = None) -> str:
    """Write a job's specification under the name of its content."""
    name = name or digest(specification)
    write_json(specification_path(name), specification)
    return name


def mark(kind: str, name: str) -> Path:
    """The empty file that a finished job leaves for Snakemake."""
    return WORK / kind / name


def _touch(path: Path) -> None:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


class Dag:
    """Plans a sweep and writes its jobs' specifications. Only the main Snakemake process makes one."""

    def __init__(self, config: Config, slots: int) -> None:
        self.plan = plan = make_plan(config, store(), slots)
        _lock(STORE.absolute())
        for folder in (RESULTS, *(RESULTS / name for name in config.studies)):
            remove_leftovers(folder)
        for key, batch in plan.references.items():
            _issue(batch.specification(config.limits) | {"references": [], "reference": key}, key)
            mark("references", key).unlink(missing_ok=True)
        batch_of: dict[str, str] = {}
        for batch in plan.batches:
            specification = batch.specification(config.limits)
            specification["waits"] = [key for key in specification["references"] if key in plan.references]
            name = _issue(specification)
            mark("batches", name).unlink(missing_ok=True)
            batch_of |= dict.fromkeys((run.id for run in batch.runs), name)

        self.waits: dict[str, list[str]] = {}
        self.specifications: dict[Step, str] = {}
        self.stale = False
        for name, study in config.studies.items():
            ids = [run.id for run in plan.runs_of(name)]
            content = {"config": {"format_version": FORMAT_VERSION} | study.as_config(), "runs": digest(ids)}
            content["study"] = name
            content["smoothness"] = [entry.problem.smoothness for entry in study.definitions.values()]
            solved = self.solved(name)
            if stale := bool(waits := sorted({batch_of[key] for key in ids if key in batch_of})):
                self.waits[solved.name] = [str(mark("batches", batch)) for batch in waits]
                solved.unlink(missing_ok=True)
            else:
                _touch(solved)
            for kind, stage in (("collect", "tabulate"), ("fit", "tabulate"), ("draw", "present")):
                stale = self._schedule(Step(kind, name), content | {"source": source_digest(stage)}, stale)
        studies = {name: self.specifications[Step("draw", name)] for name in config.studies}
        self._schedule(Step("report"), {"studies": studies}, self.stale)
        self.verification = _issue({"studies": list(config.studies)})

    def _schedule(self, step: Step, content: Any, stale: bool) -> bool:
        """Make Snakemake run the step unless its outputs are current. Return whether it must run."""
        self.specifications[step] = name = _issue(content)
        if not stale and step.current(name) and step.ticket.exists():
            return False
        step.receipt.unlink(missing_ok=True)
        write_json(step.ticket, uuid.uuid4().hex)
        issued = min(step.ticket.stat().st_mtime, time.time()) - 2
        for path in (*step.outputs, *(path / ".snakemake_timestamp" for path in step.outputs)):
            if path.exists() and path.stat().st_mtime > issued:  # a coarse or skewed clock must not save it
                os.utime(path, (issued, issued))
        self.stale = True
        return True

    @staticmethod
    def solved(study: str) -> Path:
        """The mark that all of a study's runs are stored."""
        return mark("studies", digest(study)[:16])

    def specification(self, kind: str, study: str = "") -> str:
        return self.specifications[Step(kind, study)]


def any_of(names: Iterable[str]) -> str:
    """A wildcard constraint that matches these names and nothing else."""
    return "|".join(map(re.escape, names)) or r"[^\s\S]"


class Job:
    """A solving job as its specification describes it. A compute node needs nothing else."""

    def __init__(self, name: str) -> None:
        specification = read_json(specification_path(name))
        if specification is None:
            raise NfsolveError(f"{specification_path(name)} is missing or damaged. Start the sweep again.")
        self.cost, self.limits = Cost(*specification["cost"]), Limits(*specification["limits"])
        self.waits = [str(mark("references", key)) for key in specification.get("waits", [])]
        self.threads = batches.threads(self.cost)

    def memory(self, attempt: int) -> int:
        return batches.memory_mb(self.cost, attempt)

    def runtime(self, attempt: int) -> int:
        return batches.runtime_minutes(self.cost, self.limits, attempt)


job = cache(Job)

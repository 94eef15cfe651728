"""One invocation of Snakemake: which config it means, what the rules ask for, and what it tells the user."""

import logging
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from snakemake_interface_logger_plugins.common import LogEvent

from nfsolve.config.reader import Config, read_config
from nfsolve.errors import NfsolveError
from nfsolve.locations import CONFIG_VARIABLE, WORKFLOW_ROOT
from nfsolve.sweep.batches import Request
from nfsolve.sweep.files import explaining_disk_faults
from nfsolve.sweep.layout import BATCHES, REFERENCES, SOLVED, SPECIFICATIONS, STORE
from nfsolve.sweep.workflow.internals import Snakemake
from nfsolve.sweep.workflow.job import Job
from nfsolve.sweep.workflow.lock import locked
from nfsolve.sweep.workflow.preload import preloading
from nfsolve.sweep.workflow.progress import showing_progress
from nfsolve.sweep.workflow.sweep import Sweep

#: In a module's `config`, it names a config file.
CONFIG_KEY = "nfsolve_config"
#: `--jobs unlimited` counts as this many.
_MOST_SLOTS = 10_000


def _read_config(snakemake: Snakemake, given: Mapping[str, Any]) -> Config:
    """The file of `nfsolve sweep` comes first, so that Snakemake's options add to it."""
    paths, extra = snakemake.config_sources(given)
    if CONFIG_KEY in extra:
        paths.insert(0, Path(str(extra.pop(CONFIG_KEY))))
    if CONFIG_VARIABLE in os.environ:
        paths.insert(0, Path(os.environ.pop(CONFIG_VARIABLE)))
    if paths or (extra and snakemake.in_module):
        return read_config(paths, extra)
    if Path("config.yaml").exists():
        return read_config([Path("config.yaml")], extra)
    return read_config([WORKFLOW_ROOT / "config.yaml"], extra)


@contextmanager
def _without_traceback() -> Iterator[None]:
    try:
        with explaining_disk_faults():
            yield
    except NfsolveError as error:
        raise SystemExit(f"nfsolve: {error}") from None


def _free_megabytes() -> int:
    """With a tenth to spare, and enough for one small job at least."""
    return max(round(0.9e-6 * psutil.virtual_memory().available), 1000)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def command(script: Path, options: str) -> str:
    """A rule's shell command. A bare `python` would miss a virtual environment that is not activated."""
    start = shlex.join([sys.executable, str(script)]).replace("{", "{{").replace("}", "}}")
    return start + " {input.specification:q} --output {output:q} --log {log:q} " + options


def any_of(names: Iterable[str]) -> str:
    """A wildcard constraint that matches these names and nothing else."""
    return "|".join(map(re.escape, names)) or r"[^\s\S]"


class Invocation:
    """What the Snakefile's rules ask of a sweep. Only the main process plans; a node reads its job's specification."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self.snakemake = Snakemake(workflow)
        self.jobs: dict[str, Job] = {}
        self.studies: list[str] = []
        self.unsolved: list[str] = []
        self.observing: list[str] = []
        self.sampling: list[str] = []
        self.saving: list[str] = []
        self.megabytes = sys.maxsize
        self.due_modules: set[str] = set()
        self.while_jobs_run = ExitStack()
        self.has_failed = False
        if self.snakemake.on_node:
            return
        with _without_traceback():
            self.sweep = Sweep(_read_config(self.snakemake, config), min(self.snakemake.slots, _MOST_SLOTS))
        self.jobs = {job.name: job for job in (*self.sweep.references.values(), *self.sweep.batches)}
        self.studies = list(self.sweep.studies)
        studies = self.sweep.plan.config.studies
        self.observing = [name for name, study in studies.items() if study.has_observables]
        self.sampling = [name for name, study in studies.items() if study.has_weak_errors]
        self.saving = [name for name, study in studies.items() if study.save]
        self.unsolved = [
            name for name in self.studies if self.sweep.waits[name] or not (SOLVED / name).exists()
        ]
        self.snakemake.around_execution(self._executing)

    def job(self, name: str) -> Job:
        if name not in self.jobs:
            with _without_traceback():
                self.jobs[name] = Job.read(SPECIFICATIONS / f"{name}.json")
        return self.jobs[name]

    def request(self, name: str) -> Request:
        return Request(self.job(name).specification)

    def memory(self, wildcards: Any, attempt: int) -> int:
        """A job's megabytes. One that wants more than there is runs alone."""
        return min(self.request(wildcards.name).megabytes(attempt), self.megabytes)

    def references(self, wildcards: Any) -> list[Path]:
        """The outputs of the reference jobs that a batch waits for."""
        return self._due(self.job(wildcards.name).specification["waits"], REFERENCES)

    def batches(self, wildcards: Any) -> list[Path]:
        """The outputs of the batches that a study waits for."""
        return self._due(self.sweep.waits[wildcards.unsolved], BATCHES)

    def _due(self, names: list[str], folder: Path) -> list[Path]:
        """These jobs were planned because the store lacks their runs, whatever an earlier sweep left."""
        outputs = [folder / name for name in names]
        if not self.snakemake.on_node:
            for output in outputs:
                self.snakemake.force(output)
        return outputs

    def step(self, function: str) -> Callable[[Any], Path]:
        """An input function for the specification of a step. `function` is named as "module:name"."""

        def specification(wildcards: Any) -> Path:
            step = self.sweep.step(function, wildcards.get("study", ""))
            self.jobs[step.name] = step
            if not step.is_current():
                self.snakemake.force(step.path)
                self.due_modules.add(step.module)
            return step.path

        return specification

    @contextmanager
    def _executing(self, dry_run: bool, local: bool) -> Iterator[None]:
        with ExitStack() as whole:
            with _without_traceback():
                whole.enter_context(locked(STORE / "lock", dry_run))
                if not dry_run:
                    self.sweep.tidy()
            _say(self.sweep.announcement())
            if not local:
                os.environ["PATH"] = os.pathsep.join(
                    [*os.get_exec_path(), str(WORKFLOW_ROOT / "workflow/bin")]
                )
            elif not dry_run:
                self.megabytes = self.snakemake.share_memory(_free_megabytes())
            if self.snakemake.in_module:  # the terminal is the other workflow's
                yield
                return
            whole.enter_context(self.snakemake.quiet(partial(self._is_news, dry_run=dry_run, local=local)))
            with self.while_jobs_run:
                yield
            if not dry_run:
                _say(self.sweep.summary())

    def _is_news(self, record: logging.LogRecord, dry_run: bool, local: bool) -> bool:
        """Whether the terminal shows one of Snakemake's records. Its log file gets them all."""
        event = getattr(record, "event", None)
        if dry_run:
            return event not in (LogEvent.WORKFLOW_STARTED, LogEvent.JOB_INFO)
        if self.has_failed or getattr(record, "exception", None) == "RuleException":
            return False  # it says only that a job has failed
        if (
            local and event == LogEvent.JOB_ERROR
        ):  # a job that has logged its failure has told the terminal too
            return not any(Path(log).is_file() and Path(log).stat().st_size for log in vars(record)["log"])
        return record.levelno >= logging.WARNING

    def start(self) -> None:
        """There are jobs to run."""
        self.while_jobs_run.enter_context(preloading(sorted(self.due_modules)))
        bar = sys.stderr.isatty() and not self.snakemake.verbose
        self.while_jobs_run.enter_context(showing_progress(self.sweep, bar))

    def failed(self, logs: list[str]) -> None:
        self.has_failed = True
        self.while_jobs_run.close()
        _say(f"\nnfsolve: {self.sweep.tally()} The cause is above; the same command goes on from here.")
        _say(f"The full log is {', '.join(logs)}")

"""One invocation of Snakemake: which config it means, what the rules ask for, and what it tells the user."""

import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil

from nfsolve.config.reader import Config, read_config
from nfsolve.errors import NfsolveError
from nfsolve.locations import CONFIG_VARIABLE, WORKFLOW_ROOT
from nfsolve.sweep.batches import Request
from nfsolve.sweep.files import explaining_disk_faults
from nfsolve.sweep.layout import BATCHES, REFERENCES, SOLVED, SPECIFICATIONS, STORE
from nfsolve.sweep.workflow.internals import Snakemake
from nfsolve.sweep.workflow.job import Job
from nfsolve.sweep.workflow.lock import locked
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


def any_of(names: Iterable[str]) -> str:
    """A wildcard constraint that matches these names and nothing else."""
    return "|".join(map(re.escape, names)) or r"[^\s\S]"


class Invocation:
    """Only the main process plans. A compute node needs just the specification of its own job."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self.snakemake = Snakemake(workflow)
        self.jobs: dict[str, Job] = {}
        self.studies: list[str] = []
        self.unsolved: list[str] = []
        self.megabytes = sys.maxsize
        if self.snakemake.on_node:
            return
        with _without_traceback():
            self.sweep = Sweep(_read_config(self.snakemake, config), min(self.snakemake.slots, _MOST_SLOTS))
        self.jobs = {job.name: job for job in (*self.sweep.references.values(), *self.sweep.batches)}
        self.studies = list(self.sweep.studies)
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
            return step.path

        return specification

    @contextmanager
    def _executing(self, dry_run: bool, local: bool) -> Iterator[None]:
        with ExitStack() as whole:
            with _without_traceback():
                if not dry_run or (STORE / "lock").exists():
                    whole.enter_context(locked(STORE / "lock"))
                if not dry_run:
                    self.sweep.tidy()
            _say(self.sweep.announcement())
            if local and not dry_run:
                self.megabytes = self.snakemake.share_memory(_free_megabytes())
            os.environ["PATH"] = os.pathsep.join([*os.get_exec_path(), str(WORKFLOW_ROOT / "workflow/bin")])
            if dry_run or self.snakemake.in_module:
                yield
                return
            with ExitStack() as display:
                if sys.stderr.isatty() and not self.snakemake.verbose:
                    display.enter_context(self.snakemake.showing_only(lambda r: r.levelno >= logging.WARNING))
                    display.enter_context(showing_progress(self.sweep))
                yield
            _say(self.sweep.summary())

    def failed(self) -> None:
        _say(f"\nnfsolve: {self.sweep.tally()} The cause is above; the same command goes on from here.")

"""One invocation of Snakemake: which config it means, and what it tells the user."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import psutil

from nfsolve.config.reader import Config, read_config
from nfsolve.errors import NfsolveError
from nfsolve.locations import WORKFLOW_ROOT
from nfsolve.report.summary import closing_summary, tally
from nfsolve.sweep.dag import Dag, any_of
from nfsolve.sweep.files import explaining_disk_faults
from nfsolve.text import counted

#: Names a config file that Snakemake, whose own reader takes only clean UTF-8, is not to open.
CONFIG_KEY = "nfsolve_config"


def _read(workflow: Any, given: Mapping[str, Any]) -> Config:
    """The files are read again here, since Snakemake's reading of them loses duplicates and line numbers."""
    if workflow.modifier.is_main_snakefile():
        paths, extra = (
            [Path(path) for path in workflow.overwrite_configfiles],
            dict(workflow.config_settings.config),
        )
    else:
        paths, extra = [], dict(given)
    if CONFIG_KEY in extra:
        name = str(extra.pop(CONFIG_KEY))
        paths.insert(0, Path(os.fsdecode(bytes.fromhex(name[4:])) if name.startswith("hex-") else name))
    if not paths and (not extra or workflow.modifier.is_main_snakefile()):
        paths = [Path("config.yaml") if Path("config.yaml").exists() else WORKFLOW_ROOT / "config.yaml"]
    return read_config(paths, extra)


def config_option(path: Path) -> str:
    """The value of --config that names a file, in a form that no shell or YAML reader alters."""
    return f"{CONFIG_KEY}=hex-{os.fsencode(path.absolute()).hex()}"


class Invocation:
    """Only the main process plans. A compute node parses the Snakefile too, but needs just its own job."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self.workflow = workflow
        self.studies: list[str] = []
        self.study_pattern = self.unsolved_pattern = any_of([])
        if not workflow.is_main_process:
            return
        os.environ["PATH"] = f"{os.environ.get('PATH', '')}{os.pathsep}{WORKFLOW_ROOT / 'workflow' / 'bin'}"
        settings = workflow.resource_settings
        slots = min(settings.nodes or settings.cores or 1, 10_000)
        try:
            with explaining_disk_faults():
                self.dag = dag = Dag(_read(workflow, config), slots)
        except NfsolveError as error:
            raise SystemExit(f"nfsolve: {error}") from None
        self.studies = list(dag.plan.config.studies)
        self.study_pattern, self.unsolved_pattern = any_of(self.studies), any_of(dag.waits)
        plan = dag.plan
        if dag.stale:
            jobs = counted(len(plan.batches) + len(plan.references), "job")
            _say(f"nfsolve: {len(plan.pending):,} of {counted(len(plan.runs), 'run')} to solve, in {jobs}.")
        else:
            _say(f"nfsolve: {tally(dag)} The results are up to date.")

    def memory(self, megabytes: int) -> int:
        """A job's request. On a workstation, requests share the free memory unless --resources says otherwise."""
        workflow = self.workflow
        if not (workflow.is_main_process and workflow.local_exec and not workflow.dryrun):
            return megabytes
        if "mem_mb" not in workflow.global_resources and "mem" not in workflow.global_resources:
            workflow.register_resource("mem_mb", max(round(0.9e-6 * psutil.virtual_memory().available), 1000))
        limit = workflow.global_resources.get("mem_mb").value
        return min(megabytes, limit) if isinstance(limit, int) else megabytes

    def close(self, failed: bool = False) -> None:
        if failed:
            _say(f"\nnfsolve: {tally(self.dag)} The cause is above; the same command goes on from here.")
        else:
            _say(closing_summary(self.dag))


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)

"""All that nfsolve uses of Snakemake's internals. Each method says why nothing public serves."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from snakemake.common import NOTHING_TO_BE_DONE_MSG
from snakemake.logging import logger


class Snakemake:
    """A Snakefile's `workflow` object. Make this while the Snakefile is being read."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        #: A compute node reads the Snakefile again, to run one job.
        self.on_node: bool = not workflow.is_main_process
        #: Whether another workflow has taken this one in with `module`.
        self.in_module: bool = not workflow.modifier.is_main_snakefile()

    def config_sources(self, config: Mapping[str, Any]) -> tuple[list[Path], dict[str, Any]]:
        """The config files and the values given beside them. The merged `config` has lost lines and duplicates."""
        if self.in_module:
            return [], dict(config)
        paths = [Path(path) for path in self._workflow.overwrite_configfiles]
        return paths, dict(self._workflow.config_settings.config)

    @property
    def slots(self) -> int:
        """How many jobs may run at once. `workflow.cores` does not count those on a cluster."""
        settings = self._workflow.resource_settings
        return settings.nodes or settings.cores or 1

    def around_execution(self, context: Callable[..., AbstractContextManager[None]]) -> None:
        """Run the jobs inside `context(dry_run, local)`. `onstart` and the other hooks are not called in a module, in a
        dry run, or when there is nothing to do."""
        execute = self._workflow.execute

        def within_context(*, executor_plugin: Any, **settings: Any) -> None:
            executor = executor_plugin.common_settings
            with context(dry_run=executor.dryrun_exec, local=executor.local_exec):
                execute(executor_plugin=executor_plugin, **settings)
            _cancel_timers()

        self._workflow.execute = within_context

    def force(self, output: Path) -> None:
        """From an input function, have a file made again, with all that depends on it.

        Snakemake sees no damage, and without .snakemake/ no change of inputs. --forcerun would make the
        file a target too.
        """
        self._workflow.dag.forcefiles.add(str(output))

    def share_memory(self, megabytes: int) -> int:
        """Have jobs share this much, or else what --resources says. Return the total. A profile cannot measure it."""
        resources = self._workflow.global_resources
        if "mem_mb" not in resources and "mem" not in resources:
            self._workflow.register_resource("mem_mb", megabytes)
        return resources.get("mem_mb").value or megabytes

    @property
    def verbose(self) -> bool:
        """Whether the user asked for Snakemake's own account."""
        settings = self._workflow.output_settings
        return settings.verbose or settings.printshellcmds or settings.debug_dag

    @contextmanager
    def quiet(self, wanted: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
        """Keep other records off the terminal. --quiet would keep them out of the log file too, and a logger
        plugin would stop a clone from running unless it is installed."""

        def shown(record: logging.LogRecord) -> bool:
            return self.verbose or wanted(record) or record.msg == NOTHING_TO_BE_DONE_MSG

        on_terminal = [handler for handler in logger.handlers if handler.name == "DefaultStreamHandler"]
        for handler in on_terminal:
            handler.addFilter(shown)
        yield
        for handler in on_terminal:  # after a failure it stays, for Snakemake's last words
            handler.removeFilter(shown)


def _cancel_timers() -> None:
    """The scheduler leaves timers behind, for which Python would wait a second before it exits."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer) and thread.function.__module__.startswith("snakemake."):
            thread.cancel()

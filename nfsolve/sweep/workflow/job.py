"""One job of the workflow. It works from a frozen specification, and never reads the config."""

import argparse
import contextlib
import json
import os
import pkgutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from nfsolve.config.reader import read_config
from nfsolve.config.studies import Study
from nfsolve.errors import NfsolveError
from nfsolve.identity import digest
from nfsolve.sweep import worker
from nfsolve.sweep.batches import require_unchanged
from nfsolve.sweep.files import explaining_disk_faults, file_digest, read_json, write_json
from nfsolve.sweep.layout import RECEIPTS, RESULTS, SPECIFICATIONS, STORE
from nfsolve.sweep.runs import NoRun, Run, digest_of, expand, runs_in
from nfsolve.sweep.store import Store

# HDF5 reads this when it is imported. Its locks fail on network file systems.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


@dataclass(repr=False)  # Snakemake would copy a parameter's text into its records
class Job:
    specification: dict[str, Any]

    @staticmethod
    def read(path: Path) -> "Job":
        """A batch or a step, from a file that is named by the digest of its content."""
        specification = read_json(path)
        if digest(specification) != path.stem:
            raise NfsolveError(f"{path} is missing or damaged. Run the same command again.")
        if "function" in specification:
            return Step(specification)
        return Job(specification)

    @cached_property
    def name(self) -> str:
        return digest(self.specification)

    @property
    def path(self) -> Path:
        return SPECIFICATIONS / f"{self.name}.json"

    @property
    def text(self) -> str:
        return json.dumps(self.specification)

    def run(self, inputs: Sequence[Path] = (), outputs: Sequence[Path] = (), attempt: int = 1) -> None:
        """Solve a batch. Only the job itself writes its output, so one that never ran cannot count as done."""
        journal = self.specification.get("reference", self.name)
        lines = worker.work(journal, self.specification, Store(STORE), attempt)
        for path in outputs:
            path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


class Step(Job):
    """A job after the solves, for one study or for all. Its function is called with it."""

    @property
    def module(self) -> str:
        return self.specification["function"].partition(":")[0]

    @property
    def study_names(self) -> list[str]:
        return list(self.specification["studies"])

    @property
    def folder(self) -> Path:
        return RESULTS / self.specification["study"]

    @cached_property
    def study(self) -> Study:
        name = self.specification["study"]
        config = self.specification["studies"][name]["config"] | {"limits": {"runs": 1e9}}
        return read_config(extra=config).studies[name]

    @cached_property
    def cells(self) -> list[Run | NoRun]:
        cells = expand(self.study)
        found = digest_of(runs_in(cells))
        require_unchanged(found, self.specification["studies"][self.study.name]["runs"])
        return cells

    @property
    def runs(self) -> list[Run]:
        return runs_in(self.cells)

    @property
    def receipt(self) -> Path:
        return RECEIPTS / self.specification["study"] / f"{digest(self.specification['function'])}.json"

    def run(self, inputs: Sequence[Path] = (), outputs: Sequence[Path] = (), attempt: int = 1) -> None:
        checksums = {str(path): file_digest(path) for path in inputs if path != self.path}
        pkgutil.resolve_name(self.specification["function"])(self)
        checksums |= {str(path): file_digest(path) for path in outputs}
        write_json(self.receipt, {"specification": self.name, "checksums": checksums})

    def is_current(self) -> bool:
        """Whether the outputs are whole, and came from this specification and from the inputs as they are."""
        receipt = read_json(self.receipt)
        if not isinstance(receipt, dict):
            return False
        checksums = {name: file_digest(Path(name)) for name in receipt.get("checksums", ())}
        return receipt == {"specification": self.name, "checksums": checksums}


def main(words: Sequence[str]) -> int:
    """A failure goes to the terminal as well as the log, since a full disk takes no log."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specification", type=Path)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--attempt", type=int, default=1)
    parser.add_argument("--input", type=Path, nargs="*", default=[])
    parser.add_argument("--output", type=Path, nargs="*", default=[])
    arguments = parser.parse_args(words)
    try:
        with explaining_disk_faults():
            Job.read(arguments.specification).run(arguments.input, arguments.output, arguments.attempt)
    except (NfsolveError, KeyboardInterrupt) as error:
        message = f"nfsolve: {str(error) or 'interrupted.'}\n"
        if sys.stderr.isatty():
            sys.stderr.write("\r\x1b[K")  # clears the progress bar
        sys.stderr.write(message)
        with contextlib.suppress(OSError):
            arguments.log.write_text(message, encoding="utf-8")
        return 1
    return 0

"""Finished runs and reference solutions, kept by id outside Snakemake's declared outputs.

Each worker appends to a journal of its own, one line per run as it ends: `checksum id status record`.
A line that is cut short or damaged fails its checksum, and its run counts as not yet solved.
"""

import json
import math
import os
import re
import uuid
import zipfile
import zlib
from collections.abc import Callable, Container, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from nfsolve.config.reader import Limits
from nfsolve.sweep.files import remove, replacing
from nfsolve.sweep.source import solver_digest

Record = dict[str, Any]

#: Outcomes that depend on the limits or the machine, not on the run alone.
TRANSIENT = ("timeout", "out-of-memory", "killed")
#: Outcomes that `verify` does not count as failures.
HARMLESS = ("ok", "skipped", "unused")

OK: Record = {"status": "ok"}


def is_settled(record: Record | None, limits: Limits) -> bool:
    """Whether running it again, within these limits, would give the same."""
    if record is None:
        return False
    if record["status"] not in TRANSIENT:
        return True
    limit = {"timeout": limits.seconds, "out-of-memory": limits.memory_gb}.get(record["status"], math.inf)
    return limit <= record.get("limit", 0)


def has_solution(record: Record) -> bool:
    """Whether the run reached its end, even if its error could not be measured."""
    return record["status"] == "ok" or "seconds" in record


class Journal:
    """A file to which one worker appends records."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def append(self, key: str, record: Record) -> None:
        """The leading newline parts this line from a torn one before it."""
        body = f"{key} {record['status']} {json.dumps(record, separators=(',', ':'))}".encode()
        with self.path.open("ab") as file:
            file.write(b"\n%08x %s" % (zlib.crc32(body), body))

    def __iter__(self) -> Iterator[list[str]]:
        """The id, status and record of each whole line, as text."""
        with self.path.open("rb") as file:
            for line in file:
                checksum, _, body = line.rstrip(b"\n").partition(b" ")
                if body and checksum == b"%08x" % zlib.crc32(body):
                    yield body.decode().split(" ", 2)

    def sync(self) -> None:
        if self.path.exists():
            with self.path.open("rb") as file:
                os.fsync(file.fileno())


class Store:
    """The records and arrays that this version of the solver has stored under `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "runs" / solver_digest()[:16]

    def journal(self, batch: str) -> Journal:
        self.folder.mkdir(parents=True, exist_ok=True)
        return Journal(self.folder / f"{batch}-{uuid.uuid4().hex[:12]}.journal")

    def _journals(self, batch: str = "*") -> list[Journal]:
        return [Journal(path) for path in sorted(self.folder.glob(f"{batch}-*.journal"))]

    def read(self, wanted: Container[str], batch: str = "*", whole: bool = True) -> dict[str, Record]:
        """The best record of each wanted id. Unless `whole`, a good run's record is its status alone."""
        found: dict[str, Record] = {}
        for key, status, text in chain.from_iterable(self._journals(batch)):
            if key not in wanted:
                continue
            record = OK
            if whole or status != "ok":
                record = json.loads(text)
            if key not in found or _rank(record) > _rank(found[key]):
                found[key] = record
        return found

    def prune(self) -> None:
        """Remove what other solvers stored, but for the last one used, and journals that no sweep would read."""
        self.folder.mkdir(parents=True, exist_ok=True)
        os.utime(self.folder)
        others = set(self.folder.parent.iterdir()) - {self.folder}
        for folder in sorted(others, key=os.path.getmtime)[:-1]:
            remove(folder)

        doubtful = {}
        for journal in self._journals():
            if all(status in TRANSIENT for _, status, _ in journal):
                doubtful[journal.path] = [(key, json.loads(text)) for key, _, text in journal]
        if not doubtful:
            return
        best = self.read({key for key, _ in chain(*doubtful.values())})
        for path, records in doubtful.items():
            if all(record != best[key] or record["status"] == "killed" for key, record in records):
                path.unlink()

    def appended(self, sizes: dict[Path, int]) -> Iterator[str]:
        """The ids written since the journals had these sizes, which are brought up to date. Nothing is checked."""
        for path in self.folder.glob("*.journal"):
            with path.open("rb") as file:
                file.seek(sizes.get(path, 0))
                yield from map(bytes.decode, re.findall(rb"\n\w{8} (\w+) ", file.read()))
                sizes[path] = file.tell()

    def remember(self, key: str, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """A level of a reference solution: read back, or computed and kept if it is missing or damaged."""
        path = self.folder / f"{key}-{name}.npz"
        if (record := _load(path)) is None:
            record = compute()
            _save(path, record)
        return record

    def _field_path(self, key: str) -> Path:
        return self.folder / f"{key}-field.npz"

    def has_field(self, key: str) -> bool:
        return zipfile.is_zipfile(self._field_path(key))

    def keep_field(self, key: str, arrays: dict[str, Any]) -> None:
        _save(self._field_path(key), arrays)

    def field(self, key: str) -> dict[str, Any] | None:
        """A saved field. A damaged one is removed, so that the next sweep makes it again."""
        if (arrays := _load(self._field_path(key))) is None:
            remove(self._field_path(key))
        return arrays


def _load(path: Path) -> dict[str, Any] | None:
    try:
        with np.load(path) as arrays:  # an archive has checksums of its own
            return {label: arrays[label][()] for label in arrays}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _save(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as aside:
        np.savez(aside, **arrays)


def _rank(record: Record) -> tuple[bool, float]:
    """A lasting outcome beats a transient one, and among transient ones that under the highest limit."""
    return record["status"] not in TRANSIENT, record.get("limit", 0)

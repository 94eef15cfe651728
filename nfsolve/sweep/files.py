"""Writing files so that a reader sees the old one or the whole new one, whatever happens."""

import errno
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nfsolve.errors import NfsolveError
from nfsolve.identity import digest


def remove(path: Path) -> None:
    """Remove a file or a folder, if there is one."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write a file or folder to. It takes the place of `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".part-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield aside
        if aside.is_dir():
            remove(path)
        else:
            with aside.open("rb") as file:
                os.fsync(file.fileno())
        aside.replace(path)
    finally:
        remove(aside)


def remove_leftovers(folder: Path) -> None:
    """Remove what a killed writer left in a folder."""
    for path in folder.glob(".part-*"):
        remove(path)


def write_json(path: Path, data: Any) -> None:
    with replacing(path) as aside:
        aside.write_text(json.dumps(data), encoding="ascii")


def read_json(path: Path) -> Any:
    """The file's content, or None if it is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def file_digest(path: Path) -> str:
    """The digest of a file, or of a folder's files but the hidden ones; empty if there is none."""
    try:
        if path.is_dir():
            return digest([(entry.name, file_digest(entry)) for entry in sorted(path.glob("[!.]*"))])
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:
        return ""


@contextmanager
def explaining_disk_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Correct that"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "The disk or quota is full: free some space"
        raise NfsolveError(
            f"cannot write {error.filename or 'the results'}: {error.strerror or error}. "
            f"{remedy}, and run the same command again. No finished run is lost."
        ) from None

"""Digests of content. A stored result is named by all that determines it, so it cannot go stale."""

import hashlib
from functools import cache
from pathlib import Path

import numpy
import scipy

from nfsolve.identity import digest

_PACKAGE = Path(__file__).resolve().parents[1]
# Source that acts only after the runs are stored. Any other file, a new one too, counts as the solver.
_PRESENTING = ("report/", "cli/", "__main__.py", "locations.py", "_workflow/")
_TABULATING = (
    "invocation.py",
    "sweep/",
    "config/",
    "jobs.py",
    *(f"analysis/{name}" for name in ("rates", "theory", "verdicts", "balance")),
)
_SOLVING = ("sweep/tasks.py", "config/problems.py")


def file_digest(path: Path) -> str:
    """The digest of a file, or of the files in a folder; empty if there is none."""
    try:
        if path.is_dir():
            return digest(
                [(p.name, file_digest(p)) for p in sorted(path.iterdir()) if not p.name.startswith(".")]
            )
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:
        return ""


def _stage(name: str) -> int:
    if name.startswith(_PRESENTING):
        return 2
    return int(name.startswith(_TABULATING) and name not in _SOLVING)


@cache
def source_digest(stage: str) -> str:
    """The source behind the stage "solve", "tabulate" or "present", and the stages before it."""
    last = ("solve", "tabulate", "present").index(stage)
    names = sorted(
        path.relative_to(_PACKAGE).as_posix()
        for path in _PACKAGE.rglob("*")
        if path.suffix in (".py", ".html", ".css", ".j2", ".js") and not path.name.startswith(".")
    )
    files = [(name, file_digest(_PACKAGE / name)) for name in names if _stage(name) <= last]
    return digest([files, numpy.__version__, scipy.__version__])

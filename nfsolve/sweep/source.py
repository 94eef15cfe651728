"""Digests of the package's own source, so that a result is made again when the code behind it changes."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy
import scipy

from nfsolve.identity import digest
from nfsolve.sweep.files import file_digest

_ROOT = Path(__file__).resolve().parents[2]
# Every job pays for finding the imports, and parsing the source would take 20 times as long as this pattern.
_IMPORT = re.compile(r"^ *(?:from|import) (nfsolve[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@cache
def _file(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        if path.is_file():
            return path
    return None


def _imported(source: str) -> Iterator[Path]:
    """The files of the modules that the source imports, inside functions too."""
    for module, names in _IMPORT.findall(source):
        for name in re.findall(r"\w+", names) or ["__init__"]:
            if path := _file(f"{module}.{name}") or _file(module):
                yield path


@cache
def _data(folder: Path) -> list[Path]:
    """The files and folders here that are not Python's, such as templates."""
    return [path for path in folder.iterdir() if path.suffix != ".py" and not (path / "__init__.py").exists()]


def source_files(module: str) -> set[Path]:
    """A module, all that it imports from the package, directly or not, and the data that they name in quotes."""
    found: set[Path] = set()
    waiting = list(_imported(f"import {module}"))
    while waiting:
        path = waiting.pop()
        if path not in found:
            source = path.read_text(encoding="utf-8")
            found.add(path)
            found.update(data for data in _data(path.parent) if f'"{data.name}"' in source)
            waiting.extend(_imported(source))
    return found


@cache
def source_digest(module: str) -> str:
    """Of the contents of a module's source files, wherever they lie, and the versions of NumPy and SciPy."""
    contents = sorted(file_digest(path) for path in source_files(module))
    return digest([contents, numpy.__version__, scipy.__version__])


def solver_digest() -> str:
    """Of all the code that a stored run has passed through."""
    return source_digest("nfsolve.sweep.tasks")

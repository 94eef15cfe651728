"""What the readers share: their result, the decoding of text, and the import of optional libraries."""

import codecs
import importlib
import re
from types import ModuleType
from typing import Any, NamedTuple

from nfsolve.errors import InputError
from nfsolve.text import encoding_of

BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

#: The warning for a file that is longer than its header says.
SURPLUS = "the mesh file goes on after the faces that its header counts. The rest is not read."
#: A reader's complaint may quote the file, and is cut to this many printable characters.
_LONGEST_CAUSE = 200


class Polygons(NamedTuple):
    """A file's `points`, the indices of each face's corners, and warnings about what else it holds."""

    points: Any
    faces: Any
    notes: tuple[str, ...] = ()


def optional(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f'this format needs {name}, from the `surfaces` extra. In a checkout: pip install ".[surfaces]"'
        ) from None


def cause_of(error: Exception) -> str:
    return re.sub(r"[^!-~]+", " ", str(error))[:_LONGEST_CAUSE].rstrip(".!") or type(error).__name__


def decode(raw: bytes) -> str:
    """A file's text, in any encoding and with any line ends. A legacy code page affects only names and comments."""
    text = raw.decode(encoding_of(raw), errors="replace").lstrip("\ufeff")
    return re.sub(r"\r*\n|\r", "\n", text).replace("\u2212", "-").rstrip("\x1a\0")


def rows(text: str) -> list[list[str]]:
    """The words of each line that holds more than a comment."""
    return [words for line in text.split("\n") if (words := line.partition("#")[0].split())]


def is_text(raw: bytes) -> bool:
    """Whether a PLY or VTK file, which may be binary, declares that it is not."""
    if raw.startswith(BYTE_ORDER_MARKS):
        return True
    return bool(re.search(rb"(?i)[\r\n]\s*(format\s+ascii\s|ascii\s*[\r\n])", raw[:1000]))

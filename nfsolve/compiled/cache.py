"""The cache of machine code on disk. A file that cannot be read or written only costs a compilation."""

import hashlib
import os
import platform
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _folder() -> Path:
    """Where the XDG convention puts it. Raises RuntimeError if there is no home."""
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not base.is_absolute():
        base = Path.home() / ".cache"
    return base / "nfsolve" / "compiled"


@cache
def _sources() -> str:
    """A digest of Python's version and of this package's source."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    contents = [sys.version.encode(), platform.machine().encode(), *(path.read_bytes() for path in sources)]
    return hashlib.sha256(b"".join(contents)).hexdigest()


def key_of(*parts: object) -> str:
    """A file name that depends on the parts, on Python and on this package."""
    return hashlib.sha256(repr((_sources(), parts)).encode()).hexdigest()[:32]


def _checksum(key: str, content: bytes) -> bytes:
    """It covers the key, so that a file under another's name counts as damaged."""
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    """The content under this key, or None. It will be executed, so it must be undamaged and the user's own."""
    try:
        path = _folder() / key
        if hasattr(os, "geteuid") and path.stat().st_uid != os.geteuid():
            return None
        stored = path.read_bytes()
    except (OSError, RuntimeError):
        return None
    content = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(key, content):
        return None
    return content


def write(key: str, content: bytes) -> None:
    """Written aside and then renamed, so that any number of jobs can do this at once."""
    with suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(parents=True, exist_ok=True)
        descriptor, name = tempfile.mkstemp(dir=folder, suffix=".part")
        aside = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(key, content) + content)
            aside.replace(folder / key)
        finally:
            aside.unlink(missing_ok=True)

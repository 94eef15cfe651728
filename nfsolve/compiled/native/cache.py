"""Machine code on disk. It is only ever a saving: whatever goes wrong here costs a compilation and nothing else."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _folder() -> Path:
    """Where the XDG convention puts it. Raises RuntimeError if there is no home."""
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not base.is_absolute():
        base = Path.home() / ".cache"
    return base / "nfsolve" / "compiled"


def _checksum(key: str, content: bytes) -> bytes:
    """It covers the key, so that a file under another's name counts as damaged."""
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    """What was written under this key, if it is whole and the user's own: it is going to be run."""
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

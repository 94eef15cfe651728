"""One sweep at a time in a folder. A lock ends with its process, so there is never one to clear by hand."""

import errno
import fcntl
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from nfsolve.errors import NfsolveError


def _busy() -> NfsolveError:
    return NfsolveError(
        f"another sweep is running in {Path.cwd()}. Wait for it, stop it, or use another --directory."
    )


def _is_running(pid: int, started: float) -> bool:
    """The start time tells a process from a later one with its number."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return abs(process.create_time() - started) < 2 and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def _claimed(path: Path, dry_run: bool) -> Iterator[None]:
    """Each sweep leaves a file named after its process, and then looks for others."""
    prefix = f"{path.name}_{socket.gethostname()}_"
    own = path.with_name(f"{prefix}{os.getpid()}_{psutil.Process().create_time():.0f}")
    if not dry_run:
        own.touch()
    try:
        for other in set(path.parent.glob(f"{prefix}*")) - {own}:
            _, pid, started = other.name.rsplit("_", 2)
            if _is_running(int(pid), float(started)):
                raise _busy()
            if not dry_run:
                other.unlink(missing_ok=True)
        print(
            "nfsolve: warning: this file system has no locks (flock), so a second sweep in this folder is refused "
            "only if it starts on this machine.",
            file=sys.stderr,
        )
        yield
    finally:
        own.unlink(missing_ok=True)


@contextmanager
def locked(path: Path, dry_run: bool = False) -> Iterator[None]:
    """A dry run is refused like any other, but makes no file."""
    if dry_run and not path.exists():
        yield
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file, ExitStack() as fallback:
        os.register_at_fork(after_in_child=file.close)  # or a child could hold the lock after the sweep's end
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise _busy() from None
            fallback.enter_context(_claimed(path, dry_run))
        yield

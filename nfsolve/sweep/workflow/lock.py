"""One sweep at a time in a folder."""

import errno
import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nfsolve.errors import NfsolveError


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system frees the lock if the process dies, so there is never one to clear by hand."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # some network file systems have no locks at all
                raise NfsolveError(
                    f"another sweep is running in {Path.cwd()}. Wait for it, stop it, or use another --directory."
                ) from None
        yield

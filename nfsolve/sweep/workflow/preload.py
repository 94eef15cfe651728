"""A process that imports the steps' libraries once, while the runs are solved, and forks for each step.

pandas, xarray and seaborn take longer to import than a small study takes to tabulate and draw.
workflow/scripts/step.py hands a step's arguments to this process, and runs the step itself if there is none.
"""

import gc
import importlib
import json
import multiprocessing
import os
import signal
import socketserver
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nfsolve.sweep.workflow import job

#: The environment variable that holds the socket's path.
_VARIABLE = "NFSOLVE_STEP_SOCKET"


class _Handler(socketserver.StreamRequestHandler):
    def handle(self) -> None:
        self.wfile.write(b"%d" % job.main(json.loads(self.rfile.readline())))


class _Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    timeout = 0.5  # seconds between looks at whether the sweep is still there


def _serve(server: _Server, modules: Iterable[str], folder: str, parent: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    tempfile.tempdir = folder  # a forked process skips `atexit`, and would leave its temporary files behind
    gc.disable()  # what imports make is no garbage, and looking through it takes a tenth of their time
    for module in modules:
        importlib.import_module(module)
    gc.freeze()
    gc.enable()
    while os.getppid() == parent:
        server.handle_request()


@contextmanager
def preloading(modules: Iterable[str]) -> Iterator[None]:
    """The socket lies in a folder that only this user can enter."""
    with tempfile.TemporaryDirectory(prefix="nfsolve-", ignore_cleanup_errors=True) as folder:
        address = str(Path(folder) / "steps")
        process = None
        with suppress(OSError), _Server(address, _Handler) as server:  # the path may be too long for a socket
            context = multiprocessing.get_context("fork")
            process = context.Process(target=_serve, args=(server, modules, folder, os.getpid()))
            process.start()
        os.environ[_VARIABLE] = address
        try:
            yield
        finally:
            del os.environ[_VARIABLE]
            if process and process.pid:
                process.kill()
                process.join()

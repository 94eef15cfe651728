"""Start a step in the process that has its libraries loaded (nfsolve/sweep/workflow/preload.py), or else here."""

import json
import os
import runpy
import socket
import sys
from pathlib import Path


def hand_over() -> bytes:
    """The step's exit code, or nothing if no such process answered."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(os.environ["NFSOLVE_STEP_SOCKET"])
            connection.sendall(json.dumps(sys.argv[1:]).encode() + b"\n")
            return connection.recv(1)
    except (KeyError, OSError):
        return b""
    except KeyboardInterrupt:
        return b"1"


if __name__ == "__main__":
    if code := hand_over():
        sys.exit(int(code))
    runpy.run_path(str(Path(__file__).with_name("job.py")), run_name="__main__")

"""One sweep at a time in a folder, and no lock left behind."""

import errno
import fcntl
import os
import signal
import sys

import pytest

from nfsolve.errors import NfsolveError
from nfsolve.sweep.workflow.lock import locked
from tests.support import finish

API = """
import fcntl, pathlib, nfsolve
from snakemake.api import SnakemakeApi
from snakemake.settings.types import DAGSettings, ResourceSettings

def sweep(target):
    with SnakemakeApi() as api:
        workflow = api.workflow(ResourceSettings(cores=1), snakefile=pathlib.Path(nfsolve.SNAKEFILE))
        try:
            workflow.dag(DAGSettings(targets=[target])).execute_workflow()
        except Exception:
            print("failed:", target)
    with open("results/.store/lock") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

for target in ("results/s/errors.nc", "results/s/errors.nc", "no-such-file"):
    sweep(target)
"""


@pytest.mark.slow
def test_the_lock_ends_with_a_sweep_through_the_python_api(tmp_path):
    (tmp_path / "config.yaml").write_text(
        "studies: {s: {problem: P1, scheme: fe-galerkin, n: 4, split: false}}"
    )
    output = finish([sys.executable, "-c", API], tmp_path)
    assert "1 run solved, 0 reused" in output
    assert "0 runs solved, 1 reused" in output
    assert output.count("failed:") == 1


@pytest.mark.parametrize("supported", [True, False])
def test_a_second_sweep_is_refused_until_the_first_is_killed(tmp_path, monkeypatch, capsys, supported):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if not supported:
        monkeypatch.setattr(fcntl, "flock", unsupported)
    path = tmp_path / "lock"
    ready, tell = os.pipe()
    if (child := os.fork()) == 0:
        try:
            with locked(path):
                os.write(tell, b"!")
                signal.pause()
        finally:
            os._exit(1)
    try:
        os.close(tell)
        assert os.read(ready, 1)
        for dry_run in (False, True):
            with pytest.raises(NfsolveError, match="another sweep is running"), locked(path, dry_run):
                pass
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    with locked(path):
        assert ("has no locks" in capsys.readouterr().err) != supported
    assert list(tmp_path.iterdir()) == [path]

"""When the compiled path is taken, and its cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import nfsolve
from nfsolve.compiled import cache, switch
from nfsolve.errors import InputError
from tests.support import ROOT, finish

FORMULA = """
import sys
import numpy as np
from nfsolve.compiled.pointwise import Pointwise
from nfsolve.formulas.parser import parse
from numba.core import event
gain = float(sys.argv[1])
u = np.linspace(0, 1, 9)
out = np.empty(9)
with event.install_recorder("numba:compile") as compilations:
    assert Pointwise(parse(f"exp({gain} * u)"), {}).write({"u": u}, out)
assert np.allclose(out, np.exp(gain * u))
print("compiled" if compilations.buffer else "cached")
"""
RUN = """
import sys, nfsolve
problem = nfsolve.Problem(
    domain={"ring": [-1, 1]}, kernel="exp(-r)", firing_rate="tanh(u)", initial="cos(pi * x)", time=[0, 1]
)
for n in sys.argv[1:]:
    nfsolve.solve(problem, scheme="fourier-collocation", n=int(n))
    print(*[name for name in ("ducc0", "numba") if sys.modules.get(name)] or ["neither"])
"""


@pytest.fixture
def unforced(monkeypatch, tmp_path):
    monkeypatch.delenv("NFSOLVE_FAST")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def python(script, *arguments):
    return finish([sys.executable, "-c", script, *arguments], ROOT).strip()


def test_a_longer_run_is_compiled_from_a_smaller_size_but_never_a_tiny_one(unforced):
    assert [switch.least_size(evaluations) for evaluations in (10, 1000, 1e9)] == [1e7, 1e5, 1024]


def test_small_runs_load_neither_library_and_short_ones_no_numba(unforced):
    assert python(RUN, 16, 512, 2048, 1 << 16).split() == ["neither", "neither", "ducc0", "ducc0"]


def test_without_the_extra(unforced):
    hide = "import sys; sys.modules.update(numba=None, ducc0=None)"
    cheap = "from nfsolve.compiled import switch; switch.LEAST_WORK = 0"
    assert python(f"{hide}; {cheap}{RUN}", 2048) == "neither"


def test_forcing_it_without_the_extra(monkeypatch):
    monkeypatch.setattr(switch, "_is_installed", lambda library: False)
    with pytest.raises(InputError, match="extra `fast`"):
        nfsolve.solve("P1", scheme="fe-collocation", n=8)


def test_a_library_that_cannot_be_loaded_costs_only_time(monkeypatch, tmp_path, loops):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs an older NumPy')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "numba")
    monkeypatch.setattr(switch, "_import", switch._import.__wrapped__)
    with pytest.warns(RuntimeWarning, match="older NumPy"):
        assert nfsolve.solve("P1", scheme="fe-collocation", n=8).rhs_evaluations
    assert loops
    assert not any(loops)


def test_an_unknown_value(monkeypatch):
    monkeypatch.setenv("NFSOLVE_FAST", "quick")
    with pytest.raises(InputError, match="Set it to 1"):
        nfsolve.solve("P1", scheme="fe-collocation", n=8)


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b"", lambda b: b[:-3] + b"x" + b[-2:]])
def test_a_damaged_file_is_not_read(damage, unforced, tmp_path):
    cache.write("key", b"machine code")
    assert cache.read("key") == b"machine code"
    (path,) = (tmp_path / "nfsolve" / "compiled").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.read("key") is None


def test_a_file_of_another_user_is_not_read(unforced, monkeypatch):
    cache.write("key", b"machine code")
    other = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: other)
    assert cache.read("key") is None


def test_with_no_place_to_write(monkeypatch, tmp_path):
    def no_home():
        raise RuntimeError("Could not determine home directory.")

    (tmp_path / "file").touch()
    monkeypatch.setattr(Path, "home", no_home)
    for base in (tmp_path / "file", "", "relative"):
        monkeypatch.setenv("XDG_CACHE_HOME", str(base))
        cache.write("key", b"machine code")
        assert cache.read("key") is None


@pytest.mark.slow
def test_the_cache_serves_other_processes_and_parameters(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert python(FORMULA, 2) == "compiled"
    assert python(FORMULA, -3.5) == "cached"


@pytest.mark.slow
def test_jobs_at_once_and_then_a_damaged_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    command = [sys.executable, "-c", FORMULA, "2"]
    jobs = [subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) for _ in range(4)]
    assert [job.wait() for job in jobs] == [0] * 4
    assert python(FORMULA, 3) == "cached"
    for path in (tmp_path / "nfsolve" / "compiled").iterdir():
        assert path.suffix != ".part"
        path.write_bytes(path.read_bytes().replace(b"\x48", b"\x49"))
    assert python(FORMULA, 3) == "compiled"
    assert python(FORMULA, 3) == "cached"


@pytest.mark.slow
def test_a_forked_worker_goes_on_with_what_its_parent_loaded(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    script = """
import multiprocessing, nfsolve
def run(rate):
    keys = dict(domain={"torus": [[-1, 1], [-1, 1]]}, kernel="exp(-r)", initial="cos(pi * x1)", time=[0, 1])
    nfsolve.solve(nfsolve.Problem(firing_rate=rate, **keys), scheme="fourier-collocation", n=200)
run("tanh(u)")
child = multiprocessing.get_context("fork").Process(target=run, args=["sigmoid(u)"], daemon=True)
child.start()
child.join(120)
print(child.exitcode)
"""
    assert python(script).split()[-1] == "0"

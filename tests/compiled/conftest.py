from functools import cache

import pytest

from nfsolve.compiled import pointwise, stages, switch


@pytest.fixture(scope="session")
def cache_home(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(autouse=True)
def compiled(monkeypatch, cache_home):
    """Each test starts on the compiled path, and leaves the user's cache alone."""
    pytest.importorskip("numba")
    pytest.importorskip("ducc0")
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache_home))
    monkeypatch.setenv("NFSOLVE_FAST", "1")
    monkeypatch.setattr(switch, "_process", switch._Process())


@pytest.fixture
def loops(monkeypatch):
    """The loops that the test compiles or loads, as if none had been before. None stands for a failure."""
    found = []

    def recorded(build):
        found.append(switch.try_compiling(build))
        return found[-1]

    for module in (pointwise, stages):
        monkeypatch.setattr(module, "try_compiling", recorded)
        monkeypatch.setattr(module, "_compiled", cache(module._compiled.__wrapped__))
    return found

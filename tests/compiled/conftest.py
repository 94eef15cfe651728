import pytest

from nfsolve.compiled import switch


@pytest.fixture(scope="session")
def cache_home(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(autouse=True)
def compiled(monkeypatch, cache_home):
    """Each test starts on the compiled path with no work counted, and leaves the user's cache alone."""
    pytest.importorskip("numba")
    pytest.importorskip("ducc0")
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache_home))
    monkeypatch.setenv("NFSOLVE_FAST", "1")
    monkeypatch.setattr(switch, "ledger", switch.Ledger())

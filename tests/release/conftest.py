import runpy
import sys

import pytest


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `nfsolve` with the given words and returns its standard output. It must succeed, or fail, as told."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, ok=True):
        monkeypatch.setattr(sys, "argv", ["nfsolve", *line.split(), *map(str, more)])
        try:
            runpy.run_module("nfsolve", run_name="__main__")
            status = 0
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        assert (not status) == ok, (status, printed)
        return printed.out

    return run

"""What a long sweep prints when its output is piped."""

import re

from nfsolve.config.reader import read_config
from nfsolve.sweep.workflow import progress
from nfsolve.sweep.workflow.sweep import Sweep
from tests.support import wait_for


def test_a_line_counts_the_runs_and_gives_the_time_left(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(progress, "_FIRST_LINE", 0.01)
    study = {"problem": "P1", "scheme": "fe-collocation", "n": [4, 5, 6]}
    sweep = Sweep(read_config(extra={"studies": {"s": study}}))
    printed = []

    def shows(pattern):
        printed.append(capsys.readouterr().err)
        return re.search(pattern, "".join(printed))

    with progress.showing_progress(sweep, as_bar=False):
        wait_for(lambda: shows(r"nfsolve: 0 of 3 runs\.\n"), 20)
        sweep.store.journal("batch").append(next(iter(sweep.plan.pending)), {"status": "ok"})
        wait_for(lambda: shows(r"nfsolve: 1 of 3 runs, 0:00:\d\d left\.\n"), 20)
    assert "\x1b" not in "".join(printed)

"""Data at the command line: a list in a config, and an earlier run under a delay."""

import json

import pytest
from typer.testing import CliRunner

from nfsolve import Problem, solve
from nfsolve.cli import app
from tests.answers.test_continued import DELAYED, saved
from tests.answers.test_noise import FOURIER


@pytest.mark.parametrize("listed", ["[1.2, 1.14, 1e-1]", "[[0, 1.2], [1/2, 1.14], [1, 0.1]]"])
def test_a_config_may_list_its_data(listed, tmp_path):
    (path := tmp_path / "listed.yaml").write_text(
        f"data: {{gain: {listed}}}\n"
        "domain: {interval: [0, 1]}\ntime: 1\ninitial: gain\nequations: {u': 0 * u}\n"
        "observables: {middle: {value: u, at: 0.5}}"
    )
    flags = ["--scheme", "fe-collocation", "-n", "2", "--no-reference", "--json"]
    found = json.loads(CliRunner().invoke(app, ["run", str(path), *flags]).stdout)
    assert found["observables"]["middle"] == pytest.approx(1.14)


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_lost_past_is_told_of(command, tmp_path):
    first = solve(Problem(**DELAYED, time=1, initial="cos(x)"), n=8, **FOURIER)
    later = DELAYED | {"time": [1, 2], "data": saved(first, tmp_path), "initial": "last"}
    config = {"problems": {"later": later}, "studies": {"study": {"problem": "later", "n": 8, **FOURIER}}}
    (path := tmp_path / "later.yaml").write_text(json.dumps(config))
    assert "the past that the delay needs is lost" in CliRunner().invoke(app, [command, str(path)]).output

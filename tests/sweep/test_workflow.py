"""The real Snakemake workflow: what it writes, and that it solves nothing twice and serves nothing stale."""

import json
import os
import re
import shutil
import time

import numpy as np
import pytest
import yaml

from tests.studies import sweep
from tests.support import ROOT, copy_checkout, errors, rates, snakemake, tally

NAME = "étude; $(touch x) 'one'"
CONFIG = f"""
problems:
  explosive: {{domain: {{interval: [0, 1]}}, time: 3, kernel: 0, firing_rate: u, linear: -2000, exact: cos(t)}}
studies:
  "{NAME}":
    problem: [P1, P7p]
    scheme: [fe-collocation, fourier-galerkin]
    quadrature: trapezium
    n: [8, 16, 32, 64]
    tolerance: 1e-12
  unstable: {{problem: explosive, scheme: fe-galerkin, n: 2, stepper: euler, dt: [0.01, 0.0005], split: false}}
"""
SMALL = """
problems:
  own: {domain: {interval: [0, 1]}, time: 1, kernel: exp(-r), firing_rate: u, initial: x^3}
studies:
  s: {problem: [P1, own], scheme: fe-collocation, n: [16, 32, 64], split: false}
"""
TABLE = "results/s/rates.csv"


def snapshot(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in folder.rglob("*")
    }


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep") / "a földer"
    folder.mkdir()
    (folder / "mine.yaml").write_text(CONFIG)
    return folder, snakemake(ROOT, "--configfile", folder / "mine.yaml", "--directory", folder)


@pytest.mark.slow
def test_a_sweep_from_config_to_report(swept):
    folder, output = swept
    results, dataset = folder / "results", errors(folder, NAME)
    assert {path.name for path in results.iterdir() if path.is_dir()} == {NAME, "unstable", ".store"}
    assert not list(folder.rglob("x"))
    assert dataset.error.dims == ("scheme", "quadrature", "problem", "n", "stepper", "tolerance", "norm")
    run = dataset.sel(scheme="fe-collocation", problem="P1", n=32).squeeze()
    np.testing.assert_allclose(run.error, [2.7321e-03, 2.9293e-03, 2.499382e-03], rtol=1e-4)
    assert dataset.format_version == 1
    assert list(json.loads(dataset.config)["studies"]) == [NAME]
    skipped = dataset.sel(scheme="fourier-galerkin", problem="P1")
    assert (skipped.status == "skipped").all()
    assert "does not run on the interval" in output
    assert list(errors(folder, "unstable").status.values.flat) == ["ok", "blew-up"]
    row = rates(folder, NAME).query("problem == 'P1' and norm == 'sup'").iloc[0]
    assert (row.kind, row.verdict, row.rate) == ("algebraic", "confirmed", pytest.approx(2, abs=0.1))
    assert f"order {row.rate:.2f}" in output
    assert tally(output) == (14, 0)
    assert {path.suffix for path in (results / NAME / "figures").iterdir()} >= {".png", ".pdf"}
    assert "explosive" in (results / "report.html").read_text()

    again = snakemake(folder, "--configfile", "mine.yaml")
    assert "Nothing to be done" in again
    assert tally(again) == (0, 14)
    figure = next((results / NAME / "figures").glob("*.png"))
    whole = figure.read_bytes()
    figure.write_bytes(whole[:100])
    snakemake(folder, "--configfile", "mine.yaml")
    assert figure.read_bytes() == whole
    refused = snakemake(folder, "verify", "--configfile", "mine.yaml", ok=False)
    assert "blew-up" in refused
    assert not re.search("CalledProcessError|WorkflowError|Error in rule", refused)
    snakemake(folder, "--report", "provenance.html", "--configfile", "mine.yaml")
    assert "rates.csv" in (folder / "provenance.html").read_text()

    stored = snapshot(results)
    (folder / "bad.yaml").write_text(CONFIG.replace("n: 2,", "n: 0,"))
    assert "bad.yaml, line 11: studies.unstable.n" in snakemake(folder, "--configfile", "bad.yaml", ok=False)
    assert snapshot(results) == stored

    (folder / "fewer.yaml").write_text(CONFIG.split("  unstable")[0])
    assert tally(snakemake(folder, "--configfile", "fewer.yaml")) == (0, 12)
    assert "unstable" not in (results / "report.html").read_text()


@pytest.mark.slow
def test_only_what_changed_is_solved_and_no_old_number_survives(tmp_path):
    def solved(text, target=TABLE):
        (tmp_path / "config.yaml").write_text(text)
        return tally(snakemake(tmp_path, target))

    assert solved(SMALL) == (6, 0)
    first = errors(tmp_path, "s").error
    assert solved(SMALL.replace("[16, 32, 64]", "[64, 24, 32, 16]")) == (2, 6)
    assert solved(SMALL.replace("  s:", "  t:").replace("[P1, own]", "[own, P1]"), "results/t/rates.csv") == (
        0,
        6,
    )
    assert solved(SMALL.replace("x^3", "x^4")) == (3, 3)
    assert not errors(tmp_path, "s").error.equals(first)

    # Back to the first config, with Snakemake's records gone and the outputs dated in the future.
    shutil.rmtree(tmp_path / ".snakemake")
    for path in (tmp_path / "results/s").iterdir():
        os.utime(path, (time.time() + 1000,) * 2)
    assert solved(SMALL) == (0, 6)
    assert errors(tmp_path, "s").error.equals(first)


@pytest.mark.slow
def test_a_dry_run_shows_the_jobs_and_changes_nothing(tmp_path):
    (tmp_path / "config.yaml").write_text(SMALL)
    assert "6 of 6 runs to solve, in 2 jobs" in snakemake(tmp_path, "--dry-run")
    assert not (tmp_path / "results").exists()

    results = sweep(yaml.safe_load(SMALL.replace("[P1, own]", "P1")), tmp_path, until="collect")
    before = snapshot(results)
    output = snakemake(tmp_path, "--dry-run")
    for rule in ("reference", "solve", "collect", "fit", "draw", "report"):
        assert re.search(rf"^{rule} +1$", output, re.MULTILINE)
    assert snapshot(results) == before


@pytest.mark.slow
def test_the_solvers_source_counts_and_the_plots_do_not(tmp_path):
    root = copy_checkout(tmp_path)
    (root / "config.yaml").write_text(SMALL.replace("[P1, own]", "P1"))
    assert tally(snakemake(root, "verify", root=root)) == (3, 0)
    with (root / "nfsolve/report/figures/convergence.py").open("a") as file:
        file.write("# changed\n")
    assert "Nothing to be done" in snakemake(root, TABLE, root=root)

    rules = root / "nfsolve/spaces/quadrature.py"
    rules.write_text(
        rules.read_text().replace("weights[[0, -1]] /= 2\n    return np.linspace", "return np.linspace")
    )
    output = snakemake(root, "verify", root=root, ok=False)
    assert tally(output) == (3, 0)
    assert "worse than the predicted order 2" in output


@pytest.mark.slow
def test_the_linter_objects_only_to_the_missing_conda_environments(tmp_path):
    (tmp_path / "config.yaml").write_text(SMALL)
    titles = set(re.findall(r"^ +\* (.*):$", snakemake(tmp_path, "--lint", ok=False), re.MULTILINE))
    assert titles == {"Specify a conda environment or container for each rule."}


@pytest.mark.slow
def test_the_workflow_can_be_a_module(tmp_path):
    (tmp_path / "Snakefile").write_text(
        "module nf:\n"
        f"    snakefile: {str(ROOT / 'Snakefile')!r}\n"
        "    config: {'studies': {'s': {'problem': 'P1', 'scheme': 'fe-collocation', 'n': 8, 'tolerance': 1e-10}}}\n"
        "use rule * from nf as nf_*\n"
    )
    snakemake(tmp_path, TABLE, root=tmp_path)
    assert errors(tmp_path, "s").error.sel(norm="nodal").item() == pytest.approx(3.614766e-02, rel=1e-6)

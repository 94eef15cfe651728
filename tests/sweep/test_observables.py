"""Studies with observables: their error bars, what is stored and reused, saved fields and the report."""

import math
import shutil
from unittest import mock

import numpy as np
import pytest
import xarray as xr
import yaml

import nfsolve
from nfsolve.config.reader import read_config
from nfsolve.sweep import tasks
from nfsolve.sweep.results.frames import read_csv
from nfsolve.sweep.workflow.sweep import Sweep
from tests import support
from tests.studies import sweep
from tests.test_conventions import assert_described

WIDTH = {"w": {"width": "u", "level": "h"}}
#: u = exp(-t) cos(x - 1), so the width at the end is 2 acos(e h).
DECAY = {
    "domain": {"ring": ["-pi", "pi"]},
    "time": 1,
    "parameters": {"h": 0.2, "a": 1},
    "kernel": 0,
    "firing_rate": "u",
    "initial": "a * cos(x - 1)",
}


def config(observables=WIDTH, problem=DECAY, **keys):
    study = {"problem": "p", "scheme": "fe-collocation", "n": [16, 32, 64, 128], "reference": False} | keys
    return {"problems": {"p": problem | {"observables": observables}}, "studies": {"s": study}}


def table(keys, folder):
    return read_csv(sweep(keys, folder, until="extrapolate") / "s/observables.csv")


def solves(keys, folder, until="save"):
    with mock.patch.object(tasks, "simulate", wraps=tasks.simulate) as spy:
        sweep(keys, folder, until=until)
    return spy.call_count


@pytest.mark.parametrize(
    ("keys", "axes"),
    [
        ({}, ["n"]),
        ({"n": [32, 64, 128]}, ["n"]),
        ({"n": 100}, ["n"]),
        ({"stepper": "euler", "dt": 0.05}, ["n"]),
        ({"tolerance": 1e-2, "scheme": "fourier-collocation"}, ["n"]),
        ({"n": 24, "stepper": "rk4", "dt": [0.1, 0.05, 0.025]}, ["dt"]),
        ({"n": 24, "tolerance": [1e-4, 1e-6, 1e-8]}, ["tolerance"]),
        ({"stepper": "heun", "dt": [0.2, 0.1]}, ["n"] * 2 + ["dt"] * 4),
    ],
)
def test_bars_cover_time_and_space_whatever_is_swept(tmp_path, keys, axes):
    rows = table(config(**keys), tmp_path)
    errors = np.abs(rows["value"] - 2 * math.acos(0.2 * math.e))
    assert list(rows["axis"]) == axes
    assert (errors < rows["uncertainty"]).all()
    assert (rows["uncertainty"] < 30 * errors).all()
    assert rows["leading"].sum() == 1
    assert rows["drifting"].all()


def test_the_order_and_limit_along_dt(tmp_path):
    (row,) = table(
        config(scheme="fourier-collocation", n=8, stepper="heun", dt=[0.04, 0.02, 0.01]), tmp_path
    ).itertuples()
    assert row.order == pytest.approx(2, abs=0.05)
    assert row.extrapolated == pytest.approx(2 * math.acos(0.2 * math.e), abs=3e-7)


def test_a_swept_level_needs_one_solve_and_may_leave_nothing(tmp_path):
    keys = config(parameters={"h": [0.1, 0.2, 0.5]})
    assert solves(keys, tmp_path) == 5
    errors = support.errors(tmp_path, "s").sel(n=128).squeeze()
    np.testing.assert_allclose(
        errors["w"], [*2 * np.arccos(math.e * np.array([0.1, 0.2])), np.nan], atol=1e-3
    )
    assert errors["w_reason"].values.tolist() == ["", "", "nothing lies above the level 0.5"]
    assert errors["error"].isnull().all()
    assert_described(tmp_path / "results/s/errors.nc")
    assert_described(tmp_path / "results/s/observables_in_time.nc")


def test_a_position_on_the_seam_has_a_small_bar(tmp_path):
    keys = config({"c": {"position": "u", "level": 0}}, DECAY | {"initial": "-cos(x)"}, n=[15, 30, 45, 64])
    (row,) = table(keys, tmp_path).itertuples()
    assert abs(row.value) == pytest.approx(math.pi)
    assert row.uncertainty < 1e-9


def test_only_what_is_lacking_is_solved(tmp_path, monkeypatch):
    more = WIDTH | {"top": {"max": "u"}}
    moving = more | {"c": {"speed": "u", "level": 0}}
    monkeypatch.chdir(tmp_path)
    assert not Sweep(read_config(extra=config())).references
    assert solves(config(save=True), tmp_path) == 5
    assert solves(config({"renamed": WIDTH["w"]}, save=True), tmp_path) == 0
    assert Sweep(read_config(extra=config(more, save=True))).tally() == "0 runs solved, 4 reused."
    assert solves(config(more, save=True), tmp_path) == 2  # a maximum needs grids that are not nested
    reread = (tmp_path / "results/s/observables.csv").read_text()
    (tmp_path / "fresh").mkdir()
    assert solves(config(more), tmp_path / "fresh") == 7
    assert (tmp_path / "fresh/results/s/observables.csv").read_text() == reread
    assert solves(config(moving, save=True), tmp_path) == 7
    next((tmp_path / "results/.store").rglob("*-field.npz")).write_bytes(b"cut short")
    assert solves(config(moving, save=True), tmp_path) == 1


@pytest.mark.slow
def test_a_new_observable_keeps_the_measured_errors(tmp_path):
    sweep(config({}, reference=True, split=False, n=[8, 16]), tmp_path, until="collect")
    before = support.errors(tmp_path, "s")
    with mock.patch.object(tasks, "against_reference", side_effect=AssertionError):
        sweep(config(reference=True, split=False, n=[8, 16]), tmp_path)
    after = support.errors(tmp_path, "s")
    assert after["error"].equals(before["error"])
    assert after["w"].notnull().all()
    page = (tmp_path / "results/report.html").read_text()
    assert "<h3>Observables</h3>" in page
    assert "<h3>Rates</h3>" in page


def test_saved_fields_are_found_by_their_coordinates(tmp_path):
    results = sweep(config({}, n=[8, 16], parameters={"a": [1, 2.5]}, save=True), tmp_path, until="save")
    path = support.errors(tmp_path, "s")["file"].sel(n=16, a=2.5).item()
    assert path == "fields/p_n=16_a=2.5.nc"
    solution = nfsolve.solve(
        nfsolve.Problem(**DECAY).replace(parameters={"a": 2.5}), scheme="fe-collocation", n=16
    )
    xr.testing.assert_equal(xr.load_dataset(results / "s" / path), solution.to_xarray())


@pytest.mark.slow
def test_runs_that_fail_leave_the_others_their_bars(tmp_path):
    def tamper(run, solve):
        return {"status": "blew-up", "reason": "it did."} if run.settings.n == 128 else solve()

    results = sweep(config(tolerance=[1e-6, 1e-8]), tmp_path, tamper=tamper)
    rows = read_csv(results / "s/observables.csv").query("axis == 'n'")
    assert list(rows["finest"]) == [64, 64]
    assert (np.abs(rows["value"] - 2 * math.acos(0.2 * math.e)) < rows["uncertainty"]).all()


@pytest.mark.slow
def test_names_stay_text_and_clash_with_nothing(tmp_path):
    names = ["=1+1", "<b>a/b</b> $x^$", "error", "n"]
    problem = DECAY | {"parameters": {"h": 0.2, "value": 1}, "initial": "value * cos(x - 1)"}
    keys = config(
        dict.fromkeys(names, WIDTH["w"]), problem, n=32, parameters={"value": [1, 2], "h": [0.2, 0.5]}
    )
    results = sweep(keys, tmp_path)
    rows = read_csv(results / "s/observables.csv")
    assert list(rows["observable"].unique()) == names
    assert list(rows["parameter_value"].unique()) == [1, 2]
    assert ",'=1+1," in (results / "s/observables.csv").read_text()
    assert support.errors(tmp_path, "s")["observable_error"].attrs["observable"] == "error"
    assert "<b>a/b" not in (results / "report.html").read_text()
    assert (results / "s/figures/observables-maps.png").exists()


def test_there_is_nothing_to_split_without_a_reference():
    with pytest.raises(nfsolve.InputError, match="no error to split"):
        read_config(extra=config(split=True))


def test_an_observable_that_never_exists_is_reported(tmp_path):
    page = (sweep(config({"T": {"period": "u", "at": 0}}, n=8), tmp_path) / "report.html").read_text()
    assert "T does not exist: nothing oscillates" in page


@pytest.mark.slow
def test_the_workflow(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(yaml.safe_dump(config(save=True)))
    printed = support.nfsolve(tmp_path, "sweep", path, "--cores", 2)
    assert support.tally(printed) == (4, 0)
    assert " ± " in printed
    path.write_text(yaml.safe_dump(config(WIDTH | {"top": {"max": "u"}}, save=True)))
    shutil.rmtree(tmp_path / "results/s/fields")
    assert support.tally(support.nfsolve(tmp_path, "sweep", path, "--cores", 2)) == (0, 4)
    assert len(list((tmp_path / "results/s/fields").glob("*.nc"))) == 4
    assert "top 0.367" in (tmp_path / "results/report.html").read_text()
    assert "Verified" in support.nfsolve(tmp_path, "sweep", path, "--cores", 2, "verify")


@pytest.mark.parametrize("centre", [0.3, 0.79, 1.18, 2.35])
def test_a_maximum_beside_a_node_of_nested_grids(centre, tmp_path):
    problem = DECAY | {"initial": f"cos(x - {centre})"}
    (row,) = table(config({"top": {"max": "u"}}, problem, n=[32, 64, 128, 256]), tmp_path).itertuples()
    assert abs(row.value - 1 / math.e) <= row.uncertainty < 2e-3


def test_an_overshoot_at_a_jump_gets_no_bar(tmp_path):
    problem = DECAY | {"initial": "abs(x) < 1"}
    keys = config({"top": {"max": "u"}}, problem, scheme=["fe-collocation", "fourier-collocation"])
    found = table(keys, tmp_path).set_index("scheme")
    assert abs(found.value["fe-collocation"] - 1 / math.e) <= found.uncertainty["fe-collocation"]
    assert math.isnan(found.uncertainty["fourier-collocation"])
    assert "overshoots" in found.reason["fourier-collocation"]

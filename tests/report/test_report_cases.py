"""What the report makes of errors that are made up for the purpose."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from nfsolve.report.cheapest import ACCURACIES, cheapest_runs
from nfsolve.report.figures.axes import log_axis
from nfsolve.report.figures.style import style
from nfsolve.report.page import write_report
from nfsolve.report.results import Results
from nfsolve.report.steps import FIGURES
from nfsolve.report.text import sections, tables
from tests.report.test_report import KNOWN, text_of
from tests.studies import sweep


def test_a_worse_rate_and_a_violated_bound_are_put_first(tmp_path):
    def tamper(run, solve):
        error = np.full((2, 3), 0.1 / run.settings.n).tolist()
        return solve() | {"error": error, "error_space": error, "bound_holds": 0, "bound_upper": np.inf}

    config = {"studies": {"s": {"problem": "P1", "scheme": "fe-collocation", "n": [4, 8, 16, 32]}}}
    results = sweep(config, tmp_path, until="fit", tamper=tamper)
    (results / "s" / "figures").mkdir()
    (results / "s" / "figures" / "captions.json").write_text("{}")
    write_report(results, ["s"])
    opening = text_of(results).partition("Findings")[0]
    assert "order 1.00 in n, in the sup norm, fitted within n = 4 to 32: worse than the predicted" in opening
    assert "violated in 4 runs" in opening
    with style():
        assert "not drawn" in FIGURES["bounds"](Results(results / "s")).caption


def test_the_cheapest_run_is_credited_with_no_more_than_the_reference_allows():
    columns = ["problem", "k", "n", "norm", "status", "error", "reference_error", "seconds"]
    runs = pd.DataFrame(
        [
            ["a", 1.0, 8, "sup", "ok", 5e-3, 2e-8, 1.0],
            ["a", 1.0, 16, "sup", "ok", 1e-12, 2e-8, 3.0],
            ["a", 1.0, 12, "sup", "ok", 1e-4, 2e-8, 2.0],
            ["a", 1.0, 8, "l2", "ok", 1e-6, 0.0, 1.0],
            ["a", 1.0, 4, "sup", "blew-up", np.nan, np.nan, 0.1],
            ["a", 2.0, 8, "sup", "ok", 0.5, 0.0, 1.0],
            ["b", np.nan, 8, "sup", "ok", 0.0, 0.0, 1.0],
        ],
        columns=columns,
    )
    found = cheapest_runs(runs.assign(rhs_evaluations=100), ["problem", "k"])
    assert {c.accuracy: c.run["n"] for c in found["a", 1.0]} == {
        1e-2: 8,
        1e-3: 12,
        1e-4: 12,
        1e-5: 16,
        1e-6: 16,
    }
    assert found["a", 1.0][-1].error == pytest.approx(2e-7)
    assert found["a", 2.0] == []
    assert found["b", None][-1].accuracy == 1e-10


@pytest.mark.parametrize(
    ("change", "winner"),
    [({}, 8), ({"seconds": 2.5}, 64), ({"rhs_evaluations": 150}, 64), ({"scheme": "b"}, 64)],
)
def test_scatter_in_timings_does_not_favour_a_larger_n(change, winner):
    run = {
        "problem": "p",
        "scheme": "a",
        "norm": "sup",
        "status": "ok",
        "error": 1e-3,
        "reference_error": 0.0,
    }
    run["rhs_evaluations"] = 100
    runs = pd.DataFrame([run | {"n": 64, "seconds": 1.0}, run | {"n": 8, "seconds": 1.2} | change])
    assert cheapest_runs(runs)["p",][0].run["n"] == winner


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_run_is_the_one_that_a_plain_search_finds(seed):
    random = np.random.default_rng(seed)
    runs = pd.DataFrame({"problem": random.choice(["a", "b"], 40), "n": random.permutation(40)})
    runs = runs.assign(norm="sup", status="ok", reference_error=0.0, unknowns=random.permutation(40))
    runs["error"] = 10 ** random.uniform(-9, 0, 40)
    for (problem,), choices in cheapest_runs(runs, cost="unknowns").items():
        expected = {}
        for run in sorted(runs.itertuples(), key=lambda run: -run.unknowns):
            if run.problem == problem:
                expected |= {accuracy: run.n for accuracy in ACCURACIES if run.error <= accuracy}
        assert [(choice.accuracy, choice.run["n"]) for choice in choices] == sorted(expected.items())[::-1]


@pytest.mark.parametrize(
    ("sizes", "sentence"),
    [((8, 16), "For P1 (n = 8 and 16), no bounds."), ((4, 8, 16), "For P1, no bounds.")],
)
def test_a_note_on_the_bounds_names_n_unless_it_holds_for_all(tmp_path, sizes, sentence):
    def tamper(run, solve):
        return solve() | {"bound_note": "no bounds" if run.settings.n in sizes else ""}

    study = {"problem": "P1", "scheme": "fe-collocation", "n": [4, 8, 16], "split": False}
    results = sweep({"studies": {"s": study}}, tmp_path, until="fit", tamper=tamper)
    assert list(tables.bound_notes(Results(results / "s"))) == [sentence]


def test_a_logarithmic_axis_holds_its_values_and_two_to_eight_true_labels():
    digits = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
    random = np.random.default_rng(0)
    ax = Figure().add_subplot()
    for decades in (0, *np.geomspace(0.1, 190, 30)):
        values = 10 ** (random.uniform(-4, 4) + np.array([-decades, decades]) / 2)
        log_axis(ax, "y", [*values, 0, np.nan, np.inf])
        assert ax.get_ylim()[0] < values[0] <= values[1] < ax.get_ylim()[1]
        assert 2 <= len(ax.get_yticks()) <= 8
        for tick, label in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True):
            digit, _, exponent = label.get_text().partition("10")
            shown = float(f"{digit.rstrip('×') or 1}e{exponent.translate(digits)}")
            assert shown / tick == pytest.approx(1)


def test_a_failed_run_leaves_a_gap_in_its_curve_and_a_cross_on_the_map(tmp_path):
    def tamper(run, solve):
        if run.settings.n == 16:
            return {"status": "blew-up", "reason": f"it blew up at t = {run.settings.tolerance}"}
        return solve()

    study = {"problem": "P1", "scheme": "fe-collocation", "n": [4, 8, 16, 32, 64], "tolerance": [1e-8, 1e-4]}
    results = sweep({"studies": {"s": study | {"split": False}}}, tmp_path, until="fit", tamper=tamper)
    found = Results(results / "s")
    with style():
        curves = FIGURES["convergence-n"](found).figure.axes[0].lines
        marks = FIGURES["map"](found).figure.axes[0].lines
    joined = [
        list(line.get_xdata()) for line in curves if line.get_linestyle() == "-" and not line.get_alpha()
    ]
    assert joined == [[4, 8], [32, 64]] * 2
    assert [list(line.get_xdata()) for line in marks if line.get_marker() == "x"] == [[16, 16]]
    ((status, count, _, reason),) = sections.section(found, {})["failures"].rows
    assert (status, count) == ("blew-up", "2")
    assert reason.startswith("for example, with tolerance")


def test_hundreds_of_series_are_capped_and_the_rest_is_named(tmp_path):
    study = {"problem": "p", "scheme": "fe-collocation", "n": [4, 8, 16], "split": False, "outputs": 2}
    config = {
        "problems": {"p": KNOWN | {"exact": "k * (1 + t) * x^2", "parameters": {"k": 1}, "kernel": "0"}},
        "studies": {"s": study | {"parameters": {"k": {"from": 1, "to": 130, "step": 1}}}},
    }
    solved = {}

    def solve_once(run, solve):
        if run.settings not in solved:
            solved[run.settings] = solve()
        return solved[run.settings]

    results = sweep(config, tmp_path, until="fit", tamper=solve_once)
    found = Results(results / "s")
    section = sections.section(found, {})
    assert [finding.subject for finding in section["findings"]] == ["p; 130 values of k from 1 to 130"]
    assert "of 130 series" in section["rates"].note
    with style():
        assert "8 of 130 series; rates.csv" in FIGURES["convergence-n"](found).caption

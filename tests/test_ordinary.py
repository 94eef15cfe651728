"""The benchmark of ordinary problems: its plain solver against closed forms, its generator, and its scoring."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, special

import nfsolve
from benchmarks.ordinary import plain, truth
from benchmarks.ordinary.__main__ import examine
from benchmarks.ordinary.problems import ANALYTIC, KINDS, Case, generate
from benchmarks.ordinary.score import right_kind, score_study
from nfsolve.config.reader import read_config

RING = {"ring": ["-pi", "pi"]}
SQUARE = [[-5, 5], [-5, 5]]
STUDY = {"problem": "smooth", "scheme": ["fe-collocation"], "n": [16, 32, 64, 128], "split": False}


def case_of(kind="smooth", study=STUDY, switches=(), threshold=None, **problem):
    problem = {"time": 2, "kernel": 0, "firing_rate": "u", "initial": 0} | problem
    return Case(0, 0, kind, problem, study, ANALYTIC, ANALYTIC, switches, threshold)


def solved(case, level):
    """The variables of the nodes, and the field there at the end."""
    grid = plain.Grid(case.problem["domain"], level)
    values = plain.solve(case, grid, np.array([0, case.problem["time"]]), 1e-10)
    return grid.positions(grid.axes), values[-1]


@pytest.mark.parametrize(
    ("domain", "kernel", "mode", "eigenvalue"),
    [
        (RING, "exp(-r)", "cos(3 * x)", (1 + math.exp(-math.pi)) / 5),
        (
            {"torus": SQUARE},
            "exp(-r^2)",
            "sin(pi * (x1 + 2 * x2) / 5)",
            math.pi * math.exp(-(math.pi**2) / 20),
        ),
        ({"torus": SQUARE}, "exp(-4 * r)", "cos(pi * x2 / 5)", 8 * math.pi / (16 + math.pi**2 / 25) ** 1.5),
        ({"sphere": 1}, "exp(-r)", "1 + 0 * x1", math.pi * (1 + math.exp(-math.pi))),
        ({"sphere": 1}, "exp(cos(r)) / 4", "x1 * (x2 + x3)", math.pi * special.spherical_in(2, 1)),
    ],
)
def test_an_eigenfunction_grows_at_its_own_rate(domain, kernel, mode, eigenvalue):
    """To within the distance between two levels, which is what the truth takes as its uncertainty."""
    errors = []
    for level in (0, 1):
        positions, [u] = solved(case_of(domain=domain, kernel=kernel, initial=mode), level)
        expected = plain.formula(mode)(**positions)
        errors.append(np.abs(u / math.exp(2 * (eigenvalue - 1)) - expected).max())
    assert errors[0] < 1e-4
    assert errors[1] < max(errors[0] / 4, 1e-8)


def test_the_integral_over_a_rectangle_stops_at_its_sides():
    domain = {"rectangle": SQUARE}
    at, [u] = solved(case_of(domain=domain, kernel="exp(-r^2)", firing_rate="1 + 0 * u"), 0)
    first, second = (special.erf(5 - at[x]) + special.erf(5 + at[x]) for x in ("x1", "x2"))
    assert np.abs(u - (1 - math.exp(-2)) * math.pi / 4 * first * second).max() < 1e-9


def test_a_heaviside_bump_stands_still():
    """Amari's bump of half-width a is the integral of the kernel over [-a, a]."""
    a = 0.83
    bump = f"(x + {a}) * exp(-abs(x + {a})) - (x - {a}) * exp(-abs(x - {a}))"
    threshold = 2 * a * math.exp(-2 * a)
    keys = {"domain": {"interval": [-5, 5]}, "kernel": "(1 - r) * exp(-r)", "initial": bump}
    positions, [u] = solved(case_of("heaviside", threshold=threshold, **keys), 3)
    assert np.abs(u - plain.formula(bump)(**positions)).max() < 1e-4


def test_a_heaviside_rate_has_the_area_of_its_disc():
    grid = plain.Grid({"rectangle": SQUARE}, 0)
    at = grid.positions(grid.axes)
    rate = plain.heaviside_projection(grid, -(2.3**2))(-((at["x1"] - 0.4) ** 2) - at["x2"] ** 2)
    _, weights = plain.gauss(grid.edges[0], plain.ORDER)
    assert weights @ rate @ weights == pytest.approx(math.pi * 2.3**2, rel=2e-4)


def test_a_pulse_drives_activity_and_adaptation():
    """With β = τ = 1, u + i a relaxes at the complex rate 1 - i."""
    keys = {"populations": ["u", "a"], "tau": {"a": 1}, "linear": {"u": {"a": -1}, "a": {"u": 1}}}
    case = case_of(switches=(0.3, 0.4), domain=RING, input={"u": "(x < 0) * (t > 0.3) * (t < 0.4)"}, **keys)
    positions, [u, a] = solved(case, 0)
    expected = (np.exp((1j - 1) * 1.6) - np.exp((1j - 1) * 1.7)) / (1 - 1j)
    assert np.abs(u + 1j * a - expected * (positions["x"] < 0)).max() < 1e-9


def test_the_true_error_sees_an_early_transient():
    study = {"scheme": ["fourier-collocation"], "n": 8, "stepper": "euler", "dt": 0.4}
    sup, l2 = truth.true_errors(case_of(study=study, domain=RING, time=100, initial="cos(x - 0.3)"))
    largest = max(math.exp(-0.4 * k) - 0.6**k for k in range(9))
    assert sup["error"] == pytest.approx(largest, rel=0.005)
    assert l2["error"] == pytest.approx(largest * math.sqrt(math.pi), rel=0.005)


def test_the_true_error_sees_both_sides_of_a_jump():
    """The step at 0.1 lies in the element [0, 0.5], across which the run falls from 1 to 0."""
    study = {"scheme": ["fe-collocation"], "n": 8}
    sup, l2 = truth.true_errors(case_of(study=study, domain={"interval": [-2, 2]}, initial="1 * (x < 0.1)"))
    square, _ = integrate.quad(lambda x: (1 - 2 * x - (x < 0.1)) ** 2, 0, 0.5, points=[0.1])
    assert sup["error"] == pytest.approx(0.8)
    assert l2["error"] == pytest.approx(math.sqrt(square))


@pytest.mark.parametrize(
    ("domain", "initial"), [({"torus": SQUARE}, "x1 * x2^2"), ({"sphere": 1}, "x1 + x2^2")]
)
def test_a_run_is_sampled_as_a_user_would_sample_it(domain, initial, recwarn):
    problem = nfsolve.Problem(**case_of(domain=domain, initial=initial).problem)
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=4)
    grid = plain.Grid(domain, 0)
    points = np.stack(list(grid.positions(grid.axes).values()), axis=-1)
    sampled = truth.evaluator(solution, grid, grid.axes)(solution.values[-1])
    assert sampled == pytest.approx(solution(points, 2))


def test_generated_configs_are_valid_and_cover_every_kind_in_each_dimension():
    cases = [generate(0, index) for index in range(40)]
    for case in cases:
        read_config(extra=case.config)
    assert len({(case.kind, case.dimension) for case in cases}) == 2 * len(KINDS)
    assert {case.shape for case in cases} == {"interval", "ring", "rectangle", "torus", "sphere"}
    assert generate(0, 7) == cases[7]
    assert generate(1, 7).problem != cases[7].problem


def test_generated_data_jumps_only_between_panels():
    for index in range(KINDS.index("step"), 400, len(KINDS)):
        problem = generate(0, index).problem
        grid = plain.Grid(problem["domain"], 0)
        inside = [plain.gauss(edges, 2 * plain.ORDER)[0] for edges in grid.edges]
        step = plain.formula(problem["initial"])
        [sampled] = grid.sampler(inside)(np.array([step(**grid.positions(grid.axes))], dtype=float))
        assert np.ptp(sampled) > 0.5
        assert np.abs(sampled - step(**grid.positions(inside))).max() < 1e-12


def test_the_right_kind_follows_from_the_scheme_and_the_smoothness():
    smooth = case_of(domain=RING)
    assert right_kind(smooth, "fourier-collocation", "n", "sup") == "geometric"
    assert right_kind(smooth, "fourier-collocation", "dt", "sup") == "algebraic"
    assert right_kind(smooth, "fe-galerkin", "n", "l2") == "algebraic"
    assert right_kind(replace(smooth, kernel=1), "fourier-collocation", "n", "sup") == "algebraic"
    assert right_kind(replace(smooth, kernel=None), "fourier-collocation", "n", "sup") is None
    assert right_kind(replace(smooth, kind="box"), "fe-galerkin", "n", "sup") == "none"


GOOD = {"problems": 1, "answered": 1, "figures": 1, "series": 1, "rated": 1}


@pytest.mark.parametrize(
    ("given", "changes"),
    [
        ({}, {}),
        ({"error": 1.2}, {"off": 1}),
        ({"error": 0.8}, {"off": 1}),
        ({"error": 1.2, "reference_error": 0.15}, {}),
        ({"error": 1.2, "reference_error": 5}, {"vague": 1}),
        ({"error": 1.2, "uncertainty": 0.3}, {"unjudged": 1}),
        ({"error": 1e-7, "uncertainty": 0.3}, {"off": 1}),
        ({"error": math.nan, "status": "no-reference"}, {"answered": 0, "figures": 0}),
        ({"error": math.nan, "status": "blew-up"}, {"figures": 0}),
        ({"kind": "geometric"}, {"wrong kind": 1}),
        ({"kind": "undetermined"}, {"rated": 0}),
        ({"kind": "diverging"}, {"rated": 0, "wrong kind": 1}),
        ({"verdict": "worse"}, {"alarms": 1}),
    ],
)
def test_each_failure_is_counted(given, changes):
    run = {"scheme": "fe-collocation", "n": 16}
    row = run | {"norm": "sup", "status": "ok", "error": 1.05, "reference_error": 0, "uncertainty": 0}
    row |= {"axis": "n", "kind": "algebraic", "rate": 2, "verdict": "confirmed"} | given
    table = pd.DataFrame([row])
    errors = xr.Dataset.from_dataframe(table.set_index(["scheme", "n", "norm"]))
    truths = [{"run": run, "norm": "sup", "error": 1, "uncertainty": row["uncertainty"]}]
    score = score_study(case_of(domain=RING), errors, table, truths)
    assert score.counts == {key: count for key, count in (GOOD | changes).items() if count}


@pytest.mark.slow
def test_a_smooth_problem_scores_full_marks_and_its_truth_is_cached(tmp_path, monkeypatch):
    keys = {"kernel": "cos(d)", "firing_rate": "sigmoid(3 * u)", "initial": "exp(cos(x - 1))"}
    case = case_of(domain=RING, **keys)
    first = examine(case, tmp_path).score
    assert first.misses == []
    assert first.counts == {"problems": 1, "answered": 1, "figures": 4, "series": 2, "rated": 2}
    monkeypatch.delattr(plain, "solve")
    assert examine(case, tmp_path).score == first

"""Errors against a reference solution, on problems whose true solution is known some other way."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import nfsolve
from nfsolve.cli.single import _load
from nfsolve.config.reader import read_config
from nfsolve.estimate.reference.solution import References
from nfsolve.estimate.refinement import Level, Refinement
from tests.studies import read_result, run_config, run_study, sweep
from tests.support import ROOT
from tests.support import nfsolve as command

FILES = ROOT / "tests/data/errors"
pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def swept(name):
    (result,) = run_config(read_config([FILES / f"{name}.yaml"])).values()
    return result


def against_the_truth(keys, exact, initial, **study):
    """The errors against `exact` and against a reference, which must agree as well as the latter claims."""
    problems = {
        "known": keys | {"exact": exact, "input": keys.get("input", 0)},
        "unknown": keys | {"initial": initial},
    }
    errors = run_study(problems, problem=list(problems), split=False, **study).errors
    known, unknown = (errors.sel(problem=name, drop=True) for name in problems)
    assert (unknown.status != "no-reference").all()
    # Norms are sampled to 1%, and where they are sampled depends on the function.
    assert not (abs(unknown.error - known.error) > unknown.reference_error + 0.01 * known.error + 1e-13).any()
    return unknown


@pytest.mark.parametrize("order", [0.5, 1, 2, 4])
def test_the_loop_does_not_understate_the_error_of_a_steady_sequence(order):
    levels = (Level(lambda k=k: 2.0 ** (-order * k)) for k in range(6))
    refined = Refinement(levels, lambda a, b: np.array([abs(a - b)])).until(lambda *_: False)
    assert refined.value <= refined.uncertainty[0] * (1 + 1e-12) <= 2**order * 3 * refined.value


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(0, 12), min_size=2, max_size=5))
def test_what_the_loop_returns_does_not_depend_on_earlier_demands(demands):
    def refinement(solved):
        levels = (Level(lambda k=k: solved.append(k) or 4.0**-k, seconds=k) for k in range(10))
        return Refinement(levels, lambda a, b: np.array([abs(a - b)]))

    solved = []
    shared = refinement(solved)
    for demand in demands:
        found = [
            loop.until(lambda _, work, most=demand: work > most).value for loop in (shared, refinement([]))
        ]
        assert found[0] == found[1]
    assert solved == list(range(min(max(*demands, 1), 9) + 1))


def test_a_kinked_kernel():
    # With exp(-r) on [-1, 1], cos(k x) is an eigenfunction where k tan k = 1, with eigenvalue 2 / (1 + k^2).
    k = 0.8603335890193797
    keys = {"domain": {"interval": [-1, 1]}, "time": [0, 2], "kernel": "exp(-r)", "firing_rate": "u"}
    exact = f"exp((2 / (1 + {k}^2) - 1) * t) * cos({k} * x)"
    errors = against_the_truth(keys, exact, f"cos({k} * x)", scheme="fe-galerkin", n=[8, 64])
    assert errors.reference_error.max() < 1e-10


def test_a_step_as_initial_state():
    keys = {"domain": {"interval": [0, 1]}, "time": 1, "kernel": 1, "firing_rate": "u"}
    exact = "1 / 3 + ((x < 1 / 3) - 1 / 3) * exp(-t)"
    errors = against_the_truth(keys, exact, "x < 1 / 3", scheme="fe-collocation", n=[3, 4, 16, 64, 256])
    assert errors.reference_error.max() < 1e-8


@pytest.mark.parametrize(
    ("domain", "patch", "share", "n"),
    [
        ({"torus": [[-2, 2], [-2, 2]]}, "x1^2 + x2^2 < 1", math.pi / 16, 21),
        pytest.param(
            {"rectangle": [[0, 1], [0, 2]]}, "x1 + x2 < 0.77", 0.77**2 / 4, 16, marks=pytest.mark.slow
        ),
        ({"sphere": 1}, "x1 > 0.4", 0.3, 4),
    ],
)
def test_a_patch_with_an_edge_on_a_sheet_or_the_sphere(domain, patch, share, n):
    # The kernel takes the mean, which stays as it is.
    measure = nfsolve.Problem(domain=domain, time=1, kernel=0, firing_rate=0, initial=0).domain.measure
    problem = nfsolve.Problem(domain=domain, time=1, kernel=1 / measure, firing_rate="u", initial=patch)
    reference = References(problem, 2).first()
    points = nfsolve.solve(problem, scheme="fe-collocation", n=n)._trajectory.space.cells.points
    exact = share + (problem.start(points.array)[0] - share) / math.e
    off = np.abs(reference.truth(points)(reference.times.outputs[-1:])[0, 0] - exact).max()
    assert off < 2 * reference.uncertainty[0, 0] < 0.02


def test_a_box_stimulus():
    errors = swept("box-input").errors.squeeze()
    # The edge at 0.7 lies 0.6, 0.2, 0.4, 0.8 and 0.6 of the way through its element.
    jump = 1 - 1 / math.e
    np.testing.assert_allclose(
        errors.error.sel(norm="sup"), jump * np.array([0.6, 0.8, 0.6, 0.8, 0.6]), rtol=0.01
    )
    np.testing.assert_allclose(
        errors.relative_error.sel(norm="sup"), errors.error.sel(norm="sup") / jump, rtol=1e-3
    )
    assert errors.error.sel(norm="nodal").max() < 1e-6


def test_the_error_of_an_early_transient_is_seen(tmp_path):
    results = sweep(read_config([FILES / "early-transient.yaml"]), tmp_path, until="fit")
    error = read_result(results / "a").errors.error.sel(norm="sup").squeeze()
    assert error.sel(dt=[0.4, 0.1]).values == pytest.approx([5.2e-2, 1.29e-2], rel=0.04)
    course = xr.load_dataset(results / "a/errors_in_time.nc").sel(dt=0.4, norm="sup").squeeze()
    assert course.t[course.error_in_time.argmax("stretch")] == pytest.approx(1.6, abs=0.2)
    assert course.error_in_time.max() == pytest.approx(float(error.sel(dt=0.4)), rel=1e-5)


def test_times_between_the_outputs_cost_the_run_nothing():
    keys = {
        "domain": {"ring": [0, 1]},
        "time": 90,
        "kernel": 0.5,
        "firing_rate": "tanh(u)",
        "exact": "exp(-t)",
    }
    for stepping in ({"stepper": "rk4", "dt": 0.7}, {"stepper": "dop853"}):
        plain = nfsolve.solve(nfsolve.Problem(**keys), scheme="fe-galerkin", n=2, **stepping)
        errors = run_study(
            {"p": keys}, problem="p", scheme="fe-galerkin", n=2, split=False, **stepping
        ).errors
        assert errors.rhs_evaluations.item() == plain.rhs_evaluations
        assert errors.error.sel(norm="l2").item() == plain.error()


@pytest.mark.slow
def test_a_symmetry_that_rounding_breaks_is_trusted_only_until_then():
    errors = swept("broken-symmetry").errors
    assert (errors.status == "no-reference").all()
    assert errors.error.isnull().all()
    assert (errors.rhs_evaluations > 0).all()
    until = float(errors.trusted_until.max())
    assert 4 < until < 10  # rounding picks a winner near t = 10
    assert "unstable or chaotic" in errors.reason.values.flat[0]
    assert f"until t = {until:.3g}" in errors.reason.values.flat[0]

    # Until then the solution keeps its period: u = c(t) + (1 - exp(-t)) cos(2 x) / 2.
    problem = read_config([FILES / "broken-symmetry.yaml"]).problems["wta"].problem.replace(time=4)
    x = np.linspace(-np.pi, np.pi, 4096, endpoint=False)

    def field(t, c):
        return c + (1 - np.exp(-t)) * np.cos(2 * x) / 2

    def slope(t, c):
        return -c - 2 * np.pi * np.mean(1 / (1 + np.exp(-10 * (field(t, c) - 0.3))))

    run = nfsolve.solve(problem, scheme="fe-collocation", n=64)
    means = solve_ivp(slope, (0, 4), [0], t_eval=run.t, rtol=1e-10, atol=1e-12).y[0]
    true = max(np.abs(run(x, t) - field(t, c)).max() for t, c in zip(run.t, means, strict=True))
    assert run.error() == pytest.approx(true, rel=0.01)


def test_a_run_is_solved_and_saved_though_no_reference_can_be_had(tmp_path):
    # The true solution blows up at t = 0.25, and two elements never see the peak that does it.
    keys = {"domain": {"interval": [0, 1]}, "time": 1, "kernel": 100, "firing_rate": "u^2"}
    keys["initial"] = "exp(-((x - 0.25) / 0.03)^2)"
    result = run_study({"p": keys}, problem="p", scheme="fe-collocation", n=2)
    assert result.errors.status.item() == "no-reference"
    assert "blew up" in result.errors.reason.item()
    assert result.errors.unknowns.item() == 3
    (tmp_path / "p.yaml").write_text(json.dumps(keys))
    output = command(tmp_path, "run", "p.yaml", "--scheme", "fe-collocation", "-n", "2", "-o", "u.nc")
    assert output.index("wrote u.nc") < output.index("no trustworthy reference")
    with pytest.raises(nfsolve.InputError, match="no trustworthy reference"):
        nfsolve.solve(nfsolve.Problem(**keys), scheme="fe-collocation", n=2).error()


@pytest.mark.slow
def test_a_finer_run_refines_the_reference_further_and_changes_no_other(tmp_path):
    keys = {"domain": {"interval": [-3, 3]}, "time": 3, "kernel": "exp(-r)", "firing_rate": "max(u - 0.2, 0)"}

    def errors(n, folder):
        study = {"problem": "p", "scheme": "fe-collocation", "n": n, "split": False}
        config = {"problems": {"p": keys | {"initial": "exp(-x^2)"}}, "studies": {"s": study}}
        folder.mkdir(exist_ok=True)
        return (
            read_result(sweep(config, folder, until="fit") / "s").errors.sel(norm="sup").drop_vars("seconds")
        )

    coarse = errors([16], tmp_path / "stepwise")
    levels = len(list(tmp_path.rglob("*.npz")))
    both = errors([16, 512], tmp_path / "stepwise")
    assert len(list(tmp_path.rglob("*.npz"))) > levels
    assert (both.reference_error < both.error / 100).all()
    assert both.reference_error.sel(n=512).item() < coarse.reference_error.item()
    xr.testing.assert_equal(both, errors([16, 512], tmp_path / "at once"))


@pytest.mark.parametrize("key", ["initial", "input"])
@pytest.mark.parametrize(
    ("domain", "squared"),
    [
        ({"ring": [-2000, 2000]}, "(x - 6.3)^2"),
        ({"torus": [[-20, 20], [-20, 20]]}, "(x1 - 6)^2 + (x2 - 5)^2"),
        ({"sphere": 10}, "(x1 - 6)^2 + x2^2 + (x3 - 8)^2"),
    ],
)
def test_grids_that_all_miss_a_small_patch_are_not_trusted(domain, squared, key):
    patch = f"max(0, 1 - ({squared}) / 0.1)^4"
    problem = nfsolve.Problem(
        domain=domain, time=1, kernel="exp(-r^2)", firing_rate="u", **{"initial": 0, key: patch}
    )
    references = References(problem, 2)
    first_pair = references._levels.refinement.until(lambda *_: True)
    reference = references._computed(first_pair)
    assert not reference.is_trusted
    assert "falls between the nodes" in reference.doubt


@pytest.mark.slow
def test_a_steep_breather():
    (definition,) = read_config([FILES / "steep-breather.yaml"]).problems.values()
    # fourier-collocation at this n is within 2e-7 of its limit at the nodes.
    truth = nfsolve.solve(definition.problem, scheme="fourier-collocation", n=4096, outputs=801)
    run = nfsolve.solve(
        definition.problem, scheme="fe-collocation", n=512, stepper="euler", dt=0.01, outputs=801
    )
    true = max(
        np.abs(run(truth.nodes, t) - values).max() for t, values in zip(truth.t, truth.values, strict=True)
    )
    errors = swept("steep-breather").errors.sel(norm="sup").squeeze()
    assert errors.error.sel(n=512) == pytest.approx(true, rel=0.05)
    assert (errors.reference_error < errors.error / 50).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "fine"),
    [
        ("slow-rectangle", {"n": 32}, {"scheme": "legendre-galerkin", "n": 160}),
        ("slow-rectified", {"n": 1000, "stepper": "euler", "dt": 1}, {"scheme": "fe-galerkin", "n": 16_000}),
    ],
)
def test_single_runs_get_their_error(tmp_path, name, flags, fine):
    words = [word for key, value in flags.items() for word in (f"--{key}", value)]
    output = command(tmp_path, "run", FILES / f"{name}.yaml", "--scheme", "fe-collocation", *words, "--json")
    result = json.loads(output.splitlines()[-1])
    assert result["reference_error"]["l2"] < result["error"]["l2"] / 10
    problem = _load(str(FILES / f"{name}.yaml"), None, [])
    run = nfsolve.solve(problem, scheme="fe-collocation", **flags)
    truth = nfsolve.solve(problem, **fine)
    x = problem.domain.probes(20_000)
    true = max(np.sqrt(np.mean((run(x, t) - truth(x, t)) ** 2) * problem.domain.measure) for t in run.t[::3])
    assert result["error"]["l2"] == pytest.approx(true, rel=0.1)

"""Each example gives the answer that its header states, and the manual's snippets run."""

import math
import re
import runpy

import numpy as np
import pytest
import yaml
from scipy.optimize import brentq

import nfsolve
from nfsolve.config.reader import read_config
from nfsolve.sweep.plan import make_plan
from nfsolve.sweep.store import Store
from tests.studies import run_config
from tests.support import ROOT

EXAMPLES = ROOT / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def problem_of(name):
    (definition,) = read_config([EXAMPLES / f"{name}.yaml"]).problems.values()
    return definition.problem


def studies_of(name):
    """The example's own studies, without the splits, which other tests cover."""
    path = EXAMPLES / f"{name}.yaml"
    unsplit = {study: {"split": False} for study in read_config([path]).studies}
    return run_config(read_config([path], {"studies": unsplit}))


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.yaml")), ids=lambda path: path.stem)
def test_every_config_plans(path, tmp_path):
    assert len(make_plan(read_config([path]), Store(tmp_path)).pending) >= 4


def test_the_amari_bump_has_its_width_and_a_narrow_one_dies():
    problem = problem_of("amari_bump")
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=2048)
    assert 2 * brentq(lambda x: solution(x, 25) - 0.5, 0, 5) == pytest.approx(3.989926, abs=0.002)
    narrow = problem.replace(parameters={"width": 0.3, "k": 300})
    assert nfsolve.solve(narrow, scheme="fe-collocation", n=2048, tolerance=1e-9).values[-1].max() < 1e-6


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_bump_settles_where_the_gain_is_largest(seed):
    problem = problem_of("heterogeneous").replace(parameters={"seed": seed})
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=96)
    assert np.angle(solution.values[-1] @ np.exp(1j * solution.nodes)) == pytest.approx(math.pi / 3, abs=1e-3)


@pytest.mark.parametrize("h", [0.3, 0.4])
def test_the_front_has_its_speed(h):
    problem = problem_of("travelling_front").replace(parameters={"h": h})
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=1024, stepper="heun", dt=0.005)
    first, last = (brentq(lambda x, t=t: solution(x, t) - h, -7, 7) for t in (1, 6))
    assert (last - first) / 5 == pytest.approx((1 - 2 * h) / (2 * h), rel=0.005)


def test_a_kinked_kernel_holds_both_schemes_to_order_two():
    results = studies_of("kinked_kernel")
    assert tuple(results["exactly"].row(norm="sup")[["kind", "verdict"]]) == ("geometric", "confirmed")
    rows = results["kinked"].rates.query("norm == 'sup'")
    assert list(rows.rate) == pytest.approx([2, 2], abs=0.05)
    assert list(rows.verdict) == ["confirmed", "confirmed"]


def test_steepness_sets_the_geometric_rate():
    result = studies_of("steepness")["steepness"]
    for k in (5, 10, 20):
        row = result.row(k=k, norm="sup")
        assert (row.kind, row.rate) == ("geometric", pytest.approx(math.asinh(math.pi / k), rel=0.03))


def test_lima_and_buckwar():
    results = studies_of("lima_buckwar")
    assert results["elements"].row(norm="sup").rate == pytest.approx(2, abs=0.05)
    assert results["spectral"].row(norm="sup").kind == "geometric"


@pytest.mark.slow
def test_the_sphere_converges_at_order_two():
    result = studies_of("sphere")["sphere"]
    for scheme, norm in (("fe-collocation", "sup"), ("fe-galerkin", "l2")):
        row = result.row(scheme=scheme, norm=norm)
        assert (row.rate, row.verdict) == (pytest.approx(2, abs=0.1), "confirmed")


def test_the_pattern_has_turings_wavelength():
    solution = nfsolve.solve(problem_of("turing_pattern"), scheme="fourier-collocation", n=96, outputs=2)
    power, q = np.abs(np.fft.fft2(solution.values[-1].reshape(96, 96))) ** 2, np.fft.fftfreq(96, 7 / 96)
    assert np.average(np.hypot(q[:, None], q), weights=power) == pytest.approx(0.961, rel=0.05)
    assert solution.values[-1].std() > 10 * solution.values[0].std()


def test_excitation_and_inhibition_oscillate_as_linear_theory_says():
    problem, period = (
        problem_of("excitatory_inhibitory").replace(parameters={"start": 1e-3}),
        2 * np.pi / math.sqrt(0.9975),
    )
    solution = nfsolve.solve(
        problem, scheme="fourier-collocation", n=16, tolerance=1e-12, outputs=[0, period]
    )
    np.testing.assert_allclose(solution.values[1], math.exp(0.05 * period) * solution.values[0], atol=1e-8)


def test_the_python_model_equals_its_formula():
    error = studies_of("python_model/config")["python"].errors.error
    np.testing.assert_allclose(error.sel(problem="series"), error.sel(problem="formula"), rtol=1e-8)


def test_the_cortex_is_read_from_nilearn():
    pytest.importorskip("nilearn")
    problem = nfsolve.Problem(**runpy.run_path(EXAMPLES / "cortex/bump.py")["problem_keys"]())
    mesh = problem.domain.base
    assert (len(mesh.vertices), len(mesh.faces)) == (10_242, 20_480)
    assert 20 < np.sum(problem.start(mesh.vertices) > 0.4) < 500


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.slow
def test_the_manuals_snippets(tmp_path):
    names = {}
    exec(blocks("docs/python.md", "python")[0], names)
    assert names["fit"].rate == pytest.approx(2, abs=0.1)
    for page in ("docs/first-study.md", "README.md"):
        (tmp_path / "config.yaml").write_text(blocks(page, "yaml")[0])
        rates = run_config(read_config([tmp_path / "config.yaml"], {"studies": {"grids": {"split": False}}}))
        rows = rates["grids"].rates.query("norm == 'l2'")
        assert list(rows.rate) == pytest.approx(
            [2, 2], abs=0.15
        )  # the kernel's kink holds every scheme to it
    adaptation = yaml.safe_load(blocks("docs/sheets.md", "yaml")[1])
    assert nfsolve.Problem(domain={"ring": [-9, 9]}, time=1, **adaptation).equation.linear.tolist() == [
        [-1, -0.5],
        [1, -1],
    ]


def test_the_manuals_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), EXAMPLES / "README.md"):
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.slow
def test_the_hopf_point_is_found_by_sweeping_the_gain():
    gains = [4.21, 4.23]
    settings = {
        "scheme": "fe-collocation",
        "degree": 4,
        "quadrature": "product",
        "n": 6,
        "stepper": "rk4",
        "dt": 0.05,
    }
    runs = [
        nfsolve.solve(problem_of("hopf_delay").replace(parameters={"gain": g}), **settings) for g in gains
    ]
    growth, period = ([run.observe(name) for run in runs] for name in ("growth", "period"))
    assert np.interp(0, growth, gains) == pytest.approx(4.220214885988, abs=5e-5)
    assert 2 * math.pi / np.interp(0, growth, period) == pytest.approx(1.644003102047, abs=1e-5)


@pytest.mark.slow
def test_the_delayed_front_has_its_speed():
    problem = problem_of("delayed_front").replace(parameters={"v": 4})
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=1024, stepper="heun", dt=0.1)
    assert solution.observe("speed") == pytest.approx(4 / 5, rel=0.005)


def test_the_delayed_waves_have_their_values():
    settings = {
        "scheme": "fourier-collocation",
        "quadrature": "product",
        "n": 24,
        "stepper": "rk4",
        "dt": 0.1,
    }
    solution = nfsolve.solve(problem_of("delayed_waves"), outputs=2, **settings)
    found = [solution.observe(name) for name in ("centre", "mean")]
    assert found == pytest.approx([-0.11709909485, -0.12087276650], abs=2e-6)


def test_the_waves_of_the_turing_hopf_example_set_in_at_its_gain():
    q = math.sqrt(math.log(4) / 1.5)
    frequency = brentq(lambda omega: math.tan(omega) + omega, 1.6, 3)
    onset = math.hypot(1, frequency) / (math.exp(-(q**2) / 2) - math.exp(-2 * q**2))
    assert onset == pytest.approx(4.787, abs=5e-4)
    problem = problem_of("turing_hopf").replace(
        parameters={"mu": onset, "L": 4 * math.pi / q}, initial=f"1e-3 * cos({q} * x1)"
    )
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=32, stepper="rk4", dt=0.1)
    assert solution.observe("period") == pytest.approx(2 * math.pi / frequency, rel=1e-4)

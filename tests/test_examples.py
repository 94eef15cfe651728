"""The examples' studies give the rates that their headers state, and the manual's snippets run."""

import math
import re
import runpy

import numpy as np
import pytest
import yaml

import nfsolve
from nfsolve.config.reader import read_config
from nfsolve.sweep.plan import make_plan
from nfsolve.sweep.store import Store
from tests.answers.manual import EXAMPLES
from tests.studies import run_config
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def studies_of(name):
    """The example's own studies, without the splits, which other tests cover."""
    path = EXAMPLES / f"{name}.yaml"
    unsplit = {study: {"split": False} for study in read_config([path]).studies}
    return run_config(read_config([path], {"studies": unsplit}))


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.yaml")), ids=lambda path: path.stem)
def test_every_config_plans(path, tmp_path):
    assert len(make_plan(read_config([path]), Store(tmp_path)).pending) >= 4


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

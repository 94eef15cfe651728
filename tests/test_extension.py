"""A new setting, stepper or quantity is an edit in one place, as docs/architecture.md says; and help() suffices."""

import doctest
import inspect
import json
import re
import sys

import pytest

import nfsolve
from nfsolve.model.problem import KEYS
from nfsolve.solver.settings import SETTINGS
from tests.support import ROOT, copy_checkout, finish

PLACES = {
    "nfsolve/solver/settings.py": "    outputs: int | tuple[float, ...] = _setting(",
    "nfsolve/stepping/steppers.py": '    "euler": ',
    "nfsolve/analysis/quantities.py": '    "seconds": ',
}
SCRIPT = """
import json, pathlib, nfsolve
from tests.studies import run_study
solution = nfsolve.solve("P1", scheme="fe-galerkin", n=4, effort=7, stepper="ralston", dt=0.1)
result = run_study(
    problem="P1", scheme="chebyshev-collocation", n=24, stepper="ralston", dt=[0.1, 0.05, 0.025], effort=[1, 2],
    split=False,
)
print(json.dumps({
    "attribute": solution.to_xarray().effort,
    "dimensions": result.errors.final_maximum.dims,
    "final_maximum": float(result.errors.final_maximum.mean()),
    "runs": len(set(result.errors.seconds.values.flat)),
    "order": result.row(effort=2, norm="sup").rate,
}))
"""


@pytest.mark.slow
def test_the_manuals_three_additions_work(tmp_path):
    page = (ROOT / "docs/architecture.md").read_text()
    root = copy_checkout(tmp_path)
    (root / "tests").symlink_to(ROOT / "tests")
    for name, anchor in PLACES.items():
        (line,) = re.findall(rf"# {name}\n(.*)\n", page)
        source = (root / name).read_text()
        assert source.count(anchor) == 1
        (root / name).write_text(source.replace(anchor, f"    {line}\n{anchor}"))
    found = json.loads(finish([sys.executable, "-c", SCRIPT], root))
    assert (found["attribute"], found["runs"]) == (7, 6)
    assert "effort" in found["dimensions"]
    assert found["final_maximum"] == pytest.approx(-0.00548, abs=1e-3)  # P1's exact solution at x = 0, t = 3
    assert found["order"] == pytest.approx(2, abs=0.1)
    command = ["run", "P1", "--scheme", "fe-galerkin", "-n", "4", "--effort", "3", "--json"]
    assert json.loads(finish([sys.executable, "-m", "nfsolve", *command], root))["effort"] == 3


@pytest.mark.parametrize("name", [name for name in nfsolve.__all__ if callable(getattr(nfsolve, name))])
def test_help_gives_an_example_that_works(name):
    examples = doctest.DocTestParser().get_doctest(
        getattr(nfsolve, name).__doc__, vars(nfsolve).copy(), name, "", 0
    )
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize(("function", "names"), [(nfsolve.solve, SETTINGS), (nfsolve.Problem, KEYS)])
def test_help_shows_and_explains_every_argument(function, names):
    for name in names:
        assert name in inspect.signature(function).parameters
        assert f"    {name}: " in function.__doc__

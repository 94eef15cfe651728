"""A new setting, stepper or quantity is an edit in one place, as docs/architecture.md says; and help() suffices."""

import doctest
import inspect
import json
import math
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


DOMAIN_SCRIPT = """
import json, nfsolve
# On the triangle of area 1/2, u' = -u + 2 * integral(u) keeps the mean, 1/3, and the rest decays.
problem = nfsolve.Problem(
    domain={"triangle": 1}, time=1, kernel=2, firing_rate="u", initial="x1", observables={"total": {"integral": "u"}}
)
solution = nfsolve.solve(problem, scheme="fe-galerkin", n=2, operator="constant", outputs=2)
found = solution([0.5, 0.25, 0], t=1), solution.observe("total"), solution.error("sup"), solution.operator
print(json.dumps(found))
"""


@pytest.mark.slow
def test_the_manuals_domain_and_operator_work(tmp_path):
    page = (ROOT / "docs/architecture.md").read_text()
    root = copy_checkout(tmp_path)
    for name in ("nfsolve/geometry/kinds.py", "nfsolve/operators/forms.py"):
        definition, entry = re.findall(rf"# {name}\n(.*?)\n+# in (\w+)\n(.*?)\n```", page, re.S)[0][::2]
        source = (root / name).read_text()
        opening = re.search(r"^(DOMAINS|FORMS)\b.*\n", source, re.M)[0]
        (root / name).write_text(source.replace(opening, f"{definition}\n\n{opening}    {entry}\n"))
    value, total, error, operator = json.loads(
        finish([sys.executable, "-W", "ignore", "-c", DOMAIN_SCRIPT], root)
    )
    assert value == pytest.approx(1 / 3 + math.exp(-1) / 6, abs=1e-7)
    assert total == pytest.approx(1 / 6)
    assert error < 1e-6
    assert operator == "constant"


NOISY_SCRIPT = """
import json, pathlib, numpy, xarray
from unittest import mock
from nfsolve import Problem, solve
from nfsolve.sweep import ensembles
from nfsolve.sweep.results.frames import read_csv
from tests.studies import sweep
keys = {
    "domain": {"ring": [0, 1]}, "time": 1, "kernel": 0, "firing_rate": "u", "initial": 0,
    "noise": {"amplitude": 1, "covariance": 1}, "observables": {"middle": {"value": "u", "at": 0.5}},
}
settings = {"scheme": "fe-collocation", "n": 4, "stepper": "euler", "dt": 0.25, "samples": 8}
pathlib.Path("noisy.yaml").write_text(json.dumps(keys))
config = {"problems": {"noisy": keys}, "studies": {"s": {"problem": "noisy", "reference": False, **settings}}}
with mock.patch.object(ensembles, "chunk_size", return_value=1):
    folder = sweep(config, ".") / "s"
errors = xarray.load_dataset(folder / "errors.nc")
print(json.dumps({
    "peak": [errors.peak.item(), solve(Problem(**keys), **settings).values.max()],
    "swing": [errors.middle_swing.item(), read_csv(folder / "observables.csv").swing.item()],
    "course": float(numpy.ptp(xarray.load_dataset(folder / "observables_in_time.nc").middle.values)),
}))
"""


@pytest.mark.slow
def test_a_quantity_is_one_line_with_noise_and_for_an_observable(tmp_path):
    page = (ROOT / "docs/results.md").read_text()
    root = copy_checkout(tmp_path)
    (root / "tests").symlink_to(ROOT / "tests")
    path = root / "nfsolve/analysis/quantities.py"
    for table in ("QUANTITIES", "OBSERVABLE_QUANTITIES"):
        (line,) = re.findall(rf"# in {table}\n(.*)\n", page)
        path.write_text(path.read_text().replace(f"\n{table} = {{\n", f"\n{table} = {{\n    {line}\n"))
    found = json.loads(finish([sys.executable, "-c", NOISY_SCRIPT], root))
    flags = [
        "--scheme",
        "fe-collocation",
        "-n",
        "4",
        "--stepper",
        "euler",
        "--dt",
        "0.25",
        "--samples",
        "8",
        "--json",
    ]
    printed = json.loads(finish([sys.executable, "-m", "nfsolve", "run", "noisy.yaml", *flags], root))
    assert found["peak"] == pytest.approx([printed["peak"]] * 2)
    assert [*found["swing"], printed["swings"]["middle"]] == pytest.approx([found["course"]] * 3, rel=1e-5)
    assert found["course"] > 0
    assert ">swing<" in (root / "results/report.html").read_text()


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

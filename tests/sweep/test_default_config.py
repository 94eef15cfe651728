"""The paper's studies, as config.yaml has them, give the known rates with no window set by hand."""

import pytest

from nfsolve.config.reader import read_config
from tests.studies import run_config
from tests.support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")]
NORM = {"fe-galerkin": "l2", "fourier-galerkin": "l2"}


def default(name):
    config = read_config([ROOT / "config.yaml"])
    config.studies = {name: config.studies[name]}
    return run_config(config)[name]


@pytest.mark.parametrize(
    "name",
    ["fe-collocation", "chebyshev-trapezium", "chebyshev-clenshaw-curtis", "fe-galerkin", "fourier-galerkin"],
)
def test_the_papers_panels(name):
    result, norm = default(name), NORM.get(name, "sup")
    tight, loose = result.errors.tolerance.values
    for problem in result.errors.problem.values:
        row = result.row(problem=problem, norm=norm, tolerance=tight)
        if name.startswith("fe-") or name == "chebyshev-trapezium":
            limit = "projection" if name.startswith("fe-") else "quadrature"
            assert (row.kind, row.rate, row.limited_by) == ("algebraic", pytest.approx(2, abs=0.1), limit)
        elif problem in ("P6", "P9p"):
            assert (row.kind, row.rate, row.limited_by) == (
                "algebraic",
                pytest.approx(4, abs=0.1),
                "quadrature",
            )
        else:
            assert row.kind == "geometric"
            assert 0.46 <= row.rate <= 0.53
        assert row.verdict == "confirmed"
        assert result.row(problem=problem, norm=norm, tolerance=loose).limited_by == "time"
    assert "worse" not in set(result.rates.verdict)
    own = result.errors.sel(norm=norm)
    above = own.error_scheme > 1e-11
    assert (own.bound_holds.where(above, 1) == 1).all()
    assert (
        ((own.bound_lower <= own.error_scheme) & (own.error_scheme <= own.bound_upper))
        .where(above, True)
        .all()
    )


def test_the_euler_theorem():
    result = default("forward-euler")
    model = result.balance.iloc[0]
    assert (model.order_t, model.rate_x) == pytest.approx((1, 2), abs=0.1)
    assert (result.errors.bound_euler_holds.sel(norm="sup") == 1).all()
    assert result.row(axis="n", dt=0.0001, norm="sup").rate == pytest.approx(2, abs=0.1)
    assert result.row(axis="dt", n=256, norm="sup").rate == pytest.approx(1, abs=0.1)

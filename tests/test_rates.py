import numpy as np
import pytest

from nfsolve.analysis.rates import fit_rate


def test_power_law_and_exponential():
    n = np.arange(4.0, 100, 4)
    assert fit_rate(n, n**-2).rate == pytest.approx(2)
    assert fit_rate(n, np.exp(-n / 2) + 1e-13).rate == pytest.approx(0.5, abs=0.01)
    assert fit_rate([8, 16, 32], [1, 0.25, 0.0625]).kind == "algebraic"

"""How a value is printed with its error bar."""

from hypothesis import given, settings
from hypothesis import strategies as st

from nfsolve.analysis.limits.extrapolation import with_error_bar


@settings(deadline=None, derandomize=True, database=None)
@given(st.floats(-1e9, 1e9), st.floats(1e-13, 1e3))
def test_a_printed_bar_holds_the_computed_one(value, relative):
    uncertainty = relative * max(abs(value), 1e-9)
    shown, bar = map(float, with_error_bar(value, uncertainty).split(" ± "))
    assert abs(shown - value) + uncertainty <= bar * 1.01 < 1.3 * uncertainty

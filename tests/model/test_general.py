"""`equations` and `kernels`: what they mean, and what is said of each mistake."""

import math
import pickle
import re
import textwrap

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsolve
from nfsolve.analysis.bounds import failed_hypothesis
from nfsolve.config.reader import read_config
from nfsolve.errors import InputError
from nfsolve.estimate.diagnostics import diagnose
from nfsolve.estimate.manufactured import is_manufactured
from nfsolve.identity import content
from nfsolve.model.builtin import BUILTIN
from nfsolve.model.keys.smoothness import UNKNOWN
from nfsolve.model.roughness import roughness
from nfsolve.model.survey import survey_of
from nfsolve.solver.settings import Settings
from tests.support import ROOT
from tests.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def problem(equations, **keys):
    usual = {
        "domain": {"ring": ["-pi", "pi"]},
        "time": 1,
        "kernels": {"W": "exp(cos(d))"},
        "initial": "cos(x)",
    }
    return nfsolve.Problem(**usual | keys, equations=equations)


def solved(problem):
    return nfsolve.solve(problem, scheme="fe-galerkin", n=12, stepper="rk4", dt=0.25, outputs=2).values


def as_equations(name):
    keys = dict(BUILTIN[name])
    kernels = {"W": keys.pop("kernel")}
    equations = {"f(u)": keys.pop("firing_rate"), "xi": keys.pop("input"), "u'": "-u + W(f(u)) + xi"}
    return nfsolve.Problem(**keys, kernels=kernels, equations=equations)


@pytest.mark.parametrize("scheme", ["fe-collocation", "fe-galerkin", "chebyshev-collocation"])
def test_the_papers_problem_has_the_very_same_numbers(scheme):
    written = as_equations("P1")
    assert not is_manufactured(written)
    assert failed_hypothesis(written.equation) == ""
    own, builtin = (nfsolve.solve(each, scheme=scheme, n=16) for each in (written, "P1"))
    assert np.array_equal(own.values, builtin.values)
    assert own.error() == builtin.error()


def test_a_slip_in_a_closed_form_input_is_mended_and_warned_of():
    right = as_equations("P1")
    assert not diagnose(right)
    wrong = right.replace(equations=right.keys["equations"] | {"u'": "-u + W(f(u)) + 1.000001 * xi"})
    (warning,) = diagnose(wrong)
    assert "does not solve the equations" in warning.text
    assert nfsolve.solve(wrong, scheme="chebyshev-collocation", n=48, tolerance=1e-12).error() < 1e-10


def test_the_manuals_models_run():
    page = (ROOT / "docs/equations.md").read_text("utf-8")
    keys = yaml.safe_load(re.search(r"(?s)```yaml\n(.*?)```", page)[1])
    assert solved(nfsolve.Problem(**keys).replace(time=1)).shape == (2, 2, 12)
    names = {}
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], names)
    assert solved(names["problem"]).shape == (2, 12)


def test_a_time_constant_on_the_right_sets_the_time_scale():
    assert problem({"u'": "(-u + W(u)) / 0.01", "5 * v'": "u"}).equation.time_scale == 0.01


def test_populations_written_as_equations_have_the_same_numbers():
    keys = {
        "kernel": {"e": {"e": "exp(-r)", "i": "-cos(d)"}, "i": {"e": "exp(-r)"}},
        "linear": {"i": {"e": 0.5}},
    }
    keys |= {
        "populations": ["e", "i"],
        "firing_rate": "tanh(u)",
        "tau": {"i": 3},
        "input": {"e": "sin(x + t)"},
    }
    usual = nfsolve.Problem(domain={"ring": ["-pi", "pi"]}, time=1, initial="cos(x)", **keys)
    equations = {"e'": "A(tanh(e)) - B(tanh(i)) - e + sin(x + t)", "3 * i'": "(e - 2 * i) / 2 + A(tanh(e))"}
    written = problem(equations, kernels={"A": "exp(-r)", "B": "cos(d)"})
    assert written.populations == ("e", "i")
    assert not written.equation.reactions
    assert solved(written) == pytest.approx(solved(usual), abs=1e-14)


LEAVES = st.sampled_from(["u", "v", "x", "t", "k", "2", "0.5", "cos(x)"])
FORMS = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "(-{} / 3 + k * {})",
    "f({}, {})",
    "(W({}) * {})",
    "(integral({}) - {})",
]
FORMULAS = st.recursive(
    LEAVES, lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=8
)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(FORMULAS, FORMULAS)
def test_a_right_side_is_what_python_makes_of_it(first, second):
    equations = {"f(v, k)": "tanh(v) + k * u", "u'": first, "k * v'": second}
    system = system_of(problem(equations, parameters={"k": 3}), Settings.read(scheme="fe-collocation", n=8))
    x = system.space.nodes.array
    u, v = state = np.random.default_rng(0).standard_normal((2, 8))
    h = 2 * np.pi / 8
    names = {"u": u, "v": v, "x": x, "t": 0.3, "k": 3, "cos": np.cos, "f": lambda a, b: np.tanh(a) + b * u}
    names["W"] = lambda g: h * np.exp(np.cos(x[:, None] - x)) @ (g + 0 * x)
    names["integral"] = lambda g: h * np.sum(g + 0 * x)
    expected = np.ravel([eval(first, names) + 0 * x, eval(second, names) / 3 + 0 * x])
    assert system(0.3, state.ravel(), np.empty(16)) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    samples = system(0.3, np.tile(state.ravel(), 3), np.empty(48))
    assert samples == pytest.approx(np.tile(expected, 3), rel=1e-9, abs=1e-9)


def test_names_keep_their_case_and_r_and_d_can_be_fields():
    written = problem({"r'": "-r + W(d * R)", "d'": "r", "R'": "-2 * R"}, kernels={"W": "exp(-r) * cos(d)"})
    plain = problem({"a'": "-a + W(b * c)", "b'": "a", "c'": "-2 * c"}, kernels={"W": "exp(-r) * cos(d)"})
    assert written.populations == ("r", "d", "R")
    assert content(written) == content(plain)
    solution = nfsolve.solve(written.replace(initial={"R": 1, "r": 0, "d": 0}), scheme="fe-collocation", n=8)
    assert solution.to_xarray().u.sel(population="R")[-1].values == pytest.approx(math.exp(-2))


def test_one_field_has_no_axis_of_populations():
    solution = nfsolve.solve(problem({"V'": "-V"}, initial={"V": 1}), scheme="fe-collocation", n=8, outputs=2)
    assert solution.values.shape == (2, 8)
    assert solution.error() < 1e-6
    assert solution.to_xarray().attrs["equations"] == "V': -V"


@pytest.mark.parametrize(
    "left", ["tau * u'", "tau*u’", "u' * tau", "u′ / (1 / tau)", "2 * tau / 2 * u '", "4 * u'"]
)
def test_the_ways_to_write_a_time_constant(left):
    assert problem({left: "-u"}, parameters={"tau": 4}).equation.tau.tolist() == [4]


def test_kernels_and_states_may_use_the_functions():
    equations = {"bump(a, s)": "exp(cos(a) / s)", "start": "bump(x, 2)", "u'": "W(u)"}
    written = problem(equations, kernels={"W": "bump(d, 1)"}, initial="start")
    assert content(written) == content(problem({"u'": "W(u)"}, initial="exp(cos(x) / 2)"))


def rate(u, k):
    return np.tanh(k * u)


def kernel(d, k):
    return np.exp(k * np.cos(d))


def pulse(x, t):
    return np.cos(x) * (np.abs(t - 0.6) < 0.01)


def test_a_function_or_a_kernel_may_be_a_callable():
    side = {"u'": "-u + W(u * f(u)) + f(W(u) / 9) + P(x, t)"}
    python = problem({"f(u)": rate, "P(x, t)": pulse} | side, kernels={"W": kernel}, parameters={"k": 1})
    formulas = {"f(u)": "tanh(k * u)", "P(x, t)": "cos(x) * (abs(t - 0.6) < 0.01)"}
    formula = problem(formulas | side, kernels={"W": "exp(k * cos(d))"}, parameters={"k": 1})
    changed = pickle.loads(pickle.dumps(python.replace(parameters={"k": 2})))
    assert solved(changed) == pytest.approx(solved(formula.replace(parameters={"k": 2})), abs=1e-13)
    assert set(survey_of(python).in_time.marks.round(2)) == {0.59, 0.61}
    assert {each.exponent for each in roughness(python)} == {UNKNOWN}


def test_a_parameter_that_only_a_callable_names_is_part_of_the_identity():
    python = problem({"f(u)": rate, "u'": "f(u)"}, parameters={"k": 1})
    assert content(python) == content(python.replace(name="again"))
    assert content(python) != content(python.replace(parameters={"k": 2}))


@pytest.mark.parametrize(
    "change",
    [
        {"kernels": {"W": "cos(d)"}},
        {"parameters": {"a": 3}},
        {"parameters": {"b": 3}},
        {"parameters": {"c": 3}},
        {"equations": {"a * u'": "-b * u + W(u^3) * c"}},
        {"equations": {"a * u'": "-b * u + integral(u^2) * c"}},
    ],
)
def test_a_change_to_the_equations_changes_the_identity(change):
    first = problem({"a * u'": "-b * u + W(u^2) * c"}, parameters={"a": 2, "b": 2, "c": 2})
    assert content(first.replace(**change)) != content(first)


@pytest.mark.parametrize(
    ("side", "covered"),
    [
        ("W(tanh(u)) + cos(x) - u + 1", True),
        ("-(u - W(tanh(u)))", True),
        ("-u + tanh(W(u))", False),
        ("-u + W(cos(x) * tanh(u)) + cos(x)", False),
        ("-u + W(tanh(W(u)))", False),
        ("-u + W(tanh(u)) * cos(x)", False),
        ("-u + W(tanh(u)) - u^3", False),
        ("-u + W(tanh(u)) + laplacian(u)", False),
        ("-u + W(cos(x))", False),
    ],
)
def test_the_bounds_need_the_papers_equation(side, covered):
    assert (failed_hypothesis(problem({"u'": side}).equation) == "") == covered


@pytest.mark.parametrize(
    ("side", "expected"),
    [
        ("u * v - W(u) / (2 + v^2)", set()),
        ("max(W(u) + cos(x), 0)", {("solution", 1), ("time", 1)}),
        ("max(u, v)", {("solution", 1), ("time", 1)}),
        ("u * (W(u) > v)", {("solution", 0), ("time", 0)}),
        ("W(v * heaviside(u - 0.2))", {("integrand", 0), ("time", 0)}),
        ("W(max(u - v, 0)^2)", {("integrand", 2), ("time", 2)}),
        ("W(u * abs(sin(x)))", {("integrand", 1)}),
        ("u * abs(sin(x))", {("solution", 1)}),
    ],
)
def test_smoothness_is_inferred_inside_and_outside_the_integrals(side, expected):
    assert {(each.of, each.exponent) for each in roughness(problem({"u'": side, "v'": "u"}))} == expected


def test_jumps_and_seams_are_warned_of_wherever_they_stand():
    equations = {"u'": "W(u * heaviside(v - 0.25))", "v'": "heaviside(W(u) - v)", "w'": "x * w"}
    inside, outside, seam = (found.text for found in diagnose(problem(equations)))
    assert inside.startswith("equations.u' is discontinuous at v = 0.25:")
    assert outside.startswith("equations.v' is discontinuous:")
    assert seam.startswith("equations.w' is not periodic")


def test_a_brief_pulse_is_met_where_it_multiplies_a_field():
    pulsed = problem({"u'": "u * 100 * (abs(t - 70) < 0.005 * 10)"}, time=100, initial=1)
    solution = nfsolve.solve(pulsed, scheme="fe-collocation", n=4)
    assert solution.values[-1] == pytest.approx(math.exp(10), rel=1e-3)


CONFIG = """\
problems:
  p:
    domain: {{ring: [-1, 1]}}
    time: 1
    parameters: {{k: 2}}
    kernels: {{W: exp(-r)}}
    equations:
{}
    {}
"""
DOUBLING = "".join(f"a{i + 1}: a{i} + a{i}\n" for i in range(60))
CHAIN = "".join(f"f{i + 1}(u): f{i}(u)\n" for i in range(300))


@pytest.mark.parametrize(
    ("equations", "other", "line", "remedy"),
    [
        ("f(u): tanh(u)\nu': -u + W * f(u)", "", 9, "Write W(f(u))"),
        ("u': -u + W(f(u))", "", 8, "Define a function as f(u)"),
        ("release: u\nu': -u + W(relase)", "", 9, "Did you mean 'release'?"),
        ("u': -U", "", 8, "Did you mean 'u'?"),
        ("u': w(u)", "", 8, "Did you mean 'W'?"),
        ("u': -u\nunused: 2 * oops", "", 9, "unknown symbol 'oops'"),
        ("u': a\na: b + 1\nb: 2 * a", "", 9, "a → b → a"),
        ("u': f(u)\nf(a): f(a - 1)", "", 9, "Names cannot recurse"),
        ("u': v\nv': u", "initial: {u: 1}", 10, "field 'v' is missing"),
        ("u': -u", "initial: {u: 1, v: 1}", 9, "unknown field 'v'"),
        ("u': -u", "initial: u", 9, "Fields and integrals belong in `equations`"),
        ("u': -u", "initial: 0\n    firing_rate: u", 10, "Define it among the equations"),
        ("u': -u", "initial: 0\n    tau: 2", 10, "Write tau * u'"),
        ("u': - u", "", 8, "Write -u, with no space"),
        ("u':\n  - u + W(u)", "", 8, "Keep it on the key's line"),
        ("u' = -u", "", 7, "in place of ="),
        ("f(u): u\nu' = -u", "", 9, "in place of ="),
        ("- u': -u", "", 7, "no - in front"),
        ("u':-u", "", 7, "a colon and a space"),
        ("u':", "", 8, "has no value"),
        ("u': -u", "initial: {u: max(x, 0)}", 9, "Put the formula in quotes"),
        ("{f(a, b): a * b, u': -u}", "", 8, "Put the formula in quotes"),
        ("u': -u\nu': u", "", 9, "duplicate key"),
        ("u': -u\nk * u': u", "", 9, "'u' is defined twice"),
        ("u': -u\nk: 3", "", 9, "already a parameter"),
        ("U': oops\nu': 1", "", 8, "unknown symbol 'oops'"),
        ("du/dt: -u", "", 8, "Write u' or tau * u'"),
        ("u_t: -u", "", 7, "no field"),
        ("u'': -u", "", 8, "as two fields"),
        ("k u': -u", "", 8, "Write products with *"),
        ("u' + u: 1", "", 8, "Move all else to the right"),
        ("u * u': 1", "", 8, "Move all else to the right"),
        ("-k * u': 1", "", 8, "must be positive"),
        ("tau * u': 1", "", 8, "Constants go under `parameters`"),
        ("x': 1", "", 8, "already has a meaning"),
        ("u': -u(x, t)", "", 8, "Write it alone"),
        ("u': v'\nv': 1", "", 8, "only on the left"),
        ("u': W(x, u)", "", 8, "W takes 1 argument"),
        ("f(a): a\nu': f", "", 9, "Call it, as in f(a)"),
        ("u': integral(exp(-r) * u)", "", 8, "Name the kernel there"),
        ("u': laplacian(u^2)", "", 8, "takes one field"),
        ("u': u * laplacian(u)", "", 8, "such as D * laplacian(u)"),
        ("u': W(laplacian(u))", "", 8, "cannot stand inside an integral"),
        ("u': u / (k - 2)", "", 8, "NaN or infinite"),
        ("u': log(u)", "", 8, "gives infinity at u = 0"),
        pytest.param(f"u': a60\na0: u\n{DOUBLING}", "", None, "with their names expanded", id="doubling"),
        pytest.param(f"u': f300(u)\nf0(u): u\n{CHAIN}", "", None, "nested more than 100 deep", id="chain"),
    ],
)
def test_a_mistake_gets_its_line_and_remedy(equations, other, line, remedy, tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(CONFIG.format(textwrap.indent(equations, " " * 6), other or "initial: 0"), "utf-8")
    with pytest.raises(InputError) as caught:
        read_config([path])
    assert remedy in str(caught.value)
    assert line is None or f"line {line}:" in str(caught.value)


@pytest.mark.parametrize(
    ("equations", "keys", "remedy"),
    [
        (None, {"kernel": 1, "firing_rate": "u"}, "'equations' is missing"),
        ({"u'": "W(u)"}, {"kernels": {"W": "t"}}, "can depend on x, y, r, d"),
        ({"u'": "W(u)"}, {"kernels": "exp(-r)"}, "such as {W: exp"),
        ({"w(r)": "exp(-r)", "u'": "w(tanh(u))"}, {"kernels": None}, "Move it to `kernels`"),
        ({"u'": "random(1, 2, x) + x"}, {"domain": {"sphere": 1}, "kernels": None}, "unknown symbol 'x'"),
        ({"u'": np.tanh}, {}, "only a function may be a callable"),
        ({"f(a)": np.tanh, "u'": "u"}, {"initial": "f(x)"}, "Give a callable in its place"),
        ({"f(a)": math.tanh, "u'": "f(u)"}, {}, r"equations.f\(a\): the function failed"),
    ],
)
def test_mistakes_in_python(equations, keys, remedy):
    with pytest.raises(InputError, match=remedy):
        problem(equations, **keys)

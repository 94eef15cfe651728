"""The key `observables`, and what `nfsolve run` shows of it."""

import json
import math

import numpy as np
import pytest

import nfsolve
from nfsolve.identity import content
from tests import support
from tests.answers import models


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["u"], "under its own name"),
        ({"w": "u"}, "observables.w: expected a kind"),
        ({"w": {"widht": "u", "level": 1}}, "Did you mean 'width'"),
        ({"w": {"level": 1}}, "this has none"),
        ({"w": {"max": "u", "min": "u"}}, "this has max and min"),
        ({"w": {"width": "u"}}, "'level' is missing"),
        ({"w": {"period": "u"}}, "'at' is missing"),
        ({"w": {"max": "u", "from": 1}}, "w.from: `max` does not take it"),
        ({"w": {"max": None}}, "no value"),
        ({"w": {"max": "v"}}, "w.max: unknown symbol 'v'"),
        ({"w": {"max": np.sin}}, "expected one formula"),
        ({"w": {"width": "u", "level": "nan"}}, "w.level"),
        ({"w": {"value": "u", "at": 21}}, "w.at: .*outside"),
        ({"w": {"value": "u", "at": [1, 2]}}, "is one number"),
        ({"w": {"speed": "u", "level": 1, "from": 5}}, "w.from: .*before its end"),
        ({"": {"max": "u"}}, "one line of text"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(nfsolve.InputError, match=message):
        models.heaviside_front(0.3).replace(observables=given)


@pytest.mark.parametrize(
    ("formula", "message"), [("laplacian(u)", "cannot take a laplacian"), ("g(u)", "unknown func")]
)
def test_mistakes_among_equations_belong_to_the_observable(formula, message):
    with pytest.raises(nfsolve.InputError, match=f"^observables.w.max: .*{message}"):
        models.diffusion().replace(observables={"w": {"max": formula}})


def test_formulas_use_populations_parameters_data_and_time():
    problem = nfsolve.Problem(
        domain={"interval": [0, 1]},
        time=2,
        populations=["e", "i"],
        parameters={"a": 3},
        data={"g": [0.0, 1.0]},
        kernel={"e": {"i": 0}},
        firing_rate="u",
        initial={"e": 1, "i": "x"},
        observables={"Sum": {"Integral": "(a * e + g * i) * exp(t)"}},
    )
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=3, tolerance=1e-11)
    assert solution.observe("Sum") == pytest.approx(3 + 1 / 3, abs=1e-9)
    with pytest.raises(nfsolve.InputError, match="Did you mean 'Sum'"):
        solution.observe("summ")


def test_an_observable_is_known_by_its_content_alone():
    def identity(name, keys, **others):
        return content(models.orientation().replace(observables=others | {name: keys}).observables[name])

    own = identity("a", {"width": "W(v^2)", "level": 1})
    assert own == identity("b", {"Level": "2/2", "width": "W( v^2 )"}, first={"max": "W(v^3)"})
    assert own != identity("a", {"width": "W(v^2)", "level": 2})
    assert own != identity("a", {"width": "integral(v^2)", "level": 1})


@pytest.mark.slow
def test_the_command_prints_them(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "domain: {ring: [-pi, pi]}\ntime: 1\nkernel: 0\nfiring_rate: u\ninitial: cos(x)\n"
        "observables:\n  top: {max: u}\n  half: {width: u, level: 0}\n  gone: {width: u, level: 0.9}\n"
    )
    command = "run", "p.yaml", "--scheme", "fourier-collocation", "-n", 8, "--no-reference"
    printed = support.nfsolve(tmp_path, *command)
    assert "half: 3.141592654\n" in printed
    assert "(still drifting)" in printed
    assert "gone: NaN (nothing lies above the level 0.9)" in printed
    result = json.loads(support.nfsolve(tmp_path, *command, "--json").splitlines()[-1])
    assert result["observables"] == {
        "top": pytest.approx(math.exp(-1)),
        "half": pytest.approx(math.pi),
        "gone": None,
    }
    assert (list(result["drifting"]), list(result["observable_reasons"])) == (["top"], ["gone"])

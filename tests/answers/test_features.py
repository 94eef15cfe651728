"""Features that two runs can both miss get their right values, or no figure and a true reason."""

import math
import warnings

import numpy as np
import pytest
import yaml
from scipy.integrate import quad
from scipy.linalg import expm

from nfsolve import AccuracyWarning, InputError, Problem, solve
from tests.support import ROOT

slow = pytest.mark.slow


def load(name):
    keys = yaml.safe_load((ROOT / f"tests/data/faults/{name}.yaml").read_text())
    return Problem(**next(iter(keys["problems"].values())) if "problems" in keys else keys)


def observed(solution):
    (name,) = solution.problem.keys["observables"]
    return solution.observe(name)


def after_long_delay():
    """Until t = 300 the equation is u' = -u + tanh(cos(10 (t - 300))), with u(0) = 1."""
    forced = quad(
        lambda s: math.exp(s - 5) * math.tanh(math.cos(10 * (s - 300))), 0, 5, limit=500, epsabs=1e-12
    )
    return math.exp(-5) + forced[0]


# Values without a formula are from separate Fourier solvers with DOP853 at two resolutions, or the method of steps.
@pytest.mark.parametrize(
    ("name", "accuracy", "right"),
    [
        ("flicker", 1e-4, -0.893797),
        ("kernel-narrow-peak", 1e-4, 0.227809),
        ("kernel-periodic", 1e-4, 0.746618),
        ("pulse-1ms-in-10s", 1e-4, 0.995707),
        ("pulse-train", 1e-4, 0.0943016),
        ("echo-skipped", 1e-4, 0.1925981837),
        ("history-jump", 1e-7, math.exp(-7) - 2 * (1 - math.exp(-0.7))),
        ("history-pulse", 1e-4, -2 * (math.exp(-0.2) - math.exp(-0.4))),
        ("long-delay-history", 1e-8, after_long_delay()),
        pytest.param("pulse-train-called-chaotic", 1e-4, 0.0580373, marks=slow),
        pytest.param("barely-above-threshold", 1e-3, 2.87585, marks=slow),
        pytest.param("probe-after-8-pulses", 1e-4, 0.0795749, marks=slow),
        pytest.param("turing-seed", 1e-3, 1.40701, marks=slow),
        pytest.param("narrow-contact-cable", 1e-3, 0.488876, marks=slow),
        pytest.param("bdf-damps-instability", 1e-3, 0.768026, marks=slow),
        pytest.param("delay-same-splines", 1e-6, 0.1016479, marks=slow),
    ],
)
@pytest.mark.filterwarnings("ignore:the observable.*drifting")
def test_the_accuracy_is_met(name, accuracy, right):
    solution = solve(load(name), accuracy=accuracy)
    assert solution.estimated_error <= accuracy
    assert observed(solution) == pytest.approx(right, abs=accuracy)


def test_a_pulse_is_met_wherever_it_stands_in_a_product():
    problems = yaml.safe_load((ROOT / "tests/data/faults/pulse-after-field.yaml").read_text())["problems"]
    first, second = (
        solve(Problem(**keys), scheme="fourier-collocation", n=128).values for keys in problems.values()
    )
    assert first[-1].max() > 1.3
    np.testing.assert_allclose(first, second, atol=1e-5)


def test_several_delays_get_an_estimate_that_holds():
    """The history is the solution, from a root of the characteristic equation."""
    solution = solve(load("several-delays-low"), accuracy=1e-4)
    amplitudes = np.array([1, 0.23740493593043363 - 0.5883366692044739j])[:, None]
    exact = (amplitudes * np.exp((0.428635581233781 + 0.869488169969437j) * solution.t[:, None, None])).real
    assert np.abs(solution.values - exact * np.cos(solution.nodes)).max() <= solution.estimated_error <= 1e-4


@slow
@pytest.mark.parametrize(("name", "right"), [("kernel-lesion", math.exp(-10)), ("masked-target", 0.886187)])
def test_a_jump_in_a_kernels_target_is_seen(name, right):
    with pytest.warns(AccuracyWarning, match="the solution jumps"):
        solution = solve(load(name), accuracy=1e-4)
    assert solution.estimated_error > 0.1
    assert observed(solution) == pytest.approx(right, rel=1e-3)


def test_a_feature_beyond_reach_voids_the_figure():
    problem = load("narrow-contact-torus")
    with pytest.warns(AccuracyWarning) as caught:
        assert math.isnan(solve(problem, accuracy=1e-4).estimated_error)
    assert any("not known: kernels.W has a feature about 0.008" in str(each.message) for each in caught)


@slow
def test_a_stiff_stepper_cannot_hide_an_instability():
    """The state stays uniform, and leaves 1 for a cycle. Its value is from that ODE, by DOP853 and by Radau."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        solution = solve(load("bdf-damps-instability"), accuracy=1e-2, stepper="bdf")
        assert not abs(observed(solution) - 0.768026) > solution.estimated_error


def test_a_fixed_step_warns_of_a_pulse_that_it_may_miss():
    with pytest.warns(AccuracyWarning, match=r"about 0.02 wide, near t = 6.12: steps of dt = 0.1 may miss"):
        solve(load("pulse-between-fixed-steps"), scheme="fourier-collocation", n=8, stepper="rk4", dt=0.1)
    assert solve(load("pulse-between-fixed-steps"), scheme="fourier-collocation", n=8).values[
        -1
    ] == pytest.approx(1)


@slow
def test_a_search_with_fixed_steps_sees_a_pulse():
    with pytest.warns(AccuracyWarning, match="fixed steps converge slowly across a jump"):
        solution = solve(load("pulse-fixed-step"), accuracy=1e-3, stepper="rk4")
    assert abs(solution(0, t=6) - 0.0877011) <= solution.estimated_error < 0.2


def test_a_step_that_is_unstable_for_waves_is_warned_of():
    wave = Problem(
        domain={"torus": [[0, 1], [0, 1]]},
        time=2,
        equations={"u'": "v", "v'": "laplacian(u) - 0.2 * v"},
        initial={"u": "exp(4 * (cos(2*pi*x1) + cos(2*pi*x2) - 2))", "v": 0},
    )
    with pytest.warns(AccuracyWarning, match="unstable for waves"):
        solve(wave, scheme="fe-collocation", n=32, stepper="heun", dt=0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(wave, scheme="fe-collocation", n=32, stepper="rk4", dt=0.02)


def test_a_reference_sees_a_pulse_that_the_run_steps_over():
    """The kick of 1 is all of the error."""
    with pytest.warns(AccuracyWarning, match="may miss"):
        solution = solve(
            load("pulse-between-fixed-steps"), scheme="fourier-collocation", n=8, stepper="rk4", dt=0.1
        )
    assert solution.error("sup") == pytest.approx(1, rel=1e-6)


def test_no_reference_is_trusted_that_cannot_see_a_feature():
    problem = Problem(
        domain={"torus": [[0, 1], [0, 1]]},
        time=0.1,
        kernel=1,
        firing_rate="u",
        initial="1e-6 * exp(-1e9 * (x1 - 0.3)^2)",
    )
    with (
        pytest.warns(AccuracyWarning, match="may miss"),
        pytest.raises(InputError, match="initial has a feature"),
    ):
        solve(problem, scheme="fourier-collocation", n=4).error()


def test_an_estimate_that_rests_on_samples_says_so():
    problem = Problem(
        domain={"ring": [-5, 5]},
        time=1,
        kernel=0,
        firing_rate="u",
        initial=lambda x: np.exp(-1e4 * (x - 1) ** 2),
    )
    with pytest.warns(AccuracyWarning, match=r"rests on samples of Python code \(initial\)"):
        solution = solve(problem, accuracy=1e-4)
    assert solution(1, t=1) == pytest.approx(math.exp(-1), abs=1e-4)


def test_a_measured_error_withdraws_a_smaller_estimate():
    solution = solve("P1", accuracy=1e-4)
    solution.estimated_error = solution.error("sup") / 10
    with pytest.warns(AccuracyWarning, match="is withdrawn"):
        solution.error()
    assert math.isnan(solution.estimated_error)


def on_interval(equations, **keys):
    return Problem(
        **{"domain": {"interval": [-1, 1]}, "time": 1, "initial": 0, "equations": equations} | keys
    )


@pytest.mark.parametrize(
    ("pulse", "onset", "width"),
    [
        ("(t > T) * (t - T) / w^2 * exp(-(t - T) / w)", 5, 0.002),
        ("where(t > T, (t - T) / w^2 * exp((T - t) / w), 0)", 50, 0.1),
    ],
)
def test_an_alpha_synapse(pulse, onset, width):
    """Its exponential is astronomically large before the onset."""
    problem = on_interval({"u'": f"-u + {pulse}"}, time=onset + 3, parameters={"T": onset, "w": width})
    rate = 1 / width - 1
    exact = math.exp(-3) * (1 - math.exp(-3 * rate) * (1 + 3 * rate)) / (rate * width) ** 2
    assert solve(problem, accuracy=1e-5).values[-1] == pytest.approx(exact, abs=1e-5)


RAMPS = {"v'": 0.1, "w'": 0.1}
SLOPES = {"u": 0, "v": "x", "w": "-x"}


@pytest.mark.parametrize(
    ("problem", "right"),
    [
        pytest.param(
            on_interval(
                {
                    "u'": "100 * integral(sigmoid(1e4 * (v - 0.3)) * sigmoid(1e4 * (w + 0.304)))",
                    "v'": 0,
                    "w'": 0,
                },
                initial=SLOPES,
            ),
            0.4,
            marks=slow,
        ),
        pytest.param(
            on_interval(
                {"u'": "100 * (integral(heaviside(v - 0.3)) - integral(heaviside(v - 0.302)))", "v'": 0},
                initial={"u": 0, "v": "x"},
            ),
            0.2,
            marks=slow,
        ),
        pytest.param(
            on_interval(
                {"u'": "100 * integral(heaviside(v - 0.3) * (x < 0.302))", "v'": 0},
                initial={"u": 0, "v": "x"},
            ),
            0.2,
            marks=slow,
        ),
        (
            on_interval(
                {"u'": "10 * sigmoid(1000 * (v - 0.5)) * sigmoid(1000 * (0.52 - w))"} | RAMPS, time=10
            ),
            2.0,
        ),
        (
            on_interval(
                {"u'": "10 * sigmoid(1000 * (v - 0.5)) * sigmoid(1000 * (0.52 - v))", "v'": 0.1}, time=10
            ),
            2 / (1 - math.exp(-20)),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
def test_a_window_between_two_thresholds_is_met_or_leaves_no_figure(problem, right):
    solution = solve(problem, accuracy=0.03)
    assert not abs(solution.values[-1, 0, 0] - right) > solution.estimated_error


@slow
@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
def test_a_reference_meets_a_window_in_time():
    """The window lasts 0.01, and the run steps over it."""
    problem = on_interval({"u'": "10 * (v > 0.5) * (w < 0.501)"} | RAMPS, time=10)
    solution = solve(problem, scheme="chebyshev-collocation", n=4, outputs=2)
    assert solution.error("sup") == pytest.approx(abs(solution.values[-1, 0, 0] - 0.1), abs=0.01)


def test_a_delayed_integral_that_barely_meets_a_threshold():
    problem = Problem(
        domain={"ring": ["-pi", "pi"]}, time=1, kernels={"W": "cos(d) / pi"}, delay=0.5,
        equations={"u'": "1000 * max(W(v) - 0.9999, 0)", "v'": 0}, initial={"u": 0, "v": "cos(x - 0.025)"},
    )  # fmt: skip
    solution = solve(problem, accuracy=0.03)
    assert abs(solution(0.025, t=1)[0] - 0.1) <= solution.estimated_error


def test_a_thin_layer_at_a_boundary_counts():
    """Diffusion lowers the end of a slope by 2 √(D t / π)."""
    solution = solve(on_interval({"u'": "1e-7 * laplacian(u)"}, initial="x"), accuracy=1e-4)
    assert abs(solution(1, t=1) - 1 + 2 * math.sqrt(1e-7 / math.pi)) <= solution.estimated_error <= 1e-4


def test_a_tiny_field_beside_a_large_one_is_followed():
    problem = on_interval({"u'": "u * (1 - u)", "v'": "-v"}, initial={"u": 1e-9, "v": 1}, time=25)
    solution = solve(problem, accuracy=1e-3)
    assert solution.values[-1, 0] == pytest.approx(1 / (1 + (1e9 - 1) * math.exp(-25)), abs=1e-3)


def on_ring(equations, **keys):
    keys = {"initial": 0, "kernels": {"W": "1 / (2 * pi)"}} | keys
    return Problem(domain={"ring": ["-pi", "pi"]}, equations=equations, **keys)


@pytest.mark.filterwarnings("ignore:.*discontinuous")
@pytest.mark.parametrize(
    ("formula", "drive", "peak"),
    [
        ("t * exp(1 - t)", lambda t: t * math.exp(1 - t), 1),
        ("sin(t / 2)", lambda t: math.sin(t / 2), math.pi),
        ("t * (14 - t) / 49", lambda t: t * (14 - t) / 49, 7),
    ],
)
def test_a_slow_input_that_barely_meets_a_threshold(formula, drive, peak):
    """Until then all is at rest, so the steps grow without limit."""
    problem = on_ring({"u'": f"W(1000 * max(v + {formula} - 0.999, 0))", "v'": 0}, time=12)
    right = quad(lambda t: 1000 * max(drive(t) - 0.999, 0), peak - 0.3, peak + 0.3, limit=200)[0]
    solution = solve(problem, accuracy=1e-3)
    assert abs(solution.values[-1, 0, 0] - right) <= solution.estimated_error <= 1e-3


def test_a_pulse_before_the_start_under_a_delayed_integral():
    problem = on_ring({"u'": "W(20 * (t > -1.37) * (t < -1.35))"}, time=10, delay=3)
    assert solve(problem, accuracy=1e-4).values[-1] == pytest.approx(0.4, abs=1e-4)


@slow
def test_waves_that_are_too_short_for_the_first_grids_may_grow():
    """Each Fourier mode has a matrix exponential, and those of the initial state are 0.6^k / 64."""
    equations = {"u'": "u - 2 * v + 1e-4 * laplacian(u)", "v'": "2 * u - 3 * v + 2e-3 * laplacian(v)"}
    initial = {"u": "0.01 / (1.36 - 1.2 * cos(x))", "v": 0}
    solution = solve(on_ring(equations, kernels=None, time=60, initial=initial), accuracy=1e-4)
    gains = [
        expm(60 * (np.array([[1, -2], [2, -3]]) - k**2 * np.diag([1e-4, 2e-3])))[0, 0] for k in range(200)
    ]
    right = (2 * np.dot(gains, 0.6 ** np.arange(200)) - gains[0]) / 64
    assert right > 2e-4
    assert abs(solution(0, t=60)[0] - right) <= solution.estimated_error <= 1e-4


@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
def test_data_on_a_finer_mesh_than_the_first_grid_is_seen(tmp_path):
    (tmp_path / "square.obj").write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3\nf 1 3 4\n")
    keys = {"domain": {"mesh": str(tmp_path / "square.obj")}, "time": 0.1, "equations": {"u'": "-u"}}
    nodes = solve(Problem(**keys, initial=0), scheme="fe-collocation", n=12).nodes
    spike = np.abs(nodes - [7 / 12, 5 / 12, 0]).max(axis=1) < 1e-9
    solution = solve(Problem(**keys, data={"g": 1.0 * spike}, initial="g"), accuracy=0.1)
    assert not abs(solution(nodes[spike], t=0)[0] - 1) > solution.estimated_error


def test_a_noisy_run_has_no_error_if_its_steps_miss_a_pulse():
    problem = Problem(
        domain={"ring": ["-pi", "pi"]}, time=4, kernel="cos(d)", firing_rate="0.1 * u", initial=0,
        input="100 * exp(-((t - 1.3037) / 1e-3)^2)", noise={"amplitude": 0.01, "covariance": "cos(d)"},
    )  # fmt: skip
    with pytest.warns(AccuracyWarning, match="may miss"):
        solution = solve(problem, scheme="fourier-collocation", n=8, stepper="heun", dt=0.25, samples=4)
    with pytest.raises(InputError, match="may miss"):
        solution.error("sup")

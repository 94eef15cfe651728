"""Errors of equations with a Laplacian: refusals, reference solutions, splits and predictions."""

import math

import numpy as np
import pytest

import nfsolve
from nfsolve.analysis.theory import predict, predict_in_time
from nfsolve.estimate.reference.solution import shared_references
from nfsolve.solver.settings import Settings
from nfsolve.spaces.points import Points
from nfsolve.spaces.schemes import SCHEMES
from tests.answers.test_diffusion import INTERVAL, MANUFACTURED, TORUS, manufactured
from tests.studies import run_study

slow = pytest.mark.slow
RING = {"ring": ["-pi", "pi"]}
RECTANGLE = {"rectangle": [[0, "pi"], [0, "pi"]]}


@pytest.mark.parametrize("kind", MANUFACTURED)
def test_a_laplacian_leaves_the_predicted_orders_as_they_are(kind):
    problem = manufactured(kind)
    for name, scheme in SCHEMES.items():
        if kind in scheme.domains:
            for degree in (1, 2, 3, 4) if scheme.elements and kind != "sphere" else (1,):
                settings = Settings.read(scheme=name, n=8, degree=degree, stepper="bdf", outputs=3)
                expected = degree + 1 if scheme.elements else math.inf
                assert predict(problem, settings, scheme.norm).order == expected, (name, degree)


def heat(domain, **keys):
    return nfsolve.Problem(domain=domain, time=1, equations={"u'": "laplacian(u) / 10"}, **keys)


@pytest.mark.parametrize(
    ("domain", "exact", "message"),
    [
        (INTERVAL, "x * exp(-t)", "no flux.*d/dx of this is 1"),
        (INTERVAL, "cos(pi * x) + 1e-6 * t * x^2", "no flux"),
        (INTERVAL, "exp(-t / 10) * cos(x)", "no flux"),  # it solves the equation inside
        (RECTANGLE, "cos(x1) * sin(x2)", "no flux.*d/dx2"),
        (RING, "exp(-x^2 - t)", "periodic.*slope by 0.00065"),
        (TORUS, "cos(x1) * cos(x2)", "periodic.*in x2 this jumps by 2"),
        (RING, "abs(sin(x))", "kink"),
        (RING, "sqrt(1 + cos(x - 1))", "kink"),
        (RING, lambda x, t: np.cos(x), "Write it as a formula"),
    ],
)
def test_an_exact_solution_outside_the_laplacians_domain_is_refused(domain, exact, message):
    with pytest.raises(nfsolve.InputError, match=f"exact: .*{message}.*replace `exact` by `initial`"):
        nfsolve.solve(heat(domain, exact=exact), scheme="fe-collocation", n=4)


def test_diffusion_does_not_run_backward():
    with pytest.raises(nfsolve.InputError, match=r"t0: .*backward in time"):
        heat(RING, initial=1, t0=0.5)
    with pytest.raises(nfsolve.InputError, match="backward in time"):
        nfsolve.Problem(domain=RING, time=1, equations={"u'": "-laplacian(u)"}, initial=1)


K = np.pi * np.arange(1, 1000)[:, None]


def cosine_series(initial, mean, coefficients):
    """On INTERVAL, for the kernel 1/2."""

    def solution(x, t):
        if t == 0:
            return initial(x)
        return mean * np.exp(-t / 2) + (coefficients * np.cos(K * x) * np.exp(-t - K**2 * t / 10)).sum(axis=0)

    return solution


def wave(shape, rate):
    return lambda x, t: shape(*x.reshape(len(x), -1).T) * np.exp((rate - 1) * t)


#: A domain, a kernel, an initial state, and the solution of u' = Δu / 10 - u + W(u).
LINEAR = {
    "flux": (INTERVAL, 0.5, "x", cosine_series(lambda x: x, 0.5, 2 * (np.cos(K) - 1) / K**2)),
    "jump": (
        INTERVAL,
        0.5,
        "x < 0.3",
        cosine_series(lambda x: 1.0 * (x < 0.3), 0.3, 2 * np.sin(0.3 * K) / K),
    ),
    "ring": (RING, "exp(-r)", "cos(3 * x)", wave(lambda x: np.cos(3 * x), (1 + np.exp(-np.pi)) / 5 - 0.9)),
    "torus": (TORUS, "cos(d1) / pi^2", "sin(x1)", wave(lambda x, _: np.sin(x), 0.9)),
    "rectangle": (RECTANGLE, 1, "cos(x1) * cos(2 * x2)", wave(lambda x, y: np.cos(x) * np.cos(2 * y), -0.5)),
    "sphere": ({"sphere": 2}, "cos(r / 2) / (16 * pi)", "x3", wave(lambda x, y, z: z, 1 / 3 - 0.05)),
    "mesh": (None, 1, "cos(pi * x1)", wave(lambda x, y, z: np.cos(np.pi * x), -(np.pi**2) / 10)),
}


@pytest.mark.parametrize(
    "name",
    [name if name in ("flux", "sphere") else pytest.param(name, marks=slow) for name in LINEAR],
)
def test_a_reference_solution_is_as_near_the_closed_form_as_it_claims(name, tmp_path):
    domain, kernel, initial, solution = LINEAR[name]
    if name == "mesh":
        domain = {"mesh": tmp_path / "square.obj"}
        corners = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0.4 0.6 0\n"
        domain["mesh"].write_text(corners + "f 1 2 5\nf 2 3 5\nf 3 4 5\nf 4 1 5\n")
    equations = {"u'": "laplacian(u) / 10 - u + W(u)"}
    problem = nfsolve.Problem(
        domain=domain, time=1, kernels={"W": kernel}, equations=equations, initial=initial
    )
    run = nfsolve.solve(problem, scheme="fe-collocation", n=8, stepper="bdf", outputs=5)
    reference = run._measurement.reference
    x = problem.domain.probes(300)
    found = reference.truth(Points(x))(np.arange(len(reference.times.every)))[:, 0]
    off = np.abs(found - [solution(x, t) for t in reference.times.every]).max()
    assert off <= reference.uncertainties[:, 0, 0].max() < run.error("sup") / 10
    at_nodes = np.abs(run.values - [solution(run.nodes, t) for t in run.t]).max()
    assert run.error("nodal") == pytest.approx(at_nodes, rel=1e-3)


@slow
def test_a_reference_knows_its_error_at_a_reentrant_corner(tmp_path):
    """The solution is like r^(2/3) there. Each level is compared with the finest."""
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)]
    lines = [f"v {x} {y} 0" for x, y in corners] + [f"f 1 {i} {i + 1}" for i in range(2, 8)]
    (tmp_path / "corner.obj").write_text("\n".join(lines))
    problem = heat({"mesh": tmp_path / "corner.obj"}, initial="sin(pi * x1 / 2) + sin(pi * x2 / 2)")
    run = nfsolve.solve(problem, scheme="fe-collocation", n=2, stepper="bdf", outputs=2)
    assert not predict(problem, run.settings, "sup").known
    refinement = shared_references(run.problem, run.settings.outputs)._levels.refinement
    finest = refinement.until(lambda refined, _: len(refined.value.nodes) > 3000).value
    for level in refinement.refined[:-1]:
        found = level.value.truth(finest.nodes)(np.arange(len(finest.times)))
        assert np.abs(found - finest.values).max() < level.uncertainty[:, 0, 0].max()


@slow
def test_a_sweep_splits_the_error_as_the_closed_form_does():
    """cos x decays at the rate of the second difference, and Euler's method multiplies it by 1 - rate dt."""
    problem = {"domain": RING, "time": 1, "equations": {"u'": "laplacian(u)"}, "initial": "cos(x)"}
    result = run_study(
        {"heat": problem},
        problem="heat",
        scheme="fe-collocation",
        n=[8, 16, 64],
        stepper="euler",
        dt=0.05,
        outputs=2,
    )
    errors = result.errors.sel(norm="nodal").squeeze()
    for n in (8, 16):
        rate = (n / np.pi * np.sin(np.pi / n)) ** 2
        run = errors.sel(n=n)
        assert run.error_space == pytest.approx(np.exp(-rate) - np.exp(-1), rel=1e-5)
        assert run.error_scheme == pytest.approx(np.exp(-rate) - np.exp(-1), rel=1e-5)
        assert run.error_time == pytest.approx(np.exp(-rate) - (1 - rate / 20) ** 20, rel=1e-5)
        assert "no Laplacian" in run.bound_note.item()
        assert "spectral elements" in run.reference_method.item()
    assert "dt = 0.05 is unstable: the Laplacian at n = 64" in result.errors.attrs["warnings"]


@slow
def test_predictions_know_what_a_laplacian_smooths_and_what_it_spoils():
    etdrk4 = Settings.read(scheme="fe-collocation", n=64, degree=2, stepper="etdrk4", dt=0.1)
    assert predict_in_time(heat(RING, initial="cos(x)"), etdrk4).known
    assert not predict_in_time(heat(INTERVAL, initial="x"), etdrk4).known
    kinked = heat(RING, initial=0).replace(equations={"u'": "laplacian(u) + abs(sin(x))"})
    assert predict(kinked, etdrk4, "sup").order == 2
    coarse, fine = (
        nfsolve.solve(kinked, scheme="fourier-collocation", n=n, stepper="bdf", outputs=2).error()
        for n in (32, 64)
    )
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)

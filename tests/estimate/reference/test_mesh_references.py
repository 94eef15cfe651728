"""A folded square is a mesh on which the truth is known: along it, distances are those of the flat square."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

import nfsolve
from nfsolve.operators import meshes
from tests.geometry.shapes import obj, square

TIMES = np.linspace(0, 3, 4)
WIDTH = 0.09


def kernel(r):
    return (3 * np.exp(-(r**2) / (2 * WIDTH**2)) - 0.9 * np.exp(-(r**2) / (8 * WIDTH**2))) / (
        2 * np.pi * WIDTH**2
    )


def true_solution(points, gain):
    """Nyström's method on the flat square. The integral is carried to `points` as further unknowns."""
    nodes, weights = np.polynomial.legendre.leggauss(56)
    nodes = (nodes + 1) / 2
    targets = [np.append(nodes, points)] * 2

    def gaussian(width):
        return np.exp(-((targets[0][:, None] - nodes) ** 2) / width) * weights / 2

    narrow, wide = gaussian(2 * WIDTH**2), gaussian(8 * WIDTH**2)

    def rhs(t, u):
        u = u.reshape(len(narrow), -1)
        rate = expit(gain * (u[:56, :56] - 0.4))
        integral = (3 * narrow @ rate @ narrow.T - 0.9 * wide @ rate @ wide.T) / (2 * np.pi * WIDTH**2)
        return (integral - u).ravel()

    start = np.exp(-((targets[0][:, None] - 0.45) ** 2 + (targets[1] - 0.5) ** 2) / 0.03)
    u = solve_ivp(rhs, (0, 3), start.ravel(), t_eval=TIMES, rtol=1e-8, atol=1e-8).y.T
    return u.reshape(len(TIMES), *start.shape)[:, 56:, 56:]


def folded(s, t):
    return np.minimum(s, 0.5), t, np.maximum(s - 0.5, 0)


@pytest.mark.parametrize(("gain", "whole"), [(6, np.inf), (20, np.inf), (10, 1e5)])
@pytest.mark.slow
def test_the_error_on_a_mesh_is_the_true_one(tmp_path, monkeypatch, gain, whole):
    """With a small `whole`, the matrix is truncated as on a cortex."""
    monkeypatch.setattr(meshes, "_WHOLE", whole)
    problem = nfsolve.Problem(
        domain=obj(tmp_path, *square(12, lambda s, t: folded((s + 1) / 2, (t + 1) / 2))),
        time=[0, 3],
        kernel=f"(3 * exp(-r^2 / (2 * {WIDTH}^2)) - 0.9 * exp(-r^2 / (8 * {WIDTH}^2))) / (2 * pi * {WIDTH}^2)",
        firing_rate=f"sigmoid({gain} * (u - 0.4))",
        initial="exp(-((x1 + x3 - 0.45)^2 + (x2 - 0.5)^2) / 0.03)",
    )
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=1, outputs=list(TIMES))
    side = np.linspace(0, 1, 97)
    points = np.stack(folded(*np.meshgrid(side, side, indexing="ij")), axis=-1).reshape(-1, 3)
    truth = true_solution(side, gain).reshape(len(TIMES), -1)
    true_error = max(np.abs(solution(points, t) - u).max() for t, u in zip(TIMES, truth, strict=True))
    measured = solution._measurement
    uncertainty = measured.reference.uncertainty[0, 0]
    assert abs(measured.error[0, 0] - true_error) < uncertainty + 0.05 * true_error
    assert uncertainty < true_error / 3

"""Defects of a mesh are mended where that is unambiguous, and named where it is not."""

import math

import numpy as np
import pytest

import nfsolve
from tests.geometry.shapes import CORNERS, HALVES, obj, on, square

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def test_defects_are_mended_and_the_order_is_kept(tmp_path):
    # Vertex 1 is unused and 6 repeats 0. Vertex 5 lies on a diagonal, closed by a flat triangle.
    points = [(0, 0, 0), (9, 9, 9), (2, 0, 0), (2, 2, 0), (0, 2, 0), (1, 1, 0), (0, 0, 0)]
    faces = [(0, 2, 3), (3, 2, 0), (6, 5, 4), (5, 3, 4), (0, 3, 5), (2, 2, 3)]
    problem = on(obj(tmp_path, points, faces))
    with pytest.warns(nfsolve.AccuracyWarning, match="7 vertices became 5"):
        solution = nfsolve.solve(problem, scheme="fe-galerkin", n=1)
    assert list(solution.to_xarray().vertex) == [0, 2, 3, 4, 5]
    assert problem.domain.measure == pytest.approx(4)
    assert problem.domain.distance(solution.nodes[1], solution.nodes[3]) == pytest.approx(
        math.sqrt(8)
    )  # no slit


def test_a_dart_is_cut_along_its_inner_diagonal(tmp_path):
    assert on(
        obj(tmp_path, [(0, 0, 0), (1, 9, 0), (2, 0, 0), (1, 1, 0)], [(0, 1, 2, 3)])
    ).domain.measure == pytest.approx(8)


def test_separate_pieces_do_not_interact(tmp_path):
    points, faces = square(2)
    both = obj(
        tmp_path,
        np.vstack([points, points + np.array([0, 0, 0.1])]),
        np.vstack([faces, faces + 9]),
        "two.obj",
    )
    with pytest.warns(nfsolve.AccuracyWarning, match="2 separate pieces"):
        pair = nfsolve.solve(on(both, kernel="(1 - r) * exp(-r)"), scheme="fe-collocation", n=1)
    alone = nfsolve.solve(
        on(obj(tmp_path, points, faces), kernel="(1 - r) * exp(-r)"), scheme="fe-collocation", n=1
    )
    np.testing.assert_allclose(pair.values[:, :9], alone.values, atol=1e-7)


def test_a_mesh_that_is_no_manifold_is_named_and_solved(tmp_path):
    fins = obj(
        tmp_path, [(0, 0, 0), (0, 0, 1), (1, 0, 0), (0, 1, 0), (-1, 0, 0)], [(0, 1, 2), (0, 1, 3), (0, 1, 4)]
    )
    with pytest.warns(nfsolve.AccuracyWarning, match="no manifold"):
        solution = nfsolve.solve(on(fins), scheme="fe-collocation", n=2)
    assert solution.problem.domain.distance(solution.nodes[2], solution.nodes[3]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("points", "faces", "words"),
    [
        (CORNERS, [], "no faces"),
        (CORNERS, [(0, 1, 8)], "not among its 8"),
        (CORNERS * np.nan, HALVES, "vertex 0 is not finite"),
        (CORNERS * [1, 0, 0], HALVES, "zero area"),
    ],
)
def test_what_cannot_be_mended_is_named(tmp_path, points, faces, words):
    with pytest.raises(nfsolve.InputError, match=words):
        on(obj(tmp_path, points, faces))

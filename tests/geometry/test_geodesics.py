"""Distances along a mesh, against surfaces that unroll."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsolve
from nfsolve.estimate.integrals.surfaces import distance_error
from nfsolve.geometry.paths import ChainedPaths
from nfsolve.geometry.triangulation import Triangulation
from tests.geometry.shapes import CORNERS, SIDES, obj, on, square

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def test_only_a_convex_flat_mesh_has_straight_geodesics(tmp_path):
    points, faces = square(2, lambda s, t: (s, 0.6 * t, 0.8 * t))
    assert not on(obj(tmp_path, points, faces)).domain.tabulated
    notched = on(obj(tmp_path, points, faces[:3], "notched.obj")).domain
    assert notched.distance(points[5], points[7]) == pytest.approx(2)  # round the inner corner


def test_every_layout_of_points_gives_the_same_distances(tmp_path):
    domain = on(obj(tmp_path, *square(3, lambda s, t: (s, t, s * t)))).domain
    x, y = np.split(domain.probes(307), [7])
    pairwise = domain.distance(np.repeat(x, len(y), axis=0), np.tile(y, (len(x), 1))).reshape(len(x), -1)
    for found in (domain.distance(x[:, None], y), domain.distance(y[None], x[:, None])):
        np.testing.assert_allclose(found, pairwise, atol=1e-10)


def test_geodesics_on_a_cube_and_the_warning_that_measures_them(tmp_path):
    problem = on(obj(tmp_path, CORNERS, SIDES))
    assert problem.domain.distance(CORNERS[0], CORNERS[[1, 3, 7]]) == pytest.approx(
        [1, math.sqrt(2), math.sqrt(5)]
    )
    worst, change = distance_error(problem.equation.kernels[0])
    # Where two shortest paths meet, the distance has a kink, and interpolation misses up to half an edge.
    assert 0 < change < worst < math.sqrt(2) / problem.domain.geodesics.table.n / 2
    with pytest.warns(nfsolve.AccuracyWarning, match="approximate geodesic distance: off by up to"):
        nfsolve.solve(problem, scheme="fe-collocation", n=2)
    straight = problem.replace(distance="euclidean")
    assert straight.domain.distance(CORNERS[0], CORNERS[7]) == pytest.approx(math.sqrt(3))


@pytest.mark.slow
def test_distances_on_a_large_mesh_are_exact_nearby_and_as_good_as_measured_beyond(tmp_path):
    # A bent strip of facets unrolls into a rectangle, where the distance is known.
    points, faces = square(44, lambda s, t: (np.sin(s), t, np.cos(s)))
    problem, flat = on(obj(tmp_path, points, faces)), square(44)[0] * [44 * np.sin(1 / 44), 1, 0]
    found = problem.domain.distance(points[:, None], points[None])
    true = np.linalg.norm(flat[:, None] - flat, axis=-1)
    miss = found - true
    assert np.abs(miss[true < 0.3]).max() < 1e-7  # the table is in single precision
    assert miss.min() > -1e-6
    assert (miss <= 0.002 * true + 1e-7).all()
    assert miss.max() / 4 < distance_error(problem.equation.kernels[0])[0] < 1.1 * miss.max()


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=4)
@given(st.integers(0, 1000), st.floats(1, 4), st.floats(0.1, 1), st.sampled_from([1e-6, 1, 1e6]))
def test_chained_paths_on_graded_stretched_and_mixed_up_meshes(seed, grading, height, scale):
    generator = np.random.default_rng(seed)
    points, quads = square(27, lambda s, t: (np.sign(s) * np.abs(s) ** grading, height * t, 0 * s))
    faces = generator.permuted(quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), axis=1)
    sources = generator.integers(len(points), size=5)
    found = ChainedPaths(Triangulation(scale * points, faces)).rows(sources) / scale
    true = np.linalg.norm(points[sources, None] - points, axis=-1)
    assert (found >= true * (1 - 1e-6)).all()
    assert (found <= 1.02 * true).all()


def test_closed_surfaces_that_touch_in_a_point_are_joined_there(tmp_path):
    spike = np.array([(0, 0, 0), (1, 0, 9), (0, 1, 9), (-1, -1, 9)])
    faces = np.array([(0, 1, 2), (0, 2, 3), (0, 3, 1), (1, 3, 2)])
    points = np.vstack([spike, -spike[1:]])
    problem = on(obj(tmp_path, points, np.vstack([faces, np.where(faces, faces + 3, 0)])))
    assert "at 1 of its vertices" in problem.domain.source.notes[0]
    assert problem.domain.distance(points[1], points[5]) == pytest.approx(2 * math.sqrt(82))

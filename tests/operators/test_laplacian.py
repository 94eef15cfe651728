"""Each space's Laplacian, against the known eigenvalues, and its three forms against each other."""

import numpy as np
import pytest

import nfsolve
from nfsolve.operators.product.globe import Globe
from nfsolve.spaces.laplacian import LinearPart
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.spaces.triangles import SurfaceElements

#: Each domain, and the first eigenvalues of -Δ on it.
DOMAINS = {
    "interval": ([1, 1 + np.pi], [0, 1, 4]),
    "ring": ([1, 1 + 2 * np.pi], [0, 1, 4]),
    "rectangle": ([[0, np.pi], [0, np.pi / 1.5]], [0, 1, 2.25, 3.25]),
    "torus": ([[0, 2 * np.pi], [0, 2 * np.pi / 1.5]], [0, 1, 2.25, 3.25]),
    "sphere": (2, [0, 0.5, 1.5]),
}
CASES = [
    (kind, name, degree)
    for kind in DOMAINS
    for name, scheme in SCHEMES.items()
    for degree in (1, 2, 3, 4)
    if kind in scheme.domains and (degree == 1 or (scheme.elements and kind in ("interval", "ring")))
] + [("torus", "fe-galerkin", 2)]
COUPLED = {"2 * u'": "laplacian(u) + laplacian(v) / 3 - v", "v'": "laplacian(u) / 5 + laplacian(v) + u - v"}


def coupled(domain):
    return nfsolve.Problem(domain=domain, time=1, equations=COUPLED, initial=0)


def dense(laplacian, nodes):
    return laplacian.apply(np.eye(nodes)).T


def has_eigenvalues(laplacian, nodes, known, tolerance):
    found = np.linalg.eigvals(-dense(laplacian, nodes))
    assert np.abs(found.imag).max() < 1e-8
    found = found.real[found.real < 1.1 * known[-1]]
    distances = np.abs(found[:, None] - known) / np.maximum(known, 1e-6)
    return max(distances.min(axis=0).max(), distances.min(axis=1).max()) < tolerance


@pytest.mark.parametrize(("kind", "name", "degree"), CASES)
def test_a_schemes_laplacian_has_the_known_spectrum_in_every_form(kind, name, degree):
    size, known = DOMAINS[kind]
    problem = coupled({kind: size})
    scheme = SCHEMES[name]
    n = 3 if kind == "sphere" else {1: 16, 2: 8, 3: 6, 4: 4}[degree] if scheme.elements else 7
    space = scheme.space(problem.domain, n, degree)
    nodes = len(space.nodes)
    laplacian = space.laplacian(lumped=not scheme.galerkin)
    assert has_eigenvalues(laplacian, nodes, known, 0.09)

    matrix = dense(laplacian, nodes)
    largest = np.abs(np.linalg.eigvals(matrix)).max()
    estimate = scheme.grid(problem.domain, n, degree).largest_eigenvalue(not scheme.galerkin)
    assert estimate == pytest.approx(largest, rel=0.03)

    whole = np.kron([[1 / 2, 1 / 6], [1 / 5, 1]], matrix) + np.kron([[0, -1 / 2], [1, -1]], np.eye(nodes))
    part = LinearPart(problem.equation, laplacian, nodes)
    samples = np.random.default_rng(1).standard_normal((3, 2 * nodes))
    by_modes = part.from_modes(np.einsum("ijm,sjm->sim", part.blocks, part.to_modes(samples.ravel())))
    np.testing.assert_allclose(by_modes, (samples @ whole.T).ravel(), atol=1e-11 * largest)
    solved = part.resolvent(0.3)(samples.ravel()).reshape(3, -1)
    np.testing.assert_allclose(solved - 0.3 * solved @ whole.T, samples, atol=1e-10)


@pytest.mark.parametrize(("degree", "tolerance"), [(2, 3e-2), (3, 1e-3), (4, 1e-4)])
def test_a_folded_mesh_has_the_spectrum_of_the_flat_one(degree, tolerance, tmp_path):
    corners = "".join(f"v {x} {y} {z}\n" for x, z in [(0, 1), (0, 0), (1, 0)] for y in (0, 0.8))
    (tmp_path / "fold.obj").write_text(corners + "f 1 3 4\nf 1 4 2\nf 3 5 6\nf 3 6 4\n")
    space = SurfaceElements(coupled({"mesh": tmp_path / "fold.obj"}).domain, 2, degree)
    known = (np.pi * np.array([0, 1 / 2, 1, 1 / 0.8, np.hypot(1 / 2, 1 / 0.8)])) ** 2
    assert has_eigenvalues(space.laplacian(lumped=False), len(space.nodes), known, tolerance)


def test_the_globe_is_exact_for_harmonics():
    globe = Globe(coupled({"sphere": 2}).domain, 6)
    assert has_eigenvalues(globe.laplacian(lumped=False), len(globe.nodes), [0, 0.5, 1.5, 3, 5], 1e-6)


def test_polynomials_of_high_degree_keep_their_digits():
    space = SCHEMES["chebyshev-collocation"].space(coupled({"interval": [0, np.pi]}).domain, 400, 1)
    assert np.sort(space.laplacian(lumped=False).modes().eigenvalues)[:4] == pytest.approx(
        [0, 1, 4, 9], abs=1e-10
    )

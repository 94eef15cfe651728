"""A space's Laplacian, and the linear part τ⁻¹ (L + D Δ) of an equation, in the forms that stiff steppers need.

Every space takes the weak form: Δa is the member with ⟨Δa, φ⟩ = -⟨∇a, ∇φ⟩ for all φ. That has no flux through a
boundary, and real eigenvalues that are never positive.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import splu

from nfsolve.arrays import Array, Linear, per_mode
from nfsolve.errors import IncompatibleError
from nfsolve.model.equation import Equation
from nfsolve.spaces.linear import by_columns, identity, kronecker, matrix, summed

#: The most nodes for which eigenvectors are found as a dense matrix. That takes some ten seconds.
MOST_DENSE_MODES = 3000
#: So many power iterations come within a few per cent of the largest eigenvalue. Empirical.
_POWER_ITERATIONS = 40


class Modes(NamedTuple):
    """The eigenvalues of -Δ, with the maps from nodal values to the coefficients of its eigenvectors, and back."""

    eigenvalues: Array
    forward: Linear
    backward: Linear

    def laplacian(self) -> "Laplacian":
        factors = -self.eigenvalues
        return Laplacian(lambda values: self.backward(factors * self.forward(values)), lambda: self)


class Laplacian(NamedTuple):
    """Δ on nodal values. `matrices`, if given, are the sparse M and K of Δ = -M⁻¹ K, and cheaper than `modes`."""

    apply: Linear
    modes: Callable[[], Modes]
    matrices: tuple[Any, Any] | None = None

    def largest_eigenvalue(self, nodes: int) -> float:
        """The largest eigenvalue of -Δ, roughly, by power iteration."""
        vector = np.random.default_rng(0).standard_normal(nodes)
        size = 1.0
        for _ in range(_POWER_ITERATIONS):
            vector = self.apply(vector / (size or 1))
            size = float(np.linalg.norm(vector))
        return size


def periodic_modes(count: int, eigenvalue: Callable[[Array], Array]) -> Modes:
    """The Fourier modes of `count` equispaced nodes on a ring. `eigenvalue` takes the phase from node to node."""

    def forward(values: Array) -> Array:
        return np.ascontiguousarray(fft.rfft(values)).view(float)  # real and imaginary parts

    def backward(coefficients: Array) -> Array:
        return fft.irfft(np.ascontiguousarray(coefficients).view(complex), count)

    return Modes(np.repeat(eigenvalue(2 * np.pi * fft.rfftfreq(count)), 2), forward, backward)


def cosine_modes(count: int, eigenvalue: Callable[[Array], Array]) -> Modes:
    """The cosine modes of `count` equispaced nodes on an interval, whose ends are nodes."""
    return Modes(
        eigenvalue(np.linspace(0, np.pi, count)), partial(fft.dct, type=1), partial(fft.idct, type=1)
    )


def weak_laplacian(gradient: Any, mass: Any) -> Laplacian:
    """-M⁻¹ Gᵀ G. G gives the gradient at the nodes of a rule, times the roots of its weights.

    Applying G twice loses far fewer digits than applying their product K.
    """
    slopes = matrix(gradient)
    load = matrix(-gradient.T)
    solve = by_columns(splu(sparse.csc_array(mass)).solve)
    stiffness = gradient.T @ gradient

    def modes() -> Modes:
        if mass.shape[0] > MOST_DENSE_MODES:
            raise IncompatibleError(
                f"etdrk4 needs the eigenvectors of the Laplacian, which cost too much beyond {MOST_DENSE_MODES:,} "
                "nodes on a surface, or along an axis above degree 1. Use bdf, or lower n."
            )
        eigenvalues, vectors = linalg.eigh(stiffness.toarray(), mass.toarray())
        return Modes(eigenvalues, matrix((mass @ vectors).T), matrix(vectors))

    return Laplacian(lambda values: solve(load(slopes(values))), modes, (mass, stiffness))


def product_laplacian(axes: Sequence[Laplacian], sizes: Sequence[int]) -> Laplacian:
    """Δ on a sheet: the sum of the axes' Laplacians. Its eigenvectors are products of theirs."""
    first, second = axes

    def modes() -> Modes:
        each = [first.modes(), second.modes()]
        forward = kronecker([axis.forward for axis in each], sizes)
        backward = kronecker([axis.backward for axis in each], [len(axis.eigenvalues) for axis in each])
        return Modes(np.add.outer(each[0].eigenvalues, each[1].eigenvalues).ravel(), forward, backward)

    along = [kronecker([first.apply, identity], sizes), kronecker([identity, second.apply], sizes)]
    return Laplacian(summed(along), modes)


def _inverses(blocks: Array) -> Array:
    """The inverses of matrices of shape (row, column, mode). For 1 × 1, division is a hundred times faster."""
    if len(blocks) == 1:
        return 1 / blocks
    return np.linalg.inv(blocks.T).T.copy()


class LinearPart:
    """A = τ⁻¹ (L + D Δ), on flat states of any number of samples. It is a `stepping.base.StiffPart`."""

    def __init__(self, equation: Equation, laplacian: Laplacian | None, nodes: int) -> None:
        self.equation = equation
        self.laplacian = laplacian
        self.shape = (-1, equation.size, nodes)

    @cached_property
    def _modes(self) -> Modes:
        if self.laplacian:
            return self.laplacian.modes()
        return Modes(np.zeros(1), identity, identity)

    @cached_property
    def blocks(self) -> Array:
        return self.equation.on_modes(self._modes.eigenvalues)

    def to_modes(self, y: Array) -> Array:
        return self._modes.forward(y.reshape(self.shape))

    def from_modes(self, coefficients: Array) -> Array:
        return self._modes.backward(coefficients).ravel()

    def resolvent(self, c: float) -> Linear:
        """The map y ↦ (I - c A)⁻¹ y."""
        if self.laplacian and self.laplacian.matrices:
            return self._sparse_resolvent(c, *self.laplacian.matrices)
        shifted = np.eye(self.equation.size)[..., None] - c * self.blocks
        inverses = _inverses(shifted)
        return lambda y: self.from_modes(per_mode(inverses, self.to_modes(y)))

    def _sparse_resolvent(self, c: float, mass: Any, stiffness: Any) -> Linear:
        equation = self.equation
        step = c / equation.tau[:, None]
        local = sparse.kron(np.eye(equation.size) - step * equation.linear, mass, format="csc")
        shifted = local + sparse.kron(step * equation.diffusion, stiffness, format="csc")
        solve = by_columns(splu(shifted).solve)
        load = matrix(mass)
        return lambda y: solve(load(y.reshape(self.shape)).reshape(-1, shifted.shape[0])).ravel()

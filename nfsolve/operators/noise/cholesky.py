"""The series of any covariance, from its Cholesky factors with pivots chosen among fixed points.

Each term is what one more point tells of the noise, so it is a function on the whole domain. The factors exist for a
singular covariance too. For Brownian motion they are Lévy's construction.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg

from nfsolve.arrays import Array, scattered
from nfsolve.geometry.domains import Box
from nfsolve.model.keys.noise import not_a_covariance
from nfsolve.model.terms import Kernel
from nfsolve.operators.dense import row_blocks
from nfsolve.spaces.points import Points

#: The pivots are chosen among this many points along an axis of a box, by dimension; or on a surface.
_CANDIDATES = {1: 4097, 2: 65, 3: 4096}
#: A grid takes this many terms for each node, within these bounds.
TERMS_PER_NODE = 2
_FEWEST_TERMS = 32
MOST_TERMS = 2048
#: The series ends where the variance left is this fraction of the largest.
_COMPLETE = 1e-12
#: A variance left below minus this fraction is no rounding. The series ends before a term that would leave one.
_NEGATIVE = 1e-8
#: That is passed over if the terms so far leave less than this fraction.
_SLIGHT = 1e-2
#: What a grid's terms leave of the variance is averaged over this many points.
_PROBES = 256


def _terms(nodes: int) -> int:
    return min(max(TERMS_PER_NODE * nodes, _FEWEST_TERMS), MOST_TERMS)


class Cholesky:
    """Terms are found as they are first needed. Those found do not change."""

    def __init__(self, covariance: Kernel) -> None:
        self.covariance = covariance
        domain = covariance.domain
        count = _CANDIDATES[domain.dimension]
        self.points = domain.probes(count)
        if isinstance(domain, Box):
            self.points = Points.product([Points(np.linspace(*ends, count)) for ends in domain.bounds]).array
        self.left = np.array(covariance(self.points, self.points))
        self.largest = float(self.left.max())
        self.factors = np.empty((0, len(self.points)))
        self.pivots: list[int] = []
        self.ended = False
        # Symmetric points tie, and rounding must not choose among them.
        self._preference = 1 + 1e-3 * scattered(len(self.points))[:, 0]

    def _extend(self, terms: int) -> None:
        found = len(self.pivots)
        if self.ended or terms <= found:
            return
        self.factors = np.vstack([self.factors[:found], np.empty((terms - found, len(self.points)))])
        for term in range(found, terms):
            pivot = int((self.left * self._preference).argmax())
            if not self.left[pivot] > _COMPLETE * self.largest:
                self.ended = True
                return
            column = self.covariance(self.points, self.points[pivot : pivot + 1])
            factor = (column - self.factors[:term, pivot] @ self.factors[:term]) / np.sqrt(self.left[pivot])
            if (self.left - factor**2).min() < -max(_NEGATIVE * self.largest, self.left[pivot]):
                if self.left[pivot] > _SLIGHT * self.largest:
                    raise not_a_covariance(
                        self.covariance, "some sum of its values would have a negative variance"
                    )
                self.ended = True
                return
            self.factors[term] = factor
            self.left -= factor**2
            self.pivots.append(pivot)

    def missing(self, nodes: int) -> float:
        """The share of the variance that a grid of so many nodes lacks because the series is cut off."""
        if TERMS_PER_NODE * nodes <= MOST_TERMS:
            return 0.0
        self._extend(MOST_TERMS)
        return float(self.left.mean() / (self.largest or 1))

    def left_out(self, nodes: int) -> float:
        """The share of the variance that the terms of a grid with so many nodes lack, away from the pivots."""
        x = self.covariance.domain.probes(len(self.points) + _PROBES)[-_PROBES:]
        held = np.square(self.functions(x, nodes)).sum()
        whole = np.sum(self.covariance(x, x))
        if not whole or (self.ended and len(self.pivots) <= _terms(nodes)):
            return 0.0
        return max(float(1 - held / whole), 0.0)

    def functions(self, x: Array, nodes: int) -> Array:
        """The terms that a grid with so many nodes takes, at some points, in rows."""
        terms = _terms(nodes)
        self._extend(terms)
        pivots = self.pivots[:terms]
        if not pivots:
            return np.zeros((1, len(x)))
        columns = np.concatenate([block for _, block in row_blocks(self.covariance, self.points[pivots], x)])
        return linalg.solve_triangular(self.factors[: len(pivots), pivots].T, columns, lower=True)


@lru_cache(maxsize=4)
def cholesky_of(covariance: Kernel) -> Cholesky:
    return Cholesky(covariance)

"""Exponential time differencing of order 4: the stiff part is solved exactly, and the rest by four stages.

The stages are Krogstad's (2005). They cost what Cox and Matthews's do, and lose less order on stiff problems.
"""

import math
from dataclasses import dataclass

import numpy as np

from nfsolve.arrays import Array, per_mode
from nfsolve.stepping.base import Control, Ode, require_bounded
from nfsolve.stepping.fixed import FixedStepping

_REMEDY = "Use a smaller dt, or bdf; if that fails too, the equation has no solution that long."
#: This many terms of φ3's series reach rounding, for a matrix of norm up to 1.
_TERMS = 16


def _product(first: Array, second: Array) -> Array:
    return np.einsum("ijm,jkm->ikm", first, second)


def _doubled(phi: Array) -> Array:
    """φ0 to φ3 of 2 Z, from those of Z."""
    exp, first, second, third = phi
    return np.array(
        [
            _product(exp, exp),
            (_product(exp, first) + first) / 2,
            (_product(exp, second) + first + second) / 4,
            (_product(exp, third) + first / 2 + second + third) / 8,
        ]
    )


def phi_functions(blocks: Array) -> Array:
    """φ0 to φ3 of each matrix Z, where φ_k(Z) = Σ_j Z^j / (j + k)!. `blocks` has shape (row, column, matrix).

    Each is halved until its series is short, and then doubled back. So Z may be singular, or lack eigenvectors.
    """
    halvings = np.ceil(np.log2(np.abs(blocks).sum(axis=1).max(axis=0).clip(min=1)))
    small = blocks / 2**halvings
    one = np.eye(len(blocks))[..., None]
    horner = [np.zeros_like(small)]
    for k in reversed(range(_TERMS + 3)):
        horner = [_product(small, horner[0]) + one / math.factorial(k), *horner[:3]]
    phi = np.array(horner)
    for done in range(int(halvings.max())):
        phi = np.where(halvings > done, _doubled(phi), phi)
    return phi


@dataclass(frozen=True)
class Exponential:
    order = 4
    stages = 4
    control = "dt"
    stability = math.inf

    def start(self, rhs: Ode, t: float, y: Array, end: float, control: Control) -> "_ExponentialStepping":
        return _ExponentialStepping(rhs, t, y, end, control.value)


class _ExponentialStepping(FixedStepping):
    def __init__(self, ode: Ode, t: float, y: Array, end: float, dt: float) -> None:
        super().__init__(ode, t, y, end, dt)
        self.stiff = ode.stiff
        self.usual_weights = self._weights(self.h)

    def _weights(self, h: float) -> tuple[Array, Array]:
        """The φ functions for half a step, and for a whole one."""
        half = phi_functions(h / 2 * self.stiff.blocks)
        return half, _doubled(half)

    def _rest(self, slope: Array, state: Array) -> Array:
        """The slope less its stiff part. The state and the result are in modes."""
        return self.stiff.to_modes(slope) - per_mode(self.stiff.blocks, state)

    def _rest_at(self, t: float, state: Array) -> Array:
        y = self.stiff.from_modes(state)
        return self._rest(self.rhs(t, y, np.empty_like(y)), state)

    def advance(self, h: float) -> Array:
        half, whole = self.usual_weights if h == self.h else self._weights(h)
        t = self.t_old
        start = self.stiff.to_modes(self.y_old)
        first = self._rest(self.slope, start)
        middle = per_mode(half[0], start) + per_mode(half[1], h / 2 * first)
        second = self._rest_at(t + h / 2, middle) - first
        third = self._rest_at(t + h / 2, middle + per_mode(half[2], h * second)) - first
        end = per_mode(whole[0], start) + per_mode(whole[1], h * first)
        fourth = self._rest_at(t + h, end + per_mode(whole[2], 2 * h * third)) - first
        end += per_mode(whole[2], h * (2 * (second + third) - fourth))
        end += per_mode(whole[3], 4 * h * (fourth - second - third))
        y = self.stiff.from_modes(end)
        require_bounded(y, t + h, _REMEDY)
        return y

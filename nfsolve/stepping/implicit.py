"""SciPy's backward differentiation formulas, of orders 1 to 5. Newton's method gets the stiff part as its Jacobian."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import scipy
from scipy import integrate, sparse

from nfsolve.arrays import Array, Linear, per_mode
from nfsolve.stepping.base import Control, Ode, StiffPart
from nfsolve.stepping.library import LibraryStepping

#: Newton's method stops this far below the error that a step may make. SciPy's own limit, the root of the
#: tolerance, suits a whole Jacobian, and here would only shorten the steps.
_NEWTON_SHARE = 0.03
#: Where SciPy must factorise a full matrix, it may have this many rows: 32 MB, and a fraction of a second each time.
_MOST_DENSE_UNKNOWNS = 2000


def _use_resolvent(solver: Any, resolvent: Callable[[float], Linear]) -> None:
    """Have SciPy's BDF solve with (1 - c A)⁻¹ through its undocumented attributes.

    It factorises I - c J, which as a matrix would be dense for most schemes. With I = 0 and J = -1 that is just c.
    """
    solver.I = 0.0
    solver.J = -1.0
    solver.lu = resolvent
    solver.solve_lu = lambda inverse, residual: inverse(residual)
    solver.newton_tol = max(solver.newton_tol, _NEWTON_SHARE)


@cache
def _takes_resolvent(method: Any) -> bool:
    """Whether `_use_resolvent` works on this class: a stiff scalar equation must get the steps of its true Jacobian."""
    rate = 1e6

    def start(jacobian: float) -> Any:
        matrix = sparse.csc_array([[jacobian]])
        return method(lambda t, y: rate * (math.cos(t) - y), 0.0, [1.0], 10.0, jac=matrix, first_step=0.01)

    expected = start(-rate)
    try:
        solver = start(0.0)
        _use_resolvent(solver, lambda c: lambda residual: residual / (1 + c * rate))
        for _ in range(4):
            expected.step()
            solver.step()
        if math.isclose(solver.t, expected.t, rel_tol=1e-6):
            return True
    except Exception:  # a later SciPy may refuse in any way
        pass
    warnings.warn(
        f"the internals of BDF have changed in SciPy {scipy.__version__}, so `bdf` factorises full matrices, which is "
        f"slower. Above {_MOST_DENSE_UNKNOWNS:,} unknowns it has no Jacobian, and diffusion can cost it a hundred "
        "times the evaluations. Use the stepper etdrk4, or install an earlier SciPy.",
        RuntimeWarning,
        stacklevel=2,
    )
    return False


def _as_matrix(stiff: StiffPart, size: int) -> Array:
    """The stiff part as a full matrix. The rows of the identity pass through it as samples."""
    images = per_mode(stiff.blocks, stiff.to_modes(np.eye(size).ravel()))
    return stiff.from_modes(images).reshape(size, size).T


def _bdf(ode: Ode, *arguments: Any, **options: Any) -> Any:
    size = ode.initial.size
    takes_resolvent = _takes_resolvent(integrate.BDF)
    jacobian = sparse.csc_array((size, size))
    if not takes_resolvent and size <= _MOST_DENSE_UNKNOWNS:
        jacobian = _as_matrix(ode.stiff, size)
    solver = integrate.BDF(*arguments, jac=jacobian, **options)
    if takes_resolvent:
        _use_resolvent(solver, ode.stiff.resolvent)
    return solver


@dataclass(frozen=True)
class BackwardDifferences:
    order = 5
    stages = 4  # Newton's iterations, at most
    control = "tolerance"
    stability = math.inf

    def start(self, rhs: Ode, t: float, y: Array, end: float, control: Control) -> LibraryStepping:
        return LibraryStepping(partial(_bdf, rhs), rhs, t, y, end, control)

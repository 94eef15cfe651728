"""SciPy's backward differentiation formulas, of orders 1 to 5. Newton's method gets the stiff part as its Jacobian."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy
from scipy import integrate, sparse

from nfsolve.arrays import EPS, Array, Linear, per_mode
from nfsolve.stepping.base import NO_SOLUTION, Control, Ode, StiffPart, require_bounded, step_underflow

#: SciPy takes no tolerance below this.
_TIGHTEST = 100 * EPS
#: Newton's method stops this far below the error that a step may make. SciPy's own limit, the root of the
#: tolerance, suits a whole Jacobian, and here would only shorten the steps.
_NEWTON_SHARE = 0.03
#: A jump in the input is crossed after one restart. A blow-up needs ever more, at the same time.
_MOST_RESTARTS = 2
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


@dataclass(frozen=True)
class BackwardDifferences:
    order = 5
    stages = 4  # Newton's iterations, at most
    control = "tolerance"
    stability = math.inf

    def start(self, rhs: Ode, t: float, y: Array, end: float, control: Control) -> "_ImplicitStepping":
        return _ImplicitStepping(rhs, t, y, end, control)


class _ImplicitStepping:
    """SciPy's time is measured from `origin`, which is moved where the step falls to the rounding of that time."""

    def __init__(self, ode: Ode, t: float, y: Array, end: float, control: Control) -> None:
        self.ode = ode
        self.t = self.t_old = t
        self.end = end
        self.control = control
        self.longest = abs(end - t) / control.least_steps
        self.restarts = 0
        require_bounded(ode(t, y, np.empty_like(y)), t, NO_SOLUTION)
        self._start(y)

    def _start(self, y: Array) -> None:
        origin = self.origin = self.t
        ode = self.ode
        tolerance = max(self.control.value, _TIGHTEST)
        takes_resolvent = _takes_resolvent(integrate.BDF)
        jacobian = sparse.csc_array((len(y), len(y)))
        if not takes_resolvent and len(y) <= _MOST_DENSE_UNKNOWNS:
            jacobian = _as_matrix(ode.stiff, len(y))
        self.solver = integrate.BDF(
            lambda s, y: ode(origin + s, y, np.empty_like(y)),
            0.0,
            y,
            self.end - origin,
            max_step=self.longest,
            rtol=tolerance,
            atol=self.control.floor * tolerance,
            jac=jacobian,
        )
        if takes_resolvent:
            _use_resolvent(self.solver, ode.stiff.resolvent)

    def step(self, limit: float) -> None:
        self.t_old = self.t
        while not self._attempt(limit):
            if abs(self.t - self.origin) > 1e4 * math.ulp(self.t):  # clear of the last restart
                self.restarts = 0
            self.restarts += 1
            if self.restarts > _MOST_RESTARTS:
                raise step_underflow(self.t)
            self._start(self.solver.y)
        self.t = self.origin + float(self.solver.t)
        if self.solver.status == "finished":
            self.t = limit
        require_bounded(self.solver.y, self.t, NO_SOLUTION)

    def _attempt(self, limit: float) -> bool:
        self.solver.t_bound = limit - self.origin
        self.solver.status = "running"
        self.solver.step()
        return self.solver.status != "failed"

    def dense(self, times: Array, out: Array) -> None:
        interpolant = self.solver.dense_output()
        for row, time in enumerate(np.clip(times - self.origin, interpolant.t_min, interpolant.t_max)):
            out[row] = interpolant(time)  # one by one, so that none depends on the others

"""SciPy's own solvers, as integrations that the driver can step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nfsolve.arrays import EPS, Array
from nfsolve.stepping.base import NO_SOLUTION, Control, Ode, require_bounded, step_underflow

#: A jump in the input is crossed after one restart. A blow-up needs ever more, at the same time.
_MOST_RESTARTS = 2
#: SciPy takes no tolerance below this.
_TIGHTEST = 100 * EPS


class LibraryStepping:
    """An integration by the `scipy.integrate.OdeSolver` that `make` gives, from the arguments that all of those take.

    SciPy's time is measured from `origin`, which is moved where the step falls to the rounding of that time.
    """

    def __init__(
        self, make: Callable[..., Any], ode: Ode, t: float, y: Array, end: float, control: Control
    ) -> None:
        self.make = make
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
        self.solver = self.make(
            lambda s, y: ode(origin + s, y, np.empty_like(y)),
            0.0,
            y,
            self.end - origin,
            max_step=self.longest,
            rtol=tolerance,
            atol=self.control.floor * tolerance,
        )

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

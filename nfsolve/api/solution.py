"""`Solution`: a trajectory, with the means to evaluate it, read its observables and measure its error."""

import math
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nfsolve.api.fields import field_dataset
from nfsolve.errors import AccuracyWarning, InputError
from nfsolve.estimate.accuracy.search import contradiction
from nfsolve.estimate.ensemble.errors import StrongError, strong_error
from nfsolve.estimate.ensemble.finer import telling_runs
from nfsolve.estimate.measuring import measure_error
from nfsolve.estimate.reference.solution import Measurement, NoReferenceError, shared_references
from nfsolve.estimate.simulation import Simulation
from nfsolve.spaces.norms import NORMS
from nfsolve.spaces.points import Points
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.text import choose

if TYPE_CHECKING:
    import xarray


class SampledError(float):
    """A strong error, as a float that also holds its sampling error.

    Attributes:
        standard_error: The standard error over the samples. NaN for one sample.
    """

    standard_error: float


class Solution:
    """The result of `solve`. Call it to evaluate the approximation anywhere in the domain.

    Attributes:
        problem: What was solved.
        settings: How it was solved, with the defaults filled in.
        t: The output times.
        nodes: The scheme's nodes, of shape (node,) or (node, dimension).
        values: The nodal values, of shape (time, node), or (time, population, node) with `populations`.
            With `samples`, they have a first axis for those.
        operator: The form of the integral operator that was used.
        rhs_evaluations: How often the right-hand side was evaluated.
        seconds: The time to assemble and solve.
        estimated_error: With `accuracy`, the estimate of the `sup` error, or NaN if there is none. Otherwise None.

    Example:
        >>> solution = solve("P1", scheme="fe-collocation", n=32)
        >>> solution.values.shape
        (61, 33)
        >>> print(f"{solution(0.5, t=0):.2f}")
        0.40
    """

    def __init__(self, simulation: Simulation, estimated_error: float | None = None) -> None:
        self._simulation = simulation
        self._trajectory = trajectory = simulation.trajectory
        self.problem = trajectory.problem
        self.settings = trajectory.settings
        self.t = trajectory.t
        self.nodes = trajectory.space.nodes.array.copy()  # other runs share the space
        self.values = trajectory.as_given
        self.operator = trajectory.operator
        self.rhs_evaluations = trajectory.rhs_evaluations
        self.seconds = trajectory.seconds
        self.estimated_error = estimated_error

    def __reduce__(self) -> Any:
        return Solution, (self._simulation, self.estimated_error)

    def __repr__(self) -> str:
        shown = "problem", "settings", "operator", "rhs_evaluations", "seconds", "estimated_error"
        return f"Solution({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def __call__(self, x: ArrayLike, t: float) -> Any:
        """The approximation at any points, at one output time.

        Args:
            x: Points of the domain. In more than one dimension, their coordinates lie along the last axis.
            t: One of the output times.

        Returns:
            A value for each point, behind axes for any samples and for the populations if the problem names them.
        """
        row = int(np.argmin(np.abs(self.t - t)))
        if not abs(self.t[row] - t) <= 1e-10 * (self.problem.time[1] - self.problem.time[0]):
            raise InputError(
                f"t = {t:g} is not an output time; the nearest is {self.t[row]:g}. Add it to `outputs`."
            )
        domain = self.problem.domain
        x = np.asarray(x, dtype=float)
        if (domain.dimension > 1 and x.shape[-1:] != (domain.dimension,)) or not np.isfinite(x).all():
            raise InputError(
                f"each point needs {domain.dimension} finite coordinate(s), along the last axis."
            )
        values = self.values[:, row] if self.settings.samples else self.values[row]
        shape = values.shape[:-1] + domain.shape(x)
        if not x.size:
            return np.empty(shape)
        points = Points(domain.admit(x.reshape(-1, *self.nodes.shape[1:])))
        return np.array(self._trajectory.space.evaluator(points)(values)).reshape(shape)[()]

    def observe(self, name: str) -> Any:
        """The value of one of the problem's `observables`.

        It warns if the observable does not exist, with the reason, or if it is still drifting in time.

        Args:
            name: Its name in the problem.

        Returns:
            A float, which is NaN if the observable does not exist. A position on a sheet or a surface is an array
            of its coordinates. With `samples`, there is a first axis for them.

        Example:
            >>> bump = Problem(domain={"ring": ["-pi", "pi"]}, time=40, kernel="cos(r)", initial="2 * cos(x)",
            ...                firing_rate="sigmoid(10 * (u - 0.5))", observables={"w": {"width": "u", "level": 0.5}})
            >>> print(f"{solve(bump, scheme='fourier-collocation', n=128).observe('w'):.5f}")
            2.61497
        """
        observables = self.problem.observables
        if not observables:
            raise InputError("the problem has no `observables`. Add that key, and solve it again.")
        name = choose(name, observables, "observable")
        observed = self._simulation.observed[list(observables).index(name)]
        for text in observed.warnings(observables[name], settles=not self.problem.noise):
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        values = observed.values if observables[name].axes else observed.values[:, 0]
        if self.settings.samples:
            return values.copy()
        return values[0].copy() if observables[name].axes else float(values[0])

    @cached_property
    def _measurement(self) -> Measurement:
        return measure_error(self._simulation, shared_references(self.problem, self.settings.outputs))

    @cached_property
    def _strong_error(self) -> StrongError:
        return strong_error(self.problem, self.settings)

    def error(self, norm: str | None = None, population: str | None = None) -> float:
        """The largest error over time: all of it with the default `outputs`, and else the output times.

        Without `exact`, the first call computes a reference solution, which may take seconds. It warns if
        that is less than ten times as accurate as the run.

        With noise it is the strong error: the root mean square over the samples, against finer runs on the same
        paths. Those take tens of times as long as the run. The result then has a `standard_error` too.

        Args:
            norm: "sup" or "l2", over the whole domain, or "nodal". By default the scheme's own: "sup" for
                collocation and "l2" for Galerkin schemes.
            population: The name of one population. By default all are combined.

        Returns:
            The norm of the difference from the exact or the reference solution.

        Raises:
            InputError: If no reference solution can be trusted, as for a chaotic solution.
        """
        column = NORMS.index(choose(norm or SCHEMES[self.settings.scheme].norm, NORMS, "norm"))
        names = ("all", *self.problem.populations)
        row = names.index(choose(population or "all", names, "population"))
        if self.problem.noise:
            if incomplete := telling_runs(self.problem, self.settings)[1]:
                raise NoReferenceError(incomplete)
            if text := self._strong_error.roughness(row, column):
                warnings.warn(text, AccuracyWarning, stacklevel=2)
            figure = self._strong_error.figures["error"]
            error = SampledError(figure.value[row, column])
            error.standard_error = float(figure.standard_error[row, column])
            return error
        if self._measurement.failure:
            raise NoReferenceError(self._measurement.failure)
        sup = self._measurement.error[0, 0], self._measurement.reference.uncertainty[0, 0]
        if text := contradiction(self.estimated_error, *sup):
            self.estimated_error = math.nan
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        if text := self._measurement.roughness(row, column):
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        return float(self._measurement.error[row, column])

    def to_xarray(self) -> "xarray.Dataset":
        """The field, ready for `to_netcdf`.

        Returns:
            A dataset with the variable `u`, and with the problem and the settings as attributes.
        """
        return field_dataset(self._trajectory, self.estimated_error)

"""A problem's noise on a space. It is taken at the nodes in every scheme, so that it commutes as it does at a point."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from nfsolve.arrays import Array
from nfsolve.formulas.evaluation import bind
from nfsolve.formulas.expression import Node
from nfsolve.model.amplitudes import rough_amplitudes
from nfsolve.model.equation import field_symbol
from nfsolve.model.keys.noise import is_additive
from nfsolve.model.problem import Problem
from nfsolve.operators.noise.series import series_of
from nfsolve.spaces.base import Space


class NodalNoise:
    """A `stepping.base.Noise`. States are flat, and stand for the shape (sample, field, node)."""

    def __init__(self, problem: Problem, space: Space, seed: int, samples: range) -> None:
        self.problem = problem
        self.seed = seed
        self.samples = samples
        self.additive = is_additive(problem.noise)
        self.rough = bool(rough_amplitudes(problem))
        self.stratonovich = problem.stratonovich
        self.shape = len(samples), problem.size, len(space.nodes)
        self._x = problem.domain.coordinates("x", space.nodes.array)
        built = {
            covariance: series_of(covariance, space)
            for covariance in {noise.covariance for noise in problem.noise}
        }
        self._series = [built[noise.covariance] for noise in problem.noise]
        self.terms = {
            noise.field: series.terms for noise, series in zip(problem.noise, self._series, strict=True)
        }
        self.amplitude = self._function([noise.amplitude for noise in problem.noise])

    def _by_field(self, values: Sequence[Array | float]) -> Array:
        """From the values of each field that has noise, an array that broadcasts to `shape`."""
        if self.problem.size == 1:
            return np.asarray(values[0])[..., None, :] if np.ndim(values[0]) else np.asarray(values[0])
        found = np.zeros((max(len(value) if np.ndim(value) == 2 else 1 for value in values), *self.shape[1:]))  # type: ignore[arg-type]
        for field, value in zip(self.terms, values, strict=True):
            found[:, field] = value
        return found

    def _function(self, formulas: list[Node]) -> Callable[[float, Array], Array]:
        """The formulas over their fields' time constants, as a function of t and the state."""
        bound = [bind(formula, self._x, *sorted(formula.symbols - self._x.keys())) for formula in formulas]
        taus = self.problem.equation.tau[list(self.terms)]

        def function(t: float, y: Array) -> Array:
            state = y.reshape(self.shape)
            values = {field_symbol(field): state[:, field] for field in range(self.shape[1])} | {
                "t": np.float64(t)
            }
            return self._by_field(
                [
                    each(values) if tau == 1 else each(values) / tau
                    for each, tau in zip(bound, taus, strict=True)
                ]
            )

        return function

    @cached_property
    def slope(self) -> Callable[[float, Array], Array]:
        return self._function([noise.slope for noise in self.problem.noise])

    @cached_property
    def variance(self) -> Array:
        return self._by_field([series.variance for series in self._series])

    def at_nodes(self, coefficients: Sequence[Array]) -> Array:
        return self._by_field(
            [series.at_nodes(part) for series, part in zip(self._series, coefficients, strict=True)]
        )

"""The integrals of a right-hand side: each integrand at a rule's points, and the operators that take it from there."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.compiled.memory import aligned
from nfsolve.compiled.pointwise import Pointwise
from nfsolve.model.terms import Integrand

#: An integrand is evaluated on this many points at a time, so that its temporaries stay in cache. Empirical.
_CACHED_POINTS = 1 << 14

#: What is known so far in an evaluation, by symbol.
Values = dict[str, Any]


class Sampled:
    """One integrand, and its integrals that have no delay.

    Args:
        integrand: The function g.
        symbol: What a formula calls the values of g.
        to_rule: E, from the nodes to the rule's points.
        others: The arguments of g after the fields, each as a function of the values known so far.
        integrals: The operator W of each integral, by its symbol.
        points: The number of the rule's points.
        sampler: If given, it is called in place of g, with g as its first argument.
        least_compiled: The least size of array for which the compiled path is used.
    """

    def __init__(
        self,
        integrand: Integrand,
        symbol: str,
        to_rule: Linear,
        others: Sequence[Callable[[Values], Array]],
        integrals: Mapping[str, Linear],
        points: int,
        sampler: Callable[..., Array] | None,
        least_compiled: float,
    ) -> None:
        self.integrand = integrand
        self.symbol = symbol
        self.to_rule = to_rule
        self.others = others
        self.integrals = list(integrals.items())
        #: Whether it can take states at several times as if they were samples.
        self.is_timeless = not (others or sampler)
        self._buffer = np.empty(0)
        self._plain: Callable[..., Array] = integrand
        if sampler:
            self._plain = partial(sampler, integrand)
        elif points > 4 * _CACHED_POINTS:
            self._plain = self._in_blocks
        self._small = self._large = self._plain
        if integrand.symbolic is not None and not sampler:
            self._large = partial(self._compiled, Pointwise(integrand.symbolic, integrand.parameters))
        if points >= least_compiled:
            self._small = self._large

    def _room(self, arguments: Sequence[Array]) -> Array:
        shape = arguments[0].shape
        for argument in arguments:
            if argument.ndim > len(shape):  # an input has no samples
                shape = argument.shape
        if self._buffer.shape != shape:
            self._buffer = aligned(*shape)
        return self._buffer

    def _compiled(self, formula: Pointwise, *arguments: Array) -> Array:
        values = self._room(arguments)
        if formula.write(dict(zip(self.integrand.variables, arguments, strict=True)), values):
            return values
        return self._plain(*arguments)

    def _in_blocks(self, *arguments: Array) -> Array:
        values = self._room(arguments)
        for part in blocks(values.shape[-1], 1, _CACHED_POINTS):
            # A plain copy is four times slower at some alignments, on AMD processors.
            np.positive(self.integrand(*(each[..., part] for each in arguments)), out=values[..., part])
        return values

    def at_rule(self, state: Any, known: Values, is_large: bool = False) -> Array:
        """g at the rule's points, for a state with the fields first. The next call may overwrite the result."""
        arguments = [self.to_rule(state[field]) for field in self.integrand.fields]
        for other in self.others:
            arguments.append(other(known))
        if is_large:
            return self._large(*arguments)
        return self._small(*arguments)


def integrate_all(integrands: Sequence[Sampled], state: Any, known: Values, is_large: bool = False) -> None:
    """Add these integrands and their integrals to what is known. Inner ones come first."""
    for sampled in integrands:
        known[sampled.symbol] = values = sampled.at_rule(state, known, is_large)
        for name, apply in sampled.integrals:
            known[name] = apply(values)

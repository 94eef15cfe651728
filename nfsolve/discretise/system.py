"""The one right-hand side of every scheme.

    τ a' = L a + Π[ W f(E a) + ξ(t) ],      a(t0) = Π u0

E evaluates at the quadrature nodes, W integrates against the kernel, and Π projects.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.linear import identity
from nfsolve.discretise.operators.select import Operator, integral_operator, worth_projecting
from nfsolve.discretise.points import Points, Rule
from nfsolve.discretise.spaces.base import Space
from nfsolve.model.problem import Problem
from nfsolve.model.pulses import pulse_times
from nfsolve.model.terms import Kernel
from nfsolve.reference.manufactured import inputs_at
from nfsolve.stepping.adaptive import Adaptive
from nfsolve.stepping.base import Stepper
from nfsolve.stepping.integrate import integrate

#: Builds W from a kernel, the points where its result is wanted and a rule. It may absorb Π, if given that.
Integrator = Callable[[Kernel, Points, Rule, Linear | None], Operator]


class System:
    """A problem on a space, as an ODE for the nodal values of all populations in one vector."""

    def __init__(
        self,
        problem: Problem,
        space: Space,
        rule: Rule,
        galerkin: bool,
        integrator: Integrator = integral_operator,
    ) -> None:
        self.problem, self.space = problem, space
        #: Where Π needs its argument: the nodes for interpolation, the rule's points for inner products.
        self.samples = rule.points if galerkin else space.nodes
        self.project = space.projector(rule) if galerkin else identity
        self.evaluate = space.evaluator(rule.points)
        absorb = worth_projecting(problem.domain.dimension, len(space.nodes), len(self.samples))
        self.couplings = {
            pair: integrator(kernel, self.samples, rule, self.project if absorb else None)
            for pair, kernel in problem.kernels.items()
            if not kernel.is_zero
        }
        self.inputs = inputs_at(problem, self.samples)
        self.initial = self.project(problem.start(self.samples.array)).ravel()
        self.evaluations = 0
        self._fired = {source: np.empty(len(rule.points)) for _, source in self.couplings}
        self._blocks = list(blocks(len(rule.points), 1, 1 << 14))
        self._drives = [(at, self._terms(target, False)) for target, at in enumerate(self.inputs)]
        self._projected = [
            (target, *term) for target in range(problem.size) for term in self._terms(target, True)
        ]
        self._plain = bool((problem.linear == -np.eye(problem.size)).all() and (problem.tau == 1).all())

    def _terms(self, target: int, projected: bool) -> list[tuple[Linear, int]]:
        couplings = self.couplings.items()
        return [
            (w.apply, source) for (to, source), w in couplings if (to, w.projected) == (target, projected)
        ]

    @property
    def operator(self) -> str:
        return "+".join(sorted({operator.name for operator in self.couplings.values()})) or "none"

    def _fire(self, source: int, a: Array) -> Array:
        """f(E a). A long vector goes in pieces, so that the firing rate's temporaries stay in cache."""
        rate, u = self.problem.firing_rates[source], self.evaluate(a)
        if len(self._blocks) <= 4:
            return rate(u)
        for part in self._blocks:  # a plain copy is four times slower at some alignments, on AMD processors
            np.positive(rate(u[part]), out=self._fired[source][part])
        return self._fired[source]

    def __call__(self, t: float, y: Array, out: Array) -> Array:
        self.evaluations += 1
        single = len(self._drives) == 1
        a, slopes = ((y,), (out,)) if single else (v.reshape(len(self._drives), -1) for v in (y, out))
        rates = {}
        for source in self._fired:
            rates[source] = self._fire(source, a[source])
        decay = a if self._plain else -self.problem.linear @ a
        for target, (at, terms) in enumerate(self._drives):
            drive = at and at(t)
            for apply, source in terms:
                drive = apply(rates[source]) if drive is None else drive + apply(rates[source])
            np.subtract(0 if drive is None else self.project(drive), decay[target], slopes[target])
        for target, apply, source in self._projected:
            np.add(slopes[target], apply(rates[source]), slopes[target])
        if not self._plain:
            out.reshape(len(self._drives), -1)[:] /= self.problem.tau[:, None]
        return out

    def solve(
        self, stepper: Stepper, size: float, times: Array, progress: Callable[[float], None] | None = None
    ) -> Array:
        """Nodal values of shape (time, population, node). `size` is the stepper's tolerance or dt."""
        problem = self.problem
        if isinstance(stepper, Adaptive):
            stepper = replace(stepper, stops=pulse_times(problem))
        values = integrate(stepper, size, self, problem.time, problem.t0, self.initial, times, progress)
        return values.reshape(len(times), problem.size, -1)

"""The one right-hand side of every scheme.

    τ a' = L a + Π F(a, I, ξ, x, t),      I = W g(E a),      a(t0) = Π u0

E evaluates at the quadrature nodes, W integrates against a kernel, and Π projects.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.linear import identity
from nfsolve.discretise.operators.select import Operator, integral_operator, worth_projecting
from nfsolve.discretise.points import Points, Rule
from nfsolve.discretise.spaces.base import Space
from nfsolve.formulas import expression as ex
from nfsolve.formulas.evaluation import bind
from nfsolve.model.equation import field_symbol
from nfsolve.model.problem import Problem
from nfsolve.model.pulses import pulse_times
from nfsolve.model.terms import Integrand, Kernel

#: Builds W from a kernel, the points where its result is wanted and a rule. It may absorb Π, if given that.
Integrator = Callable[[Kernel, Points, Rule, Linear | None], Operator]

#: An integrand is evaluated on this many points at a time, so that its temporaries stay in cache.
_CACHED_POINTS = 1 << 14


class Discretisation(NamedTuple):
    """A space, a quadrature rule, and whether Π is orthogonal projection rather than interpolation."""

    space: Space
    rule: Rule
    galerkin: bool
    integrator: Integrator = integral_operator

    @property
    def targets(self) -> Points:
        """Where Π needs its argument: the nodes for interpolation, the rule's points for inner products."""
        return self.rule.points if self.galerkin else self.space.nodes


class System:
    """A problem on a space, as an ODE for nodal values of shape (sample, field, node).

    `forcing` adds to F a function of time for each field, with values at the discretisation's targets.
    """

    def __init__(
        self,
        problem: Problem,
        discretisation: Discretisation,
        forcing: Sequence[Callable[[float], Array]] = (),
    ) -> None:
        self.problem = problem
        self.equation = equation = problem.equation
        self.space = space = discretisation.space
        self.targets = targets = discretisation.targets
        self.span = problem.time
        self.t0 = problem.t0
        self.evaluations = 0
        self.project: Linear = identity
        if discretisation.galerkin:
            self.project = space.projector(discretisation.rule)
        self._to_rule = space.evaluator(discretisation.rule.points)
        self._buffers: dict[Integrand, Array] = {}
        self.operators = self._operators(discretisation)

        #: For each integrand, the integrals of it that F reads, and those that have absorbed Π.
        self._integrals: dict[Integrand, list[tuple[str, Linear]]] = {}
        for name, operator in self.operators.items():
            self._integrals.setdefault(equation.integrals[name].integrand, []).append((name, operator.apply))
        self._absorbed = [name for name, operator in self.operators.items() if operator.projected]
        self._inputs = []
        for name, function in equation.inputs.items():
            function.checked(targets.array, np.array([self.t0]))
            self._inputs.append((name, function.at(targets.array)))
        left_out = dict.fromkeys([*self._absorbed, *(equation.integrals.keys() - self.operators)], 0.0)
        drives = [ex.with_values(drive, left_out) for drive in equation.drives]
        for field, at in enumerate(forcing):
            self._inputs.append((f"forcing[{field}]", at))
            drives[field] = ex.apply("+", ex.symbol(f"forcing[{field}]"), drives[field])
        symbols = frozenset().union(*(drive.symbols for drive in drives))
        self._local_fields = [field for field in range(equation.size) if field_symbol(field) in symbols]
        self._to_targets = self._to_rule if discretisation.galerkin else identity
        x = problem.domain.coordinates("x", targets.array)
        self._drives = [bind(drive, x, *sorted(symbols - x.keys())) for drive in drives]
        self.initial = self.project(problem.start(targets.array))[None]

    def _operators(self, discretisation: Discretisation) -> dict[str, Operator]:
        """W for each integral that is not zero. Where F is affine in it, W may be kept as the smaller Π W."""
        worthwhile = worth_projecting(self.space.domain.dimension, len(self.space.nodes), len(self.targets))
        operators = {}
        for name, (kernel, _) in self.equation.integrals.items():
            project = self.project if worthwhile and name in self.equation.affine_integrals else None
            if not kernel.is_zero:
                operators[name] = discretisation.integrator(
                    kernel, self.targets, discretisation.rule, project
                )
        return operators

    @property
    def operator(self) -> str:
        return "+".join(sorted({operator.name for operator in self.operators.values()})) or "none"

    @property
    def stops(self) -> tuple[float, ...]:
        return pulse_times(self.problem)

    def _integrand(self, integrand: Integrand, state: Array) -> Array:
        """g(E a)."""
        fields = [self._to_rule(state[field]) for field in integrand.fields]
        shape = fields[0].shape
        if shape[-1] <= 4 * _CACHED_POINTS:
            return integrand(*fields)
        if integrand not in self._buffers or self._buffers[integrand].shape != shape:
            self._buffers[integrand] = np.empty(shape)
        values = self._buffers[integrand]
        for part in blocks(shape[-1], 1, _CACHED_POINTS):
            # A plain copy is four times slower at some alignments, on AMD processors.
            np.positive(integrand(*(field[..., part] for field in fields)), out=values[..., part])
        return values

    def _by_field(self, flat: Array) -> Array:
        """A view of shape (field, sample, node). A lone sample loses its axis: operators are fastest on vectors."""
        if len(flat) == self.initial.size:
            return flat.reshape(self.initial.shape[1:])
        return flat.reshape(-1, *self.initial.shape[1:]).swapaxes(0, 1)

    def __call__(self, t: float, y: Array, out: Array) -> Array:
        """Write a' into `out`. Both are flat, and hold any number of samples."""
        self.evaluations += 1
        state = self._by_field(y)
        slopes = self._by_field(out)
        values: dict[str, Any] = {"t": np.float64(t)}
        for name, at in self._inputs:
            values[name] = at(t)
        for field in self._local_fields:
            values[field_symbol(field)] = self._to_targets(state[field])
        for integrand, integrals in self._integrals.items():
            at_rule = self._integrand(integrand, state)
            for name, apply in integrals:
                values[name] = apply(at_rule)

        equation = self.equation
        decay = state
        if not equation.is_plain_decay:
            decay = (-equation.linear @ state.reshape(equation.size, -1)).reshape(state.shape)
        for field, drive in enumerate(self._drives):
            local = drive(values)
            if local.ndim:  # a constant is its own projection
                local = self.project(local)
            slope = np.subtract(local, decay[field], slopes[field])
            for name in self._absorbed:
                if coefficient := equation.affine_integrals[name][field]:
                    slope += coefficient * values[name]
            if not equation.is_plain_decay:
                slope /= equation.tau[field]
        return out

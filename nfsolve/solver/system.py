"""The one right-hand side of every scheme.

    τ a' = L a + D Δa + Π F(a, I, ξ, x, t),      I = W g(E a),      a(t0) = Π u0

E evaluates at the quadrature nodes, W integrates against a kernel, and Π projects. Collocation interpolates an
integral that stands inside another, as it does a field.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from operator import itemgetter
from typing import Any

import numpy as np

from nfsolve.arrays import Array, Linear
from nfsolve.compiled.pointwise import Pointwise
from nfsolve.compiled.switch import TYPICAL_EVALUATIONS, least_size
from nfsolve.formulas import expression as ex
from nfsolve.formulas.evaluation import bind
from nfsolve.formulas.expression import Node
from nfsolve.model.equation import field_symbol
from nfsolve.model.problem import Problem
from nfsolve.model.survey import survey_of
from nfsolve.model.terms import Integrand
from nfsolve.operators.base import Operator
from nfsolve.operators.delayed.nodes import Constant
from nfsolve.operators.discretisation import Discretisation
from nfsolve.operators.forms import worth_projecting
from nfsolve.operators.noise.nodal import NodalNoise
from nfsolve.solver.integrals import Sampled, Values, integrate_all
from nfsolve.spaces.base import Nodal, Space
from nfsolve.spaces.laplacian import LinearPart
from nfsolve.spaces.linear import identity
from nfsolve.spaces.points import Points

#: From the points at which F is taken, an input to add to each field's F, as a function of time. Empty for none.
Forcing = Callable[[Points], Sequence[Callable[[float], Array]]]


#: What a compiled slope calls -L a - D Δa. No formula can spell it.
_DECAY = "decay[]"


def no_forcing(points: Points) -> tuple[()]:
    return ()


def _fused_slope(drive: Node, tau: float, fixed: Mapping[str, Any]) -> Pointwise:
    """(F - decay) / τ."""
    return Pointwise(ex.apply("/", ex.apply("-", drive, ex.symbol(_DECAY)), ex.number(tau)), fixed)


def _compiled_drive(
    drive: Node, fixed: Mapping[str, Any], plain: Callable[[Mapping[str, Any]], Any]
) -> Callable[[Mapping[str, Any]], Any]:
    """F alone, for a scheme that goes on to project it."""
    formula = Pointwise(drive, fixed)

    def compiled(values: Mapping[str, Any]) -> Any:
        shapes = [np.shape(fixed[name] if name in fixed else values[name]) for name in drive.symbols]
        shape = max(shapes, key=len, default=())
        if shape and formula.write(values, out := np.empty(shape)):
            return out
        return plain(values)

    return compiled


class System:
    """A problem on a space, as an ODE for nodal values of shape (sample, field, node).

    Call it for the right-hand side. It is a `stepping.base.Ode`, which the driver wraps for delays.

    Args:
        problem: The equation and its data. Its parameters stay symbols, which are bound to their values here.
        discretisation: The space, the rule and the integrator.
        forcing: Adds to F a function of time for each field.
        noise: The noise at the nodes, which also says how many samples there are.
        expected_evaluations: With the system's size, this decides whether it is compiled.

    Attributes:
        initial: Π u0, of shape (sample, field, node).
        operators: W for each integral, by its symbol.
        stiff: The linear part τ⁻¹ (L + D Δ), for the stiff steppers.
        evaluations: How often it has been called.
        latest: The inputs and integrals of its last call, by their symbols.
    """

    def __init__(
        self,
        problem: Problem,
        discretisation: Discretisation[Nodal],
        forcing: Forcing = no_forcing,
        noise: NodalNoise | None = None,
        expected_evaluations: float = TYPICAL_EVALUATIONS,
    ) -> None:
        self.problem = problem
        self.equation = equation = problem.equation
        self.space = space = discretisation.space
        self.targets = targets = discretisation.targets
        self.span = problem.time
        self.t0 = problem.t0
        self.evaluations = 0
        self.latest: Values = {}
        self.assembly_seconds = 0.0
        self.discretisation = discretisation
        self.project: Linear = identity
        if discretisation.galerkin:
            assert isinstance(space, Space)
            self.project = space.projector(discretisation.rule)
        self.initial = self.project(problem.start(targets.array))[None]
        self.noise = noise
        if noise:
            self.initial = np.repeat(self.initial, len(noise.samples), axis=0)
        self.operators = self._operators(discretisation)
        self._nodes = len(space.nodes)
        self.laplacian = None
        if equation.has_laplacian:
            self.laplacian = space.laplacian(lumped=targets.coincide(space.nodes))
        self.stiff = LinearPart(equation, self.laplacian, self._nodes)
        self._to_rule = space.evaluator(discretisation.rule.points)
        self._to_targets = self._to_rule if discretisation.galerkin else identity
        self.least_compiled = least_size(expected_evaluations)
        self._plan_integrals(discretisation)
        self._absorbed = [name for name, operator in self.operators.items() if operator.projected]

        self._inputs = []
        for name in equation.inputs:
            if any(name in drive.symbols for drive in equation.drives):
                self._inputs.append((name, self._input(name, targets)))
        left_out = [*self._absorbed, *(equation.integrals.keys() - self.operators)]
        drives = equation.symbolic_drives(left_out)
        # `(u > 0) * log(u)` must stay one expression to give 0, not NaN.
        if self._to_targets is self._to_rule and not (discretisation.sampler or equation.has_threshold):
            drives = list(map(self._sharing_integrands, drives))
        for field, at in enumerate(forcing(targets)):
            self._inputs.append((f"forcing[{field}]", at))
            drives[field] = ex.apply("+", ex.symbol(f"forcing[{field}]"), drives[field])
        fixed = {**equation.parameters, **problem.domain.coordinates("x", targets.array)}
        self._drives = []
        for field, drive in enumerate(drives):
            is_constant = drive.symbols <= {"t", *equation.parameters}  # and so its own projection
            project = identity if is_constant else self.project
            bound = bind(drive, fixed, *sorted(drive.symbols - fixed.keys()))
            tau = float(equation.tau[field])
            fused = None  # the whole slope as one loop, where nothing stands between F and it
            if project is identity and not self._absorbed:
                fused = _fused_slope(drive, tau, fixed)
            elif len(targets) >= self.least_compiled:
                bound = _compiled_drive(drive, fixed, bound)
            self._drives.append((field, bound, project, tau, fused))
        fields = [(field_symbol(field), field) for field in range(equation.size)]
        self._local_fields = [entry for entry in fields if any(entry[0] in drive.symbols for drive in drives)]

    def _plan_integrals(self, discretisation: Discretisation[Nodal]) -> None:
        """Integrals without a delay are grouped by their integrand. Each delayed one has an integrand of its own."""
        undelayed: dict[Integrand, dict[str, Linear]] = {}
        self._signals: dict[str, Sampled] = {}
        self.delayed = []
        for name, operator in self.operators.items():
            kernel, integrand = self.equation.integrals[name]
            if kernel.delay:
                self._signals[name] = self._sampled(integrand, {}, discretisation)
                self.delayed.append(
                    copy(operator.delayed) or Constant(operator.name, operator.apply, kernel.delay.constant)
                )
            else:
                undelayed.setdefault(integrand, {})[name] = operator.apply
        self._integrands = [self._sampled(*entry, discretisation) for entry in undelayed.items()]
        self._delayed_names = list(self._signals)

    def _sampled(
        self, integrand: Integrand, integrals: dict[str, Linear], discretisation: Discretisation[Nodal]
    ) -> Sampled:
        return Sampled(
            integrand,
            self._symbol(integrand),
            self._to_rule,
            [self._at_rule(name, discretisation) for name in integrand.others],
            integrals,
            len(discretisation.rule.points),
            discretisation.sampler,
            self.least_compiled,
        )

    def past(self, times: Array) -> Array:
        states = self.project(self.problem.past(self.targets.array, times))
        return np.tile(states.reshape(len(times), -1), len(self.initial))

    def signal(self, number: int, times: Array, states: Array) -> Array:
        """A delayed integrand at the rule's points."""
        sampled = self._signals[self._delayed_names[number]]
        if sampled.is_timeless:
            state = states.reshape(-1, *self.initial.shape[1:]).swapaxes(0, 1)
            return sampled.at_rule(state, {}).reshape(len(times), len(self.initial), -1).copy()
        rows = []
        for t, y in zip(times.tolist(), states, strict=True):
            state = self._by_field(y)
            known: Values = {"t": t}
            integrate_all(self._inside(sampled.integrand), state, known)
            row = sampled.at_rule(state, known)
            rows.append(np.broadcast_to(row, (len(self.initial), row.shape[-1])).copy())
        return np.array(rows)

    def _inside(self, integrand: Integrand) -> list[Sampled]:
        """The integrands of the integrals that stand inside one, however deeply."""
        needed = set(integrand.others)
        found: list[Sampled] = []
        for sampled in reversed(self._integrands):
            if needed.intersection(name for name, _ in sampled.integrals):
                needed.update(sampled.integrand.others)
                found.insert(0, sampled)
        return found

    def _sharing_integrands(self, drive: Node) -> Node:
        """F, with a symbol in place of each integrand that it holds too. Their values must be at the same points."""
        shared = {}
        for name in self.operators:
            integrand = self.equation.integrals[name].integrand
            if integrand.symbolic and not self.equation.integrals[name].kernel.delay:
                shared[integrand.symbolic] = ex.symbol(self._symbol(integrand))
        return ex.replace(drive, shared)

    def _symbol(self, integrand: Integrand) -> str:
        return f"integrand[{self.equation.integrands.index(integrand)}]"

    def _input(self, name: str, points: Points) -> Callable[[float], Array]:
        function = self.equation.inputs[name]
        function.checked(points.array, np.array([self.t0]))
        at = function.at(points.array)
        expression = function.symbolic
        if expression is None or "t" not in expression.symbols or len(points) < self.least_compiled:
            return at
        formula = Pointwise(
            expression, function.parameters | self.problem.domain.coordinates("x", points.array)
        )

        def compiled(t: float) -> Array:
            out = np.empty(len(points))
            if formula.write({"t": np.float64(t)}, out):
                return out
            return at(t)

        return compiled

    def _at_rule(self, name: str, discretisation: Discretisation[Nodal]) -> Callable[[dict[str, Any]], Array]:
        """An input or an inner integral at the rule's points, from the values that are known at the targets."""
        if name in self.equation.inputs:
            at = self._input(name, discretisation.rule.points)
            return lambda values: at(values["t"])
        if discretisation.galerkin:
            return itemgetter(name)
        return lambda values: self._to_rule(values[name])

    def _operators(self, discretisation: Discretisation[Nodal]) -> dict[str, Operator]:
        """W for each integral that is not zero. Where F is affine in it, W may be kept as the smaller Π W."""
        worthwhile = worth_projecting(self.space.domain.dimension, len(self.space.nodes), len(self.targets))
        if not discretisation.integrator:
            return {}
        equation = self.equation
        wanted = {}
        for name, (kernel, _) in equation.integrals.items():
            if not kernel.is_zero or name in equation.inner_symbols:
                absorbs = worthwhile and name in equation.affine_integrals and not kernel.delay
                wanted[name] = kernel, self.project if absorbs else None
        return dict(zip(wanted, discretisation.operators(list(wanted.values())), strict=True))

    @property
    def operator(self) -> str:
        return "+".join(sorted({operator.name for operator in self.operators.values()})) or "none"

    @property
    def stops(self) -> tuple[float, ...]:
        return survey_of(self.problem).stops

    def integrals(self, t: float, y: Array) -> Values:
        """Each integral at the targets, by its symbol, for a flat state. The equation must have no delay."""
        values: Values = {"t": t}
        integrate_all(self._integrands, self._by_field(y), values)
        return values

    def _by_field(self, flat: Array) -> Array:
        """A view of shape (field, sample, node). A lone sample loses its axis: operators are fastest on vectors."""
        if len(flat) == self.initial[0].size:
            return flat.reshape(self.initial.shape[1:])
        return flat.reshape(-1, *self.initial.shape[1:]).swapaxes(0, 1)

    def _decay(self, state: Array) -> Array:
        """-L a - D Δa, for a state with the fields along its first axis."""
        equation = self.equation
        decay = -equation.linear @ state.reshape(equation.size, -1)
        if self.laplacian:
            for field in equation.diffusing:
                decay -= equation.diffusion[:, field, None] * self.laplacian.apply(state[field]).ravel()
        return decay.reshape(state.shape)

    def __call__(self, t: float, y: Array, out: Array, delayed: Sequence[Array] = ()) -> Array:
        """Write a' into `out`. Both are flat, and hold any number of samples. `delayed` has the delayed integrals."""
        self.evaluations += 1
        state: Any = (y,)  # one sample of one field: a view would cost a small run a twentieth of its time
        slopes: Any = (out,)
        if len(y) != self._nodes:
            state = self._by_field(y)
            slopes = self._by_field(out)
        is_large = len(y) >= self.least_compiled
        values: dict[str, Any] = {"t": t}
        for name, at in self._inputs:
            values[name] = at(t)
        for name, field in self._local_fields:
            values[name] = self._to_targets(state[field])
        for number, value in enumerate(delayed):
            values[self._delayed_names[number]] = value[0] if len(value) == 1 else value
        integrate_all(self._integrands, state, values, is_large)
        self.latest = values

        equation = self.equation
        decay = state
        if not equation.is_plain_decay:
            decay = self._decay(np.asarray(state))
        for field, drive, project, tau, fused in self._drives:
            if is_large and fused:
                values[_DECAY] = decay[field]
                if fused.write(values, slopes[field]):
                    continue
            slope = np.subtract(project(drive(values)), decay[field], slopes[field])
            for name in self._absorbed:
                if coefficient := equation.affine_integrals[name][field]:
                    slope += coefficient * values[name]
            if tau != 1:
                slope /= tau
        return out

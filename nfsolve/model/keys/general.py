"""The equation τ z' = L z + D Δz + F that the keys `equations` and `kernels` state.

Terms that are a constant times a field go into L. Every part in x and t alone becomes an input, wherever it stands,
so that it is checked, and searched for pulses and jumps, like the key `input`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nfsolve.errors import InputError, under
from nfsolve.formulas import expression as ex
from nfsolve.formulas.expression import Node
from nfsolve.model.data.names import Data
from nfsolve.model.equation import Equation, Integral, diffusivities, field_symbol, laplacian_symbol
from nfsolve.model.keys.definitions import INTEGRAL, Definitions
from nfsolve.model.terms import Formula, Integrand, Kernel, SpaceTime, Term
from nfsolve.text import finite, show

#: The keys that `equations` replaces, and where their content goes.
REPLACED = {
    "kernel": "Name it under `kernels`, as in {W: exp(-r)}, and apply it as W(f(u)).",
    "firing_rate": "Define it among the equations, as in f(u): sigmoid(u).",
    "input": "Add it to the right side of its field.",
    "populations": "The fields are the populations.",
    "tau": "Write tau * u' on the left side, with tau under `parameters`.",
    "linear": "Write the linear terms on the right side.",
}


class GeneralKeys:
    """Reads `equations` and `kernels`.

    Attributes:
        fields: Their names, in the order written.
        kernels: Each kernel, by name.
        lines: The text of each entry of `equations`, by its key.
    """

    def __init__(self, keys: Mapping[str, Any], data: Data) -> None:
        for key, remedy in REPLACED.items():
            if key in keys:
                raise InputError(f"a problem with `equations` cannot have this key too. {remedy}", (key,))
        kernels = keys.get("kernels", {})
        if not isinstance(kernels, Mapping):
            raise InputError(
                f"expected names and kernels, such as {{W: exp(-r)}}, not {show(kernels)}.", ("kernels",)
            )
        self.domain = domain = data.domain
        self.parameters = parameters = data.parameters
        self.definitions = Definitions(keys["equations"], kernels, data)
        self.fields = tuple(self.definitions.fields)
        self.lines = {str(key): Term.text_of(source) for key, source in keys["equations"].items()}
        self._sides = self.definitions.right_sides()
        self._numbers = {field_symbol(field): field for field in range(len(self.fields))}
        self._laplacians = [laplacian_symbol(field) for field in range(len(self.fields))]
        self._given = {*self.definitions.variables, *parameters}
        self._inputs: dict[Node, tuple[str, SpaceTime]] = {}
        self._integrands: dict[Node, Integrand] = {}
        self.kernels = {}
        for name, source in kernels.items():
            with under("kernels", name):
                source = self.expanded(source, Kernel.variables_on(domain))
                self.kernels[name] = Kernel(("kernels", name), source, domain, parameters)

    def expanded(self, source: Any, variables: list[str], field: str = "") -> Any:
        if isinstance(source, str):
            return Formula(source, self.definitions.read(source, variables, field))
        return source

    def function(self, key: tuple[str, ...], source: Any, timed: bool = True) -> SpaceTime:
        """An initial state or exact solution, which may use the functions and named expressions."""
        source = self.expanded(source, SpaceTime.variables_on(self.domain, timed), "".join(key[1:]))
        return SpaceTime(key, source, self.domain, self.parameters, timed)

    def _is_given(self, node: Node) -> bool:
        return node.symbols <= self._given

    def _input(self, node: Node, key: str) -> Node:
        """The symbol of a function of x and t."""
        if node not in self._inputs:
            term = SpaceTime(("equations", key), Formula(self.lines[key], node), self.domain, self.parameters)
            self._inputs[node] = f"input[{len(self._inputs)}]", term
        return ex.symbol(self._inputs[node][0])

    def _with_inputs(self, node: Node, key: str) -> Node:
        """The expression with a symbol for each of its largest parts in x and t alone."""
        parts = [
            part for part in ex.largest_parts(node, self._is_given) if part.symbols - self.parameters.keys()
        ]
        return ex.replace(node, {part: self._input(part, key) for part in parts})

    def _pointwise(self, node: Node, key: str) -> Integrand:
        names = sorted(node.symbols - self.parameters.keys())
        fields = {name: self._numbers[name] for name in names if name in self._numbers}
        others = [name for name in names if name not in fields]
        return Integrand(("equations", key), Formula(self.lines[key], node), fields, self.parameters, others)

    def _integrand(self, node: Node, key: str) -> Integrand:
        if not node.symbols.isdisjoint(self._laplacians):
            raise InputError(
                "a laplacian cannot stand inside an integral. Apply it to the kernel by hand instead.",
                ("equations", key),
            )
        if node not in self._integrands:
            expression = self._input(node, key) if self._is_given(node) else self._with_inputs(node, key)
            self._integrands[node] = self._pointwise(expression, key)
        return self._integrands[node]

    def _integrals(self, sides: list[Node]) -> dict[str, Integral]:
        """The integrals that the right sides need, the inner ones first."""
        applications = self.definitions.applications
        needed = set().union(*(side.symbols for side in sides))
        for name in reversed(applications):
            if name in needed:
                needed |= applications[name].integrand.symbols
        kernels = self.kernels | {INTEGRAL: Kernel((INTEGRAL,), 1, self.domain, {})}
        return {
            name: Integral(kernels[kernel], self._integrand(integrand, key))
            for name, (kernel, integrand, key) in applications.items()
            if name in needed
        }

    def _value(self, constant: Node) -> float:
        return finite(ex.with_values(constant, self.parameters).value)

    def _split(self, side: Node, key: str) -> tuple[list[float], Node, Node]:
        """A right side's row of L; the rest of it; and the part of that which is neither linear nor an input."""
        diffusivities(ex.with_values(side, self.parameters), self._laplacians)
        row = [0.0] * len(self.fields)
        given = linear = nonlinear = ex.ZERO
        for term, factor in ex.linear_terms(side, self.parameters, self._is_given).items():
            value = self._value(factor)
            if self._is_given(term):
                given = ex.add_multiple(given, factor, term)
            elif term.value in self._numbers:
                row[self._numbers[term.value]] = value
            elif term.operation == "symbol":
                linear = ex.add_multiple(linear, factor, term)
            else:
                nonlinear = ex.add_multiple(nonlinear, factor, self._with_inputs(term, key))
        if ex.with_values(given, self.parameters) is not ex.ZERO:
            linear = ex.apply("+", self._input(given, key), linear)
        return row, ex.apply("+", linear, nonlinear), nonlinear

    def equation(self) -> Equation:
        tau = []
        rows = []
        drives = []
        reactions = []
        for (name, definition), side in zip(self.definitions.fields.items(), self._sides, strict=True):
            with under("equations", definition.key):
                tau.append(self._value(self.definitions.time_constants[name]))
                if tau[-1] <= 0:
                    raise InputError("a time constant must be positive.")
                row, drive, nonlinear = self._split(side, definition.key)
            rows.append(row)
            drives.append(drive)
            if nonlinear is not ex.ZERO:
                reactions.append(self._pointwise(nonlinear, definition.key))
        integrals = self._integrals(drives)
        inputs = dict(self._inputs.values())
        with under("equations"):
            return Equation(
                np.array(tau),
                np.array(rows),
                tuple(drives),
                integrals,
                inputs,
                self.parameters,
                tuple(reactions),
            )

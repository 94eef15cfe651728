"""The equation that a problem states, whichever keys it was written with."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import derivative, switches
from nfsolve.formulas.expression import Node
from nfsolve.model.terms import Integrand, Kernel, SpaceTime


def field_symbol(number: int) -> str:
    """What F calls a field. No formula can spell this, and the user's name for the field is no part of it."""
    return f"z[{number}]"


def laplacian_symbol(number: int) -> str:
    """What `Equation.symbolic` calls the Laplacian of a field."""
    return f"laplacian[{number}]"


class Integral(NamedTuple):
    """∫ w(x, y) g(z(y, t)) dy, for the kernel w and the integrand g."""

    kernel: Kernel
    integrand: Integrand


class AmariForm(NamedTuple):
    """τ u' = -u + ∫ w(x, y) f(u(y, t)) dy + ξ(x, t), the equation of the paper. `input` is None for ξ = 0."""

    tau: float
    kernel: Kernel
    firing_rate: Integrand
    input: SpaceTime | None


def _coefficients(side: Node, laplacians: list[str]) -> list[float]:
    """The constant that multiplies each Laplacian."""
    if side.symbols.isdisjoint(laplacians):
        return [0.0] * len(laplacians)
    slopes = [derivative(side, name) for name in laplacians]
    switched = any(switch.symbols.intersection(laplacians) for switch in switches(side))
    if switched or any(slope.symbols for slope in slopes):
        raise InputError(
            "a laplacian can only be added, times a constant: its coefficient cannot depend on x, t or a field, "
            "and it cannot stand inside a nonlinear function. Write a term such as D * laplacian(u)."
        )
    return [slope.value for slope in slopes]


def _require_well_posed(rates: Array) -> None:
    """Short waves grow without bound where τ⁻¹ D has an eigenvalue to the left of the imaginary axis."""
    if not np.isfinite(rates).all():
        raise InputError("the coefficient of a laplacian is not finite. Check the parameters.")
    if rates.any() and np.linalg.eigvals(rates).real.min() < -1e-7 * np.abs(rates).max():
        raise InputError(
            "the laplacian diffuses backward in time, so the equation has no solution. "
            "Give it a positive coefficient."
        )


@dataclass(frozen=True, eq=False)
class Equation:
    """τ z' = L z + D Δz + F(z, I, ξ, x, t; p), for the fields z.

    Attributes:
        tau: A time constant for each field.
        linear: The constant matrix L.
        symbolic: D Δz + F, for each field, in the symbols of the fields, their Laplacians, the integrals,
            inputs, parameters, x and t.
        integrals: Each I, by its symbol.
        inputs: Each given function ξ of x and t, by its symbol.
        parameters: The value of each p.
        drives: F with those values filled in.
        diffusion: The constant matrix D.
    """

    tau: Array
    linear: Array
    symbolic: tuple[Node, ...]
    integrals: Mapping[str, Integral]
    inputs: Mapping[str, SpaceTime]
    parameters: Mapping[str, float]

    # A parameter counts through the terms that use it, so its name and an unused value change nothing.
    LABELS: ClassVar = ("symbolic", "parameters")

    def __post_init__(self) -> None:
        self.drives: tuple[Node, ...]
        self.diffusion: Array
        sides = [ex.with_values(side, self.parameters) for side in self.symbolic]
        laplacians = [laplacian_symbol(field) for field in range(self.size)]
        diffusion = np.array([_coefficients(side, laplacians) for side in sides])
        _require_well_posed(diffusion / self.tau[:, None])
        left_out = dict.fromkeys(laplacians, 0.0)
        object.__setattr__(self, "drives", tuple(ex.with_values(side, left_out) for side in sides))
        object.__setattr__(self, "diffusion", diffusion)

    @property
    def has_laplacian(self) -> bool:
        return bool(self.diffusion.any())

    @property
    def size(self) -> int:
        """The number of fields."""
        return len(self.tau)

    @property
    def kernels(self) -> list[Kernel]:
        return [integral.kernel for integral in self.integrals.values()]

    @property
    def firing_rates(self) -> list[Integrand]:
        """The distinct integrands that are functions of one field."""
        integrands = dict.fromkeys(integral.integrand for integral in self.integrals.values())
        return [integrand for integrand in integrands if len(integrand.fields) == 1]

    @property
    def distinct_inputs(self) -> list[SpaceTime]:
        return list(dict.fromkeys(self.inputs.values()))

    @cached_property
    def affine_integrals(self) -> dict[str, list[float]]:
        """The integrals that enter F only as a constant times I, with that constant for each field."""
        switched = {name for drive in self.drives for switch in switches(drive) for name in switch.symbols}
        found = {}
        for name in self.integrals.keys() - switched:
            slopes = [derivative(drive, name) for drive in self.drives]
            if not any(slope.symbols for slope in slopes):
                found[name] = [slope.value for slope in slopes]
        return found

    @cached_property
    def amari_form(self) -> AmariForm | None:
        """The equation's parts, if it is shown to be the paper's."""
        if self.size > 1 or len(self.integrals) != 1 or len(self.inputs) > 1 or self.linear[0, 0] != -1:
            return None
        if self.has_laplacian:
            return None
        (drive,) = self.drives
        terms = drive.arguments if drive.operation == "+" else (drive,)
        if set(terms) != set(map(ex.symbol, [*self.integrals, *self.inputs])) or len(set(terms)) < len(terms):
            return None
        (integral,) = self.integrals.values()
        return AmariForm(float(self.tau[0]), *integral, next(iter(self.inputs.values()), None))

    @cached_property
    def is_plain_decay(self) -> bool:
        """Whether τ = 1 and L z = -z."""
        return bool((self.tau == 1).all() and (self.linear == -np.eye(self.size)).all())

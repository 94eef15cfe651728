"""The equation that a problem states, whichever keys it was written with."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import switches
from nfsolve.formulas.expression import Node
from nfsolve.model.terms import Integrand, Kernel, SpaceTime, calls_python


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


def _coefficient(side: Node, name: str) -> float | None:
    """The constant that multiplies a symbol; None if the symbol enters in any other way."""
    if name not in side.symbols:
        return 0.0
    terms = ex.linear_terms(side)
    factor = terms.pop(ex.symbol(name), ex.ZERO)
    if any(name in term.symbols for term in terms):
        return None
    return float(factor.value)


def diffusivities(side: Node, laplacians: list[str]) -> list[float | None]:
    """The constant that multiplies each Laplacian in a right side. Any other use of one is refused."""
    found = [_coefficient(side, name) for name in laplacians]
    if None in found:
        raise InputError(
            "a laplacian can only be added, times a constant: its coefficient cannot depend on x, t or a field, "
            "and it cannot stand inside a nonlinear function. Write a term such as D * laplacian(u)."
        )
    return found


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
        integrals: Each I, by its symbol. One that stands inside another precedes it.
        inputs: Each given function ξ of x and t, by its symbol.
        parameters: The value of each p.
        reactions: The nonlinear part of F, for each field that has one. Only the search for kinks and jumps reads it.
        drives: F with those values filled in.
        diffusion: The constant matrix D.
    """

    tau: Array
    linear: Array
    symbolic: tuple[Node, ...]
    integrals: Mapping[str, Integral]
    inputs: Mapping[str, SpaceTime]
    parameters: Mapping[str, float]
    reactions: tuple[Integrand, ...] = ()

    # A parameter counts through the terms that use it, so its name and an unused value change nothing.
    LABELS: ClassVar = ("symbolic", "parameters")

    def __post_init__(self) -> None:
        self.drives: tuple[Node, ...]
        self.diffusion: Array
        sides = [ex.with_values(side, self.parameters) for side in self.symbolic]
        laplacians = [laplacian_symbol(field) for field in range(self.size)]
        diffusion = np.array([diffusivities(side, laplacians) for side in sides])
        _require_well_posed(diffusion / self.tau[:, None])
        left_out = dict.fromkeys(laplacians, 0.0)
        object.__setattr__(self, "drives", tuple(ex.with_values(side, left_out) for side in sides))
        object.__setattr__(self, "diffusion", diffusion)

    def symbolic_drives(self, left_out: Collection[str] = ()) -> list[Node]:
        """F for each field, with the parameters as symbols, and with 0 for the symbols that are `left_out`."""
        zeros = dict.fromkeys([*left_out, *map(laplacian_symbol, range(self.size))], 0.0)
        drives = []
        for side in self.symbolic:
            side = ex.with_values(side, zeros)
            constants = ex.largest_parts(side, lambda node: node.symbols <= self.parameters.keys())
            vanished = [part for part in constants if ex.ZERO in part.walk()]  # as D * 0 has
            drives.append(
                ex.replace(side, {part: ex.with_values(part, self.parameters) for part in vanished})
            )
        return drives

    @cached_property
    def diffusing(self) -> list[int]:
        """The fields whose Laplacian is taken."""
        return np.flatnonzero(self.diffusion.any(axis=0)).tolist()

    @property
    def has_laplacian(self) -> bool:
        return bool(self.diffusing)

    @property
    def size(self) -> int:
        """The number of fields."""
        return len(self.tau)

    def on_modes(self, eigenvalues: Array) -> Array:
        """τ⁻¹ (L - λ D) for each eigenvalue λ of -Δ, of shape (field, field, eigenvalue)."""
        return (self.linear[..., None] - self.diffusion[..., None] * eigenvalues) / self.tau[:, None, None]

    def fastest_rate(self, eigenvalue: float) -> float:
        """The spectral radius of τ⁻¹ (L - λ D). For the largest λ of a grid, it limits an explicit step."""
        return float(np.abs(np.linalg.eigvals(self.on_modes(np.array([eigenvalue]))[..., 0])).max())

    @property
    def time_scale(self) -> float:
        """The shortest time constant, also where it is written on the right, as in u' = -u / 0.01."""
        return float((self.tau / np.maximum(np.abs(self.linear.diagonal()), 1)).min())

    @property
    def kernels(self) -> list[Kernel]:
        return [integral.kernel for integral in self.integrals.values()]

    @property
    def has_delay(self) -> bool:
        return any(kernel.delay for kernel in self.kernels)

    @property
    def has_varying_delay(self) -> bool:
        return any(kernel.has_varying_delay for kernel in self.kernels)

    @property
    def integrands(self) -> list[Integrand]:
        return list(dict.fromkeys(integral.integrand for integral in self.integrals.values()))

    @property
    def firing_rates(self) -> list[Integrand]:
        """The functions of one value that stand under an integral."""
        return [rate for integrand in self.integrands for rate in integrand.rates]

    @property
    def rates(self) -> list[Integrand]:
        """All functions of one value, under an integral or not."""
        return [rate for term in [*self.integrands, *self.reactions] for rate in term.rates]

    @cached_property
    def has_threshold(self) -> bool:
        """Whether F itself may have a kink or a jump, outside the integrals."""
        return any(calls_python(drive) or switches(drive) for drive in self.drives)

    @property
    def distinct_inputs(self) -> list[SpaceTime]:
        return list(dict.fromkeys(self.inputs.values()))

    @cached_property
    def inner_symbols(self) -> set[str]:
        """The symbols of the inputs and integrals that stand under an integral."""
        return {name for integrand in self.integrands for name in integrand.others}

    @cached_property
    def affine_integrals(self) -> dict[str, list[float]]:
        """The integrals that enter F only as a constant times I, with that constant for each field."""
        found: dict[str, Any] = {}
        for name in self.integrals.keys() - self.inner_symbols:
            coefficients = [_coefficient(drive, name) for drive in self.drives]
            if None not in coefficients:
                found[name] = coefficients
        return found

    @cached_property
    def amari_form(self) -> AmariForm | None:
        """The equation's parts, if it is shown to be the paper's."""
        if self.size > 1 or len(self.integrals) != 1 or len(self.inputs) > 1 or self.linear[0, 0] != -1:
            return None
        if self.has_laplacian or self.has_delay or self.integrands[0].others:
            return None
        (drive,) = self.drives
        terms = drive.arguments if drive.operation == "+" else (drive,)
        if set(terms) != set(map(ex.symbol, [*self.integrals, *self.inputs])) or len(set(terms)) < len(terms):
            return None
        (integral,) = self.integrals.values()
        return AmariForm(float(self.tau[0]), *integral, next(iter(self.inputs.values()), None))

    @cached_property
    def is_plain_decay(self) -> bool:
        """Whether L z + D Δz = -z."""
        if self.has_laplacian:
            return False
        return bool((self.linear == -np.eye(self.size)).all())

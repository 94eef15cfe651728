"""What is known of a scheme's space before it is built: its sizes, its stiffness, and the rules that suit it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box, Domain
from nfsolve.geometry.surfaces import Surface
from nfsolve.spaces.base import LineSpace, Space
from nfsolve.spaces.elements import Elements
from nfsolve.spaces.quadrature import PRODUCT, QUADRATURES
from nfsolve.spaces.tensor import product_space
from nfsolve.spaces.triangle_rules import TRIANGLE_RULES
from nfsolve.spaces.triangles import SurfaceElements

#: A surface's largest eigenvalue is found on at most this many nodes, or on its own mesh, and then scaled. A limit on
#: cost.
_PROBED_NODES = 3000


@lru_cache(maxsize=32)
def _largest_on_surface(surface: Surface, n: int, lumped: bool) -> float:
    space = SurfaceElements(surface, n)
    return space.laplacian(lumped).largest_eigenvalue(len(space.nodes))


def _largest_of_polynomials(degree: int) -> float:
    """The largest eigenvalue of -Δ on polynomials on [0, 1]: exact to degree 2, and then within 3%."""
    if degree <= 2:
        return (0, 12, 60)[degree]
    return 4 * (degree + 1.5) ** 4 / math.pi**2


class Grid(ABC):
    """A scheme's space on a domain, at one resolution. Equal grids build equal spaces.

    Attributes:
        galerkin: Whether the scheme projects orthogonally, or else interpolates.
        unknowns: The number of nodes of one field.
    """

    domain: Domain
    galerkin: bool

    @property
    @abstractmethod
    def unknowns(self) -> int: ...

    @abstractmethod
    def space(self) -> Space:
        """Build the space."""

    @abstractmethod
    def node_rule(self, quadrature: str) -> str:
        """The rule at whose nodes the integrand is taken. For product integration it is the scheme's own."""

    @abstractmethod
    def quadrature_nodes(self, quadrature: str, oversample: int) -> int:
        """The number of quadrature nodes, to within a few."""

    @abstractmethod
    def largest_eigenvalue(self, lumped: bool) -> float:
        """The largest eigenvalue of -Δ, to a few per cent. `lumped` is as for `Space.laplacian`."""

    @abstractmethod
    def dense_modes(self, needs_modes: bool) -> float:
        """The order of the dense eigenproblem that its Laplacian solves, or 0. Some steppers need its modes."""

    def is_regular(self, quadrature: str) -> bool:
        """Whether nodes and quadrature nodes repeat at a common step, as the FFT needs."""
        return False

    def spacing(self, quadrature: str, oversample: int) -> float:
        """The mean distance between quadrature nodes; on a box, along its longest side."""
        longest = max(high - low for low, high in self.domain.bounds)
        return float(longest / self.quadrature_nodes(quadrature, oversample) ** (1 / self.domain.dimension))

    def check(self, quadrature: str, oversample: int) -> None:  # noqa: B027
        """Refuse a rule that cannot run on it."""


@dataclass(frozen=True)
class SpectralGrid(Grid):
    """On a box, the space `line` with `count` nodes along each axis. `own_rule` is the scheme's default."""

    domain: Box
    galerkin: bool
    line: Callable[[Box, int], LineSpace]
    count: int
    own_rule: str

    @property
    def unknowns(self) -> int:
        return self.count**self.domain.dimension

    def space(self) -> Space:
        return product_space(self.domain, [self.line(axis, self.count) for axis in self.domain.axes])

    def node_rule(self, quadrature: str) -> str:
        return self.own_rule if quadrature == PRODUCT else quadrature

    def quadrature_nodes(self, quadrature: str, oversample: int) -> int:
        return self.unknowns * oversample**self.domain.dimension

    def largest_eigenvalue(self, lumped: bool) -> float:
        on_unit = _largest_of_polynomials(self.count - 1)
        if self.domain.periodic:
            on_unit = (2 * math.pi * (self.count // 2)) ** 2
        return sum(on_unit / axis.length**2 for axis in self.domain.axes)

    def dense_modes(self, needs_modes: bool) -> float:
        return 0 if self.domain.periodic else self.count

    def is_regular(self, quadrature: str) -> bool:
        return self.domain.periodic and QUADRATURES[self.node_rule(quadrature)].equispaced


@dataclass(frozen=True)
class ElementGrid(Grid):
    """On a box, n finite elements of a degree along each axis."""

    domain: Box
    galerkin: bool
    n: int
    degree: int

    @property
    def _count(self) -> int:
        """The nodes along an axis."""
        return self.n * self.degree + (0 if self.domain.periodic else 1)

    @property
    def unknowns(self) -> int:
        return self._count**self.domain.dimension

    def space(self) -> Space:
        return product_space(self.domain, [Elements(axis, self.n, self.degree) for axis in self.domain.axes])

    def node_rule(self, quadrature: str) -> str:
        return "gauss" if quadrature == PRODUCT and self.galerkin else quadrature

    def quadrature_nodes(self, quadrature: str, oversample: int) -> int:
        rule = QUADRATURES[self.node_rule(quadrature)]
        per_node = oversample * (rule.element_nodes(self.degree) - rule.closed) / self.degree
        return round(self.unknowns * per_node**self.domain.dimension)

    def largest_eigenvalue(self, lumped: bool) -> float:
        on_element = 4.0 if self.degree == 1 and lumped else _largest_of_polynomials(self.degree)
        return sum(on_element * self.n**2 / axis.length**2 for axis in self.domain.axes)

    def dense_modes(self, needs_modes: bool) -> float:
        """Linear elements have their modes from the FFT, and others on a line need none for a resolvent."""
        return self._count if self.degree > 1 and (needs_modes or self.domain.dimension > 1) else 0

    def is_regular(self, quadrature: str) -> bool:
        return True

    def check(self, quadrature: str, oversample: int) -> None:
        quadrature = self.node_rule(quadrature)
        if self.galerkin and QUADRATURES[quadrature].element_nodes(self.degree, oversample) <= self.degree:
            raise _ill_posed(quadrature, self.degree)


@dataclass(frozen=True)
class TriangleGrid(Grid):
    """On a surface, linear elements on its base mesh with each edge cut into n parts."""

    domain: Surface
    galerkin: bool
    n: int
    degree: int

    @property
    def unknowns(self) -> int:
        return self.domain.base.count(self.n)

    def space(self) -> Space:
        return SurfaceElements(self.domain, self.n)

    def node_rule(self, quadrature: str) -> str:
        if quadrature != PRODUCT:
            return quadrature
        return "gauss" if self.galerkin else "trapezium"

    def quadrature_nodes(self, quadrature: str, oversample: int) -> int:
        name = self.node_rule(quadrature)
        n = self.n * oversample
        if QUADRATURES[name].closed:
            return self.domain.base.count(n)
        return len(self.domain.base.faces) * n**2 * len(TRIANGLE_RULES[name][1])

    def largest_eigenvalue(self, lumped: bool) -> float:
        coarse = self.n
        while coarse > 1 and self.domain.base.count(coarse) > _PROBED_NODES:
            coarse //= 2
        return _largest_on_surface(self.domain, coarse, lumped) * (self.n / coarse) ** 2

    def dense_modes(self, needs_modes: bool) -> float:
        return self.unknowns if needs_modes else 0

    def spacing(self, quadrature: str, oversample: int) -> float:
        return math.sqrt(self.domain.measure / self.quadrature_nodes(quadrature, oversample))

    def check(self, quadrature: str, oversample: int) -> None:
        if quadrature == PRODUCT and self.domain.is_faceted:
            raise IncompatibleError(
                "product integration runs on boxes and the sphere, not on a mesh. Use gauss."
            )
        quadrature = self.node_rule(quadrature)
        if self.degree > 1 or quadrature not in TRIANGLE_RULES:
            raise IncompatibleError(
                f"a {self.domain.kind} has linear elements only, with the rules {', '.join(TRIANGLE_RULES)}. "
                "Use one of those, at degree 1."
            )
        if self.galerkin and QUADRATURES[quadrature].element_nodes(1, oversample) <= 1:
            raise _ill_posed(quadrature, 1)


def _ill_posed(quadrature: str, degree: int) -> IncompatibleError:
    return IncompatibleError(
        f"fe-galerkin with {quadrature} is ill-posed at degree {degree}: the rule has too few nodes "
        "on an element, so the mass matrix is singular. Use gauss, or raise `oversample`."
    )

"""The registry of schemes. A scheme is a space and a projector: interpolation, or orthogonal projection."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import BOXES, Box, Domain
from nfsolve.geometry.surfaces import SURFACES, Surface
from nfsolve.spaces.base import LineSpace, Space
from nfsolve.spaces.elements import Elements
from nfsolve.spaces.quadrature import PRODUCT, QUADRATURES
from nfsolve.spaces.spectral import Chebyshev, Fourier, Legendre
from nfsolve.spaces.tensor import product_space
from nfsolve.spaces.triangle_rules import TRIANGLE_RULES
from nfsolve.spaces.triangles import SurfaceElements

#: A surface's largest eigenvalue is found on at most this many nodes, or on its own mesh, and then scaled.
_PROBED_NODES = 3000


@lru_cache(maxsize=32)
def _largest_on_surface(surface: Surface, n: int, lumped: bool) -> float:
    space = SurfaceElements(surface, n)
    return space.laplacian(lumped).largest_eigenvalue(len(space.nodes))


def _largest_of_polynomials(degree: int) -> float:
    """On [0, 1], this is exact to degree 2, and never 3% off."""
    if degree <= 2:
        return (0, 12, 60)[degree]
    return 4 * (degree + 1.5) ** 4 / math.pi**2


@dataclass(frozen=True)
class Scheme:
    """A way to discretise space.

    Attributes:
        name: What users call it.
        line: The spectral space on one axis, from its number of nodes. None stands for finite elements.
        domains: The kinds of domain on which it runs.
        galerkin: Whether it projects orthogonally, or else interpolates.
        quadrature: Its default rule.
        counts: What n counts.
        nodes: The number of nodes of `line`, from n.
    """

    name: str
    line: Callable[[Box, int], LineSpace] | None
    domains: tuple[str, ...]
    _: KW_ONLY
    galerkin: bool
    quadrature: str
    counts: str
    nodes: Callable[[int], int] = lambda n: n + 1

    @property
    def elements(self) -> bool:
        return self.line is None

    @property
    def norm(self) -> str:
        """The norm in which the scheme's theory is set."""
        return "l2" if self.galerkin else "sup"

    def default_quadrature(self, degree: int) -> str:
        """Above degree 1 the trapezium rule would spoil the order of the elements."""
        if self.elements and degree > 1:
            return "gauss"
        return self.quadrature

    def node_rule(self, domain: Domain, quadrature: str) -> str:
        """The rule at whose nodes the integrand is taken."""
        if quadrature == PRODUCT and (self.galerkin or not self.elements or isinstance(domain, Surface)):
            return self.quadrature
        return quadrature

    def check(self, domain: Domain, quadrature: str, degree: int, oversample: int) -> None:
        """Refuse what cannot run, without building anything."""
        if domain.kind not in self.domains:
            fitting = ", ".join(name for name, scheme in SCHEMES.items() if domain.kind in scheme.domains)
            raise IncompatibleError(
                f"{self.name} does not run on the {domain.kind}, only on the {' or '.join(self.domains)}. "
                f"Use one of: {fitting}."
            )
        if quadrature == PRODUCT and domain.kind == "mesh":
            raise IncompatibleError(
                "product integration runs on boxes and the sphere, not on a mesh. Use gauss."
            )
        quadrature = self.node_rule(domain, quadrature)
        if isinstance(domain, Surface) and (degree > 1 or quadrature not in TRIANGLE_RULES):
            raise IncompatibleError(
                f"a {domain.kind} has linear elements only, with the rules {', '.join(TRIANGLE_RULES)}. "
                "Use one of those, at degree 1."
            )
        if (
            self.elements
            and self.galerkin
            and QUADRATURES[quadrature].element_nodes(degree, oversample) <= degree
        ):
            raise IncompatibleError(
                f"{self.name} with {quadrature} is ill-posed at degree {degree}: the rule has too few nodes "
                "on an element, so the mass matrix is singular. Use gauss, or raise `oversample`."
            )

    def unknowns(self, domain: Domain, n: int, degree: int) -> int:
        """The number of nodes, without building the space."""
        if isinstance(domain, Surface):
            return domain.base.count(n)
        assert isinstance(domain, Box)
        if not self.elements:
            return self.nodes(n) ** domain.dimension
        if domain.periodic:
            return (n * degree) ** domain.dimension
        return (n * degree + 1) ** domain.dimension

    def largest_eigenvalue(self, domain: Domain, n: int, degree: int, lumped: bool) -> float:
        """That of the space's -Δ, to a few per cent, without building the space."""
        if isinstance(domain, Surface):
            coarse = n
            while coarse > 1 and domain.base.count(coarse) > _PROBED_NODES:
                coarse //= 2
            return _largest_on_surface(domain, coarse, lumped) * (n / coarse) ** 2
        assert isinstance(domain, Box)
        if self.elements and degree == 1 and lumped:
            on_unit = 4.0 * n**2
        elif self.elements:
            on_unit = _largest_of_polynomials(degree) * n**2
        elif domain.periodic:
            on_unit = (2 * math.pi * (self.nodes(n) // 2)) ** 2
        else:
            on_unit = _largest_of_polynomials(self.nodes(n) - 1)
        return sum(on_unit / axis.length**2 for axis in domain.axes)

    def space(self, domain: Domain, n: int, degree: int) -> Space:
        if isinstance(domain, Surface):
            return SurfaceElements(domain, n)
        assert isinstance(domain, Box)
        if self.line:
            return product_space(domain, [self.line(axis, self.nodes(n)) for axis in domain.axes])
        return product_space(domain, [Elements(axis, n, degree) for axis in domain.axes])


_ALL = (*BOXES, *SURFACES)
_BOUNDED = ("interval", "rectangle")
_PERIODIC = ("ring", "torus")

SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("fe-collocation", None, _ALL, galerkin=False, quadrature="trapezium", counts="elements"),
        Scheme("fe-galerkin", None, _ALL, galerkin=True, quadrature="gauss", counts="elements"),
        Scheme(
            "chebyshev-collocation",
            Chebyshev,
            _BOUNDED,
            galerkin=False,
            quadrature="clenshaw-curtis",
            counts="degree",
        ),
        Scheme("legendre-galerkin", Legendre, _BOUNDED, galerkin=True, quadrature="gauss", counts="degree"),
        Scheme(
            "fourier-galerkin",
            Fourier,
            _PERIODIC,
            galerkin=True,
            quadrature="trapezium",
            counts="highest mode",
            nodes=lambda n: 2 * n + 1,
        ),
        Scheme(
            "fourier-collocation",
            Fourier,
            _PERIODIC,
            galerkin=False,
            quadrature="trapezium",
            counts="nodes",
            nodes=lambda n: n,
        ),
    )
}

"""The registry of schemes. A scheme is a space and a projector: interpolation, or orthogonal projection."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box, Domain
from nfsolve.geometry.kinds import DOMAINS
from nfsolve.geometry.surfaces import Surface
from nfsolve.spaces.base import LineSpace, Space
from nfsolve.spaces.grids import ElementGrid, Grid, SpectralGrid, TriangleGrid
from nfsolve.spaces.spectral import Chebyshev, Fourier, Legendre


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
        """Whether the space is one of finite elements."""
        return self.line is None

    @property
    def norm(self) -> str:
        """The norm in which the scheme's theory is set."""
        return "l2" if self.galerkin else "sup"

    def default_quadrature(self, degree: int) -> str:
        """The default rule. Above degree 1 it is Gauss's, as the trapezium rule would spoil the order."""
        if self.elements and degree > 1:
            return "gauss"
        return self.quadrature

    def grid(self, domain: Domain, n: int, degree: int = 1) -> Grid:
        """The scheme's grid on a domain, which must be one that it runs on."""
        if domain.kind not in self.domains:
            fitting = ", ".join(name for name, scheme in SCHEMES.items() if domain.kind in scheme.domains)
            raise IncompatibleError(
                f"{self.name} does not run on the {domain.kind}, only on the {' or '.join(self.domains)}. "
                f"Use one of: {fitting}."
            )
        if isinstance(domain, Surface):
            return TriangleGrid(domain, self.galerkin, n, degree)
        box = domain.as_box()
        if self.line:
            return SpectralGrid(box, self.galerkin, self.line, self.nodes(n), self.quadrature)
        return ElementGrid(box, self.galerkin, n, degree)

    def space(self, domain: Domain, n: int, degree: int) -> Space:
        return self.grid(domain, n, degree).space()


_ALL = tuple(DOMAINS)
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

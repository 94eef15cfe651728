"""The registry of schemes. A scheme is a space and a projector: interpolation, or orthogonal projection."""

from collections.abc import Callable
from dataclasses import dataclass

from nfsolve.discretise.quadrature.lines import QUADRATURES
from nfsolve.discretise.quadrature.triangles import TRIANGLE_RULES
from nfsolve.discretise.spaces.base import LineSpace, Space
from nfsolve.discretise.spaces.elements import Elements
from nfsolve.discretise.spaces.spectral import Chebyshev, Fourier, Legendre
from nfsolve.discretise.spaces.tensor import product_space
from nfsolve.discretise.spaces.triangles import SurfaceElements
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import BOXES, Box, Domain
from nfsolve.geometry.surfaces import SURFACES, Surface


@dataclass(frozen=True)
class Scheme:
    """`line` is the spectral space on one axis, from its number of nodes; None stands for finite elements.

    `nodes` gives that number from n, `counts` says what n counts, and `quadrature` is the default rule.
    """

    name: str
    line: Callable[[Box, int], LineSpace] | None
    galerkin: bool
    domains: tuple[str, ...]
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
        return "gauss" if self.elements and degree > 1 else self.quadrature

    def check(self, domain: Domain, quadrature: str, degree: int, oversample: int) -> None:
        """Refuse what cannot run, without building anything."""
        if domain.kind not in self.domains:
            fitting = ", ".join(name for name, scheme in SCHEMES.items() if domain.kind in scheme.domains)
            raise IncompatibleError(
                f"{self.name} does not run on the {domain.kind}, only on the {' or '.join(self.domains)}. "
                f"Use one of: {fitting}."
            )
        if isinstance(domain, Surface) and (degree > 1 or quadrature not in TRIANGLE_RULES):
            raise IncompatibleError(
                f"a {domain.kind} has linear elements only, with the rules {', '.join(TRIANGLE_RULES)}. "
                "Use one of those, at degree 1."
            )
        rule = QUADRATURES[quadrature]
        nodes = ((rule.panel_nodes or degree + 1) - rule.closed) * oversample + rule.closed
        if self.elements and self.galerkin and nodes <= degree:
            raise IncompatibleError(
                f"{self.name} with {quadrature} is ill-posed at degree {degree}: the rule has too few nodes "
                "on an element, so the mass matrix is singular. Use gauss, or raise `oversample`."
            )

    def unknowns(self, domain: Domain, n: int, degree: int) -> int:
        """The number of nodes, without building the space."""
        if isinstance(domain, Surface):
            return domain.base.count(n)
        assert isinstance(domain, Box)
        return (n * degree + (not domain.periodic) if self.elements else self.nodes(n)) ** domain.dimension

    def space(self, domain: Domain, n: int, degree: int) -> Space:
        if isinstance(domain, Surface):
            return SurfaceElements(domain, n)
        assert isinstance(domain, Box)
        axes = [
            self.line(axis, self.nodes(n)) if self.line else Elements(axis, n, degree) for axis in domain.axes
        ]
        return product_space(domain, axes)


_ALL, _BOUNDED, _PERIODIC = (*BOXES, *SURFACES), ("interval", "rectangle"), ("ring", "torus")

SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("fe-collocation", None, False, _ALL, "trapezium", "elements"),
        Scheme("fe-galerkin", None, True, _ALL, "gauss", "elements"),
        Scheme("chebyshev-collocation", Chebyshev, False, _BOUNDED, "clenshaw-curtis", "degree"),
        Scheme("legendre-galerkin", Legendre, True, _BOUNDED, "gauss", "degree"),
        Scheme(
            "fourier-galerkin", Fourier, True, _PERIODIC, "trapezium", "highest mode", lambda n: 2 * n + 1
        ),
        Scheme("fourier-collocation", Fourier, False, _PERIODIC, "trapezium", "nodes", lambda n: n),
    )
}

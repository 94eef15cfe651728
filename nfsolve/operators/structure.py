"""What is known of a kernel apart from any grid. Operators, costs and reference solutions all read it here."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from nfsolve.arrays import EPS, Array
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import switches
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.operators import expansion
from nfsolve.operators.expansion import Product, on_pairs
from nfsolve.spaces.interpolation import chebyshev_basis
from nfsolve.spaces.points import Points
from nfsolve.spaces.quadrature import chebyshev_points

#: Below this fraction of its peak a kernel counts as zero: such entries are lost in the rounding of a sum.
NEGLIGIBLE = 1e-17
#: The one product of a kernel that no formula takes apart. Its core stands for the kernel itself.
WHOLE_KERNEL = Product(core=ex.symbol("w"))
#: A function is broad if piecewise polynomials through this many nodes fit it to rounding. Empirical.
_BROAD_NODES = 24
#: The number of pieces in that fit. Empirical.
_BROAD_PANELS = 32
#: The most kinks that are followed for one switch. A limit on cost, since each is a cut in every integral.
_MOST_KINKS = 64


class Kinks(NamedTuple):
    """Where w(x, ·) is not smooth on a box. On a sheet, x itself is always taken for the tip of a cone.

    Attributes:
        offsets: For each axis, the sorted values of x - y there.
        radii: On a sheet, the radii of circular kinks around x.
        singular: Whether a derivative may be unbounded at a kink, as for sqrt(r) and log(r).
    """

    offsets: tuple[Array, ...]
    radii: Array
    singular: bool = True


class KernelStructure:
    """Whether a kernel is a convolution, of low rank or separable, how far it reaches, and where it has kinks.

    Get one from `structure_of`. Each property is found when first asked for, so a small run pays for none.

    Attributes:
        kernel: The kernel that is described.
        domain: Its domain.
        formula: Its graph, or None for a callable.
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.domain = kernel.domain
        self.formula = kernel.expression

    @cached_property
    def is_declared_convolution(self) -> bool:
        """Whether the kernel is a callable of r or, on a box, of d."""
        arguments = self.kernel.arguments
        return arguments == ["r"] or (arguments == ["d"] and isinstance(self.domain, Box))

    @cached_property
    def products(self) -> list[Product]:
        """The kernel as Σ number · left(x) · core(x - y) · right(y), or nothing if it is not known to be that.

        On a surface, a core is a function of r.
        """
        if self.is_declared_convolution:
            return [WHOLE_KERNEL]
        if self.formula is None:
            return []
        if len(rank_one := expansion.by_points(self.formula, cores=())) == 1:
            return rank_one
        return expansion.by_points(self.formula, self._possible_cores)

    @cached_property
    def _possible_cores(self) -> set[Node]:
        assert self.formula is not None
        if isinstance(self.domain, Box):
            return expansion.invariant_nodes(self.formula, self.domain)
        return {node for node in self.formula.walk() if node.symbols == {"r"}}

    @cached_property
    def separable_products(self) -> list[Product]:
        """A formula on a sheet as Σ number · left(x1, y1) · right(x2, y2), or nothing if it is not that."""
        if self.formula is None or self.domain.dimension != 2:
            return []
        return expansion.by_axes(self.formula)

    @property
    def is_low_rank(self) -> bool:
        """Whether the formula is Σ a(x) b(y)."""
        return bool(self.products) and all(product.core is ex.ONE for product in self.products)

    @property
    def is_plain_convolution(self) -> bool:
        """Whether the kernel is a function of x - y, with no factor in x or y."""
        return bool(self.products) and all(p.left is ex.ONE and p.right is ex.ONE for p in self.products)

    @cached_property
    def may_be_convolution(self) -> bool:
        """Whether the kernel has products on a box, or a shift of x and y together leaves some samples alone."""
        box = self.domain
        if not isinstance(box, Box):
            return False
        if self.products:
            return True
        x, y = np.split(box.low + 0.7 * (box.probes(128) - box.low), 2)
        y[:32] = x[:32] + np.multiply.outer(np.geomspace(1e-5, 1e-2, 32), box.length)  # for a narrow kernel
        shift = 0.23 * box.length
        here = self.kernel(x, y)
        return bool(np.abs(here - self.kernel(x + shift, y + shift)).max() <= 1e-10 * np.abs(here).max())

    def core(self, node: Node) -> Callable[[Array, Array], Array]:
        """A product's core, as a function of arrays of points that broadcast."""
        if node is WHOLE_KERNEL.core:
            return self.kernel
        return lambda x, y: self.kernel.punctured(on_pairs(node, self.domain, x, y), x, y)

    def factor(self, node: Node, points: Points) -> Array:
        """A product's factor in x alone or in y alone, at some points."""
        return on_pairs(node, self.domain, points.array, points.array)

    def wraps(self, core: Node) -> bool:
        """Whether a core is written in r and d, which go the short way round a period, and not in x and y."""
        if core is WHOLE_KERNEL.core:
            return self.is_declared_convolution
        return core.symbols <= {"r", *self.domain.names("d")}

    @cached_property
    def support_share(self) -> float:
        """Roughly, the share of all pairs of points at which the kernel is not negligible."""
        x = self.domain.probes(200)
        sizes = np.abs(self.kernel.roughly(x[:24, None], x[None]))
        return float(np.mean(sizes > NEGLIGIBLE * sizes.max()))

    def support_radius(self, peak: float, samples: int) -> float | None:
        """The distance beyond which a formula in r alone is negligible on a box. None for any other kernel."""
        if self.formula is None or self.formula.symbols != {"r"} or not isinstance(self.domain, Box):
            return None
        r, spacing = np.linspace(0, np.linalg.norm(self.domain.length), samples, retstep=True)
        negligible = np.abs(evaluate(self.formula, {"r": r})) <= NEGLIGIBLE * peak
        return float(r[~negligible].max(initial=0) + 2 * spacing)

    @cached_property
    def kinks(self) -> Kinks:
        """Where it may have a kink or a jump on a box: at x = y, across a period, and at a formula's switches."""
        box = self.domain.as_box()
        offsets = [[axis.length / 2] if box.periodic else [] for axis in box.axes]
        radii: list[float] = []
        if box.dimension == 1 or (self.formula is None and self.kernel.arguments != ["r"]):
            offsets = [[0.0, *found] for found in offsets]
        for switch in switches(self.formula or ex.ZERO):
            if box.dimension == 1:
                offsets[0] += _fixed_roots(switch, box, np.ones(()))
            elif circles := _circles(switch, box):
                radii += circles
            elif switch.symbols != {"r"}:
                for found, direction in zip(offsets, np.eye(2), strict=True):
                    found += [0.0, *_fixed_roots(switch, box, direction)]
        same = 1e-13 * np.max(box.length)
        return Kinks(tuple(_distinct(found, same) for found in offsets), _distinct(radii, same))

    def has_no_narrow_feature(self, nodes: int) -> bool:
        """Whether a formula on a line is built by sums, products and sines from broad functions of one variable.

        The functions are sampled as finely as a grid of this many nodes.
        """
        if self.formula is None or self.domain.dimension > 1:
            return False
        waiting = [self.formula]
        while waiting:
            node = waiting.pop()
            divides_by_number = node.operation == "/" and not node.arguments[1].symbols
            if node in self._possible_cores or node.symbols in ({"x"}, {"y"}):
                if node.arguments and not _is_broad(node, self.domain.as_box(), nodes):
                    return False
            elif divides_by_number or node.operation in ("+", "-", "*", "negative", "square", "sin", "cos"):
                waiting += node.arguments
            else:
                return False
        return True


@lru_cache(maxsize=1024)
def structure_of(kernel: Kernel) -> KernelStructure:
    return KernelStructure(kernel)


def _is_broad(node: Node, line: Box, trials: int) -> bool:
    """Whether a function of x, y or x - y alone is broad, tried at about `trials` points."""
    each = trials // _BROAD_PANELS + 1
    tried = (np.arange(each) + 0.5) / each
    inset = 1e-13  # so that a jump at a panel's end does not count
    unit = np.append(chebyshev_points(_BROAD_NODES), tried) * (1 - 2 * inset) + inset
    along = line.low + line.length * (np.arange(_BROAD_PANELS)[:, None] + unit) / _BROAD_PANELS
    end = np.array(line.low)
    basis = chebyshev_basis(_BROAD_NODES, tried)
    for values in (on_pairs(node, line, along, end), on_pairs(node, line, end, along)):
        at_nodes, at_tried = np.hsplit(values, [_BROAD_NODES])
        if not np.abs(at_nodes @ basis.T - at_tried).max() <= 1e-13 * np.abs(values).max():
            return False
    return True


def _distinct(values: list[float], same: float) -> Array:
    ordered = np.sort(values)
    return ordered[np.diff(ordered, prepend=-np.inf) > same]


def _fixed_roots(switch: Node, box: Box, direction: Array) -> list[float]:
    """The multiples of a unit vector that, as offsets x - y, make a switch change sign wherever x is."""
    reach = float(np.min(box.length / np.maximum(np.abs(direction), EPS)))
    if box.periodic:
        reach /= 2
    grid = np.linspace(-reach, reach, 4096)

    def sign(offset: Array, x: Array) -> Array:  # the switch itself may jump, or be 0 or NaN for a while
        return (on_pairs(switch, box, x, x - np.multiply.outer(offset, direction)) > 0) - 0.5

    def roots(x: Array) -> Array:
        changes = np.flatnonzero(np.diff(sign(grid, x)))[:_MOST_KINKS]
        return np.array([optimize.bisect(sign, *grid[i : i + 2], (x,), EPS * reach / 16) for i in changes])

    here, there = map(roots, box.probes(2))
    return [offset for offset in here if np.any(np.abs(there - offset) < 1e-12 * reach)]


def _circles(switch: Node, sheet: Box) -> list[float]:
    """The radii of the circles on which a switch changes sign. Two directions must agree, to rule out a square."""
    slants = [sheet.length, sheet.length * [1, -0.97]]
    first, second = (np.array(_fixed_roots(switch, sheet, slant / np.linalg.norm(slant))) for slant in slants)
    least = 1e-9 * np.max(sheet.length)
    return [radius for radius in first if radius > least and np.any(np.abs(second - radius) < 1e-3 * least)]

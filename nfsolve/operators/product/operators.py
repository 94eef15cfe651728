"""W for `quadrature: product`: the integrand is interpolated at the rule's points, and the rest is exact."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array, Linear
from nfsolve.errors import IncompatibleError
from nfsolve.formulas.derivatives import switches
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Sphere
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Operator
from nfsolve.operators.convolution import Axis, Convolution, lags_of, regular_axes
from nfsolve.operators.dense import require_room
from nfsolve.operators.forms import MODERATE, SMALL, fast_operator
from nfsolve.operators.product.globe import Globe, on_globe
from nfsolve.operators.product.kinks import kernel_layout
from nfsolve.operators.product.multipliers import MOST_DEGREE, has_multipliers
from nfsolve.operators.product.panels import SINGULAR_REACH, Panels, merged_edges
from nfsolve.operators.product.rows import own_panels, row, rows_on
from nfsolve.operators.structure import structure_of
from nfsolve.spaces.base import LineSpace, Space
from nfsolve.spaces.cells import subdivide
from nfsolve.spaces.elements import Piecewise
from nfsolve.spaces.linear import identity, matrix, summed
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.quadrature import gauss
from nfsolve.spaces.spectral import Fourier
from nfsolve.spaces.tensor import product_space
from nfsolve.spaces.triangles import SurfaceElements

#: On the sphere, harmonics go up to the degree of this many times n. Their grid is then three times as fine as the
#: mesh.
_DEGREES_PER_N = 8
#: The least degree up to which harmonics go. Empirical.
_LEAST_DEGREE = 32


def is_convolution(kernel: Kernel) -> bool:
    """Whether a shift of x and y leaves the kernel alone, round a period too."""
    structure = structure_of(kernel)
    if not (isinstance(kernel.domain, Box) and structure.is_plain_convolution):
        return False
    return not kernel.domain.periodic or all(structure.wraps(product.core) for product in structure.products)


def is_followed(kernel: Kernel) -> bool:
    """Whether the kernel's kinks and jumps are all found. One that is not gets only a plain, fine rule."""
    if not isinstance(kernel.domain, Box):
        return True
    if (
        is_convolution(kernel)
        and kernel.expression
        and not kernel.is_opaque
        and not switches(kernel.expression)
    ):
        return True
    return kernel_layout(kernel).is_resolved


class Shifts(NamedTuple):
    """How the rows of a convolution repeat. Its `source` is a space whose basis functions are all shifts of a few."""

    source: Space
    axes: list[Axis]

    @staticmethod
    def of(source: Space, targets: Points) -> "Shifts | None":
        box = source.domain.as_box()
        lines = source.axes
        if not lines[0].shifts:
            return None
        degree = lines[0].element_degree
        if degree is not None and (degree > 1 or not box.periodic):
            # Held at Gauss points, no basis function is cut short at an end, and the nodes repeat as they do.
            apart = [Piecewise(line.domain, line.panel_edges(), gauss(degree + 1)[0]) for line in lines]
            source = product_space(box, apart)
        axes = regular_axes(box, targets, source.nodes)
        return Shifts(source, axes) if axes else None

    def by_lag(self, row_of: Callable[[Array, Sequence[LineSpace]], Array]) -> Array:
        """The entries for a `Convolution`, from the rows of a few targets. A row may have leading axes."""
        dimension = len(self.axes)
        chosen = []
        at_target = []
        at_source = []
        for i, axis in enumerate(self.axes):
            targets, sources = _entries_by_lag(axis)
            distinct, index = np.unique(targets, return_inverse=True)
            chosen.append(Points(axis.x.ravel()[distinct]))
            other_axes = [k for k in range(3 * dimension) if k % dimension != i]
            at_target.append(np.expand_dims(index.reshape(targets.shape), other_axes))
            at_source.append(np.expand_dims(sources, other_axes))
        rows = np.stack([row_of(x, self.source.axes) for x in Points.product(chosen).array], axis=-2)
        rows = rows.reshape(*rows.shape[:-2], *map(len, chosen), *(axis.sources for axis in self.axes))
        entries: Any = (..., *at_target, *at_source)
        return rows[entries]


def _entries_by_lag(axis: Axis) -> tuple[Array, Array]:
    """A target and a source for each (target's place, source's place, lag). The targets lie at either end.

    Where no true pair has that lag, the entry is never used.
    """
    places = axis.x.shape[1]
    place = np.arange(places)[:, None, None]
    lags = lags_of(axis, wraps=True)
    from_last = lags >= 0 if axis.closes else lags > 0
    steps = np.where(from_last, (axis.targets - 1 - place) // places, 0)
    sources = (steps - lags) * axis.y.shape[1] + np.arange(axis.y.shape[1])[:, None]
    return steps * places + place, sources.clip(0, axis.sources - 1)


def _as_convolution(kernel: Kernel, targets: Points, source: Space, choice: str) -> Operator | None:
    if choice not in ("auto", "fft", "dense") or not is_convolution(kernel):
        return None
    if not (shifts := Shifts.of(source, targets)):
        return None
    convolve = Convolution(shifts.by_lag(partial(row, kernel)), shifts.axes)
    apply = _after(source.evaluator(shifts.source.nodes), convolve)
    entries = len(targets) * len(source.nodes)
    if choice == "dense" or (choice == "auto" and entries <= SMALL):
        require_room(kernel, 8 * entries)
        return Operator("dense", matrix(np.ascontiguousarray(apply(np.eye(len(source.nodes))).T)))
    return Operator("fft", apply)


def _after(first: Linear, second: Linear) -> Linear:
    if first is identity:
        return second
    return lambda values: second(first(values))


def _resolving_panels(kernel: Kernel, axes: Sequence[LineSpace]) -> Panels:
    """The space's panels, refined for the kernel. They stay equal where the FFT can use that."""
    own = own_panels(axes)
    layout = kernel_layout(kernel)
    evenly = structure_of(kernel).may_be_convolution and axes[0].shifts
    sides = []
    for axis, edges, needed in zip(axes, own.edges, layout.edges, strict=True):
        gaps = len(axis.breaks) - 1
        if evenly and isinstance(axis, Fourier) and gaps % (len(edges) - 1):
            edges = axis.breaks
        widths = np.diff(needed)
        if evenly and widths.min() > widths.max() / 5:
            sides.append(subdivide(edges, math.ceil(np.diff(edges).max() / widths.min() - 1e-9)))
        else:
            sides.append(merged_edges(edges, needed))
    return Panels(tuple(sides), own.count)


def _on_box(kernel: Kernel, targets: Points, source: Space, choice: str) -> Operator:
    """A fast form on fine Gauss panels, corrected at the kinks; or the same, multiplied out."""
    if found := _as_convolution(kernel, targets, source, choice):
        return found
    panels = _resolving_panels(kernel, source.axes)
    kinks = kernel_layout(kernel).kinks
    entries = len(targets) * len(source.nodes)
    if choice != "auto" or entries > MODERATE:
        rule = panels.rule()
        if plain := fast_operator(kernel, targets, rule, choice):
            apply = plain.apply
            if kinks:
                correct = matrix(panels.correction(kernel, targets.array, kinks, SINGULAR_REACH))
                apply = summed([apply, correct])
            return Operator(plain.name, _after(source.evaluator(rule.points), apply))
    require_room(kernel, 2 * entries)
    return Operator("dense", matrix(rows_on(kernel, targets.array, source.axes, panels, kinks)))


def harmonic_degree(n: int) -> int:
    return min(max(_DEGREES_PER_N * n, _LEAST_DEGREE), MOST_DEGREE)


def globe_for(source: SurfaceElements) -> Globe:
    assert isinstance(source.domain, Sphere)
    return Globe(source.domain, harmonic_degree(source.n))


def onto_globe(source: SurfaceElements, rule: Rule, globe: Globe) -> Linear:
    """From the integrand at a rule's points to its interpolant, or else its projection, on a globe."""
    evaluate = source.evaluator(globe.nodes)
    if source.nodes.coincide(rule.points):
        return evaluate
    return _after(source.projector(rule), evaluate)


def require_harmonics(kernel: Kernel, choice: str) -> None:
    if choice != "auto" or not has_multipliers(kernel):
        raise IncompatibleError(
            "on the sphere, product needs the operator auto, and a kernel of r, perhaps times factors in x and in y. "
            "Use gauss."
        )


def product_operator(kernel: Kernel, targets: Points, rule: Rule, source: Space, choice: str) -> Operator:
    """W for an integrand that is interpolated in the `source` space."""
    if not isinstance(source, SurfaceElements):
        return _on_box(kernel, targets, source, choice)
    require_harmonics(kernel, choice)
    globe = globe_for(source)
    harmonic = on_globe(globe, kernel, globe.nodes, globe.rule)
    return harmonic._replace(
        apply=_after(onto_globe(source, rule, globe), _after(harmonic.apply, globe.evaluator(targets)))
    )

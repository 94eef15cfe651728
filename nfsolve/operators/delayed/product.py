"""Delayed integrals by product integration.

The past, as a function of the delay, is projected onto splines B, and each kernel w B(τ) is integrated exactly. The
projection is orthogonal, so its error is the product of two: the splines' error on the past, and on the kernel as a
density in τ. The kernel's factor falls at order 8 with n even where the past has a kink, and no step size enters.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, sparse

from nfsolve.arrays import Array, blocks
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box
from nfsolve.model.survey import kernel_cuts
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Layout
from nfsolve.operators.delayed.nodes import FAINT
from nfsolve.operators.delayed.splines import DEGREE, Splines
from nfsolve.operators.delayed.waves import ByWaves, Waves
from nfsolve.operators.dense import require_room
from nfsolve.operators.forms import stored_entries
from nfsolve.operators.product.globe import Globe
from nfsolve.operators.product.multipliers import has_multipliers, meridian_rule
from nfsolve.operators.product.operators import (
    Shifts,
    globe_for,
    harmonic_degree,
    is_convolution,
    onto_globe,
)
from nfsolve.operators.product.panels import Panels, with_cuts
from nfsolve.operators.product.rows import own_panels, panels_around, weighted_kernel
from nfsolve.operators.structure import NEGLIGIBLE, structure_of
from nfsolve.past import Pieces
from nfsolve.spaces.base import LineSpace, Space
from nfsolve.spaces.cells import subdivide
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.triangles import SurfaceElements

#: The splines have a knot for each node along the longest distance, but at least this many. Empirical.
_FEWEST_KNOTS = 24
#: The most knots, by dimension. A limit on cost.
_MOST_KNOTS = {1: 512, 2: 192, 3: 192}
#: A panel of a row spans at most this many knots. Empirical.
_KNOTS_PER_PANEL = 4
#: A row is cut this near to its target, as fractions of the side, if the kernel has a pole there.
_TOWARDS_POLE = 0.25 ** np.arange(6, 21)
#: For the cost model: the points that a row takes along an axis, for each node. Empirical.
_FINE_POINTS = 6
#: For the cost model: the points that a row takes along an axis, round its kinks. Empirical.
_CUT_POINTS = 250
#: For the cost model: setting up a row on its own panels takes as long as this many samples. Empirical.
_ROW_SAMPLES = 1e5
#: Along a bounded axis, padding and the several nodes of an element make a spectrum about this many times larger.
#: Empirical.
_PADDED_PLACES = 6


def knot_count(kernel: Kernel, nodes: int) -> int:
    """The number of gaps between the splines' knots, for a space with this many nodes in all."""
    domain = kernel.domain
    across = nodes ** (1 / domain.intrinsic_dimension)
    if domain.periodic:
        across /= 2
    return min(
        max(math.ceil(across * math.sqrt(domain.intrinsic_dimension)), _FEWEST_KNOTS),
        _MOST_KNOTS[domain.dimension],
    )


def _landmarks(kernel: Kernel, x: Array) -> Array:
    """For each target, the sources at which the density of delays may not be smooth: corners, kinks and their kind."""
    box = kernel.domain.as_box()
    kinks = [structure_of(kernel).kinks, structure_of(kernel.delay).kinks]
    sides = []
    for index, (axis, centre) in enumerate(zip(box.axes, x.reshape(len(x), -1).T, strict=True)):
        peaks = kernel_cuts(kernel, index, axis.length / _FEWEST_KNOTS)[0]
        offsets = np.concatenate(
            [[0], peaks, *(np.append(each.offsets[index], each.radii) for each in kinks)]
        )
        y = centre[:, None] - offsets
        if axis.periodic:
            sides.append(axis.admit(y))
        else:
            sides.append(np.hstack([y, np.tile(axis.bounds[0], (len(x), 1))]).clip(axis.low, axis.high))
    if box.dimension == 1:
        return sides[0]
    return np.stack(np.broadcast_arrays(sides[0][:, :, None], sides[1][:, None]), axis=-1).reshape(
        len(x), -1, 2
    )


def _delays_met(kernel: Kernel, targets: Points) -> tuple[Array, tuple[float, float]]:
    """The delays at the landmarks, and the span of all those that carry weight."""
    box = kernel.domain.as_box()
    x = targets.array
    if box.periodic and is_convolution(kernel) and is_convolution(kernel.delay):
        x = x[:1]
    x = x[np.unique(np.linspace(0, len(x) - 1, 300 // box.dimension**2).astype(int))]
    marks = _landmarks(kernel, x)
    grid = Points.product(
        [Points(np.linspace(*ends, 4097 if box.dimension == 1 else 65)) for ends in box.bounds]
    ).array
    y = np.concatenate([marks, np.broadcast_to(grid, (len(x), *grid.shape))], axis=1)
    sizes = np.abs(kernel(x[:, None], y))
    delays = kernel.delay.checked(kernel.delay(x[:, None], y))
    carried = delays[(sizes >= NEGLIGIBLE * sizes.max()) | (box.distance(x[:, None], y) == 0)]
    longest = min(
        carried.max() + np.ptp(delays) / 20, delays.max()
    )  # with room for what lies between the samples
    marked = delays[:, : marks.shape[1]]
    lags = marked[(sizes[:, : marks.shape[1]] > FAINT * sizes.max()) | (marked == delays.min())]
    return np.unique(lags), (float(delays.min()), float(longest))


def _panels(kernel: Kernel, splines: Splines, x: Array, axes: Sequence[LineSpace]) -> Panels:
    """The panels of one row. They are cut at the kernel's and the delay's kinks, and resolve the splines."""
    box = kernel.domain.as_box()
    own = own_panels(axes)
    sides = []
    for index, (axis, edges, centre) in enumerate(zip(box.axes, own.edges, np.ravel(x), strict=True)):
        reach = axis.length / (2 if axis.periodic else 1) * math.sqrt(box.dimension)
        widest = _KNOTS_PER_PANEL * reach / (len(splines.edges) - 1) * own.count / 16
        edges = subdivide(edges, math.ceil(np.diff(edges).mean() / widest - 0.2) or 1)
        offsets = structure_of(kernel.delay).kinks.offsets[index]
        if kernel.pole is not None:
            steps = axis.length * _TOWARDS_POLE[:: box.dimension][: 15 // box.dimension**2]
            offsets = np.concatenate([offsets, steps, -steps])
        sides.append(
            with_cuts(edges, np.unique(axis.admit(centre - offsets) if axis.periodic else centre - offsets))
        )
    return panels_around(kernel, x, Panels(tuple(sides), own.count))


def _rows(kernel: Kernel, splines: Splines, x: Array, axes: Sequence[LineSpace]) -> Array:
    """∫ w(x, y) B(τ(x, y)) φ(y) dy for one target, of shape (spline, node)."""
    panels = _panels(kernel, splines, x, axes)
    weights = weighted_kernel(kernel, x[None], panels).reshape(panels.shape[0], -1)
    first, *others = (side.points for side in panels.sides)

    def by_spline(part: slice) -> Any:
        y = Points.product([Points(first.array[part]), *others]).array
        values = splines.at(kernel.delay.checked(kernel.delay(x, y)))
        values.data *= np.repeat(weights[part], DEGREE + 1)
        return values

    if not others:
        onto_basis = axes[0].transposed(first.array)
        values = by_spline(slice(None)).T.tocsr()
        return np.concatenate(
            [onto_basis(values[part].toarray()) for part in blocks(splines.size, len(first), 1 << 21)]
        )
    outer, inner = (
        axis.transposed(side.array)(np.eye(len(side)))
        for axis, side in zip(axes, [first, *others], strict=True)
    )
    found = np.zeros((outer.shape[1], splines.size * inner.shape[1]))
    for part in blocks(len(first), max(len(inner), splines.size * inner.shape[1] // 32), 1 << 17):
        values = by_spline(part).tocoo()
        line, place = np.divmod(values.row, len(inner))
        shape = (part.stop - part.start) * splines.size, len(inner)
        along = sparse.coo_array((values.data, (line * splines.size + values.col, place)), shape) @ inner
        found += outer[part].T @ along.reshape(part.stop - part.start, -1)
    return found.reshape(outer.shape[1], splines.size, -1).swapaxes(0, 1).reshape(splines.size, -1)


class ByMatrices:
    """A delayed integral with a full matrix for each spline."""

    name = "dense"

    def __init__(self, splines: Splines, lags: Array, rows: Array) -> None:
        self.splines = splines
        self.lags = lags
        self.shortest, self.longest = splines.span
        self.matrix = rows.reshape(len(rows), -1)

    def stored(self, values: Array) -> Array:
        return values.swapaxes(1, 2)

    def finished(self, total: Array) -> Array:
        return total.T

    def __call__(self, pieces: Pieces, t: float) -> Array:
        met, moments = self.splines.moments(pieces, t)
        sources, samples = pieces.coefficients.shape[2:]
        by_spline = moments.T @ pieces.coefficients.reshape(moments.shape[0], -1)
        return self.matrix[:, met.start * sources : met.stop * sources] @ by_spline.reshape(-1, samples)


def _mixed(splines: Splines, spectra: Array, pieces: Pieces, t: float) -> Array:
    met, moments = splines.moments(pieces, t)
    return (moments @ spectra.reshape(len(spectra), -1)[met]).reshape(-1, *spectra.shape[1:])


def _on_box(kernel: Kernel, targets: Points, source: Space, choice: str) -> ByWaves | ByMatrices:
    lags, span = _delays_met(kernel, targets)
    splines = Splines(*span, knot_count(kernel, len(source.nodes)))
    convolves = choice in ("auto", "fft") and is_convolution(kernel) and is_convolution(kernel.delay)
    if convolves and (shifts := Shifts.of(source, targets)):
        waves = Waves(shifts.axes, wraps=True)
        spectra = splines.dual(waves.spectra(shifts.by_lag(partial(_rows, kernel, splines))))
        evaluate = source.evaluator(shifts.source.nodes)
        transforms = (lambda values: waves.analyse(evaluate(values)), waves.synthesise)
        return ByWaves("fft", lags, splines.span, transforms, partial(_mixed, splines, spectra))
    if choice not in ("auto", "dense"):
        raise IncompatibleError(
            f"the operator {choice} does not suit {kernel.name} with its delay. Use auto."
        )
    require_room(kernel, 1.5 * splines.size * len(targets) * len(source.nodes))
    rows = np.empty((len(targets), splines.size, len(source.nodes)))
    for row, x in zip(rows, targets.array, strict=True):
        row[:] = splines.dual(_rows(kernel, splines, x, source.axes))
    return ByMatrices(splines, lags, rows)


def _is_radial(kernel: Kernel) -> bool:
    """On the sphere, whether a kernel and its delay depend on r alone."""
    return all(structure_of(term).is_plain_convolution for term in (kernel, kernel.delay))


def has_harmonics(kernels: Sequence[Kernel]) -> bool:
    """Whether product integration suits these kernels on the sphere."""
    return all(
        has_multipliers(kernel) and (not kernel.has_varying_delay or _is_radial(kernel)) for kernel in kernels
    )


def product_sizes(kernel: Kernel, layout: Layout) -> tuple[float, float]:
    """Roughly, the numbers that product integration keeps and reads, and the kernel's values that it samples."""
    _, targets, sources, regular = layout
    domain = kernel.domain
    splines = knot_count(kernel, sources) + DEGREE if kernel.has_varying_delay else 1
    if not isinstance(domain, Box):
        degree = harmonic_degree(math.ceil(math.sqrt(targets / 10)))
        return 2.0 * degree**3 + 4 * splines * degree**2, float(degree) ** 3
    fine = _FINE_POINTS**domain.dimension * float(sources) + _CUT_POINTS**domain.dimension
    if regular and is_convolution(kernel) and (splines == 1 or is_convolution(kernel.delay)):
        spectra = 2.0 * (splines - 1) * sources
        if not domain.periodic:
            spectra *= _PADDED_PLACES**domain.dimension
        return stored_entries(kernel, layout) + spectra, fine * (4 + splines / 4)
    if splines > 1:
        return float(splines) * targets * sources, targets * (_ROW_SAMPLES + fine * (4 + splines / 4))
    kept = stored_entries(kernel, layout._replace(sources=round(fine)))
    return min(kept, float(targets) * sources), kept + targets * _CUT_POINTS**domain.dimension


def by_harmonics(globe: Globe, kernel: Kernel, knots: int) -> ByWaves:
    """A delayed integral from a globe's nodes to themselves, through the eigenvalues of each kernel w B(τ)."""
    sphere = globe.domain
    count = globe.circles
    pole = np.array([0, 0, sphere.radius])
    angles, y, weighted, _ = meridian_rule(kernel, sphere, kernel)
    delays = kernel.delay.checked(kernel.delay(pole, np.vstack([pole, y, -pole])))
    splines = Splines(delays.min(), delays.max(), knots)
    polynomials = np.polynomial.legendre.legvander(np.cos(angles), count - 1)
    eigenvalues = splines.dual(splines.at(delays[1:-1]).T @ (weighted[:, None] * polynomials))
    harmonics, tests = globe.harmonic_transforms()

    def by_order(matrices: Array, waves: Array) -> Array:
        """From and to shape (vector, circle or degree, order)."""
        return (matrices @ np.ascontiguousarray(waves.T).view(float)).view(complex).T

    def analyse(values: Array) -> Array:
        return by_order(tests, fft.rfft(values.reshape(-1, count, 2 * count))[..., :count])[:, None]

    def synthesise(waves: Array) -> Array:
        return fft.irfft(by_order(harmonics.swapaxes(1, 2), waves[:, 0]), 2 * count).reshape(len(waves), -1)

    multipliers = partial(_mixed, splines, eigenvalues[:, None, None, :, None])
    return ByWaves("harmonics", np.unique(delays[[0, -1]]), splines.span, (analyse, synthesise), multipliers)


def by_product(
    kernel: Kernel, targets: Points, rule: Rule, source: Space, choice: str
) -> ByWaves | ByMatrices:
    """The integral with a delay that varies, for an integrand that is interpolated in the `source` space."""
    if not isinstance(source, SurfaceElements):
        return _on_box(kernel, targets, source, choice)
    if not _is_radial(kernel):
        raise IncompatibleError(
            "on the sphere, product needs a delayed kernel and its delay to be in r alone. Use gauss."
        )
    globe = globe_for(source)
    found = by_harmonics(globe, kernel, knot_count(kernel, len(source.nodes)))
    analyse, synthesise = found.analyse, found.finished
    onto = onto_globe(source, rule, globe)
    evaluate = globe.evaluator(targets)
    found.analyse = lambda values: analyse(onto(values))
    found.finished = lambda waves: evaluate(synthesise(waves))
    return found

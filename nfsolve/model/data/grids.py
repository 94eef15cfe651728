"""Where on a domain the numbers of a file lie, and the function through them."""

import math

import numpy as np
from scipy.spatial import KDTree

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.formulas.given import Shape
from nfsolve.geometry.domains import Box, Domain
from nfsolve.geometry.surfaces import Mesh, Sphere, Surface
from nfsolve.model.data.files import Samples
from nfsolve.model.data.gaussians import fourier_series
from nfsolve.model.data.interpolants import OnAngles, OnTriangles, Polynomial, Spline, through
from nfsolve.text import counted

#: Numbers that differ by this share of their range are the same, saved with five digits.
_ROUNDED = 1e-4
#: Round a period, the gap between a table's ends may be this many times the widest inside it.
_WIDEST_SEAM = 1.5


def _require_finite(samples: Samples) -> None:
    for array in (samples.values, *samples.coordinates):
        for index in np.argwhere(~np.isfinite(array))[:1].tolist():
            place = f"the entry {index}, counted from 0, is NaN or infinite"
            if samples.lines:
                place = f"line {samples.lines[index[0]]} has a cell that is empty, NaN, infinite or no number"
            raise InputError(f"{place}. Every value must be a finite number.")


def _fills_grid(columns: Array) -> bool:
    """Whether these coordinates of points hold each point of a tensor grid once."""
    counts = [len(np.unique(column)) for column in columns]
    return min(counts) > 1 and math.prod(counts) == columns.shape[1] == np.unique(columns, axis=1).shape[1]


def _separate(values: Array, domain: Domain) -> tuple[list[Array], Array]:
    """The coordinates and values of an array that is a table with no header. Any other has no coordinates."""
    width = domain.dimension + 1
    if values.ndim != 2:
        return [], values
    if domain.dimension == 1 and len(values) == 2 < values.shape[1]:
        values = values.T
    rows, columns = values.shape
    if columns == width and (domain.dimension == 1 or isinstance(domain, Mesh) or rows > 3 * columns):
        return list(values.T[:-1]), values[:, -1]
    if domain.dimension == 2 and columns >= width and _fills_grid(values.T[:2]):
        if columns > width:
            raise InputError(
                "it has more than one column of values. Name the columns in a header: x1, x2, ..."
            )
        return list(values.T[:2]), values[:, 2]
    if domain.dimension > 1 and columns < width and rows > 3 * columns:
        raise _wrong_shape(values, domain)
    return [], values


def _wrong_shape(values: Array, domain: Domain) -> InputError:
    if isinstance(domain, Mesh):
        wanted = f"a value for each of its file's {domain.source.points:,} vertices"
    elif isinstance(domain, Sphere):
        wanted = (
            "a row for each latitude and a column for each longitude, or a value at each of 10 n² + 2 nodes"
        )
    elif domain.dimension == 1:
        wanted = "one column of at least two values, or two columns: x and the value"
    else:
        wanted = "a row for each x1 and a column for each x2, or three columns: x1, x2 and the value"
    return InputError(f"its shape is {values.shape}. The {domain.kind} takes {wanted}.")


def _on_grid(coordinates: list[Array], values: Array, box: Box) -> tuple[list[Array], Array]:
    """The sorted nodes of each axis, and the values on their grid."""
    sizes = tuple(each.size for each in coordinates)
    if len(coordinates) != box.dimension:
        raise InputError(f"its points have {counted(len(sizes), 'coordinate')}, but the domain is the {box}.")
    if values.shape == sizes:
        coordinates = list(np.meshgrid(*coordinates, indexing="ij"))
    elif values.shape == sizes[::-1]:  # as from meshgrid, in NumPy and MATLAB
        coordinates = list(np.meshgrid(*coordinates))
    if any(each.shape != values.shape for each in coordinates):
        raise InputError(
            f"its values have shape {values.shape}, but its coordinates {sizes}. Make them match."
        )
    columns = np.reshape(coordinates, (box.dimension, -1))
    if not _fills_grid(columns):
        if box.dimension == 1:
            raise InputError(
                "its first column, x, must hold at least two numbers, and none twice. Correct it."
            )
        raise InputError("its points are not a full grid, with each x1 at each x2 once. Resample it on one.")
    nodes = [np.unique(column) for column in columns]
    return nodes, values.ravel()[np.lexsort(columns[::-1])].reshape([len(x) for x in nodes])


def _close(nodes: list[Array], values: Array, axis: int, side: Box) -> Array:
    """Add the first node of an axis again, a period later."""
    nodes[axis] = np.append(nodes[axis], nodes[axis][0] + side.length)
    return np.concatenate([values, values.take([0], axis)], axis)


def _covering(nodes: list[Array], values: Array, box: Box) -> Spline:
    """A table that holds more than one period, or two values at its seam, is not made periodic."""
    periodic = []
    for axis, (side, name) in enumerate(zip(box.axes, box.names("x"), strict=True)):
        x = nodes[axis]
        slack = _ROUNDED * side.length
        seam = side.length - np.ptp(x)
        gaps = np.diff(x)
        jump = np.abs(values.take(0, axis) - values.take(-1, axis)).max()
        if box.periodic and abs(seam) <= min(slack, gaps.min() / 2) and jump <= _ROUNDED * np.ptp(values):
            nodes[axis] = x[:-1]  # both ends are given
            values = np.delete(values, -1, axis)
            periodic.append(True)
        else:
            periodic.append(box.periodic and min(slack, gaps.min() / 2) < seam <= _WIDEST_SEAM * gaps.max())
        if periodic[-1]:
            values = _close(nodes, values, axis, side)
            slack += _WIDEST_SEAM * gaps.max()
        if x[0] > side.low + slack or x[-1] < side.high - slack:
            raise InputError(
                f"its {name} runs from {x[0]:g} to {x[-1]:g}, which does not cover the {box}. "
                "Extend the table, or shrink the domain."
            )
    return through(nodes, values, periodic)


def _as_in_run(nodes: list[Array], values: Array, box: Box, scheme: str, degree: int) -> Shape:
    """The member of the scheme's space that has these nodal values."""
    family = scheme.partition("-")[0]
    if family == "fourier":
        return fourier_series(box, values)
    if family in ("chebyshev", "legendre"):
        return Polynomial(box, nodes, values)
    if family != "fe":
        return _covering(nodes, values, box)
    if box.periodic:
        for axis, side in enumerate(box.axes):
            values = _close(nodes, values, axis, side)
    return Spline(nodes, values, [box.periodic] * box.dimension, degree, joined=False)


def _bare(values: Array, box: Box) -> Spline:
    """Evenly spaced values. A period's end is left out, since it is the start."""
    if values.ndim != box.dimension:
        raise _wrong_shape(values, box)
    sides = zip(box.bounds, values.shape, strict=True)
    nodes = [np.linspace(*ends, count, endpoint=not box.periodic) for ends, count in sides]
    spline = _covering(nodes, values, box)
    for axis in range(box.dimension):
        first, second, last = (values.take(index, axis) for index in (0, 1, -1))
        if box.periodic and np.abs(last - first).max() < _ROUNDED * np.abs(second - first).max():
            spline.warning = (
                f"its last value repeats its first, but on a {box.kind} an array leaves out the end of the period. "
                "If both are that point, drop the last."
            )
    return spline


def _on_box(samples: Samples, coordinates: list[Array], values: Array, box: Box) -> Shape:
    if not coordinates:
        return _bare(values, box)
    if (
        values.ndim == 2
        and all(each.shape == (len(values),) for each in coordinates)
        and not samples.oriented
    ):
        raise InputError(
            "its array is square, so either axis may be x1. Save the coordinates as meshgrid gives them, or "
            "save the array alone, with a row for each x1."
        )
    nodes, values = _on_grid(coordinates, values, box)
    if samples.run.get("domain") == str(box):
        return _as_in_run(nodes, values, box, samples.run["scheme"], int(samples.run.get("degree", 1)))
    return _covering(nodes, values, box)


def _on_surface(samples: Samples, coordinates: list[Array], values: Array, surface: Surface) -> Shape:
    if isinstance(surface, Sphere) and values.ndim == 2 and not coordinates:
        if np.ptp(values[[0, -1]], axis=1).max() > _ROUNDED * np.ptp(values):
            raise InputError(
                "its first and last rows are the poles, so each must hold one value. Correct them."
            )
        return OnAngles(values, surface.radius)
    if values.ndim != 1:
        raise _wrong_shape(values, surface)
    if isinstance(surface, Mesh) and len(values) == surface.source.points and not samples.run:
        values = values[surface.source.origin]
        coordinates = [each[surface.source.origin] for each in coordinates]
    n = 1
    while surface.base.count(n) < len(values):
        n += 1
    if surface.base.count(n) != len(values):
        raise _wrong_shape(values, surface)
    if coordinates:
        nodes = surface.lift(surface.base.refined(n).vertices)
        points = np.column_stack(coordinates)
        gaps, order = KDTree(np.pad(points, ((0, 0), (0, 3 - points.shape[1])))).query(nodes)
        if gaps.max() > _ROUNDED * surface.base.size:
            raise InputError(f"its points are not the nodes of the {surface}. Give values at those.")
        values = values[order]
    return OnTriangles(surface, n, values)


def interpolant(samples: Samples, domain: Domain) -> Shape:
    """The function through the samples. Those that do not fit the domain are refused."""
    _require_finite(samples)
    coordinates = [each.squeeze() for each in samples.coordinates]
    values = samples.values.squeeze()
    if values.size < 2:
        raise _wrong_shape(samples.values, domain)
    if not coordinates:
        coordinates, values = _separate(values, domain)
    if isinstance(domain, Box):
        return _on_box(samples, coordinates, values, domain)
    assert isinstance(domain, Surface)
    return _on_surface(samples, coordinates, values, domain)

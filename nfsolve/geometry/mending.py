"""From a file's polygons to a valid triangulation. Unambiguous faults are repaired, and the others reported."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.geometry.triangulation import Triangulation, components, first_places, normals_of

#: Vertices closer than this fraction of the mesh's size are one, and a triangle of less height is flat. An allowance
#: for rounding.
_SAME = 1e-10
#: A triangle of a fan is folded over if its signed area is below minus this fraction of the polygon's. An allowance for
#: rounding.
_FOLDED = 1e-12
#: Fans whose diagonals differ in length by less than this fraction tie, so that rounding does not choose.
_TIE = 1e-9


class Mended(NamedTuple):
    """A repaired mesh, and its relation to the file.

    Attributes:
        mesh: The triangulation.
        origin: The index in the file of each vertex.
        points: The number of vertices in the file.
        manifold: Whether the mesh is a manifold, perhaps with a boundary.
        notes: Warnings for the user.
    """

    mesh: Triangulation
    origin: Array
    points: int
    manifold: bool
    notes: tuple[str, ...]


def _triangles(points: Array, polygons: Array) -> Array:
    """Each polygon as a fan, from the corner that gives the shortest diagonals without folding over."""
    sides = polygons.shape[1]
    if sides == 3:
        return polygons
    fan = np.array([(0, i, i + 1) for i in range(1, sides - 1)])
    fans = np.stack([polygons[:, (fan + start) % sides] for start in range(sides)])
    corners = points[fans]  # (start, polygon, triangle, corner, 3)
    normals = normals_of(corners)
    whole = normals.sum(axis=2, keepdims=True)
    folded = (np.vecdot(normals, whole) < -_FOLDED * np.vecdot(whole, whole)).any(axis=-1)
    if folded.all(axis=0).any():
        raise InputError(f"a polygon of {sides} corners is not star-shaped. Triangulate the mesh.")
    diagonals = corners[:, :, :-1, 2] - corners[:, :, :-1, 0]
    lengths = np.where(folded, np.inf, np.linalg.norm(diagonals, axis=-1).sum(axis=-1))
    start = (lengths <= lengths.min(axis=0) * (1 + _TIE)).argmax(axis=0)
    return fans[start, np.arange(len(polygons))].reshape(-1, 3)


def _first_copies(points: Array, used: Array, tolerance: float) -> Array:
    """For each vertex, the first in use that coincides with it."""
    cluster = components(len(used), KDTree(points[used]).query_pairs(tolerance, output_type="ndarray"))
    first = np.arange(len(points))
    first[used] = used[first_places(cluster)][cluster]
    return first


def _distinct(faces: list[list[int]]) -> list[list[int]]:
    """The faces that have at least three different corners, without repeats."""
    by_corners: dict[frozenset[int], list[int]] = {}
    for face in faces:
        by_corners.setdefault(frozenset(face), face)
    return [face for corners, face in by_corners.items() if len(corners) >= 3]


def _without_slivers(mesh: Triangulation, tolerance: float) -> tuple[Array, int]:
    """The faces less the flat ones, and the number of those.

    The neighbour across the long side is split at the middle corner, so no slit opens.
    """
    lengths = np.linalg.norm(mesh.sides, axis=-1)
    flat = 2 * mesh.areas <= tolerance * lengths.max(axis=1)
    kept = mesh.faces[~flat]
    for i in sorted(np.flatnonzero(flat), key=lambda i: -lengths[i].max()):
        middle, a, b = np.roll(mesh.faces[i], -lengths[i].argmax())
        across = (kept == a).any(axis=1) & (kept == b).any(axis=1)
        halves = [np.where(kept[across] == end, middle, kept[across]) for end in (a, b)]
        kept = np.concatenate([kept[~across], *halves])
    return kept, int(np.count_nonzero(flat))


def _manifold_fault(mesh: Triangulation) -> str | None:
    if crowded := np.count_nonzero(mesh.faces_per_edge > 2):
        return f"{crowded:,} of its edges join three or more faces"
    _, origin = mesh.cut_apart
    if pinched := np.count_nonzero(np.bincount(origin) > 1):
        return f"at {pinched:,} of its vertices, patches touch in a point"
    return None


def mend(points: Array, groups: list[Array], file_notes: tuple[str, ...]) -> Mended:
    """Triangulate and repair a mesh. Each of `groups` holds polygons of one size, as indices into `points`."""
    given = sum(map(len, groups))
    groups = [group for group in groups if group.shape[1] >= 3]
    if not groups or points.ndim != 2 or points.shape[1] < 2:
        raise InputError("it has no faces. Export a surface, not points or lines.")
    points = np.pad(points, ((0, 0), (0, 1)))[:, :3]  # a plane mesh may have two coordinates
    used = np.unique(np.concatenate(groups, axis=None))
    if used[0] < 0 or used[-1] >= len(points):
        raise InputError(f"a face names a vertex that is not among its {len(points):,}. Export it again.")
    for vertex in used[~np.isfinite(points[used]).all(axis=1)]:
        raise InputError(f"vertex {vertex} is not finite. Correct it.")

    tolerance = _SAME * float(np.linalg.norm(np.ptp(points[used], axis=0)))
    first = _first_copies(points, used, tolerance)
    # Repeats go before triangulating too: the two sides of a double-sided square may be cut along different diagonals.
    polygons = _distinct([face for group in groups for face in first[group].tolist()])
    triangles = []
    for _, run in groupby(polygons, len):
        triangles += _triangles(points, np.array(list(run))).tolist()
    distinct = np.array(_distinct(triangles), np.int64).reshape(-1, 3)
    faces, slivers = _without_slivers(Triangulation(points, distinct), tolerance)
    dropped = given - len(polygons) + len(triangles) - len(distinct) + slivers
    if not len(faces):
        raise InputError("all of its faces have zero area. Check its coordinates.")
    origin, renumbered = np.unique(faces, return_inverse=True)
    mesh = Triangulation(points[origin], renumbered.reshape(-1, 3))

    notes = list(file_notes)
    if dropped:
        notes.append(f"the mesh's faces that repeat another or have no area ({dropped:,}) were dropped.")
    if len(origin) < len(points):
        notes.append(
            f"the mesh's {len(points):,} vertices became {len(origin):,}: repeated ones were merged and unused "
            "ones dropped. The rest keep their order; `vertex` in saved results gives their places in the file."
        )
    if (count := mesh.component.max() + 1) > 1:
        notes.append(
            f"the mesh has {count} separate pieces. Along the surface they are infinitely far apart."
        )
    if fault := _manifold_fault(mesh):
        notes.append(f"the mesh is no manifold: {fault}.")
    return Mended(mesh, origin, len(points), fault is None, tuple(notes))

"""From polygons as files hold them to a sound triangulation. What is unambiguous is mended, and the rest named."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.geometry.triangulation import Triangulation, components

#: Vertices closer than this fraction of the mesh's size are one, and so is a triangle's height below it.
_SAME = 1e-10


class Mended(NamedTuple):
    """`origin` is each vertex's index in the file."""

    mesh: Triangulation
    origin: Array
    manifold: bool
    notes: tuple[str, ...]


def _triangles(points: Array, polygons: Array) -> Array:
    """Each polygon as a fan, from the corner that gives the shortest diagonals without folding over."""
    sides = polygons.shape[1]
    if sides == 3:
        return polygons
    fan = np.array([(0, i, i + 1) for i in range(1, sides - 1)])
    fans = np.stack([polygons[:, (fan + start) % sides] for start in range(sides)])
    a, b, c = np.moveaxis(points[fans], -2, 0)
    normals = np.cross(b - a, c - a)
    whole = normals.sum(axis=2, keepdims=True)
    folded = ((normals * whole).sum(axis=-1) < -1e-12 * (whole**2).sum(axis=-1)).any(axis=-1)
    if folded.all(axis=0).any():
        raise InputError(
            f"it has a polygon of {sides} corners that is not star-shaped. Triangulate the mesh."
        )
    lengths = np.where(folded, np.inf, np.linalg.norm(c - a, axis=-1)[..., :-1].sum(axis=-1))
    return fans[
        (lengths <= lengths.min(axis=0) * (1 + 1e-9)).argmax(axis=0), np.arange(len(polygons))
    ].reshape(-1, 3)


def _without_slivers(points: Array, faces: Array, size: float) -> Array:
    """Drop flat triangles. The neighbour across the long side is split at the middle corner, so no slit opens."""
    lengths = np.linalg.norm(points[faces[:, [1, 2, 0]]] - points[faces[:, [2, 0, 1]]], axis=-1)
    flat = 2 * Triangulation(points, faces).areas <= _SAME * size * lengths.max(axis=1)
    kept = faces[~flat]
    for i in sorted(np.flatnonzero(flat), key=lambda i: -lengths[i].max()):
        middle, a, b = np.roll(faces[i], -lengths[i].argmax())
        across = (kept == a).any(axis=1) & (kept == b).any(axis=1)
        halves = [np.where(kept[across] == end, middle, kept[across]) for end in (a, b)]
        kept = np.concatenate([kept[~across], *halves])
    return kept


def mend(points: Array, groups: list[Array]) -> Mended:
    groups = [group for group in groups if group.size and group.shape[1] >= 3]
    if not groups or points.ndim != 2 or points.shape[1] < 2:
        raise InputError("it has no faces. Export a surface, not points or lines.")
    points = np.pad(points[:, :3], ((0, 0), (0, max(3 - points.shape[1], 0))))
    used = np.unique(np.concatenate([group.ravel() for group in groups]))
    if used[0] < 0 or used[-1] >= len(points):
        raise InputError(f"a face names a vertex that is not among its {len(points):,}. Export it again.")
    if not np.isfinite(points[used]).all():
        raise InputError(
            f"vertex {used[~np.isfinite(points[used]).all(axis=1)][0]} is not finite. Correct it."
        )
    size = float(np.linalg.norm(np.ptp(points[used], axis=0)))
    given = np.concatenate([_triangles(points, group) for group in groups])

    twins = components(len(used), KDTree(points[used]).query_pairs(_SAME * size, output_type="ndarray"))
    first = np.arange(len(points))
    first[used] = used[np.unique(twins, return_index=True)[1]][twins]
    faces = first[given]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    faces = faces[np.sort(np.unique(np.sort(faces, axis=1), axis=0, return_index=True)[1])]
    faces = _without_slivers(points, faces, size)
    if not len(faces):
        raise InputError("all of its faces have zero area. Check its coordinates.")
    origin, renumbered = np.unique(faces, return_inverse=True)
    mesh = Triangulation(points[origin], renumbered.reshape(-1, 3))

    piece = components(len(origin), mesh.faces[:, [0, 1, 1, 2]].reshape(-1, 2))
    crowded = int(np.sum(np.bincount(mesh.edges.ravel()) > 2))
    pinched = int(np.sum(np.bincount(mesh.sheets[1]) > 1))
    notes = []
    if len(origin) < len(points):
        notes.append(
            f"the mesh's {len(points):,} vertices became {len(origin):,}: repeated ones were merged and unused "
            "ones dropped. The rest keep their order; `vertex` in saved results gives their places in the file."
        )
    if piece.max():
        notes.append(
            f"the mesh has {piece.max() + 1} separate pieces. Along the surface they are infinitely far apart."
        )
    if crowded:
        notes.append(f"the mesh is no manifold: {crowded:,} of its edges join three or more faces.")
    elif pinched:
        notes.append(f"the mesh is no manifold: at {pinched:,} of its vertices, sheets touch in a point.")
    return Mended(mesh, origin, not (crowded or pinched), tuple(notes))

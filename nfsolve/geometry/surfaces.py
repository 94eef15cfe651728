"""Curved domains: a sphere, and a triangle mesh from a file. Points have three coordinates."""

import hashlib
import math
import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from nfsolve.arrays import Array, scattered
from nfsolve.errors import InputError
from nfsolve.formulas.parser import constant
from nfsolve.geometry.domains import Domain
from nfsolve.geometry.geodesics import Geodesics, Sample
from nfsolve.geometry.mending import Mended, mend
from nfsolve.geometry.meshfiles.formats import read_polygons
from nfsolve.geometry.triangulation import Places, Triangulation, normals_of, squared_distance
from nfsolve.text import show

#: A point may lie this fraction of a surface's size off it, as one typed with six digits does.
_NEAR = 1e-5
#: How many meshes stay in memory. The distances of one can take gigabytes.
_MOST_LOADED = 4


class Surface(Domain):
    """A two-dimensional domain in space: the image of a `base` mesh under `lift`.

    Refining that mesh never changes the surface. By default the surface is the base mesh itself, and its distance is
    the straight line.

    Attributes:
        base: The coarsest triangulation, which grids refine.
        geodesic: Whether the user asked for the distance along the surface.
    """

    dimension = 3
    periodic = False
    is_faceted = True
    geodesic: bool

    @property
    @abstractmethod
    def base(self) -> Triangulation: ...

    @property
    def has_boundary(self) -> bool:
        return self.is_faceted

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:  # type: ignore[override]
        return tuple((float(column.min()), float(column.max())) for column in self.base.vertices.T)

    def locate(self, x: Array) -> Places:
        """The face of the base mesh that each point lies over, and its barycentric coordinates there."""
        return self.base.locate(x)[:2]

    def distance(self, x: Array, y: Array) -> Array:
        return _chord(x, y)

    def admit(self, x: Array) -> Array:
        face, barycentric, gaps = self.base.locate(x)
        self._require_near(gaps)
        return self.base.position(face, barycentric)

    def identity(self) -> Any:
        return [self.kind, _digest(self.base.vertices, self.base.faces), self.geodesic]

    def lift(self, flat: Array) -> Array:
        """Map points of the base mesh onto the surface."""
        return flat

    def stretch(self, flat: Array) -> Array:
        """How `lift` scales area at points of the base mesh, up to a factor on each face."""
        return np.ones(flat.shape[:-1])

    def areas(self, corners: Array) -> Array:
        """The areas of the images of flat triangles, of shape (..., corner, 3)."""
        return np.linalg.norm(normals_of(corners), axis=-1) / 2

    @property
    def measure(self) -> float:
        return float(self.areas(self.base.vertices[self.base.faces]).sum())

    def probes(self, count: int) -> Array:
        which, s, t = scattered(count, 3).T
        face = np.searchsorted(np.cumsum(self.base.areas), which * self.base.areas.sum())
        barycentric = np.stack([1 - np.sqrt(s), np.sqrt(s) * t, np.sqrt(s) * (1 - t)], axis=1)
        return self.lift(self.base.position(face, barycentric))

    def _require_near(self, gaps: Array) -> None:
        if not gaps.max() <= _NEAR * self.base.size:
            raise InputError(f"a point lies {gaps.max():.3g} off the {self}. Give points on it.")


def _chord(x: Array, y: Array) -> Array:
    return np.sqrt(squared_distance(x, y))


@cache
def _icosahedron(radius: float) -> Triangulation:
    golden = (1 + math.sqrt(5)) / 2
    rectangle = np.array(list(product([0], [-1, 1], [-golden, golden])))
    points = np.vstack([np.roll(rectangle, k, axis=1) for k in range(3)]) * radius / math.hypot(1, golden)
    faces = np.unique(np.sort(ConvexHull(points).simplices, axis=1), axis=0).astype(np.int64)
    outward = np.linalg.det(points[faces]) > 0
    return Triangulation(points, np.where(outward[:, None], faces, faces[:, ::-1]))


@dataclass(frozen=True)
class Sphere(Surface):
    """The true sphere, onto which an icosahedron is projected from the centre."""

    kind = "sphere"
    is_faceted = False
    radius: float
    geodesic: bool

    @property
    def base(self) -> Triangulation:
        return _icosahedron(self.radius)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:  # type: ignore[override]
        return ((-self.radius, self.radius),) * 3

    def lift(self, flat: Array) -> Array:
        return flat * (self.radius / np.linalg.norm(flat, axis=-1, keepdims=True))

    def stretch(self, flat: Array) -> Array:
        return np.linalg.norm(flat, axis=-1) ** -3.0

    def areas(self, corners: Array) -> Array:
        """The areas of spherical triangles, by the formula of Van Oosterom and Strackee for a solid angle."""
        a, b, c = np.moveaxis(self.lift(corners) / self.radius, -2, 0)
        volume = np.abs((a * np.cross(b - a, c - a)).sum(axis=-1))
        return 2 * self.radius**2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(axis=-1))

    def locate(self, x: Array) -> Places:
        face = (x @ self.base.normals.T).argmax(axis=1)
        inverses = np.linalg.inv(self.base.vertices[self.base.faces])
        weights = np.maximum(np.einsum("pi,pij->pj", x, inverses[face]), 0)
        return face, weights / weights.sum(axis=1, keepdims=True)

    def displacement(self, x: Array, y: Array) -> Array:
        return 2 * self.radius * np.arcsin(np.minimum(super().displacement(x, y) / (2 * self.radius), 1))

    def centroid(self, means: Array) -> tuple[Array, Array]:
        return self.lift(means), np.linalg.norm(means, axis=1) / self.radius

    def distance(self, x: Array, y: Array) -> Array:
        if self.geodesic:  # unlike arccos, this is accurate at 0 and at the antipode
            return 2 * self.radius * np.arctan2(_chord(x, y), _chord(x, -y))
        return _chord(x, y)

    def admit(self, x: Array) -> Array:
        self._require_near(np.abs(np.linalg.norm(x, axis=-1) - self.radius))
        return self.lift(x)

    def identity(self) -> Any:
        return [self.kind, self.radius, self.geodesic]

    def __str__(self) -> str:
        return f"sphere of radius {self.radius:g}"


@dataclass(frozen=True)
class Mesh(Surface):
    """A polyhedral surface that was read from a file.

    Attributes:
        name: The file's name.
        source: The repaired mesh.
        geodesics: Its geodesic distances, shared by all problems on the same mesh.
        geodesic: Whether r is that distance, or else the straight line.
    """

    kind = "mesh"
    name: str
    source: Mended = field(compare=False)
    geodesics: Geodesics
    geodesic: bool

    @property
    def base(self) -> Triangulation:
        return self.source.mesh

    @cached_property
    def widest_extent(self) -> float:
        corners = self.base.vertices[self.base.faces]
        longest = _chord(corners, np.roll(corners, 1, axis=1)).max()  # as the diagonal of a square cell
        return max(self.extent, float(longest * np.sqrt(len(self.base.vertices) / 2)))

    @property
    def tabulated(self) -> int:
        return len(self.base.vertices) if self.geodesic and not self.geodesics.straight else 0

    def distance(self, x: Array, y: Array) -> Array:
        if self.tabulated:
            return self.geodesics.table.distance(x, y)
        return _chord(x, y)

    def distance_samples(self) -> list[Sample]:
        return self.geodesics.samples if self.geodesic else []

    def file_indices(self, nodes: int) -> Array:
        origin = self.source.origin
        return np.pad(origin, (0, nodes - len(origin)), constant_values=-1)

    def __str__(self) -> str:
        return f"mesh {self.name} ({len(self.base.vertices):,} vertices)"


#: Meshes by their content, since every parameter set of a problem reads its mesh, and distances are costly.
_LOADED: dict[Any, Geodesics] = {}


def _digest(*arrays: Array) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def read_mesh(given: Any, parameters: Mapping[str, float], geodesic: bool) -> Mesh:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"expected the path of a mesh file, not {show(given)}.")
    path = Path(given).expanduser()
    try:
        points, groups, notes = read_polygons(path.read_bytes(), path)
        key = (_digest(points, *groups), tuple(group.shape for group in groups), notes)
        if key not in _LOADED:
            _LOADED[key] = Geodesics(mend(points, groups, notes))
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. In a config, the path is relative to it."
        ) from None
    except InputError as error:
        raise InputError(f"{path.name}: {error.message}") from None
    geodesics = _LOADED[key]
    if len(_LOADED) > _MOST_LOADED:
        del _LOADED[next(iter(_LOADED))]
    return Mesh(path.name, geodesics.source, geodesics, geodesic)


def read_sphere(given: Any, parameters: Mapping[str, float], geodesic: bool) -> Sphere:
    if (radius := constant(given, parameters)) <= 0:
        raise InputError(f"expected a positive radius, not {show(given)}.")
    return Sphere(radius, geodesic)

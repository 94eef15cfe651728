"""Pictures of a solution: a space-time plot, snapshots of a sheet or surface, or an animation."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from nfsolve.arrays import Array
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Surface
from nfsolve.geometry.triangulation import Triangulation
from nfsolve.model.problem import Problem
from nfsolve.report.figures.lettering import wrapped
from nfsolve.report.figures.style import BLUE, LARGE, lay_out, save, style
from nfsolve.report.grouping import spread
from nfsolve.solver.trajectory import Trajectory
from nfsolve.spaces.norms import Truth, held_in
from nfsolve.spaces.points import Points

# How many times are drawn: side by side, in an animation, and in a space-time plot.
_SNAPSHOTS = 4
_MOST_FRAMES = 61
_MOST_ROWS = 1000
#: A surface is refined to about this many triangles, at which its colours look smooth.
_TRIANGLES = 12_000
_TOWARDS_LIGHT = (-0.3, 0.4, 0.866)

#: Draws one population at one time into axes.
Painter = Callable[[Any, Array, ScalarMappable], None]


def _line(domain: Box) -> tuple[Points, Painter]:
    x = np.linspace(domain.low, domain.high, 1200)

    def paint(ax: Any, values: Array, colours: ScalarMappable) -> None:
        low, high = colours.get_clim()
        ax.plot(x, values, color=BLUE)
        ax.grid()
        ax.set(xlabel="x", xlim=x[[0, -1]], ylim=(low - (high - low) / 20, high + (high - low) / 20))

    return Points(x), paint


def _sheet(domain: Box) -> tuple[Points, Painter]:
    count = 300
    centres = (np.arange(count) + 0.5) / count

    def paint(ax: Any, values: Array, colours: ScalarMappable) -> None:
        grid = values.reshape(count, count).T
        extent = np.ravel(domain.bounds)
        ax.imshow(grid, colours.cmap, colours.norm, origin="lower", extent=extent, aspect="auto")
        ax.set_box_aspect(np.clip(domain.length[1] / domain.length[0], 0.4, 1.5))
        ax.set(xlabel="x1", ylabel="x2")
        ax.label_outer()

    return Points.product([Points(axis.low + axis.length * centres) for axis in domain.axes]), paint


def _view(x: Array, values: Array) -> Array:
    """Rows: right, up and towards the viewer. A flattened shape is seen face on, from its active side."""
    x = x - x.mean(axis=0)
    moments, axes = np.linalg.eigh(x.T @ x)
    peak = x[np.argmax(values)]
    thinnest = axes[:, 0]
    if moments[0] <= 1e-9 * moments[2]:  # a plane has no active side
        towards = np.copysign(1, max(thinnest, key=abs)) * thinnest
    elif moments[0] < 0.8 * moments[2]:
        towards = np.copysign(1, thinnest @ peak) * thinnest
    else:
        towards = peak / np.linalg.norm(peak)
    up = (0, 0, 1) if abs(towards[2]) < 0.9 else (0, 1, 0)
    right = np.cross(up, towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def _surface(domain: Surface, last: Callable[[Points], Array]) -> tuple[Points, Painter]:
    """Triangles from back to front, lit from over the viewer's shoulder."""
    mesh = domain.base.refined(max(round((_TRIANGLES / len(domain.base.faces)) ** 0.5), 1))
    points = Points(domain.lift(mesh.vertices))
    seen = Triangulation(points.array @ _view(points.array, last(points)).T, mesh.faces)
    order = np.argsort(seen.vertices[seen.faces, 2].mean(axis=1))
    faces = seen.faces[order]
    outlines: Any = seen.vertices[faces, :2]
    light = np.abs(seen.normals @ _TOWARDS_LIGHT) / (2 * seen.areas)
    brightness = 0.45 + 0.55 * light[order, None].clip(max=1)

    def paint(ax: Any, values: Array, colours: ScalarMappable) -> None:
        shaded = colours.to_rgba(values[faces].mean(axis=1))[:, :3] * brightness
        ax.add_collection(PolyCollection(outlines, color=shaded, linewidth=0.2, rasterized=True))
        ax.autoscale_view()
        ax.set_aspect("equal")
        ax.set_axis_off()

    return points, paint


def colour_scale(values: Array) -> Any:
    """A scale from the least value to the greatest, or around a constant."""
    low = float(values.min())
    high = float(values.max())
    margin = 0.0
    if high - low <= 1e-12 * abs(high):
        margin = 0.05 * max(abs(high), 1e-12)
    return ScalarMappable(Normalize(low - margin, high + margin), "viridis")


def _cell_edges(centres: Array) -> Array:
    return np.concatenate([centres[:1], (centres[:-1] + centres[1:]) / 2, centres[-1:]])


class SampledField:
    """A solution sampled for drawing, at no more than `most` times."""

    def __init__(self, problem: Problem, times: Array, truth: Truth, title: str, most: int) -> None:
        domain = problem.domain
        if isinstance(domain, Surface):
            self.points, self.paint = _surface(domain, lambda at: truth(at)(np.array([len(times) - 1]))[0, 0])
        else:
            assert isinstance(domain, Box)
            self.points, self.paint = {1: _line, 2: _sheet}[domain.dimension](domain)
        rows = spread(range(len(times)), most)
        sample = truth(self.points)
        self.problem = problem
        self.title = title
        self.times = times[rows]
        self.values = np.concatenate([sample(np.array([row])) for row in rows])
        self.colours = [colour_scale(self.values[:, p]) for p in range(problem.size)]
        self.labels = [wrapped(f"u ({name})", 2, LARGE) for name in problem.populations] or ["u"]
        if problem.lines:
            self.labels = [wrapped(name, 2, LARGE) for name in problem.fields]

    def figure(self, width: float, height: float, layout: Any) -> Figure:
        figure = Figure(figsize=(width, height), dpi=180, layout=layout)
        figure.suptitle(wrapped(self.title, width - 0.3, LARGE), size=LARGE)
        return figure

    @property
    def edges(self) -> tuple[Array, Array]:
        """Those of the cells of a space-time plot."""
        return _cell_edges(self.points.array), _cell_edges(self.times)

    def space_time(self) -> Figure:
        """A panel for each population."""
        columns = min(self.problem.size, 2)
        rows = math.ceil(self.problem.size / columns)
        figure = self.figure(2 + 3.2 * columns, 0.3 + 3.1 * rows, "constrained")
        for p, colours in enumerate(self.colours):
            ax = figure.add_subplot(rows, columns, p + 1, xlabel="x", ylabel="t")
            ax.locator_params(nbins=6)
            ax.pcolorfast(*self.edges, self.values[:, p], cmap=colours.cmap, norm=colours.norm)
            figure.colorbar(colours, ax=ax, label=self.labels[p])
        return figure

    def snapshots(self, steps: Sequence[int]) -> Figure:
        """A row for each population, and a column for each of these times."""
        side = 2.2 if len(steps) > 2 else 3.4
        figure = self.figure(1.2 + side * len(steps), 0.5 + side * self.problem.size, "compressed")
        grid = figure.subplots(self.problem.size, len(steps), squeeze=False)
        for ax, step in zip(grid[0], steps, strict=True):
            ax.set_title(f"t = {self.times[step]:.4g}")
        for p, row in enumerate(grid):
            for ax, step in zip(row, steps, strict=True):
                self.paint(ax, self.values[step, p], self.colours[p])
            if self.problem.domain.dimension == 1:
                row[0].set_ylabel(self.labels[p])
            else:
                figure.colorbar(self.colours[p], ax=list(row), label=self.labels[p], aspect=15)
        return figure

    def frame(self, step: int) -> Image.Image:
        figure = self.snapshots([step])
        figure.set_dpi(110)
        lay_out(figure)
        canvas: Any = figure.canvas
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(255)


def draw_field(problem: Problem, times: Array, truth: Truth, title: str) -> Figure:
    if problem.domain.dimension == 1 and len(times) > 1:
        return SampledField(problem, times, truth, title, _MOST_ROWS).space_time()
    field = SampledField(problem, times, truth, title, _SNAPSHOTS)
    return field.snapshots(range(len(field.times)))


def title_of(trajectory: Trajectory) -> str:
    return f"{trajectory.problem.name}: {trajectory.settings.scheme}, n = {trajectory.settings.n}"


def draw_solution(trajectory: Trajectory, path: Path) -> None:
    """The file's ending sets its format, and `.gif` gives an animation."""
    title = title_of(trajectory)
    if trajectory.problem.noise:
        title += f", sample 0 of seed {trajectory.settings.seed}"
    truth = held_in(trajectory.space, trajectory.values)
    with style():
        if path.suffix.lower() == ".gif":
            field = SampledField(trajectory.problem, trajectory.t, truth, title, _MOST_FRAMES)
            first, *rest = map(field.frame, range(len(field.times)))
            first.save(path, save_all=True, append_images=rest, duration=90, loop=0)
        else:
            save(draw_field(trajectory.problem, trajectory.t, truth, title), path)

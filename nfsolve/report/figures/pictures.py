"""Pictures of a solution or an ensemble: space-time plots, snapshots of a sheet or surface, or an animation."""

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
from nfsolve.estimate.ensemble.means import of_fields
from nfsolve.estimate.ensemble.moments import Statistics
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Surface
from nfsolve.geometry.triangulation import Triangulation
from nfsolve.model.problem import Problem
from nfsolve.report.figures.style import BLUE, GREY, LARGE, SMALL, lay_out, save, style, wrapped
from nfsolve.report.grouping import spread
from nfsolve.solver.trajectory import Trajectory
from nfsolve.spaces.base import Space
from nfsolve.spaces.norms import Truth, held_in
from nfsolve.spaces.points import Points
from nfsolve.text import counted

# How many times are drawn: side by side, in an animation, and in a space-time plot.
_SNAPSHOTS = 4
_MOST_FRAMES = 61
_MOST_ROWS = 1000
#: An ensemble with fewer output times than this gets no space-time plot.
_FEWEST_TIMES = 8
#: A surface is refined to about this many triangles, at which its colours look smooth.
_TRIANGLES = 12_000
_TOWARDS_LIGHT = (-0.3, 0.4, 0.866)

#: The values of one field at any points.
Field = Callable[[Points], Array]
#: Draws one population at one time into axes.
Painter = Callable[[Any, Array, ScalarMappable], None]


def _line(domain: Box, _: Field) -> tuple[Points, Painter]:
    x = np.linspace(domain.low, domain.high, 1200)

    def paint(ax: Any, values: Array, colours: ScalarMappable) -> None:
        low, high = colours.get_clim()
        ax.plot(x, values, color=BLUE)
        ax.grid()
        ax.set(xlabel="x", xlim=x[[0, -1]], ylim=(low - (high - low) / 20, high + (high - low) / 20))

    return Points(x), paint


def _sheet(domain: Box, _: Field) -> tuple[Points, Painter]:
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


def _surface(domain: Surface, last: Field) -> tuple[Points, Painter]:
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


#: By a domain's dimension, the points to draw and their painter. The last state decides the side to look from.
_CANVASES: dict[int, Callable[[Any, Field], tuple[Points, Painter]]] = {1: _line, 2: _sheet, 3: _surface}


def _colour_scale(values: Array) -> Any:
    """A scale from the least value to the greatest, or around a constant."""
    low = float(values.min())
    high = float(values.max())
    margin = 0.0
    if high - low <= 1e-12 * abs(high):
        margin = 0.05 * max(abs(high), 1e-12)
    return ScalarMappable(Normalize(low - margin, high + margin), "viridis")


def _cell_edges(centres: Array) -> Array:
    return np.concatenate([centres[:1], (centres[:-1] + centres[1:]) / 2, centres[-1:]])


class _DrawnField:
    """A solution evaluated at the points of a picture.

    Args:
        problem: What it solves.
        times: The times at which it is known.
        truth: Gives its values at any points.
        title: The figure's title.
        most: The most times to keep.
    """

    def __init__(self, problem: Problem, times: Array, truth: Truth, title: str, most: int) -> None:
        at_end = np.array([len(times) - 1])
        canvas = _CANVASES[problem.domain.dimension]
        self.points, self.paint = canvas(problem.domain, lambda at: truth(at)(at_end)[0, 0])
        rows = spread(range(len(times)), most)
        sample = truth(self.points)
        self.problem = problem
        self.title = title
        self.times = times[rows]
        self.values = np.concatenate([sample(np.array([row])) for row in rows])
        self.colours = [_colour_scale(self.values[:, p]) for p in range(problem.size)]
        self.labels = [wrapped(f"u ({name})", 2, LARGE) for name in problem.populations] or ["u"]
        if problem.lines:
            self.labels = [wrapped(name, 2, LARGE) for name in problem.fields]

    def figure(self, width: float, height: float, layout: Any) -> Figure:
        figure = Figure(figsize=(width, height), dpi=180, layout=layout)
        figure.suptitle(wrapped(self.title, width - 0.3, LARGE), size=LARGE)
        return figure

    def paint_space_time(self, ax: Any, values: Array, colours: Any) -> None:
        """Draw values of shape (time, point) on a line."""
        edges = _cell_edges(self.points.array), _cell_edges(self.times)
        ax.pcolorfast(*edges, values, cmap=colours.cmap, norm=colours.norm)
        ax.set(xlabel="x", ylabel="t")

    def space_time(self) -> Figure:
        """A panel for each population."""
        columns = min(self.problem.size, 2)
        rows = math.ceil(self.problem.size / columns)
        figure = self.figure(2 + 3.2 * columns, 0.3 + 3.1 * rows, "constrained")
        for p, colours in enumerate(self.colours):
            ax = figure.add_subplot(rows, columns, p + 1)
            ax.locator_params(nbins=6)
            self.paint_space_time(ax, self.values[:, p], colours)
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
        return _DrawnField(problem, times, truth, title, _MOST_ROWS).space_time()
    field = _DrawnField(problem, times, truth, title, _SNAPSHOTS)
    return field.snapshots(range(len(field.times)))


def draw_band(ax: Any, x: Array, mean: Array, deviation: Array, paths: Array) -> None:
    """A mean with a band of one standard deviation, over some paths."""
    ax.plot(x, paths.T, color=GREY, linewidth=0.5)
    ax.lines[-1].set_label(f"first {counted(len(paths), 'path')}")
    ax.fill_between(
        x, mean - deviation, mean + deviation, color=BLUE, alpha=0.25, linewidth=0, label="± 1 s.d."
    )
    ax.plot(x, mean, color=BLUE, linewidth=1.6, label="mean")
    ax.margins(x=0)
    ax.grid()


def draw_ensemble(problem: Problem, space: Space, statistics: Statistics, title: str) -> Figure:
    """A row for each field. On a line it has the last profile and three space-time plots; elsewhere, the last time."""
    moments = statistics.moments["field"]
    times = statistics.facts["times"]
    paths = statistics.firsts["paths"]
    title = f"{title}, {counted(int(moments.samples.max()), 'sample')}"
    field = _DrawnField(problem, times, held_in(space, moments.mean), title, len(times))
    evaluate = space.evaluator(field.points)
    on_line = problem.domain.dimension == 1
    pictures = {"sample 0": evaluate(paths[0])}
    deviation = np.sqrt(evaluate(np.nan_to_num(moments.variance)).clip(min=0))
    if len(paths) > 1:
        pictures = {"mean": field.values, "standard deviation": deviation} | pictures
    if on_line and len(times) < _FEWEST_TIMES:
        pictures = {}
    columns = len(pictures) + 1 if on_line else len(pictures)
    figure = field.figure(max(0.6 + 2.9 * columns, 5), 0.5 + 2.6 * problem.size, "constrained")
    for p, row in enumerate(figure.subplots(problem.size, columns, squeeze=False)):
        if on_line:
            draw_band(
                row[0], field.points.array, field.values[-1, p], deviation[-1, p], evaluate(paths[:, -1, p])
            )
            row[0].set(xlabel="x", ylabel=field.labels[p], title=f"t = {times[-1]:.4g}")
            if len(paths) > 1:
                row[0].legend(fontsize=SMALL)
        for ax, (name, values) in zip(row[columns - len(pictures) :], pictures.items(), strict=True):
            colours = _colour_scale(values[:, p])
            if on_line:
                field.paint_space_time(ax, values[:, p], colours)
                ax.set_title(name)
            else:
                field.paint(ax, values[-1, p], colours)
                ax.set_title(f"{name}, t = {times[-1]:.4g}")
            figure.colorbar(colours, ax=ax, label=field.labels[p])
    return figure


def draw_solution(trajectory: Trajectory, path: Path) -> None:
    """Draw a run into a file, whose ending sets the format. `.gif` gives an animation, of the first path only."""
    problem = trajectory.problem
    settings = trajectory.settings
    title = f"{problem.name}: {settings.scheme}, n = {settings.n}"
    path_title = f"{title}, sample 0 of seed {settings.seed}" if problem.noise else title
    truth = held_in(trajectory.space, trajectory.values)
    with style():
        if path.suffix.lower() == ".gif":
            field = _DrawnField(problem, trajectory.t, truth, path_title, _MOST_FRAMES)
            first, *rest = map(field.frame, range(len(field.times)))
            first.save(path, save_all=True, append_images=rest, duration=90, loop=0)
        elif settings.samples:
            statistics = of_fields(problem, trajectory.t, trajectory.states)
            save(draw_ensemble(problem, trajectory.space, statistics, title), path)
        else:
            save(draw_field(problem, trajectory.t, truth, path_title), path)

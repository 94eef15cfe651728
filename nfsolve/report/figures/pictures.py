"""Pictures of a solution: a space-time plot, snapshots of a sheet or surface, or an animation."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from nfsolve.arrays import Array
from nfsolve.discretise.norms import Truth, held_in
from nfsolve.discretise.points import Points
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Surface
from nfsolve.geometry.triangulation import Triangulation
from nfsolve.model.problem import Problem
from nfsolve.report.figures.canvas import COLOURS, style
from nfsolve.report.figures.lettering import shortened
from nfsolve.report.results import spread
from nfsolve.solver import Solution

SNAPSHOTS, MOST_FRAMES, MOST_ROWS = 4, 61, 1000

#: Draws one population at one time into axes.
Painter = Callable[[Any, Array, ScalarMappable], None]


def _line(domain: Box) -> tuple[Points, Painter]:
    x = np.linspace(domain.low, domain.high, 1200)

    def paint(ax: Any, values: Array, colours: ScalarMappable) -> None:
        low, high = colours.get_clim()
        ax.plot(x, values, color=COLOURS[0])
        ax.set(xlabel="x", xlim=x[[0, -1]], ylim=(low - (high - low) / 20, high + (high - low) / 20))

    return Points(x), paint


def _sheet(domain: Box) -> tuple[Points, Painter]:
    count = 300
    centres = (np.arange(count) + 0.5) / count

    def paint(ax: Any, values: Array, colours: ScalarMappable) -> None:
        grid, extent = values.reshape(count, count).T, np.ravel(domain.bounds)
        ax.imshow(grid, colours.cmap, colours.norm, origin="lower", extent=extent, aspect="auto")
        ax.set_box_aspect(np.clip(domain.length[1] / domain.length[0], 0.4, 1.5))
        ax.set(xlabel="x1", ylabel="x2")
        ax.grid(False)
        ax.label_outer()

    return Points.product([Points(axis.low + axis.length * centres) for axis in domain.axes]), paint


def _view(x: Array, values: Array) -> Array:
    """Rows: right, up and towards the viewer. A flattened shape is seen face on, from its active side."""
    x = x - x.mean(axis=0)
    moments, axes = np.linalg.eigh(x.T @ x)
    peak = x[np.argmax(values)]
    if moments[0] < 0.8 * moments[2]:
        side = axes[:, 0] @ peak if moments[0] > 1e-9 * moments[2] else axes[np.abs(axes[:, 0]).argmax(), 0]
        towards = np.copysign(1, side) * axes[:, 0]
    else:
        towards = peak / np.linalg.norm(peak)
    right = np.cross(np.eye(3)[2 if abs(towards[2]) < 0.9 else 1], towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def _surface(domain: Surface, last: Callable[[Points], Array]) -> tuple[Points, Painter]:
    """Triangles from back to front, lit from over the viewer's shoulder."""
    mesh = domain.base.refined(max(round((12_000 / len(domain.base.faces)) ** 0.5), 1))
    points = Points(domain.lift(mesh.vertices))
    seen = Triangulation(points.array @ _view(points.array, last(points)).T, mesh.faces)
    order = np.argsort(seen.vertices[seen.faces, 2].mean(axis=1))
    faces, light = seen.faces[order], np.abs(seen.normals @ [-0.3, 0.4, 0.866]) / (2 * seen.areas)

    def paint(ax: Any, values: Array, colours: ScalarMappable) -> None:
        shaded = colours.to_rgba(values[faces].mean(axis=1))[:, :3] * (
            0.45 + 0.55 * light[order, None].clip(max=1)
        )
        outlines: Any = seen.vertices[faces, :2]
        ax.add_collection(
            PolyCollection(outlines, facecolors=shaded, edgecolors=shaded, lw=0.2, rasterized=True)
        )
        ax.autoscale_view()
        ax.set_aspect("equal")
        ax.set_axis_off()

    return points, paint


def _colours(values: Array) -> Any:
    low, high = float(values.min()), float(values.max())
    pad = 0.05 * max(abs(high), 1e-12) * (high - low <= 1e-12 * abs(high))
    return ScalarMappable(Normalize(low - pad, high + pad), "viridis")


def _labels(problem: Problem) -> list[str]:
    return [f"u ({shortened(name, 1.2, 8.5)})" for name in problem.populations] or ["u"]


def _space_time(problem: Problem, times: Array, x: Array, values: Array) -> Figure:
    columns = min(problem.size, 2)
    rows = -(-problem.size // columns)
    figure = Figure(figsize=(5.2 if columns == 1 else 8.4, 0.3 + 3.1 * rows), layout="constrained")
    for p, label in enumerate(_labels(problem)):
        ax, colours = figure.add_subplot(rows, columns, p + 1), _colours(values[:, p])
        ax.pcolormesh(x, times, values[:, p], cmap=colours.cmap, norm=colours.norm, rasterized=True)
        ax.set(xlabel="x", ylabel="t", xlim=x[[0, -1]], ylim=times[[0, -1]])
        ax.grid(False)
        figure.colorbar(colours, ax=ax, label=label)
    return figure


def _snapshots(problem: Problem, times: Array, values: Array, paint: Painter, colours: list[Any]) -> Figure:
    """A row for each population, and a column for each time."""
    side = 2.2 if len(times) > 2 else 3.4
    figure = Figure(figsize=(1.2 + side * len(times), 0.5 + side * problem.size), layout="compressed")
    grid = figure.subplots(problem.size, len(times), squeeze=False)
    for p, (row, label) in enumerate(zip(grid, _labels(problem), strict=True)):
        for ax, t, field in zip(row, times, values[:, p], strict=True):
            paint(ax, field, colours[p])
            ax.set_title(f"t = {t:.4g}" if p == 0 else "")
        if problem.domain.dimension == 1:
            row[0].set_ylabel(label)
        else:
            figure.colorbar(colours[p], ax=list(row), label=label, aspect=15)
    return figure


def _frame(figure: Figure) -> Image.Image:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(110)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(255)


def draw_field(problem: Problem, times: Array, truth: Truth, path: Path, title: str = "") -> None:
    """The file's ending sets its format, and `.gif` gives an animation."""
    domain, moving = problem.domain, path.suffix.lower() == ".gif"
    if isinstance(domain, Box):
        points, paint = _line(domain) if domain.dimension == 1 else _sheet(domain)
    else:
        assert isinstance(domain, Surface)
        points, paint = _surface(domain, lambda at: truth(at)(np.array([len(times) - 1]))[0, 0])
    most = MOST_FRAMES if moving else MOST_ROWS if domain.dimension == 1 else SNAPSHOTS
    rows = np.array(spread(range(len(times)), most))
    sample = truth(points)
    times, values = times[rows], np.concatenate([sample(rows[i : i + 1]) for i in range(len(rows))])
    colours = [_colours(values[:, p]) for p in range(problem.size)]

    def titled(figure: Figure) -> Figure:
        figure.suptitle(shortened(title, figure.get_figwidth() - 0.3, 9.5), size=9.5)
        return figure

    with style():
        if moving:
            parts = (slice(i, i + 1) for i in range(len(times)))
            first, *rest = (
                _frame(titled(_snapshots(problem, times[i], values[i], paint, colours))) for i in parts
            )
            first.save(path, save_all=True, append_images=rest, duration=90, loop=0)
        elif domain.dimension == 1 and len(times) > 1:
            titled(_space_time(problem, times, points.array, values)).savefig(path, dpi=180)
        else:
            titled(_snapshots(problem, times, values, paint, colours)).savefig(path, dpi=180)


def draw_solution(solution: Solution, path: Path) -> None:
    settings = solution.settings
    title = f"{solution.problem.name}: {settings.scheme}, n = {settings.n}"
    draw_field(solution.problem, solution.t, held_in(solution._space, solution._values), path, title)

"""An ensemble's field: its mean, its spread and some of its paths."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nfsolve.arrays import Array
from nfsolve.estimate.ensemble.means import of_fields
from nfsolve.estimate.ensemble.moments import Statistics
from nfsolve.model.problem import Problem
from nfsolve.report.figures.pictures import SampledField, colour_scale, draw_solution, title_of
from nfsolve.report.figures.style import BLUE, GREY, SMALL, save, style
from nfsolve.solver.trajectory import Trajectory
from nfsolve.spaces.base import Space
from nfsolve.spaces.norms import held_in
from nfsolve.text import counted

#: Fewer output times than this make no space-time plot.
_FEWEST_TIMES = 8


def draw_band(ax: Any, x: Array, mean: Array, deviation: Array, paths: Array) -> None:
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
    field = SampledField(problem, times, held_in(space, moments.mean), title, len(times))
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
            colours = colour_scale(values[:, p])
            if on_line:
                ax.pcolorfast(*field.edges, values[:, p], cmap=colours.cmap, norm=colours.norm)
                ax.set(xlabel="x", ylabel="t", title=name)
            else:
                field.paint(ax, values[-1, p], colours)
                ax.set_title(f"{name}, t = {times[-1]:.4g}")
            figure.colorbar(colours, ax=ax, label=field.labels[p])
    return figure


def draw_noisy(trajectory: Trajectory, path: Path) -> None:
    """An animation, and a run without `samples`, show the first path."""
    if not trajectory.settings.samples or path.suffix.lower() == ".gif":
        draw_solution(trajectory, path)
        return
    statistics = of_fields(trajectory.problem, trajectory.t, trajectory.states)
    with style():
        save(draw_ensemble(trajectory.problem, trajectory.space, statistics, title_of(trajectory)), path)

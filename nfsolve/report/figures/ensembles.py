"""The figures of a study's ensembles. They are drawn from the store, for the finest run of each case."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nfsolve.estimate.ensemble.moments import Statistics
from nfsolve.report.figures.panels import Panel, panel_figure
from nfsolve.report.figures.pictures import draw_band, draw_ensemble
from nfsolve.report.figures.style import BLUE, GREY, Drawing
from nfsolve.report.grouping import spread
from nfsolve.sweep.ensembles import Ensembles
from nfsolve.sweep.runs import Run, spelt
from nfsolve.sweep.store import Store

_MOST_ENSEMBLES = 4
_MOST_OBSERVABLES = 4
_MOST_BINS = 40


def _finest(runs: Sequence[Run], ensembles: Ensembles) -> list[Run]:
    """The finest ensemble that reached its end, for each problem and parameter set."""
    noisy = [run for run in runs if run.problem.noise and ensembles.is_solved(run)]
    ranked = sorted(noisy, key=lambda run: (run.settings.n, -run.settings.control.value))
    finest = {(run.definition.name, run.variant): run for run in (*noisy, *ranked)}
    return spread(list(finest.values()), _MOST_ENSEMBLES)


def _distributions(run: Run, statistics: Statistics, title: str) -> Drawing | None:
    """A row for each observable: a histogram, and its course in time if it has one."""
    entries = [
        (number, i, name)
        for number, observable in enumerate(run.problem.observables.values())
        for i, name in enumerate(observable.components)
        if statistics.moments[f"value {number}"].samples[i] > 1
    ][:_MOST_OBSERVABLES]
    if not entries:
        return None
    panels = []
    for number, _, name in entries:
        panels.append(Panel(f"{name}: distribution", [title]))
        if len(statistics.facts[f"times {number}"]) > 1:
            panels.append(Panel(f"{name}: in time", [title]))
    key = {"mean": {"color": BLUE, "linewidth": 1.6}, "the first paths": {"color": GREY, "linewidth": 0.5}}
    figure = panel_figure(panels, key, columns=2)
    axes = iter(figure.axes)
    counted = 0
    for number, i, name in entries:
        values = statistics.firsts[f"values {number}"][:, i]
        counted = len(values)
        values = values[np.isfinite(values)]
        ax = next(axes)
        bins = min(round(len(values) ** 0.5) + 1, _MOST_BINS)
        if len(values) and np.ptp(values) > 1e-10 * np.abs(values).max():
            ax.hist(values, bins, color=BLUE, alpha=0.25)
        ax.axvline(statistics.moments[f"value {number}"].mean[i], color=BLUE, linewidth=1.6)
        ax.set(xlabel=name, ylabel="samples")
        times = statistics.facts[f"times {number}"]
        if len(times) > 1:
            course = statistics.moments[f"course {number}"]
            ax = next(axes)
            paths = statistics.firsts[f"paths {number}"][..., i]
            draw_band(ax, times, course.mean[:, i], np.sqrt(course.variance[:, i]), paths)
            ax.set(xlabel="t", ylabel=name)
    caption = f"The observables of ({run}). A histogram holds the first {counted:,} samples."
    return Drawing(figure, f"{caption} A band reaches one standard deviation from the mean.")


def ensemble_drawings(runs: Sequence[Run], store: Store) -> Iterator[tuple[str, Drawing | None]]:
    ensembles = Ensembles(store, runs)
    for number, run in enumerate(_finest(runs, ensembles), 1):
        statistics = ensembles.statistics(run)
        title = ", ".join([run.definition.name, *spelt(run.variant)])
        space = replace(run.settings, samples=None).discretisation(run.problem).space
        figure = draw_ensemble(run.problem, space, statistics, title)
        yield f"ensemble-{number}", Drawing(figure, f"The field of ({run}).")
        yield f"ensemble-{number}-observables", _distributions(run, statistics, title)

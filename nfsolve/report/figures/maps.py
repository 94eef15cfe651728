"""The error over n and dt (or tolerance), with the line on which time and space errors balance."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke
from pandas import DataFrame, concat

from nfsolve.arrays import Array
from nfsolve.report.figures.axes import MOST_TICKS, log_axis, positive, scientific, swept_axis
from nfsolve.report.figures.curves import is_geometric, measured
from nfsolve.report.figures.panels import left_out, panel_figure, titled
from nfsolve.report.figures.style import RED, Drawing, Look
from nfsolve.report.grouping import Row, matching, spread
from nfsolve.report.results import CONTROLS, FAMILY, GRID, Results, control
from nfsolve.report.text import wording

_MOST_PANELS = 6
_BALANCE: Look = {"color": "black", "linewidth": 1.3, "marker": "o", "markersize": 2.8}
_EXTRAPOLATED: Look = {"color": "black", "dashes": (1, 1.6)}
_FAILED: Look = {"color": RED, "marker": "x", "linestyle": "none", "markeredgewidth": 1.2}
_UNMEASURED = "#cccccc"
#: Among more cells, white borders would hide the colours.
_MOST_BORDERED = 400
#: The balance line is followed to this factor beyond the steps that were run.
_REACH = 1e3
#: In inches.
_COLOUR_BAR_WIDTH = 0.7


def _edges(values: Array, reach: float = math.inf) -> Array:
    """The two ends of the cell around each value: halfway to its neighbours, but no further than `reach`."""
    distinct, index = np.unique(values, return_inverse=True)
    half = np.pad(np.minimum(np.diff(distinct) / 2, reach), 1, mode="edge")
    return np.array([values - half[index], values + half[index + 1]])


def _draw_map(ax: Axes, runs: DataFrame, line: DataFrame, colours: ScalarMappable, linear: bool) -> None:
    key = control(runs.iloc[0])
    left, right = np.exp(_edges(np.log(runs["n"])))
    if linear:
        left, right = _edges(runs["n"])
    logs = np.log10(runs[key])
    low, high = 10 ** _edges(logs, reach=max(0.5, (logs.max() - logs.min()) / 12))
    ran = runs["status"] == "ok"
    corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    faces = colours.to_rgba(np.log10(measured(runs[ran])).to_numpy())
    cells = PolyCollection(list(corners[ran]), facecolors=faces, edgecolors="white", linewidths=0)
    if len(runs) < _MOST_BORDERED:
        cells.set_linewidth(0.4)
    ax.add_collection(cells)
    ax.plot(runs.loc[~ran, "n"], runs.loc[~ran, key], **_FAILED)
    ax.plot(line["n"], line["step"], color="white", linewidth=2.8)
    ax.plot(line["n"], line["step"], **_EXTRAPOLATED)
    halo = [withStroke(linewidth=2.8, foreground="white")]
    ax.plot(line["n"], line["step"].where(line["inside"]), path_effects=halo, **_BALANCE)
    ax.set(xlabel="n", ylabel=key)
    swept_axis(ax, runs["n"], linear, (left.min(), right.max()))
    log_axis(ax, "y", [*low, *high, *line["step"].clip(low.min() / _REACH, high.max() * _REACH)])


def _balance(study: Results, row: Row) -> DataFrame:
    """The balanced step at each n, and whether it is inside the range of those that were run."""
    model = matching(study.balance, row, study.without(*GRID))
    steps = study.grid(row)[control(row)]
    line = DataFrame({"n": model["n"], "step": positive(model["balanced"])}).dropna()
    return line.assign(inside=line["step"].between(steps.min(), steps.max()))


def _grids(study: Results) -> DataFrame:
    """The finest series of each family that has several n, several steps and a measured error."""
    series = study.series[study.series["axis"] == "n"]
    runs = study.runs(series.index)
    facts = DataFrame({"n": runs["n"], "step": runs.index, "error": measured(runs)})
    counts = facts.groupby(series.loc[runs.index, FAMILY].to_numpy()).nunique()
    return study.finest[study.finest[FAMILY].isin(counts.query("n > 1 and step > 1 and error > 0").index)]


def draw_map(study: Results) -> Drawing | None:
    everything = _grids(study)
    if everything.empty:
        return None
    most = _MOST_PANELS
    if all(len(study.settings.get(key, ())) <= 2 for key in CONTROLS):  # two stripes say little
        most //= 2
    shown = everything.loc[spread(everything.index, most)]
    grids = [study.grid(row) for _, row in shown.iterrows()]
    lines = [_balance(study, row) for _, row in shown.iterrows()]
    runs = concat(grids)
    inside = concat(lines)["inside"]
    logs = np.log10(measured(runs))

    key = {}
    if inside.any():
        key["balance: time part = space part"] = _BALANCE
    if not inside.all():
        key["balance, extrapolated"] = _EXTRAPOLATED
    if (runs["status"] != "ok").any():
        key["failed"] = _FAILED
    if logs[runs["status"] == "ok"].isna().any():
        key["too small to measure"] = {"color": _UNMEASURED, "linewidth": 6}
    figure = panel_figure(titled(shown, study.without(*GRID)), key)
    figure.set_figwidth(figure.get_figwidth() + _COLOUR_BAR_WIDTH)
    bottom = math.floor(logs.min())
    top = max(math.ceil(logs.max()), bottom + 1)
    colours = ScalarMappable(Normalize(bottom, top), colormaps["viridis"].with_extremes(bad=_UNMEASURED))
    for ax, number, grid, line in zip(figure.axes, shown.index, grids, lines, strict=True):
        _draw_map(ax, grid, line, colours, linear=is_geometric(shown.loc[[number]]))
    norm = "own norm"
    if shown["norm"].nunique() == 1:
        norm = wording.NORM_NAMES[shown["norm"].iloc[0]]
    bar = figure.colorbar(colours, ax=figure.axes, label=f"error, {norm}", fraction=0.03, pad=0.02)
    exponents = range(top, bottom - 1, -math.ceil((top - bottom) / MOST_TICKS))
    bar.set_ticks(exponents, labels=[scientific(10.0**k) for k in exponents])

    caption = "Each cell is one run."
    if not inside.empty:
        caption += " Above the line the time stepper's error is the larger, and below it the error in space."
        if (study.models["method"] == "assumed").any():
            caption += " Where the table says so, the line rests on an assumed order in time."
    return Drawing(figure, caption + left_out(len(shown), len(everything), "grids", "errors.nc"))

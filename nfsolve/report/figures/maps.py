"""The error over n and dt (or tolerance), with the line on which time and space errors balance."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke

from nfsolve.arrays import Array
from nfsolve.report.figures.canvas import Drawing, Entry, Panel, Sheet, log_axis, power, swept_axis
from nfsolve.report.figures.convergence import measured, semi_log, titled
from nfsolve.report.results import CONTROLS, Columns, Results, Row, control, spread
from nfsolve.report.text import wording

_ALONG = ("n", *CONTROLS)
_BALANCE: dict[str, Any] = {"color": "black", "linewidth": 1.3, "marker": "o", "markersize": 2.8}
_BEYOND: dict[str, Any] = {"color": "black", "linewidth": 1.0, "linestyle": (0, (1, 1.6))}
_FAILED: dict[str, Any] = {"color": "#D55E00", "marker": "x", "linestyle": "none", "markeredgewidth": 1.2}
_UNKNOWN = "#cccccc"


def _edges(values: Array, reach: float) -> tuple[Array, Array]:
    """The cell around each value: halfway to its neighbours, but no further than `reach`."""
    distinct, index = np.unique(values, return_inverse=True)
    half = np.minimum(np.diff(distinct) / 2, reach)
    return values - np.append(half[0], half)[index], values + np.append(half, half[-1])[index]


def _draw_cells(ax: Axes, row: Row, runs: Columns, colours: ScalarMappable) -> list[Array]:
    n, linear = runs["n"].astype(float), semi_log([row])
    left, right = _edges(n, math.inf) if linear else np.exp(_edges(np.log(n), math.inf))
    logs = np.log10(runs[control(row)])
    low, high = 10.0 ** np.array(_edges(logs, max(0.5, np.ptp(logs) / 12)))
    ran, error = runs["status"] == "ok", measured(runs)
    faces = np.where(np.isnan(error)[:, None], 0.8, colours.to_rgba(np.log10(error)))
    faces[:, 3] = 1
    corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    edge = 0.4 if len(n) < 400 else 0
    ax.add_collection(
        PolyCollection(list(corners[ran]), facecolors=faces[ran], edgecolors="w", linewidths=edge)
    )
    if not ran.all():
        ax.plot(n[~ran], runs[control(row)][~ran], **_FAILED)
    swept_axis(ax, "n", n, not linear, (left.min(), right.max()))
    return [low, high]


def _balance(model: list[Row]) -> tuple[Array, Array]:
    found = [row for row in model if row["balanced"] and math.isfinite(row["balanced"])]
    return np.array([row["n"] for row in found]), np.array([row["balanced"] for row in found])


def draw_map(study: Results) -> Drawing | None:
    def is_grid(row: Row) -> bool:
        runs = study.runs(row, *_ALONG)
        return (
            min(len(set(runs[key])) for key in ("n", control(row))) > 1 and np.isfinite(measured(runs)).any()
        )

    everything = [family[0] for family in study.families if family[0]["axis"] == "n" and len(family) > 1]
    everything = [row for row in everything if is_grid(row)]
    if not everything:
        return None
    thin = all(len(study.settings.get(key, ())) < 3 for key in CONTROLS)
    heads = spread(everything, 3 if thin else 6)
    fixed = study.without(*_ALONG)
    models = {tuple(model[0][key] for key in fixed): model for model in study.balance}
    lines = [_balance(models.get(tuple(row[key] for key in fixed), [])) for row in heads]
    grids = [study.runs(row, *_ALONG) for row in heads]
    inside = [
        (h >= runs[control(row)].min()) & (h <= runs[control(row)].max())
        for row, runs, (_, h) in zip(heads, grids, lines, strict=True)
    ]

    key = [Entry("balance: time part = space part", _BALANCE)] * any(where.any() for where in inside)
    key += [Entry("balance, extrapolated", _BEYOND)] * any(not where.all() for where in inside)
    key += [Entry("failed", _FAILED)] * any((runs["status"] != "ok").any() for runs in grids)
    if any((np.isnan(measured(runs)) & (runs["status"] == "ok")).any() for runs in grids):
        key.append(Entry("too small to measure", {"color": _UNKNOWN, "linewidth": 6}))
    sheet = Sheet([Panel(*names) for names in titled(heads, fixed)], key, margin=0.85)
    logs = np.log10(np.concatenate([measured(runs) for runs in grids]))
    bottom = math.floor(np.nanmin(logs))
    top = max(math.ceil(np.nanmax(logs)), bottom + 1)
    colours = ScalarMappable(Normalize(bottom, top), "viridis")
    halo = [withStroke(linewidth=2.8, foreground="white")]
    for ax, row, runs, (n, h), where in zip(sheet.axes, heads, grids, lines, inside, strict=True):
        ax.grid(False)
        extent = _draw_cells(ax, row, runs, colours)
        ax.plot(n, h, color="white", linewidth=2.8)
        ax.plot(n, h, **_BEYOND)
        ax.plot(n, np.where(where, h, np.nan), path_effects=halo, **_BALANCE)
        log_axis(ax, "y", [*extent, np.clip(h, extent[0].min() / 1e3, extent[1].max() * 1e3)])
        ax.set_ylabel(control(row))
    norms = {row["norm"] for row in heads}
    name = wording.NORM_NAMES[heads[0]["norm"]] if len(norms) == 1 else "own norm"
    bar = sheet.figure.colorbar(colours, cax=sheet.add_axes(sheet.wide - 0.85, sheet.tops[0], 0.11))
    ticks = range(top, bottom - 1, -math.ceil((top - bottom) / 7))
    bar.set_ticks(ticks, labels=[power(k) for k in ticks], parse_math=True)
    bar.set_label(f"error, {name}")
    caption = "Each cell is one run."
    if any(len(n) for n, _ in lines):
        caption += " Above the line the time stepper's error is the larger, and below it the error in space."
        if any(model[0]["method"] == "assumed" for model in study.balance):
            caption += " Where the table says so, the line rests on an assumed order in time."
    if len(heads) < len(everything):
        caption += f" Drawn: {len(heads):,} of {len(everything):,} grids; errors.nc has them all."
    return Drawing(sheet, caption)

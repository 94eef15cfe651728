"""Figures of the split of the error, and of the a-priori bounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nfsolve.analysis.splits import MARGIN
from nfsolve.arrays import Array
from nfsolve.report.figures.canvas import COLOURS, GREY, Drawing, Entry, Panel, Sheet, positive
from nfsolve.report.figures.convergence import UNRESOLVED, chosen, finish, measured, titled
from nfsolve.report.results import Columns, Results, Row, coarsest, other_axis, resolved
from nfsolve.report.text import wording

_MOST_SPLITS, _MOST_BOUNDS = 6, 3
_TOTAL: dict[str, Any] = {"color": "#c4c4c4", "linewidth": 4.5, "solid_capstyle": "round", "zorder": 1.8}
_PARTS: dict[str, dict[str, Any]] = {
    "time": {"color": COLOURS[1], "marker": "s"},
    "space": {"color": "#000000", "linewidth": 0.7, "marker": "+", "markersize": 6.5},
    "quadrature": {"color": COLOURS[2], "marker": "^", "markersize": 4.2},
    "scheme": {"color": COLOURS[0], "marker": "o", "markersize": 4.4},
    "projection": {"color": COLOURS[4], "marker": "D", "markersize": 2.4, "linewidth": 0.8},
}
_COARSE_TIME: dict[str, Any] = {"color": COLOURS[1], "linestyle": (0, (3, 1.6))}
_BOUNDS: dict[str, tuple[str, dict[str, Any]]] = {
    "bound_lower": ("lower bound", {"color": COLOURS[0], "linestyle": (0, (1, 1.2)), "marker": "_"}),
    "bound_upper": ("upper bound", {"color": COLOURS[0], "linestyle": (0, (4, 1.6)), "marker": "_"}),
    "alpha": ("α, bound on the projection part", {"color": COLOURS[4], "linestyle": "-.", "marker": "_"}),
    "bound_euler": ("Euler bound", {"color": COLOURS[1], "linestyle": (0, (4, 1.6)), "marker": "_"}),
}
_EULER: dict[str, Any] = {"color": COLOURS[1], "marker": "s"}
_UNRESOLVED_KEY = Entry("unresolved: below this, not measured", {"color": GREY, **UNRESOLVED})


def _draw_part(ax: Axes, x: Array, runs: Columns, part: str, style: dict[str, Any]) -> list[Array]:
    """A line through the resolved values, and an open triangle at the limit of each of the others."""
    good, value = resolved(runs, part), runs[f"error_{part}"]
    values = np.where(good, positive(value), np.nan)
    limits = np.where(good, np.nan, positive(value + runs[f"resolution_{part}"]))
    if np.isfinite(values).any():
        ax.plot(x, values, **style)
    if np.isfinite(limits).any():
        ax.plot(x, limits, color=style["color"], **UNRESOLVED)
    return [values, limits]


def _unresolved(runs: Columns, parts: Sequence[str]) -> bool:
    return any((np.isfinite(runs[f"error_{part}"]) & ~resolved(runs, part)).any() for part in parts)


def _left_out(shown: int, total: int) -> str:
    return f" Drawn: {shown:,} of {total:,} cases; errors.nc has them all." if shown < total else ""


def _parts_along(row: Row) -> list[str]:
    return list(_PARTS) if row["axis"] == "n" else ["time", "space"]


def draw_split(study: Results) -> Drawing | None:
    def has_parts(family: list[Row]) -> bool:
        runs = study.runs(family[0])
        return any(np.isfinite(runs[f"error_{part}"]).any() for part in _PARTS)

    everything = [family for family in study.families if has_parts(family)]
    families = chosen(everything, _MOST_SPLITS)
    if not families:
        return None
    heads = [family[0] for family in families]
    coarse = [coarsest(family) if family[0]["axis"] == "n" else None for family in families]
    key = [Entry("total", _TOTAL), *(Entry(part, style) for part, style in _PARTS.items())]
    if steps := [wording.label(row, [other_axis(row)]) for row in coarse if row]:
        key.append(Entry(f"time, at {' or '.join(dict.fromkeys(steps))}", _COARSE_TIME))
    doubt = [_unresolved(study.runs(row), _parts_along(row)) for row in heads]
    if any(doubt) or any(_unresolved(study.runs(row), ["time"]) for row in coarse if row):
        key.append(_UNRESOLVED_KEY)
    sheet = Sheet([Panel(*names) for names in titled(heads, study.keys)], key)
    for ax, row, loose in zip(sheet.axes, heads, coarse, strict=True):
        runs = study.runs(row)
        x, y = runs[row["axis"]], [measured(runs)]
        ax.plot(x, y[0], marker="o" if len(x) == 1 else "", markersize=8, **_TOTAL)
        for part in _parts_along(row):
            y += _draw_part(ax, x, runs, part, _PARTS[part])
        if loose:
            runs = study.runs(loose)
            y += _draw_part(
                ax, runs["n"], runs, "time", _COARSE_TIME | ({"marker": "_"} if len(x) == 1 else {})
            )
        finish(ax, [row], [x], y)
    caption = (
        "The parts of the error, in the scheme's own norm. Parts can cancel, so one may exceed the total. "
        f"A part counts as measured if it is over {MARGIN} times what its companion solves may be off by."
    )
    return Drawing(sheet, caption + _left_out(len(families), len(everything)))


def draw_bounds(study: Results) -> Drawing | None:
    def values(row: Row, name: str) -> Array:
        return positive(study.runs(row)[name])

    everything = [
        family[0]
        for family in study.families
        if any(np.isfinite(values(family[0], name)).any() for name in _BOUNDS)
        and (family[0]["axis"] == "n" or family[0]["stepper"] == "euler" or len(study.settings["n"]) == 1)
    ]
    broken = [row for row in everything if (study.runs(row)["bound_holds"] == 0).any()]
    heads = [row for (row,) in chosen([[row] for row in broken or everything], _MOST_BOUNDS)]
    if not heads:
        return None
    drawn = [name for name in _BOUNDS if any(np.isfinite(values(row, name)).any() for row in heads)]
    key = [Entry(f"{part} part", _PARTS[part]) for part in ("scheme", "projection")]
    key += [Entry(*_BOUNDS[name]) for name in drawn] + [Entry("error", _EULER)] * ("bound_euler" in drawn)
    key += [_UNRESOLVED_KEY] * any(_unresolved(study.runs(row), ["scheme", "projection"]) for row in heads)
    sheet = Sheet([Panel(*names) for names in titled(heads, study.keys)], key)
    huge = False
    for ax, row in zip(sheet.axes, heads, strict=True):
        runs = study.runs(row)
        x, y = runs[row["axis"]], [values(row, name) for name in drawn]
        huge |= any((runs[name] >= 1e100).any() for name in _BOUNDS)
        for name, bound in zip(drawn, y, strict=True):
            ax.plot(x, bound, **_BOUNDS[name][1])
        lower, upper = values(row, "bound_lower"), values(row, "bound_upper")
        ax.fill_between(x, lower, upper, color=COLOURS[0], alpha=0.09, linewidth=0)
        for part in ("scheme", "projection"):
            y += _draw_part(ax, x, runs, part, _PARTS[part])
        if not np.isnan(runs["bound_euler"]).all():
            y.append(measured(runs))
            ax.plot(x, y[-1], **_EULER)
        finish(ax, [row], [x], y)
    caption = "The a-priori bounds beside what they bound. The scheme part must lie in the shaded band."
    caption += " A bound above 1e100 is not drawn." * huge
    return Drawing(sheet, caption + _left_out(len(heads), len(everything)))

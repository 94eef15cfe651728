"""The error along n or dt, with its fit."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nfsolve.analysis.splits import MARGIN
from nfsolve.report.figures.canvas import (
    COLOURS,
    GREY,
    Drawing,
    Entry,
    Panel,
    Sheet,
    log_axis,
    look,
    positive,
    swept_axis,
)
from nfsolve.report.results import CONTROLS, Columns, Results, Row, grouped, spread, trusted, varying
from nfsolve.report.text import wording

MOST_CURVES, MOST_PANELS = len(COLOURS), 9
FIT: dict[str, Any] = {"linewidth": 4.5, "alpha": 0.25, "solid_capstyle": "round"}
UNRESOLVED: dict[str, Any] = {
    "marker": "v",
    "markerfacecolor": "none",
    "linestyle": "none",
    "markersize": 4.5,
}


def semi_log(rows: Sequence[Row]) -> bool:
    """Whether most of these series are geometric: as measured, or else as expected."""
    for column in ("kind", "expected_kind"):
        kinds = Counter(row[column] for row in rows)
        if kinds["geometric"] or kinds["algebraic"]:
            return kinds["geometric"] >= kinds["algebraic"]
    return False


def chosen(groups: Sequence[list[Row]], most: int) -> list[list[Row]]:
    """At most `most` groups of series: an even spread, with half the room for those worse than theory."""
    worse = [i for i, group in enumerate(groups) if any(row["verdict"] == "worse" for row in group)]
    kept = spread(worse, max((most + 1) // 2, most - (len(groups) - len(worse))))
    kept += spread(sorted(set(range(len(groups))) - set(worse)), most - len(kept))
    return [groups[i] for i in sorted(kept)]


def titled(rows: Sequence[Row], keys: Sequence[str]) -> list[tuple[str, str]]:
    """For each panel, a heading that tells it from the others, and a line with the rest of its settings."""
    keys = sorted(keys, key=lambda key: key != "problem")
    told = varying(rows, keys) or [key for key in keys if key == "problem"]
    rest = [key for key in keys if key not in told and (key != "population" or rows[0][key] != "all")]
    method = [key for key in rest if key in ("problem", "scheme", "quadrature")]
    lines = method, [key for key in rest if key not in method]
    return [(wording.label(row, told), "\n".join(wording.label(row, line) for line in lines)) for row in rows]


def left_out(shown: int, total: int, where: str) -> str:
    return f" Drawn: {shown:,} of {total:,} series; {where} has them all." if shown < total else ""


def in_window(row: Row, runs: Columns) -> Any:
    x = runs[row["axis"]]
    return (
        (x >= row["fit_from"]) & (x <= row["fit_to"]) if row["rate"] is not None else np.zeros(len(x), bool)
    )


def draw_points(ax: Axes, row: Row, runs: Columns, style: dict[str, Any]) -> Any:
    """A series' markers and its fit, without the line that joins the runs. Returns the heights drawn."""
    x, good, inside = runs[row["axis"]], trusted(runs), in_window(row, runs)
    error, limit = positive(runs["error"]), positive(MARGIN * runs["reference_error"])
    for where, face in ((good & inside, style["color"]), (good & ~inside, "white")):
        if where.any():
            ax.plot(x[where], error[where], linestyle="none", markerfacecolor=face, zorder=3, **style)
    if (doubtful := ~good & np.isfinite(limit)).any():
        ax.plot(x[doubtful], limit[doubtful], color=style["color"], **UNRESOLVED)
    if row["rate"] is not None and row["constant"]:
        at = np.geomspace(row["fit_from"], row["fit_to"], 24)
        along = at if row["kind"] == "geometric" else np.log(at) * (1 if row["axis"] == "n" else -1)
        fitted = np.exp(np.log(row["constant"]) - row["rate"] * along)
        ax.plot(at, fitted, color=style["color"], zorder=1.8, **FIT)
    return np.where(good, error, limit)


def measured(runs: Columns) -> Any:
    return np.where(trusted(runs), positive(runs["error"]), np.nan)


def finish(ax: Axes, rows: Sequence[Row], x: Sequence[Any], y: Sequence[Any]) -> None:
    swept_axis(ax, rows[0]["axis"], np.concatenate(x), not semi_log(rows))
    log_axis(ax, "y", y)
    ax.set_ylabel(f"error, {wording.NORM_NAMES[rows[0]['norm']]}")
    if not any(np.isfinite(values).any() for values in y):
        ax.text(0.5, 0.5, "no error to draw", ha="center", color=GREY, transform=ax.transAxes)


def marker_key(runs: Sequence[Columns], rows: Sequence[Row]) -> list[Entry]:
    point = {"color": GREY, "marker": "o", "linestyle": "none"}
    key = [Entry("in the fitted window", point), Entry("outside it", point | {"markerfacecolor": "white"})]
    key.append(Entry("fit", {"color": GREY, **FIT}))
    if all(row["rate"] is None for row in rows):
        key = []
    if any((~trusted(found) & np.isfinite(found["error"])).any() for found in runs):
        key.append(Entry("too near the reference's error: below this", {"color": GREY, **UNRESOLVED}))
    return key


def omissions(runs: Sequence[Columns]) -> str:
    zero = any((found["error"] == 0).any() for found in runs)
    failed = any((found["status"] != "ok").any() for found in runs)
    return " Errors of exactly zero are not drawn." * zero + " Failed runs are not drawn." * failed


def rate_entry(row: Row, name: str, style: dict[str, Any]) -> Entry:
    worse = " (worse)" * (row["verdict"] == "worse")
    return Entry(name, style, f"{': ' if name else ''}{wording.rate([row])}{worse}")


def curve_keys(study: Results, rows: Sequence[Row]) -> list[str]:
    """The keys that tell a panel's curves apart. Never the scheme, which sets the norm."""
    order = ["problem", *study.parameters, "population", "degree", "oversample", "quadrature", "operator"]
    keys: list[str] = []
    for key in varying(rows, [*order, "stepper"]):
        if not keys or len(grouped(rows, [*keys, key])) <= MOST_CURVES:
            keys.append(key)
    return keys or varying(rows, ["n", *CONTROLS])


def _by_kind(rows: list[Row]) -> list[list[Row]]:
    """One panel, or two where both algebraic and geometric series need their own axes."""
    minority = "algebraic" if semi_log(rows) else "geometric"
    parts = [[row for row in rows if (row["kind"] == minority) == side] for side in (False, True)]
    return [part for part in parts if part]


def styles(rows: Sequence[Row], keys: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A look for each label. Later markers are smaller, so that curves which coincide all show."""
    names = list(dict.fromkeys(wording.label(row, keys) for row in rows))
    return {
        name: look(i) | {"markersize": 4.8 - 1.6 * i / max(len(names) - 1, 1)} for i, name in enumerate(names)
    }


def draw_convergence(study: Results, axis: str) -> Drawing | None:
    rows = [row for row in study.own if row["axis"] == axis and np.isfinite(study.runs(row)["error"]).any()]
    if not rows:
        return None
    inner = curve_keys(study, rows)
    outer = [key for key in study.keys if key not in inner]
    groups = []
    for group in chosen(grouped(rows, outer), MOST_PANELS):
        curves = [one for (one,) in chosen([[row] for row in group], MOST_CURVES)]
        groups.append(curves)
    common = styles([row for group in groups for row in group], inner)
    groups = chosen([part for group in groups for part in _by_kind(group)], MOST_PANELS)
    looks = [common if len(common) <= MOST_CURVES else styles(group, inner) for group in groups]

    panels, shown = [], [row for group in groups for row in group]
    titles = titled([group[0] for group in groups], outer)
    for group, style, title in zip(groups, looks, titles, strict=True):
        names = [wording.label(row, inner) for row in group]
        legend = [rate_entry(row, name, style[name]) for row, name in zip(group, names, strict=True)]
        panels.append(Panel(*title, legend))
    everything = [study.runs(row) for row in shown]
    sheet = Sheet(panels, marker_key(everything, shown))
    for ax, group, style in zip(sheet.axes, groups, looks, strict=True):
        x, y = [], []
        for row in group:
            runs, own = study.runs(row), style[wording.label(row, inner)]
            ax.plot(runs[axis], measured(runs), color=own["color"])
            x.append(runs[axis])
            y.append(draw_points(ax, row, runs, own))
        finish(ax, group, x, y)
    caption = f"The error against {axis}, in each scheme's own norm, with the fitted rates."
    if any(map(semi_log, groups)):
        caption += " Geometric convergence is drawn on semi-log axes, where it is a straight line."
    return Drawing(sheet, caption + omissions(everything) + left_out(len(shown), len(rows), "rates.csv"))

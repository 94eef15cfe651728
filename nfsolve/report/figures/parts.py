"""Figures of the split of the error, and of the a-priori bounds."""

from pandas import DataFrame, concat

from nfsolve.analysis.splits import MARGIN, PARTS
from nfsolve.report.figures import curves
from nfsolve.report.figures.axes import LARGEST, positive
from nfsolve.report.figures.panels import Legend, chosen, left_out, panel_figure, titled
from nfsolve.report.figures.style import BLUE, DASHED, GREEN, GREY, LIMIT, ORANGE, RED, Drawing, Look, look
from nfsolve.report.grouping import having
from nfsolve.report.results import ALONG, FAMILY, Results, other_axis, resolved
from nfsolve.report.text import wording

_MOST_SPLITS = 6
_MOST_BOUNDS = 3
_TOTAL: Look = {"color": "#c4c4c4", "linewidth": 4.5, "solid_capstyle": "round", "zorder": 1.8}
#: Parts often coincide, so those drawn later have smaller markers. A new part is grey until it is listed.
_PARTS = {part: look(GREY) for part in PARTS} | {
    "time": look(RED, "s"),
    "space": look("black", "*", 7),
    "quadrature": look(GREEN, "^", 4.2),
    "scheme": look(BLUE, "o", 4),
    "projection": look(ORANGE, "D", 2.2),
}
_COARSE_TIME = look(RED, size=1.5, dashes=DASHED)
_BOUNDS = {
    "bound_lower": ("lower bound", look(BLUE, size=1.5, dashes=(1, 1.2))),
    "bound_upper": ("upper bound", look(BLUE, size=1.5, dashes=DASHED)),
    "alpha": ("α, bound on the projection part", look(ORANGE, size=1.5, dashes=(6, 1.6, 1, 1.6))),
    "bound_euler": ("Euler bound", look(RED, size=1.5, dashes=DASHED)),
}


def _part_points(runs: DataFrame, part: str, curve: str) -> DataFrame:
    value = runs[f"error_{part}"]
    limit = positive(value + runs[f"resolution_{part}"]).mask(resolved(runs, part))
    measured = positive(value).where(resolved(runs, part))
    return DataFrame({"curve": curve, "x": runs[ALONG], "y": measured, "limit": limit})


def _unresolved_key(points: DataFrame) -> Legend:
    if points["limit"].notna().any():
        return {"unresolved: below this, not measured": {"color": GREY, **LIMIT}}
    return {}


def draw_split(study: Results) -> Drawing | None:
    everything = having(study.finest, study.points[[f"error_{part}" for part in PARTS]].notna().any(axis=1))
    if everything.empty:
        return None
    shown = chosen(everything, _MOST_SPLITS, [FAMILY])
    coarse = study.coarsest(shown[shown["axis"] == "n"])
    steps = dict.fromkeys(wording.label(row, [other_axis(row)]) for _, row in coarse.iterrows())
    coarse_time = f"time, at {' or '.join(steps)}"
    looks = dict(_PARTS)
    if steps:
        looks[coarse_time] = _COARSE_TIME
    contents = []
    for number, row in shown.iterrows():
        runs = study.runs([number])
        # Along dt, the error in space is drawn without its own parts.
        parts = [part for part in PARTS if row["axis"] in ("n", PARTS[part].axis) or part == "space"]
        points = [_part_points(runs, part, part) for part in parts]
        coarse_runs = study.runs(coarse.index[coarse[FAMILY] == row[FAMILY]])
        points.append(_part_points(coarse_runs, "time", coarse_time))
        contents.append(concat(points))

    key = {"total": _TOTAL} | looks | _unresolved_key(concat(contents))
    figure = panel_figure(titled(shown, study.keys), key)
    for ax, (number, row), points in zip(figure.axes, shown.iterrows(), contents, strict=True):
        total = curves.error_points(study.runs([number]))
        ax.plot(total["x"], total["y"], marker="o", markersize=4, **_TOTAL)
        curves.draw_curves(ax, points, looks, row["axis"], row["norm"])
        curves.convergence_axes(ax, concat([points, total[["x", "y"]]]), shown.loc[[number]])
    caption = (
        "The parts of the error, in the scheme's own norm. Parts can cancel, so one may exceed the total. "
        f"A part counts as measured if it is over {MARGIN} times what its companion solves may be off by."
    )
    return Drawing(figure, caption + left_out(len(shown), len(everything), "cases", "errors.nc"))


def draw_bounds(study: Results) -> Drawing | None:
    """If a bound is violated anywhere, only such cases are drawn."""
    everything = having(study.finest, positive(study.points[list(_BOUNDS)]).notna().any(axis=1))
    if len(study.settings["n"]) > 1:
        everything = everything[(everything["axis"] == "n") | (everything["stepper"] == "euler")]
    if everything.empty:
        return None
    shown = having(everything, study.points["bound_holds"] == 0)
    if shown.empty:
        shown = everything
    shown = chosen(shown, _MOST_BOUNDS, [FAMILY])
    runs = study.runs(shown.index)
    bounds = positive(runs[list(_BOUNDS)])
    looks = {f"{part} part": _PARTS[part] for part in ("scheme", "projection")}
    lines = []
    for name in bounds.dropna(axis=1, how="all"):
        text, looks[text] = _BOUNDS[name]
        lines.append(DataFrame({"curve": text, "x": runs[ALONG], "y": bounds[name]}))
    lines += [_part_points(runs, part, f"{part} part") for part in ("scheme", "projection")]
    if not (euler := runs[runs["bound_euler"].notna()]).empty:
        looks["error"] = look(RED, "s")
        lines.append(DataFrame({"curve": "error", "x": euler[ALONG], "y": curves.measured(euler)}))
    points = concat(lines)

    figure = panel_figure(titled(shown, study.keys), looks | _unresolved_key(points))
    for ax, (number, row) in zip(figure.axes, shown.iterrows(), strict=True):
        band = bounds.loc[[number]]
        x = runs.loc[[number], ALONG]
        ax.fill_between(x, band["bound_lower"], band["bound_upper"], color=BLUE, alpha=0.09, linewidth=0)
        curves.draw_curves(ax, points.loc[[number]], looks, row["axis"], row["norm"])
        curves.convergence_axes(ax, points.loc[[number]], shown.loc[[number]])
    caption = "The a-priori bounds beside what they bound. The scheme part must lie in the shaded band."
    if (runs[list(_BOUNDS)] >= LARGEST).any(axis=None):
        caption += f" A bound above {wording.power(LARGEST)} is not drawn."
    return Drawing(figure, caption + left_out(len(shown), len(everything), "cases", "errors.nc"))

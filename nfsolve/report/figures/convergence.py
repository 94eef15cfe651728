"""The error along n or dt, with its fit."""

import numpy as np
from matplotlib.axes import Axes
from pandas import DataFrame, concat

from nfsolve.report.figures import curves
from nfsolve.report.figures.curves import LOOK, MOST_CURVES, NAME, is_geometric
from nfsolve.report.figures.panels import Legend, chosen, left_out, panel_figure, titled
from nfsolve.report.figures.style import GREY, Drawing, Look
from nfsolve.report.grouping import Row, groups, varying
from nfsolve.report.results import GOOD_RUNS, GRID, Results
from nfsolve.report.text import wording
from nfsolve.solver.settings import SETTINGS

_MOST_PANELS = 9
_FIT: Look = {"linewidth": 4.5, "alpha": 0.25, "solid_capstyle": "round", "zorder": 1.8}
_OPEN: Look = {"linestyle": "none", "markerfacecolor": "white"}
_FIT_KEY = {
    "in the fitted window": {"color": GREY, "marker": "o", "linestyle": "none"},
    "outside it": {"color": GREY, "marker": "o", **_OPEN},
    "fit": {"color": GREY, **_FIT},
}
#: A column: whether a series needs other axes than most of its panel.
_APART = "drawn apart"


def _draw_fit(ax: Axes, row: Row, points: DataFrame) -> None:
    """A band along the fit, and open markers on the runs outside its window."""
    outside = points[~points["x"].between(row["fit_from"], row["fit_to"]) | np.isnan(row["rate"])]
    ax.plot(outside["x"], outside["y"], color=row[LOOK]["color"], marker=row[LOOK]["marker"], **_OPEN)
    if np.isnan(row["rate"]) or not row["constant"] > 0:
        return
    x = np.geomspace(row["fit_from"], row["fit_to"], 24)
    if row["kind"] == "geometric":
        decay = x
    elif row["axis"] == "n":
        decay = np.log(x)
    else:
        decay = -np.log(x)
    ax.plot(x, np.exp(np.log(row["constant"]) - row["rate"] * decay), color=row[LOOK]["color"], **_FIT)


def draw_rates(ax: Axes, study: Results, series: DataFrame, unfitted: dict[int, Look]) -> None:
    """Styled series with their fits, over some others, given by their numbers, without."""
    points = curves.error_points(study.runs(series.index))
    behind = curves.error_points(study.runs(unfitted)).assign(limit=np.nan)
    both = concat([behind, points])
    curves.draw_curves(ax, both, unfitted | series[LOOK].to_dict(), *series.iloc[0][["axis", "norm"]])
    for number, row in series.iterrows():
        _draw_fit(ax, row, points.loc[[number]])
    curves.convergence_axes(ax, both, series)


def rate_legend(series: DataFrame) -> Legend:
    legend = {}
    for _, row in series.iterrows():
        text = wording.joined([row[NAME], wording.rate(row["kind"], [row["rate"]])], ": ")
        if row["verdict"] == "worse":
            text += " (worse)"
        legend[text] = row[LOOK]
    return legend


def marker_key(series: DataFrame, runs: DataFrame) -> Legend:
    if series["rate"].isna().all():
        return curves.limit_key(runs)
    return _FIT_KEY | curves.limit_key(runs)


def omissions(runs: DataFrame) -> str:
    text = ""
    if (runs["error"] == 0).any():
        text += " Errors of exactly zero are not drawn."
    if (runs["status"] != "ok").any():
        text += " Failed runs are not drawn."
    return text


def _curve_keys(study: Results, series: DataFrame) -> list[str]:
    """The keys that tell a panel's curves apart, as many as there are colours for. Never the scheme."""
    settings = [key for key in SETTINGS if key not in ("scheme", *GRID)]
    settings.sort(key=lambda key: (SETTINGS[key].in_time, bool(SETTINGS[key].choices)))
    keys: list[str] = []
    for key in varying(series, ["problem", *study.parameters, "population", *settings]):
        if not keys or len(series.drop_duplicates([*keys, key])) <= MOST_CURVES:
            keys.append(key)
    return keys or varying(series, GRID)


def _by_kind(series: DataFrame) -> DataFrame:
    """Algebraic and geometric series need different axes, so the minority is set apart."""
    minority = "geometric"
    if is_geometric(series):
        minority = "algebraic"
    return series.assign(**{_APART: series["kind"] == minority}).sort_values(_APART, kind="stable")


def draw_convergence(study: Results, axis: str) -> Drawing | None:
    everything = study.own[(study.own["axis"] == axis) & (study.own[GOOD_RUNS] > 0)]
    if everything.empty:
        return None
    names = _curve_keys(study, everything)
    titles = study.without(*names)
    by = [*titles, "norm"]
    candidates = groups(chosen(everything, _MOST_PANELS, by), by)
    shown = concat(_by_kind(chosen(series, MOST_CURVES, study.keys)) for series in candidates)
    by.append(_APART)
    shown = chosen(shown, _MOST_PANELS, by)
    contents = curves.styled_panels(shown, names, by)

    panels = []
    for panel, series in zip(titled(shown.drop_duplicates(by), titles), contents, strict=True):
        panels.append(panel._replace(legend=rate_legend(series)))
    runs = study.runs(shown.index)
    figure = panel_figure(panels, marker_key(shown, runs))
    for ax, series in zip(figure.axes, contents, strict=True):
        draw_rates(ax, study, series, {})
    caption = f"The error against {axis}, in each scheme's own norm, with the fitted rates."
    if any(map(is_geometric, contents)):
        caption += " Geometric convergence is drawn on semi-log axes, where it is a straight line."
    caption += omissions(runs) + left_out(len(shown), len(everything), "series", "rates.csv")
    return Drawing(figure, caption)

"""Each observable's convergence, its course in time, and its curve or map over the swept parameters."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from pandas import DataFrame, concat

from nfsolve.report.figures.axes import log_axis, positive, swept_axis
from nfsolve.report.figures.curves import LOOK, MOST_CURVES, NAME, draw_lines, styled
from nfsolve.report.figures.panels import Legend, Panel, left_out, panel_figure
from nfsolve.report.figures.style import GREY, Drawing, Look
from nfsolve.report.grouping import groups, spread, varying
from nfsolve.report.results import Observables, Results
from nfsolve.report.text import wording
from nfsolve.sweep.layout import OBSERVABLES

_MOST_PANELS = 9
_MOST_MAPS = 4
#: A parameter whose values span this factor, in about equal ratios, gets a logarithmic axis.
_WIDE_SPAN = 30
#: An axis spans at least this fraction of its values, which are stored in single precision.
_NARROWEST = 1e-5
_BAR: Look = {"marker": "_", "linestyle": "none", "markersize": 12, "markeredgewidth": 1.5}
_DRIFTING: Look = {
    "marker": "o",
    "linestyle": "none",
    "markersize": 10,
    "markerfacecolor": "none",
    "color": GREY,
}


def _panel(rows: DataFrame, found: Observables, names: Sequence[str], left: Sequence[str] = ()) -> Panel:
    """The title and legend of styled rows. `names` tell the curves apart, and `left` are the keys on the axes."""
    legend = dict(zip(rows[NAME], rows[LOOK], strict=True)) if names else None
    shared = [key for key in found.keys if key not in (*names, *left)]
    return Panel(rows["observable"].iloc[0], [wording.label(rows.iloc[0], shared)], legend)


def _plain_ticks(ax: Axes) -> None:
    """Values in full, with no offset. One that is constant gets an axis wide enough to look so."""
    low, high = ax.get_ylim()
    if high - low < (least := _NARROWEST * abs(high)):
        ax.set_ylim(low - least / 2, high + least / 2)
    ax.yaxis.set_major_formatter("{x:.8g}")


def _by_case(
    found: Observables,
    panels: list[DataFrame],
    key: Legend,
    draw: Callable[[Axes, DataFrame], None],
    caption: str,
) -> Drawing | None:
    """A curve for each of a few cases in each panel."""
    if not panels:
        return None
    shown = []
    titles = []
    for rows in panels[:_MOST_PANELS]:
        names = varying(rows, found.keys)
        shown.append(styled(rows.loc[spread(rows.index, MOST_CURVES)], names or ["problem"]))
        titles.append(_panel(shown[-1], found, names))
    figure = panel_figure(titles, key)
    for ax, rows in zip(figure.axes, shown, strict=True):
        ax.grid()
        draw(ax, rows)
    return Drawing(
        figure, caption + left_out(sum(map(len, shown)), sum(map(len, panels)), "series", OBSERVABLES)
    )


def _draw_convergence(found: Observables) -> Drawing | None:
    def draw(ax: Axes, rows: DataFrame) -> None:
        distances = []
        for number, row in rows.iterrows():
            runs = found.points(row)
            limit = row["extrapolated"] if np.isfinite(row["extrapolated"]) else row["value"]
            distances.append(
                runs.assign(curve=number, y=positive((runs["value"] - limit).abs()), limit=np.nan)
            )
        points = concat(distances)
        draw_lines(ax, points, rows[LOOK].to_dict())
        for _, row in rows.iterrows():
            ax.plot(row["finest"], row["uncertainty"], color=row[LOOK]["color"], **_BAR)
        ax.set(xlabel=rows["axis"].iloc[0], ylabel="distance from the limit")
        swept_axis(ax, points["x"], linear=False)
        log_axis(ax, "y", [*points["y"], *rows["uncertainty"]])

    series = found.series.dropna(subset="value")
    series = series[series["uncertainty_space"].notna() | (series["leading"] == 1)]
    swept = found.study.swept
    panels = [rows for rows in groups(series, ["observable", "axis"]) if rows["axis"].iloc[0] in swept]
    key = {"error bar of the finest run, in time and space together": {"color": GREY, **_BAR}}
    caption = "How far each run's value lies from the extrapolated limit, or from the finest value if there is none."
    return _by_case(found, panels, key, draw, caption)


def _draw_courses(found: Observables) -> Drawing | None:
    def draw(ax: Axes, rows: DataFrame) -> None:
        for _, row in rows.iterrows():
            course = found.course(row)
            ax.plot(course["x"], course["y"], **row[LOOK], markevery=max(len(course) // 6, 1))
        ax.set(xlabel="t", ylabel=rows["observable"].iloc[0])
        _plain_ticks(ax)
        if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
            ax.text(0.5, 0.5, "it exists at no time", ha="center", color=GREY, transform=ax.transAxes)

    caption = (
        "Each observable in time, on the finest run; a speed over short stretches, and a period by cycle."
    )
    if "samples" in found.leading:
        caption = "Each observable's mean in time, on the finest run. With noise, a speed or a period has only its end."
    return _by_case(found, groups(found.leading, ["observable"]), {}, draw, caption)


def _scale(values: DataFrame) -> str:
    x = np.unique(values.dropna())
    if len(x) > 2 and x[0] > 0 and x[-1] / x[0] >= _WIDE_SPAN and np.ptp(np.diff(np.log(x))) < 1:
        return "log"
    return "linear"


def _swept(found: Observables) -> Iterator[tuple[DataFrame, list[str]]]:
    """The cases of each observable that has a value, and the parameters that they vary in, the longest first."""
    for rows in groups(found.leading, ["observable"]):
        swept = [key for key in found.parameters if rows[key].nunique() > 1]
        if swept and rows["value"].notna().any():
            swept.sort(key=lambda key: -rows[key].nunique())
            yield rows.dropna(subset=swept[0]), swept


def _draw_over_parameter(found: Observables) -> Drawing | None:
    contents = []
    panels = []
    everything = list(_swept(found))
    for rows, (along, *_) in everything[:_MOST_PANELS]:
        names = [key for key in varying(rows, found.keys) if key != along]
        curves = spread(groups(rows, ["observable", *names]), MOST_CURVES)
        rows = styled(rows.loc[[i for curve in curves for i in curve.index]], names or ["problem"])
        contents.append((rows, along))
        panels.append(_panel(rows, found, names, [along]))
    if not panels:
        return None
    drifts = any(rows["drifting"].any() for rows, _ in contents)
    figure = panel_figure(panels, {"still drifting in time": _DRIFTING} if drifts else {})
    for ax, (rows, along) in zip(figure.axes, contents, strict=True):
        ax.grid()
        for curve in groups(rows, [NAME]):
            look = curve[LOOK].iloc[0]
            bars = curve["uncertainty"].where(np.isfinite(curve["uncertainty"]))
            ax.plot(curve[along], curve["value"], **look)
            ax.errorbar(
                curve[along], curve["value"], bars, fmt="none", ecolor=look["color"], capsize=4, elinewidth=1
            )
        drifting = rows[rows["drifting"] == 1]
        ax.plot(drifting[along], drifting["value"], **_DRIFTING)
        ax.set(xlabel=along, ylabel=rows["observable"].iloc[0], xscale=_scale(rows[along]))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        _plain_ticks(ax)
    caption = "The finest values with their error bars, which may be smaller than the markers."
    if any(rows["value"].isna().any() for rows, _ in contents):
        caption += " Where a curve breaks off, the observable does not exist."
    drawn = sum(len(rows) for rows, _ in contents)
    return Drawing(
        figure, caption + left_out(drawn, sum(len(rows) for rows, _ in everything), "cases", OBSERVABLES)
    )


def _paint(figure: Figure, ax: Axes, rows: DataFrame, along: list[str], column: str) -> None:
    """Cells of equal size, since the values of a parameter may be spaced in any way."""
    table = rows.pivot(index=along[1], columns=along[0], values=column)
    norm = Normalize()
    if column == "uncertainty" and positive(table).notna().any(axis=None):
        table = positive(table)
        logs = np.log10(table.stack().dropna())
        norm = LogNorm(*10 ** np.array([np.floor(logs.min()), np.floor(logs.max()) + 1]))
    colours = colormaps["magma_r" if column == "uncertainty" else "viridis"].with_extremes(bad="#dddddd")
    image = ax.imshow(table, colours, norm, aspect="auto", origin="lower", interpolation="nearest")
    bar = figure.colorbar(image, ax.inset_axes((1.03, 0, 0.05, 1)), format="{x:.8g}")
    bar.minorticks_off()
    for axis, values, name in ((ax.xaxis, table.columns, along[0]), (ax.yaxis, table.index, along[1])):
        ticks = range(0, len(values), -(-len(values) // 6))
        axis.set_ticks(ticks, [f"{values[i]:.4g}" for i in ticks])
        axis.set_label_text(name)
    drifting = rows[rows["drifting"] == 1]
    places = table.columns.get_indexer(drifting[along[0]]), table.index.get_indexer(drifting[along[1]])
    ax.plot(*places, "o", markersize=3, color="white", markeredgecolor="black")


def _draw_maps(found: Observables) -> Drawing | None:
    cases = []
    for rows, swept in _swept(found):
        if len(swept) > 1:
            others = [key for key in found.keys if key not in swept[:2]]
            cases += [(case, swept[:2]) for case in groups(rows.dropna(subset=swept[1]), others)]
    if not cases:
        return None
    shown = spread(cases, _MOST_MAPS)
    maps = [(rows, along, column) for rows, along in shown for column in ("value", "uncertainty")]
    panels = []
    for rows, along, column in maps:
        panel = _panel(rows, found, [], along)
        panels.append(panel._replace(heading=f"{panel.heading}: {column}"))
    figure = panel_figure(panels, {}, columns=2)
    for ax, content in zip(list(figure.axes), maps, strict=True):
        _paint(figure, ax, *content)
    caption = (
        "The finest values and their error bars. Grey cells have none, and dotted ones still drift in time."
    )
    return Drawing(figure, caption + left_out(len(shown), len(cases), "maps", OBSERVABLES))


def observable_drawings(study: Results) -> Iterator[tuple[str, Drawing | None]]:
    """The figures of a study's observables, with their names; each is drawn when it is asked for."""
    if study.observables:
        found = Observables(study)
        yield "observables-curves", _draw_over_parameter(found)
        yield "observables-maps", _draw_maps(found)
        yield "observables-convergence", _draw_convergence(found)
        yield "observables-in-time", _draw_courses(found)

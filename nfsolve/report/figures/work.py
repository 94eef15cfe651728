"""Work against precision."""

from pandas import concat

from nfsolve.report.cheapest import credited
from nfsolve.report.figures import curves
from nfsolve.report.figures.axes import log_axis, positive
from nfsolve.report.figures.curves import LOOK, MOST_CURVES, NAME
from nfsolve.report.figures.panels import left_out, panel_figure, titled
from nfsolve.report.figures.style import Drawing
from nfsolve.report.grouping import combined, groups, having, spread, varying
from nfsolve.report.results import COMMON_NORM, CONTROLS, Results
from nfsolve.report.text import wording

_MOST_PANELS = 6


def draw_work(study: Results) -> Drawing | None:
    """A panel for each problem where there are methods to compare, and else a curve for each."""
    everything = combined(study.rates[study.rates["norm"] == COMMON_NORM])
    everything = having(everything, positive(credited(study.points)).notna())
    if len(study.settings["n"]) > 1:
        everything = everything[everything["axis"] == "n"]
    if everything.empty:
        return None
    problems = varying(everything, ["problem", *study.parameters])
    names = varying(everything, study.without(*problems))
    if problems and set(names) <= set(CONTROLS):
        names = problems
    titles = study.without(*names)
    by = [*titles, "norm"]
    candidates = spread(groups(everything, by), _MOST_PANELS)
    shown = concat(series.loc[spread(series.index, MOST_CURVES)] for series in candidates)
    contents = curves.styled_panels(shown, names, by)

    runs = study.runs(shown.index)
    panels = titled(shown.drop_duplicates(by), titles)
    legends = [dict(series.loc[series[NAME] != "", [NAME, LOOK]].to_numpy()) for series in contents]
    key = {name: look for legend in legends for name, look in legend.items()}
    if len(key) > MOST_CURVES:
        key = {}
        panels = [panel._replace(legend=legend) for panel, legend in zip(panels, legends, strict=True)]
    figure = panel_figure(panels, key | curves.limit_key(runs))
    points = curves.error_points(runs).assign(x=runs["seconds"])
    for ax, series in zip(figure.axes, contents, strict=True):
        curves.draw_curves(ax, points.loc[series.index], series[LOOK].to_dict(), "seconds", COMMON_NORM)
        log_axis(ax, "x", points["x"])
        log_axis(ax, "y", points[["y", "limit"]])
    caption = (
        f"The error in the {wording.NORM_NAMES[COMMON_NORM]}, for every scheme, against the time to assemble "
        f"and solve. Lines join runs along {wording.listing(shown['axis'])}. "
        "Each run was timed once, beside other jobs, so short times scatter."
    )
    return Drawing(figure, caption + left_out(len(shown), len(everything), "series", "errors.nc"))

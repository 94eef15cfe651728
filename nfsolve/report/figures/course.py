"""The error against time."""

import numpy as np
import xarray as xr
from pandas import DataFrame, concat

from nfsolve.report.figures import curves
from nfsolve.report.figures.axes import log_axis, positive
from nfsolve.report.figures.panels import chosen, left_out, panel_figure, titled
from nfsolve.report.figures.style import COLOURS, Drawing, look
from nfsolve.report.grouping import Row, having, spread
from nfsolve.report.results import ALONG, FAMILY, Results, course_of, trusted
from nfsolve.report.text import wording

_MOST_PANELS = 3
_MOST_RUNS = 5


def _course(in_time: xr.Dataset, run: Row, name: str) -> DataFrame:
    course = course_of(in_time, run, "t", "error_in_time")
    return course.assign(curve=name, y=positive(course["y"]), limit=np.nan)


def draw_course(study: Results) -> Drawing | None:
    drawable = trusted(study.points) | (study.points["trusted_until"].notna() & study.points["error"].isna())
    everything = having(study.series.drop_duplicates(FAMILY), drawable)
    if everything.empty:
        return None
    in_time = xr.load_dataset(study.folder / "errors_in_time.nc", engine="netcdf4")
    shown = chosen(everything, _MOST_PANELS, [FAMILY])
    panels = []
    contents = []
    for panel, (number, row) in zip(titled(shown, study.keys), shown.iterrows(), strict=True):
        runs = spread(study.points[drawable].loc[[number]].to_dict("records"), _MOST_RUNS)
        named = {wording.setting(row["axis"], run[ALONG]): run for run in runs}
        looks = {name: look(colour, size=0) for name, colour in zip(named, COLOURS, strict=False)}
        panels.append(panel._replace(legend=looks))
        contents.append(concat(_course(in_time, run, name) for name, run in named.items()))
    figure = panel_figure(panels, {})
    for ax, panel, points, norm in zip(figure.axes, panels, contents, shown["norm"], strict=True):
        curves.draw_curves(ax, points, panel.legend or {}, "t", norm)
        log_axis(ax, "y", points["y"])
    caption = "The error against time, where it exceeds the uncertainty of what it is measured against."
    if (study.runs(shown.index)["status"] == "no-reference").any():
        caption += " A curve ends where the reference solution can no longer be trusted."
    return Drawing(figure, caption + left_out(len(shown), len(everything), "cases", "errors_in_time.nc"))

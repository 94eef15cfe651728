"""Curves of errors from tidy data.

A table of points has the columns `curve`, `x`, `y`, and `limit`: an upper limit, where `y` was not measured.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from pandas import DataFrame, Series, factorize

from nfsolve.analysis.splits import MARGIN
from nfsolve.report.figures.axes import log_axis, positive, swept_axis
from nfsolve.report.figures.panels import Legend
from nfsolve.report.figures.style import COLOURS, GREY, LIMIT, MARKERS, Look, look
from nfsolve.report.grouping import groups
from nfsolve.report.results import ALONG, trusted
from nfsolve.report.text import wording

MOST_CURVES = len(COLOURS)
# Columns that `styled` adds to a table of series.
NAME = "name in the legend"
LOOK = "look of the curve"


def measured(runs: DataFrame) -> Series:
    return positive(runs["error"]).where(trusted(runs))


def error_points(runs: DataFrame) -> DataFrame:
    """A curve for each series."""
    limit = positive(MARGIN * runs["reference_error"]).mask(trusted(runs))
    return DataFrame({"curve": runs.index, "x": runs[ALONG], "y": measured(runs), "limit": limit})


def limit_key(runs: DataFrame) -> Legend:
    if (runs["error"].notna() & ~trusted(runs)).any():
        return {"too near the reference's error: below this": {"color": GREY, **LIMIT}}
    return {}


def styled(series: DataFrame, keys: Sequence[str]) -> DataFrame:
    """Series with a name, and a look for each name. Later markers are smaller, so that all show if they coincide."""
    names = wording.labels(series, keys)
    numbers, distinct = factorize(Series(names))
    sizes = np.linspace(4.8, 3.2, len(distinct))
    looks = [look(COLOURS[i % MOST_CURVES], MARKERS[i % MOST_CURVES], sizes[i]) for i in numbers]
    return series.assign(**{NAME: names, LOOK: looks})


def styled_panels(series: DataFrame, names: Sequence[str], panels: Sequence[str]) -> list[DataFrame]:
    """The series of each panel. A name looks the same in all of them, if there are enough colours."""
    common = styled(series.sort_index(), names).loc[series.index]
    if common[NAME].nunique() <= MOST_CURVES:
        return groups(common, panels)
    return [styled(panel, names) for panel in groups(series, panels)]


def draw_lines(ax: Axes, points: DataFrame, looks: dict[Any, Look]) -> None:
    """A line through each curve's measured values, and an open triangle at each limit."""
    points = points.reset_index(drop=True)
    points["stretch"] = points["y"].isna().cumsum()  # or seaborn would join the runs on both sides of a gap
    if points["y"].notna().any():
        sns.lineplot(
            points.dropna(subset="y"),
            x="x",
            y="y",
            hue="curve",
            style="curve",
            units="stretch",
            palette={curve: own["color"] for curve, own in looks.items()},
            markers={curve: own["marker"] for curve, own in looks.items()},
            dashes={curve: own["dashes"] for curve, own in looks.items()},
            markeredgecolor="auto",
            estimator=None,
            sort=False,
            legend=False,
            ax=ax,
        )
    for curve, limits in points.dropna(subset="limit").groupby("curve", sort=False):
        ax.plot(limits["x"], limits["limit"], color=looks[curve]["color"], **LIMIT)


def draw_curves(ax: Axes, points: DataFrame, looks: dict[Any, Look], axis: str, norm: str) -> None:
    """Curves of errors in a norm, against the quantity `axis`."""
    ax.grid()
    draw_lines(ax, points, looks)
    ax.set(xlabel=axis, ylabel=f"error, {wording.NORM_NAMES[norm]}")


def convergence_axes(ax: Axes, points: DataFrame, series: DataFrame) -> None:
    """Log-log axes, or semi-log ones for geometric convergence."""
    swept_axis(ax, points["x"], linear=is_geometric(series))
    log_axis(ax, "y", points[["y", "limit"]])
    if not points[["y", "limit"]].notna().any(axis=None):
        ax.text(0.5, 0.5, "no error to draw", ha="center", color=GREY, transform=ax.transAxes)


def is_geometric(series: DataFrame) -> bool:
    """Whether most of these series are: as measured, or else as expected."""
    for column in ("kind", "expected_kind"):
        geometric = (series[column] == "geometric").sum()
        algebraic = (series[column] == "algebraic").sum()
        if geometric or algebraic:
            return bool(geometric >= algebraic)
    return False

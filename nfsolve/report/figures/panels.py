"""A figure of panels with titles and legends, and the choice of what it has room for."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from pandas import DataFrame

from nfsolve.report.figures.style import LARGE, SMALL, Look, width, wrapped
from nfsolve.report.grouping import group_numbers, spread, varying
from nfsolve.report.results import WORSE
from nfsolve.report.text import wording

#: The look of each entry, by its text.
Legend = dict[str, Look]

# In inches: a panel's size without its titles and legend, by the number of columns; the room for its
# vertical axis; a line of text; and a legend's handle with the gaps beside it.
_PANEL_SIZES = {1: (4.8, 3.3), 2: (3.8, 2.9), 3: (3.0, 2.6)}
_AXIS_WIDTH = 0.65
_LINE_HEIGHT = 0.145
_HANDLE_WIDTH = 0.35
#: From a panel to its legend, past the ticks and the label, in units of the legend's font size.
_LEGEND_GAP = 3.7


class Panel(NamedTuple):
    """`heading` tells it from the other panels, and each of `details` is a group of its other settings."""

    heading: str
    details: Sequence[str] = ()
    legend: Legend | None = None


def chosen(series: DataFrame, most: int, keys: Sequence[str]) -> DataFrame:
    """At most `most` groups of series: an even spread, with half the room for those worse than theory."""
    numbers = group_numbers(series, keys)
    is_worse = series[WORSE].groupby(numbers).any()
    others = is_worse.index[~is_worse]
    kept = spread(is_worse.index[is_worse], max(math.ceil(most / 2), most - len(others)))
    kept += spread(others, most - len(kept))
    return series[numbers.isin(kept)]


def left_out(shown: int, total: int, what: str, file: str) -> str:
    if shown < total:
        return f" Drawn: {shown:,} of {total:,} {what}; {file} has them all."
    return ""


def titled(series: DataFrame, keys: Sequence[str]) -> list[Panel]:
    """A panel for each series, with these of its keys in the titles."""
    keys = sorted(keys, key=lambda key: key != "problem")
    telling = varying(series, keys) or [key for key in keys if key == "problem"]
    rest = [key for key in keys if key not in telling]
    if "population" in rest and series["population"].iloc[0] == "all":
        rest.remove("population")
    method = [key for key in rest if key in ("problem", "scheme", "quadrature")]
    first = series.iloc[0]
    details = [wording.label(first, method), wording.label(first, [key for key in rest if key not in method])]
    return [Panel(heading, details) for heading in wording.labels(series, telling)]


def _lines(*texts: str) -> int:
    return sum(len(text.splitlines()) for text in texts)


def _add_legend(owner: Any, legend: Legend | None, inches: float, **placement: Any) -> int:
    """Add a legend to a figure or axes, in as many columns as fit. Return its number of lines."""
    if not legend:
        return 0
    texts = [wrapped(text, inches - _HANDLE_WIDTH, SMALL) for text in legend]
    widths = [width(text, SMALL) + _HANDLE_WIDTH for text in texts]
    for rows in range(1, len(texts) + 1):
        columns = math.ceil(len(texts) / rows)
        if sum(map(max, np.array_split(widths, columns))) <= inches:
            break
    handles = [Line2D([], [], **look) for look in legend.values()]
    # Older versions of matplotlib drop a label that starts with an underscore.
    drawn = owner.legend(handles, ["-"] * len(texts), ncols=columns, fontsize=SMALL, **placement)
    for label, text in zip(drawn.get_texts(), texts, strict=True):
        label.set_text(text)
    return max(_lines(*column) for column in np.array_split(texts, columns))


def panel_figure(panels: Sequence[Panel], key: Legend, columns: int = 3) -> Figure:
    """Panels in rows of up to `columns`, each with its legend below. `key` is a legend for all of them."""
    columns = min(len(panels), columns)
    if len(panels) == 4:
        columns = 2
    rows = math.ceil(len(panels) / columns)
    panel_width, panel_height = _PANEL_SIZES[columns]
    room = panel_width - _AXIS_WIDTH
    figure = Figure(layout="constrained")
    lines = np.zeros((2, rows * columns))  # of text above and below each panel
    for i, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, i + 1)
        details = wording.joined((wrapped(group, room, SMALL) for group in panel.details), "\n")
        if columns < 3:
            details = wrapped(wording.joined(panel.details), room, SMALL)
        heading = wrapped(panel.heading, room, LARGE)
        title = ax.set_title(details, loc="left", size=SMALL, color="#444444", linespacing=1.3)
        ax.annotate(heading, (0, 1), (0, 2), title, "offset points", va="bottom", size=LARGE)
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": _LEGEND_GAP}
        lines[0, i] = _lines(heading, details)
        lines[1, i] = _add_legend(ax, panel.legend, room + 0.25, **below)
    total = lines.reshape(2, rows, columns).max(axis=2).sum()
    total += _add_legend(figure, key, columns * panel_width - 0.2, loc="outside lower center")
    figure.set_size_inches(columns * panel_width, rows * panel_height + total * _LINE_HEIGHT)
    return figure

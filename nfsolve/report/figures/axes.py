"""Scales and ticks."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation
from pandas import Series

from nfsolve.report.figures.style import LARGE, width
from nfsolve.report.text.wording import exact

#: Beyond this and its inverse, a logarithmic axis overflows.
LARGEST = 1e100
MOST_TICKS = 7
#: The room on each side of the data, as a fraction of their range.
_MARGIN = 0.045
#: So many digits fit along the narrowest panel.
_DIGITS_ACROSS = 34
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def positive(values: Any) -> Any:
    """What a logarithmic axis can show of a column or a table; NaN elsewhere."""
    return values.where((values > 1 / LARGEST) & (values < LARGEST))


def scientific(value: float) -> str:
    """To one digit, in Unicode: matplotlib's mathematical text would take an eighth of a figure's time."""
    digit, exponent = f"{value:.0e}".split("e")
    return f"{digit}×10{str(int(exponent)).translate(_RAISED)}".removeprefix("1×")


def _place_labels(ax: Axes, tick_width: float) -> None:
    """Left to matplotlib, each axis measures all its ticks again at each drawing: 8% of a figure's time."""
    inches = ax.figure.dpi_scale_trans
    ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + ScaledTranslation(0, -0.2, inches))
    ax.yaxis.set_label_coords(0, 0.5, ax.transAxes + ScaledTranslation(-0.08 - tick_width, 0, inches))


def log_axis(ax: Axes, which: str, values: Any) -> None:
    """A logarithmic axis, "x" or "y", that holds the values and spans at least a power of ten."""
    logs = np.log10(positive(Series(np.ravel(values))).dropna()).tolist() or [-16, 0]
    centre = (min(logs) + max(logs)) / 2
    decades = max(np.ptp(logs) * (1 + 2 * _MARGIN), 1)
    low = 10 ** (centre - decades / 2)
    high = 10 ** (centre + decades / 2)
    multiples = (1, 3) if decades < 2 else (1,)
    ticks = LogLocator(subs=multiples, numticks=MOST_TICKS).tick_values(low, high)
    ticks = [tick for tick in ticks if low <= tick <= high]
    ax.set(**{f"{which}lim": (low, high), f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    axis.set_minor_locator(NullLocator())
    labels = [scientific(tick) for tick in ticks]
    axis.set_ticks(ticks, labels)
    if which == "y":
        _place_labels(ax, width(max(labels, key=len), LARGE))


def swept_axis(ax: Axes, values: Series, linear: bool, limits: tuple[float, float] | None = None) -> None:
    """The horizontal axis, along n or dt. A logarithmic one has its ticks at values that were run."""
    found = np.unique(values)
    if linear and len(found) > 1:
        margin = _MARGIN * np.ptp(found)
        ax.set_xlim(limits or (found[0] - margin, found[-1] + margin))
        ax.xaxis.set_major_locator(MaxNLocator(MOST_TICKS, integer=True, steps=[1, 2, 4, 5, 8, 10]))
        return
    factor = max(found[-1] / found[0], 1.1) ** _MARGIN
    low, high = limits or (found[0] / factor, found[-1] * factor)
    ax.set(xlim=(low, high), xscale="log")
    ticks = {}
    taken = -math.inf
    for value in found:
        text = exact(round(value, max(0, 2 - math.floor(math.log10(value)))))  # three digits, or all of an n
        centre = _DIGITS_ACROSS * math.log(value / low) / math.log(high / low)
        half = (len(text) + 0.6) / 2
        if centre - half >= taken:
            ticks[value] = text
            taken = centre + half
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xticks(list(ticks), list(ticks.values()))

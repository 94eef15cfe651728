"""A sheet of panels in the report's style, laid out in inches, since layout engines are slow."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from nfsolve.arrays import Array
from nfsolve.report.figures.lettering import families, width, wrapped
from nfsolve.report.text.wording import exact

#: The palette of Okabe and Ito, with a dark purple for its yellow. Markers repeat what colours say.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#000000")
MARKERS = ("o", "s", "^", "D", "p", "X", "P", "h")
GREY = "#666666"
FONT, SMALL = 8.5, 7.5

_LEFT, _RIGHT, _BELOW, _LINE, _ROW, _HANDLE = 0.62, 0.16, 0.42, 0.135, 0.142, 0.40
_STYLE: dict[str, dict[str, Any]] = {
    "font": {"size": FONT},
    "text": {"parse_math": False},
    "pdf": {"fonttype": 42},
    "ps": {"fonttype": 42},  # the PDF backend sizes its font subsets by this
    "axes": {"labelsize": FONT, "linewidth": 0.6, "grid": True, "axisbelow": True, "titley": 1.0},
    "axes.spines": {"top": False, "right": False},
    "grid": {"color": "#e6e6e6", "linewidth": 0.5},
    "xtick": {"labelsize": SMALL, "major.width": 0.6, "major.size": 2.5, "major.pad": 2},
    "ytick": {"labelsize": SMALL, "major.width": 0.6, "major.size": 2.5, "major.pad": 2},
    "lines": {"linewidth": 1.0, "markersize": 3.8, "markeredgewidth": 0.7},
    "legend": {
        **{"fontsize": SMALL, "frameon": False, "borderpad": 0, "borderaxespad": 0},
        **{"labelspacing": 0.3, "columnspacing": 1.2, "handletextpad": 0.6},
    },
}


@contextmanager
def style() -> Iterator[None]:
    """Names are never read as mathematics, and a user's matplotlibrc cannot upset the layout."""
    settings: Any = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    settings |= {f"{group}.{key}": value for group, keys in _STYLE.items() for key, value in keys.items()}
    with mpl.rc_context(settings | {"font.family": families()}):
        yield


def positive(values: Array) -> Array:
    """What a logarithmic axis can show; NaN elsewhere."""
    return np.where((values > 1e-100) & (values < 1e100), values, np.nan)


def power(exponent: int) -> str:
    return f"$10^{{{exponent}}}$"


def log_axis(ax: Axes, which: str, values: Sequence[Array], most: int = 7) -> None:
    """A logarithmic axis that holds the values and at least two powers of ten."""
    logs = np.log10(positive(np.concatenate([np.empty(0), *values])))
    logs = logs[np.isfinite(logs)] if np.isfinite(logs).any() else np.array([-16.0, 0.0])
    pad = 0.045 * max(np.ptp(logs), 1)
    low, high = logs.min() - pad, logs.max() + pad
    while math.floor(high) - math.ceil(low) < 1:
        below, above = math.ceil(low) - 1, math.floor(high) + 1
        low, high = (below, high) if low - below < above - high else (low, above)
    step = math.ceil((high - low) / most)
    ticks = range(math.ceil(low / step) * step, math.floor(high) + 1, step)
    ax.set(**{f"{which}lim": (10.0**low, 10.0**high), f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_minor_locator(LogLocator(subs=range(2, 10)) if high - low < 2 else NullLocator())
    axis.set_minor_formatter(NullFormatter())
    axis.set_ticks([10.0**k for k in ticks], [power(k) for k in ticks], parse_math=True)


def swept_axis(
    ax: Axes, name: str, values: Array, logarithmic: bool = True, limits: tuple[float, float] | None = None
) -> None:
    """The horizontal axis, along n or dt. A logarithmic one has its ticks at values that were run."""
    found = np.unique(values.astype(float))
    ax.set_xlabel(name)
    if not logarithmic and len(found) > 1:
        pad = 0.04 * np.ptp(found)
        ax.set_xlim(limits or (found[0] - pad, found[-1] + pad))
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 8, 10]))
        return
    pad = math.exp(0.045 * max(math.log(found[-1] / found[0]), 0.1))
    low, high = limits or (found[0] / pad, found[-1] * pad)
    ax.set(xlim=(low, high), xscale="log")
    places = np.log(found / low) / math.log(high / low) * ax.bbox.width / ax.figure.dpi
    edge, ticks = -math.inf, {}
    for value, place in zip(found, places, strict=True):
        text = exact(value if name == "n" else float(f"{value:.3g}"))
        if place - (half := width(text, SMALL) / 2 + 0.02) >= edge:
            ticks[value], edge = text, place + half
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xticks(list(ticks), list(ticks.values()))


def look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


class Entry(NamedTuple):
    """A line of a legend. `suffix` is never shortened."""

    name: str
    look: dict[str, Any]
    suffix: str = ""


class _Legend:
    """Entries in as few rows as a width allows."""

    def __init__(self, entries: Sequence[Entry], inches: float) -> None:
        self.entries, self.rows, self.columns, self.inches = entries, 0, 0, 0.0
        room = inches - _HANDLE
        lines = [wrapped(entry.name, room - width(entry.suffix, SMALL), SMALL) for entry in entries]
        self.texts = ["\n".join(own) + entry.suffix for own, entry in zip(lines, entries, strict=True)]
        widths = [max(width(line, SMALL) for line in text.split("\n")) + _HANDLE for text in self.texts]
        for rows in range(1, len(entries) + 1):
            self.columns = math.ceil(len(entries) / rows)
            self.inches = sum(part.max() for part in np.array_split(widths, self.columns)) - 0.12
            heights = np.array_split([max(len(own), 1) for own in lines], self.columns)
            self.rows = max(int(part.sum()) for part in heights)
            if self.inches <= inches:
                break

    def draw(self, figure: Figure, anchor: tuple[float, float]) -> None:
        if self.entries:
            handles = [Line2D([], [], **entry.look) for entry in self.entries]
            # Older versions of matplotlib drop a label that starts with an underscore.
            legend = figure.legend(
                handles, ["-"] * len(handles), ncols=self.columns, loc="upper center", bbox_to_anchor=anchor
            )
            for shown, text in zip(legend.get_texts(), self.texts, strict=True):
                shown.set_text(text)


class Panel(NamedTuple):
    heading: str
    title: str = ""
    legend: Sequence[Entry] = ()


class Sheet:
    """Panels in rows of up to three, each with a legend below. `key` is a legend for all of them."""

    def __init__(self, panels: Sequence[Panel], key: Sequence[Entry] = (), margin: float = 0.0) -> None:
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        cell, self.tall = {1: (4.8, 2.7), 2: (3.8, 2.3), 3: (3.0, 2.0)}[columns]
        room, self.wide = cell - _LEFT - 0.04, columns * cell + margin
        headings = [wrapped(panel.heading, room, FONT + 0.5) for panel in panels]
        titles = [wrapped(panel.title, room, SMALL) for panel in panels]
        if max(map(len, titles)) > 1:
            titles = [wrapped(panel.title, room, SMALL, join=False) for panel in panels]
        legends = [_Legend(panel.legend, cell - 0.25) for panel in panels]
        self.tops, y = [], 0.0
        for start in range(0, len(panels), columns):
            row = range(start, min(start + columns, len(panels)))
            y += 0.18 + max(_LINE * len(titles[i]) + 0.155 * len(headings[i]) for i in row)
            self.tops.append(y)
            y += self.tall + _BELOW + _ROW * max(legends[i].rows for i in row) + 0.02
        shared = _Legend(key, self.wide - 0.3)
        self.height = y + _ROW * shared.rows + (0.16 if key else 0.04)
        self.figure, self.axes = Figure(figsize=(self.wide, self.height)), []
        for i, panel_legend in enumerate(legends):
            left, top = (i % columns) * cell + _LEFT, self.tops[i // columns]
            across = cell - _LEFT - _RIGHT
            self.axes.append(ax := self.add_axes(left, top, across))
            ax.xaxis.set_label_coords(0.5, -0.2 / self.tall)
            ax.yaxis.set_label_coords(-0.42 / across, 0.5)
            base = top - 0.08
            for line in reversed(titles[i]):
                self.figure.text(*self._at(left, base), line, size=SMALL, color="#444444")
                base -= _LINE
            for k, line in enumerate(reversed(headings[i])):
                self.figure.text(*self._at(left, base - 0.015 - k * 0.155), line, size=FONT + 0.5)
            centre = min(left + across / 2, left + across + 0.08 - panel_legend.inches / 2)
            panel_legend.draw(self.figure, self._at(centre, top + self.tall + _BELOW))
        shared.draw(self.figure, self._at(self.wide / 2, y + 0.07))

    def _at(self, x: float, y: float) -> tuple[float, float]:
        return x / self.wide, 1 - y / self.height

    def add_axes(self, left: float, top: float, across: float) -> Axes:
        corner = self._at(left, top + self.tall)
        return self.figure.add_axes((*corner, across / self.wide, self.tall / self.height))

    def save(self, png: Path, pdf: Path | None = None) -> None:
        if hasattr(Text, "set_fontfeatures"):  # a ligature would embed the font a second time
            for text in self.figure.findobj(Text):
                text.set_fontfeatures(["-liga"])
        self.figure.savefig(png, dpi=200, pil_kwargs={"compress_level": 4})
        if pdf:
            self.figure.savefig(pdf, metadata={"CreationDate": None})


class Drawing(NamedTuple):
    sheet: Sheet
    caption: str

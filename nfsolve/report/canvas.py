"""A sheet of panels in the report's style. Its layout is computed in inches, since layout engines are slow."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from nfsolve.arrays import Array
from nfsolve.report.wording import exact

#: The palette of Okabe and Ito, with a dark purple for its yellow. Markers repeat what colours say.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#000000")
MARKERS = ("o", "s", "^", "D", "P", "X", "p", "h")
GREY = "#666666"
FONT, SMALL = 8.5, 7.5

_FALLBACKS = ("Droid Sans Fallback", "WenQuanYi Zen Hei", "Microsoft YaHei", "Arial Unicode MS")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LEFT, _RIGHT, _BELOW, _LINE, _ROW, _HANDLE = 0.62, 0.16, 0.44, 0.145, 0.142, 0.42


@cache
def _families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


@cache
def _advance(character: str) -> float | None:
    """The width of a character in ems, or None if no font has it."""
    for family in _families():
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        if font.get_char_index(ord(character)):
            font.set_size(100, 72)
            return float(font.load_char(ord(character)).linearHoriAdvance) / 65536 / 100
    return None


def drawable(text: str) -> str:
    """A character that no installed font has is written as its code point, not as an empty box."""
    return "".join(c if _advance(c) is not None else f"[U+{ord(c):04X}]" for c in text)


def width(text: str, points: float) -> float:
    return sum(_advance(c) or 0 for c in text) * points / 72 * 1.03


def shortened(text: str, inches: float, points: float) -> str:
    """The text, with its middle left out if it is too wide."""
    text = short = drawable(text)
    keep = min(len(text), 120)
    while width(short, points) > inches and keep > 2:
        keep -= 1
        short = f"{text[: keep // 2]}…{text[-(keep - keep // 2) :]}"
    return short


@lru_cache(maxsize=256)
def _wrapped(text: str, inches: float) -> tuple[str, ...]:
    lines: list[str] = []
    for piece in (shortened(piece, inches - 0.05, FONT) for piece in text.split(", ") if piece):
        if lines and width(f"{lines[-1]}, {piece},", FONT) <= inches:
            lines[-1] += f", {piece}"
        else:
            lines[-1:] = [*(f"{line}," for line in lines[-1:]), piece]
    return tuple(lines if len(lines) <= 5 else [*lines[:3], "…", lines[-1]])


@contextmanager
def style() -> Iterator[None]:
    """Names are never read as mathematics, and a user's matplotlibrc cannot upset the layout."""
    settings: Any = {
        **{key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"},
        **{"font.family": _families(), "font.size": FONT, "text.parse_math": False, "pdf.fonttype": 42},
        **{"axes.labelsize": FONT, "xtick.labelsize": SMALL, "ytick.labelsize": SMALL + 0.5},
        **{"axes.spines.top": False, "axes.spines.right": False, "axes.linewidth": 0.6, "axes.labelpad": 3},
        **{"axes.grid": True, "axes.axisbelow": True, "grid.color": "#e6e6e6", "grid.linewidth": 0.5},
        **{f"{x}tick.major.{key}": v for x in "xy" for key, v in (("width", 0.6), ("size", 2.5), ("pad", 2))},
        **{"lines.linewidth": 1.0, "lines.markersize": 3.8, "lines.markeredgewidth": 0.7},
        **{
            "legend.fontsize": SMALL,
            "legend.frameon": False,
            "legend.borderpad": 0,
            "legend.borderaxespad": 0,
        },
        **{"legend.labelspacing": 0.3, "legend.columnspacing": 1.0, "legend.handletextpad": 0.5},
    }
    with mpl.rc_context(settings):
        yield


def positive(values: Array) -> Array:
    """What a logarithmic axis can show; NaN elsewhere."""
    return np.where((values > 1e-100) & (values < 1e100), values, np.nan)


def power(exponent: int) -> str:
    return "1" if exponent == 0 else "10" + str(exponent).translate(_RAISED)


def log_axis(ax: Axes, which: str, values: Sequence[Array], most: int = 7) -> None:
    """A logarithmic axis over whole decades that hold the values."""
    logs = np.log10(positive(np.concatenate([np.empty(0), *values])))
    logs = logs[np.isfinite(logs)] if np.isfinite(logs).any() else np.array([-16.0, 0.0])
    pad = 0.04 * max(np.ptp(logs), 1)
    low, high = logs.min() - pad, logs.max() + pad
    if high - low < 3:
        low, high = math.floor(low), math.ceil(high)
    step = math.ceil((high - low) / most)
    ticks = range(math.ceil(low / step) * step, math.floor(high) + 1, step)
    ax.set(**{f"{which}lim": (10.0**low, 10.0**high), f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_minor_locator(NullLocator())
    axis.set_ticks([10.0**k for k in ticks], [power(k) for k in ticks])


def swept_axis(ax: Axes, name: str, values: Array, logarithmic: bool = True) -> None:
    """The horizontal axis, along n or dt. A logarithmic one has its ticks at values that were run."""
    found = np.unique(values.astype(float))
    ax.set_xlabel(name)
    if not logarithmic and len(found) > 1:
        pad = 0.04 * np.ptp(found)
        ax.set_xlim(found[0] - pad, found[-1] + pad)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
        return
    logs = np.log(found)
    extent = max(np.ptp(logs), 0.1)
    ax.set(xlim=np.exp([logs[0] - 0.05 * extent, logs[-1] + 0.05 * extent]), xscale="log")
    inches, edge, ticks = ax.bbox.width / ax.figure.dpi, -math.inf, {}
    for value, place in zip(found, (logs - logs[0]) / (1.1 * extent) * inches, strict=True):
        text = exact(value if name == "n" else float(f"{value:.3g}"))
        if place - (half := width(text, SMALL) / 2 + 0.035) >= edge:
            ticks[value], edge = text, place + half
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xticks(list(ticks), list(ticks.values()))


class Entry(NamedTuple):
    """A line of a legend. `suffix` is never shortened."""

    name: str
    look: dict[str, Any]
    suffix: str = ""


def look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def _legend_layout(entries: Sequence[Entry], inches: float) -> tuple[list[str], int, int]:
    """The texts, and the number of columns and rows."""
    texts = [
        shortened(entry.name, inches - _HANDLE - width(entry.suffix, SMALL), SMALL) + entry.suffix
        for entry in entries
    ]
    for columns in range(len(texts), 1, -1):
        parts = np.array_split([width(text, SMALL) for text in texts], columns)
        if sum(part.max() + _HANDLE - 0.05 for part in parts) - 0.1 <= inches:
            rows = len(parts[0])
            return texts, math.ceil(len(texts) / rows), rows
    return texts, 1, len(texts)


class Panel(NamedTuple):
    title: str
    legend: Sequence[Entry] = ()
    heading: str = ""


class Sheet:
    """Panels in rows of up to three, each with a title above and a legend below; `key` is a legend for all."""

    def __init__(self, panels: Sequence[Panel], key: Sequence[Entry] = (), margin: float = 0.0) -> None:
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        cell, tall = {1: (4.6, 2.7), 2: (3.7, 2.3), 3: (3.0, 1.95)}[columns]
        room, wide = cell - _LEFT - 0.04, columns * cell + margin
        titles = [_wrapped(panel.title, room) for panel in panels]
        legends = [_legend_layout(panel.legend, cell - 0.2) for panel in panels]
        tops, y = [], 0.0
        for start in range(0, len(panels), columns):
            row = range(start, min(start + columns, len(panels)))
            y += 0.16 + _LINE * max(len(titles[i]) + bool(panels[i].heading) for i in row)
            tops.append(y)
            y += tall + _BELOW + _ROW * max(legends[i][2] for i in row) + 0.04
        shared = _legend_layout(key, wide - 0.3)
        self.height = y + _ROW * shared[2] + (0.14 if key else 0.02)
        self.figure, self.axes = Figure(figsize=(wide, self.height)), []
        for i, panel in enumerate(panels):
            left, top = (i % columns) * cell, tops[i // columns]
            self.axes.append(self.add_axes(left + _LEFT, top, cell - _LEFT - _RIGHT, tall))
            for k, line in enumerate(reversed(titles[i])):
                self._text(left + _LEFT, top - 0.08 - k * _LINE, line)
            if panel.heading:
                heading = shortened(panel.heading, room / 1.15, FONT)
                self._text(left + _LEFT, top - 0.08 - len(titles[i]) * _LINE, heading, weight="bold")
            centre = left + (cell + _LEFT - _RIGHT) / 2
            self._legend(panel.legend, legends[i], centre, top + tall + _BELOW, left + cell - 0.06)
        self._legend(key, shared, wide / 2, y + 0.06, wide)

    def add_axes(self, left: float, top: float, wide: float, tall: float) -> Axes:
        across = self.figure.get_figwidth()
        return self.figure.add_axes(
            (left / across, 1 - (top + tall) / self.height, wide / across, tall / self.height)
        )

    def _text(self, x: float, y: float, text: str, **options: Any) -> None:
        self.figure.text(x / self.figure.get_figwidth(), 1 - y / self.height, text, **options)

    def _legend(
        self, entries: Sequence[Entry], layout: tuple[list[str], int, int], x: float, y: float, limit: float
    ) -> None:
        if not entries:
            return
        texts, columns, _ = layout
        parts = np.array_split([width(text, SMALL) for text in texts], columns)
        half = (sum(part.max() + _HANDLE - 0.05 for part in parts) - 0.1) / 2
        anchor = min(x, limit - half) / self.figure.get_figwidth(), 1 - y / self.height
        handles = [Line2D([], [], **entry.look) for entry in entries]
        # Older versions of matplotlib drop a label that starts with an underscore.
        legend = self.figure.legend(
            handles, ["-"] * len(texts), ncols=columns, loc="upper center", bbox_to_anchor=anchor
        )
        for shown, text in zip(legend.get_texts(), texts, strict=True):
            shown.set_text(text)

    def save(self, png: Path, pdf: Path | None) -> None:
        self.figure.savefig(png, dpi=200, pil_kwargs={"compress_level": 4})
        if pdf:
            self.figure.savefig(pdf, metadata={"CreationDate": None})


class Drawing(NamedTuple):
    sheet: Sheet
    caption: str

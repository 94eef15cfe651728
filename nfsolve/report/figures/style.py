"""How figures look: colours, fonts and text that fits; and how they are saved."""

import atexit
import re
import tempfile
import textwrap
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from fontTools import subset
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, FontProperties, findfont, fontManager, get_font
from matplotlib.markers import MarkerStyle
from matplotlib.textpath import text_to_path

#: The properties of a matplotlib line.
Look = dict[str, Any]

#: The palette of Okabe and Ito, with a dark purple for its yellow. Markers repeat what colours say.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#000000")
BLUE, RED, GREEN, PINK, ORANGE = COLOURS[:5]
MARKERS = "os^DpXPh"
GREY = "#666666"
DASHED = (3, 1.6)
#: An upper limit in place of a measurement.
LIMIT: Look = {"marker": "v", "markerfacecolor": "none", "linestyle": "none", "markersize": 4.5}

# Sizes of text and markers, in points.
LARGE = 9
SMALL = 7.5
_MARKER_SIZE = 4

_STYLE = Path(__file__).parents[1] / "templates" / "figures.mplstyle"
#: Quick compression, and the same bytes for the same figure.
_FORMATS: Any = {".png": {"pil_kwargs": {"compress_level": 3}}, ".pdf": {"metadata": {"CreationDate": None}}}

_FONTS = ("DejaVu Sans", "Droid Sans Fallback", "WenQuanYi Zen Hei", "Microsoft YaHei", "Arial Unicode MS")
_EXCERPT = "nfsolve excerpt"
_USUAL = "".join(map(chr, range(32, 127))) + "\N{NO-BREAK SPACE}−×…α⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
#: The middle of a longer text is left out.
_MOST_LINES = 4
_UNBREAKABLE_SPACE = "\N{NO-BREAK SPACE}"


class Drawing(NamedTuple):
    figure: Figure
    caption: str


def _add_excerpt() -> None:
    """Register the usual characters of the first font as a font of their own.

    Each PDF file embeds what it uses of its fonts. To cut that from the whole of DejaVu Sans takes as long as
    all the rest of a small figure, and to cut it from this excerpt a tenth of that.
    """
    options = subset.Options(legacy_kern=True, hinting=False, notdef_outline=True, name_legacy=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=_USUAL)
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    atexit.register(folder.cleanup)
    path = f"{folder.name}/excerpt.ttf"
    with subset.load_font(str(findfont(FontProperties(family=[_FONTS[0]]))), options) as font:
        subsetter.subset(font)
        font.save(path)
    fontManager.ttflist.append(FontEntry(path, name=_EXCERPT, size="scalable"))


@cache
def _families() -> list[str]:
    """The fonts, in the order in which a character is looked for."""
    _add_excerpt()
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in (_EXCERPT, *_FONTS) if name in installed]


@cache
def _drawable(character: str) -> str:
    """A character that no installed font has is written as its code point, not as an empty box."""
    for family in _families():
        if get_font(findfont(FontProperties(family=[family]))).get_char_index(ord(character)):
            return character
    return f"[U+{ord(character):04X}]"


def width(text: str, points: float) -> float:
    """That of the longest line, in inches."""
    font = FontProperties(family=_families(), size=points)
    sizes = (text_to_path.get_text_width_height_descent(line, font, False) for line in text.split("\n"))
    return max(sizes)[0] / 72


def wrapped(text: str, inches: float, points: float) -> str:
    """Text in lines of this width, broken after commas and colons where it has them.

    matplotlib's layout makes room for text, but lets a long name run over the next panel.
    """
    text = "".join(map(_drawable, text))
    share = width(text, points) / inches
    if share <= 1:
        return text
    phrases = re.sub("(?<![,:]) ", _UNBREAKABLE_SPACE, text)
    for characters in range(int(len(text) / share), 0, -1):
        lines = textwrap.wrap(phrases, characters, break_on_hyphens=False)
        if len(lines) > _MOST_LINES:
            lines[1:-2] = ["…"]
        if width("\n".join(lines), points) <= inches:
            break
    return "\n".join(lines).replace(_UNBREAKABLE_SPACE, " ")


def style() -> AbstractContextManager[None]:
    """matplotlib's defaults come first, so that a user's matplotlibrc cannot upset the layout."""
    return matplotlib.style.context(["default", _STYLE, {"font.family": _families()}])


def look(colour: str, marker: str = "o", size: float = _MARKER_SIZE, dashes: tuple[float, ...] = ()) -> Look:
    """A curve's look. The marker carries its own size, since seaborn gives all lines the same."""
    return {"color": colour, "marker": MarkerStyle(marker).scaled(size / _MARKER_SIZE), "dashes": dashes}


def lay_out(figure: Figure) -> None:
    """Solve the layout and keep it. Otherwise each file saved would draw the figure twice, and solve it again."""
    FigureCanvasAgg(figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def save(figure: Figure, *paths: Path) -> None:
    """A file's ending sets its format."""
    lay_out(figure)
    for path in paths:
        figure.savefig(path, **_FORMATS.get(path.suffix, {}))

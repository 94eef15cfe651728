"""Text in figures: which fonts draw it, and how it is made to fit."""

import atexit
import re
import tempfile
import textwrap
from functools import cache

from fontTools import subset
from matplotlib.font_manager import FontEntry, FontProperties, findfont, fontManager, get_font
from matplotlib.textpath import text_to_path

_FONTS = ("DejaVu Sans", "Droid Sans Fallback", "WenQuanYi Zen Hei", "Microsoft YaHei", "Arial Unicode MS")
_EXCERPT = "nfsolve excerpt"
_USUAL = "".join(map(chr, range(32, 127))) + "\N{NO-BREAK SPACE}−×…α⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
#: The middle of a longer text is left out.
_MOST_LINES = 4
_UNBREAKABLE_SPACE = "\N{NO-BREAK SPACE}"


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
def families() -> list[str]:
    """The fonts, in the order in which a character is looked for."""
    _add_excerpt()
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in (_EXCERPT, *_FONTS) if name in installed]


@cache
def _drawable(character: str) -> str:
    """A character that no installed font has is written as its code point, not as an empty box."""
    for family in families():
        if get_font(findfont(FontProperties(family=[family]))).get_char_index(ord(character)):
            return character
    return f"[U+{ord(character):04X}]"


def width(text: str, points: float) -> float:
    """That of the longest line, in inches."""
    font = FontProperties(family=families(), size=points)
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

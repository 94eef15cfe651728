"""Text in figures: which fonts draw it, how wide it is, and how it is made to fit."""

from functools import cache

from matplotlib import font_manager

_FALLBACKS = ("Droid Sans Fallback", "WenQuanYi Zen Hei", "Microsoft YaHei", "Arial Unicode MS")


@cache
def families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


@cache
def _advance(character: str) -> float | None:
    """The width of a character in ems, or None if no font has it."""
    for family in families():
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        if font.get_char_index(ord(character)):
            font.set_size(100, 72)
            return float(font.load_char(ord(character)).linearHoriAdvance) / 65536 / 100
    return None


def drawable(text: str) -> str:
    """A character that no installed font has is written as its code point, not as an empty box."""
    return "".join(c if _advance(c) is not None else f"[U+{ord(c):04X}]" for c in text)


def width(text: str, points: float) -> float:
    """In inches."""
    return sum(_advance(c) or 0 for c in text) * points / 72 * 1.02


def shortened(text: str, inches: float, points: float) -> str:
    """The text, with its middle left out if it is too wide."""
    text = short = drawable(text)
    keep = min(len(text), 160)
    while width(short, points) > inches and keep > 2:
        keep -= 1
        short = f"{text[: keep // 2]}…{text[-(keep - keep // 2) :]}"
    return short


def wrapped(text: str, inches: float, points: float, join: bool = True) -> list[str]:
    """With `join`, one line if that fits; else lines broken at line ends and after commas."""
    if join and width(joined := drawable(", ".join(filter(None, text.split("\n")))), points) <= inches:
        return [joined] if joined else []
    lines: list[str] = []
    for paragraph in filter(None, text.split("\n")):
        first, *rest = (shortened(piece, inches - 0.04, points) for piece in paragraph.split(", "))
        lines.append(first)
        for piece in rest:
            if width(f"{lines[-1]}, {piece},", points) <= inches:
                lines[-1] += f", {piece}"
            else:
                lines[-1:] = [f"{lines[-1]},", piece]
    return lines if len(lines) <= 6 else [*lines[:4], "…", lines[-1]]

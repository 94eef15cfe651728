"""Names, numbers and lists as people type them. Python calls, flags and configs all come through here."""

import codecs
import difflib
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nfsolve.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DASHES = "‐‑‒–—−﹣－"
_PLAIN = str.maketrans(
    dict.fromkeys(_DASHES, "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\u200b\u2060\ufeff\u00ad", "")
    | {"÷": "/", "∕": "/", "≤": "<=", "≥": ">=", "≠": "!="}
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_DIGITS = str.maketrans(_SUPERSCRIPTS, "0123456789-+")


def encoding_of(raw: bytes) -> str:
    """Guess the encoding of a file that is mostly ASCII."""
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    start = raw[:200]
    if start.count(0) <= len(start) / 4:  # in UTF-16, nearly every other byte of such a file is zero
        return "utf-8"
    if start[1::2].count(0) > start[::2].count(0):
        return "utf-16-le"
    return "utf-16-be"


def plain(text: str) -> str:
    """Replace the typographic signs of a paper by their keyboard forms."""
    raised = re.sub(f"[{_SUPERSCRIPTS}]+", lambda m: f"^({m[0].translate(_DIGITS)})", text)
    return " ".join(raised.translate(_PLAIN).split())


def fold(name: object) -> str:
    """The form in which names are compared: case is ignored, and `_`, `-` and space are one."""
    return re.sub(r"[\s_-]+", "-", plain(str(name))).casefold()


def show(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: object, options: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest option, and the full list if it is short."""
    names = list(options)
    folded = {fold(name): name for name in names}
    key = fold(word)[:100]
    alike = [
        name for name in folded if len(name) <= 2 * len(key)
    ]  # any short word is scattered in a long one
    close = difflib.get_close_matches(key, alike, n=1) or [name for name in folded if key and key in name]
    guess = f" Did you mean '{folded[close[0]]}'?" if close else ""
    return guess + (f" Choose from: {', '.join(names)}." if 0 < len(names) <= 20 else "")


def choose(value: object, options: Iterable[str], what: str, aliases: Mapping[str, str] | None = None) -> str:
    """The option that `value` spells."""
    names = list(options)
    if isinstance(value, str):
        if value in names:
            return value
        spellings = {**(aliases or {}), **{name: name for name in names}}
        for spelling, name in spellings.items():
            if fold(spelling) == fold(value):
                return name
    raise InputError(f"unknown {what} {show(value)}.{suggest(value, names)}")


def keyed(value: object, options: Iterable[str], what: str = "key") -> dict[str, Any]:
    """A mapping with its keys in their proper spelling. Unknown and repeated keys are refused."""
    names = list(options)
    if not isinstance(value, Mapping):
        raise InputError(
            f"expected 'key: value' pairs, not {show(value)}. The keys are: {', '.join(names)}. "
            "Check the indentation, and the space after each colon."
        )
    result: dict[str, Any] = {}
    for key, item in value.items():
        try:
            name = choose(key, names, what)
        except InputError as error:
            raise InputError(error.message, (str(key),)) from None
        if name in result:
            raise InputError(f"duplicate {what}: '{name}' is given twice. Keep one.", (str(key),))
        result[name] = item
    return result


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def listed(value: Any) -> list[Any]:
    """One value or many, as a list. `8, 16, 32` without brackets is a list too."""
    if isinstance(value, str) and ", " in value and "(" not in value:
        return [part.strip() for part in value.split(", ")]
    items = list(value) if is_list(value) else [value]
    if not items:
        raise InputError("the list is empty. Give at least one value, or remove the key.")
    return items


def finite(value: object) -> float:
    """A real number, not given as text."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number, not {show(value)}.")
    if not value < 1e308 or value <= -1e308:
        raise InputError("the value is NaN or infinite. Give a finite number.")
    return float(value)


def flag(value: object) -> bool:
    """A boolean, given as one or as true/false, yes/no, on/off or 1/0."""
    if isinstance(value, bool):
        return value
    if fold(value) in ("true", "yes", "on", "1"):
        return True
    if fold(value) in ("false", "no", "off", "0"):
        return False
    raise InputError(f"expected true or false, not {show(value)}.")


def counted(count: int, noun: str, plural: str = "") -> str:
    """A count with its noun, such as "1 line" or "3 lines"."""
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"

"""Columns of numbers in a text file, as programs, spreadsheets and people save them."""

import csv
import re

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.geometry.meshfiles.base import decode
from nfsolve.text import counted, fold, show

#: A comment starts with # or %, but a spreadsheet's #N/A or #DIV/0! is a cell.
_COMMENT = re.compile(r"(?:^|\s)(?:%|#(?!N/A|[A-Z/0]+[!?]))")
#: How a row starts whose first cell is meant as a number, though it may be mistyped or say that one is missing.
_ROW = re.compile(r"""(?i)[\s"']*([-+]?[.,]?\d|#|[-+]?(nan|inf|infinity|n/?a|null|none)\b)""")
#: A cell that names no column: it is empty or much like a number, or it ends in a decimal number.
_NO_NAME = re.compile(r"|\W*\d[\W\deE]*|(.*\s)?[-+~<>]?\d+[.,]\d+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
#: Such as 1,234, which may be a thousand times more than it seems.
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    return [
        cell.strip().strip("'")
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 0,5 are one column. As two, the first would be x, which never repeats."""
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line.strip()) for line in lines):
        return False
    firsts = {line.partition(",")[0] for line in lines}
    return len(firsts) < len(lines) or any(re.search(r",0\d|^[^,]*$", line) for line in lines)


def _delimiter(above: list[str], lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "cell", line).strip() for line in lines]
    for delimiter in ";|":
        if delimiter in unquoted[0]:
            return delimiter
    spaced = re.search(r"[^,\s]\s+[^,\s]", unquoted[0])
    if spaced and "\t" in unquoted[0] and not re.search(r"\d +[-+.\d]|\t\t", unquoted[0]):
        return "\t"
    header_has_commas = any(re.match(r"(?i)\W*x1?\W*,", line) for line in above)
    if spaced or (not header_has_commas and _has_decimal_commas(unquoted)):
        return " "
    return ","


def _sections(text: str) -> tuple[dict[int, str], dict[int, str]]:
    """The lines above the first that starts with a number, and the rows from there on, each by its number."""
    above = {}
    rows: dict[int, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        content = _COMMENT.split(line)[0]
        if not line.strip(",; \t\xa0"):
            continue
        if not rows and not _ROW.match(content):
            above[number] = line
        elif content.strip():
            rows[number] = content
    return above, rows


def _filled_width(cells: list[str]) -> int:
    """Empty cells at the end of a row are only trailing separators, unless other rows fill them."""
    return max((column for column, cell in enumerate(cells, 1) if cell), default=1)


def _require_title(number: int, line: str, delimiter: str, width: int) -> None:
    """A first row that is mistyped must not pass for a header, since the other values would shift."""
    content = _COMMENT.split(line)[0] or "comment"
    cells = _split(content, delimiter if width > 1 else ";")
    names = [cell for cell in cells if cell] or [""]
    if _filled_width(cells) == width and any(map(_NO_NAME.fullmatch, names)):
        raise InputError(
            f"line {number} is neither a header nor a row of numbers. Correct it, or start it with # to skip it."
        )


def _header(lines: list[str], delimiter: str, width: int) -> list[str]:
    """The names of the columns, without their units. Of several lines that could hold them, one with x wins."""
    candidates: list[tuple[bool, int, list[str]]] = []
    for line in reversed(lines):
        bare = re.sub(r" ?(\([^)]*\)|\[[^]]*\])", "", line.lstrip("#% "))
        for separator in (delimiter, " "):
            names = _split(bare or "unnamed", separator)
            names = names[: _filled_width(names)]
            has_x = not {"x", "x1"}.isdisjoint(map(fold, names))
            if len(names) > width and separator != " " and fold(names[0]) in ("x", "x1"):
                return names  # its last columns are empty
            if len(names) == width and all(names[1:]) and len(set(names)) == width:
                candidates.append((not has_x, len(candidates), names))
    return min(candidates, default=(False, 0, []))[-1]


def _numbers(rows: dict[int, list[str]]) -> Array:
    """The cells of each line, by its number. One that is no number becomes NaN, which matters only if it is used."""
    cells = [cell for row in rows.values() for cell in row]
    with_comma = [cell for cell in cells if "," in cell]
    decimal_comma = not all(map(_MAYBE_GROUPED.fullmatch, with_comma))
    if with_comma and (not decimal_comma or any("." in cell for cell in cells)):
        line = next(number for number, row in rows.items() if with_comma[0] in row)
        raise InputError(
            f"line {line}: the comma in {show(with_comma[0])} may mark decimals or thousands. "
            "Save the numbers with decimal points, and no other marks."
        )
    spelt = [cell.replace(",", ".").replace("D", "e").replace("d", "e") for cell in cells]  # Fortran's 1D-3
    return np.reshape([float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in spelt], (len(rows), -1))


def read_table(raw: bytes) -> tuple[Array, list[str], list[int]]:
    """The numbers, the name of each column if there is a header, and the line that each row came from."""
    above, lines = _sections(decode(raw))
    if not lines:
        raise InputError(
            "it holds no rows of numbers. Use .npy, .mat, netCDF, GIFTI, FreeSurfer, CSV or text."
        )
    delimiter = _delimiter(list(above.values()), list(lines.values()))
    rows = {number: _split(line, delimiter) for number, line in lines.items()}
    width = max(map(_filled_width, rows.values()))
    for number, line in list(above.items())[-1:]:
        _require_title(number, line, delimiter, width)
    for number, row in rows.items():
        if len(row) < width:
            raise InputError(
                f"line {number} has {counted(len(row), 'column')}, and others have {width}. Complete or remove it."
            )
        del row[width:]
    numbers = _numbers(rows)
    names = _header(list(above.values()), delimiter, width)
    if len(names) > width:
        raise InputError(f"its column {show(names[width])} is empty. Fill or remove it.")
    if names and not names[0] and width > 1:  # the row numbers that pandas and R add
        return numbers[:, 1:], names[1:], list(rows)
    return numbers, names, list(rows)

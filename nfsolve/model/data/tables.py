"""Columns of numbers in a text file, as programs, spreadsheets and people save them."""

import csv
import re

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.geometry.meshfiles.base import decode
from nfsolve.text import counted, show

#: A comment starts with # or %, but a spreadsheet's #N/A or #DIV/0! is a cell.
_COMMENT = re.compile(r"(?:^|\s)(?:%|#(?!N/A|[A-Z/0]+[!?]))")
#: A cell that is meant as a number, though it may be mistyped or say that the number is missing.
_MEANT_AS_NUMBER = re.compile(r"(?i)[-+]?[.,]?\d|#|[-+]?(nan|inf|infinity|n/?a|null|none)$")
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


def _starts_with_number(line: str) -> bool:
    first = re.split(r"[\s;|]|,(?!\d)", line.lstrip(" \t\"'"))[0]
    return bool(_MEANT_AS_NUMBER.match(first.rstrip("\"'")))


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 0,5 are one column. As two, the first would be x, which never repeats."""
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line.strip()) for line in lines):
        return False
    firsts = {line.partition(",")[0] for line in lines}
    return len(firsts) < len(lines) or any(re.search(r",0\d|^[^,]*$", line) for line in lines)


def _delimiter(lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "cell", line).strip() for line in lines]
    for delimiter in ";|":
        if delimiter in unquoted[0]:
            return delimiter
    spaced = re.search(r"[^,\s]\s+[^,\s]", unquoted[0])
    if spaced and "\t" in unquoted[0] and not re.search(r"\d +[-+.\d]|\t\t", unquoted[0]):
        return "\t"
    if spaced or _has_decimal_commas(unquoted):
        return " "
    return ","


def _header(lines: list[str], delimiter: str, width: int) -> list[str]:
    """The names in the lowest line above the numbers that has one for each column, without their units."""
    for line in reversed(lines):
        bare = re.sub(r" ?(\([^)]*\)|\[[^]]*\])", "", line.lstrip("#% "))
        for separator in (delimiter, " "):
            names = _split(bare, separator)
            if len(names) >= width and all(names[1:width]) and not any(names[width:]):
                return names[:width]
    return []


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
    above: list[str] = []
    lines: dict[int, str] = {}
    for number, line in enumerate(decode(raw).split("\n"), 1):
        content = _COMMENT.split(line)[0]
        if lines or _starts_with_number(content):
            if content.replace(",", "").replace(";", "").strip():
                lines[number] = content
        elif line.strip():
            above.append(line)
    if not lines:
        raise InputError(
            "it holds no rows of numbers. Use .npy, .mat, netCDF, GIFTI, FreeSurfer, CSV or text."
        )
    delimiter = _delimiter(list(lines.values()))
    rows = {number: _split(line, delimiter) for number, line in lines.items()}
    width = max(len(row) - _unused_cells(row) for row in rows.values())
    for number, row in rows.items():
        if len(row) < width:
            raise InputError(
                f"line {number} has {counted(len(row), 'column')}, and others have {width}. Complete or remove it."
            )
        del row[width:]
    numbers = _numbers(rows)
    names = _header(above, delimiter, width)
    if names and not names[0] and width > 1:  # the row numbers that pandas and R add
        return numbers[:, 1:], names[1:], list(rows)
    return numbers, names, list(rows)


def _unused_cells(row: list[str]) -> int:
    """How many empty ones end the row, after its first."""
    count = 0
    while count < len(row) - 1 and not row[-1 - count]:
        count += 1
    return count

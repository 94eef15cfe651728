"""Numbers, names and rates as words."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from pandas import DataFrame, isna, notna

from nfsolve.arrays import LARGEST_LOG
from nfsolve.report.grouping import Row, varying
from nfsolve.solver.settings import SETTINGS

NORM_NAMES = {"sup": "sup norm", "l2": "L² norm", "nodal": "nodal norm"}
#: Keys whose values speak for themselves.
BARE = ("problem", "scheme", "quadrature", "stepper")
#: Settings that are symbols, as parameters are, and so take an equals sign.
_SYMBOLS = ("n", "dt")
_WITHOUT_RATE = {"converged": "at its floor", "diverging": "diverging"}
#: More values of a key than this are given as a range.
_MOST_VALUES = 4


def _tidy(text: str) -> str:
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("inf", "∞")


def exact(value: Any) -> str:
    """A coordinate, with the digits that tell it from its neighbours."""
    if isna(value):
        return ""
    if isinstance(value, str):
        return value
    return _tidy(f"{value:.12g}")


def size(value: float) -> str:
    """An error or a bound, to two digits."""
    if value == 0 or math.isnan(value):
        return exact(value)
    return _tidy(f"{value:.1e}")


def at_most(value: float) -> str:
    """An upper limit, rounded up."""
    if not 0 < value < math.inf:
        return size(value)
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return size(math.ceil(value / unit - 1e-9) * unit)


def number(value: float) -> str:
    """A constant, to three digits."""
    return _tidy(f"{value:#.3g}").removesuffix(".")


def ratio(value: float) -> str:
    """To two digits, written out where that is short."""
    if 10 <= value < 1e4:
        return exact(float(f"{value:.2g}"))
    if 1e-3 <= value < 10:
        return f"{value:#.2g}"
    return size(value)


def factor(logarithm: float) -> str:
    """A misfit as a factor, rounded up."""
    value = math.exp(min(logarithm, LARGEST_LOG))
    if value < 10:
        return f"{math.ceil(value * 100) / 100:.2f}"
    return at_most(value)


def power(value: float) -> str:
    return _tidy(f"{value:.0e}")


def span(values: Iterable[float], show: Callable[[float], str] = size) -> str:
    """The least and the greatest, or one of them if they read the same."""
    ordered = sorted(filter(notna, values))
    return " to ".join(dict.fromkeys(map(show, ordered[:1] + ordered[-1:])))


def listing(items: Iterable[str], most: int = 6, separator: str = ", ", last: str = " and ") -> str:
    found = list(dict.fromkeys(items))
    if len(found) > most:
        found = [*found[: most - 1], f"{len(found) - most + 1:,} more"]
    return joined([separator.join(found[:-1]), *found[-1:]], last)


def joined(texts: Iterable[str], separator: str = ", ") -> str:
    return separator.join(filter(None, texts))


def setting(key: str, value: Any) -> str:
    if key in BARE:
        return str(value)
    if (key, value) == ("population", "all"):
        return "all populations"
    if key in (*SETTINGS, "population") and key not in _SYMBOLS:
        return f"{key} {exact(value)}"
    return f"{key} = {exact(value)}"


def label(row: Row, keys: Iterable[str]) -> str:
    return ", ".join(setting(key, row[key]) for key in keys if notna(row.get(key)))


def labels(table: DataFrame, keys: Sequence[str]) -> list[str]:
    return [label(row, keys) for _, row in table[list(keys)].iterrows()]


def names(table: DataFrame, keys: Sequence[str]) -> str:
    """Some series by name, such as "P1, P2 and P3"."""
    distinct = table[list(keys)].drop_duplicates()
    if distinct.count(axis=1).max() > 1:  # a name then holds commas of its own
        return listing(labels(distinct, keys), separator="; ", last="; and ")
    return listing(labels(distinct, keys))


def among(table: DataFrame, keys: Sequence[str]) -> str:
    """The values that each key takes, with the number of cases if not every combination of them occurs."""
    cases = table[list(keys)].drop_duplicates()
    found = []
    for key in keys:
        values = cases[key].dropna().unique().tolist()
        if values and isinstance(values[0], str):
            found.append(setting(key, listing(values)))
        elif len(values) > _MOST_VALUES:
            found.append(f"{len(values):,} values of {key} from {span(values, exact)}")
        elif values:
            found.append(setting(key, listing(map(exact, sorted(values)))))
    if not varying(cases, keys):
        return ", ".join(found)
    if len(cases) < np.prod(cases.nunique(dropna=False)):
        return f"{len(cases):,} cases among {'; '.join(found)}"
    return "; ".join(found)


def model(row: Row) -> str:
    """A row of balance.csv as a formula."""
    order = f"{row['order_t']:.2f}"
    if row["method"] == "assumed":
        order = f"{row['order_t']:g}"
    in_time = f"{number(row['kappa_t'])} {row['control']}^{order}"
    if isna(row["rate_x"]) or isna(row["kappa_x"]):
        return f"{in_time} + a space part without a rate"
    if row["kind_x"] == "geometric":
        return f"{in_time} + {number(row['kappa_x'])} exp(−{row['rate_x']:#.3g} n)"
    return f"{in_time} + {number(row['kappa_x'])} n^−{row['rate_x']:.2f}"


def rate(kind: str, rates: Iterable[float]) -> str:
    """The rate of series of one kind, as a range if they differ."""
    if kind == "algebraic":
        return f"order {span(rates, '{:.2f}'.format)}"
    if kind == "geometric":
        return span(rates, "exp(−{:#.2g} n)".format)
    return _WITHOUT_RATE.get(kind, "no rate")


def expected(row: Row) -> str:
    if row["expected_kind"] == "algebraic":
        return f"order {row['expected_rate']:g}"
    return row["expected_kind"]

"""Numbers, names and rates as words."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from nfsolve.report.results import Row, grouped, varying

NORM_NAMES = {"sup": "sup norm", "l2": "L² norm", "nodal": "nodal norm"}
_BARE = ("problem", "scheme", "quadrature", "stepper")


def _tidy(text: str) -> str:
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def exact(value: Any) -> str:
    """A coordinate, with the digits that tell it from its neighbours."""
    if value is None or isinstance(value, str):
        return value or ""
    return _tidy(f"{value:.12g}")


def size(value: float | None) -> str:
    """An error or a bound, to two digits."""
    if value is None or math.isnan(value):
        return ""
    return "∞" if math.isinf(value) else _tidy(f"{value:.1e}") if value else "0"


def at_most(value: float) -> str:
    """An upper limit, rounded up."""
    if not 0 < value < math.inf:
        return size(value)
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return size(math.ceil(value / unit - 1e-9) * unit)


def number(value: float) -> str:
    """A constant or a ratio, to three digits."""
    return "∞" if math.isinf(value) else _tidy(f"{value:#.3g}").removesuffix(".")


def ratio(value: float) -> str:
    """To two digits, written out where that is short."""
    return (
        f"{float(f'{value:.2g}'):g}"
        if 10 <= value < 1e4
        else f"{value:#.2g}"
        if 1e-3 <= value < 10
        else size(value)
    )


def factor(logarithm: float) -> str:
    """A misfit as a factor, rounded up."""
    value = math.exp(min(logarithm, 700))
    return f"{math.ceil(value * 100) / 100:.2f}" if value < 10 else at_most(value)


def power(value: float) -> str:
    return _tidy(f"{value:.0e}")


def span(values: Iterable[float], show: Callable[[float], str] = size) -> str:
    found = [value for value in values if not math.isnan(value)]
    return " to ".join(dict.fromkeys((show(min(found)), show(max(found))))) if found else ""


def listing(items: Iterable[str], most: int = 6, separator: str = ", ") -> str:
    found = list(dict.fromkeys(items))
    if len(found) > most:
        found = [*found[: most - 1], f"{len(found) - most + 1:,} more"]
    last = " and " if separator == ", " else f"{separator}and "
    return last.join(filter(None, [separator.join(found[:-1]), *found[-1:]]))


def setting(key: str, value: Any) -> str:
    if key in _BARE:
        return str(value)
    if key == "population":
        return "all populations" if value == "all" else f"population {value}"
    return (
        f"{key} {exact(value)}"
        if key in ("tolerance", "degree", "oversample", "operator")
        else (f"{key} = {exact(value)}")
    )


def label(row: Row, keys: Iterable[str]) -> str:
    return ", ".join(setting(key, row[key]) for key in keys if row.get(key) is not None)


def labels(rows: Sequence[Row], keys: Sequence[str], most: int = 6) -> str:
    """Some series by name, such as "P1, P2 and P3"."""
    names = [label(row, keys) for row in rows]
    return listing(names, most, "; " if any(", " in name for name in names) else ", ")


def among(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """The values that each key takes, with the number of cases if not every combination of them occurs."""
    found = []
    for key in keys:
        values = list(dict.fromkeys(row[key] for row in rows if row[key] is not None))
        if values and isinstance(values[0], str):
            found.append(setting(key, listing(values)))
        elif len(values) > 4:
            found.append(f"{len(values):,} values of {key} from {span(values, exact)}")
        elif values:
            found.append(setting(key, listing(map(exact, sorted(values)))))
    cases = len(grouped(rows, keys))
    if cases < math.prod(len(grouped(rows, [key])) for key in keys):
        return f"{cases:,} cases among {'; '.join(found)}"
    return ("; " if len(varying(rows, keys)) else ", ").join(found)


def model(row: Row) -> str:
    """A row of balance.csv as a formula."""
    in_time = f"{number(row['kappa_t'])} {row['control']}"
    in_time += f"^{row['order_t']:g}" if row["method"] == "assumed" else f"^{row['order_t']:.2f}"
    if row["rate_x"] is None or row["kappa_x"] is None:
        return f"{in_time} + a space part without a rate"
    decay = f"exp(−{row['rate_x']:#.3g} n)" if row["kind_x"] == "geometric" else f"n^−{row['rate_x']:.2f}"
    return f"{in_time} + {number(row['kappa_x'])} {decay}"


def rate(rows: Sequence[Row]) -> str:
    """The rate of series of one kind, as a range if they differ."""
    kind = rows[0]["kind"]
    if kind not in ("algebraic", "geometric"):
        return {"converged": "at its floor", "diverging": "diverging"}.get(kind, "no rate")
    rates = [row["rate"] for row in rows]
    if kind == "algebraic":
        return f"order {span(rates, '{:.2f}'.format)}"
    return " to ".join(f"exp(−{text} n)" for text in span(rates, "{:#.2g}".format).split(" to "))


def expected(row: Row) -> str:
    return f"order {row['expected_rate']:g}" if row["expected_kind"] == "algebraic" else row["expected_kind"]

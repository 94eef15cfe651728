"""What the page says of a study's observables."""

import math
from collections.abc import Iterator

from pandas import DataFrame

from nfsolve.analysis.limits.extrapolation import with_error_bar
from nfsolve.report.grouping import Row, columns_before, groups, varying
from nfsolve.report.results import Observables
from nfsolve.report.text import wording
from nfsolve.report.text.findings import Finding
from nfsolve.report.text.tables import keyed_table
from nfsolve.report.text.typeset import Prose, Table
from nfsolve.sweep.layout import OBSERVABLES

#: Up to this many cases of an observable each get a sentence.
_MOST_SPELT = 4
_WITHOUT_ORDER = {"geometric": "geometric", "converged": "at rounding", "diverging": "diverging"}


def _figure(row: Row) -> str:
    if math.isnan(row["value"]):
        return "NaN"
    return with_error_bar(row["value"], row["uncertainty"])


def _limit(row: Row) -> str:
    """The extrapolated value, to the digits of the finest one."""
    if math.isnan(row["extrapolated"]):
        return ""
    return with_error_bar(row["extrapolated"], row["uncertainty"]).partition(" ±")[0]


def _order(row: Row) -> str:
    if not math.isfinite(row["order"]):
        return _WITHOUT_ORDER.get(row["kind"], "")
    if row["kind"] == "scattered":
        return f"about {row['order']:.1f}, with scatter"
    return f"{row['order']:.2f}"


def _drift(drift: float, qualifier: str = "") -> str:
    return f"still drifting in time, by {qualifier}{wording.size(drift)}, which no error bar covers"


def _remedy(rows: DataFrame) -> str:
    if (
        "samples" in rows
        and (2 * (rows["uncertainty_time"] + rows["uncertainty_space"]) < rows["uncertainty"]).all()
    ):
        return "Most of the uncertainty is from sampling: to lower it, raise `samples`."
    in_time = rows["uncertainty_time"] > rows["uncertainty_space"]
    if in_time.all():
        return "Most of the uncertainty is the time stepper's."
    if not in_time.any():
        return "Most of the uncertainty is the grid's: to lower it, raise `n`."
    return ""


def _sentence(rows: DataFrame) -> str:
    """The finding for an observable in one case."""
    row = rows.iloc[0]
    name = row["observable"]
    if math.isnan(row["value"]):
        return f"{name} does not exist: {row['reason']}."
    text = f"{name} {_figure(row)} at {wording.setting(row['axis'], row['finest'])}"
    if row["kind"] == "geometric":
        text += f", converging geometrically to {_limit(row)}"
    elif math.isfinite(row["order"]):
        text += f", extrapolated to {_limit(row)} at order {_order(row)}"
    if math.isfinite(row.get("variance", math.nan)):
        variance = with_error_bar(row["variance"], row.get("variance_uncertainty", math.nan))
        text += f": the mean of {row['samples']:,.0f} samples, whose variance is {variance}"
    if row["drifting"]:
        text += f". It is {_drift(row['drift'])}"
    if row["reason"]:
        return f"{text}; {row['reason']}."
    return f"{text}. {_remedy(rows)}"


def _overall(rows: DataFrame, keys: list[str]) -> Iterator[str]:
    """The sentences that sum up an observable over many cases."""
    name = rows["observable"].iloc[0]
    if len(found := rows.dropna(subset="value")):
        least, greatest = (_figure(found.loc[i]) for i in (found["value"].idxmin(), found["value"].idxmax()))
        yield f"{name} ranges from {least} to {greatest}. {_remedy(found.dropna(subset='uncertainty'))}"
    if len(missing := rows[rows["value"].isna()]):
        yield f"{name} does not exist for {wording.among(missing, keys)}. In the first, {missing['reason'].iloc[0]}."
    if len(bare := found[found["uncertainty"].isna()]):
        yield f"For {wording.among(bare, keys)}, {bare['reason'].iloc[0]}."
    if len(drifting := rows[rows["drifting"] == 1]):
        yield f"For {wording.among(drifting, keys)} it is {_drift(drifting['drift'].max(), 'up to ')}."


def observable_findings(found: Observables) -> Iterator[Finding]:
    for rows in groups(found.leading, ["observable"]):
        keys = varying(rows, found.keys)
        named = list(dict.fromkeys(["problem", *keys]))
        if len(rows) > _MOST_SPELT:
            yield Finding(wording.among(rows, named), " ".join(_overall(rows, keys)))
            continue
        for i in rows.index:
            yield Finding(wording.label(rows.loc[i], named), _sentence(rows.loc[[i]]))


def value_table(found: Observables) -> Table:
    """The finest value of each observable, with its error bar by cause."""

    def cells(row: Row) -> list[str]:
        bars = [wording.at_most(row[f"uncertainty_{part}"]) for part in ("space", "time")]
        note = wording.joined([row["reason"], _drift(row["drift"]) if row["drifting"] else ""], "; ")
        bars += [wording.size(row[column]) if math.isfinite(row[column]) else "" for column in further]
        return [row["observable"], _figure(row), *bars, _limit(row), _order(row), Prose(note)]

    # The further quantities of observables.csv follow `reason`. The page gives the samples elsewhere.
    numbers = found.leading.loc[:, "reason":].select_dtypes("number")
    further = [column for column in reversed(numbers.columns) if column != "samples"]
    names = [column.replace("_", " ") for column in further]
    header = ["observable", "value", "from space", "from time", *names, "extrapolated", "order", "note"]
    rows = found.leading.copy()
    for axis in rows["axis"].unique():
        rows[axis] = rows[axis].fillna(rows["finest"].where(rows["axis"] == axis))
    return keyed_table(rows, columns_before(rows, "observable"), header, cells, OBSERVABLES)

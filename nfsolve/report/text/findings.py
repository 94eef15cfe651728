"""What a study shows, in sentences. Series that say the same share one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nfsolve.discretise.quadrature.lines import QUADRATURES
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.geometry.domains import BOXES
from nfsolve.report.cheapest import ACCURACIES, credited
from nfsolve.report.results import CONTROLS, Results, Row, control, grouped, spread, varying
from nfsolve.report.text import wording
from nfsolve.text import fold

_MOST = 8
#: A tolerance below this gains nothing in double precision.
_TIGHTEST = 1e-13


class Finding(NamedTuple):
    subject: str
    text: str
    bad: bool = False


def _last(study: Results, row: Row, name: str) -> float:
    """A column's value at the finest good run of a series."""
    runs = study.runs(row)
    return float(runs[name][runs["status"] == "ok"][-1])


def subject(study: Results, rows: Sequence[Row]) -> str:
    """Which series these are, by what tells them from the others of the study."""
    if all(row.get("population") == "all" for row in rows):
        rows = [row | {"population": None} for row in rows]
    shared = [key for key in study.swept if key not in varying(rows, study.swept)]
    what = ["problem", *(key for key in study.parameters if key in study.swept)]
    rest = [key for key in study.swept if key not in shared and key not in what]
    few = len(grouped(rows, what)) <= 6 and len(varying(rows, what)) > 1
    names = wording.labels(rows, what) if few else wording.among(rows, what)
    details = [wording.label(rows[0], [key for key in shared if key not in what]), wording.among(rows, rest)]
    return f"{names} ({details_text})" if (details_text := ", ".join(filter(None, details))) else names


def _rate(study: Results, rows: Sequence[Row]) -> str:
    row = rows[0]
    axis, kind, norm = row["axis"], row["kind"], wording.NORM_NAMES[row["norm"]]
    if kind == "diverging":
        return f"the error grows as {axis} is refined, in the {norm}."
    if kind == "converged":
        text = f"the error is at a floor for every {axis}, so it has no rate in {axis}"
    elif kind == "undetermined" and all(np.isfinite(study.runs(r)["error"]).sum() < 3 for r in rows):
        text = f"no rate, since that takes good runs at three or more values of {axis}"
    elif kind == "undetermined":
        text = f"the runs do not determine a rate in {axis}"
    else:
        text = (
            f"{wording.rate(rows)} in {axis}" if kind == "algebraic" else f"geometric, {wording.rate(rows)}"
        )
        text += f", in the {norm}"
    theory = "geometric convergence" if row["expected_kind"] == "geometric" else wording.expected(row)
    if row["verdict"] == "confirmed":
        return f"{text}, as theory predicts{f' ({theory})' * (kind == 'algebraic')}."
    if row["rate"] is not None and row["expected_kind"] != "unknown":
        ends = wording.span([r[end] for r in rows for end in ("fit_from", "fit_to")], wording.exact)
        text += f", fitted within {axis} = {ends}"
        if row["verdict"] == "unknown":
            return f"{text}: too uncertain to compare with the predicted {theory}."
    if row["verdict"] == "unknown":
        return f"{text}."
    return f"{text}: {row['verdict']} than the predicted {theory}."


def _on_box(study: Results, problem: str) -> bool:
    """As far as the config shows. The built-in problems, which it does not list, all are."""
    keys = study.config["problems"].get(problem)
    return keys is None or any(fold(kind) in BOXES for kind in keys.get("domain", ()))


def _limit(study: Results, rows: Sequence[Row]) -> str:
    """What limits the finest run, and what to change."""
    row = rows[0]
    limit, where = row["limited_by"], f"At the {'largest n' if row['axis'] == 'n' else 'smallest dt'}"
    if limit == "time":
        if control(row) == "dt":
            remedy = (
                "lower `dt`, or use a stepper of higher order" if row["stepper"] != "rk4" else "lower `dt`"
            )
        elif all(r["tolerance"] <= _TIGHTEST for r in rows):
            remedy = "the tolerance is already near rounding"
        else:
            remedy = "tighten `tolerance`"
        return f"{where} the time stepper limits the error: {remedy}."
    if limit == "quadrature":
        advice = {r["warning"].rpartition(". ")[2] for r in rows if "pollutes" in (r["warning"] or "")}
        rule = QUADRATURES[row["quadrature"]].label
        if len(advice) == 1 and all(r["warning"] for r in rows):
            return f"{where} {rule} limits the error. {advice.pop()}"
        return f"{where} {rule} limits the error: raise `oversample` or `n`."
    if limit == "projection" and row["verdict"] == "worse" and row["axis"] == "n":
        return "Check the declared `smoothness`, and whether a larger `n` restores the rate."
    if limit == "projection":
        higher = SCHEMES[row["scheme"]].elements and row["expected_rate"] == (row.get("degree") or 1) + 1
        higher = higher and all(_on_box(study, r["problem"]) for r in rows)  # triangles are linear only
        remedy = "raise `n`" + ", or `degree` if the solution is smooth" * (higher and row.get("degree") != 4)
        if row["axis"] == "dt":
            return f"{where} the error in space is the larger: {remedy}."
        larger = [r for r in rows if _last(study, r, "error_quadrature") > _last(study, r, "error_scheme")]
        if not (SCHEMES[row["scheme"]].elements and (larger or not study.settings["split"])):
            return f"{where} the projection limits the error: {remedy}."
        text = f"The projection limits the order: {remedy}."
        if larger:
            names = wording.among(larger, varying(rows, study.keys))
            text += (
                f" The quadrature part exceeds the scheme part{f' ({names})' * (len(larger) < len(rows))}, "
                "so a finer rule would change the constant."
            )
        return text
    if limit == "reference":
        return f"{where} the error is too near that of the exact or reference solution to be measured."
    return f"{where} the error is at the level of rounding." if limit == "rounding" else ""


def _reach(study: Results, rows: Sequence[Row]) -> str:
    """The best power of ten that all these series reach in one run each, at the same n or dt."""
    axis, worst = rows[0]["axis"], dict[float, list[float]]()
    for runs in map(study.runs, rows):
        for x, error in zip(runs[axis].tolist(), credited(runs).tolist(), strict=True):
            worst.setdefault(x, []).append(error)
    errors = {x: np.max(found) for x, found in worst.items() if len(found) == len(rows)}
    errors = {x: error for x, error in errors.items() if np.isfinite(error)}
    if not errors:
        return ""
    who = "It reaches" if len(rows) == 1 else "Both reach" if len(rows) == 2 else "All reach"
    norm = f" in the {wording.NORM_NAMES[rows[0]['norm']]}" * (rows[0]["rate"] is None)
    for accuracy in reversed(ACCURACIES):
        if reached := [x for x, error in errors.items() if error <= accuracy]:
            x = min(reached) if axis == "n" else max(reached)
            return f"{who} {wording.power(accuracy)}{norm} at {axis} = {wording.exact(x)}."
    x = min(errors, key=errors.__getitem__)
    return f"{who} only {wording.at_most(errors[x])}{norm}, at {axis} = {wording.exact(x)}."


def _alike(study: Results, rows: Sequence[Row]) -> list[list[Row]]:
    same = [*study.without("problem", *study.parameters, "operator"), "axis", "norm", "kind", "verdict"]
    same += ["expected_kind", "expected_rate", "limited_by"]
    found: list[list[Row]] = []
    for group in grouped(rows, same):
        bands: dict[int, list[Row]] = {}
        for row in group:
            apart = row["kind"] == "algebraic" and row["verdict"] != "confirmed"
            bands.setdefault(round(row["rate"]) if apart else 0, []).append(row)
        found += bands.values()
    return found


def _plateaus(study: Results) -> Iterator[Finding]:
    """What the coarser time steps do: one sentence for each stepper, on the coarsest."""
    coarser = [row for family in study.families for row in family[1:] if row["axis"] == "n"]
    for group in grouped(coarser, ["stepper", "norm"]):
        key = control(group[0])
        loosest = max(row[key] for row in group)
        rows = [row for row in group if row[key] == loosest]
        if limited := [row for row in rows if row["limited_by"] == "time"]:
            errors = wording.span(_last(study, row, "error") for row in limited)
            text = (
                f"the time stepper limits the error at the largest n, where it is {errors} in the "
                f"{wording.NORM_NAMES[rows[0]['norm']]}. To gain from a larger n, "
                f"{'lower `dt`' if key == 'dt' else 'tighten `tolerance`'}."
            )
            yield Finding(subject(study, limited), text)


def _models(study: Results) -> Iterator[Finding]:
    """The fitted model, where both of its terms were measured and there are few enough to spell out."""
    fitted = [model[0] for model in study.balance if model[0]["method"] != "assumed" and model[0]["rate_x"]]
    for row in fitted if len(fitted) <= 2 else ():
        named = subject(study, [row | dict.fromkeys(("n", *CONTROLS))])
        norm = wording.NORM_NAMES[row["norm"]]
        misfit = f", within a factor of {wording.factor(row['misfit_max'])} of every measured error"
        yield Finding(
            named, f"error ≈ {wording.model(row)} in the {norm}{misfit * (row['misfit_max'] is not None)}."
        )


def findings(study: Results) -> tuple[list[Finding], int]:
    """The findings, from the finest series of each family, and how many more there were."""
    heads = [family[0] for family in study.families if (study.runs(family[0])["status"] == "ok").any()]
    groups = _alike(study, heads)
    worse = [group for group in groups if group[0]["verdict"] == "worse"][:_MOST]
    rest = [group for group in groups if group[0]["verdict"] != "worse"]
    if len(groups) > _MOST:
        rest = spread([group for group in rest if group[0]["rate"] is not None] or rest, _MOST - len(worse))
    found = [
        Finding(
            subject(study, rows),
            " ".join(filter(None, [_rate(study, rows), _reach(study, rows), _limit(study, rows)])),
            rows[0]["verdict"] == "worse",
        )
        for rows in (*worse, *rest)
    ]
    return [*found, *_plateaus(study), *_models(study)], len(groups) - len(found)


def worse_than_theory(study: Results) -> list[Finding]:
    """Each series that fails `snakemake verify`, in one norm: its own if it fails in that."""
    found = []
    worse = [row for row in study.rates if row["verdict"] == "worse"]
    own_first = sorted(worse, key=lambda row: row["norm"] != SCHEMES[row["scheme"]].norm)
    for rows in _alike(study, [group[0] for group in grouped(own_first, [*study.keys, "axis"])]):
        text = _rate(study, rows)
        if rows[0]["kind"] in ("converged", "undetermined"):
            norm = wording.NORM_NAMES[rows[0]["norm"]]
            text = (
                f"the error stalls along {rows[0]['axis']} in the {norm}, where theory says it should fall."
            )
        if not study.settings["split"]:
            other = "the time stepper" if rows[0]["axis"] == "n" else "the error in space"
            text += f" Without a split, {other} cannot be ruled out as the cause."
        found.append(Finding(subject(study, rows), text, True))
    return found


def warnings(study: Results) -> list[Finding]:
    found = [Finding("", text) for text in study.warnings]
    for rows in grouped([row for row in study.own if row["warning"]], ["warning", "scheme", "quadrature"]):
        unstepped = [row | dict.fromkeys((*CONTROLS, "stepper", "population")) for row in rows]
        found.append(Finding(subject(study, unstepped), rows[0]["warning"]))
    return found


def undeclared(study: Results) -> list[str]:
    """The problems whose verdict is unknown for want of a declared smoothness."""
    unknown = {row["problem"] for row in study.own if row["expected_kind"] == "unknown"}
    unknown &= set(study.columns["problem"][study.columns["status"] == "ok"])
    return [
        name
        for name, keys in study.config["problems"].items()
        if name in unknown
        and ((given := keys.get("smoothness")) is None or (isinstance(given, dict) and len(given) < 2))
    ]

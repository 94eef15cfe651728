"""What a study shows, in sentences. Series that say the same share one."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pandas import DataFrame, concat, isna, notna

from nfsolve.geometry.domains import BOXES
from nfsolve.report.grouping import groups, spread, varying
from nfsolve.report.results import ALONG, GRID, WORSE, Results, control, trusted
from nfsolve.report.text import wording
from nfsolve.report.text.wording import NORM_NAMES
from nfsolve.solver.settings import SETTINGS
from nfsolve.spaces.quadrature import PRODUCT, QUADRATURES
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.text import fold

# More than these would bury the reader.
_MOST_FINDINGS = 8
_MOST_NAMES = 6
_MOST_MODELS = 2
#: A tolerance below this gains nothing in double precision.
_TIGHTEST = 1e-13
_HIGHEST_DEGREE = 4

_AT_FINEST = {"n": "At the largest n", "dt": "At the smallest dt"}
#: The limits that are the axis's own. Any other is a floor, which an unknown verdict's reason names itself.
_OWN_LIMITS = {"n": ("projection", "quadrature"), "dt": ("time",)}
_REFINE = {"dt": "lower `dt`", "tolerance": "tighten `tolerance`"}
_FLOORS = {
    "reference": "the error is too near that of the exact or reference solution to be measured",
    "rounding": "the error is at the level of rounding",
}


class Finding(NamedTuple):
    subject: str
    text: str
    bad: bool = False


def _subject(study: Results, series: DataFrame, ignored: Sequence[str] = ()) -> str:
    """Which series these are, by what tells them from the others of the study."""
    if "population" in series and (series["population"] == "all").all():
        ignored = [*ignored, "population"]
    what = ["problem", *(key for key in study.parameters if key in study.swept)]
    how = [key for key in study.swept if key not in (*what, *ignored)]
    if len(varying(series, what)) > 1 and len(series.drop_duplicates(what)) <= _MOST_NAMES:
        names = wording.names(series, what)
    else:
        names = wording.among(series, what)
    differing = varying(series, how)
    shared = wording.label(series.iloc[0], [key for key in how if key not in differing])
    if details := wording.joined([shared, wording.among(series, differing)]):
        return f"{names} ({details})"
    return names


def _measurement(series: DataFrame) -> str:
    kind, axis, norm = series.iloc[0][["kind", "axis", "norm"]]
    if kind == "algebraic":
        return f"{wording.rate(kind, series['rate'])} in {axis}, in the {NORM_NAMES[norm]}"
    if kind == "geometric":
        return f"geometric, {wording.rate(kind, series['rate'])}, in the {NORM_NAMES[norm]}"
    return f"the runs do not determine a rate in {axis}, in the {NORM_NAMES[norm]}"


def _rate(series: DataFrame) -> str:
    """The measured rate, against theory."""
    row = series.iloc[0]
    if row["kind"] == "diverging":
        return f"the error grows as {row['axis']} is refined, in the {NORM_NAMES[row['norm']]}."
    text = _measurement(series)
    theory = wording.expected(row)
    if row["expected_kind"] == "geometric":
        theory = "geometric convergence"
    if row["verdict"] == "confirmed" and row["kind"] == "algebraic":
        return f"{text}, as theory predicts ({theory})."
    if row["verdict"] == "confirmed":
        return f"{text}, as theory predicts."
    if notna(row["rate"]) and row["expected_kind"] in ("algebraic", "geometric"):
        window = wording.span([*series["fit_from"], *series["fit_to"]], wording.exact)
        text += f", fitted within {row['axis']} = {window}"
        if row["verdict"] == "unknown":
            text += f", where theory predicts {theory}"
    if row["verdict"] == "unknown":
        return f"{text}. {row['reason']}"
    if isna(row["rate"]):
        return f"the error levels off along {row['axis']} in the {NORM_NAMES[row['norm']]}, where theory says it falls."
    return f"{text}: {row['verdict']} than the predicted {theory}."


def _on_box(study: Results, problem: str) -> bool:
    """As far as the config shows. The built-in problems, which it does not list, all are."""
    keys = study.config["problems"].get(problem)
    return keys is None or any(fold(kind) in BOXES for kind in keys.get("domain", ()))


def _time_remedy(series: DataFrame) -> str:
    row = series.iloc[0]
    if "samples_needed" in series:  # with noise, few steppers apply
        return _REFINE[control(row)]
    orders = [stepper.order for stepper in STEPPERS.values() if stepper.control == "dt"]
    if control(row) == "dt" and STEPPERS[row["stepper"]].order < max(orders):
        return "lower `dt`, or use a stepper of higher order"
    if control(row) == "tolerance" and series["tolerance"].max() <= _TIGHTEST:
        return "the tolerance is already near rounding"
    return _REFINE[control(row)]


def _space_remedy(study: Results, series: DataFrame) -> str:
    row = series.iloc[0]
    degree = row.get("degree", 1)
    capped = (
        SCHEMES[row["scheme"]].elements and row["expected_rate"] == degree + 1 and degree < _HIGHEST_DEGREE
    )
    if capped and all(_on_box(study, name) for name in series["problem"]):  # triangles are linear
        remedy = "raise `n`, or `degree` if the solution is smooth"
        if row["quadrature"] != PRODUCT:
            remedy += " (with `quadrature: product` if the kernel has a kink)"
        return remedy
    return "raise `n`"


def _projection_limit(study: Results, series: DataFrame) -> str:
    row = series.iloc[0]
    if row["verdict"] == "worse" and row["axis"] == "n":
        return "Check the declared `smoothness`."
    remedy = _space_remedy(study, series)
    if row["axis"] == "dt":
        return f"At the smallest dt the error in space is the larger: {remedy}."
    last = study.last_runs.loc[series.index]
    larger = series[last["error_quadrature"] > last["error_scheme"]]
    if not SCHEMES[row["scheme"]].elements or larger.empty:
        return f"At the largest n the projection limits the error: {remedy}."
    text = f"The projection limits the order: {remedy}."
    text += " The quadrature part exceeds the scheme part"
    if len(larger) < len(series):
        text += f" ({wording.among(larger, varying(series, study.keys))})"
    return f"{text}, so a finer rule would change the constant."


def _limit(study: Results, series: DataFrame) -> str:
    """What limits the finest run, and what to change."""
    row = series.iloc[0]
    where = _AT_FINEST[row["axis"]]
    if isna(row["limited_by"]) and series["plateau"].notna().all():
        return "Its cause was not measured."
    if isna(row["limited_by"]) and row["verdict"] == "confirmed" and row["axis"] == "n":
        return f"To lower it, {_space_remedy(study, series)}."
    unsettled = row["verdict"] == "unknown" and (isna(row["rate"]) or row["expected_kind"] != "unknown")
    if unsettled and row["limited_by"] not in _OWN_LIMITS[row["axis"]]:
        return ""
    if row["limited_by"] == "time":
        return f"{where} the time stepper limits the error: {_time_remedy(series)}."
    if row["limited_by"] == "quadrature":
        text = f"{where} {QUADRATURES[row['quadrature']].label} limits the error"
        if (series["rule_fault"] == "pollutes").all() and series["remedy"].nunique() == 1:
            return f"{text}. {row['remedy']}"
        return f"{text}: raise `oversample` or `n`."
    if row["limited_by"] == "projection":
        return _projection_limit(study, series)
    if row["limited_by"] in _FLOORS:
        return f"{where} {_FLOORS[row['limited_by']]}."
    return ""


def _reach(study: Results, series: DataFrame) -> str:
    """The plateau of these series, or else their errors at the n or dt where the largest of them is least."""
    if series["plateau"].notna().all():
        return f"The error ends on a plateau, at {wording.span(series['plateau'])}."
    runs = study.runs(series.index).dropna(subset="error")
    if trusted(runs).any():
        runs = runs[trusted(runs)]
    errors = runs.groupby(ALONG)["error"].agg(["min", "max", "count"])
    errors = errors[errors["count"] == len(series)]
    if errors.empty:
        return ""
    best = errors["max"].idxmin()
    where = wording.setting(series["axis"].iloc[0], best)
    return f"At {where} the error is {wording.span(errors.loc[best, ['min', 'max']])}."


def _alike(study: Results, series: DataFrame) -> Iterator[DataFrame]:
    """Groups of series that one sentence can describe. Unconfirmed orders must round to the same."""
    same = [*study.without("problem", *study.parameters, "operator"), "axis", "norm", "kind", "verdict"]
    for group in groups(series, [*same, "expected_kind", "expected_rate", "limited_by", "reason"]):
        unconfirmed = (group["kind"] == "algebraic") & (group["verdict"] != "confirmed")
        for _, band in group.groupby(group["rate"].round().where(unconfirmed, 0), sort=False):
            yield band


def _plateaus(study: Results) -> Iterator[Finding]:
    """What the coarser time steps do: one sentence for each stepper, on the coarsest."""
    for group in groups(study.coarser[study.coarser["axis"] == "n"], ["stepper", "norm"]):
        key = control(group.iloc[0])
        limited = group[(group[key] == group[key].max()) & (group["limited_by"] == "time")]
        if not limited.empty:
            errors = wording.span(study.last_runs.loc[limited.index, "error"])
            text = (
                f"the time stepper limits the error at the largest n, where it is {errors} in the "
                f"{NORM_NAMES[group['norm'].iloc[0]]}. To gain from a larger n, {_REFINE[key]}."
            )
            yield Finding(_subject(study, limited), text)


def _jumps(study: Results) -> Iterator[Finding]:
    jumping = study.rates[study.rates["expected_kind"] == "none"]
    if not jumping.empty:
        text = "the solution jumps in space, so the sup norm cannot converge. Rates are given in the L² norm."
        yield Finding(wording.names(jumping, ["problem"]), text)


def _models(study: Results) -> Iterator[Finding]:
    """The fitted model, where both of its terms were measured and there are few enough to spell out."""
    fitted = study.models[(study.models["method"] != "assumed") & study.models["rate_x"].notna()]
    if len(fitted) > _MOST_MODELS:
        return
    for number, row in fitted.iterrows():
        text = f"error ≈ {wording.model(row)} in the {NORM_NAMES[row['norm']]}"
        if notna(row["misfit_max"]):
            text += f", within a factor of {wording.factor(row['misfit_max'])} of every measured error"
        yield Finding(_subject(study, fitted.loc[[number]], GRID), f"{text}.")


def findings(study: Results) -> tuple[list[Finding], int]:
    """The findings, from the finest series of each family, and how many more there were."""
    alike = list(_alike(study, study.finest))
    worse = [group for group in alike if group["verdict"].iloc[0] == "worse"][:_MOST_FINDINGS]
    rest = [group for group in alike if group["verdict"].iloc[0] != "worse"]
    if len(alike) > _MOST_FINDINGS:
        with_rate = [group for group in rest if group["rate"].notna().any()]
        rest = spread(with_rate or rest, _MOST_FINDINGS - len(worse))
    found = []
    for group in (*worse, *rest):
        text = wording.joined([_rate(group), _reach(study, group), _limit(study, group)], " ")
        found.append(Finding(_subject(study, group), text, bad=group["verdict"].iloc[0] == "worse"))
    return [*_jumps(study), *found, *_plateaus(study), *_models(study)], len(alike) - len(found)


def worse_than_theory(study: Results) -> Iterator[Finding]:
    """Each series that fails `snakemake verify`, in one norm: its own if it fails in that."""
    own_first = concat([study.own, study.rates])
    for group in _alike(study, own_first[own_first[WORSE]].drop_duplicates([*study.keys, "axis"])):
        yield Finding(_subject(study, group), f"{_rate(group)} {_reach(study, group)}", bad=True)


def warnings(study: Results) -> Iterator[Finding]:
    """Those about the problems, then those about the quadrature rules."""
    for text in json.loads(study.attributes["warnings"]):
        yield Finding("", text)
    if not study.has_errors:
        return
    in_time = [key for key, setting in SETTINGS.items() if setting.in_time]
    for group in groups(study.own.dropna(subset="warning"), ["warning", "scheme", "quadrature"]):
        yield Finding(_subject(study, group, [*in_time, "population"]), group["warning"].iloc[0])

"""What the page's template is given: text and tables, with no markup."""

import json
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import pandas as pd
import yaml

from nfsolve.config.studies import AXES
from nfsolve.report.cheapest import cheapest_runs
from nfsolve.report.grouping import spread
from nfsolve.report.results import Observables, Results
from nfsolve.report.text import findings, tables, wording
from nfsolve.report.text.observables import observable_findings, value_table

#: The page lists the formulas, and the cheapest runs, of at most this many problems.
_MOST_PROBLEMS = 24
#: Keys of a problem whose mapping is shown on one line.
_INLINE = ("domain", "parameters", "smoothness")
# Columns added to a run table. Their names hold a space, which no swept parameter's can.
_STUDY = " study"
_OUTPUTS = " outputs"


def cheapest(studies: Sequence[Results]) -> dict[str, Any]:
    """Runs compete if they solve one problem, at the same swept parameters and output times."""
    what = ["problem"]
    frames = []
    for study in studies:
        what += [name for name in study.parameters if name not in what]
        added = {_STUDY: study.name, _OUTPUTS: json.dumps(study.settings["outputs"])}
        frames.append(study.each_run[study.each_run["status"] == "ok"].assign(**added))
    runs = pd.concat(frames)
    keys = [key for key in AXES if key != "problem" and any(key in study.keys for study in studies)]
    columns = keys
    if len(studies) > 1:
        columns = [_STUDY, *keys]
    found = cheapest_runs(runs, [*what, _OUTPUTS])
    entries: list[Any] = []
    for (*values, outputs), choices in spread(list(found.items()), _MOST_PROBLEMS):
        name = wording.label(dict(zip(what, values, strict=True)), what)
        if runs[_OUTPUTS].nunique() > 1:
            name += f", outputs {outputs:.60}"
        if choices:
            best = choices[-1]
            summary = f"down to {wording.size(best.run['error'])}, by {wording.label(best.run, keys)}"
            entries.append((name, summary, tables.cheapest_table(choices, columns)))
        else:
            entries.append((name, "no run is accurate enough to be listed", None))
    return {"entries": entries, "total": len(found)}


def _formulas(keys: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in keys.items():
        if isinstance(value, dict) and f"{prefix}{key}" not in _INLINE and prefix != "observables: ":
            yield from _formulas(value, f"{prefix}{key}: ")
        else:
            yield f"{prefix}{key}", _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return str(value)


def _source(keys: dict[str, Any]) -> str:
    """What a problem's errors are measured against, as far as its keys show."""
    if "exact" in keys:
        return "exact"
    if "python" in keys:
        return "exact or reference"
    return "reference"


def _problems(study: Results, images: dict[str, Any]) -> Iterator[dict[str, Any]]:
    portraits = {image["problem"]: image for image in images.values() if "problem" in image}
    for name, keys in study.config["problems"].items():
        runs = study.each_run[study.each_run["problem"] == name]
        unmeasured = runs[runs["status"] == "no-reference"]
        if "python" in keys:  # the config does not hold its equations
            keys = {"equations": portraits.get(name, {}).get("equations", {})} | keys
        source = portraits.get(name, {}).get("source") or _source(keys)
        if "standard_error" in runs and runs["trusted_until"].isna().all():
            source = "finer runs"
            unmeasured = unmeasured[:0]  # they are among the failed runs
        yield {
            "name": name,
            "formulas": list(_formulas(keys)),
            "source": source,
            "off": wording.span(runs["reference_error"]),
            "without_reference": len(unmeasured),
            "trusted_until": wording.span(unmeasured["trusted_until"], wording.number),
            "picture": portraits.get(name),
        }


def _of_errors(study: Results) -> dict[str, Any]:
    found, more = findings.findings(study)
    return {
        "findings": found,
        "more_findings": more,
        "worse": list(findings.worse_than_theory(study)),
        "violations": tables.violations(study),
        "rates": tables.rate_table(study),
        "orders": list(tables.order_tables(study)),
        "finest": tables.finest_table(study),
        "split": study.settings["split"],
        "parts": study.settings["split"] and tables.split_table(study),
        "models": tables.model_table(study),
        "assumed": (study.models["method"] == "assumed").any(),
        "bounds": tables.bounds_table(study),
        "bounds_checked": study.table["bound_holds"].notna().any(),
        "bound_notes": list(tables.bound_notes(study)),
        "cheapest": cheapest([study]),
    }


def _of_observables(study: Results) -> dict[str, Any]:
    found = Observables(study)
    return {"findings": list(observable_findings(found)), "table": value_table(found)}


def section(study: Results, images: dict[str, Any]) -> dict[str, Any]:
    """`images` holds the study's figures by name."""
    runs = study.each_run
    failed = runs[~runs["status"].isin(["ok", "skipped"])]
    skipped = runs[runs["status"] == "skipped"]
    fixed = [key for key in study.without("problem", *study.swept) if key in AXES]
    errors: dict[str, Any] = {"findings": [], "more_findings": 0, "worse": [], "violations": 0}
    if study.has_errors:
        errors = _of_errors(study)
    return errors | {
        "name": study.name,
        "settings": wording.label(runs.iloc[0], sorted(fixed, key=lambda key: key not in wording.BARE)),
        "has_errors": study.has_errors,
        "saved": study.settings.get("save", False),
        "ok": (runs["status"] == "ok").sum(),
        "failed": len(failed),
        "skipped": len(skipped),
        "warnings": list(findings.warnings(study)),
        "problems": list(islice(_problems(study, images), _MOST_PROBLEMS)),
        "more_problems": max(len(study.config["problems"]) - _MOST_PROBLEMS, 0),
        "parameters": wording.listing(study.settings["parameters"], most=len(study.parameters)),
        "images": images,
        "observables": study.observables and _of_observables(study),
        "samples": int(study.attributes.get("samples", 0)),
        "weak": tables.weak_rate_table(study),
        "failures": tables.failure_table(study, failed),
        "skips": tables.failure_table(study, skipped),
        "attributes": study.attributes,
        "config": yaml.safe_dump(study.config, sort_keys=False, allow_unicode=True, default_flow_style=None),
    }

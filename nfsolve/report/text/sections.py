"""What the page's template is given: text and tables, with no markup."""

import base64
import json
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from nfsolve.config.studies import AXES
from nfsolve.report.cheapest import ACCURACIES, cheapest_runs, comparable
from nfsolve.report.figures.study import MANIFEST
from nfsolve.report.results import Results, spread
from nfsolve.report.text import findings, tables, wording
from nfsolve.report.text.rates import Table, rate_table
from nfsolve.report.text.tables import MOST_ROWS
from nfsolve.text import counted

_MOST_PROBLEMS, _MOST_DEFINITIONS = 24, 24
#: Columns added to a run table. No parameter's name can hold a space.
_STUDY, _OUTPUTS = " study", " outputs"


def image(path: Path, caption: str) -> dict[str, Any]:
    data = path.read_bytes()
    width, height = struct.unpack(">II", data[16:24])
    source = "data:image/png;base64," + base64.b64encode(data).decode()
    return {
        "source": source,
        "width": width // 2,
        "height": height // 2,
        "caption": caption,
        "name": path.stem,
    }


def cheapest(studies: Sequence[Results]) -> dict[str, Any]:
    """Runs compete if they solve one problem, at the same swept parameters and output times."""
    parameters = list(dict.fromkeys(name for study in studies for name in study.parameters))
    frames = [
        comparable(study.table).assign(
            **{_STUDY: study.name, _OUTPUTS: json.dumps(study.settings["outputs"])}
        )
        for study in studies
    ]
    runs = pd.concat(frames, ignore_index=True)
    found = list(cheapest_runs(runs, ["problem", *parameters, _OUTPUTS]).items())
    keys = [key for key in AXES if key != "problem" and any(key in study.keys for study in studies)]
    entries = []
    for (*values, outputs), choices in spread(found, _MOST_PROBLEMS):
        name = wording.label(
            dict(zip(["problem", *parameters], values, strict=True)), ["problem", *parameters]
        )
        name += f", outputs {str(outputs)[:60]}" * (runs[_OUTPUTS].nunique() > 1)
        summary = f"no run reaches {wording.power(ACCURACIES[0])}"
        if choices:
            best = choices[-1]
            summary = f"down to {wording.power(best.accuracy)}, by {wording.label(best.run, keys)}"
        table = tables.cheapest_table(choices, [_STUDY] * (len(studies) > 1) + keys)
        entries.append({"name": name, "summary": summary, "table": table})
    return {"entries": entries, "total": len(found)}


def _rates(study: Results) -> Table:
    """If there are too many, those worse than theory come first."""
    rows = study.own
    if len(rows) <= MOST_ROWS:
        return rate_table(rows, study.keys)
    rows = sorted(rows, key=lambda row: row["verdict"] != "worse")
    table = rate_table(rows, study.keys)
    note = f"The first {MOST_ROWS} of {len(rows):,} series, worse ones first; rates.csv has them all."
    return table._replace(rows=table.rows[:MOST_ROWS], note=note)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and name not in ("domain", "parameters", "smoothness"):
        for key, inner in value.items():
            yield from _flattened(f"{name}: {key}", inner)
    else:
        yield name, _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(inner)}" for key, inner in value.items()) + "}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else str(value)


def _standard(study: Results, name: str, source: str | None) -> str:
    """What a problem's errors were measured against, and how good that is."""
    runs = study.each_run[study.each_run["problem"] == name]
    off = wording.span(runs["reference_error"].to_numpy(), wording.at_most)
    keys = study.config["problems"][name]
    source = source or (
        "exact" if "exact" in keys else "exact or reference" if "python" in keys else "reference"
    )
    text = ""
    if off and source == "exact":
        text = "Errors are measured against the exact solution."
    elif off:
        text = (
            f"Errors are measured against the {source} solution, whose own error is estimated at {off} "
            "in the sup norm. An error under ten times that stays out of the fits."
        )
    if lost := int((runs["status"] == "no-reference").sum()):
        text += f" No trustworthy reference solution was found for {counted(lost, 'run')}."
    return text.strip()


def _problems(study: Results, manifest: dict[str, Any], images: dict[str, Any]) -> list[dict[str, Any]]:
    portraits = {entry["problem"]: name for name, entry in manifest.items() if "problem" in entry}
    found = []
    for name, keys in study.config["problems"].items():
        portrait = portraits.get(name, "")
        source = manifest.get(portrait, {}).get("source")
        found.append(
            {
                "name": name,
                "formulas": [line for key, value in keys.items() for line in _flattened(key, value)],
                "standard": _standard(study, name, source),
                "computed": source == "reference" or not (source or {"exact", "python"} & set(keys)),
                "picture": images.get(portrait),
            }
        )
        if len(found) == _MOST_DEFINITIONS:
            break
    return found


def section(study: Results, number: int) -> dict[str, Any]:
    folder = study.folder / "figures"
    manifest = json.loads((folder / MANIFEST).read_bytes())
    images = {name: image(folder / f"{name}.png", entry["caption"]) for name, entry in manifest.items()}
    statuses = study.each_run["status"]
    found, more = findings.findings(study)
    fixed = [key for key in ("scheme", "quadrature", "stepper", "n", "tolerance", "dt") if key in study.keys]
    versions = {key.removesuffix("_version"): str(value) for key, value in study.attributes.items()}
    return {
        "name": study.name,
        "anchor": f"study-{number}",
        "settings": ", ".join(
            wording.setting(key, values[0])
            for key in fixed
            if key not in study.swept and len(values := study.table[key].dropna().unique())
        ),
        "ok": int((statuses == "ok").sum()),
        "failed": int((~statuses.isin(["ok", "skipped"])).sum()),
        "skipped": int((statuses == "skipped").sum()),
        "verdicts": [row["verdict"] for row in study.own],
        "findings": found,
        "more_findings": more,
        "worse": findings.worse_than_theory(study),
        "warnings": findings.warnings(study),
        "undeclared": wording.listing(findings.undeclared(study)),
        "violations": tables.violations(study),
        "problems": _problems(study, manifest, images),
        "parameters": wording.listing(study.settings["parameters"], 99),
        "more_problems": max(len(study.config["problems"]) - _MOST_DEFINITIONS, 0),
        "images": images,
        "rates": _rates(study),
        "split": study.settings["split"],
        "parts": tables.split_table(study),
        "models": tables.model_table(study),
        "assumed": any(model[0]["method"] == "assumed" for model in study.balance),
        "bounds": tables.bounds_table(study),
        "bounds_checked": bool(np.isfinite(study.columns["bound_holds"]).any()),
        "bound_notes": tables.bound_notes(study),
        "cheapest": cheapest([study]),
        "failures": tables.failure_table(study, skipped=False),
        "skips": tables.failure_table(study, skipped=True),
        "versions": {
            key: text for key, text in versions.items() if key not in ("study", "config", "warnings")
        },
        "config": yaml.safe_dump(study.config, sort_keys=False, allow_unicode=True, default_flow_style=None),
    }

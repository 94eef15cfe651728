"""The figures of one study, as PNG and PDF, with their captions in captions.json."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from pathlib import Path

from nfsolve.reference.solution import Reference
from nfsolve.report.figures.canvas import Drawing, style
from nfsolve.report.figures.convergence import draw_convergence
from nfsolve.report.figures.maps import draw_map
from nfsolve.report.figures.parts import draw_bounds, draw_split
from nfsolve.report.figures.pictures import draw_field
from nfsolve.report.figures.work import draw_work
from nfsolve.report.results import Results
from nfsolve.report.text import wording
from nfsolve.sweep.runs import Run

MANIFEST = "captions.json"
MOST_PORTRAITS = 8
FIGURES: dict[str, Callable[[Results], Drawing | None]] = {
    "convergence-n": partial(draw_convergence, axis="n"),
    "convergence-dt": partial(draw_convergence, axis="dt"),
    "split": draw_split,
    "map": draw_map,
    "bounds": draw_bounds,
    "work": draw_work,
}


def _portrait(run: Run, standard: Reference, stem: Path) -> dict[str, str]:
    values = dict(run.variant)
    title = wording.label({"problem": run.definition.name} | values, ["problem", *values])
    for suffix in (".png", ".pdf"):
        draw_field(run.problem, standard.times, standard.truth, stem.with_suffix(suffix), title)
    source = "exact" if run.reference is None else "reference"
    return {"caption": f"The {source} solution of {title}.", "problem": run.definition.name, "source": source}


def draw_study(folder: Path, out: Path, portraits: Iterable[tuple[Run, Reference]]) -> None:
    """A figure that would be empty is not drawn. No file's name holds a name of the user's."""
    study, manifest = Results(folder), {}
    with style():
        for name, draw in FIGURES.items():
            if drawing := draw(study):
                drawing.sheet.save(out / f"{name}.png", out / f"{name}.pdf")
                manifest[name] = {"caption": drawing.caption}
    for number, (run, standard) in enumerate(islice(portraits, MOST_PORTRAITS), 1):
        manifest[f"solution-{number}"] = _portrait(run, standard, out / f"solution-{number}")
    (out / MANIFEST).write_text(json.dumps(manifest, ensure_ascii=False, indent=1), encoding="utf-8")

"""The figures of one study, as PNG and PDF, with their captions in captions.json."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from nfsolve.estimate.reference.solution import Reference
from nfsolve.report.figures.convergence import draw_convergence
from nfsolve.report.figures.course import draw_course
from nfsolve.report.figures.maps import draw_map
from nfsolve.report.figures.observables import observable_drawings
from nfsolve.report.figures.parts import draw_bounds, draw_split
from nfsolve.report.figures.pictures import draw_field
from nfsolve.report.figures.style import Drawing, save, style
from nfsolve.report.figures.work import draw_work
from nfsolve.report.results import Results
from nfsolve.report.text import wording
from nfsolve.sweep.runs import Run

CAPTIONS = "captions.json"
MOST_PORTRAITS = 8
FIGURES: dict[str, Callable[[Results], Drawing | None]] = {
    "convergence-n": partial(draw_convergence, axis="n"),
    "convergence-dt": partial(draw_convergence, axis="dt"),
    "in-time": draw_course,
    "split": draw_split,
    "map": draw_map,
    "bounds": draw_bounds,
    "work": draw_work,
}


def _portrait(run: Run, reference: Reference, stem: Path) -> dict[str, Any]:
    values = {"problem": run.definition.name} | dict(run.variant)
    title = wording.label(values, values)
    figure = draw_field(run.problem, reference.times.every, reference.truth, title)
    save(figure, stem.with_suffix(".png"), stem.with_suffix(".pdf"))
    source = "exact" if run.reference is None else "reference"
    return {
        "caption": f"The {source} solution of {title}.",
        "problem": run.definition.name,
        "source": source,
        "equations": run.problem.lines,
    }


def draw_study(
    folder: Path,
    out: Path,
    portraits: Iterable[tuple[Run, Reference]],
    ensembles: Iterable[tuple[str, Drawing | None]] = (),
) -> None:
    """A figure that would be empty is not drawn. No file's name holds a name of the user's."""
    study = Results(folder)
    captions = {}
    with style():
        errors = ((name, draw(study)) for name, draw in FIGURES.items() if study.has_errors)
        for name, drawing in chain(errors, observable_drawings(study), ensembles):
            if drawing:
                save(drawing.figure, out / f"{name}.png", out / f"{name}.pdf")
                captions[name] = {"caption": drawing.caption}
        for number, (run, reference) in enumerate(islice(portraits, MOST_PORTRAITS), 1):
            captions[f"solution-{number}"] = _portrait(run, reference, out / f"solution-{number}")
    (out / CAPTIONS).write_text(json.dumps(captions, ensure_ascii=False, indent=1), encoding="utf-8")

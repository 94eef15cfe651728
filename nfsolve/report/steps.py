"""The workflow's steps from tables to figures and the report."""

import contextlib
import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import matplotlib.backends.backend_pdf  # noqa: F401  (preloaded with this module, and not in every step)

from nfsolve.errors import InputError
from nfsolve.estimate.reference.solution import Reference
from nfsolve.report.figures.convergence import draw_convergence
from nfsolve.report.figures.course import draw_course
from nfsolve.report.figures.ensembles import ensemble_drawings
from nfsolve.report.figures.maps import draw_map
from nfsolve.report.figures.observables import observable_drawings
from nfsolve.report.figures.parts import draw_bounds, draw_split
from nfsolve.report.figures.pictures import draw_field
from nfsolve.report.figures.style import Drawing, save, style
from nfsolve.report.figures.work import draw_work
from nfsolve.report.page import CAPTIONS, MOST_PORTRAITS, write_report
from nfsolve.report.results import Results
from nfsolve.report.text import wording
from nfsolve.report.text.rates import write_rate_tables
from nfsolve.sweep.files import replacing
from nfsolve.sweep.layout import STORE
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import Store
from nfsolve.sweep.tasks import reference_of
from nfsolve.sweep.workflow.job import Step

FIGURES: dict[str, Callable[[Results], Drawing | None]] = {
    "convergence-n": partial(draw_convergence, axis="n"),
    "convergence-dt": partial(draw_convergence, axis="dt"),
    "in-time": draw_course,
    "split": draw_split,
    "map": draw_map,
    "bounds": draw_bounds,
    "work": draw_work,
}


def _drawings(step: Step) -> Iterator[tuple[str, Drawing | None]]:
    """Each figure by its name; None for one that would be empty. No name holds one of the user's."""
    study = Results(step.folder)
    if study.has_errors:
        yield from ((name, draw(study)) for name, draw in FIGURES.items())
    yield from observable_drawings(study)
    yield from ensemble_drawings(step.runs, Store(STORE))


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


def _portraits(step: Step) -> Iterator[tuple[Run, Reference]]:
    """The true solution of each of the user's problems, at its first parameter set that has one."""
    for definition in step.study.definitions.values():
        if not (definition.keys and step.study.reference) or definition.problem.noise:
            continue
        for run in {run.variant: run for run in step.runs if run.definition is definition}.values():
            with contextlib.suppress(InputError):  # its runs have failed with the same message
                if reference := reference_of(run, Store(STORE)):
                    yield run, reference
                    break


def draw(step: Step) -> None:
    """A study's figures as PNG and PDF, with their captions; and its rate table as Markdown and LaTeX."""
    captions = {}
    with replacing(step.folder / "figures") as out, style():
        out.mkdir()
        for name, drawing in _drawings(step):
            if drawing:
                save(drawing.figure, out / f"{name}.png", out / f"{name}.pdf")
                captions[name] = {"caption": drawing.caption}
        for number, (run, reference) in enumerate(islice(_portraits(step), MOST_PORTRAITS), 1):
            captions[f"solution-{number}"] = _portrait(run, reference, out / f"solution-{number}")
        (out / CAPTIONS).write_text(json.dumps(captions, ensure_ascii=False, indent=1), encoding="utf-8")
    write_rate_tables(step.folder)


def report(step: Step) -> None:
    write_report(step.folder, step.study_names)

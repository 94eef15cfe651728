"""The workflow's steps from tables to figures and the report."""

import contextlib
from collections.abc import Iterator

import matplotlib.backends.backend_pdf  # noqa: F401  (preloaded with this module, and not in every step)

from nfsolve.errors import InputError
from nfsolve.estimate.reference.solution import Reference
from nfsolve.report.figures.ensembles import ensemble_drawings
from nfsolve.report.figures.study import draw_study
from nfsolve.report.page import write_report
from nfsolve.report.text.rates import write_rate_tables
from nfsolve.sweep.files import replacing
from nfsolve.sweep.layout import STORE
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import Store
from nfsolve.sweep.tasks import reference_of
from nfsolve.sweep.workflow.job import Step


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
    with replacing(step.folder / "figures") as aside:
        aside.mkdir()
        draw_study(step.folder, aside, _portraits(step), ensemble_drawings(step.runs, Store(STORE)))
    write_rate_tables(step.folder)


def report(step: Step) -> None:
    write_report(step.folder, step.study_names)

"""results/report.html, and the overview figure beside it."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path

import jinja2

from nfsolve.report.canvas import style
from nfsolve.report.figures import MANIFEST
from nfsolve.report.overview import draw_overview
from nfsolve.report.results import Results
from nfsolve.report.typeset import rate_table
from nfsolve.sweep.files import replacing


def write_report(results: Path, studies: Sequence[str]) -> None:
    found = [Results(results / name) for name in studies]
    with (
        style(),
        replacing(results / "convergence.png") as png,
        replacing(results / "convergence.pdf") as pdf,
    ):
        draw_overview(found).sheet.save(png, pdf)
    sections = [
        {
            "name": study.name,
            "rates": rate_table(study.own, study.keys),
            "images": [
                base64.b64encode((study.folder / "figures" / f"{name}.png").read_bytes()).decode()
                for name in json.loads((study.folder / "figures" / MANIFEST).read_bytes())
            ],
        }
        for study in found
    ]
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    with replacing(results / "report.html") as aside:
        aside.write_text(environment.get_template("page.html").render(studies=sections), encoding="utf-8")

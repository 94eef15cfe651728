"""results/report.html, and the overview figure beside it."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from nfsolve.report.cheapest import COMMON_NORM
from nfsolve.report.figures.canvas import style
from nfsolve.report.figures.overview import draw_overview
from nfsolve.report.figures.study import MOST_PORTRAITS
from nfsolve.report.results import Results
from nfsolve.report.text import sections, wording
from nfsolve.sweep.files import replacing
from nfsolve.text import counted

_KEY = re.compile(r"`([a-z_]+)`")
_UNBROKEN = re.compile(r"\b(?:(?:n|dt) = )?\d[\d.]*e-\d+|\b(?:n|dt) = [\d.]*\d|exp\(−[\d.]+ n\)")
_POWER = re.compile(r"(?<=[tne])\^([−\d.]*\d)")


def _prose(text: str) -> Markup:
    """Text of the report's own, escaped, with `keys` as code, powers raised and numbers unbroken."""
    marked = _UNBROKEN.sub(r'<span class="whole">\g<0></span>', str(escape(text)))
    return Markup(_POWER.sub(r"<sup>\1</sup>", _KEY.sub(r"<code>\1</code>", marked)))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"prose": _prose, "counted": counted}
    return environment.get_template("page.html")


def write_report(results: Path, studies: Sequence[str]) -> None:
    """Only the named studies are read, whatever else lies in `results`."""
    found = [Results(results / name) for name in studies]
    with (
        style(),
        replacing(results / "convergence.png") as png,
        replacing(results / "convergence.pdf") as pdf,
    ):
        overview = draw_overview(found)
        overview.sheet.save(png, pdf)
    parts = [sections.section(study, number) for number, study in enumerate(found, 1)]
    page = _template().render(
        studies=parts,
        verdicts=Counter(verdict for part in parts for verdict in part["verdicts"]),
        overview=sections.image(results / "convergence.png", overview.caption) if overview.caption else None,
        cheapest=sections.cheapest(found) if len(found) > 1 else None,
        most_portraits=MOST_PORTRAITS,
        norm=wording.NORM_NAMES[COMMON_NORM],
    )
    with replacing(results / "report.html") as aside:
        aside.write_text(page, encoding="utf-8", newline="\n")

"""results/report.html, and the overview figure beside it."""

import base64
import json
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape
from PIL import Image

from nfsolve.report.figures.observables import observable_drawings
from nfsolve.report.figures.overview import draw_overview
from nfsolve.report.figures.style import Drawing, save, style
from nfsolve.report.results import COMMON_NORM, Results
from nfsolve.report.text import sections, wording
from nfsolve.sweep.files import replacing
from nfsolve.text import counted

#: In a study's folder of figures, the file that holds their captions.
CAPTIONS = "captions.json"
#: At most this many true solutions are drawn for a study.
MOST_PORTRAITS = 8

_KEY = re.compile(r"`([a-z_]+(?:: [a-z_]+)?)`")
_UNBROKEN = re.compile(r"\b(?:(?:n|dt) = )?\d[\d.]*e-\d+|\b(?:n|dt) = [\d.]*\d|exp\(−[\d.]+ n\)")
_POWER = re.compile(r"(?<=[tne])\^([−\d.]*\d)")


def _prose(text: str) -> Markup:
    """Text of the report's own, escaped, with `keys` as code, powers raised and numbers unbroken."""
    marked = _UNBROKEN.sub(r'<span class="whole">\g<0></span>', str(escape(text)))
    return Markup(_POWER.sub(r"<sup>\1</sup>", _KEY.sub(r"<code>\1</code>", marked)))


def _image(path: Path, facts: dict[str, str]) -> dict[str, Any]:
    """A PNG file to embed, at half its size so that it is sharp on dense screens."""
    with Image.open(path) as picture:
        size = {"width": picture.width // 2, "height": picture.height // 2}
    return {"name": path.stem, "data": base64.b64encode(path.read_bytes()).decode(), **size, **facts}


def _section(study: Results, number: int) -> dict[str, Any]:
    folder = study.folder / "figures"
    captions = json.loads((folder / CAPTIONS).read_bytes())
    images = {name: _image(folder / f"{name}.png", facts) for name, facts in captions.items()}
    return sections.section(study, images) | {"anchor": f"study-{number}"}


def _overview(studies: Sequence[Results]) -> Drawing:
    """Where no study has errors, the file holds the first figure of observables, which the page shows elsewhere."""
    measured = [study for study in studies if study.has_errors]
    if not measured:
        for _, drawing in chain.from_iterable(map(observable_drawings, studies)):
            if drawing:
                return drawing._replace(caption="")
    return draw_overview(measured)


def write_report(results: Path, studies: Sequence[str]) -> None:
    """Only the named studies are read, whatever else lies in `results`."""
    found = [Results(results / name) for name in studies]
    measured = [study for study in found if study.has_errors]
    with style(), replacing(results / "convergence.png") as png:
        overview = _overview(found)
        with replacing(results / "convergence.pdf") as pdf:
            save(overview.figure, png, pdf)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"prose": _prose, "counted": counted}
    page = environment.get_template("page.html").render(
        studies=[_section(study, number) for number, study in enumerate(found, 1)],
        verdicts=Counter(verdict for study in measured for verdict in study.own["verdict"]),
        overview=_image(results / "convergence.png", {"caption": overview.caption}),
        cheapest=len(measured) > 1 and sections.cheapest(measured),
        most_portraits=MOST_PORTRAITS,
        norm=wording.NORM_NAMES[COMMON_NORM],
    )
    with replacing(results / "report.html") as aside:
        aside.write_text(page, encoding="utf-8", newline="\n")

"""The figures, tables and page, on small studies of many shapes that are solved in this process."""

import contextlib
import html
import json
import os
import re
import shutil
import subprocess
import warnings
from itertools import combinations
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.legend import Legend

from nfsolve import AccuracyWarning
from nfsolve.report.figures.overview import draw_overview
from nfsolve.report.figures.style import lay_out, style
from nfsolve.report.results import Results
from nfsolve.report.steps import FIGURES
from nfsolve.report.text import findings, tables, wording
from nfsolve.report.text.rates import rate_table
from nfsolve.report.text.typeset import Limit, Table, latex, markdown
from nfsolve.sweep.workflow import summary
from tests.studies import sweep
from tests.support import ROOT

SCRIPT = "<script>document.title='owned'</script>"
NAMES = [SCRIPT, "$x$ a_b & 50% a|b", "_x é 神経場", "long" * 45, "W" * 60]
HOSTILE = "&lt;b&gt;a_b & 50% $x$ é"  # a study names a folder, so the config refuses < and > in it
FIELD = {"domain": {"interval": [-1, 1]}, "time": [0, 0.5], "kernel": "exp(-r^2)", "firing_rate": "tanh(u)"}
KNOWN = FIELD | {"exact": "exp(-t) * cos(x)", "smoothness": "analytic"}
PAIR = {"populations": ["e", "<i>"], "kernel": {"e": {"<i>": "exp(-r^2)"}}}
CONFIG = {
    "problems": {
        **dict.fromkeys(NAMES, KNOWN),
        "unsolved": FIELD | PAIR | {"initial": "cos(x)"},
        "still": KNOWN | {"exact": "0"},
        "explosive": KNOWN | {"firing_rate": "u^2", "exact": "100 * exp(-t)", "time": [0, 40]},
    },
    "studies": {
        HOSTILE: {"problem": NAMES, "scheme": "fe-collocation", "n": [8, 16, 32], "split": False},
        "grid": {
            "problem": "P1",
            "scheme": ["chebyshev-collocation", "fourier-galerkin"],
            "quadrature": "trapezium",
            "n": [16, 32, 64, 128],
            "tolerance": [1e-10, 1e-3],
        },
        "single": {
            "problem": ["unsolved", "still"],
            "scheme": "chebyshev-collocation",
            "n": 24,
            "stepper": ["rk45", "heun"],
            "dt": [0.1, 0.05, 0.025],
            "split": False,
        },
        "broken": {
            "problem": "explosive",
            "scheme": "fe-collocation",
            "n": [4, 8],
            "stepper": "euler",
            "dt": 2,
        },
    },
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "results" / "left-over").mkdir(parents=True)
    shutil.copy(ROOT / "tests/data/format-1/errors.nc", folder / "results" / "left-over")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", UserWarning)  # a missing glyph, or an axis without data
        warnings.simplefilter("ignore", AccuracyWarning)
        return sweep(CONFIG, folder)


def text_of(results):
    page = re.sub(r"<(style|script)>.*?</\1>", "", (results / "report.html").read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def test_the_page_opens_with_failures_and_findings(results):
    text = text_of(results)
    opening = text[: text.index("Overview")]
    assert opening.index("2 runs failed") < opening.index("Findings")
    assert re.search(r"order (1\.9|2\.0)\d in n, in the sup norm, as theory predicts", opening)
    assert "the trapezium rule limits the error. Use clenshaw-curtis." in opening
    assert re.search(r"tolerance 0.001\): the time stepper limits the error", opening)
    assert "the trapezium rule pollutes the rate" in opening
    assert re.search(r"unsolved \(heun\): order 2.0\d in dt, in the sup norm, as theory predicts", opening)
    assert "Fewer than three runs can show a rate. Add n = 48." in opening
    assert "the reference solution, whose own error is estimated at" in opening
    assert "No run finished" in opening


def test_each_study_has_its_sections_and_no_other_study_appears(results):
    text = text_of(results)
    for words in ("The bounds hold", "is assumed", "split: false", "skipped", "exp(-r^2)", "solver digest"):
        assert words in text
    assert "left-over" not in text
    assert not re.search(r"\b(nan|None)\b(?!\.)", text)
    drawn = {path.name for path in (results / "grid" / "figures").iterdir()}
    stems = ("convergence-n", "in-time", "split", "map", "bounds", "work")
    assert drawn == {f"{stem}.{kind}" for stem in stems for kind in ("png", "pdf")} | {"captions.json"}
    assert (results / "single" / "figures" / "solution-1.pdf").exists()
    pdf = (results / "convergence.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_a_figure_with_usual_names_needs_only_the_excerpt_of_the_font(results):
    for path in (results / "grid" / "figures").glob("*.pdf"):
        assert path.read_bytes().count(b"/FontFile2") == 1, path.name
    with style():
        assert Path(findfont(FontProperties())).name == "excerpt.ttf"


def test_the_error_that_a_finding_quotes_is_that_of_a_run(results):
    study = Results(results / "grid")
    n, error = re.search(r"At n = (\d+) the error is (\S+)\.", findings.findings(study)[0][0].text).groups()
    runs = study.table.query("norm == 'sup' and tolerance == 1e-10 and status == 'ok'").set_index("n")
    assert float(error) == float(f"{runs.error[int(n)]:.1e}")
    assert runs.error.idxmin() == int(n)


def test_the_error_against_time_peaks_at_the_error_of_each_run(results):
    study = Results(results / "grid")
    with style():
        (ax,) = FIGURES["in-time"](study).figure.axes
    runs = study.table.query("norm == 'sup' and tolerance == 1e-10 and status == 'ok'")
    peaks = [max(line.get_ydata()) for line in ax.lines]
    assert sorted(peaks)[-4:] == pytest.approx(sorted(runs.error), rel=0.05)


def test_the_relative_error_is_over_the_size_of_the_solution(results):
    study = Results(results / "grid")
    table = tables.finest_table(study)
    row = dict(zip(table.header, table.rows[0], strict=True))
    amplitude = study.last_runs.amplitude.iloc[0]
    assert float(row["relative"]) == pytest.approx(float(row["error"]) / amplitude, rel=0.1)
    assert row["measured against"] == "exact"


def test_local_orders_stand_beside_the_fit(results):
    study = Results(results / "grid")
    (table,) = tables.order_tables(study)
    errors = study.table.query("norm == 'sup' and tolerance == 1e-10 and status == 'ok'").set_index("n").error
    cells = dict(zip(table.header, table.rows[0], strict=True))
    assert cells["n = 16"] == wording.size(errors[16])
    assert cells["n = 64"] == f"{wording.size(errors[64])}\n{np.log2(errors[32] / errors[64]):.2f}"


def test_a_solution_that_jumps_is_reported_in_l2_by_errors_that_runs_had(tmp_path):
    box = FIELD | {"kernel": 0, "input": "abs(x) < 0.35", "exact": "(1 - exp(-t)) * (abs(x) < 0.35)"}
    keys = {"problem": "box", "scheme": "fe-collocation", "n": [32, 64, 128, 256, 512], "split": False}
    study = Results(sweep({"problems": {"box": box}, "studies": {"s": keys}}, tmp_path, until="fit") / "s")
    jump, rate = (finding.text for finding in findings.findings(study)[0])
    assert "the sup norm cannot converge" in jump
    assert rate.startswith("order 0.50 in n, in the L² norm")
    assert "Add n = 1024" in rate
    quoted = set(re.findall(r"\d\.\de-?\d+", rate))
    assert quoted
    assert quoted <= set(study.table["error"].map(wording.size))
    with contextlib.chdir(tmp_path):
        terminal = "\n".join(summary.describe("s"))
    assert re.search(r"l2 +order 0.50 +0.95 0.05 0.95 +unknown", terminal)
    assert "`sup` cannot converge" in terminal


def test_an_unresolved_part_is_shown_only_as_a_limit(results):
    study = Results(results / "grid")
    table = tables.split_table(study)
    cells = dict(zip(table.header, table.rows[0], strict=True))
    assert cells["projection"].startswith("< ")
    assert isinstance(cells["projection"], Limit)
    assert not cells["quadrature"].startswith("<")
    runs = study.runs(study.finest.index)
    noise = runs["error_projection"][runs["resolved_projection"] == 0]
    with style():
        lines = FIGURES["split"](study).figure.axes[0].lines
    assert len(noise)
    assert not any(np.isin(line.get_ydata(), noise).any() for line in lines)
    assert any(line.get_marker() == "v" for line in lines)


@pytest.mark.parametrize("figure", ["convergence-n", "work", "overview"])
def test_labels_are_neither_clipped_nor_overlapping(results, figure):
    studies = [Results(results / name) for name in (HOSTILE, "grid", "single")]
    with style():
        drawn = (draw_overview(studies) if figure == "overview" else FIGURES[figure](studies[0])).figure
        lay_out(drawn)
        boxes = [part.get_tightbbox() for part in (*drawn.axes, *drawn.legends)]
    assert all(drawn.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.fully_overlaps(b.padded(-0.5)) for a, b in combinations(boxes, 2))
    assert all(ax.bbox.width > 2 * drawn.dpi and ax.bbox.height > 1.8 * drawn.dpi for ax in drawn.axes)
    shown = " ".join(text.get_text() for legend in drawn.findobj(Legend) for text in legend.get_texts())
    assert "$x$" in shown
    assert "_x é" in shown


def test_names_stay_text_in_markdown_and_latex(results):
    table = Table(["problem", "rate"], [[r"[a_b] & 50% $x$ a|b <i> \input{x} --", "2.00"]])
    assert r"| \[a\_b\] \& 50% \$x\$ a\|b \<i\> \\input\{x\} -- | 2.00 " in markdown(table)
    assert (
        r"{[}a\_b{]} \& 50\% \$x\$ a\textbar{}b \textless{}i\textgreater{} "
        r"\textbackslash{}input\{x\} -{}- & 2.00" in latex(table)
    )
    for name, separator in (("rates.md", r"(?<!\\)\|"), ("rates.tex", r"(?<!\\)&")):
        lines = (results / HOSTILE / name).read_text("utf-8").splitlines()
        counts = [count for line in lines if (count := len(re.findall(separator, line)))]
        assert len(counts) > len(NAMES)
        assert len(set(counts)) == 1


def test_intervals_and_limits_are_rounded_outwards(results):
    series = Results(results / "grid").own.assign(rate=2.0, rate_low=1.999, rate_high=2.001)
    assert "1.99 to 2.01" in rate_table(series, ["problem"]).rows[0]
    assert [wording.at_most(value) for value in (1.01e-9, 2e-9, 9.99e-3)] == ["1.1e-9", "2.0e-9", "1.0e-2"]


PROBE = """<script>addEventListener("load", () => {
  dispatchEvent(new Event("beforeprint"));
  const facts = {
    title: document.title,
    widths: [...document.images].map(image => image.naturalWidth),
    fetched: performance.getEntriesByType("resource").map(entry => entry.name),
    links: [...document.querySelectorAll("[src], [href]")]
      .map(e => (e.getAttribute("src") ?? e.getAttribute("href")).slice(0, 40)),
    overflowing: [document.documentElement, ...document.querySelectorAll(".scroll")]
      .filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.innerText.slice(0, 200)),
    folded: document.querySelectorAll("details:not([open])").length,
    text: document.body.innerText,
  };
  document.body.textContent = "FACTS" + encodeURIComponent(JSON.stringify(facts)) + "FACTS";
})</script>"""


def test_the_page_in_a_browser(results, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("chromium is not on PATH. Install it to test the report in a browser.")
    page = tmp_path / "report.html"
    page.write_text((results / "report.html").read_text("utf-8") + PROBE, "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update window-size=1280,800 dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, page.as_uri()], capture_output=True, text=True, timeout=300, check=True)
    facts = json.loads(unquote(done.stdout.split("FACTS")[1]))
    assert len(facts["widths"]) == 1 + len(list(results.glob("*/figures/*.png")))
    assert min(facts["widths"]) > 400
    assert facts["fetched"] == []
    assert all(link.startswith(("data:", "#")) for link in facts["links"])
    assert facts["overflowing"] == []
    assert facts["folded"] == 0
    assert facts["title"] == "nfsolve report"
    assert all(name in facts["text"] for name in (*NAMES, HOSTILE, "<i>"))


@pytest.mark.parametrize(
    ("domain", "offered"), [({"Sphere": 1}, False), ({"Rectangle": [[0, 1], [0, 1]]}, True)]
)
def test_a_higher_degree_is_advised_only_where_it_exists(tmp_path, domain, offered):
    study = {"problem": "p", "scheme": "fe-collocation", "n": [4, 6, 8, 12], "outputs": 2, "split": False}
    config = {"problems": {"p": KNOWN | {"domain": domain, "exact": "cos(x1)"}}, "studies": {"s": study}}
    results = sweep(config, tmp_path, until="fit")
    text = findings.findings(Results(results / "s"))[0][0].text
    assert "raise `n`" in text
    assert ("`degree`" in text) == offered

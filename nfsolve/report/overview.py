"""results/convergence.png: every study on one sheet, with a panel for each scheme and quadrature."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes

from nfsolve.report import convergence, wording
from nfsolve.report.canvas import GREY, Drawing, Entry, Panel, Sheet
from nfsolve.report.results import Results, Row, control, grouped, spread, varying

_MOST_PANELS = 12
_COARSE: dict[str, Any] = {"linestyle": (0, (3, 1.6)), "linewidth": 0.8}


class _Plan(NamedTuple):
    """A panel. Each family gives a curve from its finest series, and a dashed one from its coarsest."""

    study: Results
    families: list[list[Row]]
    keys: list[str]
    panel: Panel


def _plans(study: Results) -> list[tuple[Results, list[list[Row]]]]:
    ran = [family for family in study.families if np.isfinite(study.runs(family[0])["error"]).any()]
    along_n = [family for family in ran if family[0]["axis"] == "n"]
    by_head = {id(family[0]): family for family in along_n or ran}
    groups = grouped([family[0] for family in by_head.values()], ["scheme", "quadrature"])
    return [(study, [by_head[id(row)] for row in group]) for group in groups]


def _other(row: Row) -> str:
    return control(row) if row["axis"] == "n" else "n"


def _coarsest(family: list[Row]) -> Row | None:
    sign = 1 if family[0]["axis"] == "n" else -1
    row = max(family, key=lambda row: sign * row[_other(row)])
    return None if row is family[0] else row


def _plan(study: Results, families: list[list[Row]]) -> _Plan:
    families = convergence.chosen(families, convergence.MOST_CURVES)
    heads = [family[0] for family in families]
    keys = varying(heads, ["problem", *study.without("problem", "population")])
    keys = keys if "problem" in keys or keys else ["problem"]
    looks = convergence.styles(heads, keys)
    legend = [convergence.rate_entry(row, name := wording.label(row, keys), looks[name]) for row in heads]
    fixed = [key for key in study.without("scheme", "quadrature", "population", *keys) if key != "n"]
    fixed += ["n"] * ("n" not in keys)
    coarse = [row for family in families if (row := _coarsest(family))]
    steps = wording.label(heads[0], fixed)
    if coarse:
        values = list(dict.fromkeys(wording.label(row, [_other(row)]) for row in coarse))
        legend.append(Entry(" or ".join(values), {"color": GREY, **_COARSE}))
    title = f"{heads[0]['scheme']}, {heads[0]['quadrature']}, {steps}"
    return _Plan(study, families, keys, Panel(title, legend, study.name))


def _draw(ax: Axes, plan: _Plan) -> None:
    heads = [family[0] for family in plan.families]
    looks, axis = convergence.styles(heads, plan.keys), heads[0]["axis"]
    x, y = [], []
    for family in plan.families:
        style = looks[wording.label(family[0], plan.keys)]
        for row, line in ((_coarsest(family), _COARSE), (family[0], {})):
            if row:
                runs = plan.study.runs(row)
                x.append(runs[axis])
                y.append(convergence.measured(runs))
                if np.isfinite(y[-1]).any():
                    # Seaborn would join the runs on both sides of one that failed.
                    units = np.cumsum(np.isnan(y[-1]))
                    sns.lineplot(
                        x=x[-1], y=y[-1], units=units, estimator=None, color=style["color"], ax=ax, **line
                    )
        y.append(convergence.draw_points(ax, family[0], runs, style))
    convergence.finish(ax, heads, x, y)


def draw_overview(studies: Sequence[Results]) -> Drawing:
    each = [_plans(study) for study in studies]
    everything = [plan for plans in each for plan in plans]
    if not everything:
        sheet = Sheet([Panel("")])
        sheet.axes[0].set_axis_off()
        sheet.axes[0].text(0.5, 0.5, "No run gave an error to draw.", ha="center")
        return Drawing(sheet, "")
    # Every study gets a panel before any gets a second.
    turns = [plans[k] for k in range(max(map(len, each))) for plans in each if k < len(plans)]
    kept = {id(plan) for plan in spread(turns[: max(_MOST_PANELS, len(studies))], _MOST_PANELS)}
    plans = [_plan(*plan) for plan in everything if id(plan) in kept]
    heads = [family[0] for plan in plans for family in plan.families]
    runs = [plan.study.runs(family[0]) for plan in plans for family in plan.families]
    sheet = Sheet([plan.panel for plan in plans], convergence.marker_key(runs, heads))
    for ax, plan in zip(sheet.axes, plans, strict=True):
        _draw(ax, plan)
    caption = "The error in each scheme's own norm, with the fitted rates."
    if any(_coarsest(family) for plan in plans for family in plan.families):
        caption += " Dashed curves repeat the solid ones at the study's coarsest setting of the other axis."
    total = sum(len(families) for _, families in everything)
    return Drawing(
        sheet,
        caption
        + convergence.omissions(runs)
        + convergence.left_out(len(heads), total, "each study's rates.csv"),
    )

"""results/convergence.png: every study on one sheet, with a panel for each scheme and quadrature."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes

from nfsolve.report.figures import convergence
from nfsolve.report.figures.canvas import GREY, Drawing, Entry, Panel, Sheet
from nfsolve.report.results import Results, Row, coarsest, grouped, other_axis, spread, varying
from nfsolve.report.text import wording

_MOST_PANELS, _MOST_DASHED = 12, 7
_COARSE: dict[str, Any] = {"linestyle": (0, (3, 1.6)), "linewidth": 0.8}


class _Plan(NamedTuple):
    """A panel. Each family gives a curve from its finest series, and a dashed one from its coarsest."""

    study: Results
    families: list[list[Row]]
    keys: list[str]
    panel: Panel


def _plans(study: Results) -> list[tuple[Results, list[list[Row]]]]:
    ran = [family for family in study.families if np.isfinite(study.runs(family[0])["error"]).any()]
    axis = "n" if len(study.settings["n"]) >= min(len(study.settings.get("dt", ())), 3) else "dt"
    along = [family for family in ran if family[0]["axis"] == axis]
    by_head = {id(family[0]): family for family in along or ran}
    groups = grouped([family[0] for family in by_head.values()], ["scheme", "quadrature"])
    return [(study, [by_head[id(row)] for row in group]) for group in groups]


def _dashed(family: list[Row], alone: bool) -> list[Row]:
    """The coarsest series of a family, and some between if it has the panel to itself."""
    if (last := coarsest(family)) is None:
        return []
    return spread(family[1:], _MOST_DASHED) if alone else [last]


def _plan(study: Results, families: list[list[Row]]) -> _Plan:
    families = convergence.chosen(families, convergence.MOST_CURVES)
    heads = [family[0] for family in families]
    keys = varying(heads, ["problem", *study.without("problem", "population")]) or ["problem"]
    looks = convergence.styles(heads, keys)
    legend = [convergence.rate_entry(row, name := wording.label(row, keys), looks[name]) for row in heads]
    dashed = [row for family in families for row in _dashed(family, len(families) == 1)]
    if dashed:
        steps = [
            wording.setting(
                key, wording.span((row[key] for row in dashed if other_axis(row) == key), wording.exact)
            )
            for key in dict.fromkeys(map(other_axis, dashed))
        ]
        legend.append(Entry(" or ".join(steps), {"color": GREY, **_COARSE}))
    rest = wording.label(heads[0], study.without("scheme", "quadrature", "population", *keys))
    title = f"{heads[0]['scheme']}, {heads[0]['quadrature']}\n{rest}"
    return _Plan(study, families, keys, Panel(study.name, title, legend))


def _draw(ax: Axes, plan: _Plan) -> None:
    heads = [family[0] for family in plan.families]
    looks, axis = convergence.styles(heads, plan.keys), heads[0]["axis"]
    x, y = [], []
    for family in plan.families:
        style = looks[wording.label(family[0], plan.keys)]
        for row in (*_dashed(family, len(heads) == 1), family[0]):
            runs = plan.study.runs(row)
            x.append(runs[axis])
            y.append(errors := convergence.measured(runs))
            if np.isfinite(errors).any():
                line = {"color": style["color"], **({} if row is family[0] else _COARSE)}
                # Without units, seaborn would join the runs on both sides of one that failed.
                units = np.cumsum(np.isnan(errors))
                sns.lineplot(x=x[-1], y=errors, units=units, estimator=None, ax=ax, **line)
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
    if any(coarsest(family) for plan in plans for family in plan.families):
        caption += " Dashed curves repeat the solid ones at coarser settings, which their legends name."
    total = sum(len(families) for _, families in everything)
    return Drawing(
        sheet,
        caption
        + convergence.omissions(runs)
        + convergence.left_out(len(heads), total, "each study's rates.csv"),
    )

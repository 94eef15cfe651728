"""Work against precision."""

import numpy as np

from nfsolve.report.cheapest import COMMON_NORM, credited
from nfsolve.report.figures.canvas import GREY, Drawing, Entry, Panel, Sheet, log_axis, positive
from nfsolve.report.figures.convergence import MOST_CURVES, UNRESOLVED, left_out, measured, styles, titled
from nfsolve.report.results import CONTROLS, Results, grouped, spread, trusted, varying
from nfsolve.report.text import wording

_MOST_PANELS = 6


def draw_work(study: Results) -> Drawing | None:
    """A panel for each problem where there are methods to compare, and else a curve for each."""
    axis = "n" if len(study.settings["n"]) > 1 else "dt"
    rows = [row | {"norm": COMMON_NORM} for row in study.series if row["axis"] == axis or axis == "dt"]
    rows = [row for row in rows if np.isfinite(positive(credited(study.runs(row)))).any()]
    if not rows:
        return None
    subjects = ["problem", *study.parameters]
    methods = varying(rows, study.without(*subjects))
    compared = bool(set(methods) - set(CONTROLS)) or not varying(rows, subjects)
    inner = methods if compared else varying(rows, subjects)
    outer = study.without(*inner)
    groups = [spread(group, MOST_CURVES) for group in spread(grouped(rows, outer), _MOST_PANELS)]
    shown = [row for group in groups for row in group]
    common = styles(shown, inner)
    shared = len(common) <= MOST_CURVES
    looks = [common if shared else styles(group, inner) for group in groups]
    legends = [[Entry(name, style) for name, style in found.items() if name] for found in looks]
    key = legends[0] if shared else []
    if not all((trusted(runs) | np.isnan(runs["error"])).all() for runs in map(study.runs, shown)):
        key = [*key, Entry("too near the reference's error: below this", {"color": GREY, **UNRESOLVED})]
    names = titled([group[0] for group in groups], outer)
    sheet = Sheet(
        [Panel(*name, () if shared else own) for name, own in zip(names, legends, strict=True)], key
    )
    x, y = [], []
    for ax, group, found in zip(sheet.axes, groups, looks, strict=True):
        for row in group:
            runs, style = study.runs(row), found[wording.label(row, inner)]
            x.append(runs["seconds"])
            y.append(positive(credited(runs)))
            ax.plot(x[-1], measured(runs), linewidth=0.7, **style)
            if (doubtful := ~trusted(runs) & np.isfinite(y[-1])).any():
                ax.plot(x[-1][doubtful], y[-1][doubtful], color=style["color"], **UNRESOLVED)
    for ax in sheet.axes:
        log_axis(ax, "x", x, 6)
        log_axis(ax, "y", y)
        ax.set(xlabel="seconds", ylabel=f"error, {wording.NORM_NAMES[COMMON_NORM]}")
    caption = (
        f"The error in the {wording.NORM_NAMES[COMMON_NORM]}, for every scheme, against the time to assemble "
        f"and solve. Lines join runs along {wording.listing(row['axis'] for row in shown)}. "
        "Each run was timed once, beside other jobs, so short times scatter."
    )
    return Drawing(sheet, caption + left_out(len(shown), len(rows), "errors.nc"))

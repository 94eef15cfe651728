"""results/convergence.png: every study in one figure, with a panel for each scheme and quadrature."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure
from pandas import DataFrame, concat

from nfsolve.analysis.rates.series import FEWEST_POINTS
from nfsolve.report.figures import convergence
from nfsolve.report.figures.curves import LOOK, MOST_CURVES, styled
from nfsolve.report.figures.panels import Panel, chosen, left_out, panel_figure
from nfsolve.report.figures.style import DASHED, GREY, Drawing, Look, look
from nfsolve.report.grouping import groups, spread, varying
from nfsolve.report.results import FAMILY, Results, other_axis
from nfsolve.report.text import wording

_MOST_PANELS = 12
_MOST_DASHED = 7


class _Content(NamedTuple):
    """The finest series of some families, and the looks of coarser ones by their numbers."""

    study: Results
    series: DataFrame
    coarser: dict[int, Look]
    panel: Panel


def _methods(study: Results) -> list[DataFrame]:
    """The finest series along n, or along dt where that has more to show, for each panel."""
    axis = "dt"
    if len(study.settings["n"]) >= min(len(study.settings.get("dt", ())), FEWEST_POINTS):
        axis = "n"
    series = study.finest[study.finest["axis"] == axis]
    if series.empty:
        series = study.finest
    return groups(series, ["scheme", "quadrature", "norm"])


def _content(study: Results, series: DataFrame) -> _Content:
    """Each family's coarsest series is dashed, and some between if the family has the panel to itself."""
    series = chosen(series, MOST_CURVES, [FAMILY])
    names = varying(series, ["problem", *study.without("problem", "population")]) or ["problem"]
    series = styled(series, names)
    dashed = study.coarsest(series)
    if len(series) == len(dashed) == 1:
        family = study.coarser[study.coarser[FAMILY].isin(series[FAMILY])]
        dashed = family.loc[spread(family.index, _MOST_DASHED)]
    legend = convergence.rate_legend(series)
    if keys := dict.fromkeys(other_axis(row) for _, row in dashed.iterrows()):
        steps = (wording.setting(key, wording.span(dashed[key], wording.exact)) for key in keys)
        legend[" or ".join(steps)] = look(GREY, size=0, dashes=DASHED)
    solid = series.set_index(FAMILY)[LOOK]
    coarser = {i: look(solid[family]["color"], size=0, dashes=DASHED) for i, family in dashed[FAMILY].items()}
    rest = study.without("scheme", "quadrature", "population", *names)
    details = [wording.label(series.iloc[0], keys) for keys in (["scheme", "quadrature"], rest)]
    return _Content(study, series, coarser, Panel(study.name, details, legend))


def draw_overview(studies: Sequence[Results]) -> Drawing:
    methods: dict[tuple[int, int], DataFrame] = {}
    for number, study in enumerate(studies):
        methods |= {(number, turn): series for turn, series in enumerate(_methods(study))}
    if not methods:
        figure = Figure(figsize=(4.8, 1))
        figure.text(0.5, 0.5, "No run gave an error to draw.", ha="center")
        return Drawing(figure, "")
    # Every study gets a panel before any gets a second.
    in_turns = sorted(methods, key=lambda place: place[1])
    kept = spread(in_turns[: max(_MOST_PANELS, len(studies))], _MOST_PANELS)
    contents = [_content(studies[number], methods[number, turn]) for number, turn in sorted(kept)]
    shown = concat(content.series for content in contents)
    runs = concat(content.study.runs(content.series.index) for content in contents).reset_index(drop=True)
    figure = panel_figure([content.panel for content in contents], convergence.marker_key(shown, runs))
    for ax, content in zip(figure.axes, contents, strict=True):
        convergence.draw_rates(ax, content.study, content.series, content.coarser)
    caption = "The error in each scheme's own norm, with the fitted rates."
    if any(content.coarser for content in contents):
        caption += " Dashed curves repeat the solid ones at coarser settings, which their legends name."
    caption += convergence.omissions(runs)
    caption += left_out(len(shown), sum(map(len, methods.values())), "series", "each study's rates.csv")
    return Drawing(figure, caption)

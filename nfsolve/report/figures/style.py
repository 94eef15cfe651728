"""How figures look, and how they are saved."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle

from nfsolve.report.figures.lettering import families

#: The properties of a matplotlib line.
Look = dict[str, Any]

#: The palette of Okabe and Ito, with a dark purple for its yellow. Markers repeat what colours say.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#000000")
BLUE, RED, GREEN, PINK, ORANGE = COLOURS[:5]
MARKERS = "os^DpXPh"
GREY = "#666666"
DASHED = (3, 1.6)
#: An upper limit in place of a measurement.
LIMIT: Look = {"marker": "v", "markerfacecolor": "none", "linestyle": "none", "markersize": 4.5}

# Sizes of text and markers, in points.
LARGE = 9
SMALL = 7.5
_MARKER_SIZE = 4

_STYLE = Path(__file__).parents[1] / "templates" / "figures.mplstyle"
#: Quick compression, and the same bytes for the same figure.
_FORMATS: Any = {".png": {"pil_kwargs": {"compress_level": 3}}, ".pdf": {"metadata": {"CreationDate": None}}}


class Drawing(NamedTuple):
    figure: Figure
    caption: str


def style() -> AbstractContextManager[None]:
    """matplotlib's defaults come first, so that a user's matplotlibrc cannot upset the layout."""
    return matplotlib.style.context(["default", _STYLE, {"font.family": families()}])


def look(colour: str, marker: str = "o", size: float = _MARKER_SIZE, dashes: tuple[float, ...] = ()) -> Look:
    """A curve's look. The marker carries its own size, since seaborn gives all lines the same."""
    return {"color": colour, "marker": MarkerStyle(marker).scaled(size / _MARKER_SIZE), "dashes": dashes}


def lay_out(figure: Figure) -> None:
    """Solve the layout and keep it. Otherwise each file saved would draw the figure twice, and solve it again."""
    FigureCanvasAgg(figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def save(figure: Figure, *paths: Path) -> None:
    """A file's ending sets its format."""
    lay_out(figure)
    for path in paths:
        figure.savefig(path, **_FORMATS.get(path.suffix, {}))

"""A chart as images. Its figure is built and laid out once, and each form is saved from that."""

import importlib
import io
import os
import sys
import threading
import warnings
from typing import Any, NamedTuple

from irc_sim.report.document import Chart

_STYLE: Any = {
    "text.parse_math": False,  # a name with two dollar signs is not a formula
    "text.usetex": False,
    "figure.autolayout": False,  # with these three, saving a figure does not lay it out again
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e3e6ea",
    "legend.frameon": False,
    "svg.hashsalt": "irc-sim",
}
_DRAWING = threading.Lock()  # Matplotlib's settings are global
_INCHES = (9, 3.6)
_DPI = 130
_TITLE_INCHES = 0.25
"""The height of the strip above a PNG that holds its title."""


class Images(NamedTuple):
    """A chart, drawn."""

    svg: bytes
    """For the page, which gives the title itself."""
    png: bytes | None
    """With the title, if it was asked for."""


def _matplotlib() -> Any:
    """Charts need no backend, but Matplotlib will not import if MPLBACKEND names one that is absent."""
    try:
        return importlib.import_module("matplotlib")
    except ValueError:
        for name in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
            del sys.modules[name]
        backend = os.environ.pop("MPLBACKEND")
        try:
            return importlib.import_module("matplotlib")
        finally:
            os.environ["MPLBACKEND"] = backend


def _lay_out(figure: Any) -> None:
    """Place the axes, and leave them there."""
    figure.set_layout_engine("constrained")
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)


def _svg(figure: Any) -> bytes:
    from irc_sim.report import fonts

    # As text, a name takes the fonts of the reader's browser. As outlines, it looks the same everywhere.
    _matplotlib().rcParams["svg.fonttype"] = "none" if fonts.add_fallbacks(figure) else "path"
    _lay_out(figure)
    file = io.BytesIO()
    figure.savefig(file, format="svg", dpi=_DPI, metadata={"Date": None})
    return file.getvalue()


def _png(figure: Any, title: str) -> bytes:
    """A figure that is laid out, under a title. That gets a strip of its own, so that nothing else has to move."""
    from matplotlib.transforms import Bbox

    from irc_sim.report import fonts

    width, height = figure.get_size_inches()
    heading = figure.text(0.5, 1 + _TITLE_INCHES / 2 / height, title, ha="center", va="center")
    heading.set(size="large", weight="bold", in_layout=False)
    fonts.add_fallbacks(heading)
    if fonts.spell_out(figure):
        _lay_out(figure)
    with_title = Bbox.from_bounds(0, 0, width, height + _TITLE_INCHES)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DPI, bbox_inches=with_title, pil_kwargs={"compress_level": 1})
    return file.getvalue()


def draw(chart: Chart, *, with_png: bool) -> Images:
    """A chart's images."""
    with _DRAWING, _matplotlib().rc_context(_STYLE), warnings.catch_warnings():
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=_INCHES, dpi=_DPI, layout="constrained")
        FigureCanvasAgg(figure)
        chart.draw(figure)
        svg = _svg(figure)
        return Images(svg, _png(figure, chart.title) if with_png else None)

"""A document as one self-contained HTML page, and its charts as images."""

import base64
import hashlib
import importlib
import io
import os
import re
import sys
import threading
import warnings
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup, escape

from irc_sim.errors import Notes
from irc_sim.report.document import UNFIT, Chart, Document

_STYLE: Any = {
    "text.parse_math": False,  # a name with two dollar signs is not a formula
    "text.usetex": False,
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


def image(chart: Chart, kind: str) -> bytes:
    """A chart as ``png``, with its title, or as ``svg``."""
    with _DRAWING, _matplotlib().rc_context(_STYLE), warnings.catch_warnings():
        from matplotlib.figure import Figure

        from irc_sim.report.fonts import make_legible

        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, file = Figure(figsize=(9, 3.6), layout="constrained"), io.BytesIO()
        chart.draw(figure)
        if kind == "png":
            figure.suptitle(chart.title, fontweight="bold")
        _matplotlib().rcParams["svg.fonttype"] = make_legible(figure, kind)
        figure.savefig(file, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return file.getvalue()


def _flags(text: str) -> Markup:
    """Escaped text, with options set as code so that they do not break at their hyphens."""
    return Markup(re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"<code>\g<0></code>", str(escape(text))))


@cache
def _templates() -> jinja2.Environment:
    """The templates, each of which is compiled once in a process."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("irc_sim.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    environment.filters["svg"] = lambda chart: base64.b64encode(image(chart, "svg")).decode()
    environment.filters["flags"] = _flags
    return environment


def render(document: Document, notes: Notes, record: dict[str, str], *, whole_page: bool = True) -> str:
    """The page, or for a notebook a fragment with only the brief tables."""
    template = _templates().get_template("page.html" if whole_page else "body.html")
    return template.render(document=document, notes=notes, record=record, whole_page=whole_page, unfit=UNFIT)


def render_with_script(name: str, **content: Any) -> str:
    """A page from the template of some name, which may run the script of that name and no other."""
    script = resources.files("irc_sim.report").joinpath(f"templates/{name}.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _templates().get_template(f"{name}.html").render(script=script, script_hash=f"sha256-{digest}", **content)

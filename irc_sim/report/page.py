"""A document as one self-contained HTML page."""

import base64
import hashlib
import re
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup, escape

from irc_sim.errors import Notes
from irc_sim.report.document import UNFIT, Chart, Document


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
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["flags"] = _flags
    return environment


def render(
    document: Document, svgs: Mapping[str, bytes], notes: Notes, record: dict[str, str], *, whole_page: bool = True
) -> str:
    """The page, or for a notebook a fragment with only the brief tables. ``svgs`` holds its charts, by name."""
    template = _templates().get_template("page.html" if whole_page else "body.html")
    return template.render(document=document, svgs=svgs, notes=notes, record=record, whole_page=whole_page, unfit=UNFIT)


def render_with_script(name: str, **content: Any) -> str:
    """A page from the template of some name, which may run the script of that name and no other."""
    script = resources.files("irc_sim.report").joinpath(f"templates/{name}.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _templates().get_template(f"{name}.html").render(script=script, script_hash=f"sha256-{digest}", **content)

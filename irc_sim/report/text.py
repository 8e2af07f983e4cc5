"""A document for the terminal."""

import textwrap

from tabulate import tabulate

from irc_sim.errors import Notes, printable
from irc_sim.report.document import UNFIT, Document, Section

_WIDTH = 100


def wrapped(text: str, lead: str = "") -> str:
    """A paragraph that hangs from its lead."""
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def render(document: Document, notes: Notes) -> str:
    """The headline with its cautions, the brief tables and the assumptions."""
    width = max(len(label) for label, _ in document.headline)
    width = max(width, len(UNFIT) if notes.cautions else 0)
    headline = [f"  {label:<{width}}  {printable(value)}" for label, value in document.headline]
    place = document.cautions_after
    headline[place:place] = [
        wrapped(text, f"  {'' if i else UNFIT:<{width}}  - ") for i, text in enumerate(notes.cautions)
    ]
    blocks = [printable(document.title), "\n".join(headline)]
    for part in document.parts:
        if isinstance(part, Section) and part.brief and len(part.table):
            align = ["right" if numeric else "left" for numeric in part.numeric]
            table = textwrap.indent(tabulate(part.rows, part.headers, colalign=align, disable_numparse=True), "  ")
            blocks.append("\n".join(filter(None, [printable(part.title), table, wrapped(part.note, "  ")])))
    for title, lines in (("Findings", document.remarks), ("Assumptions", notes.assumptions)):
        if lines:
            blocks.append("\n".join([title, *(wrapped(line, "  - ") for line in lines)]))
    return "\n\n".join(blocks)

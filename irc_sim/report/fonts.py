"""Names in scripts that Matplotlib's own font lacks, such as Chinese or Thai."""

import contextlib
from functools import lru_cache
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

_USUAL = "DejaVu Sans"


def _has(path: Any, character: str) -> bool:
    with contextlib.suppress(OSError, RuntimeError):
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    return False


@lru_cache(maxsize=4096)
def _family(character: str) -> str | None:
    """An installed font that has a character."""
    if character.isascii() or _has(font_manager.findfont(_USUAL), character):
        return _USUAL
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name)
    return next((font.name for font in fonts if "Last Resort" not in font.name and _has(font.fname, character)), None)


def make_legible(figure: Any, kind: str) -> str:
    """Give each label the fonts that it needs. Returns how an SVG should hold its text: as outlines, or as text.

    As text, it takes the fonts of the reader's browser. A PNG has only this machine's, and spells out what they lack.
    """
    for axes in figure.axes:
        labels = [label.get_text() for label in axes.get_yticklabels()]
        if kind == "png" and not all(map(_family, "".join(labels))):
            axes.set_yticks(axes.get_yticks(), map(_spelt, labels))
    foreign = [text for text in figure.findobj(Text) if set(map(_family, text.get_text())) - {_USUAL}]
    for text in foreign:
        text.set_fontfamily(
            [_USUAL, *sorted(set(filter(None, map(_family, text.get_text()))) - {_USUAL}), "sans-serif"]
        )
        if kind == "png":
            text.set_text(_spelt(text.get_text()))
    return "none" if foreign else "path"


def _spelt(text: str) -> str:
    spelt = "".join(character if _family(character) else f"<{ord(character):04X}>" for character in text)
    return spelt if len(spelt) <= 48 or spelt == text else spelt[:47] + "…"

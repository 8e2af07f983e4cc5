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


def add_fallbacks(artist: Any) -> bool:
    """Give each label of a figure, or of a part of one, the fonts that it needs. Returns whether any needed another."""
    foreign = [text for text in artist.findobj(Text) if set(map(_family, text.get_text())) - {_USUAL}]
    for text in foreign:
        text.set_fontfamily(
            [_USUAL, *sorted(set(filter(None, map(_family, text.get_text()))) - {_USUAL}), "sans-serif"]
        )
    return bool(foreign)


def spell_out(figure: Any) -> bool:
    """Write as its code each character that no installed font has, for a PNG. Returns whether there was any."""
    illegible = [text for text in figure.findobj(Text) if not _legible(text.get_text())]
    if not illegible:
        return False
    for axes in figure.axes:
        labels = [label.get_text() for label in axes.get_yticklabels()]
        if not _legible("".join(labels)):
            axes.set_yticks(axes.get_yticks(), map(_spelt, labels))
    for text in illegible:
        text.set_text(_spelt(text.get_text()))
    return True


def _legible(text: str) -> bool:
    return all(map(_family, text))


def _spelt(text: str) -> str:
    spelt = "".join(character if _family(character) else f"<{ord(character):04X}>" for character in text)
    return spelt if len(spelt) <= 48 or spelt == text else spelt[:47] + "…"

"""Amounts and warnings as a manager reads them: rounded, and with no word of flags."""

import re

_UNITS = ((1e9, "bn"), (1e6, "m"), (1e3, "k"), (1.0, ""))
_MOST_DECIMALS = 6
_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*)")
_MINUS = "\u2212"


def _unit(amount: float) -> tuple[float, str]:
    """An amount that rounds to a thousand of one unit takes the next."""
    return next(((size, name) for size, name in _UNITS if abs(amount) >= 0.99995 * size), _UNITS[-1])


def _decimals(number: float, least: int) -> int:
    """Enough to show a first digit."""
    return next((places for places in range(least, _MOST_DECIMALS) if round(number, places)), least)


def rounded(amount: float, margin: float = 0.0, currency: str = "", *, signed: bool = False, like: float = 0.0) -> str:
    """As in ``USD 142.5m ± 1.4m``. A margin of zero is left out.

    The amounts of one table read alike if each is given the largest of them as ``like``.
    """
    largest = abs(like or amount or margin)
    size, unit = _unit(largest)
    least = 2 if largest / size < 10 else 1
    number = abs(amount) / size
    sign = _MINUS if amount < 0 else "+" if signed and amount else ""
    text = f"{sign}{number:,.{_decimals(number, least)}f}{unit}" if round(number, _MOST_DECIMALS - 1) else "0"
    if margin:
        text += f" ± {margin / size:,.{_decimals(margin / size, least)}f}{unit}"
    return f"{currency} {text}".strip()


def signed_percent(share: float) -> str:
    """As in ``+2.4%``."""
    return f"{share:+z.1%}".replace("-", _MINUS)


def without_flags(text: str) -> str:
    """A note without its advice on what to type. A flag that it cannot do without is written as words."""
    text = re.sub(r" \(--[^)]*\)", "", text)
    first, *others = re.split(r"(?<=\.) (?=[A-Z`-])", text)
    kept = " ".join([first, *(sentence for sentence in others if not _FLAG.search(sentence) and "`" not in sentence)])
    return _FLAG.sub(lambda flag: f"the option '{flag[1].replace('-', ' ')}'", kept)

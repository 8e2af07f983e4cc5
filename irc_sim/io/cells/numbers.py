"""Numbers as people write them. The decimal mark is decided for a whole column."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irc_sim.ratings import is_missing

SHIFTS = {"fraction": 0, "percent": 2, "bp": 4}
"""Decimal places that each unit moves a number by."""

_CODES = (
    "USD EUR JPY GBP CHF CAD AUD NZD CNY CNH HKD SGD SEK NOK DKK ISK PLN CZK HUF RON BGN RUB TRY UAH KZT ILS SAR AED"
    " QAR KWD EGP NGN ZAR INR IDR KRW MYR PHP THB TWD VND BRL MXN ARS CLP COP PEN"
)
CURRENCY_CODES = _CODES.split()
_CURRENCY = rf"(?:[A-Z]{{0,2}}[$€£¥₹₩₽₺₪]|{'|'.join(CURRENCY_CODES)}|kr\.?|zł|Kč|Fr\.)"
_NUMBER = re.compile(
    rf"(?P<lead>[-+]?)(?P<before>{_CURRENCY})?(?P<open>\()?(?P<inside>{_CURRENCY})?(?P<sign>[-+]?)"
    r"(?P<digits>[0-9][0-9.,_]*|[.,][0-9]+)(?:[eE](?P<power>[-+]?[0-9]{1,3}))?"
    rf"(?P<early>\))?(?P<unit>%|(?i:bps?))?(?P<after>{_CURRENCY})?(?P<close>\))?(?P<trail>-?)"
)
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_GROUP_GAP = re.compile("(?<=[0-9])[\\s'\u2019](?=[0-9])")
_GROUPED = r"[1-9][0-9]{{0,2}}(?:{0}[0-9]{{2,3}})*{0}[0-9]{{3}}"
_VALID = {
    mark: re.compile(rf"(?:[0-9]*|{_GROUPED.format(group)}|{_GROUPED.format('_')})(?:{point}[0-9]*)?")
    for mark, point, group in (("point", r"\.", ","), ("comma", ",", r"\."))
}


class Parsed(NamedTuple):
    """Distinct cells as numbers."""

    values: NDArray[np.float64]
    """NaN where blank or bad. A % or bp sign is already applied."""
    bad: NDArray[np.bool_]
    signed: NDArray[np.bool_]
    """Whether the cell carries its own % or bp."""
    currencies: set[str]


def _match(text: str) -> re.Match[str] | None:
    text = _GROUP_GAP.sub("_", _DASHES.sub("-", text.removeprefix("'")))
    match = _NUMBER.fullmatch("".join(text.split()))
    if match is None or bool(match["open"]) != bool(match["close"]) + bool(match["early"]):
        return None
    return match if sum(bool(match[part]) for part in ("lead", "open", "sign", "trail")) <= 1 else None


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, float)
    match = _match(cell)
    return match is not None and any(valid.fullmatch(match["digits"]) for valid in _VALID.values())


def is_blank(text: str) -> bool:
    """Whether a cell leaves its number out. A spreadsheet's #N/A or a NaN is a failed calculation instead."""
    return is_missing(text) and not text.startswith("#") and text.lower() != "nan"


def evidence(cells: Sequence[Any]) -> tuple[set[str], list[str]]:
    """The decimal marks that some cells prove, and the cells that could be read either way."""
    texts = [cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)]
    joined = "\n".join(texts)
    if _PLAIN.fullmatch(joined) and re.search(r"^-?[0-9]*\.(?:[0-9]{1,2}|[0-9]{4,})$", joined, re.MULTILINE):
        return {"point"}, []
    proved, doubtful = set(), []
    for text in texts:
        if match := _match(text):
            marks = [mark for mark, valid in _VALID.items() if valid.fullmatch(match["digits"])]
            if len(marks) == 1:
                proved.add(marks[0])
            elif marks and re.search("[.,]", match["digits"]):
                doubtful.append(text)
    return proved, doubtful


def parse(cells: Sequence[Any], mark: str, *, dash_is_zero: bool = False) -> Parsed:
    """Read cells under a decimal mark."""
    count = len(cells)
    parsed = Parsed(np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool), set())
    try:
        if mark == "comma" or not _PLAIN.fullmatch("\n".join(cell for cell in cells if isinstance(cell, str))):
            raise ValueError
        parsed.values[:] = [np.nan if cell == "" else float(cell) for cell in cells]
    except (ValueError, TypeError):
        for i, cell in enumerate(cells):
            if isinstance(cell, float):
                parsed.values[i] = cell
            elif not isinstance(cell, str):
                parsed.bad[i] = True
            elif (match := _match(cell)) and _VALID[mark].fullmatch(match["digits"]):
                digits = re.sub("[_,]" if mark == "point" else "[_.]", "", match["digits"]).replace(",", ".")
                shift = 0 if not match["unit"] else SHIFTS["percent" if match["unit"] == "%" else "bp"]
                negative = match["open"] or "-" in match["lead"] + match["sign"] + match["trail"]
                parsed.values[i] = float(f"{'-' if negative else ''}{digits}e{int(match['power'] or 0) - shift}")
                parsed.signed[i] = bool(shift)
                parsed.currencies.update(filter(None, (match["before"], match["inside"], match["after"])))
            elif re.fullmatch(rf"{_CURRENCY}?\s*-+", _DASHES.sub("-", cell)):
                parsed.values[i] = 0.0 if dash_is_zero else np.nan
            else:
                parsed.bad[i] = not is_blank(cell)
    parsed.bad[np.isinf(parsed.values)] = True
    parsed.values[parsed.bad] = np.nan
    return parsed

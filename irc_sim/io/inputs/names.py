"""Names that may be one issuer. Left apart, they diversify a risk that is concentrated."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Texts
from irc_sim.errors import Notes, amount, counted, some
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.numbers import CURRENCY_CODES
from irc_sim.io.cells.reader import Reader

ISSUER_MAP = Schema(
    "issuer map",
    {"name": "alias from spelling security description", "issuer": "to obligor issuername"},
    ("name", "issuer"),
)
_DATE = r"[0-9]{1,4}[/-](?:[0-9]{1,2}|[a-z]{3})[/-][0-9]{2,4}|[0-9]{1,2}/(?:20)?[0-9]{2}\b"
_PART = r"(?:[.,][0-9]+| [0-9]/[0-9]+| ?[¼-¾⅛-⅞])"
_TERMS = re.compile(
    rf"[\s(,-](?:[0-9]+{_PART}? ?%|[0-9]+{_PART} +(?:20[0-9]{{2}}\b|perp)|(?:[0-9]+{_PART}? +)?(?:{_DATE})"
    r"|due 20[0-9]{2}|(?:[eg]?mtn|144a|reg ?s|fxd|frn|perp)\b)"
)
"""Where a security's own terms begin."""
_ENDINGS = {
    *(
        "inc",
        "incorporated",
        "corp",
        "corporation",
        "co",
        "company",
        "ltd",
        "limited",
        "plc",
        "llc",
        "lp",
        "the",
        "and",
    ),
    *("ag", "gmbh", "sa", "spa", "nv", "bv", "ab", "asa", "oyj", "se", "kk", "pty"),
    *("bond", "bonds", "note", "notes", "cds", "sr", "snr", "senior", "sub", "unsecured", "float", "floating", "var"),
    *(f"{years}y" for years in (1, 2, 3, 5, 7, 10)),
    *map(str.lower, CURRENCY_CODES),
}
_PUNCTUATION = str.maketrans(dict.fromkeys(",()/-_*", " "))
_SHOWN = 5


def stem(name: str) -> str:
    """A name without a security's terms, a legal form, accents or punctuation."""
    text = name.casefold()
    if not text.isascii():
        text = "".join(part for part in unicodedata.normalize("NFD", text) if not "\u0300" <= part <= "\u036f")
    text = _TERMS.split(text, maxsplit=1)[0].removeprefix("the ")
    parts = re.sub(r"(?<=[a-z])\.|['\u2019]", "", text.replace("&", " and ")).translate(_PUNCTUATION).split()
    while len(parts) > 1 and parts[-1] in _ENDINGS:
        parts.pop()
    return " ".join(parts) or name


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """The sets of two or more names with one stem, each with its plainest first."""
    groups: dict[str, dict[str, str]] = {}
    for name in sorted(set(names), reverse=True):
        groups.setdefault(stem(name), {})[name.casefold()] = name
    return [sorted(own.values(), key=lambda name: (len(name), name)) for own in groups.values() if len(own) > 1]


@dataclass(frozen=True)
class Renames:
    """The issuer that each of some names stands for. The keys are in lower case."""

    issuers: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, names: Texts) -> Texts:
        """The names, with those replaced."""
        if not self.issuers:
            return names
        codes, distinct = pd.factorize(names)
        return np.asarray(np.array([self.issuers.get(name.casefold(), name) for name in distinct], dtype=object)[codes])

    def joining(self, names: Texts, notes: Notes, fixed: Iterable[str] = ()) -> "Renames":
        """With the lookalikes among some names joined, to one of the fixed names where they resemble any."""
        fixed, more = set(fixed), dict[str, str]()
        for group in lookalikes([*self(names), *fixed]):
            own = next((name for name in group if name in fixed), group[0])
            more |= {
                name.casefold(): own
                for name in group
                if name != own and name not in fixed and name.casefold() not in self.issuers
            }
        if more:
            notes.assume(
                f"--similar-names joins {counted(len(more), 'name')} to another:"
                f" {some(f'{name} to {own}' for name, own in sorted(more.items()))}."
            )
        return Renames({name: more.get(own.casefold(), own) for name, own in self.issuers.items()} | more)


def read_renames(reader: Reader, source: Any) -> Renames:
    """The user's own list. Nothing if there is no file."""
    if source is None:
        return Renames()
    table = reader.table(source, ISSUER_MAP)
    names, issuers = table.mapped("name", str.casefold), table.text("issuer")
    mapping: dict[str, str] = dict(zip(names, issuers, strict=True))
    for column in ISSUER_MAP.required:
        table.reject(table.raw(column) == "", column, "missing. Fill it in")
    keys = table.mapped("issuer", str.casefold)
    table.reject(
        np.array([mapping[name].casefold() for name in names]) != keys, "name", "mapped to two issuers. Keep one"
    )
    table.reject(
        np.array([mapping.get(key, str(key)).casefold() for key in keys]) != keys,
        "issuer",
        "itself mapped to another. Name that one",
    )
    reader.finish()
    return Renames(mapping)


def warn_of_lookalikes(
    source: str, exposure: Mapping[str, float], others: Iterable[str], renames: Renames, notes: Notes
) -> None:
    """Of the names held, those that resemble each other or another name. One that the user's map lists is settled."""
    groups = [
        group
        for group in lookalikes([*exposure, *others])
        if any(name in exposure for name in group) and not all(name.casefold() in renames.issuers for name in group)
    ]
    stakes = sorted(((sum(exposure.get(name, 0.0) for name in group), group) for group in groups), reverse=True)
    if stakes:
        listed = "; ".join(f"{some(group, 6)} ({amount(stake)})" for stake, group in stakes[:_SHOWN])
        notes.warn(
            f"{source}: names that look like one issuer are taken as several, which understates their risk, with an"
            f" exposure of"
            f" {amount(sum(stake for stake, _ in stakes))} at stake: {listed}"
            f"{f'; and {len(stakes) - _SHOWN:,} more such sets' if len(stakes) > _SHOWN else ''}. Give"
            f" --similar-names join,"
            " or list those to join in --issuer-map. If they are different issuers, give --similar-names apart.",
            caution="some issuers may be one (--similar-names)",
        )
    if rounded := sorted(
        name for name in exposure if re.fullmatch(r"[0-9]\.[0-9]+[eE]\+[0-9]+|[1-9][0-9]{14}0+", name)
    ):
        notes.warn(
            f"{source}: these issuers look like long ids that a spreadsheet has rounded, which can make one of several:"
            f" {some(rounded)}. Export the ids as text."
        )

"""The standardised default risk charge."""

import datetime as dt
from copy import copy
from typing import Any, Literal

from irc_sim.options.base import (
    Heading,
    NamedSources,
    Options,
    Source,
    Sources,
    Strings,
    check,
    option,
)
from irc_sim.options.models import (
    BookOptions,
    ReadOptions,
    Rules,
)


class RulesOptions(Options):
    """For the commands that may give the standardised charge."""

    rules: Rules = option(
        "basel", "", "Whose weights the standardised charge takes.", heading=Heading.CHARGE, attribution_step="options"
    )


class AnyChargeOptions(RulesOptions):
    """For the commands that read a book for any of the three charges."""

    charge: Literal["irc", "drc", "standardised"] = option(
        "irc", "", "The Basel 2.5 charge, or the FRTB's modelled or standardised one.", heading=Heading.CHARGE
    )


class StandardisedBook(RulesOptions, BookOptions):
    """How the standardised charge reads a book."""

    charge: Literal["standardised"] = "standardised"  # type: ignore[assignment]


def _of_book(name: str) -> Any:
    return copy(BookOptions.model_fields[name])


class StandardisedOptions(RulesOptions, ReadOptions):
    """Options of ``standardised``."""

    by: Strings = option(
        (), "COLUMN", "Also give contributions by this column, or by two, as in desk,rating.", repeat=True
    )
    standalone: str | None = option(
        None, "COLUMN", "Also give the charge of each value of this column alone. Default: desk, if the book has one."
    )
    as_of: dt.date | None = _of_book("as_of")
    issuers: Sources = _of_book("issuers")
    constituents: NamedSources = _of_book("constituents")
    similar_names: Literal["join", "apart"] | None = _of_book("similar_names")
    issuer_map: Source = _of_book("issuer_map")
    own_issuer: Strings = _of_book("own_issuer")
    rating_map: Source = _of_book("rating_map")
    rating_rule: Literal["second-best", "worst", "best"] = _of_book("rating_rule")
    unrated: str | None = option(
        None,
        "RATING",
        "The curve that values an unrated issuer's positions, if they have no price.",
        heading=Heading.BOOK,
    )
    curves: Source = _of_book("curves")
    curve_kind: Literal["yields", "spreads"] | None = _of_book("curve_kind")
    compounding: Literal["annual", "semiannual", "continuous"] = _of_book("compounding")
    recovery_table: Source = _of_book("recovery_table")
    fx: Source = _of_book("fx")
    currency: str | None = _of_book("currency")


def standardised_book(options: Options) -> StandardisedBook:
    """Those of any command's choices that the standardised charge takes, as the readers take them."""
    shared = set(StandardisedBook.model_fields) & set(StandardisedOptions.model_fields)
    return check(StandardisedBook, {name: value for name, value in options.given().items() if name in shared})

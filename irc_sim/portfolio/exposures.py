"""Positions as the standardised charge classifies them."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.portfolio.holdings import Portfolio, Positions, Rank

BUCKETS = ("corporate", "sovereign", "local")
"""Of the non-securitisations."""
SENIORITIES = ("covered", "senior", "non-senior", "equity")
"""The rule's classes, which set the loss given default. Offsets go by the finer `Rank`."""
LGD = np.array([0.25, 0.75, 1.0, 1.0])
"""For each of `SENIORITIES`."""
LOWEST_RANKS = np.array([Rank.COVERED, Rank.SENIOR, Rank.JUNIOR, Rank.EQUITY])
"""The lowest rank in each of `SENIORITIES`."""


class Part(IntEnum):
    """The three parts of the charge, which do not offset each other (CRR article 325v(2))."""

    NON_SECURITISATIONS = 0
    SECURITISATIONS = 1
    CORRELATION_TRADING = 2


PARTS = tuple(part.name.lower() for part in Part)
"""As JSON writes them."""


@dataclass(frozen=True, eq=False)
class Exposures(Positions):
    """Positions, with what only the standardised charge needs to know of them.

    Outside the non-securitisations, the *issuer* is a pool, an index or a hedge's name, and `jtd` is the market value.
    """

    part: Ints
    bucket: Texts
    rank: Ints
    rating: Texts
    """Its own. It is blank if the position takes its issuer's."""
    default_weight: Floats
    """A share of the net jump. It is NaN if the rating sets the weight."""
    zero_weight: Mask
    series: Texts
    tranche: Texts
    close_out: Mask
    """Whether it is a derivative, or the cash hedge of one, that can be closed when the first of the two matures."""


def exposures_of(portfolio: Portfolio) -> Exposures:
    """The positions of a portfolio that was read for the standardised charge."""
    assert isinstance(portfolio.positions, Exposures)
    return portfolio.positions


def seniority_class(rank: Ints) -> Ints:
    """The places of some ranks among `SENIORITIES`."""
    return np.searchsorted(LOWEST_RANKS, rank)


def valuing_ratings(portfolio: Portfolio) -> Texts:
    """The rating on whose curve each position is valued: its own, or its issuer's, or any stand-in for that."""
    exposures = exposures_of(portfolio)
    return np.where(exposures.rating == "", portfolio.issuers.rating[exposures.issuer], exposures.rating)


def weighting_ratings(portfolio: Portfolio) -> Texts:
    """The rating that weights each position. It is blank for an unrated one, whatever stands in to value it."""
    exposures = exposures_of(portfolio)
    unrated = portfolio.issuers.unrated[exposures.issuer] & (exposures.rating == "")
    return np.where(unrated, "", valuing_ratings(portfolio))

"""Scaling, netting and weighting jumps into the standardised charge (MAR22.15-26; CRR articles 325x and 325y)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.portfolio.jumps import SENIORITIES
from irc_sim.ratings import LETTERS

BUCKETS = ("corporate", "sovereign", "local")
QUALITIES = (*LETTERS, "unrated", "D")
WEIGHTS = {
    "basel": np.array([0.5, 2, 3, 6, 15, 30, 50, 15, 100]) / 100,
    "eu": np.array([0.5, 0.5, 3, 6, 15, 30, 50, 15, 100]) / 100,
}


@dataclass(frozen=True, eq=False)
class Jumps:
    """What the charge needs to know of each position, and then of each issuer."""

    issuer: Ints
    gross: Floats
    """Positive where default is a loss."""
    maturity: Floats
    seniority: Ints
    zero_weight: Mask
    name: Texts
    quality: Ints
    bucket: Ints


@dataclass(frozen=True, eq=False)
class Standardised:
    """The charge, and every stage on the way to it."""

    jumps: Jumps
    scale: Floats
    """Each position's, for its maturity."""
    contribution: Floats
    obligors: pd.DataFrame
    buckets: pd.DataFrame

    @property
    def charge(self) -> float:
        """The buckets do not offset each other."""
        return float(self.buckets["charge"].sum())


def _sums(groups: Ints, values: Floats, count: int) -> Floats:
    """In an order that owes nothing to the file's."""
    order = np.argsort(values)
    return np.asarray(np.bincount(groups[order], values[order], count), float)


def _net(by_seniority: Floats) -> tuple[Floats, Floats, Ints]:
    """Each obligor's net long and net short, and the first seniority that counts towards the long.

    A short offsets the longs of its own and higher seniority. Flooring the running sum from covered down to
    equity leaves the largest sum over the lowest few classes as the long, and the rest as the short.
    """
    blank = np.zeros((len(by_seniority), 1))
    from_here = np.hstack([np.cumsum(by_seniority[:, ::-1], axis=1)[:, ::-1], blank])
    above = np.hstack([blank, np.cumsum(by_seniority, axis=1)])
    each = np.arange(len(by_seniority))
    cut = np.argmax(from_here, axis=1)
    return from_here[each, cut], np.minimum(above[each, cut], 0.0), cut


def net_and_weigh(jumps: Jumps, rules: str) -> Standardised:
    """Scale, net within each obligor, and weight by bucket. An obligor's zero-weighted exposures net apart.

    A position contributes its scaled jump times its weight, and on the short side times the hedge benefit ratio.
    """
    scale = np.clip(jumps.maturity, 0.25, 1.0)
    scaled = jumps.gross * scale
    keys, obligor = np.unique(2 * jumps.issuer + jumps.zero_weight, return_inverse=True)
    issuer, zero = np.divmod(keys, 2)
    classes = len(SENIORITIES)
    long, short, cut = _net(
        _sums(obligor * classes + jumps.seniority, scaled, classes * len(keys)).reshape(-1, classes)
    )
    weight = WEIGHTS[rules][jumps.quality[issuer]] * (1 - zero)
    bucket = jumps.bucket[issuer]
    stages = {
        f"{stage}_{side}": _sums(obligor, pick(values, 0.0), len(keys))
        for stage, values in (("gross", jumps.gross), ("scaled", scaled))
        for side, pick in (("long", np.maximum), ("short", np.minimum))
    }
    stages |= {
        "net_long": long,
        "net_short": short,
        "weighted_long": weight * long,
        "weighted_short": weight * short + 0.0,
    }
    buckets = pd.DataFrame(
        {name: _sums(bucket, values, len(BUCKETS)) for name, values in stages.items()}, pd.Index(BUCKETS, name="bucket")
    )
    ratio = (buckets["net_long"] / (buckets["net_long"] - buckets["net_short"])).fillna(0.0).to_numpy()
    charge = np.maximum(buckets["weighted_long"] + ratio * buckets["weighted_short"], 0.0).to_numpy()
    share = np.where(jumps.seniority >= cut[obligor], 1.0, ratio[bucket][obligor])
    traits = {
        "bucket": np.array(BUCKETS)[bucket],
        "rating": np.array(QUALITIES)[jumps.quality[issuer]],
        "weight": weight,
    }
    return Standardised(
        jumps=jumps,
        scale=scale,
        contribution=scaled * share * (weight * (charge > 0)[bucket])[obligor] + 0.0,
        obligors=pd.DataFrame(traits | stages, pd.Index(jumps.name[issuer], name="issuer")),
        buckets=buckets.assign(hedge_benefit_ratio=ratio, charge=charge),
    )

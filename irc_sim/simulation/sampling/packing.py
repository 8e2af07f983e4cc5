"""A sampler's mixtures as the arrays that the kernels read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import (
    DEPTHS,
    MONTHS,
    SCORE_LIMIT,
    Chains,
    DowngradeNames,
    Legs,
    Loadings,
    MixtureParts,
    Names,
    OutcomeLegs,
    Words,
)
from irc_sim.model.chains import chains_of, chi_scale
from irc_sim.model.factors import dense
from irc_sim.model.packing import NO_CLAIMS, PackedBook, hash_names, pack_legs
from irc_sim.simulation.sampling.sampler import Mixture, Name, Sampler

RAREST_OUTCOME = 1e-7


@dataclass(frozen=True, eq=False)
class PackedMixture:
    """One mixture. Walking its two small books shows which outcomes and which falls a path holds."""

    parts: MixtureParts
    shares: Floats
    outcome_shares: Floats
    outcome_downgrade: Ints
    """The place among the downgrades of each outcome's name, or -1."""
    outcomes: OutcomeLegs
    outcome_book: PackedBook
    """A name and a leg for each outcome."""
    outcome_state: Ints
    outcome_count: Floats
    """The expected number of each outcome in a year."""
    downgrades: DowngradeNames
    downgrade_book: PackedBook


@lru_cache(maxsize=8)
def _t_tables(dof: float | None) -> Floats:
    if dof is None:
        return np.zeros((3, 0))
    scores = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, 2**14 + 1)
    student = -np.sign(scores) * special.stdtrit(dof, special.ndtr(-np.abs(scores)))
    return np.array([np.log(chi_scale(scores, dof, dof)), np.log(chi_scale(scores, dof + 1, dof)), np.arcsinh(student)])


def _outcome_odds(rows: Floats) -> Floats:
    """[end state, steps left, state now]: the chance of ending there. Every default state counts as default."""
    ratings, states = rows.shape
    odds = np.zeros((ratings + 1, MONTHS + 1, states))
    odds[:, 0] = np.minimum(np.arange(states), ratings) == np.arange(ratings + 1)[:, None]
    for left in range(1, MONTHS + 1):
        odds[:, left] = np.hstack([(rows * odds[:, left - 1, None]).sum(axis=2), odds[:, 0, ratings:]])
    return odds


def _ints(values: Iterable[int]) -> Ints:
    return np.array(list(values), np.int64)


def _book(
    sampler: Sampler, root: Floats, chains: Chains, names: Sequence[Name], rows: Ints, rating: Ints, legs: Legs
) -> PackedBook:
    """A book with one leg for each name, and no two names in a band."""
    each, beta = np.arange(len(names) + 1), np.array([name.beta for name in names], float)
    start = np.cumsum([0, *(len(name.factors) for name in names)])
    terms = (
        _ints(one for name in names for one in name.factors),
        np.array([one for name in names for one in name.weights], float),
    )
    hashes = np.array([name.hash for name in names], np.uint64)
    packed = Names(hashes, beta, rows, rating, each[:-1], each, each[:-1], np.column_stack([beta, beta]))
    return PackedBook(chains, packed, legs, Loadings(root, start, *terms), NO_CLAIMS, 1.0, sampler.factors, sampler.dof)


def _pack_outcomes(sampler: Sampler, mixture: Mixture, root: Floats) -> tuple[OutcomeLegs, PackedBook, Ints, Floats]:
    cuts, ratings, steps = np.array(mixture.thresholds), mixture.ratings, sampler.steps
    below = special.ndtr(cuts) if sampler.dof is None else special.stdtr(sampler.dof, cuts)
    first_row, rating, period, state = (
        np.array([outcome[1:] for outcome in mixture.outcomes], np.int64).reshape(-1, 4).T.copy()
    )
    each, odds = np.arange(len(state)), np.zeros((len(state), MONTHS + 1, cuts.shape[1] - 1))
    for row in set(first_row.tolist()):
        odds[first_row == row] = _outcome_odds(-np.diff(below[row : row + ratings]))[state[first_row == row]]
    count = np.asarray(odds[each, period, rating] * (steps // period) + odds[each, steps % period, rating], float)
    legs = pack_legs(period, steps, np.zeros((len(state), 2 * ratings + MONTHS), np.int64))
    book = _book(
        sampler,
        root,
        chains_of(cuts, ratings, steps),
        [outcome.name for outcome in mixture.outcomes],
        first_row,
        rating,
        legs,
    )
    directions = np.einsum("ef,fg->eg", dense(book.loadings, each), root, order="C")
    traits = book.names.name, book.names.beta, directions, first_row, rating, period
    return (
        OutcomeLegs(*traits, odds, ratings, below, float(sampler.dof or 0.0), _t_tables(sampler.dof)),
        book,
        state,
        count,
    )


def _pack_downgrades(
    sampler: Sampler, mixture: Mixture, root: Floats, stream: np.uint64
) -> tuple[DowngradeNames, PackedBook]:
    """In the downgrades' book each name has a row of its own, and starts anew in every step."""
    count = len(mixture.downgrades)
    cuts, weights = (
        np.array([downgrade[field] for downgrade in mixture.downgrades], float).reshape(count, DEPTHS)
        for field in (1, 2)
    )
    chains = chains_of(np.column_stack([np.full(count, np.inf), cuts, np.full(count, -np.inf)]), 1, sampler.steps)
    legs = pack_legs(np.ones(count, np.int64), sampler.steps, np.zeros((count, 2 + MONTHS + DEPTHS), np.int64))
    book = _book(
        sampler,
        root,
        chains,
        [downgrade.name for downgrade in mixture.downgrades],
        np.arange(count),
        np.zeros(count, np.int64),
        legs,
    )
    sigma = np.sqrt(1 - book.names.beta**2)
    return DowngradeNames(stream, book.names.name, book.names.beta / sigma, cuts / sigma[:, None], weights), book


def _pack(sampler: Sampler, mixture: Mixture) -> PackedMixture:
    root, shares, stream = np.array(mixture.root), np.array(mixture.shares), hash_names(["mixture"], b"sampler")[0]
    parts = np.vstack([shares[:-1], np.outer(mixture.outcome_shares, shares[-1])])
    base, downgrades = np.nonzero(parts)
    place = {downgrade.name.hash: i for i, downgrade in enumerate(mixture.downgrades)}
    kinds = sorted({(shift.direction, centre) for shift in mixture.shocks for centre in shift.centres if centre})
    drifts, kind = sorted({shift.drift for shift in mixture.shocks}), {one: i for i, one in enumerate(kinds)}
    shifts = [
        (*(kind.get((shift.direction, centre), -1) for centre in shift.centres), drifts.index(shift.drift))
        for shift in mixture.shocks
    ]
    plan = MixtureParts(
        stream=stream,
        cumulative=np.cumsum(parts[base, downgrades]),
        part_base=np.ascontiguousarray(base),
        part_downgrades=np.ascontiguousarray(downgrades),
        directions=np.array(mixture.directions, float),
        shifts=np.array(shifts, np.int64).reshape(-1, 3),
        direction=_ints(direction for direction, _ in kinds),
        centre=np.array([centre for _, centre in kinds], float),
        drifts=np.array(drifts, float),
    )
    spared = _ints(place.get(outcome.name.hash, -1) for outcome in mixture.outcomes)
    return PackedMixture(
        plan,
        shares,
        np.array(mixture.outcome_shares, float),
        spared,
        *_pack_outcomes(sampler, mixture, root),
        *_pack_downgrades(sampler, mixture, root, stream),
    )


@lru_cache(maxsize=8)
def packed(sampler: Sampler) -> tuple[PackedMixture, ...]:
    """Each mixture of a sampler. Plain sampling is one with a single part."""
    size = len(sampler.factors) + (sampler.dof is not None)
    plain = Mixture(((1.0,),), 1, ((np.inf, 0.0, -np.inf),), ((0.0,) * size,), (), (), (), ((1.0,), (0.0,)), ())
    return tuple(_pack(sampler, mixture) for mixture in sampler.mixtures or (plain,))


def streams(sampler: Sampler) -> Words:
    """The hashed names of the factors, and of the t copula's scale if there is one."""
    return np.append(
        hash_names(sampler.factors, b"factor"), hash_names(["t scale"] * (sampler.dof is not None), b"sampler")
    )

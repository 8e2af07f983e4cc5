"""A sampler's mixtures as the arrays that the kernels read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import (
    DEPTHS,
    MONTHS,
    REDRAWS,
    ROW,
    SCORE_LIMIT,
    Chains,
    DowngradeNames,
    Forced,
    Legs,
    Loadings,
    MixtureParts,
    Names,
    OutcomeLegs,
    RoughBook,
    Words,
)
from irc_sim.kernels.redraws import FARTHEST_SCORE, RETURN_ONE
from irc_sim.model.chains import chains_of, chi_scale
from irc_sim.model.factors import dense
from irc_sim.model.packing import NO_CLAIMS, PackedBook, hash_names, no_endings, pack_legs
from irc_sim.simulation.sampling.sampler import Mixture, Name, Sampler, Threshold, draws_per_step

_T_TABLE_NODES = 2**14 + 1
"""Of the t copula's tables. Their error falls with the square of this; `docs/sampler.md` gives its size."""
_STRIDE_RATIO = 157
"""Between the strides of successive names. It is near 256 over the golden ratio, which spreads their redraws evenly."""
_STRIDES = np.array(
    [sign * pow(_STRIDE_RATIO, power, REDRAWS) % REDRAWS for sign in (1, -1) for power in range(REDRAWS // 4)]
)
_BACK = np.array([pow(-stride, -1, REDRAWS) for stride in range(1, REDRAWS, 2)])
"""`RoughBook.back`, for each odd stride."""
_MIXTURE_STREAM = hash_names(["mixture"], b"sampler")[0]
_LEAST_ROUGH_SIGMA = 0.25
"""A rough chance takes a name to have at least this weight on its own draw, so that its steepness fits 16 bits."""


@dataclass(frozen=True, eq=False)
class PackedMixture:
    """One mixture. Walking its two small books shows which outcomes and which falls a path holds."""

    parts: MixtureParts
    shares: Floats
    outcome_shares: Floats
    outcomes: OutcomeLegs
    outcome_book: PackedBook
    """A name and a leg for each outcome."""
    outcome_state: Ints
    outcome_count: Floats
    """The expected number of each outcome in a year."""
    outcome_spares: Ints
    """The place of each outcome's name among the names to downgrade, or -1. The last is -1, for none."""
    large: tuple[Threshold, ...]
    """The very tuple of its `Redraws`. The mixtures of one pilot share it, and so share their rough losses."""
    rough_book: RoughBook
    downgrades: DowngradeNames
    downgrade_book: PackedBook
    """A name and a leg for each name to downgrade. Its moves are the falls below the name's thresholds."""


@lru_cache(maxsize=8)
def _t_tables(dof: float | None) -> Floats:
    """[3, score]: see `OutcomeLegs.t_tables`. Empty under the Gaussian copula."""
    if dof is None:
        return np.zeros((3, 0))
    scores = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, _T_TABLE_NODES)
    student = -np.sign(scores) * special.stdtrit(dof, special.ndtr(-np.abs(scores)))
    return np.array([np.log(chi_scale(scores, dof, dof)), np.log(chi_scale(scores, dof + 1, dof)), np.arcsinh(student)])


def _end_state_odds(rows: Floats) -> Floats:
    """[end state, steps left, state now]: the chance of ending there. Every default state counts as default."""
    ratings, states = rows.shape
    odds = np.zeros((ratings + 1, MONTHS + 1, states))
    odds[:, 0] = np.minimum(np.arange(states), ratings) == np.arange(ratings + 1)[:, None]
    for left in range(1, MONTHS + 1):
        odds[:, left] = np.hstack([(rows * odds[:, left - 1, None]).sum(axis=2), odds[:, 0, ratings:]])
    return odds


def _ints(values: Iterable[int]) -> Ints:
    return np.array(list(values), np.int64)


def _loadings(root: Floats, names: Sequence[Name]) -> Loadings:
    """With a direction for each name."""
    return Loadings(
        root=root,
        start=np.cumsum([0] + [len(name.factors) for name in names]),
        factor=np.fromiter(chain.from_iterable([name.factors for name in names]), np.int64),
        weight=np.fromiter(chain.from_iterable([name.weights for name in names]), float),
    )


def _book(
    sampler: Sampler, root: Floats, chains: Chains, names: Sequence[Name], first_row: Ints, rating: Ints, legs: Legs
) -> PackedBook:
    """A book with one leg for each name, and no two names in a band."""
    numbers = np.arange(len(names) + 1)
    beta = np.array([name.beta for name in names], float)
    return PackedBook(
        chains=chains,
        names=Names(
            name=np.array([name.hash for name in names], np.uint64),
            beta=beta,
            first_row=first_row,
            rating=rating,
            direction=numbers[:-1],
            first_leg=numbers,
            end_leg=numbers[1:],
            band=numbers[:-1],
            band_beta=np.column_stack([beta, beta]),
        ),
        legs=legs,
        loadings=_loadings(root, names),
        endings=no_endings(len(names)),
        claims=NO_CLAIMS,
        tick=1.0,
        factors=sampler.factors,
        dof=sampler.dof,
    )


def _outcome_book(sampler: Sampler, mixture: Mixture) -> PackedBook:
    outcomes = mixture.outcomes
    no_losses = np.zeros((len(outcomes), 2 * mixture.ratings + MONTHS), np.int64)
    return _book(
        sampler,
        root=np.array(mixture.root),
        chains=chains_of(np.array(mixture.thresholds), mixture.ratings, sampler.steps),
        names=[outcome.name for outcome in outcomes],
        first_row=_ints(outcome.first_row for outcome in outcomes),
        rating=_ints(outcome.rating for outcome in outcomes),
        legs=pack_legs(_ints(outcome.period for outcome in outcomes), sampler.steps, no_losses),
    )


def _outcome_legs(book: PackedBook, state: Ints) -> OutcomeLegs:
    """The legs of the outcomes' book, with their odds of ending in each one's state."""
    names = book.names
    ratings = book.chains.ratings
    cuts = book.chains.thresholds
    below = special.ndtr(cuts) if book.dof is None else special.stdtr(book.dof, cuts)
    odds = np.zeros((len(state), MONTHS + 1, cuts.shape[1] - 1))
    for row in set(names.first_row.tolist()):
        on_matrix = names.first_row == row
        odds[on_matrix] = _end_state_odds(-np.diff(below[row : row + ratings]))[state[on_matrix]]
    return OutcomeLegs(
        name=names.name,
        beta=names.beta,
        direction=np.einsum("ef,fg->eg", dense(book.loadings, names.direction), book.loadings.root, order="C"),
        first_row=names.first_row,
        rating=names.rating,
        period=book.legs.period,
        odds=odds,
        ratings=ratings,
        below=below,
        dof=float(book.dof or 0.0),
        t_tables=_t_tables(book.dof),
    )


def _expected_counts(legs: OutcomeLegs, steps: int) -> Floats:
    """[outcome]: the expected number of a year's periods that end in it, a short last period included."""
    outcome = np.arange(len(legs.name))
    full = legs.odds[outcome, legs.period, legs.rating]
    short = legs.odds[outcome, steps % legs.period, legs.rating]
    return np.asarray(full * (steps // legs.period) + short, float)


def _pack_downgrades(sampler: Sampler, mixture: Mixture, stream: np.uint64) -> tuple[DowngradeNames, PackedBook]:
    """The names to downgrade, and their book. There each name has a row of its own, and starts anew in every step."""
    downgrades = mixture.downgrades
    count = len(downgrades)
    cuts = np.array([downgrade.thresholds for downgrade in downgrades], float).reshape(count, DEPTHS)
    weights = np.array([downgrade.weights for downgrade in downgrades], float).reshape(count, DEPTHS)
    book = _book(
        sampler,
        root=np.array(mixture.root),
        chains=chains_of(np.column_stack([np.full(count, np.inf), cuts, np.full(count, -np.inf)]), 1, sampler.steps),
        names=[downgrade.name for downgrade in downgrades],
        first_row=np.arange(count),
        rating=np.zeros(count, np.int64),
        legs=pack_legs(np.ones(count, np.int64), sampler.steps, np.zeros((count, 2 + MONTHS + DEPTHS), np.int64)),
    )
    sigma = np.sqrt(1 - book.names.beta**2)
    names = DowngradeNames(
        stream=stream, name=book.names.name, slope=book.names.beta / sigma, depth=cuts / sigma[:, None], weight=weights
    )
    return names, replace(book, factors_dof=sampler.factors_dof)


def strides(names: int) -> Ints:
    """The stride of each of some redrawn names. The 128 largest names have all the odd bytes between them."""
    return np.resize(_STRIDES, names)


def _outcome_places(mixture: Mixture, hashes: Sequence[int]) -> Ints:
    """The place of each outcome's name among some names, or -1. A last -1 stands for no outcome."""
    place_of = {name: place for place, name in enumerate(hashes)}
    return _ints([*(place_of.get(outcome.name.hash, -1) for outcome in mixture.outcomes), -1])


def _pack_redraws(mixture: Mixture, stream: np.uint64) -> RoughBook:
    """The thresholds in the integers that `kernels.redraws` reads, with those of a redrawn name together."""
    redraws = mixture.redraws
    hashes = list(dict.fromkeys([threshold.name.hash for threshold in redraws.large]))
    place_of = {name: place for place, name in enumerate(hashes)}
    place = _ints([place_of[threshold.name.hash] for threshold in redraws.large])
    order = np.argsort(place, kind="stable")
    terms = [*(redraws.large[number] for number in order.tolist()), *redraws.rest]
    names = [term.name for term in terms]
    cut = np.array([term.cut for term in terms], float)
    beta = np.array([name.beta for name in names], float)
    side = np.where(cut > 0, -1, 1)
    stride = np.append(strides(len(hashes))[place[order]], np.ones(len(redraws.rest), np.int64)) * side % REDRAWS
    farthest = np.rint(FARTHEST_SCORE * RETURN_ONE * np.maximum(np.sqrt(1 - beta * beta), _LEAST_ROUGH_SIGMA))
    loadings = _loadings(np.array(mixture.root), names)
    weight = loadings.weight * np.repeat(beta * side, np.diff(loadings.start))
    return RoughBook(
        stream=stream,
        name=np.array(hashes, np.uint64),
        first_term=np.searchsorted(place[order], np.arange(len(hashes) + 1)),
        loss=_ints([term.loss for term in terms]),
        rises=(cut > 0).astype(np.int64),
        stride=stride.astype(np.uint16),
        back=_BACK[stride // 2],
        distance=np.minimum(np.rint(np.abs(cut) * RETURN_ONE), 65535).astype(np.uint16),
        farthest=farthest.astype(np.uint16),
        steepness=(2**11 * 65535 // farthest).astype(np.uint16),
        start=loadings.start,
        factor=loadings.factor,
        weight=np.rint(np.clip(weight, -1, 1) * 32767).astype(np.int16),
        outcome_name=_outcome_places(mixture, hashes),
        outcome_loss=_ints([*(outcome.rough_loss for outcome in mixture.outcomes), 0]),
        level=_ints(aim.level for aim in redraws.aims),
        halving=_ints(aim.halving for aim in redraws.aims),
    )


def with_redraws(forced: Forced, mixtures: Sequence[PackedMixture]) -> Forced:
    """With the names that some mixtures redraw, and room for their choices."""
    names = [mixture.rough_book.name for mixture in mixtures]
    redrawn_as = [
        np.column_stack([np.full(len(of_one), number), np.arange(len(of_one)), strides(len(of_one))])
        for number, of_one in enumerate(names)
    ]
    order = np.argsort(np.concatenate(names), kind="stable")
    return forced._replace(
        redrawn=np.concatenate(names)[order],
        redrawn_as=np.vstack(redrawn_as)[order],
        turn=np.zeros((len(mixtures), ROW), np.uint16),
        unturned=np.zeros((len(mixtures), ROW), np.uint16),
    )


def _pack_parts(mixture: Mixture, stream: np.uint64) -> MixtureParts:
    """The parts that have a share. Shifts list their kinds of bad step and their drifts once, to share the work."""
    shares = np.array(mixture.shares)
    by_base = np.vstack([shares[:-1], np.outer(mixture.outcome_shares, shares[-1])])
    base, luck = np.nonzero(by_base)
    kinds = sorted({(shift.direction, centre) for shift in mixture.shifts for centre in shift.centres if centre})
    number_of = {kind: number for number, kind in enumerate(kinds)}
    drifts = sorted({shift.drift for shift in mixture.shifts})
    shifts = [
        (*(number_of.get((shift.direction, centre), -1) for centre in shift.centres), drifts.index(shift.drift))
        for shift in mixture.shifts
    ]
    return MixtureParts(
        stream=stream,
        cumulative=np.cumsum(by_base[base, luck]),
        part_base=np.ascontiguousarray(base),
        part_luck=np.ascontiguousarray(luck),
        directions=np.array(mixture.directions, float),
        shifts=np.array(shifts, np.int64).reshape(-1, 3),
        direction=_ints(direction for direction, _ in kinds),
        centre=np.array([centre for _, centre in kinds], float),
        drifts=np.array(drifts, float),
    )


def _pack(sampler: Sampler, mixture: Mixture) -> PackedMixture:
    stream = _MIXTURE_STREAM
    outcome_book = _outcome_book(sampler, mixture)
    outcome_state = _ints(outcome.state for outcome in mixture.outcomes)
    outcomes = _outcome_legs(outcome_book, outcome_state)
    downgrades, downgrade_book = _pack_downgrades(sampler, mixture, stream)
    return PackedMixture(
        parts=_pack_parts(mixture, stream),
        shares=np.array(mixture.shares),
        outcome_shares=np.array(mixture.outcome_shares, float),
        outcomes=outcomes,
        outcome_book=outcome_book,
        outcome_state=outcome_state,
        outcome_count=_expected_counts(outcomes, sampler.steps),
        outcome_spares=_outcome_places(mixture, downgrades.name.tolist()),
        large=mixture.redraws.large,
        rough_book=_pack_redraws(mixture, stream),
        downgrades=downgrades,
        downgrade_book=downgrade_book,
    )


def _plain_mixture(draws: int) -> Mixture:
    """The mixture whose only part is the model's own law. Its other fields only give the kernels' arrays a shape."""
    return Mixture(
        root=((1.0,),),
        ratings=1,
        thresholds=((np.inf, 0.0, -np.inf),),
        directions=((0.0,) * draws,),
        shifts=(),
        outcomes=(),
        downgrades=(),
        shares=((1.0,), (0.0,)),
        outcome_shares=(),
    )


@lru_cache(maxsize=8)
def packed(sampler: Sampler) -> tuple[PackedMixture, ...]:
    """Each mixture of a sampler. Plain sampling is one with a single part."""
    mixtures = sampler.mixtures or (_plain_mixture(draws_per_step(sampler)),)
    return tuple(_pack(sampler, mixture) for mixture in mixtures)


@lru_cache(maxsize=8)
def streams(sampler: Sampler) -> Words:
    """The hashed names of the factors, and of the t copula's scale if there is one."""
    scale = [] if sampler.dof is None else ["t scale"]
    return np.append(hash_names(sampler.factors, b"factor"), hash_names(scale, b"sampler"))

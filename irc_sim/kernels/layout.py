"""The arrays that the path kernels read and write.

A *leg* is all the positions of one issuer that share a liquidity horizon: it has one rating at a
time. A *cell* is one step of one path in a block, numbered ``steps * lane + step``, where the
*lane* is the path's place in the block.

Losses are whole numbers of *ticks*, a power of two times the currency unit. Integer sums are
exact, so no result depends on the order of addition, and a hedge nets to exactly zero.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irc_sim.arrays import Floats, Ints

Singles = NDArray[np.float32]
Words = NDArray[np.uint64]
Fields = NDArray[np.uint32]
Shorts = NDArray[np.uint16]
Bytes = NDArray[np.uint8]

BLOCK = 1024
"""Paths in a block of twelve steps: enough to fill the follow-up's vectors, few enough to stay in cache."""
MONTHS = 12
_MOST_LANES = 4 * BLOCK
ROW = MONTHS * BLOCK + 224
"""Room for a block's cells and for a vector to overrun them. Rows of this length fall in different cache sets."""
BUCKETS = 4096
REDRAWS = 256
"""Of the large names on each path: one for each value of a top byte."""
NO_THRESHOLD = 1e20
"""Stands for an infinite threshold in float32 arithmetic."""

SCORE_LIMIT = 9.0
"""Tabulated functions of a normal score are uniform on [-SCORE_LIMIT, SCORE_LIMIT]."""


class Chains(NamedTuple):
    """Step matrices, stacked: row ``matrix * ratings + rating``.

    The states from ``ratings`` on are default. There is one, unless a single step stands for the
    year and must tell the month of default: then the last state is the first month.
    """

    ratings: int
    steps: int
    thresholds: Floats  # [row, state + 1], falling from +inf: state j is [j + 1] <= x < [j]
    stay: Singles  # [row, 2]: the lower and upper threshold of the row's own rating, made finite
    stay_pairs: Ints  # [row]: the bits of those two, padded to 64 rows at least
    rough: Singles  # the thresholds made finite, and padded to a multiple of 32
    rough_undated: Singles  # the same, with every default in the first state of default


class Names(NamedTuple):
    """A book's issuers, sorted into *bands*: runs of them alike enough to share a screen."""

    name: Words  # hash of the name that keys the draws
    beta: Floats
    first_row: Ints  # of its matrix in Chains; an issuer with thresholds of its own can have rows of its own
    rating: Ints
    direction: Ints
    first_leg: Ints  # [issuer + 1]
    end_leg: Ints  # after its last: the next one's first, but in a book of copies
    band: Ints
    band_beta: Floats  # [band, 2]: lowest and highest


class Legs(NamedTuple):
    """Their legs, in the same order."""

    period: Ints  # liquidity horizon, in steps
    resets: Ints  # bit t: a period begins in step t, or the year has ended
    late: Ints  # bit t: a move in step t is booked in the second set of columns
    loss: Ints  # [leg, column], in ticks; see `booking.column`
    logged: Ints  # bit t: a log keeps its changes of rating in step t; bit MONTHS: its defaults


class Loadings(NamedTuple):
    """*Directions*: weights on the few correlated factors that an issuer feels, scaled to a variance of 1."""

    root: Floats  # [factor, independent draw]
    start: Ints  # [direction + 1]: its terms are start[direction]:start[direction + 1]
    factor: Ints
    weight: Floats


class Issuer(NamedTuple):
    """The issuer being walked."""

    key: Any
    beta: float
    first_row: int
    rating: int
    direction: int
    first_leg: int
    last_leg: int
    any_reset: int  # the steps in which some leg's period begins
    all_reset: int  # and those in which every leg's does
    forced: bool  # whether the sampler forced any of its draws in this block
    needs_month: bool  # whether it matters which state of default its return lies in


NO_CLOCK, DRAWN_CLOCK, RETURN_CLOCK = range(3)
"""A default's *clock* tells how far into its step it falls: a uniform of its own, or else the issuer's return."""


class Endings(NamedTuple):
    """The days on which contracts end, where those lie inside a column of `Legs.loss`.

    That column leaves such a contract out. A default there counts for it if the default's clock is under its cut.
    """

    clock: int
    dated: Bytes  # [issuer]: whether its loss depends on when it defaults
    month_cuts: Floats  # [row, 11]: the drawn clock at each month's end, where one step stands for the year
    start: Ints  # [leg + 1]: a leg's endings are start[leg]:start[leg + 1]
    months: Ints  # bit t: it falls in column t
    cut: Floats
    share: Floats  # of that column's defaults, which come before it
    loss: Ints  # in ticks


class Claims(NamedTuple):
    """Exposures to random recovery. All empty when recovery is fixed."""

    start: Ints  # [leg + 1]: a leg's claims are start[leg]:start[leg + 1]
    exposure: Floats  # ticks lost per unit fall in recovery
    mean: Floats  # of the recovery, once it is held within the next two
    lowest: Floats
    highest: Floats  # beyond these, an option on a bond is not exercised
    curve: Floats  # fractional row of `curves`
    months: Ints  # bit t: exposed to a default in all of step (or month) t
    ending: Ints  # or -1
    curves: Floats  # [curve, score]: recovery at a normal score
    t_scores: Floats  # at asinh of a Student t, its normal score; empty unless recoveries share the t copula
    dof: float  # of that copula
    loading: float  # of that score on the systematic surprise


class PositionLosses(NamedTuple):
    """The positions that make up the legs."""

    leg: Ints
    pnl: Floats  # [position, state], in money, a loss negative; the valuation's own table where that can be shared
    migrates: Ints  # bit 0: books migration in its leg's first set of columns; bit 1: in the second
    months: Ints  # bit t: exposed to a default in all of column t
    ending: Ints  # or -1
    claim: Ints  # or -1
    exposure: Floats  # to recovery, in money


FORWARD, STRIKE, ALONE = range(3)
"""The sums that are kept for an option on an index: the changes in its two amounts, and in its value name by name."""
SUMS = 4
"""They are padded to fill a vector."""
GRAIN = 2.0**-44
"""Those sums are whole numbers of this share of the notional, so that the order of addition cannot matter."""
NODES_A_SIDE = 512
MONEYNESS = np.linspace(-1, 1, 2 * NODES_A_SIDE + 1) * np.abs(np.linspace(-1, 1, 2 * NODES_A_SIDE + 1))
"""The nodes of its table. They crowd together at the money, where an option that is about to expire bends most."""


class PackedOptions(NamedTuple):
    """A book's options on indices. A *member* is one issuer's place in one option. See `convexity`."""

    first_issuer: int  # the members' issuers are the last of the book, from this one on
    periods: int  # the most that any option has in the year
    today: Floats  # [option, FORWARD or STRIKE], for a notional of 1
    size: Floats  # [option]: its notional in ticks, negative if it is sold
    table: Floats  # [option, node]
    start: Ints  # [leg + 1]: a leg's members are start[leg]:start[leg + 1]
    logged: Ints  # `Legs.logged`, for only the moves that matter to those
    option: Ints  # [member]
    position: Ints  # its place in `PositionLosses`, from which the next four come
    migrates: Ints
    months: Ints
    ending: Ints
    claim: Ints
    changes: Ints  # [state, member, sum], in grains
    on_recovery: Floats  # [member, sum]: the grains by which each falls, for a fall of 1 in the recovery


class Scenarios(NamedTuple):
    """What all issuers share on a block of paths."""

    seed: np.uint64
    paths: Ints  # [lane]
    steps: int
    normals: Floats  # [draw, cell]: one independent draw for each factor, then the score of the t copula's scale
    scale: Floats  # [cell]: multiplies the thresholds under a t copula; empty under the Gaussian
    stretch: Floats  # [cell]: multiplies the factors where they alone have a t law; otherwise empty


class Forced(NamedTuple):
    """What the sampler has changed in the names' own draws on a block.

    Forced draws are listed by name and by lane. Of two for one cell, the first in a list stands.
    """

    head: Ints  # [name % BUCKETS]: an entry, or -1; and last, the number of entries
    next: Ints
    lane_head: Ints  # [lane]: an entry, or -1
    lane_next: Ints
    name: Words
    cell: Ints
    draw: Floats
    redrawn: Words  # the names in rising order, once for each mixture that redraws them
    redrawn_as: Ints  # [redrawn name, 3]: that mixture, the name's place in it, and its stride
    turn: Shorts  # [mixture, cell]: the redraw that was chosen, or 0
    unturned: Shorts  # [mixture, cell]: the place of a name that keeps its draws


POOLED, ANY = -1, -2
"""In place of a shift's direction: any one of the mixture's, and any at all."""
DEPTHS = 2


class MixtureParts(NamedTuple):
    """A mixture to draw paths from. A *part* is a *base*, and the large names' *luck*.

    The bases are the model's own law, then the factor shifts, then the forced outcomes. Luck 0 is the model's. Any
    other is the aim by which a redraw is chosen, or the number of forced downgrades. See `docs/sampler.md`.
    """

    stream: np.uint64
    cumulative: Floats  # [part]: the shares of the paths, summed
    part_base: Ints
    part_luck: Ints
    directions: Floats  # [direction, draw]
    shifts: Ints  # [shift, 3]: the kinds of its worst step and its next worst, or -1; and the number of its drift
    direction: Ints  # [kind of bad step]
    centre: Floats
    drifts: Floats


class OutcomeLegs(NamedTuple):
    """The legs that a mixture can make end a period in a state."""

    name: Words
    beta: Floats
    direction: Floats  # [outcome, draw]: unit loadings on the independent draws
    first_row: Ints
    rating: Ints
    period: Ints
    odds: Floats  # [outcome, steps left, state]: the chance of ending in the outcome
    ratings: int
    below: Floats  # [row, state + 1]: the chance of falling below each threshold
    dof: float  # 0 under the Gaussian copula
    t_tables: Floats  # [3, score]: log scale, the same with one more degree of freedom, asinh of t


class RoughBook(NamedTuple):
    """The thresholds, or *terms*, that give a mixture's rough loss, and its aims. See `redraws`.

    The terms of the names that are redrawn come first, and then those that stand for the rest of the book.
    """

    stream: np.uint64
    name: Words  # of those that are redrawn
    first_term: Ints  # [name + 1]
    loss: Ints  # [term]
    rises: Ints  # 1 if it is passed upwards, and 0 if downwards
    stride: Shorts  # its name's, negated if it is passed upwards
    back: Ints  # the redraw that lowers the top byte by 1
    distance: Shorts  # of the threshold from zero
    farthest: Shorts  # the distance beyond which its chance is zero
    steepness: Shorts  # turns a distance into a share of that
    start: Ints  # [term + 1]: its loadings are start[term]:start[term + 1]
    factor: Ints
    weight: NDArray[np.int16]  # times beta, and negated if it is passed upwards
    outcome_name: Ints  # [forced outcome]: its name's place, or -1; the last stands for no outcome
    outcome_loss: Ints
    level: Ints  # [aim]
    halving: Ints


class RoughLosses(NamedTuple):
    """A mixture's rough losses on a block."""

    redrawn: Shorts  # [lane x redraw]: of the names that are redrawn, plus `factors.MIDDLE`
    rest: Ints  # [lane]: the mean of the others, given the factors


class DowngradeNames(NamedTuple):
    """The names that a mixture can make fall, given the factors. Each has the direction of its own number."""

    stream: np.uint64
    name: Words
    slope: Floats  # beta over sigma
    depth: Floats  # [name, depth]: a threshold over sigma
    weight: Floats


class Log(NamedTuple):
    """Rating moves, packed by `fields.pack_move`."""

    moves: Fields
    legs: Ints
    rows: Fields  # of the losses that the walk added them to
    scores: Floats  # of each default's recovery
    clocks: Floats  # and of its time


MEASURES = 4
"""The sums that a tally keeps of each thing. They fill a vector, and a replay may use fewer."""


class Tally(NamedTuple):
    """Weighted sums over the moves of some legs. The first three fields have a row for each leg of the book."""

    row: Ints  # the leg's, in `ends`
    claim_offset: Ints  # what turns the number of one of its claims into a row of `shortfalls`
    ending_offset: Ints
    ends: Floats  # [leg, column, measure]: gains the weight of each period that ended there, from the first rating's
    shortfalls: Floats  # [claim, measure]: the gaps of recoveries from their means
    in_time: Floats  # [ending, measure]: the defaults that came in its column, and before it


class Scratch(NamedTuple):
    """One thread's working memory."""

    factors: Floats  # [factor, cell], correlated
    rough_factors: NDArray[np.int16]  # the same, as shares of `reach`
    reach: Floats  # first, the largest of them in size
    scale: Singles  # [cell]
    rough_scale: Shorts
    weights: NDArray[np.int16]  # of a direction's terms, each repeated to fill a vector
    offsets: Ints  # of their factors' rows
    projected: Shorts  # [cell]: the factor along that direction
    counters: Words  # reach the words that hold each path's top bytes
    cell_counters: Words  # and each cell's word of a factor
    gaps: Words  # [lane]: how many words further on the path lies than if paths were consecutive
    bounds: Bytes  # for every 64 cells: the lowest byte that surely stays, then how many do
    tops: Bytes  # [cell]: top byte of the issuer's uniform
    own: Shorts  # [cell]: its top two bytes, for a rough loss
    fixed_factors: NDArray[np.int16]  # the factors on a fixed scale, for a rough loss
    redrawn: Shorts  # the rough losses of one path's redraws, twice over
    spared: Shorts  # one name's part in them
    odds: Singles  # an aim's value at each, and then the sums of their columns
    is_forced: Bytes  # [cell]
    forced_draw: Floats
    hits: Bytes  # a bit for each cell in which the issuer may move
    places: Fields  # the queue of `settle`
    tags: Fields
    moves: Fields  # of one round
    move_tags: Fields
    item_cell: Fields  # the rest hold one value for each item, or for each move
    item_return: Singles
    item_highest: Singles
    item_state: Fields
    item_down: Shorts
    item_up: Shorts
    item_hits: Shorts
    item_loss: Ints
    item_score: Floats
    item_clock: Floats
    item_draws: Floats  # two for each default
    tails: Fields  # room for `random.to_normals`
    tail_values: Floats


LEG_LOG = BLOCK * MONTHS + 64
"""Room for the most moves that a leg, or items that an issuer, can have in a block, and for a vector to overrun."""


def aligned(size: int, dtype: Any) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    length = size * np.dtype(dtype).itemsize
    raw = np.zeros(length + 64, np.uint8)
    return np.asarray(raw[-raw.ctypes.data % 64 :][:length].view(dtype))


def new_scratch(factors: int) -> Scratch:
    """Working memory for a model with this many factors."""
    return Scratch(
        factors=aligned(factors * ROW, np.float64).reshape(factors, ROW),
        rough_factors=aligned(factors * ROW, np.int16),
        reach=aligned(16, np.float64),
        scale=aligned(ROW, np.float32),
        rough_scale=aligned(ROW, np.uint16),
        weights=aligned(64 * factors, np.int16),
        offsets=aligned(factors, np.int64),
        projected=aligned(ROW, np.uint16),
        counters=aligned(_MOST_LANES + 32, np.uint64),
        cell_counters=aligned(ROW, np.uint64),
        gaps=aligned(_MOST_LANES, np.uint64),
        bounds=aligned(2 * ROW, np.uint8),
        tops=aligned(ROW, np.uint8),
        own=aligned(ROW, np.uint16),
        fixed_factors=aligned(factors * ROW, np.int16),
        redrawn=aligned(2 * REDRAWS, np.uint16),
        spared=aligned(REDRAWS, np.uint16),
        odds=aligned(REDRAWS + 16, np.float32),
        is_forced=aligned(ROW, np.uint8),
        forced_draw=aligned(ROW, np.float64),
        hits=aligned(ROW // 8 + 32, np.uint8),
        places=aligned(LEG_LOG, np.uint32),
        tags=aligned(LEG_LOG, np.uint32),
        moves=aligned(LEG_LOG, np.uint32),
        move_tags=aligned(LEG_LOG, np.uint32),
        item_cell=aligned(LEG_LOG, np.uint32),
        item_return=aligned(LEG_LOG, np.float32),
        item_highest=aligned(LEG_LOG, np.float32),
        item_state=aligned(LEG_LOG, np.uint32),
        item_down=aligned(LEG_LOG, np.uint16),
        item_up=aligned(LEG_LOG, np.uint16),
        item_hits=aligned(LEG_LOG, np.uint16),
        item_loss=aligned(LEG_LOG, np.int64),
        item_score=aligned(LEG_LOG, np.float64),
        item_clock=aligned(LEG_LOG, np.float64),
        item_draws=aligned(2 * LEG_LOG, np.float64),
        tails=aligned(2 * LEG_LOG, np.uint32),
        tail_values=aligned(2 * LEG_LOG, np.float64),
    )


def new_forced(entries: int) -> Forced:
    """Empty lists, with room for this many entries."""
    return Forced(
        head=np.full(BUCKETS + 1, -1),
        lane_head=np.full(_MOST_LANES, -1),
        lane_next=np.zeros(entries, np.int64),
        next=np.zeros(entries, np.int64),
        name=np.zeros(entries, np.uint64),
        cell=np.zeros(entries, np.int64),
        draw=np.zeros(entries),
        redrawn=np.zeros(0, np.uint64),
        redrawn_as=np.zeros((0, 3), np.int64),
        turn=np.zeros((0, ROW), np.uint16),
        unturned=np.zeros((0, ROW), np.uint16),
    )


def new_rough_losses() -> RoughLosses:
    """Room for a block's."""
    return RoughLosses(aligned(_MOST_LANES * REDRAWS, np.uint16), np.zeros(_MOST_LANES, np.int64))


def new_log(moves: int = 0) -> Log:
    """A log with room for this many moves. To keep any, it must hold all that one issuer can make."""
    return Log(
        np.zeros(moves, np.uint32),
        np.zeros(moves, np.int64),
        np.zeros(moves, np.uint32),
        np.zeros(moves),
        np.zeros(moves),
    )


def _offsets(start: Ints, chosen: Ints, legs: int) -> tuple[Ints, int]:
    """For things that are listed by leg: what moves the chosen legs' together, and how many those have."""
    offsets = np.empty(legs, np.int64)
    if not start.size:
        return offsets, 0
    counts = start[chosen + 1] - start[chosen]
    offsets[chosen] = np.cumsum(counts) - start[chosen + 1]
    return offsets, int(counts.sum())


def new_tally(legs: Legs, endings: Endings, claims: Claims, chosen: Ints) -> Tally:
    """Zeros, for some legs. It must be given no move of any other."""
    count, columns = legs.loss.shape
    row = np.empty(count, np.int64)
    row[chosen] = np.arange(len(chosen))
    claim_offset, claim_count = _offsets(claims.start, chosen, count)
    ending_offset, ending_count = _offsets(endings.start, chosen, count)
    return Tally(
        row=row,
        claim_offset=claim_offset,
        ending_offset=ending_offset,
        ends=np.zeros((len(chosen), columns, MEASURES)),
        shortfalls=np.zeros((claim_count, MEASURES)),
        in_time=np.zeros((ending_count, MEASURES)),
    )


def lanes_for(steps: int) -> int:
    """The paths in a full block: more where each has fewer steps."""
    return min(BLOCK * MONTHS // steps, _MOST_LANES)

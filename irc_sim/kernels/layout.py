"""The arrays that the path kernels read and write.

A *leg* is all the positions of one issuer that share a liquidity horizon: it has one rating at a
time. A *cell* is one step of one path in a block, numbered ``SLOTS * lane + step``, where the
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
Bytes = NDArray[np.uint8]

BLOCK = 1024
"""Paths in a block: enough to fill the follow-up's vectors, few enough to stay in cache."""
SLOTS = 16
MONTHS = 12
FILTER_SIZE = 4096

LOOKUP_CELLS = 1 << 14
SQUASH = 3.0
"""The lookup table is uniform in ``x / (|x| + SQUASH)``, which holds a t copula's far thresholds."""
UNSURE = 255
"""The lookup's answer where a threshold is too near for float32 to decide."""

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
    lookup: Bytes  # [row * LOOKUP_CELLS + cell]: the state at a squashed x, or UNSURE


class Legs(NamedTuple):
    """A book, sorted into bands: runs of legs alike enough to share a screen."""

    name: Words  # hash of the name that keys the draws
    beta: Floats
    first_row: Ints  # of the leg's matrix in Chains
    rating: Ints
    period: Ints  # liquidity horizon, in steps
    loss: Ints  # [leg, column], in ticks; see `booking.column`
    band: Ints
    band_beta: Floats  # [band, 2]: lowest and highest
    band_direction: Ints
    directions: Floats  # [direction, factor]: unit loadings on independent factors


class Claims(NamedTuple):
    """Exposures to random recovery. All empty when recovery is fixed."""

    start: Ints  # [leg + 1]: a leg's claims are start[leg]:start[leg + 1]
    exposure: Floats  # ticks lost per unit fall in recovery
    mean: Floats
    curve: Floats  # fractional row of `curves`
    months: Ints  # bit t: exposed to a default in step (or month) t
    curves: Floats  # [curve, score]: recovery at a normal score
    loading: float  # of that score on the systematic surprise


class Terms(NamedTuple):
    """The positions that make up the legs."""

    leg: Ints
    loss: Floats  # [position, state], in money
    migrates: Ints  # bit 0: books migration in a full period; bit 1: in a short last one
    months: Ints  # bit t: exposed to a default in column t
    claim: Ints  # or -1
    exposure: Floats  # to recovery, in money


class Scenarios(NamedTuple):
    """What all issuers share on a block of paths, and the draws that the sampler forced."""

    seed: np.uint64
    paths: Ints  # [lane]
    factors: Floats  # [factor, cell], independent
    scale: Floats  # [cell]: multiplies the thresholds under a t copula; empty under the Gaussian
    forced_name: Words  # [lane]: the issuer whose draws are forced on this path, or 0
    forced_draws: Floats  # [cell]: its idiosyncratic normals


class Plan(NamedTuple):
    """A mixture to draw paths from: the model's own law, then shocks, then forced events.

    A *shock* moves the factors along a direction: by ``drift`` in every step but ``bad_steps``
    random ones, which it sets near ``centre``. An *event* makes one leg end a period in a state.
    """

    shares: Floats  # of the paths, for each part of the mixture
    cumulative: Floats  # the shares, summed
    stream: Words  # hashed names of the factors, the t copula's scale if there is one, and the sampler
    directions: Floats  # [shock, factor and scale]
    bad_steps: Ints
    centre: Floats
    drift: Floats
    event_leg: Ints
    event_odds: Floats  # [event, steps left, state]: the chance of ending in the event
    below: Floats  # [row, state + 1]: the chance of falling below each threshold
    dof: float  # 0 under the Gaussian copula
    t_tables: Floats  # [3, score]: log scale, the same with one more degree of freedom, asinh of t


class Log(NamedTuple):
    """Rating moves, packed by `booking.pack_move`."""

    moves: Fields
    legs: Ints
    scores: Floats  # of each default's recovery


class Scratch(NamedTuple):
    """One thread's working memory."""

    counters: Words  # [2 * lane]: reach the two words that hold a path's top bytes
    gaps: Words  # [lane]: how many words further on the path lies than if paths were consecutive
    filter: Bytes  # [name % FILTER_SIZE]: zero if no path forces that name's draws
    factors: Singles  # [factor * BLOCK * SLOTS + cell]
    scale: Singles  # [cell]
    systematic: Singles  # [cell]: the factors along the band's direction
    bounds: Bytes  # for every 64 cells: the lowest byte that surely stays, then how many do
    tops: Bytes  # [cell]: top byte of the leg's uniform
    hits: NDArray[np.uint16]  # [lane]: bit t is set if the leg may move in step t
    items: Fields  # the queue of `settle`; the rest hold one value for each of its items
    movers: Fields
    item_cell: Fields
    item_gap: Words
    item_top: Bytes
    item_draw: Singles
    item_systematic: Singles
    item_scale: Singles
    item_lookup: Fields
    item_state: Bytes
    item_hits: NDArray[np.uint16]


LEG_LOG = BLOCK * MONTHS + 64
"""Room for the most moves, or items, that one leg can have in a block, and for a vector to overrun them."""


def _aligned(size: int, dtype: Any, value: int = 0) -> NDArray[Any]:
    """An array that starts on a cache line, so that no vector straddles two."""
    length = size * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    array: NDArray[Any] = raw[-raw.ctypes.data % 64 :][:length].view(dtype)
    array.fill(value)
    return array


def new_scratch(factors: int) -> Scratch:
    """Working memory for a model with this many factors. The scales stay at 1 under the Gaussian copula."""
    cells = BLOCK * SLOTS
    return Scratch(
        counters=_aligned(2 * BLOCK, np.uint64),
        gaps=_aligned(BLOCK, np.uint64),
        filter=_aligned(FILTER_SIZE, np.uint8),
        factors=_aligned(factors * cells, np.float32),
        scale=_aligned(cells, np.float32, 1),
        systematic=_aligned(cells, np.float32),
        bounds=_aligned(2 * cells, np.uint8),
        tops=_aligned(cells, np.uint8),
        hits=_aligned(BLOCK, np.uint16),
        items=_aligned(LEG_LOG, np.uint32),
        movers=_aligned(LEG_LOG, np.uint32),
        item_cell=_aligned(LEG_LOG, np.uint32),
        item_gap=_aligned(LEG_LOG, np.uint64),
        item_top=_aligned(LEG_LOG, np.uint8),
        item_draw=_aligned(LEG_LOG, np.float32),
        item_systematic=_aligned(LEG_LOG, np.float32),
        item_scale=_aligned(LEG_LOG, np.float32, 1),
        item_lookup=_aligned(LEG_LOG, np.uint32),
        item_state=_aligned(LEG_LOG, np.uint8),
        item_hits=_aligned(LEG_LOG, np.uint16),
    )


def new_log(moves: int = 0) -> Log:
    """A log that holds at least this many moves beyond one leg's."""
    return Log(np.zeros(moves + LEG_LOG, np.uint32), np.zeros(moves + LEG_LOG, np.int64), np.zeros(moves + LEG_LOG))

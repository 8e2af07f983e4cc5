"""The *measures*: weights on a run's paths, under which each position's loss is summed to give its contributions.

`CHARGE` is the window around the charge, and `SHORTFALL` the worst 0.1%. `SLOPE` is the change in the first for a
relative error of 1 in the chances of the tail. `EDGE` is the paths at which that error could cut the worst 0.1%.
"""

import math

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.kernels import copies
from irc_sim.kernels.copies import GRID, IS_SCALED, PRESENCE, Pieces
from irc_sim.kernels.layout import MEASURES
from irc_sim.simulation.engine import Run
from irc_sim.simulation.tail import LEVEL, Z95, Tail

CHARGE, SHORTFALL, SLOPE, EDGE = copies.CHARGE, copies.SHORTFALL, copies.SLOPE, PRESENCE
"""The copies have no use for the edge, nor a replay for the presence, so the two take the same column."""
_REACH = 0.3
"""The charge's window runs over the tail chances within this share of 0.1%, with a weight that falls to its edges."""
_FEWEST_ON_A_SIDE = 20
"""The window widens, as far as 0% and 0.2%, until about this many effective paths lie on each side of the charge."""
_STEPS = 96
"""The window's weight changes in so many steps. A loss that is shared by more paths than a step has its own."""
_BELOW = 2.0 ** np.arange(1, 8, 0.5)
"""Below the window, the pieces end at these multiples of 0.1%. Paths further down are not replayed."""
LEAST_REPLAYED = 10_000
"""No replay is thinned to fewer paths than this."""
_FORMER_REACH = 0.2
_FORMER_FEWEST = 30
"""Release 0.2's window was flat, widened to hold so many paths, and gave way to an atom that held as many."""


def follows_release_0_2(run: Run) -> bool:
    """Whether a run's contributions are to be those that release 0.2 gave."""
    return run.model.parameters.options.as_release is not None


def _reach(tail: Tail) -> float:
    """The weight of paths that the charge's window covers on each side of it."""
    return tail.allowed(LEVEL) * float(np.clip(_FEWEST_ON_A_SIDE / tail.effective_tail_size(), _REACH, 1.0))


def pieces_of(tail: Tail) -> Pieces:
    """Each measure as a function of the loss, for a path of weight 1.

    Ranked from the worst, the paths of a piece cover an interval of tail chances. They take the mean height of a
    triangle over that interval, so no weight leaps when an atom crosses 0.1%. A path that loses more than the charge is
    scaled down to it, or one far larger loss would take the whole charge. A path that loses nothing has no say.

    The *presence* is how densely the sampler covers a loss: below the window, the weight of its paths over theirs.
    """
    allowed = tail.allowed(LEVEL)
    reach = _reach(tail)
    marks = np.concatenate([allowed + reach * np.linspace(-1, 1, _STEPS + 1), allowed * _BELOW])
    marked = np.append(np.searchsorted(-tail.above, -marks), tail.row())  # the rows that hold those chances
    first = np.unique(np.concatenate([[0], marked, marked + 1]).clip(max=len(tail.loss) - 1))
    mass = np.add.reduceat(tail.mass, first)
    above = tail.above[np.append(first[1:], len(tail.loss)) - 1]
    begins = np.clip((above - allowed) / reach, -1.0, 1.0)
    ends = np.clip((above + mass - allowed) / reach, -1.0, 1.0)
    values = np.zeros((len(first), MEASURES))
    values[:, CHARGE] = ((ends - ends * np.abs(ends) / 2) - (begins - begins * np.abs(begins) / 2)) / mass
    values[:, SHORTFALL] = np.clip((allowed - above) / mass, 0.0, 1.0)
    values[:, SLOPE] = (np.abs(begins) - np.abs(ends)) * allowed / reach / mass
    square = np.add.reduceat(tail.square, first)
    in_window = values[:, CHARGE] > 0
    density = mass / square * square[in_window].sum() / mass[in_window].sum()
    presence = np.where(above >= allowed + reach, np.minimum(density, 1.0), 1.0)
    values[:, PRESENCE] = np.minimum.accumulate(presence[::-1])[::-1] * (above < allowed * _BELOW[-1])
    between = (tail.loss[first[1:] - 1] + tail.loss[first[1:]]) / 2
    origin = float(between.min(initial=tail.loss[-1]))
    cell = (float(between.max(initial=origin)) - origin) / GRID or 1.0
    return Pieces(
        edges=np.concatenate([[-np.inf], between, [np.inf]]),
        first=np.searchsorted(between, origin + cell * (np.arange(GRID) - 1)),  # a cell early, in case of rounding
        origin=origin,
        per_loss=1 / cell,
        values=values,
        charge=max(tail.quantile(), 0.0),
    )


def values_at(pieces: Pieces, losses: Floats) -> Floats:
    """[path, measure or presence]: of paths of weight 1."""
    values = pieces.values[np.searchsorted(pieces.edges, losses, side="right") - 1]
    if pieces.charge:
        values[:, IS_SCALED != 0] *= ((losses > 0) * pieces.charge / np.maximum(losses, pieces.charge))[:, None]
    return np.asarray(values)


def _former_values(tail: Tail, losses: Floats, weights: Floats) -> Floats:
    """[path, measure]: as release 0.2 had them, which its records rerun on."""
    allowed = tail.allowed(LEVEL)
    row = tail.row()
    near = atom = losses == tail.loss[row]
    if near.sum() < _FORMER_FEWEST:
        reach = max(_FORMER_REACH * allowed, min(_FORMER_FEWEST / 2 * float(weights[near].mean()), allowed))
        rows = np.flatnonzero((tail.above <= allowed + reach) & (tail.above + tail.mass >= allowed - reach))
        near = (losses >= tail.loss[rows[0]]) & (losses <= tail.loss[rows[-1]])
    beyond = (losses > tail.loss[row]) + atom * (allowed - tail.above[row]) / tail.mass[row]
    return np.column_stack([near, beyond, np.zeros(len(losses)), near])


def _at_the_edge(tail: Tail, losses: Floats) -> Floats:
    """[path]: the part of its loss's interval of tail chances that lies within the 95% interval of the 0.1%."""
    allowed = tail.allowed(LEVEL)
    reach = Z95 * allowed / math.sqrt(tail.effective_tail_size())
    overlap = np.minimum(tail.above + tail.mass, allowed + reach) - np.maximum(tail.above, allowed - reach)
    at_edge = tail.loss[overlap > 0]
    near = np.flatnonzero((losses >= at_edge.min(initial=np.inf)) & (losses <= at_edge.max(initial=-np.inf)))
    parts = np.zeros(len(losses))
    parts[near] = (overlap / tail.mass)[np.searchsorted(tail.loss, losses[near])]
    return parts


def tail_shares(run: Run, count: int) -> Floats:
    """[path, measure]: the weights of a run's first paths."""
    tail = run.first(count)
    losses = run.losses[:count]
    weights = np.ones(count) if run.weights is None else run.weights[:count]
    if follows_release_0_2(run):
        return np.asarray(_former_values(tail, losses, weights) * weights[:, None])
    values = values_at(pieces_of(tail), losses)
    values[:, EDGE] = _at_the_edge(tail, losses)
    return np.asarray(values * weights[:, None])


def thinning(sizes: Floats, losses: Floats, most: float, seed: int) -> Floats:
    """[path]: 0 for one that is left out, and otherwise 1 over its chance of being kept. About ``most`` are kept.

    That chance is in proportion to a path's size, up to 1. Sums then keep their means, and gain the least variance.
    The paths are taken at even steps of their summed chances in order of loss, so each range of losses keeps its share.
    """
    rising = np.sort(sizes[sizes > 0])
    if len(rising) <= most:
        return (sizes > 0).astype(float)
    sums = np.cumsum(rising)
    kept = sums / rising + np.arange(len(rising))[::-1]  # if each path in turn is the smallest to be kept for sure
    uncertain = np.count_nonzero(kept > most)
    level = sums[uncertain - 1] / (most - (len(rising) - uncertain))
    chance = np.minimum(sizes / level, 1.0)
    is_kept = chance == 1
    open_paths = np.flatnonzero((chance > 0) & ~is_kept)
    by_loss = open_paths[np.argsort(losses[open_paths], kind="stable")]
    steps = np.floor(np.random.default_rng(seed).random() + np.cumsum(chance[by_loss]))
    is_kept[by_loss] = np.diff(steps, prepend=0.0) > 0
    return np.asarray(np.divide(1.0, chance, out=np.zeros(len(sizes)), where=is_kept))


def error_of_chances(tail: Tail) -> float:
    """The relative standard error of the chances that place the charge's window: at the charge, or at its lower end."""
    beyond = slice(int(np.searchsorted(-tail.above, -tail.allowed(LEVEL) - _reach(tail))) + 1, None)
    mass = float(tail.mass[beyond].sum())
    at_end = float(tail.square[beyond].sum()) / mass**2 - 1 / tail.paths if mass else 0.0
    return max(tail.error_of_chance(), math.sqrt(max(at_end, 0.0)))

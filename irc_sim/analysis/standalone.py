"""Each desk's own charge. The book is read, valued and placed on its law once, for all of them."""

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.errors import InputError, Notes, some
from irc_sim.options.models import DEFAULT_PATHS, RunOptions
from irc_sim.simulation import trust
from irc_sim.simulation.engine import Run, Simulator, charge
from irc_sim.simulation.model import Model, part_of

PRECISION = 0.02


def check_groups(model: Model, column: str) -> None:
    """Before the run, so that a bad column does not cost one."""
    if (count := len(model.groups(column)[1])) > limits.STANDALONE_GROUPS:
        raise InputError(
            f"--standalone {column} has {count:,} values, over the limit of {limits.STANDALONE_GROUPS:,}. Choose a"
            " coarser column."
        )


def standalone(base: Run, column: str, options: RunOptions, simulator: Simulator, notes: Notes) -> pd.DataFrame:
    """A desk's tail is not the book's, so each gets a sampler of its own, and stops once it is precise enough."""
    groups, names = base.model.groups(column)
    if options.sampling == "plain":
        own = options.changed(paths=base.tail.paths, precision=None)
    else:
        precision = min(2 * options.precision, 0.5) if options.precision else PRECISION
        own = options.changed(paths=max(base.tail.paths, options.paths or DEFAULT_PATHS), precision=precision)
        notes.assume(f"Each standalone charge is simulated to {precision:.1%}, or to {own.paths:,} paths at most.")
    rows, doubtful = [], []
    for group, name in enumerate(names):
        part, doubts = part_of(base.model, groups == group, options), Notes()
        if not len(part.live):
            rows.append((0.0, 0.0, 0.0))
            continue
        tail = simulator.run(f"{column} {name}", part, own, Notes()).tail
        trust.warn(tail, doubts)
        rows.append(charge(tail))
        doubtful += [name] * bool(doubts.warnings)
    if doubtful:
        notes.warn(f"Too few paths reach the tail to trust the standalone charge of {some(doubtful)}. Raise --paths.")
    if base.outside is not None:
        notes.warn("--path-pnl is in no group, so the standalone charges leave it out.")
    return pd.DataFrame(np.array(rows), names, ["irc", "low", "high"])

"""Adding the P&L that a user priced on a run's paths."""

from dataclasses import replace

from irc_sim.analysis.paired import sampler_serves
from irc_sim.arrays import Floats
from irc_sim.errors import Notes
from irc_sim.simulation import trust
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.tail import Tail


def with_path_pnl(base: Run, pnl: Floats, precision: float | None, notes: Notes) -> Run:
    """The paths and their weights were chosen for the book alone, so this says when they no longer serve."""
    losses = base.losses - pnl
    run = replace(base, tail=Tail.of(losses, base.weights), losses=losses, checks={}, outside=-pnl)
    notes.assume("The expected loss holds the mean of --path-pnl over the paths, which is not exact.")
    if not sampler_serves(base, run):
        notes.warn(
            f"--path-pnl moves the tail to where the sampler does not look: about"
            f" {run.tail.effective_tail_size():,.0f} paths"
            f" reach it, against {base.tail.effective_tail_size():,.0f} without. The charge and its interval may be"
            f" too low."
            " Write the scenarios again with --sampling plain and more --paths, and price those.",
            caution="the sampler does not see the tail of --path-pnl",
        )
    irc, low, high = charge(run.tail)
    if precision and high - low > 2 * precision * irc:
        notes.warn("--precision was reached for the book alone, and is missed with --path-pnl. Write more scenarios.")
    trust.warn(run.tail, notes)
    return run

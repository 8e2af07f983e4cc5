"""What a run shows beside its charge: an analytic figure, reruns, a mismatch, standalone charges, the inventory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from irc_sim import limits
from irc_sim.arrays import Ints
from irc_sim.backtesting.vasicek import default_rate
from irc_sim.commands.run import RunOptions
from irc_sim.errors import InputError, Notes, some
from irc_sim.model.resolve import Model, hedge_extensions, part_of, with_hedges_running
from irc_sim.options.models import DEFAULT_PATHS, SimulationOptions
from irc_sim.portfolio import selection
from irc_sim.simulation import engine, paired
from irc_sim.simulation.engine import Run, Simulator, charge
from irc_sim.simulation.sampling import trust
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.tail import LEVEL, Z95

STANDALONE_PRECISION = 0.02
"""Of a standalone charge, unless --precision is given. Then it is twice that."""


def conditional_expected_loss(model: Model) -> float:
    """The expected default loss given the factor's 99.9% value, after one jump (Yavin et al. 2011, section 3.1).

    It leaves out migration, concentration, horizons and all factors but one, so it checks the
    order of magnitude of a granular long book, and nothing more.
    """
    issuer = model.portfolio.positions.issuer[model.at_risk]
    pds = model.law.annual_pd[issuer]
    return float(
        np.sort(-model.position_losses.pnl[:, -1] * default_rate(pds, model.law.stated[issuer], float(LEVEL))).sum()
    )


@dataclass(frozen=True)
class Reruns:
    """The charge under other seeds, against the error that each run states."""

    seeds: list[int]
    irc: list[float]
    spread: float
    """Their standard deviation."""
    stated_error: float
    p_value: float
    """The chance of a spread this wide, if the stated error is right."""


def rerun(base: engine.Run, options: SimulationOptions, count: int, simulator: Simulator, notes: Notes) -> Reruns:
    """Repeat a run, pilot included, on the next seeds (Delegated Regulation 2024/1085, article 47)."""
    seeds = [(options.seed + i) % 2**63 for i in range(count + 1)]
    same = options.changed(paths=base.tail.paths, precision=None)
    tails = [
        base.tail,
        *(simulator.run(f"seed {seed}", base.model, same.changed(seed=seed), Notes()).tail for seed in seeds[1:]),
    ]
    irc, low, high = np.array([engine.charge(tail) for tail in tails]).T
    spread = float((irc - irc[0]).std(ddof=1))
    stated = float(np.sqrt(np.mean((high - low) ** 2)) / (2 * Z95))
    p_value = float(special.chdtrc(count, count * (spread / stated) ** 2)) if stated else float(spread == 0)
    if p_value < 0.01:
        notes.warn(
            f"Reruns spread by {spread:,.6g}, more than the stated standard error of {stated:,.6g} explains. Raise"
            " --paths."
        )
    return Reruns(seeds=seeds, irc=irc.tolist(), spread=spread, stated_error=stated, p_value=p_value)


@dataclass(frozen=True)
class Mismatch:
    """What it costs that some hedges mature within their horizon (CRR article 325bo(3))."""

    hedges: int
    irc: float
    """The charge with those hedges running all year, or as long as the positions that they hedge."""
    cost: float
    """The book's charge less that."""
    cost_ci95: tuple[float, float]


def mismatch(base: Run, options: SimulationOptions, simulator: Simulator) -> Mismatch | None:
    """On the base's paths, for a book with such hedges. Only the hedges are simulated again, if those paths serve."""
    model = base.model
    if options.maturing != "expire" or not model.maturing_hedges.any() or not model.gaps.hedge.size:
        return None
    extensions = [hedge_extensions(model)]

    def run_extended(before: Run, notes: Notes) -> Run:
        return engine.with_trades(before, extensions, simulator.workers)

    def wider_sampler() -> Sampler:
        return base.job.sampler.joined(simulator.fit("hedges running", with_hedges_running(model), options.seed))

    if base.outside is None:
        same = options.changed(paths=len(base.losses), precision=None)
        before, after = paired.on_same_paths(base, run_extended, wider_sampler, same, simulator.workers, Notes())
    else:  # the user's P&L is known on these paths alone
        before = base
        after = run_extended(base, Notes())
    change = paired.change(before, after).from_base(charge(base.tail)[0])
    return Mismatch(model.hedges_with_gaps, change.irc, 0.0 - change.change, (0.0 - change.high, 0.0 - change.low))


def groups(model: Model, by: str) -> tuple[Ints, pd.Index]:
    """Each position's group by one column or by several, and the groups' names."""
    return selection.crossed([model.groups(column) for column in selection.grouping_columns(model.portfolio, by)])


def book_charge(run: Run) -> float:
    """The charge without any P&L that the user priced on the paths, which is in no desk's own charge either."""
    return charge((run.book_alone or run).tail)[0]


def check_groups(model: Model, column: str) -> None:
    """Before the run, so that a bad column does not cost one."""
    if (count := len(model.groups(column)[1])) > limits.STANDALONE_GROUPS:
        raise InputError(
            f"--standalone {column} has {count:,} values, over the limit of {limits.STANDALONE_GROUPS:,}. Choose a"
            " coarser column."
        )


def standalone(base: Run, column: str, options: RunOptions, simulator: Simulator, notes: Notes) -> pd.DataFrame:
    """A desk's tail is not the book's, so each gets a sampler of its own, and stops once it is precise enough."""
    group_of, names = base.model.groups(column)
    if options.sampling == "plain":
        of_part = options.changed(paths=base.tail.paths, precision=None)
    else:
        precision = min(2 * options.precision, 0.5) if options.precision else STANDALONE_PRECISION
        of_part = options.changed(paths=max(base.tail.paths, options.paths or DEFAULT_PATHS), precision=precision)
        notes.assume(f"Each standalone charge is simulated to {precision:.1%}, or to {of_part.paths:,} paths at most.")
    rows, doubtful = [], []
    for group, name in enumerate(names):
        part = part_of(base.model, group_of == group)
        doubts = Notes()
        if not len(part.at_risk):
            rows.append((0.0, 0.0, 0.0))
            continue
        tail = simulator.run(f"{column} {name}", part, of_part, Notes()).tail
        trust.warn(tail, doubts)
        rows.append(charge(tail))
        if doubts.warnings:
            doubtful.append(name)
    if doubtful:
        notes.warn(f"Too few paths reach the tail to trust the standalone charge of {some(doubtful)}. Raise --paths.")
    if base.outside is not None:
        too = "" if base.book_alone is None else " and the diversification"
        notes.warn(f"--path-pnl is in no group, so the standalone charges{too} leave it out.")
    return pd.DataFrame(np.array(rows), names, ["irc", "low", "high"])


class Inventory(NamedTuple):
    """Long, short and net jump-to-default. Sectors and issuers have the largest net first, of either sign."""

    rating: pd.DataFrame
    sector: pd.DataFrame
    issuer: pd.DataFrame


def inventory(model: Model) -> Inventory:
    """A position is long if default is a loss."""
    jump = -model.valuation.pnl[:, -1]
    tables = []
    for by in Inventory._fields:
        group_of, names = model.groups(by)
        long, short = (np.bincount(group_of, pick(jump, 0.0), len(names)) + 0.0 for pick in (np.maximum, np.minimum))
        table = pd.DataFrame({"long": long, "short": short, "net": long + short}, names)
        tables.append(table if by == "rating" else table.sort_values("net", key=abs, ascending=False, kind="stable"))
    return Inventory(*tables)

"""Checks on a finished run: an analytic figure beside it, and reruns on other seeds."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from irc_sim.analysis.vasicek import default_rate
from irc_sim.errors import Notes
from irc_sim.options.models import SimulationOptions
from irc_sim.simulation import engine
from irc_sim.simulation.engine import Simulator
from irc_sim.simulation.model import Model
from irc_sim.simulation.tail import LEVEL, Z95


def conditional_expected_loss(model: Model) -> float:
    """The expected default loss given the factor's 99.9% value, after one jump (Yavin et al. 2011, section 3.1).

    It leaves out migration, concentration, horizons and all factors but one, so it checks the
    order of magnitude of a granular long book, and nothing more.
    """
    issuer = model.portfolio.positions.issuer[model.live]
    pds = model.law.annual_pd[issuer]
    return float(np.sort(model.terms.loss[:, -1] * default_rate(pds, model.law.stated[issuer], float(LEVEL))).sum())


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
    spread, stated = float((irc - irc[0]).std(ddof=1)), float(np.sqrt(np.mean((high - low) ** 2)) / (2 * Z95))
    p_value = float(special.chdtrc(count, count * (spread / stated) ** 2)) if stated else float(spread == 0)
    if p_value < 0.01:
        notes.warn(
            f"Reruns spread by {spread:,.6g}, more than the stated standard error of {stated:,.6g} explains. Raise"
            " --paths."
        )
    return Reruns(seeds, irc.tolist(), spread, stated, p_value)

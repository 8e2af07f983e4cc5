"""The example's DRC under each model choice, which is the table in docs/drc.md."""

from pathlib import Path

import pytest

import irc_sim
from benchmarks.targets import Estimate
from irc_sim.simulation.tail import Z95

EXAMPLES = Path(__file__).parents[1] / "examples"
BASE = {
    "config": EXAMPLES / "irc-sim.toml",
    "charge": "drc",
    "factors": EXAMPLES / "factors.csv",
    "random_recovery": True,
    "precision": 0.005,
}
CHOICES = {
    "the base": {},
    "--default-time return": {"default_time": "return"},
    "--step-months 1": {"step_months": 1},
    "--maturing roll": {"maturing": "roll"},
    "no --random-recovery": {"random_recovery": False},
    "--recovery-correlation 0": {"recovery_correlation": 0},
    "--recovery-correlation 50%": {"recovery_correlation": 0.5},
    "--recovery-of value": {"recovery_of": "value"},
    "no --factors": {"factors": None},
    "--copula t --dof 8": {"copula": "t", "dof": 8},
    "--pd-floor 0.01%": {"pd_floor": 0.0001},
    "--equity-horizon 60d": {"equity_horizon": "60d"},
    "--as-release 0.2": {"as_release": "0.2"},
}


@pytest.mark.long
def test_the_examples_drc_under_each_choice(report):
    charges = []
    for name, options in CHOICES.items():
        result = irc_sim.run(EXAMPLES / "full_book.csv", **BASE | options)
        charges.append(result.irc)
        low, high = result.irc_ci95
        millions = Estimate(result.irc / 1e6, (high - low) / (2e6 * Z95))
        report(f"DRC in millions, {name}", millions, None, f"{result.irc / charges[0] - 1:+.1%}")
    assert len(set(charges)) > len(CHOICES) / 2, "most choices must reach the model"

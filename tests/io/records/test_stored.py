"""What each release stored still opens, and gives its figures again. `scripts/store_records.py` made the samples."""

import json
from pathlib import Path

import pytest

import irc_sim
from irc_sim.commands import COMMANDS

RELEASE = Path(__file__).parent / "stored" / "0.2.0"
RECORDS = sorted(RELEASE.iterdir())
FROM_RECORDS = ("attribute", "capital")


def test_every_command_has_a_sample():
    assert {irc_sim.load(folder).command for folder in RECORDS} == set(COMMANDS) - {"rerun"}


@pytest.mark.parametrize("folder", [one for one in RECORDS if one.name not in FROM_RECORDS], ids=lambda one: one.name)
def test_a_stored_record_reruns_strictly(cli, folder):
    again = json.loads(cli("rerun", folder, "--strict", "--json").stdout)
    assert again["rerun"] == {"matches": True, "differing": []}


def test_stored_runs_give_the_attribution_that_their_release_gave():
    stored = irc_sim.load(RELEASE / "attribute").results
    again = irc_sim.attribute(RELEASE / "run", RELEASE / "run-later").to_dict()
    assert [step["step"] for step in again["steps"]] == [step["step"] for step in stored["steps"]]
    assert again["change"] == stored["change"]
    for cause, figures in stored["causes"].items():
        # Each step is simulated on samplers that may be fitted anew, so a later pilot may move it within its interval.
        low, high = figures["change_ci95"]
        assert low - 1e-3 <= again["causes"][cause]["change"] <= high + 1e-3


def test_stored_runs_give_the_capital_that_their_release_gave():
    stored = irc_sim.load(RELEASE / "capital").results
    again = irc_sim.capital([RELEASE / "run", RELEASE / "run-later"]).to_dict()
    for name in ("capital", "latest", "average", "risk_weighted_amount", "maximum", "mean", "minimum", "series"):
        assert again[name] == stored[name]

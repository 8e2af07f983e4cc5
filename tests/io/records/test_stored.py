"""What each release stored still opens, and gives its figures again. `scripts/store_records.py` made the samples."""

import json
from pathlib import Path

import pandas as pd
import pytest

import irc_sim
from irc_sim.commands import COMMANDS
from tests import books

RELEASE = Path(__file__).parent / "stored" / "0.2.0"
RECORDS = sorted(RELEASE.iterdir())
FROM_RECORDS = ("attribute", "capital")


def test_every_command_of_the_release_has_a_sample_and_still_exists():
    """A command that came later gets its sample with its own first release."""
    released = "attribute backtest calibrate capital check compare estimate implied-correlation pool run standardised"
    sampled = {irc_sim.load(folder).command for folder in RECORDS}
    assert sampled == {*released.split(), "stress", "tpm", "what-if"}
    assert sampled <= set(COMMANDS)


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


def test_a_scenario_set_has_the_name_that_the_release_gave_it(tmp_path):
    """The sampler has every kind of part, and the model has no arithmetic that differs between processors."""
    sampler = irc_sim.load(RELEASE / "run-path-pnl").samplers()["base"]
    model = {"matrix": books.default_only(0.25), "mode": "direct-jump", "sampler": sampler}
    irc_sim.run(books.pool([1, 3], correlation=0.25), paths=1000, scenarios=tmp_path / "paths.csv", **model)
    assert set(pd.read_csv(tmp_path / "paths.csv")["scenario_set"]) == {"set-510ada4fd004"}


@pytest.mark.parametrize("name", ["run", "run-path-pnl"])
def test_as_release_fits_the_sampler_that_the_release_did(monkeypatch, name):
    """A file of path P&L names its paths, and is of use only if they are drawn again."""
    record = irc_sim.load(RELEASE / name)
    stored = record.samplers()["base"]
    monkeypatch.setattr(type(record), "samplers", lambda self: {})
    (ours,), (theirs,) = irc_sim.rerun(record).sampler.mixtures, stored.mixtures
    assert (ours.shifts, ours.downgrades != (), len(ours.outcomes)) == (theirs.shifts, True, len(theirs.outcomes))
    assert ours.shares == theirs.shares


def test_a_record_with_path_pnl_reruns_where_its_paths_get_another_name(monkeypatch):
    monkeypatch.setattr("irc_sim.commands.run.command.scenario_set", lambda run: "set-of-another-processor")
    again = irc_sim.rerun(RELEASE / "run-path-pnl")
    assert again.rerun.matches
    assert any("as happens on another processor" in text for text in again.assumptions)

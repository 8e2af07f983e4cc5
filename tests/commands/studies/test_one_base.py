"""Every command that starts from a run starts from the same one."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from irc_sim.simulation import engine

BOOK = pd.DataFrame(
    {"issuer": ["Alder", "Birch", "Cedar"], "rating": ["BB", "BB", "B"], "notional": 1e6, "maturity": 5}
)
DRC = {"charge": "drc", "paths": 20_000}


@pytest.fixture
def path_pnl(tmp_path):
    """A claim that loses five million if Cedar defaults."""
    irc_sim.run(BOOK, scenarios=tmp_path / "paths.csv", **DRC)
    defaults = pd.read_csv(tmp_path / "paths.csv")
    defaults["pnl"] = np.where(defaults["issuer"] == "Cedar", -5e6, 0.0)
    return defaults.groupby(["scenario_set", "path"], as_index=False)["pnl"].sum()


def test_a_what_if_on_a_result_with_path_pnl_reruns(tmp_path, path_pnl):
    base = irc_sim.run(BOOK, path_pnl=path_pnl, **DRC)
    irc_sim.what_if(base, close={"issuer": "Alder"}).write(tmp_path / "what-if")
    again = irc_sim.rerun(tmp_path / "what-if")
    assert again.rerun.matches
    assert again.base_irc == base.irc == pytest.approx(6_200_000)


def test_path_pnl_in_a_config_is_added_or_refused_but_never_dropped(cli, path_pnl):
    BOOK.to_csv("book.csv", index=False)
    path_pnl.to_csv("pnl.csv", index=False)
    Path("job.toml").write_text('charge = "drc"\npaths = 20000\npath-pnl = "pnl.csv"\n')
    job = ("book.csv", "--config", "job.toml")
    what_if = json.loads(cli("what-if", *job, "--close", "issuer=Alder", "--json").stdout)
    assert what_if["base_irc"] == json.loads(cli("run", *job, "--json").stdout)["irc"] == pytest.approx(6_200_000)
    for command in ("stress", "compare"):
        assert "move path-pnl into the config's [run] table" in cli(command, *job, status=2).stderr
    Path("job.toml").write_text('charge = "drc"\npaths = 20000\n[run]\npath-pnl = "pnl.csv"\n')
    cli("compare", *job)


def test_a_what_if_says_the_same_from_a_portfolio_and_from_a_result():
    bill = BOOK[:1].assign(issuer="Newcomer", maturity=0.25)
    from_portfolio = irc_sim.what_if(BOOK, bill, paths=5000)
    from_result = irc_sim.what_if(irc_sim.run(BOOK, paths=5000), bill)
    assert any("mature within the horizon" in text for text in from_result.warnings)
    assert from_result.to_dict() == from_portfolio.to_dict()


def test_a_rerun_that_differs_does_not_also_say_that_it_agrees(tmp_path):
    irc_sim.what_if(BOOK, close={"issuer": "Alder"}, paths=5000).write(tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    record["results"]["base_irc"] += 1
    (tmp_path / "result.json").write_text(json.dumps(record))
    warning = irc_sim.rerun(tmp_path).warnings[-1]
    assert "differs from the record" in warning
    assert "agree" not in warning


def test_joined_groups_are_joined_once_so_a_row_that_changes_nothing_gives_zero():
    group = pd.DataFrame({"issuer": ["P", "S1", "S2"], "legal_group": "G", "correlation": [0.5, None, None]})
    others = pd.DataFrame({"issuer": [f"X{i}" for i in range(27)], "correlation": 0.5})
    book = pd.concat([group, others]).assign(rating="BB", notional=1e6, maturity=5)
    variants = irc_sim.stress(book, set="ecb", join_groups=True, sampling="plain", paths=4000).variants
    assert variants.set_index("paragraph").loc[["151(e)", "151(f)"], "change"].tolist() == [0, 0]


@pytest.mark.parametrize("command", [irc_sim.check, irc_sim.run])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "nosuch"}, "no column 'nosuch'"),
        ({"standalone": "nosuch"}, "no column 'nosuch'"),
        ({"path_pnl": "missing.csv"}, "missing.csv cannot be read"),
        ({"paths": 2000, "explain": 5000}, "a path from 0 to 1999"),
        ({"scenarios": "paths.txt"}, "end the name in .parquet or .csv"),
        ({"scenarios": "paths.csv", "paths": 3_000_000}, "take up to 2,097,152 paths"),
    ],
    ids=str,
)
def test_check_refuses_what_run_does_and_neither_simulates_first(monkeypatch, command, options, message):
    monkeypatch.delattr(engine, "run")
    with pytest.raises(InputError, match=message):
        command(BOOK, **options)


def test_a_path_beyond_a_precise_runs_last_does_not_cost_the_figure():
    result = irc_sim.run(BOOK, precision="20%", explain=10_000_000)
    assert result.to_dict()["explain"] is None
    assert any("Path 10000000 is not explained" in text for text in result.warnings)


def test_a_short_run_with_path_pnl_has_a_point_to_chart(tmp_path):
    irc_sim.run(BOOK, scenarios=tmp_path / "paths.csv", paths=1000)
    nothing = pd.read_csv(tmp_path / "paths.csv")[["scenario_set", "path"]].assign(pnl=0.0)
    assert irc_sim.run(BOOK, path_pnl=nothing, paths=1000).convergence()["paths"].tolist() == [1000]

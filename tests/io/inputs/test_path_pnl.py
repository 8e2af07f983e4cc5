"""A file of P&L by path is judged before anything is simulated."""

import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from irc_sim.simulation import engine

BOOK = pd.DataFrame({"issuer": ["Alder"], "rating": "BB", "notional": 1e6, "maturity": 5})


def pnl_of(paths):
    return pd.DataFrame({"scenario_set": "set-0", "path": paths, "pnl": 0.0})


@pytest.mark.parametrize("command", [irc_sim.check, irc_sim.run])
@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        ([0, 1], {"paths": 2000}, "lacks 1,998 paths"),
        ([0, 1], {}, "lacks 99,998 paths"),
        ([0, 2000], {"paths": 2000}, "the run's last is 1,999"),
        ([0, 2], {"precision": "20%"}, "lacks 1 path"),
    ],
)
def test_missing_paths_are_refused_first(monkeypatch, command, paths, options, message):
    monkeypatch.delattr(engine, "run")
    with pytest.raises(InputError, match=message):
        command(BOOK, path_pnl=pnl_of(paths), **options)


def test_a_precise_run_may_turn_out_to_have_any_length():
    assert len(irc_sim.check(BOOK, path_pnl=pnl_of([0, 1]), precision="20%").book) == 1

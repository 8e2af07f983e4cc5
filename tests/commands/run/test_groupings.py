"""Contributions by two columns, and what is set against a path P&L."""

import json

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests import books

BOOK = books.bonds(seniority="senior")


@pytest.mark.parametrize("simulated", [True, False], ids=["IRC", "standardised"])
def test_two_columns_are_one_column_that_holds_both(simulated):
    book = BOOK.assign(both=BOOK["desk"] + "/" + BOOK["rating"])
    result = irc_sim.run(book, paths=20_000) if simulated else irc_sim.standardised(book)
    table = result.contributions(["desk", "rating"])
    assert table.index.names == ["desk", "rating"]
    joined = table.set_axis(["/".join(names) for names in table.index])
    pd.testing.assert_frame_equal(joined.sort_index(), result.contributions("both").sort_index(), check_names=False)


def test_on_the_command_line_and_beside_a_header_with_a_comma(cli):
    BOOK.assign(**{"a,b": "x"}).to_csv("book.csv", index=False)
    flags = "--paths", 2000, "--by", "desk, rating", "--by", "a,b", "--json", "--out", "out"
    printed = json.loads(cli("run", "book.csv", *flags).stdout)
    assert {"desk", "rating", "irc"} < set(printed["contributions"]["desk, rating"][0])
    assert printed["contributions"]["a,b"][0]["a,b"] == "x"
    assert pd.read_csv("out/contributions_by_desk_rating.csv")["irc"].sum() == pytest.approx(printed["irc"])
    for by, message in (("desk,trader", "no column 'trader'"), ("desk,desk", "name different columns")):
        with pytest.raises(InputError, match=message):
            irc_sim.check("book.csv", by=by)


def test_with_a_path_pnl_convergence_reaches_the_last_path_and_diversification_leaves_it_out(tmp_path):
    options = {"paths": 5000, "sampling": "plain", "standalone": "desk"}
    alone = irc_sim.run(BOOK, scenarios=tmp_path / "paths.parquet", **options)
    paths = pd.read_parquet(tmp_path / "paths.parquet").drop_duplicates("path")[["scenario_set", "path"]]
    result = irc_sim.run(BOOK, path_pnl=paths.assign(pnl=-alone.irc), **options)
    assert list(result.convergence().iloc[-1][["paths", "irc"]]) == [5000, result.irc]
    assert result.irc == pytest.approx(2 * alone.irc)
    assert result.to_dict()["diversification"] == alone.to_dict()["diversification"]
    assert np.allclose(result.standalone, alone.standalone)
    assert result.contributions(["desk", "rating"]).loc[("(path P&L)",) * 2, "irc"] > 0
    as_stored = irc_sim.run(BOOK, path_pnl=paths.assign(pnl=-alone.irc), as_release="0.2", **options)
    assert as_stored.to_dict()["diversification"] == as_stored.standalone["irc"].sum() - as_stored.irc

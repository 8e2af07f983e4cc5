"""``--calibration``: a fit taken whole, by a book that has moved on since."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests.charts import undrawn
from tests.prices import history

QUICK = {"charge": "drc", "paths": 5000, "sampling": "plain"}
FLAGS = ["--charge", "drc", "--paths", "5000", "--sampling", "plain", "--json"]
NAMES = ["=1+1", *(f"name {i:04d}" for i in range(1, 36))]


@pytest.fixture(scope="module")
def fit():
    """Of 36 series, two to a cell, and one issuer that has none. All were rated A, with a PD of their own."""
    prices, issuers, _ = history(1, 36)
    issuers.loc[len(issuers)] = ["listed", "R0", "I0"]
    issuers = issuers.assign(issuer=[*NAMES, "listed"], rating="A", pd=0.0007, sector="financial")
    return irc_sim.calibrate(prices.set_axis(NAMES, axis=1), issuers=issuers)


@pytest.fixture(scope="module")
def written(fit, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("irc_sim.report.charts.draw", undrawn)
        fit.write(folder := tmp_path_factory.mktemp("calibration") / "model")
    return folder


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "model")


def book(names=NAMES, **columns):
    sizes = 1e6 * np.random.default_rng(0).uniform(1, 2, len(names))
    return pd.DataFrame({"issuer": names, "rating": "B", "notional": sizes, "maturity": 5, **columns})


def loadings(checked, factors):
    """[issuer, factor], from the model that would be simulated."""
    issuers = checked._model.portfolio.issuers
    table = pd.DataFrame(dict(issuers.loadings), issuers.name)
    return table[[irc_sim.ratings.identity(name) for name in factors]].set_axis(list(factors), axis=1)


def fitted_loadings(fit):
    table = fit.issuers.set_index("issuer").filter(like="loading_").fillna(0.0)
    return table.set_axis(list(fit.factors), axis=1)


def said(result):
    return " ".join([*result.warnings, *result.assumptions])


def test_a_folder_a_result_and_the_two_tables_give_one_charge(fit, folder):
    tables = {"issuers": fit.issuers.drop(columns=["rating", "pd"]), "factors": fit.factors}
    expected = irc_sim.run(book(), **tables, **QUICK)
    assert expected.to_dict()["proxy_share"] is None
    for calibration in (fit, folder):
        result = irc_sim.run(book(), calibration=calibration, **QUICK)
        assert result.expected_shortfall == expected.expected_shortfall
        assert (result.proxies, result.proxy_share) == ([], 0.0)
        assert "leaves out the error of the fitted correlations" in said(result)
        assert "compare --calibration" in result.summary()


def test_the_books_ratings_prevail_and_displace_the_fits_pds(fit):
    held = book(NAMES[:4], rating=["CCC", "", "NR", ""], pd=[np.nan, np.nan, np.nan, 0.02])
    checked = irc_sim.check(held, calibration=fit, charge="drc", unrated="B")
    assert list(checked.book["rating"]) == ["CCC", "A", "B", "A"]
    by_rating = irc_sim.check(book(NAMES[:2], rating=["CCC", "B"], sector="financial"), charge="drc").book["pd"]
    assert list(checked.book["pd"]) == [by_rating.iloc[0], 0.0007, by_rating.iloc[1], 0.02]
    assert "no rating for 2 issuers" in said(checked)
    assert "no pd for 1 issuer," in said(checked)


def test_a_pd_goes_only_with_its_rating_and_never_in_silence(fit):
    checked = irc_sim.check(book(NAMES[:2], rating=["A2", "AA"]), calibration=fit, charge="drc")
    assert list(checked.book["pd"]) == [0.0007, 0.0003]
    assert f"1 issuer that the book rates otherwise: {NAMES[1]}." in " ".join(checked.warnings)
    assert "as old as the calibration" in " ".join(checked.cautions)


def test_a_withdrawn_rating_is_refused_where_it_stands(fit):
    with pytest.raises(irc_sim.InputError, match="the portfolio DataFrame, line 2, rating 'NR'"):
        irc_sim.check(book(NAMES[:1], rating="NR"), calibration=fit)


@pytest.mark.parametrize(("months", "caution"), [(-1, "from the future"), (0, ""), (12, ""), (13, "over a year old")])
def test_a_calibration_serves_for_a_year(fit, months, caution):
    today = pd.Timestamp(fit.to_dict()["to"]) + pd.DateOffset(months=months)
    cautions = irc_sim.check(book(NAMES[:2]), calibration=fit, as_of=today.date()).cautions
    found = [text for text in cautions if text.startswith("the calibration")]
    assert [caution in text for text in found] == ([True] if caution else [])


def test_other_tables_prevail_too_and_a_book_may_have_no_ratings(fit):
    held = book(NAMES[:3]).drop(columns="rating")
    agency = pd.DataFrame({"issuer": NAMES[1:2], "Moody's": "Ba2", "sector": "government"})
    checked = irc_sim.check(held, calibration=fit, issuers=agency)
    assert list(checked.book["state"]) == ["A", "BB", "A"]
    assert list(checked.book["matrix"]) == ["moodys-financial", "moodys-government", "moodys-financial"]
    assert (checked.book["correlation"] > checked.book["stated_correlation"]).all()
    assert not any("PD" in text or "pd" in text for text in checked.warnings)


def test_a_selection_sees_the_books_rating_and_the_fits_groups(fit):
    held = book(NAMES[:6], rating=["B", "", "B", "B", "", ""])
    checked = irc_sim.check(held, calibration=fit, where={"rating": "A", "region": "R1"})
    assert list(checked.book["issuer"]) == [NAMES[1], NAMES[4]]


def test_a_new_issuer_takes_the_mean_of_its_cell_and_a_fitted_one_keeps_its_own(fit):
    held = book(["new", "listed", NAMES[1].upper()], region=["r0", "", "Moon"], industry=["I0", "", "I5"])
    checked = irc_sim.check(held.assign(correlation=0.01), calibration=fit)
    found, fitted = loadings(checked, fit.factors), fitted_loadings(fit)
    cell = fitted.loc[[NAMES[0], NAMES[18]]].mean()
    np.testing.assert_allclose(found, [cell, cell, fitted.loc[NAMES[1]]], atol=1e-6)
    assert checked.book["stated_correlation"].iloc[0] == pytest.approx(cell @ fit.factors @ cell)
    for part in ("lacks: new.", ": listed.", "replace the book's own for 3 issuers"):
        assert part in said(checked)
    assert "Moon" not in said(checked)


def test_an_issuer_of_no_known_group_is_no_less_correlated_than_its_peers(fit):
    held = book(["unknown", "blank"], region=["R1", ""], industry=["Whaling", ""])
    checked = irc_sim.check(held, calibration=fit)
    found, fitted = loadings(checked, fit.factors), fitted_loadings(fit).drop("listed")
    shares = fit.issuers.set_index("issuer")["correlation"]
    for name, peers, share in zip(found.index, (NAMES[1::3], NAMES), checked.book["stated_correlation"], strict=True):
        assert share == pytest.approx(shares[peers].mean(), abs=1e-5)
        with_others = found.loc[name] @ fit.factors @ fitted.T
        ratio = with_others / (fitted.loc[peers] @ fit.factors @ fitted.T).mean()
        assert 1 < ratio.min() == pytest.approx(ratio.max())
    assert any("blank (no region, no industry), unknown (R1, Whaling)" in text for text in checked.warnings)


def test_the_share_of_the_charge_on_proxies(fit):
    """Two sure losses, so that the shares are known."""
    held = pd.DataFrame({"issuer": ["new", "listed", NAMES[1]], "pd": "90%", "pnl_D": [-1.0, -2.0, -7.0]})
    result = irc_sim.run(held.assign(region=["R0", "", ""], industry=["I1", "", ""]), calibration=fit, **QUICK)
    figures = result.to_dict()
    assert (figures["irc"], figures["proxies"]) == (10.0, ["listed", "new"])
    assert figures["proxy_share"] == pytest.approx(0.3)
    assert "30.0% of the charge, from 2 issuers" in result.summary()


def test_a_what_if_on_a_new_issuer_and_on_one_downgraded_since(fit, tmp_path):
    held = book([*NAMES[:20], "new"], region=[*[""] * 20, "R2"], industry=[*[""] * 20, "I3"])
    base = irc_sim.run(held[:19], calibration=fit, **QUICK)
    result = irc_sim.what_if(base, held[19:])
    assert result.change > 0
    assert base.irc + result.change == pytest.approx(irc_sim.run(held, calibration=fit, **QUICK).irc)
    assert "lacks: new." in said(result)
    result.write(tmp_path / "out")
    assert irc_sim.rerun(tmp_path / "out").rerun.matches


def test_a_config_names_it_and_records_rerun_once_it_is_gone(cli, folder, tmp_path):
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk/irc.toml").write_text(
        'calibration = "../model"\ndecimal = "comma"\n[[stress.stresses]]\nname = "up"\ncorrelation_shift = 0.3\n'
    )
    book(NAMES[:9]).to_csv(tmp_path / "book.csv", index=False, sep=";", decimal=",")
    given = ["book.csv", "--config", "desk/irc.toml", *FLAGS]
    cli("run", *given, "--out", "run")
    stressed = json.loads(cli("stress", *given, "--only-own", "--out", "stress").stdout)
    assert stressed["variants"][0]["change"] > 0
    assert "model" in cli("run", *given, "--out", "model", "--overwrite", status=2).output
    shutil.rmtree(folder)
    cli("rerun", "run", "--strict")
    cli("rerun", "stress", "--strict")


def test_attribute_tells_a_calibration_from_a_downgrade(fit, folder, tmp_path):
    held = book(sector="financial")
    irc_sim.run(held, correlation=0.05, **QUICK).write(tmp_path / "flat")
    irc_sim.run(held, calibration=fit, **QUICK).write(tmp_path / "fitted")
    irc_sim.run(held.assign(rating="CCC"), calibration=folder, **QUICK).write(tmp_path / "downgraded")
    for old, new, cause in (("flat", "fitted", "correlations"), ("fitted", "downgraded", "ratings")):
        figures = irc_sim.attribute(tmp_path / old, tmp_path / new).to_dict()
        assert figures["causes"][cause]["change"] == pytest.approx(figures["change"])
        assert figures["change"] > 0


def test_the_band_is_that_of_runs_on_the_stored_fits(fit, folder, tmp_path):
    """Plain paths are the same in every run, so a fit given as two tables must give the same charge."""
    held = book([*NAMES, "new"], region=[*[""] * 36, "R0"], industry=[*[""] * 36, "I0"])
    result = irc_sim.compare(held, calibration=fit, draws=0, **QUICK)
    charges = result.tables()["calibration_error"]["irc"]
    assert result.to_dict()["correlation_band"] == pytest.approx(list(np.sort(charges)[[2, 47]]))
    assert result.correlation_band[0] < result.irc < result.correlation_band[1]
    assert "Over the resampled fits" in result.summary()
    groups = fit.issuers.set_index("issuer").rename({"listed": "new"})
    for number in (1, 50):
        own = fit.tables()["resampled_loadings"].loc[number].rename({"listed": "new"})
        table = pd.DataFrame({"loading_global": own["global"]})
        for kind in ("region", "industry"):
            table = table.join(pd.get_dummies(groups[kind]).mul(own[kind], axis=0).add_prefix(f"loading_{kind} "))
        factors = fit.tables()["resampled_factors"].loc[number]
        alone = irc_sim.run(
            held, issuers=table.assign(sector=groups["sector"].where(groups.index != "new")), factors=factors, **QUICK
        )
        assert charges[number - 1] == alone.irc
    result.write(tmp_path / "out")
    assert irc_sim.rerun(tmp_path / "out").rerun.matches


def as_release_0_2(folder):
    record = json.loads((folder / "result.json").read_text())
    for key in ("loadings", "factor_types", "resampled_fits"):
        del record["results"][key]
    record["results"]["cautions"] = ["the history is shorter than ten years"]
    (folder / "result.json").write_text(json.dumps(record))
    for file in folder.glob("resampled_*"):
        file.unlink()


def test_a_folder_with_no_resampled_fits_serves_and_says_so(folder):
    as_release_0_2(folder)
    result = irc_sim.run(book(NAMES[:3]), calibration=folder, **QUICK)
    assert "the history is shorter than ten years" in result.cautions
    assert "calibrate again, since this folder holds no resampled fits" in said(result)
    compared = irc_sim.compare(book(NAMES[:3]), calibration=folder, draws=0, **QUICK)
    assert compared.to_dict()["correlation_band"] is None
    assert any("holds no resampled fits" in text for text in compared.warnings)


def test_series_that_are_mapped_to_one_issuer(fit):
    renames = pd.DataFrame({"name": NAMES[1:3], "issuer": NAMES[2]})
    checked = irc_sim.check(book(NAMES[1:3], region="R2", industry="I0"), calibration=fit, issuer_map=renames)
    np.testing.assert_array_equal(loadings(checked, fit.factors), fitted_loadings(fit).loc[NAMES[2:3]])
    with pytest.raises(InputError, match="makes one issuer, Parent, of name 0001, name 0002"):
        irc_sim.check(book(NAMES[1:3]), calibration=fit, issuer_map=renames.assign(issuer="Parent"))


def edit(name, change):
    def damage(folder):
        change(pd.read_csv(folder / name)).to_csv(folder / name, index=False)

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "is no calibration: there is no such folder"),
        (lambda folder: (folder / "result.json").unlink(), "is no calibration: it has no result.json"),
        (lambda folder: (folder / "result.json").write_text("[1]"), "is no irc-sim record"),
        (lambda folder: (folder / "result.json").write_text('{"command": "run", "results": {}}'), "a result of run"),
        (lambda folder: (folder / "factors.csv").unlink(), "factors.csv cannot be read"),
        (lambda folder: (folder / "resampled_factors.csv").unlink(), "resampled_factors.csv cannot be read"),
        (edit("issuers.csv", lambda table: table.drop(columns="proxied")), "has no column proxied"),
        (edit("issuers.csv", lambda table: table.drop(columns="loading_global")), "are not the factors of"),
        (edit("issuers.csv", lambda table: table.assign(correlation=0.1)), "line 2, correlation '0.1': not the var"),
        (edit("issuers.csv", lambda table: table.assign(region="R0")), "loads on a group that is not its own"),
        (edit("issuers.csv", lambda table: pd.concat([table, table[:1]])), "line 39, issuer .*given twice"),
        (edit("resampled_loadings.csv", lambda table: table[:-1]), "are not those of its issuers.csv"),
        (edit("resampled_loadings.csv", lambda table: table.assign(region=0.1)), "are not those of its issuers.csv"),
    ],
)
def test_a_bad_folder_is_refused_before_any_simulation(folder, monkeypatch, damage, message):
    monkeypatch.delattr("irc_sim.commands.studies.compare.open_simulator")
    damage(folder)
    with pytest.raises(InputError, match=message) as error:
        irc_sim.compare(book().drop(columns="rating"), calibration=folder)
    assert "book" not in str(error.value)
    assert "portfolio" not in str(error.value)


def test_what_cannot_go_with_it(fit):
    for options, message in (
        ({"factors": fit.factors}, "cannot go with --factors"),
        ({"correlation": 0.2}, "cannot go with --correlation"),
        ({"issuers": fit.issuers}, "has loading_ columns, and --calibration gives"),
        ({"calibration": fit.issuers}, "give the folder that calibrate wrote"),
        ({"calibration": irc_sim.check(book())}, "this is one of check"),
    ):
        with pytest.raises(InputError, match=message):
            irc_sim.check(book(), **{"calibration": fit} | options)

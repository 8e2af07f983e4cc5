"""A calibration against the model that its prices were drawn from: its loadings, and the charges on them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import irc_sim
from benchmarks.measure import simulate
from benchmarks.targets import Percentage, Strict
from irc_sim.commands.call import begin
from irc_sim.commands.run.command import load_book
from irc_sim.commands.studies import compare
from irc_sim.errors import Notes
from irc_sim.model.resolve import model_of
from irc_sim.simulation import engine
from irc_sim.simulation.workers import Threads
from tests.prices import history

HISTORIES = 24
BAND_HISTORIES = 100
BAND_PATHS = 2_000
"""Each fit's charge is good to a few percent, and the fits differ by tens."""
PATHS = 20_000
"""The charges are good to about 2%, against the calibration's 25%."""
FITS = {"default": {}, "--loadings annual": {"loadings": "annual"}, "--returns monthly": {"returns": "monthly"}}


def books(names: pd.Index) -> dict[str, pd.DataFrame]:
    """Four books on the same names, by their PDs and their losses in default."""
    random = np.random.default_rng(0)
    count = len(names)
    sizes = random.uniform(0.5, 1.5, count)
    pds = random.choice([0.002, 0.01, 0.04], count)
    terms = {
        "granular": (pds, sizes),
        "investment grade": (random.choice([0.0003, 0.0007, 0.002], count), sizes),
        "concentrated": (pds, random.lognormal(0, 1.2, count)),
        "hedged": (pds, sizes * random.choice([-1, 1], count)),
    }
    return {
        name: pd.DataFrame({"issuer": names, "pd": chance, "pnl_D": -1e6 * loss})
        for name, (chance, loss) in terms.items()
    }


def true_charge(book: pd.DataFrame, loadings: pd.DataFrame) -> float:
    """On the loadings that the prices were drawn from."""
    factors = pd.DataFrame(np.eye(loadings.shape[1]), loadings.columns.rename("factor"), loadings.columns)
    issuers = loadings.add_prefix("loading_").reset_index()
    return irc_sim.run(book, issuers=issuers, factors=factors, charge="drc", precision=0.003, threads=1).irc


def errors_of_fit(fit, loadings: pd.DataFrame) -> dict[str, float]:
    """The error of the mean systematic share, the pairs' mean squared error, and the share of negative loadings."""
    table = fit.issuers.filter(like="loading_").fillna(0).to_numpy()
    error = table @ fit.factors.to_numpy() @ table.T - (loadings @ loadings.T).to_numpy()
    return {
        "share": np.diag(error).mean(),
        "pairs": (error[np.triu_indices(len(error), 1)] ** 2).mean(),
        "negative": (fit.issuers["loading_global"] < 0).mean(),
    }


@pytest.mark.long
@pytest.mark.parametrize("lagging", [False, True], ids=["prompt", "lagging"])
@pytest.mark.parametrize("fit_name", FITS)
def test_loadings_and_charges_against_the_truth(report, fit_name, lagging):
    """Only the default has targets. The others are there to be compared with it."""
    loadings = history(0)[2]
    held = books(loadings.index)
    truth = {name: true_charge(book, loadings) for name, book in held.items()}
    rows = []
    for seed in range(HISTORIES):
        prices, issuers, _ = history(seed, lagging=lagging)
        fit = irc_sim.calibrate(prices, issuers=issuers, **FITS[fit_name])
        model = {"issuers": fit.issuers, "factors": fit.factors, "charge": "drc", "paths": PATHS, "threads": 1}
        charges = {name: irc_sim.run(book, **model).irc / truth[name] - 1 for name, book in held.items()}
        rows.append(errors_of_fit(fit, loadings) | charges)
    errors = pd.DataFrame(rows)
    targets = (3, 12 if lagging else 10, 0.5) if fit_name == "default" else (None, None, None)
    share = 100 * errors["share"]
    true_share = (loadings**2).sum(axis=1).mean()
    title = f"{fit_name}, {'lagging' if lagging else 'prompt'} prices"
    detail = f"{share.mean():+.1f} ± {stats.sem(share):.1f} on a true {true_share:.1%}"
    report(f"{title}: share, points off", Strict(abs(share.mean())), targets[0], detail, most=True)
    report("  RMSE of pairs, points", Strict(100 * errors["pairs"].mean() ** 0.5), targets[1], most=True)
    report("  negative global loadings, percent", Strict(100 * errors["negative"].mean()), targets[2], most=True)
    for name in held:
        error = 100 * errors[name]
        detail = f"± {stats.sem(error):.0f}; RMSE {(error**2).mean() ** 0.5:.0f}"
        report(f"  bias of the {name} charge, percent", Strict(error.mean()), None, detail)


def band(book: pd.DataFrame, fit, seed: int) -> tuple[float, float]:
    """That of ``compare``, in a fifth of the time: with no other variant, and no interval for each fit's change."""
    options = {"calibration": fit, "charge": "drc", "paths": BAND_PATHS, "seed": seed, "threads": 1}
    call = begin("compare", {}, options, {}, Notes())
    loaded = load_book(call, book)
    sampler = simulate(loaded.model, paths=BAND_PATHS, seed=seed).job.sampler
    charges = []
    for variant in compare._refitted(call, loaded.inputs):
        model = model_of(variant.change(loaded.model.parameters, Notes()), Notes())
        charges.append(engine.charge(engine.run(model, call.options, Threads(1), Notes(), sampler).tail)[0])
    return compare._correlation_band(pd.DataFrame({"irc": charges, "reason": ""}))


@pytest.mark.long
def test_the_short_cut_gives_the_band_of_compare():
    prices, issuers, loadings = history(0)
    fit = irc_sim.calibrate(prices, issuers=issuers)
    book = books(loadings.index)["granular"]
    whole = irc_sim.compare(book, calibration=fit, charge="drc", paths=BAND_PATHS, seed=0)
    assert band(book, fit, 0) == pytest.approx(whole.correlation_band, rel=0.02)  # compare widens a sampler if it must


@pytest.mark.long
@pytest.mark.parametrize("lagging", [False, True], ids=["prompt", "lagging"])
def test_the_band_holds_the_true_charge(report, lagging):
    """On the granular book, whose charge rests most on the correlations, and on the hedged one."""
    loadings = history(0)[2]
    held = {name: book for name, book in books(loadings.index).items() if name in ("granular", "hedged")}
    truth = {name: true_charge(book, loadings) for name, book in held.items()}
    bands = {name: [] for name in held}
    for seed in range(BAND_HISTORIES):
        prices, issuers, _ = history(HISTORIES + seed, lagging=lagging)
        fit = irc_sim.calibrate(prices, issuers=issuers)
        for name, book in held.items():
            bands[name].append(band(book, fit, seed))
    for name in held:
        low, high = np.transpose(bands[name]) / truth[name]
        detail = (
            f"below it {(high < 1).sum()}, above it {(low > 1).sum()};"
            f" median band {np.median(low) - 1:+.0%} to {np.median(high) - 1:+.0%}"
        )
        covered = Percentage(100 * ((low <= 1) & (high >= 1)).mean(), BAND_HISTORIES)
        report(f"the band holds the {name} charge, {'lagging' if lagging else 'prompt'} prices", covered, 85, detail)

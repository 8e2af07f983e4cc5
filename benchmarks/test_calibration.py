"""A calibration against the model that its prices were drawn from: its loadings, and the charges on them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import irc_sim
from benchmarks.targets import Strict
from tests.prices import history

HISTORIES = 24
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

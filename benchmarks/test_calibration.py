"""A calibration against the model that its prices were drawn from: its loadings, its charges, and their band.

Ten thousand models need a charge for each of four books, so those come from a few lines of NumPy, on the same draws as
the true model's. One benchmark ties them to what ``compare`` gives.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import irc_sim
from benchmarks.targets import Percentage, Strict
from irc_sim.arrays import Floats
from irc_sim.calibration.calibrate import _fit_and_resample
from irc_sim.calibration.groups import choose_groups
from irc_sim.calibration.returns import pair_correlations, returns_for
from irc_sim.errors import Notes
from irc_sim.options.models import CalibrateOptions
from tests.prices import history

NAMES = 216
HISTORIES = 24
BAND_HISTORIES = 100
FITS = {"default": {}, "--loadings annual": {"loadings": "annual"}, "--returns monthly": {"returns": "monthly"}}
PRICES = pytest.mark.parametrize("lagging", [False, True], ids=["prompt", "lagging"])
_SHIFT = -2.2
"""Of the global factor: short of a granular book's tail, so that a hedged book's is seen too."""


def _books() -> dict[str, tuple[Floats, Floats]]:
    """Each name's PD, and its loss in default."""
    random = np.random.default_rng(0)
    sizes = random.uniform(0.5, 1.5, NAMES)
    pds = random.choice([0.002, 0.01, 0.04], NAMES)
    return {
        "granular": (pds, sizes),
        "investment grade": (random.choice([0.0003, 0.0007, 0.002], NAMES), sizes),
        "concentrated": (pds, random.lognormal(0, 1.2, NAMES)),
        "hedged": (pds, sizes * random.choice([-1, 1], NAMES)),
    }


BOOKS = _books()


class Years:
    """Draws on which any model of the names can be run. Its first factor is the global one."""

    def __init__(self, seed: int, paths: int = 8000) -> None:
        random = np.random.default_rng([seed, 2])
        self._factors = random.standard_normal((paths, 10), np.float32)
        self._factors[:, 0] += _SHIFT
        self._own = random.standard_normal((paths, NAMES), np.float32)
        self._weights = np.exp(_SHIFT**2 / 2 - _SHIFT * self._factors[:, 0].astype(float)) / paths

    def charges(self, loadings: Floats, between: Floats) -> Floats:
        """Of each book, from the loadings [name, factor] and the factors' correlations."""
        values, vectors = np.linalg.eigh(between)
        weights = (loadings @ (vectors * np.sqrt(values.clip(0))) @ vectors.T).astype(np.float32)
        returns = self._factors @ weights.T + np.sqrt(1 - (weights**2).sum(axis=1)) * self._own
        charges = []
        for pds, sizes in BOOKS.values():
            losses = (returns < special.ndtri(pds).astype(np.float32)) @ sizes.astype(np.float32)
            worst_first = np.argsort(-losses)
            charges.append(losses[worst_first[np.searchsorted(self._weights[worst_first].cumsum(), 0.001)]])
        return np.array(charges, float)


def bands(prices: pd.DataFrame, issuers: pd.DataFrame, years: Years) -> Floats:
    """[end, book]: the third and the 48th charge of the 50 resampled fits, which are made as ``calibrate`` does."""
    logs = np.log(prices.to_numpy())
    has_series = np.ones(NAMES, bool)
    groups = choose_groups(issuers, has_series, None, Notes())
    pairs = {name: pair_correlations(returns_for(name, logs)) for name in ("overlapping", "monthly")}
    fits = _fit_and_resample(logs, pairs, "monthly", groups, has_series, CalibrateOptions(issuers=issuers))
    return np.sort([years.charges(fit.dense(), fit.correlation) for fit in fits.resampled], axis=0)[[2, 47]]


@pytest.mark.long
def test_the_short_cut_gives_the_band_of_compare(report):
    """Each side's simulation error is under 1%."""
    prices, issuers, _ = history(0)
    fit = irc_sim.calibrate(prices, issuers=issuers)
    short_cut = dict(zip(BOOKS, bands(prices, issuers, Years(0, 200_000)).T, strict=True))
    for name in ("granular", "hedged"):
        pds, sizes = BOOKS[name]
        book = pd.DataFrame({"issuer": issuers["issuer"], "pd": pds, "pnl_D": -sizes})
        band = irc_sim.compare(book, calibration=fit, charge="drc", paths=30_000, draws=0).correlation_band
        gap = 100 * np.abs(short_cut[name] / band - 1).max()
        report(f"NumPy's band against compare's, {name}, percent apart", Strict(gap), 4, most=True)


@pytest.mark.long
@PRICES
@pytest.mark.parametrize("fit_name", FITS)
def test_loadings_and_charges_against_the_truth(report, fit_name, lagging):
    """Only the default has targets. The others are there to be compared with it."""
    rows = []
    for seed in range(HISTORIES):
        prices, issuers, truth = history(seed, lagging=lagging)
        fit = irc_sim.calibrate(prices, issuers=issuers, **FITS[fit_name])
        assert list(fit.factors) == list(truth)
        loadings = fit.issuers.filter(like="loading_").fillna(0).to_numpy()
        between = fit.factors.to_numpy()
        error = loadings @ between @ loadings.T - (truth @ truth.T).to_numpy()
        years = Years(seed, 40_000)
        ratios = years.charges(loadings, between) / years.charges(truth.to_numpy(), np.eye(10))
        rows.append(
            {
                "share": np.diag(error).mean(),
                "pairs": (error[np.triu_indices(NAMES, 1)] ** 2).mean(),
                "negative": (loadings[:, 0] < 0).mean(),
                **dict(zip(BOOKS, ratios - 1, strict=True)),
            }
        )
    errors = pd.DataFrame(rows)
    targets = (3, 12 if lagging else 10, 0.5) if fit_name == "default" else (None, None, None)
    share = 100 * errors["share"]
    title = f"{fit_name}, {'lagging' if lagging else 'prompt'} prices"
    detail = f"{share.mean():+.1f} ± {stats.sem(share):.1f} on a true {(truth**2).sum(axis=1).mean():.1%}"
    report(f"{title}: share, points off", Strict(abs(share.mean())), targets[0], detail, most=True)
    report("  RMSE of pairs, points", Strict(100 * errors["pairs"].mean() ** 0.5), targets[1], most=True)
    report("  negative global loadings, percent", Strict(100 * errors["negative"].mean()), targets[2], most=True)
    for name in BOOKS:
        error = 100 * errors[name]
        detail = f"± {stats.sem(error):.0f}; RMSE {(error**2).mean() ** 0.5:.0f}"
        report(f"  bias of the {name} charge, percent", Strict(error.mean()), None, detail)


@pytest.mark.long
@PRICES
def test_the_band_holds_the_true_charge(report, lagging):
    ratios = []
    for seed in range(HISTORIES, HISTORIES + BAND_HISTORIES):
        prices, issuers, truth = history(seed, lagging=lagging)
        years = Years(seed)
        ratios.append(bands(prices, issuers, years) / years.charges(truth.to_numpy(), np.eye(10)))
    for name, (low, high) in zip(BOOKS, np.transpose(ratios), strict=True):
        detail = (
            f"below it {(high < 1).sum()}, above it {(low > 1).sum()};"
            f" median band {np.median(low) - 1:+.0%} to {np.median(high) - 1:+.0%}"
        )
        held = Percentage(100 * ((low <= 1) & (high >= 1)).mean(), BAND_HISTORIES)
        report(f"the band holds the {name} charge, {'lagging' if lagging else 'prompt'} prices", held, 85, detail)

"""``calibrate``: a factor model from market data, as the tables of issuers and factors that ``run`` reads.

The estimators are in `irc_sim.calibration`. This module rounds their model for those tables, and lays out the evidence.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from irc_sim.arrays import Floats
from irc_sim.calibration.calibrate import Calibration, fit_calibration
from irc_sim.calibration.evidence import EDGES, OUTLIER, WINDOW
from irc_sim.calibration.fit import FactorModel
from irc_sim.commands.call import Source, public
from irc_sim.commands.result import Result
from irc_sim.errors import counted
from irc_sim.io.inputs.calibration import RESAMPLED_FACTORS, RESAMPLED_LOADINGS
from irc_sim.io.inputs.prices import read_prices
from irc_sim.io.records.record import Call
from irc_sim.options.models import FACTOR_TYPES, CalibrateOptions
from irc_sim.report.document import Chart, Document, Section, percent, percent_range, spaced
from irc_sim.report.plots import BLUE, GREY, ORANGE, legend, percent_tick

_SHOWN = 10
"""The report lists this many outliers, and as many splits and stale values. The CSV files have them all."""
_ESTIMATORS = {
    "overlapping": "overlapping years",
    "annual": "separate years, over the 12 start months",
    "monthly": "months",
}
_DECIMALS = 6
"""Of the loadings and correlations that ``run`` is given: far finer than their standard errors."""
_SHRINKAGE = 1e-3
"""The factors' correlations shrink by this much, so that rounding leaves their matrix positive definite."""


def _rounded(model: FactorModel) -> FactorModel:
    """As it is written."""
    between = model.correlation * (1 - _SHRINKAGE) + _SHRINKAGE * np.eye(len(model.correlation))
    between = ((between + between.T) / 2).round(_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    return model._replace(loading=model.loading.round(_DECIMALS), correlation=between)


class CalibrationResult(Result):
    """A factor model. `irc_sim.run` takes it whole as ``calibration``, or its ``issuers`` and ``factors``."""

    def __init__(self, call: Call[CalibrateOptions], source: str, calibration: Calibration) -> None:
        super().__init__(call)
        self._source = source
        self._calibration = calibration
        self._options = call.options
        names = calibration.groups.names
        model = _rounded(calibration.model)
        self.factors = pd.DataFrame(model.correlation, pd.Index(names, name="factor"), names)
        """Their correlations."""
        loadings = pd.DataFrame(model.dense(), columns=[f"loading_{name}" for name in names]).replace(0.0, np.nan)
        added = {
            "proxied": np.where(calibration.has_series, "no", "yes"),
            "correlation": model.explained().round(_DECIMALS),
            "correlation_basis": "annual",
        }
        self.issuers = pd.concat([calibration.issuers.assign(**added), loadings], axis=1)
        """The table that was given, with each issuer's loadings, and ``proxied`` yes where it has no series."""
        self.pairs = calibration.agreement.table
        self.estimators = calibration.estimators
        self.mean_correlation = {name: float(self.pairs[name]["all"]) for name in ("market", "model")}
        self.mean_correlation_ci95 = calibration.mean_interval
        self.dof = calibration.dof.dof if np.isfinite(calibration.dof.dof) else None
        """Of a t copula on monthly returns; None where the Gaussian fits best."""

    def _loadings(self) -> pd.DataFrame:
        """Each issuer's loadings and correlation, with standard errors where it has a series."""
        calibration = self._calibration
        figures = np.column_stack([calibration.model.loading, calibration.model.explained()])
        errors = np.full(figures.shape, np.nan)
        errors[calibration.has_series] = np.column_stack([calibration.errors.loading, calibration.errors.explained])
        columns: dict[str, Any] = {"months": calibration.observed.astype(int)}
        for i, name in enumerate(("global", "region", "industry", "correlation")):
            columns |= {name: figures[:, i], f"{name}_se": errors[:, i]}
        return pd.DataFrame(columns, pd.Index(calibration.issuers["issuer"]))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        calibration = self._calibration
        fitted = self.factors.index[: calibration.groups.fitted]
        return {
            "factors": self.factors,
            "issuers": self.issuers,
            "loadings": self._loadings(),
            "factor_errors": pd.DataFrame(
                calibration.errors.correlation[: len(fitted), : len(fitted)], fitted, list(fitted)
            ),
            "pairs": self.pairs,
            "estimators": self.estimators,
            **{name: getattr(calibration, name) for name in ("windows", "outliers", "splits", "stale")},
            **self._resampled_tables(),
        }

    def _resampled_tables(self) -> dict[str, pd.DataFrame]:
        """Every fit's loadings and factor correlations. Fit 0 is the model itself, which ties the rest to its files."""
        calibration = self._calibration
        fits = [_rounded(fit) for fit in (calibration.model, *calibration.resampled)]
        numbers = range(len(fits))
        of_issuers = pd.MultiIndex.from_product([numbers, calibration.issuers["issuer"]], names=["fit", "issuer"])
        of_factors = pd.MultiIndex.from_product([numbers, self.factors.index], names=["fit", "factor"])
        loadings = np.vstack([fit.loading for fit in fits])
        correlations = np.vstack([fit.correlation for fit in fits])
        return {
            RESAMPLED_LOADINGS: pd.DataFrame(loadings, of_issuers, list(FACTOR_TYPES)),
            RESAMPLED_FACTORS: pd.DataFrame(correlations, of_factors, self.factors.columns),
        }

    def _sheets(self, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Without the resampled fits, which are long, and are for ``compare`` to read."""
        left_out = (RESAMPLED_LOADINGS, RESAMPLED_FACTORS)
        return {name: table for name, table in tables.items() if name not in left_out}

    def _figures(self) -> dict[str, Any]:
        calibration = self._calibration
        return {
            **{name: getattr(self, name) for name in ("mean_correlation", "mean_correlation_ci95", "dof")},
            "dof_ci95": calibration.dof[1:],
            "returns": self._options.returns,
            "loadings": calibration.loadings,
            "factor_types": calibration.factor_types,
            "resampled_fits": len(calibration.resampled),
            "series": self._options.series,
            "from": str(calibration.months[0]),
            "to": str(calibration.months[-1]),
            "issuers": len(calibration.has_series),
            "proxies": list(calibration.issuers["issuer"][~calibration.has_series]),
            "factors": calibration.groups.names,
            "estimators": self.estimators.to_dict("index"),
            "pairs": self.pairs.to_dict("index"),
            "explained": calibration.explained,
            "most_stressed": calibration.most_stressed,
            "outliers": calibration.outliers.to_dict("records"),
            "splits": calibration.splits.to_dict("records"),
            "stale": calibration.stale.to_dict("records"),
        }

    def _document(self) -> Document:
        return _calibration_document(self._source, self._calibration, self._options)


@public("calibrate")
def calibrate(call: Call[CalibrateOptions], prices: Source) -> CalibrationResult:
    """A global, region and industry factor model from share prices or spreads, for `run` to read."""
    levels, issuers = read_prices(call.reader, prices, call.options)
    with threadpool_limits(1, "blas"):  # NumPy's threads and SciPy's would fight, and could change the last digits
        calibration = fit_calibration(levels, issuers, call.options, call.notes)
    return CalibrationResult(call, levels.source, calibration)


def _calibration_document(source: str, calibration: Calibration, options: CalibrateOptions) -> Document:
    """The report: the estimators, the fit, the history, and last the faults of the data."""
    estimators = calibration.estimators.assign(used=calibration.estimators.index == options.returns).rename(_ESTIMATORS)
    parts: list[Section | Chart] = [
        Section("The estimators side by side", estimators.rename(columns=spaced), percent()),
        Section(
            "The model's pairs beside the market's",
            calibration.agreement.table.rename(columns=spaced),
            percent(),
            note=_note_on_pairs(calibration, options),
        ),
        Chart("pairs", "Every pair", partial(_draw_pairs, counts=calibration.agreement.counts, edges=EDGES)),
    ]
    if len(calibration.windows):
        draw = partial(
            _draw_windows, table=calibration.windows, whole=calibration.estimators["mean_correlation"]["monthly"]
        )
        parts.append(Chart("windows", f"Correlation over each {WINDOW} months", draw))
    parts += [
        Section(
            "The factors",
            _factor_table(calibration),
            "{:.3f}".format,
            {"variance explained": percent(1)},
            note="With --out, loadings.csv and factor_errors.csv have the standard errors.",
            brief=False,
        ),
        Section(
            "Outliers",
            calibration.outliers.head(_SHOWN).rename(columns=spaced),
            "{:.1f}".format,
            {"change": percent(0)},
            note=f"The largest of {len(calibration.outliers):,} monthly changes beyond {OUTLIER:g} robust standard"
            " deviations.",
            brief=False,
        ),
        Section(
            "Possible splits",
            calibration.splits.head(_SHOWN),
            percent(0),
            note=f"The first of {len(calibration.splits):,}. A crash can look the same.",
            brief=False,
        ),
        Section(
            "Stale values",
            calibration.stale.head(_SHOWN).rename(columns=spaced),
            note=f"The longest of {len(calibration.stale):,}.",
            brief=False,
        ),
    ]
    return Document(f"Factor model of the {options.series} in {source}", _headline(calibration), parts)


def _note_on_pairs(calibration: Calibration, options: CalibrateOptions) -> str:
    """How much of the market's pairs the model explains, and why that is little if it was not fitted to them."""
    explained = calibration.explained["pairs"]
    if np.isnan(explained):
        return ""
    note = f"The model explains {explained:z.0%} of the variance between the pairs."
    if calibration.pattern_from == options.returns:
        return note
    return (
        f"{note} It is not fitted to them one by one, since each has a standard error of about"
        f" {calibration.pair_error:.0%}. An rms error of that size is the market's own noise."
    )


def _headline(calibration: Calibration) -> list[tuple[str, str]]:
    """The report's first lines: the model's mean correlation beside the market's, and what it was fitted to."""
    market, model = calibration.agreement.table.loc["all", ["market", "model"]]
    explained = calibration.explained
    by_global = f"; by the global factor alone {explained['global']:.1%}" if explained["global"] else ""
    lines = [
        ("Mean pair correlation of the model", f"{model:.2%}"),
        ("Of the market", f"{market:.2%}  (95% interval {percent_range(*calibration.mean_interval)})"),
        ("Variance explained", f"{explained['all_factors']:.1%}{by_global}"),
        ("Fitted t copula", _copula(calibration)),
        ("History", f"{calibration.months[0]} to {calibration.months[-1]}"),
        ("Pattern of the loadings", f"from {calibration.loadings} returns"),
        (
            "Model",
            f"{counted(len(calibration.groups.names), 'factor')} for {counted(len(calibration.issuers), 'issuer')},"
            f" of which {calibration.has_series.sum():,} have a series",
        ),
    ]
    if worst := calibration.most_stressed:
        text = f"{worst['from']} to {worst['to']}, at {worst['mean_correlation']:.1%} in monthly returns"
        lines.insert(3, ("Most stressed window", text))
    return lines


def _copula(calibration: Calibration) -> str:
    """The fitted t copula's degrees of freedom and their interval, in words."""
    if np.isnan(calibration.dof.dof):
        return "not fitted: too few monthly returns"
    dof, low, high = ("infinite" if np.isinf(value) else f"{value:g}" for value in calibration.dof)
    return f"{dof} degrees of freedom in monthly returns  ({low} to {high})"


def _factor_table(calibration: Calibration) -> pd.DataFrame:
    """For each factor: how many issuers are tied to it, their mean loading, and the variance explained for them."""
    model = calibration.model
    names = calibration.groups.names
    tied = model.factor >= 0
    columns = {
        "issuers": np.bincount(model.factor[tied], minlength=len(names)),
        "with a series": np.bincount(model.factor[tied & calibration.has_series[:, None]], minlength=len(names)),
        "mean loading": model.group_means(model.loading),
        "variance explained": model.group_means(model.explained()[:, None] * tied),
    }
    return pd.DataFrame(columns, pd.Index(names, name="factor"))


def _draw_pairs(figure: Any, counts: Floats, edges: Floats) -> None:
    """The model's pair correlations against the market's, and the distribution of each."""
    left, right = figure.subplots(1, 2)
    occupied = np.flatnonzero(counts.any(axis=0) | counts.any(axis=1))
    span = edges[occupied[0]], edges[occupied[-1] + 1]
    shade = np.ma.masked_equal(np.sqrt(counts.T), 0)
    left.pcolormesh(edges, edges, shade, cmap="Blues", vmin=-0.15 * shade.max(), rasterized=True)
    left.plot(span, span, color=GREY, linewidth=0.8)
    left.set(xlim=span, ylim=span, xlabel="Market", ylabel="Model")
    for axis, label, colour in ((1, "Market", BLUE), (0, "Model", ORANGE)):
        right.stairs(counts.sum(axis=axis) / counts.sum(), edges, color=colour, label=label, linewidth=1.3)
    right.set(xlim=span, xlabel="Pair correlation", ylabel="Share of pairs")
    right.legend(loc="upper left")
    for ticks in (left.xaxis, left.yaxis, right.xaxis, right.yaxis):
        ticks.set_major_formatter(percent_tick)


def _draw_windows(figure: Any, table: pd.DataFrame, whole: float) -> None:
    """The mean correlation of each window, at the month in which it ends."""
    figure.set_figheight(2.9)
    axes = figure.add_subplot()
    ends = np.array(table["to"], "datetime64[M]")
    top = table["mean_correlation"].argmax()
    axes.plot(ends, table["mean_correlation"], color=BLUE, label="Monthly returns in the window")
    axes.plot(ends[top], table["mean_correlation"].iloc[top], "o", color=ORANGE, label="Most stressed")
    axes.axhline(whole, color=GREY, linestyle="--", linewidth=1, label="In the whole history")
    axes.set(xlabel="End of the window", ylabel="Mean pair correlation")
    axes.yaxis.set_major_formatter(percent_tick)
    axes.grid(axis="y")
    legend(figure, axes)

"""``calibrate``: a factor model from market data, with its result and its report."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from irc_sim.arrays import Floats
from irc_sim.calibration import calibrate as method
from irc_sim.calibration.calibrate import Calibration
from irc_sim.calibration.evidence import EDGES, WINDOW
from irc_sim.calibration.quality import OUTLIER
from irc_sim.commands.call import Source, public
from irc_sim.commands.result import Result
from irc_sim.errors import counted
from irc_sim.io.inputs.prices import read_prices
from irc_sim.io.records.record import Call
from irc_sim.options.models import CalibrateOptions
from irc_sim.report.document import Chart, Document, Section, percent, percent_range, spaced
from irc_sim.report.plots import BLUE, GREY, ORANGE, legend, percent_tick

_SHOWN = 10
_ESTIMATORS = {
    "overlapping": "overlapping years",
    "annual": "separate years, over the 12 start months",
    "monthly": "months",
}
_DECIMALS = 6
_ROOM = 1e-3
"""The factors' correlations shrink by this much, so that rounding leaves their matrix positive definite."""


def _draw_pairs(figure: Any, counts: Floats, edges: Floats) -> None:
    """The model's pair correlations against the market's, and the distribution of each."""
    left, right = figure.subplots(1, 2)
    held = np.flatnonzero(counts.any(axis=0) | counts.any(axis=1))
    span = edges[held[0]], edges[held[-1] + 1]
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
    axes, ends = figure.add_subplot(), np.array(table["to"], "datetime64[M]")
    top = table["mean_correlation"].argmax()
    axes.plot(ends, table["mean_correlation"], color=BLUE, label="Monthly returns in the window")
    axes.plot(ends[top], table["mean_correlation"].iloc[top], "o", color=ORANGE, label="Most stressed")
    axes.axhline(whole, color=GREY, linestyle="--", linewidth=1, label="In the whole history")
    axes.set(xlabel="End of the window", ylabel="Mean pair correlation")
    axes.yaxis.set_major_formatter(percent_tick)
    axes.grid(axis="y")
    legend(figure, axes)


def _copula(found: Calibration) -> str:
    if np.isnan(found.dof.dof):
        return "not fitted: too few monthly returns"
    dof, low, high = ("infinite" if np.isinf(one) else f"{one:g}" for one in found.dof)
    return f"{dof} degrees of freedom in monthly returns  ({low} to {high})"


def _headline(found: Calibration) -> list[tuple[str, str]]:
    (market, model), explained = found.agreement.table.loc["all", ["market", "model"]], found.explained
    lines = [
        ("Mean pair correlation of the model", f"{model:.2%}"),
        ("Of the market", f"{market:.2%}  (95% interval {percent_range(*found.errors.mean)})"),
        ("Variance explained", f"{explained['all_factors']:.1%}; by the global factor alone {explained['global']:.1%}"),
        ("Fitted t copula", _copula(found)),
        ("History", f"{found.months[0]} to {found.months[-1]}"),
        (
            "Model",
            f"{counted(len(found.groups.names), 'factor')} for {counted(len(found.issuers), 'issuer')}, of which"
            f" {found.has_series.sum():,} have a series",
        ),
    ]
    if worst := found.most_stressed:
        text = f"{worst['from']} to {worst['to']}, at {worst['mean_correlation']:.1%} in monthly returns"
        lines.insert(3, ("Most stressed window", text))
    return lines


def _factors(found: Calibration) -> pd.DataFrame:
    model, tied = found.model, found.model.factor >= 0
    sizes = {
        name: np.bincount(model.factor[tied & own[:, None]], minlength=len(found.groups.names))
        for name, own in (("issuers", np.ones_like(found.has_series)), ("with a series", found.has_series))
    }
    means = {
        "mean loading": model.group_means(model.loading),
        "variance explained": model.group_means(model.explained()[:, None] * tied),
    }
    return pd.DataFrame(sizes | means, pd.Index(found.groups.names, name="factor"))


def calibration_document(source: str, found: Calibration, options: CalibrateOptions) -> Document:
    """The estimators, the fit, the history, and last the faults of the data."""
    estimators = found.estimators.assign(used=found.estimators.index == options.returns).rename(_ESTIMATORS)
    explained = found.explained["pairs"]
    fit = "" if np.isnan(explained) else f"The model explains {explained:.0%} of the variance between the pairs."
    windows = partial(_draw_windows, table=found.windows, whole=found.estimators["mean_correlation"]["monthly"])
    parts: list[Section | Chart] = [
        Section("The estimators side by side", estimators.rename(columns=spaced), percent()),
        Section(
            "The model's pairs beside the market's", found.agreement.table.rename(columns=spaced), percent(), note=fit
        ),
        Chart("pairs", "Every pair", partial(_draw_pairs, counts=found.agreement.counts, edges=EDGES)),
        *[Chart("windows", f"Correlation over each {WINDOW} months", windows)] * bool(len(found.windows)),
        Section(
            "The factors",
            _factors(found),
            "{:.3f}".format,
            {"variance explained": percent(1)},
            "With --out, loadings.csv and factor_errors.csv have the standard errors.",
            brief=False,
        ),
        Section(
            "Outliers",
            found.outliers.head(_SHOWN).rename(columns=spaced),
            "{:.1f}".format,
            {"change": percent(0)},
            f"The largest of {len(found.outliers):,} monthly changes beyond {OUTLIER:g} robust standard deviations.",
            brief=False,
        ),
        Section(
            "Stale values",
            found.stale.head(_SHOWN).rename(columns=spaced),
            note=f"The longest of {len(found.stale):,}.",
            brief=False,
        ),
    ]
    return Document(f"Factor model of the {options.series} in {source}", _headline(found), parts)


class CalibrationResult(Result):
    """A factor model. `irc_sim.run` takes ``issuers`` and ``factors`` as they are."""

    def __init__(self, call: Call[CalibrateOptions], source: str, found: Calibration) -> None:
        super().__init__(call)
        self._source, self._found, self._options, names = source, found, call.options, found.groups.names
        between = found.model.correlation * (1 - _ROOM) + _ROOM * np.eye(len(names))
        between = ((between + between.T) / 2).round(_DECIMALS) + 0.0
        model = found.model._replace(loading=found.model.loading.round(_DECIMALS), correlation=between)
        self.factors = pd.DataFrame(between, pd.Index(names, name="factor"), names)
        """Their correlations."""
        loadings = pd.DataFrame(model.dense(), columns=[f"loading_{name}" for name in names]).replace(0.0, np.nan)
        own = {
            "proxied": np.where(found.has_series, "no", "yes"),
            "correlation": model.explained().round(_DECIMALS),
            "correlation_basis": "annual",
        }
        self.issuers = pd.concat([found.issuers.assign(**own), loadings], axis=1)
        """The table that was given, with each issuer's loadings, and ``proxied`` yes where it has no series."""
        self.pairs, self.estimators = found.agreement.table, found.estimators
        self.mean_correlation = {name: float(self.pairs[name]["all"]) for name in ("market", "model")}
        self.mean_correlation_ci95 = found.errors.mean
        self.dof = found.dof.dof if np.isfinite(found.dof.dof) else None
        """Of a t copula on monthly returns; None where the Gaussian fits best."""

    def _loadings(self) -> pd.DataFrame:
        found, columns = self._found, dict[str, Any]()
        figures = np.column_stack([found.model.loading, found.model.explained()])
        errors = np.full(figures.shape, np.nan)
        errors[found.has_series] = np.column_stack([found.errors.loading, found.errors.explained])
        for i, name in enumerate(("global", "region", "industry", "correlation")):
            columns |= {name: figures[:, i], f"{name}_se": errors[:, i]}
        return pd.DataFrame({"months": found.observed.astype(int), **columns}, pd.Index(found.issuers["issuer"]))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        found = self._found
        fitted = self.factors.index[: found.groups.fitted]
        return {
            "factors": self.factors,
            "issuers": self.issuers,
            "loadings": self._loadings(),
            "factor_errors": pd.DataFrame(found.errors.correlation, fitted, list(fitted)),
            "pairs": self.pairs,
            "estimators": self.estimators,
            **{name: getattr(found, name) for name in ("windows", "outliers", "stale")},
        }

    def _figures(self) -> dict[str, Any]:
        found, fitted = self._found, self._found.has_series
        return {
            **{name: getattr(self, name) for name in ("mean_correlation", "mean_correlation_ci95", "dof")},
            "dof_ci95": found.dof[1:],
            "returns": self._options.returns,
            "series": self._options.series,
            "from": str(found.months[0]),
            "to": str(found.months[-1]),
            "issuers": len(fitted),
            "proxies": list(found.issuers["issuer"][~fitted]),
            "factors": found.groups.names,
            "estimators": self.estimators.to_dict("index"),
            "pairs": self.pairs.to_dict("index"),
            "explained": found.explained,
            "most_stressed": found.most_stressed,
            "outliers": found.outliers.to_dict("records"),
            "stale": found.stale.to_dict("records"),
        }

    def _document(self) -> Document:
        return calibration_document(self._source, self._found, self._options)


@public("calibrate")
def calibrate(call: Call[CalibrateOptions], prices: Source) -> CalibrationResult:
    """A global, region and industry factor model from share prices or spreads, for `run` to read."""
    levels, issuers = read_prices(call.reader, prices, call.options)
    with threadpool_limits(1, "blas"):  # NumPy's threads and SciPy's would fight, and could change the last digits
        found = method.calibrate(levels, issuers, call.options, call.notes)
    return CalibrationResult(call, levels.source, found)

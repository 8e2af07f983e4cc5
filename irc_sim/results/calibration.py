"""The result of calibrating a factor model."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.calibration.calibrate import Calibration
from irc_sim.io.records.record import Call
from irc_sim.options.models import CalibrateOptions
from irc_sim.report.calibration import calibration_document
from irc_sim.report.document import Document
from irc_sim.results.base import Result

_DECIMALS = 6
_ROOM = 1e-3
"""The factors' correlations shrink by this much, so that rounding leaves their matrix positive definite."""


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

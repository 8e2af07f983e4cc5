"""Results that set other runs against a base run."""

from typing import Any

import pandas as pd

from irc_sim.analysis.compare import DATA, KINDS
from irc_sim.analysis.deterministic import Deterministic
from irc_sim.analysis.paired import Change
from irc_sim.analysis.stress import StressStudy
from irc_sim.io.records.record import Call
from irc_sim.options.models import StressOptions
from irc_sim.report.document import Document
from irc_sim.report.stress import stress_document
from irc_sim.report.studies import Shown, compare_document, what_if_document
from irc_sim.results.base import Result
from irc_sim.simulation.engine import Run, charge


class _StudyResult(Result):
    def __init__(self, call: Call[Any], base: Run, variants: pd.DataFrame) -> None:
        super().__init__(call)
        self._base = base
        self.irc, low, high = charge(base.tail)
        """The base run's charge."""
        self.irc_ci95 = (low, high)
        self.variants = variants
        """Each variant's charge, its change with a 95% interval, or the reason that it was not built."""
        self._built = variants[variants["reason"] == ""]
        self.range = (min([self.irc, *self._built["irc"]]), max([self.irc, *self._built["irc"]]))

    def _shown(self) -> Shown:
        return Shown(self._base, self._call.options, self.variants, self.range)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"variants": self.variants}

    def _figures(self) -> dict[str, Any]:
        variants = [
            {
                **{key: row[key] for key in ("name", "kind", "irc", "change")},
                "change_ci95": None if row["reason"] else (row["low"], row["high"]),
                "reason": row["reason"] or None,
                "warnings": row["warnings"] or None,
            }
            for row in self.variants.to_dict("records")
        ]
        return {
            "irc": self.irc,
            "irc_ci95": self.irc_ci95,
            "paths": self._base.tail.paths,
            "range": self.range,
            "variants": variants,
        }


class StressResult(_StudyResult):
    """The charge under each stress."""

    def __init__(
        self,
        call: Call[StressOptions],
        study: StressStudy,
        table: pd.DataFrame,
        unstressed: dict[str, Any],
        fixed: Deterministic,
    ) -> None:
        super().__init__(call, study.base, table.drop(columns="issuers"))
        self._unstressed = unstressed
        self.default_only = self._unstressed["default_only"]
        """The base run's charge with no migration P&L."""
        self._fixed, built = fixed, table[table["reason"] == ""]
        self.largest_issuers = pd.DataFrame(
            [self._unstressed["issuers"], *built["issuers"]],
            pd.Index(["base", *built["name"]], name="scenario"),
            study.names,
        ).rename_axis(columns=None)
        """The contributions of the base run's largest issuers, under each stress."""
        self.deterministic = pd.DataFrame([*fixed.cases, *filter(None, [fixed.reverse])])
        """Chosen defaults today, and last the reverse stress."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        cases = self.deterministic.assign(issuers=self.deterministic["issuers"].map("; ".join))
        return super().tables() | {"largest_issuers": self.largest_issuers, "deterministic": cases}

    def _figures(self) -> dict[str, Any]:
        figures, (base, *others) = super()._figures(), self.largest_issuers.to_dict("records")
        more, rest = ("default_only", "random_recovery", "mean_recovery", "instant_loss"), iter(others)
        for variant, row in zip(figures["variants"], self.variants.to_dict("records"), strict=True):
            variant |= {key: row[key] for key in more}
            variant |= {"paragraph": row["paragraph"] or None, "largest_issuers": None if row["reason"] else next(rest)}
        return figures | {
            **{key: self._unstressed.get(key) for key in more[:-1]},
            "largest_issuers": base,
            "deterministic": [case._asdict() for case in self._fixed.cases],
            "reverse": self._fixed.reverse and self._fixed.reverse._asdict(),
        }

    def _document(self) -> Document:
        return stress_document(self._shown(), self._unstressed, self.largest_issuers, self._fixed)


class CompareResult(_StudyResult):
    """The charge under each way of building the matrices."""

    def __init__(self, call: Call[Any], base: Run, variants: pd.DataFrame, draws: pd.DataFrame) -> None:
        super().__init__(call, base, variants)
        self._draws = draws
        drawn = draws["irc"].dropna().astype(float)
        self.sampling_band = (float(drawn.quantile(0.025)), float(drawn.quantile(0.975))) if len(drawn) > 1 else None
        """The middle 95% of the charges under plausible redraws of the matrix, if it has counts."""
        self.uncertainty: dict[str, float | None] = {}
        """The range of the charge over each kind of choice; None if none was tried."""
        for kind in KINDS:
            charges = [*self._built["irc"][self._built["kind"] == kind], *((kind == DATA and self.sampling_band) or ())]
            self.uncertainty[kind] = max(self.irc, *charges) - min(self.irc, *charges) if charges else None
        widths = {kind: width for kind, width in self.uncertainty.items() if width}
        self.matters_most = max(widths, key=widths.__getitem__, default=None)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return super().tables() | ({"sampling_error": self._draws} if len(self._draws) else {})

    def _figures(self) -> dict[str, Any]:
        return super()._figures() | {
            name: getattr(self, name) for name in ("uncertainty", "matters_most", "sampling_band")
        }

    def _document(self) -> Document:
        return compare_document(self._shown(), self.uncertainty, self.matters_most, self.sampling_band)


class WhatIfResult(Result):
    """The change in the charge from a set of trades."""

    def __init__(self, call: Call[Any], base: Run, change: Change, trades: int, expected_loss_change: float) -> None:
        super().__init__(call)
        self._base, self._trades, self._change = base, trades, change
        self.irc = change.irc
        """With the trades."""
        self.base_irc = charge(base.first(len(base.losses)))[0]
        self.change, self.change_ci95 = change.change, (change.low, change.high)
        self.expected_loss_change = expected_loss_change

    def _figures(self) -> dict[str, Any]:
        names = ("irc", "base_irc", "change", "change_ci95", "expected_loss_change")
        return {
            **{name: getattr(self, name) for name in names},
            "trades": self._trades,
            "paths": len(self._base.losses),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {
            "what_if": pd.DataFrame(
                [(self.base_irc, self.irc, self.change, *self.change_ci95)],
                columns=["base_irc", "irc", "change", "low", "high"],
            )
        }

    def _document(self) -> Document:
        source = self._base.model.portfolio.source
        return what_if_document(source, self._trades, self.base_irc, self._change, self.expected_loss_change)

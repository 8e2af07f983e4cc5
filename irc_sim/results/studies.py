"""Results that set other runs against a base run, and the capital that follows from a series of them."""

from functools import partial
from typing import Any

import pandas as pd

from irc_sim.analysis.compare import DATA, KINDS
from irc_sim.analysis.paired import Change
from irc_sim.errors import counted
from irc_sim.io.records.record import Call
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money, percent
from irc_sim.results.base import Result
from irc_sim.results.run import charge_line
from irc_sim.simulation.engine import Run, charge

_SHOWN = 40


class _StudyResult(Result):
    _noun: str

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

    def _document(self) -> Document:
        amount, signed = money(self.irc), money(self.irc, signed=True)
        table = self._built.assign(relative=self._built["change"] / (self.irc or float("nan")))
        table = table.loc[table["change"].abs().nlargest(_SHOWN).index.sort_values()]
        shown = table[["name", "kind", "irc", "change", "relative", "low", "high"]].rename(
            columns={"name": self._noun, "irc": "charge", "low": "95% low", "high": "95% high"}
        )
        note = (
            ""
            if len(table) == len(self._built)
            else f"The {_SHOWN} largest of {len(self._built)} changes. With --out, variants.csv has them all."
        )
        parts: list[Section | Chart] = (
            [Chart("tornado", "What moves the charge", partial(plots.tornado, table=self._built))] if len(table) else []
        )
        parts.append(
            Section(
                "Changes, on common random numbers", shown, signed, {"charge": amount, "relative": percent(1)}, note
            )
        )
        unbuilt = self.variants[self.variants["reason"] != ""].groupby("reason", sort=False)["name"]
        remarks = [
            f"Not built: {'; '.join(names[:8])}{' and others' if len(names) > 8 else ''}. {reason}"
            for reason, names in unbuilt
        ]
        remarks += [
            f"{name}: {text}"
            for name, kind, text in self._built[["name", "kind", "warnings"]].to_numpy()
            if text and kind != "combination"
        ]
        headline = [
            charge_line(self._base, self._call.options),
            (
                f"Range over {counted(len(self._built), self._noun)}",
                f"{amount(self.range[0])} to {amount(self.range[1])}",
            ),
        ]
        return Document(
            f"{self._call.command.capitalize()}: {self._base.model.portfolio.source}", headline, parts, remarks
        )


class StressResult(_StudyResult):
    """The charge under each stress."""

    _noun = "scenario"


class CompareResult(_StudyResult):
    """The charge under each way of building the matrices."""

    _noun = "variant"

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
        document, amount = super()._document(), money(self.irc)
        for kind, width in self.uncertainty.items():
            untried = "not measured" + (": give --alternative, or a matrix of counts" if kind == DATA else "")
            document.headline.append(
                (
                    f"Range from the {kind}",
                    untried
                    if width is None
                    else amount(width) + ("  (matters most)" if kind == self.matters_most else ""),
                )
            )
        if self.sampling_band:
            document.headline.append(
                (
                    "The matrix's sampling error",
                    f"{amount(self.sampling_band[0])} to {amount(self.sampling_band[1])}  (95% band)",
                )
            )
        return document


class WhatIfResult(Result):
    """The change in the charge from a set of trades."""

    def __init__(self, call: Call[Any], base: Run, change: Change, trades: int, expected_loss_change: float) -> None:
        super().__init__(call)
        self._base, self._trades = base, trades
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
        amount, signed = money(self.base_irc or self.irc), money(self.base_irc or self.irc, signed=True)
        headline = [
            (
                "Change in the charge",
                f"{signed(self.change)}  (95% interval {signed(self.change_ci95[0])} to {signed(self.change_ci95[1])})",
            ),
            ("Before", amount(self.base_irc)),
            ("After", amount(self.irc)),
            ("Change in expected loss", signed(self.expected_loss_change)),
        ]
        return Document(f"What if: {counted(self._trades, 'trade')} on {self._base.model.portfolio.source}", headline)


class CapitalResult(Result):
    """The higher of the latest charge and its 12-week average."""

    def __init__(self, call: Call[Any], weeks: pd.DataFrame) -> None:
        super().__init__(call)
        self.weeks = weeks
        present = weeks["irc"].dropna()
        self.latest, self.average = float(present.iloc[-1]), float(present.mean())
        self.capital = max(self.latest, self.average)
        self.missing_weeks = list(weeks["week"][weeks["irc"].isna()])
        """The Monday of each week with no run."""

    def _figures(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in ("capital", "latest", "average", "missing_weeks")},
            "weeks": self.weeks.to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"weeks": self.weeks}

    def _document(self) -> Document:
        amount = money(self.capital)
        headline = [
            ("Capital", amount(self.capital)),
            ("Latest charge", amount(self.latest)),
            ("12-week average", amount(self.average)),
        ]
        return Document(
            "Capital requirement",
            headline,
            [Section("Weeks", self.weeks.rename(columns={"week": "week of", "irc": "charge"}), amount)],
        )

"""``estimate``: a one-year matrix from rating events, with its error bars and what withdrawals do to it."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.commands.call import Source, public
from irc_sim.commands.matrices import EstimateOptions
from irc_sim.commands.matrices.tpm import error_bar_figures, error_bar_sections, error_bar_tables, stacked_tables
from irc_sim.commands.result import Result
from irc_sim.io.inputs.events import EVENTS, estimate_from
from irc_sim.io.records.record import Call
from irc_sim.report.document import Document, Section, column_sections, percent
from irc_sim.tpm.estimation import Estimate
from irc_sim.tpm.matrix import labelled


class EstimateResult(Result):
    """A one-year matrix estimated from rating events."""

    def __init__(self, call: Call[Any], source: str, estimated: Estimate) -> None:
        super().__init__(call)
        self._source = source
        self._estimated = estimated
        self.columns = call.reader.columns()
        self.matrix = estimated.matrix.to_frame(observations=True)[:-1]
        """With its counts. Any function that takes a matrix takes this."""
        cohorts = {year: _cohort_matrix(counts, estimated.matrix.states) for year, counts in estimated.yearly.items()}
        self.yearly = stacked_tables(cohorts, "year")
        """The cohort matrix of each year, which `irc_sim.backtest` takes."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        tables = {"matrix": self.matrix, "columns": self.columns}
        if len(self.yearly):
            tables["yearly"] = self.yearly
        return tables | error_bar_tables(self._estimated.matrix)

    def _figures(self) -> dict[str, Any]:
        estimated = self._estimated
        return {
            "states": estimated.matrix.states,
            "annual": estimated.matrix.values,
            "generator": estimated.generator,
            "start": estimated.start.date(),
            "end": estimated.end.date(),
            "withdrawn": estimated.withdrawn,
            "censored_pds": estimated.censored_pds,
            "yearly_counts": estimated.yearly,
            "columns": self.columns.to_dict("records"),
            **error_bar_figures(estimated.matrix),
        }

    def _document(self) -> Document:
        return _estimate_document(self._source, self._estimated, self.columns)


@public("estimate")
def estimate(call: Call[EstimateOptions], events: Source) -> EstimateResult:
    """A one-year matrix from rating events (issuer, date, rating)."""
    options = call.options
    table = call.reader.filtered(call.reader.table(events, EVENTS))
    call.reader.check_named_columns()
    estimated = estimate_from(call.reader, table, options, method=options.method, spacing=options.spacing)
    return EstimateResult(call, table.source, estimated)


def _cohort_matrix(counts: np.ndarray, states: tuple[str, ...]) -> pd.DataFrame:
    """One year's counts [rating, state] as shares, with their observations, for the ratings that had any issuer."""
    sizes = counts.sum(axis=1)
    shares = labelled(counts / np.maximum(sizes, 1)[:, None], states)
    return shares.assign(observations=sizes)[sizes > 0]


def _estimate_document(source: str, estimated: Estimate, columns: pd.DataFrame) -> Document:
    """The report: the matrix, what withdrawals do to it, and its sampling error."""
    matrix = estimated.matrix.to_frame(observations=True)[:-1]
    headline = [
        ("Window", f"{estimated.start:%Y-%m-%d} to {estimated.end:%Y-%m-%d}"),
        ("Issuer-years", f"{matrix['observations'].sum():,.0f}"),
    ]
    table = matrix.drop(columns="observations").assign(withdrawn=estimated.withdrawn)
    bias = pd.DataFrame()
    if estimated.censored_pds is not None and estimated.withdrawn.any():
        bias = pd.DataFrame(
            {"PD": estimated.matrix.values[:-1, -1], "if censored": estimated.censored_pds}, table.index
        )
        bias["bias"] = bias["PD"] / bias["if censored"].replace(0, np.nan) - 1
    return Document(
        f"The {estimated.matrix.name} from {source}",
        headline,
        [
            Section("Annual matrix", table, percent(), note="The rows sum to 100% without the withdrawn share."),
            Section("What removing the withdrawn does to the PDs", bias, percent(3), {"bias": percent(1)}),
            *error_bar_sections(estimated.matrix),
            *column_sections(columns),
        ],
    )

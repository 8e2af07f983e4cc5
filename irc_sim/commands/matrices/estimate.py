"""``estimate``: a one-year matrix from rating events, with its result and its report."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.commands.call import Source, public
from irc_sim.commands.matrices import EstimateOptions
from irc_sim.commands.matrices.tpm import bar_figures, bar_section, error_bar_tables, stacked_tables
from irc_sim.commands.result import Result
from irc_sim.io.inputs.events import EVENTS, estimate_from
from irc_sim.io.records.record import Call
from irc_sim.report.document import Document, Section, column_sections, percent
from irc_sim.tpm.estimation import Estimate
from irc_sim.tpm.matrix import labelled


def estimate_document(source: str, found: Estimate, columns: pd.DataFrame) -> Document:
    """The matrix, what withdrawals do to it, and its sampling error."""
    matrix = found.matrix.to_frame(observations=True)[:-1]
    headline = [
        ("Window", f"{found.start:%Y-%m-%d} to {found.end:%Y-%m-%d}"),
        ("Issuer-years", f"{matrix['observations'].sum():,.0f}"),
    ]
    table = matrix.drop(columns="observations").assign(withdrawn=found.withdrawn)
    bias = pd.DataFrame()
    if found.censored_pds is not None and found.withdrawn.any():
        bias = pd.DataFrame({"PD": found.matrix.values[:-1, -1], "if censored": found.censored_pds}, table.index)
        bias["bias"] = bias["PD"] / bias["if censored"].replace(0, np.nan) - 1
    return Document(
        f"The {found.matrix.name} from {source}",
        headline,
        [
            Section("Annual matrix", table, percent(), note="The rows sum to 100% without the withdrawn share."),
            Section("What removing the withdrawn does to the PDs", bias, percent(3), {"bias": percent(1)}),
            *bar_section(found.matrix),
            *column_sections(columns),
        ],
    )


class EstimateResult(Result):
    """A one-year matrix estimated from rating events."""

    def __init__(self, call: Call[Any], source: str, found: Estimate) -> None:
        super().__init__(call)
        self._source, self._found, self.columns = source, found, call.reader.columns()
        states = found.matrix.states
        self.matrix = found.matrix.to_frame(observations=True)[:-1]
        """With its counts. Any function that takes a matrix takes this."""

        def year(counts: np.ndarray) -> pd.DataFrame:
            sizes = counts.sum(axis=1)
            return labelled(counts / np.maximum(sizes, 1)[:, None], states).assign(observations=sizes)[sizes > 0]

        self.yearly = stacked_tables({start: year(counts) for start, counts in found.yearly.items()}, "year")
        """The cohort matrix of each year, which `irc_sim.backtest` takes."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {
            "matrix": self.matrix,
            "columns": self.columns,
            **({"yearly": self.yearly} if len(self.yearly) else {}),
            **error_bar_tables(self._found.matrix),
        }

    def _figures(self) -> dict[str, Any]:
        found = self._found
        window = {"start": found.start.date(), "end": found.end.date()}
        return {
            "states": found.matrix.states,
            "annual": found.matrix.values,
            "generator": found.generator,
            **window,
            "withdrawn": found.withdrawn,
            "censored_pds": found.censored_pds,
            "yearly_counts": found.yearly,
            "columns": self.columns.to_dict("records"),
            **bar_figures(found.matrix),
        }

    def _document(self) -> Document:
        return estimate_document(self._source, self._found, self.columns)


@public("estimate")
def estimate(call: Call[EstimateOptions], events: Source) -> EstimateResult:
    """A one-year matrix from rating events (issuer, date, rating)."""
    options = call.options
    table = call.reader.filtered(call.reader.table(events, EVENTS))
    call.reader.check_named_columns()
    return EstimateResult(
        call, table.source, estimate_from(call.reader, table, options, method=options.method, spacing=options.spacing)
    )

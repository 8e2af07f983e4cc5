"""Results about transition matrices."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.io.records.record import Call
from irc_sim.report.document import Document
from irc_sim.report.matrices import estimate_document, matrix_document
from irc_sim.results.base import Result
from irc_sim.tpm import Matrix, StepMatrix, error_bars
from irc_sim.tpm.estimation import Estimate
from irc_sim.tpm.matrix import labelled


def _error_bars(matrix: Matrix) -> dict[str, pd.DataFrame]:
    if matrix.observations is None:
        return {}
    return {
        name: labelled(bound, matrix.states)
        for name, bound in zip(("low95", "high95"), error_bars(matrix), strict=True)
    }


def _bar_figures(matrix: Matrix) -> dict[str, Any]:
    return {
        "observations": matrix.observations,
        "error_bars": {name: bound.to_numpy() for name, bound in _error_bars(matrix).items()} or None,
    }


def _stacked(frames: dict[int, pd.DataFrame], key: str) -> pd.DataFrame:
    return pd.concat(frames, names=[key]) if frames else pd.DataFrame()


class MatrixResult(Result):
    """A step matrix with its errors. Matrices are DataFrames that include the default row."""

    def __init__(
        self,
        call: Call[Any],
        source: Matrix,
        built: StepMatrix,
        findings: list[str],
        methods: pd.DataFrame | None,
        draws: list[Matrix],
    ) -> None:
        super().__init__(call)
        self._source, self._built, self._draws = source, built, draws
        self.states = list(built.states)
        self.annual, self.step, self.annual_from_step, self.difference, self.relative_difference = (
            labelled(values, built.states)
            for values in (
                built.annual,
                built.step,
                built.annual_from_step,
                built.difference,
                built.relative_difference,
            )
        )
        self.generator = None if built.generator is None else labelled(built.generator, built.states)
        self.errors = built.errors
        self.jlt_multipliers = None if built.jlt_multipliers is None else built.jlt_multipliers.tolist()
        self.diagnostics = findings
        self.methods = methods
        """With ``all_methods``: each method's errors and annual PDs."""
        self.pds = pd.DataFrame(
            {
                "target": self.annual.iloc[:, -1],
                "from_step": self.annual_from_step.iloc[:, -1],
                "relative_error": self.relative_difference.iloc[:, -1],
                "absolute_row_sum": self.difference.abs().sum(axis=1),
            }
        )[:-1].rename_axis("rating")
        """Each annual PD beside its target, and the row's total absolute error."""

    def _matrices(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in ("annual", "step", "generator", "annual_from_step", "difference", "relative_difference")
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        draws = _stacked({i: draw.to_frame()[:-1] for i, draw in enumerate(self._draws, 1)}, "draw")
        tables = {
            **self._matrices(),
            "pds": self.pds,
            "methods": self.methods,
            "draws": draws,
            **_error_bars(self._source),
        }
        return {name: table for name, table in tables.items() if table is not None and len(table)}

    def _figures(self) -> dict[str, Any]:
        return {
            "states": self.states,
            **{name: None if table is None else table.to_numpy() for name, table in self._matrices().items()},
            "errors": self.errors,
            "pds": self.pds.to_dict("index"),
            "diagnostics": self.diagnostics,
            **({} if self.jlt_multipliers is None else {"jlt_multipliers": self.jlt_multipliers}),
            **({} if self.methods is None else {"methods": self.methods.to_dict("records")}),
            **({"draws": [draw.values for draw in self._draws]} if self._draws else {}),
            **_bar_figures(self._source),
        }

    def _document(self) -> Document:
        return matrix_document(self._source, self._built, self.pds, self.diagnostics, self.methods)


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

        self.yearly = _stacked({start: year(counts) for start, counts in found.yearly.items()}, "year")
        """The cohort matrix of each year, which `irc_sim.backtest` takes."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {
            "matrix": self.matrix,
            "columns": self.columns,
            **({"yearly": self.yearly} if len(self.yearly) else {}),
            **_error_bars(self._found.matrix),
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
            **_bar_figures(found.matrix),
        }

    def _document(self) -> Document:
        return estimate_document(self._source, self._found, self.columns)

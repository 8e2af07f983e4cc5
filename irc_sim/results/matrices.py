"""Results about transition matrices."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.io.records.record import Call
from irc_sim.report import plots
from irc_sim.report.columns import column_sections
from irc_sim.report.document import Chart, Document, Section, percent, significant
from irc_sim.results.base import Result
from irc_sim.tpm import Matrix, StepMatrix, error_bars
from irc_sim.tpm.estimation import Estimate
from irc_sim.tpm.matrix import labelled


def heat_map(name: str, title: str, built: StepMatrix) -> Chart:
    """A matrix beside the error of its root."""
    draw = partial(
        plots.heat_maps,
        annual=labelled(built.annual[:-1], built.states),
        difference=labelled(built.difference[:-1], built.states),
    )
    return Chart(
        name,
        f"Matrix {title}",
        draw,
        f"The {built.root} root, with a Frobenius error of {built.errors['frobenius']:.4%}. It misses an annual PD by"
        f" up to {np.nanmax(np.abs(built.relative_difference[:, -1])):.1%} of itself.",
    )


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


def _bar_section(matrix: Matrix) -> list[Section]:
    bars = _error_bars(matrix)
    if matrix.observations is None:
        return []
    table = pd.DataFrame(
        {
            "observations": matrix.observations,
            "PD": matrix.values[:-1, -1],
            "95% low": bars["low95"].iloc[:, -1],
            "95% high": bars["high95"].iloc[:, -1],
        }
    )
    note = (
        "Clopper-Pearson bounds, which treat issuers as independent. With --out, low95.csv and high95.csv have every"
        " cell."
    )
    return [Section("Sampling error of the source's PDs", table, percent(3), {"observations": "{:,.0f}".format}, note)]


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
        built, errors, brief = self._built, self.errors, len(self.states) <= 12
        period = "Monthly" if built.steps == 12 else "Quarterly"
        norms = ", ".join(
            f"{label} {errors[key]:.4%}"
            for label, key in (
                ("1-norm", "l1"),
                ("2-norm", "l2"),
                ("infinity norm", "linf"),
                ("largest entry", "max_abs"),
            )
        )
        pds = self.pds if self.jlt_multipliers is None else self.pds.assign(JLT_multiplier=self.jlt_multipliers)
        parts: list[Section | Chart] = [
            heat_map("matrix", self._source.name, built),
            Section(
                "Annual matrix after the PD, fold and rescale steps, in percent",
                self.annual[:-1],
                percent(4 if brief else 2, sign=False),
                brief=brief,
            ),
            Section(
                f"{period} matrix, in percent", self.step[:-1], percent(4 if brief else 3, sign=False), brief=brief
            ),
            Section(
                "Annual PDs",
                pds.rename(columns=lambda name: name.replace("_", " ")),
                percent(4),
                {"relative error": percent(), "JLT multiplier": significant},
            ),
            Section(
                "Relative difference, in percent",
                self.relative_difference[:-1],
                percent(0, sign=False),
                note="A dash marks a zero of the annual matrix.",
                brief=False,
            ),
            *_bar_section(self._source),
        ]
        remarks = list(self.diagnostics)
        if self.methods is not None:
            note = (
                "Errors are against each method's own annual matrix. The columns by rating are the annual PDs that the"
                " step matrix gives."
            )
            parts.append(
                Section(
                    "Every method",
                    self.methods.drop(columns=["reason", "l1", "l2", "linf"]).dropna(subset="frobenius"),
                    percent(4),
                    note=note,
                )
            )
            remarks += [
                f"Not built: {method} with {root}. {reason}"
                for method, root, reason in self.methods[["pd_method", "root", "reason"]].to_numpy()
                if reason
            ]
        headline = [("Frobenius error of the annual power", f"{errors['frobenius']:.4%}"), ("Other norms", norms)]
        return Document(f"{period} matrix from {self._source.name}, by the {built.root} root", headline, parts, remarks)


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
        found = self._found
        headline = [
            ("Window", f"{found.start:%Y-%m-%d} to {found.end:%Y-%m-%d}"),
            ("Issuer-years", f"{self.matrix['observations'].sum():,.0f}"),
        ]
        table = self.matrix.drop(columns="observations").assign(withdrawn=found.withdrawn)
        bias = pd.DataFrame()
        if found.censored_pds is not None and found.withdrawn.any():
            bias = pd.DataFrame({"PD": found.matrix.values[:-1, -1], "if censored": found.censored_pds}, table.index)
            bias["bias"] = bias["PD"] / bias["if censored"].replace(0, np.nan) - 1
        return Document(
            f"The {found.matrix.name} from {self._source}",
            headline,
            [
                Section("Annual matrix", table, percent(), note="The rows sum to 100% without the withdrawn share."),
                Section("What removing the withdrawn does to the PDs", bias, percent(3), {"bias": percent(1)}),
                *_bar_section(found.matrix),
                *column_sections(self.columns),
            ],
        )

"""``tpm``: a monthly or quarterly matrix from an annual one, with the errors of its root.

Other commands build and show their matrices by the public helpers here, such as `step_matrix` and `heat_map`.
"""

import itertools
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats
from irc_sim.commands.call import Source, public
from irc_sim.commands.matrices import TpmOptions
from irc_sim.commands.result import Result
from irc_sim.errors import InputError
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.matrices import read_matrix
from irc_sim.io.inputs.pds import read_pds, read_rating_map, warn_of_no_pds
from irc_sim.io.records.record import Call
from irc_sim.model.market import build_with, own_sector
from irc_sim.options.models import BacktestOptions, SectorOptions
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, percent, significant, spaced
from irc_sim.tpm import Matrix, StepMatrix, diagnose, error_bars, plausible_matrices
from irc_sim.tpm.matrix import labelled
from irc_sim.tpm.recipe import PdMethod, roots_for

_MOST_STATES_PRINTED = 12
"""A matrix with more states is too wide for a terminal. Only the page shows it, and with fewer decimals."""
_OTHER_NORMS = {"l1": "1-norm", "l2": "2-norm", "linf": "infinity norm", "max_abs": "largest entry"}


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
        self._source = source
        self._built = built
        self._draws = draws
        self.states = list(built.states)
        self.annual = labelled(built.annual, built.states)
        self.step = labelled(built.step, built.states)
        self.annual_from_step = labelled(built.annual_from_step, built.states)
        self.difference = labelled(built.difference, built.states)
        self.relative_difference = labelled(built.relative_difference, built.states)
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
        draws = stacked_tables({i: draw.to_frame()[:-1] for i, draw in enumerate(self._draws, 1)}, "draw")
        tables = {
            **self._matrices(),
            "pds": self.pds,
            "methods": self.methods,
            "draws": draws,
            **error_bar_tables(self._source),
        }
        return {name: table for name, table in tables.items() if table is not None and len(table)}

    def _figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "states": self.states,
            **{name: None if table is None else table.to_numpy() for name, table in self._matrices().items()},
            "errors": self.errors,
            "pds": self.pds.to_dict("index"),
            "diagnostics": self.diagnostics,
        }
        if self.jlt_multipliers is not None:
            figures["jlt_multipliers"] = self.jlt_multipliers
        if self.methods is not None:
            figures["methods"] = self.methods.to_dict("records")
        if self._draws:
            figures["draws"] = [draw.values for draw in self._draws]
        return figures | error_bar_figures(self._source)

    def _document(self) -> Document:
        return _matrix_document(self._source, self._built, self.pds, self.diagnostics, self.methods)


@public("tpm")
def transition_matrix(call: Call[TpmOptions], matrix: Source) -> MatrixResult:
    """A monthly or quarterly matrix from an annual one, with its errors: ``irc-sim tpm``."""
    options = call.options
    source, pds = _matrix_and_pds(call.reader, matrix, options)
    built = build_with(source, pds, options)
    diagnosis = diagnose(built)
    for warning in diagnosis.warnings:
        call.notes.warn(warning)
    methods = _every_method(source, pds, options) if options.all_methods else None
    draws = plausible_matrices(source, options.draws, options.seed) if options.draws else []
    return MatrixResult(call, source, built, diagnosis.findings, methods, draws)


def _matrix_and_pds(reader: Reader, source: Any, options: SectorOptions) -> tuple[Matrix, Floats | None]:
    """A matrix, and the PDs of ``--pd`` on its scale."""
    matrix = read_matrix(reader, source, main=not isinstance(options, BacktestOptions))
    if options.pd is None:
        warn_of_no_pds(reader, options)
        return matrix, None
    table = read_pds(reader, options.pd, read_rating_map(reader, options.rating_map), matrix)
    pds = table.on(matrix.scale, options.sector or own_sector(matrix), options.pd_aggregate)
    if np.isnan(pds).all():
        raise InputError(
            f"{table.source} has no PD for any rating of {matrix.name} in this sector. Check --sector and --rating-map."
        )
    return matrix, pds


def step_matrix(reader: Reader, source: Any, options: SectorOptions, *, direct: bool) -> tuple[str, StepMatrix]:
    """A matrix's name and its step matrix, with any warnings noted."""
    matrix, pds = _matrix_and_pds(reader, source, options)
    built = build_with(matrix, pds, options, direct=direct)
    for warning in diagnose(built).warnings:
        reader.notes.warn(warning)
    return matrix.name, built


def _every_method(matrix: Matrix, pds: Floats | None, options: SectorOptions) -> pd.DataFrame:
    """A row for each PD method and root: its errors and its annual PDs, or the reason why it cannot be built."""
    pd_methods = ("none",) if pds is None else get_args(PdMethod)
    rows = []
    for method, root in itertools.product(pd_methods, roots_for(matrix)):
        row: dict[str, Any] = {"pd_method": method, "root": root, "reason": ""}
        keep_zero = options.keep_zero if root == "pd-exact" else ()
        try:
            built = build_with(matrix, pds, options.changed(pd_method=method, root=root, keep_zero=keep_zero))
            row |= built.errors | dict(zip(built.states, built.annual_from_step[:-1, -1], strict=False))
        except InputError as error:
            row["reason"] = str(error)
        rows.append(row)
    return pd.DataFrame(rows)


def _matrix_document(
    source: Matrix, built: StepMatrix, pds: pd.DataFrame, findings: list[str], methods: pd.DataFrame | None
) -> Document:
    """The report: the annual and the step matrix, with their errors."""
    narrow = len(built.states) <= _MOST_STATES_PRINTED
    period = "Monthly" if built.steps == 12 else "Quarterly"
    if built.jlt_multipliers is not None:
        pds = pds.assign(JLT_multiplier=built.jlt_multipliers)
    parts: list[Section | Chart] = [
        heat_map("matrix", source.name, built),
        Section(
            "Annual matrix after the PD, fold and rescale steps, in percent",
            labelled(built.annual[:-1], built.states),
            percent(4 if narrow else 2, sign=False),
            brief=narrow,
        ),
        Section(
            f"{period} matrix, in percent",
            labelled(built.step[:-1], built.states),
            percent(4 if narrow else 3, sign=False),
            brief=narrow,
        ),
        Section(
            "Annual PDs",
            pds.rename(columns=spaced),
            percent(4),
            {"relative error": percent(), "JLT multiplier": significant},
        ),
        Section(
            "Relative difference, in percent",
            labelled(built.relative_difference[:-1], built.states),
            percent(0, sign=False),
            note="A dash marks a zero of the annual matrix.",
            brief=False,
        ),
        *error_bar_sections(source),
    ]
    remarks = list(findings)
    if methods is not None:
        note = (
            "Errors are against each method's own annual matrix. The columns by rating are the annual PDs that the"
            " step matrix gives."
        )
        table = methods.drop(columns=["reason", "l1", "l2", "linf"]).dropna(subset="frobenius")
        parts.append(Section("Every method", table, percent(4), note=note))
        remarks += [
            f"Not built: {method} with {root}. {reason}"
            for method, root, reason in methods[["pd_method", "root", "reason"]].to_numpy()
            if reason
        ]
    headline = [
        ("Frobenius error of the annual power", f"{built.errors['frobenius']:.4%}"),
        ("Other norms", ", ".join(f"{label} {built.errors[key]:.4%}" for key, label in _OTHER_NORMS.items())),
    ]
    return Document(f"{period} matrix from {source.name}, by the {built.root} root", headline, parts, remarks)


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


def error_bar_sections(matrix: Matrix) -> list[Section]:
    """The table of a matrix's error bars, if it has counts."""
    if matrix.observations is None:
        return []
    bounds = error_bar_tables(matrix)
    table = pd.DataFrame(
        {
            "observations": matrix.observations,
            "PD": matrix.values[:-1, -1],
            "95% low": bounds["low95"].iloc[:, -1],
            "95% high": bounds["high95"].iloc[:, -1],
        }
    )
    note = (
        "Clopper-Pearson bounds, which treat issuers as independent. With --out, low95.csv and high95.csv have every"
        " cell."
    )
    formats = {"observations": "{:,.0f}".format}
    return [Section("Sampling error of the source's PDs", table, percent(3), formats, note=note)]


def error_bar_tables(matrix: Matrix) -> dict[str, pd.DataFrame]:
    """The lower and upper 95% bounds of each cell, if the matrix has counts."""
    if matrix.observations is None:
        return {}
    low, high = error_bars(matrix)
    return {"low95": labelled(low, matrix.states), "high95": labelled(high, matrix.states)}


def error_bar_figures(matrix: Matrix) -> dict[str, Any]:
    """A matrix's counts and error bars, as JSON shows them."""
    return {
        "observations": matrix.observations,
        "error_bars": {name: bound.to_numpy() for name, bound in error_bar_tables(matrix).items()} or None,
    }


def stacked_tables(frames: dict[int, pd.DataFrame], key: str) -> pd.DataFrame:
    """Several tables as one, with their numbers in an index level of this name."""
    return pd.concat(frames, names=[key]) if frames else pd.DataFrame()

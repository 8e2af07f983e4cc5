"""Building and estimating transition matrices."""

import itertools
from typing import Any, get_args

import numpy as np
import pandas as pd

from irc_sim.api.call import Source, public
from irc_sim.arrays import Floats
from irc_sim.errors import InputError
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.events import EVENTS, estimate_from
from irc_sim.io.inputs.matrices import read_matrix
from irc_sim.io.inputs.pds import read_pds, read_rating_map, warn_of_no_pds
from irc_sim.io.records.record import Call
from irc_sim.options.models import BacktestOptions, EstimateOptions, SectorOptions, TpmOptions
from irc_sim.results.matrices import EstimateResult, MatrixResult
from irc_sim.simulation.inputs import build_with, own_sector
from irc_sim.tpm import Matrix, StepMatrix, diagnose, plausible_matrices
from irc_sim.tpm.recipe import PdMethod, roots_for


def matrix_and_pds(reader: Reader, source: Any, options: SectorOptions) -> tuple[Matrix, Floats | None]:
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
    matrix, pds = matrix_and_pds(reader, source, options)
    built = build_with(matrix, pds, options, direct=direct)
    for warning in diagnose(built).warnings:
        reader.notes.warn(warning)
    return matrix.name, built


def _every_method(matrix: Matrix, pds: Floats | None, options: SectorOptions) -> pd.DataFrame:
    rows = []
    for method, root in itertools.product(("none",) if pds is None else get_args(PdMethod), roots_for(matrix)):
        row: dict[str, Any] = {"pd_method": method, "root": root, "reason": ""}
        try:
            built = build_with(
                matrix,
                pds,
                options.changed(pd_method=method, root=root, keep_zero=options.keep_zero if root == "pd-exact" else ()),
            )
            row |= built.errors | dict(zip(built.states, built.annual_from_step[:-1, -1], strict=False))
        except InputError as error:
            row["reason"] = str(error)
        rows.append(row)
    return pd.DataFrame(rows)


@public("tpm")
def transition_matrix(call: Call[TpmOptions], matrix: Source) -> MatrixResult:
    """A monthly or quarterly matrix from an annual one, with its errors: ``irc-sim tpm``."""
    options = call.options
    source, pds = matrix_and_pds(call.reader, matrix, options)
    built = build_with(source, pds, options)
    diagnosis = diagnose(built)
    for warning in diagnosis.warnings:
        call.notes.warn(warning)
    methods = _every_method(source, pds, options) if options.all_methods else None
    draws = plausible_matrices(source, options.draws, options.seed) if options.draws else []
    return MatrixResult(call, source, built, diagnosis.findings, methods, draws)


@public("estimate")
def estimate(call: Call[EstimateOptions], events: Source) -> EstimateResult:
    """A one-year matrix from rating events (issuer, date, rating)."""
    options = call.options
    table = call.reader.filtered(call.reader.table(events, EVENTS))
    call.reader.check_named_columns()
    return EstimateResult(
        call, table.source, estimate_from(call.reader, table, options, method=options.method, spacing=options.spacing)
    )

"""Testing a model against history."""

import numpy as np
from threadpoolctl import threadpool_limits

from irc_sim.analysis import backtest as tests
from irc_sim.analysis.history import History
from irc_sim.api.call import Source, public
from irc_sim.api.matrices import step_matrix
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.histories import read_history
from irc_sim.io.inputs.pds import read_pds, read_rating_map
from irc_sim.io.records.record import Call
from irc_sim.options.models import BacktestOptions
from irc_sim.results.backtests import BacktestResult
from irc_sim.tpm import Matrix
from irc_sim.tpm.matrix import with_default_row


def _basel_pds(reader: Reader, history: History, options: BacktestOptions) -> dict[str, float]:
    """The PDs to draw beside the history."""
    means = np.nansum(history.rates, axis=0) / np.maximum((~np.isnan(history.rates)).sum(axis=0), 1)
    own = Matrix(
        (*history.ratings, "(default)"), with_default_row(np.column_stack([np.diag(1 - means), means])), history.source
    )
    table = read_pds(
        reader, "basel" if options.pd is None else options.pd, read_rating_map(reader, options.rating_map), own
    )
    pds = table.on(own.scale, options.sector or "corporate", options.pd_aggregate)
    return {rating: pd for rating, pd in zip(history.ratings, pds, strict=True) if not np.isnan(pd)}


@public("backtest")
def backtest(call: Call[BacktestOptions], history: Source) -> BacktestResult:
    """Estimate correlations from a default or rating history, and test a model against it."""
    options = call.options
    read = read_history(call.reader, history, options)
    matrix = (
        None
        if options.matrix is None
        else step_matrix(call.reader, options.matrix, options, direct=options.mode == "direct-jump")[1]
    )
    basel = _basel_pds(call.reader, read, options)
    with threadpool_limits(1, "blas"):  # the matrices are small, and NumPy's threads and SciPy's would fight
        found = tests.backtest(read, matrix, options, call.notes)
    return BacktestResult(call, found, options.quantile, basel)

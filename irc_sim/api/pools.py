"""Uniform pools, and the correlation that an observed rate implies."""

from typing import Any

import numpy as np

from irc_sim.analysis import backtest as tests
from irc_sim.analysis.pool import TAIL_SIGN, Pools, percentiles
from irc_sim.analysis.pool_law import PoolLaw, all_roots
from irc_sim.analysis.vasicek import implied_correlations
from irc_sim.api.call import Source, announced, begin
from irc_sim.api.matrices import step_matrix
from irc_sim.arrays import Floats
from irc_sim.errors import InputError, counted, some
from irc_sim.io.cells.reader import Reader
from irc_sim.options.models import ImpliedOptions, steps_in_year
from irc_sim.ratings import Scale
from irc_sim.results.pools import ImpliedResult, PoolResult
from irc_sim.simulation.factors import basel_correlation
from irc_sim.tpm import Matrix


def pool(matrix: Source | Matrix, **options: Any) -> PoolResult:
    """The mean and tail percentiles of default and migration in a uniform pool of each rating."""
    chosen, made = begin("pool", {"matrix": matrix}, options)
    name, built = step_matrix(made.reader, matrix, chosen, direct=chosen.mode == "direct-jump")
    correlations = basel_correlation(built.annual[:-1, -1])
    if chosen.correlation is None:
        made.reader.notes.assume(
            "Correlation is the Basel IRB corporate formula of each rating's PD; see --correlation."
        )
    else:
        correlations[:] = chosen.correlation
    table = percentiles(built.step, built.steps, correlations, chosen.size, chosen.paths, chosen.seed, chosen.threads)
    table["rating"] = [built.states[rating] for rating in table["rating"]]
    exact = built.steps == 1 and chosen.size is None
    if not exact and chosen.paths < 20_000:
        made.reader.notes.warn(
            f"{chosen.paths:,} paths are too few to trust the 99.95% percentile or its interval. Raise --paths."
        )
    setting = [
        ("Pool", "infinite" if chosen.size is None else counted(chosen.size, "name")),
        (
            "Correlation",
            f"{chosen.correlation:.2%}"
            if chosen.correlation is not None
            else some((f"{state} {one:.2%}" for state, one in zip(built.states, correlations, strict=False)), 30),
        ),
        (
            "Model",
            ("one jump" if built.steps == 1 else f"{built.steps} steps")
            + (", exact" if exact else f", {chosen.paths:,} paths"),
        ),
    ]
    return announced(PoolResult(made, name, table, setting))


def _implied_chain(reader: Reader, options: ImpliedOptions) -> tuple[Floats, int, int]:
    """The step matrix, the steps in a year, and the pool's row."""
    if options.matrix is not None:
        _, built = step_matrix(reader, options.matrix, options, direct=options.mode == "direct-jump")
        row = Scale(built.states).find(options.rating or "")
        if row is None or row == len(built.states) - 1:
            raise InputError(f"--matrix needs --rating, one of {some(built.states[:-1], 30)}.")
        return built.step, built.steps, row
    if options.measure != "DF":
        raise InputError(f"--measure {options.measure} depends on migration. Give --matrix and --rating.")
    try:
        pd = float(options.pd)
    except (TypeError, ValueError):
        pd = np.nan
    if not 0 < pd < 1:
        raise InputError("give --pd as a rate between 0 and 1, such as 0.016 or 1.6%; or give --matrix and --rating.")
    steps = steps_in_year(options)
    return tests.default_chain(pd, steps), steps, 0


def implied_correlation(**options: Any) -> ImpliedResult:
    """Every correlation at which an observed rate is a given quantile of a pool.

    ``implied_correlation(pd=0.016, observed=0.0566, quantile=0.98)``. For arrays, use `implied_correlations`.
    """
    chosen, made = begin("implied-correlation", {}, options)
    step, steps, row = _implied_chain(made.reader, chosen)
    sign, notes = TAIL_SIGN[chosen.measure], made.reader.notes
    if chosen.observed < 0 < sign:
        raise InputError(f"--observed {chosen.observed}: {chosen.measure} cannot be negative.")
    if (steps, chosen.size, chosen.measure) == (1, None, "DF"):
        found = implied_correlations(step[row, -1], chosen.observed, chosen.quantile)
        roots, extreme = (
            [float(root) for root in (found.correlation, found.other) if not np.isnan(root)],
            float(found.highest_reachable),
        )
    else:

        def quantile(correlation: float) -> float:
            law = PoolLaw.of(
                Pools(step, steps, correlation, chosen.seed), row, chosen.measure, chosen.paths, chosen.threads
            )
            return law.quantile(chosen.quantile, chosen.size)

        roots, extreme = all_roots(quantile, sign * chosen.observed)
    if not roots:
        notes.warn(
            f"No correlation makes {chosen.observed:.2%} the {chosen.quantile:.4g} quantile. The"
            f" {'highest' if sign > 0 else 'lowest'} reachable value is {sign * extreme:.2%}."
        )
    elif roots[0] > 0.9:
        notes.warn(
            "The only root is near 100%, where a pool defaults whole or not at all. The observation may be milder than"
            " zero correlation implies."
        )
    return announced(ImpliedResult(made, roots, sign * extreme))

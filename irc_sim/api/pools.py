"""Uniform pools, and the correlation that an observed rate implies."""

import numpy as np

from irc_sim.analysis import backtest as tests
from irc_sim.analysis.pool import TAIL_SIGN, Pools, percentiles
from irc_sim.analysis.pool_law import PoolLaw, all_roots
from irc_sim.analysis.vasicek import implied_correlations
from irc_sim.api.call import Source, public
from irc_sim.api.matrices import step_matrix
from irc_sim.arrays import Floats
from irc_sim.errors import InputError, counted, some
from irc_sim.io.cells.reader import Reader
from irc_sim.io.records.record import Call
from irc_sim.options.models import ImpliedOptions, PoolOptions, steps_in_year
from irc_sim.ratings import Scale
from irc_sim.results.pools import ImpliedResult, PoolResult
from irc_sim.simulation.factors import basel_correlation


@public("pool")
def pool(call: Call[PoolOptions], matrix: Source) -> PoolResult:
    """The mean and tail percentiles of default and migration in a uniform pool of each rating."""
    options = call.options
    name, built = step_matrix(call.reader, matrix, options, direct=options.mode == "direct-jump")
    correlations = basel_correlation(built.annual[:-1, -1])
    if options.correlation is None:
        call.notes.assume("Correlation is the Basel IRB corporate formula of each rating's PD; see --correlation.")
    else:
        correlations[:] = options.correlation
    table = percentiles(
        built.step, built.steps, correlations, options.size, options.paths, options.seed, options.threads
    )
    table["rating"] = [built.states[rating] for rating in table["rating"]]
    exact = built.steps == 1 and options.size is None
    if not exact and options.paths < 20_000:
        call.notes.warn(
            f"{options.paths:,} paths are too few to trust the 99.95% percentile or its interval. Raise --paths."
        )
    setting = [
        ("Pool", "infinite" if options.size is None else counted(options.size, "name")),
        (
            "Correlation",
            f"{options.correlation:.2%}"
            if options.correlation is not None
            else some((f"{state} {one:.2%}" for state, one in zip(built.states, correlations, strict=False)), 30),
        ),
        (
            "Model",
            ("one jump" if built.steps == 1 else f"{built.steps} steps")
            + (", exact" if exact else f", {options.paths:,} paths"),
        ),
    ]
    return PoolResult(call, name, table, setting)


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


@public("implied-correlation")
def implied_correlation(call: Call[ImpliedOptions]) -> ImpliedResult:
    """Every correlation at which an observed rate is a given quantile of a pool.

    ``implied_correlation(pd=0.016, observed=0.0566, quantile=0.98)``. For arrays, use `implied_correlations`.
    """
    options = call.options
    step, steps, row = _implied_chain(call.reader, options)
    sign, notes = TAIL_SIGN[options.measure], call.notes
    if options.observed < 0 < sign:
        raise InputError(f"--observed {options.observed}: {options.measure} cannot be negative.")
    if (steps, options.size, options.measure) == (1, None, "DF"):
        found = implied_correlations(step[row, -1], options.observed, options.quantile)
        roots, extreme = (
            [float(root) for root in (found.correlation, found.other) if not np.isnan(root)],
            float(found.highest_reachable),
        )
    else:

        def quantile(correlation: float) -> float:
            law = PoolLaw.of(
                Pools(step, steps, correlation, options.seed), row, options.measure, options.paths, options.threads
            )
            return law.quantile(options.quantile, options.size)

        roots, extreme = all_roots(quantile, sign * options.observed)
    if not roots:
        notes.warn(
            f"No correlation makes {options.observed:.2%} the {options.quantile:.4g} quantile. The"
            f" {'highest' if sign > 0 else 'lowest'} reachable value is {sign * extreme:.2%}."
        )
    elif roots[0] > 0.9:
        notes.warn(
            "The only root is near 100%, where a pool defaults whole or not at all. The observation may be milder than"
            " zero correlation implies."
        )
    return ImpliedResult(call, roots, sign * extreme)

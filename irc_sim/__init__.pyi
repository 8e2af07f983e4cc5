"""Written by scripts/make_signatures.py. Run that after a change to a command or an option."""

import datetime as dt
import os
from collections.abc import Iterable
from typing import Any, Literal

from irc_sim import tpm as tpm
from irc_sim.commands.call import Source
from irc_sim.io.records.record import Record
from irc_sim.backtesting.vasicek import implied_correlations
from irc_sim.commands.attribution.command import AttributionResult
from irc_sim.commands.backtests.backtest import BacktestResult
from irc_sim.commands.backtests.pools import ImpliedResult
from irc_sim.commands.backtests.pools import PoolResult
from irc_sim.commands.calibration.command import CalibrationResult
from irc_sim.commands.matrices.estimate import EstimateResult
from irc_sim.commands.matrices.tpm import MatrixResult
from irc_sim.commands.records.capital import CapitalResult
from irc_sim.commands.records.rerun import rerun
from irc_sim.commands.result import Result
from irc_sim.commands.run.check import CheckResult
from irc_sim.commands.run.result import RunResult
from irc_sim.commands.standardised.checking import StandardisedCheck
from irc_sim.commands.standardised.command import StandardisedResult
from irc_sim.commands.studies.compare import CompareResult
from irc_sim.commands.studies.stress_result import StressResult
from irc_sim.commands.studies.what_if import WhatIfResult
from irc_sim.commands.weekly.result import WeeklyResult
from irc_sim.errors import InputError
from irc_sim.errors import IrcWarning
from irc_sim.io.records.record import load
from irc_sim.simulation.sampling.sampler import Sampler

__all__ = [
    "InputError",
    "IrcWarning",
    "Result",
    "RunResult",
    "attribute",
    "backtest",
    "calibrate",
    "capital",
    "check",
    "compare",
    "estimate",
    "implied_correlation",
    "implied_correlations",
    "load",
    "pool",
    "rerun",
    "run",
    "standardised",
    "stress",
    "transition_matrix",
    "weekly",
    "what_if",
]
__version__: str

def attribute(
    old: str | os.PathLike[str] | Record,
    new: str | os.PathLike[str] | Record,
    *,
    by: Any = (),
    paths: float | str | None = None,
    threads: float | str | None = None,
    config: str | os.PathLike[str] | None = None,
) -> AttributionResult:
    """The change in the charge between two stored runs, by cause.

    Options:
        by: Also split the change by this column of the portfolio, such as desk.
        paths: Simulated years for each step. Default: as many as the longer run had.
        threads: Threads. Default: all cores.
        config: A TOML file of options. Keywords override it.
    """

def backtest(
    history: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    sector: str | None = None,
    seed: float | str = 20110117,
    size: float | str | None = None,
    mode: Literal['multi-step', 'direct-jump'] = 'direct-jump',
    paths: float | str = 100000,
    threads: float | str | None = None,
    agency: str | None = None,
    scale: Literal['letter', 'notched'] = 'letter',
    states: str | None = None,
    skip_unreadable: bool = False,
    wd_means: Literal['default', 'withdrawal'] | None = None,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    quantile: float | str = 0.98,
    years: tuple[int, int] | str | None = None,
    correlation: float | str | None = None,
    matrix: Source | None = None,
    window: float | str = 10,
    config: str | os.PathLike[str] | None = None,
) -> BacktestResult:
    """Estimate correlations from a default or rating history, and test a model against it.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        sector: The sector whose PDs to take from --pd. A bundled matrix knows its own.
        seed: The random seed.
        size: Roughly the names in each pool, where the history has no counts. Default: bounded by the rates.
        mode: The model under test.
        paths: Simulated years.
        threads: Threads. Default: all cores.
        agency: The agency whose ratings to use, in a file with several.
        scale: The scale to map agency ratings onto.
        states: Your own scale instead, best first and default last: 1,2,3,D.
        skip_unreadable: Leave out, and name, events whose rating cannot be read.
        wd_means: What the action class WD stands for, in a file that has it.
        start: The window's first day. Default: the first 1 January with ratings.
        end: The window's last day. Default: the last event.
        quantile: The level of the worst year, and of the test for exceedances.
        years: The years to use.
        correlation: The correlation under test. Default: the Basel formula of each rating's PD.
        matrix: The matrix under test. Default: each rating's mean default rate.
        window: Years of the rolling backtest's estimation window.
        config: A TOML file of options. Keywords override it.
    """

def calibrate(
    prices: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    seed: float | str = 20110117,
    issuers: Source,
    returns: Literal['overlapping', 'annual', 'monthly'] = 'overlapping',
    loadings: Literal['monthly', 'annual'] = 'monthly',
    factor_types: list[str] | tuple[str, ...] | str | None = None,
    series: Literal['prices', 'spreads'] = 'prices',
    issuer_map: Source | None = None,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    config: str | os.PathLike[str] | None = None,
) -> CalibrationResult:
    """A global, region and industry factor model from share prices or spreads, for `run` to read.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        seed: The random seed.
        issuers: Each issuer's region and industry. Its other columns are carried over.
        returns: One-year returns to every month's end, separate years averaged over their start, or months.
        loadings: Which returns give the pattern of the loadings. --returns gives their level, and with 'annual'
            their pattern.
        factor_types: The types of factor to fit, such as global,industry. Default: global,region,industry.
        series: What the table holds.
        issuer_map: Series, and the issuer that each stands for (columns name, issuer).
        start: The first day to use.
        end: The last day to use.
        config: A TOML file of options. Keywords override it.
    """

def capital(
    records: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    as_of: dt.date | str | None = None,
    charge: Literal['irc', 'drc', 'standardised'] | None = None,
    start: dt.date | str | None = None,
    config: str | os.PathLike[str] | None = None,
) -> CapitalResult:
    """The higher of the latest charge and its 12-week average, and the disclosure figures, from dated records.

    Options:
        as_of: The reporting date. Default: that of the latest record.
        charge: The charge to take, from records of several.
        start: The first day of the disclosure period. Default: the first record's.
        config: A TOML file of options. Keywords override it.
    """

def check(
    portfolio: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    matrix: Any = {},
    keep_bundled_pds: bool = False,
    issuers: Any = None,
    similar_names: Literal['join', 'apart'] | None = None,
    issuer_map: Source | None = None,
    constituents: Any = None,
    curves: Source | None = None,
    curve_kind: Literal['yields', 'spreads'] | None = None,
    compounding: Literal['annual', 'semiannual', 'continuous'] = 'annual',
    as_of: dt.date | str | None = None,
    unrated: str | None = None,
    rating_rule: Literal['second-best', 'worst', 'best'] = 'second-best',
    correlation: float | str | None = None,
    correlation_basis: Literal['step', 'annual'] | None = None,
    mode: Literal['multi-step', 'direct-jump'] | None = None,
    default_time: Literal['independent', 'return'] = 'independent',
    charge: Literal['irc', 'drc', 'standardised'] = 'irc',
    pd_floor: Any = {},
    equity_horizon: Literal['1y', '60d'] = '1y',
    own_issuer: Any = (),
    join_groups: bool = False,
    copula: Literal['gaussian', 't'] = 'gaussian',
    dof: float | str | None = None,
    calibration: str | os.PathLike[str] | Result | None = None,
    factors: Source | None = None,
    repair_factors: bool = False,
    recovery_table: Source | None = None,
    recovery_of: Literal['face', 'value'] = 'face',
    maturing: Literal['expire', 'roll'] = 'expire',
    random_recovery: bool = False,
    recovery_correlation: float | str = 0.25,
    fx: Source | None = None,
    currency: str | None = None,
    seed: float | str = 20110117,
    paths: float | str | None = None,
    precision: float | str | None = None,
    sampling: Literal['auto', 'plain'] = 'auto',
    threads: float | str | None = None,
    scheduler: Any = None,
    path_pnl: Source | None = None,
    rules: Literal['basel', 'eu'] = 'basel',
    by: Any = (),
    standalone: str | None = None,
    explain: float | str | None = None,
    reruns: float | str = 0,
    scenarios: Source | None = None,
    write_config: Source | None = None,
    config: str | os.PathLike[str] | None = None,
) -> CheckResult | StandardisedCheck:
    """Read and value a run's inputs without simulating, to see how they were understood.

    A CRIF file is read for the standardised charge, as any book is with ``charge="standardised"``.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        matrix: A matrix file or bundled name, for all sectors or for one. Default: the bundled sector matrices,
            floored at Basel PDs.
        keep_bundled_pds: Leave the default matrices' PDs as published, though one falls.
        issuers: Issuer-level columns, in a table of their own.
        similar_names: Whether names like X INC and X INC 4.5% 2031 are one issuer. Default: apart, with a
            warning.
        issuer_map: Names, and the issuer that each stands for (columns name, issuer).
        constituents: The members of indices, baskets and funds (columns index, issuer, weight, and any issuer
            column). With NAME=, one fund's own list of holdings.
        curves: Tenors down, ratings across: yields with a risk-free column, or spreads. Optionally by sector
            and currency.
        curve_kind: What the rating columns of --curves hold, where that is in doubt.
        compounding: Of the curves' zero rates.
        as_of: The valuation date, as 2026-03-31. Required where maturities are dates.
        unrated: The rating for unrated issuers. Without it they are an error.
        rating_rule: How several agencies' ratings combine.
        correlation: For issuers with none of their own. Default: the Basel IRB formula of the PD.
        correlation_basis: The horizon over which the correlations hold. 'annual' raises each step's until the
            year's joint defaults match. Default: the issuer's correlation_basis; else annual for the Basel
            formula and for the DRC, and otherwise step, with a warning.
        mode: Monthly or quarterly steps, or one jump on the annual matrix. Default: steps, but one jump for a
            DRC without --step-months.
        default_time: In one jump, whether the day of a default is drawn apart from the asset return, or set by
            it.
        charge: The Basel 2.5 charge, or the FRTB's modelled or standardised one.
        pd_floor: The DRC's PD floor. Default: 0.03%.
        equity_horizon: The DRC's horizon for equity.
        own_issuer: The bank itself. Its own default is no gain or loss.
        join_groups: Give each legal group one asset value: that of its parent.
        copula: The dependence between issuers.
        dof: The t copula's degrees of freedom.
        calibration: A folder that calibrate wrote: its loadings and factors, with proxies for new issuers. The
            book's ratings prevail over its own.
        factors: A correlation matrix of named factors.
        repair_factors: Replace a factor matrix that is not positive semi-definite with the nearest that is.
        recovery_table: Recovery by seniority, most senior first (columns seniority, mean, sd).
        recovery_of: What a bond's recovery is a share of.
        maturing: Whether a position that matures within its horizon expires, or is replaced by one like it.
        random_recovery: Draw recoveries from beta laws tied to the systematic factor.
        recovery_correlation: The share of a random recovery's variance that is systematic.
        fx: Exchange rates (columns currency, rate): the worth of one unit of each currency.
        currency: The reporting currency.
        seed: The random seed.
        paths: Simulated years. Default: 100,000. With --precision it is the cap, by default 20 million.
        precision: Run until the 95% interval's half-width is this share of the charge, such as 1%.
        sampling: 'auto' fits an importance sampler to the book.
        threads: Threads. Default: all cores.
        scheduler: Run on Dask.
        path_pnl: Your own P&L on the paths that --scenarios wrote (columns scenario_set, path, pnl), to add to
            the book's.
        rules: Whose weights the standardised charge takes.
        by: Also give contributions by this column, or by two, as in desk,rating.
        standalone: Also give the charge of each value of this column alone.
        explain: List the moves of one simulated year.
        reruns: Rerun with this many other seeds, and set their spread against the stated error.
        scenarios: Write each path's weight and defaults to this Parquet or CSV file.
        write_config: Write how every file was read to this new config, which holds later runs to it.
        config: A TOML file of options. Keywords override it.
    """

def compare(
    portfolio: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    matrix: Any = {},
    keep_bundled_pds: bool = False,
    issuers: Any = None,
    similar_names: Literal['join', 'apart'] | None = None,
    issuer_map: Source | None = None,
    constituents: Any = None,
    curves: Source | None = None,
    curve_kind: Literal['yields', 'spreads'] | None = None,
    compounding: Literal['annual', 'semiannual', 'continuous'] = 'annual',
    as_of: dt.date | str | None = None,
    unrated: str | None = None,
    rating_rule: Literal['second-best', 'worst', 'best'] = 'second-best',
    correlation: float | str | None = None,
    correlation_basis: Literal['step', 'annual'] | None = None,
    mode: Literal['multi-step', 'direct-jump'] | None = None,
    default_time: Literal['independent', 'return'] = 'independent',
    charge: Literal['irc', 'drc'] = 'irc',
    pd_floor: Any = {},
    equity_horizon: Literal['1y', '60d'] = '1y',
    own_issuer: Any = (),
    join_groups: bool = False,
    copula: Literal['gaussian', 't'] = 'gaussian',
    dof: float | str | None = None,
    calibration: str | os.PathLike[str] | Result | None = None,
    factors: Source | None = None,
    repair_factors: bool = False,
    recovery_table: Source | None = None,
    recovery_of: Literal['face', 'value'] = 'face',
    maturing: Literal['expire', 'roll'] = 'expire',
    random_recovery: bool = False,
    recovery_correlation: float | str = 0.25,
    fx: Source | None = None,
    currency: str | None = None,
    seed: float | str = 20110117,
    paths: float | str | None = None,
    precision: float | str | None = None,
    sampling: Literal['auto', 'plain'] = 'auto',
    threads: float | str | None = None,
    scheduler: Any = None,
    path_pnl: Any = None,
    alternative: Any = (),
    grid: bool = False,
    draws: float | str = 40,
    config: str | os.PathLike[str] | None = None,
) -> CompareResult:
    """The charge under each defensible way of building the matrices, on common random numbers.

    With ``calibration``, also its band over the resampled fits.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        matrix: A matrix file or bundled name, for all sectors or for one. Default: the bundled sector matrices,
            floored at Basel PDs.
        keep_bundled_pds: Leave the default matrices' PDs as published, though one falls.
        issuers: Issuer-level columns, in a table of their own.
        similar_names: Whether names like X INC and X INC 4.5% 2031 are one issuer. Default: apart, with a
            warning.
        issuer_map: Names, and the issuer that each stands for (columns name, issuer).
        constituents: The members of indices, baskets and funds (columns index, issuer, weight, and any issuer
            column). With NAME=, one fund's own list of holdings.
        curves: Tenors down, ratings across: yields with a risk-free column, or spreads. Optionally by sector
            and currency.
        curve_kind: What the rating columns of --curves hold, where that is in doubt.
        compounding: Of the curves' zero rates.
        as_of: The valuation date, as 2026-03-31. Required where maturities are dates.
        unrated: The rating for unrated issuers. Without it they are an error.
        rating_rule: How several agencies' ratings combine.
        correlation: For issuers with none of their own. Default: the Basel IRB formula of the PD.
        correlation_basis: The horizon over which the correlations hold. 'annual' raises each step's until the
            year's joint defaults match. Default: the issuer's correlation_basis; else annual for the Basel
            formula and for the DRC, and otherwise step, with a warning.
        mode: Monthly or quarterly steps, or one jump on the annual matrix. Default: steps, but one jump for a
            DRC without --step-months.
        default_time: In one jump, whether the day of a default is drawn apart from the asset return, or set by
            it.
        charge: The Basel 2.5 charge, or the FRTB default risk charge.
        pd_floor: The DRC's PD floor. Default: 0.03%.
        equity_horizon: The DRC's horizon for equity.
        own_issuer: The bank itself. Its own default is no gain or loss.
        join_groups: Give each legal group one asset value: that of its parent.
        copula: The dependence between issuers.
        dof: The t copula's degrees of freedom.
        calibration: A folder that calibrate wrote: its loadings and factors, with proxies for new issuers. The
            book's ratings prevail over its own.
        factors: A correlation matrix of named factors.
        repair_factors: Replace a factor matrix that is not positive semi-definite with the nearest that is.
        recovery_table: Recovery by seniority, most senior first (columns seniority, mean, sd).
        recovery_of: What a bond's recovery is a share of.
        maturing: Whether a position that matures within its horizon expires, or is replaced by one like it.
        random_recovery: Draw recoveries from beta laws tied to the systematic factor.
        recovery_correlation: The share of a random recovery's variance that is systematic.
        fx: Exchange rates (columns currency, rate): the worth of one unit of each currency.
        currency: The reporting currency.
        seed: The random seed.
        paths: Simulated years. Default: 100,000. With --precision it is the cap, by default 20 million.
        precision: Run until the 95% interval's half-width is this share of the charge, such as 1%.
        sampling: 'auto' fits an importance sampler to the book.
        threads: Threads. Default: all cores.
        scheduler: Run on Dask.
        path_pnl: Set as in a config file.
        alternative: Another source matrix to try, for all sectors.
        grid: Try every combination of choices, not one choice at a time.
        draws: Plausible matrices behind the sampling-error band, where a matrix has counts.
        config: A TOML file of options. Keywords override it.
    """

def estimate(
    events: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    agency: str | None = None,
    scale: Literal['letter', 'notched'] = 'letter',
    states: str | None = None,
    skip_unreadable: bool = False,
    wd_means: Literal['default', 'withdrawal'] | None = None,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    method: Literal['cohort', 'duration', 'aalen-johansen'] = 'cohort',
    spacing: Literal['yearly', 'monthly'] = 'yearly',
    config: str | os.PathLike[str] | None = None,
) -> EstimateResult:
    """A one-year matrix from rating events (issuer, date, rating).

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        agency: The agency whose ratings to use, in a file with several.
        scale: The scale to map agency ratings onto.
        states: Your own scale instead, best first and default last: 1,2,3,D.
        skip_unreadable: Leave out, and name, events whose rating cannot be read.
        wd_means: What the action class WD stands for, in a file that has it.
        start: The window's first day. Default: the first 1 January with ratings.
        end: The window's last day. Default: the last event.
        method: The estimator.
        spacing: How often a cohort starts.
        config: A TOML file of options. Keywords override it.
    """

def implied_correlation(
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Any = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    sector: str | None = None,
    seed: float | str = 20110117,
    size: float | str | None = None,
    mode: Literal['multi-step', 'direct-jump'] = 'direct-jump',
    paths: float | str = 100000,
    threads: float | str | None = None,
    observed: float | str,
    quantile: float | str = 0.98,
    matrix: Source | None = None,
    rating: str | None = None,
    measure: Literal['DF', 'TMD', 'TMR'] = 'DF',
    config: str | os.PathLike[str] | None = None,
) -> ImpliedResult:
    """Every correlation at which an observed rate is a given quantile of a pool.

    ``implied_correlation(pd=0.016, observed=0.0566, quantile=0.98)``. For arrays, use `implied_correlations`.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: The annual PD. With --matrix: a file of PDs, as for the other commands.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        sector: The sector whose PDs to take from --pd. A bundled matrix knows its own.
        seed: The random seed.
        size: Names in the pool. Default: inf.
        mode: The model to solve under.
        paths: Simulated years.
        threads: Threads. Default: all cores.
        observed: The observed default frequency, or value of --measure.
        quantile: The level that the observation is taken to reach.
        matrix: A matrix, to solve by migration measures or with migration between steps.
        rating: The pool's rating in --matrix.
        measure: What was observed.
        config: A TOML file of options. Keywords override it.
    """

def pool(
    matrix: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    sector: str | None = None,
    seed: float | str = 20110117,
    size: float | str | None = 1000,
    mode: Literal['multi-step', 'direct-jump'] = 'multi-step',
    paths: float | str = 100000,
    threads: float | str | None = None,
    correlation: float | str | None = None,
    config: str | os.PathLike[str] | None = None,
) -> PoolResult:
    """The mean and tail percentiles of default and migration in a uniform pool of each rating.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        sector: The sector whose PDs to take from --pd. A bundled matrix knows its own.
        seed: The random seed.
        size: Names in the pool.
        mode: Monthly or quarterly steps, or one jump on the annual matrix.
        paths: Simulated years.
        threads: Threads. Default: all cores.
        correlation: Pairwise asset correlation. Default: the Basel formula of each rating's PD.
        config: A TOML file of options. Keywords override it.
    """

def run(
    portfolio: Source,
    *,
    sampler: Sampler | None = None,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    matrix: Any = {},
    keep_bundled_pds: bool = False,
    issuers: Any = None,
    similar_names: Literal['join', 'apart'] | None = None,
    issuer_map: Source | None = None,
    constituents: Any = None,
    curves: Source | None = None,
    curve_kind: Literal['yields', 'spreads'] | None = None,
    compounding: Literal['annual', 'semiannual', 'continuous'] = 'annual',
    as_of: dt.date | str | None = None,
    unrated: str | None = None,
    rating_rule: Literal['second-best', 'worst', 'best'] = 'second-best',
    correlation: float | str | None = None,
    correlation_basis: Literal['step', 'annual'] | None = None,
    mode: Literal['multi-step', 'direct-jump'] | None = None,
    default_time: Literal['independent', 'return'] = 'independent',
    charge: Literal['irc', 'drc'] = 'irc',
    pd_floor: Any = {},
    equity_horizon: Literal['1y', '60d'] = '1y',
    own_issuer: Any = (),
    join_groups: bool = False,
    copula: Literal['gaussian', 't'] = 'gaussian',
    dof: float | str | None = None,
    calibration: str | os.PathLike[str] | Result | None = None,
    factors: Source | None = None,
    repair_factors: bool = False,
    recovery_table: Source | None = None,
    recovery_of: Literal['face', 'value'] = 'face',
    maturing: Literal['expire', 'roll'] = 'expire',
    random_recovery: bool = False,
    recovery_correlation: float | str = 0.25,
    fx: Source | None = None,
    currency: str | None = None,
    seed: float | str = 20110117,
    paths: float | str | None = None,
    precision: float | str | None = None,
    sampling: Literal['auto', 'plain'] = 'auto',
    threads: float | str | None = None,
    scheduler: Any = None,
    path_pnl: Source | None = None,
    rules: Literal['basel', 'eu'] = 'basel',
    by: Any = (),
    standalone: str | None = None,
    explain: float | str | None = None,
    reruns: float | str = 0,
    scenarios: Source | None = None,
    config: str | os.PathLike[str] | None = None,
) -> RunResult:
    """The one-year 99.9% default and migration loss of a portfolio.

    Options are those of ``irc-sim run``, with underscores: ``run("book.csv", as_of="2026-03-31")``.
    ``sampler`` is another result's, to share its draws.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        matrix: A matrix file or bundled name, for all sectors or for one. Default: the bundled sector matrices,
            floored at Basel PDs.
        keep_bundled_pds: Leave the default matrices' PDs as published, though one falls.
        issuers: Issuer-level columns, in a table of their own.
        similar_names: Whether names like X INC and X INC 4.5% 2031 are one issuer. Default: apart, with a
            warning.
        issuer_map: Names, and the issuer that each stands for (columns name, issuer).
        constituents: The members of indices, baskets and funds (columns index, issuer, weight, and any issuer
            column). With NAME=, one fund's own list of holdings.
        curves: Tenors down, ratings across: yields with a risk-free column, or spreads. Optionally by sector
            and currency.
        curve_kind: What the rating columns of --curves hold, where that is in doubt.
        compounding: Of the curves' zero rates.
        as_of: The valuation date, as 2026-03-31. Required where maturities are dates.
        unrated: The rating for unrated issuers. Without it they are an error.
        rating_rule: How several agencies' ratings combine.
        correlation: For issuers with none of their own. Default: the Basel IRB formula of the PD.
        correlation_basis: The horizon over which the correlations hold. 'annual' raises each step's until the
            year's joint defaults match. Default: the issuer's correlation_basis; else annual for the Basel
            formula and for the DRC, and otherwise step, with a warning.
        mode: Monthly or quarterly steps, or one jump on the annual matrix. Default: steps, but one jump for a
            DRC without --step-months.
        default_time: In one jump, whether the day of a default is drawn apart from the asset return, or set by
            it.
        charge: The Basel 2.5 charge, or the FRTB default risk charge.
        pd_floor: The DRC's PD floor. Default: 0.03%.
        equity_horizon: The DRC's horizon for equity.
        own_issuer: The bank itself. Its own default is no gain or loss.
        join_groups: Give each legal group one asset value: that of its parent.
        copula: The dependence between issuers.
        dof: The t copula's degrees of freedom.
        calibration: A folder that calibrate wrote: its loadings and factors, with proxies for new issuers. The
            book's ratings prevail over its own.
        factors: A correlation matrix of named factors.
        repair_factors: Replace a factor matrix that is not positive semi-definite with the nearest that is.
        recovery_table: Recovery by seniority, most senior first (columns seniority, mean, sd).
        recovery_of: What a bond's recovery is a share of.
        maturing: Whether a position that matures within its horizon expires, or is replaced by one like it.
        random_recovery: Draw recoveries from beta laws tied to the systematic factor.
        recovery_correlation: The share of a random recovery's variance that is systematic.
        fx: Exchange rates (columns currency, rate): the worth of one unit of each currency.
        currency: The reporting currency.
        seed: The random seed.
        paths: Simulated years. Default: 100,000. With --precision it is the cap, by default 20 million.
        precision: Run until the 95% interval's half-width is this share of the charge, such as 1%.
        sampling: 'auto' fits an importance sampler to the book.
        threads: Threads. Default: all cores.
        scheduler: Run on Dask.
        path_pnl: Your own P&L on the paths that --scenarios wrote (columns scenario_set, path, pnl), to add to
            the book's.
        rules: Whose weights the standardised charge takes.
        by: Also give contributions by this column, or by two, as in desk,rating.
        standalone: Also give the charge of each value of this column alone.
        explain: List the moves of one simulated year.
        reruns: Rerun with this many other seeds, and set their spread against the stated error.
        scenarios: Write each path's weight and defaults to this Parquet or CSV file.
        config: A TOML file of options. Keywords override it.
    """

def standardised(
    portfolio: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    rules: Literal['basel', 'eu'] = 'basel',
    by: Any = (),
    standalone: str | None = None,
    as_of: dt.date | str | None = None,
    issuers: Any = None,
    constituents: Any = None,
    similar_names: Literal['join', 'apart'] | None = None,
    issuer_map: Source | None = None,
    own_issuer: Any = (),
    rating_map: Source | None = None,
    rating_rule: Literal['second-best', 'worst', 'best'] = 'second-best',
    unrated: str | None = None,
    curves: Source | None = None,
    curve_kind: Literal['yields', 'spreads'] | None = None,
    compounding: Literal['annual', 'semiannual', 'continuous'] = 'annual',
    recovery_table: Source | None = None,
    fx: Source | None = None,
    currency: str | None = None,
    config: str | os.PathLike[str] | None = None,
) -> StandardisedResult:
    """The FRTB's standardised default risk charge, with its three parts, from a portfolio or a CRIF file.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        rules: Whose weights the standardised charge takes.
        by: Also give contributions by this column, or by two, as in desk,rating.
        standalone: Also give the charge of each value of this column alone. Default: desk, if the book has one.
        as_of: The valuation date, as 2026-03-31. Required where maturities are dates.
        issuers: Issuer-level columns, in a table of their own.
        constituents: The members of indices, baskets and funds (columns index, issuer, weight, and any issuer
            column). With NAME=, one fund's own list of holdings.
        similar_names: Whether names like X INC and X INC 4.5% 2031 are one issuer. Default: apart, with a
            warning.
        issuer_map: Names, and the issuer that each stands for (columns name, issuer).
        own_issuer: The bank itself. Its own default is no gain or loss.
        rating_map: Internal grades and their ratings (columns grade, rating).
        rating_rule: How several agencies' ratings combine.
        unrated: The curve that values an unrated issuer's positions, if they have no price.
        curves: Tenors down, ratings across: yields with a risk-free column, or spreads. Optionally by sector
            and currency.
        curve_kind: What the rating columns of --curves hold, where that is in doubt.
        compounding: Of the curves' zero rates.
        recovery_table: Recovery by seniority, most senior first (columns seniority, mean, sd).
        fx: Exchange rates (columns currency, rate): the worth of one unit of each currency.
        currency: The reporting currency.
        config: A TOML file of options. Keywords override it.
    """

def stress(
    portfolio: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    matrix: Any = {},
    keep_bundled_pds: bool = False,
    issuers: Any = None,
    similar_names: Literal['join', 'apart'] | None = None,
    issuer_map: Source | None = None,
    constituents: Any = None,
    curves: Source | None = None,
    curve_kind: Literal['yields', 'spreads'] | None = None,
    compounding: Literal['annual', 'semiannual', 'continuous'] = 'annual',
    as_of: dt.date | str | None = None,
    unrated: str | None = None,
    rating_rule: Literal['second-best', 'worst', 'best'] = 'second-best',
    correlation: float | str | None = None,
    correlation_basis: Literal['step', 'annual'] | None = None,
    mode: Literal['multi-step', 'direct-jump'] | None = None,
    default_time: Literal['independent', 'return'] = 'independent',
    charge: Literal['irc', 'drc'] = 'irc',
    pd_floor: Any = {},
    equity_horizon: Literal['1y', '60d'] = '1y',
    own_issuer: Any = (),
    join_groups: bool = False,
    copula: Literal['gaussian', 't'] = 'gaussian',
    dof: float | str | None = None,
    calibration: str | os.PathLike[str] | Result | None = None,
    factors: Source | None = None,
    repair_factors: bool = False,
    recovery_table: Source | None = None,
    recovery_of: Literal['face', 'value'] = 'face',
    maturing: Literal['expire', 'roll'] = 'expire',
    random_recovery: bool = False,
    recovery_correlation: float | str = 0.25,
    fx: Source | None = None,
    currency: str | None = None,
    seed: float | str = 20110117,
    paths: float | str | None = None,
    precision: float | str | None = None,
    sampling: Literal['auto', 'plain'] = 'auto',
    threads: float | str | None = None,
    scheduler: Any = None,
    path_pnl: Any = None,
    stresses: Any = (),
    set: Literal['standard', 'ecb'] = 'standard',
    fitted_dof: float | str | None = None,
    only_own: bool = False,
    config: str | os.PathLike[str] | None = None,
) -> StressResult:
    """The charge under a set of sensitivities, and under those given as ``stresses``.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        matrix: A matrix file or bundled name, for all sectors or for one. Default: the bundled sector matrices,
            floored at Basel PDs.
        keep_bundled_pds: Leave the default matrices' PDs as published, though one falls.
        issuers: Issuer-level columns, in a table of their own.
        similar_names: Whether names like X INC and X INC 4.5% 2031 are one issuer. Default: apart, with a
            warning.
        issuer_map: Names, and the issuer that each stands for (columns name, issuer).
        constituents: The members of indices, baskets and funds (columns index, issuer, weight, and any issuer
            column). With NAME=, one fund's own list of holdings.
        curves: Tenors down, ratings across: yields with a risk-free column, or spreads. Optionally by sector
            and currency.
        curve_kind: What the rating columns of --curves hold, where that is in doubt.
        compounding: Of the curves' zero rates.
        as_of: The valuation date, as 2026-03-31. Required where maturities are dates.
        unrated: The rating for unrated issuers. Without it they are an error.
        rating_rule: How several agencies' ratings combine.
        correlation: For issuers with none of their own. Default: the Basel IRB formula of the PD.
        correlation_basis: The horizon over which the correlations hold. 'annual' raises each step's until the
            year's joint defaults match. Default: the issuer's correlation_basis; else annual for the Basel
            formula and for the DRC, and otherwise step, with a warning.
        mode: Monthly or quarterly steps, or one jump on the annual matrix. Default: steps, but one jump for a
            DRC without --step-months.
        default_time: In one jump, whether the day of a default is drawn apart from the asset return, or set by
            it.
        charge: The Basel 2.5 charge, or the FRTB default risk charge.
        pd_floor: The DRC's PD floor. Default: 0.03%.
        equity_horizon: The DRC's horizon for equity.
        own_issuer: The bank itself. Its own default is no gain or loss.
        join_groups: Give each legal group one asset value: that of its parent.
        copula: The dependence between issuers.
        dof: The t copula's degrees of freedom.
        calibration: A folder that calibrate wrote: its loadings and factors, with proxies for new issuers. The
            book's ratings prevail over its own.
        factors: A correlation matrix of named factors.
        repair_factors: Replace a factor matrix that is not positive semi-definite with the nearest that is.
        recovery_table: Recovery by seniority, most senior first (columns seniority, mean, sd).
        recovery_of: What a bond's recovery is a share of.
        maturing: Whether a position that matures within its horizon expires, or is replaced by one like it.
        random_recovery: Draw recoveries from beta laws tied to the systematic factor.
        recovery_correlation: The share of a random recovery's variance that is systematic.
        fx: Exchange rates (columns currency, rate): the worth of one unit of each currency.
        currency: The reporting currency.
        seed: The random seed.
        paths: Simulated years. Default: 100,000. With --precision it is the cap, by default 20 million.
        precision: Run until the 95% interval's half-width is this share of the charge, such as 1%.
        sampling: 'auto' fits an importance sampler to the book.
        threads: Threads. Default: all cores.
        scheduler: Run on Dask.
        path_pnl: Set as in a config file.
        stresses: Set as in a config file.
        set: Which sensitivities to run: ours, or the ECB's list.
        fitted_dof: A fitted t copula's degrees of freedom, for the ECB's list.
        only_own: Run only the stresses in the config file.
        config: A TOML file of options. Keywords override it.
    """

def transition_matrix(
    matrix: Source,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    sector: str | None = None,
    seed: float | str = 20110117,
    all_methods: bool = False,
    draws: float | str = 0,
    config: str | os.PathLike[str] | None = None,
) -> MatrixResult:
    """A monthly or quarterly matrix from an annual one, with its errors: ``irc-sim tpm``.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        sector: The sector whose PDs to take from --pd. A bundled matrix knows its own.
        seed: The random seed.
        all_methods: Set every root and PD method side by side.
        draws: Draw this many plausible matrices from the counts.
        config: A TOML file of options. Keywords override it.
    """

def weekly(
    portfolio: Source,
    *,
    overwrite: bool = False,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    matrix: Any = {},
    keep_bundled_pds: bool = False,
    issuers: Any = None,
    similar_names: Literal['join', 'apart'] | None = None,
    issuer_map: Source | None = None,
    constituents: Any = None,
    curves: Source | None = None,
    curve_kind: Literal['yields', 'spreads'] | None = None,
    compounding: Literal['annual', 'semiannual', 'continuous'] = 'annual',
    as_of: dt.date | str,
    unrated: str | None = None,
    rating_rule: Literal['second-best', 'worst', 'best'] = 'second-best',
    correlation: float | str | None = None,
    correlation_basis: Literal['step', 'annual'] | None = None,
    mode: Literal['multi-step', 'direct-jump'] | None = None,
    default_time: Literal['independent', 'return'] = 'independent',
    charge: Any = 'drc',
    pd_floor: Any = {},
    equity_horizon: Literal['1y', '60d'] = '1y',
    own_issuer: Any = (),
    join_groups: bool = False,
    copula: Literal['gaussian', 't'] = 'gaussian',
    dof: float | str | None = None,
    calibration: str | os.PathLike[str] | Result | None = None,
    factors: Source | None = None,
    repair_factors: bool = False,
    recovery_table: Source | None = None,
    recovery_of: Literal['face', 'value'] = 'face',
    maturing: Literal['expire', 'roll'] = 'expire',
    random_recovery: bool = False,
    recovery_correlation: float | str = 0.25,
    fx: Source | None = None,
    currency: str | None = None,
    seed: float | str = 20110117,
    paths: float | str | None = None,
    precision: float | str | None = None,
    sampling: Literal['auto', 'plain'] = 'auto',
    threads: float | str | None = None,
    scheduler: Any = None,
    path_pnl: Source | None = None,
    rules: Literal['basel', 'eu'] = 'basel',
    history: Any,
    charges: Any = 'irc,drc,standardised',
    limits: Source | None = None,
    by: Any = (),
    standalone: str | None = None,
    irc: Source = {},
    drc: Source = {},
    config: str | os.PathLike[str] | None = None,
) -> WeeklyResult:
    """Compute a week's charges, explain their changes, update the capital, check the limits, and write one page.

    The results are stored in the folder ``history``, under the date. ``overwrite`` replaces a week that is there.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        matrix: A matrix file or bundled name, for all sectors or for one. Default: the bundled sector matrices,
            floored at Basel PDs.
        keep_bundled_pds: Leave the default matrices' PDs as published, though one falls.
        issuers: Issuer-level columns, in a table of their own.
        similar_names: Whether names like X INC and X INC 4.5% 2031 are one issuer. Default: apart, with a
            warning.
        issuer_map: Names, and the issuer that each stands for (columns name, issuer).
        constituents: The members of indices, baskets and funds (columns index, issuer, weight, and any issuer
            column). With NAME=, one fund's own list of holdings.
        curves: Tenors down, ratings across: yields with a risk-free column, or spreads. Optionally by sector
            and currency.
        curve_kind: What the rating columns of --curves hold, where that is in doubt.
        compounding: Of the curves' zero rates.
        as_of: The week's valuation date, as 2026-03-31.
        unrated: The rating for unrated issuers. Without it they are an error.
        rating_rule: How several agencies' ratings combine.
        correlation: For issuers with none of their own. Default: the Basel IRB formula of the PD.
        correlation_basis: The horizon over which the correlations hold. 'annual' raises each step's until the
            year's joint defaults match. Default: the issuer's correlation_basis; else annual for the Basel
            formula and for the DRC, and otherwise step, with a warning.
        mode: Monthly or quarterly steps, or one jump on the annual matrix. Default: steps, but one jump for a
            DRC without --step-months.
        default_time: In one jump, whether the day of a default is drawn apart from the asset return, or set by
            it.
        charge: Set as in a config file.
        pd_floor: The DRC's PD floor. Default: 0.03%.
        equity_horizon: The DRC's horizon for equity.
        own_issuer: The bank itself. Its own default is no gain or loss.
        join_groups: Give each legal group one asset value: that of its parent.
        copula: The dependence between issuers.
        dof: The t copula's degrees of freedom.
        calibration: A folder that calibrate wrote: its loadings and factors, with proxies for new issuers. The
            book's ratings prevail over its own.
        factors: A correlation matrix of named factors.
        repair_factors: Replace a factor matrix that is not positive semi-definite with the nearest that is.
        recovery_table: Recovery by seniority, most senior first (columns seniority, mean, sd).
        recovery_of: What a bond's recovery is a share of.
        maturing: Whether a position that matures within its horizon expires, or is replaced by one like it.
        random_recovery: Draw recoveries from beta laws tied to the systematic factor.
        recovery_correlation: The share of a random recovery's variance that is systematic.
        fx: Exchange rates (columns currency, rate): the worth of one unit of each currency.
        currency: The reporting currency.
        seed: The random seed.
        paths: Simulated years. Default: 100,000. With --precision it is the cap, by default 20 million.
        precision: Run until the 95% interval's half-width is this share of the charge, such as 1%.
        sampling: 'auto' fits an importance sampler to the book.
        threads: Threads. Default: all cores.
        scheduler: Run on Dask.
        path_pnl: Your own P&L on the paths that --scenarios wrote (columns scenario_set, path, pnl), to add to
            the book's.
        rules: Whose weights the standardised charge takes.
        history: The folder that holds every week's results. The first week makes it.
        charges: The charges to compute.
        limits: Limits to check (columns charge, limit, optionally desk).
        by: Also give contributions by this column, in each charge's report.
        standalone: Also give the charges of each value of this column alone.
        irc: Set as in a config file.
        drc: Set as in a config file.
        config: A TOML file of options. Keywords override it.
    """

def what_if(
    portfolio: Source | Result,
    trades: Source | None = None,
    *,
    column: Any = {},
    fill: Any = {},
    replace: Any = {},
    ignore: Any = (),
    header_row: Any = {},
    unit: Any = {},
    decimal: Literal['point', 'comma'] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    where: Any = {},
    rest_withdrawn: bool = False,
    as_release: Literal['0.2'] | None = None,
    guess: bool = True,
    read: Any = {},
    pd: Source | None = None,
    pd_aggregate: Literal['mean', 'max'] = 'mean',
    rating_map: Source | None = None,
    pd_method: Literal['none', 'floor', 'replace', 'jlt', 'kk'] = 'floor',
    fold: str | None = None,
    rescale: Literal['diagonal', 'proportional'] = 'diagonal',
    root: Literal['weighted', 'diagonal', 'qog', 'qom', 'pd-exact', 'em'] = 'weighted',
    step_months: Literal[1, 3] = 1,
    keep_zero: Any = (),
    matrix: Any = {},
    keep_bundled_pds: bool = False,
    issuers: Any = None,
    similar_names: Literal['join', 'apart'] | None = None,
    issuer_map: Source | None = None,
    constituents: Any = None,
    curves: Source | None = None,
    curve_kind: Literal['yields', 'spreads'] | None = None,
    compounding: Literal['annual', 'semiannual', 'continuous'] = 'annual',
    as_of: dt.date | str | None = None,
    unrated: str | None = None,
    rating_rule: Literal['second-best', 'worst', 'best'] = 'second-best',
    correlation: float | str | None = None,
    correlation_basis: Literal['step', 'annual'] | None = None,
    mode: Literal['multi-step', 'direct-jump'] | None = None,
    default_time: Literal['independent', 'return'] = 'independent',
    charge: Literal['irc', 'drc', 'standardised'] = 'irc',
    pd_floor: Any = {},
    equity_horizon: Literal['1y', '60d'] = '1y',
    own_issuer: Any = (),
    join_groups: bool = False,
    copula: Literal['gaussian', 't'] = 'gaussian',
    dof: float | str | None = None,
    calibration: str | os.PathLike[str] | Result | None = None,
    factors: Source | None = None,
    repair_factors: bool = False,
    recovery_table: Source | None = None,
    recovery_of: Literal['face', 'value'] = 'face',
    maturing: Literal['expire', 'roll'] = 'expire',
    random_recovery: bool = False,
    recovery_correlation: float | str = 0.25,
    fx: Source | None = None,
    currency: str | None = None,
    seed: float | str = 20110117,
    paths: float | str | None = None,
    precision: float | str | None = None,
    sampling: Literal['auto', 'plain'] = 'auto',
    threads: float | str | None = None,
    scheduler: Any = None,
    path_pnl: Source | None = None,
    rules: Literal['basel', 'eu'] = 'basel',
    close: Any = {},
    config: str | os.PathLike[str] | None = None,
) -> WhatIfResult:
    """The change in the charge from adding trades, or from closing positions with ``close``.

    Given a result of `run` in place of a portfolio, it simulates only the trades. It takes one of `standardised` too.

    Options:
        column: Name a column that is not recognised. With no HEADER, that column is not read.
        fill: The value of a column that is absent, and of its blanks. This and the next three are for the main
            table, unless another is named, as in issuers.region=Europe.
        replace: Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.
        ignore: A column that is known not to matter. It is not read.
        header_row: The row that holds the headers, counted from 1. With 0 there are none.
        unit: The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp
            or counts. A price may be per-mille.
        decimal: The decimal mark, where a file leaves it in doubt.
        date_order: How to read 01/02/2030, where a file leaves it in doubt.
        encoding: The encoding of text files that are not Unicode, such as cp1250.
        where: Keep only the main table's rows that match: any of a column's values, in every column.
        rest_withdrawn: Take what a matrix's rows lack of 100% as withdrawn ratings.
        as_release: Make the choices of that release where they have no option of their own. The manual's page
            on upgrading lists them.
        guess: Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do
            not settle is refused.
        read: Set as in a config file.
        pd: Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.
        pd_aggregate: How to group the PDs of finer grades.
        rating_map: Internal grades and their ratings (columns grade, rating).
        pd_method: How the PDs enter the matrix.
        fold: Treat this rating, and all below it, as default.
        rescale: How rows are brought back to a sum of 1.
        root: How the step matrix is found. 'em' needs a matrix of counts.
        step_months: Months in a step.
        keep_zero: A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.
        matrix: A matrix file or bundled name, for all sectors or for one. Default: the bundled sector matrices,
            floored at Basel PDs.
        keep_bundled_pds: Leave the default matrices' PDs as published, though one falls.
        issuers: Issuer-level columns, in a table of their own.
        similar_names: Whether names like X INC and X INC 4.5% 2031 are one issuer. Default: apart, with a
            warning.
        issuer_map: Names, and the issuer that each stands for (columns name, issuer).
        constituents: The members of indices, baskets and funds (columns index, issuer, weight, and any issuer
            column). With NAME=, one fund's own list of holdings.
        curves: Tenors down, ratings across: yields with a risk-free column, or spreads. Optionally by sector
            and currency.
        curve_kind: What the rating columns of --curves hold, where that is in doubt.
        compounding: Of the curves' zero rates.
        as_of: The valuation date, as 2026-03-31. Required where maturities are dates.
        unrated: The rating for unrated issuers. Without it they are an error.
        rating_rule: How several agencies' ratings combine.
        correlation: For issuers with none of their own. Default: the Basel IRB formula of the PD.
        correlation_basis: The horizon over which the correlations hold. 'annual' raises each step's until the
            year's joint defaults match. Default: the issuer's correlation_basis; else annual for the Basel
            formula and for the DRC, and otherwise step, with a warning.
        mode: Monthly or quarterly steps, or one jump on the annual matrix. Default: steps, but one jump for a
            DRC without --step-months.
        default_time: In one jump, whether the day of a default is drawn apart from the asset return, or set by
            it.
        charge: The Basel 2.5 charge, or the FRTB's modelled or standardised one.
        pd_floor: The DRC's PD floor. Default: 0.03%.
        equity_horizon: The DRC's horizon for equity.
        own_issuer: The bank itself. Its own default is no gain or loss.
        join_groups: Give each legal group one asset value: that of its parent.
        copula: The dependence between issuers.
        dof: The t copula's degrees of freedom.
        calibration: A folder that calibrate wrote: its loadings and factors, with proxies for new issuers. The
            book's ratings prevail over its own.
        factors: A correlation matrix of named factors.
        repair_factors: Replace a factor matrix that is not positive semi-definite with the nearest that is.
        recovery_table: Recovery by seniority, most senior first (columns seniority, mean, sd).
        recovery_of: What a bond's recovery is a share of.
        maturing: Whether a position that matures within its horizon expires, or is replaced by one like it.
        random_recovery: Draw recoveries from beta laws tied to the systematic factor.
        recovery_correlation: The share of a random recovery's variance that is systematic.
        fx: Exchange rates (columns currency, rate): the worth of one unit of each currency.
        currency: The reporting currency.
        seed: The random seed.
        paths: Simulated years. Default: 100,000. With --precision it is the cap, by default 20 million.
        precision: Run until the 95% interval's half-width is this share of the charge, such as 1%.
        sampling: 'auto' fits an importance sampler to the book.
        threads: Threads. Default: all cores.
        scheduler: Run on Dask.
        path_pnl: Your own P&L on the paths that --scenarios wrote (columns scenario_set, path, pnl), to add to
            the book's.
        rules: Whose weights the standardised charge takes.
        close: Close the positions that match, such as issuer=Acme: any of a column's values, in every column.
        config: A TOML file of options. Keywords override it.
    """

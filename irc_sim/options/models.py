"""The options of each command."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from irc_sim import limits
from irc_sim.charges import CHARGES, Charge
from irc_sim.options.base import (
    ColumnValues,
    Count,
    Folder,
    Heading,
    Level,
    Mode,
    NamedSources,
    Options,
    Pairs,
    Rate,
    Share,
    Size,
    Source,
    Sources,
    StatedSize,
    Strings,
    as_list,
    as_years,
    option,
)
from irc_sim.options.reading import DateOrder, DecimalMark, Fills, HeaderRows, Readings, Replacements, Units

DEFAULT_SEED = 20110117
DEFAULT_PATHS = 100_000
DEFAULT_RECOVERY_CORRELATION = 0.25
FACTOR_TYPES = ("global", "region", "industry")
Rules = Literal["basel", "eu"]


class ReadOptions(Options):
    """How to read files."""

    column: Annotated[dict[str, str], Pairs] = option(
        {},
        "NAME=HEADER",
        "Name a column that is not recognised. With no HEADER, that column is not read.",
        repeat=True,
        heading=Heading.READING,
    )
    fill: Fills = option(
        {},
        "COLUMN=VALUE",
        "The value of a column that is absent, and of its blanks. This and the next three are for the main table,"
        " unless another is named, as in issuers.region=Europe.",
        repeat=True,
        heading=Heading.READING,
    )
    replace: Replacements = option(
        {},
        "COLUMN:FROM=TO",
        "Read one cell text as another. An empty TO is a blank, and the COLUMN * is every column.",
        repeat=True,
        heading=Heading.READING,
    )
    ignore: Strings = option(
        (), "HEADER", "A column that is known not to matter. It is not read.", repeat=True, heading=Heading.READING
    )
    header_row: HeaderRows = option(
        {},
        "[TABLE=]N",
        "The row that holds the headers, counted from 1. With 0 there are none.",
        repeat=True,
        heading=Heading.READING,
    )
    unit: Units = option(
        {},
        "NAME=UNIT",
        "The unit of bare numbers in a column, or in 'matrix', 'curves' or 'history': fraction, percent, bp or counts."
        " A price may be per-mille.",
        repeat=True,
        heading=Heading.READING,
    )
    decimal: DecimalMark | None = option(
        None, "", "The decimal mark, where a file leaves it in doubt.", heading=Heading.READING
    )
    date_order: DateOrder | None = option(
        None, "", "How to read 01/02/2030, where a file leaves it in doubt.", heading=Heading.READING
    )
    encoding: str | None = option(
        None, "CODEC", "The encoding of text files that are not Unicode, such as cp1250.", heading=Heading.READING
    )
    where: ColumnValues = option(
        {},
        "COLUMN=VALUE",
        "Keep only the main table's rows that match: any of a column's values, in every column.",
        repeat=True,
        heading=Heading.READING,
    )
    rest_withdrawn: bool = option(
        False, "", "Take what a matrix's rows lack of 100% as withdrawn ratings.", heading=Heading.READING
    )
    as_release: Literal["0.2"] | None = option(
        None,
        "",
        "Make the choices of that release where they have no option of their own. The manual's page on upgrading lists"
        " them.",
        heading=Heading.READING,
        attribution_step="options",
    )
    guess: bool = option(
        True,
        "",
        "Whether to infer what the options leave unsaid. With --no-guess, a column or a unit that they do not settle"
        " is refused.",
        heading=Heading.READING,
    )
    read: Readings = Field(default={})
    """How each table is read, as ``check --write-config`` writes it."""


class MatrixOptions(ReadOptions):
    """How to turn an annual matrix into a step matrix."""

    pd: Source = option(
        None,
        "FILE",
        "Your PDs (columns rating, pd, optionally sector), or the bundled 'basel' or 'basel-max'.",
        heading=Heading.MATRICES,
    )
    pd_aggregate: Literal["mean", "max"] = option(
        "mean", "", "How to group the PDs of finer grades.", heading=Heading.MATRICES, attribution_step="options"
    )
    rating_map: Source = option(
        None, "FILE", "Internal grades and their ratings (columns grade, rating).", heading=Heading.MATRICES
    )
    pd_method: Literal["none", "floor", "replace", "jlt", "kk"] = option(
        "floor", "", "How the PDs enter the matrix.", heading=Heading.MATRICES, attribution_step="options"
    )
    fold: str | None = option(
        None,
        "RATING",
        "Treat this rating, and all below it, as default.",
        heading=Heading.MATRICES,
        attribution_step="options",
    )
    rescale: Literal["diagonal", "proportional"] = option(
        "diagonal", "", "How rows are brought back to a sum of 1.", heading=Heading.MATRICES, attribution_step="options"
    )
    root: Literal["weighted", "diagonal", "qog", "qom", "pd-exact", "em"] = option(
        "weighted",
        "",
        "How the step matrix is found. 'em' needs a matrix of counts.",
        heading=Heading.MATRICES,
        attribution_step="options",
    )
    step_months: Annotated[Literal[1, 3], BeforeValidator(lambda v: int(v) if v in ("1", "3") else v)] = option(
        1, "", "Months in a step.", heading=Heading.CORRELATION, attribution_step="options"
    )
    keep_zero: Strings = option(
        (),
        "FROM:TO",
        "A cell that pd-exact must keep at zero; 'annual' means all the annual matrix's zeros.",
        repeat=True,
        heading=Heading.MATRICES,
        attribution_step="options",
    )


def steps_in_year(options: "PoolModelOptions | BookOptions") -> int:
    """One for a direct jump, and otherwise 12 or 4."""
    return 1 if options.mode == "direct-jump" else 12 // options.step_months


class SectorOptions(MatrixOptions):
    """For commands on one matrix."""

    sector: str | None = option(
        None,
        "NAME",
        "The sector whose PDs to take from --pd. A bundled matrix knows its own.",
        heading=Heading.MATRICES,
    )


class SeedOptions(Options):
    """For commands that draw random numbers."""

    seed: int = option(DEFAULT_SEED, "S", "The random seed.", ge=0, lt=2**63, heading=Heading.SIMULATION)


class EventOptions(ReadOptions):
    """How to read rating events."""

    agency: str | None = option(
        None, "NAME", "The agency whose ratings to use, in a file with several.", heading=Heading.EVENTS
    )
    scale: Literal["letter", "notched"] = option(
        "letter", "", "The scale to map agency ratings onto.", heading=Heading.EVENTS
    )
    states: str | None = option(
        None, "LIST", "Your own scale instead, best first and default last: 1,2,3,D.", heading=Heading.EVENTS
    )
    skip_unreadable: bool = option(
        False, "", "Leave out, and name, events whose rating cannot be read.", heading=Heading.EVENTS
    )
    wd_means: Literal["default", "withdrawal"] | None = option(
        None, "", "What the action class WD stands for, in a file that has it.", heading=Heading.EVENTS
    )
    start: dt.date | None = option(None, "DATE", "The window's first day. Default: the first 1 January with ratings.")
    end: dt.date | None = option(None, "DATE", "The window's last day. Default: the last event.")


class PoolModelOptions(SeedOptions, SectorOptions):
    """For commands that simulate uniform pools."""

    size: Size = option(1000, "N|inf", "Names in the pool.")
    mode: Mode = option(
        "multi-step", "", "Monthly or quarterly steps, or one jump on the annual matrix.", heading=Heading.CORRELATION
    )
    paths: Count = option(
        DEFAULT_PATHS, "N", "Simulated years.", ge=1, le=limits.POOL_PATHS, heading=Heading.SIMULATION
    )
    threads: int | None = option(
        None, "T", "Threads. Default: all cores.", ge=1, le=limits.THREADS, heading=Heading.SIMULATION
    )


class BacktestOptions(EventOptions, PoolModelOptions):
    """Options of ``backtest``."""

    quantile: Level = option(0.98, "Q", "The level of the worst year, and of the test for exceedances.")
    years: Annotated[tuple[int, int] | None, BeforeValidator(as_years)] = option(None, "FROM-TO", "The years to use.")
    correlation: Share | None = option(
        None,
        "R",
        "The correlation under test. Default: the Basel formula of each rating's PD.",
        heading=Heading.CORRELATION,
    )
    matrix: Source = option(
        None, "FILE", "The matrix under test. Default: each rating's mean default rate.", heading=Heading.MATRICES
    )
    mode: Mode = option("direct-jump", "", "The model under test.", heading=Heading.CORRELATION)
    size: StatedSize = option(  # type: ignore[assignment]
        None, "N|inf", "Roughly the names in each pool, where the history has no counts. Default: bounded by the rates."
    )
    window: int = option(10, "YEARS", "Years of the rolling backtest's estimation window.", ge=3, le=1000)


def _factor_types(value: Any) -> tuple[str, ...] | None:
    """A list, or text with commas, as the types that it names in their usual order."""
    if value is None:
        return None
    named = {part.strip().lower() for item in as_list(value) for part in str(item).split(",")} - {""}
    if not named or named - set(FACTOR_TYPES):
        raise ValueError("give one or more of global, region and industry, with commas between them")
    return tuple(kind for kind in FACTOR_TYPES if kind in named)


class CalibrateOptions(SeedOptions, ReadOptions):
    """Options of ``calibrate``."""

    issuers: Source = option(
        ..., "FILE", "Each issuer's region and industry. Its other columns are carried over.", heading=Heading.BOOK
    )
    returns: Literal["overlapping", "annual", "monthly"] = option(
        "overlapping", "", "One-year returns to every month's end, separate years averaged over their start, or months."
    )
    loadings: Literal["monthly", "annual"] = option(
        "monthly",
        "",
        "Which returns give the pattern of the loadings. --returns gives their level, and with 'annual' their pattern.",
    )
    factor_types: Annotated[tuple[str, ...] | None, BeforeValidator(_factor_types)] = option(
        None, "LIST", "The types of factor to fit, such as global,industry. Default: global,region,industry."
    )
    series: Literal["prices", "spreads"] = option("prices", "", "What the table holds.")
    issuer_map: Source = option(
        None, "FILE", "Series, and the issuer that each stands for (columns name, issuer).", heading=Heading.BOOK
    )
    start: dt.date | None = option(None, "DATE", "The first day to use.")
    end: dt.date | None = option(None, "DATE", "The last day to use.")


class BookOptions(MatrixOptions):
    """What a portfolio is and which model it follows."""

    matrix: Annotated[dict[str, Source], Pairs] = option(
        {},
        "[SECTOR=]FILE",
        "A matrix file or bundled name, for all sectors or for one. Default: the bundled sector matrices, floored at"
        " Basel PDs.",
        repeat=True,
        heading=Heading.MATRICES,
    )
    keep_bundled_pds: bool = option(
        False,
        "",
        "Leave the default matrices' PDs as published, though one falls.",
        heading=Heading.MATRICES,
        attribution_step="options",
    )
    issuers: Sources = option(
        None, "FILE", "Issuer-level columns, in a table of their own.", repeat=True, heading=Heading.BOOK
    )
    similar_names: Literal["join", "apart"] | None = option(
        None,
        "",
        "Whether names like X INC and X INC 4.5% 2031 are one issuer. Default: apart, with a warning.",
        heading=Heading.BOOK,
        attribution_step="reading options",
    )
    issuer_map: Source = option(
        None, "FILE", "Names, and the issuer that each stands for (columns name, issuer).", heading=Heading.BOOK
    )
    constituents: NamedSources = option(
        None,
        "[NAME=]FILE",
        "The members of indices, baskets and funds (columns index, issuer, weight, and any issuer column). With NAME=,"
        " one fund's own list of holdings.",
        repeat=True,
        heading=Heading.BOOK,
    )
    curves: Source = option(
        None,
        "FILE",
        "Tenors down, ratings across: yields with a risk-free column, or spreads. Optionally by sector and currency.",
        heading=Heading.VALUATION,
    )
    curve_kind: Literal["yields", "spreads"] | None = option(
        None,
        "",
        "What the rating columns of --curves hold, where that is in doubt.",
        heading=Heading.VALUATION,
        attribution_step="reading options",
    )
    compounding: Literal["annual", "semiannual", "continuous"] = option(
        "annual", "", "Of the curves' zero rates.", heading=Heading.VALUATION, attribution_step="reading options"
    )
    as_of: dt.date | None = option(
        None,
        "DATE",
        "The valuation date, as 2026-03-31. Required where maturities are dates.",
        heading=Heading.BOOK,
        attribution_step="aged",
    )
    unrated: str | None = option(
        None,
        "RATING",
        "The rating for unrated issuers. Without it they are an error.",
        heading=Heading.BOOK,
        attribution_step="reading options",
    )
    rating_rule: Literal["second-best", "worst", "best"] = option(
        "second-best",
        "",
        "How several agencies' ratings combine.",
        heading=Heading.BOOK,
        attribution_step="reading options",
    )
    correlation: Share | None = option(
        None,
        "R",
        "For issuers with none of their own. Default: the Basel IRB formula of the PD.",
        heading=Heading.CORRELATION,
        attribution_step="correlations",
    )
    correlation_basis: Literal["step", "annual"] | None = option(
        None,
        "",
        "The horizon over which the correlations hold. 'annual' raises each step's until the year's joint defaults"
        " match. Default: the issuer's correlation_basis; else annual for the Basel formula and for the DRC, and"
        " otherwise step, with a warning.",
        heading=Heading.CORRELATION,
        attribution_step="correlations",
    )
    mode: Mode | None = option(
        None,
        "",
        "Monthly or quarterly steps, or one jump on the annual matrix. Default: steps, but one jump for a DRC without"
        " --step-months.",
        heading=Heading.CORRELATION,
        attribution_step="options",
    )
    default_time: Literal["independent", "return"] = option(
        "independent",
        "",
        "In one jump, whether the day of a default is drawn apart from the asset return, or set by it.",
        heading=Heading.CHARGE,
        attribution_step="options",
    )
    charge: Literal["irc", "drc"] = option(
        "irc", "", "The Basel 2.5 charge, or the FRTB default risk charge.", heading=Heading.CHARGE
    )
    pd_floor: Annotated[dict[str, Share], Pairs] = option(
        {},
        "[SECTOR=]P",
        "The DRC's PD floor. Default: 0.03%.",
        repeat=True,
        heading=Heading.CHARGE,
        attribution_step="matrices and PDs",
    )
    equity_horizon: Literal["1y", "60d"] = option(
        "1y", "", "The DRC's horizon for equity.", heading=Heading.CHARGE, attribution_step="options"
    )
    own_issuer: Strings = option(
        (),
        "NAME",
        "The bank itself. Its own default is no gain or loss.",
        repeat=True,
        heading=Heading.BOOK,
        attribution_step="options",
    )
    join_groups: bool = option(
        False,
        "",
        "Give each legal group one asset value: that of its parent.",
        heading=Heading.CORRELATION,
        attribution_step="options",
    )
    copula: Literal["gaussian", "t"] = option(
        "gaussian", "", "The dependence between issuers.", heading=Heading.CORRELATION, attribution_step="options"
    )
    dof: float | None = option(
        None,
        "N",
        "The t copula's degrees of freedom.",
        ge=2,
        le=1e6,
        heading=Heading.CORRELATION,
        attribution_step="options",
    )
    calibration: Folder = option(
        None,
        "DIR",
        "A folder that calibrate wrote: its loadings and factors, with proxies for new issuers. The book's ratings"
        " prevail over its own.",
        heading=Heading.CORRELATION,
    )
    factors: Source = option(None, "FILE", "A correlation matrix of named factors.", heading=Heading.CORRELATION)
    repair_factors: bool = option(
        False,
        "",
        "Replace a factor matrix that is not positive semi-definite with the nearest that is.",
        heading=Heading.CORRELATION,
    )
    recovery_table: Source = option(
        None,
        "FILE",
        "Recovery by seniority, most senior first (columns seniority, mean, sd).",
        heading=Heading.VALUATION,
    )
    recovery_of: Literal["face", "value"] = option(
        "face", "", "What a bond's recovery is a share of.", heading=Heading.VALUATION, attribution_step="options"
    )
    maturing: Literal["expire", "roll"] = option(
        "expire",
        "",
        "Whether a position that matures within its horizon expires, or is replaced by one like it.",
        heading=Heading.CHARGE,
        attribution_step="options",
    )
    random_recovery: bool = option(
        False,
        "",
        "Draw recoveries from beta laws tied to the systematic factor.",
        heading=Heading.VALUATION,
        attribution_step="options",
    )
    recovery_correlation: Share = option(
        DEFAULT_RECOVERY_CORRELATION,
        "R",
        "The share of a random recovery's variance that is systematic.",
        heading=Heading.VALUATION,
        attribution_step="options",
    )
    fx: Source = option(
        None,
        "FILE",
        "Exchange rates (columns currency, rate): the worth of one unit of each currency.",
        heading=Heading.BOOK,
    )
    currency: str | None = option(None, "CODE", "The reporting currency.", heading=Heading.BOOK)

    @property
    def chosen_charge(self) -> Charge:
        """The charge that the book is read for."""
        return CHARGES[self.charge]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.copula == "t") != (self.dof is not None):
            raise ValueError("--copula t and --dof go together: give both, or neither.")
        if self.pd_floor and self.chosen_charge.simulated and not self.chosen_charge.pd_floor:
            raise ValueError("--pd-floor applies to --charge drc. For the IRC, floor PDs with --pd.")
        if self.equity_horizon != "1y" and self.chosen_charge.migrates:
            raise ValueError("--equity-horizon applies to --charge drc. For the IRC, give a liquidity_horizon.")
        if self.fx is not None and self.currency is None:
            raise ValueError("--fx needs --currency, the reporting currency.")
        if self.recovery_correlation != DEFAULT_RECOVERY_CORRELATION and not self.random_recovery:
            raise ValueError("--recovery-correlation needs --random-recovery.")
        if self.as_release is not None and "default_time" not in self.model_fields_set:
            self.__dict__["default_time"] = "return"
        if self.mode is None:  # set past the freeze, so that it does not count as given and `changed` decides it anew
            one_jump = not self.chosen_charge.migrates and "step_months" not in self.model_fields_set
            self.__dict__["mode"] = "direct-jump" if one_jump else "multi-step"
        return self


class SimulationOptions(SeedOptions, BookOptions):
    """For every command that simulates a portfolio."""

    paths: Count | None = option(
        None,
        "N",
        "Simulated years. Default: 100,000. With --precision it is the cap, by default 20 million.",
        ge=1,
        le=limits.PATHS,
        heading=Heading.SIMULATION,
    )
    precision: Level | None = option(
        None,
        "SHARE",
        "Run until the 95% interval's half-width is this share of the charge, such as 1%.",
        heading=Heading.SIMULATION,
    )
    sampling: Literal["auto", "plain"] = option(
        "auto", "", "'auto' fits an importance sampler to the book.", heading=Heading.SIMULATION
    )
    threads: int | None = option(
        None, "T", "Threads. Default: all cores.", ge=1, le=limits.THREADS, heading=Heading.SIMULATION
    )
    scheduler: Any = option(None, "ADDRESS|local", "Run on Dask.", heading=Heading.SIMULATION)
    path_pnl: Source = option(
        None,
        "FILE",
        "Your own P&L on the paths that --scenarios wrote (columns scenario_set, path, pnl), to add to the book's.",
        heading=Heading.OUTSIDE,
    )


class Stress(Options):
    """A stress: changes to the inputs, applied together."""

    name: str
    pd_scale: Annotated[Rate, Field(ge=0)] = 1.0
    pd_shift: Annotated[Rate, Field(ge=-1, le=1)] = 0.0
    recovery_shift: Annotated[Rate, Field(ge=-1, le=1)] = 0.0
    correlation_scale: Annotated[Rate, Field(ge=0)] = 1.0
    correlation_shift: Annotated[Rate, Field(ge=-1, le=1)] = 0.0
    spread_scale: Annotated[Rate, Field(ge=0, le=100)] = 1.0
    downgrade: Annotated[int, Field(ge=-limits.STATES, le=limits.STATES)] = 0
    constant_positions: bool = False
    pd_floor: Share = 0.0
    rescale: Literal["diagonal", "proportional"] | None = None
    default: bool = False
    where: ColumnValues = Field(default_factory=dict)

    @model_validator(mode="after")
    def _default_needs_where(self) -> Self:
        if self.default and not self.where:
            raise ValueError('default = true needs a where, such as where = { issuer = ["Acme"] }')
        return self

"""The three charges, and all that the rules make differ between them. Other code asks a `Charge`, and not its name."""

from dataclasses import dataclass

PD_COLUMNS = ("pd", "pd_floor")
_MODEL_COLUMNS = (
    "correlation",
    "correlation_basis",
    "proxied",
    "region",
    "industry",
    "legal_group",
    "liquidity_horizon",
)


@dataclass(frozen=True, kw_only=True)
class Charge:
    """One capital charge."""

    name: str
    """As ``--charge`` and JSON write it."""
    label: str
    """As a headline writes it."""
    title: str
    columns: tuple[str, ...]
    """The columns of a book that it reads, beyond those that every charge does."""
    unused_columns: tuple[str, ...] = ()
    """Columns that a user may expect it to read, and is warned that it does not."""
    simulated: bool
    migrates: bool = False
    """Whether rating migrations count. If not, positions are constant for the year, which is one jump by default."""
    pd_floor: float = 0.0
    """The least annual PD, unless ``--pd-floor`` gives another. Zero if the charge has no floor."""
    annual_correlations: bool = False
    """Whether the rules say that its correlations hold over a year."""
    factor_types: int = 1
    """How many types of systematic factor each issuer must feel."""
    needs_random_recovery: bool = False
    rates_exposures: bool = False
    """Whether each exposure has a rating of its own. If not, an issuer has one."""
    material_change: tuple[float, float] | None = None
    """The fall and the rise, as shares of the charge, from which a change of the model needs approval, if any."""
    beside: "Charge | None" = None
    """Another charge that is reported beside it, from the same reading of the book."""

    @property
    def takes_own_pds(self) -> bool:
        """Whether an issuer may have a PD of its own, in place of its rating's."""
        return "pd" in self.columns


STANDARDISED = Charge(
    name="standardised",
    label="Standardised DRC",
    title="Standardised default risk charge",
    columns=("bucket", "zero_weight", "jtd"),
    simulated=False,
    rates_exposures=True,  # CRR article 325y(6)
)
IRC = Charge(
    name="irc",
    label="IRC",
    title="Incremental risk charge",
    columns=_MODEL_COLUMNS,
    unused_columns=PD_COLUMNS,
    simulated=True,
    migrates=True,
    material_change=(-0.10, 0.10),  # Regulation 529/2014, article 7a
)
DRC = Charge(
    name="drc",
    label="DRC",
    title="Default risk charge",
    columns=(*_MODEL_COLUMNS, *PD_COLUMNS),
    simulated=True,
    pd_floor=0.0003,  # CRR article 325bp(5)
    annual_correlations=True,  # CRR article 325bn(1)(c)
    factor_types=2,  # CRR article 325bp(1)
    needs_random_recovery=True,  # CRR article 325bp
    material_change=(-0.15, 0.20),  # Regulation 2025/1311, article 2
    beside=STANDARDISED,  # CRR article 325ba(3)
)
CHARGES = {charge.name: charge for charge in (IRC, DRC, STANDARDISED)}

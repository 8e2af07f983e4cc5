"""The standard sensitivities, and the user's own, as variants of a run."""

from irc_sim.analysis.variants import Variant
from irc_sim.errors import InputError, Notes, counted
from irc_sim.options.models import Shock, StressOptions
from irc_sim.portfolio.holdings import Kind, Portfolio

STANDARD = (
    Shock(name="PDs +10%", pd_scale=1.1),
    Shock(name="PDs -10%", pd_scale=0.9),
    Shock(name="PDs +1 bp", pd_shift=1e-4),
    Shock(name="PDs -1 bp", pd_shift=-1e-4),
    Shock(name="recoveries +10 points", recovery_shift=0.1),
    Shock(name="recoveries -10 points", recovery_shift=-0.1),
    Shock(name="correlations +10%", correlation_scale=1.1),
    Shock(name="correlations -10%", correlation_scale=0.9),
    Shock(name="correlations +10 points", correlation_shift=0.1),
    Shock(name="correlations -10 points", correlation_shift=-0.1),
    Shock(name="correlations all 0", correlation_scale=0),
    Shock(name="correlations all 1", correlation_shift=1),
    Shock(name="spreads +50%", spread_scale=1.5),
    Shock(name="spreads -50%", spread_scale=0.5),
    Shock(name="ratings down one grade", downgrade=1),
    Shock(name="constant positions", constant_positions=True),
)


def variants(portfolio: Portfolio, options: StressOptions, notes: Notes) -> list[Variant]:
    """The stresses to run."""
    if options.only_own and not options.stresses:
        raise InputError("--only-own needs [[stresses]] tables in the file given with --config.")
    supplied = portfolio.positions.kind == Kind.SUPPLIED
    if supplied.any():
        notes.warn(
            f"Recovery and spread stresses cannot revalue {counted(supplied.sum(), 'position')} whose P&L is supplied"
            " in pnl_ columns."
        )
    standard = [] if options.only_own else [Variant(shock.name, "standard", shock=shock) for shock in STANDARD]
    return standard + [Variant(shock.name, "own", shock=shock) for shock in options.stresses]

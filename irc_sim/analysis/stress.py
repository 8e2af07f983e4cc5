"""The standard sensitivities, and the user's own, as variants of a run."""

from irc_sim.analysis.variants import Variant
from irc_sim.errors import InputError, Notes, counted
from irc_sim.options.models import Stress, StressOptions
from irc_sim.portfolio.holdings import Kind, Portfolio

STANDARD = (
    Stress(name="PDs +10%", pd_scale=1.1),
    Stress(name="PDs -10%", pd_scale=0.9),
    Stress(name="PDs +1 bp", pd_shift=1e-4),
    Stress(name="PDs -1 bp", pd_shift=-1e-4),
    Stress(name="recoveries +10 points", recovery_shift=0.1),
    Stress(name="recoveries -10 points", recovery_shift=-0.1),
    Stress(name="correlations +10%", correlation_scale=1.1),
    Stress(name="correlations -10%", correlation_scale=0.9),
    Stress(name="correlations +10 points", correlation_shift=0.1),
    Stress(name="correlations -10 points", correlation_shift=-0.1),
    Stress(name="correlations all 0", correlation_scale=0),
    Stress(name="correlations all 1", correlation_shift=1),
    Stress(name="spreads +50%", spread_scale=1.5),
    Stress(name="spreads -50%", spread_scale=0.5),
    Stress(name="ratings down one grade", downgrade=1),
    Stress(name="constant positions", constant_positions=True),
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
    standard = [] if options.only_own else [Variant(stress.name, "standard", stress=stress) for stress in STANDARD]
    return standard + [Variant(stress.name, "own", stress=stress) for stress in options.stresses]

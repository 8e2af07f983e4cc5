"""What a user must be told about a model before trusting its figure: choices that lower it without being wrong."""

import numpy as np

from irc_sim.errors import Notes, counted
from irc_sim.options.models import BookOptions
from irc_sim.simulation.model import Model


def _unstated_basis(model: Model, options: BookOptions, notes: Notes) -> None:
    law = model.law
    own = law.live & ~law.annual & (law.correlation > 0) & (law.correlation < 1)
    if options.correlation_basis is not None or law.steps == 1 or not own.any():
        return
    step, annual = law.mean_correlations(own)
    acts = "" if np.isnan(annual) else f": their mean of {step:.1%} has an effective annual correlation of {annual:.1%}"
    notes.warn(
        f"The correlations of {counted(own.sum(), 'issuer')} are applied in each of {law.steps} steps, which dilutes"
        f" them{acts}. If they were measured over a year, the charge is too low. Give --correlation-basis annual, or"
        " --correlation-basis step to confirm.",
        caution="the correlations are diluted, and their basis is not stated (--correlation-basis)",
    )


def review(model: Model, options: BookOptions, notes: Notes) -> None:
    """Warn of each such choice that is material."""
    _unstated_basis(model, options, notes)

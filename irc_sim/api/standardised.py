"""The standardised default risk charge. Nothing here imports Numba."""

from irc_sim.analysis import standardised as method
from irc_sim.api.call import Source, public
from irc_sim.io.inputs.jumps import jumps_of
from irc_sim.io.inputs.portfolio import read_inputs
from irc_sim.io.records.record import Call
from irc_sim.options.models import StandardisedOptions
from irc_sim.results.standardised import StandardisedResult


@public("standardised")
def standardised(call: Call[StandardisedOptions], portfolio: Source) -> StandardisedResult:
    """The FRTB's standardised default risk charge for non-securitisations, from a portfolio or a CRIF file."""
    options = call.options.book()
    inputs = read_inputs(call.reader, portfolio, options)
    for column in set(call.options.by) - {"position", "bucket"}:
        inputs.portfolio.labels(column)
    jumps = jumps_of(inputs.portfolio, inputs.market, options, call.notes)
    return StandardisedResult(call, inputs.portfolio, method.standardised(jumps, call.options.rules))

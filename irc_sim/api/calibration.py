"""Correlations from market data."""

from threadpoolctl import threadpool_limits

from irc_sim.api.call import Source, public
from irc_sim.calibration import calibrate as method
from irc_sim.io.inputs.prices import read_prices
from irc_sim.io.records.record import Call
from irc_sim.options.models import CalibrateOptions
from irc_sim.results.calibration import CalibrationResult


@public("calibrate")
def calibrate(call: Call[CalibrateOptions], prices: Source) -> CalibrationResult:
    """A global, region and industry factor model from share prices or spreads, for `run` to read."""
    levels, issuers = read_prices(call.reader, prices, call.options)
    with threadpool_limits(1, "blas"):  # NumPy's threads and SciPy's would fight, and could change the last digits
        found = method.calibrate(levels, issuers, call.options, call.notes)
    return CalibrationResult(call, levels.source, found)

"""The charts of a calibration."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats
from irc_sim.report.plots import BLUE, GREY, ORANGE, legend, percent_tick


def pairs(figure: Any, counts: Floats, edges: Floats) -> None:
    """The model's pair correlations against the market's, and the distribution of each."""
    left, right = figure.subplots(1, 2)
    held = np.flatnonzero(counts.any(axis=0) | counts.any(axis=1))
    span = edges[held[0]], edges[held[-1] + 1]
    shade = np.ma.masked_equal(np.sqrt(counts.T), 0)
    left.pcolormesh(edges, edges, shade, cmap="Blues", vmin=-0.15 * shade.max(), rasterized=True)
    left.plot(span, span, color=GREY, linewidth=0.8)
    left.set(xlim=span, ylim=span, xlabel="Market", ylabel="Model")
    for axis, label, colour in ((1, "Market", BLUE), (0, "Model", ORANGE)):
        right.stairs(counts.sum(axis=axis) / counts.sum(), edges, color=colour, label=label, linewidth=1.3)
    right.set(xlim=span, xlabel="Pair correlation", ylabel="Share of pairs")
    right.legend(loc="upper left")
    for ticks in (left.xaxis, left.yaxis, right.xaxis, right.yaxis):
        ticks.set_major_formatter(percent_tick)


def windows(figure: Any, table: pd.DataFrame, whole: float) -> None:
    """The mean correlation of each window, at the month in which it ends."""
    figure.set_figheight(2.9)
    axes, ends = figure.add_subplot(), np.array(table["to"], "datetime64[M]")
    top = table["mean_correlation"].argmax()
    axes.plot(ends, table["mean_correlation"], color=BLUE, label="Monthly returns in the window")
    axes.plot(ends[top], table["mean_correlation"].iloc[top], "o", color=ORANGE, label="Most stressed")
    axes.axhline(whole, color=GREY, linestyle="--", linewidth=1, label="In the whole history")
    axes.set(xlabel="End of the window", ylabel="Mean pair correlation")
    axes.yaxis.set_major_formatter(percent_tick)
    axes.grid(axis="y")
    legend(figure, axes)

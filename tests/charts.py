"""A stand-in for drawing a chart, for the tests that do not look at one."""

from irc_sim.report.charts import Images


def undrawn(chart, *, with_png):
    return Images(f"{chart.title}, as svg".encode(), f"{chart.title}, as png".encode() if with_png else None)

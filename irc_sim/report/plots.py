"""The charts. Each function fills a Matplotlib figure from plain tables."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.errors import printable

BLUE, ORANGE, GREEN, GREY = "#1f5fa8", "#c2571a", "#2e8b57", "#6b7480"
_LINES = (BLUE, ORANGE, GREEN, "#7b4ea3", "#b8860b", "#17a2b8", "#c03a6b", GREY)


def _amount(value: float, _: Any = None) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:,.5g}{suffix}"
    return f"{value:z.5g}"


def percent_tick(value: float, _: Any = None) -> str:
    """A fraction on an axis."""
    return f"{100 * value:z.4g}%"


def _label(text: object, most: int = 44) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def _panels(figure: Any, count: int, across: int, height: float) -> list[Any]:
    across = min(across, count)
    down = -(-count // across)
    figure.set_figheight(0.5 + height * down)
    return [figure.add_subplot(down, across, i + 1) for i in range(count)]


def _years(axes: Any, label: str, formatter: Any = percent_tick) -> None:
    axes.set(xlabel="Year", ylabel=label)
    axes.xaxis.get_major_locator().set_params(integer=True, nbins=6)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:.0f}")
    axes.yaxis.set_major_formatter(formatter)
    axes.grid(axis="y")


def legend(figure: Any, axes: Any, columns: int = 4) -> None:
    """Under the whole figure."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def loss_tail(
    figure: Any, distribution: pd.DataFrame, irc: float, interval: tuple[float, float], shortfall: float
) -> None:
    """The chance of exceeding each loss, on a log scale."""
    axes = figure.add_subplot()
    chance = distribution["exceedance_probability"].to_numpy()
    first, last = max(int(np.argmax(chance <= 0.5)) - 1, 0), int(np.argmax(chance < 1e-5)) + 1
    axes.step(distribution["loss"][first:last], np.maximum(chance[first:last], 1e-6), where="post", color=BLUE)
    axes.axhline(1e-3, color=GREY, linewidth=0.8)
    axes.axvspan(*interval, color=ORANGE, alpha=0.2, linewidth=0)
    axes.axvline(irc, color=ORANGE, label=f"99.9% loss, {_amount(irc)}, and its 95% interval")
    axes.axvline(shortfall, color=GREEN, linestyle="--", label=f"Expected shortfall, {_amount(shortfall)}")
    axes.set(yscale="log", ylim=(1e-5, 1), xlabel="Loss over one year", ylabel="Chance of a greater loss")
    axes.minorticks_off()
    axes.xaxis.set_major_formatter(_amount)
    axes.yaxis.set_major_formatter(percent_tick)
    axes.grid(axis="y")
    legend(figure, axes)


def convergence(figure: Any, trace: pd.DataFrame) -> None:
    """The charge and its interval as paths came in."""
    figure.set_figheight(2.7)
    axes = figure.add_subplot()
    axes.fill_between(
        trace["paths"], trace["low"], trace["high"], color=BLUE, alpha=0.18, linewidth=0, label="95% interval"
    )
    axes.plot(trace["paths"], trace["irc"], "o-", color=BLUE, markersize=4, label="Estimate")
    axes.set(xscale="log", xlabel="Simulated years", ylabel="99.9% loss")
    axes.set_xticks(
        [one for one, after in zip(trace["paths"], [*trace["paths"][1:], np.inf], strict=True) if after > 1.4 * one]
    )
    axes.minorticks_off()
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    axes.yaxis.set_major_formatter(_amount)
    axes.grid(axis="y")
    legend(figure, axes)


def _bars(figure: Any, labels: Any, xlabel: str, row_height: float) -> tuple[Any, Any]:
    figure.set_figheight(1.3 + row_height * len(labels))
    axes, places = figure.add_subplot(), -np.arange(len(labels))
    axes.set_yticks(places, [_label(label) for label in labels])
    axes.set_xlabel(xlabel)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.xaxis.set_major_formatter(_amount)
    axes.grid(axis="x")
    return axes, places


def bars(figure: Any, values: pd.Series, label: str) -> None:
    """An amount for each of some names."""
    axes, places = _bars(figure, values.index, label, 0.27)
    axes.barh(places, values, color=BLUE)


def contributors(figure: Any, table: pd.DataFrame) -> None:
    """The largest contributions to the charge, split into default and migration."""
    axes, places = _bars(figure, table.index, "Contribution to the 99.9% loss", 0.27)
    default, migration = table["irc_default"], table["irc_migration"]
    axes.barh(places, default, color=BLUE, label="Default")
    axes.barh(places, migration, left=np.where(default * migration > 0, default, 0), color=ORANGE, label="Migration")
    axes.errorbar(
        table["irc"],
        places,
        xerr=1.96 * table["irc_se"],
        fmt="o",
        color="black",
        markersize=3,
        linewidth=1,
        label="Total, with 95% interval",
    )
    legend(figure, axes)


def tornado(figure: Any, table: pd.DataFrame) -> None:
    """Changes in the charge, the largest first."""
    table = table.loc[table["change"].abs().sort_values(ascending=False, kind="stable").index[:25]]
    axes, places = _bars(figure, table["name"], "Change in the 99.9% loss, with 95% interval", 0.25)
    axes.barh(places, table["change"], color=np.where(table["change"] > 0, ORANGE, BLUE))
    axes.hlines(places, table["low"], table["high"], color="black", linewidth=1.2)
    axes.use_sticky_edges = False


def _longest(labels: list[Any]) -> Callable[[Any], Any]:
    """A function from a renderer to the box of the longest label. It looks late, since a PNG may spell names out."""
    return lambda renderer: max(labels, key=lambda label: len(label.get_text())).get_window_extent(renderer)


def _name_states(axes: Any, matrix: pd.DataFrame, *, size: float, rotation: float) -> None:
    """Name a heat map's rows and columns. They are plain text, since a tick is five artists and slow to draw."""
    transforms = importlib.import_module("matplotlib.transforms")
    axes.set(xticks=[], yticks=[])
    gap = 0.4 * size
    below = transforms.offset_copy(axes.get_xaxis_transform(), axes.figure, y=-gap, units="points")
    beside = transforms.offset_copy(axes.get_yaxis_transform(), axes.figure, x=-gap, units="points")
    columns = [
        axes.text(place, 0, _label(state, 8), transform=below, size=size, ha="center", va="top", rotation=rotation)
        for place, state in enumerate(matrix.columns)
    ]
    rows = [
        axes.text(0, place, _label(state, 8), transform=beside, size=size, ha="right", va="center_baseline")
        for place, state in enumerate(matrix.index)
    ]
    to = axes.annotate("To", (0.5, 0), (0, -2 * gap), ("axes fraction", _longest(columns)), "offset points")
    to.set(ha="center", va="top")
    start = axes.annotate("From", (0, 0.5), (-2 * gap, 0), (_longest(rows), "axes fraction"), "offset points")
    start.set(ha="right", va="center", rotation=90)


def heat_maps(figure: Any, annual: pd.DataFrame, difference: pd.DataFrame) -> None:
    """An annual matrix, and the error of the step matrix's annual power."""
    small = len(annual.columns) <= 10
    left, right = _panels(figure, 2, 2, 0.9 + min(0.36 * len(annual), 3.6))
    largest = max(float(difference.abs().to_numpy().max()), 1e-8)
    panels = (
        (left, annual, np.log10(np.maximum(annual, 1e-5)), "Blues", (-5, 0), "Annual matrix, %", 2),
        (
            right,
            difference,
            difference,
            "RdBu_r",
            (-largest, largest),
            "Error of the step matrix over a year, points",
            3,
        ),
    )
    for axes, table, colours, palette, (low, high), title, decimals in panels:
        shown = axes.imshow(colours, cmap=palette, vmin=low, vmax=high, aspect="auto")
        axes.set_title(title)
        _name_states(axes, table, size=8.5 if small else 6.5, rotation=0 if small else 90)
        if not small:
            bar = figure.colorbar(shown, ax=axes)
            bar.ax.yaxis.set_major_formatter(
                lambda value, _, log=axes is left: percent_tick(10**value if log else value)
            )
        for (row, column), value in np.ndenumerate(table.to_numpy() if small else np.zeros((0, 0))):
            dark = value > 0.02 if axes is left else abs(value) > 0.6 * largest
            axes.text(
                column,
                row,
                f"{100 * value:z.{decimals}f}",
                ha="center",
                va="center",
                fontsize=7,
                color="white" if dark else "black",
            )


def default_history(
    figure: Any, years: pd.DataFrame, ratings: pd.DataFrame, basel: Mapping[str, float], level: float
) -> None:
    """Each rating's default rates against its mean, its Basel PD and the model's percentile."""
    handles: dict[str, Any] = {}
    for axes, (rating, own) in zip(
        _panels(figure, len(ratings), 3, 2.3), years.groupby("rating", sort=False), strict=True
    ):
        axes.bar(own["year"], own["rate"], color=BLUE, label="Default rate")
        if own["exceeded"].any():
            axes.bar(own["year"][own["exceeded"]], own["rate"][own["exceeded"]], color=ORANGE, label="Exceedance")
        axes.plot(
            own["year"],
            own["model_quantile"],
            color="black",
            linewidth=1.1,
            drawstyle="steps-mid",
            label=f"Model's {percent_tick(level)} percentile",
        )
        axes.axhline(ratings["pd"][rating], color=GREEN, linestyle="--", linewidth=1.1, label="Mean PD")
        if rating in basel:
            axes.axhline(basel[str(rating)], color="#7b4ea3", linestyle=":", linewidth=1.4, label="Basel PD")
        top = max(own["rate"].max(), own["model_quantile"].max(), basel.get(str(rating), 0.0), 5e-4)
        axes.set(title=_label(rating) + ("" if own["rate"].any() else " (no defaults)"), ylim=(0, 1.08 * top))
        _years(axes, "Default rate")
        handles.update(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5)


def by_rating(figure: Any, tables: Mapping[str, pd.DataFrame], *, shares: bool) -> None:
    """A panel for each table, with a line through the years for each rating."""
    for axes, (name, table) in zip(_panels(figure, len(tables), 2, 2.6), tables.items(), strict=True):
        whole = table.reindex(range(table.index.min(), table.index.max() + 1))
        lines = [
            axes.plot(
                whole.index,
                whole[rating],
                color=_LINES[i % 8],
                linestyle=("-", "--", ":")[i // 8 % 3],
                marker=".",
                markersize=3,
                linewidth=1.1,
            )[0]
            for i, rating in enumerate(table.columns)
        ]
        _years(axes, name, percent_tick if shares else _amount)
    figure.legend(lines, [_label(rating, 10) for rating in table.columns], loc="outside lower center", ncols=8)


def standalone(figure: Any, table: pd.DataFrame) -> None:
    """Each group's own charge beside its contribution."""
    axes, places = _bars(figure, table.index, "99.9% loss", 0.42)
    axes.barh(places + 0.2, table["irc"], 0.38, color=BLUE, label="Alone, with 95% interval")
    axes.hlines(places + 0.2, table["low"], table["high"], color="black", linewidth=1.2)
    axes.barh(places - 0.2, table["contribution"], 0.38, color=ORANGE, label="Contribution to the book")
    legend(figure, axes)


def charges(figure: Any, series: pd.DataFrame, average: float) -> None:
    """The charge of each run, against the latest 12-week average."""
    dates = importlib.import_module("matplotlib.dates")
    axes, locator = figure.add_subplot(), dates.AutoDateLocator(minticks=3)
    axes.plot(series["date"], series["irc"], "o-", color=BLUE, markersize=4, label="Charge")
    axes.axhline(average, color=ORANGE, linestyle="--", label=f"12-week average, {_amount(average)}")
    axes.set(ylabel="99.9% loss", ylim=(0, 1.1 * max(series["irc"].max(), average) or 1))
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.yaxis.set_major_formatter(_amount)
    axes.grid(axis="y")
    legend(figure, axes)


def waterfall(figure: Any, before: float, causes: pd.DataFrame) -> None:
    """From one charge to another, cause by cause."""
    axes, change = figure.add_subplot(), causes["change"].to_numpy()
    levels, places = before + np.append(0.0, np.cumsum(change)), np.arange(len(change) + 2)
    lows, highs = (levels[:-1] + causes[end].to_numpy() for end in ("low", "high"))
    axes.bar(places[[0, -1]], levels[[0, -1]], 0.7, color=GREY)
    axes.bar(places[1:-1], change, 0.7, levels[:-1], color=np.where(change > 0, ORANGE, BLUE))
    axes.hlines(levels, places[:-1] - 0.35, places[1:] + 0.35, color=GREY, linewidth=0.7)
    axes.vlines(places[1:-1], lows, highs, color="black", linewidth=1.2)
    tops = [before, *np.max([levels[:-1], levels[1:], highs], axis=0), levels[-1]]
    texts = [
        _amount(before),
        *("+" * bool(one > 0) + _amount(float(f"{one:.3g}")) for one in change),
        _amount(levels[-1]),
    ]
    for place, top, text in zip(places, tops, texts, strict=True):
        axes.annotate(text, (place, top), (0, 3), textcoords="offset points", ha="center")
    low, high = min(levels.min(), lows.min()), max(tops)
    reach = (high - low) or high or 1.0
    bottom = max(low - 0.6 * reach, min(low, 0.0))
    axes.set(ylim=(bottom, high + 0.18 * reach), ylabel="99.9% loss" + " (the axis is cut)" * bool(bottom > 0))
    axes.set_xticks(places, ["old", *causes.index, "new"])
    axes.yaxis.set_major_formatter(_amount)
    axes.grid(axis="y")

"""The result of simulating a portfolio."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.commands.result import Result, by_group, contribution_tables, grouping_name
from irc_sim.commands.run import RunOptions, extras
from irc_sim.commands.run.extras import Inventory, conditional_expected_loss, inventory
from irc_sim.commands.run.layout import Extras, Proxies, RunTables, run_document
from irc_sim.commands.standardised.command import standardised_figures
from irc_sim.errors import InputError
from irc_sim.io.inputs.portfolio import Inputs
from irc_sim.io.records.record import Call
from irc_sim.report.document import Document
from irc_sim.simulation import replay
from irc_sim.simulation.contributions import contributions
from irc_sim.simulation.engine import OUTSIDE, Run, charge
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.tail import LEVELS, Z95

_DISTRIBUTION_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Finished:
    """A simulation with all that it came from: what a later call needs to carry on from it."""

    call: Call[RunOptions]
    inputs: Inputs
    run: Run


def finished(result: "RunResult") -> Finished:
    """The simulation behind a result."""
    return Finished(result._call, result._inputs, result._run)


def replay_for_report(result: "RunResult", groupings: Sequence[str]) -> None:
    """Find some further contributions in the one replay that a result's report and tables need."""
    result._replay([*result._groupings(), "position", *groupings])


def _with_outside(groups: pd.Index) -> pd.Index:
    """With a last group for the P&L that the user priced on the paths."""
    outside = OUTSIDE if groups.nlevels == 1 else (OUTSIDE,) * groups.nlevels
    return groups.append(pd.Index([outside])).set_names(groups.names)


class RunResult(Result):
    """The charge of a portfolio. Amounts are in the portfolio's own unit of money, and losses are positive."""

    def __init__(self, finished: Finished, beside: Extras, started: float) -> None:
        super().__init__(finished.call)
        self._inputs = finished.inputs
        self._run = finished.run
        self._options = finished.call.options
        self._extras = beside
        self._contributions: dict[str, pd.DataFrame] = {}
        self._explained = self._options.explain
        run = finished.run
        tail = run.tail
        portfolio = run.model.portfolio
        if isinstance(self._explained, int) and self._explained >= tail.paths:
            self._notes.warn(
                f"Path {self._explained} is not explained: the run was precise enough after {tail.paths:,} paths."
            )
            self._explained = None
        self.irc, low, high = charge(tail)
        """The 99.9% loss, floored at zero: the DRC under ``charge="drc"``."""
        self.irc_ci95 = (low, high)
        self.expected_shortfall, error = tail.shortfall()
        self.expected_shortfall_ci95 = (self.expected_shortfall - Z95 * error, self.expected_shortfall + Z95 * error)
        self.expected_loss = run.expected_loss
        """Exact, from the matrices, but for the convexity of options on indices and any path P&L."""
        self.quantiles = {level: tail.quantile(level) for level in LEVELS}
        self.quantiles_ci95 = {level: tail.interval(level) for level in LEVELS}
        self.paths = tail.paths
        self.issuers = len(portfolio.issuers)
        self.positions = portfolio.count
        self.effective_sample_size = tail.effective_size
        self.seconds = {"simulate": run.seconds, "total": time.perf_counter() - started}

    @cached_property
    def standalone(self) -> pd.DataFrame | None:
        """With ``standalone=``: each group's own charge and its interval, beside its contribution."""
        alone = self._extras.standalone
        by = self._options.standalone
        if alone is None or by is None:
            return None
        if (book_alone := self._run.book_alone) is None:
            contribution = self.contributions(by)["irc"].reindex(alone.index)
        else:  # no group's own charge has the path P&L, so neither may the contribution that it is set against
            groups, names = book_alone.model.groups(by)
            tables = contributions(book_alone, {by: (groups, len(names))}, self._options.threads)
            contribution = tables[by]["irc"].to_numpy()
        table = alone.assign(contribution=contribution)
        table["diversification"] = table["irc"] - table["contribution"]
        return by_group(table, table.index).sort_values("irc", ascending=False, kind="stable")

    @cached_property
    def _inventory(self) -> Inventory:
        return inventory(self._run.model)

    @cached_property
    def proxies(self) -> list[str] | None:
        """With ``calibration=``: the issuers whose loadings are those of their groups."""
        context = self._inputs.context
        if context.calibration is None:
            return None
        names = self._run.model.portfolio.issuers.name
        return sorted(names[context.calibration.proxied(names, context.renames)])

    @cached_property
    def proxy_share(self) -> float | None:
        """With ``calibration=``: those issuers' contributions, net of their hedges, as a share of the charge."""
        if self.proxies is None:
            return None
        if not self.proxies or not self.irc:
            return 0.0
        return float(self.contributions("issuer")["irc"].reindex(self.proxies).sum() / self.irc)

    def _standalone_figures(self) -> dict[str, Any]:
        if self.standalone is None:
            return {"standalone": None, "diversification": None}
        groups = {
            name: {"irc": row["irc"], "irc_ci95": (row["low"], row["high"]), "contribution": row["contribution"]}
            for name, row in self.standalone.iterrows()
        }
        return {"standalone": groups, "diversification": self.standalone["irc"].sum() - extras.book_charge(self._run)}

    @property
    def sampler(self) -> Sampler:
        """Pass this as ``sampler=`` to another run with the same seed, and the two share their draws."""
        return self._run.job.sampler

    def convergence(self) -> pd.DataFrame:
        """The charge and its 95% interval as paths came in."""
        return pd.DataFrame(
            [(paths, *figures) for paths, figures in self._run.trace.items()], columns=["paths", "irc", "low", "high"]
        )

    def loss_distribution(self) -> pd.DataFrame:
        """Simulated losses and the chance of exceeding each, at up to 2,000 points that crowd into the tail."""
        tail = self._run.tail
        rows = np.arange(len(tail.loss))
        if len(rows) > _DISTRIBUTION_ROWS:
            half = _DISTRIBUTION_ROWS // 2 - len(LEVELS)
            chances = np.concatenate([np.linspace(0, 1, half), np.geomspace(1e-7, 1, half)])
            rows = np.union1d(
                np.searchsorted(-tail.above, -chances * tail.paths), [tail.row(level) for level in LEVELS]
            )
        return pd.DataFrame(
            {"loss": tail.loss[rows], "exceedance_probability": np.minimum(tail.above[rows] / tail.paths, 1.0)}
        )

    def _replay(self, groupings: list[str]) -> None:
        """Find several groupings' contributions in one replay of the tail."""
        wanted = {by: extras.groups(self._run.model, by) for by in groupings if by not in self._contributions}
        if not wanted:
            return
        tables = contributions(
            self._run, {by: (groups, len(index)) for by, (groups, index) in wanted.items()}, self._options.threads
        )
        for by, table in tables.items():
            groups, index = wanted[by]
            outside = [] if self._run.outside is None else [OUTSIDE]
            table = by_group(table, _with_outside(index) if outside else index)
            if by == "position":
                names = self._run.model.portfolio.names()[np.unique(groups, return_index=True)[1]]
                table.insert(0, "issuer", np.append(names, np.array(outside, dtype=object)))
            self._contributions[by] = (
                table
                if by == "rating"
                else table.sort_values(["irc", "expected_shortfall"], ascending=False, kind="stable")
            )

    def contributions(self, by: str | Sequence[str] = "issuer") -> pd.DataFrame:
        """Contributions to the charge and the shortfall, which add up to them, with standard errors.

        ``by`` is ``position``, ``issuer``, ``sector``, ``rating``, ``index``, or any column of the portfolio; or a
        list of them. An index's risk goes to its members, except by ``position`` and by ``index``.
        """
        by = grouping_name(by)
        self._replay([by])
        return self._contributions[by].copy()

    def _path_number(self, path: int | str) -> int:
        if path in ("irc", "worst"):
            losses = self._run.losses
            return int(np.argmax(losses) if path == "worst" else np.argmin(np.abs(losses - self._run.tail.quantile())))
        if isinstance(path, str) or not 0 <= path < min(self.paths, limits.PATHS):
            raise InputError(f"--explain {path}: give irc, worst, or a path from 0 to {self.paths - 1}.")
        return path

    def explain(self, path: int | str = "irc") -> pd.DataFrame:
        """Who moved on one path, in which month and at what cost: ``"irc"``, ``"worst"`` or its number."""
        return replay.moves(self._run, self._path_number(path))

    def _groupings(self) -> list[str]:
        desk = ["desk"] if "desk" in self._inputs.direct else []
        index = ["index"] if (self._inputs.portfolio.positions.index != "").any() else []
        return list(dict.fromkeys(["issuer", "rating", "sector", *desk, *index, *self._options.by]))

    def _tail_paths(self) -> pd.DataFrame:
        run = self._run
        worst = np.argsort(-run.losses, kind="stable")[:1000]
        return pd.DataFrame(
            {"path": worst, "loss": run.losses[worst], "weight": 1.0 if run.weights is None else run.weights[worst]}
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        groupings = [*self._groupings(), "position"]
        self._replay(groupings)
        return {
            **contribution_tables({by: self.contributions(by) for by in groupings}),
            **{f"jtd_by_{name}": table for name, table in self._inventory._asdict().items()},
            **({} if self.standalone is None else {"standalone": self.standalone}),
            "loss_distribution": self.loss_distribution(),
            "convergence": self.convergence(),
            "worst_paths": self._tail_paths(),
            "explained_path": self.explain("irc" if self._explained is None else self._explained),
            "correlations": self._run.model.law.dilution,
        }

    def _figures(self) -> dict[str, Any]:
        names = (
            "irc",
            "irc_ci95",
            "expected_shortfall",
            "expected_shortfall_ci95",
            "expected_loss",
            "quantiles",
            "quantiles_ci95",
        )
        options = self._options
        explain = self._explained
        law = self._run.model.law
        self._replay(list(options.by))
        return {
            **{
                name: getattr(self, name)
                for name in (*names, "paths", "effective_sample_size", "issuers", "positions", "seconds")
            },
            **{name: getattr(options, name) for name in ("charge", "currency", "as_of", "seed", "sampling")},
            "conditional_expected_loss": conditional_expected_loss(self._run.model),
            **dict(
                zip(("step_correlation", "effective_annual_correlation"), law.mean_correlations(law.live), strict=True)
            ),
            "convergence": self.convergence().to_dict("records"),
            "contributions": {by: self.contributions(by).reset_index().to_dict("records") for by in options.by},
            "explain": (
                None
                if explain is None
                else {"path": self._path_number(explain), "moves": self.explain(explain).to_dict("records")}
            ),
            "standardised": self._extras.standardised
            and standardised_figures(self._extras.standardised, options.rules),
            "reruns": None if self._extras.reruns is None else asdict(self._extras.reruns),
            "maturity_mismatch": None if self._extras.mismatch is None else asdict(self._extras.mismatch),
            "book_currency": self._run.model.portfolio.currency or None,
            "securitised": None if (left_out := self._inputs.portfolio.unmodelled) is None else left_out._asdict(),
            **self._standalone_figures(),
            "proxies": self.proxies,
            "proxy_share": self.proxy_share,
        }

    def _document(self) -> Document:
        groupings = self._groupings()
        explain = self._explained
        self._replay(groupings)
        shown = RunTables(
            contributions={by: self.contributions(by) for by in groupings},
            distribution=self.loss_distribution(),
            convergence=self.convergence(),
            inventory=self._inventory,
            standalone=self.standalone,
            proxies=None if self.proxies is None else Proxies(len(self.proxies), self.proxy_share or 0.0),
            explained=None if explain is None else (self._path_number(explain), self.explain(explain)),
        )
        return run_document(self._run, self._options, shown, self._extras)

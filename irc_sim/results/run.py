"""The result of simulating a portfolio."""

import time
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.analysis.checks import Reruns, conditional_expected_loss
from irc_sim.analysis.standardised import Standardised
from irc_sim.errors import InputError, counted
from irc_sim.io.inputs.portfolio import Inputs
from irc_sim.io.records.record import Call
from irc_sim.options.models import RunOptions
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money, percent
from irc_sim.report.standardised import RULES
from irc_sim.results.base import Result, by_group, contribution_tables
from irc_sim.results.matrices import heat_map
from irc_sim.results.standardised import standardised_figures
from irc_sim.simulation import replay
from irc_sim.simulation.contributions import contributions
from irc_sim.simulation.engine import OUTSIDE, Run, charge
from irc_sim.simulation.sampler import Sampler
from irc_sim.simulation.tail import LEVELS, Z95

_DISTRIBUTION_ROWS = 2000


def charge_line(run: Run, options: Any) -> tuple[str, str]:
    """The headline of any result that has a base run."""
    irc, low, high = charge(run.tail)
    amount, unit = money(irc), f" {options.currency}" if options.currency else ""
    return (
        f"{options.charge.upper()}, 99.9% over one year",
        f"{amount(irc)}{unit}  (95% interval {amount(low)} to {amount(high)})",
    )


@dataclass(frozen=True, eq=False)
class Finished:
    """A simulation with all that it came from: what a later call needs to carry on from it."""

    call: Call[RunOptions]
    inputs: Inputs
    run: Run


def finished(result: "RunResult") -> Finished:
    """The simulation behind a result."""
    return Finished(result._call, result._inputs, result._run)


class RunResult(Result):
    """The charge of a portfolio. Amounts are in the portfolio's own unit of money, and losses are positive."""

    def __init__(self, done: Finished, reruns: Reruns | None, beside: Standardised | None, started: float) -> None:
        super().__init__(done.call)
        run = done.run
        self._inputs, self._run, self._options, self._reruns = done.inputs, run, done.call.options, reruns
        self._contributions: dict[str, pd.DataFrame] = {}
        tail, portfolio = run.tail, run.model.portfolio
        self.irc, low, high = charge(tail)
        """The 99.9% loss, floored at zero: the DRC under ``charge="drc"``."""
        self.irc_ci95 = (low, high)
        self.expected_shortfall, error = tail.shortfall()
        self.expected_shortfall_ci95 = (self.expected_shortfall - Z95 * error, self.expected_shortfall + Z95 * error)
        self._standardised = beside
        outside = (
            0.0 if run.outside is None else float(np.mean(run.outside * (1.0 if run.weights is None else run.weights)))
        )
        self.expected_loss = run.model.expected_loss + outside
        """Exact, from the matrices."""
        self.quantiles = {level: tail.quantile(level) for level in LEVELS}
        self.quantiles_ci95 = {level: tail.interval(level) for level in LEVELS}
        self.paths, self.issuers, self.positions = tail.paths, len(portfolio.issuers), portfolio.count
        self.effective_sample_size = tail.effective_size
        self.seconds = {"simulate": run.seconds, "total": time.perf_counter() - started}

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

    def _grouping(self, by: str) -> tuple[np.ndarray, pd.Index]:
        model = self._run.model
        if by != "rating":
            return model.portfolio.groups(by)
        state = np.where(model.portfolio.issuers.rating == "", -1, model.law.state) % (len(model.law.states) + 1)
        held, groups = np.unique(state[model.portfolio.positions.issuer], return_inverse=True)
        return groups, pd.Index(np.array([*model.law.states, "(unrated)"], dtype=object)[held], name=by)

    def _replay(self, groupings: list[str]) -> None:
        """Find several groupings' contributions in one replay of the tail."""
        wanted = {by: self._grouping(by) for by in groupings if by not in self._contributions}
        if not wanted:
            return
        found = contributions(
            self._run, {by: (groups, len(index)) for by, (groups, index) in wanted.items()}, self._options.threads
        )
        for by, table in found.items():
            (groups, index), outside = wanted[by], [OUTSIDE] * (self._run.outside is not None)
            table = by_group(table, index.append(pd.Index(outside, name=index.name)) if outside else index)
            if by == "position":
                names = self._run.model.portfolio.names()[np.unique(groups, return_index=True)[1]]
                table.insert(0, "issuer", np.append(names, np.array(outside, dtype=object)))
            self._contributions[by] = (
                table
                if by == "rating"
                else table.sort_values(["irc", "expected_shortfall"], ascending=False, kind="stable")
            )

    def contributions(self, by: str = "issuer") -> pd.DataFrame:
        """Contributions to the charge and the shortfall, which add up to them, with standard errors.

        ``by`` is ``position``, ``issuer``, ``sector``, ``rating``, ``index``, or any column of the portfolio.
        An index's risk goes to its members, except by ``position`` and by ``index``.
        """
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
            "loss_distribution": self.loss_distribution(),
            "convergence": self.convergence(),
            "worst_paths": self._tail_paths(),
            "explained_path": self.explain("irc" if self._options.explain is None else self._options.explain),
            "correlations": self._run.model.law.dilution,
        }

    def _correlations(self) -> tuple[float, float]:
        """The mean correlation of a step, and the mean effective annual one."""
        law = self._run.model.law
        return law.mean_correlations(law.live)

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
        options, explain = self._options, self._options.explain
        self._replay(list(options.by))
        return {
            **{
                name: getattr(self, name)
                for name in (*names, "paths", "effective_sample_size", "issuers", "positions", "seconds")
            },
            **{name: getattr(options, name) for name in ("charge", "currency", "as_of", "seed", "sampling")},
            "conditional_expected_loss": conditional_expected_loss(self._run.model),
            **dict(zip(("step_correlation", "effective_annual_correlation"), self._correlations(), strict=True)),
            "convergence": self.convergence().to_dict("records"),
            "contributions": {by: self.contributions(by).reset_index().to_dict("records") for by in options.by},
            "explain": (
                None
                if explain is None
                else {"path": self._path_number(explain), "moves": self.explain(explain).to_dict("records")}
            ),
            "standardised": self._standardised and standardised_figures(self._standardised, options.rules),
            "reruns": None if self._reruns is None else asdict(self._reruns),
        }

    def _headline(self) -> list[tuple[str, str]]:
        amount, tail, (step, annual) = money(self.irc or self.expected_shortfall), self._run.tail, self._correlations()

        def with_interval(value: float, interval: tuple[float, float]) -> str:
            return f"{amount(value)}  ({amount(interval[0])} to {amount(interval[1])})"

        weighted = (
            f", effective size {self.effective_sample_size:,.0f}; the tail is worth"
            f" {1000 * tail.effective_tail_size():,.0f} plain paths"
        )
        lines = [
            charge_line(self._run, self._options),
            ("Expected shortfall", with_interval(self.expected_shortfall, self.expected_shortfall_ci95)),
            ("Expected loss", amount(self.expected_loss) + "  (exact)" * (self._run.outside is None)),
            *(
                (f"{100 * float(level):g}% loss", with_interval(self.quantiles[level], self.quantiles_ci95[level]))
                for level in ("0.99", "0.9995")
            ),
            (
                "Large-pool check",
                f"{amount(conditional_expected_loss(self._run.model))}  (defaults only, one jump, no concentration)",
            ),
            ("Book", f"{counted(self.positions, 'position')} on {counted(self.issuers, 'issuer')}"),
            ("Paths", f"{self.paths:,} in {self.seconds['simulate']:.2f} s{weighted if tail.weighted else ''}"),
        ]
        if self._run.job.book.chains.steps > 1 and not np.isnan(annual):
            lines.insert(-2, ("Mean correlation", f"{step:.1%} in each step, which acts as {annual:.1%} over the year"))
        if self._standardised is not None:
            lines.insert(1, (f"Standardised, {RULES[self._options.rules]} weights", amount(self._standardised.charge)))
        if (reruns := self._reruns) is not None:
            lines.append(
                (
                    f"{len(reruns.seeds)} seeds",
                    (
                        f"spread {amount(reruns.spread)} against a stated error of {amount(reruns.stated_error)} (p ="
                        f" {reruns.p_value:.2f})"
                    ),
                )
            )
        return lines

    def _contribution_section(self, by: str) -> Section:
        table, name = self.contributions(by), self._options.charge.upper()
        most = 10 if by in ("issuer", "position") else 25
        columns = {
            "irc": name,
            "irc_se": "std error",
            "irc_default": "default",
            "irc_migration": "migration",
            "expected_shortfall": "shortfall",
        }
        title = f"The {most} largest contributions by {by}" if len(table) > most else f"Contributions by {by}"
        shown = table.rename(columns=columns)[[*(["issuer"] if by == "position" else []), *columns.values()]].head(most)
        return Section(
            title, shown, money(self.irc or self.expected_shortfall), brief=by == "issuer" or by in self._options.by
        )

    def _document(self) -> Document:
        model, options = self._run.model, self._options
        self._replay(self._groupings())
        tail = partial(
            plots.loss_tail,
            distribution=self.loss_distribution(),
            irc=self.quantiles["0.999"],
            interval=self.quantiles_ci95["0.999"],
            shortfall=self.expected_shortfall,
        )
        parts: list[Section | Chart] = [
            Chart("loss_tail", "The tail of the loss distribution", tail),
            Chart("convergence", "Convergence", partial(plots.convergence, trace=self.convergence())),
            Chart(
                "contributors",
                "The largest contributors",
                partial(plots.contributors, table=self.contributions().head(15)),
            ),
            *map(self._contribution_section, self._groupings()),
        ]
        if options.explain is not None:
            moves, amount = self.explain(options.explain), money(self.irc)
            largest = moves.loc[moves["loss"].abs().nlargest(20).index.sort_values()].rename(
                columns={"liquidity_horizon": "horizon"}
            )
            note = f"The largest of {counted(len(moves), 'move')}, which together lose {amount(moves['loss'].sum())}."
            parts.append(Section(f"Path {self._path_number(options.explain)}", largest, amount, note=note))
        if model.book.chains.steps > 1:
            note = (
                "Independent steps give fewer joint defaults than one jump. If your correlations come from annual data,"
                " use --correlation-basis annual."
            )
            parts.append(
                Section(
                    "Correlation over the year",
                    model.law.dilution.rename(columns=lambda name: name.replace("_", " ")),
                    percent(1),
                    note=note,
                    brief=False,
                )
            )
        parts += [
            heat_map(f"matrix_{i + 1}", name, built)
            for i, (name, built) in enumerate(zip(model.law.matrices.names, model.law.matrices.built, strict=True))
            if built.steps > 1
        ]
        kind = "Default risk charge" if options.charge == "drc" else "Incremental risk charge"
        return Document(
            f"{kind} of {model.portfolio.source}" + (f", as of {options.as_of}" if options.as_of else ""),
            self._headline(),
            parts,
        )

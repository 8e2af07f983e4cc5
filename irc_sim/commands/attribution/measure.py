"""The change in the charge between two stored runs, split by cause.

The old run's inputs become the new run's by one substitution at a time (see `causes`). The models before and after each
are simulated on the same paths, so that the difference of their charges has little noise. The stored charges came from
other paths, and perhaps from other releases, so the last rows hold what the substitutions leave of their difference.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from irc_sim.commands.attribution import AttributeOptions
from irc_sim.commands.attribution.causes import (
    READING,
    SUBSTITUTIONS,
    InputPair,
    Setting,
    Substitution,
)
from irc_sim.commands.attribution.shares import Contributions, Groupings, Shares, grouped
from irc_sim.commands.attribution.steps import (
    Attribution,
    Row,
    StoredRun,
    changed_issuer_names,
    substitution_row,
)
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.model.resolve import Model, fingerprint, resolve
from irc_sim.options.models import SimulationOptions
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.simulation import engine
from irc_sim.simulation.blocks import KEPT_PATHS
from irc_sim.simulation.contributions import shares_of_charge
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.paired import Change, change, on_same_paths, with_issuers_changed
from irc_sim.simulation.sampling import pilot, trust
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.workers import Workers

_DRAW_OPTIONS = ("seed", "sampling", "paths", "precision")
"""The options that decide which paths a run draws."""
_SUSPECT_NOISE = 0.75
"""Noise beyond this share of its 95% interval's whole width is about three standard errors from zero."""


class _Charge(NamedTuple):
    """A simulated charge, with its 95% interval."""

    irc: float
    low: float
    high: float

    @classmethod
    def of(cls, run: Run | None) -> "_Charge":
        """A run's charge. None stands for a portfolio with no positions, whose charge is exactly zero."""
        return cls(0.0, 0.0, 0.0) if run is None else cls(*charge(run.tail))


class _Waterfall(NamedTuple):
    """What the substitutions did to the charge."""

    rows: list[Row]
    start: _Charge
    """The old run's inputs, as simulated here."""
    end: _Charge
    """The new run's inputs, as simulated here."""
    drift: float
    """How far the charge moved between the rows, where a model had to be simulated again on other paths."""


def attribute_change(
    old: StoredRun, new: StoredRun, chosen: AttributeOptions, workers: Workers, notes: Notes
) -> Attribution:
    """The change from one stored charge to another, by cause. Each model is simulated with the old run's seed."""
    inputs = InputPair.between(old.setting, new.read_as_old or new.setting)
    _warn_of_recalibration(inputs, notes)
    old_model = resolve(*old.setting, Notes())
    new_model = resolve(*new.setting, Notes())
    shares = Shares(inputs, chosen.by)
    if _differ_by_noise_alone(old, new, old_model, new_model) and not shares.has_transfers():
        margin = 0.0 if old.irc == new.irc else _margin_of_sum(old.interval, new.interval)
        rows = [Row.of_noise(new.irc - old.irc, margin)]
    else:
        options = _simulation_options(old, new, chosen.paths, chosen.threads)
        samplers = []
        if options.sampling != "plain":
            samplers.append(_sampler_of(old, old_model, options.seed, workers))
            samplers.append(_sampler_of(new, new_model, options.seed, workers))
        runner = _PairedRunner(options, workers, samplers, notes)
        waterfall = _measure_substitutions(inputs, old_model, new_model, runner, shares, notes)
        rows = waterfall.rows + _remainder_rows(old, new, old_model, new_model, waterfall, notes)
        _give_noise_to_sole_cause(rows, old, new, notes)
        notes.assume(f"Each step is simulated on {options.paths:,} paths, with the old run's seed.")
    _warn_of_large_noise(rows[-1], notes)
    return Attribution(old, new, pd.DataFrame(rows), shares)


def _warn_of_recalibration(inputs: InputPair, notes: Notes) -> None:
    if inputs.recalibrated.any():
        notes.warn(
            f"The own PDs of {counted(inputs.recalibrated.sum(), 'issuer')} moved together, with no change of rating:"
            " most of the book, or a whole grade. That is taken for a new calibration of the PDs, and counts under"
            " matrices, in the model's part. If each moved on its own news, it belongs under ratings, and is no change"
            " of the model."
        )


def _differ_by_noise_alone(old: StoredRun, new: StoredRun, old_model: Model, new_model: Model) -> bool:
    """Whether there is nothing to simulate: the models are the same, and nothing outside them moved the charge."""
    if fingerprint(old_model) != fingerprint(new_model):
        return False
    computed_alike = old.version == new.version and not (old.path_pnl or new.path_pnl)
    return computed_alike or old.irc == new.irc


def _simulation_options(old: StoredRun, new: StoredRun, paths: int | None, threads: int | None) -> SimulationOptions:
    """The old run's options, on a fixed number of paths. Sampling is plain only if both runs' was."""
    both_plain = old.setting.options.sampling == new.setting.options.sampling == "plain"
    options: SimulationOptions = old.setting.options
    return options.changed(
        paths=paths or min(max(old.paths, new.paths), KEPT_PATHS),
        precision=None,
        threads=threads,
        sampling="plain" if both_plain else "auto",
    )


def _sampler_of(run: StoredRun, model: Model, seed: int, workers: Workers) -> Sampler:
    """The importance sampler that a run stored, or a new one if it has none that can draw for its model."""
    if run.sampler and run.sampler.weighted and run.sampler.can_draw_for(model.book):
        return run.sampler
    return pilot.fit(model, seed, workers)


@dataclass(frozen=True, eq=False)
class _PairedRunner:
    """Simulates each model on the paths of the one before, for as long as their sampler serves."""

    options: SimulationOptions
    workers: Workers
    samplers: list[Sampler]
    """The old run's and the new run's, or none for plain sampling."""
    notes: Notes

    def _run(self, model: Model, sampler: Sampler | None) -> Run:
        return engine.run(model, self.options, self.workers, Notes(), sampler)

    def alone(self, model: Model) -> Run:
        """A model's run on both runs' samplers, or on its own if those are for other time steps, factors or copulas."""
        usable = [sampler for sampler in self.samplers if sampler.can_draw_for(model.book)]
        if len(usable) == 2:
            return self._run(model, usable[0].joined(usable[1]))
        return self._run(model, usable[0] if usable else None)

    def pair(self, before: Run | None, model: Model | None, changed: list[str] | None) -> tuple[Run | None, Run | None]:
        """The run before, and a model's run on the same paths. None stands for a portfolio with no positions.

        If those paths miss either tail, both models run again on paths that do not, so the first run is a new one.
        ``changed`` names the issuers in which the two differ, or is None if all may.
        """
        if model is None:
            return before, None
        if before is None:
            return None, self.alone(model)
        if not before.job.sampler.can_draw_for(model.book):
            self.notes.assume(
                "A change of steps, factors or copula has no common random numbers, so its interval is wider."
            )
            return before, self.alone(model)

        def run_after(earlier: Run, notes: Notes) -> Run:
            patched = None if changed is None else with_issuers_changed(earlier, model, changed, self.workers)
            return patched or self._run(model, earlier.job.sampler)

        def fitted_to_both() -> Sampler:
            of_before = pilot.fit(before.model, self.options.seed, self.workers)
            return of_before.joined(pilot.fit(model, self.options.seed, self.workers))

        return on_same_paths(before, run_after, fitted_to_both, self.options, self.workers, Notes(), doubt_base=True)

    def contributions(self, run: Run | None, groupings: Callable[[Portfolio], Groupings]) -> Contributions:
        """Those to a run's charge, all from one replay of its tail."""
        if run is None:
            return {}
        return grouped(shares_of_charge(run, self.options.threads), groupings(run.model.portfolio))


def _measure_substitutions(
    inputs: InputPair, old_model: Model, new_model: Model, runner: _PairedRunner, shares: Shares, notes: Notes
) -> _Waterfall:
    """What each substitution, made after those before it, does to the charge and to the issuers' contributions."""
    rows = []
    drift = 0.0
    latest: Run | None = runner.alone(old_model)
    latest_contributions = runner.contributions(latest, shares.first_groupings)
    shares.add_transfers(latest_contributions)
    start = _Charge.of(latest)
    for substitutions, model in _models_in_turn(inputs, new_model, notes):
        if model is not None and latest is not None and fingerprint(model) == fingerprint(latest.model):
            continue
        changed_names = changed_issuer_names(inputs, substitutions)
        is_general = any(map(inputs.is_general, substitutions))
        before, after = runner.pair(latest, model, None if is_general else changed_names)
        contributions_before = latest_contributions
        if before is not latest:
            contributions_before = runner.contributions(before, shares.groupings)
            drift += _Charge.of(before).irc - _Charge.of(latest).irc
        latest = after
        latest_contributions = runner.contributions(after, shares.groupings)

        measured = _change_between(before, after)
        margins = (measured.change - measured.low, measured.high - measured.change)
        rows.append(substitution_row(inputs, substitutions, len(changed_names), measured.change, margins))
        shares.add(substitutions, contributions_before, latest_contributions, changed_names)
        if after is not None:
            trust.warn(after.tail, notes)
    return _Waterfall(rows=rows, start=start, end=_Charge.of(latest), drift=drift)


def _models_in_turn(
    inputs: InputPair, new_model: Model, notes: Notes
) -> Iterator[tuple[list[Substitution], Model | None]]:
    """Each substitution that changes anything, with the model after it, or None if that has no positions.

    One that would leave inputs which do not fit together waits for a later one. If all that remain would, they are
    made at once, and so come in one list.
    """
    pending = [each for each in SUBSTITUTIONS if inputs.changes_anything(each)]
    made = [each for each in SUBSTITUTIONS if each not in pending]
    while len(pending) > 1:
        possible = _first_possible(inputs, made, pending, notes)
        if possible is None:
            names = some(each.name for each in pending)
            notes.warn(f"These cannot be changed one at a time, and count as the first: {names}.")
            break
        substitution, model = possible
        pending.remove(substitution)
        made.append(substitution)
        yield [substitution], model
    read_otherwise = inputs.is_general(READING)
    if pending:
        yield pending, (_resolved(inputs.new) if read_otherwise else new_model)
    if read_otherwise:
        yield [READING], new_model


def _first_possible(
    inputs: InputPair, made: list[Substitution], pending: list[Substitution], notes: Notes
) -> tuple[Substitution, Model | None] | None:
    """The first pending substitution that can be made now, with the model after it; None if none can."""
    for substitution in pending:
        try:
            return substitution, _resolved(inputs.after([*made, substitution]))
        except InputError as error:
            notes.assume(f"The step '{substitution.name}' comes later than usual, since until then {error}")
    return None


def _resolved(setting: Setting) -> Model | None:
    """The model of some inputs, or None if they have no positions."""
    return resolve(*setting, Notes()) if len(setting.portfolio.positions) else None


def _change_between(before: Run | None, after: Run | None) -> Change:
    """The change in the charge from one run to another, either of which may have no positions."""
    if before is not None and after is not None:
        return change(before, after)
    old = _Charge.of(before)
    new = _Charge.of(after)
    return Change(irc=new.irc, change=new.irc - old.irc, low=new.low - old.high, high=new.high - old.low)


def _remainder_rows(
    old: StoredRun, new: StoredRun, old_model: Model, new_model: Model, waterfall: _Waterfall, notes: Notes
) -> list[Row]:
    """The rows for the gap between each stored charge and that of the same inputs here. The noise comes last.

    A gap is noise, unless the run had a P&L for each path, or a correction between two releases explains it.
    """
    rows = []
    noise = waterfall.drift
    noisy_intervals: list[tuple[float, float]] = []
    for sign, run, model, simulated in ((-1, old, old_model, waterfall.start), (1, new, new_model, waterfall.end)):
        gap = sign * (run.irc - simulated.irc)
        intervals = [run.interval, (simulated.low, simulated.high)]
        margin = _margin_of_sum(*intervals)
        if run.path_pnl:
            rows.append(Row.around("trades", "path P&L", gap, (margin, margin), run.name))
            continue
        if _was_valued_otherwise(run, model):
            # Two runs of one release share its corrections, and a gap within the intervals cannot be told from noise.
            is_method = old.version != new.version and abs(gap) > margin
            notes.warn(
                f"irc-sim {run.version}, which made {run.name}, values its book otherwise than this release, which"
                f" measures the steps. The difference counts as {'method' if is_method else 'simulation'}. The manual's"
                " page on upgrading lists the corrections."
            )
            if is_method:
                rows.append(Row.around("method", "release", gap, (margin, margin), run.name))
                continue
        noise += gap
        if gap:
            noisy_intervals += intervals
    noise_margin = _margin_of_sum(*noisy_intervals) if noisy_intervals else abs(noise)
    return [*rows, Row.of_noise(noise, noise_margin)]


def _was_valued_otherwise(run: StoredRun, model: Model) -> bool:
    """Whether this release has corrected a run's valuation. The expected loss shows that, since it has no noise.

    That of a book with options on indices has some, and so shows nothing.
    """
    return model.book.options is None and not math.isclose(
        run.expected_loss, model.expected_loss, rel_tol=1e-8, abs_tol=1e-12
    )


def _margin_of_sum(*intervals: tuple[float, float]) -> float:
    """Half the width of the interval of a sum or a difference of independent figures, from their own intervals."""
    return math.hypot(*((high - low) / 2 for low, high in intervals))


def _give_noise_to_sole_cause(rows: list[Row], old: StoredRun, new: StoredRun, notes: Notes) -> None:
    """Move the noise into the largest row, if all rows have one cause and the noise is smaller than their change.

    With the same seed and paths, two runs' draws differ only because that cause had the sampler fitted anew.
    """
    *explained, noise = rows
    same_draws = all(getattr(old.setting.options, name) == getattr(new.setting.options, name) for name in _DRAW_OPTIONS)
    sole_cause = len({row.cause for row in explained}) == 1
    if not (same_draws and sole_cause and 0 < abs(noise.change) < abs(sum(row.change for row in explained))):
        return
    notes.assume(
        f"Only one cause changed, so it takes the whole change. {abs(noise.change):,.6g} of that is noise from the"
        " sampler that was fitted anew, and its interval allows for it."
    )
    largest = max(explained, key=lambda row: abs(row.change))
    largest.change += noise.change
    largest.low += min(noise.change, 0)
    largest.high += max(noise.change, 0)
    noise.change = noise.low = noise.high = 0.0


def _warn_of_large_noise(noise: Row, notes: Notes) -> None:
    excludes_zero = noise.low * noise.high > 0
    if excludes_zero and abs(noise.change) > _SUSPECT_NOISE * (noise.high - noise.low):
        notes.warn(
            "The simulation noise is more than the runs' intervals explain. Repeat both with a finer --precision."
        )

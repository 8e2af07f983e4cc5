"""The change between two runs, by cause. Each step's two ends are simulated on the same paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irc_sim.commands.attribution.causes import CAUSES, MODEL_CAUSES, READING, STEPS, Path, Setting, Step
from irc_sim.commands.studies.study import fingerprint
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.model.resolve import Model, resolve
from irc_sim.options.base import flag
from irc_sim.options.models import SimulationOptions
from irc_sim.simulation import engine
from irc_sim.simulation.contributions import contributions
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.paired import Change, change, on_same_paths
from irc_sim.simulation.sampling import pilot, trust
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.workers import Workers

MATERIAL = {"irc": (-0.10, 0.10), "drc": (-0.15, 0.20)}
"""Changes of the model that need approval: Regulation 529/2014, article 7a, and Regulation 2025/1311, article 2."""
_NAMED = 5
_DRAWS = ("seed", "sampling", "paths", "precision")


class Stored(NamedTuple):
    """A run, as its record has it."""

    name: str
    setting: Setting
    irc: float
    interval: tuple[float, float]
    paths: int
    sampler: Sampler | None
    version: str
    path_pnl: bool
    expected_loss: float
    read_as_old: Setting | None = None
    """Its files under the other run's `READING` options, if they differ."""


def _resolved(setting: Setting) -> Model | None:
    return resolve(*setting, Notes()) if len(setting.portfolio.positions) else None


def _way(path: Path, last: Model, notes: Notes) -> Iterator[tuple[list[Step], Model | None]]:
    """The steps that change anything, each with the model after it. One that cannot be taken yet waits."""
    pending = [step for step in STEPS if len(path.touched(step)) or path.is_general(step)]
    done = [step for step in STEPS if step not in pending]
    reread = path.is_general(READING)
    while len(pending) > 1:
        for step in pending:
            try:
                model = _resolved(path.after([*done, step]))
            except InputError as error:
                notes.assume(f"The step '{step.name}' comes later than usual, since until then {error}")
                continue
            done.append(pending.pop(pending.index(step)))
            yield [step], model
            break
        else:
            notes.warn(
                f"These cannot be changed one at a time, and count as the first: {some(one.name for one in pending)}."
            )
            break
    if pending:
        yield pending, _resolved(path.new) if reread else last
    if reread:
        yield [READING], last


class _Meter:
    """Runs the models on the way, on one sampler for as long as that serves."""

    def __init__(self, options: SimulationOptions, workers: Workers, samplers: list[Sampler], notes: Notes) -> None:
        self.options, self.workers, self.samplers, self.notes = options, workers, samplers, notes

    def _run(self, model: Model, sampler: Sampler | None) -> Run:
        return engine.run(model, self.options, self.workers, Notes(), sampler)

    def alone(self, model: Model) -> Run:
        """On the two runs' samplers together, or on its own if those are for other steps, factors or copulas."""
        fitting = [one for one in self.samplers if one.can_draw_for(model.book)]
        return self._run(model, fitting[0].joined(fitting[1]) if len(fitting) > 1 else next(iter(fitting), None))

    def pair(self, before: Run, model: Model) -> tuple[Run, Run]:
        """A model on the paths of the one before. If those miss its tail, both run again on paths that do not."""
        sampler = before.job.sampler
        if not sampler.can_draw_for(model.book):
            self.notes.assume(
                "A change of steps, factors or copula has no common random numbers, so its interval is wider."
            )
            return before, self.alone(model)

        def run_after(earlier: Run, notes: Notes) -> Run:
            return self._run(model, earlier.job.sampler)

        def fitted_to_both() -> Sampler:
            of_before = pilot.fit(before.model, self.options.seed, self.workers)
            return of_before.joined(pilot.fit(model, self.options.seed, self.workers))

        return on_same_paths(before, run_after, fitted_to_both, self.options, self.workers, Notes(), doubt_base=True)

    def contributions(self, run: Run | None) -> pd.Series:
        """By the issuers' names in lower case."""
        if run is None:
            return pd.Series(dtype=float)
        book = run.model.portfolio
        table = contributions(run, {"issuer": (book.positions.issuer, len(book.issuers))}, self.options.threads)[
            "issuer"
        ]
        return pd.Series(table["irc"].to_numpy(), [name.casefold() for name in book.issuers.name])


def _between(before: Run | None, after: Run | None) -> Change:
    if before is not None and after is not None:
        return change(before, after)
    (old, *of_old), (new, *of_new) = (charge(run.tail) if run else (0.0, 0.0, 0.0) for run in (before, after))
    return Change(new, new - old, of_new[0] - of_old[1], of_new[1] - of_old[0])


def _row(cause: str, name: str, moved: float, below: float, above: float, detail: str = "") -> dict[str, Any]:
    return {
        "cause": cause,
        "step": name,
        "change": moved,
        "low": moved - below,
        "high": moved + above,
        "detail": detail,
    }


def _reach(*intervals: tuple[float, float]) -> float:
    """The half-width of the difference of independent figures."""
    return math.hypot(*((high - low) / 2 for low, high in intervals))


class _Walk:
    """The rows of the steps, and what each did to the issuers' contributions."""

    def __init__(self, path: Path, models: list[Model], meter: _Meter) -> None:
        self.rows, self.moves = list[dict[str, Any]](), dict[str, pd.Series]()
        before: Run | None = meter.alone(models[0])
        self.first = self.last = charge(before.tail) if before else (0.0, 0.0, 0.0)
        self.drift, known = 0.0, (before, meter.contributions(before))
        for steps, model in _way(path, models[1], meter.notes):
            if model is None or before is None:
                again, after = before, None if model is None else meter.alone(model)
            elif fingerprint(model) == fingerprint(before.model):
                continue
            else:
                again, after = meter.pair(before, model)
            found, earlier = _between(again, after), known[1] if again is known[0] else meter.contributions(again)
            self.drift += (charge(again.tail)[0] if again else 0.0) - self.last[0]
            before, known = after, (after, meter.contributions(after))
            self.last = charge(after.tail) if after else (0.0, 0.0, 0.0)
            self._record(path, steps, found, known[1].sub(earlier, fill_value=0.0))
            if after is not None:
                trust.warn(after.tail, meter.notes)

    def _record(self, path: Path, steps: list[Step], found: Change, moved: pd.Series) -> None:
        touched = path.issuers[0].name[np.unique(np.concatenate([path.touched(step) for step in steps]))]
        if not any(map(path.is_general, steps)):  # the others' contributions move too, but only in answer
            moved = moved[moved.index.isin([name.casefold() for name in touched])]
        cause, options = steps[0].cause, [flag(name) for step in steps for name in path.changed_options(step)]
        detail = some([*[counted(len(touched), "issuer")] * bool(len(touched)), *options])
        name = ", ".join(step.name for step in steps)
        self.rows.append(_row(cause, name, found.change, found.change - found.low, found.high - found.change, detail))
        self.moves[cause] = moved.add(self.moves.get(cause, 0.0 * moved), fill_value=0.0)


@dataclass(frozen=True, eq=False)
class Attribution:
    """The steps in the order taken, the last of which is the noise; and the issuers behind each cause."""

    old: Stored
    new: Stored
    steps: pd.DataFrame
    issuers: pd.DataFrame

    @property
    def causes(self) -> pd.DataFrame:
        """The steps added up. Their errors add as independent ones."""
        steps = self.steps.set_index("cause")
        parts = pd.DataFrame(
            {"change": steps["change"], **{end: (steps[end] - steps["change"]) ** 2 for end in ("low", "high")}}
        )
        sums = parts.groupby("cause").sum().reindex(CAUSES, fill_value=0.0)
        return sums.assign(low=sums["change"] - sums["low"] ** 0.5, high=sums["change"] + sums["high"] ** 0.5)

    @property
    def model_part(self) -> dict[str, Any]:
        """Against the charge that the new book and market would have had on the old model."""
        causes, (fall, rise) = self.causes, MATERIAL[self.new.setting.options.charge]
        moved = float(causes["change"][list(MODEL_CAUSES)].sum())
        without = self.new.irc - moved
        share = moved / without if without > 1e-9 * abs(moved) else math.copysign(math.inf, moved) if moved else 0.0
        return {"change": moved, "share": share, "material": not fall < share < rise, "thresholds": (fall, rise)}


def _gaps(old: Stored, new: Stored, models: list[Model], walk: _Walk, notes: Notes) -> list[dict[str, Any]]:
    """What lies between each stored figure and this release's for the same inputs: noise, unless more is known."""
    rows, noise, reach = [], walk.drift, list[tuple[float, float]]()
    for sign, run, model, ours in ((-1, old, models[0], walk.first), (1, new, models[1], walk.last)):
        gap, width = sign * (run.irc - ours[0]), _reach(run.interval, ours[1:])
        corrected = not (
            run.path_pnl or math.isclose(run.expected_loss, model.expected_loss, rel_tol=1e-8, abs_tol=1e-12)
        )
        # Two runs of one release share its corrections, and a gap within the intervals cannot be told from noise.
        released = corrected and old.version != new.version and abs(gap) > width
        if corrected:
            notes.warn(
                f"irc-sim {run.version}, which made {run.name}, values its book otherwise than this release, which"
                f" measures the steps. The difference counts as {'method' if released else 'simulation'}. The manual's"
                " page on upgrading lists the corrections."
            )
        if run.path_pnl:
            rows.append(_row("trades", "path P&L", gap, width, width, run.name))
        elif released:
            rows.append(_row("method", "release", gap, width, width, run.name))
        else:
            noise, reach = noise + gap, [*reach, *[run.interval, ours[1:]] * bool(gap)]
    width = _reach(*reach) if reach else abs(noise)
    return [*rows, _row("simulation", "simulation noise", noise, width, width)]


def _fold_noise(rows: list[dict[str, Any]], old: Stored, new: Stored, notes: Notes) -> None:
    """With the same seed and one cause, the draws differ only because that cause refitted the sampler."""
    *steps, noise = rows
    same = all(getattr(old.setting.options, name) == getattr(new.setting.options, name) for name in _DRAWS)
    if not (same and len({row["cause"] for row in steps}) == 1 and noise["change"]):
        return
    if abs(noise["change"]) < abs(sum(row["change"] for row in steps)):
        row, moved = max(steps, key=lambda row: abs(row["change"])), noise["change"]
        notes.assume(
            f"Only one cause changed, so it takes the whole change. {abs(moved):,.6g} of that is noise from the sampler"
            " that was fitted anew, and its interval allows for it."
        )
        row.update(change=row["change"] + moved, low=row["low"] + min(moved, 0), high=row["high"] + max(moved, 0))
        noise.update(change=0.0, low=0.0, high=0.0)


def attribute(
    old: Stored, new: Stored, paths: int | None, threads: int | None, workers: Workers, notes: Notes
) -> Attribution:
    """On the old run's seed. What the steps leave of the stored figures' difference is simulation noise."""
    path, models = (
        Path.between(old.setting, new.read_as_old or new.setting),
        [resolve(*run.setting, Notes()) for run in (old, new)],
    )
    same = fingerprint(models[0]) == fingerprint(models[1])
    rows, moves = list[dict[str, Any]](), dict[str, pd.Series]()
    if same and ((old.version == new.version and not (old.path_pnl or new.path_pnl)) or old.irc == new.irc):
        width = _reach(old.interval, new.interval) * (old.irc != new.irc)
        rows.append(_row("simulation", "simulation noise", new.irc - old.irc, width, width))
    else:
        plain = all(run.setting.options.sampling == "plain" for run in (old, new))
        paths = paths or min(max(old.paths, new.paths), engine.KEPT_PATHS)
        options = old.setting.options.changed(
            paths=paths, precision=None, threads=threads, sampling="plain" if plain else "auto"
        )
        samplers = [
            run.sampler
            if run.sampler and run.sampler.weighted and run.sampler.can_draw_for(model.book)
            else pilot.fit(model, options.seed, workers)
            for run, model in zip((old, new), models, strict=True)
            if not plain
        ]
        walk = _Walk(path, models, _Meter(options, workers, samplers, notes))
        rows, moves = [*walk.rows, *_gaps(old, new, models, walk, notes)], walk.moves
        _fold_noise(rows, old, new, notes)
        notes.assume(f"Each step is simulated on {paths:,} paths, with the old run's seed.")
    if rows[-1]["low"] * rows[-1]["high"] > 0 and abs(rows[-1]["change"]) > 0.75 * (rows[-1]["high"] - rows[-1]["low"]):
        notes.warn(
            "The simulation noise is more than the runs' intervals explain. Repeat both with a finer --precision."
        )
    names = {name.casefold(): name for name in path.issuers[1].name}
    behind = [
        (cause, names[key], moved[key])
        for cause, moved in moves.items()
        for key in moved[moved != 0].abs().sort_index().nlargest(_NAMED).index
    ]
    return Attribution(old, new, pd.DataFrame(rows), pd.DataFrame(behind, columns=["cause", "issuer", "change"]))

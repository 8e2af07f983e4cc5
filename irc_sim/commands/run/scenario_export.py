"""Each path's defaults, written out for the user's own pricers."""

import contextlib
import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.errors import InputError, inert, printable
from irc_sim.io.records import folder
from irc_sim.kernels.fields import unpack_moves
from irc_sim.kernels.layout import DRAWN_CLOCK, MONTHS, SCORE_LIMIT, lanes_for
from irc_sim.model.resolve import Model
from irc_sim.portfolio import instruments
from irc_sim.portfolio.recovery import DEFAULT_RECOVERY, RecoveryLaws, RecoveryTable
from irc_sim.simulation.blocks import KEPT_PATHS, Driver
from irc_sim.simulation.engine import Run
from irc_sim.simulation.replay import default_times, months
from irc_sim.simulation.sampling.sampler import Mixture, Name, Sampler

_ISSUER_YEARS_AT_ONCE = 4_000_000
SCHEMA = pa.schema(
    {
        "scenario_set": pa.string(),
        "path": pa.int64(),
        "weight": pa.float64(),
        "issuer": pa.string(),
        "month": pa.int64(),
        "recovery": pa.float64(),
        "recovery_quantile": pa.float64(),
        "liquidity_horizon": pa.int64(),
        "time": pa.float64(),
    }
)


def _as_released(sampler: Sampler) -> str:
    """A sampler as the text that names a scenario set.

    Users' files of P&L carry that name, so these words are a stored format. They are not those of today's classes.
    """

    def listed(texts: Sequence[str]) -> str:
        return f"({texts[0]},)" if len(texts) == 1 else f"({', '.join(texts)})"

    def name(issuer: Name) -> str:
        return f"Name(hash={issuer.hash}, beta={issuer.beta}, factors={issuer.factors}, weights={issuer.weights})"

    def redraws_text(mixture: Mixture) -> str:
        """Release 0.2 had none."""
        if not mixture.redraws.aims:
            return ""
        return f" redrawing {json.dumps([mixture.redraws, [outcome.rough_loss for outcome in mixture.outcomes]])}"

    def mixture_text(mixture: Mixture) -> str:
        shifts = [
            f"Shock(direction={shift.direction}, centres={shift.centres}, drift={shift.drift})"
            for shift in mixture.shifts
        ]
        outcomes = [
            f"Event(name={name(outcome.name)}, first_row={outcome.first_row}, rating={outcome.rating},"
            f" period={outcome.period}, state={outcome.state})"
            for outcome in mixture.outcomes
        ]
        downgrades = [
            f"Pick(name={name(downgrade.name)}, thresholds={downgrade.thresholds}, weights={downgrade.weights})"
            for downgrade in mixture.downgrades
        ]
        return (
            f"Mixture(root={mixture.root}, ratings={mixture.ratings}, thresholds={mixture.thresholds},"
            f" directions={mixture.directions}, shocks={listed(shifts)}, events={listed(outcomes)},"
            f" picks={listed(downgrades)}, shares={mixture.shares}, event_shares={mixture.outcome_shares})"
        ) + redraws_text(mixture)

    mixtures = listed([mixture_text(mixture) for mixture in sampler.mixtures])
    return f"Sampler(steps={sampler.steps}, factors={sampler.factors}, dof={sampler.dof}, mixtures={mixtures})"


def check_paths(paths: int) -> None:
    """Refuse more paths than a run keeps one by one."""
    if paths > KEPT_PATHS:
        raise InputError(f"--scenarios and --path-pnl take up to {KEPT_PATHS:,} paths, the limit. Give fewer --paths.")


def scenario_set(run: Run) -> str:
    """A name for a run's paths, from all that decides their weights, defaults and recoveries."""
    check_paths(run.tail.paths)
    job = run.job
    book = job.book
    names = book.names
    loadings = book.loadings
    draws = f"({job.seed}, {run.tail.paths}, {_as_released(job.sampler)}, {book.claims.loading})"
    if book.endings.clock == DRAWN_CLOCK and book.endings.month_cuts.size:
        draws += " with months drawn"
    digest = hashlib.sha256(draws.encode())
    for array in (
        *(names.name, names.beta, names.first_row, names.rating, names.direction, names.first_leg),
        book.legs.period,
        book.chains.thresholds,
        *(loadings.root, loadings.start, loadings.factor, loadings.weight),
        book.claims.curves,
        np.sort(_mean_recoveries(run.model)),
    ):
        digest.update(array.tobytes())
    return f"set-{digest.hexdigest()[:12]}"


def _mean_recoveries(model: Model) -> Floats:
    """[issuer]: the mean recovery of its largest bond or CDS."""
    positions = model.portfolio.positions
    recovery = model.valuation.recovery
    rows = np.flatnonzero(instruments.reads(positions.kind, "recovery"))
    rows = rows[np.lexsort((-recovery[rows], np.abs(positions.notional * positions.exchange_rate)[rows]))]
    mean = np.full(len(model.portfolio.issuers), DEFAULT_RECOVERY)
    mean[positions.issuer[rows]] = recovery[rows]
    return mean


def _drawn(curves: Floats, place: Floats, score: Floats) -> Floats:
    """The recovery at each score, on a fractional row of the curves."""
    from scipy.ndimage import map_coordinates

    column = (score + SCORE_LIMIT) / (2 * SCORE_LIMIT) * (curves.shape[1] - 1)
    return np.asarray(map_coordinates(curves, [place, column], order=1, mode="nearest"))


def default_tables(run: Run, recoveries: RecoveryTable) -> Iterator[pd.DataFrame]:
    """In order of path, a few paths at a time: a row for each default, and one with no issuer for a path with none."""
    model = run.model
    book = run.job.book
    driver = Driver(run.job)
    name = scenario_set(run)
    mean = _mean_recoveries(model)
    random = bool(book.claims.start.size)
    place = RecoveryLaws(recoveries, SCORE_LIMIT).place(mean) if random else mean
    size = int(np.clip(_ISSUER_YEARS_AT_ONCE // max(len(book.legs.period), 1), 1, lanes_for(book.chains.steps)))
    for paths in np.array_split(np.arange(run.tail.paths), -(-run.tail.paths // size)):
        _, block = next(driver.blocks(paths))
        log = driver.whole_log(book, block)
        lane, step, _, state = unpack_moves(log.moves.astype(np.int64))
        fell = (state >= book.chains.ratings) & ~book.repeats[log.legs]
        issuer = model.leg_issuer[log.legs[fell]]
        score = log.scores[fell]
        defaults = {
            "path": paths[lane[fell]],
            "issuer": model.portfolio.issuers.name[issuer],
            "month": np.where(model.law.live[issuer], months(model, step[fell], state[fell]), 0),
            "recovery": _drawn(book.claims.curves, place[issuer], score) if random else mean[issuer],
            "recovery_quantile": special.ndtr(score) if random else np.nan,
            "liquidity_horizon": book.legs.period[log.legs[fell]] * MONTHS // book.chains.steps,
            "time": default_times(model, issuer, step[fell], log.clocks[fell]),
        }
        every = pd.DataFrame(
            {"scenario_set": name, "path": paths, "weight": 1.0 if run.weights is None else run.weights[paths]}
        )
        yield every.merge(pd.DataFrame(defaults).sort_values(["month", "issuer"]), "left", "path")


def _holds_scenarios(path: Path) -> bool:
    import pyarrow.parquet as pq

    with contextlib.suppress(OSError, pa.ArrowException), path.open("rb") as file:
        header = file.readline(1000).decode(errors="replace").strip().replace('"', "").split(",")
        columns = header if path.suffix.lower() == ".csv" else pq.read_schema(path).names
        return columns in (SCHEMA.names, SCHEMA.names[:-1])  # release 0.2 wrote no time
    return False


def check_target(path: Path, inputs: Collection[Path]) -> None:
    """Refuse a path that cannot take the scenarios. Only an earlier file of scenarios is replaced."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--scenarios {printable(path)}: end the name in .parquet or .csv.")
    folder.check_not_input(path, inputs)
    if path.exists() and not _holds_scenarios(path):
        raise InputError(
            f"--scenarios {printable(path)}: that file exists, and holds something else. Choose another name."
        )


def write_scenarios(path: Path, tables: Iterable[pd.DataFrame], inputs: Collection[Path]) -> None:
    """Write the tables as one file, whole or not at all.

    In CSV, a name that a spreadsheet would evaluate gets a leading apostrophe, as in every table.
    """
    from pyarrow import csv, parquet

    is_text = path.suffix.lower() == ".csv"
    with (
        folder.writing(path, inputs) as place,
        (csv.CSVWriter if is_text else parquet.ParquetWriter)(str(place), SCHEMA) as writer,
    ):
        for table in tables:
            names = table["issuer"].dropna().unique()
            spelt = table["issuer"].map({name: inert(name) if is_text else printable(name) for name in names})
            writer.write_table(
                pa.Table.from_pandas(table.assign(issuer=spelt.astype(object)), SCHEMA, preserve_index=False)
            )

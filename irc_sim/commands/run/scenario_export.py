"""Each path's defaults, written out for the user's own pricers."""

import contextlib
import hashlib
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
from irc_sim.kernels.layout import MONTHS, SCORE_LIMIT, lanes_for
from irc_sim.model.resolve import Model
from irc_sim.portfolio import instruments
from irc_sim.portfolio.recovery import DEFAULT_RECOVERY, RecoveryLaws, RecoveryTable
from irc_sim.simulation.blocks import Driver
from irc_sim.simulation.engine import KEPT_PATHS, Run
from irc_sim.simulation.replay import months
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

    def mixture(own: Mixture) -> str:
        shocks = [f"Shock(direction={one.direction}, centres={one.centres}, drift={one.drift})" for one in own.shocks]
        events = [
            f"Event(name={name(one.name)}, first_row={one.first_row}, rating={one.rating}, period={one.period},"
            f" state={one.state})"
            for one in own.outcomes
        ]
        picks = [
            f"Pick(name={name(one.name)}, thresholds={one.thresholds}, weights={one.weights})" for one in own.downgrades
        ]
        return (
            f"Mixture(root={own.root}, ratings={own.ratings}, thresholds={own.thresholds}, directions={own.directions},"
            f" shocks={listed(shocks)}, events={listed(events)}, picks={listed(picks)}, shares={own.shares},"
            f" event_shares={own.outcome_shares})"
        )

    mixtures = listed([mixture(one) for one in sampler.mixtures])
    return f"Sampler(steps={sampler.steps}, factors={sampler.factors}, dof={sampler.dof}, mixtures={mixtures})"


def check_paths(paths: int) -> None:
    """Refuse more paths than a run keeps one by one."""
    if paths > KEPT_PATHS:
        raise InputError(f"--scenarios and --path-pnl take up to {KEPT_PATHS:,} paths, the limit. Give fewer --paths.")


def scenario_set(run: Run) -> str:
    """A name for a run's paths, from all that decides their weights, defaults and recoveries."""
    check_paths(run.tail.paths)
    book, job = run.job.book, run.job
    names, loadings = book.names, book.loadings
    draws = f"({job.seed}, {run.tail.paths}, {_as_released(job.sampler)}, {book.claims.loading})"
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
    """Of each issuer's largest bond or CDS."""
    positions, recovery = model.portfolio.positions, model.valuation.recovery
    rows = np.flatnonzero(instruments.reads(positions.kind, "recovery"))
    rows = rows[np.lexsort((-recovery[rows], np.abs(positions.notional * positions.exchange_rate)[rows]))]
    mean = np.full(len(model.portfolio.issuers), DEFAULT_RECOVERY)
    mean[positions.issuer[rows]] = recovery[rows]
    return mean


def _drawn(curves: Floats, place: Floats, score: Floats) -> Floats:
    """The recovery at each score, on a fractional row of the curves."""
    from scipy.ndimage import map_coordinates

    return np.asarray(
        map_coordinates(
            curves, [place, (score + SCORE_LIMIT) / (2 * SCORE_LIMIT) * (curves.shape[1] - 1)], order=1, mode="nearest"
        )
    )


def default_tables(run: Run, recoveries: RecoveryTable) -> Iterator[pd.DataFrame]:
    """In order of path, a few paths at a time: a row for each default, and one with no issuer for a path with none."""
    model, book, driver, name = run.model, run.job.book, Driver(run.job), scenario_set(run)
    mean, random = _mean_recoveries(model), bool(book.claims.start.size)
    place = RecoveryLaws(recoveries, SCORE_LIMIT).place(mean) if random else mean
    size = int(np.clip(_ISSUER_YEARS_AT_ONCE // max(len(book.legs.period), 1), 1, lanes_for(book.chains.steps)))
    for paths in np.array_split(np.arange(run.tail.paths), -(-run.tail.paths // size)):
        log = driver.whole_log(book, next(driver.blocks(paths))[1])
        lane, step, _, state = unpack_moves(log.moves.astype(np.int64))
        fell = state >= book.chains.ratings
        issuer, score = model.leg_issuer[log.legs[fell]], log.scores[fell]
        defaults = {
            "path": paths[lane[fell]],
            "issuer": model.portfolio.issuers.name[issuer],
            "month": np.where(model.law.live[issuer], months(model, step[fell], state[fell]), 0),
            "recovery": _drawn(book.claims.curves, place[issuer], score) if random else mean[issuer],
            "recovery_quantile": special.ndtr(score) if random else np.nan,
            "liquidity_horizon": book.legs.period[log.legs[fell]] * MONTHS // book.chains.steps,
        }
        every = pd.DataFrame(
            {"scenario_set": name, "path": paths, "weight": 1.0 if run.weights is None else run.weights[paths]}
        )
        yield every.merge(pd.DataFrame(defaults).sort_values(["month", "issuer"]), "left", "path")


def _holds_scenarios(path: Path) -> bool:
    import pyarrow.parquet as pq

    with contextlib.suppress(OSError, pa.ArrowException), path.open("rb") as file:
        header = file.readline(1000).decode(errors="replace").strip().replace('"', "").split(",")
        return bool((header if path.suffix.lower() == ".csv" else pq.read_schema(path).names) == SCHEMA.names)
    return False


def check_target(path: Path, inputs: Collection[Path]) -> None:
    """Only an earlier file of scenarios is replaced."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--scenarios {printable(path)}: end the name in .parquet or .csv.")
    folder.check_not_input(path, inputs)
    if path.exists() and not _holds_scenarios(path):
        raise InputError(
            f"--scenarios {printable(path)}: that file exists, and holds something else. Choose another name."
        )


def write_scenarios(path: Path, tables: Iterable[pd.DataFrame], inputs: Collection[Path]) -> None:
    """Whole or not at all.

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

"""Writing a run's scenarios, a few paths at a time."""

import contextlib
from collections.abc import Collection, Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from irc_sim.errors import InputError, inert, printable
from irc_sim.io.records import folder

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

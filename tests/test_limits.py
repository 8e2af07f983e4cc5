"""Large and hostile inputs, each in a process with a cap on its memory and its time."""

import gzip
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import irc_sim
from irc_sim import limits
from irc_sim.model import dilution

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
HEADER = "issuer,rating,notional,maturity"


def capped(*arguments, gigabytes=4):
    """The exit status and the messages.

    The cap on time is one of processor seconds, which a busy machine leaves alone.
    """
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (gigabytes << 30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    command = [sys.executable, "-m", "irc_sim", *map(str, arguments)]
    done = subprocess.run(
        command, preexec_fn=cap, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    return done.returncode, done.stderr


def parquet(path, column, **options):
    columns = {"issuer": "a", "rating": "A", "notional": 1.0, "maturity": 5.0}
    table = pa.table({name: pa.repeat(value, len(column)) for name, value in columns.items()} | {"blob": column})
    pq.write_table(table, path, compression="zstd", store_schema=False, **options)


def one_value(size, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), pa.array([b"x" * size]))


def test_a_repeated_binary_value_is_held_once(tmp_path):
    parquet(tmp_path / "book", one_value(500_000, 9000))
    assert capped("check", tmp_path / "book")[0] == 0


PAST = {
    "one line": lambda path: path.write_bytes(b"1," * 150_000_000),
    "one row of many lines": lambda path: path.write_text(HEADER + "\n" + '"a\n",' * 5_000_000),
    "gzip": lambda path: path.write_bytes(gzip.compress(bytes(10**8)) * 60),
    "rows": lambda path: path.write_text(HEADER + "\na" * limits.ROWS + "\n"),
    "cells": lambda path: path.write_text(HEADER + "," * 996 + "\na" * 100_001),
    "one cell": lambda path: parquet(path, one_value(5_000_000, 2000)),
    "differences": lambda path: parquet(
        path, pa.array([b"x" * 100_000] * 2000), use_dictionary=False, column_encoding={"blob": "DELTA_BYTE_ARRAY"}
    ),
}


@pytest.mark.parametrize("kind", PAST)
def test_what_is_past_a_limit_is_refused(tmp_path, kind):
    PAST[kind](tmp_path / "book")
    status, errors = capped("check", tmp_path / "book")
    (tmp_path / "book").unlink()
    assert (status, "limit" in errors) == (2, True), errors


def ladder(states):
    gap = np.abs(np.subtract.outer(np.arange(states - 1), np.arange(states)))
    rows = 0.3**gap
    names = [*(f"G{i}" for i in range(states - 1)), "D"]
    return pd.DataFrame(np.where(gap, 0.2 * rows, 1.0), names[:-1], names).pipe(
        lambda one: one.div(one.sum(axis=1), axis=0)
    )


def test_the_most_states(tmp_path):
    matrix = ladder(limits.STATES)
    matrix.to_csv(tmp_path / "matrix.csv")
    status, errors = capped("tpm", tmp_path / "matrix.csv", "--root", "pd-exact")
    assert (status, "up to 32 states" in errors) == (2, True)
    book = pd.DataFrame(
        {"issuer": matrix.index, "rating": matrix.index, **{f"pnl_{state}": -float(state == "D") for state in matrix}}
    )
    book["correlation"] = np.linspace(0.1, 0.6, len(book))
    variants = irc_sim.compare(book, matrix=matrix, paths=1000, sampling="plain").variants
    assert variants["reason"].str.contains("up to 32 states").any()


def test_a_large_scales_dilution_is_interpolated_to_a_tenth_of_a_point():
    step, ratings = irc_sim.transition_matrix(ladder(26)).step.to_numpy(), np.arange(25)
    arguments = step, 12, None, ratings, np.append(np.linspace(0.05, 0.9, 23), [0, 1])
    np.testing.assert_allclose(
        dilution.effective_for_table(*arguments), dilution.effective_correlation(*arguments), atol=1e-3
    )

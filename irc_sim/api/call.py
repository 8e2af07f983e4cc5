"""What every public function does first and last."""

import os
import warnings
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from irc_sim.errors import IrcWarning
from irc_sim.io.cells.reader import Reader
from irc_sim.io.records.record import Provenance
from irc_sim.options.config import resolve_options
from irc_sim.options.models import ReadOptions
from irc_sim.results.base import Result

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
R = TypeVar("R", bound=Result)
STORED_FILES = "_stored_files"
"""A private keyword, by which `rerun` hands over a record's copies of its inputs."""


def begin(command: str, arguments: dict[str, Any], given: dict[str, Any]) -> tuple[Any, Provenance]:
    """Check a command's options, and open the reader and the record for it."""
    files = given.pop(STORED_FILES, {})
    options = resolve_options(command, given)
    reader = Reader(options if isinstance(options, ReadOptions) else ReadOptions(), files=dict(files))
    return options, Provenance(command, arguments, options, reader)


def announced(result: R) -> R:
    """Pass a result's warnings to Python's, so that a script cannot miss them."""
    for text in result.warnings:
        warnings.warn(text, IrcWarning, stacklevel=3)
    return result

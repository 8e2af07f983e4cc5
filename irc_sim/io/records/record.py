"""The run record: a result with its options and inputs, which can be loaded and run again.

``result.json`` holds the record, and ``inputs/`` a compressed copy of each input under its hash.
Since format 2 the samplers lie there too; a record of format 1 opens as one that has none.
Since format 3 the record says how each table was read. An earlier one is read by its own release's spellings.
Stored records must open in every later release, so a change of layout needs a new `FORMAT` and a
migration in `load`.
"""

import datetime as dt
import gzip
import hashlib
import io
import json
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

import pandas as pd

from irc_sim import __version__, limits
from irc_sim.charges import STANDARDISED
from irc_sim.errors import InputError, Notes, printable
from irc_sim.io.cells.reader import Reader, read_bytes
from irc_sim.io.records.folder import RECORD_FILE
from irc_sim.options.base import O, Options
from irc_sim.options.reading import Reading

if TYPE_CHECKING:  # samplers bring Numba with them, and not every command needs it
    from irc_sim.simulation.sampling.sampler import Sampler

FORMAT = 3
_FRAME = "dataframe"


@dataclass(frozen=True, eq=False)
class Call(Generic[O]):
    """A call of a public function: what a result was made from."""

    command: str
    arguments: dict[str, Any]
    options: O
    reader: Reader
    shared_sampler: bool = False
    samplers: dict[str, "Sampler"] = field(default_factory=dict)
    """Those of its simulations, by label."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """The options as the caller gave them, with any ``config`` still unread."""

    @property
    def notes(self) -> Notes:
        """The warnings and assumptions gathered so far."""
        return self.reader.notes

    def stored(self, results: dict[str, Any]) -> tuple[dict[str, Any], dict[str, bytes]]:
        """The record, and the files to keep beside it."""
        contents = dict(self.reader.files)

        def plain(value: Any) -> Any:
            if id(value) in self.reader.frames:
                data = json.dumps(self.reader.frames[id(value)].as_written(), default=str).encode()
                name = f"{_FRAME} {hashlib.sha256(data).hexdigest()[:12]}"
                contents[name] = data
                return {_FRAME: name}
            if isinstance(value, Reading):
                return value.stated()
            if isinstance(value, Options):
                value = {name: getattr(value, name) for name in type(value).model_fields if name != "scheduler"}
            if isinstance(value, dict):
                return {key: plain(one) for key, one in value.items()}
            if isinstance(value, list | tuple):
                return [plain(one) for one in value]
            return str(value) if isinstance(value, dt.date | os.PathLike) else value

        arguments, options = plain(self.arguments), plain(self.options)
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
        files = {hashes[name]: data for name, data in contents.items()}
        fitted = None
        if self.samplers:
            from irc_sim.simulation.sampling.sampler import to_bytes

            fitted = to_bytes(self.samplers)
        digest = fitted and hashlib.sha256(fitted).hexdigest()
        files |= {digest: fitted} if digest and fitted else {}
        record = {
            "format": FORMAT,
            "version": __version__,
            "libraries": {name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
            "created": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
            "command": self.command,
            "arguments": arguments,
            "options": options,
            "shared_sampler": self.shared_sampler,
            "samplers": {"sha256": digest} if digest else None,
            "inputs": {name: {"sha256": digest} for name, digest in hashes.items()},
            "reading": self.reader.stored_readings(),
            "results": results,
        }
        return record, {f"inputs/{name}.gz": gzip.compress(data, 1, mtime=0) for name, data in files.items()}


@dataclass(frozen=True, eq=False)
class Record:
    """A stored result."""

    folder: Path
    version: str
    command: str
    arguments: dict[str, Any]
    options: dict[str, Any]
    inputs: dict[str, str]
    """The SHA-256 of each input, by the name that it was given under."""
    results: dict[str, Any]
    """What ``--json`` printed."""
    shared_sampler: bool
    format: int = 1
    samplers_hash: str | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    """How each table was read, by its name. It is empty before format 3."""
    unwritten: Mapping[str, bytes] | None = None
    """If it is not yet in its folder, the files that will lie beside it."""

    def _file(self, name: str, digest: str) -> bytes:
        try:
            copy = f"inputs/{Path(digest).name}.gz"
            with gzip.open(self.folder / copy if self.unwritten is None else io.BytesIO(self.unwritten[copy])) as file:
                data = file.read(limits.FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            data = b""
        if hashlib.sha256(data).hexdigest() != digest:
            remedy = "is missing or has changed. Restore the record's inputs folder."
            raise InputError(printable(f"{self.folder}: the stored copy of {name} {remedy}"))
        return data

    def files(self) -> dict[str, bytes]:
        """The stored inputs, checked against their hashes."""
        return {name: self._file(name, digest) for name, digest in self.inputs.items()}

    def samplers(self) -> dict[str, "Sampler"]:
        """The stored samplers, by label."""
        if self.samplers_hash is None:
            return {}
        from irc_sim.simulation.sampling.sampler import from_bytes

        return from_bytes(self._file("its sampler", self.samplers_hash), printable(self.folder))


def charge_name(record: Record) -> str | None:
    """Which of the three charges a record holds, if it is one of ``run`` or of ``standardised``."""
    return {"run": str(record.results.get("charge")), "standardised": STANDARDISED.name}.get(record.command)


def stored_charge(record: Record) -> float:
    """The charge that such a record holds, checked."""
    charge = record.results.get("irc" if record.command == "run" else "charge")
    if isinstance(charge, bool) or not isinstance(charge, int | float) or not 0 <= charge <= limits.AMOUNT * 1e12:
        raise InputError(
            printable(f"{record.folder}: the record's charge, {charge!r}, is damaged. Restore it, or run it again.")
        )
    return float(charge)


def restored(value: Any, files: dict[str, bytes]) -> Any:
    """Stored arguments or options, with their DataFrames rebuilt."""
    if isinstance(value, dict) and list(value) == [_FRAME] and value[_FRAME] in files:
        header, *rows = json.loads(files[value[_FRAME]])
        return pd.DataFrame(rows, columns=header, dtype=object)
    if isinstance(value, dict):
        return {key: restored(one, files) for key, one in value.items()}
    return [restored(one, files) for one in value] if isinstance(value, list) else value


def load(path: str | os.PathLike[str]) -> Record:
    """Open the record in a folder that ``--out`` or `Result.write` made."""
    file = Path(path) / RECORD_FILE if os.path.isdir(path) else Path(path)
    return parsed_record(read_bytes(file), file)


def parsed_record(data: bytes, file: Path) -> Record:
    """The record that a file holds, or will hold."""
    try:
        stored = json.loads(data)
        version = stored["format"]
        if version in range(1, FORMAT + 1):
            record = Record(
                folder=file.parent,
                version=str(stored["version"]),
                command=str(stored["command"]),
                arguments=dict(stored["arguments"]),
                options=dict(stored["options"]),
                inputs={name: str(entry["sha256"]) for name, entry in stored["inputs"].items()},
                results=dict(stored["results"]),
                shared_sampler=stored["shared_sampler"],
                format=version,
                samplers_hash=str(stored["samplers"]["sha256"]) if version > 1 and stored["samplers"] else None,
                reading=dict(stored["reading"]) if version > 2 else {},
            )
            if not record.results or not record.options:
                raise ValueError
            return record
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{printable(file)} is not an irc-sim record, or is damaged. Restore it, or name one that --out wrote."
        ) from None
    raise InputError(printable(f"{file} has format {version}, and this release reads up to {FORMAT}. Upgrade irc-sim."))

"""Writing files so that they appear whole or not at all."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from irc_sim.errors import InputError, printable, some
from irc_sim.io.records.record import RECORD_FILE


def _refuse(folder: Path, names: Iterable[str]) -> InputError:
    return InputError(f"{printable(folder)} already holds {some(names)}. Choose another folder, or give --overwrite.")


def check_free(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder that holds another result or cannot be made, before any work is spent on it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"cannot write to {printable(folder)}: {printable(existing)} is not a writable folder. Choose another."
        )
    if (folder / RECORD_FILE).exists() and not overwrite:
        raise _refuse(folder, ["a result"])


def _earlier_files(folder: Path) -> list[str]:
    """The files of the result that a folder already holds, by its own account."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / RECORD_FILE).read_bytes())["files"]
        present = {
            path.relative_to(folder).as_posix()
            for place in (folder, folder / "inputs")
            for path in place.glob("*")
            if path.is_file()
        }
        return [name for name in listed if name in present]
    return []


@contextlib.contextmanager
def _staging(beside: Path, target: Path) -> Iterator[Path]:
    stage = beside / f".irc-sim-{uuid.uuid4().hex}"
    try:
        stage.mkdir(parents=True)
        yield stage
    except OSError as error:
        raise InputError(
            f"cannot write {printable(target)}: {error.strerror or error}. Nothing was changed; free some space or"
            " choose another place."
        ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _save(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename each file, and on any failure or interruption put them all back."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.rename(source)
        raise


def write_folder(folder: Path, files: Iterable[tuple[str, bytes]], *, overwrite: bool) -> None:
    """Write files, in order, into a folder that may exist and hold others.

    A new folder appears by one rename. In an existing one the record is the first to go and the
    last to come, so a folder with a record always has the rest of that result.
    """
    exists = folder.exists()
    with _staging(folder if exists else folder.absolute().parent, folder) as stage:
        names = []
        for name, data in files:
            _save(stage / "new" / name, data)
            names.append(name)
        if not exists:
            (stage / "new").rename(folder)
            return
        taken = [name for name in reversed(names) if (folder / name).exists()]
        if taken and (not overwrite or any((folder / name).is_dir() for name in taken)):
            raise _refuse(folder, taken)
        outgoing = dict.fromkeys(taken + (_earlier_files(folder) if RECORD_FILE in taken else []))
        _move_all(
            [(folder / name, stage / "old" / name) for name in outgoing]
            + [(stage / "new" / name, folder / name) for name in names]
        )


def write_file(path: Path, data: bytes) -> None:
    """Write or replace one file."""
    with _staging(path.absolute().parent, path) as stage:
        _save(stage / "new", data)
        (stage / "new").replace(path)

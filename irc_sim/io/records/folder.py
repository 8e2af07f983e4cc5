"""Writing files so that nothing is lost: not the user's own, and not an earlier result if the writing is cut short.

Files are first written to a hidden *stage*. One rename, that of the record, then turns the folder
from the old result into the new. The stage's plan says how to undo what came before that rename,
and how to finish what comes after it, so the next write can mend whatever a killed process left.
Of several jobs that write into one folder, only one at a time gets to change it.
"""

import contextlib
import json
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from irc_sim.errors import InputError, printable, some

RECORD_FILE = "result.json"
REPORT_FILE = "report.html"
_STAGES, _PLAN, _COPIES = ".irc-sim-", "plan.json", "inputs/"
_ABANDONED = 24 * 3600
"""Seconds after which a stage is taken to have lost its process, where no lock can tell."""
_CLAIM = "claim"
_LONGEST_WAIT = 30.0
"""Seconds to wait for another job to finish its renames, which take a few milliseconds on a local disk."""
_POLL = 0.005
"""Seconds between looks at another job's claim."""


def _locked(stage: Path, *, wait: bool = False) -> int | None:
    """A descriptor that holds a stage until it is closed or the process dies; -1 where there are no locks; None if it
    is taken.
    """
    if sys.platform == "win32":
        return -1
    import fcntl

    descriptor = os.open(stage, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        return None if isinstance(error, BlockingIOError) else -1
    return descriptor


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _staged(place: Path) -> list[str]:
    return [path.relative_to(place).as_posix() for path in place.rglob("*") if path.is_file()]


def _settle(stage: Path) -> None:
    """Undo a stage's work or finish it, and then remove it. It can be cut short and called again."""
    folder = stage.parent
    if (stage / _PLAN).exists():
        plan = json.loads((stage / _PLAN).read_bytes())
        done = not (stage / "new" / plan["last"]).exists()
        kept = stage / ("new" if done else "old")
        for name in _staged(kept):
            if not os.path.lexists(folder / name):
                _move(kept / name, folder / name)
        for name in plan["obsolete" if done else "added"]:
            if _is_copy(name):
                (folder / name).unlink(missing_ok=True)
        (stage / _PLAN).unlink()
    shutil.rmtree(stage, ignore_errors=True)


def _is_copy(name: str) -> bool:
    """Whether a file is a record's copy of an input. It is named for its content, so two records can share it."""
    return bool(re.fullmatch(rf"{_COPIES}[0-9a-f]{{64}}\.gz", name))


def sweep(place: Path) -> None:
    """Settle the stages in a folder whose processes are gone."""
    for stage in place.glob(_STAGES + "[0-9a-f]" * 32):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            age, lock = time.time() - stage.stat().st_mtime, _locked(stage)
            try:
                if (
                    lock is not None
                    and not stage.is_symlink()
                    and (age > _ABANDONED or (lock >= 0 and any(stage.iterdir())))
                ):
                    _settle(stage)
            finally:
                if lock is not None and lock >= 0:
                    os.close(lock)


def check_free(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder that holds another result or cannot be made, before any work is spent on it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"cannot write to {printable(folder)}: {printable(existing)} is not a writable folder. Choose another."
        )
    for place in (folder, folder.absolute().parent):
        sweep(place)
    if os.path.lexists(folder / RECORD_FILE):
        if _earlier_files(folder) is None:
            raise _not_ours(folder, [RECORD_FILE])
        if not overwrite:
            raise _holds_a_result(folder)


def check_outside(copy: Path, history: Path) -> None:
    """Refuse to put a copy of a week among the weeks, where it could replace one."""
    if copy.resolve().is_relative_to(history.resolve()):
        raise InputError(printable(f"{copy} lies within the history {history}. Choose a place outside it."))


def _holds_a_result(folder: Path) -> InputError:
    return InputError(f"{printable(folder)} already holds a result. Choose another folder, or give --overwrite.")


def _busy(folder: Path) -> InputError:
    return InputError(f"another job is writing into {printable(folder)}. Give each job a folder of its own.")


def _claim(stage: Path) -> None:
    """Become the only job that may change a stage's folder, until the stage is removed.

    Each job leaves its claim before it looks for others, so two cannot both find none, even where there are no locks.
    If two meet, the one whose stage has the later name gives up, and the other waits for it to leave.
    """
    folder = stage.parent
    (stage / _CLAIM).touch()
    deadline = time.monotonic() + _LONGEST_WAIT
    while True:
        sweep(folder)
        rivals = [claim.parent for claim in folder.glob(f"{_STAGES}*/{_CLAIM}") if claim.parent != stage]
        if not rivals:
            return
        if min(rivals) < stage or time.monotonic() > deadline:
            raise _busy(folder)
        time.sleep(_POLL)


def _not_ours(folder: Path, names: Iterable[str]) -> InputError:
    return InputError(
        f"{printable(folder)} already holds {some(names)}, which no earlier result there lists as its own, and so is"
        f" never"
        " replaced. Choose another folder."
    )


def _earlier_files(folder: Path) -> list[str] | None:
    """The files of the result that a folder already holds, by its own account. None if it holds no record."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        record = json.loads((folder / RECORD_FILE).read_bytes())
        places = (path for place in (folder, folder / _COPIES) for path in place.glob("*"))
        present = {path.relative_to(folder).as_posix() for path in places if path.is_file()}
        if record["format"] and record["command"]:
            return [
                name
                for name in (*record["files"], RECORD_FILE)
                if name in present and ("/" not in name or _is_copy(name))
            ]
    return None


def _replaceable(folder: Path, names: list[str]) -> list[str]:
    """The files of the earlier results in a folder, and in those of its subfolders that get a new record."""
    places = [name.removesuffix(RECORD_FILE) for name in names if name.endswith(f"/{RECORD_FILE}")]
    return [place + name for place in ("", *places) for name in _earlier_files(folder / place) or ()]


def _is_input(path: Path, inputs: Collection[Path]) -> bool:
    return path.exists() and any(one.exists() and path.samefile(one) for one in inputs)


@contextlib.contextmanager
def _staging(beside: Path, target: Path) -> Iterator[Path]:
    stage, lock = beside / f"{_STAGES}{uuid.uuid4().hex}", None
    try:
        try:
            sweep(beside)
            stage.mkdir(parents=True)
            lock = _locked(stage, wait=True)  # another job's sweep may hold it for a moment
            yield stage
        finally:
            try:
                _settle(stage)
            except (KeyboardInterrupt, SystemExit):
                # The few renames that are left would otherwise wait for the next job.
                _settle(stage)
                raise
            finally:
                if lock is not None and lock >= 0:
                    os.close(lock)
    except OSError as error:
        raise InputError(
            f"cannot write {printable(target)}: {error.strerror or error}. Nothing was lost; free some space or"
            " choose another place."
        ) from None


def _save(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _swap(stage: Path, names: list[str], earlier: list[str]) -> None:
    """Up to the rename that commits. The folder holds a whole record throughout, and no file of another result."""
    folder, copies = stage.parent, list(filter(_is_copy, names))
    plan = {
        "last": names[-1],
        "added": [name for name in copies if not (folder / name).exists()],
        "obsolete": [name for name in earlier if _is_copy(name) and name not in names],
    }
    _save(stage / "draft", json.dumps(plan).encode())
    _move(stage / "draft", stage / _PLAN)
    for name in copies:
        _move(stage / "new" / name, folder / name)
    for name in (name for name in earlier if not _is_copy(name) and name != names[-1]):
        _move(folder / name, stage / "old" / name)
    _move(stage / "new" / names[-1], folder / names[-1])


def _rename_new(stage: Path, folder: Path) -> None:
    """Make a stage's files into a folder that did not exist when they were begun."""
    try:
        (stage / "new").rename(folder)
    except OSError:
        if folder.exists():
            raise _busy(folder) from None
        raise


def write_folder(
    folder: Path, files: Iterable[tuple[str, bytes]], *, overwrite: bool, inputs: Collection[Path] = ()
) -> None:
    """Write files, the record last, into a folder that may exist and hold others.

    ``overwrite`` replaces only what an earlier record lists, and never one of the inputs.
    """
    exists = folder.exists()
    with _staging(folder if exists else folder.absolute().parent, folder) as stage:
        names = []
        for name, data in files:
            _save(stage / "new" / name, data)
            names.append(name)
        if not exists:
            _rename_new(stage, folder)
            return
        _claim(stage)
        earlier = _replaceable(folder, names) if overwrite else []
        taken = [name for name in names if os.path.lexists(folder / name) and not _is_copy(name)]
        if read := [name for name in taken if _is_input(folder / name, inputs)]:
            raise InputError(
                f"writing into {printable(folder)} would replace {some(read)}, which is an input. Choose another"
                f" folder."
            )
        if RECORD_FILE in taken and not overwrite and _earlier_files(folder) is not None:
            raise _holds_a_result(folder)
        if foreign := [name for name in taken if name not in earlier]:
            raise _not_ours(folder, foreign)
        _swap(stage, names, [name for name in earlier if not _is_input(folder / name, inputs)])


def check_not_input(path: Path, inputs: Collection[Path]) -> None:
    """Refuse to write over one of the inputs."""
    if _is_input(path, inputs):
        raise InputError(f"{printable(path)} is an input, and is never replaced. Choose another name.")


@contextlib.contextmanager
def writing(path: Path, inputs: Collection[Path]) -> Iterator[Path]:
    """A place to write one file, which then takes its name whole."""
    check_not_input(path, inputs)
    with _staging(path.absolute().parent, path) as stage:
        yield stage / "new"
        (stage / "new").replace(path)


def write_file(path: Path, data: bytes, inputs: Collection[Path]) -> None:
    """Write or replace one file."""
    with writing(path, inputs) as place:
        _save(place, data)

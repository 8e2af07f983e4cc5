"""Options from a TOML file."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from irc_sim.commands import COMMANDS
from irc_sim.errors import InputError, Notes, printable, some
from irc_sim.options.base import Options, as_list, check, names_a_file, unknown_option, usage
from irc_sim.options.models import Stress

OUTPUT_KEYS = ("out", "json", "overwrite")
_LARGEST = 1 << 20


def _relative_to(folder: Path, value: Any) -> Any:
    """Paths in a config start from the config's own folder. Anything else, such as a bundled name, stays."""
    if isinstance(value, dict):
        return {key: _relative_to(folder, one) for key, one in value.items()}
    if isinstance(value, list):
        return [_relative_to(folder, one) for one in value]
    if not isinstance(value, str):
        return value
    if names_a_file(str(folder / value)):
        return str(folder / value)
    name, mark, path = value.partition("=")
    return f"{name}={folder / path}" if mark and names_a_file(str(folder / path)) else value


def _document(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise ValueError("it is larger than 1 MiB")
        return tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            .replace("\r\n", "\n")
            .replace("\r", "\n")
        )
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            printable(f"{path} cannot be read as TOML in UTF-8: {error}. Correct it; `irc-sim init` writes an example.")
        ) from None


def warn_of_misplaced_options(path: str | os.PathLike[str], notes: Notes) -> None:
    """A line that is added at the end of a file falls into its last table, where no command may ever read it."""
    for name, table in _document(path).items():
        if name not in COMMANDS or not isinstance(table, dict):
            continue
        places = [(f"[{name}]", table, [*COMMANDS[name].load_options().model_fields, *OUTPUT_KEYS])]
        stresses = [stress for stress in as_list(table.get("stresses")) if isinstance(stress, dict)]
        places += [(f"[[{name}.stresses]]", stress, list(Stress.model_fields)) for stress in stresses]
        for heading, keys, known in places:
            if misplaced := [key for key in keys if key.replace("-", "_") not in known]:
                notes.warn(
                    f"{path}: {heading} cannot hold {some(misplaced)}, so that has no effect. An option for every"
                    " command must stand above the first line in square brackets.",
                    caution="some lines of the config have no effect",
                )


def read_config(path: str | os.PathLike[str], command: str, caller: str = "") -> dict[str, Any]:
    """A command's options: the top-level keys that it takes, then those of its own table.

    If it runs for another command, those that it takes from that ``caller``'s table come last.
    """
    document = _document(path)
    fields = COMMANDS[command].load_options().model_fields
    everyone = sorted(
        {name for row in COMMANDS.values() for name in row.load_options().model_fields} | set(OUTPUT_KEYS)
    )
    own = document.get(command, {})
    shared = {key: value for key, value in document.items() if not (key in COMMANDS and isinstance(value, dict))}
    values = {}
    for table, known in ((shared, everyone), (own, [*fields, *OUTPUT_KEYS]), (document.get(caller), everyone)):
        for key, value in table.items() if isinstance(table, dict) else ():
            name = key.replace("-", "_")
            if name not in known:
                raise InputError(f"{printable(path)}: {unknown_option(key, known)}")
            if name in OUTPUT_KEYS:
                values[name] = str(Path(path).parent / str(value)) if name == "out" else value
            elif name in ("scenarios", "history") and name in fields:  # it need not exist yet
                values[name] = str(Path(path).parent / str(value))
            elif name == "issuers" and command == "calibrate" and isinstance(value, list) and table is shared:
                continue  # a run's list, which may hold this command's own output
            elif name in fields:
                values[name] = _relative_to(Path(path).parent, value) if usage(fields[name]).is_path else value
    return values


def resolve_options(command: str, given: Mapping[str, Any]) -> Any:
    """Check a command's options, taking those not given from ``config``, if that is among them."""
    given = dict(given)
    config = given.pop("config", None)
    stored = {} if config is None else read_config(config, command)
    merged: dict[str, Any] = {key: value for key, value in stored.items() if key not in OUTPUT_KEYS} | given
    checked: Options = check(COMMANDS[command].load_options(), merged)
    return checked

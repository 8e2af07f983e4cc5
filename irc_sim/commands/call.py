"""What makes a function public: keywords for its options, a reader and a record, and warnings that scripts see."""

import datetime as dt
import functools
import inspect
import os
import textwrap
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar, get_args

import pandas as pd
from pydantic.fields import FieldInfo

from irc_sim.commands import COMMANDS
from irc_sim.commands.config import resolve_options, warn_of_misplaced_options
from irc_sim.commands.result import Result, as_calibration
from irc_sim.errors import IrcWarning, Notes
from irc_sim.io.cells.reader import Reader
from irc_sim.io.records.record import Call
from irc_sim.options.base import Options, choices, usage
from irc_sim.options.models import ReadOptions
from irc_sim.tpm import Matrix

_CONFIG = "A TOML file of options. Keywords override it."
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Matrix
R = TypeVar("R", bound=Result)


def _hint(field: FieldInfo) -> str:
    """What a caller may pass, which is wider than what it becomes: ``"20%"`` serves for a float."""
    kinds = _leaves(field.annotation)
    if field.annotation is bool:
        return "bool"
    if "FILE" in usage(field).metavar and not usage(field).repeat:
        given = "Source"
    elif usage(field).metavar == "DIR":
        given = "str | os.PathLike[str] | Result"
    elif usage(field).repeat or Any in kinds or not field.description:
        return "Any"
    elif not usage(field).metavar:
        given = f"Literal{choices(field.annotation)}"
    elif usage(field).metavar == "FROM-TO":
        given = "tuple[int, int] | str"
    elif usage(field).metavar == "LIST" and Ellipsis in kinds:
        given = "list[str] | tuple[str, ...] | str"
    elif dt.date in kinds:
        given = "dt.date | str"
    elif kinds <= {str, type(None)}:
        given = "str"
    else:
        given = "float | str"
    optional = field.default is None or type(None) in kinds
    return f"{given} | None" if optional else given


def _leaves(annotation: Any) -> set[Any]:
    return {leaf for inner in get_args(annotation) for leaf in _leaves(inner)} or {annotation}


def _keywords(model: type[Options]) -> list[inspect.Parameter]:
    """A keyword for each option, with its default, and one for the config file."""
    keyword, required = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
    own = [
        inspect.Parameter(
            name, keyword, default=required if field.is_required() else field.default, annotation=_hint(field)
        )
        for name, field in model.model_fields.items()
    ]
    return [*own, inspect.Parameter("config", keyword, default=None, annotation="str | os.PathLike[str] | None")]


def _described(model: type[Options]) -> str:
    """The options' part of a docstring."""
    texts = {name: field.description or "Set as in a config file." for name, field in model.model_fields.items()}
    lines = (
        textwrap.fill(f"{name}: {text}", 108, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)
        for name, text in {**texts, "config": _CONFIG}.items()
    )
    return "\n".join(["Options:", *lines])


def begin(
    command: str, arguments: dict[str, Any], given: Mapping[str, Any], files: Mapping[str, bytes], notes: Notes
) -> Call[Any]:
    """Check a command's options and open its reader, which takes ``files`` in place of those on disk."""
    stated = given
    if isinstance(given.get("calibration"), Result):
        folder, kept = as_calibration(given["calibration"], resampled=command == "compare")
        given = {**given, "calibration": folder}
        files = {**files, **kept}
    options = resolve_options(command, given)
    if given.get("config") is not None:
        warn_of_misplaced_options(given["config"], notes)
    reading = options if isinstance(options, ReadOptions) else ReadOptions()
    main, *_ = COMMANDS[command].arguments.split() or ["matrix"]  # the one table of a command without arguments
    reader = Reader(reading, notes, files=dict(files), main=main)
    return Call(command, arguments, options, reader, given=stated)


def announce(result: Result) -> None:
    """Pass a result's warnings to Python's, from the line that called the public function."""
    for text in result.warnings:
        warnings.warn(text, IrcWarning, stacklevel=3)


def public(command: str) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Turn ``body(call, *arguments)`` into a function that takes the arguments, and the command's options as keywords.

    The body stays reachable as ``__wrapped__``. Its keyword-only parameters are not recorded.
    """

    def decorate(body: Callable[..., R]) -> Callable[..., R]:
        whole = inspect.signature(body)
        own = whole.replace(parameters=list(whole.parameters.values())[1:])

        @functools.wraps(body)
        def function(*arguments: Any, **given: Any) -> R:
            bound = own.bind(*arguments, **{name: given.pop(name) for name in own.parameters if name in given})
            bound.apply_defaults()
            recorded = dict(zip(own.parameters, bound.args, strict=False))
            result = body(begin(command, recorded, given, {}, Notes()), **bound.arguments)
            announce(result)
            return result

        options = COMMANDS[command].load_options()
        signature = own.replace(parameters=[*own.parameters.values(), *_keywords(options)])
        function.__dict__["__signature__"] = signature
        function.__doc__ = f"{inspect.getdoc(body)}\n\n{_described(options)}"
        return function

    return decorate

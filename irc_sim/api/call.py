"""What makes a function public: keywords for its options, a reader and a record, and warnings that scripts see."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from irc_sim.errors import IrcWarning, Notes
from irc_sim.io.cells.reader import Reader
from irc_sim.io.records.record import Call
from irc_sim.options import keywords
from irc_sim.options.config import resolve_options
from irc_sim.options.models import COMMANDS, ReadOptions
from irc_sim.results.base import Result
from irc_sim.tpm import Matrix

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Matrix
R = TypeVar("R", bound=Result)


def begin(
    command: str, arguments: dict[str, Any], given: Mapping[str, Any], files: Mapping[str, bytes], notes: Notes
) -> Call[Any]:
    """Check a command's options and open its reader, which takes ``files`` in place of those on disk."""
    options = resolve_options(command, given)
    reader = Reader(options if isinstance(options, ReadOptions) else ReadOptions(), notes, files=dict(files))
    return Call(command, arguments, options, reader)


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

        signature = own.replace(parameters=[*own.parameters.values(), *keywords.parameters(COMMANDS[command])])
        function.__dict__["__signature__"] = signature
        function.__doc__ = f"{inspect.getdoc(body)}\n\n{keywords.described(COMMANDS[command])}"
        return function

    return decorate

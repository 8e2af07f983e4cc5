"""Options as the keywords of a Python function."""

import datetime as dt
import inspect
import textwrap
from typing import Any, get_args

from pydantic.fields import FieldInfo

from irc_sim.options.base import Options, choices, metavar, repeats

_CONFIG = "A TOML file of options. Keywords override it."


def _hint(field: FieldInfo) -> str:
    """What a caller may pass, which is wider than what it becomes: ``"20%"`` serves for a float."""
    kinds = _leaves(field.annotation)
    if field.annotation is bool:
        return "bool"
    if "FILE" in metavar(field) and not repeats(field):
        given = "Source"
    elif repeats(field) or Any in kinds or not field.description:
        return "Any"
    elif not metavar(field):
        given = f"Literal{choices(field.annotation)}"
    else:
        given = "dt.date | str" if dt.date in kinds else "str" if kinds <= {str, type(None)} else "float | str"
        given = "tuple[int, int] | str" if metavar(field) == "FROM-TO" else given
    return given + " | None" * (field.default is None or type(None) in kinds)


def _leaves(annotation: Any) -> set[Any]:
    return {leaf for inner in get_args(annotation) for leaf in _leaves(inner)} or {annotation}


def parameters(model: type[Options]) -> list[inspect.Parameter]:
    """A keyword for each option, with its default, and one for the config file."""
    keyword, required = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
    own = [
        inspect.Parameter(
            name, keyword, default=required if field.is_required() else field.default, annotation=_hint(field)
        )
        for name, field in model.model_fields.items()
    ]
    return [*own, inspect.Parameter("config", keyword, default=None, annotation="str | os.PathLike[str] | None")]


def described(model: type[Options]) -> str:
    """The options' part of a docstring."""
    texts = {name: field.description or "Set as in a config file." for name, field in model.model_fields.items()}
    lines = (
        textwrap.fill(f"{name}: {text}", 108, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)
        for name, text in {**texts, "config": _CONFIG}.items()
    )
    return "\n".join(["Options:", *lines])

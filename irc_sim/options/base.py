"""The kinds of value that options take, and checking them with errors in the user's terms."""

import difflib
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from decimal import Decimal, InvalidOperation
from enum import StrEnum
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator, model_validator
from pydantic.fields import FieldInfo

from irc_sim import limits
from irc_sim.errors import InputError, printable

EVERY_SECTOR = "*"


def as_rate(value: Any) -> Any:
    """Accept 20% and 3bp."""
    if isinstance(value, str):
        text = value.strip().lower()
        for sign, shift in (("%", -2), ("bp", -4)):
            if text.endswith(sign):
                try:
                    return float(Decimal(text.removesuffix(sign)).scaleb(shift))
                except InvalidOperation:
                    break
    return value


def _count(value: Any) -> Any:
    """Accept 1e6 and 1_000_000."""
    if isinstance(value, str) and "e" in value.lower():
        return float(value)
    return value


def _source(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str) or type(value).__name__ in ("DataFrame", "Matrix"):
        return value
    raise ValueError("give a path or a DataFrame")


def _folder(value: Any) -> Any:
    if value is None or isinstance(value, str | os.PathLike):
        return value if value is None else os.fspath(value)
    raise ValueError("give the folder that calibrate wrote, or in Python its result")


def as_list(value: Any) -> Any:
    """Accept one value for a list of them."""
    return value if isinstance(value, list | tuple) else [value]


def _sources(value: Any) -> Any:
    """One source stays itself, and several are a tuple."""
    several = tuple(map(_source, as_list(value)))
    return several if len(several) > 1 else next(iter(several), None)


def _named_sources(value: Any) -> Any:
    """As `_sources`, or a mapping from names to sources."""
    if isinstance(value, Mapping):
        return {str(name): _source(source) for name, source in value.items()} or None
    return _sources(value)


def names_a_file(text: str) -> bool:
    """Whether a text is the path of a file or a folder that exists, with or without a ``#Sheet``."""
    return os.path.exists(text) or os.path.exists(text.rpartition("#")[0])


def _pairs(value: Any) -> Any:
    """``NAME=VALUE`` strings as a mapping. A bare value applies to every name."""
    if value is None or isinstance(value, Mapping):
        return value or {}
    pairs: dict[str, Any] = {}
    for item in as_list(value):
        named = isinstance(item, str) and "=" in item and not names_a_file(item)
        name, given = item.split("=", 1) if named else (EVERY_SECTOR, item)
        if name in pairs:
            raise ValueError(f"{name} is given twice" if named else "only one value can go without a NAME=")
        pairs[name] = given
    return pairs


def _selection(value: Any) -> Any:
    """``COLUMN=VALUE`` strings, or a mapping, as each column's values."""
    if value is None or isinstance(value, Mapping):
        return {column: as_list(values) for column, values in (value or {}).items()}
    chosen: dict[str, list[str]] = {}
    for item in as_list(value):
        column, mark, text = str(item).partition("=")
        if not mark:
            raise ValueError("write it as COLUMN=VALUE")
        chosen.setdefault(column.strip(), []).append(text)
    return chosen


def _size(value: Any) -> Any:
    return None if str(value).lower() in ("inf", "infinite", "none") else _count(value)


def as_years(value: Any) -> Any:
    """Accept 1970-2009."""
    return value.replace("\u2013", "-").replace(":", "-").split("-") if isinstance(value, str) else value


def or_else(remedy: str) -> WrapValidator:
    """For an option that takes a number or a word: one remedy, in place of Pydantic's complaint about each."""

    def validate(value: Any, check_each: Callable[[Any], Any]) -> Any:
        try:
            return check_each(value)
        except ValidationError:
            raise ValueError(remedy) from None

    return WrapValidator(validate)


Rate = Annotated[float, BeforeValidator(as_rate)]
Share = Annotated[Rate, Field(ge=0, le=1)]
Level = Annotated[Rate, Field(gt=0, lt=1)]
Count = Annotated[int, BeforeValidator(_count)]
Source = Annotated[Any, BeforeValidator(_source)]
Folder = Annotated[Any, BeforeValidator(_folder)]
Sources = Annotated[Any, BeforeValidator(_sources)]
NamedSources = Annotated[Any, BeforeValidator(_named_sources)]
Strings = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Size = Annotated[Annotated[int, Field(ge=1, le=limits.POOL_SIZE)] | None, BeforeValidator(_size)]
StatedSize = Annotated[
    Annotated[int, Field(ge=1, le=limits.POOL_SIZE)] | Literal["inf"] | None,
    BeforeValidator(lambda value: value if value is None else "inf" if _size(value) is None else _size(value)),
    or_else(f"give inf, or a number of names from 1 to {limits.POOL_SIZE:,}"),
]
"""For where an infinite pool is not the same as one of unknown size."""
Pairs = BeforeValidator(_pairs)
ColumnValues = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_selection)]
Mode = Literal["multi-step", "direct-jump"]


class Heading(StrEnum):
    """The headings of a command's help, in their order."""

    OWN = "This command"
    BOOK = "The book"
    CHARGE = "The charge"
    VALUATION = "Valuation and recovery"
    MATRICES = "Matrices and PDs"
    CORRELATION = "Correlation and time steps"
    SIMULATION = "Simulation"
    OUTSIDE = "Pricing outside"
    EVENTS = "Rating events"
    READING = "Reading files"
    OUTPUT = "Output"


@dataclass(frozen=True)
class Usage:
    """What an option says of itself, beyond its type and its description."""

    metavar: str = ""
    """The placeholder for its value, which is empty for a choice or a switch."""
    repeat: bool = False
    """Whether its flag may be given several times."""
    heading: Heading = Heading.OWN
    attribution_step: str = ""
    """For an option that changes the model, the step of ``attribute`` under which a change in it counts."""

    @property
    def is_path(self) -> bool:
        """Whether its value names a file or a folder."""
        return "FILE" in self.metavar or self.metavar == "DIR"


def option(
    default: Any,
    metavar: str,
    text: str,
    *,
    repeat: bool = False,
    heading: Heading = Heading.OWN,
    attribution_step: str = "",
    **rules: Any,
) -> Any:
    """A field with its `Usage`. ``rules`` are Pydantic's bounds, such as ``ge=0``."""
    stated = Usage(metavar, repeat, heading, attribution_step)
    return Field(default, description=text, json_schema_extra=asdict(stated), **rules)


def usage(field: FieldInfo) -> Usage:
    """A field's `Usage`. One that `option` did not make has the defaults."""
    stated: Any = field.json_schema_extra or {}
    return Usage(**stated)


def choices(annotation: Any) -> list[Any]:
    """The values that an annotation's literals allow."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def _chosen(value: Any, allowed: list[Any]) -> Any:
    """A value with any of an option's choices in it spelt as the option spells them."""
    if not allowed or not isinstance(value, str | list | tuple | dict):
        return value
    if isinstance(value, dict):
        return {_chosen(key, allowed): _chosen(one, allowed) for key, one in value.items()}
    if not isinstance(value, str):
        return [_chosen(one, allowed) for one in value]
    spelt = {one.lower(): one for one in allowed if isinstance(one, str)}
    keys = ((part, part.strip().lower()) for part in value.split("="))
    return "=".join(spelt.get(key, spelt.get(key.replace("_", "-"), part)) for part, key in keys)


class Options(BaseModel):
    """Checked, immutable options."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        fields = cls.model_fields
        return {
            name: _chosen(value, choices(fields[name].annotation)) if name in fields else value
            for name, value in values.items()
        }

    def columns_used(self) -> list[str]:
        """The columns of a portfolio that these options group or choose by."""
        groupings = [*getattr(self, "by", ()), *filter(None, [getattr(self, "standalone", None)])]
        groupings += [column.strip() for by in groupings if "," in by for column in by.split(",")]
        selections = [getattr(self, "where", {}), getattr(self, "close", {})]
        selections += [stress.where for stress in getattr(self, "stresses", ())]
        return groupings + [column for selection in selections for column in selection]

    def given(self) -> dict[str, Any]:
        """The options that were stated, as against left to their defaults."""
        return {name: getattr(self, name) for name in self.model_fields_set}

    def changed(self, **changes: Any) -> Self:
        """A checked copy with other values."""
        return check(type(self), self.given() | changes)


O = TypeVar("O", bound=Options)  # noqa: E741


def flag(name: str) -> str:
    """The command-line spelling of an option."""
    return "--" + name.replace("_", "-")


def unknown_option(name: str, known: list[str]) -> str:
    """A message for a name that is no option."""
    near = difflib.get_close_matches(name, known, 1)
    return f"there is no option '{printable(name)}'. " + (f"Did you mean '{near[0]}'?" if near else "See --help.")


def check(model: type[O], values: Mapping[str, Any]) -> O:
    """Validate options, with errors in the user's terms."""
    try:
        return model(**values)
    except ValidationError as error:
        lines = []
        for fault in error.errors():
            reason = fault["msg"].removeprefix("Value error, ")
            if not fault["loc"]:
                lines.append(reason)
            elif fault["type"] == "extra_forbidden":
                lines.append(unknown_option(".".join(map(str, fault["loc"])), list(model.model_fields)))
            elif fault["type"] == "missing":
                lines.append(f"{flag(str(fault['loc'][0]))} is required.")
            else:
                hint = (
                    " Write a rate as 0.2 or 20%."
                    if reason.endswith(("equal to 1", "less than 1")) and "less" in reason
                    else ""
                )
                hint = " Write it as 2026-03-31." if fault["type"].startswith("date") else hint
                inner = "".join(
                    f" {part}"
                    for part in fault["loc"][1:]
                    if part not in (EVERY_SECTOR, "[key]") and isinstance(part, str)
                )
                lines.append(
                    printable(f"{flag(str(fault['loc'][0]))}{inner} {str(fault['input'])[:60]}: {reason}.{hint}")
                )
        raise InputError("\n".join(lines)) from None

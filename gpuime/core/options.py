"""Parameters as frozen dataclasses. A field's type and `option` give its checks, its flag and its help."""

import hashlib
import math
import numbers
import os
import types
import typing
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal, Self

import numpy as np

from gpuime.core.errors import GpuimeError
from gpuime.core.gathers import on_device, to_host


def option(
    default: Any, help: str, *, least: float | None = None, most: float = math.inf, file: str = "", many: bool = False
) -> Any:
    """A parameter. Numbers must be positive unless `least` says otherwise.

    With `file`, a path is accepted too, and the reader of that name replaces it before any method sees it. With
    `many`, its flag may be repeated, and it takes one value or a list.
    """
    return field(default=default, metadata={"help": help, "least": least, "most": most, "file": file, "many": many})


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def is_number(value: object) -> bool:
    """For an option that takes a file or one value."""
    return isinstance(value, numbers.Real) or (isinstance(value, str) and value.replace(".", "", 1).isdecimal())


def several(value: Any) -> list[Any]:
    """The values of an option that takes `many`. A list of rows of numbers is one table."""
    if not isinstance(value, list | tuple):
        return [] if value is None else [value]
    is_table = value and isinstance(value[0], list | tuple | np.ndarray) and np.isscalar(next(iter(value[0]), None))
    return [value] if is_table else list(value)


def alternatives(hint: Any) -> tuple[Any, ...]:
    """The members of a union, without None."""
    members = typing.get_args(hint) if typing.get_origin(hint) in (types.UnionType, typing.Union) else (hint,)
    return tuple(member for member in members if member is not types.NoneType)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checks its fields. Text is converted, so the command line passes what was typed."""

    def __new__(cls, **given: Any) -> Self:
        """It notes which options were given, since one that is given at its default still changes a recipe."""
        options = super().__new__(cls)
        object.__setattr__(options, "_names_given", tuple(given))
        return options

    def __post_init__(self) -> None:
        hints = typing.get_type_hints(type(self))
        for spec in fields(self):
            value, hint = getattr(self, spec.name), alternatives(hints[spec.name])[0]
            if (value is None and spec.default is None) or hint is Any:
                continue
            try:
                value = _convert(value, hint, spec.metadata["least"], spec.metadata["most"])
            except ValueError as wanted:
                if spec.metadata["file"] and (isinstance(value, str | os.PathLike) or is_dataclass(value)):
                    continue
                raise GpuimeError(f"{flag(spec.name)} is {value!r}, but must be {wanted}.") from None
            object.__setattr__(self, spec.name, value)


def given(options: Options) -> dict[str, Any]:
    """Those that its maker named, with their values."""
    values = {name: getattr(options, name) for name in vars(options)["_names_given"]}
    return {name: value for name, value in values.items() if value is not None}


def _convert(value: Any, hint: Any, least: float | None, most: float) -> Any:
    """Raises a ValueError that says what is wanted."""
    members = typing.get_args(hint)
    if typing.get_origin(hint) is Literal:
        if value not in members:
            raise ValueError("one of " + ", ".join(members))
        return value
    if typing.get_origin(hint) is tuple:
        items = value.split(",") if isinstance(value, str) else np.ravel(np.array(value, object)).tolist()
        if not items or (Ellipsis not in members and len(items) != len(members)):
            raise ValueError(f"{'some' if Ellipsis in members else len(members)} numbers, separated by commas")
        return tuple(_convert(item, members[0], least, most) for item in items)
    if hint is bool:
        if not isinstance(value, bool | np.bool_):
            raise ValueError("True or False")
        return bool(value)
    try:
        number = float(value) if isinstance(value, str | numbers.Real) and not isinstance(value, bool) else math.nan
    except ValueError:
        number = math.nan
    in_range = math.isfinite(number) and (number > 0 if least is None else number >= least) and number <= most
    if not in_range or (hint is int and number % 1):
        limits = ["above 0" if least is None else f"at least {least:g}"] * (least != -math.inf)
        limits += [f"at most {most:g}"] * (most < math.inf)
        raise ValueError(f"a {'whole ' * (hint is int)}number {' and '.join(limits)}".strip())
    return hint(number)


def describe(value: Any) -> Any:
    """Options as JSON values. Tables are named by a digest of their content."""
    if isinstance(value, Options):
        return {spec.name: describe(getattr(value, spec.name)) for spec in fields(value)}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, dict):
        return {key: describe(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) or on_device(value):
        return hashlib.sha256(to_host(value).astype("<f8").tobytes()).hexdigest()
    if is_dataclass(value):
        content = repr([describe(getattr(value, spec.name)) for spec in fields(value) if spec.name[0] != "_"])
        return f"{type(value).__name__} sha256:{hashlib.sha256(content.encode()).hexdigest()[:16]}"
    return os.fspath(value) if isinstance(value, os.PathLike) else value

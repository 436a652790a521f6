"""What every table of a recipe is made of: typed values, each with its unit, its meaning and its origin."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, TypeVar, get_type_hints

import msgspec
import numpy as np
from msgspec import Meta

DIGITS = 6  # significant ones that a recipe keeps: their error is 100 dB under the value
LEAST_DECIMALS = 3  # so that a coordinate keeps its millimetres
LONGEST_LIST = 4096  # numbers: a larger table is not for reading, so it is packed, and keeps every digit

Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
Share = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=1)]
Speed = Annotated[float, Meta(ge=50)]  # m/s: a smaller number is in km/s

ESTIMATED, HEADERS, DEFAULT = "Estimated from the data.", "From the headers.", "The default."
CHOSEN, DESIGNED = "Chosen by the score.", "Designed on the sample."


@dataclass(frozen=True)
class About:
    """The comment on a value. If the user gave its `option`, the comment says that in place of the `origin`."""

    meaning: str
    origin: str = ""
    option: str = ""
    axes: int = 1  # of an array
    least: float = -np.inf  # of an array's values


class Part(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, eq=False):
    """A table of a recipe. Its docstring is the comment under its heading."""

    def fault(self) -> str:
        """What is impossible about its values taken together. Empty if nothing is."""
        return ""

    def origins(self) -> dict[str, str]:
        """Of those values whose origin it records itself."""
        return {}


@cache
def abouts(kind: type[Part]) -> dict[str, About]:
    """For each field of a table, in order."""
    hints = get_type_hints(kind, include_extras=True)
    notes = {name: getattr(hints[name], "__metadata__", ()) for name in kind.__struct_fields__}
    return {name: next((note for note in own if isinstance(note, About)), About("")) for name, own in notes.items()}


def walk(value: Any, path: str = "") -> Iterator[tuple[str, Part]]:
    """Every table within a value, with its path, such as `stages[0].matching`."""
    if isinstance(value, Part):
        yield path, value
        for name in value.__struct_fields__:
            yield from walk(getattr(value, name), f"{path}.{name}".lstrip("."))
    elif isinstance(value, tuple):
        for number, item in enumerate(value):
            yield from walk(item, f"{path}[{number}]")


SomeValue = TypeVar("SomeValue")


def rounded(value: SomeValue) -> SomeValue:
    """With the digits that its file will hold, so that a recipe gives one result before and after it is written."""
    return _rounded(value)


def _rounded(value: Any) -> Any:
    if isinstance(value, Part):
        changes = {name: _rounded(getattr(value, name)) for name in value.__struct_fields__}
        return msgspec.structs.replace(value, **changes)
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    if isinstance(value, np.ndarray):
        if value.size > LONGEST_LIST:
            return value
        return np.array(list(map(_rounded, value.ravel().tolist())), float).reshape(value.shape)
    if isinstance(value, float | np.floating):
        large = abs(value) >= 10 ** (DIGITS - LEAST_DECIMALS)
        return round(float(value), LEAST_DECIMALS) if large else float(f"{value:.{DIGITS}g}")
    return value.item() if isinstance(value, np.generic) else value

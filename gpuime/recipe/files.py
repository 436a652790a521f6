"""A recipe as TOML, and as the plain values that a run record holds."""

import base64
import inspect
import json
import os
import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.options import flag
from gpuime.core.printable import encodable
from gpuime.recipe.part import LONGEST_LIST, About, Part, abouts, walk

FORMAT = 1
VALUES_A_LINE = 8
HEADING = (
    "A gpuime recipe. To run it: gpuime apply RECIPE IN OUT",
    "Any value may be edited. To change an option and fit again only what it touches: gpuime fit --from RECIPE",
)
Whole = TypeVar("Whole", bound=Part)


def plain(value: Any) -> Any:
    """As JSON or TOML can hold it. What is None is left out."""
    if isinstance(value, Part):
        return {name: plain(item) for name, item in _items(value).items()}
    if isinstance(value, tuple):
        return list(map(plain, value))
    if not isinstance(value, np.ndarray):
        return value
    if value.size <= LONGEST_LIST:
        return value.tolist()
    kind = "float32" if value.dtype == np.float32 else "float64"
    packed = base64.b64encode(value.astype(np.dtype(kind).newbyteorder("<")).tobytes()).decode()
    return {"shape": list(value.shape), kind: packed}


def _items(part: Part) -> dict[str, Any]:
    config = part.__struct_config__
    tag = {config.tag_field: config.tag} if config.tag_field else {}
    values = {name: getattr(part, name) for name in part.__struct_fields__ if name != "plan"}
    return tag | {name: value for name, value in values.items() if value is not None and not _is_empty(value)}


def _is_empty(value: Any) -> bool:
    return isinstance(value, tuple | dict) and not value


def _array(kind: type, value: Any) -> np.ndarray:
    try:
        if not isinstance(value, dict):
            return np.array(value, float)
        (name,) = value.keys() - {"shape"}
        return (
            np.frombuffer(base64.b64decode(value[name]), np.dtype(name).newbyteorder("<"))
            .reshape(value["shape"])
            .copy()
        )
    except (ValueError, TypeError, KeyError):
        raise ValueError("Expected numbers, with as many in every row") from None


def from_plain(kind: type[Whole], values: Mapping[str, Any], name: object) -> Whole:
    """Checked. `name` is what messages call it."""
    stated = values.get("format")
    require(isinstance(stated, int), f"{name} is no recipe: it has no format = {FORMAT}. gpuime fit writes one.")
    require(stated == FORMAT, f"{name} has format {stated}, but this gpuime reads format {FORMAT}. Upgrade gpuime.")
    try:
        whole = msgspec.convert(values, kind, dec_hook=_array)
    except msgspec.ValidationError as error:
        raise GpuimeError(f"{name}: {_in_words(str(error))}") from None
    for path, part in walk(whole):
        faults = (_fault(key, getattr(part, key), about) for key, about in abouts(type(part)).items())
        fault = next(filter(None, faults), "")
        require(not fault, f"{name}: {f'{path}.{fault}'.lstrip('.')}.")
    for path, part in walk(whole):
        require(not part.fault(), f"{name}: {f'in {path}, ' * bool(path)}{part.fault()}.")
    return whole


def _fault(key: str, value: Any, about: About) -> str:
    """Of one value, beyond what its type says."""
    if isinstance(value, np.ndarray):
        if value.ndim != about.axes or not len(value):
            return f"{key} must be a list of {'rows of ' * (about.axes == 2)}numbers"
        if (value < about.least).any():
            return (
                f"{key} holds {value.min():g}, but must hold no number {'under' if about.least <= 0 else 'as low as'} 0"
            )
    numbers = isinstance(value, float | np.ndarray) or (
        isinstance(value, tuple) and all(type(v) is float for v in value)
    )
    return f"{key} must be finite" if numbers and not np.isfinite(value).all() else ""


def _in_words(message: str) -> str:
    """From the validator's message, which ends with the path of the value."""
    text, _, path = message.replace("`", "").partition(" - at $.")
    where = f" in {path}" * bool(path)
    if unknown := re.fullmatch("Object contains unknown field (.*)", text):
        close = get_close_matches(unknown[1], sorted(_keys(Part)), 1, 0.75)
        return f"there is no key {unknown[1]}{where}." + "".join(
            f" Did you mean {k}?" for k in close if k != unknown[1]
        )
    if missing := re.fullmatch("Object missing required field (.*)", text):
        return f"the key {missing[1]} is missing{where}."
    return f"{path} has an impossible value. {text}."


def _keys(kind: type[Part]) -> set[str]:
    return set(kind.__struct_fields__).union(*map(_keys, kind.__subclasses__()))


def read(kind: type[Whole], path: str | os.PathLike[str]) -> Whole:
    """From TOML, or from the recipe within a run record."""
    path = Path(path)
    require(path.is_file(), f"There is no recipe {path}. gpuime fit writes one.")
    try:
        text = path.read_text("utf-8-sig")
        is_record = text.lstrip().startswith("{")
        values = json.loads(text) if is_record else tomllib.loads(text)
    except UnicodeError:
        raise GpuimeError(f"{path} is no recipe, which is text in UTF-8. Give it before the traces.") from None
    except ValueError as error:
        raise GpuimeError(f"{path} cannot be read as a recipe: {error}.") from None
    if is_record:
        require(
            isinstance(values.get("recipe"), dict),
            f"{path} holds no recipe. Run records have one from gpuime 0.4.0 on; for an older run, use gpuime fit.",
        )
        values = values["recipe"]
    return from_plain(kind, values, path)


def as_toml(whole: Part, given: Mapping[str, Any]) -> str:
    """`given` are the options that the user gave, for the comments."""
    import tomlkit

    document = tomlkit.document()
    for line in HEADING:
        document.add(tomlkit.comment(line))
    _fill(document, whole, {name.rpartition(" ")[2] for name in given})
    return encodable(tomlkit.dumps(document), backslash="\\\\")


def _fill(table: Any, part: Part, given: set[str], commented: bool = True) -> None:
    """Single values come first, then lists of numbers, and then tables, as TOML wants them."""
    import tomlkit

    def is_table(value: Any) -> bool:
        return isinstance(value, Part | dict) or (isinstance(value, tuple) and isinstance(value[0], Part))

    notes = {name: _comment(about, part.origins().get(name), given) for name, about in abouts(type(part)).items()}
    in_order = sorted(_items(part).items(), key=lambda item: (is_table(item[1]), isinstance(item[1], np.ndarray)))
    for name, value in in_order:
        note = notes.get(name, "") * commented
        if isinstance(value, Part):
            table.add(name, _table(value, note, given))
        elif isinstance(value, dict):
            table.add(name, value)
        elif is_table(value):
            tables = tomlkit.aot()
            for number, each in enumerate(value):  # like tables are explained once
                tables.append(_table(each, note, given, not number or type(each) is not type(value[number - 1])))
            table.add(name, tables)
        elif isinstance(value, np.ndarray):
            if note:
                table.add(tomlkit.comment(note))
            table.add(name, _numbers(value))
        else:
            item = tomlkit.item(plain(value))
            table.add(name, item.comment(note) if note else item)


def _table(part: Part, note: str, given: set[str], commented: bool = True) -> Any:
    import tomlkit

    table = tomlkit.table(is_super_table=False)
    if commented:
        table.add(tomlkit.comment(f"{inspect.getdoc(type(part))} {note}".strip()))
    _fill(table, part, given, commented)
    return table


def _numbers(array: np.ndarray) -> Any:
    import tomlkit.items

    if isinstance(values := plain(array), dict):
        packed = tomlkit.inline_table()
        packed.update({key: tomlkit.string(v, literal=True) if isinstance(v, str) else v for key, v in values.items()})
        return packed
    step = VALUES_A_LINE if array.ndim == 1 else 1
    if len(values) <= step:
        return tomlkit.item(values)
    rows = (json.dumps(values[first : first + step])[1:-1] for first in range(0, len(values), step))

    class Lines(tomlkit.items.Array):
        """tomlkit takes a tenth of a millisecond to lay out each number."""

        def as_string(self) -> str:
            return text

    text = "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
    return Lines([], tomlkit.items.Trivia())


def _comment(about: About, origin: str | None, given: set[str]) -> str:
    origin = f"Given by {flag(about.option)}." if about.option in given else origin or about.origin
    return f"{about.meaning} {origin}".strip()

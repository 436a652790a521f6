"""Horizons: a location, then one column of times for each."""

import os
import re
from dataclasses import replace

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.picks import Horizons, Locations
from gpuime.core.printable import counted
from gpuime.io.tables.columns import KEYS, key_indices, seconds_per_unit, sign_of_times
from gpuime.io.tables.horizon_exports import as_a_table
from gpuime.io.tables.text import LENGTHS, SECONDS, Table, read_table, read_text

COORDINATES = ("x|cdpx|easting|xcoord(inate)?|utmx", "y|cdpy|northing|ycoord(inate)?|utmy")
ROW_NUMBERS = "|index|unnamed0|row|line|trace|tracenr|sp|shotpoint"
ATTRIBUTES = (
    r".*\b(amp|amplitude|corr|correlation|quality|confidence|similarity|coherenc[ey]|dip|azimuth|phase|freq\w*)\b.*"
)
DEPTHS = r".*\b(depth|tvd|tvdss|elevation)\b.*"
IN_DEPTH = r"(?im)^\s*#.*(vertical_dimension\s*=\s*depth|unit in depth:\s*(m|ft)\b|z ?domain\W+depth)"
NULLS = (0, -999, -999.25, -999.99, -9999, -9999.25, -9999.99, 999.25, 9999, 9999.99)
LARGEST = 9e4  # ms: any larger time stands for a null
LEAST_COORDINATE = 5e4  # m: line numbers are smaller


def read_horizons(path: str | os.PathLike[str]) -> Horizons:
    text = read_text(path)
    require(not re.search(IN_DEPTH, text), f"{path} is in depth. Give horizons in two-way time.")
    form, names, text = as_a_table(str(path), text)
    table = read_table(path, text)
    table.reading.form = form
    if names or not (key_indices(table) or table.find(COORDINATES[0]) is not None or _is_a_pair(table)):
        names = names or _by_position(table)
        table = replace(table, names=tuple(names + ["unused"] * table.values.shape[1])[: table.values.shape[1]])
    keys, by_xy, columns = _columns(table)
    places = np.stack([table.column(index)[0] for index in keys], axis=1)
    places, first = np.unique(places, axis=0, return_index=True)
    if len(places) < len(table.lines) and form == "table":
        raise GpuimeError(f"{path}, line {np.delete(table.lines, first)[0]}: this location is listed already.")
    times = np.stack([_times(table, index)[first] for index in columns], axis=1)
    picked = np.isfinite(times).any(axis=1)
    places, times = places[picked], times[picked]
    for column in times.T:
        _fill(places, column)
    return Horizons(np.sort(times, axis=1), Locations(places, by_xy), table.reading)


def _is_a_pair(table: Table) -> bool:
    return bool(table.names) and table.values.shape[1] == 2


def _by_position(table: Table) -> list[str]:
    """The column after the location is the time, and the rest are not horizons."""
    values = table.values
    advice = f"{table.path} needs a header: cdp, or inline and crossline, or x and y; then a name for each horizon."
    require(values.shape[1] > 1 and not (table.names and len(table.names) == values.shape[1]), advice)
    whole = (values == np.rint(values)).all(axis=0)
    large = (np.abs(values) > LEAST_COORDINATE).all(axis=0)
    if values.shape[1] == 2:
        names = ["cdp"]
    elif large[:2].any() or not whole[0]:
        names = ["x", "y"]
    else:
        on_a_grid = len(np.unique(values[:, 0])) < len(values) or np.ptp(values[:, 1]) == 0
        require(whole[1] and on_a_grid, advice)
        names = ["inline", "crossline"] + ["x", "y"] * bool(values.shape[1] > 4 and large[2:4].any())
    table.reading.guess(
        f"the columns are {', '.join(names)}, time" + ", and attributes" * (values.shape[1] > len(names) + 1)
    )
    return [*names, "z"]


def _columns(table: Table) -> tuple[list[int], bool, list[int]]:
    """Those of the location, whether they are X and Y, and those of the horizons."""
    coordinates = [index for index in map(table.find, COORDINATES) if index is not None]
    keys = key_indices(table) or (coordinates if len(coordinates) == 2 else [0] * _is_a_pair(table))
    require(keys, f"{table.path}: name the location's columns cdp, or inline and crossline, or x and y.")
    taken = [*keys, *coordinates, *map(table.find, KEYS)]
    remarks = table.words.any(axis=0) & ~table.quantities
    rest = [i for i, name in enumerate(table.names) if i not in taken and not remarks[i] and name != "unused"]
    rest = [i for i in rest if not re.fullmatch(ROW_NUMBERS, re.sub(r"\W", "", table.names[i]))]
    words = {i: table.names[i].replace("_", " ") for i in rest}
    in_depth = [i for i in rest if re.fullmatch(DEPTHS, words[i]) or table.factor(i, LENGTHS)]
    in_depth = [i for i in in_depth if not table.factor(i, SECONDS) and not re.search(r"\b(time|twt)\b", words[i])]
    columns = [i for i in rest if i not in in_depth and not re.fullmatch(ATTRIBUTES, words[i])]
    if (z := table.find("z")) is not None:  # an export of one horizon, with its attributes
        columns = [z] * (z in columns)
    if not columns and in_depth:
        raise GpuimeError(f"{table.path}: {table.label(in_depth[0])} is a depth. Give horizons in two-way time.")
    require(columns, f"{table.path} has no column of times.")
    if len(columns) > 1 or len(rest) > 1:
        table.reading.guess(f"the times are in {', '.join(map(table.label, columns))}")
    return keys, keys == coordinates, columns


def _times(table: Table, index: int) -> np.ndarray:
    """In seconds, with NaN for nulls."""
    times = table.sparse_column(index).copy()
    nulls = np.isin(times, NULLS) | ~(np.abs(times) < LARGEST)
    require(not nulls.all(), f"{table.path}: {table.label(index)} holds only nulls.")
    if nulls.any():
        table.reading.guess(
            f"{table.label(index)} has {counted(int(nulls.sum()), 'null')}, from line {table.lines[nulls.argmax()]}"
        )
    times[nulls] = np.nan
    times *= (table.factor(index, SECONDS) or seconds_per_unit(times, table.reading)) * sign_of_times(
        times, table.reading
    )
    require(not (times < 0).any(), f"{table.path}, line {table.lines[(times < 0).argmax()]}: this time is negative.")
    return times


def _fill(places: np.ndarray, times: np.ndarray) -> None:
    """A horizon's gaps, where another was picked."""
    known = np.isfinite(times)
    if not known.all():
        keys = places[~known].view([(name, float) for name in (["cdp"], ["inline", "crossline"])[places.shape[1] - 1]])[
            :, 0
        ]
        times[~known] = Horizons(times[known, None], Locations(places[known])).at(keys)[:, 0]

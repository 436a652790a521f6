"""Horizons from text tables."""

import os

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.picks import Horizons, Locations
from gpuime.io.tables.columns import KEYS, key_columns, key_indices, seconds_per_unit
from gpuime.io.tables.text import SECONDS, read_table


def read_horizons(path: str | os.PathLike[str]) -> Horizons:
    """A location, then one column of times for each horizon."""
    table = read_table(path)
    require(
        key_indices(table) or table.values.shape[1] == 2,
        f"{path} needs a header: cdp, or inline and crossline, then a name for each horizon.",
    )
    located = [i for i in map(table.find, KEYS) if i is not None] or [0]
    # Coordinates, and the unnamed row numbers that a data frame writes, are not horizons.
    unused = [table.find(name) for name in ("x|cdpx|easting", "y|cdpy|northing", "|index|unnamed0")]
    remarks = table.words.any(axis=0) & np.isnan(table.values).all(axis=0)
    columns = [i for i in np.flatnonzero(~remarks).tolist() if i not in located + unused]
    require(columns, f"{path} has no column of times.")
    keys, first = np.unique(key_columns(table, columns), axis=0, return_index=True)
    if len(keys) < len(table.lines):
        raise GpuimeError(f"{path}, line {np.delete(table.lines, first)[0]}: this location is listed already.")
    horizons = []
    for index in columns:
        times, has_unit = table.column(index, SECONDS)
        horizons.append(times[first] * (1 if has_unit else seconds_per_unit(times)))
    return Horizons(np.sort(np.stack(horizons, axis=1), axis=1), Locations(keys))

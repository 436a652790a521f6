"""Wavelets, layers and horizons from text tables."""

import os

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.layers import Layers
from gpuime.core.picks import Horizons, Locations
from gpuime.core.wavelet import Wavelet
from gpuime.io import wells
from gpuime.io.text import LENGTHS, SECONDS, SPEEDS, Table, read_table, read_text

TIME = r"t|t0|time|times|twt|twtt|tnmo|twowaytime|traveltime|timems|times(ec)?"
_KEYS = (
    r"(cdp|cmp|ensemble)(no|num|number|id)?",
    r"(inline|iline|il|inl)(no|3d)?",
    r"(crossline|xline|xl|crl)(no|3d)?",
)


def seconds_per_unit(times: np.ndarray) -> float:
    """With no unit given, times above 30 are milliseconds."""
    return 1e-3 if np.abs(times).max() > 30 else 1.0


def _key_indices(table: Table) -> list[int]:
    cdp, inline, crossline = map(table.find, _KEYS)
    return [inline, crossline] if inline is not None and crossline is not None else [] if cdp is None else [cdp]


def key_columns(table: Table, taken: list[int]) -> np.ndarray:
    """(rows, 1) CDP numbers or (rows, 2) inline and crossline numbers; zeros if the table has neither."""
    others = [i for i in range(table.values.shape[1]) if i not in taken]
    keys = _key_indices(table) if table.names else others
    require(keys or not others, f"{table.path}: name the location's columns cdp, or inline and crossline.")
    return np.stack([table.column(i)[0] for i in keys], axis=1) if keys else np.zeros((len(table.values), 1))


def read_wavelet(path: str | os.PathLike[str]) -> Wavelet:
    table = read_table(path)
    time = table.find(TIME) or 0
    amplitude = table.find("a|amp|amplitude|value|wavelet")
    require(table.values.shape[1] == 2 or amplitude is not None, f"{path} needs two columns: time and amplitude.")
    times, has_unit = table.column(time, SECONDS)
    steps = np.diff(times)
    require(len(steps) > 1, f"{path} needs three or more samples.")
    require((steps > 0).all(), f"{path}, line {table.lines[(steps > 0).argmin() + 1]}: the times must increase.")
    milliseconds = not has_unit and np.median(steps) >= 0.1
    return Wavelet.sampled(
        times * (1e-3 if milliseconds else 1), table.column(1 - time if amplitude is None else amplitude)[0]
    )


def read_layers(path: str | os.PathLike[str]) -> Layers:
    text = read_text(path)
    if wells.is_log(text):
        return wells.read_log(path, text)
    table = read_table(path, text)
    spellings = ("thickness|thick|h|dz", "velocity|vel|vp|v|vint", "density|dens|rho|rhob", "q|qp|quality|qfactor")
    width = table.values.shape[1]
    thickness, velocity, density, q = map(table.find, spellings) if table.names else (0, 1, 2, 3 if width > 3 else None)
    if thickness is None or velocity is None or density is None or width < 3 or (not table.names and width > 4):
        raise GpuimeError(f"{path} needs the columns thickness, velocity, density and, if wanted, Q.")
    table.values[-1, thickness] = 0  # the half-space's may be left empty
    speeds, has_unit = table.column(velocity, SPEEDS)
    speeds = speeds * (1e3 if not has_unit and speeds.max() < 20 else 1)
    columns = [table.column(thickness, LENGTHS)[0], speeds, table.column(density)[0]]
    try:
        return Layers.from_rows(np.stack(columns + ([] if q is None else [table.sparse_column(q)]), axis=1))
    except GpuimeError as error:
        raise GpuimeError(f"{path}: {error}") from None


def read_horizons(path: str | os.PathLike[str]) -> Horizons:
    """A location, then one column of times for each horizon."""
    table = read_table(path)
    require(
        _key_indices(table) or table.values.shape[1] == 2,
        f"{path} needs a header: cdp, or inline and crossline, then a name for each horizon.",
    )
    located = [i for i in map(table.find, _KEYS) if i is not None] or [0]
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

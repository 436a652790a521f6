"""The columns that several kinds of table share: times and locations."""

import numpy as np

from gpuime.core.errors import require
from gpuime.core.reading import Reading
from gpuime.io.tables.text import Table

TIME = r"t|t0|time|times|twt|twtt|tnmo|twowaytime|traveltime|timems|times(ec)?"
KEYS = (
    r"(cdp|cmp|ensemble)(no|num|number|id)?",
    r"(inline|iline|il|inl)(no|3d)?",
    r"(crossline|xline|xl|crl)(no|3d)?",
)
LONGEST_RECORD = 30  # s: a later time is in milliseconds


def seconds_per_unit(times: np.ndarray, reading: Reading) -> float:
    """For times with no unit."""
    milliseconds = np.nanmax(np.abs(times)) > LONGEST_RECORD
    reading.guess(f"times are in {'milliseconds' if milliseconds else 'seconds'}")
    return 1e-3 if milliseconds else 1.0


def sign_of_times(times: np.ndarray, reading: Reading) -> int:
    """Some packages write times as elevations."""
    if np.nanmin(times) < 0 and not (times > 0).any():
        reading.guess("negative times count downward")
        return -1
    return 1


def key_indices(table: Table) -> list[int]:
    cdp, inline, crossline = map(table.find, KEYS)
    return [inline, crossline] if inline is not None and crossline is not None else [] if cdp is None else [cdp]


def key_columns(table: Table, keys: list[int]) -> np.ndarray:
    """(rows, 1) CDP numbers or (rows, 2) inline and crossline numbers; or zeros. A blank repeats the one above."""
    columns = []
    for index in keys:
        values = table.sparse_column(index)
        require(np.isfinite(values[0]), f"{table.path}, line {table.lines[0]}: {table.label(index)} needs a number.")
        columns.append(values[np.maximum.accumulate(np.isfinite(values) * np.arange(len(values)))])
    return np.stack(columns, axis=1) if keys else np.zeros((len(table.values), 1))

"""The columns that several kinds of table share: times and locations."""

import numpy as np

from gpuime.core.errors import require
from gpuime.io.tables.text import Table

TIME = r"t|t0|time|times|twt|twtt|tnmo|twowaytime|traveltime|timems|times(ec)?"
KEYS = (
    r"(cdp|cmp|ensemble)(no|num|number|id)?",
    r"(inline|iline|il|inl)(no|3d)?",
    r"(crossline|xline|xl|crl)(no|3d)?",
)


def seconds_per_unit(times: np.ndarray) -> float:
    """With no unit given, times above 30 are milliseconds."""
    return 1e-3 if np.abs(times).max() > 30 else 1.0


def key_indices(table: Table) -> list[int]:
    cdp, inline, crossline = map(table.find, KEYS)
    return [inline, crossline] if inline is not None and crossline is not None else [] if cdp is None else [cdp]


def key_columns(table: Table, taken: list[int]) -> np.ndarray:
    """(rows, 1) CDP numbers or (rows, 2) inline and crossline numbers; zeros if the table has neither."""
    others = [i for i in range(table.values.shape[1]) if i not in taken]
    keys = key_indices(table) if table.names else others
    require(keys or not others, f"{table.path}: name the location's columns cdp, or inline and crossline.")
    return np.stack([table.column(i)[0] for i in keys], axis=1) if keys else np.zeros((len(table.values), 1))

"""Checkshots from a text table."""

import os
from dataclasses import replace

from gpuime.core.errors import GpuimeError
from gpuime.core.wells import Checkshots
from gpuime.io.tables.columns import TIME, seconds_per_unit, sign_of_times
from gpuime.io.tables.text import LENGTHS, SECONDS, read_table

DEPTHS = {
    "md": "md|mdkb|mdrt|measureddepth|depth|dept",
    "tvd": "tvd|tvdkb|tvdrt|trueverticaldepth",
    "tvdss": "tvdss|sstvd|tvdmsl|z",
}
ONE_WAY = "owt|owtt|onewaytime"


def read_checkshots(path: str | os.PathLike[str]) -> Checkshots:
    """Two columns with no names are measured depth and two-way time."""
    table = read_table(path)
    reading, kind, depth = table.reading, "md", None
    if table.names:
        kind, depth = next(((k, i) for k, names in DEPTHS.items() if (i := table.find(names)) is not None), ("", None))
        two_way, one_way = table.find(TIME), table.find(ONE_WAY)
    elif table.values.shape[1] == 2:
        depth, two_way, one_way = 0, 1, None
        reading.guess("the columns are measured depth and two-way time")
    if depth is None or (time := one_way if two_way is None else two_way) is None:
        raise GpuimeError(f"{path} needs a column of depths (MD, TVD or TVDSS) and one of times (TWT or OWT).")
    (depths, has_length), (times, has_unit) = table.column(depth, LENGTHS), table.column(time, SECONDS)
    if not has_length:
        reading.guess("depths are in m")
    times = times * (1 if has_unit else seconds_per_unit(times, reading)) * sign_of_times(times, reading)
    if depths[times.argmax()] < depths[times.argmin()] and depths.min() < 0:
        reading.guess("the depths are elevations")
        depths = -depths
    try:
        return replace(Checkshots.of(depths, times * (2 if two_way is None else 1), kind), _reading=reading)
    except GpuimeError as error:
        raise GpuimeError(f"{path}: {error}") from None

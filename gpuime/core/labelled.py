"""Traces in an xarray.DataArray, whose coordinates stand for the headers. xarray itself is not needed for this."""

from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.gathers import Gathers, to_host

TIMES = ("time", "twt", "t", "samples")
NAMES = {  # of the coordinates that stand for each field of `Gathers`
    "offsets": ("offset", "offsets"),
    "cdp": ("cdp", "cmp"),
    "inline": ("inline", "iline"),
    "crossline": ("crossline", "xline"),
    "water_depth": ("water_depth",),
}
LONGEST_INTERVAL = 0.05  # s: a longer step with no unit is one in milliseconds


def is_labelled(data: Any) -> bool:
    """Whether it is an xarray."""
    return hasattr(data, "dims") and hasattr(data, "coords")


def _ordered(array: Any) -> Any:
    """With the axes of the bins first, and those of offset and time last."""
    time = [name for name in array.dims if name in TIMES and name in array.coords]
    require(len(time) == 1, f"The xarray needs one axis with coordinates, named one of {', '.join(TIMES)}.")
    return array.transpose(..., *(name for name in array.dims if name in NAMES["offsets"]), *time)


def as_gathers(data: Any) -> Any:
    """An xarray as `Gathers`. Anything else is returned as it is."""
    if not is_labelled(data):
        return data
    array = _ordered(data)
    axis, traces = array[array.dims[-1]], array.isel({array.dims[-1]: 0})
    times = axis.values / np.timedelta64(1, "s") if axis.dtype.kind == "m" else axis.values.astype(float)
    steps = np.diff(times)
    require(len(steps) and np.allclose(steps, steps.mean(), 1e-3, 0), "The xarray's times must be evenly spaced.")
    in_ms = str(axis.attrs.get("units", "ms" * bool(steps.mean() > LONGEST_INTERVAL))).startswith(("ms", "milli"))
    unit = 1e-3 if in_ms else 1.0
    fields = {
        field: traces[name].broadcast_like(traces).transpose(*traces.dims).values
        for field, names in NAMES.items()
        for name in names
        if name in traces.coords
    }
    if "cdp" not in fields and "crossline" in fields:
        bins = np.stack([fields.get("inline", fields["crossline"]), fields["crossline"]], axis=-1).reshape(-1, 2)
        fields["cdp"] = np.unique(bins, axis=0, return_inverse=True)[1].reshape(traces.shape) + 1
    return Gathers(array.data, dt=round(steps.mean() * unit, 9), delay=times[0] * unit, **fields)


def like_the_input(data: Any, gathers: Gathers) -> Any:
    """A result as an xarray with the input's coordinates and axes, if the input was one."""
    return _ordered(data).copy(data=to_host(gathers.data)).transpose(*data.dims) if is_labelled(data) else gathers

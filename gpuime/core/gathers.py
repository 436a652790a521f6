"""Traces in memory, and what is known about each."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from gpuime.core.errors import GpuimeError, require

FOOT = 0.3048  # m
# What processing needs to know of one trace, in seconds and metres.
TRACE = np.dtype(
    [
        ("cdp", "i8"),
        ("inline", "i8"),
        ("crossline", "i8"),
        ("offsets", "f8"),
        ("delay", "f8"),
        ("live", "?"),
        ("source_xy", "f8", 2),
        ("receiver_xy", "f8", 2),
        ("water_depth", "f8"),
        ("receiver_water_depth", "f4"),
        ("source_depth", "f4"),
        ("receiver_depth", "f4"),
    ]
)
# What names a gather. `number` is its place in the survey.
KEY = np.dtype([("cdp", "i8"), ("inline", "i8"), ("crossline", "i8"), ("number", "i8")])
FIELDS: tuple[str, ...] = TRACE.names or ()


def on_device(array: Any) -> bool:
    return hasattr(array, "get") and hasattr(array, "shape")


def to_host(array: Any) -> np.ndarray:
    return np.asarray(array.get() if on_device(array) else array)


def like(original: Any, array: np.ndarray) -> Any:
    """`array`, on the device if `original` is."""
    if not on_device(original):
        return array
    import cupy

    return cupy.asarray(array)


@dataclass(frozen=True, eq=False, repr=False)
class Gathers:
    """Seismic traces, as (traces, samples) or (gathers, traces, samples), in a NumPy or a CuPy array.

    Every field after `dt` holds one value a trace (an x, y pair for the two positions) or broadcasts to that.
    Traces with the same `cdp`, or `inline` and `crossline`, form a gather. Without them a 2-D array is one
    gather and a 3-D array one gather a row. `delay` is the time of the first sample.
    """

    data: Any
    _: KW_ONLY
    dt: float
    offsets: Any = 0.0
    cdp: Any = None
    inline: Any = 0
    crossline: Any = 0
    delay: Any = 0.0
    live: Any = True
    source_xy: Any = 0.0
    receiver_xy: Any = 0.0
    water_depth: Any = 0.0
    receiver_water_depth: Any = 0.0
    source_depth: Any = 0.0
    receiver_depth: Any = 0.0
    _origin: Any = field(default=None)  # the headers of the file that these traces came from

    def __post_init__(self) -> None:
        data = self.data if on_device(self.data) else np.asarray(self.data)
        require(data.dtype.kind in "fiu", f"The samples must be real numbers, not {data.dtype}.")
        require(
            data.ndim in (2, 3) and data.size,
            f"The samples have shape {data.shape}. Give (traces, samples) or (gathers, traces, samples), not empty.",
        )
        require(
            isinstance(self.dt, int | float | np.number) and 0 < self.dt < 1,
            f"dt is {self.dt!r}. Give the sample interval in seconds, such as 0.004.",
        )
        traces = data.shape[:-1]
        values: dict[str, Any] = {"data": data if data.dtype == np.float32 else data.astype(np.float32)}
        for name in FIELDS:
            value = getattr(self, name)
            if value is None:
                value = np.arange(len(data)) + 1 if name == "cdp" and data.ndim == 3 else int(name in ("cdp", "live"))
            values[name] = _per_trace(name, to_host(value), traces)
        for name, value in (values | {"dt": float(self.dt)}).items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"Gathers(shape={self.data.shape}, dt={self.dt:g})"

    def with_data(self, data: Any) -> "Gathers":
        """The same traces and headers with other samples."""
        require(np.shape(data) == self.data.shape, f"The samples have shape {np.shape(data)}, not {self.data.shape}.")
        return replace(self, data=data)


def trace_table(gathers: Gathers) -> np.ndarray:
    """One TRACE record for each trace, flat."""
    table = np.zeros(gathers.data.shape[:-1], TRACE)
    for name in FIELDS:
        table[name] = getattr(gathers, name)
    return table.ravel()


def _per_trace(name: str, value: np.ndarray, traces: tuple[int, ...]) -> np.ndarray:
    require(value.dtype.kind in "fiub" and np.isfinite(value).all(), f"{name} must hold finite numbers.")
    if name in ("cdp", "inline", "crossline") and len(traces) == 2 and value.shape == traces[:1]:
        value = value[:, None]
    try:
        return np.broadcast_to(value, (*traces, *TRACE[name].shape)).astype(TRACE[name].base)
    except ValueError:
        raise GpuimeError(
            f"{name} has shape {value.shape}, but the traces have shape {traces}. Give one a trace."
        ) from None

"""Traces in memory, and what is known about each."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.selection import ALL_KEYS, KEYS, SAIL_LINE, SHOT, Selection, sail_lines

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
    """Seismic traces in a NumPy or a CuPy array, with time along its last axis.

    The array is (traces, samples), (gathers, traces, samples) or (inline, crossline, offset, samples). One of three
    axes that is given neither offsets nor CDPs is a stacked cube, (inline, crossline, samples).

    Every field after `dt` holds one value a trace (an x, y pair for the two positions) or broadcasts to that.
    Traces with the same `cdp`, or `inline` and `crossline`, form a gather. Without them the axes are numbered from 1,
    and a 2-D array is one gather. `delay` is the time of the first sample. Units are seconds and metres.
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
            data.ndim in (2, 3, 4) and data.size,
            f"The samples have shape {data.shape}. Give (traces, samples), (gathers, traces, samples) or "
            "(inline, crossline, offset, samples), not empty.",
        )
        require(
            isinstance(self.dt, int | float | np.number) and 0 < self.dt < 1,
            f"dt is {self.dt!r}. Give the sample interval in seconds, such as 0.004.",
        )
        traces = data.shape[:-1]
        values: dict[str, Any] = {"data": data if data.dtype == np.float32 else data.astype(np.float32)}
        given = {name: getattr(self, name) for name in FIELDS} | self._keys(traces)
        for name, value in given.items():
            values[name] = _per_trace(name, to_host(int(name == "live") if value is None else value), traces)
        for name, value in (values | {"dt": float(self.dt)}).items():
            object.__setattr__(self, name, value)

    def _keys(self, traces: tuple[int, ...]) -> dict[str, np.ndarray]:
        """The CDPs, inlines and crosslines, shaped to broadcast. A list runs along the axis that it names."""
        keys = {name: to_host(value) for name in KEYS if (value := getattr(self, name)) is not None}
        along_rows = np.shape(keys.get("crossline", 0)) == traces[:1] != traces[1:]
        is_cube = len(traces) == 2 and self.cdp is None and not np.ndim(self.offsets) and not along_rows
        axes = min(len(traces) - 1 + is_cube, 2)  # that count the gathers
        numbers = np.arange(np.prod(traces[:axes], dtype=int)).reshape(traces[:axes]) + 1
        keys.setdefault("cdp", numbers)
        for name, counted in zip(KEYS[1:], np.indices(numbers.shape) + 1, strict=False) if axes == 2 else ():
            if name not in keys or not (keys[name].ndim or keys[name]):
                keys[name] = counted
        if axes == 2 and keys["inline"].shape == traces[:1]:
            keys["inline"] = keys["inline"][:, None]
        for name, value in keys.items():
            if axes and value.shape in (traces[:axes], traces[axes - 1 : axes], (traces[0], 1)[:axes]):
                keys[name] = value.reshape(value.shape + (1,) * (len(traces) - axes))
        return keys

    def __len__(self) -> int:
        return len(self.data)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(to_host(self.data), dtype, copy=copy)

    def __getitem__(self, key: Any) -> "Gathers":
        """Some of the traces with their headers, as NumPy indexes the axes before time. One trace stays 2-D."""
        numbers = np.arange(self.offsets.size).reshape(self.offsets.shape)
        if isinstance(key, tuple) and (len(key) > numbers.ndim or any(part is Ellipsis for part in key[:-1])):
            raise IndexError("Gathers are indexed by trace, and keep all their samples. Slice .data for some times.")
        numbers = np.atleast_1d(numbers[key])
        fields = {name: getattr(self, name).reshape(-1, *TRACE[name].shape)[numbers] for name in FIELDS}
        origin = self._origin.of(numbers.ravel()) if self._origin else None
        return Gathers(self.data.reshape(-1, self.data.shape[-1])[numbers], dt=self.dt, _origin=origin, **fields)

    def select(self, selection: str = "", **keys: Any) -> "Gathers":
        """The selected traces, as (traces, samples).

        Give the text of `--select`, such as "cdp=10:30:10"; or keys with a number or with several, such as `inline=5`
        or `cdp=range(10, 31, 10)`. The keys are `cdp`, `inline`, `crossline`, `shot` and `sail`.
        """
        held = np.ones(self.offsets.shape, bool) & (Selection.of(selection).holds(self._column) if selection else True)
        for key, values in keys.items():
            held &= np.isin(self._column(key), values)
        require(held.any(), "The selection matches no trace.")
        return self[held]

    def _column(self, key: str) -> np.ndarray:
        require(key in ALL_KEYS, f"There is no key {key}. Select by {', '.join(ALL_KEYS)}.")
        if key == SHOT:
            require(self._origin, "Only traces that were read from a file have shot numbers.")
            return self._origin.shots.reshape(self.offsets.shape)
        return sail_lines(self.source_xy @ [1, 1j]) if key == SAIL_LINE else getattr(self, key)

    def cube(self) -> "Gathers":
        """The same traces as (inline, crossline, offset, samples), or as (inline, crossline, samples) for a stack."""
        order = np.lexsort([each.ravel() for each in (self.offsets, self.crossline, self.inline)])
        shape = [len(np.unique(each)) for each in (self.inline, self.crossline)]
        folds = np.unique(np.c_[self.inline.ravel(), self.crossline.ravel()], axis=0, return_counts=True)[1]
        require(
            len(folds) == np.prod(shape) and not np.ptp(folds),
            "These traces fill no cube. Every inline needs every crossline, and every bin the same fold.",
        )
        return self[np.unravel_index(order.reshape(shape + [-1] * bool(folds[0] > 1)), self.offsets.shape)]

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
    try:
        return np.broadcast_to(value, (*traces, *TRACE[name].shape)).astype(TRACE[name].base)
    except ValueError:
        raise GpuimeError(
            f"{name} has shape {value.shape}, but the traces have shape {traces}. Give one a trace."
        ) from None

"""Where traces come from."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.gathers import Gathers, to_host, trace_table
from gpuime.core.labelled import as_gathers
from gpuime.predict.areal.layout import station_codes


class Source(Protocol):
    """`io.traces.TraceFile` is the other kind."""

    count: int
    samples: int
    dt: float

    def read(self, indices: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Samples that the caller may change, TRACE records, and whatever a writer needs of each trace."""

    def tables(self) -> Iterator[np.ndarray]:
        """The TRACE records of all traces, in pieces."""


class InMemory:
    def __init__(self, data: np.ndarray, table: np.ndarray, dt: float) -> None:
        self.data, self.table, self.dt = data, table, dt
        self.count, self.samples = data.shape

    @classmethod
    def of(cls, gathers: Gathers) -> "InMemory":
        gathers = as_gathers(gathers)
        require(isinstance(gathers, Gathers), "Give the traces as gpuime.Gathers(array, dt=..., offsets=...).")
        return cls(to_host(gathers.data).reshape(-1, gathers.data.shape[-1]), trace_table(gathers), gathers.dt)

    def read(self, indices: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.data[indices], self.table[indices], indices

    def tables(self) -> Iterator[np.ndarray]:
        return (self.table[first : first + 65536] for first in range(0, self.count, 65536))


class View:
    """A source with the headers of another."""

    def __init__(self, source: Source) -> None:
        self.source, self.count, self.samples, self.dt = source, source.count, source.samples, source.dt

    def tables(self) -> Iterator[np.ndarray]:
        return self.source.tables()


class Rekeyed(View):
    """Its CDP numbers count the distinct places of the traces: their sources, receivers or midpoints."""

    def __init__(self, source: Source, place: Callable[[np.ndarray], np.ndarray], size: float = 1.0) -> None:
        super().__init__(source)
        self._place, self._size = place, size
        found = [np.unique(station_codes(place(table[table["live"]]), size)) for table in source.tables()]
        self.codes = np.unique(np.concatenate(found))

    def _rekeyed(self, table: np.ndarray) -> np.ndarray:
        table = table.copy()
        table["cdp"] = np.searchsorted(self.codes, station_codes(self._place(table), self._size)) + 1
        table["inline"] = table["crossline"] = 0
        return table

    def tables(self) -> Iterator[np.ndarray]:
        return map(self._rekeyed, self.source.tables())

    def read(self, indices: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        samples, table, records = self.source.read(indices, backend)
        return samples, self._rekeyed(table), records


def require_alike(data: Source, other: Source, name: object) -> None:
    require(
        (data.count, data.samples) == (other.count, other.samples) and np.isclose(data.dt, other.dt),
        f"{name} has {other.count} traces of {other.samples} samples at {other.dt:g} s, but the data has {data.count} "
        f"of {data.samples} at {data.dt:g} s. They must match trace for trace.",
    )


def require_same_order(table: np.ndarray, other: np.ndarray, name: object) -> None:
    """A companion's headers may be blank, but must not contradict the data's."""
    for word in ("cdp", "offsets"):
        require(
            np.ptp(other[word]) == 0 or np.ptp(table[word]) == 0 or np.abs(table[word] - other[word]).max() < 1,
            f"The {word} of {name} and of the data differ. They must hold the same traces in the same order.",
        )

"""A batch of gathers: its geometry on the host, and its samples on a back end."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuime.backends import Array, Backend

Tables = dict[str, np.ndarray]
STRENGTH = "strength"  # the tally of the first matching: the RMS of what it subtracts, over its prediction's

NOT_FLAT = "not flat"  # the tally of gathers that a moveout filter leaves alone, since their velocities are wrong
APART = "apart"  # that of gathers which are too unlike the others of their cell to share a prediction


@dataclass(frozen=True)
class OnLattice:
    """Where a batch lies, if one prediction serves each cell of `stride` gathers each way."""

    stride: int
    supergather: int  # of a cell's node
    areal: bool  # False if cells lie along a line
    places: np.ndarray  # (loaded, 2): the line, and the place along it


@dataclass(frozen=True)
class Geometry:
    """The gathers to process come first. Any after them are there only as their neighbours."""

    traces: np.ndarray  # (loaded, fold) TRACE records in order of offset; padding is not live
    keys: np.ndarray  # (loaded,) KEY records
    scales: np.ndarray  # (loaded,) what each gather's samples were divided by
    neighbours: np.ndarray  # (count, N) the gathers of each supergather, or of its cell and its node's; or -1
    companion_scales: np.ndarray  # (loaded, companions)
    lattice: OnLattice | None = None
    derived: dict[str, Any] = field(default_factory=dict, init=False)  # what several steps need of it, and cost time

    @property
    def count(self) -> int:
        return len(self.neighbours)

    def around(self, gather: int) -> tuple["Geometry", np.ndarray]:
        """One gather with its neighbours, and where they were."""
        near = self.neighbours[gather]
        members = np.r_[gather, near[(near >= 0) & (near != gather)]]
        return self.only(members, np.arange(len(members))[None]), members

    def only(self, gathers: np.ndarray, neighbours: np.ndarray | None = None) -> "Geometry":
        """Those gathers, each with no neighbour unless some are given."""
        neighbours = np.arange(len(gathers))[:, None] if neighbours is None else neighbours
        parts = (self.traces[gathers], self.keys[gathers], self.scales[gathers])
        return Geometry(*parts, neighbours, self.companion_scales[gathers])

    def head(self, count: int, loaded: int) -> "Geometry":
        return Geometry(
            self.traces[:loaded],
            self.keys[:loaded],
            self.scales[:loaded],
            self.neighbours[:count],
            self.companion_scales[:loaded],
            self.lattice and replace(self.lattice, places=self.lattice.places[:loaded]),
        )


@dataclass(frozen=True)
class Batch:
    backend: Backend
    geometry: Geometry  # on the host
    loaded: Array  # (loaded, fold, samples) from time zero; each gather peaks near 1, but for spikes
    tables: dict[str, Array]  # what the plan worked out from the geometry
    companions: Array = None  # (loaded, files, fold, samples): the same traces of other files
    tallies: dict[str, Array] = field(default_factory=dict)  # (count,) things that a method wants reported

    @property
    def count(self) -> int:
        return self.geometry.count

    @property
    def data(self) -> Array:
        return self.loaded[: self.count]


def keys_of(geometry: Geometry, stacked: bool) -> np.ndarray:
    """Records (count, rows) that place each trace of a stack, or in one row each gather."""
    return geometry.traces[: geometry.count] if stacked else geometry.keys[: geometry.count, None]


def side_by_side(tables: list[Tables]) -> Tables:
    """The tables of several plans as one, for a single upload. `one_of` parts them again."""
    return {f"{number}/{name}": table for number, own in enumerate(tables) for name, table in own.items()}


def one_of(tables: dict[str, Array], number: int | str) -> dict[str, Array]:
    return {name.partition("/")[2]: table for name, table in tables.items() if name.startswith(f"{number}/")}


def ramp(values: Array, xp: Any = np) -> Array:
    """A smooth step from 0 at 0 to 1 at 1."""
    return xp.sin(np.float32(np.pi / 2) * xp.clip(values, 0, 1)) ** 2


def single(values: np.ndarray) -> np.ndarray:
    """A host array in single precision, ready for a device."""
    return np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)

"""RMS velocities as a SEG-Y or SU cube or section: one trace a location. They stay on disk until they are needed."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuime.backends.reference import NumpyBackend
from gpuime.core.errors import GpuimeError, require
from gpuime.core.gathers import FOOT
from gpuime.core.picks import SAMPLED, Locations, Velocity
from gpuime.core.reading import Reading
from gpuime.io.tables.velocity import LEAST, MOST, check_against_rocks, unit_of_speeds
from gpuime.io.traces import headers
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints

DIX_STEP = 0.1  # s, about that of picks: over one sample, a blocky interval velocity seldom falls
_INTERVAL = re.compile(r"\b(INTERVAL[ _-]VEL|VINT\b|VELOCITY TYPE\W+INT)")
_RMS = re.compile(r"\b(V?RMS|STACKING|V?NMO)\b")


@dataclass(frozen=True, eq=False)
class _Functions(Sequence[np.ndarray]):
    """Rows of time and velocity for each trace. Zeros, as above the datum or below the last pick, are no picks."""

    digest: str  # stands for the content in a run record
    _file: TraceFile
    _traces: np.ndarray
    _delays: np.ndarray
    _unit: float

    def __len__(self) -> int:
        return len(self._traces)

    def __getitem__(self, number: Any) -> Any:
        speeds = self._file.decode(self._file.records(self._traces[[number]]), NumpyBackend())[0]
        picked = np.flatnonzero(speeds > 0)
        return np.c_[self._delays[number] + picked * self._file.dt, speeds[picked] * self._unit]


def read_cube(path: str | os.PathLike[str], moved: Any = None) -> Velocity:
    """`moved` says where its header words are, as `Hints.headers` does."""
    try:
        headers.overrides(moved)
    except GpuimeError as error:
        raise GpuimeError(str(error).replace("--headers", "--velocity-headers")) from None
    file = TraceFile(path, Hints(headers=moved))
    reading, digest = Reading(str(path), file.format.container), hashlib.sha256()
    table = np.concatenate([each[["cdp", "inline", "crossline", "delay", "live"]].copy() for each in file.tables()])
    limits = np.zeros((file.count, 2))
    for block in file.blocks():
        digest.update((records := file.records(block)).data)
        speeds = np.nan_to_num(file.decode(records, NumpyBackend()), posinf=np.inf, neginf=-np.inf)
        limits[block] = np.c_[np.where(speeds == 0, np.inf, speeds).min(axis=1), speeds.max(axis=1)]
    traces = np.flatnonzero(table["live"] & (limits[:, 0] < np.inf))
    require(len(traces), f"{path} holds no velocities: its traces are all dead or zero.")
    table, limits = table[traces], limits[traces]
    require(
        limits.min() > 0 or np.mean(limits[:, 0] < 0) < 0.5,
        f"{path} holds negative samples, as seismic traces do. Give RMS velocities, one trace a location.",
    )
    unit = FOOT if file.format.feet and limits.max() > LEAST else unit_of_speeds(limits, reading)
    sound = (limits * unit >= LEAST) & (limits * unit <= MOST)
    trace, value = traces[sound.all(axis=1).argmin()] + 1, limits.flat[sound.argmin()] * unit
    require(sound.all(), f"{path}, trace {trace}: {value:g} m/s is no velocity.")
    functions = _Functions(digest.hexdigest(), file, traces, table["delay"].copy(), unit)
    _check(functions, file, reading)
    return Velocity(functions, _locations(table, reading), reading)


def _locations(table: np.ndarray, reading: Reading) -> Locations:
    """By inline and crossline if those tell the traces apart, and otherwise by CDP."""
    grid, cdps = np.c_[table["inline"], table["crossline"]].astype(float), table["cdp"][:, None].astype(float)
    by_grid, by_cdp = (len(np.unique(each, axis=0)) == len(table) for each in (grid, cdps))
    require(
        by_grid or by_cdp,
        f"{reading.path} has several traces at one CDP, and at one inline and crossline. Give one trace a location, or "
        "say where those words are, as in --velocity-headers inline=9,crossline=21.",
    )
    return Locations(grid, _cdps=cdps if by_cdp else None) if by_grid and len(table) > 1 else Locations(cdps)


def _check(functions: _Functions, file: TraceFile, reading: Reading) -> None:
    some = np.unique(np.linspace(0, len(functions) - 1, SAMPLED).astype(int))
    coarse = [functions[i][:: max(1, round(DIX_STEP / file.dt))] for i in some]
    owners = np.repeat(some, list(map(len, coarse)))
    check_against_rocks(np.concatenate(coarse), np.diff(owners) == 0, reading)
    text = " ".join(" ".join(file.parts[0].text()).upper().split())
    if _INTERVAL.search(text) and not _RMS.search(text):
        reading.doubt("its text header speaks of interval velocities, but they are taken for RMS. If so, convert them.")
    for remark in file.format.suspect:
        if "offset" not in remark:
            reading.doubt(remark)

"""Velocities as a SEG-Y or SU cube or section: one trace a location. They stay on disk until they are needed."""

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
from gpuime.io.tables.columns import LONGEST_RECORD
from gpuime.io.tables.velocity import LEAST, MOST, check_against_rocks, unit_of_speeds
from gpuime.io.tables.wells import NULLS
from gpuime.io.traces import headers
from gpuime.io.traces.audit import require_time
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints

DIX_STEP = 0.1  # s, about that of picks: over one sample, a blocky interval velocity seldom falls
_INTERVAL = re.compile(r"\b((?<!SAMPLE )INTERVAL[ _-]VEL|VINT\b|VELOCITY TYPE\W+INT)")
_RMS = re.compile(r"\b(V?RMS|STACKING|V?NMO)\b")
_KIND = r"(THE |SMOOTHED |PICKED )*(V?RMS|STACKING|V?NMO|INTERVAL)\b"
_ORIGIN = re.compile(rf"\b(FROM|OF) {_KIND}|\b{_KIND}( \w+){{1,3}} TO(?= {_KIND})")  # what they were converted from
DEAD = (2, 3)  # trace codes. Packages give velocities almost any other


@dataclass(frozen=True, eq=False)
class _Functions(Sequence[np.ndarray]):
    """Rows of time and velocity for each trace. Nulls, as above the datum or below the last pick, are no picks."""

    digest: str  # stands for the content in a run record
    _file: TraceFile
    _traces: np.ndarray
    _delays: np.ndarray
    _unit: float
    _dt: float
    _are_intervals: bool  # then they are converted

    def __len__(self) -> int:
        return len(self._traces)

    def __getitem__(self, number: Any) -> Any:
        speeds = self._file.decode(self._file.records(self._traces[[number]]), NumpyBackend())[0]
        picked = np.flatnonzero(_are_picks(speeds))
        times, speeds = self._delays[number] + picked * self._dt, speeds[picked].astype(float) * self._unit
        return np.c_[times, _as_rms(times, speeds) if self._are_intervals else speeds]


def _are_picks(speeds: np.ndarray) -> np.ndarray:
    return (speeds > 0) & (speeds < MOST - 1) & ~np.isin(speeds, np.array(NULLS, np.float32))


def _as_rms(times: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """v_rms(t)^2 = (1 / t) * integral of v(t')^2 from 0 to t. The first value holds up to time zero."""
    squares = intervals**2
    integrals = times[0] * squares[0] + np.r_[0, np.cumsum(np.diff(times) * (squares[1:] + squares[:-1]) / 2)]
    return np.sqrt(np.divide(integrals, times, out=squares, where=times > 0))


def read_cube(path: str | os.PathLike[str], moved: Any = None) -> Velocity:
    """`moved` says where its header words are, as `Hints.headers` does."""
    try:
        headers.overrides(moved)
    except GpuimeError as error:
        raise GpuimeError(str(error).replace("--headers", "--velocity-headers")) from None
    file = TraceFile(path, Hints(headers=moved))
    reading, digest = Reading(str(path), file.format.container), hashlib.sha256()
    for part in file.parts:
        require_time(part.path.name, part.text(), file.hints, "Convert the velocities to time.")
    tables, limits, has_wiggles, nulls = [], np.zeros((file.count, 2)), np.zeros(file.count, bool), 0
    for block in file.blocks():
        digest.update((records := file.records(block)).data)
        tables.append(file.describe(records)[["cdp", "inline", "crossline", "delay", "live"]].copy())
        tables[-1]["live"] = ~np.isin(file.describe.words(records)["trid"], DEAD)
        picks = _are_picks(speeds := file.decode(records, NumpyBackend()))
        limits[block] = np.c_[speeds.min(1, where=picks, initial=np.inf), speeds.max(1, where=picks, initial=0)]
        has_wiggles[block] = speeds.max(1, where=speeds < 0, initial=-np.inf) > speeds.min(1)  # a null is one value
        nulls += int((~picks & (speeds != 0)).sum())
    table = np.concatenate(tables)
    require(
        has_wiggles.mean() < 0.5,
        f"{path} holds negative samples, as seismic traces do. Give RMS velocities, one trace a location.",
    )
    traces = np.flatnonzero((table["live"] | ~table["live"].any()) & (limits[:, 1] > 0))
    require(len(traces), f"{path} holds no velocities: its traces are all dead, zero or null.")
    table, limits = table[traces], limits[traces]
    if nulls:
        reading.guess(f"{nulls:,} samples are nulls")
    unit = FOOT if file.format.feet and limits.max() > LEAST else unit_of_speeds(limits, reading)
    sound = (limits * unit >= LEAST) & (limits * unit <= MOST)
    trace, value = traces[sound.all(axis=1).argmin()] + 1, limits.flat[sound.argmin()] * unit
    require(sound.all(), f"{path}, trace {trace}: {value:g} m/s is no velocity.")
    dt, are_intervals = _interval(file, reading), _are_intervals(file, reading)
    functions = _Functions(digest.hexdigest(), file, traces, table["delay"].copy(), unit, dt, are_intervals)
    _check(functions, file, reading)
    return Velocity(functions, _locations(table, reading), reading)


def _interval(file: TraceFile, reading: Reading) -> float:
    """In seconds. Its word holds at most 65,535 microseconds, so a longer one is written in ms, or overflows."""
    word = round(file.dt * 1e6)
    if word * 1e-3 * (file.samples - 1) <= LONGEST_RECORD:
        meant = file.dt * 1e3
    elif word % 50 and (whole := [each for each in range(word + (1 << 16), 10**6 + 1, 1 << 16) if each % 5000 == 0]):
        meant = whole[0] / 1e6
    else:
        return file.dt
    reading.doubt(
        f"its sample interval is written as {word} microseconds, and is taken for {meant * 1e3:g} ms, so that it "
        f"ends at {meant * (file.samples - 1):g} s."
    )
    return meant


def _are_intervals(file: TraceFile, reading: Reading) -> bool:
    """By its text header."""
    text = _ORIGIN.sub("", " ".join(" ".join(file.parts[0].text()).upper().split()))
    if not _INTERVAL.search(text):
        return False
    if _RMS.search(text):
        reading.doubt("its text header speaks of RMS and of interval velocities. They are taken for RMS.")
        return False
    reading.doubt("its text header says that these are interval velocities, so they are converted to RMS.")
    return True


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
    coarse = [functions[i][:: max(1, round(DIX_STEP / functions._dt))] for i in some]
    owners = np.repeat(some, list(map(len, coarse)))
    check_against_rocks(np.concatenate(coarse), np.diff(owners) == 0, reading)
    for remark in file.format.suspect:
        if not re.search("offset|trid|--dt", remark):
            reading.doubt(remark)

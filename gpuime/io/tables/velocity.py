"""Velocity picks: SU par, Western VELF, HANDVEL, VFUNC and plain tables."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.picks import Locations, Velocity
from gpuime.io.tables.columns import TIME, key_columns, seconds_per_unit
from gpuime.io.tables.text import SECONDS, SPEEDS, numbered_lines, read_table, read_text

_VELOCITY = r"(rms|nmo|stack|stacking|stk)?(v|vel|velocity|velocities)(rms|nmo|stk|stack)?"


@dataclass
class _Function:
    location: tuple[float, ...]
    times: list[float] = field(default_factory=list)
    velocities: list[float] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def add(self, line: int, pairs: list[float]) -> None:
        require(len(pairs) % 2 == 0, f"line {line}: a time has no velocity.")
        self.times += pairs[::2]
        self.velocities += pairs[1::2]
        self.lines += [line] * (len(pairs) // 2)


def read_velocity(path: str | os.PathLike[str]) -> Velocity:
    text = read_text(path)
    lines = [(number, line.split("#")[0]) for number, line in numbered_lines(text)]
    time_unit: float | None = 1e-3
    speed_unit = None
    try:
        if any(re.search(r"\bvnmo\s*=", line, re.IGNORECASE) for _, line in lines):
            functions, time_unit = list(_par(lines)), None
        elif any(line.upper().startswith("VELF") for _, line in lines):
            functions = _velf(lines)
        elif any(re.match(r"\W*(HANDVEL|VFUNC)\b", line, re.IGNORECASE) for _, line in lines):
            functions = _cards(lines)
        else:
            functions, time_unit, speed_unit = _table(path, text)
        return _assemble(functions, time_unit, speed_unit)
    except GpuimeError as error:
        raise error if str(error).startswith(str(path)) else GpuimeError(f"{path}, {error}") from None


def _floats(line: int, words: list[str]) -> list[float]:
    try:
        return [float(word) for word in words]
    except ValueError:
        raise GpuimeError(f"line {line}: expected numbers, found {' '.join(words)[:60]!r}.") from None


def _par(lines: list[tuple[int, str]]) -> Iterator[_Function]:
    lists: dict[str, list[tuple[int, list[float]]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    current: list[float] | None = None
    for number, line in lines:
        for word in re.split(r"[\s,\\\"']+", re.sub(r"\s*=", "= ", line.lower())):
            if word.endswith("="):
                current = [] if word[:-1] in lists else None
                if current is not None:
                    lists[word[:-1]].append((number, current))
            elif word and current is not None:
                current += _floats(number, [word])
    cdps = [cdp for _, values in lists["cdp"] for cdp in values] or [0.0]
    speeds = lists["vnmo"]
    times = lists["tnmo"] or [(number, [0.0]) for number, _ in speeds]
    require(
        len(cdps) == len(times) == len(speeds),
        f"line {speeds[-1][0] if speeds else 1}: there are {len(cdps)} CDPs, {len(times)} tnmo= and {len(speeds)} "
        "vnmo= lists. Give one of each list for every number in cdp=.",
    )
    for cdp, (time_line, t), (speed_line, v) in zip(cdps, times, speeds, strict=True):
        require(len(t) == len(v) > 0, f"line {speed_line}: vnmo= has {len(v)} values but tnmo= has {len(t)}.")
        yield _Function((cdp,), t, v, [time_line] * len(t))


def _velf(lines: list[tuple[int, str]]) -> list[_Function]:
    functions: list[_Function] = []
    pending: list[float] = []  # the location on an SPNT card, for a VELF card that has none
    for number, line in lines:
        card = line[:4].upper()
        if card == "SPNT":
            pending = _floats(number, line[4:].split()[:1])
        elif card == "VELF":
            location = _floats(number, line[5:15].split()) or pending
            if location and (not functions or functions[-1].location != tuple(location)):
                functions.append(_Function(tuple(location)))
            require(functions, f"line {number}: the first VELF card needs a CDP number in columns 6 to 15.")
            cells = [line[i : i + 5] for i in range(20, 70, 5)]
            functions[-1].add(number, _floats(number, [cell for cell in cells if cell.strip()]))
            pending = []
    return functions


def _cards(lines: list[tuple[int, str]]) -> list[_Function]:
    functions: list[_Function] = []
    for number, line in lines:
        words = line.replace(",", " ").split()
        if words and words[0].upper().lstrip("*") in ("HANDVEL", "VFUNC"):
            location = _floats(number, words[1 : 2 if "HANDVEL" in words[0].upper() else 3])
            require(location, f"line {number}: {words[0]} needs its location.")
            functions.append(_Function(tuple(location)))
        elif words and functions and not words[0].upper().startswith(("*", "END")):
            functions[-1].add(number, _floats(number, words))
    return functions


def _table(path: str | os.PathLike[str], text: str) -> tuple[list[_Function], float | None, float | None]:
    table = read_table(path, text)
    width = table.values.shape[1]
    time, speed = (table.find(TIME), table.find(_VELOCITY)) if table.names else (width - 2, width - 1)
    if time is None or speed is None or (not table.names and width > 4):
        raise GpuimeError(f"{path} needs the columns cdp, time, velocity, or inline, crossline, time, velocity.")
    keys = key_columns(table, [time, speed])
    functions: dict[tuple[float, ...], _Function] = {}
    for key, line, t, v in zip(keys.tolist(), table.lines, table.column(time)[0], table.column(speed)[0], strict=True):
        functions.setdefault(tuple(key), _Function(tuple(key))).add(line, [t, v])
    return list(functions.values()), table.factor(time, SECONDS), table.factor(speed, SPEEDS)


def _assemble(functions: list[_Function], time_unit: float | None, speed_unit: float | None) -> Velocity:
    functions = [function for function in functions if function.times]
    require(functions, "line 1: there are no picks.")
    speeds = np.concatenate([function.velocities for function in functions])
    time_unit = time_unit or seconds_per_unit(np.concatenate([function.times for function in functions]))
    # With no unit given: no rock is as slow as 20 m/s, and no RMS function runs from 4500 to over 7500 m/s.
    speed_unit = speed_unit or (
        1e3 if speeds.max() < 20 else 0.3048 if speeds.min() >= 4500 and speeds.max() > 7500 else 1
    )
    tables, seen = [], set()
    for function in functions:
        where = f"line {function.lines[0]}"
        require(function.location not in seen, f"{where}: this location has been picked already. Keep one function.")
        require(len(function.location) == len(functions[0].location), f"{where}: locations are of two kinds.")
        require(np.isfinite(function.location).all(), f"{where}: the location is not a number.")
        seen.add(function.location)
        table = np.c_[function.times, function.velocities] * (time_unit, speed_unit)
        rising = np.isfinite(table[:, 0]) & (np.diff(table[:, 0], prepend=-np.inf) > 0)
        require(rising.all(), f"line {function.lines[rising.argmin()]}: the times must increase.")
        sound = (table[:, 1] >= 50) & (table[:, 1] <= 1e5)
        require(sound.all(), f"line {function.lines[sound.argmin()]}: {table[sound.argmin(), 1]:g} m/s is no velocity.")
        tables.append(table)
    return Velocity(tuple(tables), Locations(np.array([function.location for function in functions])))

"""Velocity picks: SU par, Western VELF, HANDVEL, VFUNC and plain tables."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.picks import Locations, Velocity
from gpuime.core.reading import Reading
from gpuime.io.tables.columns import TIME, key_columns, key_indices, seconds_per_unit, sign_of_times
from gpuime.io.tables.text import SECONDS, SPEEDS, Table, numbered_lines, read_table, read_text

_VELOCITY = r"(rms|nmo|stack|stacking|stk)?(v|vel|velocity|velocities)(rms|nmo|stk|stack)?"
_CARD = r"\W*(HANDVEL|VFUNC)(?![a-z])"
SLOWEST, FASTEST = 250, 7000  # m/s: the limits of RMS velocities, from dry soil to basement
LEAST_IN_FEET = 4000  # water has 4850 ft/s: picks that all lie above this may be in feet
HARD_ROCK = 6500  # m/s: such picks that also pass this are
DIX_TOLERANCE = 0.03  # for rounded picks
SLOWEST_LAYER = 300  # m/s, by Dix's formula


@dataclass
class _Function:
    location: tuple[float, ...]
    times: list[float] = field(default_factory=list)
    velocities: list[float] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def add(self, line: int, pairs: list[float]) -> None:
        require(len(pairs) % 2 == 0, f"line {line}: a time has no velocity.")
        while len(pairs) > 2 * (not self.times) and pairs[-2:] == [0, 0]:  # a card's padding
            pairs = pairs[:-2]
        self.times += pairs[::2]
        self.velocities += pairs[1::2]
        self.lines += [line] * (len(pairs) // 2)


def form_of(text: str) -> str:
    """Empty for a plain table."""
    forms = {"SU par": r"^[^#\n]*\bvnmo\s*=", "VELF": "^VELF", "HANDVEL or VFUNC": f"^(?!\\s*#){_CARD}"}
    return next((form for form, mark in forms.items() if re.search(mark, text, re.IGNORECASE | re.MULTILINE)), "")


def read_velocity(path: str | os.PathLike[str]) -> Velocity:
    text = read_text(path)
    lines, reading = [(n, line.split("#")[0]) for n, line in numbered_lines(text)], Reading(str(path), form_of(text))
    time_unit: float | None = 1e-3
    speed_unit = None
    try:
        if reading.form == "SU par":
            functions, time_unit = list(_par(lines)), None
        elif reading.form:
            functions = (_velf if reading.form == "VELF" else _cards)(lines)
        else:
            table = read_table(path, text)
            reading, (functions, time_unit, speed_unit) = table.reading, _table(table)
        return _assemble(functions, time_unit, speed_unit or _stated_unit(text), reading)
    except GpuimeError as error:
        raise error if str(error).startswith(str(path)) else GpuimeError(f"{path}, {error}") from None


def _stated_unit(text: str) -> float | None:
    """From a comment such as "# units: ft/s"."""
    found = re.search(r"^\s*[#*].*\bunits?\b\W*(\S+)", text.lower(), re.MULTILINE)
    return next((factor for unit, factor in SPEEDS.items() if found and re.fullmatch(unit, found[1])), None)


def _floats(line: int, words: list[str]) -> list[float]:
    try:
        return [float(word) for word in words]
    except ValueError:
        raise GpuimeError(f"line {line}: expected numbers, found {' '.join(words)[:60]!r}.") from None


def _par(lines: list[tuple[int, str]]) -> Iterator[_Function]:
    lists: dict[str, list[tuple[int, list[float]]]] = {
        name: [] for name in ("cdp", "inline", "crossline", "tnmo", "vnmo")
    }
    current: list[float] | None = None
    for number, line in lines:
        for word in re.split(r"[\s,\\\"']+", re.sub(r"\s*=", "= ", line.lower())):
            if word.endswith("="):
                current = [] if word[:-1] in lists else None
                if current is not None:
                    lists[word[:-1]].append((number, current))
            elif word and current is not None:
                current += _floats(number, [word])
    keys = ("inline", "crossline") if lists["inline"] and lists["crossline"] else ("cdp",)
    numbers = [[number for _, values in lists[key] for number in values] or [0.0] for key in keys]
    require(
        len(numbers[0]) == len(numbers[-1]),
        f"line {lists[keys[-1]][0][0] if keys[1:] else 1}: give a crossline for each inline.",
    )
    cdps = list(zip(*numbers, strict=True))
    speeds = lists["vnmo"]
    times = lists["tnmo"] or [(number, [0.0]) for number, _ in speeds]
    require(
        len(cdps) == len(times) == len(speeds),
        f"line {speeds[-1][0] if speeds else 1}: there are {len(cdps)} CDPs, {len(times)} tnmo= and {len(speeds)} "
        "vnmo= lists. Give one of each list for every number in cdp=.",
    )
    for cdp, (time_line, t), (speed_line, v) in zip(cdps, times, speeds, strict=True):
        require(len(t) == len(v) > 0, f"line {speed_line}: vnmo= has {len(v)} values but tnmo= has {len(t)}.")
        yield _Function(cdp, t, v, [time_line] * len(t))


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
            pairs = _floats(number, [cell for cell in cells if cell.strip()])
            functions[-1].add(number, pairs + _sixth_pair(line, pairs))
            pending = []
    return functions


def _sixth_pair(line: str, pairs: list[float]) -> list[float]:
    """Columns 71 to 80 hold a card's label, unless they go on with a full card's function."""
    if len(pairs) < 10 or not re.fullmatch(r" *\d+", line[70:75]) or not re.fullmatch(r" *\d+", line[75:80]):
        return []
    time, velocity = float(line[70:75]), float(line[75:80])
    return [time, velocity] if time > pairs[-2] and 0.7 < velocity / max(pairs[-1], 1) < 2 else []


def _cards(lines: list[tuple[int, str]]) -> list[_Function]:
    functions: list[_Function] = []
    for number, line in lines:
        words = line.replace(",", " ").split()
        if card := re.match(_CARD, line, re.IGNORECASE):
            given = line[card.end() :].replace(",", " ").split()[:2]
            location = _floats(number, given[:1] + [word for word in given[1:] if re.fullmatch(r"[-\d.]+", word)])
            require(location, f"line {number}: {card[1]} needs its location.")
            functions.append(_Function(tuple(location)))
        elif words and functions and not words[0].upper().startswith(("*", "END")):
            functions[-1].add(number, _floats(number, words))
    return functions


def _table(table: Table) -> tuple[list[_Function], float | None, float | None]:
    needs = f"{table.path} needs the columns cdp, time, velocity, or inline, crossline, time, velocity."
    if table.names:
        keys, time, speed = key_indices(table), table.find(TIME), table.find(_VELOCITY)
        if time is None or speed is None:
            raise GpuimeError(needs)
        unnamed = [i for i, name in enumerate(table.names) if i not in (time, speed) and np.ptp(table.values[:, i]) > 0]
        several = (np.diff(table.values[:, time]) * np.diff(table.values[:2, time]).sum() <= 0).any()
        require(
            keys or not (unnamed and several),
            f"{table.path}: name the location's columns cdp, or inline and crossline.",
        )
    else:
        require(table.values.shape[1] <= 4, needs)
        keys, time, speed = _by_position(table)
    functions: dict[tuple[float, ...], _Function] = {}
    rows = zip(
        key_columns(table, keys).tolist(), table.lines, table.column(time)[0], table.column(speed)[0], strict=True
    )
    for key, line, t, v in rows:
        functions.setdefault(tuple(key), _Function(tuple(key))).add(line, [t, v])
    return list(functions.values()), table.factor(time, SECONDS), table.factor(speed, SPEEDS)


def _by_position(table: Table) -> tuple[list[int], int, int]:
    """The last two columns are time and velocity, unless both are velocities: then Dix's formula tells which is RMS."""
    values, width = table.values, table.values.shape[1]
    time, speed = width - 2, width - 1
    lone = width > 2 and len(np.unique(values[:, :-2], axis=0)) == len(values) > 1
    if lone and np.isfinite(values).all() and (values[:, -2] >= 1000).all():
        time, steps = width - 3, np.diff(values[:, -3])
        with np.errstate(all="ignore"):
            dix = np.sqrt(np.diff(values[:, -2:] ** 2 * values[:, [-3]], axis=0) / steps[:, None])[steps > 0]
            misfits = np.abs(dix / values[1:, :-3:-1][steps > 0] - 1)
        fitting = np.flatnonzero((misfits < DIX_TOLERANCE).sum(axis=0) > 0.7 * len(misfits))
        require(
            len(fitting),
            f"{table.path} has no header, and its last two columns may both be velocities. Add a line that names the "
            "columns, such as: cdp time velocity",
        )
        speed = width - 2 + int(fitting[0])
    names = [[], ["cdp"], ["inline", "crossline"]][time] + ["time"]
    names += ["RMS velocity" if i == speed else "interval velocity" for i in range(time + 1, width)]
    table.reading.guess(f"the columns are {', '.join(names)}")
    return list(range(time)), time, speed


def _speed_unit(speeds: np.ndarray, reading: Reading) -> float:
    """For velocities with no unit."""
    unit = (
        "km/s" if speeds.max() < 20 else "ft/s" if speeds.min() >= LEAST_IN_FEET and speeds.max() > HARD_ROCK else "m/s"
    )
    reading.guess(f"velocities are in {unit}")
    if unit == "m/s" and speeds.min() >= LEAST_IN_FEET:
        reading.doubt(
            "only hard rock is so fast in m/s. Say which is meant by a line '# units: ft/s' or '# units: m/s'."
        )
    return {"km/s": 1e3, "ft/s": 0.3048, "m/s": 1.0}[unit]


def _check_against_rocks(tables: list[np.ndarray], reading: Reading) -> None:
    speeds = np.concatenate(tables)[:, 1]
    if speeds.min() < SLOWEST or np.median(speeds) > FASTEST:
        reading.doubt(f"no rock has RMS velocities of {speeds.min():.0f} to {speeds.max():.0f} m/s. Check their unit.")
    squares = np.concatenate([np.diff(t * v**2) / np.diff(t) for t, v in (table.T for table in tables)])
    if (impossible := int((squares < SLOWEST_LAYER**2).sum())) > len(squares) / 8:
        reading.doubt(
            f"{impossible} of {len(squares)} steps fall faster than an RMS velocity can. If these are interval "
            "velocities, convert them."
        )


def _assemble(
    functions: list[_Function], time_unit: float | None, speed_unit: float | None, reading: Reading
) -> Velocity:
    functions = [function for function in functions if function.times]
    require(functions, "line 1: there are no picks.")
    times, speeds = (np.concatenate([getattr(each, name) for each in functions]) for name in ("times", "velocities"))
    time_unit = (time_unit or seconds_per_unit(times, reading)) * sign_of_times(times, reading)
    speed_unit = speed_unit or _speed_unit(speeds, reading)
    tables, seen = [], set()
    for function in functions:
        where = f"line {function.lines[0]}"
        require(function.location not in seen, f"{where}: this location has been picked already. Keep one function.")
        require(len(function.location) == len(functions[0].location), f"{where}: locations are of two kinds.")
        require(np.isfinite(function.location).all(), f"{where}: the location is not a number.")
        seen.add(function.location)
        table = np.c_[function.times, function.velocities] * (time_unit, speed_unit)
        if time_unit < 0 and (np.diff(table[:, 0]) < 0).all():
            table, function.lines = table[::-1], function.lines[::-1]
        rising = np.isfinite(table[:, 0]) & (np.diff(table[:, 0], prepend=-np.inf) > 0)
        require(
            rising.all(),
            f"line {function.lines[rising.argmin()]}: the times must increase. A point is read as a decimal mark.",
        )
        sound = (table[:, 1] >= 50) & (table[:, 1] <= 1e5)
        require(sound.all(), f"line {function.lines[sound.argmin()]}: {table[sound.argmin(), 1]:g} m/s is no velocity.")
        tables.append(table)
    _check_against_rocks(tables, reading)
    return Velocity(tuple(tables), Locations(np.array([function.location for function in functions])), reading)

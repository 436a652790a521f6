"""Velocity picks from any text file: the columns of a table, the units, and the checks."""

import os
import re

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.picks import Locations, Velocity
from gpuime.core.reading import Reading
from gpuime.io.tables.columns import LONGEST_RECORD, TIME, key_columns, key_indices, seconds_per_unit, sign_of_times
from gpuime.io.tables.text import SECONDS, SPEEDS, Table, read_table, read_text
from gpuime.io.tables.velocity_cards import ListedPicks, form_of, read_cards

_VELOCITY = r"(rms|nmo|stack|stacking|stk)?(v|vel|velocity|velocities)(rms|nmo|stk|stack)?"
SLOWEST, FASTEST = 250, 7000  # m/s: the limits of RMS velocities, from dry soil to basement
LEAST_IN_FEET = 4000  # water has 4850 ft/s: picks that all lie above this may be in feet
HARD_ROCK = 6500  # m/s: such picks that also pass this are
DIX_TOLERANCE = 0.03  # for rounded picks
SLOWEST_LAYER = 300  # m/s, by Dix's formula
SATURATED = 1400  # m/s: a second down, the pores hold water, which is no slower
JUDGED = 10_000  # rows that tell the columns of a table with no header
LEAST, MOST = 50, 1e5  # m/s: anything else is no velocity at all


def read_velocity(path: str | os.PathLike[str]) -> Velocity:
    text = read_text(path)
    reading, stated = Reading(str(path), form_of(text)), stated_unit(text)
    time_unit, speed_unit = None if reading.form == "SU par" else 1e-3, None
    try:
        if reading.form:
            picks = read_cards(text, reading.form)
        else:
            table = read_table(path, text)
            reading, (picks, time_unit, speed_unit) = table.reading, _table(table)
            del table
        del text
        return _assemble(picks, time_unit, speed_unit or stated, reading)
    except GpuimeError as error:
        raise error if str(error).startswith(str(path)) else GpuimeError(f"{path}, {error}") from None


def stated_unit(text: str) -> float | None:
    """From a comment such as "# units: ft/s"."""
    text = text.lower()
    found = "unit" in text and re.search(r"^[ \t]*[#*].*\bunits?\b\W*(\S+)", text, re.MULTILINE)
    return next((factor for unit, factor in SPEEDS.items() if found and re.fullmatch(unit, found[1])), None)


def _table(table: Table) -> tuple[ListedPicks, float | None, float | None]:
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
    places, times, speeds = key_columns(table, keys), table.column(time)[0], table.column(speed)[0]
    heads = np.flatnonzero(np.r_[True, np.diff(places, axis=0).any(axis=1)])
    _, first, function = np.unique(places[heads], axis=0, return_index=True, return_inverse=True)
    owners = np.repeat(heads[first][function.ravel()], np.diff(heads, append=len(places)))  # each row's first
    order = np.argsort(owners, kind="stable")
    starts = np.flatnonzero(np.diff(owners[order], prepend=-1))
    picks = ListedPicks(places[order[starts]], starts, times[order], speeds[order], table.lines[order])
    return picks, table.factor(time, SECONDS), table.factor(speed, SPEEDS)


def _by_position(table: Table) -> tuple[list[int], int, int]:
    """The last two columns are time and velocity, unless both are velocities: then Dix's formula tells which is RMS."""
    values, width = table.values[:JUDGED], table.values.shape[1]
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
    elif _has_velocity_first(values[:, -2:], table.reading):
        return list(range(time)), speed, time
    names = [[], ["cdp"], ["inline", "crossline"]][time] + ["time"]
    names += ["RMS velocity" if i == speed else "interval velocity" for i in range(time + 1, width)]
    table.reading.guess(f"the columns are {', '.join(names)}")
    return list(range(time)), time, speed


def _has_velocity_first(pairs: np.ndarray, reading: Reading) -> bool:
    """Only if no earth fits the columns as they stand, and one fits them swapped."""
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 2 or not _fits_an_earth(*pairs.T[::-1]):
        return False
    cure = "A line that names the columns, such as 'time velocity', settles their order."
    if not _fits_an_earth(*pairs.T):
        reading.doubt(f"the columns are read as velocity and then time, since no earth fits them otherwise. {cure}")
        return True
    steps = np.diff(pairs, axis=0)[(np.diff(pairs, axis=0) > 0).all(axis=1)]
    if len(steps) > 2 and not np.ptp(steps[:, 1]) and np.ptp(steps[:, 0]) > 0.1 * steps[:, 0].mean():
        reading.doubt(f"the last column is read as the velocity, but steps evenly, as times do. {cure}")
    return False


def _fits_an_earth(times: np.ndarray, speeds: np.ndarray) -> bool:
    """In whatever units would be guessed for them."""
    times = np.abs(times) * (1e-3 if np.abs(times).max() > LONGEST_RECORD else 1)
    speeds = speeds * unit_of_speeds(speeds, Reading())
    return bool(speeds.min() >= SLOWEST and np.median(speeds) <= FASTEST and (speeds[times > 1] >= SATURATED).all())


def unit_of_speeds(speeds: np.ndarray, reading: Reading) -> float:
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


def check_against_rocks(rows: np.ndarray, within: np.ndarray, reading: Reading) -> None:
    """Of rows of time and velocity. `within` marks the steps from one row to the next that stay in one function."""
    times, speeds = rows.T
    if speeds.min() < SLOWEST or np.median(speeds) > FASTEST:
        reading.doubt(f"no rock has RMS velocities of {speeds.min():.0f} to {speeds.max():.0f} m/s. Check their unit.")
    squares = np.diff(times * speeds**2)[within] / np.diff(times)[within]
    if (impossible := int((squares < SLOWEST_LAYER**2).sum())) > len(squares) / 8:
        reading.doubt(
            f"{impossible} of {len(squares)} steps fall faster than an RMS velocity can. If these are interval "
            "velocities, convert them."
        )


def _assemble(picks: ListedPicks, time_unit: float | None, speed_unit: float | None, reading: Reading) -> Velocity:
    time_unit = (time_unit or seconds_per_unit(picks.times, reading)) * sign_of_times(picks.times, reading)
    rows = np.c_[picks.times, picks.velocities] * (time_unit, speed_unit or unit_of_speeds(picks.velocities, reading))
    starts, lines = picks.starts, picks.lines
    ends, is_first = np.r_[starts[1:], len(rows)], np.isin(np.arange(len(rows)), starts)

    def refuse(bad: np.ndarray, where: np.ndarray, problem: str) -> None:
        require(not bad.any(), f"line {where[bad.argmax()]}: {problem}")

    refuse(~np.isfinite(picks.locations).all(axis=1), lines[starts], "the location is not a number.")
    repeated = ~np.isin(np.arange(len(starts)), np.unique(picks.locations, axis=0, return_index=True)[1])
    refuse(repeated, lines[starts], "this location has been picked already. Keep one function.")
    if time_unit < 0:  # elevations may be listed upward
        upward = np.logical_and.reduceat((np.diff(rows[:, 0], prepend=0) < 0) | is_first, starts)
        order = np.arange(len(rows))
        order = np.where(np.repeat(upward, ends - starts), np.repeat(starts + ends - 1, ends - starts) - order, order)
        rows, lines = rows[order], lines[order]
    with np.errstate(invalid="ignore"):
        rising = np.isfinite(rows[:, 0]) & ((np.diff(rows[:, 0], prepend=0) > 0) | is_first)
    refuse(~rising, lines, "the times must increase. A point is read as a decimal mark.")
    sound = (rows[:, 1] >= LEAST) & (rows[:, 1] <= MOST)
    refuse(~sound, lines, f"{rows[sound.argmin(), 1]:g} m/s is no velocity.")
    check_against_rocks(rows, ~is_first[1:], reading)
    functions = tuple(rows[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True))
    return Velocity(functions, Locations(picks.locations), reading)

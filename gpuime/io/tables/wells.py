"""Layers from the sonic and density curves of a LAS well log."""

import os
import re
from dataclasses import replace
from typing import Any

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.gathers import FOOT
from gpuime.core.layers import Layers
from gpuime.core.reading import Reading
from gpuime.io.tables import las

BLOCK = 0.002  # seconds of two-way time in each layer: a tenth of a period at 50 Hz
FIRST_BLOCKS = 9  # whose median holds above the log: its first metres often read the casing
SONICS, SPEEDS, DENSITIES = "DT|DTC|DTCO|DTP|DT4P|DT24|DTL|AC|SONIC", "VP|VEL|VELP", "RHOB|RHOZ|RHO|DENS?|ZDEN"
TVD, TVD_SUBSEA = r"[MD]?TVD(_?(R?KB|B?RT|DF))?", r"TVD_?(SS|MSL)|SS_?TVD"
MEASURED, INCLINATIONS = "MD|DEPTH?", "DEVI?|INCL?|HDEV"
LONGEST_TVD = 1.02  # of the measured depth: more is no rounding
METRES = {
    "m|met(er|re)s?|mt": 1.0,
    "f|ft|feet|foot": FOOT,
    r"0?\.?1in": FOOT / 120,
    "in": FOOT / 12,
    "cm": 0.01,
    "km": 1e3,
}
SECONDS = {"(u|\u03bc|micro)s(ec(ond)?s?)?": 1e-6, "ms(ec)?": 1e-3, "s(ec)?": 1.0}
NULLS = (999, 999.25, 9999, 9999.25, 999.99, 9999.99)  # that logs use without saying so; negative ones need no list
SLOWEST, FASTEST = 500, 9000  # m/s: a sonic outside these has skipped, or is null
WATER = (1500.0, 1030.0)  # m/s and kg/m3


def read_log(path: str | os.PathLike[str], text: str) -> Layers:
    """Gaps are interpolated, and the first values hold up to the sea floor. Gardner's law shapes missing density."""
    log, reading = las.read(str(path), text), Reading(str(path), "LAS log")
    require(len(log.curves) > 1 and np.asarray(log.index).dtype.kind == "f", f"{path} has no curve of depths.")
    metres = _depth_unit(log, reading)
    water, height = _water(log, metres, reading)
    measured, datum = np.asarray(log.index, float) * metres, height * bool(water)
    if (subsea := _is_subsea(log)) or re.fullmatch(TVD, log.curves[0].original_mnemonic.upper()):
        vertical = _under_the_reference(measured, height, water, reading) if subsea else measured
        along = _signed_curve(log, MEASURED)
        measured = along[1] * (_factor(along[2], METRES) or metres) if along else vertical
        measured, deepest = np.where(np.isfinite(measured), measured, vertical), np.ones(len(vertical), bool)
    else:
        vertical, deepest = _vertical(log, measured, metres, height, reading)
    depth, slowness = np.where(deepest, vertical - datum, np.nan), _slowness(log, reading)
    known = np.flatnonzero(np.isfinite(slowness) & (depth > water))
    require(len(known) > 2, f"{path} has fewer than three sonic values below the surface.")
    known = known[np.argsort(depth[known])]
    z, slowness = depth[known], slowness[known]
    rho = 310 * slowness**-0.25
    density = _curve(log, DENSITIES, reading)
    if density and (given := np.isfinite(ratios := density[0][known] / rho)).any():
        usual = np.median(ratios[given])
        rho *= np.interp(z, z[given], ratios[given], left=usual, right=usual)
    else:
        reading.guess("there is no density, so Gardner's law gives it")
    reading.guess(f"the first values hold from {z[0]:.0f} m up to {water:.0f} m")
    rows = _blocked(z - water, slowness, rho)
    sea = [[water, WATER[0], WATER[1] / (1000 if np.median(rho) < 100 else 1)]]
    layers = Layers.from_rows(np.r_[sea, rows] if water else rows)
    depths = {"md": np.c_[measured[known], z], "tvd": np.array([[datum, 0]]), "tvdss": np.array([[datum - height, 0]])}
    return replace(layers, _reading=reading, _known_from=float(z[0]), _depths=depths)


def _is_subsea(log: Any) -> bool:
    """Whether its index is the true depth below sea level, by the curve's name, its description, or the header."""
    index, items = log.curves[0], (*log.well, *log.params)
    references = [str(item.value) for item in items if item.original_mnemonic.upper() in ("LMF", "DREF")]
    return bool(
        re.fullmatch(TVD_SUBSEA, index.original_mnemonic.upper())
        or re.search(rf"{TVD_SUBSEA}|SUB.?SEA|(BELOW|FROM) (MEAN )?(SEA LEVEL|MSL)", index.descr.upper())
        or any(re.fullmatch(r"MSL|(MEAN )?SEA LEVEL", each.upper().strip()) for each in references)
    )


def _under_the_reference(subsea: np.ndarray, height: float, water: float, reading: Reading) -> np.ndarray:
    """From depths below sea level, or from elevations, which would put most of the log in the air."""
    are_elevations = np.nanmedian(subsea) + height < 0
    reading.guess(f"the index is the {'elevation above' if are_elevations else 'true depth below'} sea level")
    if not (height or water):
        reading.doubt("the depths count from sea level, which is taken for the surface. If not, state EKB or WDEP.")
    return height + (-subsea if are_elevations else subsea)


def _vertical(
    log: Any, measured: np.ndarray, metres: float, height: float, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """True vertical depths under the log's reference, and whether each is deeper than all before it along the hole."""
    order = np.argsort(measured)
    along = measured[order]
    if found := _signed_curve(log, TVD) or _signed_curve(log, TVD_SUBSEA):
        name, values, unit = found
        factor, given = _factor(unit, METRES) if unit else metres, np.isfinite(values[order])
        if factor is None:
            raise GpuimeError(f"{reading.path}: {unit!r} is no unit of depth that is known here. Use M or FT.")
        depths = values[order][given] * factor
        depths *= np.sign(depths[-1] - depths[0])  # some give elevations
        if re.fullmatch(TVD_SUBSEA, name):
            depths += height or along[given][0] - depths[0]
        require(
            np.ptp(depths) <= LONGEST_TVD * np.ptp(along[given]) and depths.max() > 0,
            f"{reading.path}: {name} grows faster than the measured depth, or lies above the surface. Check its unit.",
        )
        vertical = along + np.interp(along, along[given], depths - along[given])
    elif found := _signed_curve(log, INCLINATIONS):
        name, values, unit = found
        given = np.isfinite(values[order])
        angles = np.interp(along, along[given], values[order][given]) * (1 if "rad" in unit.lower() else np.pi / 180)
        vertical = along[0] + np.r_[0, np.cumsum(np.diff(along) * np.cos((angles[1:] + angles[:-1]) / 2))]
        reading.guess("the hole is vertical above the log")
    else:
        return measured, np.ones(len(measured), bool)
    reading.guess(f"the true depths come from {name}, by which the log ends at {vertical.max():.0f} m")
    deepest = vertical > np.r_[-np.inf, np.maximum.accumulate(vertical)[:-1]]
    return vertical[np.argsort(order)], deepest[np.argsort(order)]


def _signed_curve(log: Any, names: str) -> tuple[str, np.ndarray, str] | None:
    """The name, values and unit of a curve that may be negative."""
    for curve in log.curves[1:]:
        name, values = curve.original_mnemonic.upper(), np.asarray(curve.data)
        if re.fullmatch(names, name) and values.dtype.kind == "f":
            repeated = np.r_[False, np.diff(values) == 0] | np.r_[np.diff(values) == 0, False]
            values = np.where(np.isin(np.abs(values), NULLS) & repeated, np.nan, values)  # 999 m is a depth too
            if np.isfinite(values).sum() > 1:
                return name, values, curve.unit
    return None


def _factor(unit: str, units: dict[str, float]) -> float | None:
    return next((factor for names, factor in units.items() if re.fullmatch(names, unit.strip().lower())), None)


def _depth_unit(log: Any, reading: Reading) -> float:
    index = log.curves[0]
    stated = [unit for unit in (index.unit, *(log.well[n].unit for n in ("STRT", "STOP") if n in log.well)) if unit]
    in_time = re.match("(?i)e?time|twt|owt", index.original_mnemonic) or (stated and _factor(stated[0], SECONDS))
    require(not in_time, f"{reading.path} is indexed by time. Give a log against depth.")
    if not stated:
        reading.doubt("the depths have no unit, and are taken for metres. State it, as in DEPT.M or DEPT.FT.")
        return 1.0
    metres = _factor(stated[0], METRES)
    if metres is None:
        raise GpuimeError(f"{reading.path}: {stated[0]!r} is no unit of depth that is known here. Use M or FT.")
    if any(_factor(unit, METRES) not in (None, metres) for unit in stated):
        reading.doubt(f"the depths are in {' or '.join(dict.fromkeys(stated))}. The first, the curve's own, is used.")
    return metres


def _water(log: Any, metres: float, reading: Reading) -> tuple[float, float]:
    """Its depth, and the height over sea level from which the log's depths count. Each is zero unless it is stated."""

    def stated(names: str) -> float:
        items = [item for item in (*log.well, *log.params) if re.fullmatch(names, item.original_mnemonic.upper())]
        items = [item for item in items if np.issubdtype(type(item.value), np.number) and abs(item.value) not in NULLS]
        return float(items[0].value) * (_factor(items[0].unit, METRES) or metres) if items else 0.0

    water, datum = (
        abs(stated("WDEP|WD|WATD|WDMS|WATER_?DEPTH")) or max(0, -stated("EGL|GL")),
        stated("EKB|KB|EDF|APD|EREF"),
    )
    if water:
        reading.guess(f"there is {water:.0f} m of water, and depths count from {datum:.0f} m above it, by the header")
    return water, datum


def _slowness(log: Any, reading: Reading) -> np.ndarray:
    """In s/m."""
    sonic = _curve(log, SONICS, reading)
    found = sonic or _curve(log, SPEEDS, reading)
    if found is None:
        raise GpuimeError(f"{reading.path} has no sonic curve. Name it DT (microseconds a metre or foot) or VP.")
    (values, unit), usual = found, np.nanmedian(found[0])
    if not unit:
        unit = (
            ("us/ft" if usual < 180 else "us/m")
            if sonic
            else "km/s"
            if usual < 20
            else "m/s"
            if usual < 6500
            else "ft/s"
        )
        reading.guess(f"the sonic is in {unit}")
    parts = re.fullmatch(r"(?i)(.+?)\s*(?:/|per|p|_)\s*(.+)", unit) or re.fullmatch(r"(?i)(us)(.+)", unit)
    time, length = (parts[1], parts[2])[:: 1 if sonic else -1] if parts else ("", "")
    seconds, metres = _factor(time, SECONDS), _factor(length, METRES)
    if seconds is None or metres is None:
        raise GpuimeError(f"{reading.path}: {unit!r} is no unit of a sonic that is known here. Use US/M, US/FT or M/S.")
    slowness = (values if sonic else 1 / values) * seconds / metres
    unreal = (slowness > 1 / SLOWEST) | (slowness < 1 / FASTEST)
    speed = 1 / np.nanmedian(slowness)
    require(
        unreal.sum() < np.isfinite(slowness).sum() / 2,
        f"{reading.path}: in {unit} the sonic gives {speed:.0f} m/s. Check its unit.",
    )
    if unreal.any():
        reading.guess(f"{unreal.sum():,} sonic values outside {SLOWEST} to {FASTEST} m/s are gaps")
    return np.where(unreal, np.nan, slowness)


def _curve(log: Any, names: str, reading: Reading) -> tuple[np.ndarray, str] | None:
    for curve in log.curves:
        if re.fullmatch(names, curve.original_mnemonic, re.IGNORECASE):
            require(
                np.asarray(curve.data).dtype.kind == "f",
                f"{reading.path}: {curve.mnemonic} holds text among its numbers.",
            )
            values = np.asarray(curve.data, float)
            if (nulls := np.isin(values, NULLS)).any():
                reading.doubt(
                    f"{curve.mnemonic} is {values[nulls][0]:g} at {nulls.sum():,} depths. That is taken for a null."
                )
            if (known := (values > 0) & ~nulls).any():
                return np.where(known, values, np.nan), curve.unit
    return None


def _blocked(depth: np.ndarray, slowness: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Layers of equal time that keep the log's travel time and mass."""
    steps = np.diff(depth)
    times, mass = (np.r_[0, np.cumsum(steps * (v[1:] + v[:-1]) / 2)] for v in (2 * slowness, density))
    edges = np.linspace(0, times[-1], max(round(times[-1] / BLOCK), 2) + 1)
    thickness = np.diff(np.interp(edges, times, depth))
    rows = np.c_[thickness, 2 * thickness / np.diff(edges), np.diff(np.interp(edges, times, mass)) / thickness]
    if depth[0] > rows[:FIRST_BLOCKS, 0].sum():
        rows[0, 1:] = np.median(rows[:FIRST_BLOCKS, 1:], axis=0)
    rows[0, 0] += depth[0]
    return rows

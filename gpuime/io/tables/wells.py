"""Layers from the sonic and density curves of a LAS well log."""

import os
import re
from dataclasses import replace
from typing import Any

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.layers import Layers
from gpuime.core.reading import Reading
from gpuime.io.tables import las
from gpuime.io.traces.headers import FOOT

BLOCK = 0.002  # seconds of two-way time in each layer: a tenth of a period at 50 Hz
SONICS, SPEEDS, DENSITIES = "DT|DTC|DTCO|DTP|DT4P|DT24|DTL|AC|SONIC", "VP|VEL|VELP", "RHOB|RHOZ|RHO|DENS?|ZDEN"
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
    """Gaps are interpolated, and the first values hold up to the sea floor. Gardner's law stands in for density."""
    log, reading = las.read(str(path), text), Reading(str(path), "LAS log")
    require(len(log.curves) > 1 and np.asarray(log.index).dtype.kind == "f", f"{path} has no curve of depths.")
    metres = _depth_unit(log, reading)
    water, datum = _water(log, metres, reading)
    depth, slowness = np.asarray(log.index, float) * metres - datum, _slowness(log, reading)
    known = np.flatnonzero(np.isfinite(slowness) & (depth > water))
    require(len(known) > 2, f"{path} has fewer than three sonic values below the surface.")
    known = known[np.argsort(depth[known])]
    z, slowness = depth[known], slowness[known]
    if density := _curve(log, DENSITIES, reading):
        order = np.argsort(depth)
        order = order[np.isfinite(density[0][order])]
        rho = np.interp(z, depth[order], density[0][order])
    else:
        reading.guess("there is no density, so Gardner's law gives it")
        rho = 310 * slowness**-0.25
    reading.guess(f"the first values hold from {z[0]:.0f} m up to {water:.0f} m, unless --overburden says otherwise")
    rows = _blocked(z - water, slowness, rho)
    sea = [[water, WATER[0], WATER[1] / (1000 if np.median(rho) < 100 else 1)]]
    return replace(Layers.from_rows(np.r_[sea, rows] if water else rows), _reading=reading, _known_from=float(z[0]))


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
    """Its depth, and the height over it from which the log's depths count; zeros unless the header tells of a sea."""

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
    return water, datum * bool(water)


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
    rows[0, 0] += depth[0]
    return rows

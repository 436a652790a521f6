"""Layers from the sonic and density curves of a LAS well log."""

import io
import logging
import os
import re
from typing import Any

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.layers import Layers
from gpuime.io.traces.headers import FOOT

BLOCK = 0.002  # seconds of two-way time in each layer: a tenth of a period at 50 Hz


def is_log(text: str) -> bool:
    return bool(re.search(r"^\s*~A", text, re.MULTILINE | re.IGNORECASE))


def read_log(path: str | os.PathLike[str], text: str) -> Layers:
    """Gaps are interpolated, and the first values hold up to the surface. Gardner's law stands in for density."""
    try:
        import lasio
    except ImportError:
        raise GpuimeError('Reading a LAS file needs lasio. Run: pip install "gpuime[wells]".') from None
    logging.getLogger("lasio").setLevel(logging.ERROR)
    try:
        log = lasio.read(io.StringIO(text))  # never a string, which lasio might take for an address
        depth = np.asarray(log.index, float) * (FOOT if _in_feet(log.curves[0].unit) else 1)
        sonic, speed, density = (
            _curve(log, n) for n in ("DT|DTC|DTCO|DTP|DT4P|AC|SONIC", "VP|VEL", "RHOB|RHOZ|RHO|DENS?")
        )
    except Exception as error:
        raise GpuimeError(f"{path} is not a readable LAS file ({str(error)[:80]}). Save it again as LAS 2.0.") from None
    if sonic:
        slowness = sonic[0] * 1e-6 / (FOOT if _in_feet(sonic[1] or "ft" * int(np.nanmedian(sonic[0]) < 180)) else 1)
    elif speed:
        slowness = 1 / (speed[0] * (FOOT if _in_feet(speed[1]) else 1e3 if np.nanmedian(speed[0]) < 20 else 1))
    else:
        raise GpuimeError(f"{path} has no sonic curve. Name it DT (microseconds a metre or foot) or VP.")
    known = np.flatnonzero(np.isfinite(slowness) & (depth > 0))
    require(len(known) > 2, f"{path} has fewer than three sonic values below the surface.")
    known = known[np.argsort(depth[known])]
    z, slowness = depth[known], slowness[known]
    rho = 310 * slowness**-0.25
    if density:
        order = np.argsort(depth)
        order = order[np.isfinite(density[0][order])]
        rho = np.interp(z, depth[order], density[0][order])
    return _blocked(z, slowness, rho)


def _in_feet(unit: str) -> bool:
    return bool(re.search(r"(^|/)(f|ft|feet)(/|$)", unit.strip().lower()))


def _curve(log: Any, names: str) -> tuple[np.ndarray, str] | None:
    for curve in log.curves:
        if re.fullmatch(names, curve.original_mnemonic, re.IGNORECASE):
            values = np.asarray(curve.data, float)
            if (values > 0).any():
                return np.where(values > 0, values, np.nan), curve.unit
    return None


def _blocked(depth: np.ndarray, slowness: np.ndarray, density: np.ndarray) -> Layers:
    """Layers of equal time that keep the log's travel time and mass."""
    steps = np.diff(depth)
    times, mass = (np.r_[0, np.cumsum(steps * (v[1:] + v[:-1]) / 2)] for v in (2 * slowness, density))
    edges = np.linspace(0, times[-1], max(round(times[-1] / BLOCK), 2) + 1)
    thickness = np.diff(np.interp(edges, times, depth))
    rows = np.c_[thickness, 2 * thickness / np.diff(edges), np.diff(np.interp(edges, times, mass)) / thickness]
    rows[0, 0] += depth[0]
    return Layers.from_rows(rows)

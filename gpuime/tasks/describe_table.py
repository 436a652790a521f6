"""How a file of picks, horizons, a wavelet, layers, checkshots or a log is understood."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpuime.core.layers import Layers
from gpuime.core.picks import Horizons, Locations, Velocity
from gpuime.core.wavelet import Wavelet
from gpuime.core.wells import Checkshots
from gpuime.io import inputs
from gpuime.io.tables import las, velocity_cards, wavelets
from gpuime.io.tables.checkshots import DEPTHS, ONE_WAY
from gpuime.io.tables.columns import TIME, key_indices
from gpuime.io.tables.horizon_exports import as_a_table
from gpuime.io.tables.layers import COLUMNS
from gpuime.io.tables.text import read_table, read_text

SHOWN = 6  # picks or layers


def describe_table(path: Path, kind: str | None, headers: Any = None) -> tuple[dict[str, str], list[str]]:
    """Facts by name, and warnings."""
    found = kind or _kind_of(path)
    content = inputs.velocity(path, headers) if found == "velocity" else getattr(inputs, found)(path)
    facts = {"Read as": f"{found} ({content._reading.form})" + "; --kind overrides" * (kind is None)}
    facts |= _DESCRIBERS[found](content)
    return facts | {"Guessed": "; ".join(content._reading.guesses) or "nothing"}, content._reading.doubts


def _kind_of(path: Path) -> str:
    text = read_text(path)
    if velocity_cards.form_of(text):
        return "velocity"
    if las.is_log(text):
        return "layers"
    if wavelets.form_of(text):
        return "wavelet"
    if as_a_table(str(path), text)[0] != "table":
        return "horizons"
    table = read_table(path, text)
    names = " ".join(table.names)
    values = table.values[:, ~np.isnan(table.values).all(axis=0)]  # remarks say nothing of the kind
    has_depth, has_time = (table.find(each) is not None for each in ("|".join(DEPTHS.values()), f"{TIME}|{ONE_WAY}"))
    if has_depth and has_time and not key_indices(table):
        return "checkshots"
    if table.find(COLUMNS[0]) is not None or table.find(COLUMNS[2]) is not None:
        return "layers"
    if re.search(r"vel|\bv(rms|nmo|stk)?\b", names):
        return "velocity"
    swings = np.nanmin(values[:, -1]) < 0 < np.nanmax(values[:, -1]) and len(np.unique(values[:, -1])) > 2
    if not re.search("cdp|cmp|line", names) and values.shape[1] <= 3 and swings and np.nanmin(values[:, -1]) != -999.25:
        return "wavelet"
    if table.names or values.shape[1] > 4:
        return "horizons"
    if values.shape[1] > 2 and np.nanmax(values[:, 2]) < 4 and np.nanmin(values[:, 1]) > 1000:
        return "layers"
    return "velocity" if np.nanmin(values[:, -1]) >= 1400 and np.nanmax(values[:, -1]) < 2e4 else "horizons"


def _span(values: np.ndarray, unit: str = "") -> str:
    return " to ".join(dict.fromkeys(f"{value:.7g}" for value in (values.min(), values.max()))) + unit


def _places(locations: Locations) -> str:
    points = locations.points
    if len(points) == 1 and not points.any():
        return "one, for everywhere"
    names = ("X", "Y") if locations._by_xy else ("CDP",) if points.shape[1] == 1 else ("inline", "crossline")
    return f"{len(points):,}: " + ", ".join(f"{name} {_span(own)}" for name, own in zip(names, points.T, strict=True))


def _velocity(picks: Velocity) -> dict[str, str]:
    times, speeds = np.array([(rows.min(axis=0), rows.max(axis=0)) for rows in picks.functions]).T
    first = ", ".join(f"{t:.4g} s {v:.0f} m/s" for t, v in picks.functions[0][:SHOWN])
    spans = {"Times": _span(times.round(4), " s"), "Velocities": _span(speeds.round(), " m/s")}
    return {"Locations": _places(picks.locations), **spans, "First picks": first}


def _horizons(horizons: Horizons) -> dict[str, str]:
    spans = {f"Horizon {number}": _span(times.round(4), " s") for number, times in enumerate(horizons.times.T, 1)}
    return {"Locations": _places(horizons.locations)} | spans


def _wavelet(wavelet: Wavelet) -> dict[str, str]:
    step = float(np.median(np.diff(wavelet.times)))
    frequencies = np.linspace(0, 0.5 / step, 1000)
    peak = (
        wavelet.times[np.abs(wavelet.amplitudes).argmax()],
        frequencies[np.abs(wavelet.spectrum(frequencies)).argmax()],
    )
    return {
        "Samples": f"{len(wavelet.times)} at {1000 * step:.4g} ms, from {_span(wavelet.times.round(6), ' s')}",
        "Peak": "at {:.4g} s and {:.3g} Hz".format(*np.round(peak, 6)),
    }


def _layers(layers: Layers) -> dict[str, str]:
    rows = zip(layers.thickness[:-1][:SHOWN], layers.velocity, strict=False)
    return {
        "Layers": f"{len(layers.velocity):,}, down to {layers.thickness.sum():.1f} m",
        "Interfaces": _span(layers.times.round(3), " s"),
        "Velocities": _span(layers.velocity.round(), " m/s"),
        "Densities": _span(layers.density.round(3)),
        "Q": _span(layers.q[np.isfinite(layers.q)]) if np.isfinite(layers.q).any() else "none",
        "First layers": ", ".join(f"{thickness:.5g} m at {speed:.0f} m/s" for thickness, speed in rows),
    }


def _checkshots(shots: Checkshots) -> dict[str, str]:
    depths = f"{len(shots.depths):,}, {shots.kind.upper()} {_span(shots.depths.round(1), ' m')}"
    return {"Depths": depths, "Times": _span(shots.times.round(4), " s") + ", two-way"}


_DESCRIBERS: dict[str, Callable[[Any], dict[str, str]]] = {
    "velocity": _velocity,
    "horizons": _horizons,
    "wavelet": _wavelet,
    "layers": _layers,
    "checkshots": _checkshots,
}

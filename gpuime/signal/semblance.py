"""Velocity spectra, and automatic picks on them. These run on the host, on a few gathers."""

from dataclasses import dataclass

import numpy as np

from gpuime.backends import Backend
from gpuime.signal.batch import ramp, single
from gpuime.signal.matching import Boxcar
from gpuime.signal.spectrum import Band

SCAN = np.linspace(0, 1300.0**-2, 128)  # squared slownesses, from flat to slower than water
FASTEST = 20_000.0  # m/s: stands for no moveout
_COARSE = 4  # energy and fold are smooth, so they are stacked at every fourth time and velocity


def stacks(backend: Backend, traces: np.ndarray, offsets: np.ndarray, dt: float, slownesses: np.ndarray) -> np.ndarray:
    """The sum of the traces along hyperbolas, for each squared slowness."""
    shifts = single(slownesses[:, None] * offsets**2 / dt**2)[None]
    rows = np.broadcast_to(np.arange(len(traces), dtype=np.int32), shifts.shape)
    unit = np.ones((1, 1, traces.shape[1]), np.float32)
    return backend.moveout_stack(single(traces), rows, np.ones_like(shifts), shifts, unit)[0]


def running_mean(backend: Backend, traces: np.ndarray, length: int) -> np.ndarray:
    return Boxcar(length // 2)(backend, single(traces)[None])[0]


def velocity_spectrum(
    backend: Backend, traces: np.ndarray, offsets: np.ndarray, band: Band, slownesses: np.ndarray = SCAN
) -> tuple[np.ndarray, np.ndarray]:
    """Semblance and the mean power of the stack, as (slownesses, samples). Wide angles are left out."""
    kept = np.argsort(np.abs(offsets))[:: max(1, len(offsets) // 40)]
    offsets, window = np.abs(offsets[kept]), band.count(0.7 * band.period)
    mute = ramp(2.5 * (band.times * 2000 / np.maximum(offsets, 1)[:, None] - 0.8))
    traces = traces[kept] * mute

    def smooth_stack(values: np.ndarray) -> np.ndarray:
        coarse = stacks(backend, values[:, ::_COARSE], offsets, band.dt * _COARSE, slownesses[::_COARSE])
        return np.maximum(coarse, 0).repeat(_COARSE, 0).repeat(_COARSE, 1)[: len(slownesses), : band.samples]

    power = running_mean(backend, stacks(backend, traces, offsets, band.dt, slownesses) ** 2, window)
    energy = smooth_stack(running_mean(backend, traces**2, max(window, 2 * _COARSE)))
    fold = np.maximum(smooth_stack(mute), min(6, len(offsets)))
    return np.minimum(power / (fold * (energy + 1e-5 * energy.max()) + 1e-30), 1), power / fold**2


@dataclass(frozen=True)
class Event:
    time: float
    velocity: float
    strength: float


def pick(semblance: np.ndarray, power: np.ndarray, band: Band) -> list[Event]:
    """The strongest coherent events that one earth could hold, in order of time."""
    score = semblance * np.sqrt(power) * np.sqrt(band.times)
    best = score.argmax(axis=0)
    strength = score.max(axis=0)
    peaks = 1 + np.flatnonzero((strength[1:-1] > strength[:-2]) & (strength[1:-1] >= strength[2:]))
    peaks = peaks[(strength[peaks] > 0.02 * strength.max()) & (band.times[peaks] > 2 * band.period)]
    peaks = peaks[semblance[best[peaks], peaks] > 0.3 * semblance[best[peaks], peaks].max(initial=0)]
    events: list[Event] = []
    for t in peaks[np.argsort(-strength[peaks])]:
        slowness = _vertex(power[:, t], best[t]) * SCAN[1]
        event = Event(float(band.times[t]), max(slowness, FASTEST**-2) ** -0.5, float(strength[t]))
        if all(_compatible(event, other, band) for other in events):
            events.append(event)
    return sorted(events, key=lambda event: event.time)


def _vertex(values: np.ndarray, i: int) -> float:
    """The top of the parabola through three values."""
    if not 0 < i < len(values) - 1 or (bend := 2 * values[i] - values[i - 1] - values[i + 1]) <= 0:
        return float(i)
    return float(i + np.clip(0.5 * (values[i + 1] - values[i - 1]) / bend, -1, 1))


def _compatible(a: Event, b: Event, band: Band) -> bool:
    """Apart in time, with a Dix interval velocity that rock could have."""
    if abs(a.time - b.time) < 1.5 * band.period:
        return False
    interval = (a.velocity**2 * a.time - b.velocity**2 * b.time) / (a.time - b.time)
    return 1000.0**2 < interval < max(7000.0, 1.5 * min(a.velocity, b.velocity)) ** 2

"""Velocity spectra for the pictures. They run on the host, on a few gathers."""

import numpy as np

from gpuime.backends import Backend
from gpuime.signal.batch import ramp, single
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.spectrum import Band

_COARSE = 4  # energy and fold are smooth, so they are stacked at every fourth time and velocity
TRACES, WINDOW_PERIODS = 40, 0.7  # the most that are stacked, and the length over which their power is summed
MUTE = (2000, 0.8, 2.5)  # m/s; the share of that wave's time at which the mute begins to open; and its slope
LEAST_FOLD = 6  # fewer traces are coherent by chance


def stacks(backend: Backend, traces: np.ndarray, offsets: np.ndarray, dt: float, slownesses: np.ndarray) -> np.ndarray:
    """The sum of the traces along hyperbolas, for each squared slowness."""
    shifts = single(slownesses[:, None] * offsets**2 / dt**2)[None]
    rows = np.broadcast_to(np.arange(len(traces), dtype=np.int32), shifts.shape)
    unit = np.ones((1, 1, traces.shape[1]), np.float32)
    return backend.moveout_stack(single(traces), rows, np.ones_like(shifts), shifts, unit)[0]


def running_mean(backend: Backend, traces: np.ndarray, length: int) -> np.ndarray:
    return Boxcar(length // 2)(backend, single(traces)[None])[0]


def velocity_spectrum(
    backend: Backend, traces: np.ndarray, offsets: np.ndarray, band: Band, slownesses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Semblance and the mean power of the stack, as (slownesses, samples). Wide angles are left out."""
    kept = np.argsort(np.abs(offsets))[:: max(1, len(offsets) // TRACES)]
    offsets, window = np.abs(offsets[kept]), band.count(WINDOW_PERIODS * band.period)
    speed, opening, slope = MUTE
    mute = ramp(slope * (band.times * speed / np.maximum(offsets, 1)[:, None] - opening))
    traces = traces[kept] * mute

    def smooth_stack(values: np.ndarray) -> np.ndarray:
        coarse = stacks(backend, values[:, ::_COARSE], offsets, band.dt * _COARSE, slownesses[::_COARSE])
        return np.maximum(coarse, 0).repeat(_COARSE, 0).repeat(_COARSE, 1)[: len(slownesses), : band.samples]

    power = running_mean(backend, stacks(backend, traces, offsets, band.dt, slownesses) ** 2, window)
    energy = smooth_stack(running_mean(backend, traces**2, max(window, 2 * _COARSE)))
    fold = np.maximum(smooth_stack(mute), min(LEAST_FOLD, len(offsets)))
    return np.minimum(power / (fold * (energy + 1e-5 * energy.max()) + 1e-30), 1), power / fold**2

"""Swell and bias: noise under the signal's band.

A signal's spectrum rises from zero frequency, and that of such noise falls. So a trace has swell if it has more power a
frequency under the band than at the band's foot, and a bias if its mean stands out in the same way. Only those traces
are cut. The cosine transform does it, since it holds a constant exactly and has no jump at the ends of the record.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.signal.batch import ramp, single
from gpuime.signal.rate import CYCLES, Rate
from gpuime.signal.spectrum import Band

UNDER, FOOT = 0.16, 0.3  # of the peak frequency: all goes under the first, and nothing over the second
SWELL = 4.0  # the ratio of the two powers: on ten cosines each, a white spectrum passes it once in 50 traces
BIAS = 100.0  # the mean's power over that of the cosines under the band
HARMLESS = 1e-3  # of a trace's energy
COSINES = (8, 512)  # the least that can tell; and the most, beyond which the record's length lowers the corner


def _cosines(samples: int, times: np.ndarray, order: np.ndarray) -> np.ndarray:
    """(times, orders): the orthonormal basis of a record of so many samples."""
    return np.cos(np.pi * (times[:, None] + 0.5) * order / samples) * np.sqrt((1 + (order > 0)) / samples)


class LowCut:
    """Below FOOT times the peak frequency."""

    def __init__(self, band: Band) -> None:
        count = min(int(2 * band.duration * FOOT * band.peak), COSINES[1], band.samples)
        self._under, order = int(count * UNDER / FOOT), np.arange(count)
        self._cosines = single(_cosines(band.samples, np.arange(band.samples), order))
        # The test needs no finer samples than the cosines do. It has a taper, or an event that the record cuts off
        # would pass for swell.
        self._rate = Rate(max(band.samples, 2), max(2 * CYCLES * band.samples / max(count, COSINES[0]), 1))
        times = np.minimum(np.arange(self._rate.samples) * self._rate.stride, band.samples - 0.5)
        taper = np.sin(np.pi * (times[:, None] + 0.5) / band.samples) ** 2 * np.sqrt(8 / 3) * self._rate.stride
        tapered = _cosines(band.samples, times, order) * taper
        self._tapered = single(tapered - taper * tapered.mean(axis=0) / taper.mean() * (order > 0))
        self._cut = single(ramp((count - order) / max(count - self._under, 1)))
        self._mean = single(order == 0)

    def __call__(self, backend: Backend, traces: Array) -> tuple[Array, Array, Array]:
        """The traces without it, and (G, X, 1) each: 1 for those that had swell, and for those that had a bias."""
        if len(self._cut) < COSINES[0]:
            nothing = backend.xp.zeros_like(traces[..., :1])
            return traces, nothing, nothing
        power = (self._rate.down(backend, traces) @ backend.constant(self._tapered)) ** 2
        least = HARMLESS * term(traces).energy().along(backend)
        under, foot = (
            each.mean(axis=2, keepdims=True) for each in (power[..., 1 : self._under], power[..., self._under :])
        )
        swell = ((under > SWELL * foot) & (under * self._under > least)).astype(np.float32)
        bias = ((power[..., :1] > BIAS * under) & (power[..., :1] > least)).astype(np.float32)
        if backend.surely_none(swell, bias):
            return traces, swell, bias
        cosines = backend.constant(self._cosines)
        shares = backend.xp.maximum(swell * backend.constant(self._cut), bias * backend.constant(self._mean))
        return (term(traces) - (traces @ cosines * shares) @ cosines.T).on(backend), swell, bias

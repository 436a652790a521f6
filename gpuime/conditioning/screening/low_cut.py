"""The cosines in which swell and bias are found and cut. `backends/steps/swell.py` has the test."""

import numpy as np

from gpuime.backends.rules import LowCut
from gpuime.backends.steps.swell import MOST_ORDERS
from gpuime.signal.batch import ramp, single
from gpuime.signal.rate import CYCLES, Rate
from gpuime.signal.spectrum import Band

UNDER, FOOT = 0.16, 0.3  # of the peak frequency: all goes under the first, and nothing over the second
LEAST_ORDERS = 8  # that can tell. With more than MOST_ORDERS, the record's length lowers the corner


def _cosines(samples: int, times: np.ndarray, order: np.ndarray) -> np.ndarray:
    """(times, orders): the orthonormal basis of a record of so many samples."""
    return np.cos(np.pi * (times[:, None] + 0.5) * order / samples) * np.sqrt((1 + (order > 0)) / samples)


def low_cut_of(band: Band) -> LowCut:
    """Below FOOT times the peak frequency."""
    count = min(int(2 * band.duration * FOOT * band.peak), MOST_ORDERS, band.samples)
    under, order = int(count * UNDER / FOOT), np.arange(count * (count >= LEAST_ORDERS))
    # The test needs no finer samples than the cosines do. It has a taper, or an event that the record cuts off would
    # pass for swell.
    rate = Rate(max(band.samples, 2), max(2 * CYCLES * band.samples / max(count, LEAST_ORDERS), 1))
    times = np.minimum(np.arange(rate.samples) * rate.stride, band.samples - 0.5)
    taper = np.sin(np.pi * (times[:, None] + 0.5) / band.samples) ** 2 * np.sqrt(8 / 3) * rate.stride
    tapered = _cosines(band.samples, times, order) * taper
    tapered -= taper * tapered.mean(axis=0) / taper.mean() * (order > 0)
    cosines, cut = _cosines(band.samples, np.arange(band.samples), order), ramp((count - order) / max(count - under, 1))
    return LowCut(rate.down_filter, single(tapered), under, single(cosines), single(cut))

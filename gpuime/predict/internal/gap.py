"""Which multiples count: those whose lag is longer than the gap.

The lag is the time that a multiple adds to its deepest primary. Multiples of short lag carry much of the transmitted
pulse, and must stay. The gap is soft, since a sudden change at one lag would ring.
"""

import numpy as np

from gpuime.core.errors import require
from gpuime.signal.batch import ramp, single
from gpuime.signal.spectrum import Band

USUAL_GAP = 0.08  # s: about the lag from which an interpreter sees a multiple as an event of its own
GAP_PERIODS = (1.6, 3.0)  # the least, which keeps a wavelet from combining with itself, and the most
SOFTNESS = 2.2  # the weight rises from the gap over this factor to the gap times this factor
LEAD_SPREAD = 1.5  # the same ramp in three steps


def settled_gap(gap: float | None, band: Band) -> float:
    """The user's, or else the usual one within the limits of the band, s."""
    require(
        gap is None or gap < band.duration / 2, f"--gap is {gap} s, but the record is only {band.duration:.3g} s long."
    )
    least, most = GAP_PERIODS
    return gap or min(max(USUAL_GAP, least * band.period), most * band.period)


def onset(gap: float, dt: float) -> np.ndarray:
    """The weight of each lag, in samples of `dt`: a half at the gap, and even in the logarithm of the lag."""
    lags = np.maximum(np.arange(int(SOFTNESS * gap / dt) + 1), 1e-3) * dt
    return single(ramp(0.5 + np.log(lags / gap) / (2 * np.log(SOFTNESS))))


def leads(gap: float, dt: float) -> tuple[int, int, int]:
    """Three hard gaps, in samples, whose mean stands for the soft one."""
    short, middle, long = (max(1, round(gap / dt * LEAD_SPREAD**step)) for step in (-1, 0, 1))
    return short, middle, long

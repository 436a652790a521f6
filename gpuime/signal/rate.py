"""From a file's sample rate down to the one that the band needs, and back up.

With the new interval dt, the filter passes up to CYCLES / dt and stops from (1 - CYCLES) / dt, so whatever is aliased
falls above the band.
"""

import numpy as np
import scipy.special

from gpuime.backends import Array, Backend
from gpuime.backends.rules import Banded
from gpuime.signal.batch import single

CYCLES = 0.4  # of the highest frequency, in one interval. There the signal is 40 dB down, and moveout begins to err
# As 4 ms for a Ricker wavelet of 25 Hz. At CYCLES, wedecon, marchenko, feedback, interbed and stacks each lose 0.6 to
# 3.6 dB on some earth, and the 21 taps of a least-squares filter reach the next primary.
FINE_CYCLES = 0.25
PASSED = 0.82  # of a user's highest frequency: a filter of twice the usual reach falls by 50 dB from there
REACH, KAISER = 7.0, 4.5  # new samples either side, and the window's beta: Kaiser's rules for 50 dB


class Rate:
    """Traces of `samples` samples, and the same at every `stride` of those, or a little less: both end together."""

    def __init__(self, samples: int, stride: float, highest: float | None = None) -> None:
        """Nothing from `highest` cycles a sample of the file goes down, and all up to PASSED times that does."""
        self.samples = int(np.ceil((samples - 1) / stride)) + 1
        self.stride = stride = (samples - 1) / (self.samples - 1)
        width, reach = (1 / ((1 + PASSED) * highest), 2 * REACH) if highest else (0, 0)
        width, reach = (width, reach) if width > stride else (stride, REACH)
        self.down_filter = _low_pass(np.arange(self.samples) * stride, samples, width, reach)
        self.up_filter = _low_pass(np.arange(samples) / stride, self.samples, 1, REACH)

    @classmethod
    def to(cls, samples: int, fewer: int, highest: float | None = None) -> "Rate":
        """From so many samples to exactly that many."""
        return cls(samples, (samples - 1) / (fewer - 1.5), highest)

    def down(self, backend: Backend, traces: Array) -> Array:
        rows = backend.banded(traces.reshape(-1, traces.shape[-1]), self.down_filter)
        return rows.reshape(*traces.shape[:-1], self.samples)


def _low_pass(positions: np.ndarray, samples: int, width: float, reach: float) -> Banded:
    """A sinc of that width at each position. The ends are mirrored, and a constant stays one."""
    taps = np.ceil(positions - reach * width).astype(int)[:, None] + np.arange(int(np.ceil(2 * reach * width)))
    distances = (taps - positions[:, None]) / width
    window = scipy.special.i0(KAISER * np.sqrt(np.maximum(1 - (distances / reach) ** 2, 0))) - 1
    shares = np.sinc(distances) * window
    mirrored = np.abs((taps + samples - 1) % (2 * samples - 2) - (samples - 1))
    weights = np.zeros((len(positions), min(taps.shape[1], samples)))
    firsts = np.minimum(mirrored.min(axis=1), samples - weights.shape[1])
    np.add.at(weights, (np.arange(len(positions))[:, None], mirrored - firsts[:, None]), shares)
    before = np.minimum(positions.astype(int), samples - 2)
    return Banded(np.c_[firsts, before].astype(np.int32), single(weights.T / weights.sum(axis=1)))

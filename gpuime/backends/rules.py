"""What the fused passes know of a survey. The arrays are the host's and never change, so a device keeps copies."""

from typing import NamedTuple

import numpy as np

# What can be found of a trace, a bit each. The host knows "clipped" and the last two from reading the traces.
FAULTS = ("noisy", "spiky", "clipped", "reversed", "swell", "bias", "wild offset", "wild coordinates")
IS_NOISY, IS_SPIKY, IS_CLIPPED, IS_REVERSED, HAS_SWELL, HAS_BIAS, WILD_OFFSET, WILD_PLACE = (1 << i for i in range(8))
IS_BAD = IS_NOISY | IS_SPIKY


class Banded(NamedTuple):
    """A filter to another sample rate: out[j] = sum over k of weights[k, j] row[places[j, 0] + k].

    It keeps mutes: the output is zero where the row is zero both at places[j, 1] and one sample later. The places never
    fall, and the second is that of one of the taps, but for the last tap.
    """

    places: np.ndarray  # (outputs, 2)
    weights: np.ndarray  # (taps, outputs)


class LowCut(NamedTuple):
    """How swell and bias are found and taken out. See `steps/swell.py`."""

    coarse: Banded  # to the few samples that the test needs
    tapered: np.ndarray  # (coarse samples, orders): the cosines of the test. With no orders there is none
    under: int  # so many of the orders lie under the band, and the rest at its foot
    cosines: np.ndarray  # (samples, orders), orthonormal
    cut: np.ndarray  # (orders,): the share of each that is taken from a trace with swell


class Fan(NamedTuple):
    """Where ground roll is. The times are in half periods of it, and the edges take one of those."""

    per_sample: float = 0.0
    first: float = 0.0  # the time of its front edge, for each metre of offset
    last: float = 0.0  # likewise, of its back edge
    before: float = 0.0  # by so much it begins before the one; with 0 there is no ground roll
    after: float = 0.0  # and ends after the other


class ScreenRule(NamedTuple):
    low_cut: LowCut
    cell: int  # samples of one period
    seconds: float  # of a cell
    fan: Fan


class StaticsRule(NamedTuple):
    """See `steps/statics.py`."""

    half: int  # samples either side, over which the misfit is averaged
    smooth: float  # traces: the standard deviation of the window in which a straight line is no static
    flat: bool  # whether the gathers are NMO-corrected already


class WindowRule(NamedTuple):
    """See `steps/windows.py`."""

    cell: tuple[int, int]  # traces and samples between the centres of windows
    taps: int  # centred on lag zero
    step: int  # samples between them
    half: int  # samples either side, over which the residual's energy is averaged; -1 to leave it out of the weights
    damping: np.ndarray  # (unknowns, unknowns)
    outlier: float  # the energy of a correction over its model's, at which it is halved; 0 for no limit

    @property
    def lags(self) -> range:
        return range(-(self.taps // 2) * self.step, self.taps // 2 * self.step + 1, self.step)

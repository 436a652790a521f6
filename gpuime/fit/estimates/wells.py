"""What the wells that tie say of the whole survey.

The gain, the wavelet and Q are the mean over them: the first two come from the source and the processing, and one
well gives Q only roughly. The scale is the earth's own, so it is interpolated between them.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpuime.conditioning.gain_and_statics import time_gain
from gpuime.fit.estimates.near_stacks import NearStack
from gpuime.fit.estimates.tie import Tie
from gpuime.fit.estimates.tie.fit import TieFit
from gpuime.signal.batch import single
from gpuime.signal.spectrum import Band

WELLS = "the wells"  # the refinement


@dataclass(frozen=True, eq=False)
class Wells:
    """The ties of all the wells. It is false if no well ties."""

    band: Band | None = None
    ties: tuple[Tie, ...] = ()  # the rejected ones too
    words: tuple[str, ...] = ("cdp",)  # the header words that place a trace
    stack: NearStack = field(default_factory=NearStack)  # that made the traces of the ties

    def __bool__(self) -> bool:
        return bool(self.fits)

    @cached_property
    def accepted(self) -> list[Tie]:
        """The ties that are better than chance."""
        return [tie for tie in self.ties if not tie.rejected]

    @cached_property
    def fits(self) -> list[TieFit]:
        """The wavelet fits of the accepted well ties."""
        return [tie.fit for tie in self.accepted if tie.fit]

    def places(self, keys: np.ndarray) -> np.ndarray:
        """(..., 1 or 2), of KEY or TRACE records."""
        return np.stack([keys[word] for word in self.words], axis=-1).astype(float)

    @property
    def locations(self) -> np.ndarray:
        """(wells, 1 or 2): the places of those that tie."""
        return self.places(np.array([tie.key for tie in self.accepted]))

    @property
    def inverse_q(self) -> float:
        """The mean 1 / Q."""
        return float(np.mean([fit.inverse_q for fit in self.fits]))

    @property
    def scale(self) -> float:
        """The mean RMS of the reflection response."""
        return float(np.mean([fit.scale for fit in self.fits]))

    def amplitude(self, frequencies: np.ndarray) -> np.ndarray:
        """|W|, peaking near 1."""
        spectra = np.abs([fit.wavelet.spectrum(frequencies) for fit in self.fits])
        return np.mean(spectra / (spectra.max(axis=1, keepdims=True) + 1e-300), axis=0)

    @property
    def gain(self) -> np.ndarray:
        """Of single traces, against time: the processing's and the spreading together. It is 1 in mid-record."""
        logs = np.mean([np.log(fit.gain) for fit in self.fits], axis=0)
        return single(np.exp(logs - logs[len(logs) // 2]))

    def power(self, spreading: float, fits: list[TieFit] | None = None) -> float:
        """Of time, in the processing's gain. Gathers spread as (t v^2)^-`spreading`; on a stack, t alone counts."""
        assert self.band
        log_time, powers = np.log(time_gain(self.band, 1)), []
        for fit in fits or self.fits:
            speeds = np.interp(self.band.times, fit.layers.times, fit.layers.rms_velocities)
            path = log_time + 2 * np.log(speeds) if self.stack.moveout else log_time
            logs = np.log(fit.gain) + spreading * path
            powers.append(np.polyfit(log_time, logs, 1, w=fit.weights > 0)[0])
        return float(np.mean(powers))

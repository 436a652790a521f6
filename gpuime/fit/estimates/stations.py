"""Split the log spectrum of every trace of a survey into a part for its source and a part for its receiver."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from gpuime.core.errors import require
from gpuime.fit.estimates.sample import Sample
from gpuime.predict.areal.layout import SIDES, station_codes
from gpuime.signal.batch import Geometry, single

PASSES = 4  # over the survey, updating sources and receivers in turn
PREWHITENING = 1e-3  # of the mean power, under the logarithm


class StationSpectra:
    """Each station gets half of what all traces share. Log spectra are held as short cepstra, which smooths them."""

    def __init__(self, survey: Sample, lags: int, balanced: Callable[[Geometry, np.ndarray], np.ndarray]) -> None:
        """`balanced` gives the part of some gathers on which operators are designed."""
        sample = survey.geometry.traces[survey.geometry.traces["live"]]
        require(
            (sample["source_xy"] != sample["receiver_xy"]).any(),
            "--surface-consistent needs source and receiver coordinates, but the headers have none. If they are "
            "elsewhere, give --headers sx=BYTE,sy=BYTE,gx=BYTE,gy=BYTE.",
        )
        size = 2 * scipy.fft.next_fast_len(max(survey.band.samples * 3 // 4, 3 * lags), real=True)
        found = [
            [np.unique(station_codes(g.traces[g.traces["live"]][side])) for side in SIDES]
            for g, _ in survey.everything(None)
        ]
        self._codes = {
            side: np.unique(np.concatenate(codes)) for side, codes in zip(SIDES, zip(*found, strict=True), strict=True)
        }
        cepstra = {side: np.zeros((len(codes), 2 * lags), np.float32) for side, codes in self._codes.items()}
        for turn in range(PASSES):
            own, other = SIDES[turn % 2], SIDES[1 - turn % 2]
            sums, counts = np.zeros_like(cepstra[own]), np.zeros(len(cepstra[own]), np.float32)
            for geometry, data in survey.everything(None):
                traces, power = (
                    geometry.traces[geometry.traces["live"]],
                    np.abs(scipy.fft.rfft(balanced(geometry, data)[geometry.traces["live"]], size)) ** 2,
                )
                logs = np.log(power / (power.mean(axis=1, keepdims=True) + 1e-36) + PREWHITENING)
                left = scipy.fft.irfft(logs)[:, : 2 * lags] - cepstra[other][self.numbers(other, traces)]
                np.add.at(sums, self.numbers(own, traces), left)
                np.add.at(counts, self.numbers(own, traces), 1)
            cepstra[own][:] = sums / np.maximum(counts, 1)[:, None]
        excess = (cepstra[SIDES[0]].mean(axis=0) - cepstra[SIDES[1]].mean(axis=0)) / 2
        self.autocorrelations: dict[str, np.ndarray] = {
            side: np.concatenate(
                [
                    _autocorrelations(part + shift, lags)
                    for part in np.array_split(cepstra[side], len(cepstra[side]) // 4096 + 1)
                ]
            )
            for side, shift in zip(SIDES, (-excess, excess), strict=True)
        }

    def places(self, side: str) -> np.ndarray:
        """(stations, 2): X and Y of the sources or of the receivers, to a metre."""
        x = (self._codes[side] + (1 << 31)) >> 32
        return np.c_[x, self._codes[side] - (x << 32)].astype(float)

    def numbers(self, side: str, traces: np.ndarray) -> np.ndarray:
        """The row of each trace's source or receiver in `autocorrelations`."""
        return np.minimum(np.searchsorted(self._codes[side], station_codes(traces[side])), len(self._codes[side]) - 1)


def _autocorrelations(cepstra: np.ndarray, lags: int) -> np.ndarray:
    cepstra[:, 0] = 0
    return single(scipy.fft.irfft(np.exp(2 * scipy.fft.rfft(cepstra, 8 * lags).real))[:, :lags])

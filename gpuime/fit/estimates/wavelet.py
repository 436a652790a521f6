"""The wavelet's amplitude spectrum.

At low frequencies the Fresnel zone is wider than the mute, the aperture or the near gap allows, and a plane wave holds
more artefact than reflection. The near traces hold none. Where the plane waves have the more power, the excess is
no part of the wavelet.
"""

import numpy as np
import scipy.fft

from gpuime.conditioning.gain_and_statics import time_gain
from gpuime.fit.estimates.sample import Sample
from gpuime.predict.amplitudes import spreading
from gpuime.predict.internal.domains import Decomposition
from gpuime.signal.batch import Batch
from gpuime.signal.spectrum import amplitude_of

NEAR_NODES = 4  # of the grid, that stand for zero offset
SOUND_BAND = (0.9, 1.6)  # of the peak frequency: here the two spectra are brought to one level


class Spectrum:
    """The amplitude spectrum of the wavelet, from one batch of the sample."""

    def __init__(self, survey: Sample, decomposition: Decomposition, batch: Batch) -> None:
        band, domain = survey.band, decomposition.domain
        self.given = survey.settings.wavelet is not None or bool(survey.wells)  # whether that wavelet counts
        self._survey, self._frequencies = survey, domain.frequencies
        traces = decomposition.traces(batch).on(batch.backend)
        problems = domain.spectra(survey.backend, traces, domain.into())[:, : domain.steep or None]
        self._amplitude = amplitude_of((np.abs(problems) ** 2).sum(axis=(0, 1)), domain.frequencies, band)
        if decomposition.grid is None:
            return
        power = spreading(survey, by_trace=True)
        near = scipy.fft.rfft(
            traces[:, :NEAR_NODES] * time_gain(band, power), round(1 / (band.dt * domain.frequencies[1]))
        )
        # A line source's far field is the half integral of its wavelet.
        near = (np.abs(near[..., : len(domain.frequencies)]) ** 2).sum(axis=(0, 1)) * domain.frequencies ** (
            2 - 2 * power
        )
        ratio = amplitude_of(near, domain.frequencies, band) / (self._amplitude + 1e-12)
        sound = np.interp(np.linspace(*SOUND_BAND, 9) * band.peak, domain.frequencies, ratio).mean()
        ratio = np.where(domain.frequencies < SOUND_BAND[0] * band.peak, np.minimum(ratio / (sound + 1e-12), 1), 1)
        self._amplitude = self._amplitude * ratio

    def amplitude(self, frequencies: np.ndarray) -> np.ndarray:
        """|W| at some frequencies in Hz, peaking at 1."""
        estimated = np.interp(frequencies, self._frequencies, self._amplitude)
        return self._survey.with_given_wavelet(frequencies, estimated) if self.given else estimated / estimated.max()

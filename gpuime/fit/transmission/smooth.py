"""Transmission losses against time and frequency, where reflectors are too many to pick.

Thin beds pass exp(-S) of a pulse's amplitude there and back, where S(f) is the power spectrum of their reflection
coefficients, by O'Doherty and Anstey's rule. The primaries are P = G R, so dG = -|P|^2 / G, and

    G(t, f)^2 = 1 - 2 * (energy of the primaries down to t, at f).

That needs the primaries at true scale, which the internal multiples give. One correction serves the whole survey.
"""

import numpy as np
import scipy.fft

from gpuime.core.estimate import Findings
from gpuime.fit.estimates.first_breaks import unmuted
from gpuime.fit.estimates.gain import BY_CMP, without_gain
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.scale_and_q import ScaleAndQ
from gpuime.fit.transmission import Transmission
from gpuime.fit.transmission.reflectors import MOST_GAIN, SMOOTH, Reflector
from gpuime.predict.internal.domains import by_trace
from gpuime.predict.internal.plan import LEAST_TRANSMISSION
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.envelopes import centred
from gpuime.signal.spectrum import smooth
from gpuime.signal.tracking import envelope

CROWDED = 0.05  # the median envelope over the largest: between distinct reflectors a trace is far quieter
LEAST_EVIDENCE = 4.0  # nats, as for three standard deviations: with less, the multiples give no scale
STEP_PERIODS = 3  # between the times at which the loss is worked out
SMOOTHING = 0.3  # of the peak frequency
FILTER_PERIODS = 2  # either side
PASSED = 0.5  # of the whitened wavelet: outside that band the loss is held at the edge's
NO_MULTIPLES = "The internal multiples are too weak to give the data a scale, so no primary was changed."
ONSET = 0.2  # of the strongest envelope: the first reflection


def is_crowded(survey: Sample) -> bool:
    """Whether the sample's nearest traces are filled with reflections."""
    nearest = np.array([data[np.abs(offsets).argmin()] for data, offsets in survey.gathers()])
    strength = envelope(nearest * survey.band.times).mean(axis=0)
    below = strength[np.argmax(strength > ONSET * strength.max()) :]
    return bool(np.median(below[: max(1, len(below) * 2 // 3)]) > CROWDED * strength.max())


class SmoothPlan(Findings):
    """The filters 1 / G(t, f), applied after NMO."""

    def __init__(self, options: Transmission, survey: Sample) -> None:
        band, traces = survey.band, by_trace(survey, options.domain)
        survey, _ = self.adopt(without_gain(unmuted(survey), traces, BY_CMP))
        self.band, self.moveout = band, None if traces or survey.settings.nmo_applied else survey.moveout
        estimator = ScaleAndQ(survey, traces)
        earth = estimator.earth(estimator.eliminated)
        self.frequencies, self.cell = estimator.domain.frequencies, band.count(STEP_PERIODS * band.period)
        self.times = (np.arange(-(-band.samples // self.cell)) + 0.5) * self.cell * band.dt
        self.chosen |= {"form": SMOOTH, "RMS reflection response": round(earth.scale, 3)}
        self.measured = estimator.likelihood(estimator.spectra(), earth, estimator.eliminated)[0] > LEAST_EVIDENCE
        if not self.measured:
            self.doubt(NO_MULTIPLES)

        response, backend = estimator.response(earth), survey.backend
        spectra = response.compensated(backend, estimator.spectra())
        data = response.whitened(backend, spectra, response.gain(backend, spectra))
        primaries = data - np.nan_to_num(estimator.eliminated(response, data))
        self.transmission = self._two_way(primaries, estimator.times, response.passed, estimator.domain.size)
        self.absorption = np.maximum(self.times - earth.onset, 0) * (earth.inverse_q if options.absorbing else 0)
        gains = np.exp(np.pi * self.frequencies * self.absorption[:, None]) / self.transmission
        self.gains = np.minimum(gains, MOST_GAIN) if self.measured else np.ones_like(gains)
        self.lags = centred(band.count(FILTER_PERIODS * band.period))
        every = np.linspace(0, 0.5 / band.dt, 4 * len(self.lags))
        changes = np.array([np.interp(every, self.frequencies, gain - 1) for gain in self.gains])
        self.filters = single(
            changes @ np.linalg.pinv(np.cos(2 * np.pi * every * band.dt * np.array(self.lags)[:, None]))
        )

    def _two_way(self, primaries: np.ndarray, times: np.ndarray, passed: np.ndarray, size: int) -> np.ndarray:
        """G as (times, frequencies). The energy is summed stretch by stretch, so that only short lags shape it."""
        width, step = SMOOTHING * self.band.peak / self.frequencies[1], self.cell * self.band.dt
        windows = np.sqrt(np.maximum(1 - np.abs(times - self.times[:, None]) / step, 0))
        spectra = scipy.fft.rfft(primaries.reshape(-1, 1, len(times)) * windows, size)[..., : len(self.frequencies)]
        energy = np.array([smooth(row, width) for row in (np.abs(spectra) ** 2).mean(axis=0)]) / smooth(
            passed**2, width
        )
        inside = passed >= PASSED * passed.max()
        energy = np.array([np.interp(self.frequencies, self.frequencies[inside], row[inside]) for row in energy])
        return np.sqrt(np.maximum(1 - 2 * (np.cumsum(energy, axis=0) - energy / 2), LEAST_TRANSMISSION**2))

    def tables(self, geometry: Geometry) -> Tables:
        """The tables of NMO."""
        return self.moveout.tables(geometry) if self.moveout else {}

    def correct(self, batch: Batch) -> tuple[np.ndarray, list[Reflector]]:
        """For a batch of one gather: what to add to it, and the correction at each time."""
        flat = self.moveout.apply(batch, batch.data) if self.moveout else batch.data
        cell = (flat.shape[1], self.cell)
        change = batch.backend.convolve_windows(flat[:, None], self.filters[None, None, :, None], self.lags, cell)
        change = self.moveout.undo(batch, change) if self.moveout else change
        blank = np.full(len(self.frequencies), np.nan)
        rows = zip(self.times.tolist(), self.transmission, self.gains, self.absorption.tolist(), strict=True)
        found = [Reflector(time, SMOOTH, np.nan, g**2, blank, gain, absorption=loss) for time, g, gain, loss in rows]
        return batch.backend.mute(change, batch.data)[0], found if self.measured else []

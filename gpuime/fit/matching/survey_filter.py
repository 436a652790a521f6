"""One filter for the whole survey: a scalar, and then as many taps as cross-validation confirms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.linalg

from gpuime.backends import Backend
from gpuime.fit.matching.cross_validation import CrossValidation
from gpuime.fit.matching.trial import Trial
from gpuime.signal.batch import single
from gpuime.signal.envelopes import Envelope
from gpuime.signal.spectrum import Band, smooth
from gpuime.subtraction.adaptive import AdaptiveFilter
from gpuime.subtraction.filters import fitted_filters
from gpuime.subtraction.weights import Weighting, before_matching, recorded

FILTER_DOUBT = 0.7  # see `cross_validation.DOUBT`: less for the survey's filter, which has too few taps to do much harm
CHANCE_PERIODS = 6  # of lag, either way: some 30 independent values
DOUBTED_LIKENESS = 0.3  # so one pair of gathers errs by 0.18, and this is added to be safe
DECAY_PERIODS = 6  # over which the multiples' energy is smoothed in time
LEAST_DECAY = 0.01  # of the mean: later multiples, too weak to matter, must not decide the filter
LEAST_DECAY_IN_THE_OPEN = 3.0  # between distinct events, nor must the prediction's own faint artefacts


class SurveyFilter:
    """Fits the `filters` and the `decay` of `adaptive`. `buried` says that most multiples lie under primaries."""

    def __init__(self, backend: Backend, band: Band, adaptive: AdaptiveFilter, buried: bool) -> None:
        self.backend, self.band, self.adaptive, self.buried = backend, band, adaptive, buried
        self.lags, self.validation = adaptive.lags, CrossValidation(backend, band)
        self.name, self.shapes = next(self._families())

    def _families(self) -> Iterator[tuple[str, np.ndarray]]:
        """Ever larger families of filters, as (taps, unknowns)."""
        taps, centre = np.eye(len(self.lags)), len(self.lags) // 2
        yield "a scalar", taps[:, [centre]]
        if centre >= 2:
            reach = int(np.clip(round(self.band.period / 4 / self.band.dt / self.lags.step), 1, centre // 2))
            pairs = (taps + taps[::-1])[:, centre::reach]  # a pair a quarter period out tilts the spectrum
            yield "a spectral tilt", pairs[:, :2]
            yield "a zero-phase filter", pairs[:, :3]
            yield "a short filter", taps[:, centre - 2 * reach : centre + 2 * reach + 1 : reach]
        if centre:
            yield f"{len(self.lags)} taps", taps

    def fit(self, data: np.ndarray, models: np.ndarray, least_taps: int, imposed: bool) -> None:
        """To one gather (1, X, T) and its models. With `imposed`, the filter has all its taps, confirmed or not."""
        backend, adaptive, count = self.backend, self.adaptive, models.shape[1]
        models, sizes = _normalised(models)
        weighting = replace(before_matching(backend, Envelope(self.band), data, models), envelope=adaptive.envelope)
        residual, filters = data, adaptive.filters
        # A model with another wavelet shows only through a filter, so start from the one that showed it best.
        families = [(name, shapes) for name, shapes in self._families() if shapes.shape[1] >= least_taps]
        families = families[-1:] if imposed else families
        for number, (name, shapes) in enumerate(families[:1] + families):  # the first, again with its own weights
            basis = single(scipy.linalg.block_diag(*[shapes] * count))

            def fit(weighting: Weighting, residual: np.ndarray = residual, basis: np.ndarray = basis) -> np.ndarray:
                return fitted_filters(backend, residual, models, weighting, self.lags, basis)

            share = 1.0
            if number > 1:
                held_out = self.validation.on_other_times(
                    lambda w: backend.convolve(models, fit(w), self.lags), weighting
                )
                share = self.validation.confirmed(weighting(backend, residual), residual, held_out, doubt=FILTER_DOUBT)[
                    0
                ]
            if share:
                filters = filters + np.float32(share) * fit(weighting)
                matched = backend.convolve(models, filters, self.lags)
                residual, self.name, self.shapes = data - matched, name, shapes
                adaptive.decay = self._decay(matched, data)
                weighting = adaptive.weighting(backend, data, matched)
        adaptive.filters = single(filters / sizes)

    def drift(self, trial: Trial, all_taps: bool) -> np.ndarray:
        """What each planting would add to the filter. On a short record that takes a share of the primaries.

        To first order it is the fit to the planted events, under the same weights, where real primaries are.
        """
        backend, adaptive, places, trial = self.backend, self.adaptive, len(trial.data), trial.scored
        matched = backend.convolve(trial.models, adaptive.tables(len(trial.data))["survey filters"], self.lags)
        weights = adaptive.weighting(backend, trial.data, matched)(backend, trial.data - matched)
        events = trial.planted.events * np.minimum(trial.planted.share_of(trial.data - matched), 1)
        shapes, (models, sizes) = np.eye(len(self.lags)) if all_taps else self.shapes, _normalised(trial.models)
        basis = single(scipy.linalg.block_diag(*[shapes] * models.shape[1]))
        alike = self._likeness((trial.data - matched) * weights, matched)
        drift = fitted_filters(backend, events, models, Weighting(None, weights, 1.0), self.lags, basis) / sizes
        return single(drift * (alike + (1 - alike) / places))

    def _likeness(self, primaries: np.ndarray, multiples: np.ndarray) -> float:
        """The share of their chance correlation that all gathers have in common, from lags that no filter reaches.

        Over level layers it is 1, and more gathers are no help. Over dips each has its own coincidences.
        """
        size = 2 * self.band.padded_size
        products = scipy.fft.rfft(primaries, size) * scipy.fft.rfft(multiples, size).conj()
        lags = np.abs(scipy.fft.fftfreq(size, 1 / size)) - self.lags[-1]
        beyond = (lags > 0) & (lags < self.band.count(CHANCE_PERIODS * self.band.period))
        chance = scipy.fft.irfft(products.sum(axis=1))[:, beyond].astype(float)
        chance /= np.linalg.norm(chance, axis=1, keepdims=True) + 1e-300
        pairs = (chance @ chance.T)[np.triu_indices(len(chance), 1)]
        return float(np.clip(pairs.mean() + DOUBTED_LIKENESS / np.sqrt(len(pairs)), 0, 1))

    def _decay(self, matched: np.ndarray, data: np.ndarray) -> np.ndarray:
        energy = ((matched * recorded(data)).astype(float) ** 2).sum(axis=(0, 1))
        energy = smooth(energy, DECAY_PERIODS * self.band.period / self.band.dt)
        return single(energy / (energy.mean() + 1e-300) + (LEAST_DECAY if self.buried else LEAST_DECAY_IN_THE_OPEN))


def _normalised(models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each at an RMS of 1, and what its filter is to be divided by."""
    sizes = np.sqrt((models.astype(float) ** 2).mean(axis=(0, 2, 3), keepdims=True)) + 1e-30
    return single(models / sizes), sizes.reshape(1, 1, -1, 1)

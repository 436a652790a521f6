"""How much freedom the matching gets: one scalar for the survey, and then whatever held-out data confirms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from gpuime.backends import Backend
from gpuime.core.settings import Matching
from gpuime.signal.batch import single
from gpuime.signal.envelopes import Envelope
from gpuime.signal.spectrum import Band, smooth, whitened
from gpuime.subtraction.adaptive import AdaptiveFilter
from gpuime.subtraction.corrections import CorrectionSearch
from gpuime.subtraction.cross_validation import CrossValidation
from gpuime.subtraction.filters import filter_lags, fitted_filters, shortened
from gpuime.subtraction.significance import Verdict, judge
from gpuime.subtraction.trial import Nature, Trial
from gpuime.subtraction.weights import Weighting, before_matching, recorded

FILTER_DOUBT = 0.7  # see `held_out.DOUBT`: less for the survey's filter, which has too few taps to do much harm
DECAY_PERIODS = 6  # over which the multiples' energy is smoothed in time
LEAST_LONG_LAGS = 0.15  # of the prediction's energy: a smaller part cannot speak for the whole
BURIED = 0.6  # the correlation of prediction and data below which most multiples lie under primaries
LEAST_DECAY = 0.01  # of the mean: later multiples, too weak to matter, must not decide the filter
LEAST_DECAY_IN_THE_OPEN = 3.0  # between distinct events, nor must the prediction's own faint artefacts
SURVEY_TRACES, STACK_TRACES = 120, 800  # the most that the survey's filter is fitted to


class FilterDesign:
    """`adaptive` is the result, `verdict` says whether the prediction is real, and `earned` names the freedoms."""

    def __init__(self, backend: Backend, band: Band, options: Matching, trial: Trial, nature: Nature) -> None:
        self.backend, self.band, self.options, self.trial = backend, band, options, trial
        self.lags = filter_lags(band, options.match_length or nature.longest_filter)
        self.forced = options.subtraction == "least-squares"
        self.validation = CrossValidation(backend, band)
        self.validated: list[str] = []
        envelope = None if self.forced else Envelope(band)
        filters = np.zeros((1, 1, trial.models.shape[1], len(self.lags)), np.float32)
        self.adaptive = AdaptiveFilter(self.lags, filters, envelope, np.ones(band.samples, np.float32), trial.stacked)

        plain = self._as_one_gather()
        data, models, *others = whitened(band, *plain)
        long_lags = next(
            (each for each in others if np.vdot(each, each) > LEAST_LONG_LAGS * np.vdot(models, models)), None
        )
        tests = [range(1), shortened(self.lags, 2), self.lags]
        self.verdict: Verdict = judge(
            backend,
            band,
            data,
            models if long_lags is None else long_lags,
            tests,
            nature.true_phase,
            nature.delayed_data,
        )
        self.buried = self.verdict.correlation < BURIED and not self.forced
        self.adaptive.trust = 1.0 if self.forced else self.verdict.trust
        if self.adaptive.trust and models.any():
            # Where primaries bury the multiples they are the fit's noise, and a fit does best with white noise.
            self._fit_the_survey(*((data, models) if self.buried and self.verdict.taps == 1 else plain[:2]))
            if long_lags is not None and not self.forced:
                # Wiener's factor for a scalar whose relative error is one over the significance.
                sureness = 1 / (1 + self.verdict.significance**-2)
                self.adaptive.trust *= sureness * self._borne_out(data, models, long_lags)
            self.validated += CorrectionSearch(backend, band, options, trial, nature, self.adaptive, self.buried)()

    def _as_one_gather(self) -> list[np.ndarray]:
        """The data, the models and any long lags."""
        trial, samples = self.trial, self.band.samples
        live = np.flatnonzero(trial.data.any(axis=2))
        live = live[:: max(1, len(live) // (STACK_TRACES if trial.stacked else SURVEY_TRACES))]
        data = trial.data.reshape(-1, samples)[live][None]
        models = [
            each.swapaxes(0, 1).reshape(each.shape[1], -1, samples)[:, live][None]
            for each in (trial.models, trial.long_lags)
            if each is not None
        ]
        return [data, *models]

    def _shapes(self) -> Iterator[tuple[str, np.ndarray]]:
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

    def _fit_the_survey(self, data: np.ndarray, models: np.ndarray) -> None:
        backend, adaptive, count = self.backend, self.adaptive, models.shape[1]
        sizes = np.sqrt((models.astype(float) ** 2).mean(axis=(0, 2, 3), keepdims=True)) + 1e-30
        models = single(models / sizes)
        weighting = replace(before_matching(backend, Envelope(self.band), data, models), envelope=adaptive.envelope)
        residual, filters = data, adaptive.filters
        # A model with another wavelet shows only through a filter, so start from the one that showed it best.
        families = [(name, shapes) for name, shapes in self._shapes() if shapes.shape[1] >= self.verdict.taps]
        given = self.forced or self.options.match_length is not None
        for number, (name, shapes) in enumerate(
            families[-1:] * 2 if given else families[:1] + families
        ):  # the first, again with its own weights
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
                residual, self.validated = data - matched, [f"{name} for the survey"]
                adaptive.decay = self._decay(matched, data)
                weighting = adaptive.weighting(backend, data, matched)
        adaptive.filters = single(filters / sizes.reshape(1, 1, -1, 1))

    def _borne_out(self, data: np.ndarray, models: np.ndarray, long_lags: np.ndarray) -> float:
        """The share of the fitted strength that the long lags confirm.

        Short lags are only partly in the prediction and wholly in the data, so they make a fit too strong.
        """
        matched, long = (self.backend.convolve(m, self.adaptive.filters, self.lags) for m in (models, long_lags))
        weights = self.adaptive.weighting(self.backend, data, matched)(self.backend, data - matched)
        return 1 - self.validation.confirmed(weights, data - matched, -long)[0]

    def _decay(self, matched: np.ndarray, data: np.ndarray) -> np.ndarray:
        energy = ((matched * recorded(data)).astype(float) ** 2).sum(axis=(0, 1))
        energy = smooth(energy, DECAY_PERIODS * self.band.period / self.band.dt)
        return single(energy / (energy.mean() + 1e-300) + (LEAST_DECAY if self.buried else LEAST_DECAY_IN_THE_OPEN))

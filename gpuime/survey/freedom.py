"""How much freedom the matching gets. It must earn each part on data that was left out of the fit.

The matching starts as one scalar for the survey. Each further freedom proposes a correction h, fitted without the
samples on which it is then judged, and gets the share

    beta = sum of w residual h / sum of w h^2

that those samples confirm, less what its standard error leaves in doubt. Filters are judged on stretches of time
that they did not see, since primaries repeat from trace to trace and would confirm their own removal. Windows have
no other times to go by. They are judged on traces left out, less what a control gains there in the same way.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from gpuime.backends import Backend
from gpuime.core.picks import Horizons, Locations
from gpuime.core.settings import Matching
from gpuime.signal.batch import single
from gpuime.signal.envelopes import Envelope, centred
from gpuime.signal.matching import Matcher, Refinement
from gpuime.signal.matching.filters import GatherFilter, each_filtered, filter_lags, fitted_filters
from gpuime.signal.matching.weights import TINY, Weighting, before_matching, recorded
from gpuime.signal.matching.windows import Windows
from gpuime.signal.spectrum import Band, smooth, whitened
from gpuime.survey.verdict import Verdict, judge

FOLDS = 4  # each leaves out every fourth stretch of time
STRETCH_PERIODS = 3  # longer than a wavelet, so that neighbouring stretches share little
DOUBT = 1.8  # standard errors at which a share falls to nothing
FILTER_DOUBT = 0.7  # the same for the survey's filter, which has too few taps to do much harm
CONTROL_PERIODS = (-2.7, 3.4)  # shifts of the controls for windows: past a wavelet, and within the same geology
LEAST_GAIN = 0.02  # of the weighted residual under the multiples: a refinement that gains less is not worth its time
DECAY_PERIODS = 6  # over which the multiples' energy is smoothed in time
LEAST_LONG_LAGS = 0.15  # of the prediction's energy: a smaller part cannot speak for the whole
BURIED = 0.6  # the correlation of prediction and data below which most multiples lie under primaries
LEAST_DECAY = 0.01  # of the mean: later multiples, too weak to matter, must not decide the filter
LEAST_DECAY_IN_THE_OPEN = 3.0  # between distinct events, nor must the prediction's own faint artefacts
COINCIDENCES = 2  # stretches of time that are not believed, since a primary may lie just under a multiple
PROFILE_PERIODS = 5  # the width over which the strength varies with time
ALL_TIMES = 0.05  # of the mean weight: damps that strength where there are few multiples
REGION = 0.15  # of the survey's extent: the width over which the strength varies
LEAST_PLACES = 5  # gathers that it takes to see a variation
SURVEY_TRACES, STACK_TRACES = 120, 800  # the most that the survey's filter is fitted to
WINDOW_SAMPLES = 300_000  # the most on which windows are tried; six times as many of a stack
WINDOW_TRACES = 12
ALL_FREQUENCIES = 0.05  # added to the prior of a window's filter, to hold it outside the band
STIFFNESS = 1.5  # of the windows that a user asks for
# Windows as traces, periods, taps either side and stiffness.
LADDER = ((12, 4, 0, 1.5), (12, 4, 0, 0.1), (8, 1, 2, 1.0), (3, 1, 2, 3.0))
JUDGING_FLOOR = 30  # times the fit's: to tidy where all is quiet is no reason to risk the primaries
LEAST_SHARE = 0.4  # a refinement of which less is confirmed is mostly chance
ROUNDS = 4  # of windows, each on what the last has left


@dataclass(frozen=True)
class Nature:
    """What is known of a prediction beforehand."""

    true_phase: bool = False  # it has the polarity and the phase of the multiples
    longest_filter: float | None = None  # s, where less than the default is safe
    own_error: float = 0.1  # of its energy: a residual that is smaller is taken for its error, and not for primaries


@dataclass(frozen=True)
class Trial:
    """Some gathers from all over the survey, with their predictions."""

    data: np.ndarray  # (G, X, T)
    models: np.ndarray  # (G, M, X, T)
    long_lags: np.ndarray | None  # the part of the models that is to be removed whole, if that is not all
    places: np.ndarray  # as `Locations` holds them
    fold: int  # the survey's typical one
    stacked: bool

    def divided_by(self, gain: np.ndarray) -> "Trial":
        long_lags = None if self.long_lags is None else self.long_lags / gain
        return replace(self, data=self.data / gain, models=self.models / gain, long_lags=long_lags)


class Calibration:
    """`matcher` is the result, `verdict` says whether the prediction is real, and `earned` names the freedoms."""

    def __init__(self, backend: Backend, band: Band, options: Matching, trial: Trial, nature: Nature) -> None:
        self.backend, self.band, self.options, self.trial = backend, band, options, trial
        self.lags = filter_lags(band, options.match_length or nature.longest_filter)
        self.nature, self.forced = nature, options.subtraction == "least-squares"
        self.stretches = np.arange(band.samples) // band.count(STRETCH_PERIODS * band.period)
        self.earned: list[str] = []
        envelope = None if self.forced else Envelope(band)
        filters = np.zeros((1, 1, trial.models.shape[1], len(self.lags)), np.float32)
        self.matcher = Matcher(self.lags, filters, envelope, np.ones(band.samples, np.float32), trial.stacked)

        plain = self._as_one_gather()
        data, models, *others = whitened(band, *plain)
        long_lags = next(
            (each for each in others if np.vdot(each, each) > LEAST_LONG_LAGS * np.vdot(models, models)), None
        )
        tests = [range(1), self._shortened(2), self.lags]
        self.verdict: Verdict = judge(
            backend, band, data, models if long_lags is None else long_lags, tests, nature.true_phase
        )
        self.buried = self.verdict.correlation < BURIED and not self.forced
        self.matcher.trust = 1.0 if self.forced else self.verdict.trust
        if self.matcher.trust and models.any():
            # Where primaries bury the multiples they are the fit's noise, and a fit does best with white noise.
            self._fit_the_survey(*((data, models) if self.buried and self.verdict.taps == 1 else plain[:2]))
            if long_lags is not None and not self.forced:
                # Wiener's factor for a scalar whose relative error is one over the significance.
                sureness = 1 / (1 + self.verdict.significance**-2)
                self.matcher.trust *= sureness * self._borne_out(data, models, long_lags)
            self._refine()

    def _shortened(self, half: int) -> range:
        return centred(min(half, len(self.lags) // 2), self.lags.step)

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
        backend, matcher, count = self.backend, self.matcher, models.shape[1]
        sizes = np.sqrt((models.astype(float) ** 2).mean(axis=(0, 2, 3), keepdims=True)) + 1e-30
        models = single(models / sizes)
        weighting = replace(before_matching(backend, Envelope(self.band), data, models), envelope=matcher.envelope)
        residual, filters = data, matcher.filters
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
                held_out = self._on_other_times(lambda w: backend.convolve(models, fit(w), self.lags), weighting)
                share = self._confirmed(weighting(backend, residual), residual, held_out, doubt=FILTER_DOUBT)[0]
            if share:
                filters = filters + np.float32(share) * fit(weighting)
                matched = backend.convolve(models, filters, self.lags)
                residual, self.earned = data - matched, [f"{name} for the survey"]
                matcher.decay = self._decay(matched, data)
                weighting = matcher.weighting(backend, data, matched)
        matcher.filters = single(filters / sizes.reshape(1, 1, -1, 1))

    def _borne_out(self, data: np.ndarray, models: np.ndarray, long_lags: np.ndarray) -> float:
        """The share of the fitted strength that the long lags confirm.

        Short lags are only partly in the prediction and wholly in the data, so they make a fit too strong.
        """
        matched, long = (self.backend.convolve(m, self.matcher.filters, self.lags) for m in (models, long_lags))
        weights = self.matcher.weighting(self.backend, data, matched)(self.backend, data - matched)
        return 1 - self._confirmed(weights, data - matched, -long)[0]

    def _decay(self, matched: np.ndarray, data: np.ndarray) -> np.ndarray:
        energy = ((matched * recorded(data)).astype(float) ** 2).sum(axis=(0, 1))
        energy = smooth(energy, DECAY_PERIODS * self.band.period / self.band.dt)
        return single(energy / (energy.mean() + 1e-300) + (LEAST_DECAY if self.buried else LEAST_DECAY_IN_THE_OPEN))

    def _refine(self) -> None:
        backend, trial, matcher = self.backend, self.trial, self.matcher
        filters = np.broadcast_to(matcher.filters, (len(trial.data), *matcher.filters.shape[1:]))
        self.models = each_filtered(backend, trial.models, filters, self.lags)
        self.matched = self.models.sum(axis=1)
        self.data, self.weighting = trial.data, matcher.weighting(backend, trial.data, self.matched)
        self._vary_with_time()
        if not trial.stacked:
            self._vary_the_strength()
            filters_a_gather = [GatherFilter(lags, trial.fold) for lags in (range(1), self.lags)]
            if self.forced or self.options.match_length is not None:
                self._adopt(filters_a_gather[-1], 1.0)
            elif len(trial.data) > 1:
                self._adopt_the_best(filters_a_gather, self._try_on_other_times)
        if self.options.match_steps == 2:
            self._keep_gathers_for_windows()
            if self.forced or self.options.match_window or self.options.match_traces:
                self._adopt(self._windows(self.options.match_traces or WINDOW_TRACES, 1, 2, STIFFNESS), 1.0)
            else:
                for _ in range(ROUNDS):
                    if not self._adopt_the_best(list(self._ladder()), self._try_on_other_traces):
                        break

    def _vary_with_time(self) -> None:
        """A gain that is smooth in time, for the whole survey."""
        residual, width = self.data - self.matched, PROFILE_PERIODS * self.band.period / self.band.dt
        weights = self._judging_weights(residual)
        shared, own = ((weights * self.matched * part).sum(axis=(0, 1)) for part in (residual, self.matched))

        def gains(times: np.ndarray) -> np.ndarray:
            return single(smooth(shared * times, width) / (smooth(own * times, width) + ALL_TIMES * own.mean() + TINY))

        held_out = self._on_other_times(lambda w: gains(w.usable.any(axis=(0, 1))) * self.matched, self.weighting)
        share, gain = self._confirmed(weights, residual, held_out)
        if self._worthwhile(share, gain, residual, weights) and not self.forced:
            self.matcher.profile = profile = single(1 + share * gains(np.ones(1)))
            self.models, self.matched = self.models * profile, self.matched * profile
            self.earned.append("a strength that varies with time")

    def _judging_weights(self, residual: np.ndarray) -> np.ndarray:
        return replace(self.weighting, floor=JUDGING_FLOOR * self.weighting.floor)(self.backend, residual)

    def _worthwhile(self, share: float, gain: float, residual: np.ndarray, weights: np.ndarray) -> bool:
        under_multiples = (weights * residual**2 * (1 - self._share_of_residual(residual, 1))).sum()
        return bool(share >= LEAST_SHARE and gain > LEAST_GAIN * under_multiples)

    def _share_of_residual(self, residual: np.ndarray, weight: float) -> np.ndarray:
        """Around each sample: the residual's energy over that plus `weight` times the multiples'."""
        remaining, predicted = (Envelope(self.band, 1)(self.backend, part) for part in (residual, self.matched))
        return remaining / (remaining + weight * predicted + TINY)

    def _vary_the_strength(self) -> None:
        """A scalar for each gather of the trial, smoothed over the survey."""
        places = self.trial.places.astype(float)
        if self.forced or len(np.unique(places, axis=0)) < max(LEAST_PLACES, len(places)):
            return
        residual = self.data - self.matched
        weights = self._judging_weights(residual)
        distances = np.linalg.norm((places[:, None] - places) / np.maximum(np.ptp(places, axis=0), 1), axis=2)
        nearness = np.exp(-0.5 * (distances / REGION) ** 2)

        def scalars(usable: np.ndarray) -> np.ndarray:
            shared, own = (
                (weights * usable * self.matched * part).sum(axis=(1, 2)) for part in (residual, self.matched)
            )
            return single(nearness @ shared / (nearness @ own + 1e-30))[:, None, None]

        held_out = self._on_other_times(lambda weighting: scalars(weighting.usable) * self.matched, self.weighting)
        share, gain = self._confirmed(weights, residual, held_out)
        if self._worthwhile(share, gain, residual, weights):
            strengths = single(1 + share * scalars(self.weighting.usable))
            self.matcher.strengths = Horizons(strengths[:, 0].astype(float), Locations(places))
            self.models, self.matched = self.models * strengths[:, None], self.matched * strengths
            self.earned.append("a strength that varies over the survey")

    def _keep_gathers_for_windows(self) -> None:
        count = int(np.clip(WINDOW_SAMPLES * (1 + 5 * self.trial.stacked) // self.data[0].size, 1, len(self.data)))
        kept = ((np.arange(count) + 0.5) * len(self.data) / count).astype(int)
        self.data, self.models, self.matched = self.data[kept], self.models[kept], self.matched[kept]
        self.weighting = replace(self.weighting, usable=self.weighting.usable[kept], floor=self.weighting.floor[kept])

    def _ladder(self) -> Iterator[Windows]:
        """From a scalar that varies slowly to filters that shift each event by itself."""
        for traces, periods, half_taps, stiffness in LADDER:
            windows = self._windows(traces, periods, half_taps, stiffness)
            if half_taps and not self.buried:  # then the odd primary under a multiple stands out
                windows = windows.guarded(self.backend, self.data - self.matched, self.models, self.weighting)
            yield windows

    def _windows(self, traces: int, periods: float, half_taps: int, stiffness: float) -> Windows:
        band, lags = self.band, self._shortened(half_taps)
        samples = min(band.samples, band.count(self.options.match_window or periods * band.period))
        blocks = []
        for model in self.models.swapaxes(0, 1):
            rows = model.reshape(-1, band.samples)
            autocorrelation = self.backend.autocorrelate(rows, 0, 2 * lags[-1] + 1).sum(axis=0, dtype=float)
            blocks.append(scipy.linalg.toeplitz(autocorrelation[:: lags.step] / (autocorrelation[0] + 1e-300)))
        prior = scipy.linalg.block_diag(*blocks)
        prior += ALL_FREQUENCIES * np.eye(len(prior))
        return Windows(lags, (traces, samples), prior, stiffness, self.trial.stacked)

    def _adopt(self, refinement: Refinement, share: float) -> None:
        correction = refinement(self.backend, self.data - self.matched, self.models, self.weighting)
        self.matched = self.matched + np.float32(share) * correction
        if self.models.shape[1] == 1:
            self.models = self.matched[:, None]
        self.matcher.refinements.append((refinement, share))
        self.earned.append(str(refinement))

    def _adopt_the_best(self, candidates: list, tried: Callable[..., tuple[float, float]]) -> bool:
        residual = self.data - self.matched
        weights = self._judging_weights(residual)
        results = [(*tried(candidate, residual, weights), candidate) for candidate in candidates]
        share, gain, best = max(results, key=lambda result: result[1] * (result[0] >= LEAST_SHARE))
        worthwhile = self._worthwhile(share, gain, residual, weights)
        if worthwhile:
            self._adopt(best, share)
        return worthwhile

    def _try_on_other_times(
        self, refinement: Refinement, residual: np.ndarray, weights: np.ndarray
    ) -> tuple[float, float]:
        held_out = self._on_other_times(lambda w: refinement(self.backend, residual, self.models, w), self.weighting)
        return self._confirmed(weights, residual, held_out)

    def _try_on_other_traces(self, windows: Windows, residual: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        left_out = single(np.arange(residual.shape[1]) % 2)[:, None]
        if recorded(self.data).any(axis=2).sum() < 4:  # a lone trace has only the controls to go by
            fitting, judging = self.weighting, weights
        else:  # the other traces count twice, so that the damping keeps its strength
            fitting, judging = (
                replace(self.weighting, usable=2 * self.weighting.usable * (1 - left_out)),
                2 * weights * left_out,
            )
        shifts = [round(periods * self.band.period / self.band.dt) for periods in CONTROL_PERIODS]
        real, *controls = (
            windows(self.backend, residual, np.roll(self.models, shift, axis=3), fitting) for shift in (0, *shifts)
        )
        primaries = self._share_of_residual(residual, self.nature.own_error)  # a control stands only for those
        return self._confirmed(judging, residual, real, np.mean(controls, axis=0) * primaries, ignored=COINCIDENCES)

    def _on_other_times(self, correction: Callable[[Weighting], np.ndarray], weighting: Weighting) -> np.ndarray:
        """At each time, the correction of a fit that left out that stretch."""
        parts = []
        for fold in range(FOLDS):
            left_out = self.stretches % FOLDS == fold
            parts.append(correction(replace(weighting, usable=weighting.usable * ~left_out)) * left_out)
        return np.sum(parts, axis=0)

    def _confirmed(
        self,
        weights: np.ndarray,
        residual: np.ndarray,
        correction: np.ndarray,
        control: np.ndarray | float = 0.0,
        doubt: float = DOUBT,
        ignored: int = 0,
    ) -> tuple[float, float]:
        """The share of a correction that is confirmed, and the weighted energy that it gains.

        The `ignored` stretches that gain most are left out.
        """

        def by_stretch(products: np.ndarray) -> np.ndarray:
            return np.bincount(self.stretches, (weights * products).sum(axis=(0, 1), dtype=float))

        shared, own = by_stretch(residual * (correction - control)), by_stretch(correction**2)
        believed = np.argsort(shared)[: len(shared) - ignored]
        shared, own = shared[believed], own[believed]
        if shared.sum() <= 0 or own.sum() <= 0:
            return 0.0, 0.0
        share = shared.sum() / own.sum()
        error = np.linalg.norm(shared - share * own) / own.sum()
        earned = float(np.clip(share * (1 - (doubt * error / share) ** 2), 0, 1))
        return earned, earned * (2 * share - earned) * own.sum()

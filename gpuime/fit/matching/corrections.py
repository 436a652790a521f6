"""Corrections to the survey's one filter, each adopted as far as cross-validation confirms it.

None is adopted that would let too little of the planted primaries through.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpuime.backends import Backend
from gpuime.core.settings import Matching
from gpuime.fit.matching.cross_validation import CrossValidation
from gpuime.fit.matching.planted import AIMED_KEPT
from gpuime.fit.matching.trial import Trial
from gpuime.predict.nature import Nature
from gpuime.signal.batch import single
from gpuime.signal.envelopes import Envelope
from gpuime.signal.spectrum import Band, smooth
from gpuime.subtraction.adaptive import AdaptiveFilter, Correction
from gpuime.subtraction.filters import GatherFilter, each_filtered, shortened
from gpuime.subtraction.weights import TINY, recorded
from gpuime.subtraction.windows import Tiling, Windows

CONTROL_PERIODS = (-2.7, 3.4)  # shifts of the controls for windows: past a wavelet, and within the same geology
LEAST_GAIN = 0.01  # of the weighted residual under the multiples: a correction that gains less is not worth its time
LEAST_SHARE = 0.4  # a correction of which less is confirmed is mostly chance
JUDGING_FLOOR = 30  # times the fit's: to tidy where all is quiet is no reason to risk the primaries
COINCIDENCES = 2  # stretches of time that are not believed, since a primary may lie just under a multiple
HOLDING = 1e-3  # of the most that a stretch has, for it to hold multiples
PROFILE_PERIODS = 5  # the width over which the strength varies with time
ALL_TIMES = 0.05  # of the mean weight: damps that strength where there are few multiples
WINDOW_SAMPLES = 300_000  # the most on which windows are tried; six times as many of a stack
WINDOW_TRACES = 12  # between windows that are imposed with no --match-traces
STIFFNESS = 1.5  # of the windows that a user asks for
IMPOSED_SHARES = (1.0, 0.5, 0.25, 0.125)  # of those windows, in the order in which they are tried
# Windows as traces, periods, taps either side and stiffness.
LADDER = ((12, 4, 0, 1.5), (12, 4, 0, 0.1), (8, 1, 2, 1.0), (3, 1, 2, 3.0))
ROUNDS = 6  # of windows, each on what the last has left


class CorrectionSearch:
    """Adds to `adaptive`, whose filter is settled. `buried` says that most multiples lie under primaries."""

    def __init__(
        self,
        backend: Backend,
        band: Band,
        options: Matching,
        trial: Trial,
        nature: Nature,
        adaptive: AdaptiveFilter,
        buried: bool,
    ) -> None:
        self.backend, self.band, self.options, self.trial = backend, band, options, trial
        self.nature, self.adaptive, self.buried = nature, adaptive, buried
        self.lags, self.forced = adaptive.lags, options.subtraction == "least-squares"
        self.validation = CrossValidation(backend, band)

    def __call__(self) -> None:
        backend, trial, adaptive = self.backend, self.trial, self.adaptive
        filters = np.broadcast_to(adaptive.filters, (len(trial.data), *adaptive.filters.shape[1:]))
        self.models = each_filtered(backend, trial.models, filters, self.lags)
        if adaptive.local:
            self.models = adaptive.local(backend, trial.data, self.models)[:, None]
        self.matched = self.models.sum(axis=1)
        self.data, self.weighting = trial.data, adaptive.weighting(backend, trial.data, self.matched)
        self.primaries = trial.primaries
        if not adaptive.local:  # large windows have done all that already
            self._vary_with_time()
        if not adaptive.local and not trial.stacked:
            filters_a_gather = [GatherFilter(lags, trial.fold) for lags in (range(1), self.lags)]
            if self.forced or self.options.match_length is not None:
                self._impose(filters_a_gather[-1])
            elif len(trial.data) > 1:
                self._adopt_the_best(filters_a_gather, self._try_on_other_times)
        if self.options.match_steps == 2:
            self._keep_gathers_for_windows()
            if self.forced or self.options.match_window or self.options.match_traces:
                self._impose(self._windows(self.options.match_traces or WINDOW_TRACES, 1, 2, STIFFNESS))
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

        held_out = self.validation.on_other_times(
            lambda w: gains(w.usable.any(axis=(0, 1))) * self.matched, self.weighting
        )
        share, gain = self.validation.confirmed(weights, residual, held_out)
        if self._worthwhile(share, gain, residual, weights) and not self.forced:
            self.adaptive.profile = profile = single(1 + share * gains(np.ones(1)))
            self.models, self.matched = self.models * profile, self.matched * profile

    def _judging_weights(self, residual: np.ndarray) -> np.ndarray:
        return replace(self.weighting, floor=JUDGING_FLOOR * self.weighting.floor)(self.backend, residual)

    def _worthwhile(self, share: float, gain: float, residual: np.ndarray, weights: np.ndarray) -> bool:
        under_multiples = (weights * residual**2 * (1 - self._share_of_residual(residual, 1))).sum()
        return bool(share >= LEAST_SHARE and gain > LEAST_GAIN * under_multiples)

    def _share_of_residual(self, residual: np.ndarray, weight: float) -> np.ndarray:
        """Around each sample: the residual's energy over that plus `weight` times the multiples'."""
        remaining, predicted = (Envelope(self.band, 1)(self.backend, part) for part in (residual, self.matched))
        return remaining / (remaining + weight * predicted + TINY)

    def _keep_gathers_for_windows(self) -> None:
        most = 6 * WINDOW_SAMPLES if self.trial.stacked else WINDOW_SAMPLES
        count = int(np.clip(most // self.data[0].size, 1, len(self.data)))
        kept = ((np.arange(count) + 0.5) * len(self.data) / count).astype(int)
        self.data, self.models, self.matched = self.data[kept], self.models[kept], self.matched[kept]
        self.primaries = None if self.primaries is None else self.primaries[kept]
        self.weighting = replace(self.weighting, usable=self.weighting.usable[kept], floor=self.weighting.floor[kept])

    def _ladder(self) -> Iterator[Windows]:
        """From a scalar that varies slowly to filters that shift each event by itself."""
        # The odd primary under a multiple shows where they are few, or where the prediction errs little by itself.
        primaries_stand_out = not self.buried or self.nature.own_error < Nature().own_error
        for traces, periods, half_taps, stiffness in LADDER:
            windows = self._windows(traces, periods, half_taps, stiffness)
            # An operator that is fitted to each gather errs in strength by any amount, so no scalar is an outlier.
            if primaries_stand_out and (half_taps or not self.nature.fitted):
                windows = windows.guarded(self.backend, self.data - self.matched, self.models, self.weighting)
            yield windows

    def _windows(self, traces: int, periods: float, half_taps: int, stiffness: float) -> Windows:
        band, lags = self.band, shortened(self.lags, half_taps)
        samples = min(band.samples, band.count(self.options.match_window or periods * band.period))
        blocks = []
        for model in self.models.swapaxes(0, 1):
            rows = model.reshape(-1, band.samples)
            autocorrelation = self.backend.autocorrelate(rows, 0, 2 * lags[-1] + 1).sum(axis=0, dtype=float)
            blocks.append(autocorrelation[:: lags.step] / (autocorrelation[0] + 1e-300))
        return Windows(Tiling(lags, (traces, samples), self.trial.stacked), np.array(blocks), stiffness)

    def _adopt(self, candidate: Correction, share: float) -> None:
        correction = candidate(self.backend, self.data - self.matched, self.models, self.weighting)
        self.matched = self.matched + np.float32(share) * correction
        if self.models.shape[1] == 1:
            self.models = self.matched[:, None]
        self.adaptive.corrections.append((candidate, share))

    def _impose(self, candidate: Correction) -> None:
        """One that the user has asked for. It is weakened if it would make the stage fail its check, unless forced."""
        shares = (share for share in IMPOSED_SHARES if self._kept_with(candidate, share) >= AIMED_KEPT)
        self._adopt(candidate, 1.0 if self.forced or self.options.force else next(shares, IMPOSED_SHARES[-1]))

    def _adopt_the_best(self, candidates: Sequence[Correction], tried: Callable[..., tuple[float, float]]) -> bool:
        residual = self.data - self.matched
        weights = self._judging_weights(residual)
        results = self.backend.each(lambda candidate: (*tried(candidate, residual, weights), candidate), candidates)
        for share, gain, candidate in sorted(results, key=lambda result: -result[1]):
            if self._worthwhile(share, gain, residual, weights) and self._spares_the_primaries(candidate, share):
                self._adopt(candidate, share)
                return True
        return False

    def _spares_the_primaries(self, candidate: Correction, share: float) -> bool:
        """The planted ones; and those of the wells' logs, to which it must bring the output nearer."""
        if self.primaries is not None:
            residual = self.data - self.matched
            correction = share * candidate(self.backend, residual, self.models, self.weighting)
            error, weights = residual - self.primaries, self._judging_weights(residual - self.primaries)
            if (weights * (error - correction) ** 2).sum() >= (weights * error**2).sum():
                return False
        return self._kept_with(candidate, share) >= AIMED_KEPT

    def _kept_with(self, candidate: Correction, share: float) -> float:
        corrected = replace(self.adaptive, drift=None, corrections=[*self.adaptive.corrections, (candidate, share)])
        return self.trial.score(self.backend, corrected).kept

    def _try_on_other_times(
        self, candidate: Correction, residual: np.ndarray, weights: np.ndarray
    ) -> tuple[float, float]:
        held_out = self.validation.on_other_times(
            lambda w: candidate(self.backend, residual, self.models, w), self.weighting
        )
        return self.validation.confirmed(weights, residual, held_out)

    def _coincidences(self) -> int:
        """At most a third of the stretches that hold multiples."""
        energy = np.bincount(self.validation.stretches, (self.matched**2).sum(axis=(0, 1)))
        return min(COINCIDENCES, int((energy > HOLDING * energy.max()).sum()) // 3)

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
        return self.validation.confirmed(
            judging, residual, real, np.mean(controls, axis=0) * primaries, ignored=self._coincidences()
        )

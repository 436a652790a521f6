"""The design of a survey's adaptive subtraction.

Two designs compete by the score. One starts from a scalar for the survey, and adds the taps and corrections that
cross-validation confirms: it suits multiples that are weak beside the primaries, and predictions that are nearly right.
The other begins by matching each large window by itself: it suits predictions that err from place to place.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuime.backends import Backend
from gpuime.core.settings import Matching
from gpuime.fit.matching.corrections import CorrectionSearch
from gpuime.fit.matching.large_windows import climbed
from gpuime.fit.matching.planted import AIMED_KEPT, Score
from gpuime.fit.matching.ranking import best_of, preferred
from gpuime.fit.matching.scale_prior import assumed_scalar, shrinkage
from gpuime.fit.matching.significance import Verdict, judge, judge_by_window, scalar_and_error
from gpuime.fit.matching.survey_filter import SurveyFilter
from gpuime.fit.matching.trial import Trial
from gpuime.predict.nature import Nature
from gpuime.signal.envelopes import Envelope
from gpuime.signal.spectrum import Band, whitened
from gpuime.subtraction.adaptive import AdaptiveFilter
from gpuime.subtraction.filters import filter_lags, shortened
from gpuime.subtraction.local import LocalFilter

BURIED = 0.6  # the correlation of prediction and data below which most multiples lie under primaries
END_PERIODS = 3  # a record's end is often tapered, and a fit that favours quiet samples takes that for no multiples
TRACES_A_PLACE = 20  # at least, where there are many gathers
SURVEY_TRACES, STACK_TRACES = 120, 800  # the most that the survey's filter is fitted to


@dataclass
class _Option:
    adaptive: AdaptiveFilter
    score: Score
    name: str  # of its filter for the survey; empty if it has none


class FilterDesign:
    """A first design, which is enough to compare predictions. `finish` completes it."""

    def __init__(self, backend: Backend, band: Band, options: Matching, trial: Trial, nature: Nature) -> None:
        self.backend, self.band, self.options, self.trial, self.nature = backend, band, options, trial, nature
        self.forced = options.subtraction == "least-squares"
        lags, envelope = filter_lags(band, options.match_length or nature.longest_filter), Envelope(band)
        filters, decay = (
            np.zeros((1, 1, trial.models.shape[1], len(lags)), np.float32),
            np.ones(band.samples, np.float32),
        )
        adaptive = AdaptiveFilter(lags, filters, None if self.forced else envelope, decay, trial.stacked)

        data, models, white, verdict = self._judged(trial.data, lags)
        buried = verdict.correlation < BURIED and not self.forced
        if buried and trial.primaries is not None:  # they are the noise of the verdict, and of the survey's filter
            data, models, white, verdict = self._judged(trial.data - trial.primaries, lags)
        assumed = nature.present and verdict.trust < 1 and verdict.correlation > 0 and not self.forced
        self.verdict = replace(verdict, assumed=assumed)
        self._share = 1.0
        self.overall = self._local_verdict = self.verdict  # the first stays that of one filter for all windows
        self._survey = SurveyFilter(backend, band, adaptive, buried)
        self._whole = _Option(adaptive, Score(), "")
        if assumed:
            self._assume(*white)
        elif (self.forced or options.force or self.verdict.trust) and models.any():
            # Where primaries bury the multiples they are the fit's noise, and a fit does best with white noise.
            data, models = white if self._survey.buried and self.verdict.taps == 1 else (data, models)
            self._survey.fit(data, models, self.verdict.taps, self.forced or options.match_length is not None)
            if self.faint and self.verdict.trust:
                self._share = self._shrinkage(white[1])
            adaptive.drift = self._survey.drift(trial, all_taps=nature.signature)
            self._whole = _Option(adaptive, trial.score(backend, adaptive), f"{self._survey.name} for the survey")
        self._windowed = self._in_windows()
        self._best = preferred([self._whole, self._windowed]) if self._windowed else self._whole
        self.first_score = self._best.score

    def _judged(self, data: np.ndarray, lags: range) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], Verdict]:
        """Some of those traces and their models; the same, whitened; and the verdict on them."""
        backend, band, nature = self.backend, self.band, self.nature
        data, models = self._as_one_gather(data)
        white, tests = whitened(band, data, models), [range(1), shortened(lags, 2), lags]
        verdict = judge(backend, band, white[0], white[1], tests, nature.true_phase, nature.delayed_data)
        return data, models, white, replace(verdict, significance=verdict.significance - nature.head_start)

    @property
    def adaptive(self) -> AdaptiveFilter:
        """The best matching filter so far."""
        return self._best.adaptive

    @property
    def score(self) -> Score:
        """The score of that filter."""
        return self._best.score

    @property
    def faint(self) -> bool:
        """Whether its multiples lie under primaries, and the prediction should need no more than a scalar."""
        return self.nature.true_phase and self._survey.buried

    @property
    def described(self) -> str:
        """The family of its filter for the survey; empty if it has none."""
        return self._best.name

    @property
    def sure(self) -> bool:
        """Whether the prediction is certainly real, as a whole or in some windows."""
        return self._local_verdict.trust == 1

    @property
    def significance(self) -> float:
        """Standard deviations above the controls, as a whole or in windows."""
        return self._local_verdict.significance

    @property
    def left(self) -> float:
        """What its filter for the survey leaves, over what it removes, where a typical multiple lies.

        Primaries count as left, so the prediction's own error is no more than this.
        """
        adaptive, trial, envelope = self._whole.adaptive, self.trial.scored, Envelope(self.band, 1)
        matched = self.backend.convolve(trial.models, adaptive.tables(len(trial.data))["survey filters"], adaptive.lags)
        removed, left = (envelope(self.backend, each).ravel() for each in (matched, trial.data - matched))
        shares = left / (removed + 1e-30)
        return float(np.quantile(shares, 0.5, weights=removed, method="inverted_cdf")) if removed.any() else 1.0

    def _shrinkage(self, models: np.ndarray) -> float:
        """The factor on the fitted filter, by the scalar that it amounts to."""
        matched = self.backend.convolve(models, self._whole.adaptive.filters, self._whole.adaptive.lags)
        fitted = float(np.vdot(matched, models.sum(axis=1)) / (np.vdot(models, models) + 1e-30))
        return shrinkage(fitted, self.verdict.significance)

    def _assume(self, data: np.ndarray, models: np.ndarray) -> None:
        """A scalar for multiples that the data cannot prove."""
        adaptive, centre = self._whole.adaptive, len(self._whole.adaptive.lags) // 2
        scalar = assumed_scalar(*scalar_and_error(self.backend, self.band, data, models, self.verdict.control))
        adaptive.filters[..., centre] = scalar
        name = f"a scalar of {scalar:.2f}, with the multiples assumed" * (scalar > 0)
        self._whole = _Option(adaptive, self.trial.score(self.backend, adaptive), name)

    def _as_one_gather(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data and the models, on some of the live traces."""
        trial, samples = self.trial, self.band.samples
        live = np.flatnonzero(trial.data.any(axis=2))
        most = max(STACK_TRACES if trial.stacked else SURVEY_TRACES, TRACES_A_PLACE * len(trial.data))
        live = live[:: max(1, len(live) // most)]
        models = trial.models.swapaxes(0, 1).reshape(trial.models.shape[1], -1, samples)[:, live][None]
        data = data.reshape(-1, samples)[live][None]
        if self.nature.true_phase:
            data[..., -min(self.band.count(END_PERIODS * self.band.period), samples // 10 + 1) :] = 0
        return data, models

    def _in_windows(self) -> _Option | None:
        """Large windows, each by itself. None if it is real in none."""
        options, backend, trial, whole = self.options, self.backend, self.trial, self._whole.adaptive
        if self.forced or self.verdict.assumed or options.match_steps == 1:
            return None
        if self.faint and self.sure:  # windows would fit the primaries
            return None
        local = LocalFilter(self.band, whole.lags, trial.stacked, half_taps=0 if self.nature.true_phase else 5)
        if not self.sure:
            some = np.unique(trial.planted.gathers)
            verdict = judge_by_window(backend, local, trial.data[some], trial.models[some], self.nature.delayed_data)
            if verdict.trust < 1:
                return None
            self._local_verdict = verdict
        adaptive = replace(whole, local=local)
        if local.half_taps or not self._whole.name:  # else they are scalars, and need the survey's filter for a shape
            adaptive.filters, adaptive.drift = (
                np.zeros_like(whole.filters),
                whole.drift if self.nature.signature else None,
            )
            adaptive.filters[..., len(whole.lags) // 2] = 1
        return _Option(adaptive, trial.score(backend, adaptive), "")

    def finish(self, lost: float = 0.0) -> None:
        """Add the corrections, size the large windows, and keep the better design.

        The prediction itself has `lost` that share of planted primaries, so the matching must spare so many more.
        """
        if lost > 0:
            self.trial = replace(self.trial, lost=lost)
            for each in filter(None, (self._whole, self._windowed)):
                each.score = replace(each.score, kept=each.score.kept - lost)
        if self.verdict.assumed:  # data that cannot prove the multiples cannot shape a filter either
            self._whole.adaptive.trust = float(bool(self._whole.name))
            return
        best = self._corrected(self._whole, self.options) if self._whole.name else self._whole
        for start, options, fixed in self._starts():
            if not best.score.beats(start.score) or best.score.kept < AIMED_KEPT:
                sized = self._sized(start, fixed)
                if best_of([best, sized]) is sized:
                    best, self.verdict = best_of([self._corrected(sized, options), sized]), self._local_verdict
        trust = 1.0 if self.forced or self.options.force else self.verdict.trust
        best.adaptive.trust = trust * self._share
        self._best = best

    def _starts(self) -> Iterator[tuple[_Option, Matching, Collection[str]]]:
        """Large windows to start from, the options for what follows them, and which of their choices are fixed.

        A size that the user gives may be that of the large windows or of the small ones, since a run prints both.
        """
        if not self._windowed:
            return
        options, adaptive = self.options, self._windowed.adaptive
        sizes: dict[str, Any] = {
            "traces": options.match_traces,
            "periods": options.match_window and options.match_window / self.band.period,
            "half_taps": options.match_length and len(adaptive.lags) // 2,
        }
        if given := {name: size for name, size in sizes.items() if size}:
            assert adaptive.local
            adaptive = replace(adaptive, local=replace(adaptive.local, **given))
            free = replace(options, match_traces=None, match_window=None)
            yield _Option(adaptive, self.trial.score(self.backend, adaptive), ""), free, given
        if not given or not self._whole.name:
            yield self._windowed, options, ()

    def _corrected(self, start: _Option, options: Matching) -> _Option:
        adaptive, parts = replace(start.adaptive, corrections=[]), (self.backend, self.band, options, self.trial)
        CorrectionSearch(*parts, self.nature, adaptive, self._survey.buried)()
        return _Option(adaptive, self.trial.score(self.backend, adaptive), start.name)

    def _sized(self, start: _Option, fixed: Collection[str]) -> _Option:
        def scored(local: LocalFilter) -> Score:
            return self.trial.score(self.backend, replace(start.adaptive, local=local))

        assert start.adaptive.local
        local, score = climbed(self.backend, start.adaptive.local, start.score, scored, fixed)
        return _Option(replace(start.adaptive, local=local), score, "")

"""The source, its ghosts and the data's time gain: those with which the sea surface explains most of some traces."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from gpuime.core.estimate import Estimate
from gpuime.fit.estimates.gain import UNSURE
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.signature.fit import SignatureFitter, SourceFit
from gpuime.fit.estimates.signature.guess import first_guess, known_tow_depths
from gpuime.fit.estimates.water import surface_velocity
from gpuime.predict.surface.long_spread import near_offset
from gpuime.predict.surface.signature import NO_GHOSTS, Signature
from gpuime.predict.surface.wide_angles import safe_filter_length
from gpuime.recipe.quantities import Amplitudes, SourceSignature
from gpuime.signal.spectrum import Band

FITTED_TRACES = 48  # over flat layers, more only repeat the same primaries
FITTED_SINES = (0.6, 1.0)  # the range of the widest straight ray that is fitted
ALIASED = 0.4  # periods from trace to trace: a steeper event is not fitted
CUT_PERIODS = 0.5  # before the record's end, where events are cut off
COLD_STEPS, WARM_STEPS = 5, 3  # of a fit from the first guess, and from another fit
RIPPLES = 2  # steps with a free filter, at most
WORTH = 0.01  # the fall in the mean log energy that a further parameter must bring
SURE_GAIN = 5 / 3  # times its worth, that a gain must bring to pass without a warning
BARE_WORTHS = (0.02, 0.08)  # likewise for no ghosts, without a near gap and with one, whose errors that makes up for
LEAST_EXPLAINED = 0.1  # in the mean log energy: with less there are no multiples to learn from
USUAL_DEPTH = 7.0  # m, of a source or a streamer
OTHER_DEPTHS = ((4.0, 4.0), (10.0, 10.0))  # deeper ghosts put a notch into the band
POWERS = (0.0, 1.0, 2.0)  # those that are tried first
FIRST_FITTED = 1.5  # times the first arrival: halfway to its multiple


def fitted_offset(survey: Sample) -> float:
    """The farthest offset to which the source is fitted, m."""
    return near_offset(survey) * surface_velocity(survey) / survey.velocity.top


class SeaPredictor(ABC):
    """The surface multiples of some traces, for any source. A state is whatever one step hands to the next."""

    data: np.ndarray  # (traces, samples)
    distances: np.ndarray  # their absolute offsets
    noise = 0.0  # see `SignatureFitter`
    gain_worth = 0.12  # that a gain must bring, as a share of what is explained: it also makes up for other faults

    @abstractmethod
    def begin(self, power: float, start: Signature) -> None:
        """Until the next call the data is taken to carry t^power, and the source to be like `start`."""

    @abstractmethod
    def first_order(self, source: Signature) -> np.ndarray:
        """A P P, on its traces."""

    @abstractmethod
    def step(self, source: Signature, state: Any, thorough: bool) -> tuple[np.ndarray, Any]:
        """The multiples. One step of each fit is `thorough`."""

    @abstractmethod
    def sensitivity(self, source: Signature, state: Any) -> np.ndarray:
        """The change of those multiples with log A."""


@dataclass(frozen=True)
class SourceTrial:
    """A source fitted under one gain t^`power`. `left` is as `SignatureFitter.left` gives it."""

    power: float
    start: Signature  # its wavelet makes up the near gap throughout: to refit that too would feed back on the fit
    fit: SourceFit
    state: Any
    multiples: np.ndarray
    left: float

    @property
    def found(self) -> bool:
        """Whether it explains any multiples."""
        return bool(self.left < -LEAST_EXPLAINED)

    def added_to(self, amplitudes: Amplitudes) -> Amplitudes:
        """Those amplitudes, with the further gain that the fit has found in the conditioned data."""
        if not self.power:
            return amplitudes
        return msgspec.structs.replace(amplitudes, gain=amplitudes.gain + self.power, gain_origin="estimated")


def _better(now: SourceTrial, others: list[SourceTrial], worth: float) -> SourceTrial:
    other = min(others, key=lambda trial: trial.left)
    return other if other.left < now.left - worth else now


class SignatureSearch:
    """Tries gains, ghosts and a bubble in turn. Each is kept if it leaves less of the data."""

    def __init__(self, survey: Sample, predictor: SeaPredictor) -> None:
        self.survey, self.predictor, self.by_trace = survey, predictor, bool(survey.why_no_moveout)
        band, velocity, arrival = survey.band, surface_velocity(survey), survey.first_reflection
        sine = np.clip(ALIASED * band.period * velocity / (survey.spacing + 1e-9), *FITTED_SINES)
        earliest = np.hypot(FIRST_FITTED * arrival, predictor.distances[:, None] / (sine * velocity))
        self.known, self.origin = (NO_GHOSTS, "estimated") if self.by_trace else known_tow_depths(survey)
        self.guess = first_guess(survey, velocity, self.known or NO_GHOSTS)
        self.bare_worth = BARE_WORTHS[bool(predictor.distances.min() > velocity * band.period)]
        usable = (band.times > earliest) & (band.times < band.duration - CUT_PERIODS * band.period)
        self.fitter = SignatureFitter(survey.backend, self.guess, predictor.data, usable, arrival, predictor.noise)

    def best(self) -> Estimate[SourceTrial]:
        """The signature, ghosts and gain that explain most."""
        gained = self._with_the_best_gain()
        best = self._with_a_bubble(self._with_the_best_depths(gained.value)) if gained.value.found else gained.value
        return Estimate(best, doubts=gained.doubts, refinements=("signature", "gain") if best.power else ("signature",))

    def tabled(self, source: Signature, power: float, whole: Band) -> SourceSignature:
        """One of its sources, as a recipe holds it. It was fitted under the gain t^`power`.

        A gain is 1 in the middle of the record. So where that is the `whole` one, and longer, the source is stronger.
        """
        return source.times((whole.duration / self.survey.band.duration) ** power).tabled(self.origin)

    def _with_the_best_gain(self) -> Estimate[SourceTrial]:
        """Wrong ghosts can pass for a gain, so each power is tried with ghosts and without."""

        def cold(power: float) -> SourceTrial:
            if self.known:
                return self._cold(power, self.known)
            towed, bare = (self._cold(power, depths) for depths in ((USUAL_DEPTH, USUAL_DEPTH), NO_GHOSTS))
            return _better(towed, [bare], -self.bare_worth * bare.left)

        if self.survey.settings.gain is not None or "gain" in self.survey.dropped or "amplitudes" in self.survey.kept:
            return Estimate(cold(0.0))
        plain, *gained = map(cold, POWERS)
        best = min(gained, key=lambda trial: trial.left)
        if self.by_trace:  # a stack's gain is anything, and stands for its spreading too
            best = _better(best, [plain], 0)
            if not best.found:
                return Estimate(gained[0])
        elif not best.found or best.left > plain.left - max(WORTH, -self.predictor.gain_worth * best.left):
            return Estimate(plain)
        near = [self._cold(best.power + change, best.start.depths) for change in (-0.5, 0.5) if best.power >= -change]
        best = _better(best, near, WORTH)
        unsure = not self.by_trace and best.left > plain.left + SURE_GAIN * self.predictor.gain_worth * best.left
        return Estimate(best, doubts=(UNSURE.format(best.power),) if unsure else ())

    def _with_the_best_depths(self, best: SourceTrial) -> SourceTrial:
        same = self._warm(best, best.fit.source)
        if self.known or not any(best.start.depths):
            return same
        others = [self._warm(best, replace(best.fit.source, depths=depths)) for depths in OTHER_DEPTHS]
        if notch := self.guess.notch_depth():
            others += [self._cold(best.power, depths) for depths in ((USUAL_DEPTH, notch), (notch, notch))]
        return _better(same, others, WORTH / 2)

    def _with_a_bubble(self, best: SourceTrial) -> SourceTrial:
        worth = WORTH * max(1, -4 * best.left)
        for _ in range(RIPPLES):
            self.predictor.begin(best.power, best.start)
            sensitivity = self.predictor.sensitivity(best.fit.source, best.state)
            rippled = self.fitter.with_ripple(best.fit, best.multiples, sensitivity, safe_filter_length(self.survey))
            before, best = best, _better(best, [self._warm(best, rippled.source)], worth)
            if best is before:
                break
        return best

    def _cold(self, power: float, depths: tuple[float, float]) -> SourceTrial:
        guess = replace(self.guess, depths=depths)
        self.predictor.begin(power, guess)
        fit = self.fitter.start(guess, self.predictor.first_order(guess))
        return self._steps(power, fit.source, fit, None, COLD_STEPS)

    def _warm(self, trial: SourceTrial, source: Signature) -> SourceTrial:
        start = replace(trial.start, depths=source.depths)
        return self._steps(trial.power, start, replace(trial.fit, source=source), trial.state, WARM_STEPS)

    def _steps(self, power: float, start: Signature, fit: SourceFit, state: Any, count: int) -> SourceTrial:
        """The best of some steps, each of which improves the source and the traces that are made up."""
        self.predictor.begin(power, start)
        trials = []
        for remaining in range(count - 1, -1, -1):
            # The thorough step is late enough for the source to be near, and early enough to settle.
            multiples, state = self.predictor.step(fit.source, state, thorough=remaining == 2)
            trials.append(SourceTrial(power, start, fit, state, multiples, np.nan_to_num(self.fitter.left(multiples))))
            if remaining:
                fit = self.fitter.improved(fit, multiples, self.predictor.sensitivity(fit.source, state))
        return min(trials, key=lambda trial: trial.left)

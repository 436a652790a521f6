"""The source, its ghosts and the data's time gain: those with which the sea surface explains most of a sample."""

from dataclasses import dataclass, replace

import numpy as np

from gpuime.backends import Array
from gpuime.methods.surface.closed_loop import GatherLoop, Loop, State, TraceLoop
from gpuime.signal.batch import Batch
from gpuime.signal.conditioning import Conditioning, time_gain
from gpuime.survey.echoes import first_arrival
from gpuime.survey.gain import UNSURE, condition, spreading
from gpuime.survey.sample import GATHERS_A_PICK, Survey
from gpuime.survey.source import NO_GHOSTS, Source, known_tow_depths
from gpuime.survey.source_fit import Fit, SourceFitter
from gpuime.survey.water import water_velocity

FITTED_TRACES = 48
FITTED_WAVELENGTHS, FITTED_DEPTHS = 36, 4  # offsets beyond both add time to the fit, and nothing else
FITTED_SINES = (0.6, 1.0)  # the range of the widest straight ray that is fitted
ALIASED = 0.4  # periods from trace to trace: a steeper event is not fitted
COLD_STEPS, WARM_STEPS = 5, 3  # of a fit from the first guess, and from another fit
RIPPLES = 2  # steps with a free filter, at most
GRIDDING_STEPS = 3  # of the loop, for another method's input
WORTH = 0.01  # the fall in the mean log energy that a freedom must earn
GAIN_WORTH = 0.12  # that a gain must earn, as a share of what is explained: it also makes up for other faults
BARE_WORTH = 0.08  # likewise, for a source with no ghosts: it is rare, and makes up for errors in the near gap
LEAST_EXPLAINED = 0.1  # in the mean log energy: with less there are no multiples to learn from
USUAL_DEPTH = 7.0  # m, of a source or a streamer
OTHER_DEPTHS = ((4.0, 4.0), (10.0, 10.0))  # deeper ghosts put a notch into the band
POWERS = (0.0, 1.0, 2.0)  # those that are tried first
LONGEST_FILTER = 0.4  # s: enough for an air gun's bubble


def safe_filter_length(survey: Survey) -> float:
    """A filter that reaches from a multiple to the primary before it would cancel that primary."""
    band = survey.band
    return float(np.clip(0.7 * (first_arrival(survey) - 2 * band.period), band.period, LONGEST_FILTER))


@dataclass(frozen=True)
class _Trial:
    power: float
    start: Source  # its wavelet makes up the near gap throughout: to refit that too would feed back on the fit
    fit: Fit
    state: State
    left: float


class SeaSurface:
    """`loop` and `inverse` predict the multiples of a batch that has been through `conditioning`."""

    def __init__(self, survey: Survey) -> None:
        by_trace = bool(survey.why_no_moveout)
        survey, self.conditioning = condition(survey, None, by_trace)
        search = _Search(survey, by_trace)
        best = search.best()
        self.source, self.found = best.fit.source, best.left < -LEAST_EXPLAINED
        self.loop: Loop = TraceLoop(survey) if by_trace else GatherLoop(survey, search.first_arrival)
        self.loop.use_wavelet(best.start)
        self.inverse = self.loop.inverse_of(self.source)
        if best.power:
            gain = time_gain(survey.band, best.power - spreading(survey, by_trace))
            self.conditioning = replace(self.conditioning, gain=gain)
            survey.chosen["gain in the data"] = f"t^{best.power:g}"
        if self.found:
            survey.chosen["source"] = f"a delay of {round(1000 * self.source.delay)} ms" + (
                "" if by_trace else f", {self.source.towed}, {search.origin}"
            )

    def gridded(self, batch: Batch) -> Array:
        """The gathers on the grid. Traces that were not recorded are those that the multiples ask for."""
        assert isinstance(self.loop, GatherLoop)
        if self.found and self.loop.makes_up:
            return self.loop.made_up(batch, self.loop.run(batch, self.inverse, GRIDDING_STEPS))
        return self.loop.made_up(batch, None)


class _Search:
    def __init__(self, survey: Survey, by_trace: bool) -> None:
        self.survey, self.by_trace, self.first_arrival = survey, by_trace, first_arrival(survey)
        band, self.velocity = survey.band, water_velocity(survey)
        farthest = self.velocity * max(FITTED_WAVELENGTHS * band.period, FITTED_DEPTHS * self.first_arrival / 2)
        self.loop = TraceLoop(survey) if by_trace else GatherLoop(survey.within(farthest), self.first_arrival)
        groups = -(-survey.geometry.count // GATHERS_A_PICK)
        self.batch = survey.batch(self.loop.tables, most=min(2, groups))
        traces = self.batch.geometry.traces[: self.batch.count].ravel()
        distances = np.abs(traces["offsets"]) * (not by_trace)
        rows = np.flatnonzero(traces["live"] & (distances <= max(farthest, distances[traces["live"]].min())))
        self.rows = rows[:: max(1, len(rows) // FITTED_TRACES)]
        sine = np.clip(ALIASED * band.period * self.velocity / (survey.spacing + 1e-9), *FITTED_SINES)
        earliest = np.hypot(1.5 * self.first_arrival, distances[self.rows, None] / (sine * self.velocity))
        self.known, self.origin = (NO_GHOSTS, "") if by_trace else known_tow_depths(survey)
        self.guess = Source.first_guess(survey, self.velocity, self.known or NO_GHOSTS)
        self.fitter = SourceFitter(
            survey.backend, self.guess, self._rows(self.batch.data), band.times > earliest, self.first_arrival
        )

    def _rows(self, traces: np.ndarray) -> np.ndarray:
        return traces.reshape(-1, traces.shape[-1])[self.rows]

    def best(self) -> _Trial:
        best = self._with_the_best_gain()
        if best.left > -LEAST_EXPLAINED:
            return best
        if not self.known and any(best.start.depths):
            notch = self.guess.notch_depth()
            others = [self._warm(best, replace(best.fit.source, depths=depths)) for depths in OTHER_DEPTHS]
            if notch:
                others += [self._cold(best.power, depths) for depths in ((USUAL_DEPTH, notch), (notch, notch))]
            best = self._better(self._warm(best, best.fit.source), others, WORTH / 2)
        else:
            best = self._warm(best, best.fit.source)
        worth = WORTH * max(1, -4 * best.left)
        if self.survey.settings.wavelet is None:
            best = self._better(best, [self._warm(best, self.fitter.ringing(best.fit.source))], worth)
        for _ in range(RIPPLES):
            before, best = best, self._better(best, [self._with_ripple(best)], worth)
            if best is before:
                break
        return best

    @staticmethod
    def _better(now: _Trial, others: list[_Trial], worth: float) -> _Trial:
        other = min(others, key=lambda trial: trial.left)
        return other if other.left < now.left - worth else now

    def _with_the_best_gain(self) -> _Trial:
        """Wrong ghosts can pass for a gain, so each power is tried with ghosts and without."""

        def cold(power: float) -> _Trial:
            if self.known:
                return self._cold(power, self.known)
            towed, bare = (self._cold(power, depths) for depths in ((USUAL_DEPTH, USUAL_DEPTH), NO_GHOSTS))
            return self._better(towed, [bare], -BARE_WORTH * bare.left)

        if self.survey.settings.gain is not None:
            return cold(0.0)
        plain, *gained = map(cold, POWERS)
        best = min(gained, key=lambda trial: trial.left)
        worth = max(WORTH, -GAIN_WORTH * best.left)
        if self.by_trace:  # a stack's gain is anything, and stands for its spreading too
            best = min(plain, best, key=lambda trial: trial.left) if best.left < -LEAST_EXPLAINED else gained[0]
        elif best.left > min(plain.left - worth, -LEAST_EXPLAINED):
            if best.left < min(plain.left, -LEAST_EXPLAINED):
                self.survey.doubt(UNSURE.format(0))
            return plain
        near = [self._cold(best.power + change, best.start.depths) for change in (-0.5, 0.5) if best.power >= -change]
        return self._better(best, near, WORTH)

    def _ungained(self, power: float) -> tuple[Batch, np.ndarray]:
        gain = time_gain(self.survey.band, power)
        return Conditioning(gain).removed(self.batch)[0], gain

    def _cold(self, power: float, depths: tuple[float, float]) -> _Trial:
        (batch, gain), guess, loop = self._ungained(power), replace(self.guess, depths=depths), self.loop
        loop.use_wavelet(guess)
        inverse = loop.inverse_of(guess)
        first_order = loop.sensitivity(batch, inverse, loop.step(batch, 0 * inverse, None))
        fit = self.fitter.start(guess, self._rows(first_order * gain))
        return self._steps(power, fit.source, fit, None, COLD_STEPS)

    def _warm(self, trial: _Trial, source: Source) -> _Trial:
        start = replace(trial.start, depths=source.depths)
        return self._steps(trial.power, start, replace(trial.fit, source=source), trial.state, WARM_STEPS)

    def _with_ripple(self, trial: _Trial) -> _Trial:
        (batch, gain), state = self._ungained(trial.power), trial.state
        sensitivity = self.loop.sensitivity(batch, self.loop.inverse_of(trial.fit.source), state)
        multiples, sensitivity = (self._rows(traces * gain) for traces in (state.multiples, sensitivity))
        rippled = self.fitter.with_ripple(trial.fit, multiples, sensitivity, safe_filter_length(self.survey))
        return self._warm(trial, rippled.source)

    def _steps(self, power: float, start: Source, fit: Fit, state: State | None, count: int) -> _Trial:
        """The best of some steps, each of which improves the source and the traces that are made up."""
        (batch, gain), loop, trials = self._ungained(power), self.loop, []
        loop.use_wavelet(start)
        for remaining in range(count - 1, -1, -1):
            inverse = loop.inverse_of(fit.source)
            state = loop.step(batch, inverse, state)
            if loop.solves and remaining == 2:  # late enough for the source to be near, and early enough to settle
                state = loop.step(batch, inverse, loop.solved(batch, inverse, state))
            multiples = self._rows(state.multiples * gain)
            trials.append(_Trial(power, start, fit, state, np.nan_to_num(self.fitter.left(multiples))))
            if remaining:
                fit = self.fitter.improved(fit, multiples, self._rows(loop.sensitivity(batch, inverse, state) * gain))
        return min(trials, key=lambda trial: trial.left)

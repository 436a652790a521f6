"""The sea surface as CMP gathers or the traces of a stack show it: the source, the gain, and the closed loop."""

from dataclasses import replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from gpuime.backends import Array
from gpuime.conditioning.gain_and_statics import Conditioning, time_gain
from gpuime.core.estimate import Estimate, Findings
from gpuime.methods.surface.closed_loop import GatherLoop, Loop, State, TraceLoop
from gpuime.signal.batch import Batch
from gpuime.survey.echoes import first_arrival
from gpuime.survey.gain import condition, spreading
from gpuime.survey.sample import GATHERS_A_PICK, Surface, Survey
from gpuime.survey.signature.ghosted import NO_GHOSTS, Signature
from gpuime.survey.signature.search import FITTED_TRACES, Predictor, SignatureSearch, fitted_offset
from gpuime.survey.water import on_land, surface_velocity

GRIDDING_STEPS = 3  # of the loop, for another method's input
_FITTED: "WeakKeyDictionary[Survey, SeaSurface]" = WeakKeyDictionary()  # three methods share the fit


def sea_surface(survey: Survey) -> "Estimate[SeaSurface]":
    """The signature and the gain that explain the sample's surface multiples best."""
    if survey not in _FITTED:
        _FITTED[survey] = SeaSurface(survey)
    return _FITTED[survey].estimate(_FITTED[survey])


class SeaSurface(Findings):
    """`loop` and `inverse` predict the multiples of a batch that has been through `conditioning`."""

    shown: Surface | None = None

    def __init__(self, survey: Survey) -> None:
        by_trace = bool(survey.why_no_moveout)
        survey, self.conditioning = self.adopt(condition(survey, None, by_trace))
        self.loop = _loop(survey)
        if "signature" in survey.dropped:
            self.source, self.found = Signature.first_guess(survey, surface_velocity(survey), NO_GHOSTS), False
            self.loop.use_wavelet(self.source)
            return
        best = self.adopt(SignatureSearch(survey, LoopPredictor(survey)).best())
        self.source, self.found = best.fit.source, best.found
        if self.loop.solves:
            self.refined("near offsets")
        self.loop.use_wavelet(best.start)
        self.inverse = self.loop.inverse_of(self.source)
        if self.found and not by_trace:
            self.shown = Surface() if on_land(survey) else Surface(survey.gain + best.power)
        if best.power:
            gain = time_gain(survey.band, best.power - spreading(survey, by_trace))
            self.conditioning = replace(self.conditioning, gain=gain)

    def gridded(self, batch: Batch) -> Array:
        """The gathers on the grid. Traces that were not recorded are those that the multiples ask for."""
        assert isinstance(self.loop, GatherLoop)
        if self.found and self.loop.makes_up:
            return self.loop.made_up(batch, self.loop.run(batch, self.inverse, GRIDDING_STEPS))
        return self.loop.made_up(batch, None)


def _loop(survey: Survey) -> Loop:
    return TraceLoop(survey) if survey.why_no_moveout else GatherLoop(survey, first_arrival(survey))


class LoopPredictor(Predictor):
    """For the nearer traces of one or two gathers."""

    def __init__(self, survey: Survey) -> None:
        self.band, farthest = survey.band, fitted_offset(survey)
        self.loop = _loop(survey.within(farthest))
        self._inverse_of = lru_cache(1)(self.loop.inverse_of)  # a step and its sensitivity have one source
        groups = -(-survey.geometry.count // GATHERS_A_PICK)
        self.recorded = survey.batch(self.loop.tables, most=min(2, groups))
        traces = self.recorded.geometry.traces[: self.recorded.count].ravel()
        distances = np.zeros(len(traces)) if survey.why_no_moveout else np.abs(traces["offsets"])
        rows = np.flatnonzero(traces["live"] & (distances <= max(farthest, distances[traces["live"]].min())))
        self.rows = rows[:: max(1, len(rows) // FITTED_TRACES)]
        self.gain = np.ones(1, np.float32)
        self.data, self.distances = self._fitted(self.recorded.data), distances[self.rows]

    def _fitted(self, traces: np.ndarray) -> np.ndarray:
        return traces.reshape(-1, traces.shape[-1])[self.rows] * self.gain

    def begin(self, power: float, start: Signature) -> None:
        self.gain = time_gain(self.band, power)
        self.batch = Conditioning(self.gain).removed(self.recorded)[0]
        self.loop.use_wavelet(start)

    def first_order(self, source: Signature) -> np.ndarray:
        return self.sensitivity(source, self.loop.step(self.batch, 0 * self._inverse_of(source), None))

    def step(self, source: Signature, state: State | None, thorough: bool) -> tuple[np.ndarray, State]:
        inverse = self._inverse_of(source)
        state = self.loop.step(self.batch, inverse, state)
        if thorough and self.loop.solves:
            state = self.loop.step(self.batch, inverse, self.loop.solved(self.batch, inverse, state))
        return self._fitted(state.multiples), state

    def sensitivity(self, source: Signature, state: State) -> np.ndarray:
        return self._fitted(self.loop.sensitivity(self.batch, self._inverse_of(source), state))

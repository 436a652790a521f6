"""The source and the gain, from the surface multiples of CMP gathers or of the traces of a stack."""

from functools import lru_cache

import numpy as np

from gpuime.conditioning.gain_and_statics import Conditioning, time_gain
from gpuime.core.estimate import Estimate, Findings
from gpuime.fit.estimates.gain import condition
from gpuime.fit.estimates.sample import GATHERS_A_PICK, Sample
from gpuime.fit.estimates.signature.guess import first_guess
from gpuime.fit.estimates.signature.search import (
    FITTED_TRACES,
    SeaPredictor,
    SignatureSearch,
    fitted_offset,
)
from gpuime.fit.estimates.water import surface_velocity
from gpuime.fit.estimates.wells import WELLS
from gpuime.predict.surface.closed_loop import State
from gpuime.predict.surface.long_spread import early_time, near_loop
from gpuime.predict.surface.near_offsets import SOLVED_TANGENTS
from gpuime.predict.surface.signature import NO_GHOSTS, Signature
from gpuime.recipe.quantities import Amplitudes, Sea


def sea_surface(survey: Sample) -> Estimate[tuple[Amplitudes, Sea]]:
    """The gain and the signature that explain the sample's surface multiples best. Three methods share them."""
    if "sea" in survey.kept and "amplitudes" in survey.kept:
        return Estimate((survey.kept["amplitudes"], survey.kept["sea"]))
    return survey.once("sea", _fitted, "gain", "statics", "denoising", "signature", "near offsets", WELLS)


def _fitted(survey: Sample) -> Estimate[tuple[Amplitudes, Sea]]:
    findings = Findings()
    survey, amplitudes = findings.adopt(condition(survey, by_trace=bool(survey.why_no_moveout)))
    solves, found = _solves(survey), False
    if "signature" in survey.dropped:
        source = start = first_guess(survey, surface_velocity(survey), NO_GHOSTS).tabled("estimated")
    else:
        early = survey if survey.why_no_moveout else survey.until(early_time(survey))
        search = SignatureSearch(early, LoopPredictor(early))
        best = findings.adopt(search.best())
        source, start = (search.tabled(each, best.power, survey.band) for each in (best.fit.source, best.start))
        amplitudes, found = best.added_to(amplitudes), best.found
        findings.refined(*["near offsets"] * solves)
    sea = Sea(
        found=found,
        solve_near_offsets=solves,
        reference_amplitude=_scale(survey),
        signature=source,
        starting_signature=start,
    )
    return findings.estimate((amplitudes, sea))


def _scale(survey: Sample) -> float:
    return float(np.median(survey.geometry.scales))


def _solves(survey: Sample) -> bool:
    """Whether the near gap is wide enough, for the depth of the water, to be solved for."""
    if survey.why_no_moveout or "near offsets" in survey.dropped:
        return False
    return bool(survey.extent.near_gap > np.mean(SOLVED_TANGENTS) * survey.velocity.top * survey.first_reflection > 0)


class LoopPredictor(SeaPredictor):
    """Predicts the multiples of a trial source, on the nearer traces of one or two gathers."""

    def __init__(self, survey: Sample) -> None:
        self.band, farthest = survey.band, fitted_offset(survey)
        self.loop = near_loop(survey, _scale(survey), _solves(survey), farthest)
        self._inverse_of = lru_cache(1)(self.loop.inverter())  # a step and its sensitivity have one source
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

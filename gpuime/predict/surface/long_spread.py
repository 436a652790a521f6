"""The closed loop on a spread that is long for the depth of the water.

Past the critical angle the sea floor reflects everything. Those waves hold most of a long gather's energy, and are
aliased. What is made up between their traces is then partly wrong, and some of the error travels toward the source,
where it would bury the late reflections. But they need no loop, since they all have the water's moveout. So:

1. The loop runs on the near offsets, the early times and the steep waves alone, and makes up the traces there.
2. One product of the whole gather gives the multiples.
3. Within the cone x < v t sin(a), no multiple is wider than the angle a. There only the steep waves return.
"""

from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Term, term
from gpuime.predict.surface.closed_loop import GatherLoop, Loop, TraceLoop
from gpuime.predict.surface.signature import Signature
from gpuime.predict.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables, one_of, ramp, single

NEAR_WAVELENGTHS, NEAR_DEPTHS = 36, 4  # offsets beyond both tell the source and the near gap nothing more
# Of the peak frequency, and of the first reflection's time. Later than both, events are flat across the near gap. They
# are also weak beside the errors that earlier ones carry there, and would bias the fit of a source.
EARLY_PERIODS, EARLY_ORDERS = 240, 6
LONG = 2  # times those offsets: on a shorter spread, one loop for all costs no more than the two parts
STEEP = (0.6, 0.8)  # sines between which the steep waves fade out. Soft sediment is critical from 0.8
CONE = (0.4, 0.55)  # sines of the straight ray between which they give way to all waves
HANDED_OVER = (0.5, 0.75)  # of the near offsets, where their made-up traces give way before their own taper begins
LAST_TIMES = 0.2  # of the early times, over which they do so too


def near_offset(survey: Survey) -> float:
    """The farthest that counts as near, m."""
    return survey.velocity.top * max(NEAR_WAVELENGTHS * survey.band.period, NEAR_DEPTHS * survey.first_reflection / 2)


def early_time(survey: Survey) -> float:
    """The latest that counts as early, s."""
    return max(EARLY_PERIODS * survey.band.period, EARLY_ORDERS * survey.first_reflection)


def is_long(survey: Survey) -> bool:
    """Whether its gathers have far more offsets than the near ones."""
    return not survey.why_no_moveout and survey.extent.farthest > LONG * near_offset(survey)


def near_loop(survey: Survey, scale: float, solves: bool, farthest: float) -> Loop:
    """The loop for the offsets up to `farthest`, m. See `Loop` for the other arguments."""
    if survey.why_no_moveout:
        return TraceLoop(survey, scale)
    return GatherLoop(survey.within(farthest), scale, solves, STEEP if is_long(survey) else None)


def loop_of(survey: Survey, scale: float, solves: bool) -> Loop:
    """The loop for all offsets."""
    return LongLoop(survey, scale, solves) if is_long(survey) else near_loop(survey, scale, solves, np.inf)


class LongLoop(GatherLoop):
    """It has no steps of its own. `inverse_of` gives its own A, and keeps that of the `inner` loop."""

    def __init__(self, survey: Survey, scale: float, solves: bool) -> None:
        super().__init__(survey, scale, solves)
        reach, early = near_offset(survey), survey.until(early_time(survey))
        self.inner = GatherLoop(early.within(reach), scale, solves, STEEP)
        self._steep, self._steep_fk = single(self.fk.angle_taper(*STEEP)), self.fk.up_to(STEEP[1])
        place = self.inner.grid.offsets[:, None] / reach
        late = ramp((1 - early.band.times / early.band.duration) / LAST_TIMES)
        self._inner_share = single(ramp((HANDED_OVER[1] - place) / np.ptp(HANDED_OVER)) * late)

    def tables(self, geometry: Geometry) -> Tables:
        return super().tables(geometry) | {f"inner/{name}": own for name, own in self.inner.tables(geometry).items()}

    def use_wavelet(self, source: Signature) -> None:
        super().use_wavelet(source)
        self.inner.use_wavelet(source)

    def inverse_of(self, source: Signature) -> np.ndarray:
        self._inner_inverse = self.inner.inverse_of(source)
        return super().inverse_of(source)

    def completed(self, batch: Batch, inverse: np.ndarray, steps: int) -> Array:
        backend, (nodes, samples) = batch.backend, self._inner_share.shape
        early = backend.xp.ascontiguousarray(batch.loaded[..., :samples])
        inner = replace(batch, loaded=early, tables=one_of(batch.tables, "inner"))
        better, whole = self.inner.completed(inner, self._inner_inverse, steps), self.made_up(batch, None)
        plain = term(whole[:, :nodes, :samples])
        whole[:, :nodes, :samples] = (plain + backend.constant(self._inner_share) * (term(better) - plain)).on(backend)
        return whole

    def predicted(self, batch: Batch, inverse: np.ndarray, iterations: int) -> Array:
        steep, wide = (self.at_the_traces(batch, each) for each in self._products(batch, inverse, iterations))
        offsets = batch.backend.xp.abs(batch.tables["offsets"][: batch.count, :, None])
        return batch.backend.mute(self._blended(batch, offsets, steep, wide).on(batch.backend), batch.data)

    def gridded(self, batch: Batch, inverse: np.ndarray, iterations: int) -> Array:
        backend = batch.backend
        steep, wide = (self.in_time(backend, each) for each in self._products(batch, inverse, iterations))
        return self._blended(batch, backend.constant(self.grid.offsets)[:, None], steep, wide).on(backend)

    def _products(self, batch: Batch, inverse: np.ndarray, iterations: int) -> tuple[Array, Array]:
        """M as the spectra of the nodes: that of the steep waves, and that of all."""
        backend, whole = batch.backend, self.completed(batch, inverse, iterations - 1)
        spectra = self.spectra(batch, self.fk.in_frequency(backend, whole))
        multiples = self.multiples(batch, inverse, spectra)
        steep = self._steep_fk.to_offsets(backend, term(multiples) * backend.constant(self._steep))
        return steep, self.fk.to_offsets(backend, multiples)

    def _blended(self, batch: Batch, offsets: Array, steep: Array, wide: Array) -> Term:
        sines = term(offsets) * batch.backend.constant(self.sines_a_metre)
        return steep + ((sines - CONE[0]) / (CONE[1] - CONE[0])).ramp() * (term(wide) - steep)

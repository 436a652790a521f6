"""Surface multiples of all orders, and the traces that they need but that were not recorded.

With A the inverse of the source, the multiples of the data P are M = A P (P - M), that is

    M = A P P / (1 + A P).

Traces in the near gap and between the recorded ones are made up along one moveout, which cannot suit both primaries
and multiples. So only what is not yet explained is made up, and the loop is closed:

    P <- made up (recorded - M) + M.

M stays in frequency on the grid. It returns to time only at the recorded traces and in the gap.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, Value, term
from gpuime.predict.surface.near_offsets import NearOffsets
from gpuime.predict.surface.signature import Signature
from gpuime.predict.survey import Survey
from gpuime.signal import fk
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.fourier import to_spectra, to_traces
from gpuime.signal.frequencies import DAMPING, PADDING, TimeTransform

TAPER = 0.25  # of the aperture
FRESNEL_ZONES = 1.5  # sqrt(wavelength aperture): on a long spread the taper is no longer than so many
FILL = 0.6  # the product is twice as wide as the gather, and must not fold back into it
LEAST_FEEDBACK = 0.45  # 1 + A P is 1 / (1 + R), and so a half at least, but not where the gather is cut off
RELAXATION = 0.7  # a whole step overshoots in the gap, by (1 + R)^2
WATER_BORNE = (0.35, 0.7)  # x / (v t) at the water's velocity, between which its multiples come to outweigh all else
STRENGTH_RANGE = 4.0  # a gather that is stronger or weaker than this has been scaled, and its source with it
FADED = 0.1  # of the band, at its top
SOLVES = 2  # of the near gap, each followed by one more step


@dataclass(frozen=True)
class State:
    """What one step of the loop hands to the next."""

    on_traces: Callable[[], Array]  # gives M on the recorded traces, which some steps never need
    spectra: tuple[Array, Array]  # of P and M, in the domain of A
    whole: Array = None  # P, as the spectra of the grid's nodes
    gridded: Array = None  # M, likewise
    slowness: Array = None  # along which traces are made up
    solved: Array = 0.0  # what the multiples have added to the primaries of the gap

    @property
    def multiples(self) -> Array:
        """M on the recorded traces."""
        return self.on_traces()

    @property
    def primaries(self) -> Term:
        """P - M, in the domain of A."""
        return term(self.spectra[0]) - self.spectra[1]


class Loop(ABC):
    """The closed loop of the equations above. Each `inverse` is A, as `inverse_of` gives it."""

    makes_up = False  # whether a second step knows more than the first
    solves = False  # whether the near gap is wide enough to be solved for

    def __init__(self, scale: float) -> None:
        """`scale` is that of the gathers to which the source was fitted, in the file's units."""
        self.scale = scale

    def tables(self, geometry: Geometry) -> Tables:
        """Each gather's strength against the survey's, by which its source differs."""
        strengths = np.clip(geometry.scales[: geometry.count] / self.scale, 1 / STRENGTH_RANGE, STRENGTH_RANGE)
        return {"strengths": single(strengths)[:, None, None]}

    def use_wavelet(self, source: Signature) -> None:  # noqa: B027
        """Take the wavelet of that source for making up the traces that were not recorded."""

    @abstractmethod
    def inverse_of(self, source: Signature) -> np.ndarray:
        """A = -1 / S, at the loop's frequencies and wavenumbers."""

    def inverter(self) -> Callable[[Signature], np.ndarray]:
        """As `inverse_of`, for many sources under the same water."""
        return self.inverse_of

    @abstractmethod
    def step(self, batch: Batch, inverse: np.ndarray, state: State | None) -> State:
        """One turn of the loop, from the last one's state or from the data alone."""

    @abstractmethod
    def on_traces(self, batch: Batch, spectra: Value) -> Array:
        """From spectra to the batch's own traces."""

    def solved(self, batch: Batch, inverse: np.ndarray, state: State) -> State:
        """With the primaries of the near gap corrected, where there is one."""
        return state

    def run(self, batch: Batch, inverse: np.ndarray, iterations: int) -> State:
        """Solves for the near gap, and takes so many steps in all where traces are made up."""
        state = self.step(batch, inverse, None)
        for _ in range(SOLVES if self.solves else 0):
            state = self.step(batch, inverse, self.solved(batch, inverse, state))
        for _ in range(iterations - 1 if self.makes_up else 0):
            state = self.step(batch, inverse, state)
        return state

    def predicted(self, batch: Batch, inverse: np.ndarray, iterations: int) -> Array:
        """M on the recorded traces, as (count, fold, samples), after so many steps of the loop."""
        return self.run(batch, inverse, iterations).multiples

    def sensitivity(self, batch: Batch, inverse: np.ndarray, state: State) -> Array:
        """dM / d log A = A (P - M)^2, on the traces. With next to no A, it is the first-order prediction."""
        primaries = state.primaries.on(batch.backend)
        return self.on_traces(batch, self._operator(batch, inverse, primaries) * primaries)

    @staticmethod
    def _operator(batch: Batch, inverse: np.ndarray, spectra: Value) -> Term:
        return term(spectra) * batch.backend.constant(inverse) * batch.tables["strengths"]

    def multiples(self, batch: Batch, inverse: np.ndarray, spectra: Array) -> Array:
        """M = P - P / (1 + A P), the multiples of all orders.

        Args:
            batch: The gathers, each with the strength of its source.
            inverse: A, as (wavenumbers, frequencies); or as (frequencies,) for single traces.
            spectra: P, as (count, wavenumbers or traces, frequencies), at damped frequencies.

        Returns:
            M, in the shape and the units of `spectra`.
        """
        data = term(spectra)
        feedback = 1 + self._operator(batch, inverse, data)
        size = feedback.energy().root() + 1e-6
        return (data - data * feedback.conj() / (size * size.at_least(LEAST_FEEDBACK))).on(batch.backend)


class TraceLoop(Loop):
    """Each trace by itself, as a plane wave at vertical incidence. It must be corrected for spreading."""

    def __init__(self, survey: Survey, scale: float = 1.0) -> None:
        super().__init__(scale)
        self.band = band = survey.band
        self.time = TimeTransform(band, PADDING * band.duration, DAMPING)
        self.undamping = single(np.exp(self.time.decay * band.times))
        self.window = single(ramp((band.duration - band.times) / band.period) / self.undamping)

    def inverse_of(self, source: Signature) -> np.ndarray:
        return source.inverse_at_a_point(self.time.omega)

    def spectra(self, backend: Backend, traces: Array) -> Array:
        """At complex frequencies, so that late multiples do not wrap around."""
        return to_spectra(backend, term(traces) * backend.constant(self.window), self.time.size)[
            ..., : len(self.time.omega)
        ]

    def on_traces(self, batch: Batch, spectra: Value) -> Array:
        traces = to_traces(batch.backend, spectra, self.time.size)[..., : self.band.samples]
        return (term(traces) * batch.backend.constant(self.undamping)).on(batch.backend)

    def step(self, batch: Batch, inverse: np.ndarray, state: State | None) -> State:
        spectra = self.spectra(batch.backend, batch.data)
        multiples = self.multiples(batch, inverse, spectra)
        return State(
            cache(lambda: batch.backend.mute(self.on_traces(batch, multiples), batch.data)), (spectra, multiples)
        )


class GatherLoop(Loop):
    """In f-k. Its waves fade out between two `sines` of their angle in the water, if any are given."""

    def __init__(self, survey: Survey, scale: float, solves: bool, sines: tuple[float, float] | None = None) -> None:
        super().__init__(scale)
        self.grid, self.alone = survey.grid, survey.settings.supergather == 1
        spread, water_borne = float(self.grid.offsets[-1]), survey.velocity.top * survey.band.duration
        fill = float(
            np.clip(2 * spread / (spread + water_borne), FILL, fk.FILL)
        )  # nor is it wider than the record allows
        self.fk = fk.FkTransform(self.grid, PADDING * survey.band.duration, DAMPING, fill, reverberating=True)
        self._taper = min(TAPER, FRESNEL_ZONES * float(survey.velocity.top * survey.band.period / spread) ** 0.5)
        self.sines_a_metre = single(1 / (survey.velocity.top * (survey.band.times + survey.band.period)))
        self.fk, self._sines = self.fk.up_to(sines[1]) if sines else self.fk, sines
        self.gap = survey.extent.near_gap
        self.near = NearOffsets(self.grid, self.gap)
        self.makes_up = max(self.gap, survey.spacing if self.alone else 0) > 1.01 * self.grid.dx
        self.solves, self._fade = solves, single(ramp((1 - self.fk.frequencies / survey.band.high) / FADED))

    def tables(self, geometry: Geometry) -> Tables:
        return super().tables(geometry) | self.grid.tables(geometry) | self.near.tables(geometry)

    def use_wavelet(self, source: Signature) -> None:
        self.filters = self.near.filters(source)

    def inverse_of(self, source: Signature) -> np.ndarray:
        return self.inverter()(source)

    def inverter(self) -> Callable[[Signature], np.ndarray]:
        known: dict[tuple[float, float], tuple[np.ndarray, np.ndarray]] = {}

        def inverse_of(source: Signature) -> np.ndarray:
            if source.depths not in known:
                above, below = source.ghosts_at(self.fk.omega, self.fk.wavenumbers[:, None])
                passed = self.fk.angle_taper(*self._sines) if self._sines else 1
                known[source.depths] = single(above * self.fk.unaliased() * passed), below
            return source.inverse_with(self.fk.omega, *known[source.depths])

        return inverse_of

    def spectra(self, batch: Batch, whole: Value) -> Array:
        """In f-k, from the spectra of the nodes, with the far offsets tapered."""
        tapered = (term(whole) * self.grid.edge_taper(batch, self._taper)).on(batch.backend)
        return self.fk.to_wavenumbers(batch.backend, tapered)

    def on_traces(self, batch: Batch, spectra: Value) -> Array:
        return self.at_the_traces(batch, self.fk.to_offsets(batch.backend, spectra))

    def at_the_traces(self, batch: Batch, gridded: Array) -> Array:
        """The batch's own traces, from the spectra of the grid's nodes."""
        spectra = self.grid.interpolated(batch, gridded.view(np.float32)).view(np.complex64)
        return self.grid.as_recorded(batch, self.in_time(batch.backend, spectra))

    def in_time(self, backend: Backend, spectra: Value) -> Array:
        """The band's edge fades. A cut would ring, and to undo the damping raises that a hundred times."""
        return self.fk.in_time(backend, term(spectra) * backend.constant(self._fade))

    def gridded(self, batch: Batch, inverse: np.ndarray, iterations: int) -> Array:
        """M on the grid, in time."""
        return self.in_time(batch.backend, self.run(batch, inverse, iterations).gridded)

    def completed(self, batch: Batch, inverse: np.ndarray, steps: int) -> Array:
        """P on the grid, with the traces that so many steps make up. With none, they follow from moveout alone."""
        return self.made_up(batch, self.run(batch, inverse, steps) if steps and self.makes_up else None)

    def made_up(self, batch: Batch, state: State | None) -> Array:
        """P on the grid, in time."""
        fresh = self._fresh(batch, state, state.slowness if state else self.slowness(batch))
        if state is None:
            return fresh
        known = self.in_time(batch.backend, self._known(state))
        return (RELAXATION * term(fresh) + known).on(batch.backend)

    def slowness(self, batch: Batch) -> Array:
        """That of the primaries at narrow angles, and that of the water at wide ones."""
        backend, water, (start, end) = batch.backend, self.near.water_slowness, WATER_BORNE
        sines = term(backend.constant(self.grid.offsets)[:, None]) * backend.constant(self.sines_a_metre)
        earthly = ((end - sines) / (end - start)).clip(0, 1)
        return (water + earthly * (term(self.grid.slowness(batch)) - water)).on(batch.backend)

    def _fresh(self, batch: Batch, state: State | None, slowness: Array) -> Array:
        """What is made up in time. A supergather has traces enough, so it is gridded whole, with no M left out."""
        backend, grid, near, in_gap = batch.backend, self.grid, self.near, batch.tables["in gap"]
        unexplained = (term(batch.data) - state.multiples).on(backend) if state and self.alone else None
        fresh = grid.gather(batch, unexplained, slowness)
        nodes = in_gap.shape[1]
        multiples = self.in_time(backend, state.gridded[:, :nodes]) if state else None
        primaries = fresh[:, :nodes] - multiples if state and not self.alone else fresh[:, :nodes]
        gap = near.filled(batch, primaries, multiples, self.filters) + (state.solved if state else 0.0)
        if state and self.alone:
            gap -= term(multiples) * in_gap
        fresh[:, :nodes] = ((1 - term(in_gap)) * fresh[:, :nodes] + gap).on(backend)
        return fresh

    def _known(self, state: State) -> Term:
        """The rest of P, in frequency: the multiples, and what the relaxation keeps of the last step."""
        kept = (1 - RELAXATION) * term(state.whole)
        return kept + RELAXATION * term(state.gridded) if self.alone else kept

    def step(self, batch: Batch, inverse: np.ndarray, state: State | None) -> State:
        backend, slowness = batch.backend, state.slowness if state else self.slowness(batch)
        whole = self.fk.in_frequency(backend, self._fresh(batch, state, slowness))
        if state:
            whole = (RELAXATION * term(whole) + self._known(state)).on(backend)
        spectra = self.spectra(batch, whole)
        multiples = self.multiples(batch, inverse, spectra)
        gridded = self.fk.to_offsets(backend, multiples)
        traces = cache(lambda: backend.mute(self.at_the_traces(batch, gridded), batch.data))
        return State(traces, (spectra, multiples), whole, gridded, slowness, state.solved if state else 0.0)

    def solved(self, batch: Batch, inverse: np.ndarray, state: State) -> State:
        """A change dP0 of the primaries in the gap changes the multiples by A dP0 (P + P0)."""
        backend, near = batch.backend, self.near

        def on_the_grid(gap: Array) -> Array:
            beyond = [(0, 0), (0, len(self.grid.offsets) - gap.shape[1]), (0, 0)]
            return backend.xp.pad(self.fk.in_frequency(backend, gap), beyond)

        pulse, share = near.pulse(batch, self.in_time(backend, state.whole[:, :1]), self.filters)
        both = (term(self.spectra(batch, state.whole)) + state.primaries).on(backend)
        bounce = term(self._operator(batch, inverse, both).on(backend)) * self.fk.to_wavenumbers(
            backend, on_the_grid(pulse)
        )
        filters = near.best_filter(batch, state.multiples, self.on_traces(batch, bounce))
        change = backend.convolve(pulse[:, None], filters, near.lags) * share
        return replace(state, whole=state.whole + on_the_grid(change), solved=state.solved + change)

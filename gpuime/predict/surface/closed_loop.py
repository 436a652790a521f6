"""Surface multiples of all orders, and the traces that they need but that were not recorded.

With A the inverse of the source, the multiples of the data P are M = A P (P - M), that is

    M = A P P / (1 + A P).

Traces in the near gap and between the recorded ones are made up along one moveout, which cannot suit both primaries
and multiples. So only what is not yet explained is made up, and the loop is closed:

    P <- made up (recorded - M) + M.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, Value, term
from gpuime.predict.surface.near_offsets import NearOffsets
from gpuime.predict.surface.signature import Signature
from gpuime.predict.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.fk import FkTransform
from gpuime.signal.fourier import to_spectra, to_traces
from gpuime.signal.frequencies import DAMPING, PADDING, TimeTransform

TAPER = 0.25  # of the aperture
FILL = 0.6  # the product is twice as wide as the gather, and must not fold back into it
LEAST_FEEDBACK = 0.45  # 1 + A P is 1 / (1 + R), and so a half at least, but not where the gather is cut off
RELAXATION = 0.7  # a whole step overshoots in the gap, by (1 + R)^2
WATER_BORNE = (0.3, 0.6)  # sines of the straight ray between which the water's multiples come to outweigh all else
STRENGTH_RANGE = 4.0  # a gather that is stronger or weaker than this has been scaled, and its source with it
SOLVES = 2  # of the near gap, each followed by one more step


@dataclass(frozen=True)
class State:
    """What one step of the loop hands to the next."""

    multiples: Array  # on the recorded traces
    primaries: Array  # P - M, as spectra
    whole: Array = None  # P, on the grid
    gridded: Array = None  # M, on the grid
    solved: Array = 0.0  # what the multiples have added to the primaries of the gap


class Loop(ABC):
    """`inverse` is A as `inverse_of` gives it."""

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
        """For making up traces."""

    @abstractmethod
    def inverse_of(self, source: Signature) -> np.ndarray:
        """A = -1 / S, at the loop's frequencies and wavenumbers."""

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

    def sensitivity(self, batch: Batch, inverse: np.ndarray, state: State) -> Array:
        """dM / d log A = A (P - M)^2, on the traces. With next to no A, it is the first-order prediction."""
        return self.on_traces(batch, self._operator(batch, inverse, state.primaries) * state.primaries)

    @staticmethod
    def _operator(batch: Batch, inverse: np.ndarray, spectra: Value) -> Term:
        return term(spectra) * batch.backend.constant(inverse) * batch.tables["strengths"]

    def _primaries(self, batch: Batch, inverse: np.ndarray, spectra: Array) -> Array:
        """P / (1 + A P)."""
        data = term(spectra)
        feedback = 1 + self._operator(batch, inverse, data)
        size = feedback.energy().root() + 1e-6
        return (data * feedback.conj() / (size * size.at_least(LEAST_FEEDBACK))).on(batch.backend)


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
        primaries = self._primaries(batch, inverse, spectra)
        return State(batch.backend.mute(self.on_traces(batch, term(spectra) - primaries), batch.data), primaries)


class GatherLoop(Loop):
    """In f-k."""

    def __init__(self, survey: Survey, scale: float, solves: bool) -> None:
        super().__init__(scale)
        self.grid, self.alone = survey.grid, survey.settings.supergather == 1
        self.fk = FkTransform(self.grid, PADDING * survey.band.duration, DAMPING, FILL, reverberating=True)
        self.gap = survey.extent.near_gap
        self.near = NearOffsets(self.grid, self.gap)
        self.makes_up = max(self.gap, survey.spacing if self.alone else 0) > 1.01 * self.grid.dx
        self.solves = solves

    def tables(self, geometry: Geometry) -> Tables:
        return super().tables(geometry) | self.grid.tables(geometry) | self.near.tables(geometry)

    def use_wavelet(self, source: Signature) -> None:
        self.filters = self.near.filters(source)

    def inverse_of(self, source: Signature) -> np.ndarray:
        return source.inverse(self.fk.omega, self.fk.wavenumbers[:, None])

    def spectra(self, batch: Batch, whole: Array) -> Array:
        """Of gathers on the grid, with their far offsets tapered."""
        return self.fk.forward(batch.backend, term(whole) * self.grid.edge_taper(batch, TAPER))

    def on_traces(self, batch: Batch, spectra: Value) -> Array:
        return self.grid.scatter(batch, self.fk.inverse(batch.backend, spectra))

    def made_up(self, batch: Batch, state: State | None) -> Array:
        """P. A supergather has traces enough, so it is gridded whole."""
        backend, grid, near = batch.backend, self.grid, self.near
        earthly = grid.angle_taper(batch, *WATER_BORNE)
        slowness = (near.water_slowness + earthly * (term(grid.slowness(batch)) - near.water_slowness)).on(backend)
        if state is None:
            whole = grid.gather(batch, slowness=slowness)
            whole[:, : near.nodes] = self._with_gap(batch, whole, near.filled(batch, whole, None, self.filters))
            return whole
        if self.alone:
            unexplained = grid.gather(batch, (term(batch.data) - state.multiples).on(backend), slowness)
        else:
            unexplained = (grid.gathered(batch, slowness=slowness) - state.gridded).on(backend)
        gap = near.filled(batch, unexplained, state.gridded, self.filters) + state.solved
        in_gap = state.gridded[:, : near.nodes]
        unexplained[:, : near.nodes] = self._with_gap(batch, unexplained[:, : near.nodes] + in_gap, gap) - in_gap
        return (RELAXATION * (term(unexplained) + state.gridded) + (1 - RELAXATION) * term(state.whole)).on(backend)

    def _with_gap(self, batch: Batch, grid: Array, gap: Array) -> Array:
        """The nodes that may lie in the gap."""
        return grid[:, : self.near.nodes] * (1 - batch.tables["in gap"]) + gap

    def step(self, batch: Batch, inverse: np.ndarray, state: State | None) -> State:
        whole = self.made_up(batch, state)
        spectra = self.spectra(batch, whole)
        primaries = self._primaries(batch, inverse, spectra)
        gridded = self.fk.inverse(batch.backend, term(spectra) - primaries)
        multiples = batch.backend.mute(self.grid.scatter(batch, gridded), batch.data)
        return State(multiples, primaries, whole, gridded, state.solved if state else 0.0)

    def solved(self, batch: Batch, inverse: np.ndarray, state: State) -> State:
        """A change dP0 of the primaries in the gap changes the multiples by A dP0 (P + P0)."""
        backend, near = batch.backend, self.near
        to_the_grid = [(0, 0), (0, len(self.grid.offsets) - near.nodes), (0, 0)]
        pulse, share = near.pulse(batch, state.whole, self.filters)
        both = term(self.spectra(batch, state.whole)) + state.primaries
        bounce = term(self._operator(batch, inverse, both).on(backend))
        bounce *= self.fk.forward(backend, backend.xp.pad(pulse, to_the_grid))
        filters = near.best_filter(batch, state.multiples, self.on_traces(batch, bounce))
        change = backend.convolve(pulse[:, None], filters, near.lags) * share
        return replace(state, whole=state.whole + backend.xp.pad(change, to_the_grid), solved=state.solved + change)


def loop_of(survey: Survey, scale: float, solves: bool) -> Loop:
    """For gathers, or for single traces where there is no moveout. See `Loop` for the two arguments."""
    return TraceLoop(survey, scale) if survey.why_no_moveout else GatherLoop(survey, scale, solves)

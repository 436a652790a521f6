"""The traces of the near gap, from the nearest recorded one and from the recorded multiples.

Differential moveout is wrong for a wavelet, which it stretches, but right for spikes: their stretch makes up for their
spreading, and the ghosts stretch as the reflections do. So the wavelet W is taken out first, and put back after:

    P0(x) = W * moveout from x0 to x of (P0(x0) / W).

Under a shallow sea floor that still lacks the highest frequencies, which only the multiples have recorded. `pulse` and
`best_filter` then find what to add, as closed-loop SRME does.
"""

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, Value, term
from gpuime.predict.surface.signature import Signature
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.envelopes import Envelope
from gpuime.signal.fourier import to_spectra, to_traces
from gpuime.signal.regularise import OffsetGrid
from gpuime.subtraction.filters import BAND_TRACES
from gpuime.subtraction.weights import FLOOR, TINY, before_matching

WAVELET_FLOOR = 0.03  # of the wavelet's peak: its inverse stops growing here
LOWEST = 0.45  # of the peak frequency: under the ghosts, a lower part of the wavelet is not measured
APART = 0.7  # periods of moveout across the gap, from which primaries and multiples are moved wholly apart
WIDEST = 4  # times the usual gap: a gather with a wider one, as at a line's end, keeps plain moveout beyond that
SOLVED_TANGENTS = (0.55, 0.8)  # of the sea floor's angle at the nearest trace: between them solving begins to pay
SOLVED_PERIODS = (0.7, 3.0)  # above and below the sea floor: what is solved for
SOLVED_DAMPING = 0.03  # of the mean diagonal
STEEPEST = 0.7  # the sine of the widest straight ray whose multiples are fitted: wider ones are aliased
QUIET = 0.1  # of the usual floor of the weights, which is meant for data that still holds its multiples


class NearOffsets:
    """Makes up the traces of the near gap, for a survey whose nearest offset is mostly `usual_gap` metres."""

    def __init__(self, grid: OffsetGrid, usual_gap: float) -> None:
        self.grid, self.band, self.top = grid, grid.band, grid.moveout.velocity.top
        self.nodes = min(int(WIDEST * usual_gap / grid.dx) + 2, len(grid.offsets))
        self.size = self.band.padded_size
        self.frequencies = single(scipy.fft.rfftfreq(self.size, self.band.dt))
        self.times = single(self.band.times)
        self.water_slowness = np.float32((self.top * self.band.dt) ** -2)
        moveout = np.hypot(self.band.times, usual_gap / self.top) - self.band.times
        self.apart = single(np.minimum(moveout / (APART * self.band.period), 1))
        above, below = (self.band.count(periods * self.band.period) // self.band.step for periods in SOLVED_PERIODS)
        self.lags = range(-above * self.band.step, below * self.band.step + 1, self.band.step)

    def filters(self, source: Signature) -> np.ndarray:
        """1 / W, W, and W with its ghosts."""
        wavelet = source.wavelet(self.frequencies)
        wavelet /= np.abs(wavelet[self.frequencies >= LOWEST * self.band.peak]).max(initial=1e-30)
        wavelet /= np.maximum(np.abs(wavelet), 1)
        steep = np.interp(self.frequencies, source.frequencies, source.steep, right=0) / np.abs(source.steep).max()
        return single(np.array([wavelet.conj() / (np.abs(wavelet) ** 2 + WAVELET_FLOOR**2), wavelet, steep]))

    def tables(self, geometry: Geometry) -> Tables:
        """Which nodes lie in each gather's gap, the node at its edge, and the squared offsets between.

        They end at the farthest edge in the batch.
        """
        distances = np.where(geometry.traces["live"], np.abs(geometry.traces["offsets"]), np.inf).min(axis=1)
        nearest = np.where(geometry.neighbours >= 0, distances[geometry.neighbours], np.inf).min(axis=1)
        edge = np.minimum(np.ceil(nearest / self.grid.dx - 1e-3), self.nodes - 1).astype(np.int32)[:, None]
        nodes, gathers = np.arange(edge.max(initial=0) + 1), np.arange(len(edge), dtype=np.int32)[:, None]
        return {
            "gap edge": single(edge == nodes)[..., None],
            "in gap": single(nodes < edge)[..., None],
            "gap rows": np.repeat(gathers, len(nodes), axis=1)[..., None],
            "gap shifts": single(np.maximum(self.grid.offsets[edge] ** 2 - self.grid.offsets[nodes] ** 2, 0))[
                ..., None
            ],
        }

    def _filtered(self, backend: Backend, traces: Value, spectrum: Array) -> Array:
        spectra = term(to_spectra(backend, traces, self.size)) * spectrum
        return to_traces(backend, spectra, self.size)[..., : self.band.samples]

    def filled(self, batch: Batch, primaries: Array, multiples: Array | None, filters: np.ndarray) -> Term:
        """The gap (count, nodes, T), from the gridded primaries and multiples up to its edge.

        Late in the record every event is nearly flat across the gap, and predicted multiples would only feed on
        themselves. There the recorded trace is moved whole, along a moveout between the primaries' and the water's.
        """
        backend, tables, apart = batch.backend, batch.tables, term(batch.backend.constant(self.apart))
        inverse, wavelet = backend.constant(filters)[0], backend.constant(filters)[1]
        whole = term(primaries) if multiples is None else (1 - apart) * multiples + primaries
        spikes = self._filtered(backend, (whole * tables["gap edge"]).across(backend), inverse)[:, 0]
        slowness = term(self.grid.slowness(batch)[:, : primaries.shape[1]])
        slowness = (slowness + (self.water_slowness - slowness) * (1 - apart) / 2).on(backend)
        moved = backend.moveout_stack(spikes, tables["gap rows"], tables["in gap"], tables["gap shifts"], slowness)
        gap = term(self._filtered(backend, moved, wavelet))
        return gap if multiples is None else gap + apart * multiples * tables["in gap"]

    def pulse(self, batch: Batch, whole: Array, filters: np.ndarray) -> tuple[Array, Array]:
        """The source's pulse along the sea floor's reflection, fading toward the recorded traces, as (count, nodes, T).

        Also returns the share of a solution that each gather takes, by the width of its gap.
        """
        backend, xp, squares = batch.backend, batch.backend.xp, batch.tables["gap shifts"]
        inverse, steep = backend.constant(filters)[0], backend.constant(filters)[2]
        spikes = self._filtered(backend, whole[:, :1], inverse * xp.abs(steep))
        floor_time = (xp.argmax(spikes * spikes, axis=2, keepdims=True).astype(np.float32) + 1) * self.band.dt
        arrivals = xp.hypot(floor_time, backend.constant(self.grid.offsets)[: squares.shape[1], None] / self.top)
        phases = 2 * np.pi * arrivals * backend.constant(self.frequencies)
        pulses = backend.fft.irfft((xp.cos(phases) - 1j * xp.sin(phases)) * steep, self.size)[..., : self.band.samples]
        sizes = squares / (squares[:, :1] + 1) * (floor_time / arrivals) ** 3  # spreading, and a cosine a ghost
        tangents = xp.sqrt(squares[:, :1]) / (self.top * floor_time)
        return pulses * sizes, ramp((tangents - SOLVED_TANGENTS[0]) / (SOLVED_TANGENTS[1] - SOLVED_TANGENTS[0]), xp)

    def best_filter(self, batch: Batch, multiples: Array, of_the_pulse: Array) -> Array:
        """(count, 1, 1, lags): through it, the multiples of the pulse explain most of what `multiples` leave."""
        backend, xp, envelope = batch.backend, batch.backend.xp, Envelope(self.band, 1)
        residual, models = batch.data - multiples, of_the_pulse[:, None]
        usual = before_matching(backend, envelope, residual, models)
        distances = xp.abs(batch.tables["offsets"][: batch.count, :, None])
        steep = distances < STEEPEST * self.top * backend.constant(self.times)
        noise = envelope(backend, residual) + FLOOR * envelope(backend, multiples) + QUIET * usual.floor + TINY
        cell = (BAND_TRACES, self.band.samples)
        products = backend.normal_equations(models, residual, usual.usable * steep / noise, self.lags, cell)
        products, identity = products.sum(axis=(1, 2)), xp.eye(len(self.lags), dtype=np.float32)
        matrix, side = products[:, :-1, :-1], products[:, :-1, -1]
        diagonal = (matrix * identity).sum(axis=(1, 2), keepdims=True) / len(self.lags)
        return backend.solve(matrix + SOLVED_DAMPING * diagonal * identity, side)[:, None, None]

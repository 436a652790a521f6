"""A sea-floor gather as plane waves: of one wavenumber on a line, and of two under a carpet of shots.

Either way a grid is (gathers, nodes, samples), and its spectra are (gathers, wavenumbers, frequencies).
"""

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Value, computed, term
from gpuime.predict.areal.layout import STATION_STEP
from gpuime.predict.surface.closed_loop import TAPER
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import ShotCarpet
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.fk import FkTransform
from gpuime.signal.fourier import to_spectra, to_traces
from gpuime.signal.frequencies import DAMPING, TimeTransform
from gpuime.signal.regularise import EXTENSION, grid_step

PADDING, FILL = 0.2, 0.4  # see `FkTransform`: a quotient is longer and wider than a product
CARPET_FILL = 0.7  # likewise: a carpet has room in its corners
TERMS = 4  # the shots or nodes around a place, from which it is interpolated


class Radial:
    """The earth is the same in every azimuth."""

    centre = 0  # the node at zero offset

    def __init__(self, survey: Survey) -> None:
        self.grid, self.offsets, self.chosen = survey.grid, survey.grid.offsets, survey.grid_choices
        self.fk = FkTransform(self.grid, PADDING * survey.band.duration, DAMPING, FILL)
        self.omega, self.wavenumbers = self.fk.omega, self.fk.wavenumbers

    def tables(self, geometry: Geometry) -> Tables:
        """Those that take the traces to the grid and back."""
        return self.grid.tables(geometry)

    def distances(self, batch: Batch) -> Array:
        """Of the nodes, as (nodes, 1)."""
        return batch.backend.constant(self.offsets)[:, None]

    def gridded(self, batch: Batch, loaded: Array) -> Array:
        """(gathers, nodes, samples), with the far offsets tapered."""
        return (self.grid.gathered(batch, loaded) * self.grid.edge_taper(batch, TAPER)).on(batch.backend)

    def forward(self, backend: Backend, grid: Value) -> Array:
        """From the grid to its spectra."""
        return self.fk.forward(backend, grid)

    def restored(self, batch: Batch, spectra: Value) -> Array:
        """From spectra to the batch's own traces."""
        return self.grid.scatter(batch, self.fk.inverse(batch.backend, spectra))


class Carpet:
    """The earth is the same under every shot. The grid follows their lines, so regular ones fall on its nodes."""

    def __init__(self, carpet: ShotCarpet, survey: Survey) -> None:
        band, top, spacing = survey.band, survey.velocity.top, carpet.spacing
        self.turn = np.exp(-1j * np.radians(carpet.azimuth))
        self.dx, self.extension = (
            grid_step(max(spacing, 1.0), STATION_STEP * top / band.high),
            EXTENSION * top * band.period,
        )
        reach = min(carpet.reach, top * band.duration) + self.extension
        self.half = int(reach / self.dx) + 1
        self.side, self.band, self.slowness = (
            2 * self.half + 1,
            band,
            single(np.full((1, 1, band.samples), (top * band.dt) ** -2)),
        )
        self.size, self.centre = scipy.fft.next_fast_len(int(self.side / CARPET_FILL)), self.side**2 // 2
        self.time = time = TimeTransform(band, PADDING * band.duration, DAMPING)
        k = 2 * np.pi * scipy.fft.fftfreq(self.size, self.dx)
        self.omega, self.wavenumbers = time.omega, np.hypot(k[:, None], k).ravel()
        self._damping = single(
            np.array([band.end_taper * np.exp(-time.decay * band.times), np.exp(time.decay * band.times)])
        )
        self.offsets = np.zeros(self.side**2)  # for their count: each gather has its own
        self.chosen = {"top velocity (m/s)": round(top), "carpet of shots (m)": round(self.dx, 2)}

    def tables(self, geometry: Geometry) -> Tables:
        """Those that take the shots to the grid and back."""
        each = [self._tables(number, traces) for number, traces in enumerate(geometry.traces[: geometry.count])]
        return {name: np.stack([tables[name] for tables in each]) for name in each[0]}

    def _tables(self, number: int, traces: np.ndarray) -> Tables:
        from scipy.spatial import KDTree

        live, shots = from_the_node(traces)
        places = np.c_[(shots * self.turn).real, (shots * self.turn).imag] / self.dx
        origin = np.angle(np.exp(2j * np.pi * places).sum(axis=0)) / (2 * np.pi) - self.half
        nodes = np.indices((self.side, self.side)).reshape(2, -1).T + origin
        squares, own = (nodes**2).sum(axis=1) * self.dx**2, np.zeros(len(traces))
        own[live] = np.abs(shots) ** 2

        gaps, found = np.full((len(nodes), TERMS), 1e9), np.zeros((len(nodes), TERMS), int)
        if len(live) >= TERMS:
            gaps, found = KDTree(places).query(nodes, TERMS)
            found = live[found]
        weights = ((gaps[:, :1] + 0.01) / (gaps + 0.01)) ** 3
        weights *= (
            (weights > 1e-3)
            * ramp(1 - (gaps[:, :1] - 1) * self.dx / self.extension)
            / weights.sum(axis=1, keepdims=True)
        )

        corners = np.floor(places - origin)[:, None] + np.indices((2, 2)).reshape(2, -1).T
        shares = (1 - np.abs(corners - (places - origin)[:, None])).prod(axis=2)
        back, back_weights = np.zeros((len(traces), TERMS), int), np.zeros((len(traces), TERMS))
        back[live] = (corners.clip(0, self.side - 1) @ [self.side, 1]).astype(int)
        back_weights[live] = shares * (shares > 1e-3) * ((corners >= 0) & (corners < self.side)).all(axis=2)
        return {
            "carpet rows": (found + number * len(traces)).astype(np.int32),
            "carpet weights": single(weights),
            "carpet shifts": single(own[found] - squares[:, None]),
            "carpet distances": single(np.sqrt(squares))[:, None],
            "shot rows": (back + number * len(nodes)).astype(np.int32),
            "shot weights": single(back_weights),
            "shot shifts": single(squares[back] - own[:, None]),
        }

    def distances(self, batch: Batch) -> Array:
        """Of the grid's nodes from the receiver, m, as (gathers, nodes, 1)."""
        return batch.tables["carpet distances"]

    def _moved(self, batch: Batch, traces: Array, to: str) -> Array:
        rows, weights, shifts = (batch.tables[f"{to} {name}"] for name in ("rows", "weights", "shifts"))
        return batch.backend.moveout_stack(
            traces.reshape(-1, self.band.samples), rows, weights, shifts, batch.backend.constant(self.slowness)
        )

    def gridded(self, batch: Batch, loaded: Array) -> Array:
        """(gathers, nodes, samples), fading past the last shots."""
        return self._moved(batch, loaded, "carpet")

    def forward(self, backend: Backend, grid: Value) -> Array:
        """From the grid to its spectra in both wavenumbers."""
        fft, count = backend.fft, len(self.omega)
        spectra = to_spectra(backend, term(grid) * backend.constant(self._damping)[0], self.time.size)[..., :count]
        spectra = fft.fft(
            fft.fft(spectra.reshape(-1, self.side, self.side, count), self.size, axis=2), self.size, axis=1
        )
        return backend.xp.ascontiguousarray(spectra).reshape(-1, self.size**2, count)

    def restored(self, batch: Batch, spectra: Value) -> Array:
        """From spectra to the batch's own traces."""
        backend, fft, count = batch.backend, batch.backend.fft, len(self.omega)
        spectra = fft.ifft(computed(backend, spectra).reshape(-1, self.size, self.size, count), axis=1)[:, : self.side]
        spectra = backend.xp.ascontiguousarray(fft.ifft(spectra, axis=2)[:, :, : self.side])
        grid = to_traces(backend, spectra.reshape(-1, self.side**2, count), self.time.size)[..., : self.band.samples]
        return self._moved(batch, (term(grid) * backend.constant(self._damping)[1]).on(backend), "shot")


def from_the_node(traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The live rows of a gather, and their shots' places as complex numbers."""
    live = np.flatnonzero(traces["live"])
    return live, (traces["source_xy"][live] - traces["receiver_xy"][live]) @ [1, 1j]

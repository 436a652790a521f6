"""From recorded traces to a regular, unaliased grid of offsets that starts at zero, and back.

Traces reach a node by differential moveout: the small shift between two nearby offsets. Unlike NMO and its
inverse, that stretches nothing and survives crossing events and rough velocities.
"""

from collections.abc import Callable

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, term
from gpuime.core.gathers import KEY
from gpuime.core.settings import Settings
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.hankel import tiles_for
from gpuime.signal.moveout import Moveout

EXTENSION = 3  # wavelengths past the last trace: tapers start on extrapolated data, and further out it misleads
WAVELENGTH_STEP = 0.58  # of the shortest wavelength: only grazing waves at the band's edge are aliased
ROUNDING = 0.51  # m: of an offset in the headers
LEAST_NODES = 8


def grid_step(spacing: float, unaliased: float) -> float:
    """A multiple or a fraction of the recorded spacing, so that regular traces fall on nodes."""
    return float(spacing / np.ceil(spacing / unaliased) if spacing > unaliased else spacing * (unaliased // spacing))


def _unrounded(traces: np.ndarray) -> np.ndarray:
    """The absolute offsets, from the coordinates where the headers have only rounded those to whole metres.

    Neighbouring CMPs are rounded differently. At 100 Hz that ripple turns wide angles into noise at steep ones.
    """
    offsets, exact = np.abs(traces["offsets"]), np.linalg.norm(traces["receiver_xy"] - traces["source_xy"], axis=-1)
    return np.where(np.abs(exact - offsets) < ROUNDING, exact, offsets)


class OffsetGrid:
    """One grid serves the whole survey, so the operators built on it are built once."""

    def __init__(
        self,
        backend: Backend,
        moveout: Moveout,
        settings: Settings,
        spacing: float,
        farthest: float,
        mute: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """`mute` gives the weights (offsets, samples) that keep first breaks out of a prediction."""
        self.moveout, self.band, self.settings = moveout, moveout.band, settings
        band, top = moveout.band, moveout.velocity.top
        self.extension = min(EXTENSION * top * band.period, 0.5 * farthest)
        farthest = min(farthest, top * band.duration) + self.extension
        unaliased = min(WAVELENGTH_STEP * top / band.high, farthest / LEAST_NODES)
        self.dx = grid_step(spacing, unaliased)
        nodes = int(farthest / self.dx + 0.999) + 1
        self.offsets = single(np.arange(nodes + -nodes % tiles_for(nodes)) * self.dx)
        self._squares = single(self.offsets[None] ** 2)

        self._window = single(band.end_taper * mute(self.offsets))
        self._late_samples = single((band.times + band.period) / band.dt)
        self._slowness = None
        if len(moveout.velocity.functions) == 1:
            anywhere = np.zeros(1, KEY)
            self._slowness = backend.moveout_slowness(moveout.slowness(anywhere), self._squares)
        self._dips = _DipFilter(self, settings.dip_filter) if settings.dip_filter else None

    @property
    def size(self) -> int:
        return len(self.offsets) * self.band.samples

    def tables(self, geometry: Geometry) -> Tables:
        """The traces of each supergather in order of distance. The back end finds each node's among them."""
        members, (loaded, fold) = geometry.neighbours, geometry.traces.shape
        own = _unrounded(geometry.traces) if members.shape[1] > 1 else np.abs(geometry.traces["offsets"])
        own = single(np.where(geometry.traces["live"], own, np.inf))
        distances = np.where(members[..., None] >= 0, own[members], np.inf).reshape(len(members), -1)
        order = distances.argsort(axis=1, kind="stable")
        gathers = np.take_along_axis(members, order // fold, axis=1) % loaded
        farthest = np.where(np.isfinite(distances), distances, 0).max(axis=1)
        return self.moveout.tables(geometry) | {
            "member rows": (gathers * fold + order % fold).astype(np.int32),
            "member distances": np.take_along_axis(distances, order, axis=1),
            "member gains": single(geometry.scales[gathers] / geometry.scales[: len(members), None]),
            "aperture": single(np.minimum(farthest + self.extension, self.offsets[-1]) + self.dx),
            **self.way_back(geometry),
        }

    def way_back(self, geometry: Geometry) -> Tables:
        """Where each gather's own traces lie on the grid, in nodes."""
        traces = geometry.traces[: geometry.count]
        return {
            "own grids": np.arange(geometry.count, dtype=np.int32),
            "grid places": single(np.abs(traces["offsets"]) / self.dx),
            "grid gains": single(traces["live"]),
        }

    def gather(self, batch: Batch, loaded: Array = None, slowness: Array = None) -> Array:
        """Supergathers on the grid, muted and dip-filtered: (count, nodes, samples)."""
        return self.gathered(batch, loaded, slowness).on(batch.backend)

    def gathered(self, batch: Batch, loaded: Array = None, slowness: Array = None) -> Term:
        """The same, for a caller that has more to do in that pass."""
        backend, loaded = batch.backend, batch.loaded if loaded is None else loaded
        if self.settings.nmo_applied:
            loaded = self.moveout.undo(batch, loaded)
        rows, distances, gains = (batch.tables[f"member {name}"] for name in ("rows", "distances", "gains"))
        reaches = (max(self.dx, self.settings.smooth), self.extension + self.dx)
        slowness = self.slowness(batch) if slowness is None else slowness
        traces, nodes = loaded.reshape(-1, self.band.samples), backend.constant(self.offsets)
        grid = term(backend.regrid(traces, rows, distances, gains, nodes, reaches, slowness))
        grid = grid * backend.constant(self._window)
        return term(self._dips(backend, grid.on(backend))) if self._dips else grid

    def slowness(self, batch: Batch) -> Array:
        """(samples per metre)^2 of the reflection through each sample: (count or 1, nodes, samples)."""
        backend = batch.backend
        if self._slowness is not None:
            return backend.constant(self._slowness)
        squares = backend.xp.broadcast_to(backend.constant(self._squares), (batch.count, len(self.offsets)))
        return backend.moveout_slowness(batch.tables["slowness"][: batch.count], squares)

    def edge_taper(self, batch: Batch, fraction: float) -> Array:
        """(count, nodes, 1): fades out the far end of each gather, whose cut would act as an event."""
        place = term(batch.backend.constant(self.offsets)[:, None]) / batch.tables["aperture"][:, None, None]
        return ((1 - place) / fraction).ramp().on(batch.backend)

    def angle_taper(self, batch: Batch, start: float, end: float) -> Term:
        """(count, nodes, samples): fades out between two sines of the straight ray's angle, x / (v t)."""
        backend = batch.backend
        per_metre = term(batch.tables["slowness"][: batch.count, None]).root() / backend.constant(self._late_samples)
        falling = term((per_metre / (end - start)).on(backend)) * backend.constant(self.offsets)[:, None]
        return (end / (end - start) - falling).clip(0, 1)

    def scatter(self, batch: Batch, grid: Array) -> Array:
        """Back to the batch's own traces. One grid may serve all."""
        return self.as_recorded(batch, self.interpolated(batch, grid))

    def as_recorded(self, batch: Batch, traces: Array) -> Array:
        """With NMO, if the gathers came so."""
        return self.moveout.apply(batch, traces) if self.settings.nmo_applied else traces

    def interpolated(self, batch: Batch, grid: Array) -> Array:
        """At each gather's offsets, by a windowed sinc. The grid may hold times, or the parts of spectra."""
        own, places, gains = (batch.tables[name][: batch.count] for name in ("own grids", "grid places", "grid gains"))
        return batch.backend.carry(grid, own if len(grid) == batch.count else own % len(grid), places, gains)


class _DipFilter:
    """Rejects apparent velocities below `slowest`, and passes those a third faster."""

    def __init__(self, grid: OffsetGrid, slowest: float) -> None:
        import scipy.fft

        nodes, self._samples = len(grid.offsets), grid.band.samples
        self._size = scipy.fft.next_fast_len(self._samples * 5 // 4, real=True)
        self._forward = single(scipy.fft.dct(np.eye(nodes), type=1, axis=0))
        self._inverse = single(scipy.fft.idct(np.eye(nodes), type=1, axis=0))
        wavenumbers = np.linspace(0, 0.5 / grid.dx, nodes)[:, None]
        frequencies = np.maximum(scipy.fft.rfftfreq(self._size, grid.band.dt), 1e-6)
        self._mask = single(ramp(4 * (1 - wavenumbers * slowest / frequencies)))

    def __call__(self, backend: Backend, grid: Array) -> Array:
        spectra = backend.fft.rfft(backend.constant(self._forward) @ grid, self._size) * backend.constant(self._mask)
        return backend.constant(self._inverse) @ backend.fft.irfft(spectra, self._size)[..., : self._samples]

"""From recorded traces to a regular, unaliased grid of offsets that starts at zero, and back.

Traces reach a node by differential moveout: the small shift between two nearby offsets. Unlike NMO and its
inverse, that stretches nothing and survives crossing events and rough velocities.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.core.gathers import KEY
from gpuime.core.settings import Settings
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.moveout import Moveout

MOST_TERMS = 64  # traces averaged into one node
EXTENSION = 3  # wavelengths past the last trace: tapers start on extrapolated data, and further out it misleads


def grid_step(spacing: float, unaliased: float) -> float:
    """A multiple or a fraction of the recorded spacing, so that regular traces fall on nodes."""
    return float(spacing / np.ceil(spacing / unaliased) if spacing > unaliased else spacing * (unaliased // spacing))


class OffsetGrid:
    """One grid serves the whole survey, so the operators built on it are built once."""

    def __init__(self, backend: Backend, moveout: Moveout, settings: Settings, spacing: float, farthest: float) -> None:
        self.moveout, self.band, self.settings = moveout, moveout.band, settings
        band, top = moveout.band, moveout.velocity.top
        self.extension = min(EXTENSION * top * band.period, 0.5 * farthest)
        farthest = min(farthest, top * band.duration) + self.extension
        unaliased = min(0.58 * top / band.high, farthest / 8)
        self.dx = grid_step(spacing, unaliased)
        self.offsets = single(np.arange(int(farthest / self.dx + 0.999) + 1) * self.dx)
        self._squares = single(self.offsets[None] ** 2)

        mute = top if settings.top_mute is None else settings.top_mute
        window = ramp((band.duration - band.times) / (1.2 * band.period)) * np.ones((len(self.offsets), 1))
        if mute:
            window *= ramp((band.times - self.offsets[:, None] / mute) / band.period - 1)
        self._window = single(window)
        self._slowness = None
        if len(moveout.velocity.functions) == 1:
            anywhere = np.zeros(1, KEY)
            self._slowness = backend.moveout_slowness(moveout.slowness(anywhere), self._squares)
        self._dips = _DipFilter(self, settings.dip_filter) if settings.dip_filter else None

    @property
    def size(self) -> int:
        return len(self.offsets) * self.band.samples

    def tables(self, geometry: Geometry) -> Tables:
        fold = geometry.traces.shape[1]
        found = []
        for gather, members in enumerate(geometry.neighbours):
            rows = (members[members >= 0, None] * fold + np.arange(fold)).ravel()
            rows = rows[geometry.traces["live"].ravel()[rows]]
            offsets = np.abs(geometry.traces["offsets"].ravel()[rows])
            terms, weights, shifts = self._terms(offsets)
            rows = rows[terms] if len(rows) else terms
            found.append((rows, weights * geometry.scales[rows // fold] / geometry.scales[gather], shifts, offsets))
        width = max(rows.shape[1] for rows, *_ in found)

        def stacked(i: int) -> np.ndarray:
            return np.stack([np.pad(parts[i], ((0, 0), (0, width - parts[i].shape[1]))) for parts in found])

        apertures = [min(parts[3].max(initial=0) + self.extension, self.offsets[-1]) + self.dx for parts in found]
        own = {"rows": stacked(0).astype(np.int32), "weights": single(stacked(1)), "shifts": single(stacked(2))}
        return self.moveout.tables(geometry) | own | {"aperture": single(np.array(apertures))}

    def _terms(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Triangular weights, just wide enough to span a gap. With no smoothing that is linear interpolation."""
        nodes = self.offsets.astype(float)
        if not len(offsets):
            return np.zeros((len(nodes), 1), int), np.zeros((len(nodes), 1)), np.zeros((len(nodes), 1))
        order = np.argsort(offsets, kind="stable")
        x = offsets[order]
        centre = np.clip(nodes, x[0], x[-1])
        after = np.minimum(np.searchsorted(x, centre - 1e-3), len(x) - 1)
        gap = np.where(x[after] - centre > 1e-3, x[after] - x[np.maximum(after - 1, 0)], 0)
        reach = np.maximum(gap, max(self.dx, self.settings.smooth))
        first, end = np.searchsorted(x, centre - 0.9999 * reach), np.searchsorted(x, centre + 0.9999 * reach)
        first, end = np.maximum(first, after - MOST_TERMS // 2), np.minimum(end, after + MOST_TERMS // 2)
        terms = first[:, None] + np.arange((end - first).max())
        inside, terms = terms < end[:, None], np.minimum(terms, len(x) - 1)
        weights = inside * (1 - np.abs(x[terms] - centre[:, None]) / reach[:, None])
        weights *= (nodes < x[-1] + self.extension + self.dx)[:, None] / weights.sum(axis=1, keepdims=True)
        moved = np.abs(x[terms] - nodes[:, None]) > 1e-3
        return order[terms], weights, moved * (x[terms] ** 2 - nodes[:, None] ** 2)

    def gather(self, batch: Batch, loaded: Array = None, slowness: Array = None) -> Array:
        """Supergathers on the grid, muted and dip-filtered: (count, nodes, samples)."""
        backend, tables = batch.backend, batch.tables
        loaded = batch.loaded if loaded is None else loaded
        if self.settings.nmo_applied:
            loaded = self.moveout.undo(batch, loaded)
        flat = loaded.reshape(-1, self.band.samples)
        slowness = self.slowness(batch) if slowness is None else slowness
        grid = backend.moveout_stack(flat, tables["rows"], tables["weights"], tables["shifts"], slowness)
        grid *= backend.constant(self._window)
        return self._dips(backend, grid) if self._dips else grid

    def slowness(self, batch: Batch) -> Array:
        """(samples per metre)^2 of the reflection through each sample: (count or 1, nodes, samples)."""
        backend = batch.backend
        if self._slowness is not None:
            return backend.constant(self._slowness)
        squares = backend.xp.broadcast_to(backend.constant(self._squares), (batch.count, len(self.offsets)))
        return backend.moveout_slowness(batch.tables["slowness"][: batch.count], squares)

    def edge_taper(self, batch: Batch, fraction: float) -> Array:
        """(count, nodes, 1): fades out the far end of each gather, whose cut would act as an event."""
        place = batch.backend.constant(self.offsets) / batch.tables["aperture"][:, None]
        return ramp((1 - place) / fraction, batch.backend.xp)[:, :, None]

    def angle_taper(self, batch: Batch, start: float, end: float) -> Array:
        """(count, nodes, samples): fades out between two sines of the straight ray's angle, x / (v t)."""
        backend, xp = batch.backend, batch.backend.xp
        samples = xp.arange(self.band.samples, dtype=np.float32) + self.band.period / self.band.dt
        per_metre = xp.sqrt(batch.tables["slowness"][: batch.count, None]) / (samples * (start - end))
        weights = backend.constant(self.offsets)[:, None] * per_metre
        weights += end / (end - start)
        return xp.clip(weights, 0, 1, out=weights)

    def scatter(self, batch: Batch, grid: Array) -> Array:
        """Back to the batch's own traces, by windowed sinc interpolation of the even function of offset."""
        backend, xp = batch.backend, batch.backend.xp
        nodes = backend.constant(self.offsets) / float(self.dx)
        place = xp.abs(batch.tables["offsets"][: batch.count, :, None]) / float(self.dx)

        def kernel(distance: Array) -> Array:
            return xp.sinc(distance) * xp.maximum(1 - (distance / 4.5) ** 2, 0) ** 2

        matrix = kernel(place - nodes)
        matrix[:, :, 1:5] += kernel(place + nodes[1:5])
        matrix *= batch.tables["own weights"][: batch.count] / xp.maximum(matrix.sum(axis=2, keepdims=True), 0.5)
        traces = matrix @ grid
        return self.moveout.apply(batch, traces) if self.settings.nmo_applied else traces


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

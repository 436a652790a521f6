"""A second subtraction: a mask in local dip and frequency.

A matching filter leaves whatever part of a multiple the prediction has in the wrong phase. That remnant still has the
dip, the frequency and the place of what was removed. So what is left, Y, and what was removed, M, are corrected for
moveout and cut into overlapping patches, and from the 2D spectrum of each patch a further

    Y  s |M|^2 / (s |M|^2 + |Y|^2)

is taken, where s is the strength. Dips that a primary could have are spared. Only what goes passes through inverse NMO.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, term
from gpuime.recipe.matching import DipMask
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.moveout import Moveout
from gpuime.signal.spectrum import Band

OVERLAP = 2  # patches that cover each trace, as each time. On 18 modelled seas four gain 0.05 dB, at 1.7 times the cost
# The mask fades out between these NMO stretches. With 1.5 and 2 it took wide-angle primaries of 2 seas in 18.
STRETCHES = (1.3, 1.6)
CONVERGING = 1.6  # times those, for the true stretch: it counts the rise in velocity, which picks make jagged
LEVEL_TRACES = 12  # either side, over which the data's level is averaged
COPIES = 12  # arrays of a gather's size that it holds at once
QUIET = 1e-6  # of the gather's mean energy: a silence is raised no further


class Mask:
    """Patches have sine windows, whose squares sum to a constant, so that a mask of 1 gives the traces back."""

    def __init__(self, settings: DipMask, band: Band, moveout: Moveout | None, spacing: float) -> None:
        """With no `moveout` the gathers are flat already. `spacing` is the usual step in offset, m."""
        self.settings, self.band, self.moveout, self.spacing = settings, band, moveout, spacing
        self.step, self.hop = -(-settings.traces // OVERLAP), min(band.count(settings.window / 2), band.samples)
        width, length, frames = OVERLAP * self.step, 2 * self.hop, -(-band.samples // self.hop) + 1
        frequencies = np.fft.rfftfreq(length, band.dt)[:-1]
        frequencies = frequencies[frequencies <= band.high + 1 / settings.window]

        # Both transforms are short, and so are matrices. That in time gives pairs of a real and an imaginary part.
        in_time = _sine(length)[:, None] * np.exp(-2j * np.pi * band.dt * np.outer(np.arange(length), frequencies))
        self._to_frequency = single(in_time).view(np.float32)
        self._to_time = single((self._to_frequency * np.where(frequencies > 0, 2, 1).repeat(2) / length).T)
        self._to_dip = single(np.fft.fft(np.diag(_sine(width)), axis=0))
        self._to_offset = single(self._to_dip.conj().T * 2 / (OVERLAP * width))
        self._wavenumbers = single(np.abs(np.fft.fftfreq(width, 1 / width))[:, None])

        self._centres = np.clip(np.arange(frames) * self.hop, self.hop, band.samples - 1)
        self._frequencies = frequencies
        self._level, self._smoothing = Boxcar(length), Boxcar(band.count(band.period))

    def tables(self, geometry: Geometry) -> Tables:
        """Each gather's live traces, mirrored at the ends of the spread, and the dips that its primaries may have."""
        traces = geometry.traces[: geometry.count]
        (count, fold), live, width = traces.shape, traces["live"], OVERLAP * self.step
        lead, lives = width - self.step, np.maximum(live.sum(axis=1, keepdims=True), 1)
        places = (np.arange(-(-(fold + lead) // width) * width + lead) - lead) % (2 * lives)
        rows = np.take_along_axis(
            np.argsort(~live, axis=1, kind="stable"), np.minimum(places, 2 * lives - 1 - places), 1
        )
        offsets, firsts = np.take_along_axis(traces["offsets"], rows, 1), np.arange(count)[:, None]
        slowness = np.zeros((count, self.band.samples), np.float32)
        if self.moveout:
            slowness = self.moveout.slowness(geometry.keys[:count])

        # A velocity that errs by the share e leaves a primary the slope 2 e x / (v^2 t). Here that is in wavenumbers of
        # a patch, for one metre of offset.
        slopes = 2 * self.settings.velocity_error * slowness[:, self._centres] * self.band.dt / self._centres
        spared = slopes[..., None] * self._frequencies * width * self.spacing
        return {
            "mask rows": (rows + fold * firsts).astype(np.int32)[..., None],
            "mask weights": single(np.take_along_axis(live, rows, 1))[..., None],
            "mask squares": single(offsets**2)[..., None],
            "mask slowness": slowness[:, None],
            "mask spared": single(spared.reshape(count, 1, -1)),
            "mask distances": single(np.abs(offsets)),
            "mask rows back": (np.cumsum(live, axis=1) - 1 + lead + rows.shape[1] * firsts).astype(np.int32)[..., None],
            "mask weights back": single(live)[..., None],
            "mask squares back": single(traces["offsets"] ** 2),
        }

    def __call__(self, batch: Batch, removed: Array) -> Array:
        """What is to go from the batch's gathers (G, X, T) besides that which is `removed` already."""
        backend, tables, level = batch.backend, batch.tables, self._level_of(batch)
        left, removed = (
            self._spectra(batch, (each / level).on(backend))
            for each in (term(batch.data) - removed, term(removed) * term(batch.data).nonzero())
        )
        taken = self._traces(backend, self._masked(batch, left, removed))

        squares = tables["mask squares back"]
        passing = backend.moveout_slowness(tables["mask slowness"][:, 0], squares)
        rows, weights = tables["mask rows back"], tables["mask weights back"]
        taken = backend.moveout_stack(taken.reshape(-1, self.band.samples), rows, weights, -squares[..., None], passing)
        return (self._unstretched(backend, passing, squares[..., None]) * taken * level).on(backend)

    def _unstretched(self, backend: Backend, slowness: Array, squares: Array) -> Term:
        """Weights that fade with NMO's stretch, d t0 / d t. It is large too where the hyperbolas of primaries cross."""
        times = backend.xp.arange(self.band.samples, dtype=np.float32)
        apexes = (times * times - term(slowness) * squares).at_least(0).root().on(backend)
        stretch = term(self._smoothing(backend, (term(apexes[..., 1:]) - apexes[..., :-1]).on(backend, len(times))))
        stretch = (stretch / CONVERGING).at_least(times / (term(apexes) + 1e-6))
        return ((STRETCHES[1] - stretch) / (STRETCHES[1] - STRETCHES[0])).clip(0, 1) * term(apexes).nonzero()

    def _level_of(self, batch: Batch) -> Array:
        """The data's local RMS. Divided by it, the events of a patch count alike, and leak little into each other."""
        backend, fold = batch.backend, batch.data.shape[1]
        energy, live = self._level(backend, term(batch.data).energy()), batch.tables["mask weights back"]
        numbers = backend.xp.arange(fold, dtype=np.float32)
        nearby = backend.xp.clip(LEVEL_TRACES + 0.5 - backend.xp.abs(numbers - numbers[:, None]), 0, 1) * live.swapaxes(
            1, 2
        )
        floor = (
            QUIET * energy.sum(axis=(1, 2), keepdims=True) / (live.sum(axis=1, keepdims=True) * self.band.samples + 1)
        )
        mean = term(nearby @ energy) / (nearby.sum(axis=2, keepdims=True) + 1e-6)
        return (mean + floor + 1e-30).root().on(backend)

    def _spectra(self, batch: Batch, traces: Array) -> Array:
        """(G, mirrored traces, frames times frequencies): after NMO, the spectra of overlapping frames in time."""
        backend, xp, hop = batch.backend, batch.backend.xp, self.hop
        tables = (batch.tables[f"mask {name}"] for name in ("rows", "weights", "squares", "slowness"))
        flat = backend.moveout_stack(traces.reshape(-1, self.band.samples), *tables)
        frames = xp.zeros((*flat.shape[:2], len(self._centres), 2, hop), np.float32)
        halves = term(flat).on(backend, (len(self._centres) - 1) * hop).reshape(*flat.shape[:2], -1, hop)
        frames[:, :, 1:, 0], frames[:, :, :-1, 1] = halves, halves
        spectra = frames.reshape(-1, 2 * hop) @ backend.constant(self._to_frequency)
        return spectra.view(np.complex64).reshape(*flat.shape[:2], -1)

    def _masked(self, batch: Batch, left: Array, removed: Array) -> Array:
        """The part of the spectra `left` that is to go. Each pass takes patches that do not overlap."""
        backend, xp, width = batch.backend, batch.backend.xp, OVERLAP * self.step
        (count, rows, columns), taken = left.shape, xp.zeros_like(left)
        for first in range(0, width, self.step):
            covered = slice(first, first + rows // width * width)
            own, model = (
                (backend.constant(self._to_dip) @ each[:, covered].reshape(count, -1, width, columns)).reshape(
                    -1, width, columns
                )
                for each in (left, removed)
            )
            distances = batch.tables["mask distances"][:, first + width // 2 : covered.stop : width, None]
            spared = (distances * batch.tables["mask spared"]).reshape(-1, 1, columns)
            free = (term(backend.constant(self._wavenumbers)) - spared - 0.5).clip(0, 1)
            power = self.settings.strength * term(model).energy()
            own = (term(own) * (free * power / (power + term(own).energy() + 1e-20))).on(backend)
            taken[:, covered] += (backend.constant(self._to_offset) @ own).reshape(count, -1, columns)
        return taken

    def _traces(self, backend: Backend, spectra: Array) -> Array:
        """The reverse of the frames of `_spectra`."""
        pairs = spectra.view(np.float32).reshape(-1, len(self._to_time))
        frames = (pairs @ backend.constant(self._to_time)).reshape(*spectra.shape[:2], -1, 2, self.hop)
        whole = (frames[:, :, 1:, 0] + frames[:, :, :-1, 1]).reshape(*spectra.shape[:2], -1)
        return term(whole).on(backend, self.band.samples)


def _sine(length: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)

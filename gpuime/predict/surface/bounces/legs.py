"""The legs of a surface multiple: the traces from a station to any bounce point, as spectra.

Each is the nearest recorded trace, moved along the local slopes. On the way its amplitude follows

    cos(angle)^g / t,

for the ghosts and the spreading. A ghost at the depth z is sin(k z cos), which near the peak frequency goes as the
power k z cot(k z) of the cosine; g is the sum over both.
"""

from copy import copy
from dataclasses import replace

import numpy as np
import scipy.fft

from gpuime import backends
from gpuime.backends import Array
from gpuime.predict.areal.lattice import Lattice
from gpuime.predict.areal.moving import Mover, earth, midpoints_and_offsets
from gpuime.predict.areal.nearest_table import NearestTable
from gpuime.predict.areal.shots import Shots
from gpuime.predict.surface.signature import Signature
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import PADDING, TimeTransform

SLOPE_SPACING = 2.0  # wavelengths between the places at which slopes are measured: their apertures just overlap
LEAST_COSINE = 0.3  # of the angle at the surface: the corrections stop growing here
DAMPING = 20  # of what wraps around in time: more would raise the ringing of the band's edge at the record's end
FADED = 0.15  # of the band, at its top
FADING = (1, 3)  # extensions past the farthest offset, between which a leg fades out
PIECE = 4096  # traces


class Borrower:
    """Knows which trace of a tile stands for any other, and over what earth it is to be moved."""

    def __init__(self, shots: Shots, step: float) -> None:
        """For bounce points `step` apart."""
        self.shots, layout, band = shots, shots.layout, shots.layout.survey.band
        self.time = TimeTransform(band, PADDING * band.duration, DAMPING)
        size = min(self.time.size, 2 * scipy.fft.next_fast_len(len(self.time.frequencies), real=True))
        self.times = np.arange(size) * (self.time.size / size) * band.dt  # no finer than the band needs
        self.nearest = NearestTable(midpoints_and_offsets(shots.pairs), step)
        self.rows = self.nearest.rows
        self.recorded = single(midpoints_and_offsets(shots.pairs[self.rows]))

        lattice = Lattice(shots, SLOPE_SPACING * layout.wavelength)
        used, cells = np.unique(lattice.cells[self.rows], return_inverse=True)

        def under(cell: int) -> np.ndarray:
            return earth(band, lattice.slopes(cell).at(self.times, band), self._coarse(lattice.slowness(cell)))

        self.cells, self.earths = cells.astype(np.int32), np.array(backends.host(shots.backend).each(under, used))
        self.slowness = np.median(self.earths[:, 2], axis=0)
        longest = layout.farthest + FADING[1] * layout.extension
        self.mover = mover = Mover.of(self.slowness, step / 2, longest, self.time.size / size)

        offsets, top = mover.offsets[:, None], layout.survey.velocity.top
        sines = offsets * self.slowness[mover.apexes] * band.dt**2 * top / (self.times + band.dt)
        self.cosines = np.sqrt(np.maximum(1 - sines**2, LEAST_COSINE**2))
        mute = self._coarse(layout.survey.top_mute(mover.offsets)) * (self.times < band.duration)
        self.window = mute * ramp((longest - offsets) / (np.ptp(FADING) * layout.extension))

    @property
    def bytes(self) -> int:
        """Of its tables."""
        return self.nearest.bytes + self.earths.nbytes + 3 * self.mover.weights.nbytes

    def among(self, some: np.ndarray) -> "Borrower":
        """One that has only some of the traces `rows`."""
        other = copy(self)
        other.nearest = NearestTable(self.recorded[some], self.nearest.step)
        kept = some[other.nearest.rows]
        other.rows, other.recorded, other.cells = self.rows[kept], self.recorded[kept], self.cells[kept]
        return other

    def inverse_of(self, source: Signature) -> np.ndarray:
        """A = -i kz / source, less the cosine that the legs hold."""
        omega, frequencies = self.time.omega, self.time.frequencies
        fade = ramp((1 - frequencies / frequencies[-1]) / FADED)
        return source.inverse_at_a_point(omega) * single(fade * 1j * omega / source.velocity)

    def _coarse(self, values: np.ndarray) -> np.ndarray:
        band = self.shots.layout.survey.band
        return values[..., np.minimum(np.rint(self.times / band.dt).astype(int), band.samples - 1)]

    def amplitudes(self, source: Signature, bounces: bool = False) -> np.ndarray:
        """(offsets, times) of a reflection. Where a leg `bounces`, the sea surface's kz / ghosts is included."""
        band = source.band
        angles = [2 * np.pi * band.peak * depth / source.velocity for depth in source.depths if depth]
        ghosts = sum(angle / np.tan(angle) for angle in angles if angle < np.pi / 2)
        return self.cosines ** (1 if bounces else ghosts) / (self.times / band.period + 1)

    def levels(self, source: Signature, some: np.ndarray | slice) -> np.ndarray:
        """What takes those amplitudes out of some of the traces `rows`."""
        classes = np.rint(np.hypot(*self.recorded[some, 2:].T) / self.mover.spacing).clip(0, len(self.cosines) - 1)
        used, which = np.unique(classes.astype(int), return_inverse=True)
        inverse = [np.interp(source.band.times, self.times, 1 / row) for row in self.amplitudes(source)[used]]
        return single(np.array(inverse))[which]

    def levelled(self, source: Signature, gain: np.ndarray | float = 1.0) -> np.ndarray:
        """The traces `rows`, conditioned, and with their amplitudes and that gain divided out."""
        shots, out = self.shots, np.empty((len(self.rows), self.shots.data.shape[1]), np.float32)
        for first in range(0, len(out), PIECE):
            part = slice(first, first + PIECE)
            rows = self.rows[part]
            out[part] = shots.conditioned(shots.data[rows], shots.pairs[rows]) * self.levels(source, part) / gain
        return out


class Legs:
    """From `levelled` traces."""

    def __init__(self, borrower: Borrower, traces: np.ndarray, source: Signature, bounces: bool) -> None:
        self.backend, self.borrower, self.traces = borrower.shots.backend, borrower, traces
        damping = np.exp(-borrower.time.decay * borrower.times) * borrower.mover.stride
        self.mover = replace(
            borrower.mover, weights=single(borrower.amplitudes(source, bounces) * borrower.window * damping)
        )

    def __call__(self, stations: Array, points: Array) -> Array:
        """(stations, points, frequencies)"""
        backend, borrower, wanted = self.backend, self.borrower, between(self.backend.xp, stations, points)
        traces, recorded, cells, earths = map(
            backend.constant, (self.traces, borrower.recorded, borrower.cells, borrower.earths)
        )
        rows = borrower.nearest(backend, wanted)
        moved = self.mover(backend, traces, recorded, wanted, rows, backend.xp.take(cells, rows), earths)
        return backend.fft.rfft(moved).reshape(len(stations), len(points), -1)


def between(xp: Array, stations: Array, points: Array) -> Array:
    """The midpoint and the offset vector from each station to each point, as (n, 4)."""
    return xp.concatenate([(stations[:, None] + points) * np.float32(0.5), points - stations[:, None]], axis=2).reshape(
        -1, 4
    )

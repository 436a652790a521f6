"""The legs of a surface multiple: the traces from a station to any bounce point, as spectra.

Each is the nearest recorded trace, moved along the local slopes. On the way its amplitude follows

    cos(angle)^g / t,

for the ghosts and the spreading. A ghost at the depth z is sin(k z cos), which near the peak frequency goes as the
power k z cot(k z) of the cosine; g is the sum over both.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from gpuime import backends
from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.predict.areal.lattice import Lattice
from gpuime.predict.areal.moving import Mover, earth, midpoints_and_offsets
from gpuime.predict.areal.nearest_table import NearestTable
from gpuime.predict.areal.scratch import pieces
from gpuime.predict.areal.shots import Shots
from gpuime.predict.surface.signature import Signature
from gpuime.signal.batch import ramp, single
from gpuime.signal.fourier import by_frequency
from gpuime.signal.frequencies import PADDING, TimeTransform

SLOPE_SPACING = 2.0  # wavelengths between the places at which slopes are measured: their apertures just overlap
SLOPES_AN_APERTURE = 3.5  # at most: about two in a Fresnel radius, within which the sum itself smooths them
LEAST_COSINE = 0.3  # of the angle at the surface: the corrections stop growing here
DAMPING = 20  # of what wraps around in time: more would raise the ringing of the band's edge at the record's end
FADED = 0.15  # of the band, at its top
FADING = (1, 3)  # extensions past the farthest offset, between which a leg fades out
KEPT_SHARE = 0.1  # of the memory: traces that take no more stay on the back end. Others come as the sweep needs them
KEPT_BYTES = 1 << 30  # at most, since to read them again costs under a tenth of the time
UPLOADED = 2048  # traces at a time
CELLS = 16  # whose slopes are measured between two reports of progress

Reader = Callable[[np.ndarray], np.ndarray]  # gives some of a borrower's traces, by their places in its `rows`


class Borrower:
    """Knows which trace of a tile stands for any other, and over what earth it is to be moved."""

    def __init__(self, shots: Shots, step: float, highest: float, aperture: float) -> None:
        """For bounce points `step` metres apart within an `aperture`, m; and for frequencies up to `highest`, Hz."""
        self.shots, layout, band = shots, shots.layout, shots.layout.survey.band
        self.time = TimeTransform(replace(band, high=min(highest, band.high)), PADDING * band.duration, DAMPING)
        size = min(self.time.size, 2 * scipy.fft.next_fast_len(len(self.time.frequencies), real=True))
        self.times = np.arange(size) * (self.time.size / size) * band.dt  # no finer than the band needs
        self.nearest = NearestTable(midpoints_and_offsets(shots.pairs), step)
        self.rows = self.nearest.rows
        self.recorded = single(midpoints_and_offsets(shots.pairs[self.rows]))

        lattice = Lattice(shots, max(SLOPE_SPACING * layout.wavelength, aperture / SLOPES_AN_APERTURE))
        used, cells = np.unique(lattice.cells[self.rows], return_inverse=True)

        def under(cell: int) -> np.ndarray:
            return earth(
                band, lattice.slopes(cell, inward=True).at(self.times, band), self._coarse(lattice.slowness(cell))
            )

        self.cells = cells.astype(np.int32)
        self.earths = np.repeat(under(used[0])[None], len(used), axis=0)
        for piece in shots.paced("Measuring slopes, pieces", pieces(len(used), CELLS)):
            self.earths[piece] = backends.host(shots.backend).each(under, used[piece])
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
        """The size of its tables."""
        return self.nearest.bytes + self.earths.nbytes + 3 * self.mover.weights.nbytes

    def among(self, some: np.ndarray, step: float | None = None) -> "Borrower":
        """One that has only some of the traces `rows`, in a table of its own `step`."""
        other = copy(self)
        other.nearest = NearestTable(self.recorded[some], step or self.nearest.step)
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

    def weights(self, source: Signature, bounces: bool) -> np.ndarray:
        """Those amplitudes, within the window, and damped as the spectra are."""
        return (
            self.amplitudes(source, bounces) * self.window * np.exp(-self.time.decay * self.times) * self.mover.stride
        )

    def levels(self, source: Signature) -> Callable[[np.ndarray | slice], np.ndarray]:
        """Gives what takes those amplitudes out of some of the traces `rows`."""
        classes = np.rint(np.hypot(*self.recorded[:, 2:].T) / self.mover.spacing).clip(0, len(self.cosines) - 1)
        used, which = np.unique(classes.astype(int), return_inverse=True)
        times = self.time.band.times
        inverse = single(np.array([np.interp(times, self.times, 1 / row) for row in self.amplitudes(source)[used]]))
        return lambda some: inverse[which[some]]

    def levelled(self, source: Signature, gain: np.ndarray | float = 1.0) -> Reader:
        """Gives some of the traces `rows`, conditioned, and with their amplitudes and that gain divided out."""
        shots, levels = self.shots, self.levels(source)

        def read(some: np.ndarray) -> np.ndarray:
            traces = shots.conditioned(shots.data[self.rows[some]], shots.pairs[self.rows[some]])
            traces *= levels(some)
            return traces if np.isscalar(gain) else traces / gain

        return read


class Held(NamedTuple):
    """Some of a borrower's traces on the back end, with the place among them of each of its `rows`."""

    places: Array
    traces: Array
    recorded: Array
    cells: Array


class Moved:
    """Any traces of a borrower, moved to lie between other places. Only those that are needed go to the back end."""

    def __init__(self, borrower: Borrower, read: Reader, weights: np.ndarray) -> None:
        """`weights` (offsets, times) multiply them."""
        self.backend, self.borrower, self._read = borrower.shots.backend, borrower, read
        self.mover, self._all = replace(borrower.mover, weights=single(weights)), list[Held]()
        self.bytes = 4 * len(borrower.rows) * borrower.time.band.samples

    def weighted(self, weights: np.ndarray) -> "Moved":
        """The same legs with other weights. The two share one copy of the traces."""
        other = copy(self)
        other.mover = replace(self.mover, weights=single(weights))
        return other

    def holding(self, ends: Sequence[tuple[Array, Array]]) -> Held:
        """For the legs between each of those pairs of stations and points. If all traces are few, it keeps all."""
        backend, borrower = self.backend, self.borrower
        if self.bytes < min(KEPT_SHARE * borrower.shots.spare, KEPT_BYTES):
            self._all[:] = self._all or [self._uploaded(np.ones(len(borrower.rows), bool))]
            return self._all[0]
        used = backend.xp.zeros(len(borrower.rows), np.int32)
        for stations, points in ends:
            used[borrower.nearest(backend, between(backend.xp, stations, points))] = 1
        return self._uploaded(backend.download(used) > 0)

    def _uploaded(self, used: np.ndarray) -> Held:
        borrower, some = self.borrower, np.flatnonzero(used)
        traces = self.backend.xp.empty((len(some), borrower.time.band.samples), np.float32)
        for piece in pieces(len(some), UPLOADED):
            traces[piece] = self.backend.upload({"": self._read(some[piece])})[""]
        tables = {"recorded": borrower.recorded[some], "cells": borrower.cells[some]}
        return Held(traces=traces, **self.backend.upload(tables | {"places": np.cumsum(used, dtype=np.int32) - 1}))

    def __call__(self, held: Held, wanted: Array) -> Array:
        """(n, times), at midpoints and offset vectors (n, 4)."""
        backend, xp = self.backend, self.backend.xp
        rows, earths = (
            xp.take(held.places, self.borrower.nearest(backend, wanted)),
            backend.constant(self.borrower.earths),
        )
        return self.mover(backend, held.traces, held.recorded, wanted, rows, xp.take(held.cells, rows), earths)


class Legs:
    """The two legs of each bounce, made from `levelled` traces."""

    def __init__(self, borrower: Borrower, read: Reader, source: Signature, bounces: bool) -> None:
        self.backend, self.borrower = borrower.shots.backend, borrower
        self._weights = borrower.weights(source, bounces)
        self._parts = [Moved(borrower, read, self._weights)]

    def bouncing(self, source: Signature) -> "Legs":
        """The same traces, as the legs that leave the sea surface."""
        other = copy(self)
        other._weights = self.borrower.weights(source, bounces=True)
        other._parts = [self._parts[0].weighted(other._weights)]
        return other

    def mended(self, few: Borrower, shares: np.ndarray, others: np.ndarray) -> "Legs":
        """With only those `shares` of its samples, and levelled `others` added. Both are given at a few traces."""
        mended = copy(self)
        ones = np.ones_like(self._weights)
        mended._parts = [
            self._parts[0],
            Moved(few, shares.__getitem__, ones),
            Moved(few, others.__getitem__, self._weights),
        ]
        return mended

    def holding(self, ends: Sequence[tuple[Array, Array]]) -> Callable[[Array, Array], Array]:
        """Gives the legs (frequencies, stations, points) between any of those stations and points."""
        backend, held = self.backend, [each.holding(ends) for each in self._parts]

        def legs(stations: Array, points: Array) -> Array:
            wanted = between(backend.xp, stations, points)
            traces, *mending = (each(own, wanted) for each, own in zip(self._parts, held, strict=True))
            traces = (term(traces) * mending[0] + mending[1]).on(backend) if mending else traces
            spectra = by_frequency(backend, traces, len(self.borrower.time.frequencies))
            return spectra.reshape(-1, len(stations), len(points))

        return legs


def between(xp: Array, stations: Array, points: Array) -> Array:
    """The midpoint and the offset vector from each station to each point, as (n, 4)."""
    return xp.concatenate([(stations[:, None] + points) * np.float32(0.5), points - stations[:, None]], axis=2).reshape(
        -1, 4
    )

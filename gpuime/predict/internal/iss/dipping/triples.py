"""The first-order multiples of a gather whose layers dip each its own way.

A reflector of time slope s turns a plane wave's slowness p by s cos(angle). So a deep, shallow, deep triple of layers
(i, j, l) is still the product of three plane waves, but each has its own slowness:

    M(p) = -P_i(|p + (s_j - s_l) / 2|)  P_j*(|p + (s_i - s_l) / 2|)  P_l(|p + (s_i - s_j) / 2|).

M then depends on the azimuth of p. It is sampled in some azimuths, and its harmonic of order n goes to offsets by the
Hankel transform of that order. The triple (l, j, i) is the same at -p, so only even orders remain. The multiple's own
slope is s_i - s_j + s_l. With one slope for all layers this is the CMP form, at the offset that the dip leaves.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, Value, computed, term
from gpuime.predict.areal.moving import earth
from gpuime.predict.internal.iss.cmp import AttenuationPlan
from gpuime.predict.internal.iss.dipping.cells import Cell
from gpuime.signal.batch import Batch, ramp, single
from gpuime.signal.fk import MIRRORED
from gpuime.signal.planewaves import PlaneWaves

MOST_HARMONICS = 6  # even orders past zero: enough for slopes that move a multiple by two periods either way
WEAKEST = 1e-2  # triple, in energy against the strongest: with 1e-3 it gains 0.1 dB
WIDE_SINE = 0.6  # at the top: the widest plane wave that counts in full
UPPER_BAND = 1.3  # times the peak frequency, up to which the harmonics follow the phase: 0.8 loses 0.2 dB, 2 gains none


class Triples:
    """Sums M over the triples of a cell's layers, in the two passes of `AttenuationPlan`."""

    def __init__(self, flat: AttenuationPlan) -> None:
        waves, grid = flat.decomposition.domain, flat.decomposition.grid
        assert isinstance(waves, PlaneWaves) and grid
        self.flat, self.grid, self.times = flat, grid, np.arange(waves.samples) * waves.dt
        self.slownesses = waves.sines / waves.fk.top
        orders = np.repeat(2 * np.arange(MOST_HARMONICS + 1), 2)[1:]
        self.waves = [waves.of_orders(orders[: 2 * count + 1]) for count in range(MOST_HARMONICS + 1)]

    def __call__(self, batch: Batch, cell: Cell) -> Array:
        """(1, traces, samples): at the traces' own midpoints and azimuths."""
        backend, flat, layers = batch.backend, self.flat, DippingLayers(self, cell)
        traces, gain = flat.responses(batch)
        multiples = term(traces) * 0
        for _, harmonics in layers.harmonics(backend, *flat.factors(backend, flat.response, traces, multiples)):
            multiples = term(
                (multiples + harmonics[:1]).on(backend)
            )  # their mean over azimuth is what the gather holds
        azimuths, total = np.arctan2(cell.recorded[:, 3], cell.recorded[:, 2]), backend.xp.zeros_like(batch.data)
        shares = backend.upload({"": single(_harmonics(azimuths, MOST_HARMONICS)[..., None])})[""]
        for slope, harmonics in layers.harmonics(backend, *flat.factors(backend, flat.response, traces, multiples)):
            absorbed = flat.response.absorbed(backend, term(harmonics) * (1 / gain))
            grids = self.waves[len(harmonics) // 2].inverse(backend, absorbed, flat.out_of)
            centred: Value = 0
            for number in range(len(grids)):
                centred = (term(self.grid.scatter(batch, grids[number : number + 1])) * shares[number] + centred).on(
                    backend
                )
            over = backend.upload({"": earth(cell.band, slope[:, None], cell.slowness)[None]})[""]
            total = (term(total) + cell.carried(backend, batch.tables, centred[0], over)).on(backend)
        return total


def _harmonics(azimuths: np.ndarray, count: int) -> np.ndarray:
    """(2 count + 1, azimuths): 1, cos 2a, sin 2a, cos 4a, ..."""
    angles = 2 * np.arange(count + 1)[:, None] * azimuths
    return np.delete(np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, len(azimuths)), 1, axis=0)


class DippingLayers:
    """The layers of one cell, each with one slope, as plane waves."""

    def __init__(self, triples: Triples, cell: Cell) -> None:
        self.flat, self.p, self.band = triples.flat, triples.slownesses, cell.band
        self.times, self.slopes, self.strengths = cell.layers.times, cell.layers.slopes, cell.layers.strengths
        self.tops = np.r_[0, cell.cuts]
        self.speeds, speeds = (self._speeds(cell, times) for times in (self.times, cell.cuts))
        cuts = cell.cuts[:, None] * np.sqrt(np.maximum(1 - (speeds[:, None] * self.p) ** 2, 0))
        below = ramp((triples.times - np.maximum.accumulate(cuts)[..., None]) / self.band.period + 0.5)
        self.windows = single(-np.diff(below, axis=0, prepend=1, append=0))

    def _speeds(self, cell: Cell, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.band.times, cell.slowness) ** -0.5 / self.band.dt

    def _triples(self) -> list[tuple[int, int, int]]:
        """Those that can reach into the record, and are strong enough to matter."""
        count, bases = len(self.times), np.r_[self.tops[1:], self.band.duration]
        found = {
            (i, j, k): self.strengths[[i, j, k]].prod() * (4 if i < k else 1)
            for j, i, k in product(range(count), repeat=3)
            if j <= i <= k and self.tops[k] + max(self.tops[i] - bases[j], 0) < self.band.duration
        }
        strongest = max((strength for (i, j, _), strength in found.items() if i > j), default=0)
        return [triple for triple, strength in found.items() if strength >= WEAKEST * strongest]

    def _read_at(self, triple: tuple[int, int, int], p: np.ndarray, azimuths: np.ndarray) -> np.ndarray:
        """(3, azimuths, p): the slowness at which each factor is read.

        A dip with the normal n shortens the offset h to sqrt(h^2 - (h . n)^2), and so lengthens the slowness.
        """
        (first, second, third), speeds = self.slopes[list(triple)], self.speeds[list(triple), None, None]
        turns = np.array([second - third, first - third, first - second])[:, :, None, None] / 2
        cosines = np.sqrt(np.maximum(1 - (speeds * p) ** 2, 0))[:, None]
        own = np.array([np.cos(azimuths), np.sin(azimuths)])[..., None] * p + cosines * turns
        normals = self.slopes[list(triple), :, None, None] * speeds[:, None] / 2
        level = np.maximum(1 - (normals**2).sum(axis=1), 0.5)
        return np.sqrt((own**2).sum(axis=1) + (own * normals).sum(axis=1) ** 2 / level)

    def _count(self, triple: tuple[int, int, int]) -> int:
        """Of harmonics. A phase z cos(a) has none past the order z to speak of."""
        p = min(self.p[-1] * WIDE_SINE, WIDE_SINE / self.speeds[triple[2]])
        sines = self._read_at(triple, np.array([p]), np.arange(8) * np.pi / 4)[..., 0] * self.speeds[list(triple), None]
        delays = (self.times[list(triple)] * [1, -1, 1]) @ np.sqrt(np.maximum(1 - sines**2, 0))
        phase = np.pi * UPPER_BAND * self.band.peak * np.ptp(delays)
        return min(int(phase / 2 + 0.9), MOST_HARMONICS)

    def harmonics(self, backend: Backend, legs: Value, turning: Value) -> Iterator[tuple[np.ndarray, Array]]:
        """For each triple: its slope, and its multiples as (harmonics, plane waves, times)."""
        windows = backend.upload({"": self.windows})[""]
        legs, turning = (_mirrored(backend, term(each) * windows) for each in (legs, turning))
        for i, j, k in self._triples():
            count = self._count((i, j, k))
            azimuths = np.arange(2 * count + 1) * np.pi / (2 * count + 1)
            around = np.r_[azimuths, azimuths + np.pi] if i < k else azimuths
            places = self._read_at((i, j, k), self.p, around) / (self.p[1] - self.p[0]) - 0.5 + MIRRORED
            shares = _harmonics(around, count) * np.r_[1, [2] * 2 * count][:, None] / len(azimuths)
            arrays = backend.upload({"places": single(places.reshape(3, 1, -1)), "shares": single(shares)})
            first, middle, last = (
                term(backend.resample(rows, at).T[None])
                for rows, at in zip((legs[i], turning[j], legs[k]), arrays["places"], strict=True)
            )
            multiples = self._first_order(backend, first, middle, last, i == j == k).on(backend)
            harmonics = arrays["shares"] @ multiples.reshape(len(around), -1)
            yield self.slopes[i] - self.slopes[j] + self.slopes[k], harmonics.reshape(len(shares), len(self.p), -1)

    def _first_order(self, backend: Backend, first: Term, middle: Term, last: Term, alike: bool) -> Term:
        """The triple sum takes one trace for both legs, and 4 a b = (a + b)^2 - (a - b)^2."""
        turning = computed(backend, middle)
        if alike:
            return self.flat.first_order(backend, first, turning)
        plus, minus = (self.flat.first_order(backend, first + last * sign, turning) for sign in (1, -1))
        return (plus - minus) * 0.25


def _mirrored(backend: Backend, waves: Term) -> Array:
    """From (layers, plane waves, times) to (layers, times, plane waves), with some of negative slowness first."""
    rows = waves.on(backend).swapaxes(1, 2)
    return backend.xp.concatenate([rows[..., MIRRORED - 1 :: -1], rows], axis=2)

"""The sum over a grid of bounce points x, at each frequency:

    M(s, g) = sum over x of  w(x) first(s, x) second(x, g).

The aperture w holds the points near the straight line from s to g. Moving the legs costs far more than their products,
so each is moved once, for all the traces of its station. Towed receivers never stand twice in one place. They are
then replaced by the nodes of a grid, and each trace is interpolated from the four around its receiver.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpuime import backends
from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.predict.areal.layout import station_codes
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.surface.bounces.legs import Borrower, Legs, between
from gpuime.signal.batch import single

TAPER = 0.35  # of the aperture
BLOCK = 8  # the side of a block of bounce points
CACHED_BYTES = 4 << 20  # of the receivers' legs at a time, on a CPU: they are then still in its last cache
CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
SCATTERING = np.array([0.7548776662, 0.5698402910])  # its multiples spread any grid evenly between 0 and 1
PIECE = 2048  # traces
Progress = Callable[[float], None]  # hears the share that is done


@dataclass(frozen=True)
class Bounces:
    """One grid of bounce points."""

    step: float  # m, between the points
    aperture: float  # m, either side of the line from source to receiver and past its ends
    towed: bool

    def spectra(
        self, first: Legs, second: Legs, pairs: np.ndarray, progress: Progress = lambda _: None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(distinct pairs, frequencies), and the row of each pair."""
        sources, receivers, links, which = _linked(pairs)
        sums = self._summed(first, second, sources, receivers, links, progress)
        return sums[:, : len(first.borrower.time.frequencies)] * np.float32(self.step**2), which

    def multiples(
        self, first: Legs, second: Legs, pairs: np.ndarray, inverse: np.ndarray, progress: Progress
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """The traces at some pairs, in pieces, through the filter `inverse`."""
        borrower, host = first.borrower, backends.host(first.backend)
        band, time = borrower.shots.layout.survey.band, borrower.time
        stations, shares = self._receivers(pairs[:, 1])
        ends = np.stack([np.broadcast_to(pairs[:, None, 0], stations.shape), stations], axis=2).reshape(-1, 2, 2)
        spectra, which = self.spectra(first, second, ends, progress)
        # Between nodes, multiples are moved along a moveout between the primaries' and the water's.
        slowness = single(np.interp(band.times, borrower.times, (borrower.slowness + borrower.slowness[0]) / 2))
        shifts = single(offsets_of(ends).reshape(shares.shape) ** 2 - offsets_of(pairs)[:, None] ** 2)
        if not self.towed:
            shifts[:] = 0
        for start in range(0, len(pairs), PIECE):
            part = slice(start, start + PIECE)
            used, rows = np.unique(which.reshape(shares.shape)[part], return_inverse=True)
            traces = time.inverse((spectra[used] * inverse).T)
            terms = (rows.reshape(1, -1, shares.shape[1]).astype(np.int32), shares[None, part], shifts[None, part])
            yield part, host.moveout_stack(traces, *terms, slowness[None, None])[0]

    def bytes(self, borrower: Borrower, traces: int) -> float:
        """For the sums of so many traces, and their weights in a block."""
        return traces * (len(CORNERS) if self.towed else 1) * (4 * len(borrower.times) + 4 * BLOCK**2)

    def borrowed(self, borrower: Borrower, pairs: np.ndarray) -> np.ndarray:
        """The places in the borrower's `rows` from which the first legs of some pairs are moved."""
        host, used = backends.host(), np.zeros(len(borrower.rows), bool)
        sources, receivers, links, _ = _linked(pairs)
        for points, active in self._blocks(sources, receivers, links, 2 * self.step):
            used[borrower.nearest(host, between(np, sources[np.unique(links[active, 0])], points))] = True
        return np.flatnonzero(used)

    def _receivers(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those from which each is made (n, terms, 2), and their shares."""
        if not self.towed:
            return xy[:, None], np.ones((len(xy), 1), np.float32)
        nodes = np.floor(xy / self.step)[:, None] + CORNERS
        return nodes * self.step, single((1 - np.abs(nodes - xy[:, None] / self.step)).prod(axis=2))

    def _blocks(self, sources: np.ndarray, receivers: np.ndarray, links: np.ndarray, margin: float = 0) -> "_Blocks":
        return _Blocks(sources[links[:, 0]], receivers[links[:, 1]], self.step, self.aperture + margin)

    def _summed(
        self,
        first: Legs,
        second: Legs,
        sources: np.ndarray,
        receivers: np.ndarray,
        links: np.ndarray,
        progress: Progress,
    ) -> np.ndarray:
        """(links, frequencies). The blocks come in an order of their own, so no sum depends on what else is wanted."""
        backend, count = first.backend, len(first.borrower.times) // 2 + 1
        room = backend.batch_bytes() if backend.name == "cuda" else CACHED_BYTES * backend.lanes
        group, blocks = 4 * max(1, room // (32 * count * BLOCK**2)), self._blocks(sources, receivers, links)
        total = backend.xp.zeros((len(links), count), np.complex64)
        for number, (points, active) in enumerate(blocks):
            progress(number / len(blocks))
            (own, left), (others, right) = (np.unique(links[active, side], return_inverse=True) for side in (0, 1))
            order = np.lexsort((right, left, right // 4, right // group))
            active, left, right = active[order], left[order], right[order]
            tables = {"points": points, "sources": sources[own], "receivers": receivers[others], "active": active}
            tables["pairs"] = np.c_[left, right % group].astype(np.int32)
            arrays = backend.upload(tables | {"ends": np.c_[sources[links[active, 0]], receivers[links[active, 1]]]})
            from_sources = first(arrays["sources"], arrays["points"])
            weights = self._weights(backend, arrays["ends"], arrays["points"])
            edges = np.searchsorted(right // group, np.arange(-(-len(others) // group) + 1))
            for index, part in enumerate(map(slice, edges, edges[1:])):
                to_receivers = second(arrays["receivers"][index * group : (index + 1) * group], arrays["points"])
                sums = backend.bounce_sum(from_sources, to_receivers, arrays["pairs"][part], weights[part])
                total[arrays["active"][part]] += sums
        return backend.download(total)

    def _weights(self, backend: Backend, ends: Array, points: Array) -> Array:
        """(links, points)"""
        sx, sy, gx, gy = (term(ends[:, column, None]) for column in range(4))
        x, y, hx, hy = term(points[:, 0]) - sx, term(points[:, 1]) - sy, gx - sx, gy - sy
        along = ((x * hx + y * hy) / (hx.energy() + hy.energy() + 1e-6)).clip(0, 1)
        distances = ((x - along * hx).energy() + (y - along * hy).energy()).root()
        return ((1 - distances / self.aperture) / TAPER).ramp().on(backend)


def _linked(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The distinct sources and receivers, to a decimetre; the distinct links between them; and each pair's link."""
    places, numbers = [], []
    for side in (0, 1):
        first, which = np.unique(station_codes(pairs[:, side], 0.1), True, True)[1:]
        places.append(single(np.rint(pairs[first, side] * 10) / 10))
        numbers.append(which)
    codes, which = np.unique(numbers[0] * len(places[1]) + numbers[1], return_inverse=True)
    return places[0], places[1], np.c_[np.divmod(codes, len(places[1]))], which


class _Blocks:
    """The squares of bounce points that lie within `reach` of any line from a source to its receiver."""

    def __init__(self, sources: np.ndarray, receivers: np.ndarray, step: float, reach: float) -> None:
        self.sources, self.ways, side = sources, receivers - sources, BLOCK * step
        self.squares, self.reach = (self.ways**2).sum(axis=1) + 1e-6, reach + side / 3
        low, high = np.minimum(sources, receivers).min(axis=0), np.maximum(sources, receivers).max(axis=0)
        axes = (np.arange((a - reach) // side, (b + reach) // side + 1) for a, b in zip(low, high, strict=True))
        places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        self.centres = (places[np.argsort(places @ SCATTERING % 1)] + 0.5) * side  # so the first show the pace of all
        self.points = (np.indices((BLOCK, BLOCK)).reshape(2, -1).T - (BLOCK - 1) / 2) * step

    def __len__(self) -> int:
        return len(self.centres)

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The points of each, and the lines that come near."""
        for centre in self.centres:
            (x, y), (hx, hy) = (single(centre) - self.sources).T, self.ways.T
            along = np.clip((x * hx + y * hy) / self.squares, 0, 1)
            if len(active := np.flatnonzero((x - along * hx) ** 2 + (y - along * hy) ** 2 < self.reach**2)):
                yield single(centre + self.points), active

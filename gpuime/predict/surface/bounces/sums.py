"""The sum over a grid of bounce points x, at each frequency:

    M(s, g) = sum over x of  w(x) first(s, x) second(x, g).

The points come in square blocks, and the aperture w is that of a block's centre. So within a block the sum is a
product of two matrices, sources by points and points by receivers, and each leg is moved once for all the traces of
its station. The blocks are swept along a Z curve. Each stretch of it borrows only some traces, which are read for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuime.backends import Array
from gpuime.core.z_curve import along_a_z_curve
from gpuime.predict.areal.scratch import pieces
from gpuime.predict.surface.bounces.legs import Borrower, Legs
from gpuime.predict.surface.bounces.links import Links
from gpuime.signal.batch import ramp, single

TAPER = 0.35  # of the aperture
BLOCK = 8  # the side of a block of bounce points
STRETCHES = (4, 2, 1)  # the side of a stretch, in blocks: the longest whose traces are likely to fit in memory
STRETCH_SHARE = 0.25  # of the memory, for the traces of each of the two legs
CACHED_BYTES = 4 << 20  # of the receivers' legs at a time, on a CPU: they are then still in its last cache
DEVICE_BYTES = 256 << 20  # and on a GPU, where they make products large enough to fill it
SPARSE = 1.5  # a run of sources that is so many times as long as those wanted in it is not worth multiplying whole


class _Block(NamedTuple):
    """Some bounce points, and the links that count them."""

    points: np.ndarray
    active: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Bounces:
    """One grid of bounce points."""

    step: float  # m, between the points
    aperture: float  # m, either side of the line from source to receiver and past its ends

    def spectra(self, first: Legs, second: Legs, links: Links, doing: str = "") -> np.ndarray:
        """(frequencies, links). The blocks come in an order of their own, so no sum depends on what else is wanted.

        Its progress is told as `doing`, unless that is empty.
        """
        backend, count = first.backend, len(first.borrower.time.frequencies)
        total, (places, work) = backend.xp.zeros((len(links), count), np.complex64), self._places(links)
        side = self._side(second.borrower, links)
        firsts = np.flatnonzero(np.r_[True, np.diff(places // side, axis=0).any(axis=1)])
        for stretch in first.borrower.shots.paced(doing, np.split(places, firsts[1:]), np.add.reduceat(work, firsts)):
            self._add([self._block(links, place) for place in stretch], first, second, links, total)
        return backend.download(total).T * np.float32(self.step**2)

    def bytes(self, borrower: Borrower, links: Links) -> float:
        """On the back end: for the sums, the traces of a stretch, and the legs of a block."""
        legs = 32 * len(borrower.time.frequencies) * BLOCK**2 * (len(links.sources) + _group(borrower))
        traces = 4 * borrower.time.band.samples * self._borrowed(borrower, links, self._side(borrower, links))
        return 8 * len(borrower.time.frequencies) * len(links) + 2 * traces + legs

    def _side(self, borrower: Borrower, links: Links) -> int:
        room = STRETCH_SHARE * borrower.shots.spare / (4 * borrower.time.band.samples)
        return next((side for side in STRETCHES if self._borrowed(borrower, links, side) < room), STRETCHES[-1])

    def _borrowed(self, borrower: Borrower, links: Links, side: int) -> float:
        """The traces of a stretch. At each midpoint they are those of a range of offsets, twice as long as it."""
        share = 2 * side * BLOCK * self.step / borrower.shots.layout.farthest
        return min(len(borrower.rows) * min(share, 1), len(links.receivers) * (side * BLOCK) ** 2)

    def _places(self, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """Of the blocks that some link may count, in blocks from the origin; and the share of the links that do."""
        side, ends = BLOCK * self.step, np.r_[links.sources, links.receivers]
        spans = zip((ends.min(axis=0) - self.aperture) // side, (ends.max(axis=0) + self.aperture) // side, strict=True)
        places = np.stack(np.meshgrid(*(np.arange(a, b + 1, dtype=int) for a, b in spans)), axis=-1).reshape(-1, 2)
        places = places[along_a_z_curve(places)]
        some = slice(None, None, len(links) // 500 + 1)
        return places, np.array([self._weights(links, place, some).mean() for place in places]) + 1e-9

    def _weights(self, links: Links, place: np.ndarray, some: slice = slice(None)) -> np.ndarray:
        (x, y), (hx, hy) = (single((place + 0.5) * BLOCK * self.step) - links.starts[some]).T, links.ways[some].T
        along = np.clip((x * hx + y * hy) / (hx * hx + hy * hy + 1e-6), 0, 1)
        return ramp((1 - np.hypot(x - along * hx, y - along * hy) / self.aperture) / TAPER)

    def _block(self, links: Links, place: np.ndarray) -> _Block:
        points = (np.indices((BLOCK, BLOCK)).reshape(2, -1).T + 0.5 + place * BLOCK) * self.step
        active = np.flatnonzero(weights := self._weights(links, place))
        return _Block(single(points), active, weights[active])

    def _add(self, blocks: list[_Block], first: Legs, second: Legs, links: Links, total: Array) -> None:
        """The sums over one stretch."""
        backend, group = first.backend, _group(first.borrower)
        products = [_Products(links, block, group) for block in blocks if len(block.active)]
        if not products:
            return
        tables = [backend.upload(each.tables) for each in products]
        from_sources = first.holding([(own["sources"], own["points"]) for own in tables])
        to_receivers = second.holding([(own["receivers"], own["points"]) for own in tables])
        for each, own in zip(products, tables, strict=True):
            left = from_sources(own["sources"], own["points"])
            for receivers, sources, some in each.groups:
                rows = left[:, sources] if isinstance(sources, slice) else backend.xp.take(left, own[sources], axis=1)
                sums = rows @ to_receivers(own["receivers"][receivers], own["points"]).swapaxes(1, 2)
                sums = (
                    backend.xp.take(sums.reshape(len(sums), -1), own["elements"][some], axis=1) * own["weights"][some]
                )
                total[own["active"][some]] += sums.T


def _group(borrower: Borrower) -> int:
    """The receivers of one product."""
    backend = borrower.shots.backend
    room = min(DEVICE_BYTES, backend.batch_bytes() // 4) if backend.name == "cuda" else CACHED_BYTES * backend.lanes
    return max(1, room // (8 * len(borrower.time.frequencies) * BLOCK**2))


class _Products:
    """Those of one block: each is a group of adjacent receivers, by the sources that are linked to any of them."""

    def __init__(self, links: Links, block: _Block, group: int) -> None:
        (sources, left), (receivers, right) = (
            np.unique(each[block.active], return_inverse=True) for each in links.ends
        )
        self.tables = {
            "points": block.points,
            "sources": links.sources[sources],
            "receivers": links.receivers[receivers],
        }
        self.groups = list[tuple[slice, slice | str, slice]]()  # the sources are a run, or the name of a table
        elements = np.empty(len(left), np.int32)
        for own, some in self._by_group(right, group):
            wanted, rows = np.unique(left[some], return_inverse=True)
            if np.ptp(wanted) < SPARSE * len(wanted):
                rows = left[some] - wanted[0]
                self.groups.append((own, slice(wanted[0], wanted[-1] + 1), some))
            else:
                self.tables[name := f"sources of {own.start}"] = wanted.astype(np.int32)
                self.groups.append((own, name, some))
            elements[some] = rows * (own.stop - own.start) + right[some] - own.start
        self.tables |= {"elements": elements, "active": block.active.astype(np.int32), "weights": block.weights}

    @staticmethod
    def _by_group(receivers: np.ndarray, group: int) -> Iterator[tuple[slice, slice]]:
        """Each group, and its links. Those come in the order of their receivers."""
        for own in pieces(receivers[-1] + 1, group):
            yield own, slice(*np.searchsorted(receivers, (own.start, own.stop)))

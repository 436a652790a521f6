"""The pairs of stations for which bounces are summed, and the way from them to the recorded traces.

A towed receiver never stands twice in one place, and its legs would serve one trace alone. So the receivers of a small
cell share one station, at their mean. Each trace is then moved from there to its own receiver, along the local slopes.
"""

from collections.abc import Iterator

import numpy as np

from gpuime import backends
from gpuime.predict.areal.layout import station_codes
from gpuime.predict.areal.moving import midpoints_and_offsets
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.areal.scratch import pieces
from gpuime.predict.surface.bounces.legs import Borrower
from gpuime.signal.batch import single

SAME_PLACE = 0.1  # m
SHIFT = 0.31  # of a cell: regular surveys then have no receiver on an edge, where rounding would choose


class Links:
    """For the traces `rows` of a borrower's tile. Receivers share a station within a `cell`, m."""

    def __init__(self, borrower: Borrower, rows: np.ndarray, cell: float = SAME_PLACE) -> None:
        self.borrower, every = borrower, borrower.shots.pairs
        self.pairs = every[rows]
        self.sources, left = _stations(self.pairs[:, 0], slice(None), SAME_PLACE)
        self.receivers, right = (
            _stations(every[:, 1], rows, cell) if cell > SAME_PLACE else _stations(self.pairs[:, 1], slice(None), cell)
        )
        codes, self.of_traces = np.unique(right * len(self.sources) + left, return_inverse=True)
        self.ends = np.divmod(codes, len(self.sources))[::-1]  # the source and the receiver of each link
        self.starts = self.sources[self.ends[0]]
        self.ways = self.receivers[self.ends[1]] - self.starts

    def __len__(self) -> int:
        return len(self.starts)

    def traces(self, spectra: np.ndarray, inverse: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Its traces in pieces, from the spectra (frequencies, links) through the filter `inverse`."""
        host = backends.host(self.borrower.shots.backend)
        for piece in self.borrower.shots.paced("", pieces(len(self.pairs))):
            links = self.of_traces[piece]
            traces = self.borrower.time.inverse(spectra[:, links] * inverse[:, None])
            summed = np.stack([self.starts[links], self.starts[links] + self.ways[links]], axis=1)
            rows, ones = np.arange(len(links), dtype=np.int32)[None, :, None], np.ones((1, len(links), 1), np.float32)
            yield piece, host.moveout_stack(traces, rows, ones, ones, self._changes(summed, self.pairs[piece])[None])[0]

    def _changes(self, summed: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        """(traces, samples): by so much t^2 is larger between the stations of the sum, in samples squared.

        The moveout of multiples is taken to lie halfway between that of the primaries and the water's.
        """
        borrower, mover, band = self.borrower, self.borrower.mover, self.borrower.time.band
        wanted = single(midpoints_and_offsets(recorded))
        cells, steps = borrower.cells[borrower.nearest(backends.host(), wanted)], summed.mean(axis=1) - wanted[:, :2]
        apexes = mover.apexes[
            np.minimum(np.rint(offsets_of(recorded) / mover.spacing), len(mover.apexes) - 1).astype(int)
        ]
        delays = np.take_along_axis(np.einsum("nat,na->nt", borrower.earths[cells, :2], single(steps)), apexes, axis=1)
        squares = single(offsets_of(summed) ** 2 - offsets_of(recorded) ** 2)[:, None]
        changes = squares * (borrower.slowness + borrower.slowness[0]) / 2 + single(2 * mover.stride * apexes) * delays
        return changes[:, np.minimum(np.rint(np.arange(band.samples) / mover.stride).astype(int), changes.shape[1] - 1)]


def _stations(xy: np.ndarray, some: np.ndarray | slice, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each cell that holds some of the places, and the number among those of each one's cell."""
    cells = np.unique(station_codes(xy + SHIFT * cell, cell), return_inverse=True)[1]
    means = np.stack([np.bincount(cells, axis) for axis in xy.T], axis=1) / np.bincount(cells)[:, None]
    used, numbers = np.unique(cells[some], return_inverse=True)
    return single(means[used]), numbers

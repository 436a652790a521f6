"""SRME over an area, at each trace's true source and receiver:

    M(s, g) = A  sum over bounce points x of  P0(s, x) P(x, g).

With the data P for the primaries P0, the multiples of order n would come out n times too strong. So rough sums are
first made for a few traces from all over the tile, each of which gives one more order its right strength. Those traces
less their multiples are P0 wherever there are multiples. Elsewhere, as at the sea floor, P0 is the data, which is far
denser. Only the last sum is made for every trace.
"""

from collections.abc import Iterator

import numpy as np

from gpuime import backends
from gpuime.predict.areal.layout import Box, Layout, station_codes
from gpuime.predict.areal.shots import Prediction, Shots
from gpuime.predict.base import ShotPlan
from gpuime.predict.nature import Nature
from gpuime.predict.patches import OVER_DIPS
from gpuime.predict.surface.bounces.grids import Grids
from gpuime.predict.surface.bounces.legs import Borrower, Legs
from gpuime.predict.surface.bounces.links import SAME_PLACE, Links
from gpuime.predict.surface.bounces.sums import Bounces
from gpuime.predict.surface.signature import Signature, described
from gpuime.predict.surface.srme.shot import OWN_ERROR
from gpuime.predict.surface.wide_angles import short_filter_length
from gpuime.recipe.predictors import SrmeAreaParameters
from gpuime.signal.envelopes import Envelope

TILE_HALOS = 3  # the side of a tile: the larger it is, the less its halo counts
TILE_SAMPLES = 750_000_000  # and the most in its own traces: their sums then take 3 GB
SHARED_CELL = 1.0  # steps: the side of a cell whose towed receivers share their legs
# Wavelengths: one trace is summed for each square of midpoints with the first side, and each range of offsets. That
# is the second at the near offsets, and grows as their root, since moveout changes ever more slowly.
FEW_CELL = (10, 6)
FEW_TRACES = 1000  # or for smaller cells, where those would give fewer than this
SHOTS_A_SIDE = 1.5  # of such a square: with so many, nearly every cell has a trace
CLEAN = 0.05  # of the data's energy: weaker multiples matter less than the errors of moving a few traces far

Pieces = Iterator[tuple[slice, np.ndarray]]


class SrmeAreaPlan(ShotPlan):
    """With one iteration, or with no source that explains the multiples, the data stands for the primaries."""

    def __init__(self, parameters: SrmeAreaParameters, layout: Layout) -> None:
        super().__init__(layout, parameters.amplitudes)
        band, found = layout.survey.band, parameters.found
        self.grids = Grids(layout, parameters.step, parameters.aperture, parameters.highest_frequency)
        self.source, self.rough_sums = Signature.of(parameters.signature, band), (parameters.iterations - 1) * found
        self.chosen |= described(parameters.signature, band) if found else {}
        area, width = TILE_SAMPLES / band.samples / layout.density, np.ptp(layout.stations[:, 1]) + self.grids.step
        self.tile_size = min(TILE_HALOS * self.grids.halo().max(), max(np.sqrt(area), area / width))
        self.chosen |= {"grid (m)": self.grids.step, "aperture (m)": round(self.grids.aperture)}
        longest = short_filter_length(self.layout.survey)
        self.nature = Nature(
            bounces="surface", signature=found, early=OVER_DIPS, longest_filter=longest, own_error=OWN_ERROR
        )

    def around(self, tile: Box) -> Box:
        return self.grids.around(tile)

    def predict(self, shots: Shots) -> Prediction:
        borrower, own, model = self.grids.borrower(shots), np.flatnonzero(shots.own), shots.scratch()
        links = Links(borrower, own, SHARED_CELL * self.grids.step if self.layout.towed else SAME_PLACE)
        needed = self.grids.fine.bytes(borrower, links) + borrower.bytes
        shots.claim(needed, needed)
        first = Legs(borrower, borrower.levelled(self.source), self.source, bounces=False)
        second = first.bouncing(self.source)
        few = self._few(borrower) if self.rough_sums else borrower
        for number in range(1, self.rough_sums + 1):
            sums = self._multiples(self.grids.rough, first, second, Links(borrower, few.rows), f"Rough sum {number}")
            first = first.mended(few, *self._primaries(few, sums))
        for piece, multiples in self._multiples(self.grids.fine, first, second, links, "Summing over bounce points"):
            model[own[piece]] = multiples if self.layout.gain is None else multiples * self.layout.gain
        return Prediction([model])

    def _multiples(self, bounces: Bounces, first: Legs, second: Legs, links: Links, doing: str) -> Pieces:
        spectra = bounces.spectra(first, second, links, f"{doing}, steps")
        return links.traces(spectra, first.borrower.inverse_of(self.source))

    def _primaries(self, few: Borrower, sums: Pieces) -> tuple[np.ndarray, np.ndarray]:
        """The share of each sample that has no multiples, and the levelled primaries times the rest."""
        shots, band, levels = few.shots, few.time.band, few.levels(self.source)
        host, energy = backends.host(shots.backend), Envelope(band, 1)
        shares, primaries = np.zeros((2, len(few.rows), band.samples), np.float32)
        for piece, model in sums:
            data = shots.conditioned(shots.data[few.rows[piece]], shots.pairs[few.rows[piece]])
            ratios = energy(host, model[None])[0] / (CLEAN * energy(host, data[None])[0] + 1e-30)
            shares[piece] = 1 / (1 + np.minimum(ratios, 1e6) ** 2)
            primaries[piece] = (data - model) * levels(piece) * (1 - shares[piece])
        return shares, primaries

    def _few(self, borrower: Borrower) -> Borrower:
        """With the trace nearest to the centre of each cell. All tiles have the same cells.

        They are taken from few shots, and so share the legs of their sources.
        """
        layout, recorded = self.layout, borrower.recorded
        side, near = (each * layout.wavelength for each in FEW_CELL)
        cells = np.prod(np.ptp(layout.stations, axis=0) / side) * 2 * np.sqrt(layout.farthest / near)
        finer = min(1, (cells / FEW_TRACES) ** (1 / 3))
        sources = borrower.shots.pairs[borrower.rows, 0]
        codes = station_codes(sources)
        some = np.flatnonzero(np.isin(codes, codes[_central(sources / (finer * side / SHOTS_A_SIDE))]))
        places = np.c_[recorded[some, :2] / side, 2 * np.sqrt(np.hypot(*recorded[some, 2:].T) / near)] / finer
        return borrower.among(some[_central(places)], finer * near / 3)


def _central(places: np.ndarray) -> np.ndarray:
    """The numbers of the places that lie nearest to the centres of their cells, whose sides are 1."""
    order = np.argsort(np.linalg.norm(places % 1 - 0.5, axis=1), kind="stable")
    return np.sort(order[np.unique(np.floor(places[order]).astype(int), return_index=True, axis=0)[1]])

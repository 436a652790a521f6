"""How far apart the bounce points lie, and how far from a trace they count."""

from dataclasses import dataclass

import numpy as np

from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.shots import Shots
from gpuime.predict.surface.bounces.legs import Borrower
from gpuime.predict.surface.bounces.sums import TAPER, Bounces

# For a sum that only gives primaries to the next: its step in wavelengths, or else in fine steps; and its aperture.
ROUGH_STEP, ROUGH_STEPS, ROUGH_APERTURE = 0.48, 1.15, 0.8
FRESNEL = 1.15  # radii that count in full: over a level log, 1 and 1.3 score within 1 dB of each other


def aperture_for(layout: Layout, slope: float) -> float:
    """With r = v^2 T / 4, two legs of half the record bounce r slope up dip, within the radius sqrt(r period)."""
    band = layout.survey.band
    reach = band.duration / 4 / np.interp(band.duration / 2, band.times, layout.survey.typical_slowness)
    return float((FRESNEL * np.sqrt(reach * band.period) + reach * slope) / (1 - TAPER / 2))


@dataclass(frozen=True)
class Grids:
    """The grids of bounce points of a survey. Lengths are in metres."""

    layout: Layout
    step: float
    aperture: float
    highest: float  # Hz

    @property
    def fine(self) -> Bounces:
        """The grid of the final prediction."""
        return Bounces(self.step, self.aperture)

    @property
    def rough(self) -> Bounces:
        """The coarser grid of the sums that find the primaries."""
        return Bounces(
            max(ROUGH_STEP * self.layout.wavelength, ROUGH_STEPS * self.step), ROUGH_APERTURE * self.aperture
        )

    def halo(self, farthest: float = np.inf) -> np.ndarray:
        """Along and across, for offsets up to that: a leg's midpoint lies halfway to its bounce point."""
        return (np.minimum(self.layout.spread, farthest) + 2 * self.layout.wavelength + self.aperture) / 2

    def around(self, tile: Box, farthest: float = np.inf) -> Box:
        """The midpoints whose traces a tile's legs may borrow."""
        return tile + self.halo(farthest) * np.array([[-1], [1]])

    def borrower(self, shots: Shots) -> Borrower:
        """What makes up the traces that a tile needs and the survey lacks."""
        return Borrower(shots, self.step, self.highest, self.aperture)

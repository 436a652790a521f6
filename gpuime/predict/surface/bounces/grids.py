"""How far apart the bounce points lie, and how far from a trace they count."""

import numpy as np

from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.shots import Shots
from gpuime.predict.surface.bounces.legs import Borrower
from gpuime.predict.surface.bounces.sums import TAPER, Bounces

STEP = 0.3  # wavelengths at the peak frequency: two grazing legs alias from 1.7 times that. At 0.2 it gains 0.4 dB
# Times the step and the aperture, for the last pass and for those before it. They only give primaries to the next, and
# cost as the inverse fourth power of the step: at 1.35 they take half as long again, and gain 0.1 dB.
PASSES = ((1.0, 1.0), (1.6, 0.8), (2.0, 0.7))
FRESNEL = 1.15  # radii that count in full: over a level log, 1 and 1.3 score within 1 dB of each other
STEEP = 75  # the percentile of the slopes that the aperture serves


class Grids:
    """The step and the aperture of each pass, m."""

    def __init__(self, layout: Layout, aperture: float | None) -> None:
        """Without an `aperture` it has that of level layers, until it `follows` some slopes."""
        self.step = round(STEP * layout.wavelength, 1)
        band, self.given, self.towed = layout.survey.band, aperture, layout.towed
        self.period, self.spread = band.period, layout.spread + 2 * layout.wavelength
        self._reach = band.duration / 4 / np.interp(band.duration / 2, band.times, layout.survey.typical_slowness)
        self.aperture = aperture or self._for(0.0)

    def _for(self, slope: float) -> float:
        """With r = v^2 T / 4, two legs of half the record bounce r slope up dip, within the radius sqrt(r period)."""
        return float((FRESNEL * np.sqrt(self._reach * self.period) + self._reach * slope) / (1 - TAPER / 2))

    def follow(self, borrower: Borrower) -> None:
        """Widens the aperture for the slopes of a tile, unless the user has given one."""
        slopes = np.hypot(*borrower.earths[:, :2].swapaxes(0, 1)) * borrower.time.band.dt
        self.aperture = self.given or self._for(float(np.percentile(slopes, STEEP)))

    @property
    def halo(self) -> np.ndarray:
        """Along and across: a leg's midpoint lies halfway to its bounce point."""
        return (self.spread + self.aperture) / 2

    def around(self, tile: Box) -> Box:
        """The midpoints whose traces a tile's legs may borrow."""
        return tile + self.halo * np.array([[-1], [1]])

    def borrower(self, shots: Shots) -> Borrower:
        """For a tile, at this grid's step."""
        return Borrower(shots, self.step)

    def before_the_last(self, passes: int) -> Bounces:
        """The grid of the pass that has so many others after it."""
        step, aperture = PASSES[min(passes, len(PASSES) - 1)]
        return Bounces(step * self.step, aperture * self.aperture, self.towed)

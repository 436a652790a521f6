"""What the estimators of the shot domain are shown, and the grid of stations."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gpuime.core.estimate import Estimate
from gpuime.fit.estimates.gain import without_gain
from gpuime.fit.estimates.sample import Sample
from gpuime.predict.amplitudes import gain_of
from gpuime.predict.areal.layout import LONG_SPREAD, LONG_STEP, STATION_STEP, Frame, Layout, station_numbers
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.areal.shots import Loader
from gpuime.recipe.quantities import Amplitudes
from gpuime.recipe.survey import StationGrid
from gpuime.signal.regularise import LEAST_NODES, grid_step


@dataclass(frozen=True)
class ShotSample:
    """A sample of CMP gathers, and the means to load the traces around any place."""

    sample: Sample
    layout: Layout  # whose survey is that sample
    middle: np.ndarray  # a midpoint among the thick of the traces
    load: Loader

    def of(self, sample: Sample) -> "ShotSample":
        """The same shots, for a variant of the sample."""
        return replace(self, sample=sample, layout=replace(self.layout, survey=sample))

    def gained(self, amplitudes: Amplitudes) -> "ShotSample":
        """One that takes that gain out of the traces that it loads."""
        return replace(self, layout=replace(self.layout, gain=gain_of(amplitudes, self.sample)))

    def ungained(self, weight: float) -> "Estimate[tuple[ShotSample, Amplitudes]]":
        """Likewise for the data's gain, which is returned too. `weight` is as in `gain.condition`."""
        found = without_gain(self.sample, weight=weight)
        sample, amplitudes = found.value
        return Estimate((self.of(sample).gained(amplitudes), amplitudes), doubts=found.doubts)


def middle_of(survey: Sample, frame: Frame) -> np.ndarray:
    """On a line, the sample's midpoint that lies nearest to the median of them all; over an area, the survey's.

    A sample is spread over the gathers in their order, which over an area can put it at an edge.
    """
    places = frame.pairs(survey.geometry.traces[survey.geometry.traces["live"]]).mean(axis=1)
    if survey.extent.is_3d:
        places = (survey.extent.atlas["xy"] - frame.origin) @ frame.axes.T
    return places[np.abs(places - np.median(places, axis=0)).sum(axis=1).argmin()]


def station_grid(
    survey: Sample, frame: Frame, pairs: np.ndarray, matched_by: Literal["shot", "receiver", "cmp"], fold: int
) -> StationGrid:
    """`pairs` are those of the traces around the middle. The last two say how the prediction will be matched."""
    from scipy.spatial import KDTree

    spacings = []
    for side in (0, 1):
        numbers = station_numbers(pairs[:, side])
        points = np.unique(pairs[numbers == np.bincount(numbers).argmax(), 1 - side], axis=0)
        spacings.append(np.median(KDTree(points).query(points, 2)[0][:, 1]))
    unaliased = min(STATION_STEP * survey.velocity.top / survey.band.high, frame.farthest / LEAST_NODES)
    spacing = round(float(np.clip(min(spacings), 0.1, frame.farthest)), 1)
    dx = grid_step(spacing, unaliased)
    if frame.straight and frame.farthest > LONG_SPREAD * dx:
        dx = max(dx, grid_step(spacing, min(spacing, LONG_STEP * survey.velocity.top * survey.band.period)))
    spread, near_gap = np.abs(pairs[:, 1] - pairs[:, 0]).max(axis=0), float(np.percentile(offsets_of(pairs), 1))
    density = len(pairs) / float(np.prod(np.ptp(pairs.mean(axis=1), axis=0) + dx))
    towed = station_numbers(pairs[:, 1], 0.1).max() > 2 * station_numbers(pairs[:, 1], dx).max()
    return StationGrid(
        step=dx,
        near_gap=near_gap,
        spread=tuple(spread.tolist()),
        density=density,
        towed=bool(towed),
        reference_amplitude=float(survey.geometry.scales.max()),
        matched_by=matched_by,
        matched_fold=fold,
    )

"""The gathers that stand for a survey when something is estimated, tried or checked."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from gpuime import backends
from gpuime.apply.packing import Packed, pack
from gpuime.apply.pipeline import SAMPLE_BYTES, Pipeline
from gpuime.backends import Backend
from gpuime.core.estimate import Estimate
from gpuime.core.picks import Velocity
from gpuime.core.settings import Settings
from gpuime.fit.estimates import supergathers
from gpuime.fit.estimates.dips import LEAST_EXTENT, LEAST_SPACING, DipSurvey, Neighbourhood
from gpuime.fit.estimates.sample import GATHERS_A_PICK, Memory, Sample, Surface
from gpuime.fit.tying import tied
from gpuime.recipe.survey import FirstReflection, Preparation, Reflections
from gpuime.signal.batch import Geometry
from gpuime.signal.first_breaks import FirstBreaks
from gpuime.signal.slopes import RADIUS
from gpuime.signal.spectrum import Band

DIP_PLACES, WIDTH_PLACES = 6, 3  # at which the dip is measured, and the width of the supergathers
DIP_REACH = (4, 2)  # gathers either side of such a place, on a line and over an area
MOST_BESIDE = 2000  # traces: a larger gather covers an area by itself
CENTRAL_TRACES = 20_000  # in the middle of an area: a small part of a tile
TRIED_TRACES, TRIED_GATHERS = 400, (6, 24)  # of those, on which a shot-domain form is tried
Drawn = tuple[Packed, np.ndarray]  # some gathers, and their samples as the stages so far leave them


@dataclass(frozen=True)
class Sampler:
    """Reads them as the plans of `pipeline` leave them."""

    pipeline: Pipeline
    settings: Settings
    preparation: Preparation | None = None  # that the pipeline was built from; None if no trace is live
    horizon: FirstReflection | None = None  # that of the preparation, also for gathers of another kind
    breaks: FirstBreaks | None = None  # likewise
    band: Band | None = None  # at the pipeline's rate, where that is not the file's
    picks: Estimate[Velocity] | None = None  # the automatic ones, once they are made
    surface: Surface | None = None  # what an earlier stage has learnt from the surface multiples
    known: Reflections | None = None  # of a recipe, which are then not estimated
    doubts: tuple[str, ...] = ()  # about the preparation
    only: np.ndarray | None = None  # the gathers on which anything is estimated or tried; None for any
    slopes: Memory = field(default_factory=Memory)  # they are those of the source, and so serve every stage

    def dips(self, survey: Sample) -> DipSurvey:
        """The slopes at some places, on gathers that span the radius of a slant stack."""
        index = self.pipeline.index
        extent, centres = np.linalg.norm(np.ptp(index.extent.atlas["xy"], axis=0)), self.spread(DIP_PLACES)
        extent = extent or np.ptp(index.places, axis=0).max() * LEAST_SPACING
        if extent < LEAST_EXTENT * index.extent.farthest and index.extent.fold <= MOST_BESIDE:
            return DipSurvey(survey, [], False)
        strides = self._strides(centres[len(centres) // 2], RADIUS * survey.velocity.top * survey.band.period)
        reach = DIP_REACH[index.extent.is_3d]
        steps = np.indices((2 * reach * index.extent.is_3d + 1, 2 * reach + 1)).reshape(2, -1).T
        steps = (steps - steps.max(axis=0) // 2) * strides
        steps = steps[np.argsort(np.abs(steps).sum(axis=1), kind="stable")]

        def around(centre: int) -> Neighbourhood:
            gathers = index.at(index.places[centre] + steps[: 1 if index.extent.fold > MOST_BESIDE else None])
            packed = self.pipeline.equipped(
                pack(self.pipeline.source, [], index, gathers[gathers >= 0], survey.backend)
            )
            return Neighbourhood(packed.geometry, packed.loaded, steps[: len(gathers)][gathers >= 0])

        return DipSurvey(survey, map(around, centres), index.regrouped)

    def _strides(self, gather: int, radius: float) -> np.ndarray:
        """In gathers along each axis, so that `DIP_REACH` of them are that radius."""
        index = self.pipeline.index
        strides = np.minimum(radius / self.spacings(gather), np.ptp(index.places, axis=0) / 2)
        return np.maximum(strides / DIP_REACH[index.extent.is_3d], 1).astype(int)

    def spacings(self, gather: int) -> np.ndarray:
        """The distance from one gather to the next along each axis, m."""
        index, spacings = self.pipeline.index, np.full(2, LEAST_SPACING)

        def midpoint(number: int) -> np.ndarray:
            table = self.pipeline.source.read(index.traces(np.array([number])), backends.host())[1]
            return (table["source_xy"] + table["receiver_xy"]).mean(axis=0) / 2

        for axis in (0, 1):
            apart = np.array([4, -4, 1, -1])
            others = index.at(index.places[gather] + apart[:, None] * np.eye(2, dtype=int)[axis])
            for steps, other in zip(apart[others >= 0][:1], others[others >= 0], strict=False):
                spacings[axis] = np.linalg.norm(midpoint(other) - midpoint(gather)) / abs(steps) or LEAST_SPACING
        return spacings

    def with_supergather(self, width: int) -> "Sampler":
        """One that predicts from that many neighbouring gathers together."""
        assert self.preparation
        return replace(
            self,
            pipeline=replace(self.pipeline, supergather=width),
            settings=replace(self.settings, supergather=width),
            preparation=msgspec.structs.replace(self.preparation, supergather=width),
        )

    def supergather(self, survey: Sample) -> int:
        """The widest that the data bears out."""
        return supergathers.borne_out(survey, self._neighbourhoods(survey.backend, WIDTH_PLACES, supergathers.WIDEST))

    def sample(self, backend: Backend) -> Sample | None:
        """The sample from which the next stage is estimated. None if no trace is live."""
        drawn = self.draw(backend, 1)
        return self.sample_of(backend, *drawn) if drawn else None

    def sample_of(self, backend: Backend, packed: Packed, loaded: np.ndarray) -> Sample:
        """The sample of some gathers that were drawn, as the stages so far leave them."""
        geometry, extent = packed.geometry.head(packed.counts[-1], len(loaded)), self.pipeline.index.extent
        if rate := self.pipeline.rate:
            extent = replace(extent, dt=rate.stride * extent.dt, samples=rate.samples)
        if known := self.known:
            extent = replace(extent, near_gap=known.near_gap, farthest=known.farthest_offset)
        parts = (self.settings, extent, geometry, loaded, packed.companions, self._all)
        found: dict[str, Any] = {
            "known_picks": self.picks,
            "known_band": self.band,
            "known": known,
            "known_breaks": self.breaks,
        }
        sample = Sample(backend, *parts, surface=self.surface, horizon=self.horizon, **found)
        if not self.settings.well:
            return sample
        return replace(sample, ties=partial(Memory(), "ties", partial(tied, self.pipeline, sample)))

    def draw(self, backend: Backend, stages: int) -> Drawn | None:
        """Groups of adjacent gathers, spread evenly over those of good fold. None if no trace is live."""
        index, extent = self.pipeline.index, self.pipeline.index.extent
        reach = stages * (self.pipeline.supergather - 1) + 1
        group_bytes = 4 * extent.fold * extent.samples * (reach + GATHERS_A_PICK) * (reach if extent.is_3d else 1)
        groups = int(np.clip(min(len(index) // 256, SAMPLE_BYTES // group_bytes), 1, 16))
        good = self.well_filled
        centres = ((np.arange(groups) + 0.5) * len(good) / groups).astype(int)
        places = np.unique(np.clip(centres[:, None] + np.arange(GATHERS_A_PICK) - 1, 0, len(good) - 1))
        others = (np.arange(first, min(first + 8, len(index))) for first in range(0, len(index), 8))
        for gathers in chain([good[places]], others):
            alive = self.pipeline.pack(gathers, backend, 0).geometry.traces["live"].sum(axis=1)
            if alive.any():
                packed = self.pipeline.pack(gathers[alive >= 0.25 * alive.max()], backend, stages)
                return packed, packed.loaded
        return None

    @property
    def well_filled(self) -> np.ndarray:
        """The gathers of good fold."""
        index = self.pipeline.index
        if self.only is not None:
            return self.only
        full = np.arange(len(index)) if index.donors is None else np.flatnonzero(index.donors < 0)
        usual = 0 if index.sorting == "stacked" else np.percentile(index.folds[full], 75, method="lower")
        return full[index.folds[full] >= 0.8 * usual]

    def _neighbourhoods(self, backend: Backend, most: int, width: int) -> Iterator[tuple[Geometry, np.ndarray]]:
        """Gathers from all over the survey, each with those around it, as they are in the source."""
        for gather in self.spread(min(most, len(self.pipeline.index) // 3)):
            packed = pack(self.pipeline.source, [], self.pipeline.index, np.array([gather]), backend, width)
            packed = self.pipeline.equipped(packed)
            yield packed.geometry, packed.loaded

    def spread(self, count: int) -> np.ndarray:
        """Gathers of good fold from all over the survey."""
        good = self.well_filled
        return np.unique(good[((np.arange(count) + 0.5) * len(good) / count).astype(int)])

    def central(self) -> np.ndarray:
        """Gathers of good fold, spread over the middle of an area."""
        index, good = self.pipeline.index, self.well_filled
        places = index.places[good] - np.median(index.places[good], axis=0)
        good = good[np.argsort(np.abs(places / (np.ptp(places, axis=0) + 1)).max(axis=1), kind="stable")]
        middle = good[: max(min(CENTRAL_TRACES // index.extent.typical_fold, len(good) // 4), 1)]
        count = int(np.clip(TRIED_TRACES // index.extent.typical_fold, *TRIED_GATHERS))
        return np.sort(np.random.default_rng(0).permutation(middle)[:count])

    def _all(self, most: int | None) -> Iterator[tuple[Geometry, np.ndarray]]:
        """The whole survey, or gathers spread evenly over it, as the plans made so far leave it."""
        total = len(self.pipeline.index)
        return self.pipeline.outputs(np.linspace(0, total - 1, min(most or total, total)).round().astype(int))

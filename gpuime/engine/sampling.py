"""The gathers that stand for a survey when something is estimated, tried or checked."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from gpuime.backends import Backend
from gpuime.engine.packing import Packed, pack
from gpuime.engine.pipeline import SAMPLE_BYTES, Pipeline
from gpuime.signal.batch import Geometry
from gpuime.survey import supergathers
from gpuime.survey.dips import dip_doubt
from gpuime.survey.sample import GATHERS_A_PICK, Survey

DIP_PLACES, WIDTH_PLACES = 16, 3  # at which the dip is measured, and the width of the supergathers
Sample = tuple[Packed, np.ndarray]  # some gathers, and their samples as the stages so far leave them


@dataclass(frozen=True)
class Sampler:
    """Reads them as the plans of `pipeline` leave them."""

    pipeline: Pipeline

    def dips(self, survey: Survey, peg_legs: bool, cure: str = "") -> str:
        """Empty where the earth is flat enough."""
        return dip_doubt(survey, self._neighbourhoods(survey.backend, DIP_PLACES, 3), cure, peg_legs)

    def supergather(self, survey: Survey) -> int:
        """The widest that the data bears out."""
        return supergathers.borne_out(survey, self._neighbourhoods(survey.backend, WIDTH_PLACES, supergathers.WIDEST))

    def survey(self, backend: Backend) -> Survey | None:
        """The survey as it is in the source."""
        sample = self.sample(backend, 1)
        return self.survey_of(backend, *sample) if sample else None

    def survey_of(self, backend: Backend, sample: Packed, loaded: np.ndarray) -> Survey:
        geometry = sample.geometry.head(sample.counts[-1], len(loaded))
        pipeline = self.pipeline
        parts = (pipeline.settings, pipeline.index.extent, geometry, loaded, sample.companions, self._all)
        surface = next((plan.surface for plan in pipeline.plans if plan.surface and plan.applies), None)
        return Survey(backend, *parts, surface=surface, known_picks=None if pipeline.plans else pipeline.picked)

    def sample(self, backend: Backend, stages: int) -> Sample | None:
        """Groups of adjacent gathers, spread evenly over those of good fold. None if no trace is live."""
        index, extent = self.pipeline.index, self.pipeline.index.extent
        reach = stages * (self.pipeline.settings.supergather - 1) + 1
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
        index = self.pipeline.index
        full = np.arange(len(index)) if index.donors is None else np.flatnonzero(index.donors < 0)
        usual = 0 if index.sorting == "stacked" else np.percentile(index.folds[full], 75, method="lower")
        return full[index.folds[full] >= 0.8 * usual]

    def _neighbourhoods(self, backend: Backend, most: int, width: int) -> Iterator[tuple[Geometry, np.ndarray]]:
        """Gathers from all over the survey, each with those around it, as they are in the source."""
        for gather in self.spread(min(most, len(self.pipeline.index) // 3)):
            packed = pack(self.pipeline.source, [], self.pipeline.index, np.array([gather]), backend, width)
            packed = replace(packed, screen=self.pipeline.screen)
            yield packed.geometry, packed.loaded

    def spread(self, count: int) -> np.ndarray:
        """Gathers of good fold from all over the survey."""
        good = self.well_filled
        return np.unique(good[((np.arange(count) + 0.5) * len(good) / count).astype(int)])

    def _all(self, most: int | None) -> Iterator[tuple[Geometry, np.ndarray]]:
        """The whole survey, or gathers spread evenly over it, as the plans made so far leave it."""
        total = len(self.pipeline.index)
        return self.pipeline.outputs(np.linspace(0, total - 1, min(most or total, total)).round().astype(int))

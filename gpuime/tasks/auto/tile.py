"""The shot domain in the middle of a survey, scored beside a CMP form on the same gathers."""

from dataclasses import replace

import numpy as np

from gpuime.core.settings import Settings
from gpuime.engine.calibration import Candidate, Stage
from gpuime.engine.observer import Observer
from gpuime.engine.packing import pack
from gpuime.engine.sampling import Sampler
from gpuime.engine.shots import Stages
from gpuime.engine.shots.work import Work
from gpuime.engine.sources import InMemory
from gpuime.engine.testbed import Testbed
from gpuime.methods.areal.layout import Frame, station_codes
from gpuime.methods.base import Method
from gpuime.subtraction.design import FilterDesign
from gpuime.subtraction.trial import Nature, Trial
from gpuime.survey.sample import Survey

REACH = 10  # wavelengths of offset, and of midpoint either side: ISS takes their cube
INNER = 0.6  # of that reach: further out the prediction is tapered
SCORED_GATHERS = 4
LEAST_SHOTS = 16  # in the tile: fewer are no line
SMALL = 2_000_000  # samples: such a tile takes under 5 s, so there is time to try another source
MOST_TRACES = 100_000  # that are read for it
SURFACE_PERIODS, INTERNAL_PERIODS = 70, 26  # of the record, from the first reflection. ISS takes their square
Predicted = tuple[np.ndarray, Nature, np.ndarray]  # a testbed's models, what is known of them, and where they hold


class Tile:
    """`problem` says why the shot domain cannot be tried, if it cannot."""

    def __init__(self, stage: Stage, first_reflection: float, observer: Observer) -> None:
        self.observer = observer
        self.stage, self.first_reflection, survey, index = stage, first_reflection, stage.survey, stage.pipeline.index
        self.reach = min(
            survey.extent.farthest, REACH * survey.velocity.top * survey.band.period + survey.extent.near_gap
        )
        sampled = survey.geometry.traces[survey.geometry.traces["live"]]
        self.problem = ""
        if survey.why_no_moveout or survey.settings.nmo_applied or index.regrouped:
            self.problem = "it needs the raw gathers of a whole line"
        elif (sampled["source_xy"] == sampled["receiver_xy"]).all():
            self.problem = "the traces have no coordinates"
        elif survey.extent.is_3d:
            self.gathers = Sampler(stage.pipeline).central().tolist()
        elif not (frame := Frame.of([sampled])) or not frame.straight:
            self.problem = "the traces cover an area, but have no inline and crossline numbers"
        else:
            self._read(frame)

    @property
    def is_small(self) -> bool:
        return not self.stage.survey.extent.is_3d and self.samples.size <= SMALL

    def _read(self, frame: Frame) -> None:
        """Gathers outward from the middle, for as long as their midpoints are within reach."""
        pipeline, index = self.stage.pipeline, self.stage.pipeline.index
        middle = np.searchsorted(np.cumsum(index.folds), index.folds.sum() / 2)
        order = np.argsort(np.abs(index.places - index.places[middle]) @ [len(index), 1], kind="stable")
        parts, self.gathers = [], list[int]()
        for gather in order[np.cumsum(index.folds[order]) <= MOST_TRACES]:
            numbers = index.traces(gather[None])
            samples, table, _ = pipeline.source.read(numbers, self.stage.backend)
            along = frame.pairs(table)[..., 0].mean()
            parts.append((numbers, samples, table, along))
            if abs(along - parts[0][3]) > self.reach:
                break
            if abs(along - parts[0][3]) < (1 - INNER) * self.reach:
                self.gathers.append(int(gather))
        numbers, samples, table = (np.concatenate([part[n] for part in parts]) for n in range(3))
        near = np.flatnonzero(table["live"] & (np.abs(table["offsets"]) <= self.reach))
        near = near[np.argsort(numbers[near])]
        self.numbers, self.samples, self.table = numbers[near], samples[near], table[near]
        if len(np.unique(station_codes(self.table["source_xy"]))) < LEAST_SHOTS or self.table["delay"].any():
            self.problem = "the line is too short, or its records begin late"

    def designs(self, method: Method, survey: Survey, rival: Candidate | None, periods: float) -> list[FilterDesign]:
        """For a shot-domain method, and then for its `rival` if there is one, on that many periods of the record."""
        stage, settings = self.stage, replace(survey.settings, velocity=survey.velocity, supergather=1)
        settings = settings._without_wells  # they need not lie in the tile
        if survey.extent.is_3d:
            testbed = Testbed(stage.pipeline, stage.survey, np.array(self.gathers))
            models, nature, inside = self._over_an_area(method, settings, testbed)
        else:
            some = np.unique(np.linspace(0, len(self.gathers) - 1, SCORED_GATHERS).astype(int))
            testbed = Testbed(stage.pipeline, stage.survey, np.sort(self.gathers)[some])
            models, nature, inside = self._on_a_line(method, settings, testbed, periods)
        trial = testbed.trial_of(np.nan_to_num(models))
        trials = [(trial if nature.gain is None else trial.divided_by(nature.gain), nature)]
        if rival and rival.design:
            trials.append((testbed.trial(rival.plan), rival.plan.nature))
        return [
            FilterDesign(stage.backend, survey.band, survey.settings, _within(trial, inside), own)
            for trial, own in trials
        ]

    def _over_an_area(self, method: Method, settings: Settings, testbed: Testbed) -> Predicted:
        """From the survey itself, for the testbed's traces alone."""
        source, numbers = self.stage.pipeline.source, testbed.traces
        wanted, work = np.unique(numbers[numbers >= 0]), Work(self.stage.backend, self.observer)
        stored, nature = Stages(source, [], settings, work).predicted(method, wanted)
        models = np.zeros((len(numbers), len(stored), *testbed.data.shape[1:]), np.float32)
        for gather, each in enumerate(testbed.gathers):
            packed = pack(
                source, stored, self.stage.pipeline.index, each.geometry.keys["number"][:1], self.stage.backend
            )
            scales = packed.geometry.companion_scales[0, :, None, None] / each.geometry.scales[0]
            models[gather, :, : len(each.own)] = packed.companions[0] * scales  # type: ignore[index]
        return models, nature, (numbers >= 0)[..., None]

    def _on_a_line(self, method: Method, settings: Settings, testbed: Testbed, periods: float) -> Predicted:
        """From the near offsets and the first periods of the gathers that were read."""
        band, near_gap = self.stage.survey.band, self.stage.survey.extent.near_gap
        samples = min(band.count(self.first_reflection + periods * band.period), self.samples.shape[1])
        source = InMemory(np.ascontiguousarray(self.samples[:, :samples]), self.table, band.dt)
        stored, nature = Stages(source, [], settings, Work(self.stage.backend, Observer())).predicted(method)
        rows = np.minimum(np.searchsorted(self.numbers, testbed.traces), len(self.numbers) - 1)
        inner = np.abs(self.table["offsets"][rows]) <= INNER * self.reach + near_gap
        inside = ((self.numbers[rows] == testbed.traces) & inner)[..., None] & (np.arange(band.samples) < samples)
        models = np.stack([each.rows[rows.ravel()].reshape(*rows.shape, -1) for each in stored], axis=1)
        models = np.pad(models / (np.abs(models).max() + 1e-30), [(0, 0)] * 3 + [(0, band.samples - samples)])
        return models, replace(nature, gain=None), inside


def _within(trial: Trial, inside: np.ndarray) -> Trial:
    """With all else muted."""
    planted, there = trial.planted, inside[trial.planted.gathers]
    planted = replace(planted, events=planted.events * there, weights=planted.weights * there)
    return replace(trial, data=trial.data * inside, models=trial.models * inside[:, None], planted=planted)

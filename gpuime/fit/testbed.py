"""Gathers from all over a survey, with planted primaries, on which the plans for a stage are tried."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuime.apply.packing import Packed
from gpuime.apply.pipeline import SAMPLE_BYTES
from gpuime.apply.suitability import energy_removed
from gpuime.backends import Backend
from gpuime.fit.check import WIDEST, Check, Measured, Planting
from gpuime.fit.estimates import checks
from gpuime.fit.estimates.pseudo_wells import from_the_wells
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.matching import planted
from gpuime.fit.matching.planted import Planted, Score
from gpuime.fit.matching.trial import Trial
from gpuime.fit.sampling import Sampler
from gpuime.predict.base import Bounded, Plan
from gpuime.predict.given import GivenPlan
from gpuime.predict.internal.tied import TiedPlan
from gpuime.signal.batch import Batch, Geometry, ramp, single
from gpuime.signal.onsets import PEAK_DELAY
from gpuime.signal.spectrum import amplitude_of, zero_phase

TRIAL_SAMPLES = 3_000_000  # in all of its gathers
LEAST_TRIAL, USUAL_TRIAL, MOST_TRIAL = 3, 6, 24  # gathers
GATHERS_A_TRIAL = 2000  # for one more: it costs a core as much as 200 gathers of a run, which adds a tenth
SCORED_SAMPLES, PLANTINGS = 500_000, (2, 6)  # in the gathers on which plans are scored, and their least and most
LEFT_OF_THE_FIRST = 0.8  # of the energy above the first multiple: a right prediction leaves all of it
PICKING_ERROR = 0.02  # either way: planted exactly along the picks, events pass radon more easily than real ones do


def trial_gathers(sampler: Sampler) -> np.ndarray:
    """The numbers of the gathers that a testbed takes, unless it is given others."""
    extent, good = sampler.pipeline.index.extent, len(sampler.well_filled)
    count = int(np.clip(TRIAL_SAMPLES // (extent.fold * extent.samples), LEAST_TRIAL, MOST_TRIAL))
    wanted = USUAL_TRIAL + good // GATHERS_A_TRIAL if sampler.only is None else good
    return sampler.spread(min(count, good, wanted))


def removed_by(plan: Plan, packed: Packed, gather: int, loaded: np.ndarray, backend: Backend) -> np.ndarray:
    """What a plan takes from one gather of a sample, on the host."""
    geometry, members = packed.geometry.around(gather)
    others = None if packed.companions is None else packed.companions[members]
    batch = Batch(backend, geometry, loaded[members], plan.all_tables(geometry), others)
    with np.errstate(all="ignore"):
        return np.nan_to_num(backend.mute(plan.multiples(batch), batch.data)[0], posinf=0, neginf=0)


def left_by(plan: Plan, packed: Packed, stage: int, loaded: np.ndarray, backend: Backend) -> np.ndarray:
    """A sample after one stage, a gather at a time to bound the memory."""
    out = loaded[: packed.counts[stage + 1]].copy()
    for gather in range(len(out)):
        out[gather] -= removed_by(plan, packed, gather, loaded, backend)
    return out


@dataclass(frozen=True)
class Assessment:
    """What a finished plan does to the gathers of a testbed."""

    score: Score
    check: Check
    lost_of_the_stack: float  # the share of its energy, if a stored prediction also takes the first primaries; else 0
    energy_removed: float  # see `suitability.energy_removed`
    where_it_acts: float  # the share of the score's planted primaries that comes through; 1 for a moveout filter

    @property
    def kept(self) -> float:
        """The lesser of that and of the check's share. It is the one that is reported."""
        return min(self.check.kept.share, self.where_it_acts)


@dataclass(frozen=True)
class _Gather:
    """One, and its neighbours, as the earlier stages leave them."""

    packed: Packed
    loaded: np.ndarray

    @property
    def own(self) -> np.ndarray:
        """Its rows, without a stack's halo or borrowed traces."""
        return np.sort(self.packed.slots)

    @property
    def geometry(self) -> Geometry:
        return self.packed.geometry.head(1, len(self.loaded))


class Testbed:
    """Every candidate for a stage is scored on the same one."""

    def __init__(self, sampler: Sampler, survey: Sample, gathers: np.ndarray | None = None) -> None:
        """For the stage that follows the plans of the sampler's pipeline; on those `gathers`, if any are named."""
        self.pipeline, self.survey, self.backend = sampler.pipeline, survey, survey.backend
        gathers = trial_gathers(sampler) if gathers is None else gathers
        found = [each for each in map(self._read, gathers) if each.loaded[0, each.own].any()]
        self.gathers = found or [self._read(survey.geometry.keys["number"][0])]
        self.data = self._stacked([each.loaded[0, each.own] for each in self.gathers])
        self.keys = np.concatenate([each.geometry.keys[:1] for each in self.gathers])

    def _read(self, gather: int) -> _Gather:
        packed = self.pipeline.pack(np.array([gather]), self.backend, len(self.pipeline.plans) + 1)
        loaded = packed.loaded
        with self.backend.flush_to_zero():
            for stage, earlier in enumerate(self.pipeline.plans):
                loaded = left_by(earlier, packed, stage, loaded, self.backend)
        return _Gather(packed, loaded)

    def _stacked(self, parts: list[np.ndarray]) -> np.ndarray:
        """Arrays (..., traces, samples) as one, padded to the largest fold."""
        fold = max(len(each.own) for each in self.gathers)
        return np.stack([np.pad(p, [(0, 0)] * (p.ndim - 2) + [(0, fold - p.shape[-2]), (0, 0)]) for p in parts])

    @cached_property
    def planted(self) -> Planted:
        """The planted primaries. They are the same for every plan, so that scores differ by the plans alone."""
        plantings = [self.gathers[g] for g in self._planted_in]
        reflectivity, zone = zip(*(self._primaries(seed, each) for seed, each in enumerate(plantings)), strict=True)
        parts = (self.data[self._planted_in], self._stacked(list(reflectivity)), self._stacked(list(zone)))
        return Planted.among(self.survey.band, self._planted_in, *parts)

    @cached_property
    def _planted_in(self) -> np.ndarray:
        """Some gathers from all over, or a lone one again and again, each time with other events."""
        count = int(np.clip(SCORED_SAMPLES // self.data[0].size, *PLANTINGS))
        return ((np.arange(count) + 0.5) * len(self.gathers) / count).astype(int)

    def _primaries(self, seed: int, gather: _Gather) -> tuple[np.ndarray, np.ndarray]:
        """Events with their moveout, and where reflections count."""
        band, onsets, geometry, own = self.survey.band, self.survey.onsets, gather.geometry, gather.own
        batch = Batch(self.backend, geometry, gather.loaded, onsets.tables(geometry))
        zone = onsets.multiples(batch, "any").on(self.backend)[0, own]
        if self.survey.extent.stacked:
            return planted.along_a_section(band, gather.loaded[0, own], seed), zone
        offsets, slowness = np.abs(geometry.traces["offsets"][0, own]), batch.tables["onset slowness"][0, 0]
        tangents = offsets[:, None] * np.sqrt(slowness) / (np.arange(band.samples) + 1)
        picked_wrongly = slowness * (1 + PICKING_ERROR * (-1) ** seed) ** 2
        return planted.along_hyperbolas(self.backend, offsets, picked_wrongly, seed), zone * ramp(
            10 * (WIDEST - tangents)
        )

    def _over(self, plan: Plan) -> Callable[..., object]:
        """Large gathers go one at a time."""
        return self.backend.each if 4 * plan.working_floats < SAMPLE_BYTES else map

    def trial(self, plan: Plan) -> Trial:
        """The gathers with a plan's predictions, and without the gain that the plan has found."""
        trial = self.trial_of(self._predicted(plan))
        if plan.nature.bounces == "any" and plan.nature.true_phase and self.survey.wells:
            trial = replace(trial, primaries=self._of_the_logs)
        return trial if plan.conditioning.gain is None else trial.divided_by(plan.conditioning.gain)

    @cached_property
    def _of_the_logs(self) -> np.ndarray:
        """The primaries that the tied logs explain."""
        return self._predicted(TiedPlan(from_the_wells(self.survey).value, self.survey).of_primaries())[:, 0] * (
            self.data != 0
        )

    def _predicted(self, plan: Plan) -> np.ndarray:
        """(G, M, X, T)."""

        def predicted(gather: _Gather) -> np.ndarray:
            geometry, tables = gather.geometry, plan.all_tables(gather.geometry)
            batch = Batch(self.backend, geometry, gather.loaded, tables, gather.packed.companions)
            with self.backend.flush_to_zero(), np.errstate(all="ignore"):
                models = plan.models(batch)[0]
            return np.where(np.isfinite(models).all(), models[:, gather.own], np.float32(0))

        return self._stacked(list(self._over(plan)(predicted, self.gathers)))  # type: ignore[call-overload]

    def trial_of(self, models: np.ndarray) -> Trial:
        """The gathers with predictions (gathers, models, traces, samples) that were made elsewhere."""
        fold, stacked = self.survey.extent.typical_fold, self.pipeline.index.sorting == "stacked"
        return Trial(self.data, models, self.planted, fold, stacked)

    @property
    def traces(self) -> np.ndarray:
        """(G, X): the number of each trace in the source, or -1."""
        numbers = [each.packed.indices[np.argsort(each.packed.slots), None] + 1 for each in self.gathers]
        return self._stacked(numbers)[..., 0] - 1

    def predictions(self, plan: Plan) -> list[Bounded]:
        """For the gathers of the plantings. They serve any subtraction that the plan is then given."""

        def predicted(number: int) -> Bounded:
            with self.backend.flush_to_zero(), np.errstate(all="ignore"):
                return plan.bounded(self._batch(plan, number))

        some = np.unique(self._planted_in).tolist()
        made = dict(zip(some, self._over(plan)(predicted, some), strict=True))  # type: ignore[call-overload]
        return [made[number] for number in self._planted_in]

    def _batch(self, plan: Plan, number: int) -> Batch:
        gather = self.gathers[number]
        return Batch(
            self.backend, gather.geometry, gather.loaded, plan.all_tables(gather.geometry), gather.packed.companions
        )

    def _removed(self, plan: Plan, batch: Batch, prediction: Bounded | None) -> np.ndarray:
        """(X, T). With no `prediction`, one is made."""
        with self.backend.flush_to_zero(), np.errstate(all="ignore"):
            removed = plan.subtracted(batch, prediction or plan.bounded(batch))
            return np.nan_to_num(self.backend.mute(removed, batch.data)[0], posinf=0, neginf=0)

    def scored(self, plan: Plan, predictions: list[Bounded]) -> tuple[Score, np.ndarray]:
        """The score of a finished plan, and what it removes (plantings, X, T).

        A product of earlier events cannot hold a planted one, so such a prediction is not made again: that would only
        add scatter. An operator that is fitted to each gather is fitted again.
        """

        def both(number: int) -> np.ndarray:
            batch, own = self._batch(plan, self._planted_in[number]), self.gathers[self._planted_in[number]].own
            planted, prediction = replace(batch, loaded=batch.loaded.copy()), predictions[number]
            planted.loaded[0, own] += self.planted.events[number, : len(own)]
            if is_held := plan.adaptive and not plan.nature.fitted:
                drifted = plan.adaptive.drifted(batch.tables, slice(number, number + 1))
                planted = replace(planted, tables=batch.tables | drifted)
            removed = (
                self._removed(plan, batch, prediction),
                self._removed(plan, planted, prediction if is_held else None),
            )
            return np.stack(removed)[:, own]

        parts = self._stacked(list(self._over(plan)(both, range(len(predictions)))))  # type: ignore[call-overload]
        return self.planted.score(self.data[self._planted_in], parts[:, 0], parts[:, 1]), parts[:, 0]

    @cached_property
    def _plantings(self) -> list[Planting]:
        """Those of the check from end to end."""
        survey, band, plantings = self.survey, self.survey.band, []
        traces = self.data[self._planted_in] * np.sqrt(self.planted.weights)
        frequencies = np.fft.rfftfreq(band.padded_size, band.dt)
        power = (np.abs(np.fft.rfft(traces, band.padded_size)) ** 2).sum(axis=(0, 1))
        wavelet = zero_phase(band, frequencies, amplitude_of(power, frequencies, band))
        for seed, gather in enumerate(self.gathers[g] for g in self._planted_in):
            geometry, offsets = gather.geometry, gather.geometry.traces["offsets"] * (not survey.extent.stacked)
            batch = Batch(self.backend, geometry, gather.loaded, survey.onsets.tables(geometry))
            first = np.broadcast_to(
                np.minimum((survey.onsets(batch)[..., 0] + PEAK_DELAY) * band.period, band.duration), offsets.shape
            )
            slowness = batch.tables["onset slowness"][0, 0] * band.dt**2
            plantings.append(Planting.of(band, wavelet, gather.loaded, offsets, first, slowness, seed))
        return plantings

    def checked(self, plan: Plan, removed: np.ndarray) -> Check:
        """From end to end, for a finished plan that has `removed` that from the gathers of the plantings."""
        plantings, band = self._plantings, self.survey.band

        def measured(number: int) -> Measured:
            batch, own = self._batch(plan, self._planted_in[number]), self.gathers[self._planted_in[number]].own
            scales = single(batch.geometry.scales[0] / batch.geometry.scales)[:, None, None]
            planted = replace(batch, loaded=batch.loaded + plantings[number].traces(band.samples) * scales)
            return plantings[number].measured(
                self._removed(plan, planted, None)[own] - removed[number, : len(own)], own
            )

        first = float(np.median([each.apexes[0] for each in plantings])) - band.period
        return Check.of(list(self._over(plan)(measured, range(len(plantings)))), first, band.duration)  # type: ignore[call-overload]

    def assess(self, plan: Plan, predictions: list[Bounded] | None = None) -> Assessment:
        """The score and the check of a finished plan, whose `predictions` may be at hand."""
        score, removed = self.scored(plan, predictions or self.predictions(plan))
        data, check = self.data[self._planted_in], self.checked(plan, removed)
        with np.errstate(all="ignore"):
            share = float(np.median(np.nan_to_num(energy_removed(self.backend, data, removed), posinf=0, neginf=0)))
        # The score's events are 2 % off the picks, which can cost even a good moveout filter a third of them.
        kept = 1.0 if plan.by_moveout else score.kept
        lost = self._lost_of_the_stack(plan, data, removed) if isinstance(plan, GivenPlan) else 0.0
        return Assessment(score, check, lost, share, kept)

    def _lost_of_the_stack(self, plan: Plan, data: np.ndarray, removed: np.ndarray) -> float:
        """A stored prediction cannot be made again, so planted primaries do not show those that it holds.

        But one that holds primaries takes those above the first multiple too. Later times may hold only multiples.
        """
        some, gain = self._planted_in, 1 if plan.conditioning.gain is None else plan.conditioning.gain
        traces = [each.geometry.traces[0, each.own] for each in (self.gathers[g] for g in some)]
        before, after = checks.stacked_energies(
            self.survey, self.keys[some], traces, data / gain, (data - removed) / gain
        )
        early = self.survey.band.times < max(
            min(2 * each.apexes[0] for each in self._plantings) - 5 * self.survey.band.period,
            self._plantings[0].apexes[0],
        )
        takes_the_first = after[early].sum() <= LEFT_OF_THE_FIRST * before[early].sum()
        return float(1 - after.sum() / (before.sum() + 1e-30)) if takes_the_first else 0.0

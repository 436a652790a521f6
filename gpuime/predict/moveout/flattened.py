"""Plans that tell multiples from primaries by their moveout, on gathers that NMO has flattened."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, Value, term
from gpuime.core.errors import require
from gpuime.predict.base import Plan
from gpuime.predict.moveout.trend import fitted_by_a_parabola
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import MoveoutParameters
from gpuime.signal.batch import NOT_FLAT, Batch, Geometry, Tables, ramp, single
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.moveout import Moveout

CONVERGING = 1.5  # times the limit, for the true stretch: it counts the rise in velocity, which picks make jagged
EARLY = 0.97  # cos 14 degrees: the factor on the time of the first multiple of a sea floor that dips so much
FADE = 5  # the weights fall to zero over the last sixth of the offsets within the limit
MUTED = 2e-4  # of a trace's energy: until it has had this much it is muted, and from twice this it is not
EARLY_LEAK = 5  # times more, before any surface multiple can come: there the stretch is worst, and few traces are live
LEAST_FOLD = 4  # live traces: with so few, flat cannot be told from curved, and from twice as many it can
QUIET = 1e-3  # of the greatest level: a silence is raised no further
OUTWEIGHED = 0.3  # of the removed energy: with so little left, half as much is given back
LEAK_PERIODS = 4  # either side, over which energies are compared


def _reach(times: Array, slowness: Array, converging: Value, stretch: float) -> Term:
    """The offset at which NMO stretches so much, at each time. Where the velocity rises, hyperbolas converge."""
    t, converging = term(times), term(converging)
    a, b, c = (converging * stretch).energy(), slowness - 2 * stretch**2 * t * converging, t * t * (stretch**2 - 1)
    return (2 * c / (b + (b * b - 4 * a * c).at_least(0).root())).root()


class Flattening:
    """NMO, and the weights of the samples that it leaves fit to use."""

    def __init__(self, parameters: MoveoutParameters, survey: Survey) -> None:
        self.band, self.stretch, self.farthest = survey.band, parameters.stretch, survey.extent.farthest
        self.onsets, start, velocity = survey.onsets, parameters.start, survey.velocity
        if parameters.slowing is not None:
            velocity = replace(velocity, _factors=parameters.slowing)
        self.moveout = None if survey.is_flat else Moveout(self.band, velocity)
        require(
            (start or 0) < self.band.duration,
            f"--start is {start} s, but the record is {self.band.duration:.3g} s long.",
        )
        self._around = Boxcar(self.band.count(LEAK_PERIODS * self.band.period))
        self.surface_only = parameters.surface_only
        self.start, self.periods = start, single(self.band.times / self.band.period)

    def tables(self, geometry: Geometry) -> Tables:
        """Each trace's distance, and the tables of NMO and of the first reflection."""
        own = geometry.head(geometry.count, geometry.count)
        tables = {"distances": single(np.abs(own.traces["offsets"])[..., None])} | self.onsets.tables(own)
        return tables | (self.moveout.tables(own) if self.moveout else {})

    def flatten(self, batch: Batch) -> tuple[Array, Array]:
        """The gathers, and weights that are zero in mutes and above the start, and fade with the stretch."""
        flat = self.moveout.apply(batch, batch.data) if self.moveout else batch.data
        weights = term(flat).nonzero() * self._started(batch)
        if self.moveout:
            nearness = term(self._reaches(batch)) * (FADE / (batch.tables["distances"] + 1e-3))
            weights *= (nearness - FADE).clip(0, 1)
        return flat, weights.on(batch.backend)

    def _reaches(self, batch: Batch) -> Array:
        """(count, 1, samples)"""
        backend, slowness = batch.backend, batch.tables["slowness"][: batch.count, None]
        times, slope = backend.xp.arange(self.band.samples, dtype=np.float32), backend.xp.zeros_like(slowness)
        slope[..., 1:-1] = (slowness[..., 2:] - slowness[..., :-2]) / 2
        converging = (term(slope) * 0.5).at_most(0)
        true = _reach(times, slowness, converging, CONVERGING * self.stretch).on(backend)
        return _reach(times, slowness, 0, self.stretch).at_most(true).on(backend)

    def _started(self, batch: Batch) -> Array:
        """The first reflection is no multiple, but is the strongest event and the least flat at far offsets."""
        xp, periods = batch.backend.xp, batch.backend.constant(self.periods)
        if self.start is not None:
            return ramp(periods - (self.start / self.band.period if self.start else -1), xp)
        first = self.onsets(batch)
        # An onset holds the wavelet's delay, which a multiple has only once; and dips make a multiple early.
        start = xp.maximum(first + 2, 2 * EARLY * first - 3) if self.surface_only else first + 2
        return ramp(2 * (periods - start), xp)

    def flatness(self, backend: Backend, flat: Array, weights: Array) -> Array:
        """(count, 1, 1): the semblance of each flattened gather, with all times balanced."""
        fold, sums = term(weights).across(backend), (term(flat) * weights).across(backend)
        energy = (term(flat).energy() * weights).across(backend)
        level = self._around(backend, self._around(backend, energy))
        balance = (term(fold) / LEAST_FOLD - 1).clip(0, 1) / (
            term(level) + QUIET * level.max(axis=2, keepdims=True) + 1e-30
        )
        stacked, whole = (balance * each for each in (term(sums).energy() / (term(fold) + 1e-6), energy))
        return (stacked.along(backend) + 1e-6) / (whole.along(backend) + 1e-6)

    def primary_arrivals(self, keys: np.ndarray) -> np.ndarray:
        """The time of a primary at the far offset, s, against zero-offset time: (gathers, samples)."""
        times = self.band.times
        slowness = self.moveout.velocity.squared_slowness(keys, times) if self.moveout else np.zeros((len(keys), 1))
        return np.sqrt(times**2 + slowness * self.farthest**2)

    def outside_mutes(self, batch: Batch, removed: Array) -> Array:
        """A mute that was filtered afterwards holds no zeros, but next to none of its trace's energy."""
        backend = batch.backend
        energy = backend.running_sum(term(batch.data).energy().on(backend))
        begun = (term(energy) * (1 / (MUTED * energy[..., -1:] + 1e-30)) - 1).clip(0, 1)
        return (removed * begun).on(backend)[:, None]


class FlatPlan(Flattening, Plan):
    """Only what is removed goes through inverse NMO, so the round trip never touches the primaries."""

    matched = False
    by_moveout = True
    takes_neighbours = False

    def __init__(self, parameters: MoveoutParameters, survey: Survey) -> None:
        Plan.__init__(self, survey)
        Flattening.__init__(self, parameters, survey)
        self.leak, self.spare_avo, self.least_flatness = (
            parameters.leak,
            parameters.spare_avo,
            parameters.least_flatness,
        )
        self._nearby = Boxcar(self.band.count(self.band.period / 2))
        if self.spare_avo:
            self.chosen["AVO spared"] = self.spare_avo
        if self.moveout and survey.settings.velocity is None:
            self.chosen["velocities"] = "picked automatically"
        elif self.moveout and parameters.slowing is not None:
            self.chosen["velocities"] = f"given, and slowed by up to {1 - parameters.slowing[:, 1].min():.1%}"

    def where_flat(self, batch: Batch, flat: Array, weights: Array) -> Array:
        """(count, 1, 1): 0 for a gather whose velocities are wrong, so that its primaries would pass for multiples."""
        unfit = self.flatness(batch.backend, flat, weights) < self.least_flatness
        batch.tallies[NOT_FLAT] = unfit.ravel().astype(np.float32)
        return (~unfit).astype(np.float32)

    def without_avo(self, batch: Batch, flat: Array, weights: Array, removed: Array) -> Term:
        """What is removed from flattened gathers, less a share of its fit by a polynomial in x^2 at each time.

        A multiple has such a part too, so that is given back only at times where a primary is left.
        """
        backend, left = batch.backend, term(removed)
        if not self.spare_avo:
            return left
        primaries, multiples = (
            term(self._nearby(backend, each.energy().across(backend)))
            for each in (term(flat) * weights - removed, left)
        )
        share = (self.spare_avo * primaries / (primaries + OUTWEIGHED * multiples + 1e-30)).on(backend)
        squares = (batch.tables["distances"] / self.farthest) ** 2
        return term((left - fitted_by_a_parabola(backend, squares, weights, removed) * share * weights).on(backend))


class CurvedPlan(FlatPlan):
    """Some of every primary passes for curved. So where little more than that would go, nothing does:

    factor = 1 - (leak * energy that is kept / energy that is curved)^3.
    """

    @abstractmethod
    def curved(self, batch: Batch, flat: Array, weights: Array) -> Array:
        """The part of some flattened gathers that is not flat.

        Args:
            batch: The gathers, with their offsets in metres.
            flat: Their traces after NMO, as (count, fold, samples).
            weights: From 0 to 1, in the same shape. They are zero in mutes, and fade with the stretch.

        Returns:
            The multiples times those weights, in the shape and at the scale of `flat`.
        """

    def energies(self, batch: Batch, flat: Array, weights: Array, curved: Array) -> list[Array]:
        """The energies of what is kept and of what is curved, each as (count, 1, samples)."""
        parts = (term(flat) * weights - curved, term(curved))
        return [self._around(batch.backend, part.energy().across(batch.backend)) for part in parts]

    def predict(self, batch: Batch) -> Array:
        backend, (flat, weights) = batch.backend, self.flatten(batch)
        removed = self.curved(batch, flat, weights)
        kept, curved = self.energies(batch, flat, weights, removed)
        early = ramp(2 * self.onsets(batch) - backend.constant(self.periods), backend.xp)
        early *= self.start is None
        leaked = backend.xp.minimum(self.leak * (1 + EARLY_LEAK * early) * kept / (curved + 1e-30), 1)
        share = (1 - leaked**3) * self.where_flat(batch, flat, weights)
        removed = (self.without_avo(batch, flat, weights, removed) * share).on(backend)
        return self.outside_mutes(batch, self.moveout.undo(batch, removed) if self.moveout else removed)


def stack_of(backend: Backend, flat: Array, weights: Array) -> Array:
    """(gathers, 1, samples): the weighted mean over offset."""
    return (term(flat) * weights).across(backend) / (term(weights).across(backend) + 1e-6)


def less_the_stack(backend: Backend, flat: Array, weights: Array) -> Term:
    """Weighted, so that the edge of a mute is no event."""
    return (term(flat) - stack_of(backend, flat, weights)) * weights

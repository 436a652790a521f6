"""What a plan is: the operators of one method, built from its parameters for one survey."""

from abc import ABC, abstractmethod
from dataclasses import replace

from gpuime.backends import Array
from gpuime.backends.terms import Term, term
from gpuime.conditioning.gain_and_statics import Conditioning
from gpuime.core.estimate import Findings
from gpuime.predict.amplitudes import conditioning_of, described, gain_of
from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.shots import Prediction, Shots
from gpuime.predict.nature import Nature
from gpuime.predict.survey import Survey
from gpuime.recipe.quantities import Amplitudes
from gpuime.signal.batch import STRENGTH, Batch, Geometry, Tables
from gpuime.signal.envelopes import total
from gpuime.signal.lattice import Cells, carried
from gpuime.signal.regularise import OffsetGrid
from gpuime.subtraction.adaptive import AdaptiveFilter

STRENGTH_STRIDE = 4  # traces: enough for a map
WORKING_GATHERS, WORKING_GRIDS = 11, 12  # the arrays of each size that a matching and a prediction hold at once


class Plan(Findings, ABC):
    """A method made ready for one survey. It holds host arrays only, and no samples, so it can go to any worker.

    `predict` and `multiples` must not read anything back from the device. A prediction should grow in proportion to
    the data, so that one matching filter serves every gather.
    """

    matched = True  # False for a prediction at true amplitude, which is subtracted as it is
    removes = True  # False if it changes primaries on purpose, so that its output may be stronger or far weaker
    assessable = True  # False if it only passes on what other stages have done
    by_moveout = False  # True if it takes part of every primary whose moveout is not that of the picks
    takes_flat_layers = False  # whether dips spoil the prediction
    predicts_peg_legs = False  # of the water layer, which even a slight dip spoils
    takes_neighbours = True  # False if it never forms a supergather
    nature = Nature()
    conditioning = Conditioning()
    adaptive: AdaptiveFilter | None = None
    unfounded = ""  # why nothing but its own fit speaks for its multiples
    declined = False  # True if it is not applied
    model_count = 1  # of the predictions that it makes
    carried_from: OffsetGrid | None = None  # the grid of `gridded`, if its prediction can serve other gathers

    def __init__(self, survey: Survey) -> None:
        self.onsets = survey.onsets
        self.working_floats = WORKING_GATHERS * survey.fold * survey.band.samples  # for one gather

    @property
    def applies(self) -> bool:
        """Whether it subtracts anything."""
        return not self.declined and (not self.adaptive or self.adaptive.trust > 0)

    def condition_by(self, amplitudes: Amplitudes, survey: Survey, by_trace: bool = False) -> None:
        """Take on what is removed from the data before a prediction, and put back on it."""
        self.conditioning = conditioning_of(amplitudes, survey, by_trace)
        self.chosen |= described(amplitudes)

    def subtract_by(self, adaptive: AdaptiveFilter) -> None:
        """Take on a subtraction that was designed with the gain taken out, so that a gain changes no decision."""
        self.adaptive, gain = adaptive, self.conditioning.gain
        if gain is not None:
            decay = adaptive.decay * gain**2
            self.adaptive = replace(adaptive, decay=decay / decay.mean())

    def tables(self, geometry: Geometry) -> Tables:
        """What a prediction needs that depends on the batch's geometry. It travels with the samples."""
        return {}

    def all_tables(self, geometry: Geometry) -> Tables:
        """Its own, and those of the conditioning, the first reflection and the adaptive subtraction."""
        matching = self.adaptive.tables(geometry.count) if self.adaptive else {}
        onsets = self.onsets.tables(geometry) if self.nature.bounces else {}
        on_lattice = geometry.lattice and self.carried_from
        own = Cells(geometry).tables(on_lattice, self.tables) if on_lattice else self.tables(geometry)
        return self.conditioning.tables(geometry) | onsets | own | matching

    @abstractmethod
    def predict(self, batch: Batch) -> Array:
        """(count, models, fold, samples), with the sign of the multiples, from a conditioned batch."""

    def gridded(self, batch: Batch) -> Array:
        """(count, nodes, samples): the same on the grid `carried_from`."""
        raise NotImplementedError

    def models(self, batch: Batch) -> Array:
        """The prediction for the traces as they are."""
        return self._bounded(batch)[0]

    def _bounded(self, batch: Batch) -> tuple[Array, Term | None]:
        """The models, and the weights that keep them out of the times before a multiple can arrive."""
        conditioned, put_back = self.conditioning.removed(batch)
        if batch.geometry.lattice and self.carried_from:
            models = put_back(carried(conditioned, self.carried_from, self.gridded)[:, None])
        else:
            models = put_back(self.predict(conditioned))
        if not self.nature.bounces:
            return models, None
        possible = self.onsets.multiples(conditioned, self.nature.bounces, self.nature.early)
        # The first primaries, or the silence above them, would decide such a filter. Any other prediction may be
        # matched in windows of many taps, which that silence keeps from reaching up to the first primary.
        if self.nature.bounces == "surface" or self.nature.true_phase:
            each = [(possible * models[:, m]).on(batch.backend)[:, None] for m in range(models.shape[1])]
            models = batch.backend.xp.concatenate(each, axis=1) if each[1:] else each[0]
        return models, possible

    def multiples(self, batch: Batch) -> Array:
        """(count, fold, samples): what to subtract."""
        if not self.applies:
            return batch.backend.xp.zeros_like(batch.data)
        backend, (models, possible) = batch.backend, self._bounded(batch)
        if not self.adaptive:
            return models[:, 0] if possible is None else (term(models[:, 0]) * possible).on(backend)
        matched = self._matched(batch, models, possible)
        after, before = (total(backend, term(each[:, ::STRENGTH_STRIDE]).energy()) for each in (matched, models[:, 0]))
        batch.tallies.setdefault(STRENGTH, backend.xp.sqrt(after / before).ravel())
        return matched

    def _matched(self, batch: Batch, models: Array, possible: Term | None) -> Array:
        assert self.adaptive
        matched = self.adaptive(batch.backend, batch.data, models, batch.tables)
        return matched if possible is None else (term(matched) * possible).on(batch.backend)  # filters reach earlier

    def with_and_without(self, batch: Batch, planted: Batch, planting: int) -> Array:
        """What it subtracts from a gather as it is, and then with planted primaries. See `Nature.fitted`."""
        if not self.adaptive or self.nature.fitted:
            return batch.backend.xp.concatenate([Plan.multiples(self, each) for each in (batch, planted)])
        prediction = self._bounded(batch)
        planted = replace(
            planted, tables=planted.tables | self.adaptive.drifted(planted.tables, slice(planting, planting + 1))
        )
        return batch.backend.xp.concatenate([self._matched(each, *prediction) for each in (batch, planted)])


class GridPlan(Plan):
    """A plan that predicts on the regular grid of offsets."""

    takes_flat_layers = True

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey)
        self.grid = survey.grid
        self.chosen |= survey.grid_choices
        self.working_floats += WORKING_GRIDS * self.grid.size

    def tables(self, geometry: Geometry) -> Tables:
        return self.grid.tables(geometry)


class ShotPlan(Findings, ABC):
    """A method made ready for the shot domain. It predicts a tile of midpoints at a time, on any worker."""

    model_count = 1
    whole_tiles = False  # True if a few traces of a tile cost as much as all
    nature = Nature()
    tile_size: float  # m, at most

    def __init__(self, layout: Layout, amplitudes: Amplitudes | None) -> None:
        """The gain of `amplitudes` is taken out of every trace that the plan reads."""
        self.layout = replace(layout, gain=gain_of(amplitudes, layout.survey)) if amplitudes else layout
        self.chosen |= {"domain": "shot", "grid (m)": round(layout.dx, 2)} | (
            described(amplitudes) if amplitudes else {}
        )

    @abstractmethod
    def around(self, tile: Box) -> Box:
        """The midpoints that the tile's prediction needs."""

    @abstractmethod
    def predict(self, shots: Shots) -> Prediction:
        """The multiples of the tile's own traces, with their sign."""

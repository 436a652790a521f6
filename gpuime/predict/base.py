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
from gpuime.predict.sharing import made_once
from gpuime.predict.survey import Survey
from gpuime.predict.window import Window
from gpuime.recipe.matching import DipMask
from gpuime.recipe.predictors import Predictor
from gpuime.recipe.quantities import Amplitudes
from gpuime.signal.batch import STRENGTH, Batch, Geometry, Tables
from gpuime.signal.envelopes import total
from gpuime.signal.lattice import Cells, carried
from gpuime.signal.regularise import OffsetGrid
from gpuime.subtraction.adaptive import AdaptiveFilter
from gpuime.subtraction.dip_mask import COPIES, Mask

STRENGTH_STRIDE = 4  # traces: enough for a map
WORKING_GATHERS, WORKING_GRIDS = 11, 12  # the arrays of each size that a matching and a prediction hold at once

Bounded = tuple[Array, Term | None]  # models (count, M, X, T), and the weights of their bounds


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
    dip_mask: Mask | None = None  # a second subtraction
    stage_window: Window | None = None  # outside which it changes nothing
    unfounded = ""  # why nothing but its own fit speaks for its multiples
    declined = False  # True if it is not applied
    made_from: Predictor | None = None  # its parameters, if a recipe can hold them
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

    def mask_by(self, settings: DipMask | None, survey: Survey) -> None:
        """Take on a second subtraction, or none."""
        self.dip_mask = None
        if settings:
            self.dip_mask = Mask(settings, survey.band, None if survey.is_flat else survey.moveout, survey.spacing)
            self.working_floats = max(
                self.working_floats, (WORKING_GATHERS + COPIES) * survey.fold * survey.band.samples
            )

    def tables(self, geometry: Geometry) -> Tables:
        """What a prediction needs that depends on the batch's geometry. It travels with the samples."""
        return {}

    def all_tables(self, geometry: Geometry) -> Tables:
        """Its own, and those of the conditioning, the first reflection, the window and the subtraction."""
        matching = self.adaptive.tables(geometry.count) if self.adaptive else {}
        matching |= self.dip_mask.tables(geometry) if self.dip_mask else {}
        matching |= self.stage_window.tables(geometry) if self.stage_window else {}
        onsets = self.onsets.tables(geometry) if self.nature.bounces else {}
        on_lattice = geometry.lattice and self.carried_from
        own = Cells(geometry).tables(on_lattice, self.tables) if on_lattice else self.tables(geometry)
        return self.conditioning.tables(geometry) | onsets | own | matching

    @abstractmethod
    def predict(self, batch: Batch) -> Array:
        """The model of the multiples.

        Args:
            batch: Conditioned gathers, whose data is (count, fold, samples) at the working rate, scaled to near 1.

        Returns:
            (count, models, fold, samples) in float32, with the sign of the multiples. Unless the plan is `matched`, it
            is at the scale of the data.
        """

    def gridded(self, batch: Batch) -> Array:
        """(count, nodes, samples): the same on the grid `carried_from`."""
        raise NotImplementedError

    def models(self, batch: Batch) -> Array:
        """The prediction for the traces as they are."""
        return self.bounded(batch)[0]

    def bounded(self, batch: Batch) -> Bounded:
        """The models, and the weights that keep them in the window and out of the times before a multiple can come."""
        conditioned, put_back = self.conditioning.removed(batch)
        if batch.geometry.lattice and self.carried_from:
            models = put_back(carried(conditioned, self.carried_from, self.gridded)[:, None])
        else:
            models = made_once(
                self.made_from if self.matched else None, batch, lambda: put_back(self.predict(conditioned))
            )
        possible, bounces = self.stage_window(batch) if self.stage_window else None, self.nature.bounces
        if bounces:
            after = self.onsets.multiples(conditioned, bounces, self.nature.early)
            possible = after if possible is None else term(after.on(batch.backend)) * possible
        # The first primaries, or the silence above them, would decide such a filter. Any other prediction may be
        # matched in windows of many taps, which that silence keeps from reaching up to the first primary.
        if possible is not None and (self.stage_window or bounces == "surface" or self.nature.true_phase):
            each = [(possible * models[:, m]).on(batch.backend)[:, None] for m in range(models.shape[1])]
            models = batch.backend.xp.concatenate(each, axis=1) if each[1:] else each[0]
        return models, possible

    def multiples(self, batch: Batch) -> Array:
        """(count, fold, samples): what to subtract."""
        if not self.applies:
            return batch.backend.xp.zeros_like(batch.data)
        backend, (models, possible) = batch.backend, self.bounded(batch)
        matched = self.subtracted(batch, (models, possible))
        if self.adaptive:
            after, before = (total(backend, term(x[:, ::STRENGTH_STRIDE]).energy()) for x in (matched, models[:, 0]))
            batch.tallies.setdefault(STRENGTH, backend.xp.sqrt(after / before).ravel())
        return matched

    def subtracted(self, batch: Batch, prediction: Bounded) -> Array:
        """What to subtract, as (count, fold, samples), from a prediction that is already made."""
        backend, (models, possible) = batch.backend, prediction

        def within_bounds(traces: Array) -> Array:  # filters reach past them
            return traces if possible is None else (term(traces) * possible).on(backend)

        first = within_bounds(
            self.adaptive(backend, batch.data, models, batch.tables) if self.adaptive else models[:, 0]
        )
        return (term(first) + within_bounds(self.dip_mask(batch, first))).on(backend) if self.dip_mask else first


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

"""Internal multiples modelled from the tied logs, and moved to each trace's own horizons.

What is left of the error in time, phase and gain is measured on the moved synthetic S, and so mostly on the primaries:

    c = <d conj(S)> / <|S|^2>,    prediction = Re(c M),

for the analytic signals S and M, in windows of time. Where the log no longer describes the earth, c fades. Between
wells, their predictions are interpolated.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.core.picks import Locations, Spread
from gpuime.predict.base import WORKING_GRIDS, Plan
from gpuime.predict.internal.pseudo_wells import PseudoWells, modelled
from gpuime.predict.nature import Nature
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import InterbedWellsParameters, TiedWell
from gpuime.signal.batch import Batch, Geometry, Tables, keys_of, one_of, side_by_side, single
from gpuime.signal.spectrum import Band, hats, level

WHOLE_TRACE = 0.15  # of a full window's weight, for the mean of c over the trace. It alone counts below the log
OFFSET_WINDOWS = 6  # across a gather, on which the windows reach sideways too
WINDOW_PERIODS = 8  # between the windows of c: some 20 independent samples


@dataclass(frozen=True, eq=False)
class WellModels:
    """The modelled gathers of one well, as arrays of (parts, models * nodes, samples)."""

    places: PseudoWells
    synthetic: np.ndarray  # S, its Hilbert transform and half its squared envelope: balanced, and zero outside the log
    primaries: np.ndarray  # P within the log, and its Hilbert transform
    multiples: np.ndarray  # M, likewise but to the end of the record
    moveout: np.ndarray | None = None  # (nodes, samples): by which t^2 is larger than in the data, in samples


class TiedPlan(Plan):
    """M = sum over the wells of weight * Re(c M of the nearest pseudo-well)."""

    nature = Nature(true_phase=True, bounces="any")
    _of_primaries = False

    def __init__(self, parameters: InterbedWellsParameters, survey: Survey) -> None:
        super().__init__(survey)
        self.wells, self.stacked, band = parameters.wells, survey.extent.stacked, survey.band
        self.grid = None if survey.why_no_moveout else survey.grid
        self.condition_by(parameters.amplitudes, survey, by_trace=not self.grid)
        self.between_wells = Spread(np.eye(len(self.wells)), Locations(np.array([well.place for well in self.wells])))
        self.working_floats += WORKING_GRIDS * (self.grid.size if self.grid else survey.fold * band.samples)

        offsets = self.grid.offsets[:, None] if self.grid else np.zeros((1, 1))
        moveouts = offsets**2 * (survey.typical_slowness if self.grid else 0)
        self.apexes = np.rint(np.sqrt(np.maximum(band.times**2 - moveouts, 0)) / band.dt).astype(np.int32)
        gain = 1 if self.grid or self.conditioning.gain is None else self.conditioning.gain
        self.of_wells = [_models(band, well, modelled(survey, well) / gain, self.apexes) for well in self.wells]

        windows = np.linspace(0, band.duration, max(round(band.duration / (WINDOW_PERIODS * band.period)), 1) + 1)
        self.windows = single(hats(band.times, windows))
        self.between = single(hats(band.times, self.of_wells[0].places.knots) / band.dt)
        self.squares = single(np.arange(band.samples) ** 2)
        if self.grid:
            self.chosen |= survey.grid_choices
            self.of_wells = [self._with_moveout(number, well.overburden) for number, well in enumerate(self.wells)]
        self.chosen |= {"layers": "from the wells", "pseudo-wells": sum(len(m.places.own) - 1 for m in self.of_wells)}

    def _with_moveout(self, number: int, overburden: float) -> WellModels:
        """The tie gives the time above the log, but not its velocity. So t v^2 gains that share of its first value."""
        assert self.grid
        band, layers = self.grid.band, self.wells[number].layers.layers
        times = np.maximum(band.times, self.wells[number].logged[0])
        spread = times * np.interp(times, layers.times, layers.rms_velocities) ** 2
        slowness = times / spread - times / (spread + overburden * spread[0])
        moveout = single((self.grid.offsets[:, None] / band.dt) ** 2 * slowness[self.apexes])
        return replace(self.of_wells[number], moveout=moveout)

    def explained(self, batch: Batch, data: Array, number: int, overburden: float) -> float:
        """The energy of gridded data that one well's synthetic explains, were its `overburden` that. On the host."""
        models = self._with_moveout(number, overburden)
        own = self._tables(models, keys_of(batch.geometry, False))
        real, imaginary, energy = self._sums(batch, data, *self._moved(batch, own, models, models.synthetic))
        return float(((real**2 + imaginary**2) / (energy + 1e-20)).sum())

    def of_primaries(self) -> "TiedPlan":
        """A plan that predicts the logs' primaries instead."""
        other = copy.copy(self)
        other.nature, other._of_primaries = Nature(), True
        return other

    def tables(self, geometry: Geometry) -> Tables:
        """A well that has no weight in the batch has none."""
        keys = keys_of(geometry, self.stacked)
        own = [
            self._tables(models, keys) | {"weights": single(weights[..., None])} if weights.any() else {}
            for models, weights in zip(self.of_wells, np.moveaxis(self.between_wells.at(keys), -1, 0), strict=True)
        ]
        return side_by_side(own) | (self.grid.tables(geometry) if self.grid else {})

    def _tables(self, models: WellModels, keys: np.ndarray) -> Tables:
        """The rows of each trace's model, and the times in it of what arrives at the knots."""
        (best, sources), nodes = models.places.nearest(keys.ravel()), len(self.apexes)
        rows = best.reshape(keys.shape) * nodes + np.arange(nodes)
        return {"rows": rows[..., None].astype(np.int32), "sources": single(sources.reshape(*keys.shape, -1))}

    def predict(self, batch: Batch) -> Array:
        backend, data, total = batch.backend, self.grid.gather(batch) if self.grid else batch.data, 0.0
        for number, models in enumerate(self.of_wells):
            if own := one_of(batch.tables, number):
                sums = self._sums(batch, data, *self._moved(batch, own, models, models.synthetic))
                sums += WHOLE_TRACE * sums.mean(axis=3, keepdims=True)
                real, imaginary = (sums[:2] / (sums[2] + 1e-20)) @ backend.constant(self.windows)
                wanted = models.primaries if self._of_primaries else models.multiples
                events, turned = self._moved(batch, own, models, wanted)
                total = ((term(events) * real + term(turned) * imaginary) * own["weights"] + total).on(backend)
        return (self.grid.scatter(batch, total) if self.grid else total)[:, None]  # type: ignore[index]

    def _moved(self, batch: Batch, own: dict[str, Array], models: WellModels, parts: np.ndarray) -> list[Array]:
        """Each event keeps its moveout: t^2 in the model = t^2 + t0^2 in the model - t0^2."""
        backend, xp = batch.backend, batch.backend.xp
        change = xp.maximum(own["sources"] @ backend.constant(self.between), 0) ** 2 - backend.constant(self.squares)
        if models.moveout is not None:
            change = xp.take(change[:, 0], backend.constant(self.apexes), axis=1) + backend.constant(models.moveout)
        ones = xp.ones(own["rows"].shape, np.float32)
        return [backend.moveout_stack(part, own["rows"], ones, ones, change) for part in backend.constant(parts)]

    def _sums(self, batch: Batch, data: Array, synthetic: Array, turned: Array, energy: Array) -> Array:
        """(3, count, traces, windows): the numerator of c in two parts, and its denominator."""
        backend, xp, windows = batch.backend, batch.backend.xp, batch.backend.constant(self.windows)
        products = (term(data) * synthetic, term(data) * turned, term(data).nonzero() * energy)
        sums = xp.stack([each.on(backend) @ windows.T for each in products])
        if not self.stacked:
            places = xp.arange(data.shape[1], dtype=np.float32) * (OFFSET_WINDOWS / data.shape[1])
            sums = xp.maximum(1 - xp.abs(places[:, None] - places), 0) @ sums
        return sums


def _models(band: Band, well: TiedWell, pairs: np.ndarray, apexes: np.ndarray) -> WellModels:
    """`apexes` are the zero-offset samples (nodes, samples) of the responses `pairs`."""
    places = PseudoWells.of(well)
    spans = [np.array(well.logged) + np.interp(well.logged, places.knots, own) for own in places.own]
    times = apexes * band.dt
    inside = np.vstack([(top - band.period < times) & (times < bottom + band.period) for top, bottom in spans])
    pairs = pairs.swapaxes(0, 1).reshape(2, 1, -1, band.samples) / np.abs(pairs).max()
    spectra = scipy.fft.rfft(pairs, band.padded_size) * np.array([[[1]], [[-1j]]])
    primaries, multiples = scipy.fft.irfft(spectra, band.padded_size)[..., : band.samples]
    synthetic = primaries + np.clip(well.share, 0, 1) * multiples
    weights = inside * band.end_taper / (np.array([level(trace, band) for trace in synthetic[0]]) ** 2 + 1e-12)
    balanced = np.array([*synthetic, (synthetic**2).mean(axis=0)]) * weights
    return WellModels(places, single(balanced), single(primaries * inside), single(multiples))

"""Internal multiples modelled from the tied logs, and moved to each trace's own horizons.

What is left of the error in time, phase and gain is measured on the moved synthetic S, and so mostly on the primaries:

    c = <d conj(S)> / <|S|^2>,    prediction = Re(c M),

for the analytic signals S and M, in windows of time. Where the log no longer describes the earth, c fades. Between
wells, their predictions are interpolated.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.fft

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.methods.base import WORKING_GRIDS, Plan
from gpuime.methods.internal.pseudo_wells import PseudoWells, modelled, pseudo_wells, stations
from gpuime.signal.batch import Batch, Geometry, Tables, one_of, side_by_side, single
from gpuime.signal.spectrum import Band, hats, level
from gpuime.subtraction.trial import Nature
from gpuime.survey.gain import condition
from gpuime.survey.sample import GATHERS_A_PICK, Survey
from gpuime.survey.tie.fit import KNOT_PERIODS, TieFit
from gpuime.survey.wells import Wells, keys_of

WHOLE_TRACE = 0.15  # of a full window's weight, for the mean of c over the trace. It alone counts below the log
OFFSET_WINDOWS = 6  # across a gather, on which the windows reach sideways too
OVERBURDENS = np.linspace(-0.4, 0.4, 21)  # of t v^2 at the top of the log: as far as the tie's search goes
_MADE: "WeakKeyDictionary[Wells, dict[str, Any]]" = WeakKeyDictionary()  # what the plans of one stage share


@dataclass(frozen=True, eq=False)
class _Models:
    """Those of one well, as arrays of (parts, models * nodes, samples)."""

    places: PseudoWells
    synthetic: np.ndarray  # S, its Hilbert transform and half its squared envelope: balanced, and zero outside the log
    primaries: np.ndarray  # P within the log, and its Hilbert transform
    multiples: np.ndarray  # M, likewise but to the end of the record
    moveout: np.ndarray | None = None  # (nodes, samples): by which t^2 is larger than in the data, in samples


class TiedPlan(Plan):
    """M = sum over the wells of weight * Re(c M of the nearest pseudo-well)."""

    nature = Nature(true_phase=True, bounces="any")
    _of_primaries = False

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey)
        self.wells, self.stacked, band = survey.wells, survey.extent.stacked, survey.band
        self.grid = None if survey.why_no_moveout else survey.grid
        survey, self.conditioning = self.adopt(condition(survey, None, by_trace=not self.grid))
        self.nature = replace(self.nature, present=bool(survey.settings.assume_multiples or survey.surface))
        self.working_floats += WORKING_GRIDS * (self.grid.size if self.grid else survey.fold * band.samples)

        offsets = self.grid.offsets[:, None] if self.grid else np.zeros((1, 1))
        moveouts = offsets**2 * (survey.typical_slowness if self.grid else 0)
        self.apexes = np.rint(np.sqrt(np.maximum(band.times**2 - moveouts, 0)) / band.dt).astype(np.int32)
        gain = 1 if self.grid or self.conditioning.gain is None else self.conditioning.gain
        made = zip(self.wells.fits, *_made(survey), strict=True)
        self.of_wells = [_models(band, fit, places, pairs / gain, self.apexes) for fit, places, pairs in made]

        windows = np.linspace(0, band.duration, max(round(band.duration / (KNOT_PERIODS * band.period)), 1) + 1)
        self.windows = single(hats(band.times, windows))
        self.between = single(hats(band.times, self.of_wells[0].places.knots) / band.dt)
        self.squares = single(np.arange(band.samples) ** 2)
        if self.grid:
            self.chosen |= survey.grid_choices
            batch = survey.batch(self.grid.tables, most=GATHERS_A_PICK)
            self.of_wells = [
                self._with_moveout(batch, *pair) for pair in zip(self.of_wells, self.wells.fits, strict=True)
            ]
        self.chosen |= {"layers": "from the wells", "pseudo-wells": sum(len(m.places.own) - 1 for m in self.of_wells)}

    def _with_moveout(self, batch: Batch, models: _Models, fit: TieFit) -> _Models:
        """The tie gives the time above the log, but not its velocity. So t v^2 gains the constant that fits best."""
        assert self.grid
        band, data = self.grid.band, self.grid.gather(batch)
        own, times = self._tables(models, keys_of(batch.geometry, False)), np.maximum(band.times, fit.seismic[0])
        spread = times * np.interp(times, fit.layers.times, fit.layers.rms_velocities) ** 2

        def explained(tried: _Models) -> float:
            real, imaginary, energy = self._sums(batch, data, *self._moved(batch, own, tried, tried.synthetic))
            return float(((real**2 + imaginary**2) / (energy + 1e-20)).sum())

        slownesses = (times / spread - times / (spread + share * spread[0]) for share in OVERBURDENS)
        moveouts = (single((self.grid.offsets[:, None] / band.dt) ** 2 * each[self.apexes]) for each in slownesses)
        return max((replace(models, moveout=each) for each in moveouts), key=explained)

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
            for models, weights in zip(self.of_wells, np.moveaxis(self.wells.weights(keys), -1, 0), strict=True)
        ]
        return side_by_side(own) | (self.grid.tables(geometry) if self.grid else {})

    def _tables(self, models: _Models, keys: np.ndarray) -> Tables:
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

    def _moved(self, batch: Batch, own: dict[str, Array], models: _Models, parts: np.ndarray) -> list[Array]:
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


def _made(survey: Survey) -> tuple[list[PseudoWells], list[np.ndarray]]:
    """Each well's pseudo-wells, and their responses."""
    wells, source = survey.wells, survey.settings.source
    made = _MADE.setdefault(wells, {})
    if "places" not in made:
        places, stacks = stations(survey)
        made["places"] = [pseudo_wells(survey, tie, places, stacks) for tie in wells.accepted]
    if source not in made:
        made[source] = [modelled(survey, *pair) for pair in zip(wells.fits, made["places"], strict=True)]
    return made["places"], made[source]


def _models(band: Band, fit: TieFit, places: PseudoWells, pairs: np.ndarray, apexes: np.ndarray) -> _Models:
    """`apexes` are the zero-offset samples (nodes, samples) of the responses `pairs`."""
    spans = [fit.seismic[[0, -1]] + np.interp(fit.seismic[[0, -1]], places.knots, own) for own in places.own]
    times = apexes * band.dt
    inside = np.vstack([(top - band.period < times) & (times < bottom + band.period) for top, bottom in spans])
    pairs = pairs.swapaxes(0, 1).reshape(2, 1, -1, band.samples) / np.abs(pairs).max()
    spectra = scipy.fft.rfft(pairs, band.padded_size) * np.array([[[1]], [[-1j]]])
    primaries, multiples = scipy.fft.irfft(spectra, band.padded_size)[..., : band.samples]
    synthetic = primaries + np.clip(fit.share, 0, 1) * multiples
    weights = inside * band.end_taper / (np.array([level(trace, band) for trace in synthetic[0]]) ** 2 + 1e-12)
    balanced = np.array([*synthetic, (synthetic**2).mean(axis=0)]) * weights
    return _Models(places, single(balanced), single(primaries * inside), single(multiples))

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
from gpuime.survey.sample import Survey
from gpuime.survey.tie.fit import KNOT_PERIODS, Fit
from gpuime.survey.wells import Wells, keys_of

WHOLE_TRACE = 0.15  # of a full window's weight, for the mean of c over the trace. It alone counts below the log
OFFSET_WINDOWS = 6  # across a gather
_MADE: "WeakKeyDictionary[Wells, dict[str, Any]]" = WeakKeyDictionary()  # what the plans of one stage share


@dataclass(frozen=True, eq=False)
class _Models:
    """Those of one well, as arrays of (parts, models * nodes, samples)."""

    places: PseudoWells
    synthetic: np.ndarray  # S, its Hilbert transform and half its squared envelope: balanced, and zero outside the log
    primaries: np.ndarray  # P within the log, and its Hilbert transform
    multiples: np.ndarray  # M, likewise but to the end of the record


class TiedPlan(Plan):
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
        self.chosen |= survey.grid_choices if self.grid else {}
        self.chosen |= {"layers": "from the wells", "pseudo-wells": sum(len(m.places.own) - 1 for m in self.of_wells)}

    def of_primaries(self) -> "TiedPlan":
        """A plan that predicts the logs' primaries instead."""
        other = copy.copy(self)
        other.nature, other._of_primaries = Nature(), True
        return other

    def tables(self, geometry: Geometry) -> Tables:
        """A well that has no weight in the batch has none."""
        keys, nodes, own = keys_of(geometry, self.stacked), len(self.apexes), []
        for models, weights in zip(self.of_wells, np.moveaxis(self.wells.weights(keys), -1, 0), strict=True):
            own.append({})
            if weights.any():
                best, sources = models.places.nearest(keys.ravel())
                own[-1]["rows"] = (best.reshape(keys.shape) * nodes + np.arange(nodes, dtype=int))[..., None].astype(
                    np.int32
                )
                own[-1] |= {"weights": single(weights[..., None]), "sources": single(sources.reshape(*keys.shape, -1))}
        return side_by_side(own) | (self.grid.tables(geometry) if self.grid else {})

    def predict(self, batch: Batch) -> Array:
        backend, data, total = batch.backend, self.grid.gather(batch) if self.grid else batch.data, 0.0
        for number, models in enumerate(self.of_wells):
            if own := one_of(batch.tables, number):
                real, imaginary = self._factor(batch, data, *self._moved(batch, own, models.synthetic))
                events, turned = self._moved(batch, own, models.primaries if self._of_primaries else models.multiples)
                total = ((term(events) * real + term(turned) * imaginary) * own["weights"] + total).on(backend)
        return (self.grid.scatter(batch, total) if self.grid else total)[:, None]  # type: ignore[index]

    def _moved(self, batch: Batch, own: dict[str, Array], parts: np.ndarray) -> list[Array]:
        """Each event keeps its moveout: t^2 in the model = t^2 + t0^2 in the model - t0^2."""
        backend, xp = batch.backend, batch.backend.xp
        change = xp.maximum(own["sources"] @ backend.constant(self.between), 0) ** 2 - backend.constant(self.squares)
        if self.grid:
            change = xp.take(change[:, 0], backend.constant(self.apexes), axis=1)
        ones = xp.ones(own["rows"].shape, np.float32)
        return [backend.moveout_stack(part, own["rows"], ones, ones, change) for part in backend.constant(parts)]

    def _factor(self, batch: Batch, data: Array, synthetic: Array, turned: Array, energy: Array) -> Array:
        """The weights of M and of its Hilbert transform. On gathers, windows reach across offsets too."""
        backend, xp, windows = batch.backend, batch.backend.xp, batch.backend.constant(self.windows)
        products = (term(data) * synthetic, term(data) * turned, term(data).nonzero() * energy)
        sums = xp.stack([each.on(backend) @ windows.T for each in products])
        if not self.stacked:
            places = xp.arange(data.shape[1], dtype=np.float32) * (OFFSET_WINDOWS / data.shape[1])
            sums = xp.maximum(1 - xp.abs(places[:, None] - places), 0) @ sums
        sums += WHOLE_TRACE * sums.mean(axis=3, keepdims=True)
        return (sums[:2] / (sums[2] + 1e-20)) @ windows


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


def _models(band: Band, fit: Fit, places: PseudoWells, pairs: np.ndarray, apexes: np.ndarray) -> _Models:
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

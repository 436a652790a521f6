"""Internal multiples modelled from the tied logs, and carried along the horizons.

Away from a well, the primary at its time t has moved by s(t), which `warping.followed` measures. A multiple with
bounces at t1, t2 and t3 then moves by s(t1) - s(t2) + s(t3). What is left of the error in time, phase and gain is
measured on the moved synthetic S, and so mostly on the primaries:

    c = <d conj(S)> / <|S|^2>,    prediction = Re(c M),

for the analytic signals S and M, in windows of time. Where the log no longer describes the earth, c fades.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.fft

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.core.picks import Locations, Spread
from gpuime.methods.base import WORKING_GRIDS, Plan
from gpuime.methods.internal.gap import settled_gap
from gpuime.modelling import reflectivity
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.spectrum import Band, hats, level
from gpuime.signal.warping import followed
from gpuime.subtraction.trial import Nature
from gpuime.survey.gain import condition
from gpuime.survey.sample import Survey
from gpuime.survey.tie import Tie
from gpuime.survey.tie.fit import KNOT_PERIODS, Fit
from gpuime.survey.wells import Wells, keys_of

MOST_GATHERS, MOST_TRACES = 256, 1024  # at which the horizons are followed: each takes some 2 ms, and its reading
MOST_PANELS = 64  # of a stack, from which those traces are taken
MOST_TIMES = 256  # at which the shifts are kept: the multiples' take the cube of it
WHOLE_TRACE = 0.15  # of a full window's weight, for the mean of c over the trace. It alone counts below the log
OFFSET_WINDOWS = 6  # across a gather
_MADE: "WeakKeyDictionary[Wells, dict[str, Any]]" = WeakKeyDictionary()  # what the plans of one stage share


@dataclass(frozen=True, eq=False)
class _Model:
    """One well's, as arrays of (parts, nodes, samples)."""

    synthetic: np.ndarray  # S, its Hilbert transform and half its squared envelope: balanced, and zero outside the log
    primaries: np.ndarray  # P within the log, and its Hilbert transform
    multiples: np.ndarray  # M, likewise but to the end of the record
    sources: Spread  # the times at the well, in samples, of what arrives at each of `times`: for S, and then for M


class TiedPlan(Plan):
    nature = Nature(true_phase=True, bounces="any")
    _of_primaries = False

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey)
        self.wells, self.stacked, band = survey.wells, survey.extent.stacked, survey.band
        self.grid = None if survey.why_no_moveout else survey.grid
        survey, self.conditioning = self.adopt(condition(survey, None, by_trace=not self.grid))
        self.nature = replace(self.nature, present=bool(survey.settings.assume_multiples or survey.surface))
        self.working_floats += WORKING_GRIDS * (self.grid.size if self.grid else 0)
        self.chosen |= (survey.grid_choices if self.grid else {}) | {"layers": "from the wells"}

        times = np.linspace(0, band.duration, min(round(band.duration / band.period), MOST_TIMES) + 1)
        windows = np.linspace(0, band.duration, max(round(band.duration / (KNOT_PERIODS * band.period)), 1) + 1)
        self.between, self.windows = single(hats(band.times, times)), single(hats(band.times, windows))
        self.squares = single(np.arange(band.samples) ** 2)
        if self.grid:
            apexes = np.sqrt(np.maximum(band.times**2 - self.grid.offsets[:, None] ** 2 * survey.typical_slowness, 0))
            self.apexes = np.rint(apexes / band.dt).astype(np.int32)  # the zero-offset sample of each
        made = _MADE.setdefault(self.wells, {})
        if "sources" not in made:
            stations = _stations(survey)
            made["sources"] = [_carried(self.wells, tie, *stations, times) for tie in self.wells.accepted]
        if self.grid and (name := survey.settings.source) not in made:
            made[name] = [_gather(survey, fit) for fit in self.wells.fits]
        self.of_wells = []
        for number, fit in enumerate(self.wells.fits):
            if self.grid:
                pair, inside = made[survey.settings.source][number], (fit.weights > 0)[self.apexes]
            else:
                gain = 1 if self.conditioning.gain is None else self.conditioning.gain
                pair, inside = np.array([[fit.primaries], [fit.multiples]]) / gain, fit.weights > 0
            self.of_wells.append(_model(band, pair, fit.share, inside, made["sources"][number]))

    def of_primaries(self) -> "TiedPlan":
        """A plan that predicts the logs' primaries instead."""
        other = copy.copy(self)
        other.nature, other._of_primaries = Nature(), True
        return other

    def tables(self, geometry: Geometry) -> Tables:
        keys, tables = keys_of(geometry, self.stacked), self.grid.tables(geometry) if self.grid else {}
        for number, weights in enumerate(np.moveaxis(self.wells.weights(keys), -1, 0)):
            if weights.any():
                sources = self.of_wells[number].sources.at(keys).reshape(*keys.shape, 2, -1)
                tables[f"well {number}"] = single(weights[..., None])
                tables[f"sources {number}"] = single(np.moveaxis(sources, 2, 0))
        return tables

    def predict(self, batch: Batch) -> Array:
        data, total = self.grid.gather(batch) if self.grid else batch.data, term(0.0)
        for number, model in enumerate(self.of_wells):
            if f"well {number}" in batch.tables:
                of_synthetic, of_multiples = batch.tables[f"sources {number}"]
                real, imaginary = self._factor(batch, data, *self._moved(batch, model.synthetic, of_synthetic))
                wanted = (model.primaries, of_synthetic) if self._of_primaries else (model.multiples, of_multiples)
                events, turned = self._moved(batch, *wanted)
                total = (term(events) * real + term(turned) * imaginary) * batch.tables[f"well {number}"] + total
        prediction = total.on(batch.backend)
        return (self.grid.scatter(batch, prediction) if self.grid else prediction)[:, None]

    def _moved(self, batch: Batch, parts: np.ndarray, sources: Array) -> list[Array]:
        """Each event keeps its moveout: t^2 at the well = t^2 + t0^2 at the well - t0^2."""
        backend, xp, nodes = batch.backend, batch.backend.xp, parts.shape[1]
        change = xp.maximum(sources @ backend.constant(self.between), 0) ** 2 - backend.constant(self.squares)
        if self.grid:
            change = xp.take(change[:, 0], backend.constant(self.apexes), axis=1)
        ones = xp.ones((*change.shape[:2], 1), np.float32)
        rows = (ones * xp.arange(nodes, dtype=np.float32)[:, None]).astype(np.int32)
        return [backend.moveout_stack(part, rows, ones, ones, change) for part in backend.constant(parts)]

    def _factor(self, batch: Batch, data: Array, synthetic: Array, turned: Array, energy: Array) -> list[Array]:
        """The weights of M and of its Hilbert transform. On gathers, windows reach across offsets too."""
        backend, xp, windows = batch.backend, batch.backend.xp, batch.backend.constant(self.windows)
        products = (term(data) * synthetic, term(data) * turned, term(data).nonzero() * energy)
        sums = xp.stack([each.on(backend) @ windows.T for each in products])
        if not self.stacked:
            places = xp.arange(data.shape[1], dtype=np.float32) * (OFFSET_WINDOWS / data.shape[1])
            sums = xp.maximum(1 - xp.abs(places[:, None] - places), 0) @ sums
        sums += WHOLE_TRACE * sums.mean(axis=3, keepdims=True)
        return list((sums[:2] / (sums[2] + 1e-20)) @ windows)


def _gather(survey: Survey, fit: Fit) -> np.ndarray:
    """(2, nodes, samples): the tied log's primaries and multiples on the survey's grid."""
    band, source, size = survey.band, survey.settings.source, survey.band.padded_size
    how: dict[str, Any] = {"source": source, "highest": band.high, "kept_lag": settled_gap(None, band)}
    offsets = survey.grid.offsets.astype(float)
    whole, primaries = reflectivity.gather(fit.layers, offsets, band.dt, band.samples, fit.wavelet, **how)
    spectra = scipy.fft.rfft(np.array([primaries, whole - primaries]), size)
    if source == "line":  # the tie's wavelet holds its half integral already
        spectra = spectra * np.sqrt(1j * scipy.fft.rfftfreq(size, band.dt))
    return scipy.fft.irfft(spectra, size)[..., : band.samples]


def _model(band: Band, pair: np.ndarray, share: float, inside: np.ndarray, sources: Spread) -> _Model:
    """From the primaries and the multiples at the well, and where the log is."""
    spectra = scipy.fft.rfft(pair / np.abs(pair).max(), band.padded_size)[:, None] * np.array([[[1]], [[-1j]]])
    primaries, multiples = scipy.fft.irfft(spectra, band.padded_size)[..., : band.samples]
    synthetic = primaries + np.clip(share, 0, 1) * multiples
    weights = inside / (np.array([level(trace, band) for trace in synthetic[0]]) ** 2 + 1e-12)
    balanced = np.array([*synthetic, (synthetic**2).mean(axis=0)]) * weights
    return _Model(single(balanced), single(primaries * inside), single(multiples), sources)


def _carried(wells: Wells, tie: Tie, places: np.ndarray, stacks: np.ndarray, times: np.ndarray) -> Spread:
    """`_Model.sources`, from the near `stacks` at some places."""
    band, fit, own = wells.band, tie.fit, wells.places(tie.key)
    assert band and fit
    others = (places != own).any(axis=1)
    places = np.vstack([own, places[others]])
    knots, shifts = followed(np.vstack([tie.trace, stacks[others]]), places, band)
    of_primaries = shifts @ hats(times, knots)
    energy = hats(band.times, times) @ (fit.primaries / fit.gain) ** 2
    of_multiples = of_primaries @ bounces(energy, settled_gap(None, band) / times[1]).T
    sources = [[_sources(times, each) for each in pair] for pair in zip(of_primaries, of_multiples, strict=True)]
    return Spread(np.reshape(sources, (len(places), -1)) / band.dt, Locations(places))


def bounces(energy: np.ndarray, gap: float) -> np.ndarray:
    """(times, times): the shift of the multiples at each time, for a unit shift of the primaries at each.

    It is the mean of s(t1) - s(t2) + s(t3) over the first-order multiples that arrive together, each weighted by the
    product of its primaries' `energy`. Where there are none it is s(t). `gap` is in steps between the times.
    """
    count, energy = len(energy), energy / (energy.max() + 1e-300)
    steps, shares = np.arange(count), np.zeros((count, count))
    for turn in steps:
        legs = np.r_[energy * (steps >= turn + gap), np.zeros(count)]
        triples = energy[turn] * legs[:count] * legs[steps[:, None] + turn - steps]  # (t, t1)
        shares += 2 * triples
        shares[:, turn] -= triples.sum(axis=1)
    shares += 1e-9 * np.eye(count)
    return shares / shares.sum(axis=1, keepdims=True)


def _sources(times: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The times at the well of what arrives at `times`."""
    return times - np.interp(times, np.maximum.accumulate(times + shifts), shifts)


def _stations(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Places from all over the survey, and their near stacks."""
    wells, stacked, places, stacks = survey.wells, survey.extent.stacked, [], []
    for geometry, data in survey.everything(MOST_PANELS if stacked else MOST_GATHERS):
        for key, table, traces in zip(geometry.keys, geometry.traces, data, strict=True):
            live = table["live"]
            if stacked:
                places += list(wells.places(table[live]))
                stacks += list(traces[live])
            elif live.any():
                places.append(wells.places(key))
                stacks.append(wells.stack(survey.backend, key, traces[live], table["offsets"][live]))
    some = np.unique(np.reshape(places, (-1, len(wells.words))), axis=0, return_index=True)[1]
    some = some[np.unique(np.linspace(0, len(some) - 1, MOST_TRACES).round().astype(int))]
    return np.array(places)[some], np.array([stacks[each] for each in some])

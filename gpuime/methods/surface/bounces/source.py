"""The source and the gain for SRME over an area, from some traces around one place.

The data convolved with itself makes the higher orders too strong, and a gain that is not there would make up for that.
So the loop is closed on those traces: their own primaries, moved along the slopes, are the first legs.
"""

from dataclasses import replace

import numpy as np

from gpuime.conditioning.gain_and_statics import time_gain
from gpuime.core.estimate import Estimate, Findings
from gpuime.methods.areal.layout import Layout, station_codes
from gpuime.methods.areal.nearest import offsets_of
from gpuime.methods.areal.shots import Loader
from gpuime.methods.surface.bounces.grids import Grids
from gpuime.methods.surface.bounces.legs import Borrower, Legs
from gpuime.methods.surface.bounces.sums import Bounces
from gpuime.survey.first_breaks import unmuted
from gpuime.survey.signature.fit import SignatureFitter
from gpuime.survey.signature.ghosted import Signature
from gpuime.survey.signature.search import WARM_STEPS, Predictor, SignatureSearch, SourceTrial, fitted_offset

REACH = 3  # wavelengths either side of the place: over one, a primary under a multiple cost the fit 3 dB
SHOTS = 8  # at least
ORDERS = 4  # of multiples that come out right: with three, the gain is overrated by t^0.5
FITTED_TRACES = 120  # more than of a CMP: over dips the primaries do not repeat, so each trace tells more
Product = tuple[np.ndarray, int]  # the spectra of a product, which lack only the inverse source; and its orders


def over_an_area(layout: Layout, load: Loader, grids: Grids) -> Estimate[tuple[Layout, Signature, bool]]:
    """A layout that takes the gain out, the source, and whether it explains any multiples. `grids` follow the dips."""
    findings = Findings()
    layout = findings.adopt(replace(layout, survey=unmuted(layout.survey)).ungained(None))
    middle = layout.middle + REACH * layout.wavelength * np.array([[-1], [1]])
    grids.follow(borrower := grids.borrower(load(layout, middle, grids.around(middle))))
    predictor = AreaPredictor(borrower, grids.before_the_last(1))
    search = SignatureSearch(layout.survey, predictor)
    best = findings.adopt(search.best())
    source = predictor.sharpened(best, search.fitter, grids.before_the_last(0))
    if best.power:
        layout = replace(layout, gain=time_gain(layout.survey.band, best.power))
    return findings.estimate((layout, source, best.found))


class AreaPredictor(Predictor):
    """M = A P0 P, summed over bounce points, for some shots of the tile."""

    gain_worth = 0.05  # its closed loop has no faults that a gain could make up for

    def __init__(self, borrower: Borrower, bounces: Bounces) -> None:
        shots, self.borrower, self.bounces = borrower.shots, borrower, bounces
        offsets, own = offsets_of(shots.pairs[borrower.rows]), shots.own[borrower.rows]
        some = np.flatnonzero(own & (offsets <= max(fitted_offset(shots.layout.survey), offsets[own].min())))
        _, stations, counts = np.unique(station_codes(shots.pairs[borrower.rows[some], 0]), False, True, True)
        full = np.flatnonzero(counts >= np.median(counts))  # a few shots serve as well as many, and share their legs
        chosen = np.random.default_rng(0).permutation(full)[: max(SHOTS, 2 * FITTED_TRACES // counts[full].min())]
        some = some[np.isin(stations, chosen)]
        some = some[np.argsort(offsets[some])][np.unique(np.linspace(0, len(some) - 1, FITTED_TRACES).astype(int))]
        self.few = borrower.among(some)
        self.pairs = shots.pairs[self.few.rows]
        self.data, self.distances = shots.conditioned(shots.data[self.few.rows], self.pairs), offsets_of(self.pairs)
        self._first_orders: dict[tuple[float, tuple[float, float]], np.ndarray] = {}
        self._key: tuple[float, tuple[float, float]] | None = None

    def begin(self, power: float, start: Signature) -> None:
        if (key := (power, start.depths)) != self._key:
            self._key, self.gain, self.start = key, time_gain(start.band, power), start
            self.second = Legs(self.borrower, self.borrower.levelled(start, self.gain), start, bounces=True)
        if key not in self._first_orders:
            self._first_orders[key] = self._product(self.data)
        self.first_product = self._first_orders[key]

    def _product(self, primaries: np.ndarray) -> np.ndarray:
        first = Legs(
            self.few, primaries * self.few.levels(self.start, slice(None)) / self.gain, self.start, bounces=False
        )
        spectra, rows = self.bounces.spectra(first, self.second, self.pairs)
        return spectra[rows].T

    def sharpened(self, trial: SourceTrial, fitter: SignatureFitter, bounces: Bounces) -> Signature:
        """Its source, fitted again on a finer grid: on a coarse one, the fit mutes the frequencies that alias."""
        self.begin(trial.power, trial.start)
        self.bounces, fit = bounces, trial.fit
        state = self._product(self.data - trial.multiples), ORDERS
        for _ in range(WARM_STEPS):
            multiples = self.sensitivity(fit.source, state)
            fit = fitter.improved(fit, multiples, multiples)
        return fit.source

    def first_order(self, source: Signature) -> np.ndarray:
        return self.sensitivity(source, (self.first_product, 0))

    def step(self, source: Signature, state: Product | None, thorough: bool) -> tuple[np.ndarray, Product]:
        if state is None:
            state = self.first_product, 1
        elif state[1] < ORDERS:
            state = self._product(self.data - self.sensitivity(source, state)), state[1] + 1
        return self.sensitivity(source, state), state

    def sensitivity(self, source: Signature, state: Product) -> np.ndarray:
        return self.borrower.time.inverse(state[0] * self.borrower.inverse_of(source)[:, None]) * self.gain

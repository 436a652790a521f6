"""The source and the gain for SRME over an area, from some traces around one place.

The data convolved with itself makes the higher orders too strong, and a gain that is not there would make up for that.
So the loop is closed on those traces: their own primaries, moved along the slopes, are the first legs.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from gpuime.conditioning.gain_and_statics import time_gain
from gpuime.core.estimate import Estimate, Findings
from gpuime.fit.estimates.first_breaks import unmuted
from gpuime.fit.estimates.gain import NO_EVIDENCE
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample
from gpuime.fit.estimates.signature.fit import SignatureFitter
from gpuime.fit.estimates.signature.search import WARM_STEPS, SeaPredictor, SignatureSearch, SourceTrial, fitted_offset
from gpuime.predict.areal.layout import Layout, station_codes
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.surface.bounces.grids import Grids, aperture_for
from gpuime.predict.surface.bounces.legs import FADED, Borrower, Legs
from gpuime.predict.surface.bounces.links import Links
from gpuime.predict.surface.bounces.sums import TAPER, Bounces
from gpuime.predict.surface.signature import Signature
from gpuime.recipe.quantities import Amplitudes, SourceSignature
from gpuime.signal.spectrum import frequency_holding

REACH = 3  # wavelengths either side of the place: over one, a primary under a multiple cost the fit 3 dB
USUAL_DIP = 0.07  # its sine, until the slopes are measured: 4 degrees
STEEP = (75, 50)  # the percentile of the slopes that the aperture serves, in a small sum and in a large one
POWER_SHARES = (0.97, 0.995)  # of the data: that which the bounce points must not alias, and that which is summed
FINEST = 0.3  # wavelengths at the peak frequency: two grazing legs alias from 1.7 times that. At 0.2 it gains 0.4 dB
POINTS = 6000  # for the usual trace, up to which a sum is small: a core then takes some 10 ms a trace
DIP_SINES = 0.3  # that dips and long offsets add to the sum of the two legs' sines
# Of the peak frequency, and of the first reflection's time: the record that is fitted ends after both, and so holds
# two orders of multiples. The sums cost about the cube of its length.
EARLY_PERIODS, EARLY_ORDERS = 100, 3.5
SUMS = 16  # that a fit takes as a rule, for its progress
SHOTS = 8  # at least
ORDERS = 4  # of multiples that come out right: with three, the gain is overrated by t^0.5
FITTED_TRACES = 120  # more than of a CMP: over dips the primaries do not repeat, so each trace tells more
Product = tuple[np.ndarray, int]  # the spectra of a product, which lack only the inverse source; and its orders


@dataclass(frozen=True)
class ShotSource:
    """What the surface multiples of some shots show."""

    shots: ShotSample  # as the signature was fitted to them
    amplitudes: Amplitudes
    signature: SourceSignature
    found: bool  # whether it explains any multiples
    grids: Grids | None = None  # over an area


def over_an_area(shots: ShotSample, aperture: float | None = None) -> Estimate[ShotSource]:
    """The source of a 3D survey, fitted to its multiples. `aperture` is the user's, in metres."""
    findings, layout = Findings(), shots.layout
    shots, amplitudes = findings.adopt(shots.of(unmuted(shots.sample)).ungained(NO_EVIDENCE))
    survey = shots.sample
    early = survey.until(max(EARLY_PERIODS * survey.band.period, EARLY_ORDERS * survey.first_reflection))
    gain = shots.layout.gain
    shorter = replace(shots.layout, survey=early, gain=None if gain is None else gain[: early.band.samples])

    def both(slope: float) -> tuple[Grids, Grids]:
        """For the whole record, and for its early part."""
        grids = _grids(layout, survey, aperture or aperture_for(layout, slope))
        return grids, replace(grids, layout=shorter, aperture=aperture or aperture_for(shorter, slope))

    grids, tried = both(2 * USUAL_DIP / survey.velocity.top)
    middle = shots.middle + REACH * layout.wavelength * np.array([[-1], [1]])
    borrower = grids.borrower(shots.load(shorter, middle, tried.around(middle, fitted_offset(survey))))
    slopes = np.hypot(*borrower.earths[:, :2].swapaxes(0, 1)) * survey.band.dt
    large = grids.step > round(FINEST * layout.wavelength, 1)  # its fine grid is then as coarse as a fit bears
    grids, tried = both(float(np.percentile(slopes, STEEP[large])))
    predictor = AreaPredictor(borrower, tried.fine if large else tried.rough, early)
    search = SignatureSearch(early, predictor)
    best = findings.adopt(search.best())
    source = search.tabled(predictor.sharpened(best, search.fitter, tried.fine), best.power, survey.band)
    return findings.estimate(ShotSource(shots, best.added_to(amplitudes), source, best.found, grids))


def _grids(layout: Layout, survey: Sample, aperture: float) -> Grids:
    """Two legs whose sines sum to s are aliased from the frequency v / (s step).

    They are widest at the edge of the aperture, over the first reflector. A small sum has a finer step, and all
    of the band.
    """
    traces, top = np.concatenate([data for data, _ in survey.gathers()]), survey.velocity.top
    most, all_ = (min(frequency_holding(traces, survey.band.dt, share), survey.band.high) for share in POWER_SHARES)
    edge = (1 - TAPER / 2) * aperture
    sines = min(2 * edge / np.hypot(edge, top * survey.first_reflection) + DIP_SINES, 2)
    area, finest = (layout.farthest / 2 + 2 * aperture) * 2 * aperture, FINEST * layout.wavelength
    step = max(min(np.sqrt(area / POINTS), top / (sines * most)), finest)
    highest = survey.band.high if step == finest else all_ / (1 - FADED / 2)
    return Grids(layout, round(float(step), 1), aperture, round(highest, 1))


class AreaPredictor(SeaPredictor):
    """M = A P0 P, summed over bounce points, for some shots of the tile."""

    noise = 0.03  # from the aliasing of its grid and the edges of its aperture: 15 dB down
    gain_worth = 0.05  # its closed loop has no faults that a gain could make up for

    def __init__(self, borrower: Borrower, bounces: Bounces, survey: Sample) -> None:
        shots, self.borrower, self.bounces = borrower.shots, borrower, bounces
        offsets, own = offsets_of(shots.pairs[borrower.rows]), shots.own[borrower.rows]
        some = np.flatnonzero(own & (offsets <= max(fitted_offset(survey), offsets[own].min())))
        _, stations, counts = np.unique(station_codes(shots.pairs[borrower.rows[some], 0]), False, True, True)
        full = np.flatnonzero(counts >= np.median(counts))  # a few shots serve as well as many, and share their legs
        chosen = np.random.default_rng(0).permutation(full)[: max(SHOTS, 2 * FITTED_TRACES // counts[full].min())]
        some = some[np.isin(stations, chosen)]
        some = some[np.argsort(offsets[some])][np.unique(np.linspace(0, len(some) - 1, FITTED_TRACES).astype(int))]
        self.few = borrower.among(some)
        self.pairs, self.links = shots.pairs[self.few.rows], Links(borrower, self.few.rows)
        self.data, self.distances = shots.conditioned(shots.data[self.few.rows], self.pairs), offsets_of(self.pairs)
        self._first_orders: dict[tuple[float, tuple[float, float]], np.ndarray] = {}
        self._sums = itertools.count()
        self._key: tuple[float, tuple[float, float]] | None = None

    def begin(self, power: float, start: Signature) -> None:
        if (key := (power, start.depths)) != self._key:
            self._key, self.gain, self.start = key, time_gain(start.band, power), start
            self.second = Legs(self.borrower, self.borrower.levelled(start, self.gain), start, bounces=True)
        if key not in self._first_orders:
            self._first_orders[key] = self._product(self.data)
        self.first_product = self._first_orders[key]

    def _product(self, primaries: np.ndarray) -> np.ndarray:
        self.borrower.shots.progress("Fitting the source, sums", min(next(self._sums), SUMS - 1), SUMS)
        levelled = primaries * self.few.levels(self.start)(slice(None)) / self.gain
        first = Legs(self.few, levelled.__getitem__, self.start, bounces=False)
        return self.bounces.spectra(first, self.second, self.links)[:, self.links.of_traces]

    def sharpened(self, trial: SourceTrial, fitter: SignatureFitter, bounces: Bounces) -> Signature:
        """Its source, fitted again on a finer grid: on a coarse one, the fit mutes the frequencies that alias."""
        self.begin(trial.power, trial.start)
        self.bounces, fit = bounces, trial.fit
        state = self._product(self.data - trial.multiples), ORDERS
        for _ in range(WARM_STEPS):
            multiples = self.sensitivity(fit.source, state)
            fit = fitter.improved(fit, multiples, multiples)
        self.borrower.shots.progress("Fitting the source, sums", SUMS, SUMS)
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

"""The source and the gain for the shot domain, from a few shots of a line, whatever the dips under them.

The primaries p0 of one shot p solve (1 + c P A) p0 = p, where A is a first inverse of the source and c its correction
at each frequency. One Krylov basis of P A serves every c, so a trial of a source costs next to nothing.
"""

import numpy as np
import scipy.fft

from gpuime.conditioning.gain_and_statics import time_gain
from gpuime.core.estimate import Estimate, Findings
from gpuime.fit.estimates.first_breaks import unmuted
from gpuime.fit.estimates.gain import NO_EVIDENCE
from gpuime.fit.estimates.shots import ShotSample
from gpuime.fit.estimates.signature.area import ShotSource, over_an_area
from gpuime.fit.estimates.signature.cmp import LoopPredictor
from gpuime.fit.estimates.signature.search import SeaPredictor, SignatureSearch, fitted_offset
from gpuime.predict.areal.line import Line
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.patches import DAMPING
from gpuime.predict.surface.closed_loop import PADDING, TAPER
from gpuime.predict.surface.line_ends import WithTheSeaFloor
from gpuime.predict.surface.long_spread import early_time
from gpuime.predict.surface.signature import Signature
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import TimeTransform
from gpuime.signal.spectrum import Band

MOST_REACH = 100  # nodes either side of the middle
SHOTS = 5  # that are fitted: at SHOTS_APART, they span the untapered part
SHOTS_APART = 0.2  # of the reach
FITTED_TRACES = 150  # more than of a CMP: over dips the primaries do not repeat, so each trace tells more
ORDERS = 10  # the size of the basis: it holds so many orders of multiples exactly, and extrapolates the rest
BLOCK = 16  # frequencies that are dense at once
UNTAPERED = 0.95  # of the taper, for a trace to be fitted
BEST_RECORDED = 25  # the percentile of those, by their distance from recorded traces, that is


def with_the_source(shots: ShotSample) -> Estimate[ShotSource]:
    """On a line or over an area. Sea-floor nodes have no legs to bounce, so their gathers have to serve."""
    if not shots.layout.is_line and not shots.sample.on_the_sea_floor:
        return over_an_area(shots)
    findings = Findings()
    shots, amplitudes = findings.adopt(shots.of(unmuted(shots.sample)).ungained(NO_EVIDENCE))
    early = shots.sample.until(early_time(shots.sample))
    search = SignatureSearch(early, LinePredictor(shots, early.band) if shots.layout.is_line else LoopPredictor(early))
    best = findings.adopt(search.best())
    source = search.tabled(best.fit.source, best.power, shots.sample.band)
    return findings.estimate(ShotSource(shots, best.added_to(amplitudes), source, best.found))


class LinePredictor(SeaPredictor):
    """Predicts the multiples of a trial source, on SHOTS shots around the middle of the line."""

    def __init__(self, sample: ShotSample, band: Band) -> None:
        """The record ends where that `band` does."""
        layout, load = sample.layout, sample.load
        self.band, dx = band, layout.dx
        reach = int(min(min(fitted_offset(sample.sample), layout.farthest + layout.extension) / dx, MOST_REACH)) + 1
        self.line = line = Line((round(sample.middle[0] / dx) + np.arange(-reach, reach + 1)) * dx, reach)
        box = np.c_[line.x[[0, -1]], [-np.inf, np.inf]]
        shots = load(layout, box, box)
        self.time = TimeTransform(self.band, PADDING * self.band.duration, DAMPING, layout.to_line)
        self.traces = WithTheSeaFloor(shots, shots.slowness(line.pairs))(line.pairs)[:, : self.band.samples]
        if band.samples < layout.survey.band.samples:
            self.traces *= single(band.end_taper)
        ends = ramp((1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)) / TAPER)
        self.taper = single(
            ramp((1 - offsets_of(line.pairs) / (reach * dx)) / TAPER) * ends[line.first] * ends[line.second]
        )

        # The shots, and in them the receivers, that were most nearly recorded.
        misses = shots.recorded.closest(line.pairs)[0][line.places].round(1)
        steps = np.rint((np.arange(SHOTS) - SHOTS // 2) * SHOTS_APART * reach).astype(int)
        near = np.clip(reach + steps[:, None] + np.arange(3), 0, 2 * reach)
        self.shots = near[
            np.arange(SHOTS), np.sort(misses[near], axis=2)[..., : reach // 2 + 1].sum(axis=2).argmin(axis=1)
        ]
        apart = np.abs(np.arange(2 * reach + 1) - self.shots[:, None])
        whole = (apart <= reach) & (self.taper[line.places[self.shots]] >= UNTAPERED * self.taper.max())
        whole |= apart == 0
        rows = np.flatnonzero(
            whole & (misses[self.shots] <= np.percentile(misses[self.shots][whole], BEST_RECORDED) + 0.1 * dx)
        )
        self.rows = rows[:: max(1, len(rows) // FITTED_TRACES)]
        self.data, self.distances = (
            self.traces[line.places[self.shots].ravel()[self.rows]],
            apart.ravel()[self.rows] * dx,
        )
        self._spectra: tuple[float, np.ndarray] | None = None
        self._bases: dict[tuple[float, tuple[float, float]], tuple[Signature, np.ndarray, np.ndarray]] = {}

    def begin(self, power: float, start: Signature) -> None:
        self.gain = time_gain(self.band, power)
        if (key := (power, start.depths)) not in self._bases:
            if self._spectra is None or self._spectra[0] != power:
                self._spectra = power, self.time.forward(self.traces / self.gain) * self.taper
            self._bases[key] = start, *self._krylov(self._spectra[1], start)
        self.first, self.basis, self.reduced = self._bases[key]

    def _krylov(self, spectra: np.ndarray, source: Signature) -> tuple[np.ndarray, np.ndarray]:
        """By Arnoldi's method: the basis (F, shots, ORDERS, nodes), scaled as its shot is, and P A within it."""
        line, inverse = self.line, source.inverse(self.time.omega[:, None], self.line.wavenumbers) * self.line.antialias
        basis = np.zeros((len(spectra), SHOTS, ORDERS + 1, len(line.x)), np.complex64)
        reduced = np.zeros((len(spectra), SHOTS, ORDERS + 1, ORDERS), np.complex64)
        for block in self.time.blocks(BLOCK):
            dense, own = spectra[block][:, line.places] * line.inside, basis[block]
            sizes = np.linalg.norm(dense[:, self.shots], axis=2, keepdims=True)
            own[:, :, 0] = dense[:, self.shots] / (sizes + 1e-30)
            for order in range(ORDERS):
                waves = scipy.fft.fft(own[:, :, order], len(line.wavenumbers)) * inverse[block, None]
                bounced = scipy.fft.ifft(waves)[..., : len(line.x)] @ dense
                shares = np.vecdot(own, bounced[:, :, None])
                bounced -= (shares[:, :, None] @ own)[:, :, 0]
                shares[..., order + 1] = size = np.linalg.norm(bounced, axis=2)
                reduced[block, :, :, order], own[:, :, order + 1] = shares, bounced / (size[..., None] + 1e-30)
            own *= sizes[..., None]
        return basis[:, :, :-1], reduced[:, :, :-1]

    def _bounce(self, source: Signature) -> np.ndarray:
        """c P A, within the basis."""
        first, now = (np.interp(self.time.frequencies, each.frequencies, each.steep) for each in (self.first, source))
        return (first * now.conj() / (np.abs(now) ** 2 + 1e-12 * np.abs(now).max() ** 2))[
            :, None, None, None
        ] * self.reduced

    def _traces(self, coefficients: np.ndarray) -> np.ndarray:
        shots = (single(coefficients).swapaxes(2, 3) @ self.basis).reshape(len(self.basis), -1)
        return self.time.inverse(shots[:, self.rows]) * self.gain

    def first_order(self, source: Signature) -> np.ndarray:
        return self._traces(self._bounce(source)[..., :1])

    def step(self, source: Signature, state: np.ndarray | None, thorough: bool) -> tuple[np.ndarray, np.ndarray]:
        """The state is 1 / (1 + c P A)."""
        bounce = self._bounce(source)
        state = np.linalg.inv(np.eye(ORDERS) + bounce)
        return self._traces(bounce @ state[..., :1]), state

    def sensitivity(self, source: Signature, state: np.ndarray) -> np.ndarray:
        return self._traces(self._bounce(source) @ (state @ state[..., :1]))

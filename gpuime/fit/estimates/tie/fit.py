"""The drift, wavelet, gain and Q of a tie, and the share of the multiples, by Gauss-Newton steps.

    d(t) = g(t) [w * (P + share M)](t)

P and M are the log's primaries and internal multiples, modelled anew at each step with its times moved and its Q. The
drift is linear between knots. w is the trace's own amplitude spectrum times a complex factor that is linear between
some frequencies. log g is a power of time, plus cosines. Each has a Gaussian prior, so a poor tie changes little.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from gpuime.conditioning.gain_and_statics import time_gain
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.fit.estimates.tie.search import Match
from gpuime.fit.estimates.tie.synthetic import WellSynthetic, absorbing
from gpuime.modelling.waves import REFERENCE_HZ
from gpuime.signal.batch import ramp
from gpuime.signal.spectrum import LEVEL_PERIODS, SAMPLES_A_PERIOD, WAVELET_PERIODS, hats, level, smooth

STEPS = 6  # the search ends within 45 degrees, and the fifth step moves no time by 0.1 ms
KNOT_PERIODS = 8  # between the knots of the drift, and in half a cosine of the gain: 20 independent samples
WAVELET_KNOTS = 6  # across the band: a wavelet of about two periods
# The priors' standard deviations
BEND = 0.015  # of the sonic's relative drift from one interval to the next
POWER, SMOOTH = 1.5, 0.3  # of the gain's power of time; and nepers of its first cosine, as for a stack with no well
ROUGHNESS = 0.5  # of the wavelet's factor from knot to knot
DELAY = 0.002  # periods, of the wavelet: a delay is the bulk shift's, and left free it turns the phase by 30 degrees
USUAL_INVERSE_Q, INVERSE_Q = 1 / 200, 1 / 100  # sediments have a Q from 50 up
SHARE = 1.0  # about 0.5: the multiples are all there, or gone
LEAST_MISFIT = 1e-3  # of the energy: no log is better


@dataclass(frozen=True, eq=False)
class TieFit:
    """d = gain * [wavelet * (P + share M)], on the samples of the trace."""

    layers: Layers  # at the trace's times, with the Q
    sonic: np.ndarray  # s: the log's own times, at the knots
    seismic: np.ndarray  # s: the same in the trace
    wavelet: Wavelet
    phase: float  # degrees: its mean over the band, with 0 for a peak at a rise in impedance
    gain: np.ndarray  # g against time, spreading included
    inverse_q: float
    scale: float  # the RMS of the reflection response over the band, as `Earth.scale`
    share: float
    share_error: float
    primaries: np.ndarray  # g w * P, in the trace's units
    multiples: np.ndarray  # g w * M
    weights: np.ndarray  # that balance the trace within the log, and are zero outside

    def correlation(self, trace: np.ndarray, share: float = 0.0) -> float:
        """The correlation of a balanced trace with the log's primaries and that share of its multiples."""
        trace, model = trace * self.weights, (self.primaries + share * self.multiples) * self.weights
        return float(trace @ model / np.sqrt((trace @ trace) * (model @ model) + 1e-300))


def fitted(log: Layers, match: Match, synthetic: WellSynthetic) -> TieFit:
    """The tie of a log to its trace, refined from the rough times of `match`."""
    problem = _Problem(log, match, synthetic)
    for _ in range(STEPS):
        problem.step()
    return problem.result()


class _Problem:
    def __init__(self, log: Layers, match: Match, synthetic: WellSynthetic) -> None:
        self.log, self.synthetic, band = log, synthetic, synthetic.band
        intervals = max(1, round(np.ptp(match.sonic) / (KNOT_PERIODS * band.period)))
        self.sonic = np.linspace(match.sonic[0], match.sonic[-1], intervals + 1)
        self.seismic = np.interp(self.sonic, match.sonic, match.seismic)

        self.inside = synthetic.window(*self.seismic[[0, -1]]) * (synthetic.trace != 0)
        data = synthetic.filtered(synthetic.trace, synthetic.whiten)
        self.weights = self.inside / level(data, band)
        self.data = data * self.weights
        self.independent = SAMPLES_A_PERIOD * band.dt / band.period

        place = np.clip((band.times - self.seismic[0]) / np.ptp(self.seismic), 0, 1)
        orders = np.arange(intervals + 1)
        self.gains = np.vstack([np.log(time_gain(band, 1)), np.cos(np.pi * orders[:, None] * place)])
        self.gain_precision = np.r_[POWER**-2, 0, orders[1:] / SMOOTH**2]
        factors = hats(synthetic.frequencies, np.linspace(0, band.high, WAVELET_KNOTS))
        self.factors = np.vstack([factors, 1j * factors])

        self.inverse_q, self.share = USUAL_INVERSE_Q, 0.5
        self._model()
        self.gain_terms = self._by_energy(self.lone[0] + self.share * self.lone[1])
        pair = self._seen(synthetic.filtered(self.lone[0] + self.share * self.lone[1], np.array([[1], [1j]])))
        self.wavelet_terms = np.repeat(np.linalg.lstsq(pair.T, self.data)[0], WAVELET_KNOTS)

    def _model(self) -> None:
        """`lone` are P and M with the wavelet of zero phase, and no gain."""
        self.layers = self.log.retimed(self.sonic, self.seismic)
        self.lone = self.synthetic.of(self.layers, self.inverse_q)

    def _seen(self, traces: np.ndarray) -> np.ndarray:
        """Gained, whitened and balanced, as `data` is."""
        gained = traces * np.exp(self.gain_terms @ self.gains)
        return self.synthetic.filtered(gained, self.synthetic.whiten) * self.weights

    def _by_energy(self, model: np.ndarray) -> np.ndarray:
        """The terms of the gain that gives it the trace's local energy. Least squares would dim a poor stretch."""
        synthetic, band = self.synthetic, self.synthetic.band
        width = LEVEL_PERIODS[0] * band.period / band.dt
        of_data, of_model = (smooth(each**2 * self.inside, width) + 1e-300 for each in (synthetic.trace, model))
        # Half the log of a ratio of energies, each of n samples, scatters by at most 1 / sqrt(n).
        precision = self.inside * self.independent * np.minimum(of_model / level(model, band) ** 2, 1) ** 2
        normal = (self.gains * precision) @ self.gains.T + np.diag(self.gain_precision + 1e-9)
        return np.linalg.solve(normal, (self.gains * precision) @ np.log(of_data / of_model) / 2)

    def step(self) -> None:
        synthetic, band, frequencies = self.synthetic, self.synthetic.band, self.synthetic.frequencies
        factor, lone = self.wavelet_terms @ self.factors, self.lone[0] + self.share * self.lone[1]
        model, multiples = synthetic.filtered(np.array([lone, self.lone[1]]), factor)
        slope = synthetic.filtered(model, 2j * np.pi * frequencies)
        # Absorption and its dispersion, in a second at unit 1 / Q: see `waves.complex_velocity`.
        loss = synthetic.filtered(model, frequencies * (2j * np.log((frequencies + 1e-9) / REFERENCE_HZ) - np.pi))
        columns = [
            -slope * hats(band.times, self.seismic),
            model * self.gains,
            synthetic.filtered(lone, self.factors),
            [loss * np.maximum(band.times - self.layers.times[0], 0), multiples],
        ]
        jacobian, misfit = self._seen(np.vstack(columns)), self.data - self._seen(model)
        variance = max(misfit @ misfit, LEAST_MISFIT * self.data @ self.data) / self.inside.sum() / self.independent

        bends = np.diff(np.eye(len(self.sonic)), 2, axis=0) / (BEND * np.diff(self.sonic[:2]))
        size = np.sqrt(self.wavelet_terms @ self.wavelet_terms / WAVELET_KNOTS) + 1e-30
        rough = np.kron(np.eye(2), np.diff(np.eye(WAVELET_KNOTS), axis=0)) / (ROUGHNESS * size)
        rough = np.vstack([rough, self._delay(factor) / (DELAY * band.period)])
        prior = scipy.linalg.block_diag(
            bends.T @ bends, np.diag(self.gain_precision), rough.T @ rough, INVERSE_Q**-2, SHARE**-2
        )
        excess = np.r_[
            self.seismic, self.gain_terms, self.wavelet_terms, self.inverse_q - USUAL_INVERSE_Q, self.share - 0.5
        ]
        # A step is damped by what it may change at most. The wavelet sets the level, so the gain's constant stays.
        limits = [np.full(len(self.sonic), band.period / 8), np.r_[1, 1e-6, np.ones(len(self.gains) - 2)]]
        damping = np.concatenate([*limits, np.full(len(self.factors), size), [1, 1]]) ** -2.0
        covariance = np.linalg.inv(jacobian @ jacobian.T / variance + prior + np.diag(damping))
        change = covariance @ (jacobian @ misfit / variance - prior @ excess)

        drift, gain, wavelet, (inverse_q, share) = np.split(change, np.cumsum([len(each) for each in columns[:3]]))
        self.seismic = self.seismic + np.clip(drift, -band.period / 4, band.period / 4)
        self.gain_terms, self.wavelet_terms = self.gain_terms + gain, self.wavelet_terms + wavelet
        self.inverse_q, self.share = max(self.inverse_q + inverse_q, 0.0), self.share + share
        self.share_error = float(np.sqrt(covariance[-1, -1]))
        self._model()

    def _delay(self, factor: np.ndarray) -> np.ndarray:
        """The row that gives the wavelet's delay in s from its terms: the slope of a line through its phase."""
        frequencies = self.synthetic.frequencies
        power = np.abs(self.synthetic.wavelet.spectrum(frequencies)) ** 2
        weights, mean = power * np.abs(factor), power @ factor
        apart = frequencies - np.average(frequencies, weights=weights)
        return (self.factors * abs(mean) / mean).imag @ (power * apart) / (2 * np.pi * weights @ apart**2)

    def result(self) -> TieFit:
        synthetic, band = self.synthetic, self.synthetic.band
        factor, shares = self.wavelet_terms @ self.factors, np.array([1, np.clip(self.share, 0, 1)])
        spectrum = synthetic.wavelet.spectrum(synthetic.frequencies) * factor / band.dt
        half = band.count(WAVELET_PERIODS * band.period)
        lags = np.arange(-half, half + 1)
        shape = np.take(scipy.fft.irfft(spectrum, synthetic.size), lags, mode="wrap")
        shape *= ramp(WAVELET_PERIODS * (1 - np.abs(lags) / half))  # over its last period
        pair = synthetic.filtered(self.lone, factor)
        gain = np.exp(self._by_energy(shares @ pair) @ self.gains)

        # The log's response over its own times, and the trace's energy for the rest of the record.
        lossless = synthetic.filtered(shares @ synthetic.of(self.layers), factor)
        absorbed = np.exp(-np.pi * band.peak * self.inverse_q * np.maximum(band.times - self.layers.times[0], 0))
        energy = (synthetic.trace / gain / absorbed) ** 2
        response = (lossless**2 @ self.inside) / (shape @ shape) * energy.sum() / (energy @ self.inside)
        return TieFit(
            absorbing(self.layers, self.inverse_q),
            self.sonic,
            self.seismic,
            Wavelet.sampled(lags * band.dt, shape),
            float(np.degrees(np.angle(np.abs(spectrum) @ spectrum))),
            gain,
            float(self.inverse_q),
            float(np.sqrt(response)),
            float(self.share),
            self.share_error,
            pair[0] * gain,
            pair[1] * gain,
            self.inside / level(synthetic.trace, band),
        )

"""Transmission losses of one plane-wave trace, from how much ISS underpredicts its multiples. On the host.

With G the two-way transmission down to a reflector, its primary is P = G R, and predicted over recorded multiple
is AF = |G|^2 (1 - R^2). So |G| = sqrt(AF + |P|^2). The source's strength and spectrum enter AF and |P|^2 alike,
so R = P / G needs neither.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
import scipy.fft

from gpuime.signal.batch import ramp
from gpuime.signal.tracking import envelope, peaks

TRUSTED, WEAK, OVERLAPPED, ABSENT = "trusted", "multiple too weak", "overlapped", "no multiple in the record"
SMOOTH = "smooth"  # no reflector, but one time of a smooth correction
NEAREST = 2.4  # periods between events that can be windowed apart
MOST_PRIMARIES = 12  # their triples go as the cube
MOST_GAIN = 100.0  # 40 dB: more would raise only noise
REFERENCE_HZ = 30.0  # undoing dispersion leaves this frequency where it is
WEAKEST = 0.02  # of the strongest envelope: a weaker peak is no primary
COINCIDING = 0.35  # periods: an event so close to a multiple's time is taken for it
LONGEST_WINDOW, WINDOW_TAPER = 8, 0.25  # periods either side of an event; and the share of that which is tapered
ECHOED = 12  # the strongest first-order multiples, whose second orders are allowed for
INTERFERING = 0.08  # of an event's size: a weaker neighbour does not spoil its window
QUIET_SHARE, MEDIAN_OVER_QUIET = 0.1, 2.5  # a quantile that events hardly reach, and the noise's median over it
LEAST_LEVEL = 8  # times that median, for a multiple to be measured
IN_PHASE = 0.95  # the least coherence of a predicted and a recorded multiple
Fits = dict[int, tuple[np.ndarray, np.ndarray]]  # by reflector: AF, and the weight of each frequency


@dataclass(frozen=True)
class Reflector:
    """Spectra are NaN outside the band, and everywhere unless the status is "trusted"."""

    time: float
    status: str
    multiple_time: float
    amplitude_factor: np.ndarray  # predicted over recorded multiple
    reflection: np.ndarray  # the reflection coefficient at each frequency
    operator: np.ndarray  # what corrects this primary, at every frequency
    coefficient: float = np.nan  # one value for the band; inferred from other reflectors unless trusted
    absorption: float = 0.0  # two-way time over Q, s
    gather: str = ""
    trace: int = 0  # of stacked data, counted from 1 in the file
    slowness: float = 0.0  # of a plane wave, s/m


class Analyser:
    """For traces of so many samples at `dt`, whose peak frequency has that `period`. Times are in seconds."""

    def __init__(self, dt: float, samples: int, period: float, absorbing: bool) -> None:
        self.dt, self.period, self.absorbing = dt, period, absorbing
        self.times, self.size = np.arange(samples) * dt, 2 * scipy.fft.next_fast_len(samples * 2 // 3 + 1, real=True)
        self.frequencies = scipy.fft.rfftfreq(self.size, dt)
        self.wavelet: np.ndarray | None = None  # its spectrum

    def pick(self, trace: np.ndarray) -> np.ndarray:
        """Strong events, less those that arrive when a multiple of stronger ones should."""
        strength, kept = envelope(trace), list[int]()
        for event in np.sort(peaks(strength, NEAREST * self.period / self.dt, WEAKEST)[: 4 * MOST_PRIMARIES]):
            lags = {b - a for a in kept for b in kept if b > a}
            earlier = peaks(strength[:event], NEAREST * self.period / self.dt, WEAKEST)
            echoes = [e + lag for e in earlier if strength[e] > strength[event] for lag in lags if e > kept[0]]
            if all(abs(event - echo) * self.dt > COINCIDING * self.period for echo in echoes):
                kept.append(event)
        return np.array(kept[:MOST_PRIMARIES]) * self.dt

    def _spectrum(self, trace: np.ndarray, time: float, room: float) -> np.ndarray:
        """Of the event at `time`, whose nearest neighbour is `room` away."""
        half = np.clip(room / 2, self.dt, LONGEST_WINDOW * self.period)
        return scipy.fft.rfft(trace * ramp((1 - np.abs(self.times - time) / half) / WINDOW_TAPER), self.size)

    def _primaries(self, trace: np.ndarray, times: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """Their spectra; every first-order multiple as (generator, leg, leg, time, size); the room around each."""
        sizes = np.interp(times, self.times, envelope(trace))
        sizes = 0.5 * sizes / (sizes.max() + 1e-30)  # rough reflection coefficients
        found = [
            (i, j, k, times[j] + times[k] - times[i], sizes[i] * sizes[j] * sizes[k] * (1 if j == k else 2))
            for i in range(len(times))
            for j, k in combinations_with_replacement(range(i + 1, len(times)), 2)
        ]
        multiples = np.array(found).reshape(-1, 5)
        echoes = [
            (t + times[j] - times[i], size * sizes[i] * sizes[j])
            for *_, t, size in multiples[np.argsort(-multiples[:, 4])[:ECHOED]]
            for j in range(len(times))
            for i in range(j)
        ]
        events = np.r_[np.c_[times, sizes], multiples[:, 3:], np.array(echoes).reshape(-1, 2)]
        own = len(times) + len(multiples)
        apart = np.where(events[:, 1] > INTERFERING * events[:own, 1:], np.abs(events[:, 0] - events[:own, :1]), np.inf)
        apart[:, : len(times)] = np.abs(times - events[:own, :1])  # a primary counts, however weak
        np.fill_diagonal(apart, np.inf)
        room = apart.min(axis=1)
        spectra = [self._spectrum(trace, time, r) for time, r in zip(times, room, strict=False)]
        return spectra, multiples, room

    def measure(self, trace: np.ndarray, times: np.ndarray, latest: float = np.inf) -> list[Reflector]:
        """`times` are those of the primaries. Multiples after `latest` are not used."""
        if not len(times):
            return []
        primaries, multiples, room = self._primaries(trace, times)
        strength, blank = envelope(trace), np.full(len(self.frequencies), np.nan)
        noise = MEDIAN_OVER_QUIET * np.quantile(strength[self.times >= times[0]], QUIET_SHARE)
        noise = max(noise, 1e-5 * strength.max())
        usable = multiples[:, 3] < min(latest, self.times[-1] - 2 * self.period)
        reflectors, fits = [], {}
        for n, time in enumerate(times):
            verdicts = []
            for m in sorted(np.flatnonzero(usable & (multiples[:, 0] == n)), key=lambda m: -multiples[m, 4]):
                j, k, arrival = int(multiples[m, 1]), int(multiples[m, 2]), multiples[m, 3]
                predicted = -(1 if j == k else 2) * primaries[j] * primaries[k] * primaries[n].conj()
                recorded = self._spectrum(trace, arrival, room[len(times) + m])
                shared, power = (predicted * recorded.conj()).real, np.abs(recorded) ** 2
                level = np.interp(arrival, self.times, strength)
                if level <= LEAST_LEVEL * noise:
                    verdicts.append((WEAK, arrival))
                elif min(room[n], room[j], room[k], room[len(times) + m]) < NEAREST * self.period or (
                    shared.sum() <= IN_PHASE * np.abs(predicted * recorded).sum()
                ):
                    verdicts.append((OVERLAPPED, arrival))
                else:
                    verdicts.insert(0, (TRUSTED, arrival))
                    weights = power * (power > power.max() * max(1e-6, (noise / level) ** 2)) * (shared > 0)
                    fits[n] = np.where(weights > 0, shared / (power + 1e-300), np.nan), weights / weights.sum()
                    break
            status, arrival = verdicts[0] if verdicts else (ABSENT, np.nan)
            reflectors.append(Reflector(float(time), status, float(arrival), blank, blank, np.ones(len(blank))))
        return self._corrections(reflectors, primaries, fits) if fits else reflectors

    def _corrections(self, reflectors: list[Reflector], primaries: list[np.ndarray], fits: Fits) -> list[Reflector]:
        """A primary's operator is G(0) / G, times the inverse of its absorption."""
        through = {n: np.sqrt(factor + np.abs(primaries[n]) ** 2) for n, (factor, _) in fits.items()}  # |W G|
        first = min(fits)
        source = through[first] if self.wavelet is None or not self.absorbing else np.abs(self.wavelet)
        absorption = self._absorption(reflectors, through, source, fits)
        lossless, weights = [self._undoing(each) for each in absorption], fits[first][1]
        sizes = [np.sqrt(weights @ np.abs(p * q) ** 2) for p, q in zip(primaries, lossless, strict=True)]
        gains = _transmissions(sizes, primaries, through, fits)
        unit = source * (gains[0] / np.sqrt(np.nansum(weights * source**2))) + 1e-30
        for n, reflector in enumerate(reflectors):
            shape = scipy.fft.irfft(primaries[n] * lossless[n] * (1 if self.wavelet is None else self.wavelet.conj()))
            sign = np.sign(shape[np.abs(shape).argmax()])
            operator, coefficient = lossless[n] * gains[0] / gains[n], float(sign * sizes[n] / gains[n])
            reflectors[n] = replace(
                reflector, operator=operator, coefficient=coefficient, absorption=float(absorption[n])
            )
            if n in fits:
                reflection = sign * np.abs(primaries[n]) / through[n]
                reflectors[n] = replace(reflectors[n], amplitude_factor=fits[n][0] / unit**2, reflection=reflection)
        return reflectors

    def _absorption(
        self, reflectors: list[Reflector], through: dict[int, np.ndarray], source: np.ndarray, fits: Fits
    ) -> np.ndarray:
        """t / Q down to each reflector, from the slope of log |G| = -pi f t / Q + constant."""
        if not self.absorbing:
            return np.zeros(len(reflectors))
        slopes = [_slope(self.frequencies, np.log(through[n] / (source + 1e-30)), fits[n][1]) / -np.pi for n in fits]
        times = [reflector.time for reflector in reflectors]
        return np.interp(times, [0, *(times[n] for n in fits)], [0, *slopes])

    def _undoing(self, absorption: float) -> np.ndarray:
        """exp((pi f - 2 i f log(f / f0)) t / Q): the inverse of the loss and of its dispersion."""
        f = self.frequencies
        dispersion = -2 * f * np.log(np.maximum(f, 1e-3) / REFERENCE_HZ)
        return np.exp(np.minimum(absorption * (np.pi * f), np.log(MOST_GAIN)) + 1j * absorption * dispersion)

    def change(self, trace: np.ndarray, times: np.ndarray, reflectors: list[Reflector]) -> np.ndarray:
        """What to add to a trace to correct its primaries."""
        if not len(times):
            return np.zeros_like(trace)
        spectra = self._primaries(trace, times)[0]
        added = sum(spectrum * (r.operator - 1) for spectrum, r in zip(spectra, reflectors, strict=False))
        return scipy.fft.irfft(added, self.size)[: len(trace)]


def _transmissions(
    sizes: list[float], primaries: list[np.ndarray], through: dict[int, np.ndarray], fits: Fits
) -> np.ndarray:
    """|W G| above each reflector, in the units of `sizes`: from its multiple, or else by G(n + 1) = G - P^2 / G."""
    gains, first = np.zeros(len(sizes)), min(fits)
    for n in range(first, len(sizes)):
        if n in fits:
            weights = fits[n][1]
            gains[n] = sizes[n] * np.sqrt(np.nansum(weights * through[n] ** 2) / (weights @ np.abs(primaries[n]) ** 2))
        else:
            gains[n] = max(gains[n - 1] - sizes[n - 1] ** 2 / gains[n - 1], gains[first] / MOST_GAIN)
    for n in range(first - 1, -1, -1):
        gains[n] = (gains[n + 1] + np.hypot(gains[n + 1], 2 * sizes[n])) / 2
    return gains


def _slope(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    good = np.isfinite(y) & (weights > 0)
    return float(np.polyfit(x[good], y[good], 1, w=weights[good] ** 0.25)[0]) if good.sum() > 2 else 0.0

"""Planted primaries, and the one score by which refinements, filters and methods are chosen.

Known events p, with the primaries' moveout and the data's spectrum and local level, are added to the data d, and the
subtraction is repeated. With r(d) what it removes, the share of them that comes through is

    kept = 1 - <p, r(d + p) - r(d)> / <p, p>.

The true error of the output is |r - M|^2, and the multiples M are unknown. But d = P + M, so that

    |r - M|^2 = |d - r|^2 + 2 <P, r> - |P|^2,

and what r takes of the real primaries is what it takes of the planted ones: <P, r> = (1 - kept) |P|^2. Less the last
term, which is the same for all candidates, this is Stein's unbiased estimate of the risk. The score is that in dB,

    10 log10 of  |d|^2 / (|d - r|^2 + 2 (1 - kept) |P|^2),   with |P|^2 taken as |d - r|^2 / kept.

A filter that only fits primaries by chance scores below zero, however much energy it removes. Every sum is weighted by
one over the data's local energy, so that late events count as much as early ones. The harm is summed event by event,
since it lies only where what is removed meets what is left.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter

from gpuime.backends import Backend
from gpuime.fit.matching.cross_validation import stretches_of
from gpuime.signal.batch import single
from gpuime.signal.spectrum import Band, amplitude_of
from gpuime.subtraction.weights import SILENCE

# The share of the planted primaries' amplitude that a stage must let through. On 60 random surveys with known
# primaries, the stages that gained most let 0.87 or more through.
LEAST_KEPT = 0.85
AIMED_KEPT = 0.9  # of the planted primaries, that a search must let through: it leaves room above the gate
STRENGTH = 0.3  # of the local RMS: weak enough to leave the robust weights as they are
LEVEL_TRACES, LEVEL_PERIODS = 15, 9  # twice over which the level is averaged: it must not follow single events
EVENT_PERIODS = 2  # likewise for what is removed and what is left, which should
SIDE_PERIODS = 0.75  # to the middle of either side of a sample: an event a period long lies in both
STANDARD_ERRORS = 2.0  # by which a score must be higher: chance passes that once in 40 tries
TIE = 0.04  # of a score: nearer ones differ by how well the planted primaries stand for the real ones
CODA_PERIODS = (2, 12)  # the lags at which a section is repeated to plant in it


@dataclass(frozen=True, eq=False)
class Score:
    """How far a stage lowers the error, by the planted primaries. The default is the score of doing nothing."""

    kept: float = 1.0  # of the planted primaries' amplitude, where the stage acts
    gains: np.ndarray = field(default_factory=lambda: np.zeros(1), repr=False)  # see `decibels`
    removed: float = 0.0  # of the data's balanced energy

    @property
    def decibels(self) -> float:
        """`gains` is the fall in the risk in each stretch of time, over the energy of the data."""
        return float(-10 * np.log10(max(1 - self.gains.sum(), 1e-6)))

    @property
    def error(self) -> float:
        """The standard error of `decibels`."""
        return float(10 / np.log(10) * _scatter(self.gains) / max(1 - self.gains.sum(), 1e-6))

    def beats(self, other: "Score", beyond_chance: bool = True) -> bool:
        """Whether it is higher by more than a tie; and than chance, with the two compared stretch by stretch."""
        differences = self.gains - other.gains
        least = STANDARD_ERRORS * _scatter(differences) if beyond_chance else 0
        return bool(differences.sum() > least and self.decibels > (1 + TIE) * other.decibels)


@dataclass(frozen=True)
class Planted:
    """Primaries that are planted in some gathers of a trial. Arrays are (plantings, traces, samples)."""

    band: Band
    gathers: np.ndarray  # the one of each planting
    events: np.ndarray
    weights: np.ndarray  # one over the local energy; zero above the first reflection, at wide angles and in mutes

    @classmethod
    def among(
        cls, band: Band, gathers: np.ndarray, data: np.ndarray, reflectivity: np.ndarray, zone: np.ndarray
    ) -> "Planted":
        """`reflectivity` has the primaries' moveout, and `zone` is 1 where reflections count."""
        live = data != 0
        energy = _averaged(band, data * data) / (_averaged(band, single(live)) + 1e-6)
        energy += SILENCE * np.mean(energy * zone, axis=(1, 2), keepdims=True) + 1e-30
        zone = zone * live if (zone * live).any() else live
        size = band.padded_size
        power = (np.abs(scipy.fft.rfft(data * zone / np.sqrt(energy), size)) ** 2).sum(axis=(0, 1))
        wavelet = single(amplitude_of(power, scipy.fft.rfftfreq(size, band.dt), band))
        events = scipy.fft.irfft(scipy.fft.rfft(reflectivity, size) * wavelet)[..., : band.samples]
        events *= STRENGTH * np.sqrt(energy / (_averaged(band, events * events) + 1e-30)) * zone
        return cls(band, gathers, single(events), single(zone / energy))

    def divided_by(self, gain: np.ndarray) -> "Planted":
        """The same planting, for data that has been divided by that gain against time."""
        return Planted(self.band, self.gathers, self.events / gain, self.weights * gain**2)

    def share_of(self, traces: np.ndarray) -> np.ndarray:
        """The energy of some traces, event by event, over the data's local level."""
        return self.weights * _averaged(self.band, traces * traces, EVENT_PERIODS)

    def primaries_in(self, left: np.ndarray) -> np.ndarray:
        """Likewise, as the geometric mean of the two sides: a sea floor says nothing of the silence under it."""
        energy, side = (
            _averaged(self.band, left * left, EVENT_PERIODS / 2),
            self.band.count(SIDE_PERIODS * self.band.period),
        )
        amplitude = np.pad(np.sqrt(energy), ((0, 0), (0, 0), (side, side)), mode="edge")
        return self.weights * amplitude[..., : -2 * side] * amplitude[..., 2 * side :]

    def score(self, data: np.ndarray, removed: np.ndarray, removed_with_events: np.ndarray) -> Score:
        """The score of a stage, by the equation above.

        Args:
            data: The gathers d, as (plantings, traces, samples).
            removed: r(d), what the stage removes from them, in the same shape and units.
            removed_with_events: r(d + p), what it removes once the primaries are planted.
        """
        left, lost = data - removed, self.weights * self.events * (removed_with_events - removed)
        primaries = self.primaries_in(left)
        among = self.share_of(removed) * primaries
        planted = _sum(among * self.weights * self.events**2)
        kept = float(np.clip(1 - np.nan_to_num(_sum(among * lost) / planted, nan=1), 0.01, 1)) if planted else 1.0
        taken = primaries * lost / (STRENGTH**2 * kept)
        gains = self.weights * (data * data - left * left)
        if _sum(taken) > 0:
            gains -= 2 * taken
        by_stretch = np.bincount(stretches_of(self.band), np.nan_to_num(gains.sum(axis=(0, 1), dtype=float)))
        whole = _sum(self.weights * data * data) + 1e-30
        return Score(kept, by_stretch / whole, _sum(self.weights * removed * removed) / whole)


def _scatter(gains: np.ndarray) -> float:
    """The standard error of their sum. Primaries repeat from trace to trace, so stretches of time are the unit."""
    return float(np.linalg.norm(gains - gains.mean()))


def _sum(values: np.ndarray) -> float:
    return float(values.sum(axis=-1).sum(dtype=float))


def _averaged(band: Band, values: np.ndarray, periods: float = LEVEL_PERIODS) -> np.ndarray:
    size = (1, LEVEL_TRACES, band.count(periods * band.period) | 1)
    return np.maximum(uniform_filter(uniform_filter(values, size), size), 0)


def along_hyperbolas(backend: Backend, offsets: np.ndarray, slowness: np.ndarray, seed: int) -> np.ndarray:
    """(traces, samples): a reflection at every time. `slowness` is in (samples per metre)^2, and zero after NMO."""
    series = np.random.default_rng(seed).standard_normal((1, len(slowness)), np.float32)
    squares, rows = single(offsets[None] ** 2), np.zeros((1, len(offsets), 1), np.int32)
    passing = backend.moveout_slowness(slowness[None], squares)
    return backend.moveout_stack(series, rows, np.ones(rows.shape, np.float32), -squares[..., None], passing)[0]


def along_a_section(band: Band, traces: np.ndarray, seed: int) -> np.ndarray:
    """(traces, samples): the section repeated at random lags, so that the events follow its dips."""
    size, spectra = (
        band.padded_size,
        scipy.fft.rfft(traces / np.sqrt(_averaged(band, traces[None] ** 2)[0] + 1e-30), band.padded_size),
    )
    lags = np.abs(scipy.fft.fftfreq(size, 1 / size)) * band.dt / band.period
    coda = np.random.default_rng(seed).standard_normal(size) * ((CODA_PERIODS[0] < lags) & (lags < CODA_PERIODS[1]))
    spectra /= np.abs(spectra).mean(axis=0) + 1e-2 * np.abs(spectra).mean() + 1e-30
    return single(scipy.fft.irfft(spectra * scipy.fft.rfft(coda))[:, : band.samples])


def in_words(record: dict[str, Any]) -> str:
    """One entry under `assessments` in the run record, as a sentence or two."""
    if not record["applied"]:
        return f"not applied, since {record['reason']}."
    words = f"{record['primaries_kept']:.0%} of planted primaries come through."
    if record.get("gradient_kept") is not None:
        intercept, gradient = record["intercept_kept"], record["gradient_kept"]
        words += f" It keeps {intercept:.0%} of their intercept, and {gradient:.0%} of their gradient."
    return words

"""The check from end to end: a stage is applied, prediction and all, with planted primaries and without.

A planted reflection has the amplitude A + B u, where u is the squared offset over that of the widest angle that counts.
Two in three also have residual moveout. They lie at all times from the first reflection down, so above the first
multiple too. With r what the stage removes, the events p come through as

    p - r(d + p) + r(d).

Their amplitudes are measured on each trace, and A and B are fitted to those again.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from gpuime.core.wavelet import Wavelet
from gpuime.signal.batch import single
from gpuime.signal.spectrum import Band, smooth

CLASSES = np.array([(1, -0.8), (0.33, -1.33), (-0.66, -1)])  # A and B of the AVO classes I, IIp and III
RESIDUAL_MOVEOUTS = np.array([0, 0.25, -0.25])  # periods at the widest angle: what good velocities leave
SPACING = 5  # periods between events, on average: their wavelets do not overlap, and they add a tenth to the energy
LEVEL_EVENTS = 2  # the standard deviation of the mean that gives the data's level
HALF_LENGTH = 1.5  # periods either side of an event that are planted
WIDEST = 0.6  # x / (v t) up to which reflections count: 31 degrees for a straight ray, and more for a bent one
ANGLES = ("near", "mid", "far")  # thirds of that
LATER_SPANS = 3  # of time that are reported, after the one above the first multiple
LEAST_TRACES = 6  # of an event, for its AVO to be fitted
STANDARD_ERRORS = 2  # by which a share must fall short, for the check to be sure that it does


@dataclass(frozen=True)
class Planting:
    """Events for one gather and its neighbours."""

    apexes: np.ndarray  # (events,): zero-offset times under the first trace, s
    classes: np.ndarray  # (events, 2): A and B, in the units of the gather's samples
    squares: np.ndarray  # (gathers, traces, events): u
    samples: np.ndarray  # (gathers, traces, events, taps): where each wavelet lies
    pulses: np.ndarray  # the same: the wavelet there, which is zero in mutes and past the record

    @classmethod
    def of(
        cls,
        band: Band,
        wavelet: Wavelet,
        loaded: np.ndarray,
        offsets: np.ndarray,
        first: np.ndarray,
        slowness: np.ndarray,
        seed: int,
    ) -> "Planting":
        """For `loaded` (G, X, T), whose traces have those `offsets` (m), and that `first` reflection (s).

        `slowness` is 1 / v^2 against time, and zero for flat gathers.
        """
        random, start = np.random.default_rng(seed), float(np.median(first))
        count = max(int((band.duration - start) / (SPACING * band.period)), 1)
        lags = (np.arange(count) + random.uniform(0.1, 0.5, count)) * SPACING * band.period
        apexes, distances = start + lags, np.abs(offsets)[..., None]
        own = np.interp(apexes, band.times, slowness)
        squares = (distances / np.minimum(WIDEST * apexes / np.sqrt(own + 1e-30), distances.max() + 1e-9)) ** 2
        residuals = random.permutation(np.resize(RESIDUAL_MOVEOUTS, count + 2))[:count] * band.period
        arrivals = np.sqrt((first[..., None] + lags) ** 2 + distances**2 * own) + residuals * np.minimum(squares, 1)

        half = band.count(HALF_LENGTH * band.period)
        samples = np.rint(arrivals / band.dt).astype(int)[..., None] + np.arange(-half, half + 1)
        delays, inside = samples * band.dt - arrivals[..., None], (samples >= 0) & (samples < band.samples)
        samples = samples.clip(0, band.samples - 1)
        around = np.take_along_axis(loaded, samples.reshape(*loaded.shape[:2], -1), 2).reshape(samples.shape)
        recorded = (inside & (around != 0)).mean(axis=3, keepdims=True) > 0.9
        fine = np.linspace(-1, 1, 8 * half + 1) * HALF_LENGTH * band.period
        shape = np.sinc((fine[:, None] - wavelet.times) / band.dt) @ wavelet.amplitudes * np.hanning(len(fine)) ** 0.5
        pulses = np.interp(delays, fine, shape / np.abs(shape).max()) * recorded * inside * (around != 0)

        # Their size is the RMS of the traces that count, over some events: between sparse ones there is only silence.
        counted = recorded[0] * (squares[0, ..., None] <= 1)
        energies = (around[0].astype(float) ** 2 * counted).mean(axis=2).sum(axis=0) / (counted.sum(axis=(0, 2)) + 1e-9)
        levels = np.sqrt(smooth(energies, LEVEL_EVENTS))
        classes = CLASSES[(np.arange(count) + seed) % len(CLASSES)] * random.choice([-1, 1], (count, 1))
        return cls(apexes, classes * levels[:, None], squares, samples, single(pulses))

    @property
    def amplitudes(self) -> np.ndarray:
        """(gathers, traces, events). Past the widest angle they change no more."""
        return self.classes[:, 0] + self.classes[:, 1] * np.minimum(self.squares, 1)

    def traces(self, samples: int) -> np.ndarray:
        """The planted events as traces of so many samples: (gathers, traces, samples)."""
        shape = self.samples.shape[:2]
        places = self.samples + samples * np.arange(np.prod(shape)).reshape(*shape, 1, 1)
        values = self.pulses * self.amplitudes[..., None]
        return single(np.bincount(places.ravel(), values.ravel(), np.prod(shape) * samples).reshape(*shape, samples))

    def measured(self, lost: np.ndarray, rows: np.ndarray) -> "Measured":
        """From what a stage has taken of them, (traces, samples), in those `rows` of the first gather."""
        samples, pulses, squares = self.samples[0, rows], self.pulses[0, rows], self.squares[0, rows]
        taken = np.take_along_axis(lost, samples.reshape(len(rows), -1), 1).reshape(samples.shape)
        sizes, levels = (pulses**2).sum(axis=2), np.linalg.norm(self.classes, axis=1) + 1e-30
        counted = (sizes > 0) & (squares <= 1) & (levels > 1e-30)
        losses = np.clip((taken * pulses).sum(axis=2) / (sizes + 1e-30) / levels, -1, 1)
        return Measured(self.apexes, self.classes / levels[:, None], squares, losses, counted)


@dataclass(frozen=True)
class Measured:
    """The events of one planting, each scaled to the same size."""

    apexes: np.ndarray  # (events,)
    classes: np.ndarray  # (events, 2)
    squares: np.ndarray  # (traces, events)
    losses: np.ndarray  # (traces, events): of amplitude
    counted: np.ndarray  # (traces, events)

    def sums(self, where: Any = True) -> np.ndarray:
        """(events, 2): of what is lost times what was planted, and of the square of that."""
        planted = (self.classes[:, 0] + self.classes[:, 1] * self.squares) * (self.counted & where)
        return np.c_[np.sum(self.losses * planted, axis=0), np.sum(planted**2, axis=0)]

    def avo_sums(self) -> np.ndarray:
        """(events, 2, 2): the same for the intercepts, and for the gradients, of the events that span enough angles."""
        sums = []
        for squares, losses, counted, planted in zip(
            self.squares.T, self.losses.T, self.counted.T, self.classes, strict=True
        ):
            if counted.sum() >= LEAST_TRACES and np.ptp(squares[counted]) > 0.5:
                sums.append(np.c_[np.polyfit(squares[counted], losses[counted], 1)[::-1] * planted, planted**2])
        return np.reshape(sums, (-1, 2, 2))


@dataclass(frozen=True)
class Kept:
    """The share of some planted amplitudes that comes through."""

    share: float = 1.0
    error: float = 0.0  # its standard error. A prediction holds the planted events' own multiples, which scatter it

    @classmethod
    def of(cls, sums: list[np.ndarray]) -> "Kept | None":
        """From `Measured.sums`. None if nothing was planted."""
        lost, planted = np.concatenate(sums).T
        if not planted.any():
            return None
        loss, count = lost.sum() / planted.sum(), np.count_nonzero(planted)
        error = np.linalg.norm(lost - loss * planted) / planted.sum() * np.sqrt(count / (count - 1)) if count > 1 else 1
        return cls(float(1 - loss), float(error))

    def is_under(self, least: float) -> bool:
        """Whether the share is below `least` by more than chance."""
        return self.share + STANDARD_ERRORS * self.error < least


@dataclass(frozen=True)
class Check:
    """What comes through. There is no AVO where the traces have one offset."""

    kept: Kept = Kept()
    intercept: Kept | None = None
    gradient: Kept | None = None
    by_angle: dict[str, Kept] = field(default_factory=dict)
    by_time: dict[tuple[float, float], Kept] = field(default_factory=dict)  # by the start and the end of a span, s

    @classmethod
    def of(cls, plantings: list[Measured], first: float, end: float) -> "Check":
        """For a record that ends at `end`, and whose `first` reflection is at about that time, s."""
        intercept, gradient = (Kept.of([each.avo_sums()[:, part] for each in plantings]) for part in range(2))
        by_angle, by_time = {}, {}
        for third, name in enumerate(ANGLES if gradient else ()):
            if kept := Kept.of(
                [each.sums(np.minimum(3 * np.sqrt(each.squares), 2) // 1 == third) for each in plantings]
            ):
                by_angle[name] = kept
        for start, stop in pairwise([0.0, *np.linspace(min(2 * first, end), end, LATER_SPANS + 1).tolist()]):
            if kept := Kept.of([each.sums((start <= each.apexes) & (each.apexes < stop)) for each in plantings]):
                by_time[max(start, first), stop] = kept
        return cls(Kept.of([each.sums() for each in plantings]) or Kept(), intercept, gradient, by_angle, by_time)

    def record(self) -> dict[str, Any]:
        """Its entries under `assessments` in the run record."""
        return {
            "intercept_kept": self.intercept and round(self.intercept.share, 3),
            "gradient_kept": self.gradient and round(self.gradient.share, 3),
            "kept_by_angle": {name: round(kept.share, 3) for name, kept in self.by_angle.items()},
            "kept_by_time": [[round(value, 3) for value in (*span, kept.share)] for span, kept in self.by_time.items()],
        }

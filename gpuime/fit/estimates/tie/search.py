"""The rough times of a tie, and whether it is better than chance.

The log's synthetic is shifted, stretched and bowed, and correlated with the trace at any phase:

    c = |sum of d(t) conj(a(t))| / sqrt(sum of d^2 * sum of s^2),

where a is the analytic signal of the moved synthetic s. So many tries reach 0.4 with any log. Hence the same search
is given to wrong wells, which are the log reversed and shuffled: they have its spectrum and its contrasts.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from gpuime.core.wells import Well
from gpuime.fit.estimates.tie.synthetic import WellSynthetic
from gpuime.signal.spectrum import balanced

MOST_SHIFT, MADE_UP = 0.1, 0.25  # s, for a datum; and of the time above the log, whose velocity is a guess
MOST_STRETCH, TIMED_STRETCH = 0.06, 0.015  # a sonic drifts by up to 5 %; after checkshots, dispersion alone is left
STEP_PERIODS = 0.25  # between tries, at the ends of the log: the best is then at most 45 degrees off there
BOWS = np.arange(-3, 4) * STEP_PERIODS  # periods by which the middle of the log moves against its ends
WRONG_WELLS, PIECES = 40, 12  # they give chance's scatter to 11 %; the pieces that each is shuffled in
# Standard deviations above their mean. Logs of other earths reach 0.4 +- 1.2, so by Gumbel's law 1 in 250 passes.
CERTAIN = 5.0
OTHER_PERIODS = 2.0  # further than this, a shifted log is another tie
FINER = 4  # times the sample rate, for a linear interpolator


@dataclass(frozen=True)
class Match:
    """The best of the search, beside what chance gives."""

    sonic: np.ndarray  # s: the log's own times, at its top, its bottom and between
    seismic: np.ndarray  # s: where they are in the trace
    correlation: float
    wrong_wells: float  # their mean correlation
    significance: float  # standard deviations above them
    shifted: float  # the best correlation of the same log elsewhere in the trace

    @property
    def why_rejected(self) -> str:
        """Empty if it is better than chance."""
        if self.significance < CERTAIN:
            return (
                f"it correlates {self.correlation:.2f} and wrong wells {self.wrong_wells:.2f}, which is "
                f"{self.significance:.1f} standard deviations of the {CERTAIN:g} that are needed"
            )
        if self.shifted >= self.correlation:
            return f"it correlates {self.correlation:.2f}, and {self.shifted:.2f} when it is shifted elsewhere"
        return ""


def search(well: Well, synthetic: WellSynthetic) -> Match:
    """Over the shifts, stretches and bows that a datum and a sonic's drift allow."""
    band, (top, bottom) = synthetic.band, well.layers.known_times
    bottom = min(bottom, band.duration)
    data = balanced(synthetic.filtered(synthetic.trace, synthetic.whiten), band) * (synthetic.trace != 0)
    primaries, multiples = synthetic.filtered(synthetic.of(well.layers), synthetic.whiten)
    inside = synthetic.window(top, bottom)
    log = balanced(primaries + multiples / 2, band) * inside  # the multiples may be there, or not

    place = np.clip((2 * band.times - top - bottom) / (bottom - top), -1, 1)
    most = (TIMED_STRETCH if well.timed else MOST_STRETCH) * (bottom - top) / 2 / (STEP_PERIODS * band.period)
    stretches = np.arange(-np.ceil(most), np.ceil(most) + 1) * STEP_PERIODS
    moves = band.period * (stretches[:, None, None] * place + BOWS[:, None] * (1 - place**2)).reshape(-1, band.samples)
    positions = np.array([np.interp(band.times, band.times + move, band.times) for move in moves]) / band.dt
    reach = band.count(MOST_SHIFT if well.timed else MOST_SHIFT + MADE_UP * top)
    correlate = _Correlator(data, positions)

    every = correlate(log)
    allowed = np.r_[: reach + 1, -reach:0]
    best, lag = np.unravel_index(every[:, allowed].argmax(), (len(moves), len(allowed)))
    lag, correlation = allowed[lag], float(every[:, allowed].max())
    elsewhere = np.roll(every[best], -lag)[(apart := band.count(OTHER_PERIODS * band.period)) : -apart]

    random, span = np.random.default_rng(0), np.flatnonzero(inside)
    chance = np.zeros(WRONG_WELLS)
    for number in range(WRONG_WELLS):
        pieces, wrong = np.split(log[span][::-1], np.sort(random.integers(0, len(span), PIECES - 1))), 0 * log
        wrong[span] = np.concatenate([pieces[each] for each in random.permutation(PIECES)])
        chance[number] = correlate(wrong)[:, allowed].max()
    real, by_chance = (np.arctanh(np.minimum(each, 0.999)) for each in (correlation, chance))  # Fisher's z
    significance = float((real - by_chance.mean()) / (by_chance.std() + 1e-9))

    sonic = np.linspace(top, bottom, 9)
    seismic = sonic + np.interp(sonic, band.times, moves[best]) + lag * band.dt
    return Match(sonic, seismic, correlation, float(chance.mean()), significance, float(elsewhere.max(initial=0)))


class _Correlator:
    """c for each row of `positions`, in samples of the log, and each lag."""

    def __init__(self, data: np.ndarray, positions: np.ndarray) -> None:
        self.size = scipy.fft.next_fast_len(2 * len(data), real=True)
        self.data, self.energy = (scipy.fft.rfft(each.astype(np.float32), self.size) for each in (data, data**2))
        self.before, self.share = (FINER * positions).astype(int), (FINER * positions % 1).astype(np.float32)
        self.usual = float(np.mean(data[data != 0] ** 2))

    def __call__(self, log: np.ndarray) -> np.ndarray:
        fine = FINER * scipy.fft.irfft(scipy.fft.rfft(log.astype(np.float32), self.size), FINER * self.size)
        moved = fine[self.before] * (1 - self.share) + fine[self.before + 1] * self.share
        products = scipy.fft.ifft(2 * self.data * scipy.fft.rfft(moved, self.size).conj(), self.size)
        span = (log != 0).astype(np.float32)
        under = scipy.fft.irfft(self.energy * scipy.fft.rfft(span, self.size).conj(), self.size)
        under = np.maximum(under, self.usual * span.sum() / 2)  # where the log leaves the record
        return np.abs(products) / np.sqrt(under * (moved**2).sum(axis=1, keepdims=True) + 1e-30)

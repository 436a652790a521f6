"""Follow all the events of one trace through others, by dynamic warping (Hale, 2013). On the host."""

import numpy as np
import scipy.fft

from gpuime.signal.spectrum import Band, balanced, hats
from gpuime.signal.tracking import outward

KNOT_PERIODS = 2  # between the times at which a shift is found: some five independent samples
LAGS = np.arange(-32, 33) / 16  # periods that are tried against the nearest trace: the best is at most 11 degrees off
STRAIN = 2.0  # correlation that is lost for the square of a change of lag, in periods, from one knot to the next
FAR = 0.1  # correlation that is lost for a lag of one period, so that a ringing wavelet skips no cycle
MEMORY = 0.7  # of a neighbour in the pilot. The rest is the seed's own, which keeps small errors from adding up
FINER = 8  # times the sample rate, at which the nearest sample is good enough


def followed(traces: np.ndarray, places: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Times of the first trace (knots,), and the shifts in s (traces, knots) of the events that it has there."""
    knots = np.linspace(0, band.duration, max(2, round(band.duration / (KNOT_PERIODS * band.period)) + 1))
    windows, lags = hats(band.times, knots), np.rint(LAGS * band.period * FINER / band.dt).astype(int)
    strain, size = STRAIN * (LAGS[:, None] - LAGS) ** 2, band.padded_size
    shifts, pilots = np.zeros((len(traces), len(knots))), {0: balanced(traces[0], band)}
    for here, nearest in outward(places, 0):
        fine = FINER * scipy.fft.irfft(scipy.fft.rfft(balanced(traces[here], band), size), FINER * size)
        before = np.rint((band.times + shifts[nearest] @ windows) * FINER / band.dt).astype(int)
        tried, pilot = fine.take(before + lags[:, None], mode="wrap"), pilots[nearest]
        similarity = windows @ (tried * pilot - FAR * np.abs(LAGS)[:, None] * pilot**2).T / windows.sum(axis=1)[:, None]
        moved = lags[_best_path(similarity, strain)]
        shifts[here] = shifts[nearest] + moved * band.dt / FINER
        flattened = fine.take(before + np.rint(moved @ windows).astype(int), mode="wrap")
        pilots[here] = MEMORY * (flattened + pilot) / 2 + (1 - MEMORY) * pilots[0]
    return knots, shifts


def _best_path(gains: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """A column for each row of `gains`, with the largest sum less the `costs` of changing column."""
    total, came_from = gains[0], []
    for row in gains[1:]:
        options = total - costs
        came_from.append(options.argmax(axis=1))
        total = row + options.max(axis=1)
    path = [int(total.argmax())]
    for each in reversed(came_from):
        path.append(int(each[path[-1]]))
    return np.array(path[::-1])

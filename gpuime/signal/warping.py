"""Follow all the events of one trace through others, by dynamic warping. On the host."""

import numpy as np
import scipy.fft

from gpuime.signal.spectrum import SAMPLES_A_PERIOD, Band, balanced, hats
from gpuime.signal.tracking import outward

KNOT_PERIODS = 2  # between the times at which a shift is found: some five independent samples
LAGS = np.arange(-32, 33) / 16  # periods that are tried against the nearest trace: the best is at most 11 degrees off
STRAIN = 2.0  # correlation that is lost for the square of a change of lag, in periods, from one knot to the next
FAR = 0.1  # correlation that is lost for a lag of one period, so that a ringing wavelet skips no cycle
BEND = 0.06  # periods: the prior's deviation of the shifts' second difference. At 0.015 a wedge errs by twice as much
MEMORY = 0.7  # of a neighbour in the pilot. The rest is the seed's own, which keeps small errors from adding up
FINER = 8  # times the sample rate, at which the nearest sample is good enough


def followed(traces: np.ndarray, places: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Times of the first trace (knots,), and the shifts in s (traces, knots) of the events that it has there."""
    knots = np.linspace(0, band.duration, max(2, round(band.duration / (KNOT_PERIODS * band.period)) + 1))
    windows, lags = hats(band.times, knots), np.rint(LAGS * band.period * FINER / band.dt).astype(int)
    strain, size = STRAIN * (LAGS[:, None] - LAGS) ** 2, band.padded_size
    shifts, pilots = np.zeros((len(traces), len(knots))), {0: balanced(traces[0], band)}
    bends = np.diff(np.eye(len(knots)), 2, axis=0) / (BEND * band.period)
    derivative = 2j * np.pi * scipy.fft.rfftfreq(size, band.dt)

    def samples(own: np.ndarray) -> np.ndarray:
        return np.rint((band.times + own @ windows) * FINER / band.dt).astype(int)

    for here, nearest in outward(places, 0):
        spectrum, pilot = scipy.fft.rfft(balanced(traces[here], band), size), pilots[nearest]
        fine, slope = FINER * scipy.fft.irfft([spectrum, spectrum * derivative], FINER * size)

        tried = fine.take(samples(shifts[nearest]) + lags[:, None], mode="wrap")
        similarity = windows @ (tried * pilot - FAR * np.abs(LAGS)[:, None] * pilot**2).T / windows.sum(axis=1)[:, None]
        shifts[here] = shifts[nearest] + lags[_best_path(similarity, strain)] * band.dt / FINER

        # A Gauss-Newton step from there. Shifts that the noise leaves open become a straight line.
        at = samples(shifts[here])
        misfit, jacobian = pilot - fine.take(at, mode="wrap"), windows * slope.take(at, mode="wrap")
        prior = (misfit @ misfit / (SAMPLES_A_PERIOD * band.duration / band.period) + 1e-9) * bends.T @ bends
        normal = jacobian @ jacobian.T + prior + np.eye(len(knots)) / band.period**2
        shifts[here] += np.linalg.solve(normal, jacobian @ misfit - prior @ shifts[here])

        flattened = fine.take(samples(shifts[here]), mode="wrap")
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

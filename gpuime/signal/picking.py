"""Automatic velocity picks that follow the primaries. On the host, from a few gathers."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from gpuime.backends import Backend
from gpuime.signal.batch import ramp, single
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.first_breaks import DIRECT_DELAY, Gather
from gpuime.signal.spectrum import Band, smooth, whitened
from gpuime.signal.tracking import envelope

FASTEST = 20_000.0  # m/s: stands for no moveout
TOP_SCAN = np.r_[np.geomspace(1200, 6000, 240), 9000, FASTEST]
ONSET = 0.25  # of the strongest envelope, after spreading: the first event
LEADS = (0.0, 0.5, 1.0)  # of the way from the onset to the peak: where the arrival is, from minimum to zero phase
TOP_TRACES = (8, 40)  # the least and the most that measure its moveout
SCAN_STEPS, SCAN_RANGE = 110, 3.6  # velocities, from the top velocity to so many times that
SCAN_TRACES, CHECKED_TRACES = 60, 24
WIDE = 2500.0  # m/s: what lies further out than this carries a wave is first breaks
WIDEST = 0.6  # the sine of the widest straight ray: further out a reflection is no hyperbola
AGC_PERIODS = 3
CHANCE = 2.0  # times the stack power of noise, below which there is no event
PLATEAU = 12  # steps of the scan: coherence that is as wide as this says nothing of the velocity
FASTER = 1.5  # the power of velocity by which an event is favoured, since a multiple is slower than the primaries
FASTEST_LAYER, SLOWEST_LAYER = 6500.0, 0.8  # m/s, and times the RMS velocity: the limits of a Dix interval velocity
BEND = 0.01  # the cost of a change by one step, squared, against a typical event's 1
LEAST_EVENT, CLEAR_EVENT = 0.3, 0.9  # of that
OVERTAKING = (1.06, 1.3)  # times the path's velocity: a nearer event is its own flank, and a further one no reflection
RIVAL, SURE = 0.7, 12  # of its window's best coherence, and times that of noise: a side lobe has less
TROUGH = 0.75  # of such an event, halfway to the path: with more, the two are one broad peak
MOST_OVERTAKEN = 6  # such events that are taken
DEEP_PERIODS = 10  # of two-way time in the water: in less, a peg-leg is too like its primary to mislead the picks much
COMPACTION = 300.0  # m/s for each second below the sea floor: about half of what deep-sea clays and turbidites gain
OVER_RMS = 0.9  # of the rise in the RMS velocity: the mean of the sediments down to the first multiple is faster by 1
RISES = (1.03, 1.15)  # times the water's velocity, above the first multiple and anywhere: more than dips explain
REFINED = np.linspace(0.94, 1.02, 17)  # factors on given picks: slower events than these are multiples
REFINING_PERIODS = 5  # over which the factor is smooth
WEAKEST_PEAK = 0.3  # of the strongest coherence in that range
TOP_REACH = 1200  # m/s: times the first arrival's time, the offsets over which it is still a hyperbola
WAVELET_PERIODS = 1.5  # the length of the first event
WEAK_TRACE = 0.2  # of the strongest window: a weaker one counts less
COHERENCE_PERIODS = 0.6  # either side
PICK_SMOOTHING = 0.6  # windows: it takes out the steps of the scan


def first_event(backend: Backend, gathers: list[Gather], band: Band, reflection: float = 0.0) -> tuple[float, float]:
    """The zero-offset time and the velocity of the first arrival: the top layer's, for a direct wave too.

    `reflection` is the time of the first one on the nearest trace, s, if that is known. It counts however weak it is.
    """
    velocities, shares = (grid.ravel() for grid in np.meshgrid(TOP_SCAN, (*LEADS, -1)))
    strengths, apexes = np.zeros(len(velocities)), []
    for traces, offsets in gathers:
        order = np.argsort(np.abs(offsets))
        nearest = envelope(traces[order[0]]) * np.sqrt(band.times + band.period)
        known = nearest[np.abs(band.times - reflection) < band.period].max() if reflection else np.inf
        least = np.where(band.times > reflection - 2 * band.period, min(known, nearest.max()), nearest.max())
        first, x = int(np.argmax(nearest >= ONSET * least)), np.abs(offsets[order])
        onset, leads = band.times[first], shares * band.dt * nearest[first:][: band.count(band.period)].argmax()
        count = int(np.clip(np.searchsorted(x, x[0] + TOP_REACH * onset), *TOP_TRACES))
        traces, x = traces[order[:count]], x[:count]
        apex = np.sqrt(np.maximum((onset + leads.clip(0)) ** 2 - (x[0] / velocities) ** 2, 0))
        # The last lead stands for a direct wave, which is a line however late its wavelet is.
        apex[(shares < 0) & (onset < x[0] / velocities + DIRECT_DELAY * band.period)] = 0
        arrivals = np.hypot(apex[:, None], x / velocities[:, None])
        arrivals += onset - arrivals[:, :1]
        # Each trace's window starts at its arrival, so that a delayed wavelet is not taken for moveout.
        positions = arrivals.T[:, :, None] / band.dt + np.arange(band.count(WAVELET_PERIODS * band.period))
        windows = backend.resample(single(traces), single(positions.reshape(len(x), -1))).reshape(positions.shape)
        sizes = np.sqrt((windows.astype(float) ** 2).sum(axis=2, keepdims=True))
        unit = windows / (sizes + WEAK_TRACE * sizes.max(axis=1, keepdims=True) + 1e-30)
        strengths += (unit.sum(axis=0) ** 2).sum(axis=1) / len(x) ** 2
        apexes.append(apex)
    best = int(strengths.argmax())
    return float(np.median(apexes, axis=0)[best]), float(velocities[best])


def coherence(backend: Backend, gather: Gather, band: Band, velocities: np.ndarray) -> np.ndarray:
    """(velocities, times): the stack's power over what noise would give, (sum of a)^2 / sum of a^2."""
    kept = np.argsort(np.abs(gather[1]))[:: max(1, len(gather[1]) // SCAN_TRACES)]
    traces, x = whitened(band, single(gather[0][kept]))[0], np.abs(gather[1][kept])
    level = Boxcar(band.count(AGC_PERIODS * band.period))(backend, traces[None] ** 2)[0]
    traces = single(traces / np.sqrt(level + 1e-5 * level.max() + 1e-30))
    rows, unit = np.arange(len(x), dtype=np.int32)[None, :, None], np.ones((1, 1, band.samples), np.float32)
    power, energy = np.zeros((2, 1, len(velocities), band.samples), np.float32)
    for row, velocity in enumerate(velocities):
        squares = single((x / velocity / band.dt) ** 2)[:, None]
        flat = backend.moveout_stack(traces, rows, np.ones(rows.shape, np.float32), squares[None], unit)[0]
        flat *= squares < (np.arange(band.samples, dtype=np.float32) * WIDEST) ** 2 / (1 - WIDEST**2)
        power[0, row], energy[0, row] = flat.sum(axis=0) ** 2, (flat * flat).sum(axis=0)
    window = Boxcar(band.count(COHERENCE_PERIODS * band.period))
    return window(backend, power)[0] / (window(backend, energy)[0] + 1)


def along_picks(
    backend: Backend, gather: Gather, band: Band, squared_slowness: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """For each factor on some velocities: by how much the stack's energy passes that of noise, over the traces'."""
    kept = np.argsort(np.abs(gather[1]))[:: max(1, len(gather[1]) // CHECKED_TRACES)]
    x = np.abs(gather[1][kept])
    traces = whitened(band, single(gather[0][kept]))[0] * single(
        band.times * ramp(band.times * WIDE / (x[:, None] + 1) - 1)
    )
    slownesses = single(squared_slowness / band.dt**2 / factors[:, None] ** 2)[None]
    shifts = single(np.broadcast_to(x**2, (1, len(factors), len(x))))
    rows = np.broadcast_to(np.arange(len(x), dtype=np.int32), shifts.shape)
    stacks = backend.moveout_stack(traces, rows, np.ones_like(shifts), shifts, slownesses)[0]
    own = backend.moveout_stack(traces * traces, rows, np.ones_like(shifts), shifts, slownesses)[0]
    return np.maximum((stacks * stacks - own).sum(axis=1, dtype=float), 0) / (np.vdot(traces, traces) + 1e-30)


def pick(
    backend: Backend, gathers: list[Gather], band: Band, first: tuple[float, float], first_multiple: float = 0.0
) -> np.ndarray:
    """Rows of time and velocity: the events along the best path that an earth could give, below the first event.

    In deep water, give the time of the `first_multiple`, s. From there down, multiples can outshine all primaries. But
    sediment compacts, so only clear events count that are at least as fast as that implies. Nothing is assumed where
    the velocities show no rise at all, as in a model whose layers differ only in density.
    """
    start, top = first
    velocities = top * np.geomspace(1, SCAN_RANGE, SCAN_STEPS)
    spectrum = np.mean([coherence(backend, gather, band, velocities) for gather in gathers], axis=0)
    step = band.count(2 * band.period)
    edges = np.arange(
        band.count(start + WAVELET_PERIODS * band.period), band.samples - band.count(2 * band.period) - step, step
    )
    if len(edges) < 2:
        return np.array([[start, top]])
    windowed = np.maximum.reduceat(spectrum[:, : edges[-1] + step], edges, axis=1)
    coherent = windowed > np.maximum(RIVAL * windowed.max(axis=0), SURE)
    events = np.log(np.maximum(windowed / CHANCE, 1))
    events = np.maximum(events - np.array([smooth(column, PLATEAU) for column in events.T]).T, 0)
    events /= np.median(events.max(axis=0)) + 1e-6
    times = (edges + step / 2) * band.dt
    path, least = _over_the_multiples(events, coherent, times, velocities, start), np.zeros(len(times))
    if first_multiple:
        above = max(int(np.searchsorted(times, first_multiple - band.period)), 1)
        sure = _over_the_multiples(events[:, :above], coherent[:, :above], times[:above], velocities, start)
        clear = np.flatnonzero(coherent[sure, np.arange(above)])
        time, rms = (times[clear[-1]], velocities[sure[clear[-1]]]) if len(clear) else first
        if rms > RISES[0] * top or velocities[path].max() > RISES[1] * top:
            picks = ((start, top, top), (time, rms, rms + (rms - top) * OVER_RMS))
            least[above:] = np.max([_compacted(times[above:], *each) for each in picks], axis=0)
            events[:, above:] *= (velocities[:, None] >= least[above:]) & (windowed[:, above:] > SURE)
            path = _over_the_multiples(events, coherent, times, velocities, start)
    seen = events[path, np.arange(len(times))] > LEAST_EVENT
    along = smooth(np.interp(times, np.r_[start, times[seen]], np.r_[top, velocities[path][seen]]), PICK_SMOOTHING)
    return np.r_[[[start, top]], np.c_[times, np.maximum(along, least)][seen | (least > along)]]


def _compacted(times: np.ndarray, time: float, rms: float, interval: float) -> np.ndarray:
    """The RMS velocity at those times, under a pick from which the `interval` velocity rises by COMPACTION."""
    deeper = interval + COMPACTION * (times - time)
    return np.sqrt((rms**2 * time + (deeper**3 - interval**3) / (3 * COMPACTION)) / times)


def _over_the_multiples(
    events: np.ndarray, coherent: np.ndarray, times: np.ndarray, velocities: np.ndarray, start: float
) -> np.ndarray:
    """The best path. Where multiples outnumber the primaries it follows them, and passes under a clear event.

    No multiple is faster than the primaries around it, so such an event is a primary, and the path must take it.
    """
    rewards, steps = events * (velocities[:, None] / velocities[0]) ** FASTER, np.arange(len(velocities))[:, None]
    path = _best_path(rewards, times, velocities, start)
    since = int(np.searchsorted(times, 2 * start))  # no surface multiple comes earlier
    peaks = coherent & (events >= maximum_filter1d(events, PLATEAU // 2 + 1, axis=0))
    for _ in range(MOST_OVERTAKEN):
        ratios = velocities[:, None] / velocities[path]
        between = np.take_along_axis(events, (steps + path) // 2, axis=0)
        apart = peaks & (between < TROUGH * events) & (OVERTAKING[0] < ratios) & (ratios < OVERTAKING[1])
        overtaking = np.where(apart, events, 0)
        windows = since + np.flatnonzero(overtaking[:, since:].max(axis=0) > CLEAR_EVENT)
        if not len(windows):
            break
        since = windows[0] + 1
        rewards[:, windows[0]] += len(times) * (np.abs(steps[:, 0] - overtaking[:, windows[0]].argmax()) < 2)
        path = _best_path(rewards, times, velocities, start)
    return path


def _best_path(rewards: np.ndarray, times: np.ndarray, velocities: np.ndarray, start: float) -> np.ndarray:
    """By dynamic programming. From one time to the next, the Dix interval velocity must be that of some rock."""
    steps = np.arange(len(velocities))
    total, before, origins = np.where(steps == 0, 0.0, -np.inf), start, []
    for time, reward in zip(times, rewards.T, strict=True):
        interval = (velocities[:, None] ** 2 * time - velocities**2 * before) / (time - before)
        possible = (interval < FASTEST_LAYER**2) & (interval > (SLOWEST_LAYER * velocities) ** 2)
        reached = np.where(
            possible | (steps[:, None] == steps), total - BEND * (steps[:, None] - steps) ** 2 * time, -np.inf
        )
        origins.append(reached.argmax(axis=1))
        total, before = reached.max(axis=1) + reward, time
    path = [int(total.argmax())]
    for origin in origins[:0:-1]:
        path.append(int(origin[path[-1]]))
    return np.array(path[::-1])


def slowing(backend: Backend, gathers: list[Gather], band: Band, picked: np.ndarray) -> np.ndarray:
    """Against time, the factor of at most 1 that brings velocities (gathers, times) down onto the nearest events."""
    velocities = np.geomspace(REFINED[0] * picked.min(), REFINED[-1] * picked.max(), SCAN_STEPS)
    along = np.zeros((len(REFINED), band.samples))
    for gather, speeds in zip(gathers, picked, strict=True):
        spectrum = np.log(np.maximum(coherence(backend, gather, band, velocities) / CHANCE, 1))
        positions = np.log(speeds[:, None] * REFINED / velocities[0]) / np.log(velocities[1] / velocities[0])
        along += backend.resample(single(spectrum.T), single(positions.clip(0, SCAN_STEPS - 1))).T
    width = REFINING_PERIODS * band.period / band.dt
    smoothed = np.array([smooth(row**2, width) for row in along])
    # The fastest peak: a slower one, or a rise to the end of the range, is a multiple.
    peaks = np.zeros_like(smoothed, bool)
    peaks[1:-1] = (smoothed[1:-1] > smoothed[:-2]) & (smoothed[1:-1] >= smoothed[2:])
    peaks &= smoothed > WEAKEST_PEAK * smoothed.max(axis=0)
    factors = np.where(peaks.any(axis=0), REFINED[len(REFINED) - 1 - peaks[::-1].argmax(axis=0)], 1)
    return smooth(np.minimum(factors, 1), width / 2)

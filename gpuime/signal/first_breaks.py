"""Direct waves and refractions, told from reflections by their moveout. On the host, from a few gathers.

An event at the time t on the nearest trace, at the offset x0, follows a line or a hyperbola:

    t + (x - x0) / v      or      sqrt(t^2 + (x^2 - x0^2) / v^2).

Whichever stacks it better, over all v, says what it is. The events are taken in turn, until one is a reflection. A
bubble, and what a filter has left of a direct wave, follow that wave's line, and no reflection is slower than it.

A section has no moveout, but its direct wave is the same on every trace, comes as soon as a wave can, and dies away.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from gpuime.backends import Backend
from gpuime.signal.batch import single
from gpuime.signal.spectrum import Band, smooth
from gpuime.signal.tracking import envelope, peaks

Gather = tuple[np.ndarray, np.ndarray]  # live traces and their offsets

SLOWNESSES = np.linspace(0, 1 / 1200, 160)  # s/m: a step is 5 ms over 1 km of offset
REACH, TRACES = 1500.0, (16, 40)  # m/s times the event's time, so out to 45 degrees in water; within so many traces
FAINT = 0.03  # of the strongest envelope: its multiples are 30 dB under that reflection's
FAINTEST = 0.01  # likewise for a direct wave, which a time gain makes faint and its removal strong again
DIRECT_DELAY = 2.2  # periods to its peak: up to 1.8 for an air gun, and from 3.4 for a shallow sea floor
AS_STRAIGHT = 0.02  # semblance by which it may lose, since it is also the hyperbola of apex zero
COHERENT = 0.4  # semblance: noise on 16 traces reaches about 0.25 over all these curves
LINEAR = 0.6  # that the first must have: the guided waves of 50 m of water reach 0.55, and are signal
CLEAR = 0.75  # that a faint event must have to be the first reflection: the coda of a direct wave reaches 0.7
STRAIGHTER = 0.05  # semblance by which a line must win: at wide angles a reflection is nearly a line too
SLOWER = 1.07  # times the slope of a direct wave: the most that a reflection has, with the error of both
LOBE, LOBE_PERIODS = 0.1, 2  # a peak with less than that share of one so soon after it is that one's side lobe
CODA = 0.5  # of the first reflection: a stronger event above it may be a reflection too, whatever its moveout
LATE, MISLEADING = 0.6, 0.1  # of the first reflection's time, and of its strength: see `_end_above`
MOST_EVENTS = 40  # a direct wave, its bubbles, and the noise between them
SLOWEST_DIRECT = 1400.0  # m/s: the coldest fresh water


@dataclass(frozen=True)
class FirstBreaks:
    """Where they end on the nearest trace. By default there are none."""

    end: float = 0.0  # s
    offset: float = 0.0  # m, of that trace
    refractor: float = 0.0  # s/m: the slope of the first event, if that is no direct wave
    strength: float = 0.0  # of the strongest, over that of the trace
    reflection: float = 0.0  # s: the peak of the first reflection on that trace, if one was found

    def apex(self, velocity: float) -> float:
        """The zero-offset time of the reflection that would arrive as they end, s."""
        return float(np.sqrt(max(self.end**2 - (self.offset / velocity) ** 2, 0)))

    def without_refractions(self, gather: Gather, band: Band) -> Gather:
        """A direct wave stays, since it has the top layer's velocity."""
        traces, offsets = gather
        if not self.refractor:
            return gather
        return traces * (band.times > self.end + self.refractor * (np.abs(offsets)[:, None] - self.offset)), offsets


def of_gathers(backend: Backend, gathers: list[Gather], band: Band) -> FirstBreaks:
    """Those of the middle gather by their end, so that one odd gather decides nothing."""
    found = sorted((of_a_gather(backend, gather, band) for gather in gathers), key=lambda each: each.end)
    return found[(len(found) - 1) // 2]


def of_a_gather(backend: Backend, gather: Gather, band: Band) -> FirstBreaks:
    """With the first reflection, at which they end."""
    order = np.argsort(np.abs(gather[1]))
    traces, x = gather[0][order], np.abs(gather[1][order])
    strength = envelope(traces[0]) * np.sqrt(band.times + band.period)
    found, slowest = FirstBreaks(offset=float(x[0])), np.inf
    linear, unclear = list[int](), list[int]()  # the peaks so far, and those since the last line
    for peak, size in _events(strength, band):
        time, share = peak * band.dt, float(strength[peak] / strength.max())
        soon = time - DIRECT_DELAY * band.period
        if size < FAINT and (linear or soon > x[0] / SLOWEST_DIRECT):
            continue
        lines, hyperbolas = _semblances(backend, traces, x, band, time)
        line, slope = lines.max(), float(SLOWNESSES[lines.argmax()])
        hyperbola = hyperbolas[
            : np.searchsorted(SLOWNESSES, min(slowest, (time + band.period / 2) / (x[0] + 1e-9))) + 1
        ].max()
        direct = not linear and soon < x[0] * slope and line > max(hyperbola - AS_STRAIGHT, LINEAR)
        if size < FAINT and not direct:
            continue
        straight = line > (COHERENT if linear else LINEAR) and line > hyperbola + STRAIGHTER
        if direct or (straight and (linear or not _curves_nearby(backend, traces, x, band, time))):
            refractor = found.refractor if linear or direct else slope
            found = FirstBreaks(_end(strength, peak) * band.dt, float(x[0]), refractor, max(found.strength, share))
            slowest, linear, unclear = SLOWER * slope if direct else slowest, [*linear, peak], []
        elif hyperbola > max(LINEAR if share > MISLEADING else CLEAR, line + STRAIGHTER) or (
            not linear and share > FAINT and max(line, hyperbola) > COHERENT
        ):
            end = _end_above(strength, linear, unclear, peak, band) if linear else 0.0
            return replace(found, end=end, reflection=time)
        else:
            unclear.append(peak)
    return found


def _curves_nearby(backend: Backend, traces: np.ndarray, x: np.ndarray, band: Band, time: float) -> bool:
    """A hard sea floor turns its phase past the critical angle, and can then stack best along a line."""
    lines, hyperbolas = _semblances(backend, traces[: TRACES[0]], x[: TRACES[0]], band, time)
    return bool(hyperbolas.max() > lines.max() + STRAIGHTER)


def _end_above(strength: np.ndarray, linear: list[int], unclear: list[int], reflection: int, band: Band) -> float:
    """Where first breaks end, s, now that the peak of the first reflection is known.

    Unclear events are their coda, if they are far weaker than that. But elsewhere the reflection may come earlier, so
    a late event counts only if it is strong enough to be taken for it.
    """
    coda = unclear if all(strength[peak] < CODA * strength[reflection] for peak in unclear) else []
    later = [p for p in linear[1:] + coda if p < LATE * reflection or strength[p] > MISLEADING * strength[reflection]]
    first, last = (_end(strength, peak) * band.dt for peak in (linear[0], max([linear[0], *later])))
    return max(first, min(last, reflection * band.dt - 2 * band.period))


def _events(strength: np.ndarray, band: Band) -> list[tuple[int, float]]:
    """The peaks of an envelope that has had the gain t^0.5, in order, each with its size over the largest.

    The data may carry no gain, or t^2, and a size is the larger for those two cases. Side lobes are left out.
    """
    early = strength * (band.times + band.period) ** -1.5
    sizes = np.maximum(*(each / (each.max() + 1e-30) for each in (strength, early)))
    half = band.count(LOBE_PERIODS * band.period / 2)
    following = maximum_filter1d(strength, 2 * half + 1, origin=-half)
    found = np.sort(peaks(strength, band.period / band.dt, FAINTEST**2))
    found = found[(sizes[found] > FAINTEST) & (strength[found] > LOBE * following[found])]
    return [(int(peak), float(sizes[peak])) for peak in found[:MOST_EVENTS]]


def _semblances(
    backend: Backend, traces: np.ndarray, x: np.ndarray, band: Band, time: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each of SLOWNESSES: along the line, and along the best hyperbola."""
    count = int(np.clip(np.searchsorted(x, x[0] + REACH * time), *TRACES))
    traces, x, slownesses = single(traces[:count]), x[:count, None], SLOWNESSES
    lines = time + (x - x[0]) * slownesses
    # The peak of a minimum-phase wavelet lags its arrival, by up to a period.
    arrivals = [max(time - lag * band.period, 0) for lag in (0, 0.5, 1)]
    curves = [np.sqrt(at**2 + (x**2 - x[0] ** 2) * slownesses**2) + time - at for at in arrivals]
    half = band.count(0.75 * band.period)
    positions = np.concatenate([lines, *curves], axis=1)[..., None] / band.dt + np.arange(-half, half + 1)
    windows = backend.resample(traces, single(positions.reshape(len(x), -1))).reshape(positions.shape).astype(float)
    unit = windows / (np.linalg.norm(windows, axis=2, keepdims=True) + 1e-300)
    semblances = (unit.mean(axis=0) ** 2).sum(axis=1)
    return semblances[: len(slownesses)], semblances[len(slownesses) :].reshape(len(arrivals), -1).max(axis=0)


def _end(strength: np.ndarray, peak: int) -> int:
    """Where an event's envelope stops falling, or becomes faint beside both itself and what follows."""
    later = strength[peak:]
    trough = int(np.argmax(np.r_[np.diff(later) > 0, True]))
    faint = later[: trough + 1] < FAINT * min(later[trough:].max(), later[0] / FAINT**0.5)
    return int(peak + (faint.argmax() if faint.any() else trough))


def of_a_section(traces: np.ndarray, offset: float, band: Band) -> FirstBreaks:
    """`offset` is that of its traces, m. The envelope is smoothed over a bubble's lobes."""
    gain = np.sqrt(band.times + band.period)
    shared, whole = envelope(traces.mean(axis=0)) * gain, np.sqrt((envelope(traces) ** 2).mean(axis=0)) * gain
    soonest = band.count(offset / SLOWEST_DIRECT + 2 * band.period)
    peak = int(shared[:soonest].argmax())
    if peak == soonest - 1 or shared[peak] ** 2 < COHERENT * whole[peak] ** 2 or shared[peak] < FAINT * whole.max():
        return FirstBreaks()
    falling = smooth(whole, 1.5 * band.period / band.dt)
    top = peak + int(np.argmax(np.r_[np.diff(falling[peak:]) < 0, True]))
    end = _end(falling, top)
    dies_away = top < peak + band.count(2 * band.period) and whole[end] < 10 * FAINT * whole[end:].max()
    return FirstBreaks(float(end * band.dt)) if dies_away else FirstBreaks()

"""Find the reflectors that generate most internal multiples, and follow them from gather to gather. On the host."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from gpuime.signal.spectrum import Band

SEPARATION = 2.5  # periods between two events that can be windowed apart
WEAKEST = 0.03  # of the strongest, in amplitude: for an event to be tracked, and for a generator's multiples to count


def envelope(traces: np.ndarray) -> np.ndarray:
    samples = traces.shape[-1]
    size = scipy.fft.next_fast_len(samples + 32)
    return np.abs(scipy.fft.ifft(2 * scipy.fft.rfft(traces, size), size))[..., :samples]


def peaks(values: np.ndarray, separation: float, floor: float) -> np.ndarray:
    """Local maxima above a fraction of the largest, strongest first, none near a stronger one."""
    tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    kept: list[int] = []
    for top in tops[np.argsort(-values[tops])]:
        if values[top] > floor * values.max() and all(abs(top - other) >= separation for other in kept):
            kept.append(top)
    return np.array(kept, int)


def generators(stacks: np.ndarray, places: np.ndarray, band: Band, count: int) -> np.ndarray:
    """Times as (stacks, up to `count`). The stacks must be corrected for spreading; `places` locates them."""
    envelopes, period = envelope(stacks), band.period / band.dt
    seed = int(((places - places.mean(axis=0)) ** 2).sum(axis=1).argmin())
    events = np.sort(peaks(envelopes[seed], SEPARATION * period, WEAKEST)[: 4 * count + 8])
    if not len(events):
        return np.zeros((len(stacks), 0))
    picks = _tracked(envelopes, places, seed, events, period)
    strength = np.median(np.take_along_axis(envelopes, picks, 1) / envelopes.max(axis=1, keepdims=True), axis=0)
    # What each would send back down, from the pairs of deeper events whose multiple is still in the record.
    times = np.median(picks, axis=0)
    recorded = times[:, None] + times - times[:, None, None] < band.samples
    deeper = np.minimum(times[:, None], times) > times[:, None, None]
    multiples = strength * np.sqrt((np.outer(strength, strength) ** 2 * recorded * deeper).sum(axis=(1, 2)))
    best = np.argsort(-multiples)[:count]
    return np.sort(picks[:, best[multiples[best] > WEAKEST * multiples.max()]], axis=1) * band.dt


def outward(places: np.ndarray, seed: int) -> Iterator[tuple[int, int]]:
    """Every place but the seed, with the nearest of those that came before it. The closest such pair comes next."""
    distance, nearest, waiting = np.full(len(places), np.inf), np.full(len(places), seed), np.ones(len(places), bool)
    here = seed
    for _ in range(len(places) - 1):
        waiting[here] = False
        from_here = ((places - places[here]) ** 2).sum(axis=1)
        nearest[from_here < distance], distance = here, np.minimum(distance, from_here)
        here = int(np.where(waiting, distance, np.inf).argmin())
        yield here, int(nearest[here])


def _tracked(envelopes: np.ndarray, places: np.ndarray, seed: int, events: np.ndarray, period: float) -> np.ndarray:
    """Grows outward: each stack is picked near the picks of the nearest stack that has some.

    Where an event has faded, as under the mute at a line's end, it keeps its last time.
    """
    picks, samples = np.tile(events, (len(places), 1)), envelopes.shape[1]
    reach = np.arange(-int(2 * period), int(2 * period) + 1)
    prior = np.exp(-0.5 * (reach / period) ** 2)
    for here, nearest in outward(places, seed):
        near = np.clip(picks[nearest, :, None] + reach, 0, samples - 1)
        found = near[np.arange(len(near)), (envelopes[here, near] * prior).argmax(axis=1)]
        close = np.clip(found[:, None] + np.arange(-int(period / 3), int(period / 3) + 1), 0, samples - 1)
        tops = close[np.arange(len(close)), envelopes[here, close].argmax(axis=1)]  # undo the prior's pull
        picks[here] = np.where(envelopes[here, tops] > WEAKEST * envelopes[here].max(), tops, picks[nearest])
    return picks

"""Whether the earth under the gathers is flat enough for a prediction that uses one CMP at a time.

Between reflectors of dip a, a multiple comes at 2 t cos(a), and flat layers would put it at 2 t. So the error is about

    t sin(a)^2,   with   sin(a) = (v / 2) dt / dx

from the slope of the near traces across neighbouring CMPs. The sea surface is level, so a sea floor that dips does
more harm: at the offset x, its peg-legs at the source and at the receiver lie either side of the flat earth's by

    x sin(a) / v.
"""

from collections.abc import Iterable

import numpy as np

from gpuime.signal.batch import Geometry
from gpuime.signal.moveout import stacked
from gpuime.survey.sample import Survey

NEAR_TRACES = 8  # that are stacked
WINDOW_PERIODS = 4
LONGEST_LAG = 0.45  # periods from one CMP to the next: more cannot be told from a cycle skip
COHERENT = 0.7  # the correlation of neighbours from which a window holds a reflection
LEAST_SPACING = 25.0  # m: taken between CMPs that have no coordinates. A closer guess would make dips of nothing
TOLERATED = 0.25  # periods of error, at which nothing of a multiple is removed
MOST_BROKEN = 0.25  # of the reflections under a place
LEAST_WINDOWS = 3  # that it takes to judge a place
FASTEST_SEA = 1700  # m/s: picked on water. On land, statics would pass for so slight a dip
GENTLE = 0.06  # the sine of a sea floor under which the near offsets, and so most of the stack, are still right
FIRST_REFLECTION = 0.05  # of the strongest window, in energy: earlier ones hold only noise
MOST_PLACES = 0.15  # of those that are judged, for the survey to pass


def dip_doubt(survey: Survey, neighbourhoods: Iterable[tuple[Geometry, np.ndarray]], cure: str, peg_legs: bool) -> str:
    """Each neighbourhood is one gather with those around it. Empty if the dips do no harm."""
    band, top, judged, broken = survey.band, survey.velocity.top, 0, []
    at_sea = peg_legs and top < FASTEST_SEA
    typical_offset = min(survey.extent.farthest, top * band.duration / 2) / 2
    steepest_floor = max(TOLERATED * band.period * top / (typical_offset + 1e-9), GENTLE)
    for geometry, loaded in neighbourhoods:
        members = geometry.neighbours[0]
        lines = [members] if len(members) == 3 else [members[3:6], members[1::3]]
        found = [_sines(survey, geometry, loaded, line) for line in lines if (line >= 0).all()]
        sines = np.sqrt(np.sum(np.square(found), axis=0)) if found else np.zeros(0)
        times = (np.arange(len(sines)) + 0.5) * band.count(WINDOW_PERIODS * band.period) * band.dt
        seen = np.isfinite(sines)
        wrong = times * sines**2 > TOLERATED * band.period
        # Without coordinates the spacing is a guess, and too rough for so slight a dip.
        has_floor = at_sea and seen.any() and geometry.traces["source_xy"].any()
        judged += bool(has_floor or seen.sum() >= LEAST_WINDOWS)
        if seen.sum() >= LEAST_WINDOWS and wrong.sum() > MOST_BROKEN * seen.sum():
            broken.append((geometry.keys[0], np.median(sines[wrong])))
        elif has_floor and sines[seen][0] > steepest_floor:
            broken.append((geometry.keys[0], sines[seen][0]))
    if len(broken) <= MOST_PLACES * judged:
        return ""
    key, sine = max(broken, key=lambda place: place[1])
    degrees = np.degrees(np.arcsin(min(sine, 1)))
    name = f"inline {key['inline']} crossline {key['crossline']}" if survey.extent.is_3d else f"CDP {key['cdp']}"
    return (
        f"The reflections dip too much for a prediction that takes the earth to be flat, at {len(broken)} of {judged} "
        f"places tried: by {degrees:.0f} degrees at {name}. Their multiples will stay. {cure}"
    ).strip()


def _sines(survey: Survey, geometry: Geometry, loaded: np.ndarray, line: np.ndarray) -> np.ndarray:
    """In each window of the record's upper half, from three gathers in a row. NaN where it holds no reflection."""
    band, slowness = survey.band, survey.moveout.slowness(geometry.keys[:1])[0]
    stacks, midpoints = [], []
    for traces, data in zip(geometry.traces[line], loaded[line], strict=True):
        near = np.flatnonzero(traces["live"])
        near = near[np.argsort(np.abs(traces["offsets"][near]))[:NEAR_TRACES]]
        moveout = slowness * (not survey.settings.nmo_applied)
        stacks.append(stacked(survey.backend, data[near], traces["offsets"][near], moveout))
        midpoints.append((traces["source_xy"][near] + traces["receiver_xy"][near]).sum(axis=0) / max(2 * len(near), 1))
    spacing = np.linalg.norm(midpoints[2] - midpoints[0]) / 2
    spacing = spacing if spacing > 1 else LEAST_SPACING
    length = band.count(WINDOW_PERIODS * band.period)
    windows = np.array(stacks)[:, : band.samples // 2 // length * length].reshape(3, -1, length)
    first, second = (_lags(survey, windows[i], windows[i + 1]) for i in (0, 1))
    # Statics and alternating offsets give the two pairs opposite lags. A dip gives both the same.
    slope = np.minimum(np.abs(first), np.abs(second)) * (first * second > 0) / spacing
    velocities = 1 / (band.dt * np.sqrt(slowness[length // 2 :: length][: len(slope)]))
    energies = (windows[1] ** 2).sum(axis=1)
    begun = np.cumsum(energies >= FIRST_REFLECTION * energies.max(initial=0)) > 0
    return np.where(begun, velocities * slope / 2, np.nan)


def _lags(survey: Survey, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """In seconds, between windows (n, samples)."""
    band, size = survey.band, 2 * one.shape[1]
    spectra = [np.fft.rfft(windows * np.hanning(one.shape[1]), size) for windows in (one, other)]
    lags = np.linspace(-1, 1, 181) * LONGEST_LAG * band.period
    turns = np.exp(2j * np.pi * np.fft.rfftfreq(size, band.dt)[:, None] * lags)
    correlations = ((spectra[1] * spectra[0].conj()) @ turns).real
    correlations /= np.prod([np.linalg.norm(each, axis=1, keepdims=True) for each in spectra], axis=0) + 1e-30
    return np.where(correlations.max(axis=1) > COHERENT, lags[correlations.argmax(axis=1)], np.nan)

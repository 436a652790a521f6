"""The first reflection, on which every bound of every stage hangs.

1. `signal/first_breaks.py` takes the events of a few gathers in turn, until one has the moveout of a reflection.
2. If the headers give a water depth, and the data has a silence just above that time, all before the silence is noise.
3. The first event below that noise is picked on zero-offset traces from all over the survey, and strays are mended.

`echoes.py` then tests the result against its own echo, which also gives the water's depth.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from gpuime.core.estimate import Estimate
from gpuime.fit.estimates.gathered import Gathered
from gpuime.fit.estimates.horizons import given_horizon
from gpuime.predict.surface.water import water_depths
from gpuime.recipe.quantities import Picks
from gpuime.recipe.survey import FirstReflection
from gpuime.signal import first_breaks
from gpuime.signal.batch import Geometry, ramp, single
from gpuime.signal.first_breaks import FirstBreaks
from gpuime.signal.moveout import stacked
from gpuime.signal.tracking import envelope, peaks

USUAL_VELOCITY = 1500.0  # m/s, of water
CHECKED_GATHERS = 3  # whose events are taken in turn
NEAR_TRACES = 3  # in a zero-offset trace: further out, echoes are no longer periodic
STACK_STEP = 2  # traces of a stacked section between those that are measured
EARLIEST = 1.5  # periods: a shorter time or lag lies within the wavelet
FIRST = 0.2  # of the strongest envelope, after spreading: the first reflection, unless its moveout shows a weaker one
VARIES = 0.4  # the least share of its strength in the sample that it has elsewhere
OVERSAMPLING = 8  # to which its time is measured
FARTHER = 0.3  # of twice the depth: a gather that starts so much further out than most, as at a line's end, misleads
SILENCE = 0.2  # of the sea floor's amplitude: with less just above it, nothing there is a reflection
HEADERS_ERROR = 0.05  # of the time: the water's velocity, a tide and the tow depths
LEEWAY = 0.5  # of the time. Between picks 500 gathers apart, a slope of 3 degrees changes 700 m of water by that much
LEAST_PLACES, GATHERS_A_PLACE, MOST_PLACES = 6, 500, 64  # gathers, or panels of a stack, that are picked
MOST_ROWS = 200  # of the horizon in a recipe
Batches = Iterable[tuple[Geometry, np.ndarray]]


def breaks_of(survey: Gathered) -> FirstBreaks:
    """Steps 1 and 2. A first reflection that the user has given overrules both."""
    band, gathers = survey.band, survey.gathers()
    traces = survey.geometry.traces[: survey.geometry.count]
    traces, flat = traces[traces["live"]], survey.extent.stacked or survey.settings.nmo_applied or survey.has_angles
    offset = 0.0 if flat else float(np.abs(gathers[0][1]).min())
    if survey.extent.stacked:
        section = np.concatenate([data for data, _ in gathers])
        found = first_breaks.of_a_section(section, float(np.median(np.abs(traces["offsets"]))), band)
    elif flat or survey.on_the_sea_floor:
        found = FirstBreaks()
    else:
        found = first_breaks.of_gathers(survey.backend, gathers[:CHECKED_GATHERS], band)

    def at_most(time: float, least: float = 0.0) -> FirstBreaks:
        """They end above a first reflection at that zero-offset time, and not before `least` of it."""
        arrival, silent = (float(np.hypot(share * time, offset / USUAL_VELOCITY)) for share in (1, least))
        end = min(max(found.end, silent * (least > 0)), arrival - 2 * band.period)
        return replace(found, end=max(end, 0), offset=offset, reflection=arrival)

    if (given := survey.settings.first_reflection) is not None:
        return at_most(float(given_horizon(given, survey, "--first-reflection").value.values.min()), 1 - LEEWAY)
    depths = traces["receiver_depth"] / 2 if survey.on_the_sea_floor else water_depths(traces)
    if np.mean(depths > 0) > 0.5 and _is_silent_above(survey, time := 2 * depths[depths > 0].min() / USUAL_VELOCITY):
        return at_most(time, (1 - LEEWAY) * _has_events_above(survey, time, found))
    return found


def _near_envelope(survey: Gathered) -> tuple[np.ndarray, float]:
    """That of the first gather's nearest trace, and the moveout x / v of that trace in water, s."""
    traces, offsets = survey.gathers()[0]
    nearest = np.abs(offsets).argmin()
    flat = survey.extent.stacked or survey.settings.nmo_applied or survey.has_angles
    return envelope(traces[nearest]), 0.0 if flat else abs(offsets[nearest]) / USUAL_VELOCITY


def _is_silent_above(survey: Gathered, time: float) -> bool:
    """Whether an event begins at that zero-offset time, after a silence."""
    band, (sizes, moveout) = survey.band, _near_envelope(survey)
    start, end = (np.hypot(share * time, moveout) for share in (1 - HEADERS_ERROR, 1 + HEADERS_ERROR))
    before = sizes[(band.times > min(0.7 * start, start - 4 * band.period)) & (band.times < start - band.period)]
    event = sizes[(band.times > start) & (band.times < end + 2 * band.period)]
    return bool(len(before) and len(event) and start > 4 * band.period and before.max() < SILENCE * event.max())


def _has_events_above(survey: Gathered, time: float, found: FirstBreaks) -> bool:
    """Whether anything between the first breaks and that zero-offset time could pass for the first reflection."""
    band, (sizes, moveout) = survey.band, _near_envelope(survey)
    above = (band.times > found.end) & (band.times < np.hypot((1 - LEEWAY) * time, moveout))
    return bool(sizes[above].max(initial=0) > first_breaks.FAINT * sizes[band.times > time / 2].max())


def horizon_of(survey: Gathered, gathers: int) -> Estimate[FirstReflection | None]:
    """Step 3, for a survey of so many gathers. None if nothing reflects."""
    if (given := survey.settings.first_reflection) is not None:
        found = given_horizon(given, survey, "--first-reflection")
        return Estimate(FirstReflection(origin="given", leeway=0.0, times=found.value), doubts=found.doubts)
    count = min(LEAST_PLACES + gathers // GATHERS_A_PLACE, MOST_PLACES)
    records, _, times = picked(survey, survey.everything(count), survey.velocity.top)
    if not len(times):
        return Estimate(None)
    times = median_filter(times, 2 * (len(times) // MOST_ROWS) + 9, mode="nearest") if survey.extent.stacked else times
    places, which = np.unique(survey.places(records), axis=0, return_inverse=True)
    earliest = np.full(len(places), np.inf)
    np.minimum.at(earliest, which.ravel(), times)
    rows = np.unique(np.linspace(0, len(places) - 1, MOST_ROWS).round().astype(int))
    if np.ptp(earliest) < survey.band.period / 2:  # it is level
        rows, earliest = rows[:1], np.median(earliest, keepdims=True)
    picks = Picks(places=places[rows].astype(float), values=earliest[rows, None])
    return Estimate(FirstReflection(origin="estimated", leeway=LEEWAY, times=picks))


def earliest_in(survey: Gathered) -> float:
    """The zero-offset time of the earliest first reflection in the sample, s; 0 if there is none."""
    times = picked(survey, [(survey.geometry, survey.loaded)], survey.velocity.top)[2]
    return float(times.min()) if len(times) else 0.0


def picked(survey: Gathered, batches: Batches, velocity: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each place that has a first reflection: a TRACE record, a zero-offset trace, and the reflection's time, s.

    `velocity` is that of its moveout, m/s.
    """
    found = [(record.copy(), trace) for record, trace in _near_traces(survey, batches, velocity)]
    records, traces = np.array([record for record, _ in found]), np.array([trace for _, trace in found])
    if not found:
        return records, traces, np.zeros(0)
    if (given := survey.settings.first_reflection) is not None:
        times = given_horizon(given, survey, "--first-reflection").value.horizons.at(records)[:, 0]
    else:
        least = survey.once_for_all("faintest", _faintest)
        times = np.array([_first_event(survey, trace, least) for trace in traces])
    distances, kept = np.abs(records["offsets"]), times > 0
    if not kept.any():
        return records[kept], traces[kept], times[kept]
    kept &= distances <= np.percentile(distances[kept], 25) + FARTHER * velocity * times
    return records[kept], traces[kept], _aligned(survey, traces[kept], times[kept])


def _near_traces(survey: Gathered, batches: Batches, velocity: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each place: the record of its nearest trace, and a zero-offset trace that is corrected for spreading."""
    band = survey.band
    slowness = np.full(band.samples, 0 if survey.is_flat else 1 / (velocity * band.dt) ** 2, np.float32)
    clear = single(ramp((band.times - survey.first_breaks_end) / band.period)) if survey.first_breaks_end else 1
    spreading = 1 if survey.why_no_moveout else band.times  # migrated gathers have been corrected for it
    for geometry, loaded in batches:
        for traces, data in zip(geometry.traces[: geometry.count], loaded, strict=False):
            live = np.flatnonzero(traces["live"])
            if survey.extent.stacked:
                yield from ((traces[row], data[row] * clear) for row in live[::STACK_STEP])
            elif len(live):
                near = live[np.argsort(np.abs(traces["offsets"][live]))[:NEAR_TRACES]]
                yield (
                    traces[near[0]],
                    stacked(survey.backend, data[near], traces["offsets"][near], slowness) * spreading * clear,
                )


def _faintest(survey: Gathered) -> float:
    """The least share of a zero-offset trace's strongest envelope that can be its first reflection."""
    band, breaks, top = survey.band, survey.breaks, survey.velocity.top
    if not breaks.reflection or survey.kind_of_moveout == "flat":  # there the edge of a mute passes for a reflection
        return FIRST
    time = np.sqrt(max(breaks.reflection**2 - (breaks.offset / top) ** 2, 0))
    sizes = envelope(np.array([trace for _, trace in _near_traces(survey, [(survey.geometry, survey.loaded)], top)]))
    shares = sizes[:, np.abs(band.times - time) < band.period].max(axis=1, initial=0) / (sizes.max(axis=1) + 1e-30)
    return min(FIRST, VARIES * float(np.median(shares))) or FIRST


def _first_event(survey: Gathered, trace: np.ndarray, least: float) -> float:
    """The time of the first peak of the envelope that has that share of the strongest, or 0 if there is none."""
    band = survey.band
    events = peaks(envelope(trace) * (band.times > EARLIEST * band.period), band.period / band.dt, least)
    return float(min(events, default=0) * band.dt)


def _aligned(survey: Gathered, traces: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """The times, moved to where each first reflection best matches their mean. A lone stray is mended."""
    band = survey.band
    around = np.arange(-band.count(band.period), band.count(band.period) + 1)
    shifts = np.arange(-band.period / 2, band.period / 2, band.dt / OVERSAMPLING)

    def windows(times: np.ndarray) -> np.ndarray:
        return survey.backend.resample(single(traces), single(times[:, None] / band.dt + around))

    own = windows(arrivals)
    pilot = (own / (np.linalg.norm(own, axis=1, keepdims=True) + 1e-30)).mean(axis=0)
    times = arrivals + shifts[np.argmax([windows(arrivals + shift) @ pilot for shift in shifts], axis=0)]
    before, after = times[:-2], times[2:]
    spikes = (np.abs(before - after) < band.period) & (np.abs(times[1:-1] - before) > 2 * band.period)
    times[1:-1] = np.where(spikes, (before + after) / 2, times[1:-1])
    return times

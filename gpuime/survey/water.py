"""The time of the first reflection, and the depth of the water."""

from typing import Any

import numpy as np
import scipy.fft

from gpuime.core.errors import require
from gpuime.core.picks import Horizons, Locations
from gpuime.signal.batch import Geometry
from gpuime.signal.moveout import stacked
from gpuime.signal.tracking import envelope, peaks
from gpuime.survey.generators import MOST_TRACKED
from gpuime.survey.sample import Survey


def _near_stack(survey: Survey, traces: np.ndarray, data: np.ndarray, velocity: float) -> tuple[np.ndarray, int | None]:
    """The three nearest traces of a gather, stacked and gained, and the sample of their first reflection."""
    band, live = survey.band, np.flatnonzero(traces["live"])
    slowness = np.full(band.samples, (not survey.settings.nmo_applied) / (velocity * band.dt) ** 2, np.float32)
    near = live[np.argsort(np.abs(traces["offsets"][live]))[:3]]
    trace = stacked(survey.backend, data[near], traces["offsets"][near], slowness) * band.times
    events = peaks(envelope(trace) * (band.times > 1.5 * band.period), band.period / band.dt, 0.2)
    return trace, int(events.min()) if len(events) else None


def first_arrival(survey: Survey) -> float:
    """The zero-offset time of the earliest reflection in the sample."""
    pairs = zip(survey.geometry.traces[: survey.geometry.count], survey.loaded, strict=False)
    firsts = [_near_stack(survey, traces, data, survey.velocity.top)[1] for traces, data in pairs]
    return min(filter(None, firsts), default=0) * survey.band.dt


def water_velocity(survey: Survey) -> float:
    top = survey.velocity.top * (survey.settings.velocity is not None)  # water varies less than automatic picks err
    return top if 1400 < top < 1600 else 1500.0


class WaterLayer:
    """The depth at each gather: as given, from its headers, or from the period of the reverberation."""

    def __init__(self, survey: Survey, depth: float | None, velocity: float | None) -> None:
        self.velocity = velocity or water_velocity(survey)
        traces = survey.geometry.traces[survey.geometry.traces["live"]]
        in_headers = traces["water_depth"][traces["water_depth"] > 0]
        self.from_headers = depth is None and len(in_headers) > len(traces) / 2
        if depth or self.from_headers:
            self._depths = Horizons(np.array([[depth or np.median(in_headers)]]), Locations(np.zeros((1, 1))))
        else:
            self._depths = self._estimated(survey)
        self.sampled = self.depths(survey.geometry)
        require(
            self.sampled.min() < self.velocity * survey.band.duration / 2,
            f"A water depth of {self.sampled.min():g} m is below the {survey.band.duration:g} s record. "
            "Give --water-depth in metres.",
        )
        origin = "given" if depth else "from the headers" if self.from_headers else "estimated"
        span = " to ".join(dict.fromkeys(f"{d:.0f}" for d in (self.sampled.min(), self.sampled.max())))
        self.chosen: dict[str, Any] = {
            "water depth (m)": f"{span}, {origin}",
            "water velocity (m/s)": round(self.velocity),
        }

    def at(self, keys: np.ndarray) -> np.ndarray:
        """With no regard to the headers."""
        return self._depths.at(keys)[:, 0]

    def depths(self, geometry: Geometry) -> np.ndarray:
        depths = self.at(geometry.keys[: geometry.count])
        for g, traces in enumerate(geometry.traces[: geometry.count] if self.from_headers else ()):
            known = traces[traces["live"] & (traces["water_depth"] > 0)]
            if len(known):  # the header gives the depth at the source, so the nearest trace is the best guide
                depths[g] = known["water_depth"][np.abs(known["offsets"]).argmin()]
        return depths

    def _estimated(self, survey: Survey) -> Horizons:
        """The free surface reverses polarity, and the period is no longer than the first arrival's time."""
        band, found = survey.band, {}
        for geometry, loaded in survey.everything(MOST_TRACKED):
            for g, traces in enumerate(geometry.traces):
                trace, arrival = _near_stack(survey, traces, loaded[g], self.velocity)
                if arrival:
                    lags = scipy.fft.irfft(np.abs(scipy.fft.rfft(trace, 2 * band.samples)) ** 2, 16 * band.samples)
                    first, end = 8 * band.count(1.5 * band.period), 8 * (arrival + band.count(band.period))
                    period = (first + lags[first:end].argmin()) * band.dt / 8
                    found[tuple(survey.places(geometry.keys[[g]])[0])] = period * self.velocity / 2
        require(found, "No water bottom shows in the data. Give --water-depth.")
        return Horizons(np.array(list(found.values()))[:, None], Locations(np.array(list(found), float)))

"""Whether the earth under the gathers is flat enough for a prediction that uses one CMP at a time.

A multiple is made of a deep, a shallow and a deep event (i, j, l); for a surface multiple j is the level sea at time
zero. With a = v^2 t for each, their slopes s move it from where flat layers would put it by

    (|c|^2 - 2 h . c) / (2 A)  -  sum of +-a |d|^2 / 2  +  (s_i - s_j + s_l) . m,

at the offset h and m away from the gather's centre. Here d = (s_j - s_l, s_i - s_l, s_i - s_j) / 2, c = sum of +-a d,
A = sum of +-a, and j counts as negative. The square of that delay in radians is the share of the multiple that stays.
Two halves of the traces each give the slopes, and the product of their delays is free of noise.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpuime.fit.estimates.sample import Sample
from gpuime.signal.batch import Geometry
from gpuime.signal.slopes import Slopes, local_slopes

NEAR_TRACES = 120  # at a place
LEAST_SPACING = 25.0  # m: taken between CMPs that have no coordinates. A closer guess would make dips of nothing
TRIPLES = 400  # that are drawn at a place
LEAST_LAG = 1.5  # periods from a shallow event to a deep one
TOLERATED = 0.02  # of the multiples' energy: a prediction over level layers leaves as much, so this costs 3 dB
STANDARD_ERRORS = 2.0  # over the places: chance passes that once in 40
# Of the share that should stay. Over true dips a typical multiple leaves 0.15 to 0.4 of that, and over layers that are
# modelled as flat under each CMP under 0.05.
BORNE_OUT = 0.07
LEAST_EXTENT = 0.25  # of the farthest offset: a smaller survey does not reach its multiples' bounces
TOO_STEEP = "The reflections dip too much for a prediction that takes the earth to be flat"
NO_COORDINATES = f"That is for CMPs {LEAST_SPACING:g} m apart. The cure, --domain shot, needs coordinates."
SIGNS = np.array([1, -1, 1])  # of the times of i, j and l in that of their multiple


@dataclass(frozen=True)
class Neighbourhood:
    """Gathers around a place, the first at its centre."""

    geometry: Geometry
    loaded: np.ndarray
    steps: np.ndarray  # (gathers, 2): from the centre, in gathers


@dataclass(frozen=True)
class Dips:
    """What they cost; their angle at the top velocity; and the place where they cost most."""

    stays: float = (
        0.0  # the share of the multiples' energy that a prediction for flat layers leaves, where that is sure
    )
    degrees: float = 0.0
    place: str = ""

    def matter(self, left: float = 1.0) -> bool:
        """`left` is the share that the prediction is seen to leave at most."""
        return self.stays > TOLERATED and left > BORNE_OUT * self.stays

    def doubt(self, cure: str) -> str:
        """The warning that the earth dips too much, which ends with that cure."""
        return f"{TOO_STEEP}: by {self.degrees:.0f} degrees at {self.place}. Part of their multiples will stay. {cure}"


class DipSurvey:
    """The slopes at some places, measured once."""

    def __init__(self, survey: Sample, neighbourhoods: Iterable[Neighbourhood], by_station: bool) -> None:
        """`by_station` says that the gathers are no CMPs, so that their midpoints move with the offset."""
        self.survey, self.places = (
            survey,
            [place for each in neighbourhoods if (place := _Place(survey, each, by_station)).halves],
        )

    def of(self, surface: bool) -> Dips:
        """The dips, and the harm that they do to surface multiples or to internal ones."""
        shares = np.array([place.stays(surface) for place in self.places])
        if not len(shares):
            return Dips()
        error = shares.std() / np.sqrt(len(shares) - 1) if shares[1:].size else 0.0
        worst, extent = self.places[int(shares.argmax())], self.survey.extent
        key = worst.key
        name = f"inline {key['inline']} crossline {key['crossline']}" if extent.is_3d else f"CDP {key['cdp']}"
        stays = float(shares.mean()) if shares.mean() > STANDARD_ERRORS * error else 0.0
        return Dips(stays, float(np.median([place.degrees for place in self.places])), name)


class _Place:
    def __init__(self, survey: Sample, around: Neighbourhood, by_station: bool) -> None:
        traces, self.band, self.key = around.geometry.traces, survey.band, around.geometry.keys[0]
        self.slowness, self.halves = survey.moveout.slowness(around.geometry.keys[:1])[0], list[Slopes]()
        midpoints, offsets = (traces["source_xy"] + traces["receiver_xy"]) / 2, np.abs(traces["offsets"])
        if not midpoints[traces["live"]].any():
            midpoints = np.broadcast_to(around.steps[:, None] * LEAST_SPACING, midpoints.shape)
        order = np.where(traces["live"], offsets, np.inf).argsort(axis=1)[:, : max(NEAR_TRACES // len(traces), 2)]
        own = traces["live"][0]
        for half in (0, 1):
            gathers, ranks = np.nonzero(
                (np.indices(order.shape).sum(axis=0) % 2 == half) & np.take_along_axis(traces["live"], order, 1)
            )
            rows = gathers, order[gathers, ranks]
            if len(gathers) < 3 or not own.any():
                self.halves.clear()
                return
            places = midpoints[rows] - midpoints[rows].mean(axis=0)
            moved = np.zeros(len(places)) if survey.settings.nmo_applied else offsets[rows]
            self.halves.append(
                local_slopes(survey.backend, self.band, around.loaded[rows], places, moved, self.slowness)
            )
        ways = (traces["receiver_xy"] - traces["source_xy"])[0, own]
        self.offsets = ways if ways.any() else np.c_[0 * offsets[0, own], offsets[0, own]]
        self.scatter = np.zeros((2, 2))
        if len(traces) > 1:
            bins = np.linalg.lstsq(
                np.c_[around.steps, np.ones(len(traces))], midpoints[np.arange(len(traces)), order[:, 0]]
            )[0][:2]
            within = np.cov(midpoints[0, own].T, bias=True) if not by_station else 0
            self.scatter = within + bins.T @ bins * (survey.settings.supergather**2 - 1) / 12

    def _squared_speeds(self, times: np.ndarray) -> np.ndarray:
        return 1 / (np.interp(times, self.band.times, self.slowness) * self.band.dt**2)

    @property
    def degrees(self) -> float:
        """The angle at which the event that does most harm emerges at the surface."""
        events = self.halves[0]
        slopes = (events.slopes + self._others(events.times)) / 2
        sines = np.sqrt(self._squared_speeds(np.zeros(1))) * np.hypot(*slopes.T) / 2
        return float(np.degrees(np.arcsin(min(sines[(sines * events.strengths**2).argmax()], 1))))

    def _others(self, times: np.ndarray) -> np.ndarray:
        other = self.halves[1]
        return other.slopes[np.abs(other.times - times[:, None]).argmin(axis=1)]

    def stays(self, surface: bool) -> float:
        """The mean over triples that are drawn by their strength, and over the gather's traces."""
        events, random = self.halves[0], np.random.default_rng(0)
        drawn = random.choice(len(events.times), (50 * TRIPLES, 3), p=events.strengths)
        there = np.array([1, not surface, 1])
        times = events.times[drawn] * there
        possible = (times[:, [0, 2]].min(axis=1) > times[:, 1] + LEAST_LAG * self.band.period) & (
            times @ SIGNS < self.band.duration
        )
        drawn, times = drawn[possible][:TRIPLES], times[possible][:TRIPLES]
        if not len(drawn):
            return 0.0
        a, offsets = (
            self._squared_speeds(times) * times * SIGNS,
            self.offsets[random.integers(len(self.offsets), size=len(drawn))],
        )
        reach = np.sqrt(
            a.sum(axis=1) * (times @ SIGNS) / 2 / ((offsets**2).sum(axis=1) + 1e-9)
        )  # wider angles are muted
        offsets = offsets * np.minimum(reach, 1)[:, None]
        delays, slopes = [], []
        for half in (events.slopes, self._others(events.times)):
            first, second, third = (half[drawn] * there[:, None]).swapaxes(0, 1)
            d = np.stack([second - third, first - third, first - second], axis=1) / 2
            c = (a[..., None] * d).sum(axis=1)
            delays.append(
                (c * (c - 2 * offsets)).sum(axis=1) / (2 * a.sum(axis=1)) - (a * (d**2).sum(axis=2)).sum(axis=1) / 2
            )
            slopes.append(first - second + third)
        squares = (delays[0] * delays[1] + (slopes[0] @ self.scatter * slopes[1]).sum(axis=1)) * (
            2 * np.pi * self.band.peak
        ) ** 2
        return float(np.mean(squares / (1 + np.abs(squares))))

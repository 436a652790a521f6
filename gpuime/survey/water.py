"""The depth and the velocity of the water, checked against what the data shows."""

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.estimate import Estimate, Findings, Origin
from gpuime.core.gathers import FOOT
from gpuime.core.picks import Horizons, Locations
from gpuime.signal.batch import Geometry
from gpuime.survey.echoes import measure_echoes
from gpuime.survey.generators import MOST_TRACKED
from gpuime.survey.sample import Survey

USUAL_VELOCITY = 1500.0  # m/s
SEA_VELOCITIES = (1400, 1600)  # from cold and fresh to warm and salty
NOT_WATER = 1.08  # times those limits: more than automatic picks err over a level sea floor
VELOCITY_TOLERANCE = 0.3  # for the moveout of the first reflection, which a dip or a mute can raise by nearly as much
DEPTH_TOLERANCE = (0.6, 0.05)  # periods, and a share of the time: a depth that errs by more than both is wrong
MOST_PANELS = 64  # of a stack, in which the depth is measured


def water_velocity(survey: Survey) -> float:
    """m/s: the top of the user's picks if water could have that, and else the usual one."""
    given = survey.settings.velocity is not None  # water varies less than automatic picks err
    if given and SEA_VELOCITIES[0] < survey.velocity.top < SEA_VELOCITIES[1]:
        return survey.velocity.top
    return USUAL_VELOCITY


def on_land(survey: Survey) -> bool:
    """Whether the top layer is surely no water: nothing in the headers says so, and its velocity is far from that."""
    traces = survey.geometry.traces[survey.geometry.traces["live"]]
    if survey.why_no_moveout or np.mean(traces["water_depth"] > 0) > 0.5:
        return False
    return not SEA_VELOCITIES[0] / NOT_WATER < survey.velocity.top < SEA_VELOCITIES[1] * NOT_WATER


def surface_velocity(survey: Survey) -> float:
    """Under the surface that reflects: that of the water, or on land that of the top layer."""
    return survey.velocity.top if on_land(survey) else water_velocity(survey)


def water_layer(
    survey: Survey, depth: float | None, velocity: float | None, checked: bool = True
) -> "Estimate[WaterLayer]":
    """From the user's depth (m) and velocity (m/s), where given."""
    water = WaterLayer(survey, depth, velocity, checked)
    origin: Origin = "given" if depth else "header" if water.from_headers else "data"
    return water.estimate(water, origin)


class WaterLayer(Findings):
    """The depth at each gather: as given, from its headers, or from the period of the reverberation.

    A depth that only stands for the top of an image is not `checked`.
    """

    unsure = False  # whether it is estimated from a period that the first reflection does not bear out
    measured: tuple[np.ndarray, np.ndarray] | None = None  # if it is estimated: TRACE records, and the depth under each

    def __init__(self, survey: Survey, depth: float | None, velocity: float | None, checked: bool = True) -> None:
        self.velocity = velocity or water_velocity(survey)
        traces = survey.geometry.traces[survey.geometry.traces["live"]]
        in_headers = traces["water_depth"][traces["water_depth"] > 0]
        self.from_headers = depth is None and len(in_headers) > len(traces) / 2
        if self.from_headers and (fault := self._fault(survey, None)):
            self.doubt(f"The headers' water depth (swdep) {fault} The data's is used; --water-depth overrides both.")
            self.from_headers = False
        if depth and checked and (fault := self._fault(survey, depth)):
            self.doubt(f"--water-depth {fault} Drop the option to use the data's.")
        if depth or self.from_headers:
            self._depths = Horizons(np.array([[depth or np.median(in_headers)]]), Locations(np.zeros((1, 1))))
        else:
            self._depths = self._estimated(survey)
        if checked:
            self._check_the_velocity(survey)
        self.sampled = self.under_traces(traces) if survey.extent.stacked else self.depths(survey.geometry)
        require(
            self.sampled.min() < self.velocity * survey.band.duration / 2,
            f"A water depth of {self.sampled.min():g} m is below the {survey.band.duration:.3g} s record. "
            "Give --water-depth in metres.",
        )
        origin = "given" if depth else "from the headers" if self.from_headers else "estimated"
        known = self.sampled if self.from_headers else self._depths.times
        span = " to ".join(dict.fromkeys(f"{d:.0f}" for d in (known.min(), known.max())))
        self.chosen |= {
            "water depth (m)": f"{span}, {origin}",
            "water velocity (m/s)": round(self.velocity),
        }

    @property
    def deepest(self) -> float:
        """Of the depths that are known so far. Headers outside the sample may give more."""
        return float(max(self.sampled.max(), self._depths.times.max()))

    def at(self, keys: np.ndarray) -> np.ndarray:
        """With no regard to the headers."""
        return self._depths.at(keys)[:, 0]

    def under_traces(self, traces: np.ndarray) -> np.ndarray:
        """For the traces of a stack, each of which is a place."""
        depths = self.at(traces.ravel()).reshape(traces.shape)
        return np.where(self.from_headers & (traces["water_depth"] > 0), traces["water_depth"], depths)

    def depths(self, geometry: Geometry) -> np.ndarray:
        """Under each gather of a batch, m."""
        depths = self.at(geometry.keys[: geometry.count])
        for g, traces in enumerate(geometry.traces[: geometry.count] if self.from_headers else ()):
            known = traces[traces["live"] & (traces["water_depth"] > 0)]
            if len(known):  # the header gives the depth at the source, so the nearest trace is the best guide
                depths[g] = known["water_depth"][np.abs(known["offsets"]).argmin()]
        return depths

    def _fault(self, survey: Survey, depth: float | None) -> str:
        """What is wrong with that depth, or with the headers', if the sample's echoes are sure of another."""
        echoes = measure_echoes(survey, [(survey.geometry, survey.loaded)], self.velocity)
        if echoes is None or not echoes.sure:
            return ""
        stated = echoes.traces["water_depth"] if depth is None else np.full(len(echoes.periods), depth)
        measured = echoes.periods * self.velocity / 2
        allowed = np.maximum(DEPTH_TOLERANCE[0] * survey.band.period * self.velocity / 2, DEPTH_TOLERANCE[1] * measured)
        wrong = (np.abs(stated - measured) > allowed) & (stated > 0)
        if wrong.sum() <= (stated > 0).sum() / 2:
            return ""
        stated, measured = np.median(stated[wrong]), np.median(measured[wrong])
        unit = ", as if it were in feet" if abs(stated * FOOT / measured - 1) < 2 * DEPTH_TOLERANCE[1] else ""
        return f"is {stated:.0f} m where the period of the multiples says {measured:.0f} m{unit}."

    def _check_the_velocity(self, survey: Survey) -> None:
        top = survey.velocity.top
        if not survey.why_no_moveout and abs(top / self.velocity - 1) > VELOCITY_TOLERANCE:
            self.doubt(
                f"The velocity at the top is {top:.0f} m/s, but that of the water is taken as {self.velocity:.0f}. "
                "This method is for marine data. Check --velocity and --water-velocity."
            )

    def _estimated(self, survey: Survey) -> Horizons:
        batches = survey.everything(MOST_PANELS if survey.extent.stacked else MOST_TRACKED)
        echoes = measure_echoes(survey, batches, self.velocity)
        if echoes is None:
            raise GpuimeError("No water bottom shows in the data. Give --water-depth.")
        depths = echoes.periods * self.velocity / 2
        self.measured = echoes.traces, depths
        self.unsure = not echoes.sure
        if self.unsure:
            self.doubt(
                f"The water depth is unsure: the first reflection does not bear out the {np.median(depths):.0f} m "
                "that the period of the multiples gives. Give --water-depth."
            )
        names = ("inline", "crossline") if survey.extent.has_grid else ("cdp",)
        places, which = np.unique(np.stack([echoes.traces[n] for n in names], axis=1), axis=0, return_inverse=True)
        means = np.bincount(which.ravel(), depths) / np.bincount(which.ravel())
        return Horizons(means[:, None], Locations(places.astype(float)))

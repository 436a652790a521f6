"""The depth and the velocity of the water, checked against what the data shows."""

from typing import Any

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.gathers import FOOT
from gpuime.fit.estimates.echoes import echoes_of_the_sample, measure_echoes
from gpuime.fit.estimates.first_reflection import USUAL_VELOCITY
from gpuime.fit.estimates.gathered import DEEPEST_STREAMER
from gpuime.fit.estimates.generators import MOST_TRACKED
from gpuime.fit.estimates.sample import SEA_VELOCITIES, Sample
from gpuime.predict.surface.water import WaterLayer, water_depths
from gpuime.recipe.quantities import Picks, Water

NOT_WATER = 1.08  # times those limits: more than automatic picks err over a level sea floor
VELOCITY_TOLERANCE = 0.3  # for the moveout of the first reflection, which a dip or a mute can raise by nearly as much
DEPTH_TOLERANCE = (0.6, 0.05)  # periods, and a share of the time: a depth that errs by more than both is wrong
TOWED = (1.0, DEEPEST_STREAMER)  # m: a header word outside this holds something else
MOST_PANELS = 64  # of a stack, in which the depth is measured


def water_velocity(survey: Sample) -> float:
    """m/s: the top of the user's picks if water could have that, and else the usual one."""
    given = survey.settings.velocity is not None  # water varies less than automatic picks err
    if given and SEA_VELOCITIES[0] < survey.velocity.top < SEA_VELOCITIES[1]:
        return survey.velocity.top
    return USUAL_VELOCITY


def on_land(survey: Sample) -> bool:
    """Whether the top layer is surely no water: nothing in the headers says so, and its velocity is far from that."""
    traces = survey.geometry.traces[survey.geometry.traces["live"]]
    if survey.why_no_moveout or np.mean(water_depths(traces) > 0) > 0.5:
        return False
    return not SEA_VELOCITIES[0] / NOT_WATER < survey.velocity.top < SEA_VELOCITIES[1] * NOT_WATER


def surface_velocity(survey: Sample) -> float:
    """Under the surface that reflects: that of the water, or on land that of the top layer."""
    return survey.velocity.top if on_land(survey) else water_velocity(survey)


def water_layer(survey: Sample, depth: float | None, velocity: float | None) -> Estimate[Water]:
    """The depth (m) as given, from the headers or from the period of the reverberation, and the velocity (m/s)."""
    if "water" in survey.kept:
        return Estimate(survey.kept["water"])
    return survey.once_for_all(
        ("water", depth, velocity), lambda own: _water(own, depth, velocity or water_velocity(own))
    )


def level_water(depth: float, velocity: float, origin: Any, header_range: Any = None) -> Water:
    """A water layer of one depth (m) and velocity (m/s) everywhere."""
    depths = Picks(places=np.zeros((1, 1)), values=np.array([[depth]], float))
    return Water(velocity=velocity, depths_origin=origin, depths=depths, header_range=header_range)


def _water(survey: Sample, depth: float | None, velocity: float) -> Estimate[Water]:
    found, traces = Findings(), survey.geometry.traces[survey.geometry.traces["live"]]
    in_headers = water_depths(traces)[water_depths(traces) > 0]
    from_headers = depth is None and len(in_headers) > len(traces) / 2
    if from_headers and (fault := _fault(survey, None, velocity)):
        found.doubt(f"The headers' water depth (swdep) {fault} The data's is used; --water-depth overrides both.")
        from_headers = False
    if depth and (fault := _fault(survey, depth, velocity)):
        found.doubt(f"--water-depth {fault} Drop the option to use the data's.")

    if depth:
        water = level_water(depth, velocity, "given")
    elif from_headers:
        layer = WaterLayer(level_water(usual := float(np.median(in_headers)), velocity, "headers"))
        sampled = layer.under_traces(traces) if survey.extent.stacked else layer.depths(survey.geometry)
        water = level_water(usual, velocity, "headers", (float(sampled.min()), max(float(sampled.max()), usual)))
    elif survey.on_the_sea_floor:
        water = level_water(float(np.median(traces["receiver_depth"])), velocity, "headers")
    else:
        water = found.adopt(_estimated(survey, velocity))

    top, shallowest = survey.velocity.top, WaterLayer(water).range[0]
    if not survey.why_no_moveout and abs(top / velocity - 1) > VELOCITY_TOLERANCE:
        found.doubt(
            f"The velocity at the top is {top:.0f} m/s, but that of the water is taken as {velocity:.0f}. "
            "This method is for marine data. Check --velocity and --water-velocity."
        )
    require(
        shallowest < velocity * survey.band.duration / 2,
        f"A water depth of {shallowest:g} m is below the {survey.band.duration:.3g} s record. "
        "Give --water-depth in metres.",
    )
    return found.estimate(water)


def _fault(survey: Sample, depth: float | None, velocity: float) -> str:
    """What is wrong with that depth, or with the headers', if the sample's echoes are sure of another."""
    echoes = echoes_of_the_sample(survey, velocity)
    if echoes is None or not echoes.sure:
        return ""
    stated = water_depths(echoes.traces) if depth is None else np.full(len(echoes.periods), depth)
    measured = echoes.periods * velocity / 2
    allowed = np.maximum(DEPTH_TOLERANCE[0] * survey.band.period * velocity / 2, DEPTH_TOLERANCE[1] * measured)
    wrong = (np.abs(stated - measured) > allowed) & (stated > 0)
    if wrong.sum() <= (stated > 0).sum() / 2:
        return ""
    stated, measured = np.median(stated[wrong]), np.median(measured[wrong])
    unit = ", as if it were in feet" if abs(stated * FOOT / measured - 1) < 2 * DEPTH_TOLERANCE[1] else ""
    return f"is {stated:.0f} m where the period of the multiples says {measured:.0f} m{unit}."


def _estimated(survey: Sample, velocity: float) -> Estimate[Water]:
    echoes = measure_echoes(survey, survey.everything(MOST_PANELS if survey.extent.stacked else MOST_TRACKED), velocity)
    if echoes is None:
        raise GpuimeError("No water bottom shows in the data. Give --water-depth.")
    depths, traces = echoes.periods * velocity / 2, echoes.traces
    names = ("inline", "crossline") if survey.extent.has_grid else ("cdp",)
    places, which = np.unique(np.stack([traces[name] for name in names], axis=1), axis=0, return_inverse=True)
    means = np.bincount(which.ravel(), depths) / np.bincount(which.ravel())
    water = Water(
        velocity=velocity,
        depths_origin="estimated",
        sure=echoes.sure,
        echoes=np.c_[(traces["source_xy"] + traces["receiver_xy"]) / 2, depths],
        depths=Picks(places=places.astype(float), values=means[:, None]),
    )
    unsure = (
        f"The water depth is unsure: the first reflection does not bear out the {np.median(depths):.0f} m "
        "that the period of the multiples gives. Give --water-depth."
    )
    return Estimate(water, doubts=() if echoes.sure else (unsure,))

"""What both forms of WEDecon are told."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.options import Options, flag, option
from gpuime.methods.base import SHOT_HELP
from gpuime.methods.surface.wide_angles import DEPTH_HELP, VELOCITY_HELP
from gpuime.survey.echoes import first_arrival
from gpuime.survey.sample import Survey
from gpuime.survey.water import WaterLayer, on_land, surface_velocity, water_layer

ABOVE, SHALLOWEST = 0.2, 0.7  # the image begins so many wavelengths above the sea floor, but at that share of its depth
BELOW = 2  # wavelengths under twice the depth, where the sea floor's peg-leg at the source is corrected


@dataclass(frozen=True, kw_only=True)
class WedeconParameters(Options):
    """Depths are in metres, and velocities in m/s."""

    water_depth: float | None = option(None, DEPTH_HELP)
    water_velocity: float | None = option(None, VELOCITY_HELP, least=300)
    min_depth: float | None = option(None, "The image is zero above this, m. Default: just above the water bottom.")
    max_depth: float | None = option(None, "Bottom of the image, m. Default: twice the water depth, and a little.")
    iterations: int = option(30, "Steps of conjugate gradients.", most=1000)
    sparse: bool = option(False, "Favour an image of few, sharp reflectors.")
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)
    side: Literal["receiver", "source"] = option("receiver", "Shot domain: where the extra bounce is made.")
    shallow_velocity: Any = option(
        None, "Shot domain: interval velocities in depth, as SEG-Y or SU, or one value. Default: water.", file="depths"
    )
    design_gathers: int | None = option(None, "Shot domain: gathers to solve the image from. Default: 12 a spread.")
    write_image: Any = option(None, "Shot domain: write the image to this SEG-Y file.", file="output")
    image: Any = option(None, "Shot domain: predict from this depth image, and solve for none.", file="depths")
    horizon: Any = option(None, "Shot domain: predict from this table of vertical two-way times.", file="horizons")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("shallow_velocity", "design_gathers", "write_image", "image", "horizon"):
            require(getattr(self, name) is None or self.domain == "shot", f"{flag(name)} needs --domain shot.")
        require(self.image is None or self.horizon is None, "Give --image or --horizon, not both.")

    def _water(self, survey: Survey) -> Estimate[WaterLayer]:
        """With an image's top, or a whole image, the depth is not needed, and is neither checked nor reported."""
        top = self.min_depth or (1 if self.image is not None or self.horizon is not None else None)
        velocity = self.water_velocity or surface_velocity(survey)
        if on_land(survey) and not top:  # the first reflector stands for the sea floor
            top = velocity * max(first_arrival(survey) - survey.band.period, survey.band.period) / 2
        if top and not self.water_depth:
            return replace(water_layer(survey, top, velocity, checked=False), described={})
        return water_layer(survey, self.water_depth, self.water_velocity)

    def _limits(self, depths: np.ndarray, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
        top = np.maximum(depths - ABOVE * wavelength, SHALLOWEST * depths)
        bottom = 2 * depths + BELOW * wavelength
        return 0 * top + (self.min_depth or top), 0 * bottom + (self.max_depth or bottom)

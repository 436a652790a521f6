"""What both forms of MWD are told."""

from dataclasses import dataclass
from typing import Literal

from gpuime.core.options import Options, option
from gpuime.methods.base import SHOT_HELP
from gpuime.methods.surface.wide_angles import DEPTH_HELP, VELOCITY_HELP


@dataclass(frozen=True, kw_only=True)
class MwdParameters(Options):
    """Depths are in metres, and velocities in m/s."""

    water_depth: float | None = option(None, DEPTH_HELP)
    water_velocity: float | None = option(None, VELOCITY_HELP, least=300)
    side: Literal["both", "source", "receiver"] = option("both", "Where the extra trip through the water is made.")
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)

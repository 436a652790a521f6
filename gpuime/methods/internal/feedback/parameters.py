"""What both forms of feedback prediction are told."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpuime.core.errors import require
from gpuime.core.options import Options, option
from gpuime.methods.base import SHOT_HELP


@dataclass(frozen=True, kw_only=True)
class FeedbackParameters(Options):
    """Times are two-way, at zero offset."""

    generators: tuple[float, ...] | None = option(
        None,
        "Zero-offset times, s, or a table of horizons. Default: none, but layers stepped down through time.",
        least=-np.inf,
        file="horizons",
    )
    most_generators: int | None = option(
        None, "Find and track up to this many generators, where none are given.", most=50
    )
    related: Literal["boundary", "layer"] | None = option(
        None, "A generator is one reflector (the default), or everything from the generator before it down to it."
    )
    taper: Literal["fresnel", "constant", "none"] | None = option(
        None, "How far offsets fade, for generators. Default: fresnel."
    )
    iterations: int = option(2, "Each corrects the amplitude of one more order of multiples.", most=10)
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)
    form: Literal["surface", "cfp"] = option(
        "surface", "With --domain shot: turn at the generator's own reflection, or focus onto it from its times."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.form == "surface" or (self.domain == "shot" and self.related != "layer"),
            "--form cfp needs --domain shot and --related boundary.",
        )

    @property
    def _steps_through_time(self) -> bool:
        """Any option that speaks of generators asks for them."""
        return all(value is None for value in (self.generators, self.most_generators, self.related, self.taper))

"""What both forms of feedback prediction are told."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpuime.core.errors import require
from gpuime.core.options import Options, option
from gpuime.methods.base import SHOT_HELP


@dataclass(frozen=True, kw_only=True)
class Parameters(Options):
    generators: tuple[float, ...] | None = option(
        None,
        "Zero-offset times, s, or a table of horizons. Default: found and tracked.",
        least=-np.inf,
        file="horizons",
    )
    most_generators: int = option(3, "How many to look for, where none are given.", most=50)
    related: Literal["boundary", "layer"] = option(
        "boundary", "A generator is one reflector, or everything from the generator before it down to it."
    )
    taper: Literal["fresnel", "constant", "none"] = option("fresnel", "How far offsets fade before the prediction.")
    iterations: int = option(2, "Each corrects the amplitude of one more order of multiples.", most=10)
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)
    form: Literal["surface", "cfp"] = option(
        "surface", "With --domain shot: turn at the generator's own reflection, or focus onto it from its times."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.form == "surface" or (self.domain, self.related) == ("shot", "boundary"),
            "--form cfp needs --domain shot and --related boundary.",
        )

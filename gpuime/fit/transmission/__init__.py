"""Correct primaries for their transmission losses, with no earth model.

ISS predicts a multiple too weak by the attenuation factor AF, which holds the two-way transmission G down to its
generator. So a primary P has the reflection coefficient

    R = P / G,    |G| = sqrt(AF + |P|^2).

Source: Lira and others (2009). See docs/references.md.
"""

from dataclasses import dataclass
from typing import Literal

from gpuime.core.errors import require
from gpuime.core.options import Options, option
from gpuime.fit.methods.base import DOMAIN_HELP


@dataclass(frozen=True, kw_only=True)
class Transmission(Options):
    """Primaries without their transmission losses: R = P / G, with |G| = sqrt(AF + |P|^2)."""

    times: tuple[float, ...] | None = option(None, "Zero-offset times of the primaries, s. Default: picked.")
    absorbing: bool = option(
        False, "Also undo absorption: from the surface with --wavelet, else from the first reflector."
    )
    domain: Literal["plane-wave", "trace"] | None = option(None, f"What is analysed. {DOMAIN_HELP}")
    form: Literal["reflectors", "smooth"] | None = option(
        None, "Correct each primary, or all smoothly in time and frequency. Default: smooth where reflectors are many."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.form != "smooth" or self.times is None, "--times names reflectors, so drop --form smooth.")

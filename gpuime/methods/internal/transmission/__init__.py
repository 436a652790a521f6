"""Correct primaries for their transmission losses, with no earth model (Lira and others, 2009)."""

from dataclasses import dataclass
from typing import Literal

from gpuime.core.errors import require
from gpuime.core.options import Options, option
from gpuime.methods.internal.domains import DOMAIN_HELP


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

"""What the user can tell us about a file whose headers are wrong or unusual."""

from dataclasses import dataclass
from typing import Any, Literal

from gpuime.core.errors import require
from gpuime.core.options import Options, option

MAX_SAMPLES = 1_000_000
MAX_FOLD = 100_000


@dataclass(frozen=True, kw_only=True)
class Hints(Options):
    dt: float | None = option(None, "Sample interval, s, where the headers give none or disagree.", most=0.999)
    dz: float | None = option(
        None, "The gathers are migrated, in depth, with this step, m. Seconds then stand for kilometres.", most=999
    )
    samples: int | None = option(None, "Samples a trace, where the headers are wrong.", most=MAX_SAMPLES)
    sample_format: Literal["ibm", "ieee"] | None = option(None, "What 4-byte samples really are, despite their label.")
    feet: bool = option(False, "Offsets, coordinates and depths are in feet, though the file does not say so.")
    headers: Any = option(None, "Where header words are, by byte or SU name: cdp=25,offset=181:i2,inline=ep.")
    component: int | None = option(
        None, "Process only traces with this identification code (trid); others pass through."
    )
    skip_partial_trace: bool = option(False, "Leave out a last trace that is cut short.")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.dt and self.dz), "Give --dt for traces in time, or --dz for traces in depth, not both.")

    @property
    def _interval(self) -> float | None:
        """In seconds, or in kilometres: the headers of a file in depth give metres where milliseconds belong."""
        return self.dz / 1000 if self.dz else self.dt

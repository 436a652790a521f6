"""The options that every method shares."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from gpuime.core.options import Options, option

MOVEOUT = ("velocity", "velocity_headers", "nmo_applied")  # the settings that NMO needs


@dataclass(frozen=True, kw_only=True)
class Matching(Options):
    subtraction: Literal["robust", "least-squares"] = option(
        "robust", "How predictions are matched to the data. Least squares removes more energy, primaries included."
    )
    match_steps: int = option(2, "1: at most one filter a gather. 2: then short filters in small windows too.", most=2)
    match_length: float | None = option(
        None, "Length of the gather's filter, s. Default: cross-validated, up to 21 taps."
    )
    match_window: float | None = option(None, "Spacing of the windows in time, s. Default: cross-validated.")
    match_traces: int | None = option(None, "Spacing of the windows in traces. Default: cross-validated.", most=1000)
    dip_mask: float | None = option(
        None,
        "Strength of a second subtraction of surface multiples, such as 0.5; 0 for none. Default: auto chooses at sea.",
        least=0,
        most=100,
    )
    below: float | None = option(
        None, "Change nothing above this zero-offset time, s, or above the horizon in this table.", file="horizons"
    )
    above: float | None = option(
        None, "Change nothing below this zero-offset time, s, or below the horizon in this table.", file="horizons"
    )
    force: bool = option(False, "Apply each stage even if it fails its own check.")


@dataclass(frozen=True, kw_only=True)
class Settings(Matching):
    velocity: Any = option(
        None, "RMS velocities: picks, a SEG-Y cube or section, or one value in m/s.", file="velocity"
    )
    velocity_headers: Any = option(None, "Where the header words of a velocity cube are, as for --headers.")
    nmo_applied: bool = option(False, "The gathers are already corrected for normal moveout.")
    first_reflection: float | None = option(
        None, "Its zero-offset time, s, or a table of that horizon. Default: estimated.", file="horizons"
    )
    source: Literal["point", "line"] = option("point", "Field data has a point source, 2D modelling a line source.")
    wavelet: Any = option(None, "ricker:HZ, or a file of time and amplitude. Default: estimated.", file="wavelet")
    gain: float | None = option(
        None, "The data has been multiplied by t^POWER; 0 for none. Default: estimated.", least=-2, most=5
    )
    tow_depths: tuple[float, float] | None = option(
        None,
        "SOURCE,RECEIVER depths, m; 0 for no ghost. Default: from the headers, or else estimated.",
        least=0,
        most=100,
    )
    well: Any = option(
        None, "A LAS log or a table of layers, to tie and calibrate by. Repeat it for more.", file="wells", many=True
    )
    well_at: Any = option(None, "Where each well is, such as cdp=31 or inline=5,crossline=9.", many=True)
    checkshots: Any = option(
        None, "A table of depth and time for each well, or none. Default: the tie alone.", file="checkshots", many=True
    )
    assume_multiples: bool = option(
        False, "Nothing has removed the internal multiples: subtract them even where they are too weak to prove."
    )
    max_frequency: float | None = option(
        None, "Leave higher frequencies as they are, Hz. The time falls with about its square."
    )
    max_offset: float | None = option(None, "Pass traces with longer offsets through, and predict without them, m.")
    supergather: int = option(
        1,
        "Predict from N neighbouring gathers together (N x N in 3D). Unless given, 3D land bins may get more.",
        most=31,
    )
    lattice: int | None = option(
        None,
        "Predict at every Nth gather each way, and carry that to the others. Default: checked on a sample.",
        most=9,
    )
    smooth: float = option(0.0, "Average the prediction's input over this many metres of offset each way.", least=0)
    top_mute: float | None = option(
        None,
        "Mute the prediction's input down to a wave of this speed, m/s; 0 for no mute. Default: the top velocity.",
        least=0,
    )
    dip_filter: float | None = option(None, "Keep ground roll slower than this, m/s, out of the prediction.")

    @property
    def _without_wells(self) -> "Settings":
        return replace(self, well=None, well_at=None, checkshots=None)

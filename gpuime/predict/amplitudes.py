"""The conditioning that a recipe's amplitudes describe, and the same in words."""

from typing import Any

import numpy as np

from gpuime.conditioning.gain_and_statics import Conditioning, time_gain
from gpuime.conditioning.statics import Statics
from gpuime.conditioning.swell import Swell
from gpuime.predict.survey import Survey
from gpuime.recipe.quantities import Amplitudes
from gpuime.signal.batch import single
from gpuime.signal.curves import stretched

ORIGINS = {"given": ", given", "wells": " by the wells"}


def spreading(survey: Survey, by_trace: bool) -> float:
    """The power of time that single traces lose by spreading. Plane waves lose none."""
    if not by_trace:
        return 0.0
    return 1.0 if survey.settings.source == "point" else 0.5


def gain_of(amplitudes: Amplitudes, survey: Survey, by_trace: bool = False) -> np.ndarray | None:
    """What the data is divided by, against time, to bring it to true amplitude. None if it is there already."""
    power, factor = amplitudes.gain - spreading(survey, by_trace), amplitudes.gain_factor
    if factor is None:
        return time_gain(survey.band, power) if power else None
    return single(time_gain(survey.band, power) * stretched(factor, survey.band.samples))


def conditioning_of(amplitudes: Amplitudes, survey: Survey, by_trace: bool = False) -> Conditioning:
    """With the gain, the statics, and on single traces the mute of a direct wave."""
    statics: Statics | Swell | None = Swell(survey.onsets) if amplitudes.swell and survey.extent.stacked else None
    if shares := amplitudes.statics:
        believed = (shares.delays, shares.scalars)
        statics = Statics(survey.moveout, survey.settings.nmo_applied, survey.spacing, shares.rounds, believed)
    has_direct_wave = by_trace and survey.first_breaks_end and survey.settings.top_mute != 0
    mute = single(survey.top_mute(np.zeros(1))[0]) if has_direct_wave else None
    return Conditioning(gain_of(amplitudes, survey, by_trace), statics, mute)


def described(amplitudes: Amplitudes) -> dict[str, Any]:
    """The entries on the gain and the statics under `chosen` in the run record."""
    words = (f"t^{amplitudes.gain:g}" if amplitudes.gain else "none") + ORIGINS.get(amplitudes.gain_origin, "")
    if amplitudes.gain_factor is not None:
        words += f", times a smooth factor that spans {np.ptp(20 * np.log10(amplitudes.gain_factor)):.0f} dB"
    if not (statics := amplitudes.statics):
        return {"gain in the data": words} | ({"swell": "followed from trace to trace"} if amplitudes.swell else {})
    sizes = f"{1000 * statics.rms_delay:.1f} ms and {statics.rms_scalar:.0%}"
    return {"statics and trace scalars": sizes, "gain in the data": words}

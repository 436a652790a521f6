"""What the run record keeps of each well's tie: its figures, and the curves of its picture."""

from typing import Any

import numpy as np

from gpuime.apply.pipeline import Pipeline
from gpuime.core.settings import Settings
from gpuime.fit.estimates.tie import Tie
from gpuime.fit.estimates.wells import Wells
from gpuime.fit.tying import section_at, stacks_at

DIGITS = 3  # of a curve that peaks at 1


def recorded(pipeline: Pipeline, settings: Settings, wells: Wells, output: Pipeline | None) -> list[dict[str, Any]]:
    """With an `output`, each entry also has the trace as that pipeline leaves it."""
    entries = []
    for tie in wells.ties:
        entry = {"well": tie.well._name, "at": tie.well.at, "accepted": not tie.rejected, "reason": tie.rejected}
        if tie.fit:
            traces = [stacks_at(pipeline, wells, tie.well)[1]]
            traces += [stacks_at(output, wells, tie.well)[2]] if output else []
            entry |= _figures(settings, wells, tie)
            entry["correlation_to_primaries"] = {
                name: round(tie.fit.correlation(trace), 3)
                for name, trace in zip(("before", "after"), traces, strict=False)
            }
            entry["curves"] = _curves(wells, tie, dict(zip(("before", "after"), traces, strict=False)))
            places, section = section_at(pipeline, wells, tie.key)
            section = section / tie.fit.gain
            section /= np.abs(section)[:, tie.fit.weights > 0].max() + 1e-300
            where = {"key": wells.words[-1], "places": places, "well": int(tie.key[wells.words[-1]])}
            entry["section"] = where | {"traces": section.round(DIGITS - 1).tolist()}
        entries.append(entry)
    return entries


def _figures(settings: Settings, wells: Wells, tie: Tie) -> dict[str, Any]:
    match, fit, log = tie.match, tie.fit, tie.well.layers
    assert match and fit
    shifts = fit.seismic - fit.sonic
    spreading = 1.0 if settings.source == "point" else 0.5
    return {
        "search": {
            "correlation": round(match.correlation, 3),
            "wrong_wells": round(match.wrong_wells, 3),
            "significance": round(match.significance, 1),
            "shifted_log": round(match.shifted, 3),
        },
        "checkshots": tie.well.timed,
        "bulk_shift": round(float(shifts[0]), 4),
        "drift": round(float(shifts[-1] - shifts[0]), 4),
        "depths": log.measured_depths(fit.sonic).round(1).tolist(),
        "log_times": fit.sonic.round(4).tolist(),
        "times": fit.seismic.round(4).tolist(),
        "phase": round(fit.phase),
        "gain_power": round(wells.power(spreading, [fit]), 2),
        "q": round(1 / fit.inverse_q) if fit.inverse_q else None,
        "scale": round(fit.scale, 3),
        "share_of_multiples": round(fit.share, 2),
        "share_error": round(fit.share_error, 2),
        "correlation_with_multiples": round(fit.correlation(tie.trace, 1), 3),
    }


def _curves(wells: Wells, tie: Tie, traces: dict[str, np.ndarray]) -> dict[str, Any]:
    """From time zero. The traces have the tie's gain taken out, and the logs are zero outside their times."""
    fit, band, log = tie.fit, wells.band, tie.well.layers
    assert fit and band
    layer = np.searchsorted(log.times, np.interp(band.times, fit.seismic, fit.sonic))
    logged = (fit.seismic[0] <= band.times) & (band.times <= fit.seismic[-1])
    traces = {"primaries": fit.primaries, "multiples": fit.multiples} | traces
    unit = np.abs(traces["before"] / fit.gain)[fit.weights > 0].max() + 1e-300
    return {
        "dt": band.dt,
        "velocity": (log.velocity[layer] * logged).round().tolist(),
        "density": (log.density[layer] * logged).round(DIGITS).tolist(),
        **{name: (trace / fit.gain / unit).round(DIGITS).tolist() for name, trace in traces.items()},
        "wavelet": fit.wavelet.amplitudes.round(DIGITS + 1).tolist(),
    }

"""The automatic velocity picks, as an SU par file and a picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gpuime import backends
from gpuime.apply.observer import Observer
from gpuime.apply.thin import gathered
from gpuime.core.errors import GpuimeError, require
from gpuime.core.picks import Velocity
from gpuime.core.settings import Settings
from gpuime.fit.estimates import checks
from gpuime.fit.preparation import prepared
from gpuime.io.guard import Guard
from gpuime.io.traces.file import TraceFile
from gpuime.qc import figures
from gpuime.qc.views import velocity_spectrum

MOST_SHOWN = 4  # locations


def write_velocities(source: TraceFile, target: Path, overwrite: bool, observer: Observer) -> tuple[int, Path]:
    """Those that a run uses when it is given none. Returns the number of locations, and the picture."""
    picture = target.with_suffix(".png")
    with Guard(source.paths, overwrite) as guard:
        guard.claim([target, picture])
        count, par, figure = _picked(source, observer)
        guard.write_text(target, par)
        figures.save(figure, guard.draft(picture))
    return count, picture


def _picked(source: TraceFile, observer: Observer) -> tuple[int, str, Figure]:
    index = gathered(source, lambda done, total: observer.progress("Indexing traces", done, total))
    observer.found({"warnings": [*source.format.suspect, *checks.of_the_geometry(index.extent, index.sorting)]})
    survey = prepared(source, index, Settings()).sample(backends.host())
    if survey is None:
        raise GpuimeError("No trace is live, so there is nothing to pick. Check the input.")
    require(not survey.why_no_moveout, f"Velocities need moveout, but {survey.why_no_moveout}. Give raw gathers.")
    velocity, gathers, places = survey.velocity, survey.gathers(), survey.places(survey.geometry.keys)
    observer.found({"warnings": list(filter(None, (*survey.velocities.doubts, checks.of_automatic_picks(survey))))})
    members = [int(np.abs(places - point).sum(axis=1).argmin()) for point in velocity.locations.points]
    keys = survey.geometry.keys[members]
    order = np.argsort(keys["cdp"], kind="stable")  # as sunmo wants them
    shown = order[np.unique(np.linspace(0, len(order) - 1, MOST_SHOWN).round().astype(int))]
    spectra = {}
    for place in shown:
        traces, offsets = gathers[members[place]]
        spectra[index.name(keys["number"][place])] = velocity_spectrum(survey.backend, traces, offsets, survey.band)
    figure = figures.picks(survey.band, spectra, [velocity.functions[i] for i in shown])
    return len(order), _as_par(velocity, keys, order, index.extent.is_3d), figure


def _as_par(velocity: Velocity, keys: np.ndarray, order: np.ndarray, is_3d: bool) -> str:
    """Seismic Unix ignores the lists of inlines and crosslines."""
    names = ("cdp", "inline", "crossline") if is_3d else ("cdp",)
    lines = [f"{name}={','.join(map(str, keys[name][order]))}" for name in names]
    for times, speeds in (velocity.functions[i].T for i in order):
        lines += [f"tnmo={','.join(f'{t:.4f}' for t in times)}", f"vnmo={','.join(f'{v:.1f}' for v in speeds)}"]
    return "\n".join(lines) + "\n"

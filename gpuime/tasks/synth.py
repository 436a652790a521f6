"""Write a modelled survey, and its exact primaries beside it."""

from pathlib import Path
from typing import NamedTuple

from gpuime import backends
from gpuime.apply.observer import Observer
from gpuime.io import inputs
from gpuime.io.guard import Guard
from gpuime.io.traces.output import NewFile, drafted
from gpuime.modelling.areas import Area
from gpuime.modelling.survey import Synthetic, model_survey
from gpuime.tasks.orders import announced


def primaries_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}.primaries{path.suffix}")


class Written(NamedTuple):
    primaries: Path
    picks: Path  # the RMS velocities
    vertical: Path | None  # the geophone of nodes
    gathers: int
    traces: int


def write_survey(path: Path, survey: Synthetic, overwrite: bool, observer: Observer | None = None) -> Written:
    primaries, picks = primaries_beside(path), path.with_suffix(".par")
    vertical = path.with_name(f"{path.stem}.vertical{path.suffix}") if survey.geometry == "node" else None
    titles = {path: "Modelled CMP gathers", primaries: "The primaries of modelled CMP gathers"}
    titles |= {vertical: "The vertical geophone of modelled nodes"} if vertical else {}
    with Guard(inputs.paths(survey), overwrite) as guard:
        guard.claim([*titles, picks])
        survey, backend, observer = inputs.load(survey), backends.select("numpy"), observer or Observer()
        observer.found({"warnings": announced(observer, survey)})
        area, velocities = None if survey.geometry == "cmp" else Area(survey), survey.earth.rms_velocities
        gathers = area.gathers if area else survey.lines * survey.gathers
        total, done = len(area.keys) if area else gathers * (1 if survey.image == "stack" else survey.fold), 0
        files = [NewFile(name, total, survey.samples, survey.dt, title) for name, title in titles.items()]
        with drafted(files, guard):
            for table, *versions in area or model_survey(survey):
                for file, traces in zip(files, versions, strict=True):
                    file.append(done, table, traces, backend)
                done += len(table)
                observer.progress("Modelling traces", done, total)
        times = ",".join(f"{time:.5f}" for time in survey.earth.times)
        speeds = ",".join(f"{velocities[0] if area else each:.0f}" for each in velocities)
        guard.write_text(picks, f"tnmo={times}\nvnmo={speeds}\n")
    return Written(primaries, picks, vertical, gathers, total)

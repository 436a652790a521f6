"""Write a modelled survey, and its exact primaries beside it."""

from contextlib import ExitStack
from pathlib import Path

from gpuime import backends
from gpuime.engine.observer import Observer
from gpuime.engine.preparation import announced
from gpuime.io import inputs
from gpuime.io.traces.output import NewFile, check_targets
from gpuime.modelling.survey import Synthetic, model_survey


def primaries_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}.primaries{path.suffix}")


def write_survey(path: Path, survey: Synthetic, overwrite: bool, observer: Observer | None = None) -> tuple[Path, Path]:
    """Returns the names of the primaries and of the RMS velocities."""
    primaries, picks = primaries_beside(path), path.with_suffix(".par")
    check_targets([path, primaries, picks], inputs.paths(survey), overwrite)
    survey, backend, total = inputs.load(survey), backends.select("numpy"), survey.lines * survey.gathers
    observer = observer or Observer()
    for doubt in announced(observer, survey):
        observer.say(f"Warning: {doubt}")
    titles = {path: "Modelled CMP gathers", primaries: "The primaries of modelled CMP gathers"}
    files = [NewFile(name, total * survey.fold, survey.samples, survey.dt, title) for name, title in titles.items()]
    with ExitStack() as stack:
        for file in files:
            stack.enter_context(file.whole(file.before))
        for number, (table, *versions) in enumerate(model_survey(survey)):
            for file, traces in zip(files, versions, strict=True):
                file.append(number * survey.fold, table, traces, backend)
            observer.progress("Modelling gathers", number + 1, total)
    times = ",".join(f"{time:.5f}" for time in survey.earth.times)
    picks.write_text(f"tnmo={times}\nvnmo={','.join(f'{v:.0f}' for v in survey.earth.rms_velocities)}\n")
    return primaries, picks

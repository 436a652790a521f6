"""A recipe: every survey-wide estimate and choice, as plain data."""

import os
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta
from msgspec.structs import replace

from gpuime.core.printable import restored
from gpuime.io.guard import Guard
from gpuime.recipe import files
from gpuime.recipe.matching import DipMask, MatchingFilters
from gpuime.recipe.part import CHOSEN, ESTIMATED, About, Part
from gpuime.recipe.predictors import AnyPredictor
from gpuime.recipe.survey import Acquisition, Preparation, Reflections, Screening, StageWindow, StationGrid


class Stage(Part, frozen=True, kw_only=True):
    """Predictions from one input, and their subtraction. Stages run in turn, each on what the last has left."""

    method: Annotated[str, About("Its name in reports.")]
    applied: Annotated[bool, About("False passes the data on as it is. See the evidence below.", CHOSEN, "force")]
    energy_removed: Annotated[
        float, About("The share that it took of the sample, balanced in time. Far less draws a warning.", ESTIMATED)
    ] = 0.0
    reflections: Reflections
    grid: StationGrid | None = None
    predictors: Annotated[tuple[AnyPredictor, ...], Meta(min_length=1)]
    matching: MatchingFilters | None = None
    dip_mask: DipMask | None = None
    window: StageWindow | None = None

    @property
    def by_shot(self) -> bool:
        """Whether any of its predictions needs traces from far around."""
        return any(predictor.by_shot for predictor in self.predictors)

    def fault(self) -> str:
        return "grid is missing, which the shot domain needs" if self.by_shot and not self.grid else ""


class Evidence(Part, frozen=True, kw_only=True):
    """One candidate that was tried. It is here for people, and apply ignores it."""

    stage: int
    candidate: str
    score: Annotated[float, About("dB: the estimated fall in the error of the output.")]
    error: Annotated[float, About("dB: its standard error.")]
    primaries_kept: float
    intercept_kept: Annotated[float | None, About("The share of the planted AVO that is kept.")] = None
    gradient_kept: float | None = None
    significance: Annotated[float | None, About("Standard deviations above the shifted controls.")] = None
    outcome: str


class Provenance(Part, frozen=True, kw_only=True):
    """What was fitted, and what the user asked for. Only fit --from reads this, so edit the values above instead."""

    input: str = ""
    method: str = ""
    warnings: tuple[str, ...] = ()
    options: dict[str, Any] = {}  # noqa: RUF012
    digests: Annotated[dict[str, str], About("A digest of each table that the options name.")] = {}  # noqa: RUF012


class Recipe(Part, frozen=True, kw_only=True):
    """What `gpuime.fit` decided, and all that `gpuime.apply` needs. Times are in seconds, and lengths in metres."""

    format: int = files.FORMAT
    version: Annotated[str, About("The release of gpuime that fitted it.")]
    acquisition: Acquisition
    preparation: Preparation | None = None
    stages: tuple[Stage, ...] = ()
    fitted: Provenance = Provenance()
    evidence: tuple[Evidence, ...] = ()

    def __repr__(self) -> str:
        return f"Recipe({','.join(stage.method for stage in self.stages) or 'no stage'})"

    @property
    def _screening(self) -> Screening | None:
        return self.preparation.screening if self.preparation else None

    def fault(self) -> str:
        if self.preparation is None:
            return "preparation is missing" if self.stages else ""
        if any(stage.by_shot for stage in self.stages):
            if not self.acquisition.frame:
                return "acquisition.frame is missing, which the shot domain needs"
            if self.preparation.working_samples != self.acquisition.samples:
                return "preparation.working_samples must equal acquisition.samples in the shot domain"
        fits = min(2, self.acquisition.samples) <= self.preparation.working_samples <= self.acquisition.samples
        return "" if fits else "preparation.working_samples must be from 2 to acquisition.samples"

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Recipe":
        """From a TOML file, or from a run record. A key or a value that is wrong raises a `GpuimeError`."""
        recipe = files.read(cls, path)
        if not (preparation := recipe.preparation) or not (cube := preparation.velocities.cube):
            return recipe
        named = Path(restored(cube.path))
        found = next(filter(Path.exists, (Path(cube.path), named, Path(path).absolute().with_name(named.name))), None)
        velocities = replace(preparation.velocities, cube=replace(cube, path=str(found or cube.path)))
        return replace(recipe, preparation=replace(preparation, velocities=velocities))

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """As TOML, with a comment on each value."""
        with Guard(overwrite=overwrite) as guard:
            guard.claim([Path(path)])
            guard.write_text(Path(path), files.as_toml(self, self.fitted.options))

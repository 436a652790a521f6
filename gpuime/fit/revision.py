"""A fit that starts from an earlier recipe, and keeps all of it that the changed options do not touch."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from msgspec.structs import replace

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.options import Options, flag, given, option, several
from gpuime.core.settings import Matching, Settings
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample
from gpuime.fit.methods import METHODS
from gpuime.fit.methods.base import Method
from gpuime.fit.methods.joint import Joint
from gpuime.fit.request import IN_MEMORY, Request
from gpuime.recipe.predictors import PlainSrmeParameters, Predictor
from gpuime.recipe.quantities import Gridding
from gpuime.recipe.recipe import Recipe, Stage

OF_THE_SOURCE = {"sea", "signature", "near_gap", "found", "wavelet_delay", "coefficient"}
OF_THE_WAVELET = OF_THE_SOURCE | {"response", "wavelet"}
OF_THE_STATIONS = {"sources", "receivers"}
# The parameters that are estimated again when an option changes. An option that is itself a parameter sets that too.
TOUCHED = {
    "gain": OF_THE_WAVELET | {"amplitudes"},
    "source": OF_THE_WAVELET | {"wells"},
    "wavelet": OF_THE_WAVELET,
    "tow_depths": OF_THE_SOURCE,
    **{name: OF_THE_WAVELET | {"amplitudes", "wells"} for name in ("well", "well_at", "checkshots")},
    **{name: {"water", "coefficient"} for name in ("water_depth", "water_velocity")},
    **{name: {"generators"} for name in ("generators", "most_generators")},
    **{name: {"layers"} for name in ("layers", "overburden")},
    **{name: {*OF_THE_STATIONS} for name in ("gap", "length", "window", "prewhitening")},
    **{name: {name} for name in ("shallow_velocity", "image", "horizon")},
    **{name: {"squared_slownesses"} for name in ("moveout", "cut", "cuts")},
    "eliminate": {"response"},
}
NO_PARAMETERS = ("down", "vertical", "write_image")  # they name files that a run reads or writes
OF_THE_PREPARATION = {"nmo_applied", "max_frequency", "max_offset", "first_reflection"}  # they change every stage
OF_THE_MATCHING = {spec.name for spec in fields(Matching)} | {"assume_multiples"}
OF_THE_GATHERS = {"velocity", "velocity_headers", "supergather"}  # they leave the parameters, but change the prediction


@dataclass(frozen=True, kw_only=True)
class Revised(Method):
    """A method whose parameters are an earlier fit's, but for those that are `stale`."""

    method: Any = option(None, "")
    earlier: Any = option(None, "")  # its parameters, with the values of the changed options that are among them
    stale: Any = option(None, "")

    @property
    def label(self) -> str:
        return self.method.label

    @property
    def _by_shot(self) -> bool:
        return self.earlier.by_shot

    @property
    def _cure_for_dips(self) -> str:
        return self.method._cure_for_dips

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        return self._revised(survey, self.method._estimate)

    def _estimate_by_shot(self, shots: ShotSample) -> Estimate[Predictor]:
        return self._revised(shots.sample, lambda sample: self.method._estimate_by_shot(shots.of(sample)))

    def _revised(self, survey: Sample, estimate: Callable[[Sample], Estimate[Predictor]]) -> Estimate[Predictor]:
        if not self.stale:
            return Estimate(self.earlier)
        kept = {name: getattr(self.earlier, name) for name in self.earlier.__struct_fields__ if name not in self.stale}
        found = estimate(survey.with_gridding(self.earlier.gridding).keeping(kept))
        same_form = type(found.value) is type(self.earlier)
        return Estimate(replace(found.value, **kept) if same_form else found.value, doubts=found.doubts)


class Revision:
    """`request` is the whole of what is now asked for: the new options over those of the `old` recipe."""

    def __init__(self, old: Recipe, asked: Request) -> None:
        self.old, was, now, digests = old, old.fitted.options, asked.options, asked.digests
        self.changed = {
            key
            for key in now
            if (digests[key] != old.fitted.digests.get(key) if key in digests else now[key] != was.get(key))
        }
        self.changed -= (
            {"nmo_applied"} if old.preparation and old.preparation.nmo_applied == asked.settings.nmo_applied else set()
        )
        self.options, self.digests = was | now, old.fitted.digests | digests
        self._lost = {key: value for key, value in was.items() if key not in now and _is_lost(key, value, old)}

        settings = self._carried("", Settings) | given(asked.settings)
        if old.preparation and "supergather" not in self.changed:
            settings["supergather"] = old.preparation.supergather
        methods = asked.methods
        if asked.automatic and old.stages:
            methods = [self._method_of(stage) for stage in old.stages]
        else:
            methods = [self._merged(method, self._stage_of(number, method)) for number, method in enumerate(methods)]
        self.request = Request(methods, Settings(**settings), asked.predict_only)

    def _carried(self, prefix: str, kind: type[Options]) -> dict[str, Any]:
        """The old options of the settings or of a method. The recipe holds the velocities themselves."""
        was, names = self.old.fitted.options, {spec.name for spec in fields(kind)}
        names -= {"velocity", "velocity_headers", *NO_PARAMETERS}
        names -= {"well", "well_at", "checkshots"} if self._lost.keys() & {"well", "checkshots"} else set()
        return {name: was[key] for name in names if (key := prefix + name) in was and key not in self._lost}

    def _stage_of(self, number: int, method: Method) -> Stage | None:
        """The old one that has the same method in the same place."""
        stages = self.old.stages
        return stages[number] if number < len(stages) and stages[number].method == method.label else None

    def _method_of(self, stage: Stage) -> Method:
        names = stage.method.split("+")
        require(
            all(name in METHODS and name != "updown" for name in names),
            f"The recipe's {stage.method} is no method that auto can take over. Name it in place of auto.",
        )
        parts = [METHODS[name]() for name in names]
        return self._merged(parts[0] if len(parts) == 1 else Joint(methods=parts), stage)

    def _merged(self, method: Method, stage: Stage | None) -> Method:
        def merged(part: Method, by_shot: bool) -> Method:
            domain = {"domain": "shot"} if by_shot else {}
            return type(part)(**domain | self._carried(f"{part.name} ", type(part)) | given(part))

        by_shot = [each.by_shot for each in stage.predictors] if stage else []
        parts = [merged(part, any(by_shot[n : n + 1])) for n, part in enumerate(method._parts)]
        return Joint(methods=parts) if isinstance(method, Joint) else parts[0]

    def keeps_the_preparation(self, methods: Sequence[Method]) -> bool:
        """It does unless the gathers are now another kind, or a new method needs finer samples or other gathers."""
        old, stages = self.old, [self._stage_of(number, method) for number, method in enumerate(methods)]
        if not old.preparation or self.changed & OF_THE_PREPARATION or self.request.automatic:
            return False
        if "velocity" in self.changed and any(stage.reflections.moveout != "hyperbolic" for stage in old.stages):
            return False
        new = [
            method
            for method, stage in zip(methods, stages, strict=True)
            if not stage or stage.by_shot != method._by_shot
        ]
        if not new:
            return True
        cycles = [part._cycles for method in methods for part in method._parts if method not in new]
        coarse = old.preparation.working_samples < old.acquisition.samples
        finer = coarse and min(part._cycles for method in new for part in method._parts) < min(cycles, default=1)
        return (
            not finer and not any(method._by_shot or method._by_node for method in new) and not old.acquisition.by_node
        )

    def of_stage(self, number: int, method: Method) -> tuple[Stage | None, Method]:
        """The old stage that a method revises, if there is one, and the method to fit in its place."""
        stage = self._stage_of(number, method)
        if (
            not stage
            or self.changed & {"nmo_applied", "first_reflection"}
            or len(stage.predictors) != len(method._parts)
        ):
            return None, method
        parts = [self._revised(part, each) for part, each in zip(method._parts, stage.predictors, strict=True)]
        for key, value in self._lost.items() if any(getattr(part, "stale", True) for part in parts) else ():
            name = flag(key.rpartition(" ")[2])
            require(
                False, f"{stage.method} must be estimated again, but the recipe's {name} is gone: {value}. Give {name}."
            )
        return stage, Joint(methods=parts) if isinstance(method, Joint) else parts[0]

    def is_untouched(self, stage: Stage, method: Method) -> bool:
        """Whether a stage stands whole, with its matching. `method` is what `of_stage` gave."""
        parts = zip(method._parts, stage.predictors, strict=True)
        same = all(isinstance(part, Revised) and part.earlier is each and not part.stale for part, each in parts)
        return same and not self.changed & (OF_THE_MATCHING | OF_THE_GATHERS)

    def _revised(self, method: Method, old: Predictor) -> Method:
        """The method as it is, if a changed option asks for another of its forms."""
        names, settings = set(old.__struct_fields__), self.request.settings
        own = {name for name in given(method) if f"{method.name} {name}" in self.changed} - set(NO_PARAMETERS)
        present = {name for name in names if getattr(old, name) is not None or name in own}
        present |= {"sea"} if isinstance(old, PlainSrmeParameters) else set()  # its source may now be found
        if "domain" in own or any(name not in names and not TOUCHED.get(name, set()) & present for name in own):
            return method
        stale = {field for name in own | self.changed for field in TOUCHED.get(name, ())} & present
        values = {name: getattr(method, name) for name in own & names - stale}
        if gridding := {name: getattr(settings, name) for name in self.changed & set(Gridding.__struct_fields__)}:
            values["gridding"] = replace(old.gridding, **gridding)
        earlier = replace(old, **values) if values else old
        return method if earlier.fault() else Revised(method=method, earlier=earlier, stale=stale)


def _is_lost(key: str, value: Any, old: Recipe) -> bool:
    """Whether an option names a table that can no longer be read."""
    if key not in old.fitted.digests or key == "velocity":
        return False
    return any(
        each == IN_MEMORY or (isinstance(each, str) and os.path.isabs(each) and not os.path.exists(each))
        for each in several(value)
    )

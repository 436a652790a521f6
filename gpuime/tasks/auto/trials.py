"""Which methods `auto` tries, and in what order. One score decides among them: see `subtraction/planted.py`.

Surface multiples go first, and internal ones are then sought in what is left. A candidate counts only if its verdict
or the user vouches for its multiples, and it does no harm.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from gpuime import backends
from gpuime.core.errors import GpuimeError
from gpuime.core.settings import Settings
from gpuime.engine.calibration import FORM_TIE, Candidate, Stage
from gpuime.engine.observer import Observer
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.sampling import Sampler
from gpuime.methods import Interbed, Iss, Marchenko, Mwd, Radon, Srme, Wedecon
from gpuime.methods.auto import Auto
from gpuime.methods.base import Method
from gpuime.methods.joint import Joint
from gpuime.subtraction.planted import LEAST_KEPT, TIE, Score
from gpuime.subtraction.significance import DOUBTFUL, HOPELESS
from gpuime.survey.echoes import first_arrival
from gpuime.survey.environment import Environment
from gpuime.survey.sample import Survey
from gpuime.survey.supergathers import WIDEST
from gpuime.tasks.auto.choice import Choice
from gpuime.tasks.auto.tile import INTERNAL_PERIODS, SURFACE_PERIODS, Tile

LARGE_GATHER = 450_000  # samples: with more, each kind of multiple gets one method, to keep the choosing under 30 s
DEARER = 0.05  # dB that ISS by shot must gain: it is far slower, and on flat layers it leads by up to 0.02 by chance
UNPROVEN = {
    "none": "finds no real multiples",
    "too weak to tell": "finds no real multiples, but weak ones would not show",
    "weak signs": "finds only weak signs of multiples",
    "real": "finds only weak signs of multiples",
}


@dataclass(frozen=True)
class _Tried:
    stage: Stage
    candidate: Candidate
    name: str
    fault: str  # empty if it shows real multiples and no harm

    @property
    def score(self) -> Score:
        return Score() if self.fault else self.candidate.score

    @property
    def shows_signs(self) -> bool:
        """An operator that is fitted to each gather has weak ones on any data."""
        return not self.fault if self.candidate.plan.nature.fitted else self.significance > DOUBTFUL

    def outdoes(self, internal: "_Tried") -> bool:
        """Faint internal multiples have next to no score, so they cannot be what a surface method has found."""
        design = internal.candidate.design
        return self.beats(internal) if design and design.faint else self.score.beats(internal.score)

    def beats(self, earlier: "_Tried") -> bool:
        """A tie goes to the earlier, whose theory is the more exact."""
        own, other = self.candidate.design, earlier.candidate.design
        if own and other and own.faint and other.faint:
            return own.beats(other)
        return self.score.decibels - TIE * abs(self.score.decibels) > earlier.score.decibels

    @property
    def significance(self) -> float:
        return self.candidate.design.significance if self.candidate.design else 0.0


class Chooser:
    def __init__(self, pipeline: Pipeline, settings: Settings, observer: Observer) -> None:
        self.pipeline, self.observer, self.backend = pipeline, observer, backends.host()
        self.choice, extent = Choice([Auto()], settings), pipeline.index.extent
        self.too_weak = False  # whether internal multiples could have gone unseen
        self.thorough = extent.fold * extent.samples <= LARGE_GATHER

    def __call__(self) -> Choice:
        if sample := Sampler(self.pipeline).sample(self.backend, 2):
            self.first = Stage(self.pipeline, sample, self.backend)
            self.environment = Environment.of(self.first.survey)
            self._say(f"The data is {self.environment}.")
            single = self.first
            self._widen()
            self.first.survey.ties()  # a well in a wrong place is an error, and no reason to pass a method over
            methods = self._chain()
            # Supergathers hid the multiples of one random land survey in six. A 3D bin is too thin to do without.
            if not methods and self.first is not single and not single.survey.extent.is_3d:
                self._say("Supergathers show no multiples, so single CMPs are tried.")
                self.pipeline, self.first = single.pipeline, single
                methods = self._chain(shots_too=False)
            self.choice.methods = methods or self.choice.methods
        if isinstance(self.choice.methods[0], Auto):
            self._say("No method found real multiples, so nothing is changed.")
            if self.too_weak and not self.pipeline.settings.assume_multiples:
                self._say("Internal ones are too weak to tell. If nothing has removed them, give --assume-multiples.")
        return self.choice

    def _widen(self) -> None:
        """Land gathers have few near offsets, noise and statics, all of which their neighbours mend."""
        if self.environment.form != "raw" or self.environment.marine or self.pipeline.settings.supergather > 1:
            return
        width = 1 if self.pipeline.index.regrouped else Sampler(self.pipeline).supergather(self.first.survey)
        # The stacks of 3D bins differ by their offsets alone. So there the slopes may speak for the widest.
        if self.first.survey.extent.is_3d and width < WIDEST:
            dips = Sampler(self.pipeline).dips(self.first.survey.with_settings(supergather=WIDEST))
            width = WIDEST if dips.places and not dips.of(surface=False).matter() else width
        wider = replace(self.pipeline, settings=replace(self.pipeline.settings, supergather=width))
        if width > 1 and (sample := Sampler(wider).sample(self.backend, 2)):
            self.pipeline, self.first = wider, Stage(wider, sample, self.backend)
            self._say(f"Neighbouring CMPs are alike enough for supergathers of {width}.")

    def _say(self, reason: str) -> None:
        self.choice.reasons.append(reason)
        self.observer.found({"auto": {"reasons": self.choice.reasons}})

    def _chain(self, shots_too: bool = True) -> list[Method]:
        first, at_sea = self.first, bool(self.environment.marine)
        surface = self._surface()
        # A bubble or two reflectors can pass for the echo. Where a prediction can be tested, it then shows no sign.
        signs = self.environment.flattened or any(each.shows_signs for each in surface)
        ringing = bool(at_sea and self.environment.reverberates and signs)
        # Internal multiples can pass for surface ones, unless the sea floor's echo shows that there are some.
        # But an echo can be a coincidence, and a well that ties has evidence of its own.
        internal = [] if ringing and not first.survey.wells else self._internal(first, first.survey)
        rival = _best(internal)
        best = self._kept([each for each in surface if not rival or each.outdoes(rival)])
        if shots_too and (best or at_sea) and (by_shot := self._by_shot(self._shot_forms(best), best, SURFACE_PERIODS)):
            self._say("Internal multiples are not sought: try iss --domain shot on the output.")
            return [by_shot]
        if ringing and not best and self.environment.form != "stacked":
            # Radon scores by taking noise and converted waves too, so it does not compete with a prediction.
            best = self._kept(list(filter(None, [self._try(first, Radon(), first.survey)])))
        if best:
            self._keep(best, "surface")
            return [best.candidate.method, *self._after(best)]
        if ringing and not internal:
            self._say("Internal multiples are not sought, since the sea floor's echo shows that surface ones remain.")
            return []
        best = self._kept(internal)
        if shots_too and (by_shot := self._by_shot([Iss(domain="shot")], best, INTERNAL_PERIODS)):
            return [by_shot]
        return [self._keep(best, "internal")] if best else []

    def _surface(self) -> list[_Tried]:
        """A fitted image can predict primaries too, so it needs a sign of multiples that it did not make itself."""
        stage, environment = self.first, self.environment
        srme = self._with_either_source(stage, Srme(), stage.survey, bool(environment.marine))
        survey, found, images = (
            srme.candidate.survey if srme else stage.survey,
            bool(srme and not srme.fault),
            list[Method](),
        )
        if environment.marine and (self.thorough if found else environment.reverberates):
            images = [Mwd()] if survey.extent.stacked else [] if survey.why_no_moveout else [Mwd(), Wedecon()]
        return list(filter(None, [srme, *(self._try(stage, method, survey, plain_too=not found) for method in images)]))

    def _after(self, surface: _Tried) -> list[Method]:
        """The stage for internal multiples, if any are found in what that leaves."""
        if isinstance(surface.candidate.method, Radon):
            self._say("Internal multiples are not sought, since radon leaves surface multiples at near offsets.")
            return []
        settings = replace(self.pipeline.settings, source=surface.candidate.survey.settings.source)
        pipeline = replace(surface.stage.pipeline.branch(), settings=settings)
        pipeline.plans.append(surface.candidate.plan)
        stage = Stage(pipeline, surface.stage.left_by(surface.candidate), self.backend)
        tried = self._internal(stage, stage.survey)  # each costs time, so one with no sign at all is left out
        best = self._kept([each for each in tried if each.significance > HOPELESS or settings.assume_multiples])
        return [self._keep(best, "internal")] if best else []

    def _internal(self, stage: Stage, survey: Survey) -> list[_Tried]:
        """Marchenko, and with a well its joint with the log. On random surveys ISS and feedback added nothing."""
        alone = not stage.pipeline.plans
        best = self._with_either_source(stage, Marchenko(), survey) if alone else self._try(stage, Marchenko(), survey)
        self.too_weak = bool(best and best.candidate.design and best.candidate.design.verdict.conclusion != "none")
        if not best:
            return []
        tried, source = [best], best.candidate.survey.settings.source
        if survey.wells:  # the log and the data err in different ways, so together they gain 0.5 dB on the better
            both = Joint(methods=(Marchenko(), Interbed()))
            tried[:0] = filter(None, [self._try(stage, both, survey.with_settings(source=source), plain_too=False)])
        return tried

    def _with_either_source(self, stage: Stage, method: Method, survey: Survey, likely: bool = True) -> _Tried | None:
        """Field data has a point source, so a line source must beat it."""
        point = self._try(stage, method, survey)
        if (
            not point
            or not self.thorough
            or survey.settings.source == "line"
            or survey.why_no_moveout
            or (point.fault and not likely)
        ):
            return point
        line = self._try(stage, method, survey.with_settings(source="line"), plain_too=False)
        return (
            line if line and line.score.beats(Score() if point.fault else point.candidate.promise, FORM_TIE) else point
        )

    def _source_of(self, survey: Survey) -> str:
        return " with a line source" * (survey.settings.source != self.pipeline.settings.source)

    def _try(self, stage: Stage, method: Method, survey: Survey, plain_too: bool = True) -> _Tried | None:
        """By a first design of its subtraction. An operator that is fitted to the data is assessed whole."""
        name = method.label + self._source_of(survey)
        try:
            candidate = (
                stage.best_form(method, survey, thorough=False) if plain_too else stage.candidate(method, survey)
            )
            if not candidate.design or (candidate.design.sure and candidate.plan.nature.fitted):
                stage.assessed(candidate)
        except GpuimeError as error:
            self._say(f"{name} cannot run. {error}")
            return None
        fault = _fault(candidate, self.environment)
        proven = not candidate.design or candidate.design.sure
        finding = f"finds {'real multiples' if proven else 'multiples that are likely but unproven'}"
        self._say(f"{name} {fault or f'{finding}, and scores {candidate.score.decibels:.2f} dB'}.")
        return _Tried(stage, candidate, name, fault)

    def _kept(self, tried: list[_Tried]) -> _Tried | None:
        """The best that is still sound once it is finished."""
        while best := _best(tried):
            fault = _fault(best.stage.finished(best.candidate), self.environment) if best.candidate.design else ""
            if not fault and best.candidate.plan.applies:
                return best
            self._say(f"Once its subtraction is settled, {best.name} {fault or 'subtracts nothing'}.")
            tried = [each for each in tried if each is not best]
        return None

    def _keep(self, best: _Tried, kind: str) -> Method:
        settings = best.candidate.survey.settings
        self.choice.settings = replace(self.choice.settings, source=settings.source, supergather=settings.supergather)
        self._say(f"For {kind} multiples, {best.name} is kept.")
        return best.candidate.method

    def _shot_forms(self, best: _Tried | None) -> list[Method]:
        """Where a sea floor's image beats SRME for the gathers, as in shallow water, it may for a line's shots."""
        by_image = best and isinstance(best.candidate.method, Mwd | Wedecon) and not self.first.survey.extent.is_3d
        return [Srme(domain="shot"), Mwd(domain="shot")] if by_image else [Srme(domain="shot")]

    @cached_property
    def tile(self) -> Tile:
        return Tile(self.first, first_arrival(self.first.survey), self.observer)

    def _by_shot(self, methods: list[Method], rival: _Tried | None, periods: float) -> Method | None:
        """The best of those methods, if on a tile it beats the best form for gathers."""
        survey = rival.candidate.survey if rival else self.first.survey
        if survey.why_no_moveout or (rival and not rival.candidate.design):
            return None
        if self.tile.problem or survey.extent.is_3d:  # where a trial takes long, the dips must ask for it
            dips = self.first.dips.of(surface=not isinstance(methods[0], Iss))
            if not dips.matter():
                return None
            if self.tile.problem:
                self._say(f"The earth dips, but the shot domain is not tried, since {self.tile.problem}.")
                return None
            self._say(f"The earth dips by {dips.degrees:.0f} degrees, so the shot domain is tried.")
            survey = self.first.survey  # a line source has only stood in for the dips
        scores = [self._on_the_tile(method, survey, rival, periods) for method in methods]
        if not any(scores):
            return None
        method = next(each for each, score in zip(methods, scores, strict=True) if score >= max(scores) * (1 - TIE))
        if self.tile.is_small and survey.settings.source == "point":  # over dips, gathers cannot tell the sources apart
            line = survey.with_settings(source="line")
            survey = line if self._on_the_tile(method, line, None, periods) > max(scores) else survey
        self.choice.settings = replace(self.choice.settings, source=survey.settings.source)
        self._say(f"{method.name} in the shot domain{self._source_of(survey)} is kept.")
        return method

    def _on_the_tile(self, method: Method, survey: Survey, rival: _Tried | None, periods: float) -> float:
        """Its score, or zero unless it is sure and beats its rival."""
        name = f"{method.name} in the shot domain{self._source_of(survey)}"
        quicker = replace(method, iterations=2) if isinstance(method, Srme) else method
        try:
            design, *others = self.tile.designs(quicker, survey, rival.candidate if rival else None, periods)
        except GpuimeError as error:
            self._say(f"{name} cannot run. {error}")
            return 0.0
        if not design.sure:
            self._say(f"On a tile, {name} finds no sure multiples: {design.significance:.1f} standard deviations.")
            return 0.0
        score, to_beat = design.score.decibels, others[0].score.decibels if others else 0.0
        self._say(f"On a tile, {name} scores {score:.2f} dB{f', and {rival.name} {to_beat:.2f}' if rival else ''}.")
        if survey.extent.is_3d:  # the dips have spoken for it already, and faint multiples have next to no score
            return 0.0 if others and others[0].beats(design) else max(score, DEARER)
        return score if score > max(to_beat, 0) * (1 + TIE) + DEARER * isinstance(method, Iss) else 0.0


def _best(tried: Iterable[_Tried]) -> _Tried | None:
    """Of those with no fault."""
    best = None
    for each in tried:
        best = each if not each.fault and (best is None or each.beats(best)) else best
    return best


def _fault(candidate: Candidate, environment: Environment) -> str:
    """A fitted source or depth flatters a verdict. So it needs a score too, and a sure one if nothing shows water."""
    design, score = candidate.design, candidate.score
    if design and not (design.sure or design.verdict.assumed or (design.faint and design.verdict.trust)):
        return f"{UNPROVEN[design.verdict.conclusion]}: {design.significance:.1f} standard deviations"
    if candidate.plan.declined:
        return f"is passed over, since {candidate.plan.declined}"
    if not design and score.kept < LEAST_KEPT:
        return f"would let only {score.kept:.0%} of planted primaries through"
    of_the_surface = isinstance(candidate.method, Srme | Mwd | Wedecon)
    unfounded = candidate.plan.nature.signature and not (environment.marine or candidate.plan.surface)
    needs_proof = not design or candidate.plan.nature.fitted or unfounded
    if (needs_proof and not score.beats(Score())) or (of_the_surface and score.decibels <= 0):
        return f"takes out no more than it would by chance: {score.decibels:.2f} dB"
    return ""

"""Which candidates `auto` tries, and in what order. The one rule decides among them: see `fit/rule.py`.

Surface multiples go first, and internal ones are then sought in what is left. Each winner becomes a stage of the
recipe as it is, so nothing is estimated twice.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuime.apply.shots.work import Work
from gpuime.core.errors import GpuimeError
from gpuime.fit import forms, rule
from gpuime.fit.auto.by_shot import ShotDomain, Tested
from gpuime.fit.candidate import Candidate
from gpuime.fit.estimates import checks
from gpuime.fit.estimates.curvature import has_slow_events
from gpuime.fit.estimates.environment import Environment
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.wells import Wells
from gpuime.fit.forms import Form
from gpuime.fit.ledger import Ledger
from gpuime.fit.matching.ranking import preferred
from gpuime.fit.matching.significance import HOPELESS
from gpuime.fit.methods.auto import Auto
from gpuime.fit.methods.base import Method
from gpuime.fit.methods.interbed import Interbed
from gpuime.fit.methods.iss import Iss
from gpuime.fit.methods.joint import Joint
from gpuime.fit.methods.marchenko import Marchenko
from gpuime.fit.methods.moveout import Pef, Radon
from gpuime.fit.methods.mwd import Mwd
from gpuime.fit.methods.srme import Srme
from gpuime.fit.methods.wedecon import Wedecon
from gpuime.fit.request import parameters_of
from gpuime.fit.sampling import Sampler
from gpuime.fit.trials import Trials
from gpuime.fit.widening import widened
from gpuime.predict.moveout.radon import ParabolicPlan
from gpuime.recipe.survey import Acquisition

INTERNAL = (Marchenko, Joint, Iss)
MOST_SPARSE_BYTES = 200 << 20  # of its operators: a fifth of a run's default memory


class Chooser:
    """Fills the ledger. Afterwards `acquisition` and `wells` are those of the stages that it has kept."""

    def __init__(self, sampler: Sampler, acquisition: Acquisition, ledger: Ledger, work: Work) -> None:
        self.acquisition, self.ledger, self.work, self.wells = acquisition, ledger, work, Wells()
        self.given, self.reasons, self.methods = sampler.settings, list[str](), list[Method]()
        self.last = sampler  # of what the stages so far leave
        self.too_weak = False  # whether internal multiples could have gone unseen

    def __call__(self, single: Trials) -> dict[str, Any]:
        """From the trials on single gathers. Returns the findings for the run record."""
        self.environment = Environment.of(single.sample)
        self._say(f"The data is {self.environment}.")
        if (widest := widened(single, 2)) is not single:
            self._say(f"Neighbouring CMPs are alike enough for supergathers of {widest.sample.settings.supergather}.")
        self.wells = widest.sample.ties()  # a well in a wrong place is an error, and no reason to pass a method over
        self._chain(widest)
        # Supergathers hid the multiples of one random land survey in six. A 3D bin is too thin to do without.
        if not self.methods and widest is not single and not single.sample.extent.is_3d:
            self._say("Supergathers show no multiples, so single CMPs are tried.")
            self._chain(single, shots_too=False)
        if not self.methods:
            self._say("No method found real multiples, so nothing is changed.")
            self.ledger.warn(checks.of_the_picks(single.sample))
            if self.too_weak and not self.given.assume_multiples:
                self._say("Internal ones are too weak to tell. If nothing has removed them, give --assume-multiples.")
        parameters = parameters_of(self.methods or [Auto()], self.last.settings)
        return {"auto": {"reasons": self.reasons}, "parameters": parameters}

    def _say(self, reason: str) -> None:
        self.reasons.append(reason)
        self.work.observer.found({"auto": {"reasons": self.reasons}})

    def _chain(self, trials: Trials, shots_too: bool = True) -> None:
        """The first stage, and after one for surface multiples a second."""
        environment = self.environment
        if self.acquisition.in_depth:
            return self._by_moveout(trials, [])
        surface = self._surface(trials)
        # A bubble or two reflectors can pass for the sea floor's echo. A prediction then shows no sign of multiples.
        signs = environment.flattened or _shows_signs(surface)
        ringing = bool(environment.marine and environment.reverberates and signs)
        # Internal multiples can pass for surface ones, unless that echo shows that there are some.
        # But an echo can be a coincidence, and a well that ties has evidence of its own.
        internal = [] if ringing and not self.wells else self._internal(trials)
        candidates = self._with_fallbacks(trials, forms.with_more_places(trials, [*surface, *internal]))
        winner = rule.choose(candidates)
        if environment.flattened:
            return self._by_moveout(trials, candidates)
        if not winner and ringing and environment.form != "stacked" and not trials.sample.on_the_sea_floor:
            # Radon scores by taking noise and converted waves too, so it does not compete with a prediction.
            candidates += self._tried(trials, [Form("radon", Radon(), trials.sample)])
            winner = rule.choose(candidates)
        self._report(candidates)
        if shots_too and self._by_shot(trials, winner, candidates, seeks_internal=bool(internal)):
            return
        if winner and environment.marine and (masked := _with_masks(winner, candidates)):
            self._report(masked)
            candidates = [*candidates, *masked]
            winner = preferred([each for each in masked if not rule.objection(each)] or [winner], beyond_chance=False)
        self._keep(trials, winner, candidates)
        if winner and not isinstance(winner.method, INTERNAL):
            self._after(trials, winner)
        elif not winner and not internal:
            self._say("Internal multiples are not sought, since the sea floor's echo shows that surface ones remain.")

    def _by_moveout(self, trials: Trials, predictions: list[Candidate]) -> None:
        """On corrected or migrated gathers the moveout filters compete, if there are multiples for them to take."""
        candidates = list(predictions)
        if has_slow_events(trials.sample):
            candidates += self._moveout_filters(trials)
        else:
            self._say("No more events curve down than up, so radon and pef are not tried.")
        winner = rule.choose(candidates)
        self._report(candidates)
        self._keep(trials, winner, candidates)
        if winner and not isinstance(winner.method, (*INTERNAL, Radon, Pef)):
            self._after(trials, winner)

    def _moveout_filters(self, trials: Trials) -> list[Candidate]:
        """Radon, and its sparse form if that is affordable. Pef is a last resort, since its score counts noise too."""
        filters = self._tried(trials, [Form("radon", Radon(), trials.sample)])
        spreads = {np.abs(offsets).tobytes() for _, offsets in trials.sample.gathers()}
        for plan in [each.plan for each in filters if isinstance(each.plan, ParabolicPlan)]:
            if len(spreads) == 1 and plan.axes[0].sparse_bytes < MOST_SPARSE_BYTES:  # each spread has its own operators
                filters += self._tried(trials, [Form("sparse radon", Radon(sparse=True), trials.sample)])
        return filters if rule.choose(filters) else filters + self._tried(trials, [Form("pef", Pef(), trials.sample)])

    def _surface(self, trials: Trials) -> list[Candidate]:
        """SRME, and at sea the images of the sea floor.

        A fitted image can predict primaries too, so it needs a sign of multiples that it did not make itself.
        """
        sample, environment = trials.sample, self.environment
        if sample.on_the_sea_floor and not sample.why_no_moveout:  # SRME needs receivers at the surface
            self._say("The receivers are on the sea floor. With a second component, updown would do better than mwd.")
            return self._tried(trials, [Form("mwd", Mwd(), sample)])
        srme = self._tried(trials, [Form("srme", Srme(), sample)])
        srme += self._tried(trials, [form for each in srme for form in forms.with_a_gain(each)])
        srme += self._with_a_line_source(trials, srme[:1])
        found = _shows_signs(srme)
        if not environment.marine or (trials.has_large_gathers if found else not environment.reverberates):
            return srme
        # Over an area that dips, a flat sea floor can lead only by taking primaries, unless SRME lacks near offsets.
        is_deep = environment.depth > sample.extent.near_gap
        if found and is_deep and sample.extent.is_3d and trials.dips.of(surface=True).matter():
            self._say("The earth dips, so mwd and wedecon are not tried.")
            return srme
        images = [Mwd()] if sample.extent.stacked else [] if sample.why_no_moveout else [Mwd(), Wedecon()]
        # The kind of source is the survey's, so the images take the one that has served SRME better.
        if best := rule.choose(srme):
            sample = best.sample
        return srme + self._tried(trials, [Form(self._name(each, sample), each, sample) for each in images])

    def _internal(self, trials: Trials) -> list[Candidate]:
        """Marchenko, and with a well its joint with the log. On random surveys ISS and feedback added nothing."""
        # The log and the data err in different ways, so together they gain 0.5 dB on the better, and come first.
        methods: list[Method] = [Joint(methods=(Marchenko(), Interbed()))] if trials.sample.wells else []
        candidates = self._tried(trials, [Form(each.label, each, trials.sample) for each in (*methods, Marchenko())])
        self.too_weak = any(each.design and each.design.verdict.conclusion != "none" for each in candidates)
        return candidates + self._with_a_line_source(trials, candidates[-1:])

    def _with_a_line_source(self, trials: Trials, usual: list[Candidate]) -> list[Candidate]:
        """Field data has a point source and 2D modelling a line source. So that is a fallback for the first stage."""
        if self.methods or self.given.source == "line" or trials.has_large_gathers or trials.sample.why_no_moveout:
            return []
        line = trials.sample.with_settings(source="line")
        wanted = [Form(self._name(each.method, line), each.method, line, each) for each in usual if _is_hopeful(each)]
        return self._tried(trials, wanted)

    def _name(self, method: Method, sample: Sample) -> str:
        return method.label + " with a line source" * (sample.settings.source != self.given.source)

    def _with_fallbacks(self, trials: Trials, usual: list[Candidate]) -> list[Candidate]:
        """The candidates, with the plainer forms of their leader; or, if none passes, of all that show some sign."""
        passing = [each for each in usual if not rule.objection(each)]
        leaders = (
            [rule.leader(passing)] if passing else [each for each in usual if _is_hopeful(each) and not each.fallback]
        )
        return usual + self._tried(trials, [form for each in leaders for form in forms.fallbacks(trials, each)])

    def _after(self, first: Trials, surface: Candidate) -> None:
        """The stage for internal multiples, if any are found in what a stage for surface ones leaves."""
        if isinstance(surface.method, Radon):
            self._say("Internal multiples are not sought, since radon leaves surface multiples at near offsets.")
            return
        trials = Trials(self.last, first.left_by(surface.plan), first.backend)
        usual = forms.with_more_places(trials, self._internal(trials))
        # Their multiples are assumed, but a stage costs time. So one that shows no sign at all is left out.
        worthwhile = [each for each in usual if _is_hopeful(each)]
        candidates = self._with_fallbacks(trials, usual if self.given.assume_multiples else worthwhile)
        winner = rule.choose(candidates)
        self._report(candidates or usual)
        self._keep(trials, winner, candidates or usual)

    def _tried(self, trials: Trials, wanted: Sequence[Form]) -> list[Candidate]:
        """Those that can run."""
        results = forms.tried(trials, wanted)
        for form, result in zip(wanted, results, strict=True):
            if isinstance(result, GpuimeError) and not form.usual:
                self._say(f"{form.name} cannot run. {result}")
        return [each for each in results if isinstance(each, Candidate)]

    def _report(self, candidates: Sequence[Candidate]) -> None:
        for each in candidates:
            if objection := rule.objection(each):
                self._say(f"{each.name} is passed over, since {objection}.")
            else:
                finding = "finds real multiples"
                if each.design and not each.design.sure:
                    assumed = each.design.verdict.assumed
                    finding = (
                        "cannot prove its multiples, so assumes them" if assumed else "finds weak signs of multiples"
                    )
                self._say(f"{each.name} {finding}, and scores {round(each.score.decibels, 2) + 0.0:.2f}.")

    def _keep(self, trials: Trials, winner: Candidate | None, among: Sequence[Candidate]) -> None:
        """The winner as the next stage, if there is one."""
        if not winner:
            self.ledger.note(among)
            return
        self.ledger.add(trials, winner, among)
        self.methods.append(winner.method)
        self.wells = trials.sample.ties()
        last = trials.sampler if winner.method._by_shot else trials.sampler_after(self.ledger.stages[-1], winner.plan)
        self.last = replace(last, settings=replace(last.settings, source=winner.sample.settings.source))
        kind = "internal" if isinstance(winner.method, INTERNAL) else "slow" if winner.plan.by_moveout else "surface"
        self._say(f"For {kind} multiples, {winner.name} is kept.")

    def _by_shot(self, trials: Trials, rival: Candidate | None, others: list[Candidate], seeks_internal: bool) -> bool:
        """Whether the earth dips, and a shot-domain form is kept in place of the `rival` for CMP gathers."""
        if trials.sample.why_no_moveout or trials.sample.on_the_sea_floor:
            return False
        if rival and not rival.design and not isinstance(rival.method, Radon):
            return False
        domain, kinds = ShotDomain(trials, self.acquisition, self.work), list[list[Method]]()
        if not isinstance(rival.method, INTERNAL) if rival else self.environment.marine:
            # Where a sea floor's image beats SRME for the gathers, as in shallow water, it may for a line's shots.
            by_image = rival and isinstance(rival.method, Mwd | Wedecon) and not trials.sample.extent.is_3d
            kinds.append([Srme(domain="shot"), Mwd(domain="shot")] if by_image else [Srme(domain="shot")])
        if isinstance(rival.method, INTERNAL) if rival else seeks_internal:
            kinds.append([Iss(domain="shot")])
        for methods in kinds:
            dips = trials.dips.of(surface=not isinstance(methods[0], INTERNAL))
            if not dips.matter():
                continue
            if domain.problem:
                self._say(f"The earth dips, but the shot domain is not tried, since {domain.problem}.")
                return False
            self._say(f"The earth dips by {dips.degrees:.0f} degrees, so the shot domain is tried.")
            if winner := self._in_the_middle(domain, methods, rival if rival and rival.design else None):
                self.acquisition = domain.acquisition
                self._keep(domain.trials.by_cmp, winner, [winner, *others])
                if not isinstance(winner.method, INTERNAL):
                    self._say("Internal multiples are not sought: try iss --domain shot on the output.")
                return True
        return False

    def _in_the_middle(self, domain: ShotDomain, methods: list[Method], rival: Candidate | None) -> Candidate | None:
        """The finished winner among those methods, unless the rival for CMP gathers is kept."""
        sources, tested = [self.given.source], list[Tested]()
        if self.given.source == "point" and not (domain.index.extent.is_3d or domain.by_cmp.has_large_gathers):
            sources.append("line")  # over dips, CMP gathers cannot tell the two apart
        for method, source in ((method, source) for method in methods for source in sources):
            name = f"{method.name} in the shot domain" + " with a line source" * (source != self.given.source)
            try:
                one = domain.tested(name, method, source)
            except GpuimeError as error:
                self._say(f"{name} cannot run. {error}")
                continue
            if one.design.sure:
                tested.append(one)
            else:
                self._say(f"{name} finds no sure multiples: {one.design.significance:.1f} standard deviations.")
        if tested and rival:
            # It is far cheaper, so it comes first. But faint multiples have next to no score: there the dips decide.
            # They do so over an area too, where the few thin gathers that are scored hardly tell 9 dB from 20.
            by_cmp = domain.of_gathers(rival)
            by_dips = domain.index.extent.is_3d or rule.are_faint([*tested, by_cmp])
            tested = [*tested, by_cmp] if by_dips else [by_cmp, *tested]
        for each in tested:
            self._say(f"In the middle of the survey, {each.name} scores {each.score.decibels:.2f}.")
        if not tested or not (leader := rule.leader(tested)).found:
            return None
        candidate = domain.candidate(leader)
        winner = rule.choose([candidate])
        self._report([candidate])
        return winner


def _with_masks(winner: Candidate, candidates: list[Candidate]) -> list[Candidate]:
    """The winner with its best dip mask, and the same for a method that scored higher, but within a tie."""
    rivals = [each for each in candidates if each.method is not winner.method and not rule.objection(each)]
    ahead = [each for each in rivals if each.design and each.design.first_score.decibels > _first_score(winner)]
    contenders = [winner, *sorted(ahead, key=_first_score)[-1:]]
    for each in contenders:
        each.finish()
    return [masked for each in contenders if (masked := each.with_the_best_mask()) is not each]


def _first_score(candidate: Candidate) -> float:
    return (candidate.design.first_score if candidate.design else candidate.score).decibels


def _shows_signs(candidates: Sequence[Candidate]) -> bool:
    return any(not rule.doubt(each) for each in candidates)


def _is_hopeful(candidate: Candidate) -> bool:
    """Whether it shows any sign of multiples, however weak."""
    return bool(candidate.design and candidate.design.significance > HOPELESS)

"""The plan that each type of parameters stands for. To add a form of a method, list it here."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gpuime.core.errors import require
from gpuime.predict.areal.layout import Layout
from gpuime.predict.base import Plan, ShotPlan
from gpuime.predict.internal.feedback.cmp import FeedbackPlan
from gpuime.predict.internal.feedback.layers import FeedbackStackPlan, SteppedPlan
from gpuime.predict.internal.feedback.shot import FeedbackShotPlan
from gpuime.predict.internal.interbed import PickedPlan, layered_plan
from gpuime.predict.internal.iss.cmp import iss_plan
from gpuime.predict.internal.iss.dipping import DippingPlan
from gpuime.predict.internal.iss.shot import IssShotPlan
from gpuime.predict.internal.marchenko import MarchenkoPlan
from gpuime.predict.internal.tied import TiedPlan
from gpuime.predict.joint import JointPlan
from gpuime.predict.moveout.pef import PefPlan
from gpuime.predict.moveout.radon import radon_plan
from gpuime.predict.sharing import built_once
from gpuime.predict.surface.decon import decon_plan
from gpuime.predict.surface.mwd.cmp import MwdPlan
from gpuime.predict.surface.mwd.node import MwdNodePlan
from gpuime.predict.surface.mwd.shot import MwdShotPlan
from gpuime.predict.surface.mwd.stack import MwdStackPlan
from gpuime.predict.surface.srme.area import SrmeAreaPlan
from gpuime.predict.surface.srme.cmp import SrmePlan
from gpuime.predict.surface.srme.plain import PlainPlan
from gpuime.predict.surface.srme.shot import SrmeShotPlan
from gpuime.predict.surface.updown.plan import UpdownPlan
from gpuime.predict.surface.wedecon.cmp import WedeconPlan
from gpuime.predict.surface.wedecon.shot import WedeconShotPlan
from gpuime.predict.survey import Survey
from gpuime.recipe import predictors as forms
from gpuime.recipe.predictors import Predictor


def _custom_plan(parameters: forms.CustomParameters, survey: Survey) -> Plan:
    require(
        isinstance(parameters.plan, Plan),
        "The recipe has a stage of a method of your own, which a file cannot hold. Fit it again in Python.",
    )
    return copy.copy(parameters.plan)


PLANS: dict[type[Predictor], Callable[[Any, Survey], Plan]] = {
    forms.IssParameters: iss_plan,
    forms.MarchenkoParameters: MarchenkoPlan,
    forms.FeedbackLayersParameters: SteppedPlan,
    forms.FeedbackStackParameters: FeedbackStackPlan,
    forms.FeedbackParameters: FeedbackPlan,
    forms.InterbedPickedParameters: PickedPlan,
    forms.InterbedLayersParameters: layered_plan,
    forms.InterbedWellsParameters: TiedPlan,
    forms.SrmeParameters: SrmePlan,
    forms.PlainSrmeParameters: PlainPlan,
    forms.MwdParameters: MwdPlan,
    forms.MwdNodeParameters: MwdNodePlan,
    forms.MwdStackParameters: MwdStackPlan,
    forms.WedeconParameters: WedeconPlan,
    forms.DeconParameters: decon_plan,
    forms.RadonParameters: radon_plan,
    forms.PefParameters: PefPlan,
    forms.UpdownParameters: UpdownPlan,
    forms.CustomParameters: _custom_plan,
}
LINE_PLANS: dict[type[Predictor], Callable[[Any, Layout], ShotPlan]] = {
    forms.IssLineParameters: IssShotPlan,
    forms.FeedbackLineParameters: FeedbackShotPlan,
    forms.SrmeLineParameters: SrmeShotPlan,
}
SHOT_PLANS: dict[type[Predictor], Callable[[Any, Layout], ShotPlan]] = LINE_PLANS | {
    forms.IssAreaParameters: DippingPlan,
    forms.SrmeAreaParameters: SrmeAreaPlan,
    forms.MwdShotParameters: MwdShotPlan,
    forms.WedeconShotParameters: WedeconShotPlan,
}


def build(parameters: Predictor, survey: Survey) -> Plan:
    """The operators of one prediction for gathers."""
    make = partial(PLANS[type(parameters)], parameters, survey.with_gridding(parameters.gridding))
    if isinstance(parameters, forms.CustomParameters):
        return make()
    plan = built_once(parameters, type(survey), make)
    plan.made_from = parameters
    return plan


def joined(plans: Sequence[Plan], label: str, survey: Survey) -> Plan:
    """One plan for the predictions of a stage, whose `label` is such as "srme" or "mwd+wedecon"."""
    return plans[0] if len(plans) == 1 else JointPlan(survey, list(plans), label.split("+"))


def build_by_shot(parameters: Predictor, layout: Layout) -> ShotPlan:
    """The operators of one prediction in the shot domain."""
    require(layout.is_line or type(parameters) not in LINE_PLANS, "That form of the shot domain needs a straight line.")
    gridded = replace(layout, survey=layout.survey.with_gridding(parameters.gridding))
    return SHOT_PLANS[type(parameters)](parameters, gridded)

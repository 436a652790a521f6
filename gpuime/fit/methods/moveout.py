"""The options of the two methods that go by moveout, and their estimates. See `predict/moveout`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from msgspec.structs import replace

from gpuime.backends.base import PEF_TAPS
from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.options import option
from gpuime.fit.estimates.curvature import leak_of, moveout_range, slowness_range
from gpuime.fit.estimates.environment import Environment
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.velocities import slowing
from gpuime.fit.methods.base import Method
from gpuime.predict.moveout.flattened import Flattening
from gpuime.predict.moveout.pef import PefPlan
from gpuime.predict.moveout.radon import ParabolicPlan
from gpuime.recipe.predictors import (
    MoveoutParameters,
    PefParameters,
    Predictor,
    RadonParameters,
)
from gpuime.signal.rate import CYCLES

STRETCH_HELP = "Leave alone whatever NMO would stretch by more than this factor."
START_HELP = (
    "Leave alone all above this zero-offset time, s. Default: just under the first reflection; for radon at sea, just "
    "above its multiple."
)
AVO_HELP = "From 0 to 1: how far AVO is spared, at the cost of multiples at near offsets. Default: as the check asks."
LESS_FLAT = 0.5  # of the sample's semblance. Velocities that are 5 % off leave 0.7 of it, and 20 % off leave 0.3
CUT_MARGIN = 0.2  # of a given range, that an automatic cut leaves on either side
OVERCORRECTED = 1.5  # times the cut: the range for primaries whose picks are too slow


@dataclass(frozen=True, kw_only=True)
class Radon(Method):
    """Any multiple that is slower than the primaries around it. Quick and sturdy, but weak at near offsets."""

    name: ClassVar[str] = "radon"
    moveout: tuple[float, float] | None = option(
        None, "MIN,MAX seconds of residual moveout at the far offset. Default: from the data.", least=-20, most=20
    )
    cut: float | None = option(
        None, "Events with more residual moveout than this, s, go. Default: from the data.", least=-20
    )
    cuts: tuple[float, ...] | None = option(
        None,
        "TIME,CUT,TIME,CUT,... in s: a cut that varies with zero-offset time. Each costs one transform.",
        least=-20,
    )
    sparse: bool = option(False, "High resolution: a model with few events. Better, and much slower.")
    hyperbolic: bool = option(False, "The time-domain velocity stack, with no NMO, in place of parabolas.")
    iterations: int = option(30, "For --sparse and --hyperbolic.", most=1000)
    damping: float = option(0.04, "Noise over signal, in energy, for least squares.", least=1e-4)
    stretch: float = option(1.6, STRETCH_HELP, least=1.01)
    start: float | None = option(None, START_HELP, least=0)
    spare_avo: float | None = option(None, AVO_HELP, least=0, most=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.sparse and self.hyperbolic), "Give --sparse or --hyperbolic, not both.")
        require(self.cut is None or not self.cuts, "Give --cut or --cuts, not both.")
        require(not (self.hyperbolic and self.spare_avo), "--spare-avo needs parabolas, so drop --hyperbolic.")
        times = (self.cuts or ())[::2]
        require(
            2 * len(times) == len(self.cuts or ()) and all(np.diff(times) > 0),
            "--cuts takes pairs of a time and a cut, in order of time, such as 1,0.12,3,0.05.",
        )
        if self.moveout:
            least, most = self.moveout
            require(all(least < cut < most for cut in (self.cuts or ())[1::2]), "--cuts must lie within --moveout.")
            require(least < most, f"--moveout is {least:g},{most:g}. Give the smaller value first.")
            require(self.cut is None or least < self.cut < most, "--cut must lie within --moveout.")

    @property
    def _cycles(self) -> float:  # type: ignore[override]
        """The velocity stack interpolates linearly, which takes fine samples."""
        return 0 if self.hyperbolic else CYCLES

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        found = Findings()
        shared = found.adopt(_of_the_flattening(self, survey))
        flattening = Flattening(MoveoutParameters(**shared), survey)
        moveout, cut = self._range_and_cut(flattening, survey)
        if self.cuts and not self.moveout:
            cuts, period = self.cuts[1::2], survey.band.period
            moveout = (min(moveout[0], min(cuts) - period), max(moveout[1], max(cuts) + 2 * period))
        own: dict[str, Any] = {name: getattr(self, name) for name in ("cuts", "sparse", "iterations", "damping")}
        parameters = RadonParameters(moveout=moveout, cut=cut, **own, **shared)
        if self.hyperbolic:
            parameters = replace(parameters, squared_slownesses=slowness_range(flattening, survey, moveout))
        else:
            parameters = replace(parameters, leak=leak_of(ParabolicPlan(parameters, survey), survey))
        # It is set last, since the primaries above the first multiple are what shows the cut and the leak.
        return found.estimate(replace(parameters, surface_only=_is_for_surface_multiples(self, survey)))

    def _range_and_cut(self, flattening: Flattening, survey: Sample) -> tuple[tuple[float, float], float]:
        """In seconds at the far offset. What the user has not given comes from a scan."""
        if self.moveout and self.cut is not None:
            return self.moveout, self.cut
        scanned, longest = moveout_range(flattening, survey)
        if self.moveout:
            (least, most), margin = self.moveout, CUT_MARGIN * (self.moveout[1] - self.moveout[0])
            return self.moveout, least + margin if scanned <= least else min(scanned, most - margin)
        cut, period = scanned if self.cut is None else self.cut, survey.band.period
        return (min(-OVERCORRECTED * scanned, cut - period), max(longest, cut + 2 * period)), cut


@dataclass(frozen=True, kw_only=True)
class Pef(Method):
    """Whatever is not flat after NMO, random noise included. Good at near offsets, where Radon is weak."""

    name: ClassVar[str] = "pef"
    _cycles: ClassVar[float] = CYCLES
    orders: int = option(12, "Random orders of the offsets in the ensemble.", least=3, most=200)
    window: float | None = option(None, "Length of a subcube, s. Default: two periods.")
    span: int | None = option(None, "Shuffle only within ranges of this many traces. Default: all.", least=8)
    steps: int = option(1, f"Solver steps a subcube, from its neighbour's filter. {PEF_TAPS} solves in full.", most=100)
    flatten_avo: bool = option(False, "Leave the AVO trend in the shuffled traces, as published. It is then lost.")
    stretch: float = option(1.6, STRETCH_HELP, least=1.01)
    start: float | None = option(None, START_HELP, least=0)
    spare_avo: float | None = option(None, AVO_HELP, least=0, most=1)
    seed: int = option(0, "Seeds the orders, together with each gather's key.", least=0)

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        found = Findings()
        own = found.adopt(_of_the_flattening(self, survey))
        own |= {name: getattr(self, name) for name in ("orders", "span", "steps", "flatten_avo", "seed")}
        parameters = PefParameters(window=self.window or 2 * survey.band.period, **own)
        return found.estimate(replace(parameters, leak=leak_of(PefPlan(parameters, survey), survey)))


def _is_for_surface_multiples(method: Radon | Pef, survey: Sample) -> bool:
    """Radon takes slow events, and at sea none comes above the first multiple. Pef is for internal ones too."""
    return isinstance(method, Radon) and bool(Environment.of(survey).marine)


def _of_the_flattening(method: Radon | Pef, survey: Sample) -> Estimate[dict[str, Any]]:
    """The parameters that both have."""
    require(
        not survey.extent.stacked, f"{method.name} needs moveout, but every gather has one offset. See gpuime info."
    )
    unexpected = survey.is_flat and not survey.settings.nmo_applied and not survey.has_angles
    doubt = "The reflections are flat, so the gathers are taken as corrected. Give --nmo-applied if they are."
    shared: dict[str, Any] = {"stretch": method.stretch, "start": method.start, "slowing": slowing(survey)}
    flattening = Flattening(MoveoutParameters(**shared, surface_only=_is_for_surface_multiples(method, survey)), survey)
    batch = survey.batch(flattening.tables)
    usual = float(np.median(flattening.flatness(batch.backend, *flattening.flatten(batch))))
    shared |= {"least_flatness": LESS_FLAT * min(usual, 1), "spare_avo": method.spare_avo or 0.0}
    return Estimate(shared, doubts=(doubt,) * unexpected)

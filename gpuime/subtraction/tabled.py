"""The adaptive subtraction that a recipe describes, and the same in words."""

import numpy as np

from gpuime.core.printable import counted
from gpuime.recipe.matching import FilterPerGather, LargeWindows, MatchingFilters, SmallWindows
from gpuime.signal.batch import single
from gpuime.signal.curves import stretched
from gpuime.signal.envelopes import Envelope, centred
from gpuime.signal.spectrum import Band
from gpuime.subtraction.adaptive import AdaptiveFilter, Correction
from gpuime.subtraction.filters import GatherFilter, shortened
from gpuime.subtraction.local import LocalFilter
from gpuime.subtraction.windows import Tiling, Windows


def adaptive_of(matching: MatchingFilters, band: Band, fold: int, panels: bool) -> AdaptiveFilter:
    """For gathers of that typical fold, or for the `panels` of a stack."""
    lags, large = centred(matching.filters.shape[1] // 2, matching.tap_spacing), matching.large_windows

    def correction(step: FilterPerGather | SmallWindows) -> Correction:
        own = shortened(lags, step.taps // 2)
        if isinstance(step, FilterPerGather):
            return GatherFilter(own, fold)
        tiling = Tiling(own, (step.traces, min(band.samples, band.count(step.window))), panels)
        return Windows(tiling, step.autocorrelations[:, : step.taps], step.stiffness, step.usual_size)

    return AdaptiveFilter(
        lags,
        single(matching.filters[None, None]),
        Envelope(band) if matching.robust else None,
        single(stretched(matching.decay, band.samples)),
        panels,
        profile=None if matching.profile is None else single(stretched(matching.profile, band.samples)),
        corrections=[(correction(step), step.share) for step in matching.corrections],
        local=LocalFilter(band, lags, panels, large.traces, large.window / band.period, large.taps // 2)
        if large
        else None,
        trust=matching.strength,
    )


def tabled(adaptive: AdaptiveFilter, band: Band, survey_filter: str, units: np.ndarray | None) -> MatchingFilters:
    """The reverse. `survey_filter` names the family of its filter, and `units` are those of stored models."""

    def sizes(tiling: Tiling) -> dict:
        return {"taps": len(tiling.lags), "traces": tiling.cell[0], "window": tiling.cell[1] * band.dt}

    def step(correction: Correction, share: float) -> FilterPerGather | SmallWindows:
        if isinstance(correction, GatherFilter):
            return FilterPerGather(taps=len(correction.lags), share=share)
        return SmallWindows(
            **sizes(correction.tiling),
            share=share,
            stiffness=correction.stiffness,
            usual_size=correction.typical,
            autocorrelations=correction.autocorrelations,
        )

    return MatchingFilters(
        strength=float(adaptive.trust),
        robust=adaptive.envelope is not None,
        survey_filter=survey_filter,
        tap_spacing=adaptive.lags.step,
        filters=adaptive.filters[0, 0],
        profile=adaptive.profile,
        decay=adaptive.decay,
        model_units=units,
        large_windows=LargeWindows(**sizes(adaptive.local.tiling)) if adaptive.local else None,
        corrections=tuple(step(*each) for each in adaptive.corrections),
    )


def in_words(matching: MatchingFilters) -> str:
    """Its steps in order. Windows are in the units of --match-traces and --match-window."""

    def words(step: LargeWindows | FilterPerGather | SmallWindows) -> str:
        filters = f"{step.taps} taps" if step.taps > 1 else "a scalar"
        if isinstance(step, FilterPerGather):
            return f"{filters} a gather"
        return f"{filters} in windows of {step.traces} traces by {step.window:.3g} s"

    steps = [matching.survey_filter] * bool(matching.survey_filter)
    steps += [f"{words(matching.large_windows)}, each by itself"] if matching.large_windows else []
    steps += ["a strength that varies with time"] * (matching.profile is not None)
    steps += map(words, matching.corrections[:2])
    later = len(matching.corrections) - 2
    return ", then ".join([*steps, *[counted(later, "more round")] * (later > 0)])

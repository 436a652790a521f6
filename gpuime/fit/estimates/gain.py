"""The time gain that the data carries, and the conditioning that follows from it."""

from collections.abc import Callable
from dataclasses import replace

import msgspec
import numpy as np

from gpuime.conditioning.gain_and_statics import Conditioning, time_gain
from gpuime.core.estimate import Estimate, Findings
from gpuime.fit.estimates.echoes import echoes_of_the_sample
from gpuime.fit.estimates.first_reflection import USUAL_VELOCITY
from gpuime.fit.estimates.residual_statics import AGC_DOUBT, ResidualStatics, has_agc, measure_statics
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.scale_and_q import ScaleAndQ
from gpuime.fit.estimates.wells import WELLS
from gpuime.predict.amplitudes import conditioning_of, gain_of, spreading
from gpuime.recipe.quantities import Amplitudes, GainOrigin
from gpuime.signal.batch import single
from gpuime.signal.spectrum import smooth

POWERS = np.arange(0, 3.1, 0.5)  # of time, in steps of CLOSE
PRESTACK_ODDS = np.array([12, 0.5, 3, 3, 4, 1, 0.5])  # raw data is the commonest, and then t^2
STACK_ODDS = np.array([1, 1, 8, 2, 3, 1, 0.5])  # a stack is most often corrected for spreading, and no more
WAVES = 4  # half cycles over the record: a gain that levels a stack follows it over some tenths of a second
SMOOTH_SCATTER = 0.3  # nepers, of each such cosine. On 24 random stacks, 0.2 or six cosines lose 0.1 dB
MOST_EVIDENCE = 20.0  # nats: no model of a multiple is right enough to give more
MOST_ON_A_STACK = 12.0  # a stack is no true zero-offset section
CLOSE = 0.5  # a power that is off by this much costs a prediction under 1 dB
RAW_DECAY = 1.5  # four raw marine records fall as t to minus 1.6 to 3.1, and two gained ones to minus 0.3 and 0.6
LEVEL_PERIODS = 5  # over which their level is smoothed
LEAST_EVIDENCE = 2.5  # nats: with less there are no multiples at any gain, and the gain does not matter
SURE = 0.6  # the probability of being that close, below which the user is told
UNSURE = (
    "The data's time gain is unsure; t^{:g} is the likeliest. Give the power that was applied with --gain, or "
    "--gain 0 for none."
)
# The weight of the evidence of internal multiples. It comes from CMPs, which dips spoil: over a syncline it gives 2.5
# nats for a gain that is not there. So the shot domain believes half of it.
NO_EVIDENCE, OVER_DIPS, BY_CMP = 0.0, 0.5, 1.0

Evidence = Callable[[np.ndarray], float]  # the log-likelihood of the data with that gain against time divided out


def condition(
    survey: Sample, by_trace: bool = False, weight: float = NO_EVIDENCE
) -> Estimate[tuple[Sample, Amplitudes]]:
    """The sample as a prediction sees it, and what makes it so.

    If no gain is given, the internal multiples are asked for one, and their evidence counts with that `weight`.
    """

    def conditioned(survey: Sample) -> Estimate[tuple[Sample, Amplitudes]]:
        if not (known := survey.kept.get("amplitudes")):
            residual = ResidualStatics() if by_trace else survey.once_for_all("statics", measure_statics)
            shares = None if "statics" in survey.dropped else residual.shares
            known = Amplitudes(gain=0.0, statics=shares, denoise=residual.noisy and "denoising" not in survey.dropped)
            echoes = survey.extent.stacked and echoes_of_the_sample(survey, USUAL_VELOCITY)
            known = msgspec.structs.replace(known, swell=bool(echoes and echoes.swell))
        aligned = survey.conditioned(replace(conditioning_of(known, survey, by_trace), gain=None), noisy=known.denoise)
        found = Findings()
        found.refined(*["statics"] * bool(known.statics))
        ungained, gain = found.adopt(without_gain(aligned, by_trace, weight))
        rest = {name: getattr(known, name) for name in ("statics", "denoise", "swell")}
        return found.estimate((ungained, msgspec.structs.replace(gain, **rest)))

    found = survey.once(("conditioning", by_trace, weight), conditioned, "gain", "statics", "denoising", WELLS)
    return replace(found, value=(found.value[0].without(*survey.dropped), found.value[1]))


def without_gain(
    survey: Sample, by_trace: bool = False, weight: float = NO_EVIDENCE
) -> Estimate[tuple[Sample, Amplitudes]]:
    """The sample at true amplitude, and the gain that it had. The arguments are those of `condition`."""
    found = Findings()
    found.doubt(AGC_DOUBT if has_agc(survey) else "")
    amplitudes = survey.kept.get("amplitudes") or found.adopt(_gain(survey, by_trace, weight))
    gain = gain_of(amplitudes, survey, by_trace)
    if gain is not None and amplitudes.gain_origin not in ("given", "wells"):
        found.refined("gain")
    return found.estimate((survey.conditioned(Conditioning(gain), gain=amplitudes.gain), amplitudes))


def _gain(survey: Sample, by_trace: bool, weight: float) -> Estimate[Amplitudes]:
    def taken(power: float, origin: GainOrigin, factor: np.ndarray | None = None) -> Estimate[Amplitudes]:
        return Estimate(Amplitudes(gain=float(power), gain_origin=origin, gain_factor=factor))

    lost = spreading(survey, by_trace)
    if survey.settings.gain is not None:
        return taken(survey.settings.gain, "given")
    if "gain" in survey.dropped:  # the traces are taken as they are
        return taken(lost, "not sought")
    if survey.surface and survey.surface.power is not None:
        return taken(survey.surface.power, "surface multiples")
    if wells := survey.wells:
        power = round(wells.power(spreading(survey, True)), 2)
        return taken(
            power, "wells", wells.gain.astype(float) / time_gain(survey.band, power - lost) if by_trace else None
        )
    if not weight:
        return taken(0.0, "not sought")
    multiples = ScaleAndQ(survey, by_trace)

    def evidence(gain: np.ndarray) -> float:
        return weight * multiples.gain_evidence(gain)

    likeliest = _estimated(survey, evidence, by_trace)
    # On gathers a smooth factor was measured to gain nothing.
    start = time_gain(survey.band, likeliest.value - lost)
    factor = _smooth_factor(survey, evidence, start) if survey.extent.stacked else None
    return replace(taken(likeliest.value, "estimated", factor), doubts=likeliest.doubts)


def looks_gained(survey: Sample) -> bool:
    """Whether the near traces decay more slowly than raw ones do."""
    band, first = survey.band, max(survey.first_reflection, survey.band.period)
    near = np.concatenate([data[np.argsort(np.abs(x))[: len(x) // 4 + 1]] for data, x in survey.gathers()])
    energy = smooth((near.astype(float) ** 2).mean(axis=0), LEVEL_PERIODS * band.period / band.dt)
    below = (band.times > first + LEVEL_PERIODS * band.period) & (energy > 0)
    if below.sum() < band.count(2 * LEVEL_PERIODS * band.period):
        return False
    return bool(np.polyfit(np.log(band.times[below]), np.log(energy[below]) / 2, 1)[0] > -RAW_DECAY)


def _estimated(survey: Sample, evidence: Evidence, by_trace: bool) -> Estimate[float]:
    """The likeliest power."""
    gains = [time_gain(survey.band, power) for power in POWERS - spreading(survey, by_trace)]
    fits = np.array(survey.backend.each(evidence, gains))
    most = MOST_ON_A_STACK if survey.extent.stacked else MOST_EVIDENCE
    fits *= most / max(fits.max(), most)
    probability = (STACK_ODDS if survey.extent.stacked else PRESTACK_ODDS) * np.exp(fits - fits.max())
    probability /= probability.sum()
    best = float(POWERS[probability.argmax()])
    unsure = fits.max() > LEAST_EVIDENCE and probability[np.abs(POWERS - best) <= CLOSE].sum() < SURE
    return Estimate(best, doubts=(UNSURE.format(best),) if unsure else ())


def _smooth_factor(survey: Sample, evidence: Evidence, start: np.ndarray) -> np.ndarray | None:
    """A factor exp(sum over k of c_k cos(pi k t / T)) on `start`, with each c_k in turn at the mean of its posterior.

    None unless it gains more than chance would: half a nat for each.
    """
    cosines = np.cos(np.pi * np.arange(1, WAVES + 1)[:, None] * survey.band.times / survey.band.duration)
    values, weights = SMOOTH_SCATTER * np.arange(-2, 3.0), np.zeros(WAVES)
    unbent = evidence(start)
    believed = MOST_ON_A_STACK / max(unbent, MOST_ON_A_STACK)
    for k in range(WAVES):
        gains = single(start * np.exp(weights @ cosines + values[:, None] * cosines[k]))
        posterior = believed * np.array(survey.backend.each(evidence, gains)) - 0.5 * (values / SMOOTH_SCATTER) ** 2
        weights[k] = np.average(values, weights=np.exp(posterior - posterior.max()))
    factor = np.exp(weights @ cosines)
    return factor if believed * (evidence(single(start * factor)) - unbent) > WAVES / 2 else None

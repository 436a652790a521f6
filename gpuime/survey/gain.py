"""The time gain that the data carries, and the conditioning that follows from it."""

from collections.abc import Callable

import numpy as np

from gpuime.conditioning.gain_and_statics import Conditioning, time_gain
from gpuime.core.estimate import Estimate, Findings
from gpuime.signal.batch import single
from gpuime.survey.residual_statics import AGC_DOUBT, ResidualStatics, has_agc, measure_statics
from gpuime.survey.sample import Survey

POWERS = np.arange(0, 3.1, 0.5)  # of time, in steps of CLOSE
PRESTACK_ODDS = np.array([12, 0.5, 3, 3, 4, 1, 0.5])  # raw data is the commonest, and then t^2
STACK_ODDS = np.array([1, 1, 8, 2, 3, 1, 0.5])  # a stack is most often corrected for spreading, and no more
WAVES = 4  # half cycles over the record: a gain that levels a stack follows it over some tenths of a second
SMOOTH_SCATTER = 0.3  # nepers, of each such cosine. On 24 random stacks, 0.2 or six cosines lose 0.1 dB
MOST_EVIDENCE = 20.0  # nats: no model of a multiple is right enough to give more
MOST_ON_A_STACK = 12.0  # a stack is no true zero-offset section
CLOSE = 0.5  # a power that is off by this much costs a prediction under 1 dB
LEAST_EVIDENCE = 2.5  # nats: with less there are no multiples at any gain, and the gain does not matter
SURE = 0.6  # the probability of being that close, below which the user is told
UNSURE = (
    "The data's time gain is unsure; t^{:g} is the likeliest. Give the power that was applied with --gain, or "
    "--gain 0 for none."
)
ORIGINS = {"given": ", given", "well": " by the wells"}

Evidence = Callable[[np.ndarray], float]  # the log-likelihood of the data with that gain against time divided out


def spreading(survey: Survey, by_trace: bool) -> float:
    """The power of time that single traces lose by spreading. Plane waves lose none."""
    if not by_trace:
        return 0.0
    return 1.0 if survey.settings.source == "point" else 0.5


def condition(
    survey: Survey, evidence: Callable[[Survey], Evidence] | None, by_trace: bool = False
) -> Estimate[tuple[Survey, Conditioning]]:
    """The survey as a prediction sees it, and what makes it so. `evidence` is asked only if no gain is given."""
    residual, found = ResidualStatics() if by_trace else measure_statics(survey), Findings()
    statics = None if "statics" in survey.dropped else residual.statics
    if statics:
        found.chosen["statics and trace scalars"] = f"{1000 * residual.delay:.1f} ms and {residual.scalar:.0%}"
        found.refined("statics")
    has_direct_wave = by_trace and survey.first_breaks_end and survey.settings.top_mute != 0
    mute = single(survey.top_mute(np.zeros(1))[0]) if has_direct_wave else None
    noisy = residual.noisy and "denoising" not in survey.dropped
    survey = survey.conditioned(Conditioning(None, statics, mute), noisy=noisy)
    survey, gain = found.adopt(without_gain(survey, evidence, by_trace))
    return found.estimate((survey, Conditioning(gain, statics, mute)))


def without_gain(
    survey: Survey, evidence: Callable[[Survey], Evidence] | None, by_trace: bool = False
) -> Estimate[tuple[Survey, np.ndarray | None]]:
    """The survey at true amplitude, and what that divides it by."""
    likelihood, wells = None, survey.wells
    if survey.settings.gain is not None:
        power = Estimate(survey.settings.gain, "given")
    elif "gain" in survey.dropped:  # the traces are taken as they are
        power = Estimate(spreading(survey, by_trace))
    elif survey.surface and survey.surface.power is not None:
        power = Estimate(survey.surface.power)
    elif wells:
        power = Estimate(round(wells.power(spreading(survey, True)), 2), "well")
    else:
        likelihood = evidence(survey) if evidence else None
        power = _estimated(survey, likelihood, by_trace) if likelihood else Estimate(0.0)
    words = (f"t^{power.value:g}" if power.value else "none") + ORIGINS.get(power.origin, "")
    net = power.value - spreading(survey, by_trace)
    gain = time_gain(survey.band, net) if net else None
    start = time_gain(survey.band, net)
    # On gathers a smooth factor was measured to gain nothing.
    if likelihood and survey.extent.stacked and (bent := _smoothly_bent(survey, likelihood, start)) is not None:
        gain, words = bent, f"{words}, times a smooth factor that spans {np.ptp(20 * np.log10(bent / start)):.0f} dB"
    if power.origin == "well" and by_trace:
        gain, words = wells.gain, f"{words}, times a smooth factor"
    return Estimate(
        (survey.conditioned(Conditioning(gain), gain=power.value), gain),
        power.origin,
        (AGC_DOUBT if has_agc(survey) else "", *power.doubts),
        {"gain in the data": words},
        ("gain",) if gain is not None and power.origin == "data" else (),
    )


def _estimated(survey: Survey, evidence: Evidence, by_trace: bool) -> Estimate[float]:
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


def _smoothly_bent(survey: Survey, evidence: Evidence, start: np.ndarray) -> np.ndarray | None:
    """start * exp(sum over k of c_k cos(pi k t / T)), with each c_k in turn at the mean of its posterior.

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
    bent = single(start * np.exp(weights @ cosines))
    return bent if believed * (evidence(bent) - unbent) > WAVES / 2 else None

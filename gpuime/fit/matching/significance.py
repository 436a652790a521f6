"""Whether a prediction is real.

Energy removed is no evidence: a filter takes some from any model. So the prediction is measured against controls
that cannot be right: itself, shifted in time by a few periods. Data and model are first divided by the
data's envelope, so that strong primaries count no more than weak ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from scipy.ndimage import uniform_filter1d

from gpuime.backends import Backend
from gpuime.signal.batch import ramp, single
from gpuime.signal.envelopes import Envelope
from gpuime.signal.spectrum import Band
from gpuime.subtraction.local import LocalFilter
from gpuime.subtraction.weights import before_matching

DOUBTFUL, CERTAIN = 2.2, 3.0  # standard deviations: chance passes the first once in 70 runs, the second once in 700
HOPELESS = 1.0  # likewise: chance passes that once in six runs
# Shifts beyond the reach of the filter. Nearer ones hold the wavelet; further ones have another moveout.
CONTROL_PERIODS = (1.5, 10)
BALANCE_PERIODS = 1.0  # either side
SEVERAL_TESTS = 0.4  # standard deviations: three tries raise the highest by that much near the threshold
WRONG_PHASE = 2.0  # likewise, against a filter for a prediction that should need none, as it does over dips
SPAN = (0.05, 0.95)  # of the evidence, between the times that are reported
WINDOW_CONTROLS = 10  # either side
FEW_CONTROLS = 1.0  # standard deviations: so few give the scatter only roughly, and windows are a second try
NEGLIGIBLE = 0.1  # in amplitude: multiples 20 dB under the data mislead nobody
EVENT_PERIODS = 1.5  # either side of one event
CLOSE_FIT = 0.6  # a correlation there that chance does not give, even in the best of a trace's windows
ELSEWHERE = 0.2  # of that event's scale: a surface gives the others the same, or a third where the gain is wrong
RANK_FLOOR = 1e-2  # of the largest eigenvalue: weaker combinations of taps lie outside the band


@dataclass(frozen=True)
class Verdict:
    """Whether a prediction fits the data better than its controls do."""

    significance: float  # standard deviations above the controls
    correlation: float  # of the matched prediction with the balanced data
    control: float  # the same for the controls, as an RMS
    times: tuple[float, float]  # s
    taps: int  # of the filter through which it showed best
    assumed: bool = False  # the multiples are known to be there, whatever it shows
    by_one_event: bool = False  # one event matches, and the rest of the prediction is not in the data

    @property
    def conclusion(self) -> str:
        """ "real", "weak signs", "too weak to tell" or "none"."""
        if self.significance > DOUBTFUL:
            return "real" if self.significance >= CERTAIN else "weak signs"
        return "none" if self.hidden < NEGLIGIBLE else "too weak to tell"

    @property
    def hidden(self) -> float:
        """The strongest multiples that chance could hide, as an amplitude over the data's."""
        return max(self.correlation, 0) + 2 * self.control

    @property
    def trust(self) -> float:
        """The share to subtract: from 0 at DOUBTFUL to 1 at CERTAIN."""
        return round(float(ramp((self.significance - DOUBTFUL) / (CERTAIN - DOUBTFUL))), 2)

    def record(self) -> dict[str, Any]:
        """Its entry under `verdicts` in the run record."""
        return {
            "found": self.trust > 0,
            "significance": round(self.significance, 2),
            "correlation": round(self.correlation, 4),
            "control_correlation": round(self.control, 4),
            "times": [round(time, 2) for time in self.times] if self.trust else None,
            "trust": self.trust,
            "conclusion": self.conclusion,
            "assumed": self.assumed,
        }


def is_forced(parameters: dict[str, Any]) -> bool:
    """Whether a run with those parameters subtracts whatever the verdict."""
    return parameters.get("subtraction") == "least-squares" or bool(parameters.get("force"))


def in_words(record: dict[str, Any], forced: bool = False) -> str:
    """`forced` says that the prediction is subtracted whatever the verdict."""
    figures = (
        f"The prediction correlates {record['correlation']:.2f} with the data, and shifted copies of it "
        f"{record['control_correlation']:.2f}. It stands {record['significance']:.1f} standard deviations above them."
    )
    if record.get("assumed"):
        return f"the multiples are too weak to prove, and are assumed. {figures} It is subtracted with care."
    if not record["found"]:
        action = (
            "It is subtracted all the same, as you asked, and so takes primaries."
            if forced
            else "Nothing is subtracted."
        )
        if record.get("conclusion") == "too weak to tell":
            return f"too weak to tell: no real multiples were found, but weak ones would not show. {figures} {action}"
        return f"no real multiples were found. {figures} {action}"
    first, last = record["times"]
    if record["trust"] < 1 and not forced:
        action = f"Only {record['trust']:.0%} of it is subtracted."
        return f"weak signs of multiples, between {first:g} and {last:g} s. {figures} {action}"
    return f"real multiples were found, between {first:g} and {last:g} s. {figures}"


def judge(
    backend: Backend,
    band: Band,
    data: np.ndarray,
    models: np.ndarray,
    filters: list[range],
    true_phase: bool,
    only_late: bool = False,
) -> Verdict:
    """The verdict on a prediction, from its correlation with the data against that of its shifted copies.

    Args:
        backend: A back end on the host.
        band: The sampling and the band of the traces.
        data: The gathers, as (gathers, traces, samples).
        models: Their predictions, as (gathers, models, traces, samples), on any scale.
        filters: The lags of each filter that is tried, in samples. The best one counts.
        true_phase: Whether the prediction should fit with a positive scalar alone.
        only_late: Whether the copies are only delayed, and not also advanced.
    """
    weighting = before_matching(backend, Envelope(band, BALANCE_PERIODS), data, models)
    balance = np.sqrt(weighting(backend, data))
    data = (data * balance).reshape(-1, data.shape[2])
    models = (models * balance[:, None]).swapaxes(0, 1).reshape(models.shape[1], *data.shape)
    correlations = _Correlations(data, models, only_late)
    clear = range(*(band.count(periods * band.period) for periods in CONTROL_PERIODS))
    tests = [correlations.test(lags, clear, true_phase and len(lags) == 1) for lags in filters]
    handicaps = [SEVERAL_TESTS] * len(filters)
    if true_phase:
        handicaps = [WRONG_PHASE if len(lags) > 1 else 0.0 for lags in filters]
    best = int(np.argmax([test[0] - handicap for test, handicap in zip(tests, handicaps, strict=True)]))
    significance, correlation, control, lags, taps = tests[best]
    significance -= handicaps[best]
    matched = backend.convolve(single(models[None]), single(taps[None, None]), lags)[0]
    evidence = np.cumsum((matched * data).sum(axis=0, dtype=float))
    first, last = (float(band.times[np.argmax(evidence >= share * evidence[-1])]) for share in SPAN)
    by_one_event = _rests_on_one_event(band, data, matched)
    return Verdict(significance, correlation, control, (first, last), len(lags), by_one_event=by_one_event)


def _rests_on_one_event(band: Band, data: np.ndarray, matched: np.ndarray) -> bool:
    """Whether the event that fits best on each balanced trace (X, T) does so closely, and the others hardly at all."""
    length = 2 * band.count(EVENT_PERIODS * band.period) + 1
    best = uniform_filter1d(data * matched, length).argmax(axis=1)
    inside = np.abs(np.arange(band.samples) - best[:, None]) <= length // 2
    (shared, own, whole), (shared_elsewhere, own_elsewhere, _) = (
        [float(np.sum(a * b * where, dtype=float)) for a, b in ((data, matched), (matched, matched), (data, data))]
        for where in (inside, ~inside)
    )
    close, enough = shared > CLOSE_FIT * np.sqrt(own * whole), own_elsewhere > ELSEWHERE * own
    return bool(close and enough and shared_elsewhere * own < ELSEWHERE * shared * own_elsewhere)


def scalar_and_error(
    backend: Backend, band: Band, data: np.ndarray, models: np.ndarray, control: float
) -> tuple[float, float]:
    """The factor that fits the models' sum to the data, and its standard error, from the controls' correlation."""
    weights = before_matching(backend, Envelope(band, BALANCE_PERIODS), data, models)(backend, data).astype(float)
    model = models.sum(axis=1)
    shared, own, whole = (np.sum(weights * a * b) + 1e-300 for a, b in ((data, model), (model, model), (data, data)))
    return float(shared / own), float(control * np.sqrt(whole / own))


def judge_by_window(
    backend: Backend, local: LocalFilter, data: np.ndarray, models: np.ndarray, only_late: bool
) -> Verdict:
    """For a prediction that no one filter fits everywhere. Each window has its own, as has each control's.

    The evidence is the mean square of the shares that are explained, so that a few clear windows can carry it.
    """
    band, tiling = local.band, local.tiling
    models, usable, level = local.balanced(backend, data, models)
    sizes = tiling.products(backend, data, models[:, :1], usable / level)[..., -1, -1]

    def explained(shift: int) -> np.ndarray:
        return local.fitted(backend, data, np.roll(models, shift, axis=3), usable / level)[1]

    count = 2 * WINDOW_CONTROLS if only_late else WINDOW_CONTROLS
    late = np.linspace(*CONTROL_PERIODS, count) * band.period / band.dt + 2 * tiling.lags[-1]
    late = np.minimum(late, band.samples // 2).astype(int)
    shares = np.array(backend.each(explained, [0, *late] if only_late else [0, *late, *-late]))
    evidence = sizes * np.minimum(shares, 1) ** 2 / (sizes.sum() + 1e-30)
    real, *controls = np.minimum(evidence.sum(axis=(1, 2, 3), dtype=float), 0.9999)
    significance = _significance(np.array([real]), np.array(controls), sizes.size * len(tiling.lags), False)
    excess = np.cumsum(np.maximum(evidence[0] - evidence[1:].mean(axis=0), 0).sum(axis=(0, 1)))
    first, last = ((np.argmax(excess >= share * excess[-1]) + 0.5) * tiling.cell[1] * band.dt for share in SPAN)
    times = (float(first), float(min(last, band.duration)))
    correlation, control = float(real) ** 0.25, float(np.mean(controls)) ** 0.25
    return Verdict(significance - FEW_CONTROLS, correlation, control, times, len(tiling.lags))


class _Correlations:
    """Circular, so that every control keeps all of the model's energy."""

    def __init__(self, data: np.ndarray, models: np.ndarray, only_late: bool) -> None:
        self.only_late = only_late
        self.samples, self.energy = data.shape[1], float(np.vdot(data, data)) + 1e-30
        data, models = scipy.fft.rfft(data), scipy.fft.rfft(models)

        def summed(subscripts: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return scipy.fft.irfft(np.einsum(subscripts, first, second).astype(complex), self.samples)

        self.shifted = summed("xf,mxf->mf", data, models.conj())
        self.own = summed("mxf,nxf->mnf", models, models.conj())

    def test(self, lags: range, clear: range, positive: bool) -> tuple[float, float, float, range, np.ndarray]:
        """Significance, correlation and that of the controls, for a filter with those lags; and the filter."""
        taps, count = np.array(lags), len(self.own)
        matrix = self.own[:, :, (taps - taps[:, None]) % self.samples].transpose(0, 2, 1, 3)
        values, vectors = np.linalg.eigh(matrix.reshape(count * len(taps), -1))
        kept = values > max(RANK_FLOOR * values[-1], 1e-30)
        whitening = vectors[:, kept] / np.sqrt(values[kept])

        def fitted(shifts: np.ndarray) -> np.ndarray:
            """(shifts, degrees of freedom), whose squares sum to the share of the energy that is explained."""
            sides = self.shifted[:, (shifts[:, None] + taps) % self.samples].swapaxes(0, 1)
            return sides.reshape(len(shifts), count * len(taps)) @ whitening / np.sqrt(self.energy)

        shifts = np.minimum(np.array(clear or [1]) + 2 * taps[-1], self.samples // 2)
        real, controls = fitted(np.zeros(1, int)), fitted(shifts if self.only_late else np.r_[-shifts, shifts])
        shares = [np.minimum((each**2).sum(axis=1), 0.9999) for each in (real, controls)]
        filters = (whitening @ real[0]).reshape(count, len(taps))
        significance = _significance(shares[0], shares[1], int(kept.sum()), positive) if kept.any() else 0.0
        sign = -1 if positive and filters.sum() < 0 else 1
        correlation, control = float(np.sqrt(shares[0][0])), float(np.sqrt(shares[1].mean()))
        return sign * significance, sign * correlation, control, lags, filters


def _significance(real: np.ndarray, controls: np.ndarray, freedom: int, one_sided: bool) -> float:
    """The log-likelihood of a fit, -log(1 - share), is chi-squared by chance, and the controls give its scale.

    Their scatter shows if it has fewer degrees of freedom than the filter, as it has where events are few.
    """
    by_chance = -np.log1p(-controls)
    effective = float(np.clip(2 * by_chance.mean() ** 2 / (by_chance.var() + 1e-60), 1, freedom))
    chi_squared = effective * -np.log1p(-real[0]) / (by_chance.mean() + 1e-30)
    chance = scipy.special.chdtrc(effective, chi_squared) / (2 if one_sided else 1)
    return (
        float(-scipy.special.ndtri(min(chance, 0.999))) if chance > 1e-300 else float(np.sqrt(chi_squared - effective))
    )

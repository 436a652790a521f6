"""A batch's last steps on its back end: check the multiples, subtract them, and code the traces for writing."""

from dataclasses import dataclass

import numpy as np

from gpuime.apply.outcome import Outcome
from gpuime.apply.packing import Packed
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.suitability import energy_removed
from gpuime.backends import Array, Backend
from gpuime.conditioning.screening import Screened
from gpuime.signal.batch import APART, NOT_FLAT, STRENGTH, Tables, single

MOST_GAIN = 0.25  # of a gather's energy: where dips lay a multiple on a primary, a right result gains over 0.05
MOST_REMOVED = 1e8  # times a gather's energy: more is a result that has diverged
LARGEST_ENERGY = 1e76  # in the file's units: the square of the largest float32
MOST_STRENGTHS = 1000  # gathers of a survey whose strength is kept, for a map
OWN_PREDICTION = "gathers that the lattice did not suit, and that have their own prediction"
_TALLY, _REMOVAL = "tally ", "removal"


@dataclass(frozen=True)
class Separated:
    words: dict[str, np.ndarray]  # of "primaries" and "multiples", coded as the input was
    passed: np.ndarray  # for each trace: whether it passes through
    outcome: Outcome
    apart: np.ndarray  # the numbers of the gathers that need their own prediction. The outcome leaves their result out

    def with_own_predictions(self, packed: Packed, alone: "Separated", theirs: Packed) -> "Separated":
        """With the results for those gathers, which were packed as `theirs`, in place of the carried ones."""
        order = np.argsort(packed.indices)
        rows = order[np.searchsorted(packed.indices[order], theirs.indices)]
        for name, words in self.words.items():
            words[rows] = alone.words[name]
        self.passed[rows], own = alone.passed, alone.outcome
        counted = {OWN_PREDICTION: float(len(self.apart))}
        self.outcome.add(
            Outcome(
                0, 0, own.removed, own.problems, own.named, self.apart.tolist(), counted, own.strengths, own.removals
            )
        )
        return self


def separate(pipeline: Pipeline, packed: Packed, tables: Tables, backend: Backend, wanted: list[str]) -> Separated:
    """Between the uploads and the downloads nothing waits for the device, which may write over the packed words."""
    count, squares = packed.counts[-1], packed.geometry.scales[: packed.counts[-1]] ** 2
    own = np.zeros((count, packed.geometry.traces.shape[1], 1), bool)
    own.ravel()[packed.slots] = True
    limits = single(np.minimum(LARGEST_ENERGY / squares, np.finfo(np.float32).max))
    more = {"own": own, "limits": limits, "places": packed.places, "scales": packed.scales}
    arrays = backend.upload(
        packed.arrays | packed.screening_tables | tables | more | {"owners": packed.gather_of_trace}
    )
    screened, tallies = packed.through_the_screen(packed.dense(backend, arrays)), dict[str, Array]()
    multiples = pipeline.multiples(packed, screened.batch, arrays, tallies)
    numbers, step = packed.geometry.keys["number"][:count].tolist(), -(-len(pipeline.index) // MOST_STRENGTHS)
    with np.errstate(all="ignore"):
        if not pipeline.predict_only and any(gather % step == 0 for gather in numbers):
            tallies[_REMOVAL] = energy_removed(backend, screened.batch.loaded[:count], multiples)
        rows, energies = _restored(packed, screened, multiples, arrays)
        results = _judged(backend, energies, arrays, pipeline.may_gain)
    factors = arrays["scales"] * results["sound"][arrays["owners"]]
    results["faults"] = screened.faults[:count]
    for name in wanted:
        coded = (arrays["0/words"], packed.codings[0])
        results[name] = backend.repack(*coded, rows, arrays["places"], factors, name == "primaries")
    results |= {_TALLY + name: tally[:count] for name, tally in tallies.items()}
    results = backend.download_all(results, spent=packed.arrays["0/words"])

    apart, not_flat = (results.get(_TALLY + name, np.zeros(count)) > 0 for name in (APART, NOT_FLAT))
    sound, named = results["sound"], _problems(packed, results["sound"], results["finite"], not_flat, ~apart)
    before, removed = (
        float(np.where(kept, results[name], 0) @ squares)
        for name, kept in (("before", True), ("removed", sound & ~apart))
    )
    totals = {n: float(results[_TALLY + n].sum()) for n in tallies if n not in (STRENGTH, _REMOVAL, APART, NOT_FLAT)}

    def mapped(name: str) -> list[tuple[int, float]]:
        values = zip(numbers, np.where(apart, np.nan, results.get(_TALLY + name, np.nan)), strict=True)
        return [(gather, float(f"{value:.3g}")) for gather, value in values if not gather % step and np.isfinite(value)]

    measured = (totals, mapped(STRENGTH), mapped(_REMOVAL))
    outcome = Outcome(count, before, removed, len(named), named, [], *measured, **packed.found(results["faults"]))
    passed = ~packed.live | ~sound[packed.gather_of_trace]
    return Separated({name: results[name] for name in wanted}, passed, outcome, np.array(numbers)[apart])


def _restored(packed: Packed, screened: Screened, multiples: Array, arrays: dict[str, Array]) -> tuple[Array, Array]:
    """The multiples of each row as it was recorded, and its energies. See `Backend.restore`."""
    backend, rows = screened.batch.backend, multiples.reshape(-1, multiples.shape[2])
    data, faults = screened.batch.loaded.reshape(-1, rows.shape[1])[: len(rows)], screened.faults.ravel()[: len(rows)]
    places, factors = arrays["0/places"][: len(rows)], arrays["0/factors"][: len(rows)]
    rate = packed.rate.up_filter if packed.rate else None
    return backend.restore(rows, data, faults, arrays["0/words"], packed.codings[0], places, factors, rate)


def _judged(backend: Backend, energies: Array, arrays: dict[str, Array], may_gain: bool) -> dict[str, Array]:
    """The energies of each gather, without the halo of a stack's panel; and whether its result is finite, and sound."""
    xp, own = backend.xp, arrays["own"]
    sums = xp.where(own, energies.reshape(len(own), -1, 3), 0).sum(axis=1)
    before, removed, shared = sums[:, 0], sums[:, 1], sums[:, 2]
    finite = removed <= xp.minimum(MOST_REMOVED * before, arrays["limits"])
    sound = finite if may_gain else finite & (removed - 2 * shared <= MOST_GAIN * before)
    return {"before": before, "removed": removed, "finite": finite, "sound": sound}


def _problems(
    packed: Packed, sound: np.ndarray, finite: np.ndarray, not_flat: np.ndarray, final: np.ndarray
) -> list[tuple[int, str]]:
    """Of the gathers whose result is `final`."""
    broken, problems = np.bincount(packed.gather_of_trace, packed.broken, len(sound)).astype(int), []
    for gather in np.flatnonzero(final & (~sound | not_flat | (broken > 0))):
        if not sound[gather]:
            why = "the result would have gained energy" if finite[gather] else "the result was not finite"
        elif not_flat[gather]:
            why = "its velocities do not flatten its primaries, which a moveout filter would take for multiples"
        else:
            why = f"{broken[gather]} of its traces, which hold NaN, infinite or absurd samples"
        problems.append((int(packed.geometry.keys["number"][gather]), f"passed through: {why}"))
    return problems

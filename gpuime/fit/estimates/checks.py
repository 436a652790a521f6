"""Checks on the physics. They catch a wrong unit or header word, whichever it is."""

from itertools import repeat

import numpy as np

from gpuime.core.gathers import FOOT
from gpuime.fit.estimates.sample import Sample
from gpuime.predict.survey import Extent
from gpuime.signal import picking
from gpuime.signal.moveout import stacked

FASTEST_ARRIVAL = 3500  # m/s: offsets further than this carries a wave within the record hold next to nothing
CHECKED_GATHERS = 3  # the sample's first, middle and last
FACTORS = np.geomspace(0.012, 5, 241)  # on the picks, 2.5 % apart. The lowest are for channel numbers taken as offsets
FITTING = (0.85, 1.12)  # of those: picks that want no more are rough, or follow primaries among multiples
OF_MULTIPLES = 0.5  # the least factor that multiples ask for: water's velocity over a fast sediment's
POOR = 0.4  # of the best coherence
LEAST_COHERENCE = 1.0  # with less, no velocity flattens anything
LEAST_PICKED_COHERENCE = 0.5  # picks follow the best of noise too, but that gives less
UNIT_TOLERANCE = 0.15  # by which the best factor may miss that of a unit, and still point to it


def of_the_geometry(extent: Extent, sorting: str) -> list[str]:
    """Doubts about the offsets and the keys."""
    doubts, duration = [extent.components] * bool(extent.components), extent.samples * extent.dt
    if extent.stacked and extent.farthest == 0 and sorting != "stacked":
        doubts.append("Every offset is zero. If the offsets are elsewhere, give --headers offset=BYTE.")
    if sorting == "stacked" and extent.offsets_vary:
        doubts.append(
            "No CDP has two offsets. If the gather's key is elsewhere, give --headers cdp=BYTE; for shots, cdp=9."
        )
    if not extent.stacked and extent.farthest > FASTEST_ARRIVAL * duration:
        doubts.append(
            f"Offsets of {extent.farthest:.6g} m are very long for a record of {duration:.3g} s. If they are in feet, "
            "give --feet; if they are elsewhere, --headers offset=BYTE; and check the sample interval."
        )
    return doubts


def of_the_picks(survey: Sample) -> str:
    """Empty if they flatten the strongest reflections about as well as any multiple of them does."""
    if survey.has_angles and not survey.settings.nmo_applied:
        return (
            f"The offsets end at {survey.extent.farthest:g}, so the gathers are taken for migrated ones in angle. "
            "If they are kilometres, or the offsets are elsewhere, give --headers offset=BYTE or offset=coordinates."
        )
    if survey.settings.velocity is None or survey.extent.stacked or survey.settings.nmo_applied:
        return ""
    band, gathers = survey.band, survey.gathers()
    some = np.unique(np.linspace(0, len(gathers) - 1, CHECKED_GATHERS).astype(int))
    picked = survey.velocity.squared_slowness(survey.geometry.keys[some], band.times)
    scan = np.zeros(len(FACTORS))
    for count, (g, own) in enumerate(zip(some, picked, strict=True), 1):
        scan += picking.along_picks(survey.backend, gathers[g], band, own, FACTORS)
        fitting = scan[(FITTING[0] < FACTORS) & (FITTING[1] > FACTORS)].max()
        if fitting > POOR * scan.max() > POOR * LEAST_COHERENCE * count:
            return ""
    if scan.max() < LEAST_COHERENCE * len(some):
        return ""
    best = FACTORS[scan.argmax()]
    causes = {
        "If the picks are in ft/s, add the line '# units: ft/s' to their file.": abs(best / FOOT - 1) < UNIT_TOLERANCE,
        "If the offsets are in feet, give --feet.": abs(best * FOOT - 1) < UNIT_TOLERANCE,
        "If the gathers are NMO-corrected, give --nmo-applied.": best > 1 / FOOT,
        "Strong multiples do that too. If there are none, check the picks and the offsets.": OF_MULTIPLES < best < 1,
        "Check the picks and their units, the offsets, the sample interval and the recording delay.": True,
    }
    cure = next(cure for cure, likely in causes.items() if likely)
    return f"The velocities do not flatten the reflections, which want them {best:.2g} times as fast. {cure}"


def of_automatic_picks(survey: Sample) -> str:
    """Empty if something lines up along them."""
    band, gathers = survey.band, survey.gathers()
    picked = survey.velocity.squared_slowness(survey.geometry.keys[: len(gathers)], band.times)
    along = [picking.along_picks(survey.backend, *each, np.ones(1)) for each in zip(gathers, repeat(band), picked)]
    unsure = "Hardly anything lines up along the picks, so they are unsure. Check the offsets, and edit the picks."
    return unsure if np.mean(along) < LEAST_PICKED_COHERENCE else ""


def stacked_energies(
    survey: Sample, keys: np.ndarray, records: list[np.ndarray], before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """(2, T): the energy of the stacks of some gathers (G, X, T) in two versions. A section is its own stack."""
    energies = np.zeros((2, before.shape[2]))
    for g, traces in enumerate(records):
        live = np.flatnonzero(traces["live"])
        for number, data in enumerate((before[g, live], after[g, live])):
            if not survey.extent.stacked:
                data = stacked(survey.backend, data, traces["offsets"][live], survey.residual_slowness(keys[[g]]))
            energies[number] += (np.atleast_2d(data).astype(float) ** 2).sum(axis=0)
    return energies

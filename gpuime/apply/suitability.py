"""Whether a recipe suits some traces: by their headers and band before a run, and by what it removes during one."""

from collections.abc import Iterator

import numpy as np

from gpuime import backends
from gpuime.apply.index import Index, build_index
from gpuime.apply.sources import Source
from gpuime.apply.thin import kind_of
from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.core.errors import require
from gpuime.core.locating import far_off
from gpuime.recipe.part import walk
from gpuime.recipe.quantities import Picks
from gpuime.recipe.recipe import Recipe
from gpuime.recipe.survey import Acquisition, Velocities
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.spectrum import BAND_TRACES, band_above_swell

CURE = "Fit a recipe to these traces."
OTHER_BAND = 1.3  # a factor on the peak frequency: over the parts of one survey it varies by under a tenth
LONGER_SPREAD = 1.2  # times the fitted offsets: the grid's taper begins about there
TRACE_STEP = 4  # every such trace is enough for a share of the energy
BALANCE = 16  # the mean of the energy reaches that part of the record either side: it follows a gain, and no event
QUIET = 1e-3  # of the mean energy: a silence is raised no further
FAR_LESS = 0.25  # of the share that was removed where the recipe was fitted
# Of the energy. A record holds some 100 independent samples, so 6 % of it can be removed with a scatter of that size.
BY_CHANCE = 0.05
RUN = 5  # measured gathers whose median must be low: one or two are no part of a survey


def require_same_sampling(acquisition: Acquisition, source: Source) -> None:
    """Filters and wavelets hold for one sample interval."""
    require(
        np.isclose(source.dt, acquisition.dt, rtol=1e-5, atol=0),
        f"The recipe is for samples {acquisition.dt:g} s apart (acquisition.dt), but these are {source.dt:g} s. {CURE}",
    )


def require_same_gathers(acquisition: Acquisition, index: Index) -> None:
    """A stack and a prestack survey have different forms of every method."""
    kinds = ["a stack" if stacked else "prestack gathers" for stacked in (acquisition.stacked, index.extent.stacked)]
    require(
        kinds[0] == kinds[1] and (acquisition.gathered_by == "panel") == (kind_of(index) == "panel"),
        f"The recipe is for {kinds[0]}, gathered by {acquisition.gathered_by}, but these traces are {kinds[1]}, "
        f"gathered by {kind_of(index)}. Check --headers, or fit a recipe to them.",
    )


def doubts(recipe: Recipe, source: Source, index: Index) -> Iterator[str]:
    """From the headers, and from the spectrum of a few traces."""
    if not recipe.preparation or not (stages := [stage for stage in recipe.stages if stage.applied]):
        return
    fitted, found = (
        samples * source.dt for samples in (recipe.acquisition.samples, build_index(source).extent.samples)
    )
    if found != fitted:
        outcome = "Later samples pass through." if found > fitted else "The last multiples are predicted less well."
        yield f"The recipe is for records that end at {fitted:g} s, but these end at {found:g} s. {outcome}"
    farthest = stages[0].reflections.farthest_offset
    if not index.extent.stacked and index.extent.farthest > LONGER_SPREAD * farthest:
        yield f"The recipe is for offsets up to {farthest:g} m, but these reach {index.extent.farthest:g} m. {CURE}"
    yield index.extent.components
    yield from _of_the_places(recipe, index)

    some = np.unique(np.linspace(0, source.count - 1, BAND_TRACES).astype(int))
    traces, table, _ = source.read(some, backends.host())
    traces = traces[table["live"] & np.isfinite(traces).all(axis=1) & traces.any(axis=1)]
    if len(traces):
        peak, wanted = band_above_swell(traces, source.dt).peak, recipe.preparation.screening.peak_frequency
        if not 1 / OTHER_BAND < peak / wanted < OTHER_BAND:
            yield f"The recipe is for a spectrum that peaks at {wanted:.0f} Hz, and this peaks at {peak:.0f} Hz. {CURE}"


def _of_the_places(recipe: Recipe, index: Index) -> Iterator[str]:
    """Values that vary over the survey are held constant beyond their last place."""
    horizon = recipe.preparation and recipe.preparation.first_reflection
    follows = horizon and horizon.leeway  # then each gather finds its own
    for path, part in walk(recipe):
        if isinstance(part, Velocities) and part.picks is not None:
            places = np.unique(part.picks[:, :-2], axis=0)
        elif isinstance(part, Picks) and not (path.endswith("first_reflection.times") and follows):
            places = part.places
        else:
            continue
        words = ("cdp",) if places.shape[1] == 1 else ("inline", "crossline")
        recorded = np.stack([index.extent.atlas[word] for word in words], axis=1)
        if len(places) > 1:
            yield far_off(f"places of the recipe's {path}", words, places, recorded)


def energy_removed(backend: Backend, data: Array, multiples: Array) -> Array:
    """(gathers,): by what share the energy of gathers (G, X, T) falls, with all times balanced.

    A wrong prediction adds energy, so its share is zero or less, however strong it is.
    """
    data, multiples = data[:, ::TRACE_STEP], multiples[:, ::TRACE_STEP]
    before, after = (
        each.energy().across(backend) for each in (term(data), term(data) - term(data).nonzero() * multiples)
    )
    level = Boxcar(max(1, data.shape[2] // BALANCE))(backend, before) + QUIET * before.mean(axis=2, keepdims=True)
    before, after = ((term(each) / level).along(backend) for each in (before, after))
    return (1 - after / before).ravel()


def poor_fit(recipe: Recipe, index: Index, removals: list[tuple[int, float]]) -> str:
    """A warning that names the gathers from which the recipe has removed far less than from its sample, if any."""
    expected = 1 - float(np.prod([1 - stage.energy_removed for stage in recipe.stages if stage.applied]))
    usual = np.percentile(index.folds, 75)
    full = [(gather, share) for gather, share in sorted(removals) if 2 * index.folds[gather] >= usual]
    if not full or expected <= 0:
        return ""
    gathers, shares = map(np.array, zip(*full, strict=True))
    run = min(RUN, len(shares))
    low = shares < min(FAR_LESS * expected, expected - BY_CHANCE)
    in_a_run = np.convolve(2 * np.convolve(low, np.ones(run), "valid") > run, np.ones(run)) > 0
    if not (poor := low & in_a_run).any():
        return ""
    first, last = (index.name(gather) for gather in gathers[poor][[0, -1]])
    return (
        f"The recipe fits poorly at {poor.mean():.0%} of the gathers, from {first} to {last}. It takes "
        f"{max(np.median(shares[poor]), 0):.0%} of their balanced energy, and took {expected:.0%} where it was fitted. "
        "Look at them, and fit a recipe to that part."
    )

"""Where the user's picks lie in the survey."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.picks import Horizons, Locations, Velocity

Picks = TypeVar("Picks", Velocity, Horizons)
NEAR = 10  # line numbers: picks that lie closer to the survey than this, or than its size or theirs, belong to it
NEIGHBOURS = 4  # picks by X and Y that give a time at a CDP


def located(picks: Picks, what: str, atlas: np.ndarray, has_grid: bool) -> Estimate[Picks]:
    """The picks by keys that the traces have, with a doubt if they lie far from them."""
    points, grid = picks.locations.points, np.c_[atlas["inline"], atlas["crossline"]]
    if len(points) == 1:
        return Estimate(replace(picks, locations=Locations(points[:, :1])), "given")
    if (cdps := picks.locations._cdps) is not None:
        grid_is_off = far_off(what, ("inline", "crossline"), points, grid)
        if not has_grid or (grid_is_off and not far_off(what, ("CDP",), cdps, atlas["cdp"][:, None])):
            picks, points = replace(picks, locations=Locations(cdps)), cdps
    if picks.locations._by_xy and isinstance(picks, Horizons):
        require(
            atlas["xy"].any(),
            f"The {what} are located by X and Y, but the traces have no coordinates. Use line numbers.",
        )
        doubt = far_off(what, ("X", "Y"), points, atlas["xy"])
        return Estimate(_from_xy(picks, atlas, grid if has_grid else np.zeros_like(grid)), "given", (doubt,))  # type: ignore[arg-type]
    if points.shape[1] == 2 and not has_grid:
        require(
            np.ptp(points[:, 1]) == 0,  # then it is a flag, as on some HANDVEL cards
            f"The {what} are located by inline and crossline, but the traces have none. Say where those words are "
            "with --headers inline=BYTE,crossline=BYTE, or locate the picks by CDP.",
        )
        picks, points = replace(picks, locations=Locations(points[:, :1])), points[:, :1]
    if points.shape[1] == 2:
        return Estimate(picks, "given", (far_off(what, ("inline", "crossline"), points, grid),))
    require(
        np.ptp(atlas["cdp"]) or not has_grid,
        f"The {what} are located by CDP, but every trace has CDP {atlas['cdp'][0]}. Say where that word is with "
        "--headers cdp=BYTE, or locate the picks by inline and crossline.",
    )
    return Estimate(picks, "given", (far_off(what, ("CDP",), points, atlas["cdp"][:, None]),))


def far_off(what: str, names: tuple[str, ...], points: np.ndarray, places: np.ndarray) -> str:
    """A warning if picked `points` lie far from all the `places` of the traces. Their columns have those `names`."""
    for name, picked, recorded in zip(names, points.T, places.T.astype(float), strict=True):
        gap = max(picked.min() - recorded.max(), recorded.min() - picked.max())
        if gap > max(np.ptp(picked), np.ptp(recorded), NEAR):
            return (
                f"None of the {what} is near any gather: they have {name} {picked.min():.10g} to {picked.max():.10g}, "
                f"and the traces {recorded.min():.10g} to {recorded.max():.10g}. Check the file, and the header words "
                "that gpuime info shows; --headers moves them."
            )
    return ""


def _from_xy(horizons: Horizons, atlas: np.ndarray, grid: np.ndarray) -> Horizons:
    """Over an area the picks get line numbers, by the plane that fits the survey's. On a line they are read off."""
    from scipy.spatial import KDTree

    points, xy = (each - atlas["xy"].mean(axis=0) for each in (horizons.locations.points, atlas["xy"]))
    if np.linalg.matrix_rank(grid - grid[0]) == 2:
        plane = np.linalg.lstsq(np.c_[xy, np.ones(len(xy))], grid)[0]
        return replace(horizons, locations=Locations(points @ plane[:2] + plane[2]))
    keys, first = np.unique(grid if grid.any() else atlas["cdp"][:, None], axis=0, return_index=True)
    distances, nearest = KDTree(points).query(xy[first], list(range(1, min(NEIGHBOURS, len(points)) + 1)))
    weights = 1 / (distances + 1e-3) ** 2
    times = np.einsum("gk,gkh->gh", weights / weights.sum(axis=1, keepdims=True), horizons.times[nearest])
    return replace(horizons, times=times, locations=Locations(keys.astype(float)))

"""Velocities between a recipe's table and the functions that moveout uses."""

from pathlib import Path

import numpy as np

from gpuime.core.errors import require
from gpuime.core.picks import Locations, Velocity
from gpuime.io.tables.velocity_cubes import read_cube
from gpuime.recipe.survey import Velocities, VelocityCube

MOST_HELD = 1 << 17  # picks of a cube that a recipe holds itself, in some 5 MB


def tabled(velocity: Velocity, given: bool, headers: str | None = None) -> Velocities:
    """`headers` says where the header words of a cube are."""
    functions, points = velocity.functions, velocity.locations.points
    digest = getattr(functions, "digest", None)
    if digest and len(functions) * len(functions[0]) > MOST_HELD:
        path = str(Path(velocity._reading.path).absolute())
        return Velocities(origin="given", cube=VelocityCube(path=path, digest=digest, headers=headers))
    rows = [np.c_[np.tile(point, (len(own), 1)), own] for point, own in zip(points, functions, strict=True)]
    return Velocities(origin="given" if given else "estimated", picks=np.concatenate(rows))


def functions_of(velocities: Velocities) -> Velocity:
    """The places of a cube are still to be located in the survey."""
    if velocities.picks is not None:
        places, first, which = np.unique(velocities.picks[:, :-2], True, True, axis=0)
        rows = velocities.picks[np.lexsort((velocities.picks[:, -2], which.ravel())), -2:]
        functions = np.split(rows, np.cumsum(np.bincount(which.ravel()))[:-1])
        as_listed = np.argsort(first)
        return Velocity(tuple(functions[each] for each in as_listed), Locations(places[as_listed]))
    assert velocities.cube
    stated = Path(velocities.cube.path)
    require(stated.exists(), f"The recipe's velocity cube {stated} is gone. Put it there, or beside the recipe.")
    velocity = read_cube(stated, velocities.cube.headers)
    require(
        getattr(velocity.functions, "digest", None) == velocities.cube.digest,
        f"{stated} is not the velocity cube that the recipe was fitted with. To take it, use gpuime fit --from.",
    )
    return velocity

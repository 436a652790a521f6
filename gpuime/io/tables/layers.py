"""Layers from a text table or a well log."""

import os
from dataclasses import replace

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.layers import Layers
from gpuime.core.reading import Reading
from gpuime.io.tables import las, wells
from gpuime.io.tables.text import LENGTHS, SPEEDS, read_table, read_text

SLOWEST, FASTEST = 150, 8800  # m/s: dry soil, and the mantle
DENSEST = 10  # times the lightest layer
COLUMNS = ("thickness|thick|h|dz", "velocity|vel|vp|v|vint", "density|dens|rho|rhob", "q|qp|quality|qfactor")


def read_layers(path: str | os.PathLike[str]) -> Layers:
    text = read_text(path)
    if las.is_log(text):
        return wells.read_log(path, text)
    table = read_table(path, text)
    width = table.values.shape[1]
    thickness, velocity, density, q = map(table.find, COLUMNS) if table.names else (0, 1, 2, 3 if width > 3 else None)
    if thickness is None or velocity is None or density is None or width < 3 or (not table.names and width > 4):
        raise GpuimeError(f"{path} needs the columns thickness, velocity, density and, if wanted, Q.")
    if not table.names:
        table.reading.guess("the columns are thickness, velocity, density" + ", Q" * (width > 3))
    table.values[-1, thickness] = 0  # the half-space's may be left empty
    (speeds, has_unit), (thicknesses, has_length) = table.column(velocity, SPEEDS), table.column(thickness, LENGTHS)
    in_km = not has_unit and speeds.max() < 20
    for what, unit, stated in (("thicknesses", "m", has_length), ("velocities", "km/s" if in_km else "m/s", has_unit)):
        if not stated:
            table.reading.guess(f"{what} are in {unit}")
    columns = [thicknesses, speeds * (1e3 if in_km else 1), table.column(density)[0]]
    try:
        layers = Layers.from_rows(np.stack(columns + ([] if q is None else [table.sparse_column(q)]), axis=1))
    except GpuimeError as error:
        raise GpuimeError(f"{path}: {error}") from None
    _check_against_rocks(layers, table.reading)
    shear = None
    if table.names and (column := table.find("vs|shear")) is not None:
        shear = table.column(column, SPEEDS)[0] * (1e3 if in_km else 1)
        is_solid = (shear >= 0) & (shear < layers.velocity * 0.75**0.5)  # any faster, and the bulk modulus is negative
        require(is_solid.all(), f"{path}: layer {is_solid.argmin() + 1} needs a vs from 0 to 0.86 of its velocity.")
    return replace(layers, _reading=table.reading, _shear=shear)


def _check_against_rocks(layers: Layers, reading: Reading) -> None:
    slowest, fastest = layers.velocity.min(), layers.velocity.max()
    if slowest < SLOWEST or fastest > FASTEST:
        reading.doubt(f"no rocks have {slowest:.0f} to {fastest:.0f} m/s. Put the unit in the header: velocity (ft/s).")
    if layers.density.max() > DENSEST * layers.density.min():
        reading.doubt(
            f"no rocks have densities from {layers.density.min():g} to {layers.density.max():g}. Use one unit."
        )

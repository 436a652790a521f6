"""Layers from a text table or a well log."""

import os

import numpy as np

from gpuime.core.errors import GpuimeError
from gpuime.core.layers import Layers
from gpuime.io.tables import wells
from gpuime.io.tables.text import LENGTHS, SPEEDS, read_table, read_text


def read_layers(path: str | os.PathLike[str]) -> Layers:
    text = read_text(path)
    if wells.is_log(text):
        return wells.read_log(path, text)
    table = read_table(path, text)
    spellings = ("thickness|thick|h|dz", "velocity|vel|vp|v|vint", "density|dens|rho|rhob", "q|qp|quality|qfactor")
    width = table.values.shape[1]
    thickness, velocity, density, q = map(table.find, spellings) if table.names else (0, 1, 2, 3 if width > 3 else None)
    if thickness is None or velocity is None or density is None or width < 3 or (not table.names and width > 4):
        raise GpuimeError(f"{path} needs the columns thickness, velocity, density and, if wanted, Q.")
    table.values[-1, thickness] = 0  # the half-space's may be left empty
    speeds, has_unit = table.column(velocity, SPEEDS)
    speeds = speeds * (1e3 if not has_unit and speeds.max() < 20 else 1)
    columns = [table.column(thickness, LENGTHS)[0], speeds, table.column(density)[0]]
    try:
        return Layers.from_rows(np.stack(columns + ([] if q is None else [table.sparse_column(q)]), axis=1))
    except GpuimeError as error:
        raise GpuimeError(f"{path}: {error}") from None

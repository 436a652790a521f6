"""Gathers whose midpoints cover an area: a node under its carpet of shots, or a shot in its patch of receivers."""

import numpy as np

LEAST_TRACES = 256  # 16 by 16
LEAST_WIDTH = 0.1  # the midpoints' scatter in their narrowest direction, over the RMS offset: a disc has 0.35


def carpets(traces: np.ndarray) -> np.ndarray:
    """Which gathers are such, from their TRACE records (gathers, fold)."""
    found = traces["live"].sum(axis=1) >= LEAST_TRACES
    for number in np.flatnonzero(found):
        live = traces[number, traces["live"][number]]
        narrowest = np.linalg.eigvalsh(np.cov((live["source_xy"] + live["receiver_xy"]).T / 2))[0]
        found[number] = narrowest > LEAST_WIDTH**2 * np.mean(live["offsets"] ** 2) > 0
    return found


def in_rings(traces: np.ndarray) -> np.ndarray:
    """An order of one such gather that keeps neighbours together: around each ring of offsets, live traces first."""
    live, ways = traces["live"], (traces["source_xy"] - traces["receiver_xy"]) @ [1, 1j]
    width = np.sqrt(2 * np.pi * np.mean(np.abs(ways[live]) ** 2) / live.sum())  # the spacing of a full disc
    return np.lexsort((np.angle(ways), np.abs(ways) // width, ~live))

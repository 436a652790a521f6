"""One prediction for a cell of neighbouring gathers: made at its node, and carried to the others along local slopes.

The slope p between two adjacent stacks a and b follows from b(t) = a(t - p), summed over a window and over the cell:

    p = sum(a b' - a' b) / sum(a'^2 + b'^2).

Noise adds to the denominator alone, so a doubtful slope shrinks to none. A gather n steps from the node has its events
n p later at zero offset, and on its trace at any offset

    t^2 = t_node^2 + 2 t0 n p(t0).
"""

from collections.abc import Callable

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.signal.batch import APART, Batch, Geometry, Tables, one_of, single
from gpuime.signal.envelopes import Boxcar, centred, filtered
from gpuime.signal.regularise import OffsetGrid

FULL_ENOUGH = 0.8  # of the live fold of its cell's fullest gather, for a node: as for the gathers of any estimate
NEAR_SHARE = 4  # the nearest quarter of the traces is stacked: there a multiple has 1/16 of its residual moveout
SLOPE_PERIODS = 4  # either side of a sample: several events, so that no one trace's noise decides
# Of the energy of two stacks. A shift of a thirtieth of a period gives that, and costs a multiple of 20 dB some 3 dB.
LEAST_STEP = 0.02
STEP_OVER_USUAL = 4  # noise and the offsets of a bin vary that difference by a factor of about 2
# Of sixth order: 7 % low at a quarter of a cycle.
DERIVATIVE = np.array([1, -9, 45, 0, -45, 9, -1], np.float32).reshape(1, 1, 1, -1) / 60


class Cells:
    """The cells that the gathers of a batch lie in. Each depends on its own gathers alone, whatever else is loaded."""

    def __init__(self, geometry: Geometry) -> None:
        assert geometry.lattice
        stride, places, self.geometry = geometry.lattice.stride, geometry.lattice.places, geometry
        shape = np.array([stride if geometry.lattice.areal else 1, stride])
        cells, firsts, of_gather = np.unique(places[: geometry.count] // shape, True, True, axis=0)
        windows, self.of_gather = geometry.neighbours[firsts], of_gather.ravel()

        # The gathers of each cell, as they lie: (cells, lines, along), with -1 for none.
        within = places[windows] - shape * cells[:, None]
        cell, member = np.nonzero((windows >= 0) & ((within >= 0) & (within < shape)).all(axis=2))
        self.members = np.full((len(cells), *shape), -1)
        self.members[cell, *within[cell, member].T] = windows[cell, member]

        members = self.members.reshape(len(cells), -1)
        present = (members >= 0)[..., None]
        folds = np.where(members >= 0, geometry.traces["live"].sum(axis=1)[members], -1)
        centres = (places[members] * present).sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
        distances = ((places[members] - centres) ** 2).sum(axis=2)
        distances[folds < FULL_ENOUGH * folds.max(axis=1, keepdims=True)] = np.inf
        self.nodes = members[np.arange(len(cells)), distances.argmin(axis=1)]

        steps, width = places[windows] - places[self.nodes, None], geometry.lattice.supergather
        supergathers = np.where((np.abs(2 * steps - (1 - width % 2)) < width).all(axis=2), windows, -1)
        self.used = np.r_[self.nodes, np.setdiff1d(supergathers[supergathers >= 0], self.nodes)]
        renumbered = np.full(len(places) + 1, -1)
        renumbered[self.used] = np.arange(len(self.used))
        absent_last = np.argsort(supergathers < 0, axis=1, kind="stable")[:, : width ** (1 + geometry.lattice.areal)]
        self.at_nodes = geometry.only(self.used, renumbered[np.take_along_axis(supergathers, absent_last, axis=1)])
        geometry.derived["at nodes"] = self.at_nodes

    def tables(self, grid: OffsetGrid, of_nodes: Callable[[Geometry], Tables]) -> Tables:
        """`of_nodes` gives what the prediction needs."""
        geometry, nodes = self.geometry, self.nodes[self.of_gather]
        assert geometry.lattice
        steps = geometry.lattice.places[: geometry.count] - geometry.lattice.places[nodes]
        tables = {f"node/{name}": table for name, table in of_nodes(self.at_nodes).items()}
        tables |= grid.moveout.tables(geometry) if grid.settings.nmo_applied else {}
        way_back, gains = grid.way_back(geometry), geometry.scales[nodes] / geometry.scales[: geometry.count]
        return tables | {
            "used gathers": self.used.astype(np.int32),
            "cells": self.of_gather.astype(np.int32),
            "steps": single(steps if geometry.lattice.areal else steps[:, 1:]),
            "grid places": way_back["grid places"],
            "carried gains": single(way_back["grid gains"] * gains[:, None]),
            **self._stacking(grid.settings.nmo_applied),
            **self._undoing(grid.offsets, 1 + geometry.lattice.areal),
        }

    def _undoing(self, offsets: np.ndarray, axes: int) -> Tables:
        """The terms that take each slope of each cell from zero offset to those of the grid."""
        rows = np.arange(len(self.nodes) * axes, dtype=np.int32).repeat(len(offsets)).reshape(len(self.nodes), -1, 1)
        shifts = np.resize(-(offsets**2), rows.shape)
        return {"undoing rows": rows, "undoing weights": np.ones_like(shifts), "undoing shifts": shifts}

    def _stacking(self, nmo_applied: bool) -> Tables:
        """The near traces of each member of a cell."""
        geometry, members = self.geometry, self.members.reshape(len(self.members), -1)
        live, fold = geometry.traces["live"][members] & (members >= 0)[..., None], geometry.traces.shape[1]
        distances = np.where(live, np.abs(geometry.traces["offsets"][members]), np.inf)
        nearest = distances.argsort(axis=2, kind="stable")[..., : -(-fold // NEAR_SHARE)]
        counts = -(-live.sum(axis=2, keepdims=True) // NEAR_SHARE)
        taken = np.arange(nearest.shape[2]) < counts
        gains = geometry.scales[members] / geometry.scales[self.nodes, None]
        squares = np.where(taken, np.take_along_axis(distances, nearest, axis=2), 0) ** 2
        return {
            "stack rows": (np.maximum(members, 0)[..., None] * fold + nearest).astype(np.int32),
            "stack weights": single(taken * gains[..., None] / np.maximum(counts, 1)),
            "stack squares": single(squares * (not nmo_applied)),
            "stacked": single(counts > 0).reshape(*self.members.shape, 1),
        }


def carried(batch: Batch, grid: OffsetGrid, predict: Callable[[Batch], Array]) -> Array:
    """(count, fold, samples), from a `predict` that gives (count, nodes, samples) on the grid."""
    backend, xp, tables = batch.backend, batch.backend.xp, batch.tables
    loaded = xp.take(batch.loaded, tables["used gathers"], axis=0)
    at_nodes = batch.geometry.derived.get("at nodes") or Cells(batch.geometry).at_nodes
    nodes = Batch(backend, at_nodes, loaded, one_of(tables, "node"))
    predicted, changes = predict(nodes), _between_squared_times(batch, nodes, grid)
    for name, tally in nodes.tallies.items():
        batch.tallies[name] = batch.tallies.get(name, 0) + xp.take(tally, tables["cells"])
    cells, places, gains, steps = (tables[name] for name in ("cells", "grid places", "carried gains", "steps"))
    return grid.as_recorded(batch, backend.carry(predicted, cells, places, gains, changes, steps))


def _between_squared_times(batch: Batch, nodes: Batch, grid: OffsetGrid) -> Array:
    """(cells, axes, nodes, samples): t_node^2 - t^2 of each sample on the grid, in samples^2, for one step."""
    backend, samples = batch.backend, grid.band.samples
    times, slowness = backend.xp.arange(samples, dtype=np.float32), grid.slowness(nodes)
    rows, weights, shifts = (batch.tables[f"undoing {name}"] for name in ("rows", "weights", "shifts"))
    at_zero_offset = (-2 * term(times) * _slopes(batch, nodes, grid)).on(backend)
    slowness = backend.xp.concatenate([slowness] * 2, axis=1) if at_zero_offset.shape[1] == 2 else slowness
    on_the_grid = backend.moveout_stack(at_zero_offset.reshape(-1, samples), rows, weights, shifts, slowness)
    return on_the_grid.reshape(nodes.count, -1, len(grid.offsets), samples)


def _slopes(batch: Batch, nodes: Batch, grid: OffsetGrid) -> Array:
    """(cells, axes, samples) in samples a step: across the lines if there are several, and along them."""
    backend, tables, band = batch.backend, batch.tables, grid.band
    rows, weights, squares = (tables[f"stack {name}"] for name in ("rows", "weights", "squares"))
    slowness = nodes.tables["slowness"][: nodes.count, None]
    stacks = backend.moveout_stack(batch.loaded.reshape(-1, band.samples), rows, weights, squares, slowness)
    rates = filtered(backend, stacks[:, None], DERIVATIVE, centred(DERIVATIVE.size // 2))
    present, window = tables["stacked"], Boxcar(band.count(SLOPE_PERIODS * band.period))
    stacks, rates = (each.reshape(*present.shape[:3], -1) for each in (stacks, rates))

    slopes, apart = [], 0.0
    for a, b in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:, :, :-1], np.s_[:, :, 1:]))[present.shape[1] == 1 :]:
        apart = backend.xp.maximum(apart, _has_a_step(backend, stacks[a], stacks[b], present[a] * present[b]))
        crossed = term(stacks[a]) * rates[b] - term(rates[a]) * stacks[b]
        energy = (term(rates[a]).energy() + term(rates[b]).energy()) * (present[a] * present[b])
        crossed, energy = (window(backend, each.on(backend).sum(axis=(1, 2))[:, None]) for each in (crossed, energy))
        slopes.append((term(crossed) / (term(energy) + 1e-20)).on(backend))
    batch.tallies.setdefault(APART, backend.xp.take(apart, tables["cells"]))
    return backend.xp.concatenate(slopes, axis=1) if slopes[1:] else slopes[0]


def _has_a_step(backend: Backend, first: Array, second: Array, present: Array) -> Array:
    """(cells,): 1 where some pair of adjacent stacks differs far more than the others, which no slope explains."""
    cells = len(first)
    apart = (term(first) - second).energy().along(backend)
    apart = (apart / ((term(first).energy() + term(second).energy()).along(backend) + 1e-30) * present).reshape(
        cells, -1
    )
    present = present.reshape(cells, -1)
    usual = present * (apart * present.sum(axis=1, keepdims=True) <= apart.sum(axis=1, keepdims=True))
    usual = (apart * usual).sum(axis=1) / (usual.sum(axis=1) + 1e-6)
    return (apart.max(axis=1) > STEP_OVER_USUAL * usual + LEAST_STEP).astype(np.float32)

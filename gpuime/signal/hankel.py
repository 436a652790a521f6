"""Sums with a kernel such as J0(k x) or cos(k x), in far fewer operations than its matrix has elements.

Cut the N offsets and the K wavenumbers into Q tiles each. Within one pair of tiles the kernel turns through only
N / Q^2 half cycles more in one corner than in another, so that part of the matrix has about that rank r:

    kernel[tile i of k, tile j of x] = U_ij V_ij.

A sum is then two batches of matrix products, first with every V and then with every U. They take Q r (N + K)
operations in place of N K, which for a spread of 8 km and 100 Hz is a fifth.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.signal.batch import single

TILES = ((640, 16), (256, 8))  # from so many offsets, so many tiles. With fewer, the small products gain nothing
TOLERANCE = 4e-3  # of the largest singular value of a pair of tiles: the error of a sum is then under -50 dB
PROBES = 32  # rows of a pair of tiles from which its V is found: twice the usual rank


class Block(NamedTuple):
    """Some columns, and how many wavenumbers are wanted for them. The rest are evanescent, and count as zero."""

    columns: slice
    reached: int


def tiles_for(offsets: int) -> int:
    """Into how many tiles so many offsets are cut."""
    return next((tiles for least, tiles in TILES if offsets >= least), 1)


class KernelSum:
    """out[k] = sum over x of kernel[k, x] weights[x] values[x], and the sum over k with its own weights."""

    def __init__(self, kernel: np.ndarray, of_offsets: np.ndarray, of_wavenumbers: np.ndarray) -> None:
        """`kernel` is (K, N), or one such for each gather. Unless both sizes are whole tiles, it is summed as it is."""
        self._forward: tuple[np.ndarray, ...]
        self._inverse: tuple[np.ndarray, ...]
        self.shape, tiles = kernel.shape[-2:], tiles_for(kernel.shape[-1])
        self.tiles = 1 if kernel.ndim > 2 or self.shape[0] % tiles or self.shape[1] % tiles else tiles
        if self.tiles == 1:
            self._forward = (single(kernel * of_offsets),)
            self._inverse = (single(kernel.swapaxes(-1, -2) * of_wavenumbers),)
            return
        u, v = _factors(kernel, tiles)
        by_k, by_x = (each.reshape(tiles, -1) for each in (of_wavenumbers, of_offsets))
        self._rank = v.shape[2]
        # The rows between the two products are laid out so that both see them at one stride, and none is moved.
        self._forward = (
            single((v * by_x[:, None]).transpose(1, 0, 2, 3).reshape(tiles, -1, v.shape[3])),
            single(u.transpose(0, 2, 3, 1).reshape(tiles, u.shape[2], -1)),
        )
        self._inverse = (
            single((u * by_k[:, None, :, None]).transpose(0, 3, 1, 2).reshape(tiles, -1, u.shape[2])),
            single(v.transpose(1, 3, 0, 2).reshape(tiles, v.shape[3], -1)),
        )

    def forward(self, backend: Backend, values: Array, blocks: Sequence[Block], out: Array) -> None:
        """From (gathers, N, columns) into `out`, (gathers, K, columns). Either may be a view."""
        matrices, (wavenumbers, _) = [backend.constant(each) for each in self._forward], self.shape
        for columns, reached in blocks if backend.multiplies_views else [Block(slice(None), wavenumbers)]:
            part, target = values[..., columns], out[..., columns]
            if self.tiles == 1:
                _multiply(backend, matrices[0][:reached], part, target[:, :reached])
            else:
                used, reached = self._whole_tiles(reached)
                between = backend.xp.empty((len(part), used * self._rank, self.tiles, part.shape[2]), np.float32)
                first = matrices[0][:, : used * self._rank]
                _multiply(backend, first, _in_tiles(part, self.tiles), between.swapaxes(1, 2))
                between = between.reshape(len(part), used, -1, part.shape[2])
                _multiply(backend, matrices[1][:used], between, _in_tiles(target[:, :reached], used))
            target[:, reached:] = 0

    def inverse(self, backend: Backend, values: Array, blocks: Sequence[Block], out: Array) -> None:
        """From (gathers, K, columns) into `out`, (gathers, N, columns). Either may be a view."""
        matrices, (wavenumbers, _) = [backend.constant(each) for each in self._inverse], self.shape
        for columns, reached in blocks if backend.multiplies_views else [Block(slice(None), wavenumbers)]:
            part, target = values[..., columns], out[..., columns]
            if self.tiles == 1:
                _multiply(backend, matrices[0][..., :reached], part[:, :reached], target)
                continue
            used, reached = self._whole_tiles(reached)
            between = backend.xp.empty((len(part), used, self.tiles * self._rank, part.shape[2]), np.float32)
            _multiply(backend, matrices[0][:used], _in_tiles(part[:, :reached], used), between)
            between = between.reshape(len(part), used * self._rank, self.tiles, -1).swapaxes(1, 2)
            _multiply(backend, matrices[1][..., : used * self._rank], between, _in_tiles(target, self.tiles))

    def _whole_tiles(self, reached: int) -> tuple[int, int]:
        """The tiles that hold so many wavenumbers, and all of theirs."""
        size = self.shape[0] // self.tiles
        used = min(-(-reached // size), self.tiles)
        return used, used * size


def _in_tiles(values: Array, tiles: int) -> Array:
    """A view, as (gathers, tiles, rows of a tile, columns)."""
    return values.reshape(len(values), tiles, -1, values.shape[2])


def _multiply(backend: Backend, matrices: Array, values: Array, out: Array) -> None:
    if backend.multiplies_views:
        backend.xp.matmul(matrices, values, out=out)
        return
    values = values if values.flags.c_contiguous else term(values).on(backend)
    if out.flags.c_contiguous:
        backend.xp.matmul(matrices, values, out=out)
    else:
        out[...] = matrices @ values


def _factors(kernel: np.ndarray, tiles: int) -> tuple[np.ndarray, np.ndarray]:
    """U as (tiles of k, tiles of x, wavenumbers, rank), and V as (tiles of k, tiles of x, rank, offsets)."""
    pairs = single(kernel).reshape(tiles, -1, tiles, kernel.shape[1] // tiles).swapaxes(1, 2)
    places = (1 - np.cos(np.pi * np.linspace(0, 1, PROBES))) / 2  # closer at the ends, as interpolation needs
    rows = np.unique(np.rint(places * (pairs.shape[2] - 1)).astype(int))
    _, sizes, v = np.linalg.svd(pairs[:, :, rows], full_matrices=False)
    v = v[:, :, : (sizes > TOLERANCE * sizes[..., :1]).sum(axis=2).max()]
    return pairs @ v.swapaxes(2, 3), v

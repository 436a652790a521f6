"""Arithmetic on samples, as a short program that a back end runs in one pass over memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

MOST_OPERANDS, MOST_STEPS, MOST_SLOTS = 8, 64, 16  # as in kernels/evaluate.cu


class Operation(IntEnum):
    """In the order of kernels/evaluate.cu."""

    LOAD = 0  # an operand
    NUMBER = 1
    ADD = 2
    SUBTRACT = 3
    MULTIPLY = 4
    DIVIDE = 5
    MAXIMUM = 6  # NaN wins, as in NumPy
    MINIMUM = 7
    DIFFERS = 8  # 1 or 0
    ROOT = 9
    RAMP = 10  # sin^2(pi x / 2), from 0 at x <= 0 to 1 at x >= 1


@dataclass(frozen=True)
class Formula:
    """Each step is (operation, target slot, a, b). `a` and `b` are slots, or number an operand or a number."""

    steps: tuple[tuple[int, int, int, int], ...]
    numbers: tuple[float, ...]
    results: tuple[int, ...]  # the slot of the result, or those of its real and imaginary parts
    length: int  # of the result's rows, which are padded with zeros
    summed: int = 0  # the axis, 1 or 2, over which a real result is summed; 0 for none

    @property
    def slots(self) -> int:
        return 1 + max(map(itemgetter(1), self.steps))

    @property
    def dtype(self) -> type:
        return np.float32 if len(self.results) == 1 else np.complex64

    def shape(self, spanned: tuple[int, ...]) -> tuple[int, int, int]:
        """Of the result, for operands that together span that shape."""
        return spanned[0], 1 if self.summed == 1 else spanned[1], 1 if self.summed == 2 else self.length


def layout(operands: tuple[Any, ...]) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """The shape that they span, and the strides of each in samples: zero along an axis where it is broadcast."""
    return _layout(tuple([(each.shape, each.strides) for each in operands]))


@lru_cache(4096)
def _layout(operands: tuple[Any, ...]) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    strides = tuple(tuple(step // 4 * (size > 1) for size, step in zip(*each, strict=True)) for each in operands)
    return np.broadcast_shapes(*(shape for shape, _ in operands)), strides


def spanned_by(arrays: Sequence[Any]) -> tuple[int, ...]:
    """As `np.broadcast_shapes`, which takes as long as a pass over a small gather."""
    return _broadcast(frozenset(array.shape for array in arrays))


@lru_cache(1024)
def _broadcast(shapes: frozenset[tuple[int, ...]]) -> tuple[int, ...]:
    return np.broadcast_shapes(*shapes)

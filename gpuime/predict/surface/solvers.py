"""Conjugate gradients for an image, with no reading back from the device."""

from collections.abc import Callable
from typing import Any

from gpuime.backends import Array

REWEIGHTINGS = 3  # of a sparse image, each as dear as a plain solve


def image_by_conjugate_gradients(
    xp: Any,
    normal: Callable[[Array], Array],
    side: Array,
    allowed: Array,
    damping: float,
    steps: int,
    sparse: bool,
    axes: tuple[int, ...],
) -> Array:
    """Solves (normal + damping) image = side, with the image zero where it is not allowed.

    Each index outside `axes` is a problem of its own. A sparse image is solved again, each time with a weaker prior
    where it was strong.
    """

    def dot(a: Array, b: Array) -> Array:
        return (a * b).sum(axis=axes, keepdims=True)

    scatter = allowed
    for _ in range(REWEIGHTINGS if sparse else 1):
        residual = direction = scatter * side
        solution, size = 0 * residual, dot(residual, residual)
        floor = 1e-10 * size + 1e-30  # once converged, stay so
        for _ in range(steps):
            change = scatter * normal(scatter * direction) + damping * direction
            length = size / (xp.abs(dot(direction, change)) + floor)
            solution, residual, before = solution + length * direction, residual - length * change, size
            size = dot(residual, residual)
            direction = residual + size / (before + floor) * direction
        image = scatter * solution
        strength = xp.abs(image)
        scatter = strength / (strength.max(axis=axes, keepdims=True) + 1e-30)
    return image

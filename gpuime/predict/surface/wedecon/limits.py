"""The depths between which the image is free."""

import numpy as np

from gpuime.recipe.predictors import ImageParameters

ABOVE, SHALLOWEST = 0.2, 0.7  # the image begins so many wavelengths above the sea floor, but at that share of its depth
BELOW = 2  # wavelengths under twice the depth, where the sea floor's peg-leg at the source is corrected


def image_limits(parameters: ImageParameters, depths: np.ndarray, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    """Its top and its bottom under water of those depths. All are in metres."""
    top = np.maximum(depths - ABOVE * wavelength, SHALLOWEST * depths)
    bottom = 2 * depths + BELOW * wavelength
    return 0 * top + (parameters.min_depth or top), 0 * bottom + (parameters.max_depth or bottom)

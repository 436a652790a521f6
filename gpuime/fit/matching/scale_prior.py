"""What is known of the scalar for a prediction at true scale, before the data is seen: it is near 1.

Faint multiples fix it only roughly, so a fitted one is drawn toward that, each weighted by its precision.
"""

USUAL, SCATTER = 1.0, 0.3  # the best scalar, and its deviation, over 24 random stacks
LEAST_SHRINKAGE = 0.8  # a scale can also be ten times off, and this then costs only 4 % of the multiples' energy
ASSUMED_SHARE = 0.75  # it gains 15 / 16 as much as the whole, and costs 9 / 16 as much if there are no multiples


def _posterior(fitted: float, error: float) -> float:
    return (fitted * SCATTER**2 + USUAL * error**2) / (SCATTER**2 + error**2)


def shrinkage(fitted: float, significance: float) -> float:
    """The factor on a fitted scalar whose relative error is one over the significance. By default it is Wiener's."""
    if fitted > USUAL:
        return max(_posterior(fitted, fitted / significance) / fitted, LEAST_SHRINKAGE)
    return 1 / (1 + significance**-2)


def assumed_scalar(fitted: float, error: float) -> float:
    """The scalar for multiples that are known to be there, from a `fitted` one and its standard `error`."""
    return max(ASSUMED_SHARE * _posterior(fitted, error), 0.0)

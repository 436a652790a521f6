"""What the acoustic and the elastic reflectivity method share: absorption, and the multiples that a truth keeps."""

import numpy as np
import scipy.special

REFERENCE_HZ = 30.0  # where an absorbing layer has its stated velocity
LAG_ORDER = 6  # the window keeps nine tenths of a multiple at half the lag, and a fourteenth at twice


def complex_velocity(velocity: float, q: float, omega: np.ndarray) -> np.ndarray:
    """The constant-Q law, for time dependence exp(i omega t)."""
    power = np.arctan(1 / q) / np.pi
    return velocity * np.cos(np.pi * power / 2) * (1j * omega / (2 * np.pi * REFERENCE_HZ)) ** power


def lag_window(kept_lag: float) -> tuple[np.ndarray, np.ndarray]:
    """Rates s (1/s) and shares c, such that the sum of c exp(-s lag) is 1 - (1 - exp(-s[0] lag))^LAG_ORDER.

    That window is 1/2 at `kept_lag` seconds. With 0 it keeps no multiple.
    """
    if not kept_lag:
        return np.array([np.inf]), np.ones(1)
    orders = np.arange(1, LAG_ORDER + 1)
    rates = orders * -np.log(1 - 0.5 ** (1 / LAG_ORDER)) / kept_lag
    return rates, -((-1.0) ** orders) * scipy.special.comb(LAG_ORDER, orders)

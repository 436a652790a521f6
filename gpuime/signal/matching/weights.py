"""How much each sample counts in a fit.

Internal multiples are far weaker than primaries, so least squares spends its filters on cancelling primaries. The
robust fit takes a primary for the noise it is:

    w = 1 / (energy of the residual around the sample + floor).
"""

from dataclasses import dataclass

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.signal.envelopes import Envelope, total

FLOOR = 0.03  # of the multiples' energy: quieter samples get no more weight
LEAST_SQUARES_NOISE = 100  # times the floor: the constant variance that least squares assumes
TINY = 1e-16  # an energy, for gathers that peak near 1


@dataclass(frozen=True)
class Weighting:
    envelope: Envelope | None  # None for least squares
    usable: Array  # (G, X, T): 0 in mutes, and where samples are left out of the fit
    floor: Array  # broadcasts to that

    def __call__(self, backend: Backend, residual: Array) -> Array:
        if self.envelope is None:
            return self.usable / (LEAST_SQUARES_NOISE * self.floor)
        variance = self.envelope(backend, residual)
        variance += self.floor
        return self.usable / variance


def recorded(data: Array) -> Array:
    """Zeros in the data are a mute."""
    return (data != 0).astype(np.float32)


def before_matching(backend: Backend, envelope: Envelope, data: Array, models: Array) -> Weighting:
    """While the multiples' energy is unknown, the floor follows the data's typical energy where they are predicted."""
    xp, usable = backend.xp, recorded(data)
    predicted = (models * models).sum(axis=1) * usable
    log_energy = xp.log(envelope(backend, data) + TINY)
    typical = xp.exp(total(predicted * log_energy) / (total(predicted) + TINY**2))
    return Weighting(envelope, usable, FLOOR * typical)

"""How much each sample counts in a fit.

Internal multiples are far weaker than primaries, so least squares spends its filters on cancelling primaries. The
robust fit takes a primary for the noise it is:

    w = 1 / (energy of the residual around the sample + floor).
"""

from dataclasses import dataclass

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.steps.windows import TINY
from gpuime.backends.terms import Value, term
from gpuime.signal.envelopes import Envelope, total

FLOOR = 0.03  # of the multiples' energy: quieter samples get no more weight
LEAST_SQUARES_NOISE = 100  # times the floor: the constant variance that least squares assumes
SILENCE = 1e-4  # of the mean energy: quieter parts, as between the events of a synthetic, are raised no further


@dataclass(frozen=True)
class Weighting:
    """Gives w for a residual."""

    envelope: Envelope | None  # None for least squares
    usable: Value  # (G, X, T): 0 in mutes, and where samples are left out of the fit
    floor: Array  # broadcasts to that

    @property
    def least_variance(self) -> Array:
        """One over the largest weight."""
        return self.floor if self.envelope else LEAST_SQUARES_NOISE * self.floor

    def __call__(self, backend: Backend, residual: Value) -> Array:
        if self.envelope is None:
            return (term(self.usable) / self.least_variance).on(backend)
        return (self.usable / (term(self.envelope(backend, residual)) + self.floor)).on(backend)


def recorded(data: Array) -> Array:
    """Zeros in the data are a mute."""
    return (data != 0).astype(np.float32)


def before_matching(backend: Backend, envelope: Envelope, data: Array, models: Array) -> Weighting:
    """While the multiples' energy is unknown, the floor follows the data's typical energy where they are predicted."""
    xp, usable = backend.xp, term(data).nonzero().on(backend)
    energies = term(models[:, 0]).energy() if models.shape[1] == 1 else term((models * models).sum(axis=1))
    predicted = energies * usable
    log_energy = xp.log(envelope(backend, data) + TINY)
    typical = xp.exp(total(backend, predicted * log_energy) / (total(backend, predicted) + TINY**2))
    return Weighting(envelope, usable, FLOOR * typical)

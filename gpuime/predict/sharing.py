"""Predictions that serve several subtractions, so that a variant of the matching costs no second prediction."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from gpuime.backends import Array
from gpuime.recipe.files import plain
from gpuime.recipe.predictors import Predictor
from gpuime.signal.batch import Batch

MOST_BYTES = 1 << 30  # that are kept: 200 gathers of 640 traces and 8 s

_stores: list[dict[bytes, np.ndarray]] = []  # for all threads, since a fit makes its trials on several


@contextmanager
def shared() -> Iterator[None]:
    """Within this, one set of parameters predicts once from the same traces.

    Nothing else that a prediction depends on, such as the velocities, may change meanwhile.
    """
    _stores.append({})
    try:
        yield
    finally:
        _stores.pop()


def made_once(parameters: Predictor | None, batch: Batch, predict: Callable[[], Array]) -> Array:
    """What `predict` gives for the batch. A GPU predicts again, which is quicker than to read its traces back."""
    if not _stores or parameters is None or batch.geometry.lattice or not isinstance(batch.loaded, np.ndarray):
        return predict()
    digest, store = hashlib.blake2b(repr((plain(parameters), batch.count)).encode()), _stores[-1]
    for array in (batch.loaded, batch.geometry.traces, batch.geometry.keys):
        digest.update(array.tobytes())
    if (models := store.get(digest.digest())) is None:
        models = predict()
        if sum(each.nbytes for each in list(store.values())) < MOST_BYTES:
            store[digest.digest()] = models
    return models.copy()

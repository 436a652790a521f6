"""Predictions that serve several subtractions, so that a variant of the matching costs no second prediction."""

import copy
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from gpuime.backends import Array
from gpuime.core.estimate import Findings
from gpuime.recipe.files import plain
from gpuime.recipe.predictors import Predictor
from gpuime.signal.batch import Batch

MOST_BYTES = 1 << 30  # that are kept: 200 gathers of 640 traces and 8 s

Built = TypeVar("Built", bound=Findings)


@dataclass
class _Store:
    plans: dict[str, Any] = field(default_factory=dict)
    models: dict[bytes, np.ndarray] = field(default_factory=dict)


_stores: list[_Store] = []  # for all threads, since a fit makes its trials on several


@contextmanager
def shared() -> Iterator[None]:
    """Within this, one set of parameters builds its operators once, and predicts once from the same traces.

    Nothing else that a prediction depends on, such as the velocities, may change meanwhile.
    """
    _stores.append(_Store())
    try:
        yield
    finally:
        _stores.pop()


def built_once(parameters: Predictor, kind: type, build: Callable[[], Built]) -> Built:
    """A plan that takes on a subtraction of its own, but shares its operators. `kind` is that of its survey."""
    if not _stores:
        return build()
    plans, key = _stores[-1].plans, repr((plain(parameters), kind))
    plan = copy.copy(plans[key] if key in plans else plans.setdefault(key, build()))
    plan.chosen = dict(plan.chosen)
    return plan


def made_once(parameters: Predictor | None, batch: Batch, predict: Callable[[], Array]) -> Array:
    """What `predict` gives for the batch. A GPU predicts again, which is quicker than to read its traces back."""
    if not _stores or parameters is None or batch.geometry.lattice or not isinstance(batch.loaded, np.ndarray):
        return predict()
    digest, store = hashlib.blake2b(repr((plain(parameters), batch.count)).encode()), _stores[-1].models
    for array in (batch.loaded, batch.geometry.traces, batch.geometry.keys):
        digest.update(array.tobytes())
    if (models := store.get(digest.digest())) is None:
        models = predict()
        if sum(each.nbytes for each in list(store.values())) < MOST_BYTES:
            store[digest.digest()] = models
    return models.copy()

"""Trains the bank's classifier: by default, boosted trees and a small network."""

from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier

from ..._data.errors import InputError
from ..._monitor.bank.feature_table import NAMES
from ..._monitor.network import Blend, Perceptron
from ..classifiers import Trained, train
from ..job import Job
from ..presets import Bank
from ..threads import in_parallel
from .rows import single
from .training_set import TrainingSet

_HIDDEN = 24
# The number of trees and their learning rate, beside the network and alone.
_BESIDE, _ALONE = (20, 0.5), (36, 0.4)


def fit_classifiers(job: Job, rows: TrainingSet, folds: int, tuned: Any) -> list[Trained]:
    """One without each fold, and then one on everything, which goes on from a `tuned` network."""
    assert isinstance(job.method, Bank)
    method = job.method

    def without(fold: int) -> Trained:
        kept = rows.fold != fold
        if len(np.unique(rows.faulty[kept])) < 2:
            raise InputError(
                "The training flights hold too little unbroken, healthy data to learn from. "
                "Give longer flights, or leave out the channels that are mostly missing (--exclude)."
            )
        examples = rows.features[kept], rows.faulty[kept], job.seed
        if method.classifier is not None:
            return train(method.classifier if fold < folds or tuned is None else tuned, *examples)
        trees = train(_boosted(len(rows.faulty), *(_BESIDE if method.network else _ALONE)), *examples)
        if not method.network:
            return trees
        network = train(perceptron(job.seed), *examples)
        blend = Blend(trees.model, network.model)
        return Trained(blend, blend.share * network.importances + (1 - blend.share) * trees.importances)

    whole, *others = in_parallel(without, [folds, *range(folds)], job.progress, "Training the classifier")
    return [*others, whole]


def perceptron(seed: int) -> Perceptron:
    """As yet untrained."""
    rng = np.random.default_rng(seed)
    W, w = (rng.standard_normal(shape) / np.sqrt(shape[-1]) for shape in ((_HIDDEN, len(NAMES)), (_HIDDEN,)))
    return Perceptron(*map(single, (W, np.zeros(_HIDDEN), w, 0)))


def _boosted(rows: int, trees: int, rate: float) -> HistGradientBoostingClassifier:
    return HistGradientBoostingClassifier(
        max_iter=trees,
        max_depth=4,
        learning_rate=rate,
        monotonic_cst=[_direction(name) for name in NAMES],
        min_samples_leaf=int(np.clip(rows // 1000, 5, 100)),
        l2_regularization=max(rows / 2000, 5.0),
        max_features=0.25,
        max_bins=63,
        early_stopping=False,  # pyright: ignore[reportArgumentType]
    )


def _direction(name: str) -> int:
    """Whether more of a feature can only speak for a fault, or against one. Trees that know extrapolate better."""
    if name in ("novelty (middle)", "step spread against usual"):
        return -1
    return int(name.startswith(("consistent", "jitter", "unlikely", "stillness")))

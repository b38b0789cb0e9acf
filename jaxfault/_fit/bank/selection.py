"""Chooses the inputs of a signal's generators, by how well they predict flights that were left out."""

from collections.abc import Set
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._execute.programs import compiled
from ..._linear.least_squares import dot, solve_small
from ..._linear.xla import barrier
from ..._monitor.bank.dictionary import BENDS, LAST_STEP, LEVEL, MEDIUM, QUICK, STEP
from ..._monitor.bank.generators import BANDS
from .regression import robust_weights
from .rows import Rows

INPUTS = 6
_TERMS = [LEVEL, BENDS[1], STEP, LAST_STEP, QUICK, MEDIUM]
_CANDIDATES = 40
# An input that is missing for more of a signal's time than this would leave it unjudged as often.
_MOST_MISSING = 0.2
_RIDGE = 1e-3
# An input has to cut the errors by about this share to be worth the risk of depending on it.
_WORTH = 0.015
# Slow channels such as positions correlate by chance. One that tells nothing of a signal's quick changes has to cut
# the level's error by this share in every fold.
_WORTH_IF_SLOW = 0.1
# A band that an input spoils can be shielded from it by a stiffer ridge, so a loss counts for this share of a gain.
_SPOILT = 0.25

_Grams = Float[Array, "fold column column"]


class _Split(NamedTuple):
    """For each fold, the inner products of columns over the other folds, and over itself."""

    train: _Grams
    test: _Grams


def likeness(rows: Rows) -> Float[np.ndarray, "signal signal"]:
    """How strongly any band of one signal correlates with any band of another."""
    bands = (rows.terms[:, BANDS, :, ::2] * rows.usable[:, None, :, ::2]).reshape(3 * len(rows.terms), -1)
    return np.abs(_correlation(bands)).reshape(len(rows.terms), 3, -1, 3).max(axis=(1, 3))


@compiled
def _correlation(rows: Float[Array, "series row"]) -> Float[Array, "series series"]:
    centred = rows - rows.mean(axis=1, keepdims=True)
    centred /= jnp.linalg.norm(centred, axis=1, keepdims=True) + 1e-20
    return dot(centred, centred.T)


class Selector:
    """Greedy forward selection for one signal, among those most like it. `source` is the channel behind each signal."""

    def __init__(self, rows: Rows, signal: int, source: Int[np.ndarray, " signal"], alike: np.ndarray) -> None:
        own = rows.sound[signal]
        present = np.sum(rows.usable & own[None], axis=(1, 2)) >= (1 - _MOST_MISSING) * own.sum()
        ranked = np.argsort(-alike[: len(source)], kind="stable")
        candidates = ranked[(present & rows.eligible)[ranked] & (source[ranked] != source[signal])][:_CANDIDATES]
        # Padded to a round number, so that few sizes are compiled.
        self._count, places = len(candidates), min(-(-len(source) // 8) * 8, _CANDIDATES)
        self._candidates, self._source = np.append(candidates, np.full(places - len(candidates), signal)), source
        usable = rows.usable[self._candidates, None, :, ::2] * (np.arange(places) < self._count)[:, None, None, None]
        terms = rows.terms[..., ::2][np.ix_(self._candidates, np.array(_TERMS))] * usable
        bands, grain = rows.terms[signal, BANDS, :, ::2], np.float32(rows.grain[signal])
        self._split = _prepare(terms.reshape(-1, *bands.shape[1:]), bands, own[:, ::2], grain)
        self._known: dict[bytes, tuple[dict[int, float], float]] = {}

    def best(self, excluded: Set[int]) -> dict[int, float]:
        """The best inputs that are none of these channels, in order, each with how much it helps."""
        return self._select(excluded)[0]

    def unexplained(self, excluded: Set[int]) -> float:
        """The error in the level that those inputs leave, as a share of its standard deviation."""
        return self._select(excluded)[1]

    def _select(self, excluded: Set[int]) -> tuple[dict[int, float], float]:
        allowed = ~np.isin(self._source[self._candidates], list(excluded)) & (
            np.arange(len(self._candidates)) < self._count
        )
        if allowed.tobytes() not in self._known:
            picks, gains, levels = jax.device_get(_forward(self._split, allowed))
            chosen = {int(self._candidates[pick]): float(gain) for pick, gain in zip(picks, gains, strict=True) if gain}
            self._known[allowed.tobytes()] = chosen, float(np.exp(-levels[gains > 0].sum()))
        return self._known[allowed.tobytes()]


@compiled
def _prepare(
    terms: Float[Array, "column fold row"],
    bands: Float[Array, "3 fold row"],
    sound: Bool[Array, "fold row"],
    grain: Array,
) -> _Split:
    """The columns are the candidates' terms and then the bands, at unit length and with the mean regressed out."""
    columns = jnp.concatenate([terms, bands, jnp.ones_like(bands[:1])]).swapaxes(0, 1)

    def grams(weight: Float[Array, "fold row"]) -> tuple[_Grams, Array]:
        weighted = barrier(columns * jnp.sqrt(weight)[:, None])
        products = dot(weighted, weighted.mT)
        size = jnp.sqrt(jnp.diag(products.sum(axis=0))) + 1e-12
        return products / size[None, :, None] / size[None, None], size

    # Time in which a first model does badly, such as taxiing for an air-data sensor, weighs less from then on.
    rough, size = grams(sound.astype(terms.dtype))
    given, total = np.append(np.arange(len(terms)), -1), rough.sum(axis=0)
    weights = jax.scipy.linalg.solve(
        total[np.ix_(given, given)] + _RIDGE * jnp.eye(len(given)), total[given, -4:-1], assume_a="pos"
    )
    residual = bands.swapaxes(0, 1) - dot((weights / size[given, None] * size[None, -4:-1]).T[None], columns[:, given])
    test, _ = grams(robust_weights(residual.swapaxes(0, 1), sound, grain))

    train = test.sum(axis=0, keepdims=True) - test + 1e-9 * jnp.eye(len(size))[None]
    split = _eliminate(_Split(train, test), len(size) - 1, 1)
    variance = jnp.diagonal(split.train, axis1=1, axis2=2).mean(axis=0)
    return _Split((split.train + jnp.diag(_RIDGE * variance + 1e-9)[None])[:, :-1, :-1], split.test[:, :-1, :-1])


def _eliminate(split: _Split, first: Array | int, count: int) -> _Split:
    """What is left of every column once `count` of them are regressed out, as fitted on the training folds."""

    def some(x: Array, axis: int) -> Array:
        return jax.lax.dynamic_slice_in_dim(x, first, count, axis)

    train, test = some(split.train, 1), some(split.test, 1)
    weights = solve_small(some(train, 2), train)
    half = test - dot(some(test, 2), weights) / 2
    both = dot(jnp.concatenate([half, weights], axis=1).mT, jnp.concatenate([weights, half], axis=1))
    return _Split(split.train - dot(train.mT, weights), split.test - both)


@compiled
def _forward(split: _Split, allowed: Bool[Array, " candidate"]) -> tuple[Array, ...]:
    """The candidates in the order chosen, their gains (0 once none is worth adding), and those in the level."""
    width, count = len(_TERMS), len(allowed)
    columns = np.arange(count * width).reshape(count, width)

    def errors(grams: _Grams) -> Float[Array, "fold 3"]:
        return jnp.maximum(jnp.diagonal(grams[:, -3:, -3:], axis1=1, axis2=2), 0)

    def blocks(grams: _Grams) -> tuple[Array, Array]:
        return grams[:, columns[:, :, None], columns[:, None, :]], grams[:, :-3, -3:].reshape(-1, count, width, 3)

    # Below this share of its variance, an error is lost in rounding.
    floor = 1e-5 * errors(split.test) + 1e-12

    def add_one(carry: tuple[_Split, Array], _: None) -> tuple[tuple[_Split, Array], tuple[Array, ...]]:
        split, allowed = carry
        (own, cross), (test_own, test_cross) = blocks(split.train), blocks(split.test)
        weights = solve_small(jnp.where(allowed[None, :, None, None], own, jnp.eye(width)[None, None]), cross)
        before = (errors(split.test) + floor)[:, None]
        after = jnp.maximum(
            before + jnp.sum(weights * (dot(test_own, weights) - 2 * test_cross), axis=2), floor[:, None]
        )
        gain = jnp.log(before.sum(axis=0) / after.sum(axis=0)) / 2
        level, gain = gain[:, -1], jnp.where(gain < 0, _SPOILT * gain, gain)
        in_every_fold = jnp.min(jnp.log(before[..., -1] / after[..., -1]) / 2, axis=0)
        real = (gain[:, :2].mean(axis=1) > _WORTH / 2) | (in_every_fold > _WORTH_IF_SLOW)
        gain = jnp.where(allowed & real & (gain.mean(axis=1) > _WORTH), gain.mean(axis=1), 0)
        best = jnp.argmax(gain)
        allowed = allowed & (jnp.arange(count) != best) & (gain[best] > 0)
        return (_eliminate(split, best * width, width), allowed), (best, gain[best], level[best])

    return jax.lax.scan(add_one, (split, allowed), length=INPUTS)[1]

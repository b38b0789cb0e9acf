"""Fits one generator by weighted ridge regression: on everything, and without each fold, in one compiled call."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._execute.programs import compiled
from ..._linear.covariance import moving_sum
from ..._linear.least_squares import dot, reduce, ridge_path, solve_small
from ..._linear.recurrence import Recurrence
from ..._linear.series import BLOCK
from ..._linear.xla import barrier, joined, one_by_one
from ..._monitor.bank.consensus import Offsets
from ..._monitor.bank.dictionary import ACTIVITY, BENDS, LAST_STEP, LEVEL, STEP
from ..._monitor.bank.generators import BANDS, REGIME, Generators
from .rows import Rows

# The levels of this many inputs schedule the gains on the bands of this many.
_SCHEDULERS, _SCHEDULED = 3, 4
# Each band takes the ridge, relative to a column's variance, and the stiffness that do best on left-out folds. The
# stiffness multiplies the ridge on products, and its root that on bends; the greater leaves a nearly linear model.
_RIDGES = np.array([1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0], np.float32)
_STIFFNESSES = np.array([10.0, 1e5], np.float32)
_CONTEXT_RIDGE, _NOVELTY_RIDGE = 0.05, 1e-3
# The first fit, which finds the rows that weigh less, takes every so many.
_PILOT = 4


class Fit(NamedTuple):
    """The fields of `Generators` for one, without each fold and then on everything; and its typical spreads."""

    A: Float[Array, "model 2"]
    B: Float[Array, "model 3 input_term"]
    scheduled: Float[Array, "model scheduler_band leading_band"]
    context: Float[Array, "model 6 input_regime"]
    bias: Float[Array, "model 9"]
    spread_range: Float[Array, "model 2 4"]
    whitening: Float[Array, "model component leading_band"]
    centre: Float[Array, "model component"]
    usual: Float[Array, " 4"]


def fit_generator(rows: Rows, signal: int, inputs: Sequence[int], places: int) -> Fit:
    terms = np.zeros((places, *rows.terms.shape[1:]), np.float32)
    terms[: len(inputs)] = rows.terms[list(inputs)]
    sound = rows.sound[signal] & rows.usable[list(inputs)].all(axis=0)
    own = np.concatenate([rows.terms[signal, (*BANDS, LAST_STEP)], rows.past[signal, None]])
    behaviour = np.stack([rows.terms[signal, ACTIVITY], rows.still[signal]])
    return jax.device_get(_fit(terms, own, behaviour, sound, np.float32(rows.grain[signal]), np.float32(rows.spacing)))


def _local_mean(x: Float[Array, "*series row"], width: int) -> Float[Array, "*series row"]:
    """Over a window of rows centred on each."""
    ahead = jnp.pad(x.reshape(-1, x.shape[-1]), ((0, 0), (0, width // 2)))
    sums = jax.vmap(lambda series: moving_sum(jnp.zeros(BLOCK, x.dtype), series, jnp.asarray(width, x.dtype)))(ahead)
    return sums[:, width // 2 :].reshape(x.shape) / width


def _quantiles(x: Float[Array, "series fold row"], sound: Bool[Array, "fold row"], shares: list[float]) -> Array:
    """Of a sample of the sound rows, with the axes (share, series); 0 if there is none."""
    every = max(sound.size // 2048, 1)
    ranked = jnp.sort(jnp.where(sound[None], x, jnp.inf)[..., ::every].reshape(len(x), -1), axis=1)
    places = (jnp.asarray(shares, x.dtype) * (sound[:, ::every].sum() - 1)).astype(jnp.int32)
    return jnp.nan_to_num(ranked[:, places].T, posinf=0)


def robust_weights(
    residual: Float[Array, "3 fold row"], sound: Bool[Array, "fold row"], grain: Float[Array, ""]
) -> Float[Array, "fold row"]:
    """Less for the stretches in which the residuals are large."""
    local = _local_mean(jnp.where(sound[None], residual, 0) ** 2, 9) + grain**2
    typical = _quantiles(local, sound, [0.6])[0] + grain**2
    return sound / (1 + jnp.mean(local / typical[:, None, None], axis=0))


class _Reduced(NamedTuple):
    """A regression's rows, reduced to square factors of the columns [1, regressors, targets].

    Attributes:
        test: Of each fold.
        train: Without each fold, and then of all.
    """

    test: Float[Array, "fold column column"]
    train: Float[Array, "model column column"]

    @classmethod
    def of(cls, columns: Float[Array, "column fold row"], weight: Float[Array, "fold row"]) -> "_Reduced":
        columns, roots = joined([jnp.ones_like(columns[:1]), columns]), barrier(jnp.sqrt(weight))
        test = one_by_one(lambda fold: reduce((columns[:, fold] * roots[fold, None]).T), np.arange(len(weight)))
        kept = 1 - np.eye(len(test) + 1, len(test), dtype=np.float32)
        return cls(test, one_by_one(lambda keep: reduce((keep[:, None, None] * test).reshape(-1, len(columns))), kept))

    def solve(
        self, regressors: int, stiffness: Array | float, ridges: np.ndarray
    ) -> Float[Array, "model ridge _ target"]:
        """The weights of [1, regressors] by the SVD. The first row of a factor holds the means, which bear no ridge."""
        size = jnp.linalg.norm(self.train[-1, 1:, 1 : 1 + regressors], axis=0)
        scale = (size + 1e-6 * jnp.abs(self.train[-1, 0, 0]) + 1e-20) * jnp.sqrt(stiffness)

        def one(factor: Array) -> Array:
            means, (x, y) = (
                factor[0] / (factor[0, 0] + 1e-20),
                jnp.split(factor[1 : 1 + regressors, 1:], [regressors], 1),
            )
            slopes = ridge_path(x / scale[None], y, jnp.asarray(ridges)) / scale[None, :, None]
            intercept = means[None, None, 1 + regressors :] - dot(means[None, None, 1 : 1 + regressors], slopes)
            return jnp.concatenate([intercept, slopes], axis=1)

        return one_by_one(one, self.train)


def _left_out(weights: Float[Array, "model column output"], columns: Float[Array, "_ fold row"]) -> Array:
    """Predictions, with the axes (output, fold, row), in which each fold's come from the model that did not see it."""
    by_fold = [dot(own[1:].T, columns[:, fold]) + own[0, :, None] for fold, own in enumerate(weights[:-1])]
    return jnp.stack(by_fold, axis=1)


def _means(design: Array, own: Array, weight: Array, curvature: np.ndarray) -> Float[Array, "model column 3"]:
    """For each band, the weights of [1, design, own past].

    The own past serves the step alone. It is regressed on the design like a band, and the step on what is left of it.
    """
    reduced, count = _Reduced.of(jnp.concatenate([design, own]), weight), len(design)
    paths = one_by_one(lambda stiffness: reduced.solve(count, stiffness**curvature, _RIDGES), _STIFFNESSES)
    options = paths.swapaxes(0, 1).reshape(len(reduced.train), -1, *paths.shape[-2:])
    # Times a factor, these give the residuals of the bands and of the own past.
    misses = jnp.concatenate(
        [-options, jnp.broadcast_to(jnp.eye(len(own)), (*options.shape[:2], len(own), len(own)))], 2
    )
    left = dot(reduced.train[:, None], misses)
    products = dot(left.mT, left)
    ridge = (1e-4 * jnp.trace(products[..., 3:, 3:], axis1=2, axis2=3) + 1e-20)[..., None, None] * jnp.eye(2)[
        None, None
    ]
    A = solve_small(products[..., 3:, 3:] + ridge, products[..., 3:, :1])
    misses = misses[..., :3].at[..., :1].add(-dot(misses[..., 3:], A))
    loss = jnp.sum(dot(reduced.test[:, None], misses[:-1]) ** 2, axis=(0, 2))
    best = jnp.stack([misses[:, choice, :, band] for band, choice in enumerate(loss.argmin(axis=0))], axis=-1)
    return -jnp.concatenate([best[:, : 1 + count], best[:, -2:]], axis=1)


@compiled
def _fit(
    terms: Float[Array, "input term fold row"],
    own: Float[Array, "5 fold row"],
    behaviour: Float[Array, "2 fold row"],
    sound: Bool[Array, "fold row"],
    grain: Float[Array, ""],
    spacing: Float[Array, ""],
) -> Fit:
    """`own` is the signal's three bands, and then its past."""
    shape, limit = sound.shape, Generators.__dataclass_fields__["schedule_limit"].default
    linear = terms.reshape(-1, *shape)
    schedulers, leading = barrier((jnp.clip(terms[:_SCHEDULERS, LEVEL], -limit, limit), terms[:_SCHEDULED, BANDS]))
    products = (schedulers[:, None] * leading.reshape(1, -1, *shape)).reshape(-1, *shape)
    design, bent = joined([linear, products]), np.isin(np.arange(terms.shape[1]), BENDS)
    curvature = np.append(np.tile(0.5 * bent, len(terms)), np.ones(len(products))).astype(np.float32)

    pilot = _Reduced.of(jnp.concatenate([linear, own[:3]])[..., ::_PILOT], sound[:, ::_PILOT].astype(own.dtype))
    rough = pilot._replace(train=pilot.train[-1:]).solve(len(linear), 1.0, _RIDGES[3:4])[0, 0]
    misses = own[:3] - (dot(rough[1:].T, linear.reshape(len(linear), -1)) + rough[0, :, None]).reshape(3, *shape)
    means = _means(design, own, robust_weights(misses, sound, grain), curvature)
    residual = jnp.where(sound[None], own[:3] - _left_out(means, jnp.concatenate([design, own[3:]])), 0)

    gain = jnp.minimum(spacing / Offsets().spans[0], 1)
    offset = Recurrence.scalar(1 - gain, jnp.zeros(len(sound)), gain * residual[2])
    shift = residual[2] - jnp.roll(offset, jnp.ceil(BLOCK / spacing).astype(jnp.int32), axis=1)
    errors = jnp.abs(jnp.concatenate([residual, (shift * sound)[None]])) + grain
    context, spread_range, usual = _context(terms[:, REGIME].reshape(-1, *shape), errors, behaviour, sound)

    bias, B, scheduled, A = jnp.split(means.mT, np.cumsum([1, len(linear), len(products)]), axis=-1)
    scheduled = (
        scheduled.reshape(len(means), 3, _SCHEDULERS, -1).swapaxes(1, 2).reshape(len(means), 3 * _SCHEDULERS, -1)
    )
    spread_range = jnp.broadcast_to(spread_range, (len(means), *spread_range.shape))
    bias, whitening = jnp.hstack([bias[..., 0], context[:, 0]]), _whitening(terms[:_SCHEDULED, BANDS], sound)
    return Fit(A[:, 0], B, scheduled, context[:, 1:].mT, bias, spread_range, *whitening, usual)


def _whitening(
    bands: Float[Array, "input 3 fold row"], sound: Bool[Array, "fold row"]
) -> tuple[Float[Array, "model component leading_band"], Float[Array, "model component"]]:
    """From the covariance of the inputs' medium bands and levels. Their steps say only how rough the ride is."""
    slow = np.flatnonzero(np.tile(np.not_equal(BANDS, STEP), len(bands)))
    columns = bands.reshape(-1, *sound.shape)[slow, :, ::2]
    weight = (1 - np.eye(len(sound) + 1, len(sound), dtype=np.float32))[..., None] * sound[None, :, ::2]
    weight = (weight / (weight.sum(axis=(1, 2), keepdims=True) + 1e-9)).reshape(len(weight), 1, -1)
    columns = columns.reshape(1, len(slow), -1)
    mean = jnp.sum(weight * columns, axis=2, keepdims=True)
    covariance = dot(weight * (columns - mean), (columns - mean).mT)
    # An empty place has no variance and no component, so the others count for more.
    filled = jnp.mean(jnp.diagonal(covariance[-1]) > 0)
    identity = np.eye(len(slow), dtype=np.float32)[None]
    root = one_by_one(jnp.linalg.cholesky, covariance + (_NOVELTY_RIDGE * covariance + 1e-9) * identity)
    inverse = solve_small(root, jnp.broadcast_to(identity, root.shape)) / jnp.sqrt(jnp.maximum(filled, 1e-3))
    return jnp.zeros((*inverse.shape[:2], 3 * len(bands))).at[..., slow].set(inverse), dot(inverse, mean)[..., 0]


def _context(
    regime: Float[Array, "regressor fold row"], errors: Float[Array, "4 fold row"], behaviour: Array, sound: Array
) -> tuple[Float[Array, "model column 6"], Float[Array, "2 4"], Float[Array, " 4"]]:
    """The weights for the logarithms of the spreads and for the behaviour, and the spreads' range and median.

    The spread is a gamma regression with a log link, which Fisher scoring solves by a few plain ones.
    """
    regime, errors, behaviour, sound = (x[..., ::2] for x in (regime, errors, behaviour, sound))

    def score(targets: Float[Array, "4 fold row"], _: None) -> tuple[Array, tuple[Array, Array]]:
        reduced = _Reduced.of(jnp.concatenate([regime, targets, behaviour]), sound.astype(errors.dtype))
        weights = reduced.solve(len(regime), 1.0, np.array([_CONTEXT_RIDGE], np.float32))[:, 0]
        expected = dot(weights[-1, 1:, :4].T, regime.reshape(len(regime), -1)) + weights[-1, 0, :4, None]
        expected = expected.reshape(errors.shape)
        return expected + jnp.minimum(errors * jnp.exp(-expected), 8) - 1, (weights, expected)

    _, (weights, expected) = jax.lax.scan(score, jnp.log(_local_mean(errors, 3)), length=3)
    low, usual, high = _quantiles(expected[-1], sound, [0.02, 0.5, 0.999])
    return weights[-1], jnp.stack([low, high + 1]), jnp.exp(usual)

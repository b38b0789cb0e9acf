"""Residual generators: small extended DMDc models, each of one signal from a few others."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._linear.least_squares import dot
from ..._linear.xla import fold, in_cache, joined, stack, stored, take
from .dictionary import ACTIVITY, LAST_STEP, LEVEL, MEDIUM, STEP, TERMS, Lifted

# What a generator predicts of its signal: from a tick ago, from some ticks ago, and from the other signals alone.
BANDS = (STEP, MEDIUM, LEVEL)
# The terms that say what regime an input is in.
REGIME = tuple(range(ACTIVITY + 1))
# Rows of the table behind `Predictions`.
LEVEL_RESIDUAL, LEVEL_SPREAD, AVAILABLE = 2, 5, 10
_ONLY_STEP = np.equal(BANDS, STEP).astype(np.float32)[None, :, None]


class Predictions(NamedTuple):
    """What the generators make of each tick. The axes of generators and ticks are arranged by each use.

    Attributes:
        residual: Of each band.
        spread: The error to expect in each band, and in the level once its recent offset is removed.
        behaviour: The activity to expect of the signal, and the chance that it holds still.
        novelty: How unlike those of training the leading inputs are, as a logarithm that is about 0 on average.
        available: 1 where all the generator's inputs are warm.
    """

    residual: Float[Array, "..."]
    spread: Float[Array, "..."]
    behaviour: Float[Array, "..."]
    novelty: Float[Array, "..."]
    available: Float[Array, "..."]

    @classmethod
    def of(cls, table: Float[Array, "11 ..."]) -> "Predictions":
        return cls(table[:3], table[3:7], table[7:9], table[9], table[10])


class Generators(eqx.Module):
    """For each band, `x[k] = (the signal's own past) + (B_0 + Σ u_i[k] B_i) φ(u[k])`, with φ the terms of the inputs u.

    The own past is `x[k-1]` plus A times its last movements for the step, the medium observer's estimate for the medium
    band, and nothing for the level. The levels u_i of the leading inputs schedule the gains on the others.

    Attributes:
        target: The signal that each generator predicts.
        inputs: The signals that it reads; the number of signals marks an empty place.
        A: On the target's last step and last quick innovation.
        B: B_0, on the terms of one input after another.
        scheduled: Each B_i in turn, on the bands of the leading inputs.
        context: From the inputs' regime to the logarithms of the `spread`, and then to the `behaviour`.
        bias: What is added to the bands, and then to the context.
        spread_range: The least and greatest logarithm of each spread, as seen in training.
        whitening, centre: Take the leading inputs' bands to components with no mean and unit covariance in training.
        novelty_floor: Added to the mean square of those, so that the most familiar inputs have a finite logarithm.
        schedule_limit: The scheduling levels are cut off here, so that no term grows faster than its inputs.
    """

    target: Int[Array, "*generator"]
    inputs: Int[Array, "*generator input"]
    A: Float[Array, "*generator 2"]
    B: Float[Array, "*generator 3 input_term"]
    scheduled: Float[Array, "*generator scheduler_band leading_band"]
    context: Float[Array, "*generator 6 input_regime"]
    bias: Float[Array, "*generator 9"]
    spread_range: Float[Array, "*generator 2 4"]
    whitening: Float[Array, "*generator component leading_band"]
    centre: Float[Array, "*generator component"]
    novelty_floor: float = eqx.field(static=True, default=0.1)
    schedule_limit: float = eqx.field(static=True, default=3.0)

    def __call__(self, lifted: Lifted) -> Float[Array, "generator 11 tick"]:
        """The rows of `Predictions`."""
        phi, warm = _tables(lifted)
        available = functools.reduce(jnp.minimum, (take(warm, place) for place in self.inputs.T))
        batch = self, self.observed(lifted), available
        return in_cache(lambda each: _predict(phi, *each), batch, ticks=phi.shape[2])

    def observed(self, lifted: Lifted) -> Float[Array, "generator 3 tick"]:
        """What the inputs have to explain: each band of the target, less what its own past carries over."""
        terms, past = jnp.asarray(lifted.terms), jnp.asarray(lifted.past)
        own = stack([*(terms[term] for term in (*BANDS, LAST_STEP)), past], axis=1)
        carried = self.A[:, :1] * take(own[:, 3], self.target) + self.A[:, 1:] * take(own[:, 4], self.target)
        return take(own[:, :3], self.target) - _ONLY_STEP * carried[:, None]


def _predict(
    phi: Float[Array, "term place tick"],
    one: Generators,
    observed: Float[Array, "3 tick"],
    available: Float[Array, " tick"],
) -> Float[Array, "11 tick"]:
    def terms_of(inputs: Array, terms: Sequence[int]) -> Float[Array, "input_term tick"]:
        rows = inputs[:, None] + phi.shape[1] * np.array(terms, np.int32)[None]
        return take(phi.reshape(-1, phi.shape[2]), rows.ravel())

    leading = terms_of(one.inputs[: one.scheduled.shape[1] // len(BANDS)], BANDS)
    products = dot(jnp.concatenate([one.scheduled, one.whitening]), leading)
    bands = dot(one.B, terms_of(one.inputs, range(TERMS))) + one.bias[:3, None]
    for i in range(0, len(one.scheduled), len(BANDS)):
        u = jnp.clip(leading[i + BANDS.index(LEVEL)], -one.schedule_limit, one.schedule_limit)
        bands += u[None] * products[i : i + len(BANDS)]
    context = dot(one.context, terms_of(one.inputs, REGIME)) + one.bias[3:, None]
    spread = jnp.exp(jnp.clip(context[:4], *one.spread_range[..., None]))
    components = products[len(one.scheduled) :] - one.centre[:, None]
    novelty = jnp.log(one.novelty_floor + fold(jnp.add, components**2) / len(components))
    return joined([observed - bands, spread, context[4:], novelty[None], available[None]])


@stored
def _tables(lifted: Lifted) -> tuple[Float[Array, "term place tick"], Float[Array, "place tick"]]:
    """φ, and 1 where each signal is warm. An empty place has terms of 0, and is always warm."""
    warm = jnp.pad(jnp.asarray(lifted.warm, jnp.float32), ((0, 1), (0, 0)), constant_values=1)
    return jnp.pad(lifted.terms, ((0, 0), (0, 1), (0, 0))), warm

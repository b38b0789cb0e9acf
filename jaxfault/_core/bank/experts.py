"""Several small DMDc models of each signal, each from other inputs, so that one is left when an input fails."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..monitor import PRECISION
from .terms import BLOCK, LAST_STEP, LEVEL, MEDIUM, STEP, Lifted, rows, settle

# What an expert predicts of its signal: from a tick ago, from some ticks ago, and from the other signals alone.
BANDS = (STEP, MEDIUM, LEVEL)
# The levels of this many leading inputs scale further predictions, which makes the model bilinear. They are bounded,
# so that no term grows faster than its inputs.
SCHEDULED, GAIN_LIMIT = 3, 3.0
# After the rows of the predictions come those of the context: the logarithm of the error to expect in each band, and
# in the level once its recent offset is removed; the signal's activity; and the chance that it holds still.
CONTEXT = 3 * (1 + SCHEDULED)
OUTPUTS = CONTEXT + 6


def pick(x: Array, index: Int[Array | np.ndarray, "..."]) -> Array:
    """`x[index]`, without the checks that indexing adds."""
    return settle(x).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Opinions(NamedTuple):
    """What every expert makes of one block. `usable` is where all its inputs are there and trusted."""

    residual: Float[Array, "expert signal 3 tick"]
    spread: Float[Array, "expert signal 4 tick"]
    habits: Float[Array, "expert signal 2 tick"]
    usable: Bool[Array, "expert signal tick"]


class Experts(eqx.Module):
    """For each band, `x[k] = (the signal's own past) + (B_0 + Σ u_i[k] B_i) · terms(u[k])`, with u the inputs.

    The own past is `x[k - 1]` plus `momentum` times its last movements, the medium observer's estimate, or nothing.

    Attributes:
        inputs: The signals that each expert reads; the number of signals marks an empty place.
        weights: For each output, on the terms of one input after another.
        spread_range: The least and greatest logarithm of each expected error, as seen in training.
    """

    inputs: Int[Array, "expert signal input"]
    weights: Float[Array, "expert signal output regressor"]
    bias: Float[Array, "expert signal output"]
    momentum: Float[Array, "expert signal 2"]
    spread_range: Float[Array, "2 expert signal 4"]

    def __call__(self, lifted: Lifted, trusted: Bool[Array, " signal"]) -> Opinions:
        experts, signals, _ = self.inputs.shape
        inputs = pick(jnp.pad(lifted.terms.reshape(signals, -1), ((0, 1), (0, 0))), self.inputs)
        inputs = inputs.reshape(experts, signals, -1, BLOCK)
        outputs = jnp.einsum("esor,esrt->esot", self.weights, inputs, precision=PRECISION)
        outputs = outputs + self.bias[..., None]
        prediction = outputs[:, :, :3]
        levels = jnp.pad(jnp.clip(lifted.terms[:, LEVEL], -GAIN_LIMIT, GAIN_LIMIT), ((0, 1), (0, 0)))
        gains = settle(pick(levels, jnp.moveaxis(self.inputs[..., :SCHEDULED], -1, 0)))
        for i in range(SCHEDULED):
            prediction += gains[i, :, :, None] * outputs[:, :, 3 * i + 3 : 3 * i + 6]
        own = rows(*(lifted.terms[:, term] for term in BANDS))[None]
        carried = self.momentum[..., :1] * lifted.terms[None, :, LAST_STEP] + self.momentum[..., 1:] * lifted.past[None]
        of_step = (np.array(BANDS) == STEP).astype(np.float32)[None, None, :, None]
        residual = own - (prediction + settle(carried)[:, :, None] * of_step)
        spread = jnp.exp(jnp.clip(outputs[:, :, CONTEXT:-2], *self.spread_range[..., None]))
        reads = (self.inputs[..., None] == np.arange(signals)[None, None, None]).sum(axis=2, dtype=jnp.float32)
        unfit = jnp.where(lifted.ready & trusted[:, None], 0, jnp.float32(1))
        usable = jnp.einsum("esi,it->est", reads, unfit, precision=PRECISION) == 0
        return Opinions(*settle((residual, spread, outputs[:, :, -2:])), usable)

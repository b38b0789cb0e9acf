"""Differentiable classifiers: the bank's own small network, or a user's."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._linear.xla import barrier
from .trees import Forest


class Network(eqx.Module):
    """Hands a module one sample at a time, with features of about unit size.

    Features have long tails, so the module sees `(squashed(feature) - centre) / spread`.

    Attributes:
        module: From a vector of features to one number, the log-odds of a fault.
        limit: A squashed feature approaches this, and is half of it where the feature equals it.
    """

    module: eqx.Module
    centre: Float[Array, " feature"]
    spread: Float[Array, " feature"]
    limit: float = eqx.field(static=True, default=2.0)

    def __call__(self, features: Float[Array, "feature *sample"]) -> Float[Array, "*sample"]:
        rows = self.squashed(features.reshape(len(features), -1))
        rows = barrier((rows - self.centre[:, None]) * (1 / self.spread[:, None]))
        module = self.module if isinstance(self.module, Perceptron) else jax.vmap(self.module, in_axes=1)  # pyright: ignore[reportArgumentType]
        with jax.default_matmul_precision("highest"):
            return module(rows).reshape(features.shape[1:])

    def squashed(self, features: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.limit * features / (self.limit + abs(features))


class Perceptron(eqx.Module):
    """The log-odds `w · relu(W x + b) + c`, of all samples at once."""

    W: Float[Array, "hidden feature"]
    b: Float[Array, " hidden"]
    w: Float[Array, " hidden"]
    c: Float[Array, ""]

    def __call__(self, x: Float[Array, "feature sample"]) -> Float[Array, " sample"]:
        return self.w @ jax.nn.relu(self.W @ x + self.b[:, None]) + self.c


class Blend(eqx.Module):
    """A weighted mean of two opinions. A network adds up faint signs, and trees stay sober where data were few.

    Attributes:
        share: The network's.
        bound: Its log-odds are cut off here.
    """

    trees: Forest
    network: Network
    share: float = eqx.field(static=True, default=0.6)
    bound: float = eqx.field(static=True, default=7.0)

    def __call__(self, features: Float[Array, "feature *sample"]) -> Float[Array, "*sample"]:
        smooth = jnp.clip(self.network(features), -self.bound, self.bound)
        return self.share * smooth + (1 - self.share) * self.trees(features)

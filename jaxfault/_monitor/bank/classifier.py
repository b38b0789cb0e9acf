"""The bank's third stage: one classifier for all checks."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._linear.xla import barrier
from ..stages import AbstractClassifier
from .feature_table import NAMES

_DRIFT, _BIAS = NAMES.index("consistent drift (short)"), NAMES.index("consistent bias (middle)")


class SharedClassifier(AbstractClassifier):
    """The model's log-odds, with a floor where the level is far off by every generator's account.

    Few examples are that far off, and a model may have learned to doubt them for reasons that do not carry over.

    Attributes:
        model: From features along the first axis to log-odds.
        rare: For the features that measure errors, the size that is rare for each check in healthy flights; else 1.
        damping: The model reads each feature divided by this power of that.
        sure: Beyond this the model's log-odds count only by their logarithm. A network's have no bound, and would raise
            alarms in a fault's first tick, before the residuals can say whose it is.
        blatant: At this multiple of what is rare, the floor is at even odds.
        steepness: The odds of the floor go with this power of the error.
    """

    model: Any
    rare: Float[Array | np.ndarray, "feature check"]
    damping: Float[Array | np.ndarray, ""]
    sure: float = eqx.field(static=True, default=7.0)
    blatant: float = eqx.field(static=True, default=3.0)
    steepness: float = eqx.field(static=True, default=3.0)

    def __call__(self, features: Float[Array, "feature tick check"]) -> Float[Array, "tick check"]:
        odds = self.model(barrier(features * barrier(jnp.asarray(self.rare) ** -self.damping)[:, None]))
        odds = jnp.minimum(odds, self.sure) + jnp.log(1 + jnp.maximum(odds - self.sure, 0))
        error = jnp.minimum(*(features[row] / self.rare[row, None] for row in (_DRIFT, _BIAS)))
        floor = self.steepness * jnp.log(jnp.maximum(error / self.blatant, 1))
        return barrier(jnp.where(error > self.blatant, jnp.maximum(odds, floor), odds))

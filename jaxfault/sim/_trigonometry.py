"""Angles in float32 by power series, since XLA's CPU backend calls the C library once per element for them."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(7)]
_ARCTANGENT = [(-1) ** k / (2 * k + 1) for k in range(5)]


def sine_cosine(angle: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Accurate to float32 rounding within ±90°."""
    if angle.dtype == jnp.float64:
        return jnp.sin(angle), jnp.cos(angle)
    return angle * _even_series(angle, _SINE), _even_series(angle, _COSINE)


def direction(
    x: Float[Array, "*shape"], y: Float[Array, "*shape"], length: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """The angle of a vector whose length is known. Accurate to float32 rounding within ±30°."""
    if x.dtype == jnp.float64:
        return jnp.arctan2(y, x)
    half = y / (length + x)  # The tangent of half the angle, for which the series converges faster.
    return 2 * half * _even_series(half, _ARCTANGENT)


def _even_series(x: Float[Array, "*shape"], coefficients: Sequence[float]) -> Float[Array, "*shape"]:
    square = x * x
    total = square * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * square
    return total + coefficients[0]

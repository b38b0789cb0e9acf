"""The 1976 US standard atmosphere, interpolated as in Stengel's FLIGHT program (Flight Dynamics, 2004)."""

import itertools
import math
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

SEA_LEVEL_DENSITY = 1.225
_EARTH_RADIUS = 6_367_435.0
_KNOTS = (0.0, 2500.0, 5000.0, 10_000.0, 11_100.0, 15_000.0, 20_000.0)
_LOG_DENSITY_RATIOS = tuple(map(math.log, (1.0, 0.781, 0.601, 0.338, 0.293, 0.159, 0.073)))
_SOUND_SPEEDS = (340.294, 330.563, 320.545, 299.532, 295.069, 295.069)  # Constant from the fifth knot up.


def log_density_ratio(altitude: Float[Array, ""]) -> Float[Array, ""]:
    """ln(ρ / ρ at sea level) at a geometric altitude in metres."""
    return _interpolate(altitude, _LOG_DENSITY_RATIOS)


def sound_speed(altitude: Float[Array, ""]) -> Float[Array, ""]:
    """In m/s. The source looks this up by geopotential altitude, unlike density; its results depend on that."""
    return _interpolate(altitude / (1 + altitude * (1 / _EARTH_RADIUS)), _SOUND_SPEEDS)


def _interpolate(altitude: Float[Array, ""], values: Sequence[float]) -> Float[Array, ""]:
    # A chain of selects fuses into the caller's vector loop; the search and gather of jnp.interp do not.
    total = jnp.asarray(values[0])
    for (low, below), (high, above) in itertools.pairwise(zip(_KNOTS, values, strict=False)):
        total = jnp.where(altitude > low, below + (altitude - low) * ((above - below) / (high - low)), total)
    return total

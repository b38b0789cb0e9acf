"""White noise drawn step by step inside a solver's loop.

`jax.random` runs Threefry as a loop of its own on a CPU, which costs more than the aircraft's equations. Written out,
the same hash (Salmon et al., "Parallel random numbers: as easy as 1, 2, 3", 2011) is one vector kernel.
"""

import math

import jax
from jaxtyping import Array, DTypeLike, Float, UInt32

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def threefry(key: UInt32[Array, " 2"], counter: UInt32[Array, ""]) -> tuple[UInt32[Array, ""], UInt32[Array, ""]]:
    """Threefry-2x32 with 20 rounds, of the words (0, counter)."""
    schedule = key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA
    left, right = schedule[0], counter + schedule[1]
    for block in range(1, 6):
        for bits in _ROTATIONS[(block - 1) % 2]:
            left += right
            right = ((right << bits) | (right >> (32 - bits))) ^ left
        left += schedule[block % 3]
        right += schedule[(block + 1) % 3] + block
    return left, right


def normal_pair(
    key: UInt32[Array, " 2"], counter: UInt32[Array, ""], dtype: DTypeLike
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Two independent standard normal numbers, the same to rounding in float32 and float64."""

    def normal(word: UInt32[Array, ""]) -> Float[Array, ""]:
        uniform = ((word >> 9).astype(dtype) + 0.5) * 2.0**-22 - 1  # Exact in float32, and never ±1.
        return math.sqrt(2) * jax.lax.erf_inv(uniform)

    left, right = threefry(key, counter)
    return normal(left), normal(right)

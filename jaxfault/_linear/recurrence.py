"""The linear recurrence `e[k] = F e[k-1] + r[k]`, as a scan over blocks.

Within a block it is one matrix product with powers of F. `Recurrence.of` lays those out for a matrix, and
`Recurrence.scalar` is the much cheaper form for a number that many series share.
"""

import functools
import operator
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .least_squares import dot
from .series import BLOCK
from .xla import barrier

# Products with a state this small are written out row by row, which spares stacking and transposing the rows.
FEW = 6
_LEAST_POLE = 1e-3
# Steps that are written out as one sum. Fewer would take more loops, and more would take more arithmetic.
_AT_ONCE = 4
Rows = Float[Array, "state time"] | list[Float[Array, " time"]]


class Recurrence(eqx.Module):
    """`e[k] = F e[k-1] + r[k]`, of which the first few components are read.

    Attributes:
        drive: From a block's r to its outputs, and then to its last e.
        carry: From the e before a block to the same.
    """

    drive: Float[Array, "*stack block_state outputs_and_state"]
    carry: Float[Array, "*stack state outputs_and_state"]

    @classmethod
    def of(cls, F: Float[Array, "state state"], outputs: int) -> "Recurrence":
        size = len(F)
        powers, top = jnp.eye(size, dtype=F.dtype)[None], F
        while len(powers) < BLOCK:
            powers, top = jnp.concatenate([powers, dot(powers, top[None])]), dot(top, top)
        powers = jnp.concatenate([powers, top[None]])
        # Row 0 is the sample before the block, and a lag beyond the last power picks the zeros.
        lag = np.arange(BLOCK)[None, :] - np.arange(-1, BLOCK)[:, None]
        read = jnp.pad(powers[:, :outputs], ((0, 1), (0, 0), (0, 0)))[np.where(lag < 0, BLOCK + 1, lag)]
        read = read.transpose(3, 0, 2, 1).reshape(size, BLOCK + 1, -1)
        both = jnp.concatenate([read, powers[::-1].transpose(2, 0, 1)], axis=2)
        return cls(both[:, 1:].reshape(size * BLOCK, -1), both[:, 0])

    @staticmethod
    def scalar(F: ArrayLike, before: Float[Array, "..."], r: Float[Array, "..."], axis: Literal[-1, -2] = -1) -> Array:
        """Every e, shaped like `r`, whose `axis` is time.

        Along the last axis there may be any number of blocks. Along the last but one there is one, and F may differ
        along the first.
        """
        lag = (np.arange(BLOCK)[None] - np.arange(-1, BLOCK)[:, None]).astype(np.float32)
        # Row 0 is the sample before the block. A floor under F keeps the gradient of its powers finite.
        logs = jnp.log(jnp.maximum(F, _LEAST_POLE)).reshape(-1, 1, 1) * np.abs(lag)[None]
        powers = barrier(jnp.where(lag[None] >= 0, jnp.exp(logs), 0).astype(r.dtype))
        if axis == -2:
            before, r = barrier((before, r))
            parts = [before[:, None]]
            for first in range(0, BLOCK, _AT_ONCE):
                terms = [parts[-1][:, -1:], *(r[:, k : k + 1] for k in range(first, first + _AT_ONCE))]
                weighted = (powers[:, k, :_AT_ONCE, None] * term for k, term in enumerate(terms))
                parts.append(barrier(functools.reduce(operator.add, weighted)))
            return barrier(jnp.concatenate(parts[1:], axis=1))
        driven = dot(r.reshape(-1, BLOCK), powers[0, 1:]).reshape(before.size, -1, BLOCK)
        _, starts = jax.lax.scan(lambda e, end: (powers[0, 0, -1] * e + end, e), before.ravel(), driven[..., -1].T)
        carried = dot(starts.T.reshape(-1, 1), powers[0, :1])
        return driven.reshape(r.shape) + carried.reshape(r.shape)

    def __call__(
        self, before: Float[Array, " state"], r: Rows, valid: Bool[Array, " time"]
    ) -> tuple[Float[Array, " state"], Float[Array, "output time"]]:
        """The last e and the outputs. Where not `valid`, r counts as 0, and a whole block of that resets e to 0."""
        size = len(before)
        if size <= FEW:
            rows = barrier([jnp.where(valid, row, 0) for row in r])
            blocks = jnp.concatenate([row.reshape(-1, BLOCK) for row in rows], axis=1)
        else:
            rows = jnp.where(valid[None], jnp.asarray(r), 0)
            blocks = rows.reshape(size, -1, BLOCK).transpose(1, 0, 2).reshape(-1, size * BLOCK)
        leap = self.carry[:, -size:]

        def advance(e: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
            pushed, alive = block
            return jnp.where(alive, jnp.sum(e[:, None] * leap, axis=0) + pushed, 0), e

        alive = valid.reshape(-1, BLOCK).any(axis=1)
        after, starts = jax.lax.scan(advance, before.astype(blocks.dtype), (dot(blocks, self.drive[:, -size:]), alive))
        outputs = dot(blocks, self.drive[:, :-size]) + dot(starts, self.carry[:, :-size])
        return after, outputs.reshape(len(blocks), -1, BLOCK).transpose(1, 0, 2).reshape(-1, len(valid))

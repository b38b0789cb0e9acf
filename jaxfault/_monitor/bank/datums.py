"""Lets a signal whose level depends on the place or the day start a flight at a level that training never saw."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._linear.least_squares import dot
from ..._linear.xla import barrier, take
from .dictionary import LEVEL, Lifted
from .generators import AVAILABLE, LEVEL_RESIDUAL, LEVEL_SPREAD, Generators


class DatumState(NamedTuple):
    """The datum of each floating generator, 0 for none; and whether its first reading has been compared."""

    datum: Float[Array | np.ndarray, " floating"]
    taken: Bool[Array | np.ndarray, " floating"]


class Datums(eqx.Module):
    """The other channels cannot say what air pressure to expect at another airfield, but they can follow its changes.

    So a generator of such a signal takes its first residual as the flight's datum, if the reading is unfamiliar and far
    from the estimate. While the datum explains the residual, it is taken off, and no generator reads the signal.

    Attributes:
        floating: The generators that may take a datum.
        familiar: For each, the least and the greatest reading that takes none.
        far: A first residual of fewer spreads than this takes none either.
    """

    floating: Int[Array, " floating"]
    familiar: Float[Array, "2 floating"]
    far: float = eqx.field(static=True, default=6.0)

    def start(self) -> DatumState:
        return DatumState(np.zeros(len(self.floating), np.float32), np.zeros(len(self.floating), bool))

    def __call__(
        self, before: DatumState, generators: Generators, lifted: Lifted, table: Float[Array, "generator 11 tick"]
    ) -> tuple[DatumState, Float[Array, "generator 11 tick"]]:
        """`table` is what the generators gave, and comes back corrected."""
        if not len(self.floating):
            return before, table
        signal = generators.target[self.floating]
        residual, spread, available = (
            take(table, self.floating)[:, row] for row in (LEVEL_RESIDUAL, LEVEL_SPREAD, AVAILABLE)
        )
        level, sampled = jnp.asarray(lifted.terms)[LEVEL, signal], jnp.asarray(lifted.present & lifted.sampled)[signal]
        compared = (available > 0) & sampled
        ticks, first = np.arange(level.shape[1])[None], jnp.argmax(compared, axis=1, keepdims=True)
        unfamiliar = (level < self.familiar[0, :, None]) | (level > self.familiar[1, :, None])
        takes = (ticks == first) & compared & unfamiliar & (jnp.abs(residual) > self.far * spread)
        datum = jnp.where(before.taken, before.datum, jnp.sum(jnp.where(takes, residual, 0), axis=1))

        known = before.taken[:, None] | (ticks >= first)
        applies = known & (jnp.abs(residual - datum[:, None]) < jnp.abs(residual))
        readers = jnp.any(generators.inputs[:, :, None] == signal[None, None], axis=1)
        takers = np.arange(len(table))[:, None] == self.floating[None]
        spoilt = dot(readers.astype(table.dtype), applies.astype(table.dtype)) > 0
        corrected = table[:, LEVEL_RESIDUAL] - dot(takers.astype(table.dtype), datum[:, None] * applies)
        after = DatumState(datum, before.taken | compared.any(axis=1))
        # Once all that reads the table is stored, it can be changed in place.
        after, table, *rows = barrier((after, table, corrected, table[:, AVAILABLE] * ~spoilt))
        for row, values in zip((LEVEL_RESIDUAL, AVAILABLE), rows, strict=True):
            table = jax.lax.dynamic_update_index_in_dim(table, values, row, axis=1)
        return after, barrier(table)

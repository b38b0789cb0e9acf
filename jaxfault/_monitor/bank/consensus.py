"""Pools the usable generators of each check into one residual, after taking out each one's slow error."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._linear.series import BLOCK
from ..._linear.xla import fold, stack, stored, take
from .generators import Predictions

_BySlot = Float[Array, "slot tick check"]
_ByBand = Float[Array, "5 tick check"]

# Which of a generator's residuals and spreads each band takes.
_RESIDUALS, _SPREADS = np.array([[0, 1, 2, 2, 2], [0, 1, 3, 2, 2]], np.int32)


class OffsetState(NamedTuple):
    """Sums of the level's residuals, and then their number.

    Attributes:
        pending: Over the last block. They join the totals a block late, once it is known that they raised no alarm.
        totals: Over earlier blocks, fading over each span.
    """

    pending: Float[Array | np.ndarray, "2 slot check"]
    totals: Float[Array | np.ndarray, "2 span slot check"]


class Offsets(eqx.Module):
    """Observers of each generator's slow error, which differs from flight to flight. They move once a block.

    Attributes:
        spans: The ticks over which the recent and the long-run offset are remembered.
        prior: The belief that there is no offset weighs as much as this many ticks.
        reach: A residual pulls as if it were at most this many spreads from the long-run offset.
    """

    spans: tuple[float, float] = eqx.field(static=True, default=(96.0, 640.0))
    prior: float = eqx.field(static=True, default=8.0)
    reach: float = eqx.field(static=True, default=4.0)

    def start(self, slots: int, checks: int) -> OffsetState:
        return OffsetState(np.zeros((2, slots, checks), np.float32), np.zeros((2, 2, slots, checks), np.float32))

    @stored
    def __call__(
        self,
        before: OffsetState,
        residual: _BySlot,
        spread: _BySlot,
        trusted: Bool[Array, "slot check"],
        counted: _BySlot,
    ) -> tuple[OffsetState, Float[Array, "span slot check"]]:
        """The sums after this block, and the offsets that apply within it.

        A generator that is not `trusted` keeps its long-run offset. It drops the recent one and the last block, into
        which the fault had crept.
        """
        fade = np.exp(-BLOCK / np.array(self.spans, np.float32))[None, :, None, None]
        long_run = before.totals[:, 1:] * (np.array(self.spans, np.float32) / self.spans[1])[None, :, None, None]
        totals = jnp.where(trusted[None, None], fade * before.totals + before.pending[:, None], long_run)
        offsets = totals[0] / (totals[1] + self.prior)
        centre, room = offsets[1, :, None], self.reach * spread
        weight = counted * trusted[:, None]
        pulls = weight * jnp.clip(residual, centre - room, centre + room)
        pending = fold(jnp.add, jnp.moveaxis(stack([pulls, weight]), 2, 0))
        return OffsetState(pending, totals), offsets


class Pooled(NamedTuple):
    """The usable generators of each check as one, for each of `feature_table.BANDS`.

    Attributes:
        residual, spread, behaviour, novelty: Their weighted means.
        z: The step's residual, in spreads.
        consistent: The part of each residual, in spreads, that no generator speaks against. A faulty input leaves
            little of it, since some generator does not read that input.
        surprise: Not pooled: the greatest of each usable generator's residuals, in its own spreads.
    """

    residual: _ByBand
    spread: _ByBand
    behaviour: Float[Array, "2 tick check"]
    novelty: Float[Array, "tick check"]
    z: Float[Array, "tick check"]
    consistent: _ByBand
    surprise: _BySlot


class Consensus(eqx.Module):
    """Weights each generator by how small an error it expects.

    Attributes:
        power: The weights are the spreads to minus this power. Above 2, since the generators' errors are correlated.
        doubt: A generator allows an error as large as it sees itself, plus this many of its spreads.
    """

    power: int = eqx.field(static=True, default=3)
    doubt: float = eqx.field(static=True, default=2.0)

    @stored
    def __call__(self, predictions: Predictions, offsets: Float[Array, "span slot check"], usable: _BySlot) -> Pooled:
        r, s, weight = self._by_band(predictions, offsets, usable)
        mean, spread = _weighted(weight, r), _weighted(weight, s)
        behaviour = _weighted(weight[:, :1], predictions.behaviour.swapaxes(0, 1))
        novelty = _weighted(weight[:, -1], predictions.novelty)
        sign, size, usable = jnp.where(mean < 0, -1, 1), jnp.abs(mean)[None], usable[:, None]
        seen = sign[None] * r
        allowed = fold(jnp.minimum, jnp.where(usable > 0, seen + self.doubt * s, size))
        consistent = sign * jnp.clip(allowed, 0, size[0]) / spread
        surprise = fold(jnp.maximum, (usable * jnp.abs(r) / s).swapaxes(0, 1))
        return Pooled(mean, spread, behaviour, novelty, mean[0] / spread[0], consistent, surprise)

    @stored
    def _by_band(self, predictions: Predictions, offsets: Array, usable: _BySlot) -> tuple[Array, Array, Array]:
        """Each generator's residual, spread and weight, with the axes (slot, band, tick, check)."""
        none = jnp.zeros_like(offsets)
        offsets = jnp.concatenate([none, offsets, none[:1]])[:, :, None]
        residual = (take(predictions.residual, _RESIDUALS) - offsets).swapaxes(0, 1)
        spread = take(predictions.spread, _SPREADS).swapaxes(0, 1)
        # The floor leaves an even share to each generator where none is usable.
        return residual, spread, usable[:, None] / spread**self.power + 1e-12


@stored
def _weighted(weight: Array, x: Array) -> Array:
    return fold(jnp.add, weight * x) / fold(jnp.add, weight)

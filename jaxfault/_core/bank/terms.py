"""From samples to ticks, and from ticks to the terms that the bank's linear models are written in."""

import itertools
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..angles import Angles
from ..monitor import PRECISION, Chunk

BLOCK = 16
# A signal counts again this many ticks after a gap, or after the flight's start.
WARM_UP = 8
# Readings are cut off at this many standard deviations.
_LIMIT = 32.0
_ACTIVITY_GAIN = 0.3
_ROUNDING = 0.3

LEVEL, BENDS = 0, (1, 2, 3)
ACTIVITY, STEP, LAST_STEP, QUICK, MEDIUM, SLOW = range(4, 10)
TERMS = 10

_T = TypeVar("_T")


class Ticks(NamedTuple):
    """Each signal over the samples of each tick.

    Attributes:
        mean: NaN if any sample is missing.
        wiggle: The distance travelled to and fro within the tick, per sample.
        sampled: Whether any sample was fresh.
    """

    mean: Float[Array, "signal tick"]
    wiggle: Float[Array, "signal tick"]
    last: Float[Array, "signal tick"]
    sampled: Bool[Array, "signal tick"]


def to_ticks(chunk: Chunk, angles: Angles, stride: int) -> Ticks:
    values = jnp.clip(angles.lift(chunk.values), -_LIMIT, _LIMIT)
    samples = values.reshape(len(values), -1, stride)
    # Sums written out over the few samples of a tick vectorise along time; a reduction over that axis does not.
    if stride <= 32:
        each = [samples[..., i] for i in range(stride)]
        rise = sum((sample - each[0] for sample in each[1:]), jnp.zeros_like(each[0]))
        path = sum((jnp.abs(b - a) for a, b in itertools.pairwise(each)), jnp.zeros_like(each[0]))
    else:
        rise, path = (samples - samples[..., :1]).sum(-1), jnp.abs(jnp.diff(samples)).sum(-1)
    first, last = samples[..., 0], samples[..., -1]
    sampled = jnp.ones(first.shape, bool)
    if chunk.fresh is not None:
        sampled = jnp.asarray(chunk.fresh)[angles.source].reshape(samples.shape).any(-1)
    return Ticks(first + rise / stride, (path - jnp.abs(last - first)) / stride, last, sampled)


def settle(x: _T) -> _T:
    """Have `x` stored. XLA would otherwise fuse its computation into every use, and repeat it for each."""
    if jax.__version_info__ >= (0, 12):
        return jax.lax.optimization_barrier(x)

    # Older compilers for the CPU drop barriers before they fuse, but do not fuse across a branch.
    def branch(x: _T) -> _T:
        return jax.lax.cond(jax.lax.optimization_barrier(np.True_), lambda x: x, lambda x: jax.tree.map(jnp.sqrt, x), x)

    return jax.lax.platform_dependent(x, cpu=branch, default=lambda x: x)


def rows(*series: Float[Array, "signal tick"]) -> Float[Array, "signal row tick"]:
    return settle(jnp.stack(settle(jnp.broadcast_arrays(*series)), axis=1))


def filtered(
    drive: Float[Array, "signal bank tick"], pole: Float[Array, " bank"], before: Float[Array, "signal bank"]
) -> Float[Array, "signal bank tick"]:
    """`y[k] = pole y[k - 1] + drive[k]` over one block, as a product with powers of the pole."""
    lag = (np.arange(BLOCK)[None] - np.arange(-1, BLOCK)[:, None]).astype(np.float32)[None]
    powers = jnp.where(lag >= 0, jnp.maximum(pole, 1e-2)[:, None, None] ** np.abs(lag), 0)
    return (
        jnp.einsum("sbi,bik->sbk", drive, powers[:, 1:], precision=PRECISION) + before[..., None] * powers[None, :, 0]
    )


def running_max(x: Float[Array, "*row tick"]) -> Float[Array, "*row tick"]:
    """The greatest value so far in the block."""
    upto = np.tri(BLOCK, dtype=bool).T.reshape(*(1,) * (x.ndim - 1), BLOCK, BLOCK)
    return jnp.where(upto, settle(x)[..., None], -jnp.inf).max(axis=-2)


def since_reset(
    step: Float[Array, "signal row tick"], reset: Bool[Array, "signal tick"], before: Float[Array, "signal row"]
) -> Float[Array, "signal row tick"]:
    """The running sum of `step` >= 0 over one block, which a reset takes to 0."""
    total = before[..., None] + jnp.einsum("sri,ki->srk", step, np.tri(BLOCK, dtype=np.float32), precision=PRECISION)
    return total - running_max(jnp.where(reset[:, None], total, 0))


def delayed(x: Float[Array, "*row tick"], before: Float[Array, "*row"]) -> Float[Array, "*row tick"]:
    return jnp.concatenate([before[..., None], x[..., :-1]], axis=-1)


class Memory(NamedTuple):
    """Each signal at the last tick of the block before: its mean and last sample, its filters, and its last gap."""

    readings: Float[Array, "signal 2"]
    filters: Float[Array, "signal 5"]
    gap: Float[Array, " signal"]


class Lifted(NamedTuple):
    """One block of every signal, as the models see it.

    Attributes:
        terms: See `Lift`.
        past: The signal's quick innovation, one tick ago.
        ready: Where the signal is present and warmed up.
        still: Where it was sampled and had not changed.
    """

    terms: Float[Array, "signal term tick"]
    past: Float[Array, "signal tick"]
    ready: Bool[Array, "signal tick"]
    sampled: Bool[Array, "signal tick"]
    still: Bool[Array, "signal tick"]


class Lift(eqx.Module):
    """The dictionary of extended DMD, for each signal x alone.

    Its terms are x, its rounded distance from three knots, the logarithm of its recent movement, its last two steps,
    and the innovations `e[k] = (1 - K) e[k - 1] + x[k] - x[k - 1]` of three observers that expect x to stay where it
    is. Only steps drive them, so a gap does not enter them.

    Attributes:
        gains: The three gains K, quickest first.
        calm: The movement in a tick that is typical of each signal.
        knots: The levels at which a signal's effect on others may change slope.
    """

    gains: Float[Array, " 3"]
    calm: Float[Array, " signal"]
    knots: Float[Array, "signal 3"]

    def start(self) -> Memory:
        filters = self.calm[:, None] * np.array([[0, 0, 0, 1, 0]], np.float32)
        return Memory(jnp.full((len(self.calm), 2), jnp.nan, jnp.float32), filters, jnp.full_like(self.calm, -1))

    def __call__(self, memory: Memory, ticks: Ticks) -> tuple[Memory, Lifted]:
        readings = rows(ticks.mean, ticks.last)
        before = settle(delayed(readings, memory.readings))
        valid, change = ~jnp.isnan(ticks.mean), ticks.mean - before[:, 0]
        level, step = jnp.where(valid, ticks.mean, 0), jnp.where(jnp.isnan(change), 0, change)
        movement = jnp.where(jnp.isnan(change), self.calm[:, None], jnp.abs(step) + ticks.wiggle)
        poles = 1 - jnp.append(self.gains, _ACTIVITY_GAIN)
        filters = filtered(rows(step, step, step, _ACTIVITY_GAIN * movement), poles, memory.filters[:, :4])
        filters = settle(jnp.concatenate([filters, step[:, None]], axis=1))
        past = delayed(filters, memory.filters)
        activity = jnp.log(0.2 + filters[:, 3] / self.calm[:, None])
        bends = jnp.sqrt((level[:, None] - self.knots[..., None]) ** 2 + _ROUNDING**2)
        parts = level[:, None], bends, activity[:, None], step[:, None], past[:, 4:], filters[:, :3]
        terms = settle(jnp.concatenate(settle(parts), axis=1))
        index = np.arange(BLOCK, dtype=np.float32)[None]
        gap = running_max(jnp.where(valid, memory.gap[:, None], index))
        still = (ticks.last == before[:, 1]) & (ticks.wiggle == 0) & ticks.sampled
        lifted = Lifted(terms, past[:, 0], -gap + index > WARM_UP, ticks.sampled, still)
        return Memory(readings[..., -1], filters[..., -1], jnp.maximum(gap[:, -1] - BLOCK, -2 * WARM_UP)), lifted

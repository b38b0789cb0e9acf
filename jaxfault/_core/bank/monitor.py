"""The bank's step: observe a block, let the trees score it, and decide whom to blame."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..angles import Angles
from ..monitor import Chunk, Monitor, Scores
from ..trees import Forest
from .evidence import Evidence, Observers, Trail
from .features import NAMES
from .terms import BLOCK, Ticks, running_max, to_ticks

# A rival whose score is within this of the accused's is named beside it.
_CLOSE = 2.0


def over_blocks(body: Callable[[Any, Any], tuple[Any, Any]], state: Any, series: Any) -> tuple[Any, Any]:
    """`lax.scan` over the blocks of arrays whose last axis is ticks, with results joined along that axis again."""
    blocks = jax.tree.map(lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], -1, BLOCK), -2, 0), series)
    state, results = jax.lax.scan(body, state, blocks)
    return state, jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), results)


class State(NamedTuple):
    """`flagged` is the mask of channels not to be trusted, and `quiet` the ticks since each last looked faulty."""

    trail: Trail
    flagged: Bool[Array, " channel"]
    quiet: Float[Array, " channel"]


class BankMonitor(Monitor):
    """Judges every channel, so that a fault in any is not blamed on another, and reports on `sensors`.

    Attributes:
        raising: The score that raises each channel's alarm, if no related channel has a higher one.
        holding: The lower score that keeps it on.
    """

    observers: Observers
    forest: Forest
    raising: Float[Array, " channel"]
    holding: Float[Array, " channel"]
    angles: Angles
    sensors: tuple[int, ...] = eqx.field(static=True)
    stride: int = eqx.field(static=True)
    bridge: int = eqx.field(static=True)

    @property
    def block(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return BLOCK * self.stride

    @property
    def threshold(self) -> Float[Array, " sensor"]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.raising[np.array(self.sensors)]

    def start(self) -> State:
        return State(self.observers.start(), jnp.zeros(self.raising.shape, bool), jnp.zeros_like(self.raising))

    def step(self, state: State, chunk: Chunk) -> tuple[State, Scores]:
        return over_blocks(lambda *now: self._block(*now)[:2], state, to_ticks(chunk, self.angles, self.stride))

    def explain(self, state: State, chunk: Chunk) -> tuple[State, Float[Array, "feature tick"]]:
        def body(state: State, ticks: Ticks) -> tuple[State, Array]:
            state, _, evidence = self._block(state, ticks)
            features = jnp.where(evidence.judged[None], evidence.features, jnp.nan)
            return state, features[:, self._reported].swapaxes(0, 1).reshape(-1, BLOCK)

        return over_blocks(body, state, to_ticks(chunk, self.angles, self.stride))

    def feature_names(self, channels: list[str]) -> list[str]:
        signals = self.angles.names(channels)
        return [f"{signals[row]}: {name}" for row in self._reported for name in NAMES]

    @property
    def _reported(self) -> np.ndarray:
        return np.flatnonzero(np.isin(self.angles.source, self.sensors))

    def _block(self, state: State, ticks: Ticks) -> tuple[State, Scores, Evidence]:
        trail, evidence = self.observers(state.trail, ticks, state.flagged[self.angles.source])
        score = jnp.where(evidence.judged, self.forest(evidence.features), -jnp.inf)
        if self.angles.wrapping:
            score = jnp.maximum(score, score[self.angles.partner])[: self.angles.channels]
        raised, rival = self._accuse(score, state.flagged)
        alarm = (state.flagged[:, None] | raised) & (score > self.holding[:, None])
        since = jnp.min(jnp.where(alarm, np.arange(BLOCK - 1, -1, -1, dtype=np.float32)[None], jnp.inf), axis=1)
        quiet = jnp.minimum(since, jnp.where(state.flagged, state.quiet + BLOCK, self.bridge + 1))
        scores = Scores(jnp.where(score > -jnp.inf, score, jnp.nan), alarm, self.angles.lower(evidence.estimate), rival)
        reported = jax.tree.map(lambda x: x[np.array(self.sensors)], scores)
        return State(trail, quiet <= self.bridge - BLOCK, quiet), reported, evidence

    def _accuse(self, score: Float[Array, "channel tick"], flagged: Bool[Array, " channel"]) -> tuple[Array, Array]:
        """From which tick of the block each channel stands accused, and its closest rival.

        A channel waits while one of its inputs has had a higher score and is over its own threshold. If that input was
        the cause, the evidence goes away once it is flagged; if not, the channel's turn comes in the next block.
        """
        source = np.append(self.angles.source, self.angles.channels)
        inputs = jnp.asarray(source)[
            self.observers.experts.inputs[:, : len(score)].swapaxes(0, 1).reshape(len(score), -1)
        ]
        peak = running_max(jnp.where(flagged[:, None], -jnp.inf, score))

        def of_inputs(x: Array) -> Array:
            return jnp.pad(x, ((0, 1), (0, 0)), constant_values=-jnp.inf).at[inputs].get(mode="promise_in_bounds")

        ahead = of_inputs(jnp.where(peak > self.raising[:, None], peak, -jnp.inf)).max(axis=1)
        raised = running_max(((score > self.raising[:, None]) & (score >= ahead)).astype(score.dtype)) > 0
        rivals = of_inputs(peak)
        best = rivals.max(axis=1)
        closest = jnp.max(jnp.where(rivals == best[:, None], inputs[..., None], -1), axis=1)
        return raised, jnp.where(best > score - _CLOSE, closest, -1)

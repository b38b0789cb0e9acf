"""The bank's step: observe a block, let the trees score it, and decide whom to blame."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..angles import Angles
from ..monitor import Chunk, Monitor, Scores
from ..trees import Forest
from .evidence import Evidence, Observers, Trail
from .features import NAMES
from .terms import BLOCK, Ticks, filtered, running_max, settle, to_ticks

# A rival whose score is within this of the accused's is named beside it.
_CLOSE = 1.0
# An error shows clearly if it is this many times what an expert expects.
_CLEAR = 4.0
# The trees' log-odds are averaged over a few ticks and over many. Manoeuvres that the models have not seen look like
# faults for some seconds, so the quick average has to be higher by a margin to count as much.
SPANS, MARGIN = (3.0, 48.0), 2.8
# Once a flagged channel has looked healthy for a block, it takes this much more to say that the fault is back.
RELAPSE = 1.5
# Where both averages start, and what they are fed while a channel cannot be judged.
PRIOR = -3.0


def over_blocks(body: Callable[[Any, Any], tuple[Any, Any]], state: Any, series: Any) -> tuple[Any, Any]:
    """`lax.scan` over the blocks of arrays whose last axis is ticks, with results joined along that axis again."""
    blocks = jax.tree.map(lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], -1, BLOCK), -2, 0), series)
    state, results = jax.lax.scan(body, state, blocks)
    return state, jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), results)


class Judge(eqx.Module):
    """The trees, which all signals share, and the factors that put each signal's features on a common scale."""

    forest: Forest
    factors: Float[Array, "feature signal"]
    angles: Angles

    def __call__(
        self, averages: Float[Array, "channel 2"], features: Float[Array, "feature signal tick"], judged: Array
    ) -> Float[Array, "channel 2 tick"]:
        """The quick and the slow average of each channel's log-odds over one block, carrying on from `averages`."""
        odds = jnp.where(judged, self.forest(features * self.factors[..., None]), PRIOR)
        if self.angles.wrapping:
            odds = jnp.maximum(odds, odds[self.angles.partner])[: self.angles.channels]
        gains = 1 / np.array(SPANS, np.float32)
        return settle(filtered(odds[:, None] * gains[None, :, None], jnp.asarray(1 - gains), averages))


class State(NamedTuple):
    """`flagged` is the mask of channels not to be trusted, and `quiet` the ticks since each last looked faulty."""

    trail: Trail
    flagged: Bool[Array, " channel"]
    quiet: Float[Array, " channel"]
    averages: Float[Array, "channel 2"]


class BankMonitor(Monitor):
    """Judges every channel, so that a fault in any is not blamed on another, and reports on `sensors`.

    Attributes:
        raising: The score that raises each channel's alarm, if no related channel has a higher one.
        holding: The quick average that keeps it on.
    """

    observers: Observers
    judge: Judge
    raising: Float[Array, " channel"]
    holding: Float[Array, " channel"]
    sensors: tuple[int, ...] = eqx.field(static=True)
    stride: int = eqx.field(static=True)
    bridge: int = eqx.field(static=True)

    @property
    def block(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return BLOCK * self.stride

    @property
    def threshold(self) -> Float[Array, " sensor"]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.raising[np.array(self.sensors)]

    @property
    def angles(self) -> Angles:
        return self.judge.angles

    def start(self) -> State:
        zero = np.zeros(self.angles.channels, np.float32)
        rest = zero > 0, zero, np.full((len(zero), 2), PRIOR, np.float32)
        return State(self.observers.start(), *map(jnp.asarray, rest))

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

    def alternative(self, channel: int, rival: int, error: float, sudden: bool) -> int:
        experts = self.observers.experts
        reads = np.append(self.angles.source, -1)[np.asarray(experts.inputs)]
        typical = np.exp(np.asarray(experts.spread_range)[..., 2].mean(axis=0))

        def without(judged: int, lost: int) -> float:
            """The error to expect in the level of one channel when another is not used."""
            return typical[:, judged][(reads[:, judged] != lost).all(axis=1)].min(initial=np.inf)

        def leans(judged: int, on: int) -> bool:
            return without(judged, on) > _CLEAR * typical[:, judged].min()

        # Of two channels that only vouch for each other, either may be the one that drifts, whatever the scores say.
        if rival < 0 and not sudden:
            twins = [
                int(each) for each in reads[0, channel] if each >= 0 and leans(channel, each) and leans(each, channel)
            ]
            rival = twins[0] if twins else -1
        return rival if rival >= 0 and error < _CLEAR * without(channel, rival) else -1

    @property
    def _reported(self) -> np.ndarray:
        return np.flatnonzero(np.isin(self.angles.source, self.sensors))

    def _block(self, state: State, ticks: Ticks) -> tuple[State, Scores, Evidence]:
        trail, evidence = self.observers(state.trail, ticks, state.flagged[self.angles.source])
        averages = self.judge(state.averages, evidence.features, evidence.judged)
        judged = evidence.judged[: self.angles.channels]
        score = jnp.where(judged, jnp.maximum(averages[:, 0] - MARGIN, averages[:, 1]), -jnp.inf)
        holding = self.holding + jnp.where(state.flagged & (state.quiet >= BLOCK), RELAPSE, 0)
        showing = judged & (averages[:, 0] > holding[:, None])
        raised, rival = self._accuse(jnp.where(showing & ~state.flagged[:, None], score, -jnp.inf))
        alarm = (state.flagged[:, None] | raised) & showing
        since = jnp.min(jnp.where(alarm, np.arange(BLOCK - 1, -1, -1, dtype=np.float32)[None], jnp.inf), axis=1)
        quiet = jnp.minimum(since, jnp.where(state.flagged, state.quiet + BLOCK, self.bridge + 1))
        flagged = quiet <= self.bridge - BLOCK

        # Evidence that has been explained is forgotten: that of a fault which is over, and of one found in an input.
        last = averages[..., -1]
        last = jnp.where(flagged[:, None], jnp.minimum(last, last[:, :1]), last)
        excused = self._of_inputs(flagged & ~state.flagged, False).any(axis=0) & ~flagged
        last = jnp.where(excused[:, None], jnp.minimum(last, PRIOR), last)

        scores = Scores(jnp.where(judged, score, jnp.nan), alarm, self.angles.lower(evidence.estimate), rival)
        reported = jax.tree.map(lambda x: x[np.array(self.sensors)], scores)
        return State(trail, flagged, quiet, last), reported, evidence

    @property
    def _inputs(self) -> Int[Array, "input channel"]:
        """The channels that any expert of each channel reads; the number of channels marks an empty place."""
        channels = self.angles.channels
        signals = self.observers.experts.inputs[:, :channels].swapaxes(1, 2).reshape(-1, channels)
        return jnp.asarray(np.append(self.angles.source, channels))[signals] if self.angles.wrapping else signals

    def _of_inputs(self, x: Array, empty: float) -> Array:
        return jnp.concatenate([x, jnp.full_like(x[:1], empty)]).at[self._inputs].get(mode="promise_in_bounds")

    def _accuse(self, score: Float[Array, "channel tick"]) -> tuple[Bool[Array, "channel tick"], Array]:
        """From which tick of the block each channel stands accused, and its closest rival.

        A channel waits while one of its inputs has had a higher score and is near its own threshold. If that input was
        the cause, the evidence goes away once it is flagged; if not, the channel's turn comes in a later block.
        """
        peak = settle(running_max(score))
        rivals = settle(self._of_inputs(peak, -jnp.inf))
        close = self._of_inputs(self.raising - _CLOSE, jnp.inf)[..., None]
        ahead = jnp.where(rivals > close, rivals, -jnp.inf).max(axis=0)
        raised = running_max(((score > self.raising[:, None]) & (score >= ahead)).astype(score.dtype)) > 0
        best = rivals.max(axis=0)
        closest = jnp.max(jnp.where(rivals == best[None], self._inputs[..., None], -1), axis=0)
        return raised, jnp.where(best > score - _CLOSE, closest, -1)

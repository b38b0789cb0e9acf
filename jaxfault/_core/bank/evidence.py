"""Merges the experts' innovations, and gives the trees their moving covariances."""

import functools
import operator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..monitor import PRECISION
from .experts import Experts, Opinions, pick
from .features import MEASUREMENTS, SERIES, SIGNS, features
from .terms import ACTIVITY, BLOCK, LEVEL, MEDIUM, STEP, Lift, Lifted, Memory, Ticks, delayed, rows, settle, since_reset

# The ticks over which the level's two offsets are remembered.
OFFSET_SPANS = (96.0, 640.0)
# Innovations are cut off at this many expected errors.
_MOST = 64.0
# An expert clears a sensor of any error beyond what it sees itself plus this many of its own expected errors.
_DOUBT = 2.0


class Trail(NamedTuple):
    """What the observers and windows carry from block to block.

    Attributes:
        pending: The sum of the last block's level residuals, and their number. They join the offsets a block late,
            once it is known that no alarm was raised on them.
        offsets: The same sums, fading over `OFFSET_SPANS`.
        history: The recent past of the series that the windows average.
        runs: For how long each signal has held still, how unlikely that is, and how far it should have moved.
    """

    memory: Memory
    pending: Float[Array, "2 expert signal"]
    offsets: Float[Array, "2 expert signal span"]
    history: Float[Array, "signal series past"]
    runs: Float[Array, "signal 3"]


class Evidence(NamedTuple):
    features: Float[Array, "feature signal tick"]
    judged: Bool[Array, "signal tick"]
    estimate: Float[Array, "signal tick"]
    level: Float[Array, "signal tick"]


class _Merged(NamedTuple):
    """The usable experts as one, each weighted by how small an error it expects.

    Attributes:
        innovation: The residual in expected errors.
        sure: The part of it that no expert speaks against. A faulty input leaves little, since some expert lacks it.
        discord: How far the experts differ among themselves, which does not depend on the signal judged.
    """

    residual: Float[Array, "signal innovation tick"]
    spread: Float[Array, "signal innovation tick"]
    innovation: Float[Array, "signal innovation tick"]
    sure: Float[Array, "signal innovation tick"]
    discord: Float[Array, "signal innovation tick"]
    habits: Float[Array, "signal 2 tick"]


class Observers(eqx.Module):
    """Everything between the samples and the trees.

    Attributes:
        windows: Three window lengths in ticks, each a real number no greater than `history`.
        usual: The typical logarithm of each expected error.
        bounds: The least and greatest reading of each signal in training.
        rests: Readings at which a healthy signal may hold still for long, such as zero airspeed; NaN for none.
        patience: The longest that it held still at any other reading, in ticks.
    """

    lift: Lift
    experts: Experts
    windows: Float[Array, " 3"]
    usual: Float[Array, "signal 4"]
    bounds: Float[Array, "signal 2"]
    rests: Float[Array, "signal rest"]
    patience: Float[Array, " signal"]
    history: int = eqx.field(static=True)

    def start(self) -> Trail:
        experts, signals, _ = self.experts.inputs.shape
        shapes = (2, experts, signals), (2, experts, signals, 2), (signals, len(SERIES), self.history), (signals, 3)
        return Trail(self.lift.start(), *(jnp.asarray(np.zeros(shape, np.float32)) for shape in shapes))

    def __call__(self, trail: Trail, ticks: Ticks, flagged: Bool[Array, " signal"]) -> tuple[Trail, Evidence]:
        """One block. A `flagged` signal is not used as an input, and its offsets stay as they were before its fault."""
        memory, lifted = self.lift(trail.memory, ticks)
        opinions = self.experts(lifted, ~flagged)
        predicted = functools.reduce(operator.or_, opinions.usable)
        judged, level = predicted & lifted.ready, lifted.terms[:, LEVEL]
        pending, offsets, shifts = _offsets(trail, opinions, lifted.ready, flagged)
        merged = _merge(opinions, shifts)

        series, due = _series(lifted, merged, trail.history[:, SERIES.index("step"), -1])
        history, means = self._average(trail.history, series, judged & lifted.sampled)
        runs = self._runs(trail.runs, lifted, merged.habits[:, 1], jnp.abs(due), judged)
        beyond = jnp.maximum(jnp.maximum(self.bounds[:, :1] - level, level - self.bounds[:, 1:]), 0)
        estimate = level - merged.residual[:, 3]
        step_error, discord = merged.residual[:, 0], merged.discord
        plain = rows(
            beyond, step_error, discord[:, 0], self.patience[:, None], jnp.ones_like(level), estimate, discord[:, 1]
        )
        usual = jnp.broadcast_to(jnp.exp(self.usual)[..., None], (*self.usual.shape, BLOCK))
        own = jnp.concatenate(settle([means, runs, plain, merged.spread, usual]), axis=1)
        measurements = jnp.concatenate([own, *settle(self._compare(own, judged & ~flagged[:, None]))], axis=1)

        evidence = Evidence(
            features(measurements.swapaxes(0, 1)), judged, jnp.where(predicted, estimate, jnp.nan), level
        )
        return Trail(memory, pending, offsets, history, runs[..., -1]), evidence

    def _average(
        self, history: Array, series: list[Array], counted: Bool[Array, "signal tick"]
    ) -> tuple[Float[Array, "signal series past"], Float[Array, "signal series*window tick"]]:
        """Moving means over the ticks that count. They only add, so they forget a spike exactly."""
        latest = jnp.concatenate(settle([jnp.where(counted[:, None], part, 0) for part in series]), axis=1)
        recent = jnp.concatenate([history, latest], axis=-1)
        age = (np.arange(BLOCK)[None] - np.arange(-self.history, BLOCK)[:, None]).astype(np.float32)[:, None]
        shares = jnp.where(age >= 0, jnp.clip(jnp.append(1, self.windows)[None, :, None] - age, 0, 1), 0)
        sums = jnp.einsum("sni,iwk->snwk", recent, shares, precision=PRECISION)
        means = sums / jnp.maximum(sums[:, SERIES.index("judged"), None], 1)
        return recent[..., BLOCK:], means.reshape(len(recent), -1, BLOCK)

    def _runs(self, runs: Array, lifted: Lifted, stillness: Array, due: Array, judged: Array) -> Array:
        level = lifted.terms[:, LEVEL]
        resting = functools.reduce(operator.or_, [jnp.abs(level - rest[:, None]) < 1e-4 for rest in self.rests.T])
        reset = (lifted.sampled & ~lifted.still) | resting | ~lifted.ready
        steps = rows(jnp.ones_like(due), 1 - jnp.clip(stillness, 0, 1), due)
        return since_reset(jnp.where((lifted.still & judged)[:, None], steps, 0), reset, runs)

    def _compare(self, own: Array, witness: Bool[Array, "signal tick"]) -> tuple[Array, Array]:
        """Trouble in the signal's inputs tells whose fault it is; in all signals, that the aircraft is upset."""
        signs = settle(jnp.stack([own[:, MEASUREMENTS.index(sign)] for sign in SIGNS], axis=1))
        signs = jnp.where(witness[:, None], jnp.abs(signs), 0)
        inputs = pick(jnp.pad(signs, ((0, 1), (0, 0), (0, 0))), self.experts.inputs[0].T)
        upset = jnp.concatenate([signs / (signs + 8), witness[:, None].astype(signs.dtype)], axis=1)
        others = upset.sum(axis=0, keepdims=True) - upset
        return functools.reduce(jnp.maximum, inputs), others[:, :-1] / jnp.maximum(others[:, -1:], 1)


def _series(
    lifted: Lifted, merged: _Merged, last_step: Float[Array, " signal"]
) -> tuple[list[Float[Array, "signal _ tick"]], Float[Array, "signal tick"]]:
    """The rows of `SERIES`, and the step that each signal was due to take, in expected errors."""

    def against_due(term: int, band: int) -> tuple[Array, Array]:
        actual = lifted.terms[:, term]
        both = actual, actual - merged.residual[:, band]
        moved, due = (jnp.clip(x / merged.spread[:, band], -_MOST, _MOST) for x in both)
        return moved, due

    (moved, due), (swung, swing) = against_due(STEP, 0), against_due(MEDIUM, 1)
    # Features lose their sign, so this logarithm is shifted clear of zero.
    restless = jnp.maximum(8 + lifted.terms[:, ACTIVITY] - merged.habits[:, 0], 0)
    # Jumps that undo each other cancel in a window; the one at the onset of a bias stays.
    jump = jnp.where(jnp.abs(merged.innovation[:, 0]) > 3, merged.innovation[:, 0], 0)
    near = jnp.ones_like(due), merged.innovation[:, 2] ** 2, merged.residual[:, 2]
    others = moved**2, due**2, moved * due, restless, merged.discord[:, 2], swung**2, swing**2, swung * swing, jump
    # Noise added to a reading undoes itself in the next step, which no real motion does.
    step = merged.innovation[:, 0]
    others += step, (step - delayed(step, last_step)) ** 2
    squared = (np.arange(5) < 2)[None, :, None]
    return [*(jnp.where(squared, z**2, z) for z in (merged.innovation, merged.sure)), rows(*near, *others)], due


def _merge(opinions: Opinions, shifts: Float[Array, "expert signal span"]) -> _Merged:
    def spread_over_innovations(x: Array, order: tuple[int, ...]) -> Array:
        return settle(jnp.concatenate([x[:, :, row, None] for row in order], axis=2))

    residual = spread_over_innovations(opinions.residual, (0, 1, 2, 2, 2))
    residual -= jnp.pad(shifts, ((0, 0), (0, 0), (2, 1)))[..., None]
    spread, usable = spread_over_innovations(opinions.spread, (0, 1, 3, 2, 2)), opinions.usable[:, :, None]
    residual, spread, weight = settle((residual, spread, jnp.where(usable, 1 / spread**3, 1e-12)))
    # Sums over the few experts are written out, so that they fuse with their neighbours.
    total = sum(weight)

    def pooled(x: Array, rows: slice = slice(None)) -> Array:
        return sum(weight[:, :, rows] * x) / total[:, rows]  # pyright: ignore[reportIndexIssue]

    mean, scale = settle((pooled(residual), pooled(spread)))
    sign = jnp.where(mean < 0, -1, 1)
    ceiling = functools.reduce(jnp.minimum, jnp.where(usable, sign[None] * residual + _DOUBT * spread, jnp.inf))
    innovation = jnp.clip(mean / scale, -_MOST, _MOST)
    sure = sign * jnp.clip(ceiling / scale, 0, jnp.abs(innovation))
    discord = jnp.minimum(pooled(jnp.abs(residual - mean[None])) / scale, _MOST)
    return _Merged(mean, scale, *settle((innovation, sure, discord, pooled(opinions.habits, slice(1)))))


def _offsets(
    trail: Trail, opinions: Opinions, ready: Bool[Array, "signal tick"], flagged: Bool[Array, " signal"]
) -> tuple[Array, Array, Float[Array, "expert signal span"]]:
    """Observers of each expert's slow error, which differs from flight to flight. They move once a block."""
    # A block is dropped if the expert has since lost an input, which may have been faulty in it already.
    counted = opinions.usable & (ready & ~flagged[:, None])[None]
    fade = np.exp(-BLOCK / np.array(OFFSET_SPANS, np.float32))[None, None, None]
    counted = settle(counted.astype(jnp.float32))
    offsets = jnp.where(counted[None, ..., :1] > 0, fade * trail.offsets + trail.pending[..., None], trail.offsets)
    # The prior of no offset weighs as much as half a block.
    shifts = settle(offsets[0] / (offsets[1] + BLOCK / 2))
    level, reach = opinions.residual[:, :, 2], 4 * opinions.spread[:, :, 2]
    bounded = jnp.clip(level, shifts[..., 1:] - reach, shifts[..., 1:] + reach)
    return jnp.stack([(counted * bounded).sum(axis=-1), counted.sum(axis=-1)]), offsets, shifts

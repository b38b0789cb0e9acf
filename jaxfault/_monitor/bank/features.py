"""The bank's second stage: moving covariances and means of each check's residuals."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._linear.recurrence import Recurrence
from ..._linear.xla import fold, joined, stored, take
from ..stages import AbstractFeatures
from .checks import Checks
from .consensus import Consensus, Offsets, OffsetState, Pooled
from .feature_table import BANDS, FACTORS, FEATURES, LASTING, MEANS, MEASUREMENTS, NAMES, SERIES, SIGNED, WINDOWS
from .residuals import Block, Readings

_Series = Float[Array, "tick check"]

SWING, DRIFT = BANDS.index("swing"), BANDS.index("drift")


class Distrust(NamedTuple):
    """The channels that are `flagged`, and those `excluded` as inputs: the flagged, and the rest of a failed part."""

    flagged: Bool[Array | np.ndarray, " channel"]
    excluded: Bool[Array | np.ndarray, " channel"]


class Evidence(NamedTuple):
    """One block of every check.

    Attributes:
        judged: Where a reading was compared with an estimate.
        estimate: What the signal should have read; NaN where no generator could say.
        error: The reading less that.
        departure: How many spreads the best generator puts the level off, with or without its long-run offset.
        violation: How far each generator's residuals have lately been beyond what is usual.
        explained: Where a generator has just lost an input, and no other is upset. It holds for the whole block.
        weakened: Where the best generator lacks an input, or any reads an excluded channel.
        frozen: Where the signal has lately held still, though it should have moved.
        gross: The error in typical errors, as far as every generator bears it out.
        silent_for: As in `Readings`.
    """

    features: Float[Array, "feature tick check"]
    judged: Bool[Array, "tick check"]
    estimate: _Series
    error: _Series
    departure: _Series
    violation: Float[Array, "slot tick check"]
    explained: Bool[Array, " check"]
    weakened: Bool[Array, "tick check"]
    frozen: Bool[Array, "tick check"]
    gross: _Series
    silent_for: _Series


class WindowState(NamedTuple):
    """What the features remember of earlier blocks.

    Attributes:
        sums: The weighted sum behind each moving mean.
        violation: That of the last tick.
        step: The last tick's z of the step.
        blocked: The generators that read an excluded channel.
    """

    offsets: OffsetState
    sums: Float[Array | np.ndarray, "mean check"]
    violation: Float[Array | np.ndarray, "slot check"]
    step: Float[Array | np.ndarray, " check"]
    blocked: Bool[Array | np.ndarray, "slot check"]


class Features(AbstractFeatures):
    """No reading is a feature, and all are on one scale for every check, so that one classifier serves them all.

    Attributes:
        windows: The spans of the four exponential windows, in ticks.
        usual: The typical spreads of each generator, ordered as in `Predictions`.
        patience: The longest that each check's signal held still in training, in ticks.
        window_limits: Within each window z is cut off here, so that a long one soon forgets a spike.
        lasting_prior: The longest window holds this much weight of zeros, so that it says little early in a flight.
        forgetting: While a channel is flagged, that window keeps this share from block to block, to see it recover.
        tolerance, usual_violation: The violation of a residual z is `log(1 + (z / tolerance)²)`, less what is usual.
        violation_span: The ticks over which that is remembered.
        upset: A generator with a greater violation than this sees a fault.
        least_compared: A check is judged while the readings compared within the long window weigh this much.
        unlikely: A signal is frozen if it holds still with more than this chance against it, over the short window.
        gross_share: For an error to be gross, the weakest generator has to see this share of as many typical errors.
    """

    checks: Checks
    windows: Float[Array, " 4"]
    usual: Float[Array, "4 slot check"]
    patience: Float[Array, " check"]
    offsets: Offsets = Offsets()
    consensus: Consensus = Consensus()
    window_limits: tuple[float, ...] = eqx.field(static=True, default=(64.0, 64.0, 24.0, 10.0, 6.0))
    lasting_prior: float = eqx.field(static=True, default=0.25)
    forgetting: float = eqx.field(static=True, default=0.7)
    tolerance: float = eqx.field(static=True, default=3.0)
    usual_violation: float = eqx.field(static=True, default=0.35)
    violation_span: float = eqx.field(static=True, default=12.0)
    upset: float = eqx.field(static=True, default=0.7)
    least_compared: float = eqx.field(static=True, default=0.01)
    unlikely: float = eqx.field(static=True, default=0.6)
    gross_share: float = eqx.field(static=True, default=0.1)

    def start(self) -> WindowState:
        slots, checks = self.checks.filled.shape
        sums, blocked = np.zeros((len(MEANS), checks), np.float32), np.zeros((slots, checks), bool)
        return WindowState(
            self.offsets.start(slots, checks), sums, np.zeros(blocked.shape, np.float32), sums[0], blocked
        )

    def step(self, state: WindowState, block: Block, distrust: Distrust) -> tuple[WindowState, Evidence]:
        predictions, x = block.predictions, block.readings
        blocked = jnp.any(self.checks.reads & distrust.excluded[None, None], axis=-1)
        flagged, excluded = (self.checks.of_channel(jnp.asarray(mask)) for mask in distrust)
        usable, predicted, compared = _masks(predictions.available, self.checks.filled & ~blocked, x)

        level, spread = predictions.residual[-1], predictions.spread[2]
        offsets, shifts = self.offsets(
            state.offsets, level, spread, ~blocked & ~excluded[None], usable * compared[None]
        )
        pooled = self.consensus(predictions, shifts, usable)
        factors = self._factors(pooled, x, compared, jnp.asarray(state.step))
        # What a check saw through an input that has since been excluded is explained, and forgotten.
        left = jnp.where(blocked, 0, state.violation)
        explained = jnp.any(blocked & ~state.blocked, axis=0) & ~flagged & (left.max(axis=0) < self.upset)
        violation = self._violations(left, pooled.surprise * compared[None])
        lasting = np.array([window == LASTING for _, window in MEANS])
        kept = jnp.where(lasting[:, None] & flagged[None], self.forgetting, 1) * ~explained[None]
        sums = self._moving_sums(kept * state.sums, factors, compared, x.warm)
        departure = jnp.minimum(jnp.abs(level[0]), jnp.abs(level[0] - shifts[1, :1])) / spread[0]
        estimate = x.level - pooled.residual[DRIFT]
        measurements = joined([self._means(sums), pooled.spread, self._instant(x, estimate)])

        evidence = Evidence(
            features=_ratios(measurements),
            judged=predicted * x.present * sums[MEANS.index(("compared", "long"))] > self.least_compared,
            estimate=jnp.where(predicted > 0, estimate, jnp.nan),
            error=pooled.residual[DRIFT],
            gross=compared * self._gross(level - shifts[0, :, None], usable),
            departure=departure * usable[0] * compared,
            violation=violation,
            explained=explained,
            weakened=(usable[0] == 0) | blocked.any(axis=0)[None],
            frozen=measurements[MEASUREMENTS.index("unlikely stillness (short)")] > self.unlikely,
            silent_for=x.silent_for,
        )
        last_step = (pooled.z * compared * x.warm)[-1]
        return WindowState(offsets, sums[:, -1], violation[:, -1], last_step, blocked), evidence

    def table(self, evidence: Evidence, sensors: tuple[int, ...]) -> Float[Array, "feature tick"]:
        features = jnp.where(evidence.judged[None], evidence.features, jnp.nan)[..., self._of(sensors)]
        return features.transpose(2, 0, 1).reshape(-1, features.shape[1])

    def names(self, channels: list[str], sensors: tuple[int, ...]) -> list[str]:
        signals, titles = self.checks.angles.names(channels), []
        for check in self._of(sensors):
            part, channel = self.checks.part[check], self.checks.channel[check]
            mates = [channels[each] for each in self.checks.parts[part] if each != channel] if part >= 0 else []
            titles.append(signals[self.checks.signal[check]] + (f" without {'+'.join(mates)}" if mates else ""))
        return [f"{title}: {name}" for title in titles for name in NAMES]

    def _of(self, sensors: tuple[int, ...]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.checks.channel, sensors))

    def _factors(
        self, pooled: Pooled, x: Readings, compared: _Series, last_step: Float[Array, " check"]
    ) -> Float[Array, "factor tick check"]:
        """The rows of `FACTORS`."""
        z, (expected_activity, chance_still) = pooled.z, pooled.behaviour
        others = [
            z,
            x.medium / pooled.spread[SWING],
            (x.medium - pooled.residual[SWING]) / pooled.spread[SWING],
            # Noise added to a reading undoes itself in the next step, which no real motion does.
            z - jnp.concatenate([last_step[None], (z * compared * x.warm)[:-1]]),
            jnp.ones_like(z),
            pooled.novelty,
            x.activity - expected_activity,
            x.still * (1 - jnp.clip(chance_still, 0, 1)),
        ]
        return joined([pooled.consistent, *(row[None] for row in others)])

    @stored
    def _moving_sums(
        self, before: Float[Array, "mean check"], factors: Array, compared: _Series, warm: _Series
    ) -> Float[Array, "mean tick check"]:
        """The exponentially weighted sum behind each of `MEANS`, over the ticks that count."""
        window = np.array([WINDOWS.index(window) for _, window in MEANS])
        limit = np.array(self.window_limits, np.float32)[window, None, None]
        first, second, of_changes = zip(*(SERIES[name] for name, _ in MEANS), strict=True)
        a, b = (jnp.clip(_rows(factors, FACTORS, names), -limit, limit) for names in (first, second))
        counted = compared[None] * jnp.where(np.array(of_changes)[:, None, None], warm[None], 1)
        spans = jnp.concatenate([jnp.ones(1, self.windows.dtype), self.windows])
        return Recurrence.scalar(1 - 1 / spans[window], before, a * b * counted, axis=-2)

    def _means(self, sums: Float[Array, "mean tick check"]) -> Float[Array, "mean tick check"]:
        """Sum and count fade alike, so a mean stands between the samples of a slow channel."""
        counts = [("changes compared" if SERIES[name].of_changes else "compared", window) for name, window in MEANS]
        prior = np.array([self.lasting_prior if window == LASTING else 1e-6 for _, window in MEANS], np.float32)
        return sums / (_rows(sums, MEANS, counts) + prior[:, None, None])

    def _instant(self, x: Readings, estimate: _Series) -> Float[Array, "_ tick check"]:
        """The rows of `INSTANT` after the spreads."""
        facts = jnp.vstack([jnp.ones_like(self.patience), self.patience, jnp.min(self.usual[::2], axis=1)])
        return jnp.concatenate([x.still_for[None], estimate[None], jnp.repeat(facts[:, None], len(estimate), axis=1)])

    def _violations(self, before: Array, surprise: Float[Array, "slot tick check"]) -> Float[Array, "slot tick check"]:
        """Ever larger residuals add ever less, so that the number of generators that are upset counts too."""
        drive = jnp.where(surprise > 0, jnp.log(1 + (surprise / self.tolerance) ** 2) - self.usual_violation, 0)
        drive /= self.violation_span
        return Recurrence.scalar(1 - 1 / self.violation_span, before, drive, axis=-2)

    def _gross(self, residual: Float[Array, "slot tick check"], usable: Float[Array, "slot tick check"]) -> _Series:
        errors = jnp.abs(residual) / self.usual[3, :, None]
        weakest = fold(jnp.minimum, jnp.where(usable > 0, errors, jnp.inf))
        return jnp.minimum(fold(jnp.maximum, usable * errors), weakest / self.gross_share)


@stored
def _masks(available: Array, allowed: Bool[Array, "slot check"], x: Readings) -> tuple[Array, _Series, _Series]:
    """1 where each generator is usable, where any is, and where a fresh reading is compared with it."""
    usable = available * allowed[:, None]
    predicted = fold(jnp.maximum, usable)
    return usable, predicted, predicted * x.present * x.sampled


def _rows(table: Array, known: tuple[Hashable, ...], wanted: Iterable[Hashable]) -> Array:
    return take(table, np.array([known.index(name) for name in wanted], np.int32))


def _ratios(measurements: Float[Array, "measurement tick check"]) -> Float[Array, "feature tick check"]:
    tops, bottoms, floors = zip(*FEATURES.values(), strict=True)
    top, bottom = _rows(measurements, MEASUREMENTS, tops), _rows(measurements, MEASUREMENTS, bottoms)
    floor, least = np.array([floors, [1 if name in SIGNED else -1 for name in NAMES]], np.float32)[..., None, None]
    # The greater of x and -x is its magnitude.
    return (jnp.maximum(top, least * top) + floor) / (jnp.abs(bottom) + floor)

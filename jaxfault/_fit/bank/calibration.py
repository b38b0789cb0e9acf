"""Sets the thresholds so that flights left out of fitting keep within the budget of false alarms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..._detector.incidents import COINCIDENCE
from ..._detector.tracker import bridged_runs
from ..._monitor.bank.decision import Smoothing
from .left_out import Trace

# Below this score nothing raises an alarm, however quiet the training flights were.
_LEAST_ON = -0.5
# With no alarm in h hours, the rate is below this many in h with 95 % confidence. Where the budget allows fewer in the
# hours given, the least threshold rises by the logarithm of the shortfall: such flights may be quiet by luck.
RULE_OF_THREE = 3
# False alarms fall by a factor of e for at most this much more threshold.
_E_FOLD = 0.6
# The off threshold is this quantile of a check's healthy quick average, kept within a range.
_OFF_QUANTILE, _OFF_RANGE = 0.95, (-1.5, 0.5)
# One on threshold serves all checks, but a check that is hard to judge gets a higher one, so that it does not set
# everyone's: this much above this quantile of its healthy scores.
_HEADROOM, _NOISE_QUANTILE = 1.4, 0.99
# Fewer checks than this have more of the budget each, and so need less headroom.
_MANY_CHECKS = 40
# A slow average this high is a fault in the training data, not a false alarm to allow for.
_SUSPECT = 2.5
# Minutes of data extrapolate to thresholds that hardly any fault would pass. So at the default budget the shared one is
# no higher than this, and no check's own is higher than a suspect.
_HIGHEST_SHARED = 1.8
# A few flights say only roughly where the threshold belongs, and one odd flight moves it far. So it is drawn towards
# that which keeps the default budget on recorded fleets with so many checks, the more the fewer alarms are allowed.
_USUAL_ON, _USUAL_CHECKS = 0.8, 50
# The level is the mean of those for these multiples of the budget, which is steadier than any one of them.
_AROUND = np.array([0.5, 0.75, 1.0, 1.25, 1.5])
# Left-out flights are judged by stages that lack a fold, and with no channel flagged first.
# On recorded fleets that raises about this many times the alarms of the finished detector.
_OVERSTATED = 1.5
_TAIL = 12
# Channels that are not reported on are flagged only to shield the others, who lose an input by it. Together they may
# be flagged wrongly once in this many ticks, and never on weak evidence.
_SHIELD_TICKS, _LEAST_SHIELDING = 7200, 0.0


class Alarm(NamedTuple):
    """Ticks of one stretch over which an alarm would stay on, and the check with the highest score in them."""

    stretch: int
    check: int
    first: int
    last: int
    peak: float


class Calibration(NamedTuple):
    """The thresholds, the false incidents that they leave on the sensors, and the alarms that look like faults."""

    on: Float[np.ndarray, " check"]
    off: Float[np.ndarray, " check"]
    greatest_error: Float[np.ndarray, " check"]
    alarms: list[Alarm]
    suspects: list[Alarm]


def _peaks(
    scores: Sequence[Float[np.ndarray, "tick check"]], showing: Sequence[np.ndarray], bridge: int, most: int
) -> list[Alarm]:
    """The `most` highest of each stretch, greatest first. Peaks of other checks at the same time are one incident."""
    found = []
    for stretch, (score, on) in enumerate(zip(scores, showing, strict=True)):
        score = np.where(on, score, -np.inf)
        highest = score.max(axis=1, initial=-np.inf)
        for _ in range(most):
            if not (highest > -np.inf).any():
                break
            tick = int(highest.argmax())
            check = int(score[tick].argmax())
            run = next(run for run in bridged_runs(on[:, check], bridge) if run[-1] >= tick)
            found.append(Alarm(stretch, check, int(run[0]), int(run[-1]), float(highest[tick])))
            span = slice(max(run[0] - bridge, 0), run[-1] + bridge)
            score[span, check] = score[
                max(run[0] - COINCIDENCE, 0) : min(run[-1], tick + 2 * bridge) + COINCIDENCE
            ] = -np.inf
            highest[span] = score[span].max(axis=1)
    return sorted(found, key=lambda each: -each.peak)


def _quantiles(table: Float[np.ndarray, "tick check"], share: float) -> Float[np.ndarray, " check"]:
    return np.array([np.quantile(row[row > -np.inf], share) if (row > -np.inf).any() else 0 for row in table.T])


def level_for(peaks: Sequence[float], allowed: float) -> float:
    """The level that as much new flying should pass `allowed` times, on average.

    New peaks pass the k-th greatest of these k times on average. Beyond the greatest, the tail is taken as exponential.
    """
    ranked = np.sort(np.append(peaks, np.full(2, Smoothing.prior)))[::-1]
    if allowed >= 1:
        return float(np.interp(allowed, np.arange(1, len(ranked) + 1), ranked)) + 1e-3
    tail = ranked[:_TAIL]
    e_fold = min(1.25 * np.mean(tail[:-1] - tail[-1]), _E_FOLD)
    return float(ranked[0] + e_fold * np.log(1 / max(allowed, 1e-3))) + 1e-3


def calibrate(
    traces: Sequence[Trace],
    smoothing: Smoothing,
    reported: Bool[np.ndarray, " check"],
    allowed: float,
    leniency: float,
    bridge: int,
) -> Calibration:
    """The `reported` checks together may raise `allowed` incidents in as much new flying as the traces hold.

    `leniency` is the budget as a multiple of the default one.
    """
    averages, gross, suspects = [each.averages.copy() for each in traces], [each.gross.copy() for each in traces], []
    for stretch, (quick, slow) in enumerate(averages):
        for check in np.flatnonzero(slow.max(axis=0, initial=-np.inf) > _SUSPECT).tolist():
            for run in bridged_runs(quick[:, check] > _OFF_RANGE[1], bridge):
                if (peak := slow[run, check].max()) > _SUSPECT:
                    suspects.append(Alarm(stretch, check, int(run[0]), int(run[-1]), float(peak)))
    for each in suspects:
        around = slice(max(each.first - bridge, 0), each.last + 2 * bridge)
        averages[each.stretch][:, around, each.check], gross[each.stretch][around, each.check] = -np.inf, 0

    scores = [smoothing.score(each) for each in averages]
    off = np.clip(_quantiles(np.concatenate([quick for quick, _ in averages]), _OFF_QUANTILE), *_OFF_RANGE)
    headroom = _HEADROOM * np.where(reported, np.sqrt(min(reported.sum() / _MANY_CHECKS, 1)), 1)
    noise = _quantiles(np.concatenate(scores), _NOISE_QUANTILE) + headroom
    showing, ticks = [quick > off[None] for quick, _ in averages], sum(map(len, scores))

    def alarms(group: Bool[np.ndarray, " check"], floor: np.ndarray, count: float) -> list[Alarm]:
        above = [np.where(group[None] & (score > floor[None]), score, -np.inf) for score in scores]
        return _peaks(above, showing, bridge, _TAIL + int(3 * count / len(scores)))

    stricter = -_E_FOLD * np.log(np.clip(leniency, 1e-3, 1))

    def level(group: Bool[np.ndarray, " check"], count: float) -> float:
        peaks = [each.peak for each in alarms(group, noise - headroom / 2 * (count < 1), count)]
        found = np.mean([level_for(peaks, multiple * count) for multiple in _AROUND])
        return float(np.clip(found, _LEAST_ON, _HIGHEST_SHARED + stricter))

    cautious = _LEAST_ON + max(np.log(RULE_OF_THREE / max(allowed, 1e-3)), 0)
    usual = _USUAL_ON + _E_FOLD * np.log(reported.sum() / _USUAL_CHECKS / max(leniency, 1e-3))
    trust = allowed / (allowed + RULE_OF_THREE)
    shared = max(trust * level(reported, _OVERSTATED * allowed) + (1 - trust) * usual, cautious)
    shielding = max(level(~reported, ticks / _SHIELD_TICKS), _LEAST_SHIELDING)
    on = np.maximum(noise, np.minimum(np.where(reported, shared, shielding), _HIGHEST_SHARED + stricter))
    on = np.minimum(on, _SUSPECT + stricter)
    return Calibration(on, off, np.concatenate(gross).max(axis=0), alarms(reported, on, allowed), suspects)

"""Sets the thresholds so that flights left out of fitting keep within the budget of false alarms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# Below these log-odds nothing raises an alarm, however quiet the training flights were.
LEAST_RAISING = 1.0
_HOLDING_RANGE = (-1.5, 0.5)
_TAIL = 12


class Episode(NamedTuple):
    """Ticks of one stretch over which an alarm on one channel would stay on, if its peak score had raised it."""

    stretch: int
    channel: int
    first: int
    last: int
    peak: float


class Calibration(NamedTuple):
    raising: Float[np.ndarray, " channel"]
    holding: Float[np.ndarray, " channel"]
    alarms: list[Episode]


def episodes(scores: Sequence[Float[np.ndarray, "channel tick"]], holding: np.ndarray, bridge: int) -> list[Episode]:
    found = []
    for stretch, table in enumerate(scores):
        for channel, row in enumerate(table):
            above = np.flatnonzero(row > holding[channel])
            for run in np.split(above, np.flatnonzero(np.diff(above) > bridge + 1) + 1) if len(above) else ():
                found.append(Episode(stretch, channel, int(run[0]), int(run[-1]), float(row[run].max())))
    return found


def level_for(peaks: Sequence[float], allowed: float) -> float:
    """The level that as much new flying should pass `allowed` times, on average.

    New peaks pass the k-th greatest of these k times on average. Beyond the greatest, the tail is taken as exponential.
    """
    ranked = np.sort(np.append(peaks, np.full(2, _HOLDING_RANGE[0])))[::-1]
    if allowed >= 1:
        return float(np.interp(allowed, np.arange(1, len(ranked) + 1), ranked)) + 1e-3
    tail = ranked[:_TAIL]
    return float(ranked[0] + min(np.mean(tail[:-1] - tail[-1]), 1.0) * np.log(1 / max(allowed, 1e-3))) + 1e-3


def calibrate(
    scores: Sequence[Float[np.ndarray, "channel tick"]], sensors: Sequence[int], allowed: float, bridge: int
) -> Calibration:
    """`scores` are of healthy, left-out stretches, in which `sensors` together may raise `allowed` alarms."""
    pooled = np.hstack(scores)
    quantiles = np.array(
        [np.quantile(row[row > -np.inf], [0.97, 0.998]) if (row > -np.inf).any() else [-9, -9] for row in pooled]
    )
    holding = np.clip(quantiles[:, 0], *_HOLDING_RANGE)
    # A channel that is hard to judge gets a higher threshold, so that it does not set everyone's.
    handicap = 0.5 * np.maximum(quantiles[:, 1], -2)
    found = episodes(scores, holding, bridge)
    level = level_for([e.peak - handicap[e.channel] for e in found if e.channel in sensors], allowed)
    raising = np.maximum(level + handicap, LEAST_RAISING)
    return Calibration(raising, holding, [e for e in found if e.peak > raising[e.channel]])

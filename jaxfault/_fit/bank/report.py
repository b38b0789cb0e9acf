"""What fitting the bank found, for the printed model: each sensor, each part, and the warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._detector.model import is_weak
from ..._detector.wording import clock
from ..._monitor.bank.decision import Decision
from ..._monitor.bank.feature_table import NAMES
from ..._monitor.monitor import Monitor
from ..job import Fitted, Job
from .calibration import RULE_OF_THREE, Calibration
from .left_out import Trace, smallest_biases
from .residuals import Observed
from .stretches import Stretch

_MOST_SUSPECTS = 10


def report(
    job: Job,
    monitor: Monitor,
    observed: Observed,
    stretches: Sequence[Stretch],
    traces: Sequence[Trace],
    found: Calibration,
    importances: Float[np.ndarray, " feature"],
    budget: float,
) -> Fitted:
    checks, names = observed.checks, job.schema.names
    tick = job.schema.period * monitor.residuals.stride
    hours = sum(stretch.ticks for stretch in stretches) * tick / 3600
    errors, own = np.concatenate([each.error for each in traces]), checks.ladder[0]
    assert isinstance(monitor.decision, Decision)
    smallest = smallest_biases(traces, observed.whole, np.asarray(monitor.decision.on))

    def smallest_bias(check: int) -> float | None:
        bias = smallest[check] * job.schema.channels[checks.channel[check]].scale
        return float(bias) if np.isfinite(bias) else None

    def inputs(check: int) -> list[list[Any]]:
        helps = observed.helps[check]
        shares = np.bincount(checks.angles.source[list(helps)], list(helps.values()))
        return [[names[row], float(shares[row] / shares.sum())] for row in np.argsort(-shares) if shares[row] > 0]

    sensors = {
        names[row]: {
            "inputs": inputs(own[row]),
            **_accuracy(job, row, errors[:, own[row]]),
            "smallest_bias": smallest_bias(own[row]),
            "false_alarms_per_hour": sum(checks.channel[alarm.check] == row for alarm in found.alarms) / hours,
            "settings": {"threshold": float(np.asarray(monitor.decision.on)[own[row]])},
        }
        for row in job.sensors
    }
    parts = {}
    for number, part in enumerate(observed.parts):
        outer = {row: own[row] for row in part.channels if own[row] >= 0}
        outer |= {checks.channel[check]: check for check in range(checks.count) if checks.part[check] == number}
        parts[part.name] = {
            "channels": [names[row] for row in part.channels],
            "declared": part.name in job.parts,
            "coupling": part.coupling,
            "inputs": {names[row]: [name for name, _ in inputs(check)] for row, check in outer.items()},
            "smallest_biases": {names[row]: smallest_bias(check) for row, check in outer.items()},
            "errors": {names[row]: _accuracy(job, row, errors[:, check])["error"] for row, check in outer.items()},
        }
    gains, windows = np.asarray(observed.whole.residuals.dictionary.gains), np.asarray(observed.whole.features.windows)
    model = {
        "settings": {
            "tick (s)": tick,
            "gains": " ".join(f"{gain:.2g}" for gain in gains),
            "windows (s)": " ".join(f"{window * tick:.3g}" for window in windows),
        },
        "calibration": {"hours": hours, "budget": budget, "measured": len(found.alarms) / hours},
        "importances": [[NAMES[i], float(importances[i])] for i in np.argsort(-importances)],
    }
    scalings = {row: job.schema.channels[row] for row in job.sensors if not job.schema.channels[row].wrapping}
    ranges = {each.name: each.restore(observed.habits.bounds[:, row]).tolist() for row, each in scalings.items()}
    warnings = _data_warnings(job, hours, budget) + _suspect_warnings(job, observed, stretches, found, tick)
    if weak := [names[row] for row in job.sensors if is_weak(sensors[names[row]], job.schema.channels[row].scale)]:
        warnings.append(
            f"The other channels say little about {', '.join(weak)}: a bias or a drift there may go unseen, "
            "though noise, jumps and sticking will show."
        )
    return Fitted(monitor, sensors, model, warnings, more={"parts": parts, "ranges": ranges})


def _accuracy(job: Job, row: int, scaled: Float[np.ndarray, " tick"]) -> dict[str, float]:
    scaling = job.schema.channels[row]
    error = scaling.difference(scaled[~np.isnan(scaled)].astype(np.float64) * scaling.scale, np.zeros(1))
    if not len(error):
        return {"error": scaling.scale, "explained": 0.0}
    variance = scaling.turn**2 / 12 if scaling.wrapping else scaling.scale**2
    # The standard deviation of a normal error with the same median size, which taxiing does not dominate.
    typical = 1.4826 * np.median(np.abs(error))
    return {"error": float(typical), "explained": float(max(1 - np.mean(error**2) / variance, 0))}


def _data_warnings(job: Job, hours: float, budget: float) -> list[str]:
    warnings = []
    if budget * hours < RULE_OF_THREE:
        need = f"That takes about {RULE_OF_THREE / budget:,.3g} h" if budget else "No amount can"
        warnings.append(
            f"{hours:.3g} h of flying is too little to vouch for {budget:.2g} false alarms an hour. {need}."
        )
    if len(job.recordings) == 1:
        warnings.append(
            "One recording cannot show how flights differ, in weather or loading, so other flights may raise more "
            "false alarms than measured here. Add flights when you have them."
        )
    return warnings


def _suspect_warnings(
    job: Job, observed: Observed, stretches: Sequence[Stretch], found: Calibration, tick: float
) -> list[str]:
    warnings, told = [], []
    for episode in sorted(found.suspects, key=lambda each: each.first - each.last):
        channel, stretch = observed.checks.channel[episode.check], stretches[episode.stretch]
        if any(same == (episode.stretch, channel) and a <= episode.last and episode.first <= b for same, a, b in told):
            continue
        told.append(((episode.stretch, channel), episode.first, episode.last))
        first, last = (clock(stretch.start * job.schema.period + at * tick) for at in (episode.first, episode.last))
        warnings.append(
            f"The training flight {stretch.name} looks faulty: {job.schema.names[channel]} from {first} to "
            f"{last}. This was not counted as a false alarm. If it is a fault, label it or leave the flight out."
        )
    if more := warnings[_MOST_SUSPECTS:]:
        return [*warnings[:_MOST_SUSPECTS], f"{len(more)} shorter stretches of the training flights look faulty too."]
    return warnings

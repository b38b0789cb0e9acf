"""Fits the bank, stage by stage."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..._data.errors import InputError
from ..._linear.series import BLOCK
from ..._monitor.bank.decision import Decision, Smoothing
from ..._monitor.bank.feature_table import NAMES
from ..._monitor.monitor import Monitor
from ..classifiers import require_usable, train
from ..job import Fitted, Job, Recording
from ..load import network_of
from ..presets import sensor_models
from ..threads import in_parallel
from .calibration import Calibration, calibrate
from .classifier import fit_classifiers, perceptron
from .left_out import Trace, moments, trace
from .report import report
from .residuals import GAINS, WINDOWS, Observed, fit_observers, neighbours
from .rows import single
from .stretches import Stretch, choose_stride, stretches_of
from .training_set import training_set

# Of a log with more channels than this, a model of a few sensors reads only those most like them.
_MOST_CHANNELS = 48
_LONGEST_WINDOW = 1024
# The places of the gain and of the window that can be given.
_MEDIUM, _LONG = 1, 2
# By default, half a false alarm an hour; in data slower than a tick a second, one in as many ticks.
_BUDGET, _BUDGET_TICK = 0.5, 1.0
# A coarse sensor that nothing else predicts may hold still for longer than it ever did, and be right. Only a score as
# high as noise or a jump gives raises its alarm.
_LEAST_IF_LONE = 2.5
# An error is gross at this many typical errors, and at this many times the greatest in healthy flights.
_GROSS, _BEYOND_HEALTHY = 100.0, 2.0
# A channel may be missing for this many ticks more than it ever was in healthy flights. If that was for longer than
# the second figure, it may be missing for any time.
_SILENCE, _HABITUAL_SILENCE = 8, 32
# However short the tick, alarms of one channel that are this many seconds apart are one event, up to so many ticks.
_BRIDGE, _LONGEST_BRIDGE = 30.0, 1024


def fit_bank(job: Job) -> Fitted:
    require_usable(job.method.classifier, len(NAMES))
    stride, kept = choose_stride(job.recordings, job.schema.period, job.sensors), None
    tick = stride * job.schema.period
    gains, windows = _observer_settings(job, tick)
    if len(job.schema.channels) > (most := max(_MOST_CHANNELS, 2 * len(job.sensors))):
        kept = tuple(neighbours(job, stretches_of(job.recordings, stride), stride, _needed(job), most))
        job = _narrowed(job, kept)
    stretches = stretches_of(job.recordings, stride)
    observed, network, settings = fit_observers(job, stretches, stride, gains, windows), None, {}
    if job.tune:
        observed, network, settings = _tuned(job, observed, stretches)

    rows, scaling = training_set(job, observed, stretches)
    *by_fold, trained = fit_classifiers(job, rows, len(observed.folds), network)
    tiles = moments(stretches)

    def left_out(number: int) -> Trace:
        fold = stretches[number].fold
        classifier = dataclasses.replace(scaling, model=by_fold[fold].model)
        return trace(observed.folds[fold], classifier, stretches[number], tiles[number])

    traces = in_parallel(left_out, range(len(stretches)), job.progress, "Calibrating on left-out flights")
    hours = sum(stretch.ticks for stretch in stretches) * tick / 3600
    usual_budget = default_budget(tick)
    budget = usual_budget if job.false_alarms_per_hour is None else job.false_alarms_per_hour
    reported = np.isin(observed.checks.channel[: observed.checks.count], job.sensors)
    bridge = int(np.clip(_BRIDGE / tick // BLOCK * BLOCK, Decision.bridge, _LONGEST_BRIDGE))
    found = calibrate(traces, Smoothing(), reported, budget * hours, budget / usual_budget, bridge)
    decision = _decision(job, observed, found, bridge)
    monitor = Monitor(*observed.whole, dataclasses.replace(scaling, model=trained.model), decision)
    fitted = report(job, monitor, observed, stretches, traces, found, trained.importances, budget)
    fitted.model["settings"] |= settings
    return fitted._replace(kept=kept)


def default_budget(tick: float) -> float:
    """False alarms an hour, for a tick of so many seconds."""
    return _BUDGET * min(_BUDGET_TICK / tick, 1)


def _tuned(job: Job, observed: Observed, stretches: Sequence[Stretch]) -> tuple[Observed, Any, dict[str, str]]:
    """The tuned observers, the user's network as trained through them, and a word on the outcome."""
    # Only tuning needs optax, so only tuning pays for importing it.
    from .tuning import tune_observers

    # Trees have no gradient, so the default network stands in for them.
    own = network_of(job.method.classifier, len(NAMES), job.seed)
    rows, scaling = training_set(job, observed, stretches)
    trained = train(perceptron(job.seed) if own is None else own, rows.features, rows.faulty, job.seed)
    classifier = dataclasses.replace(scaling, model=trained.model)
    observed, network, history = tune_observers(job, observed, classifier, stretches, own_network=own is not None)
    outcome = history and {"tuning loss": f"{history.validation[0]:.4f} to {history.validation.min():.4f}"}
    return observed, network, outcome or {}


def _observer_settings(job: Job, tick: float) -> tuple[Sequence[float], Sequence[float]]:
    """A gain that is given is the medium observer's, and a window the long one. The others keep their proportions."""
    gains, windows = np.array(GAINS), np.array(WINDOWS)
    if job.gain is not None:
        gains = 1 - (1 - min(float(job.gain), 0.9)) ** (np.log1p(-gains) / np.log1p(-gains[_MEDIUM]))
    if job.window is not None:
        if not 1 <= job.window / tick <= _LONGEST_WINDOW:
            raise InputError(
                f"The window cannot be {job.window:g} s: the bank judges these flights every {tick:g} s. "
                f"Give from {tick:g} to {_LONGEST_WINDOW * tick:g} s."
            )
        windows = np.maximum(windows / windows[_LONG] * job.window / tick, 1)
    return gains.tolist(), windows.tolist()


def _needed(job: Job) -> list[int]:
    """The sensors, the rest of their parts, and the channels of the user's models."""
    mates = [row for part in job.parts.values() if set(part) & set(job.sensors) for row in part]
    names = [name for model in sensor_models(job.method) for name in (model.sensor, *model.inputs)]
    return list(
        dict.fromkeys([*job.sensors, *mates, *(job.schema.row(name, "A model names the channel") for name in names)])
    )


def _narrowed(job: Job, kept: tuple[int, ...]) -> Job:
    def places(rows: Sequence[int]) -> tuple[int, ...]:
        return tuple(kept.index(row) for row in rows if row in kept)

    schema = dataclasses.replace(job.schema, channels=tuple(job.schema.channels[row] for row in kept))
    recordings = [
        Recording(r.name, *jax.tree.map(lambda x: x[list(kept)], (r.chunk, r.faulty))) for r in job.recordings
    ]
    parts = {name: places(rows) for name, rows in job.parts.items() if len(places(rows)) > 1}
    changes = {"sensors": places(job.sensors), "judged": places(job.judged), "parts": parts}
    return dataclasses.replace(job, schema=schema, recordings=recordings, **changes)


def _decision(job: Job, observed: Observed, found: Calibration, bridge: int) -> Decision:
    checks, habits = observed.checks, observed.habits
    channels = np.array(checks.channel[: checks.count])
    inputs = np.asarray(checks.reads)[:, : checks.count].sum(axis=(0, 2))
    lone = (inputs == 0) & (habits.patience[channels] > Decision.bridge)
    silence = habits.silence[channels]
    return Decision(
        checks=checks,
        on=single(np.where(lone, np.maximum(found.on, _LEAST_IF_LONE), found.on)),
        off=single(found.off),
        gross=single(np.maximum(_GROSS, _BEYOND_HEALTHY * found.greatest_error)),
        longest_silence=single(np.where(silence > _HABITUAL_SILENCE, np.inf, 2 * silence + _SILENCE)),
        sensors=job.sensors,
        bridge=bridge,
    )

"""The stages of fitting the bank, and what they found."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from sklearn.ensemble import HistGradientBoostingClassifier

from ..._core.bank import BankMonitor
from ..._core.bank.features import NAMES
from ..._core.bank.terms import BLOCK
from ..._core.trees import Forest
from ..forests import boosting_gains, from_boosting
from ..training import Fitted, Job
from .calibrate import calibrate
from .lessons import Lessons, Teacher, as_labelled, play
from .observers import GAINS, TILE, WINDOWS, Panel, fit_observers
from .plan import Stretch, choose_stride, cut

# Ticks without a sign of the fault after which an event has ended.
_BRIDGE = 5 * BLOCK
_HEALTHY_ROWS = 80_000
_FAULTED_TICKS = 120_000


def fit_bank(job: Job) -> Fitted:
    stride = choose_stride(job.recordings, job.schema.period, job.sensors)
    stretches, angles = cut(job.recordings, stride), job.schema.angles
    panel = fit_observers(stretches, angles, stride, GAINS, WINDOWS, job.progress)
    lessons = _lessons(job, panel, stretches, stride)
    models = []
    for rows in (lessons.fold % 2 == 1, lessons.fold % 2 == 0, slice(None)):
        job.progress("Growing the trees", len(models), 3)
        models.append(_grow(lessons, rows, job.seed))
    halves = [from_boosting(model) for model in models[:2]]
    scores = []
    for stretch in stretches:
        job.progress("Calibrating on left-out flights", len(scores), len(stretches))
        scores.append(_left_out_scores(job, panel, halves[stretch.fold % 2], stretch, stride))
    hours = sum(stretch.ticks for stretch in stretches) * stride * job.schema.period / 3600
    calibration = calibrate(scores, job.sensors, job.false_alarms_per_hour * hours, _BRIDGE)
    thresholds = (jnp.asarray(x, jnp.float32) for x in (calibration.raising, calibration.holding))
    monitor = BankMonitor(panel.whole, from_boosting(models[2]), *thresholds, angles, job.sensors, stride, _BRIDGE)
    names = angles.names(job.schema.names)
    sensors = {}
    for s in job.sensors:
        error = float(np.exp(panel.whole.usual[s, 2]))
        inputs = [i for i in np.asarray(panel.whole.experts.inputs[0, s]) if i < len(names)]
        sensors[job.schema.names[s]] = {
            "error": error * job.schema.gauges[s].scale,
            "explained": 1 - error**2,
            "inputs": [[names[i], 1 / len(inputs)] for i in inputs],
            "false_alarms_per_hour": sum(e.channel == s for e in calibration.alarms) / hours,
        }
    gains = boosting_gains(models[2])
    model = {
        "importances": [[NAMES[i], float(gains[i])] for i in np.argsort(-gains)[:20]],
        "settings": {"tick (s)": stride * job.schema.period},
        "calibration": {
            "hours": hours,
            "budget": job.false_alarms_per_hour,
            "measured": sum(s["false_alarms_per_hour"] for s in sensors.values()),
        },
    }
    return Fitted(monitor, sensors, model, [])


def _lessons(job: Job, panel: Panel, stretches: Sequence[Stretch], stride: int) -> Lessons:
    teacher = Teacher(job.schema, panel, stride, job.sensors, job.seed)
    ticks = sum(stretch.ticks for stretch in stretches)
    share = min(_HEALTHY_ROWS / (ticks * len(job.schema.gauges)), 1)
    rounds, parts = max(round(_FAULTED_TICKS / ticks), 1), []
    for index, stretch in enumerate(stretches):
        job.progress("Injecting faults", index, len(stretches))
        parts += [teacher.healthy(stretch, share), *(teacher.faulted(stretch) for _ in range(rounds))]
    return Lessons(*map(np.concatenate, zip(*parts, strict=True)))


def _grow(lessons: Lessons, rows: Any, seed: int) -> HistGradientBoostingClassifier:
    model = HistGradientBoostingClassifier(
        max_iter=80,
        max_depth=5,
        learning_rate=0.15,
        min_samples_leaf=100,
        l2_regularization=10.0,
        early_stopping=False,
        max_features=0.5,
        max_bins=63,
        random_state=seed,
    )
    return model.fit(lessons.features[rows], lessons.faulty[rows])


@eqx.filter_jit
def _score(forest: Forest, features: Array) -> Array:
    return forest(features)


def _left_out_scores(
    job: Job, panel: Panel, forest: Forest, stretch: Stretch, stride: int
) -> Float[np.ndarray, "channel tick"]:
    angles, script, tiles = job.schema.angles, as_labelled(stretch), []
    for _, features, judged in play(panel.folds[stretch.fold], stretch.chunk, script.flagged, angles, stride):
        count = judged.shape[1]
        score = np.asarray(_score(forest, np.pad(features, ((0, 0), (0, 0), (0, TILE - count)))))[:, :count]
        score = np.where(judged, score, -np.inf)
        tiles.append(np.maximum(score, score[angles.partner])[: angles.channels])
    return np.where(script.flagged | stretch.faulty, -np.inf, np.hstack(tiles))

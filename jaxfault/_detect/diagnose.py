"""Says when a fault began, what kind it is likely to be and how large, from a reading and its estimate."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_Series = Float[np.ndarray, " tick"]
_Samples = Float[np.ndarray, "tick stride"]
# Ticks after the alarm that help to place the onset.
_HINDSIGHT = 48


class Diagnosis(NamedTuple):
    onset: int
    kind: str
    size: float


def diagnose(reading: _Samples, error: _Samples, alarm: int) -> Diagnosis:
    """`error` is the reading less its estimate, NaN where unknown; the alarm came at the tick `alarm`."""
    error = np.where(np.isfinite(error), error, np.nan)
    known = np.flatnonzero(~np.isnan(error).any(axis=1))
    alarm = int(np.searchsorted(known, alarm))
    if alarm >= len(known):
        return Diagnosis(int(known[-1]) if len(known) else 0, "unknown", np.nan)
    reading, error = reading[known], error[known]
    onset = _onset(error[: alarm + _HINDSIGHT], alarm)
    kind, size = _classify(reading[onset:], error[onset:])
    if kind == "stuck":
        moving = np.flatnonzero((reading[:alarm] != reading[alarm, -1]).any(axis=1))
        onset = int(moving[-1]) + 1 if len(moving) else 0
    return Diagnosis(int(known[onset]), kind, float(size))


def _tails(x: _Series) -> _Series:
    return np.cumsum(x[::-1])[::-1]


def _onset(error: _Samples, alarm: int) -> int:
    """The likeliest start of a step, a ramp or a rise in variance, no later than the alarm."""
    ticks = np.arange(len(error), dtype=float)
    left, mean, power = len(error) - ticks, error.mean(axis=1), np.mean(error**2, axis=1)
    step = _tails(mean) ** 2 / left
    ramp = (_tails(mean * ticks) - (ticks - 1) * _tails(mean)) ** 2 / (left * (left + 1) * (2 * left + 1) / 6)
    total = _tails(power)
    shift = np.maximum(step, ramp)[: alarm + 1]
    best = int(np.argmax(shift))
    if shift[best] > 0.7 * total[best]:
        return best
    # The prior of four quiet ticks keeps a start at the very first tick from winning by default.
    floor = 1e-6 * total[0] / len(error) + 1e-300
    before = (total[0] - total + 4 * np.median(power[: alarm + 1])) / (ticks + 4)
    likelihood = -(ticks + 4) * np.log(np.maximum(before, floor)) - left * np.log(np.maximum(total / left, floor))
    return int(np.argmax(np.where(total / left > before, likelihood, -np.inf)[: alarm + 1]))


def _classify(reading: _Samples, error: _Samples) -> tuple[str, float]:
    samples, errors, mean = reading.ravel(), error.ravel(), error.mean(axis=1)
    power = float(np.mean(errors**2))
    if len(errors) < 8 or power == 0:
        return "unknown", errors[np.argmax(np.abs(errors))]
    levels, counts = np.unique(samples, return_counts=True)
    common = levels[np.argmax(counts)]
    same = samples == common
    if same.mean() > 0.8 and np.count_nonzero(np.diff(same)) <= 4:
        return "stuck", errors[same][np.argmax(np.abs(errors[same]))]
    if counts.max() > 2 and np.sum(errors[same] ** 2) > 0.8 * np.sum(errors**2) and not same.all():
        jumps = np.abs(np.diff(samples))[np.diff(same)]
        size = np.median(errors[same])
        return "dropout" if np.median(jumps) > 0.5 * abs(size) else "saturation", size
    rough = float(np.mean(np.diff(errors) ** 2)) / 2
    if rough > 0.5 * power:
        large = errors**2 > 4 * power
        if np.sum(errors[large] ** 2) > 0.7 * np.sum(errors**2):
            return "spikes", np.median(np.abs(errors[large]))
        return "noise", np.sqrt(rough)
    return _smooth_kind(reading.mean(axis=1) - mean, mean)


def _smooth_kind(estimate: _Series, error: _Series) -> tuple[str, float]:
    """The shape that leaves the least of the error. A bias is the simplest, so another has to do clearly better."""

    def fit(*shapes: _Series) -> tuple[float, _Series]:
        basis = np.stack(shapes, axis=1)
        fitted = basis @ np.linalg.lstsq(basis, error, rcond=None)[0]
        return float(np.mean((error - fitted) ** 2)), fitted

    ticks = np.arange(1.0, len(error) + 1)
    padded = 8 * len(error)
    spectrum = np.abs(np.fft.rfft(error - error.mean(), padded))
    phase = 2 * np.pi * ticks * (12 + np.argmax(spectrum[12:]) if len(spectrum) > 12 else 0) / padded
    drift, ramp = fit(ticks)
    swing, wave = fit(np.sin(phase), np.cos(phase))
    slope = np.gradient(estimate - error) if len(error) > 1 else error
    options = [
        (float(np.var(error)), "bias", error.mean()),
        (1.3 * drift, "drift", ramp[-1]),
        (1.5 * swing, "oscillation", np.abs(wave).max()),
        (1.3 * fit(estimate)[0], "scale", error.mean()),
        (1.5 * fit(slope)[0], "lag", np.sqrt(np.mean(error**2))),
    ]
    return min(options)[1:]

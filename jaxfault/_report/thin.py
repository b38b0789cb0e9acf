"""Fewer points for a plot, without losing a peak."""

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Float64, Int


class Thinning:
    """Cuts time into buckets, and keeps the least and the greatest value of each in the order that they came.

    The two are drawn at the bucket's first and last time, so that all series share their times. A bucket of two
    samples is therefore exact.

    Args:
        time: The times of the samples; there is at least one.
        windows: Spans of time, each of which gets `buckets` buckets of its own beside those of the whole.
    """

    def __init__(
        self, time: Float64[np.ndarray, " sample"], windows: Iterable[tuple[float, float]], buckets: int
    ) -> None:
        spans = [(0, len(time)), *(np.searchsorted(time, window) for window in windows)]
        starts = np.zeros(0, int)
        for first, last in sorted(spans, key=lambda span: span[0] - span[1]):
            finer = np.linspace(first, last, buckets + 1).astype(int) // 2 * 2
            starts = np.union1d(starts[(starts < first) | (starts > last)], finer)
        self._starts: Int[np.ndarray, " bucket"] = np.union1d(0, starts[starts < len(time)])
        self._sizes = np.diff(self._starts, append=len(time))
        self.time = np.column_stack([time[self._starts], time[self._starts + self._sizes - 1]]).ravel()

    def __call__(self, values: Float[np.ndarray, " sample"]) -> Float64[np.ndarray, " point"]:
        """The values to draw at `time`: NaN for a bucket in which all are."""
        low, high = np.fmin.reduceat(values, self._starts), np.fmax.reduceat(values, self._starts)
        rising = self._first(values, low) <= self._first(values, high)
        return (
            np.where(rising[:, None], np.column_stack([low, high]), np.column_stack([high, low])).ravel().astype(float)
        )

    def _first(self, values: Float[np.ndarray, " sample"], wanted: Float[np.ndarray, " bucket"]) -> np.ndarray:
        hits = np.append(np.flatnonzero(values == np.repeat(wanted, self._sizes)), len(values))
        return hits[np.searchsorted(hits, self._starts)]


def rounded(values: Float64[np.ndarray, " point"]) -> Float64[np.ndarray, " point"]:
    """With the digits that a plot can show, even when it is zoomed in on a quiet stretch between large spikes."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    if not len(steps):
        return values
    step = min(float(np.median(steps)), float(np.nanmax(values) - np.nanmin(values)) / 50)
    return values.round(min(math.ceil(-math.log10(step / 10)), 300))

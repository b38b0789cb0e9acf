"""Long, smooth recordings of 26 related channels at 20 Hz, like the paper's flight tests, which are private."""

import numpy as np
import polars as pl

RATE, CHANNELS, SENSOR = 20, 26, "ch00"
_MOTIONS, _WAVES = 6, 12


def recording(seconds, seed, fault=None):
    """Every channel mixes the same few slow motions, and has noise of its own. `fault` is the span of a bias."""
    aircraft, flight = np.random.default_rng(0), np.random.default_rng([1, seed])
    time = np.arange(round(seconds * RATE)) / RATE
    # The motions are computed once a second and joined by straight lines; their shortest period is 20 s.
    coarse = np.arange(seconds + 2)
    periods = np.exp(flight.uniform(np.log(20), np.log(600), (_MOTIONS, _WAVES, 1)))
    waves = np.sin(2 * np.pi * (coarse / periods + flight.random(periods.shape))).sum(axis=1) * np.sqrt(2 / _WAVES)
    motions = np.array([np.interp(time, coarse, wave) for wave in waves], np.float32)
    mixing = aircraft.standard_normal((CHANNELS, _MOTIONS), np.float32) / np.float32(np.sqrt(_MOTIONS))
    values = mixing @ motions + np.float32(0.02) * flight.standard_normal((CHANNELS, len(time)), np.float32)
    if fault:
        values[0, (time >= fault[0]) & (time < fault[1])] += 0.5
    scales, levels = 10 ** aircraft.uniform(-1, 2, CHANNELS), aircraft.uniform(-3, 3, CHANNELS)
    columns = {f"ch{i:02}": np.float32(scales[i]) * (values[i] + np.float32(levels[i])) for i in range(CHANNELS)}
    return pl.DataFrame({"time": time, **columns})

"""Draws the faults that classifiers and tuning learn from, and works out the errors that they cause."""

import jax
import numpy as np
from jaxtyping import Array, Float

from .. import faults
from .._execute.programs import compiled


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """A number at random, evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def any_fault(rng: np.random.Generator, spread: float, level: float, duration: float) -> faults.Fault:
    """One of the built-in kinds, from the larger half of its sizes on a logarithmic scale."""
    kind = list(faults.KINDS.values())[rng.integers(len(faults.KINDS))]
    smallest, largest = kind.sizes(spread, level, duration)
    size = smallest * (largest / smallest) ** rng.uniform(0.5, 1)
    if kind is faults.Oscillation:
        return faults.Oscillation(size, duration * 0.5 * 0.06 ** rng.uniform())
    if kind in (faults.Bias, faults.Drift):
        size *= rng.choice([-1, 1])
    return faults.Stuck() if kind is faults.Stuck else kind(size)


def fault_of_size(rng: np.random.Generator, kind: str, size: float, level: float, duration: float) -> faults.Fault:
    """A fault whose error is about `size`, in readings of about `level`. Its times are in ticks."""
    match kind:
        case "drift":
            return faults.Drift(2 * size / duration)
        case "oscillation":
            return faults.Oscillation(size, between(rng, 3, 120))
        case "scale":
            return faults.Scale(float(np.clip(3 * size / max(level, 1e-3), -1, 1)))
        case "noise":
            return faults.Noise(abs(size) * between(rng, 0.2, 1))
        case "stuck":
            return faults.Stuck(1.0)
        case "spikes":
            return faults.Spikes(3 * abs(size), between(rng, 0.02, 0.2))
        case "dropout":
            return faults.Dropout(min(between(rng, 0.03, 3), 1.0))
        case "saturation":
            return faults.Saturation(1 / between(rng, 0.05, 0.5))
        case "lag":
            return faults.Lag(between(rng, 4, 60))
    return faults.Bias(size)


def corrupted(
    fault: faults.Fault, signal: Float[np.ndarray, " time"], period: float, seed: int, padded: int = 0
) -> Float[np.ndarray, " time"]:
    """The signal with a fault throughout. Signals that are `padded` to one length share a compilation."""
    whole = np.pad(signal, (0, max(padded - len(signal), 0)), constant_values=np.nan)
    time = np.arange(len(whole), dtype=signal.dtype) * signal.dtype.type(period)
    # As arrays, the fault's numbers are traced, so that other sizes need no new compilation.
    fault = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32) if isinstance(leaf, float) else leaf, fault)
    return np.asarray(_corrupt(fault, whole, time, np.asarray(seed, np.int32)))[: len(signal)]


@compiled
def _corrupt(fault: faults.Fault, signal: np.ndarray, time: np.ndarray, seed: np.ndarray) -> Float[Array, " time"]:
    return fault(signal, time, 0.0, key=jax.random.key(seed))

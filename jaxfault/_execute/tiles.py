"""Runs a monitor over flights in tiles of one shape, so that flights of any length share a compilation."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from .._core.monitor import Chunk, Monitor, Scores

_TILE_TICKS = 1024


@eqx.filter_jit
def step(monitor: Monitor, state: Any, chunk: Chunk) -> tuple[Any, Scores]:
    return monitor.step(state, chunk)


@eqx.filter_jit
def _explain(monitor: Monitor, state: Any, chunk: Chunk) -> tuple[Any, Any]:
    return monitor.explain(state, chunk)


def tile(chunk: Chunk, start: int, length: int) -> Chunk:
    """`length` samples from `start`, padded past the flight's end, and unmasked if they have no gap."""

    def cut(array: Any) -> Any:
        piece = array[:, start : start + length]
        return np.pad(piece, ((0, 0), (0, length - piece.shape[1])), mode="edge")

    fresh = None if chunk.fresh is None else cut(chunk.fresh)
    return Chunk(cut(chunk.values), None if fresh is None or fresh.all() else fresh)


def _run(advance: Callable[..., Any], monitor: Monitor, chunk: Chunk) -> Any:
    length = -(-_TILE_TICKS * monitor.stride // monitor.block) * monitor.block
    samples, state, pieces = chunk.values.shape[1], monitor.start(), []
    for start in range(0, samples, length):
        state, piece = advance(monitor, state, tile(chunk, start, length))
        pieces.append(piece)
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., : samples // monitor.stride], *pieces)


def score_flights(monitor: Monitor, flights: Iterable[Chunk]) -> Iterator[Scores]:
    """The scores of each whole flight as NumPy arrays, in order. Flights are taken as they are needed."""
    return (_run(step, monitor, chunk) for chunk in flights)


def explain_flight(monitor: Monitor, chunk: Chunk) -> Float[np.ndarray, "feature tick"]:
    """What the trees read over a whole flight."""
    return _run(_explain, monitor, chunk)

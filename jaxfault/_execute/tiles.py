"""Runs a monitor over flights in tiles of one shape, so that flights of any length share a compilation.

On a CPU a tile is a stretch of one flight that fits the cache, and host threads take a flight each. On an accelerator
it is a stretch of many flights under `vmap`, as many as the device's memory allows. Every local device takes its turn.
"""

import collections
import contextlib
import functools
import itertools
import math
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from .._core.monitor import Chunk, Monitor, Scores

# The ticks in a tile, unless the monitor has a `tile_ticks` of its own.
_TILE_TICKS, _SHORT_TICKS = 1024, 8192
_MOST_THREADS, _MOST_FLIGHTS = 8, 256
# A generous guess at the working memory of a step, for each value that it reads.
_BYTES_PER_VALUE = 512
# Flights are no longer added to a batch once it holds this many values on the host.
_BATCH_VALUES = 1 << 26
_ALIGNMENT = 64


class Plan(NamedTuple):
    """How work is cut up.

    Attributes:
        length: The samples in a tile.
        short: The same for flights that would leave half of one such tile empty.
        flights: The flights in a tile.
        threads: The host threads that feed tiles to the devices.
    """

    length: int
    short: int
    flights: int
    threads: int


def plan(monitor: Monitor, channels: int, devices: Sequence[Any]) -> Plan:
    # With an odd number of blocks, the rows of a tile do not compete for the same cache lines.
    ticks = getattr(monitor, "tile_ticks", _TILE_TICKS)
    length, short = (
        (math.ceil(count * monitor.stride / monitor.block) | 1) * monitor.block
        for count in (ticks, min(ticks, _SHORT_TICKS))
    )
    if devices[0].platform == "cpu":
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        # A thread more than there are cores keeps them busy while another waits for its tile.
        return Plan(length, short, 1, max(min(cores + 1, _MOST_THREADS), len(devices)))
    memory = (devices[0].memory_stats() or {}).get("bytes_limit", 4 << 30)
    # Two threads feed each device, and together they take at most half of its memory.
    fitting = memory // 4 // (_BYTES_PER_VALUE * channels * length)
    return Plan(length, short, min(1 << max(fitting.bit_length() - 1, 0), _MOST_FLIGHTS), 2 * len(devices))


@eqx.filter_jit
def step(monitor: Monitor, state: Any, chunk: Chunk) -> tuple[Any, Scores]:
    return monitor.step(state, chunk)


def tile(chunk: Chunk, start: int, length: int) -> Chunk:
    """`length` samples from `start`, padded past the flight's end, and unmasked if they have no gap."""
    return _tile_into(_aligned((len(chunk.values), length), chunk.values.dtype), chunk, start)


def _tile_into(values: Float[np.ndarray, "channel time"], chunk: Chunk, start: int) -> Chunk:
    def cut(array: Any, out: np.ndarray) -> np.ndarray:
        piece = array[:, start : start + out.shape[1]]
        out[:, : piece.shape[1]] = piece
        out[:, piece.shape[1] :] = piece[:, -1:] if piece.shape[1] else 0
        return out

    whole = chunk.fresh is None or chunk.fresh[:, start : start + values.shape[1]].all()
    return Chunk(cut(chunk.values, values), None if whole else cut(chunk.fresh, np.empty(values.shape, bool)))


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX's CPU backend reads in place."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.__array_interface__["data"][0] % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


@functools.partial(jax.jit, static_argnums=0)
def _advance(kind: tuple[Any, ...], arrays: list[Any], state: Any, chunk: Chunk) -> tuple[Any, Any]:
    method, structure, others = kind
    monitor = structure.unflatten(
        [other if array is None else array for array, other in zip(arrays, others, strict=True)]
    )
    advance = getattr(monitor, method)
    return (jax.vmap(advance) if chunk.values.ndim == 3 else advance)(state, chunk)


class _Runner:
    """A monitor on one device, taken apart once: doing so for every tile would take as long as a small tile."""

    def __init__(self, monitor: Monitor, method: str, shape: Plan, device: Any) -> None:
        leaves, structure = jax.tree.flatten(monitor)
        self._kind = (method, structure, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves))
        self._arrays = jax.device_put([leaf if eqx.is_array(leaf) else None for leaf in leaves], device)
        start = monitor.start()
        if shape.flights > 1:
            start = jax.tree.map(lambda leaf: np.stack([np.asarray(leaf)] * shape.flights), start)
        self._start, self._shape, self._stride = jax.device_put(start, device), shape, monitor.stride
        self._compiling, self._compiled = threading.Lock(), set[tuple[int, bool]]()
        self._buffers, self.stopped = threading.local(), False

    def __call__(self, flights: list[Chunk]) -> list[Any]:
        """The whole result of each flight, on the host."""
        ticks = [flight.values.shape[1] // self._stride for flight in flights]
        results = []
        for first, tiled in self._pieces(flights):
            pieces, structure = jax.tree.flatten(tiled)
            pieces = [np.asarray(piece) if self._shape.flights > 1 else np.asarray(piece)[None] for piece in pieces]
            results = results or [
                structure.unflatten([np.empty((piece.shape[1], count), piece.dtype) for piece in pieces])
                for count in ticks
            ]
            for row, result in enumerate(results):
                for whole, piece in zip(jax.tree.leaves(result), pieces, strict=True):
                    part = whole[:, first : first + piece.shape[2]]
                    part[:] = piece[row, :, : part.shape[1]]
        return results

    def _pieces(self, flights: list[Chunk]) -> Iterator[tuple[int, Any]]:
        """Each tile's first tick and result, given one tile late so that the device works while the host copies."""
        state, pending = self._start, []
        samples = max(*(flight.values.shape[1] for flight in flights), 1)
        length = self._shape.length if 2 * samples > self._shape.length else self._shape.short
        for start in range(0, samples, length):
            if self.stopped:
                return
            chunk = self._tile(flights, start, length)
            program = (length, chunk.fresh is None)
            # Threads that meet a new program at the same time would each compile it.
            with contextlib.nullcontext() if program in self._compiled else self._compiling:
                state, piece = _advance(self._kind, self._arrays, state, chunk)
                self._compiled.add(program)
            yield from pending
            pending = [(start // self._stride, piece)]
        yield from pending

    def _tile(self, flights: list[Chunk], start: int, length: int) -> Chunk:
        # Each thread fills two buffers in turn, since new memory costs a fault for every page. A buffer's turn comes
        # again only after the result of its last tile has reached the host.
        buffers, key = vars(self._buffers), f"{length} {start // length % 2}"
        if key not in buffers:
            buffers[key] = _aligned((self._shape.flights, len(flights[0].values), length), np.dtype(np.float32))
        values = buffers[key]
        tiles = [_tile_into(out, flight, start) for out, flight in zip(values, flights, strict=False)]
        if self._shape.flights == 1:
            return tiles[0]
        values[len(tiles) :] = 0
        if all(each.fresh is None for each in tiles):
            return Chunk(values)
        fresh = np.ones(values.shape, bool)
        for row, each in zip(fresh, tiles, strict=False):
            row[:] = True if each.fresh is None else each.fresh
        return Chunk(values, fresh)


def _batches(flights: Iterable[Chunk], most: int) -> Iterator[list[Chunk]]:
    batch = []
    for flight in flights:
        batch.append(flight)
        if len(batch) == most or sum(each.values.size for each in batch) >= _BATCH_VALUES:
            yield batch
            batch = []
    if batch:
        yield batch


def score_flights(monitor: Monitor, flights: Iterable[Chunk]) -> Iterator[Scores]:
    """The scores of each whole flight as NumPy arrays, in order. Flights are taken only a few ahead of the scores."""
    flights = iter(flights)
    if (first := next(flights, None)) is None:
        return
    devices = jax.local_devices()
    shape = plan(monitor, len(first.values), devices)
    batches = _batches(itertools.chain([first], flights), shape.flights)
    runners: list[_Runner] = []
    running: collections.deque[Future[list[Scores]]] = collections.deque()
    with ThreadPoolExecutor(shape.threads, "jaxfault-score") as pool:
        try:
            for turn, batch in enumerate(batches):
                if turn < len(devices):
                    runners.append(_Runner(monitor, "step", shape, devices[turn]))
                running.append(pool.submit(runners[turn % len(devices)], batch))
                while running and (len(running) > shape.threads or running[0].done()):
                    yield from running.popleft().result()
            while running:
                yield from running.popleft().result()
        finally:
            for runner in runners:
                runner.stopped = True


def explain_flight(monitor: Monitor, chunk: Chunk) -> Float[np.ndarray, "feature tick"]:
    """What the trees read over a whole flight."""
    devices = jax.local_devices()
    shape = plan(monitor, len(chunk.values), devices)._replace(flights=1)
    return _Runner(monitor, "explain", shape, devices[0])([chunk])[0]

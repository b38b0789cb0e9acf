"""Scores flights on accelerators: a tile has a row for each of many flights, and runs under `vmap`.

A row passes to another flight as soon as its own ends, and the tile shrinks when too few are left to fill it. The
flights' states stay on the device, and the host fetches a tile's results only after it has sent the next few.
"""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Int

from .._monitor import monitor as stages
from .._monitor.monitor import Monitor, block_length
from .._monitor.stages import Chunk
from .on_cpu import Arrays
from .programs import arrays_of, program
from .sizes import Plan, Shape, power_of_two
from .tiles import Tiled, packed

# No more flights are taken while those under way hold this many values on the host.
_HOST_VALUES = 1 << 29
# A device has this many flights for each row, so that the last ones can take turns and end together.
_FLIGHTS_A_ROW = 2
# Each shape of tile costs a compilation. So one is kept for as long as the first share of all samples sent are real,
# and a new one is chosen for the second.
_KEPT_WHILE, _CHOSEN_FOR = 0.85, 0.9
_TILES_AHEAD = 3


def run(
    monitor: Monitor, method: Callable[..., Any], flights: Iterable[Tiled], cut: Plan, devices: Sequence[Any]
) -> Iterator[tuple[int, Arrays]]:
    """The number and the result of each flight, as it ends."""
    queues = [_Queue(monitor, method, cut.long, device, _HOST_VALUES // len(devices)) for device in devices]
    numbered, more = enumerate(flights), True
    while more or any(queue.waiting for queue in queues):
        while more and (with_room := [queue for queue in queues if queue.has_room]):
            if (taken := next(numbered, None)) is None:
                more = False
            else:
                min(with_room, key=lambda queue: queue.values).add(taken[0], taken[1].chunk)
        for queue in queues:
            yield from queue.turn(last_flights=not more)


@dataclasses.dataclass
class _Flight:
    """A flight under way. `place` is that of its state on the device, and `samples` make whole ticks."""

    number: int
    chunk: Chunk
    samples: int
    place: int
    sent: int = 0
    result: Arrays = dataclasses.field(default_factory=list)

    @property
    def left(self) -> int:
        """Even a flight without a tick goes through one tile, which gives its result a shape."""
        return max(self.samples, 1) - self.sent


@jax.jit
def _states_at(table: list[Array], places: Int[np.ndarray, " row"]) -> list[Array]:
    return [leaf[places] for leaf in table]


@jax.jit
def _with_states(table: list[Array], places: Int[np.ndarray, " row"], states: list[Array]) -> list[Array]:
    """A place beyond the table takes nothing."""
    return [leaf.at[places].set(state, mode="drop") for leaf, state in zip(table, states, strict=True)]


class _Queue:
    """The flights of one device. The last place in its table of states keeps the state before a first sample.

    Attributes:
        waiting: The flights that have samples left to send.
        values: How many values those hold.
    """

    def __init__(self, monitor: Monitor, method: Callable[..., Any], largest: Shape, device: Any, room: int) -> None:
        start, self._start = jax.device_get(stages.start(monitor)), _FLIGHTS_A_ROW * largest.flights
        table = [np.repeat(leaf[None], self._start + 1, axis=0) for leaf in jax.tree.leaves(start)]
        self._arrays, self._table = jax.device_put((arrays_of(monitor), table), device)
        self._advance, self._free = program(monitor, start, method, cpu=False), list(range(self._start))
        self._stride, self._block, self._room = monitor.residuals.stride, block_length(monitor), room
        self._largest, self._shape, self._real, self._total = largest, Shape(0, 0), 0, 0
        self._under_way: collections.deque[tuple[list[tuple[_Flight, int]], list[Array]]] = collections.deque()
        self.waiting: list[_Flight] = []
        self.values = 0

    @property
    def has_room(self) -> bool:
        return bool(self._free) and self.values < self._room

    def add(self, number: int, chunk: Chunk) -> None:
        samples = chunk.values.shape[1] // self._stride * self._stride
        self.waiting.append(_Flight(number, chunk, samples, self._free.pop()))
        self.values += chunk.values.size

    def turn(self, *, last_flights: bool) -> Iterator[tuple[int, Arrays]]:
        """Sends a tile, and gives the flights that have ended. The oldest go first, or at the end the longest."""
        if last_flights:
            self.waiting.sort(key=lambda flight: -flight.left)
        if self.waiting:
            self._send()
        while len(self._under_way) > (_TILES_AHEAD if self.waiting or not last_flights else 0):
            yield from self._receive()

    def _send(self) -> None:
        shape = self._shape = self._next_shape(np.array([flight.left for flight in self.waiting]))
        rows = [(flight, flight.sent) for flight in self.waiting[: shape.flights]]
        values = np.zeros((shape.flights, len(rows[0][0].chunk.values), shape.length), np.float32)
        sources, targets = (np.full(shape.flights, place, np.int32) for place in (self._start, self._start + 1))
        for row, (flight, start) in enumerate(rows):
            sources[row], targets[row] = flight.place if start else self._start, flight.place
        tile = packed([(flight.chunk, start) for flight, start in rows], values, self._block)
        states, results = self._advance(self._arrays, _states_at(self._table, sources), *tile)
        self._table, results = _with_states(self._table, targets, states), [x for x in results if x is not None]
        jax.copy_to_host_async(results)
        self._under_way.append((rows, results))

        self._total += shape.size
        for flight, _ in rows:
            self._real += min(flight.left, shape.length)
            flight.sent += shape.length
            if flight.left <= 0:
                self._free.append(flight.place)
                self.values -= flight.chunk.values.size
        self.waiting = [flight for flight in self.waiting if flight.left > 0]

    def _next_shape(self, left: Int[np.ndarray, " flight"]) -> Shape:
        """From the samples that the flights have left, in the order of their turns."""
        blocks = self._largest.length // self._block
        while blocks > 1 and left.sum() < _CHOSEN_FOR * np.sum(left + -left % (blocks * self._block)):
            blocks //= 2
        best, last = Shape(min(power_of_two(len(left)), self._largest.flights), blocks * self._block), self._shape
        real = self._real + np.minimum(left[: last.flights], last.length).sum()
        full_enough = real >= _KEPT_WHILE * (self._total + last.size)
        return last if full_enough and best.size <= 2 * last.size else best

    def _receive(self) -> Iterator[tuple[int, Arrays]]:
        rows, results = self._under_way.popleft()
        pieces = [np.asarray(each) for each in results]
        for row, (flight, start) in enumerate(rows):
            first, ticks, length = start // self._stride, flight.samples // self._stride, pieces[0].shape[2]
            flight.result = flight.result or [np.empty((piece.shape[1], ticks), piece.dtype) for piece in pieces]
            for whole, piece in zip(flight.result, pieces, strict=True):
                whole[:, first : first + length] = piece[row, :, : ticks - first]
            if first + length >= ticks:
                yield flight.number, flight.result

"""Tiles: stretches of one fixed length, which let flights of any length share a compilation."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from .._monitor.stages import Chunk

# JAX's CPU backend reads an array in place if it starts at a multiple of this many bytes.
ALIGNMENT = 64


class Tiled(NamedTuple):
    """A flight of so many `samples`, with its values stored tile after tile. What lies past its end means nothing."""

    values: Float[np.ndarray, "tile channel time"]
    fresh: Bool[np.ndarray, "channel sample"] | None
    samples: int

    @classmethod
    def of(cls, chunk: Chunk) -> "Tiled":
        """As one tile, without a copy."""
        values, fresh = np.asarray(chunk.values), None if chunk.fresh is None else np.asarray(chunk.fresh)
        return cls(values[None], fresh, values.shape[1])

    @property
    def chunk(self) -> Chunk:
        """In one piece, which takes a copy if there are several tiles."""
        return Chunk(self.rows(slice(None)), self.fresh)

    def rows(self, channels: Sequence[int] | slice) -> Float[np.ndarray, "row sample"]:
        by_channel = self.values.swapaxes(0, 1)[channels if isinstance(channels, slice) else list(channels)]
        return by_channel.reshape(len(by_channel), math.prod(by_channel.shape[1:]))[:, : self.samples]

    def places(self, channel: int, start: int, series: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Cuts a channel's samples from `start` on into at most three views, each with the place where it belongs."""
        length = self.values.shape[2]
        while len(series):
            number, offset = divmod(start, length)
            whole = 0 if offset else len(series) // length
            if whole:
                place = self.values[number : number + whole, channel]
            else:
                place = self.values[number, channel, offset : offset + len(series)]
            yield series[: place.size].reshape(place.shape), place
            series, start = series[place.size :], start + place.size

    def write(self, channel: int, series: np.ndarray | float) -> None:
        """All of a channel's samples, or one value for them all."""
        for part, place in self.places(channel, 0, np.broadcast_to(series, self.samples)):
            place[:] = part


def tile(chunk: Chunk, start: int, length: int) -> Chunk:
    """`length` samples from `start`, padded past the flight's end, and unmasked if they have no gap."""
    values = aligned_empty((len(chunk.values), length), np.float32)
    values[:] = 0
    _, fresh = packed([(chunk, start)], values[None], length)
    return Chunk(values, None if fresh is None else fresh[0])


def packed(stretches: Sequence[tuple[Chunk, int]], values: Float[np.ndarray, "row channel time"], block: int) -> Any:
    """Copies each flight, from its given sample on, into a row of `values`. Gives those and their `mask`."""
    for (flight, start), row in zip(stretches, values, strict=False):
        _copy(flight.values, start, row, block)
    return values, mask([(flight.fresh, start) for flight, start in stretches], values.shape, block)


def mask(
    stretches: Sequence[tuple[Any, int]], shape: tuple[int, ...], block: int
) -> Bool[np.ndarray, "row channel time"] | None:
    """Which samples of a tile are fresh, from each row's mask and first sample; `None` if all are."""
    tiled = None
    for row, (fresh, start) in enumerate(stretches):
        if fresh is not None and not fresh[:, start : start + shape[2]].all():
            tiled = np.ones(shape, bool) if tiled is None else tiled
            _copy(fresh, start, tiled[row], block)
    return tiled


def hold(values: Shaped[np.ndarray, "channel time"], count: int, block: int) -> None:
    """Repeats the last of `count` samples to the end of its block."""
    values[:, count : count + -count % block] = values[:, count - 1 : count] if count else 0


def aligned_empty(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """As `np.empty`, in memory that JAX need not copy."""
    return aligned_view(np.empty(math.prod(shape) * np.dtype(dtype).itemsize + ALIGNMENT, np.uint8), shape, dtype)


def aligned_view(memory: np.ndarray, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An array within some bytes, which have `ALIGNMENT` to spare."""
    skip = -memory.__array_interface__["data"][0] % ALIGNMENT
    return memory[skip : skip + math.prod(shape) * np.dtype(dtype).itemsize].view(dtype).reshape(shape)


def _copy(source: Any, start: int, out: Shaped[np.ndarray, "channel time"], block: int) -> None:
    piece = source[:, start : start + out.shape[1]]
    out[:, : piece.shape[1]] = piece
    hold(out, piece.shape[1], block)

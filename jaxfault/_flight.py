"""A flight as it was recorded: named channels, each with its own times."""

import dataclasses
import datetime
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float, Float64

from ._errors import InputError, nearest


def name_key(name: str) -> str:
    """The form in which names are compared: letter case and stray spaces do not matter."""
    return " ".join(name.split()).casefold()


@dataclasses.dataclass(frozen=True, eq=False)
class Channel:
    """One recorded signal.

    Attributes:
        name: What the recorder called it.
        time: Seconds since the flight's first sample, strictly increasing.
        values: The readings, float32 or float64. NaN marks a sample that was recorded as invalid.
        unit: As the recorder spelled it; empty where unknown.
        aliases: Other names that the channel answers to.
        states: For a text discrete, the texts; the value i stands for `states[i]`.
    """

    name: str
    time: Float64[np.ndarray, " sample"]
    values: Float[np.ndarray, " sample"]
    unit: str = ""
    aliases: tuple[str, ...] = ()
    states: tuple[str, ...] = ()


class Flight:
    """Named channels with their times and units.

    Args:
        data: A pandas or polars frame, a dict of arrays, or `Channel`s.
        time: The name of the time column, or the times themselves in seconds. By default, the column `time`.
        rate: Samples a second, for data without times.
        units: Units by channel name.
        name: What results call this flight.
        origin: The UTC time of the first sample, where known.
        notes: What a reader guessed or mended on the way.
    """

    def __init__(
        self,
        data: Any,
        *,
        time: Any = None,
        rate: float | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "flight",
        origin: datetime.datetime | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self.name = name
        self.origin = origin
        self.notes = tuple(notes)
        if isinstance(data, list | tuple):
            self.channels: tuple[Channel, ...] = tuple(data)
        else:
            self.channels = _from_columns(data, time, rate, units or {})
        self._by_key = {name_key(alias): c for c in self.channels for alias in c.aliases}
        self._by_key |= {name_key(c.name): c for c in self.channels}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(c.name for c in self.channels)

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the last."""
        return max((float(c.time[-1]) for c in self.channels if len(c.time)), default=0.0)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._by_key

    def __getitem__(self, name: str) -> Channel:
        if name not in self:
            raise InputError(f"{self.name}: there is no channel {name!r}. {nearest(name, self.names)}")
        return self._by_key[name_key(name)]

    unread: tuple[str, ...] = ()

    def to_frame(self) -> pl.DataFrame:
        return pl.DataFrame({"time": self.channels[0].time} | {c.name: c.values for c in self.channels})

    def with_values(self, name: str, values: Any) -> "Flight":
        """A copy in which one channel has other readings at the same times."""
        old = self[name]
        new = dataclasses.replace(old, values=np.asarray(values))
        channels = [new if c is old else c for c in self.channels]
        return Flight(channels, name=self.name, origin=self.origin, notes=self.notes)


def _from_columns(data: Any, time: Any, rate: float | None, units: Mapping[str, str]) -> tuple[Channel, ...]:
    columns = {str(k): np.asarray(data[k]) for k in (data.columns if hasattr(data, "columns") else data)}
    if rate is not None:
        time = np.arange(len(next(iter(columns.values())))) / rate
    elif time is None or isinstance(time, str):
        time = columns.pop(time or "time")
    seconds = np.asarray(time, np.float64)
    seconds = seconds - seconds[0]
    return tuple(
        Channel(k, seconds, v if v.dtype == np.float32 else v.astype(np.float64), units.get(k, ""))
        for k, v in columns.items()
    )

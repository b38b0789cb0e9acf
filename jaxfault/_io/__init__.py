"""Reading flight logs and labels, and writing result tables."""

import dataclasses
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from .._flight import Flight, name_key
from .find import find_flights
from .write import METADATA_KEY, atomic, write_csv, write_flight, write_parquet

__all__ = [
    "Label",
    "Labels",
    "ReadOptions",
    "atomic",
    "describe",
    "find_flights",
    "read",
    "read_for",
    "read_labels",
    "write_csv",
    "write_flight",
    "write_parquet",
]


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    time: str | None = None
    rate: float | None = None
    missing: Iterable[float | str] = ()
    channels: Iterable[str] | None = None
    exclude: Iterable[str] | None = None

    def read(self, path: str | Path) -> Flight:
        path, units = Path(path), {}
        if path.suffix == ".parquet":
            about = json.loads(pl.read_parquet_metadata(path).get(METADATA_KEY, "{}"))
            units = {k: v["unit"] for k, v in about.get("channels", {}).items()}
        frame = pl.read_parquet(path) if path.suffix == ".parquet" else pl.read_csv(path, infer_schema_length=None)
        return Flight(frame, time=self.time, rate=self.rate, name=path.stem, units=units)


def read(path: str | Path, **options: Any) -> Flight:
    return ReadOptions(**options).read(path)


def read_for(path: str | Path, wanted: Iterable[str], options: ReadOptions) -> Flight:
    return options.read(path)


@dataclasses.dataclass(frozen=True)
class Label:
    flight: str
    sensor: str
    onset: float
    end: float


@dataclasses.dataclass(frozen=True)
class Labels:
    rows: tuple[Label, ...]

    @property
    def flights(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(row.flight for row in self.rows))

    def of(self, flight: Flight) -> list[Label]:
        return [row for row in self.rows if name_key(row.flight) == name_key(flight.name)]

    def unmatched(self, names: Iterable[str]) -> list[str]:
        return sorted(set(self.flights) - set(names))


def read_labels(source: Any) -> Labels:
    if isinstance(source, Labels):
        return source
    rows = (pl.read_csv(source) if isinstance(source, str | Path) else pl.DataFrame(source)).to_dicts()
    return Labels(
        tuple(Label(r["flight"], r["sensor"], float(r["onset"]), float(r.get("end") or math.inf)) for r in rows)
    )


def describe(flight: Flight) -> dict[str, Any]:
    channels = [
        {
            "name": c.name,
            "unit": c.unit,
            "aliases": [],
            "rate_hz": 1 / float(np.median(np.diff(c.time))),
            "samples": len(c.time),
            "min": float(np.nanmin(c.values)),
            "max": float(np.nanmax(c.values)),
            "suspected_fill": [],
        }
        for c in flight.channels
    ]
    return {"format": "table", "origin": None, "duration_s": flight.duration, "notes": [], "channels": channels}

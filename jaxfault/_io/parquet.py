"""Parquet: a column per channel, with units in the metadata of files that we wrote."""

import dataclasses
import datetime
import functools
import json
from pathlib import Path

import polars as pl

from .._table.assemble import Table
from .._table.headings import Heading, distinct, from_titles
from .source import Source
from .write import METADATA_KEY

_TEMPORAL = (pl.Datetime, pl.Duration, pl.Time)
_LOCAL = {"glob": False, "hive_partitioning": False, "credential_provider": None}


def open_log(path: Path, notes: list[str]) -> Source:
    path = path.absolute()
    scan = pl.scan_parquet(path, **_LOCAL)
    schema = scan.collect_schema()
    with path.open("rb") as file:
        about = pl.read_parquet_metadata(file).get(METADATA_KEY, "")
    names = tuple(schema)
    headings, said, epoch = _headings(names, tuple(type(kind) in _TEMPORAL for kind in schema.values()), about)
    notes += said

    def load(positions: list[int]) -> list[pl.Series]:
        return (scan if len(positions) == len(names) else scan.select(pl.nth(positions))).collect().get_columns()

    rows = _declared_rows(path) or scan.select(pl.len()).collect().item()
    return Source([Table(headings, load, rows=rows)], epoch, seconds=bool(about))


@functools.lru_cache(maxsize=16)
def _headings(
    names: tuple[str, ...], temporal: tuple[bool, ...], metadata: str
) -> tuple[list[Heading], list[str], float | None]:
    """The headings, notes on them and the origin. The files of a fleet mostly share these."""
    about = json.loads(metadata or "{}")
    if metadata:
        described = [about["channels"].get(name, {}) for name in names]
        headings = [
            Heading(name, str(c.get("unit", "")), tuple(c.get("aliases", ())), tuple(c.get("states", ())))
            for name, c in zip(names, described, strict=True)
        ]
    else:
        headings = from_titles(["" if name == "__index_level_0__" else name for name in names])
    notes: list[str] = []
    headings = distinct([dataclasses.replace(h, temporal=t) for h, t in zip(headings, temporal, strict=True)], notes)
    return (
        headings,
        notes,
        datetime.datetime.fromisoformat(about["origin"]).timestamp() if about.get("origin") else None,
    )


def _declared_rows(path: Path) -> int | None:
    """The row count in the footer, or None if the footer is laid out in an unusual way.

    Asking polars takes a sixth of the time that reading a whole flight does. The footer is a Thrift compact struct
    whose third field, after the version and the schema, is the count.
    """
    with path.open("rb") as file:
        file.seek(-8, 2)
        file.seek(-8 - int.from_bytes(file.read(4), "little"), 2)
        footer = file.read(1 << 16)
    at = 0

    def varint() -> int:
        nonlocal at
        value = shift = 0
        while True:
            byte = footer[at]
            at, value, shift = at + 1, value | (byte & 127) << shift, shift + 7
            if byte < 128:
                return value

    depth = 0
    try:
        if footer[0] != 0x15 or footer[2] != 0x19:
            return None
        at = 4
        elements = footer[3] >> 4 if footer[3] < 0xF0 else varint()
        while elements:
            field, at = footer[at], at + 1
            kind = field & 15
            if field == 0:  # the end of a struct
                elements, depth = (elements, depth - 1) if depth else (elements - 1, 0)
            elif field < 16 or kind not in (1, 2, 3, 5, 6, 8, 12):
                return None
            elif kind == 12:  # a struct
                depth += 1
            elif kind > 2:  # a number, or text after its length; 1 and 2 are truth values without a body
                number = varint()
                at += number if kind == 8 else 0
        at += 1
        return varint() >> 1 if footer[at - 1] == 0x16 else None
    except IndexError:
        return None

"""Reading flight logs and labels, and writing result tables. Nothing here imports JAX."""

from .describe import describe
from .find import find_flights
from .labels import Label, Labels, read_labels
from .reading import ReadOptions, read, read_for
from .write import atomic, write_csv, write_flight, write_parquet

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

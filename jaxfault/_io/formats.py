"""Which format a file has."""

from pathlib import Path

LOG_SUFFIXES = frozenset({".csv", ".parquet"})


def flight_name(path: Path) -> str:
    return path.with_suffix("").as_posix()


def looks_like_log(path: Path) -> bool:
    return path.suffix in LOG_SUFFIXES

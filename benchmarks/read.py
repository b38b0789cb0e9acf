"""Time `jaxfault.read` against polars' own readers, on a clean CSV and on a fleet of Parquet files.

python benchmarks/read.py [--megabytes 100] [--json]
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from jaxfault import read

CHANNELS = 30
BYTES_PER_ROW = 9.5 * CHANNELS


def table(rows, rng):
    values = rng.normal(500, 100, (CHANNELS, rows)).round(4)
    return pl.DataFrame({"time": np.arange(rows) / 50} | {f"channel_{i}": v for i, v in enumerate(values)})


def compare(paths, bare, repeats):
    """The best time of each reader. They take turns, so that a busy machine slows both alike."""
    best = {"jaxfault_s": np.inf, "polars_s": np.inf}
    for _ in range(repeats):
        for key, reader in zip(best, (read, bare), strict=True):
            start = time.perf_counter()
            for path in paths:
                reader(path)
            best[key] = min(best[key], time.perf_counter() - start)
    megabytes = sum(path.stat().st_size for path in paths) / 1e6
    return {"megabytes": megabytes, **best, "vs_polars": best["jaxfault_s"] / best["polars_s"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, default=100, help="size of the CSV, and about that of the fleet")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        csv = Path(folder, "clean.csv")
        table(int(options.megabytes * 1e6 / BYTES_PER_ROW * 1.04), rng).write_csv(csv)
        fleet = [Path(folder, f"{i}.parquet") for i in range(max(1, int(options.megabytes)))]
        for path in fleet:
            table(5000, rng).write_parquet(path)
        text, parquet = compare([csv], pl.read_csv, options.repeats), compare(fleet, pl.read_parquet, options.repeats)
    if options.json:
        print(json.dumps({**text, "parquet": parquet, "cores": os.cpu_count(), "polars": pl.__version__}))
        return
    for name, result in (("CSV", text), ("Parquet fleet", parquet)):
        line = "{megabytes:.0f} MB: jaxfault {jaxfault_s:.3f} s, polars {polars_s:.3f} s, ratio {vs_polars:.2f}"
        print(name, line.format(**result))


if __name__ == "__main__":
    main()

"""The whole `score` command on the paper's campaign, against a process that only reads the same files.

21 flights of 7 hours at 20 Hz with 26 channels go from Parquet to events.csv. Every third flight has a fault. Each time
is that of a whole process, from its start to its exit, and the least of several runs taken in turn. Every run scores
into an empty folder. The first run of each model, which has no compiled code to reuse, is shown apart.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
from recordings import RATE, SENSOR, recording

JAXFAULT = [sys.executable, "-m", "jaxfault"]
READ = "import sys, polars\nfor path in sys.argv[1:]: polars.read_parquet(path)"
FITS = {"paper": ["--method", "paper", "--sensor", SENSOR], "bank": []}


def measure(command, cache=None):
    """Seconds, processor seconds and peak megabytes of one process."""
    # An installed package has its bytecode, so no process should be made to compile JAX's source again.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment |= {"JAX_COMPILATION_CACHE_DIR": str(cache)} if cache else {}
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, status, used = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} exited with {process.returncode}")
    return seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def prepare(folder, flights, hours):
    """Write what is not there yet: the campaign, ten times as many links to it, and flights to fit on."""
    for name in ("healthy", "campaign", "tenfold"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for i in range(4):
        if not (path := folder / "healthy" / f"{i}.parquet").exists():
            recording(1200, 1000 + i).write_parquet(path)
    for i in range(flights):
        if not (path := folder / "campaign" / f"{i:02}.parquet").exists():
            recording(hours * 3600, i, None if i % 3 else (hours * 1800, hours * 1800 + 300)).write_parquet(path)
            for copy in range(10):
                (folder / "tenfold" / f"{i:02}-{copy}.parquet").symlink_to(path)


def run(folder, args):
    prepare(folder, args.flights, args.hours)
    files = sorted((folder / "campaign").iterdir())

    def score(method, flights="campaign"):
        shutil.rmtree(folder / "out", ignore_errors=True)
        model = folder / f"{method}.jaxfault"
        return measure([*JAXFAULT, "score", model, folder / flights, "-o", folder / "out"], folder / "cache")

    figures = {"flights": len(files), "rows": round(len(files) * args.hours * 3600 * RATE)}
    for method in args.methods:
        if not (model := folder / f"{method}.jaxfault").exists():
            measure([*JAXFAULT, "fit", folder / "healthy", *FITS[method], "-o", model])
        shutil.rmtree(folder / "cache", ignore_errors=True)
        figures[f"{method}_first_s"] = score(method)[0]
        figures[f"{method}_events"] = pl.read_csv(folder / "out" / "events.csv").height
        reads, scores = [], []
        for _ in range(args.repeats if method == "paper" else 1):
            reads.append(measure([sys.executable, "-c", READ, *files]))
            scores.append(score(method))
        figures |= dict(zip((f"{method}_s", f"{method}_cpu_s"), min(scores), strict=False))
        figures[f"{method}_peak_mb"] = max(peak for _, _, peak in scores)
        if method == "paper":
            figures |= dict(zip(("read_s", "read_cpu_s"), min(reads), strict=False))
            figures["vs_read"] = figures["paper_s"] / figures["read_s"]
            if args.tenfold:
                figures["tenfold_s"], _, figures["tenfold_peak_mb"] = score(method, "tenfold")
    return {name: round(value, 2) for name, value in figures.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--folder", type=Path, help="keep the flights and models here, and reuse them")
    parser.add_argument("--flights", type=int, default=21)
    parser.add_argument("--hours", type=float, default=7.0)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--methods", nargs="+", choices=FITS, default=list(FITS))
    parser.add_argument("--tenfold", action=argparse.BooleanOptionalAction, default=True, help="ten times the flights")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        figures = run((args.folder or Path(scratch)).absolute(), args)
    print(json.dumps(figures) if args.json else "\n".join(f"{name:18}{value:>12,}" for name, value in figures.items()))


if __name__ == "__main__":
    main()

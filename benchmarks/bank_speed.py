"""Time the default detector on all 26 sensors: jaxfault, and the same model in NumPy, SciPy and scikit-learn.

python benchmarks/bank_speed.py [--rows 2048000] [--model FILE] [--json]
"""

import argparse
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import threadpoolctl
from bank_agreement import agreement
from bank_reference import Reference
from recordings import RATE, recording
from timing import race

import jaxfault as jf
from jaxfault._execute.flights import run_in_calling_threads, score_flights

FLIGHT_ROWS = 256_000


def fitted(path=None):
    """The default detector. With a path, it is fitted only if that file is not there yet."""
    if path and Path(path).exists():
        return jf.load(path)
    detector = jf.fit([jf.Flight(recording(1200, 1000 + i), name=str(i)) for i in range(4)])
    if path:
        detector.save(path)
    return detector


def default_detector(rows, repeats, model=None):
    """Every third flight has a fault. The baseline runs in one thread and in one per core, and the faster counts."""
    detector, seconds = fitted(model), min(rows, FLIGHT_ROWS) // RATE
    faults = [None if i % 3 else (seconds / 2, seconds / 2 + 300) for i in range(max(rows // FLIGHT_ROWS, 1))]
    chunks = [detector._model.align(jf.Flight(recording(seconds, i, fault))).chunk for i, fault in enumerate(faults)]
    reference, rows = Reference(detector.monitor), sum(chunk.values.shape[1] for chunk in chunks)
    with ThreadPoolExecutor(os.cpu_count()) as pool, threadpoolctl.threadpool_limits(1):
        calls = {
            "jaxfault": lambda: score_flights(detector.monitor, chunks),
            "scipy": lambda: list(map(reference, chunks)),
            "scipy_threads": lambda: list(pool.map(reference, chunks)),
        }
        results, first, best = race(calls, repeats)
    agreed = agreement(results["jaxfault"], results["scipy"], detector.monitor.decision.bridge)
    if not (agreed["events"] and agreed["equal_events"] == 1 and agreed["median_score_apart"] < 1e-2):
        raise SystemExit(f"The results differ: {agreed}")
    return {
        "bank_vs_scipy": min(best["scipy"], best["scipy_threads"]) / best["jaxfault"],
        "bank": {
            "rows": rows,
            "sensors": len(detector.sensors),
            "million_rows_per_s": {name: rows / taken / 1e6 for name, taken in best.items()},
            "compile_s": max(first["jaxfault"] - best["jaxfault"], 0),
            "agreement": agreed,
        },
    }


def show_default_detector(figures):
    bank = figures["bank"]
    print("The default detector, {sensors} sensors, {rows:,} rows; millions of rows a second".format(**bank))
    speeds = "jaxfault {jaxfault:.2f}; NumPy, SciPy and scikit-learn {scipy:.2f}, or {scipy_threads:.2f} in threads"
    print(f"{speeds.format(**bank['million_rows_per_s'])}: {figures['bank_vs_scipy']:.2f} × the faster")
    print(f"{bank['agreement']['equal_events']:.0%} equal events. Compiling, not counted: {bank['compile_s']:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2_048_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--model", help="where to keep the fitted detector between runs")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    run_in_calling_threads()
    figures = default_detector(options.rows, options.repeats, options.model)
    if options.json:
        print(json.dumps(figures))
    else:
        show_default_detector(figures)


if __name__ == "__main__":
    main()

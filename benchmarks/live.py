"""How long `detector.stream()` takes over each sample: 26 sensors at 20 Hz, pushed one at a time.

The flight has a fault, so that the samples at which an event starts and ends are among those timed.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from recordings import RATE, recording

import jaxfault as jf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--model", type=Path, help="a model that campaign.py --folder kept, in place of a new fit")
    parser.add_argument("--seconds", type=float, default=600, help="of flight")
    args = parser.parse_args()
    detector = jf.load(args.model) if args.model else jf.fit([jf.Flight(recording(1200, 1000 + i)) for i in range(4)])
    table = recording(args.seconds, 0, fault=(0.4 * args.seconds, 0.6 * args.seconds))

    began = time.perf_counter()
    stream = detector.stream(name="flight")
    ready, taken = time.perf_counter() - began, []
    for row in table.iter_rows(named=True):
        began = time.perf_counter()
        stream.push(row)
        taken.append(1000 * (time.perf_counter() - began))
    stream.close()

    batch = detector.score(jf.Flight(table)).events
    if [(e.sensor, e.start, e.end) for e in stream.events] != [(e.sensor, e.start, e.end) for e in batch]:
        raise SystemExit("the stream's events are not those of detector.score")
    figures = {"sensors": len(detector.sensors), "samples": len(taken), "events": len(batch), "period_ms": 1000 / RATE}
    figures |= {"start_s": ready, "mean_ms": np.mean(taken), "median_ms": np.median(taken)}
    figures |= {"p99_ms": np.percentile(taken, 99), "max_ms": max(taken)}
    figures = {name: round(value, 3) for name, value in figures.items()}
    print(json.dumps(figures) if args.json else "\n".join(f"{name:12}{value:>10}" for name, value in figures.items()))


if __name__ == "__main__":
    main()

"""Time a sweep of the default detector on 600 s jet flights, against a loop in NumPy, SciPy and scikit-learn.

The sweep has every sensor, kind and size at seven onsets a flight. It is run on a tenth of the flights and then on all.
The loop injects and scores a random subset of the same cases. Like the sweep, it starts each from the healthy state at
its onset, and stops once the fault is found. The detector is fitted in another process.

python benchmarks/sweep.py [--cases 100000] [--model FILE] [--json]
"""

import argparse
import json
import math
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from bank_reference import Reference, Run
from scipy.signal import lfilter

import jaxfault as jf
from jaxfault._campaign.sweep.baseline import Baseline
from jaxfault._campaign.sweep.cases import batches, shape
from jaxfault._campaign.sweep.design import design
from jaxfault._campaign.sweep.inject import is_local
from jaxfault._execute.flights import run_in_calling_threads
from jaxfault._monitor.monitor import block_length
from jaxfault._monitor.stages import Chunk

ONSETS = 7
# The loop looks for an alarm after so many blocks, whichever is quickest.
LEGS = 2, 3, 5, 9


def fit(path):
    jf.fit([flight for flight, _ in jf.sim.fleet(jf.sim.Jet(), 12, seed=0)]).save(path)


def lagged(y, t, before, size):
    step = t[1] - t[0]
    steady = -np.diff(y, prepend=before) / step * size
    drive = steady * -np.expm1(-np.minimum(t, step) / size)
    return y + lfilter([1], [1, -np.exp(-step / size)], drive)


def corrupt(kind, size, y, t, before, random):
    """The ten faults in NumPy: `y` during the fault, `t` the time since its onset, and the reading `before` it."""
    return {
        "scale": lambda: y * (1 - size),
        "oscillation": lambda: y + size * np.sin(2 * np.pi * t / 20),
        "noise": lambda: y + size * random.standard_normal(len(y)),
        "drift": lambda: y + size * t,
        "bias": lambda: y + size,
        "stuck": lambda: y * (1 - size) + before * size,
        "dropout": lambda: np.where(random.random(len(y)) < size, 0, y),
        "spikes": lambda: y + size * random.choice([-1, 0, 1], len(y), p=[0.01, 0.98, 0.01]),
        "saturation": lambda: np.clip(y, before - 1 / size, before + 1 / size),
        "lag": lambda: lagged(y, t, before, size),
    }[kind]()


def loop(detector, flight, count):
    """The loop's wall and processor seconds a case, and the share of cases in which its lag is the sweep's."""
    plan, monitor, random = (
        design(detector, 1, sensors=detector.sensors, onsets=ONSETS),
        detector.monitor,
        np.random.default_rng(0),
    )
    baseline, cases = Baseline(detector, plan, flight), []
    for target in plan.targets:
        rows = plan.rows(target)
        cut = shape(monitor, len(detector.channels), baseline, len(rows), jax.local_devices())
        for batch in batches(monitor, detector._model.schema.period, plan, baseline, target, range(ONSETS), cut):
            for scene, row in np.argwhere(batch.ran):
                cases.append((target, *rows[row], baseline.onsets[batch.onset[scene]], batch.lag[scene, row]))
    reference, healthy, equal = Reference(monitor), detector._model.align(flight).chunk.values, []
    chosen = [cases[i] for i in random.choice(len(cases), min(count, len(cases)), replace=False)]
    # As in the sweep, the untouched flight is scored once. Here that is not timed.
    run, block, stride = Run(reference), block_length(monitor), monitor.residuals.stride
    starts, alarms = [], []
    for first in range(0, healthy.shape[1] - block + 1, block):
        starts.append(run.branch())
        alarms.append(reference.advance(run, Chunk(healthy[:, first : first + block]))[1])
    untouched = np.hstack(alarms)

    def lag(target, fault, size, onset, leg):
        """From the block of the onset, a leg at a time, until the fault is found or over."""
        channel, row = flight[target.scaling.name], target.rows[0]
        first, last = np.searchsorted(channel.time, [onset, onset + plan.duration])
        origin, y = first // block * block, channel.values[first - 1 : last].astype(float)
        faulty = corrupt(fault.kind, size, y[1:], channel.time[first:last] - onset, y[0], random).astype(np.float32)
        values = healthy[:, origin : last + stride].copy()
        values[target.channel, first - origin : last - origin] = (faulty - target.scaling.centre) / target.scaling.scale
        run, alarm = starts[origin // block].branch(), untouched[row, : origin // stride]
        for at in range(0, values.shape[1] - stride + 1, leg):
            alarm = np.append(alarm, reference.advance(run, Chunk(values[:, at : at + leg]))[1][row])
            ticks = np.flatnonzero(alarm)
            lags = baseline.times[ticks[np.diff(ticks, prepend=-math.inf) > monitor.decision.bridge + 1]] - onset
            if (found := lags[(lags >= 0) & (lags <= plan.duration)]).size:
                return found[0]
        return math.inf

    def seconds(leg):
        began = time.perf_counter()
        for case in chosen[: len(chosen) // 4]:
            lag(*case[:-1], leg)
        return time.perf_counter() - began

    leg = min((blocks * block for blocks in LEGS), key=seconds)
    began = time.perf_counter(), time.process_time()
    for target, fault, size, onset, ours in chosen:
        theirs = lag(target, fault, size, onset, leg)
        # NumPy draws other random numbers than JAX, so only the faults that draw none can be compared.
        if is_local(fault):
            equal.append(theirs == ours)
    wall, processor = time.perf_counter() - began[0], time.process_time() - began[1]
    return wall / len(chosen), processor / len(chosen), float(np.mean(equal))


def timed(detector, flights):
    began = time.perf_counter(), time.process_time()
    table = jf.sweep(detector, flights, sensors=detector.sensors, onsets=ONSETS).table
    return {
        "cases": int(table["cases"].sum()),
        "seconds": time.perf_counter() - began[0],
        "processor_seconds": time.process_time() - began[1],
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
        "found": float(table["found"].mean()),
    }


def measure(detector, cases, loop_cases):
    plan = design(detector, 1)
    count = math.ceil(cases / (ONSETS * sum(len(plan.rows(target)) for target in plan.targets)))
    flights = [flight for flight, _ in jf.sim.fleet(jf.sim.Jet(), count, seed=1)]
    few = flights[: math.ceil(count / 10)]
    cold, tenth, whole = (timed(detector, each) for each in (few, few, flights))
    wall, processor, equal = loop(detector, flights[0], loop_cases)
    if equal < 0.95:
        raise SystemExit(f"The results differ: the loop has the sweep's lag in {equal:.1%} of the cases.")
    compiling = max(cold["seconds"] - tenth["seconds"], 0)
    return whole | {
        "cases_per_s": whole["cases"] / whole["seconds"],
        "loop_cases_per_s": 1 / wall,
        "vs_loop": wall * whole["cases"] / whole["seconds"],
        "vs_loop_per_core": processor * whole["cases"] / whole["processor_seconds"],
        "vs_loop_with_compiling": wall * whole["cases"] / (whole["seconds"] + compiling),
        "compile_s": compiling,
        "equal_lags": equal,
        "tenth": tenth,
    }


def show(figures):
    print("The default detector on {device}, {cores} cores".format(**figures))
    for run in (figures["tenth"], figures):
        print("{cases:>9,} cases in {seconds:6.1f} s, {found:.0%} found; at most {peak_mb:,.0f} MB".format(**run))
    print("{cases_per_s:,.0f} cases a second; the loop does {loop_cases_per_s:.0f}".format(**figures))
    print("{vs_loop:.1f} × the loop, or {vs_loop_per_core:.1f} × for each second of a core".format(**figures))
    print("With the {compile_s:.0f} s of compiling: {vs_loop_with_compiling:.1f} ×".format(**figures))
    print("The loop gives the same lag in {equal_lags:.1%} of the cases compared".format(**figures))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--loop-cases", type=int, default=300)
    parser.add_argument("--model", type=Path, help="where to keep the fitted detector between runs")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    run_in_calling_threads()
    with tempfile.TemporaryDirectory() as scratch:
        model = options.model or Path(scratch, "jet.jaxfault")
        if not model.exists():
            fitting = multiprocessing.get_context("spawn").Process(target=fit, args=(model,))
            fitting.start()
            fitting.join()
        detector = jf.load(model)
    figures = {"device": jax.devices()[0].device_kind, "cores": os.cpu_count(), "jax": jax.__version__}
    figures |= measure(detector, options.cases, options.loop_cases)
    if options.json:
        print(json.dumps(figures))
    else:
        show(figures)


if __name__ == "__main__":
    main()

"""Time the paper's method on one sensor of 26 channels: jaxfault, SciPy with scikit-learn, and a fused Numba loop.

Then time the default detector on all 26 sensors, as bank_speed.py does, on a quarter as many rows.

python benchmarks/speed.py [--rows 8192000] [--json]
"""

import argparse
import json
import os
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import scipy.signal
from bank_speed import default_detector, show_default_detector
from sklearn.tree import DecisionTreeClassifier
from speed_baselines import (
    DELAYS,
    REACH,
    SPACING,
    WINDOW,
    Model,
    peers,
    read_once,
    scipy_features,
    with_numba,
    with_scipy,
    with_scipy_in_threads,
)
from timing import race

import jaxfault as jf
from jaxfault._execute.flights import local_plan, run_in_calling_threads, score_flights
from jaxfault._execute.tiles import Tiled, aligned_empty
from jaxfault._fit.paper.cart import nodes
from jaxfault._fit.paper.fit import SensorFit, assemble, laid_out
from jaxfault._monitor.angles import Angles

CHANNELS, DEPTH, GAIN = 26, 7, 0.1
# The samples in each flight. The first layout gives the headline figures.
LAYOUTS = {"fleet": 32_000, "short_flights": 6_000, "one_flight": None}
MIXING = np.random.default_rng(0).normal(0, 8**-0.5, (CHANNELS, 8)).astype(np.float32)


def smooth(rows, rng):
    """26 noisy views of 8 slow signals of unit variance, with the shape (channel, time)."""
    slow = scipy.signal.sosfilt(scipy.signal.butter(2, 0.002, output="sos"), rng.standard_normal((8, rows), np.float32))
    values = MIXING @ (slow / slow.std()).astype(np.float32)
    noise = 0.01 * rng.standard_normal(rows, np.float32)
    for row in values:
        row += np.roll(noise, rng.integers(rows))
    return values


def with_faults(values, rng):
    """Where channel 0 is faulty, after adding noise of various sizes to about a quarter of it."""
    size = np.repeat(rng.uniform(0, 0.02, values.shape[1] // 2000 + 1), 2000)
    size *= np.repeat(rng.random(len(size) // 2000) < 0.25, 2000)
    size = size[: values.shape[1]].astype(np.float32)
    values[0] += size * rng.standard_normal(len(size), np.float32)
    return size > 0


def fitted(rng):
    """One model, in the form that the baselines take and as jaxfault's monitor."""
    values = smooth(200_000, rng)
    inputs = np.vstack([np.zeros_like(values[:1]), values[1:], np.ones_like(values[:1])])
    observer = jf.Observer(jf.dmdc(values[0], inputs.T, delays=DELAYS, spacing=SPACING), GAIN)
    A, B, F = map(np.asarray, (observer.model.A, observer.model.B, observer.error_dynamics))
    model = Model(A, B[:, :-1], B[:, -1], F.astype(float))
    faulty = with_faults(values, rng)
    tree = DecisionTreeClassifier(max_depth=DEPTH, class_weight="balanced", random_state=0)
    tree.fit(scipy_features(model, values)[0][::10], faulty[::10])
    assert tree.get_depth() == DEPTH
    part = SensorFit([laid_out(observer, np.ones(CHANNELS, bool))], WINDOW, nodes(tree))
    return model._replace(tree=tree, nodes=part.classifier), assemble((0,), Angles(CHANNELS), (DELAYS, SPACING), [part])


def agreement(ours, theirs):
    """The share of equal alarms and the largest difference in the estimate. Too little agreement ends the run."""
    judged = slice(REACH + WINDOW, None)
    pairs = list(zip(ours, theirs, strict=True))
    equal = np.mean([np.mean(a.alarm[0, judged] == alarm[judged]) for a, (_, alarm, _) in pairs])
    apart = np.max([np.abs(a.estimate[0, judged] - estimate[judged]).max() for a, (_, _, estimate) in pairs])
    if not (equal > 0.999 and apart < 1e-3):
        raise SystemExit(f"The results differ: {equal:.4%} of the alarms are equal, estimates are {apart:.2g} apart.")
    return {"equal_alarms": float(equal), "estimate_apart": float(apart)}


def as_aligned(monitor, values):
    """A flight in the layout that `score` aligns it into."""
    length = local_plan(monitor).stored_length(values.shape[1])
    stored = Tiled(aligned_empty((-(-values.shape[1] // length), CHANNELS, length), np.float32), None, values.shape[1])
    for channel, series in enumerate(values):
        stored.write(channel, series)
    return stored


def measure(model, monitor, flights, repeats):
    aligned = [as_aligned(monitor, values) for values in flights]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        calls = {
            "jaxfault": lambda: score_flights(monitor, aligned),
            "scipy": lambda: with_scipy(model, flights),
            "scipy_threads": lambda: with_scipy_in_threads(model, flights, pool),
            "numba": lambda: with_numba(model, flights),
            "read_once": lambda: read_once(flights),
        }
        results, first, best = race(calls, repeats)
    rows = flights.shape[0] * flights.shape[2]
    return {
        "flights": len(flights),
        "rows": rows,
        "vs_scipy": best["scipy"] / best["jaxfault"],
        "vs_scipy_threads": best["scipy_threads"] / best["jaxfault"],
        "vs_numba": best["numba"] / best["jaxfault"],
        "share_of_limit": best["read_once"] / best["jaxfault"],
        "million_rows_per_s": {name: rows / seconds / 1e6 for name, seconds in best.items()},
        "compile_s": {name: max(first[name] - best[name], 0) for name in ("jaxfault", "numba")},
        "agreement": {name: agreement(results["jaxfault"], results[name]) for name in ("scipy", "numba")},
    }


def paper_method(rows, repeats, layouts):
    """The figures of the first layout, with those of the others under their names."""
    rng = np.random.default_rng(1)
    model, monitor = fitted(rng)
    values = smooth(rows, rng)
    with_faults(values, rng)
    figures = {"tree_nodes": int(model.tree.tree_.node_count)}
    for name in layouts:
        length = min(LAYOUTS[name] or rows, rows)
        flights = np.ascontiguousarray(
            values[:, : rows // length * length].reshape(CHANNELS, -1, length).swapaxes(0, 1)
        )
        measured = measure(model, monitor, flights, repeats)
        figures |= measured if name == layouts[0] else {name: measured}
        if name == layouts[0]:
            others = peers(model, flights)
            best = race({peer: call for peer, (call, _) in others.items()}, 1)[2]
            figures["peers_million_rows_per_s"] = {
                peer: count / best[peer] / 1e6 for peer, (_, count) in others.items()
            }
    return figures


def show(figures, layouts):
    print(f"The paper's method on {figures['device']}, {figures['cores']} cores; millions of rows a second")
    print("Flights × rows: jaxfault, SciPy, SciPy in threads, Numba, read once; jaxfault against the next three")
    for each in [figures, *(figures[name] for name in layouts[1:])]:
        title = f"{each['flights']:,} × {each['rows'] // each['flights']:,}"
        speeds = "".join(f"{speed:8.1f}" for speed in each["million_rows_per_s"].values())
        print(f"{title:>16}{speeds}" + "{vs_scipy:8.2f} ×{vs_scipy_threads:6.2f} ×{vs_numba:6.2f} ×".format(**each))
    print("Compiling, not counted above: jaxfault {jaxfault:.1f} s, Numba {numba:.1f} s".format(**figures["compile_s"]))
    for name, agreed in figures["agreement"].items():
        print(
            "Against {}: {equal_alarms:.4%} equal alarms, estimates within {estimate_apart:.1g}".format(name, **agreed)
        )
    for name, speed in figures["peers_million_rows_per_s"].items():
        print(f"For reference, {name} (a full Kalman filter, without V or a tree): {speed:.3g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=8_192_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    parser.add_argument("--model", help="where to keep the fitted default detector between runs")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    run_in_calling_threads()
    figures = {"device": jax.devices()[0].device_kind, "cores": os.cpu_count(), "jax": jax.__version__}
    figures |= paper_method(options.rows, options.repeats, options.layouts)
    figures |= default_detector(options.rows // 4, options.repeats, options.model)
    if options.json:
        print(json.dumps(figures))
    else:
        show(figures, options.layouts)
        show_default_detector(figures)


if __name__ == "__main__":
    main()

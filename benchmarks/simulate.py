"""Jet flights a second: jaxfault against SciPy's `solve_ivp` and a batched NumPy RK4, with the error of each.

    python benchmarks/simulate.py [--json] [--flights N]

Every method flies the default jet for 300 s of warmup and 600 s of record, and draws its own random numbers.
"""

import argparse
import json
import time

import jax
import jax.numpy as jnp
import jet_baselines
import numpy as np
from threadpoolctl import threadpool_limits

from jaxfault.sim import Jet
from jaxfault.sim._noise import normal_pair

SKIPPED, SAMPLES = 3000, 6000


def speed(run, flights, repeats=2):
    """The most flights per second of wall time, and per second of processor time."""
    wall, processor = [], []
    for _ in range(repeats):
        started = time.perf_counter(), time.process_time()
        run()
        wall.append(time.perf_counter() - started[0])
        processor.append(time.process_time() - started[1])
    return {"flights_per_s": flights / min(wall), "flights_per_cpu_s": flights / min(processor)}


def errors(key):
    """Each method's RMS error on one flight as a share of the channel's standard deviation, for its worst channel."""
    counters = jnp.arange(SKIPPED + SAMPLES, dtype=jnp.uint32)
    noise = np.array(normal_pair(jax.random.bits(key, (2,), jnp.uint32), counters, jnp.float32), float).T
    truth = jet_baselines.reference(noise, SKIPPED)
    flown = {
        "jaxfault": np.array([channel.values for channel in Jet().flight(key=key).channels]),
        "numpy": jet_baselines.with_numpy(noise[:, :, None], SAMPLES, SKIPPED, 1)[:, :, 0].T,
        "scipy": jet_baselines.with_scipy(noise, SKIPPED),
    }
    return {name: float(np.max(np.sqrt(np.mean((y - truth) ** 2, 1)) / truth.std(1))) for name, y in flown.items()}


def measure(flights):
    jet, key, random = Jet(), jax.random.key(0), np.random.Generator(np.random.SFC64(0))
    started = time.perf_counter()
    jet.flights(1, key=key)
    first_call = time.perf_counter() - started

    def numpy_batch():
        noise = (random.standard_normal((2, flights), np.float32) for _ in range(SKIPPED + SAMPLES))
        jet_baselines.with_numpy(noise, SAMPLES, SKIPPED, flights)

    results = {"jaxfault": speed(lambda: jet.flights(flights, key=key), flights)}
    with threadpool_limits(1, "blas"):  # The baselines' matrices are so small that more threads only slow them.
        results["numpy"] = speed(numpy_batch, flights)
        results["scipy"] = speed(
            lambda: jet_baselines.with_scipy(random.standard_normal((SKIPPED + SAMPLES, 2)), SKIPPED), 1
        )
        for name, error in errors(key).items():
            results[name]["error"] = error
    ours = results["jaxfault"]["flights_per_s"]
    ratios = {f"vs_{name}": ours / results[name]["flights_per_s"] for name in ("scipy", "numpy")}
    return results | ratios | {"first_call_s": first_call, "flights": flights}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--flights", type=int, default=8192, help="the size of the batch; each flight takes 144 kB")
    arguments = parser.parse_args()
    results = measure(arguments.flights)
    if arguments.json:
        print(json.dumps(results))
        return
    print(f"{'':10}{'flights/s':>12}{'per CPU s':>12}{'error':>10}")
    for name in ("jaxfault", "numpy", "scipy"):
        row = results[name]
        print(f"{name:10}{row['flights_per_s']:12.1f}{row['flights_per_cpu_s']:12.1f}{row['error']:10.1e}")
    print(f"{results['vs_scipy']:.0f} times SciPy and {results['vs_numpy']:.1f} times NumPy.")
    print(f"The first call, with compilation, took {results['first_call_s']:.1f} s.")


if __name__ == "__main__":
    main()

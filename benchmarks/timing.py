"""Times several ways of doing one job."""

import time

# The worker threads of Numba and of BLAS spin for a while after their work, on cores that the next call needs.
_PAUSE = 0.2


def race(calls, repeats):
    """By name: each call's result, the seconds that its first run took, and the best of `repeats` further runs.

    The calls take turns, so that a busy machine slows all alike.
    """
    results, seconds = {}, {name: [] for name in calls}
    for _ in range(1 + repeats):
        for name, call in calls.items():
            results.pop(name, None)
            time.sleep(_PAUSE)
            start = time.perf_counter()
            results[name] = call()
            seconds[name].append(time.perf_counter() - start)
    return (
        results,
        {name: runs[0] for name, runs in seconds.items()},
        {name: min(runs[1:]) for name, runs in seconds.items()},
    )

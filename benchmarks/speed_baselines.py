"""The paper's method for channel 0 without JAX, for `speed.py`; and full Kalman filters, for reference.

Each takes flights as float32 arrays of shape (channel, time), and gives a score, an alarm and an estimate a sample.
"""

import importlib.util
from typing import Any, NamedTuple

import numba
import numpy as np
import scipy.ndimage
import scipy.signal
import threadpoolctl

DELAYS, SPACING, WINDOW = 3, 5, 100
STATES, REACH = DELAYS + 1, DELAYS * SPACING + 1


class Model(NamedTuple):
    """`x[k+1] = A x[k] + B y[k] + offset`, the error dynamics F, scikit-learn's tree and the same as linked nodes."""

    A: np.ndarray
    B: np.ndarray
    offset: np.ndarray
    F: np.ndarray
    tree: Any = None
    nodes: Any = None


def scipy_features(model, values):
    """The channels and V, and the estimate. The observer is one `lfilter` call on the model's one-step errors."""
    length = values.shape[1]
    x = np.stack([values[0, (DELAYS - i) * SPACING : length - i * SPACING] for i in range(STATES)])
    r = x[:, 1:] - model.A @ x[:, :-1] - model.B @ values[:, REACH - 1 : -1] - model.offset[:, None]
    # The first row of the adjugate of I - F / z, by the recursion of Faddeev and LeVerrier.
    denominator, term, numerators = np.poly(model.F), np.eye(STATES), []
    for coefficient in denominator[1:]:
        numerators.append(term[0])
        term = model.F @ term + coefficient * np.eye(STATES)
    drive, *later = np.array(numerators) @ r
    for lag, row in enumerate(later, 1):
        drive[lag:] += row[:-lag]
    e = np.concatenate([np.zeros(REACH), scipy.signal.lfilter([1], denominator, drive)])
    V = scipy.ndimage.uniform_filter1d(e**2, WINDOW, mode="constant", origin=(WINDOW - 1) // 2)
    return np.concatenate([values, V[None]], dtype=np.float32).T, values[0] - e


def with_scipy(model, flights):
    results = []
    for values in flights:
        features, estimate = scipy_features(model, values)
        score = model.nodes.value[model.tree.apply(features, check_input=False)]
        results.append((score, score > 0, estimate))
    return results


def with_scipy_in_threads(model, flights, pool):
    """A flight to a thread, which BLAS's own threads would only hinder."""
    with threadpoolctl.threadpool_limits(1):
        return [result for [result] in pool.map(lambda values: with_scipy(model, [values]), flights)]


def with_numba(model, flights):
    """`flights` is one array. A lone flight is shared between the threads, each of which warms up before its part."""
    count, _, length = flights.shape
    outputs = [np.zeros((count, length), kind) for kind in (np.float32, bool, np.float32)]
    nodes = model.nodes
    tree = (
        np.where(nodes.is_leaf, 0, nodes.left).astype(np.uint32),
        np.where(nodes.is_leaf, 0, nodes.right).astype(np.uint32),
        nodes.feature.astype(np.uint32),
        nodes.threshold,
        nodes.value.astype(np.float32),
    )
    parts = max(numba.get_num_threads() // count, 1)
    _fused(flights, parts, *(np.ascontiguousarray(each, np.float32) for each in model[:4]), tree, *outputs)
    return list(zip(*outputs, strict=True))


_PIECE, _WARM_UP = 1024, 8192


@numba.njit(parallel=True)
def _fused(flights, parts, A, B, offset, F, tree, score, alarm, estimate):
    length = flights.shape[2]
    for task in numba.prange(len(flights) * parts):
        i, part = np.int64(task) // parts, np.int64(task) % parts
        first, stop = part * length // parts, (part + 1) * length // parts
        _stretch(flights[i], first, stop, A, B, offset, F, tree, score[i], alarm[i], estimate[i])


@numba.njit(fastmath=True)
def _stretch(values, first, stop, A, B, offset, F, tree, score, alarm, estimate):
    """Vector loops over a piece that fits the cache, then the recurrence in registers, a running sum and the tree."""
    left, right, feature, threshold, leaf = tree
    channels, own = len(values), values[0]
    r, ring, slot, total = np.empty((STATES, _PIECE), np.float32), np.zeros(WINDOW), 0, 0.0
    e0 = e1 = e2 = e3 = np.float32(0)
    for start in range(max(first - _WARM_UP, REACH), stop, _PIECE):
        size = min(_PIECE, stop - start)
        for i in range(STATES):
            now = own[start - i * SPACING :]
            for t in range(size):
                r[i, t] = now[t] - offset[i]
        for j in range(STATES):
            _subtract(r, A[:, j], own[start - 1 - j * SPACING :], size)
        for j in range(1, channels):
            _subtract(r, B[:, j], values[j, start - 1 :], size)
        for t in range(size):
            e0, e1, e2, e3 = (
                F[0, 0] * e0 + F[0, 1] * e1 + F[0, 2] * e2 + F[0, 3] * e3 + r[0, t],
                F[1, 0] * e0 + F[1, 1] * e1 + F[1, 2] * e2 + F[1, 3] * e3 + r[1, t],
                F[2, 0] * e0 + F[2, 1] * e1 + F[2, 2] * e2 + F[2, 3] * e3 + r[2, t],
                F[3, 0] * e0 + F[3, 1] * e1 + F[3, 2] * e2 + F[3, 3] * e3 + r[3, t],
            )
            total += e0 * e0 - ring[slot]
            ring[slot] = e0 * e0
            slot = slot + 1 if slot + 1 < WINDOW else 0
            if start + t < first:
                continue
            k, V, node = np.uint64(start + t), np.float32(total / WINDOW), np.uint32(0)
            while left[node]:
                reading = V if feature[node] == channels else values[feature[node], k]
                node = left[node] if reading <= threshold[node] else right[node]
            score[k], alarm[k], estimate[k] = leaf[node], leaf[node] > 0, own[k] - e0


@numba.njit(fastmath=True, inline="always")
def _subtract(r, weights, signal, size):
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    r0, r1, r2, r3 = r[0], r[1], r[2], r[3]
    for t in range(size):
        reading = signal[t]
        r0[t] -= w0 * reading
        r1[t] -= w1 * reading
        r2[t] -= w2 * reading
        r3[t] -= w3 * reading


@numba.njit(parallel=True, fastmath=True)
def read_once(flights):
    """Sums every value on all cores: no method that reads them can be faster."""
    flat, total = flights.reshape(-1), 0.0
    for piece in numba.prange(len(flat) // 4096):
        some, partial = flat[piece * 4096 : (piece + 1) * 4096], np.float32(0)
        for t in range(len(some)):
            partial += some[t]
        total += partial
    return total


def peers(model, flights):
    """For each Kalman library that is installed: a call that filters some of the flights, and how many rows it takes.

    They carry a covariance from step to step, and compute neither V nor a tree.
    """
    A, B, H = model.A.astype(float), model.B.astype(float), np.eye(1, STATES)
    Q, R = 1e-3 * np.eye(STATES), 1e-3 * np.eye(1)

    def dynamax(some):
        import jax
        from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

        matrices = [np.zeros(STATES), np.eye(STATES), A, Q, H, R]
        weights = {"dynamics_input_weights": B, "emissions_input_weights": np.zeros((1, B.shape[1]))}
        matrices, weights = jax.tree.map(jax.numpy.asarray, (matrices, weights))
        parameters = make_lgssm_params(*matrices, **weights)
        run = jax.jit(jax.vmap(lambda values: lgssm_filter(parameters, values[:1].T, values.T).filtered_means))
        return lambda: run(some).block_until_ready()

    def simdkalman(some):
        from simdkalman import KalmanFilter

        return lambda: KalmanFilter(A, Q, H, R).compute(some[:, 0], 0, filtered=True, smoothed=False)

    def filterpy(some):
        from filterpy.kalman import KalmanFilter

        def run():
            kalman = KalmanFilter(STATES, 1, B.shape[1])
            kalman.F, kalman.B, kalman.H, kalman.Q, kalman.R = A, B, H, Q, R
            for sample in some[0].T:
                kalman.predict(sample[:, None])
                kalman.update(sample[0])

        return run

    shares = {dynamax: flights[:256, :, :4000], simdkalman: flights[:256, :, :1000], filterpy: flights[:1, :, :5000]}
    return {
        make.__name__: (make(np.ascontiguousarray(some)), some.shape[0] * some.shape[2])
        for make, some in shares.items()
        if importlib.util.find_spec(make.__name__)
    }

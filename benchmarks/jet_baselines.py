"""The baseline jet written again without JAX: once for SciPy's `solve_ivp`, once as a batched NumPy RK4.

Both take the white noise as an argument, so that they fly through the same gusts as jaxfault.
"""

import math

import numpy as np
from scipy import integrate, linalg, signal

SPEED, ALTITUDE, SIGMA, STEP = 102.0, 3050.0, 2.3, 0.1
ALPHA, THROTTLE, STABILATOR = 0.06328299, 0.192069533, -0.034003233
START = SPEED * math.cos(ALPHA), SPEED * math.sin(ALPHA), 0.0, ALPHA, ALTITUDE
MASS, GRAVITY = 4536.0, 9.80665
WING, TAIL = ((ratio / (2 * c)) ** 2 for ratio, c in ((5.02, math.cos(0.2268928)), (4, math.cos(0.4363323))))


def model(u, w, q, pitch, h, gust_u, gust_w, gust_q, lib):
    """The rates of the five states, and four of the channels. `lib` is `math` for numbers or `numpy` for arrays.

    These flights stay between 2500 and 5000 m, so the baselines are spared the search for the atmosphere's layer.
    """
    air_u, air_w = u - gust_u, w - gust_w
    square = air_u * air_u + air_w * air_w
    tas = lib.sqrt(square)
    alpha = lib.atan(air_w / air_u)
    rate = (q - gust_q) * 1.07 / tas
    sound = 340.581 - (10.018 / 2500 * 6367435) * h / (6367435 + h)
    mach2 = square / (sound * sound)
    wing = (1 / 0.268249) / (1 + lib.sqrt(1 + WING - WING * math.cos(0.2268928) * mach2))
    tail = (1 / 0.294539) / (1 + lib.sqrt(1 + TAIL - TAIL * math.cos(0.4363323) * mach2))
    lift = 0.1095 + wing * (5.6575 * alpha + 4.231 * rate + 1.08 * STABILATOR)
    drag = (0.0255 / 1.015) / lib.sqrt(1 - mach2) + 0.0718 * lift * lift
    moment = tail * (-2.291 * STABILATOR - 1.231 * alpha - 18.8 * rate)
    thinning = math.log(0.781**2 / 0.601) + h * (math.log(0.601 / 0.781) / 2500)
    force = lib.exp(thinning) * (0.5 * 1.225 * 21.5 / MASS) * tas
    thrust = (THROTTLE * 26243.2 / MASS) * lib.exp(0.7 * thinning) * (1 - lib.exp(h * 0.0005 - 8.5))
    sine, cosine = lib.sin(pitch), lib.cos(pitch)
    rates = (
        thrust + force * (lift * air_w - drag * air_u) - GRAVITY * sine - q * w,
        GRAVITY * cosine - force * (lift * air_u + drag * air_w) + q * u,
        force * tas * moment * (MASS * 2.14 / 33940.7),
        q,
        u * sine - w * cosine,
    )
    return rates, (tas, alpha, force, lift, thrust)


def channels(state, parts):
    tas, alpha, force, lift, thrust = parts
    return tas, alpha, np.sqrt(state[0] ** 2 + state[1] ** 2), state[3], force * tas * lift * MASS, thrust * MASS


def gust_filter():
    """A and C of the shaping filters, with the two held noises as the last of eight states."""
    tau, tau_q = 762 / SPEED, 4 * 10.4 / (math.pi * SPEED)
    a_u, b_u, c_u, _ = signal.tf2ss([0.25 * tau, 1], [0.1987 * tau**2, 1.357 * tau, 1])
    a_w, b_w, c_w, _ = signal.tf2ss(
        [0.3398 * tau**2, 2.7478 * tau, 1], [0.1539 * tau**3, 1.9754 * tau**2, 2.9958 * tau, 1]
    )
    a = linalg.block_diag(a_u, a_w, -1 / tau_q, 0, 0)
    a[:2, 6], a[2:5, 7] = SIGMA * math.sqrt(2 * tau / STEP) * b_u[:, 0], SIGMA * math.sqrt(tau / STEP) * b_w[:, 0]
    a[5, 2:5] = c_w[0] / tau_q
    c = np.zeros((3, 8))
    c[0, :2], c[1, 2:5], c[2] = c_u[0], c_w[0], -a[5] / SPEED
    return a, c


def gust_stepper():
    """The matrix from the eight filter states to the gusts at a step's start, middle and end, and the next states."""
    a, c = gust_filter()
    half, whole = linalg.expm(a * STEP / 2), linalg.expm(a * STEP)
    return np.vstack([c, c @ half, c @ whole, whole[:6]])


def reference(noise, skipped):
    """One flight as (channel, time), from noise of shape (step, 2): filters and aircraft as one tightly solved ODE."""
    a, c = gust_filter()
    both = np.vstack([a, c])

    def rates(_, y):
        linear = (both @ y[5:]).tolist()
        return [*model(*y[:5].tolist(), *linear[8:], math)[0], *linear[:8]]

    y, history = np.concatenate([START, np.zeros(8)]), []
    for pair in noise:
        history.append(y)
        start = np.concatenate([y[:11], pair])
        y = integrate.solve_ivp(rates, (0, STEP), start, "DOP853", first_step=STEP, rtol=1e-9, atol=1e-9).y[:, -1]
    states = np.array(history[skipped:]).T
    return np.array(channels(states, model(*states[:5], *(c @ states[5:]), np)[1]))


def with_scipy(noise, skipped):
    """The same flight at the least cost that `solve_ivp` allows: one call, and one RK45 step per sample of noise."""
    advance, filters, parabolas = gust_stepper(), np.zeros(6), []
    for pair in noise:
        gusts = advance @ np.concatenate([filters, pair])
        filters = gusts[9:]
        parabolas.append(gusts[:9].reshape(3, 3).T.tolist())

    def rates(time, y):
        index = min(int(time / STEP), len(noise) - 1)
        s = time / STEP - index
        a, b, c = (1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)
        return model(*y.tolist(), *(a * p + b * q + c * r for p, q, r in parabolas[index]), math)[0]

    span = 0, STEP * (len(noise) - 1)
    states = integrate.solve_ivp(rates, span, START, first_step=STEP, max_step=STEP, rtol=1, atol=1).y
    states = states[:, skipped : len(noise)]
    return np.array(channels(states, model(*states, *np.array(parabolas)[skipped:, :, 0].T, np)[1]))


def with_numpy(noise, samples, skipped, batch):
    """Flights as (time, channel, flight) in float32. `noise` yields an array of shape (2, flight) for each step."""
    # Freeing a large block makes glibc keep its heap, where it would else return each step's temporaries to the system.
    np.empty(2**24, np.uint8)
    advance = gust_stepper().astype(np.float32)
    filters = np.zeros((8, batch), np.float32)
    state = [np.full(batch, value, np.float32) for value in START]
    record = np.empty((samples, 6, batch), np.float32)
    for index, pair in zip(range(-skipped, samples), noise, strict=False):
        filters[6:] = pair
        gusts = advance @ filters
        filters[:6] = gusts[9:]
        k1, parts = model(*state, *gusts[:3], np)
        if index >= 0:
            record[index] = channels(state, parts)
        k2 = model(*(y + STEP / 2 * k for y, k in zip(state, k1, strict=True)), *gusts[3:6], np)[0]
        k3 = model(*(y + STEP / 2 * k for y, k in zip(state, k2, strict=True)), *gusts[3:6], np)[0]
        k4 = model(*(y + STEP * k for y, k in zip(state, k3, strict=True)), *gusts[6:9], np)[0]
        state = [y + STEP / 6 * (p + 2 * (q + r) + s) for y, p, q, r, s in zip(state, k1, k2, k3, k4, strict=True)]
    return record

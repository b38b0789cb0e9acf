import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import signal, stats

from jaxfault.sim import Jet
from jaxfault.sim._noise import normal_pair, threefry
from jaxfault.sim._turbulence import Turbulence, gust, scales

TAU_W = 762 / 102


@jax.jit
def pulse_response(altitude, speed, step):
    """The gusts u, w and q, at an intensity of 2.3 m/s, after one sample of unit noise."""
    filters = Turbulence(2.3, altitude, speed, step, step)

    def advance(lags, noise):
        return filters.advance(lags, noise, noise), jnp.stack(gust(lags))

    return jax.lax.scan(advance, filters.calm(), jnp.zeros(2**15).at[0].set(1))[1].T


def test_noise_is_threefry_and_normal():
    key, counters = np.uint32([0x13198A2E, 0x03707344]), np.arange(50_000, dtype=np.uint32)
    expected = threefry_2x32(jnp.asarray(key), jnp.concatenate([0 * counters, counters]))
    np.testing.assert_array_equal(np.concatenate(jax.jit(threefry)(key, counters)), expected)
    pair = np.array(jax.jit(normal_pair, static_argnums=2)(key, counters, jnp.float32))
    assert stats.kstest(pair.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(pair)[0, 1]) < 0.015


def test_stationary_statistics():
    response = np.asarray(pulse_response(3050.0, 102.0, 0.005), float)
    rms = np.sqrt((response**2).sum(1))
    np.testing.assert_allclose(rms, [2.2637, 2.2563, 0.03399], rtol=3e-4)
    assert response[1] @ response[2] / (rms[1] * rms[2]) == pytest.approx(-0.199, abs=0.001)
    # Holding the noise for the default step costs only the fast pitch-rate gust anything.
    coarse = np.sqrt((np.asarray(pulse_response(3050.0, 102.0, 0.1), float) ** 2).sum(1)) / rms
    assert coarse[:2] == pytest.approx(1, abs=0.001)
    assert coarse[2] == pytest.approx(0.97, abs=0.015)


def test_spectra_against_von_karman():
    step, x = 0.005, np.array([0.1, 0.3, 1, 3, 10, 20, 50, 100])
    response = np.asarray(pulse_response(3050.0, 102.0, step), float)
    density = step / np.pi * np.abs(response @ np.exp(-1j * np.outer(step * np.arange(2**15), x / TAU_W))) ** 2
    along = 2.3**2 * TAU_W * 2 / np.pi / (1 + (1.339 * x) ** 2) ** (5 / 6)
    across = 2.3**2 * TAU_W / np.pi * (1 + 8 / 3 * (1.339 * x) ** 2) / (1 + (1.339 * x) ** 2) ** (11 / 6)
    pitching = across * (x / TAU_W / 102) ** 2 / (1 + (0.129821 * x / TAU_W) ** 2)
    np.testing.assert_allclose(density[0] / along, [1.001, 1.008, 1.007, 0.970, 1.018, 0.905, 0.693, 0.554], atol=0.002)
    for ratio in density[1] / across, density[2] / pitching:
        np.testing.assert_allclose(ratio, [1.003, 1.009, 1.006, 0.984, 0.974, 0.958, 0.787, 0.637], atol=0.002)


@pytest.mark.parametrize("height", [3.048, 6.357, 15.95, 148.6])  # At the last three, a pole of H_w meets that of H_q.
def test_filters_near_the_ground_match_scipy(height):
    speed, step = 60.0, 0.1
    tau, tau_q = height / speed, 4 * 10.4 / (np.pi * speed)
    numerator = np.polymul([0.3398 * tau**2, 2.7478 * tau, 1], [-2.3 * np.sqrt(tau / step) / speed, 0])
    denominator = np.polymul([0.1539 * tau**3, 1.9754 * tau**2, 2.9958 * tau, 1], [tau_q, 1])
    pulse = np.eye(50)[0]
    expected = signal.lsim((numerator, denominator), pulse, step * np.arange(50), interp=False)[1]
    np.testing.assert_allclose(pulse_response(height, speed, step)[2, :50], expected, atol=1e-6)


def test_scale_lengths_and_named_intensities():
    beta = 0.177 + 0.000823 * 500
    np.testing.assert_allclose(scales(152.4), [152.4 / beta**1.2, 152.4, beta**-0.4], rtol=1e-5)
    np.testing.assert_allclose(scales(457.2), [533.4, 533.4, 1], rtol=1e-5)
    np.testing.assert_allclose(scales(3050.0), [762, 762, 1], rtol=1e-5)
    named = [Jet(turbulence=name).turbulence for name in ("light", "moderate", "severe")]
    np.testing.assert_allclose(named, [1.83, 2.86, 7.04], atol=0.005)
    assert Jet(100.0, turbulence="moderate").turbulence == pytest.approx(3 * 0.514444)

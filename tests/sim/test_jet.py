import importlib.util
from pathlib import Path

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfault.sim import Jet
from jaxfault.sim._noise import normal_pair


@pytest.fixture(scope="module")
def flights():
    return Jet().flights(400, key=jax.random.key(0))


@pytest.fixture(scope="module")
def baselines():
    spec = importlib.util.spec_from_file_location(
        "baselines", Path(__file__).parents[2] / "benchmarks/jet_baselines.py"
    )
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def short(**settings):
    return Jet(duration=60.1, warmup=0.0, **settings)


def test_channels_units_and_times(flights):
    units = {"tas": "m/s", "alpha": "rad", "inertial_speed": "m/s", "pitch": "rad", "lift": "N", "thrust": "N"}
    assert [(channel.name, channel.unit) for channel in flights[0].channels] == list(units.items())
    np.testing.assert_array_equal(flights[0]["tas"].time, np.arange(6000) / 10)
    assert (
        len({flight.name for flight in flights})
        == len({flight["lift"].values[:4].tobytes() for flight in flights})
        == 400
    )


@pytest.mark.parametrize(
    ("name", "mean", "spread", "percentiles"),
    [
        ("tas", 101.98, 4.87, (3.05, 7.85)),
        ("alpha", np.radians(3.630), np.radians(0.520), np.radians([0.492, 0.547])),
        ("inertial_speed", 102.02, 4.84, (2.97, 7.73)),
        ("pitch", np.radians(3.635), np.radians(3.55), np.radians([2.12, 5.76])),
        ("lift", 44_302, 6321, (5536, 7958)),
        ("thrust", 4068.6, 22.2, (13.1, 36.8)),
    ],
)
def test_response_statistics(flights, name, mean, spread, percentiles):
    # The limits follow from how much runs scatter: both sides are estimates from 400 of them.
    values = np.array([flight[name].values for flight in flights], float)
    means, spreads = values.mean(1), values.std(1)
    assert means.mean() == pytest.approx(mean, abs=0.3 * means.std(), rel=1e-4)
    assert spreads.mean() == pytest.approx(spread, abs=0.25 * spreads.std(), rel=0.008)
    assert np.percentile(spreads, [1, 99]) == pytest.approx(percentiles, abs=spreads.std())


def test_airspeed_changes_between_samples(flights):
    assert np.std([np.diff(flight["tas"].values) for flight in flights]) == pytest.approx(0.473, rel=0.02)


def test_a_flight_depends_on_its_key_and_not_on_the_batch(flights):
    alone = Jet().flight(key=jax.random.fold_in(jax.random.key(0), 399))
    for channel in alone.channels:
        np.testing.assert_array_equal(channel.values, flights[399][channel.name].values)


@pytest.mark.parametrize("solver", [Jet().solver, diffrax.Tsit5()], ids=["default", "Tsit5"])
def test_free_response(solver, quick_jit):
    jet = short(turbulence=0.0, solver=solver)
    simulate = jet.simulate
    if solver != Jet().solver:  # The default solver shares its compilation with the tests below.
        simulate = quick_jit(lambda **arguments: jet.simulate(**arguments))
    run = simulate(key=jax.random.key(0), disturbance=np.array([5.0, 0, 0, 0, 0]))
    speed, alpha, *rest = (
        np.asarray(run[name])[[10, 100, 600]] for name in ("tas", "alpha", "pitch_rate", "pitch", "altitude")
    )
    np.testing.assert_allclose(speed * np.cos(alpha), [106.65307, 102.86430, 102.17026], atol=5e-4)
    np.testing.assert_allclose(speed * np.sin(alpha), [6.66922, 6.50093, 6.47483], atol=2e-4)
    np.testing.assert_allclose(rest[:2], [[0.010012, 0.001785, 0.000498], [0.071554, 0.119105, 0.103907]], atol=5e-6)
    np.testing.assert_allclose(rest[2], [3050.611, 3085.839, 3092.011], atol=0.01)


def test_a_turbulent_flight_matches_scipy(baselines):
    key = jax.random.key(3)
    noise = normal_pair(jax.random.bits(key, (2,), jnp.uint32), jnp.arange(601, dtype=jnp.uint32), jnp.float32)
    expected = baselines.reference(np.array(noise, float).T, 0)
    run = short().simulate(key=key)
    for name, truth in zip(("tas", "alpha", "inertial_speed", "pitch", "lift", "thrust"), expected, strict=True):
        np.testing.assert_allclose(run[name], truth, rtol=0, atol=2e-3 * truth.std())


def test_a_tailwind_adds_to_inertial_speed_alone():
    run = short(turbulence=0.0, tailwind=15.0).simulate(key=jax.random.key(0))
    np.testing.assert_allclose([run["tas"] + 15, run["inertial_speed"]], 117, atol=2e-3)


def test_gradients_through_trim_and_flight_match_finite_differences(quick_jit):
    def roughness(parameters):
        jet = Jet(*parameters[:3], flap=parameters[3], duration=10.0, rate=5.0, warmup=0.0)
        return jet.simulate(key=jax.random.key(1))["lift"].std()

    with jax.enable_x64(True):
        point, nudges = np.array([400.0, 80.0, 2.0, 0.5]), np.diag([1e-3, 1e-4, 1e-5, 1e-5])
        points = np.vstack([point + nudges, point - nudges, point])
        values, gradients = jax.device_get(quick_jit(jax.vmap(jax.value_and_grad(roughness)))(points))
    np.testing.assert_allclose(gradients[-1], (values[:4] - values[4:-1]) / (2 * nudges.diagonal()), rtol=1e-5)

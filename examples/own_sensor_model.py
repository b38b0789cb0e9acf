"""Add physics to what is learned: a lift equation for the jet, whose two coefficients `fit` finds."""

import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp

import jaxfault as jf


class Lift(jf.SensorModel):
    """L = V² (c₀ + c₁ α), in which the coefficients take in the air's density and the wing's area."""

    sensor = "lift"
    inputs = ("tas", "alpha")
    at_zero: jax.Array
    slope: jax.Array

    def __call__(self, tas, alpha):
        return tas**2 * (self.at_zero + self.slope * alpha)


jet = jf.sim.Jet()
method = jf.Bank(residuals=Lift(at_zero=jnp.array(1.0), slope=jnp.array(10.0)))
detector = jf.fit([flight for flight, _ in jf.sim.fleet(jet, 8, seed=0)], method=method)

[fitted] = detector.monitor.sensor_models
print(f"lift = tas² ({fitted.at_zero:.3g} + {fitted.slope:.3g} alpha)")

# The file holds the coefficients but not the equation, so `load` is given the method again.
with tempfile.TemporaryDirectory() as folder:
    detector.save(Path(folder, "jet.jaxfault"))
    detector = jf.load(Path(folder, "jet.jaxfault"), method=method)

[(flight, _)] = jf.sim.fleet(jet, 1, seed=1)
print(detector.score(jf.faults.inject(flight, "lift", jf.faults.Scale(0.3), onset=300.0)))

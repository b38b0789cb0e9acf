"""Tune the observer of a jet's airspeed sensor, and see how much better V shows a drift on a new flight."""

import jax
import numpy as np

import jaxfault as jf
from jaxfault import faults, sim

WINDOW = 100  # samples, at 10 Hz

jet = sim.Jet()
flights = np.array(
    [[channel.values for channel in flight.channels] for flight in jet.flights(13, key=jax.random.key(0))]
)
flights = flights.swapaxes(1, 2).astype(float)  # flight, time, channel; the airspeed is channel 0
flights -= flights[:-1].mean(axis=(0, 1))
flights[..., 1:] /= flights[:-1, :, 1:].std(axis=(0, 1))  # The airspeed stays in m/s, like the faults.
*training, new = flights
airspeeds, others = [flight[:, 0] for flight in training], [flight[:, 1:] for flight in training]

observer = jf.Observer(jf.dmdc(airspeeds, others, delays=3), gain=0.01)
wanted = [faults.Drift(0.04), faults.Drift(-0.04), faults.Oscillation(3.0, period=20.0)]
tuned = jf.tune(observer, airspeeds, others, window=WINDOW, learn="all", faults=wanted, rate=jet.rate)
losses = tuned.history.validation
print(f"The loss on left-out flights fell from {losses[0]:.3f} to {losses.min():.3f}.")

drifting = faults.Drift(0.04)(new[:, 0], jet.time, onset=300.0)
for name, each in (("as given", observer), ("tuned", tuned.observer)):
    V = np.asarray(jf.moving_covariance(each.innovations(drifting, new[:, 1:]), WINDOW))
    healthy, faulty = V[WINDOW:3000], V[3000:]
    print(f"{name:>8}: V is above its healthy peak for {np.mean(faulty > healthy.max()):.0%} of the drift")

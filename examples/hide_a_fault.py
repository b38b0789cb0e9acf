"""What is the largest fault that V does not show? Find it by gradient, and then ask a fitted detector."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxfault as jf
from jaxfault import faults, sim

ONSET, WINDOW, GAIN, DELAYS = 300.0, 100, 0.01, 3

jet = sim.Jet()
*training, new = jet.flights(9, key=jax.random.key(0))
detector = jf.fit(training, sensors="tas", method="paper", gain=GAIN, window=WINDOW / jet.rate, delays=(DELAYS, 0.1))

# The same observer from the building blocks, so that it can be differentiated. The airspeed is channel 0.
arrays = np.array([[channel.values for channel in flight.channels] for flight in (*training, new)], float).swapaxes(
    1, 2
)
arrays -= arrays[:-1].mean(axis=(0, 1))
arrays[..., 1:] /= arrays[:-1, :, 1:].std(axis=(0, 1))
observer = jf.Observer(jf.dmdc(list(arrays[:-1, :, 0]), list(arrays[:-1, :, 1:]), delays=DELAYS), GAIN)


def peak(fault):
    """The highest V from the onset on, when the new flight has this fault."""
    innovations = observer.innovations(fault(arrays[-1, :, 0], jet.time, ONSET), arrays[-1, :, 1:])
    return jf.moving_covariance(innovations, WINDOW)[round(ONSET * jet.rate) :].max()


def largest_hidden(make, start):
    """Make the fault's first number as large as possible, while V stays within a tenth of its healthy peak."""
    limit, optimizer = 1.1 * peak(faults.Bias(0.0)), optax.adam(optax.cosine_decay_schedule(0.1, 300))

    def loss(logs):
        return -logs[0] + 50 * jnp.maximum(jnp.log(peak(make(*jnp.exp(logs))) / limit), 0)

    def step(carry, _):
        updates, state = optimizer.update(jax.grad(loss)(carry[0]), carry[1])
        return (carry[0] + updates, state), None

    logs = jnp.log(jnp.array(start))
    (logs, _), _ = jax.lax.scan(step, (logs, optimizer.init(logs)), length=300)
    return np.exp(logs).tolist()


def in_alarm(fault):
    """The share of the time from the onset on that lies within the detector's events."""
    events = detector.score(faults.inject(new, "tas", fault, ONSET)).events
    return sum(max(event.end - max(event.start, ONSET), 0) for event in events) / (new.duration - ONSET)


print(f"Without a fault, the detector is in alarm for {in_alarm(faults.Bias(0.0)):.0%} of the time.")
for make, start, words in (
    (faults.Drift, [0.001], "A drift of {:.2g} m/s per second"),
    (faults.Oscillation, [0.1, 20.0], "An oscillation of {:.2g} m/s with a period of {:.0f} s"),
):
    size, *rest = largest_hidden(make, start)
    print(f"{words.format(size, *rest)} keeps V low.")
    print(
        f"  In alarm: {in_alarm(make(size, *rest)):.0%}; at five times the size: {in_alarm(make(5 * size, *rest)):.0%}"
    )

"""Judge a flight of the simulated jet one sample at a time, as if it were in the air."""

import jax

import jaxfault as jf

*healthy, flight = jf.sim.Jet().flights(8, key=jax.random.key(0))
flight = jf.faults.inject(flight, "tas", jf.faults.Bias(-4.0), onset=100.0, end=180.0)

stream = jf.fit(healthy, sensors=["tas"]).stream()

for sample in flight.to_frame().iter_rows(named=True):  # {"time": 0.0, "tas": 101.8, ...}
    for alert in stream.push(sample):
        print(f"{sample['time']:6.1f} s  {alert.change:5}  {alert.event}")
for alert in stream.close():
    print(f"still open at the end: {alert.event}")

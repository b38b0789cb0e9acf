"""Score a folder of logs: fit on healthy flights of the simulated jet, then look for a failing airspeed sensor."""

import tempfile
from pathlib import Path

import jax

import jaxfault as jf

flights = jf.sim.Jet().flights(11, key=jax.random.key(0))
healthy, today = flights[:7], flights[7:]
today[1] = jf.faults.inject(today[1], "tas", jf.faults.Bias(-4.0), onset=120.0)

detector = jf.fit(healthy, sensors=["tas"])

with tempfile.TemporaryDirectory() as scratch:
    logs, results = Path(scratch, "logs"), Path(scratch, "results")
    logs.mkdir()
    for flight in today:
        flight.to_frame().write_parquet(logs / f"{flight.name}.parquet")
    (logs / "empty.csv").touch()  # It gets an `error` row, and the others are scored.

    # Called again with the same folder, this would read only the files that are new or have changed.
    events, verdicts = jf.score_files(detector, logs, results)

print(verdicts.select("flight", "status", "judged", "events"))
print(events.select("flight", "sensor", "onset", "start", "kind", "size", "unit"))

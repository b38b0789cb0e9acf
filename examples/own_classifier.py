"""Fit a classifier of your own on the features that jaxfault exports, and test it on other flights."""

import numpy as np
from sklearn.ensemble import RandomForestClassifier

import jaxfault as jf

jet = jf.sim.Jet()
healthy = [flight for flight, _ in jf.sim.fleet(jet, 6, seed=0)]
detector = jf.fit(healthy, sensors=["tas"], method="paper", gain=0.1, window=5.0, delays=(3, 0.1))


def examples(seed):
    """V and whether the sensor had failed, for every sample of eight flights with a noisy airspeed."""
    rows, failed = [], []
    for flight, [label] in jf.sim.fleet(jet, 8, seed=seed, fault="noise"):
        table = detector.features(flight).fill_nan(None).drop_nulls()
        # The raw channels would let the forest recognise flights instead of faults.
        rows.append(table.drop("time", *detector.channels).to_numpy())
        failed.append(table["time"].to_numpy() >= label["onset"])
    return np.concatenate(rows), np.concatenate(failed)


forest = RandomForestClassifier(20, max_depth=4, random_state=0).fit(*examples(seed=1))
print(f"Accuracy on flights that it has not seen: {forest.score(*examples(seed=2)):.3f}")

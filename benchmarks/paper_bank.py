"""The default detector on the paper's systems. It learns from healthy runs alone, and never sees their faults."""

import dataclasses
import itertools

import numpy as np
from paper_runs import runs

import jaxfault as jf

FLIGHTS, INPUT_NOISE = 10, 0.02
# Pitching amplitudes and frequencies: those trained on, and those halfway between them.
TRAINED = (0.15, 0.2, 0.25), (0.03, 0.05, 0.07)
BETWEEN = (0.175, 0.225), (0.04, 0.06)


def accuracy(setup, training, testing):
    """By sample, over every kind of fault, from the alarm as it stood at that sample."""
    detector = jf.fit([run.healthy for run in training], sensors=setup.sensor)
    flights, labels = [], []
    for index, run in enumerate(testing):
        for kind, flight in run.faulted.items():
            flights.append(jf.Flight(list(flight.channels), name=f"{kind} {index}"))
            labels.append({"flight": flights[-1].name, "sensor": setup.sensor, "onset": run.onset, "end": None})
    return jf.evaluate(detector.score(flights), labels).accuracy


def with_noisy_inputs(setup, some_runs, healthy, seed):
    """The runs, with white noise on every channel but the sensor, in proportion to its spread in `healthy` runs."""
    rng, noisy = np.random.default_rng(seed), []
    names = [name for name in healthy[0].healthy.names if name != setup.sensor]
    spreads = {name: np.concatenate([run.healthy[name].values for run in healthy]).std() for name in names}
    for run in some_runs:
        flights = {"healthy": run.healthy} | run.faulted
        for name, spread in spreads.items():
            values = run.healthy[name].values + rng.normal(0, INPUT_NOISE * spread, len(run.healthy[name].values))
            flights = {kind: flight.with_values(name, values) for kind, flight in flights.items()}
        noisy.append(run._replace(healthy=flights.pop("healthy"), faulted=flights))
    return noisy


def forced(setup, grid, count, seed):
    found = []
    for index, (amplitude, frequency) in enumerate(itertools.product(*grid)):
        system = dataclasses.replace(setup.system, amplitude=amplitude, frequency=frequency)
        found += runs(setup._replace(system=system), count, 100 * seed + index, varied=True)
    return found


def bank_figures(setup, seed):
    training, testing = (runs(setup, FLIGHTS, seed + part, varied=True) for part in (1, 2))
    figures = {"bank_new_flights": accuracy(setup, training, testing)}
    if isinstance(setup.system, jf.sim.GomanKhrabrov):
        figures["bank_new_forcing"] = accuracy(
            setup, forced(setup, TRAINED, 1, seed + 3), forced(setup, BETWEEN, 3, seed + 4)
        )
    else:
        noisy = (with_noisy_inputs(setup, each, training, seed + part) for part, each in enumerate((training, testing)))
        figures["bank_noisy_inputs"] = accuracy(setup, *noisy)
    return figures

"""The default detector on the paper's systems. It learns from healthy runs alone, and never sees their faults."""

import dataclasses
import itertools

from paper_runs import runs

import jaxfault as jf

FLIGHTS = 10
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
    return figures

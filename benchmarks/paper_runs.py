"""The paper's two systems and four faults as simulated runs, and the paper's features of them."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

import jaxfault as jf
from jaxfault import faults, sim

KINDS = {"scale": "Failure", "oscillation": "Oscillation", "noise": "Noise", "drift": "Drift"}
NOISE = 0.005


class Setup(NamedTuple):
    """A system, with the settings that the paper leaves open. Delays and window are in samples."""

    title: str
    system: sim.GomanKhrabrov | sim.Jet
    sensor: str
    delays: int
    spacing: int
    gain: float
    window: int


SETUPS = {
    "gk": Setup("Goman-Khrabrov", sim.GomanKhrabrov(), "CL", delays=10, spacing=60, gain=0.1, window=50),
    "jet": Setup("Business jet", sim.Jet(), "tas", delays=3, spacing=1, gain=0.1, window=100),
}


class Run(NamedTuple):
    """One simulated flight, as recorded when healthy and with each kind of fault from `onset` on."""

    healthy: jf.Flight
    faulted: dict[str, jf.Flight]
    onset: float


def runs(setup, count, seed, *, varied):
    """The paper's runs, which fail halfway; or if `varied`, runs with any phase that fail at 25 % to 75 %."""
    system, rng = setup.system, np.random.default_rng(seed)
    if varied and isinstance(system, sim.GomanKhrabrov):
        system = dataclasses.replace(system, phase=None)

    def recorded(flight):
        values = flight[setup.sensor].values
        return flight.with_values(setup.sensor, values + rng.normal(0, NOISE, len(values)))

    def run(flight):
        onset = system.duration * (rng.uniform(0.25, 0.75) if varied else 0.5)
        key = jax.random.key(rng.integers(2**31))
        broken = {kind: faults.inject(flight, setup.sensor, system._faults[kind], onset, key=key) for kind in KINDS}
        return Run(recorded(flight), {kind: recorded(each) for kind, each in broken.items()}, onset)

    return [run(flight) for flight in system.flights(count, key=jax.random.key(seed))]


def columns(flight):
    """The channels as an array of shape (time, channel). The sensor is the first."""
    return np.column_stack([channel.values for channel in flight.channels]).astype(float)


class Scaling:
    """Centres and scales flights like some healthy ones, and splits them into the sensor and its inputs."""

    def __init__(self, healthy):
        values = np.concatenate([columns(flight) for flight in healthy])
        self.centre, self.scale = values.mean(axis=0), values.std(axis=0)

    def __call__(self, flights):
        standard = [(columns(flight) - self.centre) / self.scale for flight in flights]
        return [each[:, 0] for each in standard], [each[:, 1:] for each in standard]


class Covariance:
    """Fits the observer to healthy flights, and then gives the V of any flight in the sensor's unit squared."""

    def __init__(self, setup, healthy):
        self.setup, self.scaling = setup, Scaling(healthy)
        model = jf.dmdc(*self.scaling(healthy), delays=setup.delays, spacing=setup.spacing)
        self.observer = jf.Observer(model, setup.gain)

    def __call__(self, flight):
        [innovations] = self.observer.innovations(*self.scaling([flight]))
        V = np.array(jf.moving_covariance(innovations, self.setup.window)) * self.scaling.scale[0] ** 2
        V[: self.setup.delays * self.setup.spacing + self.setup.window] = np.nan
        return V

"""The accelerator's code path: on a mocked device that counts what it is sent, and for real on the CPU."""

import types
from pathlib import Path

import jax
import numpy as np
import pinned
import pytest
import small_fleet

import jaxfault as jf
from jaxfault._execute import flights as execute
from jaxfault._execute import on_accelerator, programs
from jaxfault._execute.cluster import batches
from jaxfault._execute.sizes import plan
from jaxfault._execute.tiles import Tiled

MODELS = Path(__file__).parents[1] / "models"
MINUTE, HOUR = 60 * small_fleet.RATE, 3600 * small_fleet.RATE
RANDOM = np.random.default_rng(0)
FLEETS = {
    "long": [28 * HOUR] * 21,
    "one long": [28 * HOUR],
    "short": RANDOM.integers(5 * MINUTE, 15 * MINUTE, 700).tolist(),
    "a few short": [10 * MINUTE] * 5,
    "mixed": np.exp(RANDOM.uniform(np.log(5 * MINUTE), np.log(7 * HOUR), 300)).astype(int).tolist(),
    "one long among short": [10 * MINUTE] * 40 + [7 * HOUR] + [10 * MINUTE] * 40,
}


def as_accelerator(monkeypatch, monitor, memory):
    device = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": memory})
    monkeypatch.setattr(execute, "plan", lambda *_: plan(monitor, [device]))


class Device:
    """Adds up each flight's first channel, and notes the tiles that it is sent and how far the host runs ahead."""

    def __init__(self, monkeypatch, monitor):
        self.shapes, self.real, self.ahead, self.stride = [], 0, [], monitor.residuals.stride
        as_accelerator(monkeypatch, monitor, 24 << 30)
        monkeypatch.setattr(on_accelerator.stages, "start", lambda _: np.zeros(()))
        monkeypatch.setattr(on_accelerator, "program", lambda *_, cpu: self.advance)

    def advance(self, arrays, states, values, fresh):
        self.shapes.append(values.shape[::2])
        self.real += np.count_nonzero(values[:, 0] * np.diff(values[:, 0], prepend=0))
        totals = np.asarray(states[0])[:, None] + np.sign(values[:, 0]).cumsum(axis=1)
        device, number = self, len(self.shapes)

        class Result:
            def __array__(self, dtype=None, copy=None):
                device.ahead.append(len(device.shapes) - number)
                return totals[:, None, device.stride - 1 :: device.stride]

        return [totals[:, -1]], [Result()] * 3

    def score(self, monitor, lengths):
        """Samples alternate between 1 and 2, so that those which only pad a tile can be told apart."""
        readings = (1 + np.arange(max(lengths), dtype=np.float32) % 2)[None, None]
        return execute.score_flights(monitor, (Tiled(readings[..., :n], None, n) for n in lengths))

    @property
    def real_share(self):
        return self.real / sum(rows * length for rows, length in self.shapes)


@pytest.mark.parametrize("method", ["bank-2", "paper-2"])
@pytest.mark.parametrize("fleet", FLEETS)
def test_most_samples_sent_are_real_and_each_flight_keeps_its_own_state(monkeypatch, method, fleet):
    monitor = jf.load(MODELS / f"{method}.jaxfault").monitor
    device = Device(monkeypatch, monitor)
    for length, scores in zip(FLEETS[fleet], device.score(monitor, FLEETS[fleet]), strict=True):
        np.testing.assert_array_equal(scores.score[0], np.arange(device.stride, length + 1, device.stride))
    assert device.real_share >= 0.8
    assert len(set(device.shapes)) <= 10
    assert device.shapes[0][0] > min(len(FLEETS[fleet]), 256) / 2
    assert len(device.shapes) < 8 or np.median(device.ahead) >= 2


def test_the_tasks_of_a_cluster_fill_their_tiles_too(monkeypatch):
    monitor = jf.load(MODELS / "bank-2.jaxfault").monitor
    device = Device(monkeypatch, monitor)
    for batch in batches(FLEETS["short"], threads=4, most=512):
        device.score(monitor, batch)
    assert device.real_share >= 0.8
    rows, lengths = np.transpose(device.shapes)
    assert np.average(rows, weights=rows * lengths) > 16


def test_flights_are_taken_only_while_the_host_has_room(monkeypatch):
    monitor = jf.load(MODELS / "paper-2.jaxfault").monitor
    device = Device(monkeypatch, monitor)
    monkeypatch.setattr(on_accelerator, "_HOST_VALUES", 4 * HOUR)
    device.score(monitor, [HOUR] * 20 + [0])
    assert max(rows for rows, _ in device.shapes) == 4


@pytest.mark.parametrize("method", ["paper-2", "bank-2"])
def test_the_accelerators_programs_give_the_same_events(monkeypatch, method):
    detector = jf.load(MODELS / f"{method}.jaxfault")
    flights = [*pinned.flights().values()]
    flights += [small_fleet.flight(small_fleet.table(n, "IAS", seconds=390 + n)) for n in range(3)]
    expected = detector.score(flights)
    as_accelerator(monkeypatch, detector.monitor, 1 << 30)
    cut = execute.local_plan(detector.monitor)
    # One shape of tile, with fewer rows than there are flights.
    monkeypatch.setattr(execute, "plan", lambda *_: cut._replace(long=cut.long._replace(flights=2, length=480)))
    monkeypatch.setattr(on_accelerator, "_KEPT_WHILE", 0)
    monkeypatch.setattr(on_accelerator, "_CHOSEN_FOR", 0)
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *given, cpu, default: default(*given))
    programs._program.cache_clear()
    for ours, theirs in zip(detector.score(flights), expected, strict=True):
        assert theirs.events
        assert small_fleet.spans(ours.events) == small_fleet.spans(theirs.events)
        np.testing.assert_allclose(ours.trace("IAS")["estimate"], theirs.trace("IAS")["estimate"], atol=1e-2)
    programs._program.cache_clear()

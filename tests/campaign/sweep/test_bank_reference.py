"""The bank agrees with the benchmarks' implementation of it in NumPy, SciPy and scikit-learn."""

import importlib
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxfault as jf
from jaxfault._execute.flights import score_flights
from jaxfault._monitor.monitor import block_length
from jaxfault._monitor.stages import Chunk


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return importlib.import_module("bank_reference")


def test_through_faults_recoveries_and_a_gap(jet_bank, reference):
    healthy = next(jf.sim.fleet(jf.sim.Jet(), 1, seed=5))[0]
    faulty = jf.faults.inject(healthy, "tas", jf.faults.Noise(2.0), 100, 200, key=jax.random.key(0))
    faulty = jf.faults.inject(faulty, "pitch", jf.faults.Stuck(), 330, 480)
    gapped = jf.faults.inject(faulty, "alpha", jf.faults.Dropout(1.0, np.nan), 250, 280, key=jax.random.key(0))
    chunks = [jet_bank._model.align(flight).chunk for flight in (healthy, faulty, gapped)]
    ours = score_flights(jet_bank.monitor, chunks)
    theirs = list(map(reference.Reference(jet_bank.monitor), chunks))
    assert ours[1].alarm.any(axis=1).sum() >= 2
    agreement = importlib.import_module("bank_agreement").agreement
    agreed = agreement(ours, theirs, jet_bank.monitor.decision.bridge)
    assert agreed["events"] >= 4
    assert agreed["equal_events"] == agreed["equally_judged"] == 1
    assert agreed["median_score_apart"] < 1e-3
    for scores, (score, _, estimate) in zip(ours, theirs, strict=True):
        assert np.nanquantile(np.abs(scores.score - score), 0.99) < 0.1
        np.testing.assert_allclose(scores.estimate, estimate, atol=5e-3)


def test_the_reference_goes_on_from_a_branch_as_it_does_in_one_piece(jet_bank, reference):
    flight = jf.faults.inject(next(jf.sim.fleet(jf.sim.Jet(), 1, seed=5))[0], "tas", jf.faults.Bias(4.0), 140, 200)
    model, values = reference.Reference(jet_bank.monitor), jet_bank._model.align(flight).chunk.values
    run, cut = reference.Run(model), 10 * block_length(jet_bank.monitor)
    first = model.advance(run, Chunk(values[:, :cut]))
    model.advance(run.branch(), Chunk(-values[:, cut:]))
    score, alarm, _ = map(np.hstack, zip(first, model.advance(run, Chunk(values[:, cut:])), strict=True))
    expected = model(Chunk(values))
    assert alarm.any()
    np.testing.assert_array_equal(alarm, expected[1])
    assert np.nanquantile(np.abs(score - expected[0]), 0.99) < 0.01

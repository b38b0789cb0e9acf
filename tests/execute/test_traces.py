import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfault import faults
from jaxfault._execute import traces
from jaxfault._execute.programs import compiled
from jaxfault._monitor.stages import Chunk


class Doubled(faults.Bias):
    def corrupt(self, signal, elapsed, key):
        return signal + 2 * self.size


@pytest.fixture
def later_run(monkeypatch, tmp_path):
    """Calls a function as a new process would. Gives whether it was traced, and the first value of its result."""
    monkeypatch.setattr(traces, "_folder", lambda: tmp_path)
    seen = []

    def corrupted(fault, signal, power):
        seen.append(fault)
        return Chunk(fault(signal, jnp.arange(len(signal)), 0.0)[None] ** power, None)

    def run(fault, signal, power=1):
        seen.clear()
        result = compiled(corrupted)(fault, signal, power)
        assert type(result) is Chunk
        assert result.fresh is None
        return bool(seen), result.values[0, 0]

    return run


def test_a_trace_serves_only_calls_that_differ_in_the_values_of_arrays(later_run):
    ones, half = np.ones(4, np.float32), np.array(0.5, np.float32)
    assert later_run(faults.Bias(half), ones) == (True, 1.5)
    assert later_run(faults.Bias(np.array(2 * half)), 3 * ones) == (False, 4)
    assert later_run(faults.Scale(half), ones) == (True, 0.5)
    assert later_run(faults.Bias(half), ones[:3]) == (True, 1.5)
    assert later_run(faults.Bias(half), ones, 2) == (True, 2.25)
    with jax.default_matmul_precision("bfloat16"):
        assert later_run(faults.Bias(half), ones) == (True, 1.5)


def test_code_from_elsewhere_is_traced_every_time(later_run, tmp_path):
    assert [later_run(Doubled(np.array(0.5, np.float32)), np.ones(4, np.float32)) for _ in range(2)] == [(True, 2)] * 2
    assert not list(tmp_path.iterdir())


def test_nothing_is_kept_once_the_source_has_changed_under_the_process(later_run, tmp_path, monkeypatch):
    monkeypatch.setattr(traces.code, "digest_of", lambda package: "edited")
    assert later_run(faults.Bias(np.array(0.5, np.float32)), np.ones(4, np.float32)) == (True, 1.5)
    assert not list(tmp_path.iterdir())

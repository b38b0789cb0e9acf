import fcntl
import os
from pathlib import Path

import jax
import pytest

import jaxfault as jf

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session")
def data():
    """The folder of recorded fleets and logs, which is not part of the repository."""
    folder = os.environ.get("JAXFAULT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXFAULT_DATA to a folder with fleets/ and logs/")
    return Path(folder)


@pytest.fixture(scope="session")
def fitted_once(tmp_path_factory):
    """Gives a detector by name, calling `fit` for it in only one of the test processes."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def get(name, fit):
        path = folder / f"{name}.jaxfault"
        with (folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                fit().save(path)
        return jf.load(path)

    return get


@pytest.fixture(scope="session")
def jet_bank(fitted_once):
    """The default detector of all six sensors, fitted on `fleet(Jet(), 12, seed=0)`."""
    return fitted_once("jet", lambda: jf.fit([flight for flight, _ in jf.sim.fleet(jf.sim.Jet(), 12, seed=0)]))

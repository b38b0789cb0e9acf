import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session")
def data():
    """The folder of recorded fleets and logs, which is not part of the repository."""
    folder = os.environ.get("JAXFAULT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXFAULT_DATA to a folder with fleets/ and logs/")
    return Path(folder)

import io
import sys
from typing import NamedTuple

import pytest
import small_fleet

from jaxfault._cli.app import run


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command line in this process, in an empty folder. `stdin` is bytes or a binary stream."""
    monkeypatch.chdir(tmp_path)

    def call(*words, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin) if isinstance(stdin, bytes) else stdin))
        status = run([str(word) for word in words])
        return Ran(status, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "small.jaxfault"
    small_fleet.detector().save(path)
    return path


@pytest.fixture
def logs(tmp_path):
    return small_fleet.write_fleet(tmp_path / "logs").relative_to(tmp_path)

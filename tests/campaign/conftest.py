import pytest
import small_fleet


@pytest.fixture
def detector():
    return small_fleet.detector()


@pytest.fixture
def logs(tmp_path):
    return small_fleet.write_fleet(tmp_path / "logs")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"

import pytest

from tests.samples import sample_rows


@pytest.fixture(scope="session")
def decided_once(trained, tmp_path_factory):
    """400 rows without labels or times. Tests that write work on a copy."""
    project = trained.copy(tmp_path_factory.mktemp("console") / "decided")
    project.decide(sample_rows(400, seed=1, anomaly_rate=0.2).drop(columns="attack"))
    return project


@pytest.fixture
def decided(decided_once, tmp_path):
    return decided_once.copy(tmp_path / "decided")

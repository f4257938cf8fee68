import pytest

from tests.study.studies import cohort


@pytest.fixture
def folder(tmp_path):
    cohort().to_csv(tmp_path / "cohort.csv", index=False)
    return tmp_path


@pytest.fixture
def without_report(monkeypatch):
    """The report takes most of a small run's time."""
    monkeypatch.setattr("msltreg.study.outputs.REPORTS", [])

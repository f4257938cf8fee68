"""A study's keys that would change nothing are not accepted in silence."""

import pandas as pd
import pytest

from tests.study.studies import STUDY, command, write

pytestmark = pytest.mark.usefixtures("without_report")
GIVEN = {"rates": {"from": "probabilities", "frame": {"file": "given.csv"}}}


@pytest.mark.parametrize("action", ["check", "run"])
@pytest.mark.parametrize(
    ("study", "key", "value"), [(STUDY, "standard", "fixed"), (GIVEN, "method", "exponential"), (GIVEN, "level", 0.9)]
)
def test_a_key_that_does_not_apply_is_named(folder, action, study, key, value):
    pd.DataFrame({"age": [60, 61], "origin": "alive", "destination": "dead", "p": 0.5}).to_csv(folder / "given.csv")
    result = command(action, write(folder, study, table={key: value}))
    assert result.exit_code == 0 and f"[table] {key} has no effect" in result.stderr


def test_keys_that_apply_are_not(folder):
    table = {"standard": "fixed", "others": "sample", "method": "exponential", "level": 0.9}
    result = command("run", write(folder, model={"hazards": "age + smoker + sex"}, table=table))
    assert result.exit_code == 0 and "no effect" not in result.stderr


def test_a_sensitivity_analysis_that_changes_no_result_is_named(folder):
    analyses = [
        {"name": "Adults", "data": {"keep": "baseline_age >= 18"}},
        {"name": "Robust", "model": {"cov": "person"}},
    ]
    warned = command("run", write(folder, sensitivity=analyses)).stderr
    assert "'Adults' gives exactly the main results" in warned and "'Robust'" not in warned

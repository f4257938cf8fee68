"""A study reads only the columns that it uses."""

import numpy as np
import pandas as pd
import pytest

from msltreg.study.study import read_study
from msltreg.study.usage import Usage
from tests.expected_warnings import OPEN_INTERVAL, only_warnings
from tests.study.studies import cohort, refusal, results_of, write

pytestmark = only_warnings(OPEN_INTERVAL)


@pytest.fixture
def wide(tmp_path):
    noise = pd.DataFrame(np.random.default_rng(1).integers(0, 5, (600, 300))).add_prefix("v")
    pd.concat([noise, cohort()], axis="columns").to_csv(tmp_path / "cohort.csv", index=False)
    return tmp_path


def test_a_wide_file_gives_the_same_results_from_a_few_columns(wide):
    model = {
        "hazards": "age + smoker + I(v200 > 2)",
        "weights": "weight",
        "survey": {"strata": "stratum", "psu": "psu"},
    }
    study = {"model": model, "table": {"profiles": {"smoker": [0, 1], "v200": 1}}}
    whole = results_of(write(wide, data={"columns": "*"}, **study)).table.expectancy(50)
    pd.testing.assert_frame_equal(results_of(write(wide, **study)).table.expectancy(50), whole)
    (data,) = read_study(wide / "study.toml").data.read()
    assert list(data.to_frame().filter(regex=r"^v\d")) == ["v0", "v1", "v2", "v3", "v4", "v200"]


def test_names_are_found_in_formulas_rules_patterns_and_prefixes():
    document = {
        "data": {"covariates": {"adl": "r{w}adla"}, "keep": "case.id > 0", "onsets": {"any": "*"}},
        "model": {"hazards": {"a -> b": {"formula": 'age*SEX + Q("body mass")'}}, "survey": {"replicates": "rep"}},
    }
    used = ["R1ADLA", "r12adla", "case.id", "sex", "body mass", "rep1", "rep2", "period", "wave"]
    assert Usage.of(document).among([*used, "r1bmi", "s1adla", "other"]) == used


@pytest.mark.parametrize("change", [{"data": {"exit": "exit_dy"}}, {"model": {"hazards": "age + smokr"}}])
def test_a_misspelt_name_is_put_right_from_columns_that_were_not_read(wide, change):
    message = refusal("check", write(wide, table={"profiles": None, "contrast": None}, **change))
    assert "Did you mean 'exit_day'" in message or "Did you mean 'smoker'" in message

"""A study's file of years lost tells the state compared with from a contrast's reference."""

import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from tests.study.studies import PROFILES, cohort, command, histories, write

pytestmark = pytest.mark.usefixtures("without_report")
AGES = range(50, 111)


@pytest.mark.parametrize(("covariate", "column"), [("smoker", "smoker"), ("reference", "profile_reference")])
def test_the_state_compared_with_has_its_own_column(folder, covariate, column):
    cohort().rename(columns={"smoker": covariate}).to_csv(folder / "own.csv", index=False)
    study = write(
        folder,
        data={"file": "own.csv"},
        model={"hazards": f"age + {covariate}"},
        table={"ages": [50, 110], "profiles": {covariate: [0, 1]}, "contrast": {covariate: 0}},
        report={"years_lost_to": "cvd"},
    )
    assert command("run", study).exit_code == 0
    lost = pd.read_csv(folder / "results" / "indicator_years_lost_to.csv").query("initial == 'healthy'")
    assert lost["reference_state"].tolist() == ["healthy"] * 3
    assert lost["reference"].fillna("").tolist() == ["", "", f"{covariate}=0"]
    assert lost[column].tolist() == [0, 1, 1]
    table = ms.MultistateModel(histories(), "age + smoker").fit().life_table(PROFILES, ages=AGES)
    never, ever = table.for_initial("healthy").years_lost_to("cvd", 50)["estimate"]
    assert lost["estimate"].tolist() == approx([never, ever, ever - never])

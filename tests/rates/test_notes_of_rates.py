"""What rates and tables say of themselves comes from facts, so that no name can spoil it."""

import pandas as pd
import pytest

import msltreg as ms
from msltreg.wording.suppression import Suppression
from msltreg.wording.voices import Paper


def rates(**profile):
    rows = [(age, *move, 0.1) for age in (60, 70) for move in (("<2", ">=2"), ("<2", "dead"), (">=2", "dead"))]
    frame = pd.DataFrame(rows, columns=["age", "origin", "destination", "rate"]).assign(**profile)
    return ms.Rates.from_frame(frame, by=list(profile))


def test_a_scenario_keeps_the_names_of_its_states():
    note = rates().scenario({("<2", ">=2"): 0.5}, ages=[65, None], name="policy 1").life_table().assumptions[0]
    assert note == "The scenario 'policy 1' has <2 -> >=2 × 0.5 from age 65 on."
    assert Paper(Suppression(5)).say(note) == (
        "In the scenario “policy 1”, we multiplied transition rates by fixed factors from age 65 on (<2 → >=2 × 0.5)."
    )


def test_a_label_that_reads_like_a_birth_cohort_is_not_one():
    national = pd.DataFrame({"age": range(60, 100), "mx": 0.05})
    table = rates(period="born in Wales").calibrate(national, rate="mx").life_table()
    total = table.for_initial("all").expectancy(60).query("state == 'total'")["estimate"]
    assert total.item() == pytest.approx(1 / 0.05)

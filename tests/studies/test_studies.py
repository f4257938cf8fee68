"""Each study of the nation finds the truth, or is told why it cannot."""

import re

import numpy as np
import pytest

import msltreg as ms
from tests.studies import population as nation
from tests.studies.designs import STUDIES
from tests.studies.truth import cohort

SEED = 1
MOST_ERRORS = 3.5  # by chance, one finding in 2,000 lies more standard errors than this from the truth
WIDEST_SE = 0.1  # as a share of the truth, so that no study passes by being vague

DISTRICTS = [nation.CHRONIC, nation.RELAPSING, nation.ACUTE, nation.GRADED, nation.METABOLIC]


@pytest.mark.parametrize("district", DISTRICTS)
def test_simulated_lives_agree_with_the_equations(district):
    n = 40_000
    spells = nation.recruit(district, n, np.random.default_rng(SEED), ages=(65, 65)).spells(0, 60)
    for state in ("healthy", "ill"):
        own = spells[spells["origin"] == state]
        years = np.bincount(own["id"], own["stop"] - own["start"], minlength=n)
        assert abs(years.mean() - cohort(district).years(state, 65)) < MOST_ERRORS * years.std() / np.sqrt(n)


@pytest.mark.parametrize("name", STUDIES)
def test_the_study_finds_the_truth_without_needless_warnings(name):
    study = STUDIES[name]
    findings, said = study.run(SEED)
    assert findings
    for finding in findings:
        assert abs(finding.estimate - finding.truth) < MOST_ERRORS * finding.se, str(finding)
        assert finding.se < WIDEST_SE * abs(finding.truth), str(finding)
    if study.caveat:
        assert said
        assert [text for text in said if not re.search(study.caveat, text)] == []
    else:
        assert said == []


@pytest.mark.parametrize("name", [name for name, study in STUDIES.items() if study.message])
def test_a_message_names_the_cause(name):
    study = STUDIES[name]
    try:
        findings, said = study.run(SEED, heeded=False)
    except (ms.DataError, ms.ModelError) as refusal:
        findings, said = [], [str(refusal)]
    assert any(re.search(study.message, text) for text in said), [*map(str, findings), *said]

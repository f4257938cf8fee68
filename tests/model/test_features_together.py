"""Separate fits by group, Sullivan's method and given coefficients, each with the others' special cases."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import msltreg as ms
from tests.builders import rows
from tests.cohorts import histories, spell_frame

SPELLS = spell_frame(400, 1)
OLD_AGES = {"ages": range(80, 91), "closure": "truncate"}


def test_a_group_is_warned_of_ages_at_which_only_the_others_were_followed(tmp_path):
    spells = SPELLS[(SPELLS["sex"] == "F") | (SPELLS["entry"] < 64)]
    by = ms.MultistateModel(histories(spells), "age", by="sex").fit()
    alone = ms.MultistateModel(histories(spells[spells["sex"] == "M"]), "age").fit()
    by.save(tmp_path / "by.mslt")
    expected = alone.life_table(**OLD_AGES).warnings
    assert "outside the observed ages" in " ".join(expected)
    for fit in (by, ms.load(tmp_path / "by.mslt")):
        assert fit.life_table({"sex": "M"}, **OLD_AGES).warnings == expected
        assert not fit.life_table({"sex": "F"}, **OLD_AGES).warnings


@pytest.mark.parametrize("hazards", ["1", ms.Cox("1", bands=5)])
@pytest.mark.filterwarnings("ignore:.*(age bands|Cox)")
def test_sullivan_does_not_depend_on_which_ages_are_listed(hazards):
    fit = ms.MultistateModel(histories(SPELLS), hazards, prevalence=ms.Prevalence("age", at="visits")).fit()
    ends, yearly = (fit.sullivan(ages=ages, closure="truncate") for ages in ([65, 90], range(65, 91)))
    assert_frame_equal(ends, yearly[yearly["age"].isin([65, 90])].reset_index(drop=True))
    with pytest.raises(ms.ModelError, match="must rise"):
        fit.sullivan(ages=[65, 90, 80])


def test_cox_coefficients_by_group_give_no_rates():
    fit = ms.MultistateModel(histories(SPELLS), ms.Cox("smoker", bands=5), by="sex").fit()
    with pytest.raises(ms.DataError, match="no 'Intercept'"):
        ms.Rates.from_coefficients(fit.coefficients(), {"sex": "M", "smoker": 1}, ages=range(65, 91))


def test_a_group_without_coefficients_gets_no_rate_of_1():
    given = ms.MultistateModel(histories(SPELLS), "1", by="sex").fit().coefficients()
    recovery = rows(given, origin="ill", destination="healthy", term="sex[M]:Intercept")["estimate"].item()
    is_recovery = given["estimate"] == recovery
    with pytest.raises(ms.DataError, match="none for sex=M"):
        ms.Rates.from_coefficients(given[~is_recovery], ms.grid(sex=["F", "M"]), ages=[65, 66])
    never = given.assign(estimate=given["estimate"].mask(is_recovery, -np.inf))
    rates = ms.Rates.from_coefficients(never, {"sex": "M"}, ages=[65, 66]).to_frame()
    assert_allclose(rows(rates, origin="ill", destination="healthy")["estimate"], [0, 0])

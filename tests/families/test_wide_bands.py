"""Expectancies from wide age bands warn, with the value that smooth rates give, where the difference matters."""

import re

import numpy as np
import pytest
from pytest import approx

import msltreg as ms
from tests.studies.population import CHRONIC, recruit
from tests.studies.study import FORMULA, NON_SMOKER, fitted, from_counts, from_onsets

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")


def healthy_years(fit):
    years = fit.life_table(NON_SMOKER, ages=range(65, 96), closure="truncate").expectancy(65)
    return {(row.initial, row.state): row.estimate for row in years.itertuples()}


def assert_warns_of_the_yearly_value(wide, yearly):
    with pytest.warns(ms.MsltWarning, match="held level across wide age bands") as caught:
        level = healthy_years(wide)
    found = re.search(
        r"Those (?:in '(\w+)'|alive) at 65 expect (\S+) years in '?(\w+)'?, .* about (\S+) if", str(caught[0].message)
    )
    cell = found[1] or "all", found[3]
    fine = healthy_years(yearly)[cell]
    assert float(found[2]) == approx(level[cell], abs=0.005)
    assert abs(float(found[4]) - fine) < abs(level[cell] - fine) / 3


def test_counts_in_ten_year_bands_give_the_value_of_single_years():
    sample = recruit(CHRONIC, 20_000, np.random.default_rng(1), ages=(65, 65))
    wide, yearly = (fitted(from_counts(sample.counts(60, list(range(65, 106, width))))) for width in (10, 1))
    assert_warns_of_the_yearly_value(wide, yearly)


def test_a_cox_baseline_in_ten_year_bands_gives_the_value_of_single_years():
    data = from_onsets(recruit(CHRONIC, 8000, np.random.default_rng(1), ages=(60, 90)).onsets(10))
    wide, yearly = (fitted(data, ms.Cox("smoker", bands=edges)) for edges in (range(55, 106, 10), 1))
    assert_warns_of_the_yearly_value(wide, yearly)


def test_a_small_sample_in_five_year_bands_is_silent():
    data = from_onsets(recruit(CHRONIC, 1500, np.random.default_rng(1)).onsets(10))
    wide, yearly = (healthy_years(fitted(data, ms.Poisson(FORMULA, bands=width))) for width in (5, 1))
    assert wide == approx(yearly, abs=0.2)

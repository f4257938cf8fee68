"""What every empirical estimator must do with groups, weights and designs, and each one's own conventions."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from msltreg import empirical
from msltreg.data.counts import Counts
from msltreg.inference.survey import Survey
from tests.builders import by_state, rows, value
from tests.empirical.examples import cohort, histories, lives
from tests.expected_warnings import only_warnings

pytestmark = only_warnings("no_survey_df")

SPELLS = cohort()
DATA = histories(SPELLS)
AGES = [61, 64, 67, 70]
BANDS = [58, *AGES, 80]
TABLE = {"ages": AGES, "closure": "truncate"}
RESULTS = {
    "rates": lambda data, **how: empirical.occurrence_exposure(data, bands=BANDS, **how).to_frame(),
    "risk set": lambda data, **how: empirical.risk_set(data, bands=2, **how).to_frame().query("age < 70"),
    "nelson-aalen": lambda data, **how: empirical.nelson_aalen(data, start=61, at=AGES, **how),
    "occupancy": lambda data, **how: empirical.aalen_johansen(data, **how).occupancy(61, at=AGES),
    "years": lambda data, **how: empirical.aalen_johansen(data, **how).time_in_state(61, 70),
    "stay": lambda data, **how: empirical.kaplan_meier(data, "ill", at=[1, 3], unknown_entry="start", **how),
}
EVERY_RESULT = pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)


def numbers(frame, columns=("estimate", "se", "lower", "upper")):
    return frame[list(columns)].to_numpy()


def same(frame, *columns, **tolerance):
    return approx(numbers(frame, *columns), nan_ok=True, **(tolerance or {"abs": 1e-7}))


@EVERY_RESULT
def test_a_group_is_estimated_as_if_alone(result):
    assert numbers(rows(result(DATA, by="sex"), sex="M")) == same(result(histories(rows(SPELLS, sex="M"))))


@EVERY_RESULT
def test_the_scale_of_weights_never_matters(result):
    assert numbers(result(histories(SPELLS.assign(w=SPELLS["w"] * 1e6)), weights="w")) == same(
        result(DATA, weights="w")
    )


@EVERY_RESULT
def test_whole_weights_are_repeated_people(result):
    spells = SPELLS.assign(w=SPELLS["id"] % 3)
    repeated = pd.concat([spells[spells["w"] > 0], spells[spells["w"] > 1].eval("id = id + 1000")])
    assert numbers(result(histories(spells), weights="w"), ["estimate"]) == same(
        result(histories(repeated)), ["estimate"]
    )


@EVERY_RESULT
def test_cutting_spells_in_two_changes_nothing(result):
    middle = (SPELLS["start"] + SPELLS["stop"]) / 2
    cut = histories(pd.concat([SPELLS.assign(stop=middle, destination=None), SPELLS.assign(start=middle)]))
    for how in ({}, {"weights": "w"}):
        assert numbers(result(cut, **how)) == same(result(DATA, **how))


@EVERY_RESULT
def test_design_errors_are_the_effects_of_nudging_each_psus_weights(result):
    """Supplied replicates recompute the estimate, so small nudges differentiate it numerically."""
    nudge, in_stratum = 1e-6, lambda psu: (SPELLS["stratum"] == psu % 4) / 5
    nudged = {f"r{psu}": SPELLS["w"] * (1 + nudge * ((SPELLS["psu"] == psu) - in_stratum(psu))) for psu in range(20)}
    supplied = Survey(replicates="r", method="jackknife", scale=5 / 4 / nudge**2)
    numerical = result(histories(SPELLS.assign(**nudged)), by="sex", weights="w", survey=supplied)
    linearised = result(DATA, by="sex", weights="w", survey=Survey("stratum", "psu"))
    assert numbers(linearised, ["estimate", "se"]) == same(numerical, ["estimate", "se"], abs=1e-5)


@pytest.mark.parametrize("weights", [None, "w"])
def test_analytic_and_bootstrap_errors_agree(weights):
    data, n = histories(cohort(1500, seed=2)), 400
    tolerance = {"rel": 4 / np.sqrt(2 * n), "abs": 1e-9}
    for estimator in (empirical.occurrence_exposure, empirical.risk_set):
        estimates = estimator(data, weights=weights)
        delta, resampled = (
            e.life_table(**TABLE).expectancy(61) for e in (estimates.delta(), estimates.bootstrap(n, seed=1))
        )
        assert numbers(delta, ["se"]) == same(resampled, ["se"], **tolerance)
    estimator = empirical.aalen_johansen(data, weights=weights)
    analytic, resampled = (e.time_in_state(61, 70) for e in (estimator, estimator.bootstrap(n, seed=1)))
    assert numbers(analytic, ["se"]) == same(resampled, ["se"], **tolerance)


@pytest.mark.parametrize("estimator", [empirical.occurrence_exposure, empirical.risk_set])
@pytest.mark.parametrize("how", [{}, {"weights": "w"}, {"weights": "w", "survey": Survey("stratum", "psu")}])
def test_delta_draws_carry_the_frames_errors(estimator, how):
    estimates = estimator(DATA, bands=BANDS, by="sex", **how)
    expected = estimates.to_frame().query("61 <= age <= 67")
    assert numbers(estimates.delta().rates(ages=[61, 67]).to_frame(), ["estimate", "se"]) == same(
        expected, ["estimate", "se"]
    )


def test_tables_recover_known_rates():
    data, truth = histories(cohort(20_000, seed=3)), pd.DataFrame({"age": [61, 70]})
    moves = [("healthy", "ill", 0.15), ("healthy", "dead", 0.04), ("ill", "healthy", 0.2), ("ill", "dead", 0.12)]
    truth = truth.merge(pd.DataFrame(moves, columns=["origin", "destination", "rate"]), how="cross")
    expected = ms.Rates.from_frame(truth).life_table(closure="truncate").expectancy(61)["estimate"]
    for estimator in (empirical.occurrence_exposure, empirical.risk_set):
        ours = estimator(data, bands=0.5).delta().life_table(**TABLE).expectancy(61)
        assert (np.abs(ours["estimate"] - expected) < 3 * ours["se"]).all()


@pytest.mark.parametrize(("survey", "shared"), [(None, 4), (Survey("stratum", "psu"), 2)])
def test_the_aalen_johansen_table_is_the_estimator_draw_by_draw(survey, shared):
    """Percentiles do not depend on the scale. A survey's t limits do, and the estimator's are on log(-log p)."""
    resampled = empirical.aalen_johansen(DATA, by="sex", weights="w", survey=survey).bootstrap(40, seed=1)
    table = resampled.rates(ages=AGES).life_table(closure="truncate")
    ours, own = (rows(x, initial="ill") for x in (table.occupancy(64), resampled.occupancy(64, at=AGES[1:])))
    assert numbers(ours)[:, :shared] == approx(numbers(own)[:, :shared], abs=1e-7)
    years = rows(resampled.time_in_state(61, 70), initial="healthy", state="ill")
    assert numbers(rows(table.expectancy(61), initial="healthy", state="ill")) == same(years)
    gap = value(table.contrast({"sex": "F"}).expectancy(61), initial="healthy", state="ill")
    assert gap == approx(np.diff(years["estimate"])[0])
    assert ("Rao-Wu" in table.assumptions[-1]) == (survey is not None)
    with pytest.raises(ms.ModelError, match="closure='truncate'"):
        resampled.rates(ages=AGES).life_table()


def test_a_seed_gives_the_same_draws_on_any_number_of_cores():
    one, two = (empirical.aalen_johansen(DATA).bootstrap(150, seed=4, n_jobs=n).occupancy(61, at=70) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_listing_more_ages_changes_no_error():
    for weights in (None, "w"):
        estimator = empirical.aalen_johansen(histories(SPELLS[SPELLS["id"] < 60]), weights=weights)
        many, one = estimator.occupancy(61, at=np.arange(61, 68.1, 0.25)), estimator.occupancy(61, at=68)
        assert numbers(rows(many, age=68)) == same(one)


def test_risk_set_by_hand():
    data = lives(
        (1, 60, 61, "well", None),
        (2, 60, 60.3, "well", None),  # withdrawn: a half
        (3, 60.6, 61.5, "well", None),  # late: a half
        (4, 60, 60.2, "well", "ill"), (4, 60.2, 60.8, "ill", "dead"),  # counts from well to dead
        (5, 60, 60.2, "well", "ill"), (5, 60.2, 60.8, "ill", "well"), (5, 60.8, 61.5, "well", None),  # no move
        (6, 60, 61, "well", "ill"), (6, 61, 61.5, "ill", None),  # on the birthday
    )  # fmt: skip
    right, left = (rows(empirical.risk_set(data, closed=side).to_frame(), origin="well") for side in ("right", "left"))
    assert numbers(rows(right, age=60), ["events", "at_risk", "estimate"]).tolist() == [[1, 5, 0.2]] * 2
    assert value(right, "se", age=60, destination="ill") == approx(np.sqrt(0.2 * 0.8 / 5))
    assert numbers(rows(left, destination="ill"), ["events", "at_risk"]).tolist() == [[0, 5], [1, 2]]


def test_a_risk_set_smaller_than_its_moves_makes_no_table():
    estimates = empirical.risk_set(lives((1, 60.5, 60.8, "alive", "dead"), (2, 60.5, 60.9, "alive", "dead")))
    with pytest.raises(ms.ModelError, match="More people leave 'alive'"):
        estimates.life_table()


def test_counts_give_the_rates_of_the_histories_behind_them():
    fine = empirical.occurrence_exposure(DATA, by="sex").to_frame().iloc[:, :6]
    counts = Counts.from_frame(fine, **{name: name for name in fine.columns[1:]})
    for how in ({"by": "sex"}, {"bands": BANDS}, {"bands": "all"}):
        assert numbers(empirical.occurrence_exposure(counts, **how).to_frame()) == same(
            empirical.occurrence_exposure(DATA, **how).to_frame()
        )
    with pytest.raises(ms.ModelError, match="cannot be divided"):
        empirical.occurrence_exposure(counts, bands=0.5)
    with pytest.raises(ms.ModelError, match=r"Use delta\(\)"):
        empirical.occurrence_exposure(counts).bootstrap(10)
    with pytest.raises(ms.DataError, match="Counts have none"):
        empirical.aalen_johansen(counts)


def test_nobody_at_risk_is_never_silent():
    data = lives(
        (1, 50, 55, "alive", "dead"),
        (2, 50, 60, "alive", None),
        (3, 70, 80, "alive", "dead"),
        (4, 70, 85, "alive", None),
    )
    estimates, estimator = empirical.occurrence_exposure(data, bands=10), empirical.aalen_johansen(data)
    assert estimates.to_frame()["estimate"].isna().tolist() == [False, True, False, False]
    assert value(estimates.to_frame(), "upper", age=80) == approx(-np.log(0.025) / 5)
    for result in (estimates, estimator):
        with pytest.raises(ms.ModelError, match="Nobody is at risk in 'alive'.* 60"):
            result.life_table(ages=[50, 80], closure="truncate")
    table = estimator.life_table(ages=[50, 80], empty="zero")
    assert value(table.expectancy(50), initial="all", state="total") == approx(5 + 25 / 2)
    with pytest.warns(ms.MsltWarning, match="for 10 of these years, first at age 60"):
        assert by_state(estimator.occupancy(50, at=80), initial="all") == {"alive": 0.25, "dead": 0.75}
    with pytest.warns(ms.MsltWarning, match="flat"):
        assert empirical.nelson_aalen(data, at=[55, 80, 90])["estimate"].tolist() == approx(
            [0.5, 1, np.nan], nan_ok=True
        )
    with pytest.warns(ms.MsltWarning, match="a band loses everyone at risk"):
        estimates.bootstrap(50, seed=1).rates(ages=[50])


def test_stays_of_equal_length_tie_whatever_the_age():
    months = pd.DataFrame({"id": range(12), "start": range(700, 712), "origin": "in", "destination": ["out", None] * 6})
    data = histories(months.assign(stop=months["start"] + 7), unit="months")
    curve = empirical.kaplan_meier(data, "in", at=[0.5, 7 / 12, 1], unknown_entry="start")
    assert curve["estimate"].tolist() == approx([1, 0.5, np.nan], nan_ok=True)


def test_what_is_left_out_is_reported():
    with pytest.warns(ms.MsltWarning, match="began at an unknown age"):
        empirical.kaplan_meier(DATA, "ill")
    lacking = histories(SPELLS.assign(sex=SPELLS["sex"].where(SPELLS["id"] >= 7)))
    with pytest.warns(ms.MsltWarning, match="missing 'sex': 13 spells of 7 people"):
        estimates = empirical.occurrence_exposure(lacking, by="sex", survey=Survey("stratum", "psu"))
    assert "7 people" in " ".join(estimates.delta().life_table(**TABLE).assumptions)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: empirical.aalen_johansen(DATA.to_panel(1)), "exact times"),
        (lambda: empirical.aalen_johansen(DATA, by="sx"), "sx"),
        (lambda: empirical.aalen_johansen(DATA).occupancy(65, at=62), "followed forward"),
        (lambda: empirical.aalen_johansen(DATA).time_in_state(65, 62), "must lie above"),
        (lambda: empirical.kaplan_meier(DATA, "dead"), "no state 'dead'"),
        (lambda: empirical.risk_set(DATA).rates(ages=[61, 62.5]), "whole bands"),
        (lambda: empirical.occurrence_exposure(DATA, bands=[62, 70]), "Add edges"),
        (lambda: empirical.occurrence_exposure(DATA).rates(ages=[50, 65]), "from ages 50"),
        (lambda: empirical.occurrence_exposure(DATA).rates(empty="drop"), "empty must be"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_by_finds_a_column_in_any_letter_case():
    pd.testing.assert_frame_equal(RESULTS["rates"](DATA, by="SEX"), RESULTS["rates"](DATA, by="sex"))

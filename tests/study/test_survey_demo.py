import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import msltreg as ms
from msltreg.study.analysis import Analysis
from msltreg.study.demo import write_survey_demo
from msltreg.study.outputs import report_of
from msltreg.study.study import read_study
from tests.study.studies import command

LIVING = ["able", "disabled"]
PROFILE = ["sex", "schooling", "smoker", "obese"]


@pytest.fixture(scope="module")
def survey():
    return ms.examples.ageing_survey()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's folder, and what it printed."""
    folder = tmp_path_factory.mktemp("survey")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("msltreg.study.outputs.REPORTS", [])
        return folder, command("demo", "--survey", folder)


def years_at_50(expectancy):
    chosen = expectancy.query("age == 50 and initial == 'able' and state in @LIVING")
    return chosen.astype({"sex": str, "schooling": str, "state": str}).set_index([*PROFILE[:2], "state"]).sort_index()


def true_years(sex, schooling):
    """Kolmogorov's forward equations from able at 50, under the log-linear rates."""
    rates = ms.examples.ageing_survey_rates().set_index(PROFILE).sort_index().loc[sex, schooling, 0, 0]
    lines = [np.polyfit(own.age + 0.5, np.log(own.rate), 1) for _, own in rates.groupby(["origin", "destination"])]

    def change(age, y):
        dies_able, onset, recovers, dies_disabled = (np.exp(np.polyval(line, age)) for line in lines)
        net_onsets = onset * y[0] - recovers * y[1]
        return [-net_onsets - dies_able * y[0], net_onsets - dies_disabled * y[1], y[0], y[1]]

    return dict(zip(LIVING, solve_ivp(change, (50, 125), [1, 0, 0, 0], rtol=1e-7).y[2:, -1], strict=True))


def long_panel(survey):
    """The survey as one row for each sighting or death, by the documented rules but with pandas alone."""
    wide = survey.rename(columns=lambda name: f"{name[2:]}{name[1]}" if name[1].isdigit() else name)
    items = ["iwstat", "iwy", "iwm", "adla", "bmi", "wtresp"]
    rows = pd.wide_to_long(wide, items, "pid", "wave").sort_index().reset_index()
    rows["born"] = rows.rabyear + (rows.rabmonth - 0.5) / 12
    rows["time"] = rows.iwy + (rows.iwm - 0.5) / 12
    rows["time"] = rows.time.fillna(rows.groupby("wave").time.transform("median"))
    rows["obese"] = (rows.bmi >= 30).where(rows.bmi.notna()).astype(float).groupby(rows.pid).ffill()
    rows["weight"] = rows.wtresp.where(rows.wtresp > 0).groupby(rows.pid).ffill()
    rows["state"] = np.select([rows.adla == 0, rows.adla >= 1], LIVING, "alive")

    # Someone who was alive without an interview, yet died before the wave's median date, is seen midway.
    died = rows.radyear + rows.radmonth.fillna(12) / 12  # at the latest
    interviewed = rows.time.where(rows.iwstat == 1).groupby(rows.pid).ffill()
    rows["time"] = rows.time.mask((rows.iwstat == 4) & (rows.time >= died), (interviewed + died) / 2)
    before = rows.time.groupby(rows.pid).shift()
    rows["time"] = rows.time.mask((rows.iwstat == 4) & (rows.time <= before), (before + died) / 2)

    seen = rows[rows.iwstat.isin([1, 4])].assign(exact=0)
    deaths = rows[rows.iwstat == 5].assign(state="dead", exact=lambda own: own.radmonth.notna().astype(int))
    last = deaths.pid.map(seen.groupby("pid").time.max())
    month = deaths.radyear + (deaths.radmonth - 0.5) / 12
    month = month.mask(last > month - 1e-6, (last + died) / 2)  # midway through what is left of the month
    by_then = np.fmin(deaths.time, deaths.radyear + 1)
    new_year = deaths.assign(time=deaths.radyear, state="alive")[deaths.radmonth.isna() & (deaths.radyear > last)]
    rows = pd.concat([seen, new_year, deaths.assign(time=month.fillna(by_then))])
    rows = rows[(rows.time - rows.born).round(9) >= 50]
    return rows.rename(columns={"ragender": "sex", "raeduc": "schooling", "rasmoke": "smoker"})


def test_the_study_file_recovers_the_true_expectancies_without_a_warning(demo):
    folder, result = demo
    assert (result.exit_code, result.stderr) == (0, "")
    assert "simulated" in result.stdout.splitlines()[0]
    found = years_at_50(pd.read_csv(folder / "results/expectancy.csv"))
    truth = {profile: true_years(*profile) for profile in found.index.droplevel("state").unique()}
    errors = found.estimate - [truth[sex, schooling][state] for sex, schooling, state in found.index]
    standard_errors = (found.upper - found.lower) / 4
    assert len(found) == 12
    assert (standard_errors < 0.5).all()
    assert (errors.abs() < 3 * standard_errors).all()


def test_the_methods_word_every_rule_by_which_the_survey_was_read(demo):
    analysis = Analysis.of(read_study(demo[0] / "survey.toml"))
    methods = report_of((analysis, analysis.run(n_jobs=1)), {}).methods
    assert not re.search(r"'|\[|==|>=|None|bmi|ragender|is derived", methods)
    for words in (
        "We defined obesity as body mass index ≥ 30",
        "interview status = “responded” or “alive, no response” (5,125 records)",
        "middle of the month (10,000 dates of birth, 47,873 dates of visits and 2,099 dates of death)",
        "4,222 values of body mass index, 3,333 values of sampling weight",
        "120 primary sampling units (PSUs) in 30 strata",
    ):
        assert words in methods


def test_a_long_panel_prepared_with_pandas_gives_the_same_numbers(survey, demo):
    panel = ms.Panel.from_long(
        long_panel(survey)[["pid", "time", "born", "state", "exact", "weight", *PROFILE]],
        id="pid",
        time="time",
        birth="born",
        state="state",
        absorbing="dead",
        exact_death="exact",
        unknown={"alive": LIVING},
    )
    fit = ms.MultistateModel(panel, "age + sex + schooling + smoker + obese", weights="weight").fit()
    profiles = ms.grid(sex=["woman", "man"], schooling=["primary", "secondary", "tertiary"], smoker=[0], obese=[0])
    by_hand = years_at_50(fit.life_table(profiles, ages=range(50, 111), radix="able").expectancy(50))
    found = years_at_50(pd.read_csv(demo[0] / "results/expectancy.csv"))
    np.testing.assert_allclose(found.estimate, by_hand.estimate, atol=1e-5)


def test_the_true_rates_make_a_life_table():
    rates = ms.Rates.from_frame(ms.examples.ageing_survey_rates(), by=PROFILE)
    found = years_at_50(rates.life_table().expectancy(50).query("smoker == 0 and obese == 0"))
    assert found.estimate["man", "tertiary"].to_dict() == pytest.approx(true_years("man", "tertiary"), abs=0.02)


def test_the_stata_file_has_the_survey_and_its_labels(survey, demo):
    path = demo[0] / "survey.dta"
    assert ms.read_table(path).attrs["value_labels"] == survey.attrs["value_labels"]
    pd.testing.assert_frame_equal(ms.read_table(path, labels=False).iloc[:, 8:], survey.iloc[:, 8:], check_dtype=False)
    with pd.read_stata(path, iterator=True) as stata:
        assert stata.variable_labels() == survey.attrs["variable_labels"]
        assert "simulated" in stata.data_label


def test_only_edited_files_are_kept(tmp_path):
    study, _ = write_survey_demo(tmp_path)
    study.write_text("mine")
    _, notes = write_survey_demo(tmp_path)
    assert [note.split()[0] for note in notes[1:]] == ["Wrote", "Kept"]
    assert study.read_text() == "mine"


def test_the_survey_is_untidy_and_follows_its_seed(survey):
    assert set(survey.racohort) == {1, 4, 7}
    assert set(survey.r5iwstat) == {0, 1, 4, 5, 6, 7}
    dead = survey[survey.r8iwstat.isin([5, 6])]
    assert len(dead) > dead.radyear.count() > dead.radmonth.count() > 0
    responded = survey[survey.r4iwstat == 1]
    assert responded[["r4adla", "r4bmi"]].isna().any().all()
    assert (responded.r4wtresp == 0).any()
    assert survey.r4wtresp.isna().any()
    assert survey.equals(ms.examples.ageing_survey())
    assert not ms.examples.ageing_survey(50).equals(ms.examples.ageing_survey(50, seed=2))


def test_the_frame_needs_no_preparation(survey):
    with warnings.catch_warnings(action="error"):
        panel = ms.Panel.from_wide(
            survey,
            id="pid",
            birth={"year": "rabyear", "month": "rabmonth"},
            times={"year": "r{w}iwy", "month": "r{w}iwm"},
            death={"year": "radyear", "month": "radmonth"},
            covariates={"status": "r{w}iwstat", "adl": "r{w}adla", "bmi": "r{w}bmi", "weight": "r{w}wtresp"},
            states={
                "dead": "status in [5, 6]",
                "able": "adl == 0",
                "disabled": "adl >= 1",
                "alive": "status in [1, 4]",
            },
            unknown={"alive": LIVING},
            derive={"obese": "bmi >= 30"},
            keep="age >= 50",
        )
    rows = panel.to_frame()
    assert set(rows.id[rows.state == "dead"]) == set(survey.pid[survey.r8iwstat.isin([5, 6])]) & set(rows.id)


@pytest.mark.parametrize("arguments", [{"people": 0}, {"people": 2.5}, {"seed": -1}])
def test_a_bad_size_or_seed_is_refused(arguments):
    with pytest.raises(ms.DataError, match="whole number"):
        ms.examples.ageing_survey(**arguments)

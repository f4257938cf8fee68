"""What a report says, against the fit and the table that it was made from."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg._core.errors import warn
from msltreg._core.notes import Note
from msltreg.report.report import Report
from msltreg.wording.text import Number
from tests.expected_warnings import (
    COX_TAIL,
    EXTRAPOLATED,
    NO_LATER_ONSETS,
    NO_MISCLASSIFICATION,
    OPEN_INTERVAL,
    only_warnings,
)
from tests.report import examples
from tests.report.examples import SMOKERS, shown, text_of

pytestmark = only_warnings(COX_TAIL, EXTRAPOLATED, NO_LATER_ONSETS, NO_MISCLASSIFICATION, OPEN_INTERVAL, "from_a_check")


def test_table_of_known_rates_has_the_closed_form():
    # Healthy is left at 0.3 a year: 10/3 years. Two in three fall ill, then live 2 years: 4/3. The share is 10/14.
    rates = {"healthy -> ill": ms.Known(0.2), "healthy -> dead": ms.Known(0.1), "ill -> dead": ms.Known(0.5)}
    fit = ms.MultistateModel(examples.histories(), rates).fit()
    report = Report(fit, fit.life_table(ages=[60, 70]))
    assert report.table().to_dict("records") == [
        {
            "Age": "60",
            "Starting state": "healthy",
            "healthy (years)": "3.3",
            "ill (years)": "1.3",
            "Total (years)": "4.7",
            "healthy (% of total)": "71.4",
        }
    ]
    assert report.table(by_initial=True).iloc[1].tolist() == ["60", "ill", "0.0", "2.0", "2.0", "0.0"]
    assert "No intervals were computed" in report.methods


@pytest.mark.parametrize("by_initial", [False, True])
def test_every_cell_is_the_indicator_that_its_row_names(by_initial):
    fit, table = examples.smoking()
    ratio = table.contrast({"smoker": 0}, kind="ratio")
    views = {"": table, "difference from smoker = 0": table.contrast({"smoker": 0}), "ratio to smoker = 0": ratio}
    frame = Report(fit, table, ages=[60, 72.5], contrasts=[{"smoker": 0}, ratio]).table(by_initial=by_initial)
    assert len(frame) == 2 * 4 * (1 + by_initial)
    for row in frame.query("`Starting state` != 'ill' or Comparison == ''").to_dict("records"):
        view, age = views[row["Comparison"]], float(row["Age"])
        where = {"smoker": int(row["smoker"]), "initial": row["Starting state"] if by_initial else "all"}
        for column, state in {"ill (years)": "ill", "Total (years)": "total"}.items():
            assert row[column] == shown(view.expectancy(age), 2 if view is ratio else 1, state=state, **where)
        if row["Starting state"] != "ill":
            share = (2, 1) if view is ratio else (1, 100)
            assert row["healthy (% of total)"] == shown(view.share(age), *share, state="healthy", **where)


def test_a_mixed_cohort_is_never_called_healthy(tmp_path):
    fit, table = examples.smoking()
    assert (
        Report(fit, table, ages=[60, 70]).table()["Starting state"].tolist() == ["healthy"] * 2 + ["cohort's mix"] * 2
    )
    text = text_of(
        Report(fit, fit.life_table(SMOKERS, ages=examples.AGES, radix={"healthy": 0.8, "ill": 0.2})), tmp_path
    )
    assert "Alive at age 60, in the cohort’s mix of states" in text
    assert "The cohort starts at age 60 with 80%" in text
    assert "| 0 | 80.0 | 20.0 |" in text


def test_counts_ratios_and_methods_are_those_of_the_run(tmp_path):
    frame = examples.lives()
    frame.loc[:6, "sex"] = None
    fit = (
        ms.MultistateModel(examples.histories(frame), "age + sex").fit(engine="arrays").bootstrap(20, seed=41, n_jobs=1)
    )
    report = Report(fit, fit.life_table({"sex": "F"}, ages=examples.AGES, closure="truncate", level=0.9))
    text, kept = text_of(report, tmp_path), frame[7:]
    onsets = ((kept["onset"] > 60) & (kept["onset"] < kept["exit"])).sum()
    assert f"| healthy → ill | {onsets} | {(kept[['onset', 'exit']].min(axis=1) - 60).clip(0).sum():,.0f} |" in text
    male = fit.coefficients(level=0.9).query("term == 'sex[T.M]'").iloc[0]
    assert f"| sex: M vs F | {male.ratio:.2f} ({male.lower:.2f} to {male.upper:.2f}) | {male.p:.3f} |" in text
    for words in ("Hazard ratio (90% CI)", "in each state up to age 90", "| Missing sex | 7 |"):
        assert words in text
    for words in ("593 people", "7 people (missing sex)", "attained age (linear) and sex", "20 bootstrap", "seed 41"):
        assert words in report.methods
    assert f"msltreg {ms.__version__}" in report.methods
    assert f"NumPy {np.__version__}" in report.methods


def test_decomposition_adds_up_to_the_contrast(tmp_path):
    fit, table = examples.smoking()
    total = shown(table.contrast({"smoker": 0}).expectancy(60), 2, initial="all", state="healthy")
    assert f"| Total | {total.replace('-', '−')} |" in text_of(
        Report(fit, table, contrasts={"smoker": 0}, decompose=True), tmp_path
    )


def test_warnings_from_every_source_are_listed_once(tmp_path, monkeypatch):
    fit, table = examples.smoking()
    fit = ms.Fit((fit._imputations[0].with_warnings(["From the fit."]),))
    check = ms.Fit.check_markov
    monkeypatch.setattr(ms.Fit, "check_markov", lambda fit: warn(Note("from_a_check", "From a check.")) or check(fit))
    report = Report(fit, replace(table, _warnings=("From the table.",)), warnings=["Passed in.", "From the fit."])
    text = text_of(report, tmp_path)
    assert [text.count(f"- {line}.") for line in ("From the fit", "From the table", "Passed in", "From a check")] == [
        1
    ] * 4


def test_a_loaded_fit_has_the_same_table_and_no_checks(tmp_path):
    fit, table = examples.smoking()
    fit.save(tmp_path / "fit.mslt")
    loaded = ms.load(tmp_path / "fit.mslt")
    report = Report(loaded, loaded.life_table(SMOKERS, ages=examples.AGES))
    pd.testing.assert_frame_equal(report.table(), Report(fit, table).table())
    assert "The checks are unavailable" in text_of(report, tmp_path)
    assert "seed 7" in report.methods


def _model(hazards, data=None, **options):
    return ms.MultistateModel(examples.histories() if data is None else data, hazards, **options).fit(engine="arrays")


def _counts():
    rows = [
        (age, smoker, *pair, 10 + age % 7 + 5 * smoker, 400)
        for age in range(60, 90, 5)
        for smoker in (0, 1)
        for pair in [("healthy", "ill"), ("healthy", "dead"), ("ill", "dead")]
    ]
    frame = pd.DataFrame(rows, columns=["age", "smoker", "origin", "destination", "events", "exposure"])
    return ms.Counts.from_frame(frame, **{name: name for name in frame if name != "smoker"})


def _imputations():
    return [examples.histories(examples.lives().assign(smoker=examples.lives(seed=seed)["smoker"])) for seed in (1, 2)]


def _calibrated(fit):
    national = pd.DataFrame({"age": range(60, 91), "qx": 0.04})
    return fit.rates(SMOKERS, ages=examples.AGES).calibrate(national).life_table()


CASES = {
    "cox": (lambda: _model(ms.Cox("smoker")).delta(), None, "Tests of proportional hazards"),
    "logit": (lambda: _model(ms.Logit("age + smoker"), examples.histories().to_panel(1)), None, "Odds ratio (95% CI)"),
    "cloglog": (
        lambda: _model({"healthy -> ill": ms.Logit("smoker", link="cloglog"), "healthy -> dead": "1", "ill": "1"}),
        None,
        "Hazard ratio (95% CI)",
    ),
    "binary logit": (
        lambda: _model({"healthy -> ill": ms.Logit("smoker"), "healthy -> dead": "C(smoker)", "ill": "1"}),
        None,
        "healthy → ill (odds ratios)",
    ),
    "misclassification": (
        lambda: _model(
            ms.Markov("smoker", misclassification=["ill -> healthy"], first_state="true"),
            examples.histories().to_panel(5),
        ),
        None,
        "events: unavailable",
    ),
    "numeric factor": (lambda: _model("C(smoker)"), None, "| smoker: 1 vs 0 |"),
    "markov": (lambda: _model("smoker", examples.histories().to_panel(5)).delta(), None, "Observed changes"),
    "apportioned": (
        lambda: _model(ms.Apportioned("age + smoker + sex", "smoker")),
        None,
        "rates for each level of smoker",
    ),
    "spline": (lambda: _model("spline(age, df=3) + smoker"), None, "Age, spline term 3"),
    "duration": (lambda: _model({"healthy": "smoker", "ill": "duration"}), None, "prevalence: unavailable"),
    "prevalence": (lambda: _model("smoker", prevalence="smoker"), None, "In state ill at entry (odds ratios)"),
    "weights": (lambda: _model("smoker", weights="weight"), None, "Counts are unweighted"),
    "survey": (
        lambda: _model("smoker", weights="weight", survey=ms.Survey(strata="sex")).bootstrap(20, seed=1, n_jobs=1),
        None,
        "Rao-Wu",
    ),
    "counts": (lambda: _model("age + smoker", _counts()).delta(), None, "36 rows of counts"),
    "imputations": (lambda: _model("smoker", _imputations()).delta(), None, "Rubin's rules over 2 imputations"),
    "calibrated": (lambda: _model("smoker"), _calibrated, "national life table"),
    "standardised": (
        lambda: _model("smoker + sex").delta(),
        lambda fit: fit.life_table(SMOKERS, ages=examples.AGES, others="sample"),
        "sex",
    ),
    "scenario": (
        lambda: _model("1").delta(),
        lambda fit: fit.rates(ages=examples.AGES).scenario({"healthy -> ill": 0.5}).life_table(),
        "difference from scenario = baseline",
    ),
    "no covariates": (lambda: _model("1"), lambda fit: fit.life_table(ages=[60]), "no term whose ratio"),
    "only death": (
        lambda: _model("x", examples.wandering(["alive"], ["dead"])),
        lambda fit: fit.life_table({"x": 0}, ages=[60, 70]),
        "alive (years)",
    ),
    "no absorbing state": (
        lambda: _model("x", examples.wandering([1, 2, 3])).delta(),
        lambda fit: fit.life_table(ms.grid(x=[0, 1]), ages=examples.AGES),
        "State 3 (% of total)",
    ),
    "many profiles": (
        lambda: _model("weight"),
        lambda fit: fit.life_table(ms.grid(weight=np.linspace(1.1, 2.9, 200)), ages=examples.AGES),
        "200 profiles",
    ),
}


def report_of(case):
    make_fit, make_table, _ = CASES[case]
    fit = make_fit()
    table = make_table(fit) if make_table else fit.life_table(SMOKERS, ages=examples.AGES)
    contrasts = table.profiles[:1].to_dict("records") if len(table.profiles) > 1 else []
    return Report(fit, table, contrasts=contrasts, decompose=bool(contrasts) and case != "duration")


QUICK = ("logit", "counts", "numeric factor", "scenario", "no covariates", "only death")


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[] if case in QUICK else pytest.mark.slow) for case in CASES]
)
def test_every_kind_of_analysis(case, tmp_path):
    text = text_of(report_of(case), tmp_path)
    assert CASES[case][2] in text
    assert "nan" not in text.split()
    assert "the model was:" not in text  # each is put in a paper's words


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "ignore::msltreg.MsltWarning")
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_analysis_in_the_other_formats(case, tmp_path):
    report = report_of(case)
    for suffix in ("html", "xlsx", "tex", "docx"):
        report.save(tmp_path / f"report.{suffix}")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") >= 3
    assert ("A figure is left out" in page) == (case == "many profiles")


def test_refusals(tmp_path):
    fit, table = examples.smoking()
    view, other = table.contrast({"smoker": 0}), fit.life_table(SMOKERS, ages=examples.AGES)
    faults = {
        "a Fit and its LifeTable": lambda: Report(table, fit),
        "not a view": lambda: Report(fit, view),
        "does not come from this fit": lambda: Report(fit, examples.awkward()[1]),
        "report's own": lambda: Report(fit, other, contrasts=[view]),
        "without tests": lambda: Report(fit, table, contrasts=[view.tests()]),
        "dictionary of covariate values": lambda: Report(fit, table, contrasts="smoker"),
        "there is none": lambda: Report(fit, table, decompose=True),
        "outside the table": lambda: Report(fit, table, ages=20),
        "ends in one of": lambda: Report(fit, table).save(tmp_path / "report.doc"),
    }
    for message, fault in faults.items():
        with pytest.raises(ms.ModelError, match=message):
            fault()
    assert not list(tmp_path.iterdir())


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fail_midway(document, numbers, path, **options):
        path.write_text("half")
        raise OSError("disk full")

    Report(*examples.smoking()).save(tmp_path / "tables.xlsx")
    earlier = (tmp_path / "tables.xlsx").read_bytes()
    monkeypatch.setattr("msltreg.report.writers.excel.write", fail_midway)
    with pytest.raises(OSError, match="disk full"):
        Report(*examples.smoking()).save(tmp_path / "tables.xlsx")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [earlier]


@pytest.mark.slow
def test_libraries_load_only_when_needed_and_pyplot_never():
    script = """
import sys
import msltreg as ms
from msltreg.report.report import Report
assert not {"matplotlib", "jinja2", "openpyxl"} & set(sys.modules)
from tests.report.examples import histories
fit = ms.MultistateModel(histories(), "1").fit(engine="arrays")
assert "&lt;img" in Report(fit, fit.life_table(ages=[60]))._repr_html_()
assert "matplotlib.pyplot" not in sys.modules
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=examples.ROOT)
    assert run.returncode == 0, run.stderr


def test_a_term_of_an_interaction_says_where_its_ratio_holds():
    fit = ms.MultistateModel(examples.histories(), "age * sex + smoker").fit(engine="arrays")
    assert set(fit.ratios()["name"]) == {
        "Intercept",
        "sex: M vs F, where age is 0",
        "age, where sex is its reference",
        "age:sex[T.M]",
        "smoker",
    }


def test_a_difference_of_ratios_is_not_in_percentage_points():
    fit = ms.MultistateModel(examples.histories(), "sex + smoker").fit(engine="arrays")
    table = fit.life_table(ms.grid(sex=["F", "M"], smoker=[0, 1]), ages=[60])
    chained = table.contrast({"smoker": 0}, kind="ratio").contrast({"sex": "F"})
    assert "percentage points" not in repr(Report(fit, table, contrasts=chained))


def test_lifetime_risk_has_the_closed_form(tmp_path):
    # Two in three fall ill, on average 10/3 years after 60.
    rates = {"healthy -> ill": ms.Known(0.2), "healthy -> dead": ms.Known(0.1), "ill -> dead": ms.Known(0.5)}
    fit = ms.MultistateModel(examples.histories(), rates).fit()
    text = " ".join(text_of(Report(fit, fit.life_table(ages=[60, 70]), lifetime_risk="ill"), tmp_path).split())
    assert "| 66.7 | 63.3 |" in text


def test_a_limit_just_below_zero_keeps_its_sign():
    assert Number(1.15, 1, -0.001, 2.56) == "1.1 (-0.0 to 2.6)"


def test_a_report_replaces_its_own_workbook_and_never_the_data(tmp_path):
    fit = ms.MultistateModel(examples.histories(), "age").fit()
    report, data = Report(fit, fit.life_table(ages=range(60, 111))), pd.DataFrame({"id": [1, 2]})
    report.save(tmp_path / "tables.xlsx")
    report.save(tmp_path / "tables.xlsx")
    data.to_excel(tmp_path / "cohort.xlsx", index=False)
    with pytest.raises(ms.ModelError, match="left alone"):
        report.save(tmp_path / "cohort.xlsx")
    pd.testing.assert_frame_equal(pd.read_excel(tmp_path / "cohort.xlsx"), data)


def test_a_risk_that_stops_at_the_last_age_is_not_called_lifetime(tmp_path):
    fit, table = examples.smoking()
    closed = fit.life_table(SMOKERS, ages=[60, 80], closure=7)
    text = text_of(Report(fit, closed, lifetime_risk=["ill", "dead"]), tmp_path)
    assert "The risk of entering ill before age 80" in text
    assert "The risk of ever entering dead" in text
    assert "are given 7 more years" in text
    assert "The risk of ever entering ill" in text_of(Report(fit, table, lifetime_risk="ill"), tmp_path)


def test_a_report_carries_the_warnings_of_the_ages_that_it_reports(tmp_path):
    frame = examples.lives()
    fit = ms.MultistateModel(examples.histories(frame), "1").fit(engine="arrays")
    table = fit.life_table(ages=range(60, 94), closure="truncate")
    assert "outside the observed ages" not in text_of(Report(fit, table), tmp_path)
    assert text_of(Report(fit, table, ages=[60, 91]), tmp_path).count("100% of the expectancy at 91") == 1

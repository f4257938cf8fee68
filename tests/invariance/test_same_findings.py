"""Awkward names for the states, levels and columns change no number, no warning and nothing that a report finds."""

import re
import warnings
from types import SimpleNamespace

import pandas as pd
import pytest

import msltreg as ms
from tests.recorded.people import blanked, cohort, national, visits

# Each plain name is found nowhere else in a report. The names sort alike in both, and one state has no digit,
# because states that are all numbered are listed by number.
AWKWARD = {
    "qable": "ADL (able)",
    "qdisabled": "ADL (disabled) 2+",
    "qstroke": "1 -> duration",
    "qdiabetes": 'it\'s "{2}" +',
    "qdead": "3 (dead)",
    "qalone": "1+2",
    "qpartnered": "a+b",
    "qno": "0 {a}: 'b'",
    "qyes": "2+ -> duration]",
    "qsmoker": "sleep duration",
    "qsex": 'cr(2+) -> "{sex}"',
    "qbmi": "period 2: it's age",
    "qweight": "weight {0} 1,000",
}


def term(column):
    return f"Q({column!r})"


def renamed(frame, n):
    frame = frame.assign(smoker=frame["smoker"].map({0: n.no, 1: n.yes}), bmi=blanked(frame["bmi"], 30))
    return frame.rename(columns={name: getattr(n, name) for name in ("smoker", "sex", "bmi", "weight")})


def histories(n, **onsets):
    follow_up = {"entry": "entry", "exit": "exit", "died": {n.dead: "died"}}
    onsets = {name: column for column, name in onsets.items()}
    combine = "combinations" if len(onsets) > 1 else "progressive"
    return ms.Histories.from_onsets(renamed(cohort(900, 3), n), **follow_up, onsets=onsets, combine=combine)


def smokers(n):
    return pd.DataFrame({n.smoker: [n.no, n.yes]})


def sensitivity(n):
    """The Markov assumption fails, and a covariate whose name holds "duration" does not mend that."""
    data = histories(n, stroke=n.stroke)
    fit = ms.MultistateModel(data, "age").fit().delta()
    other = ms.MultistateModel(data, f"age + {term(n.smoker)} + {term(n.bmi)}").fit().delta()
    adjusted = ms.Report(other, other.life_table(ages=[60, 90], others="mean"))
    return fit, fit.life_table(ages=[60, 90]), {"sensitivity": {"Adjusted": adjusted}}


def combined_diseases(n):
    data = histories(n, stroke=n.stroke, diabetes=n.diabetes)
    shared = {term(n.smoker): [("healthy", n.dead), (n.diabetes, n.dead)]}
    formula = f"age + {term(n.smoker)} * {term(n.sex)}"
    fit = ms.MultistateModel(data, formula, weights=n.weight, shared=shared, prevalence="age").fit().delta()
    table = fit.life_table(smokers(n), ages=range(50, 91, 10), others="sample").group()
    return fit, table, {"contrasts": {n.smoker: n.no}}


def cox_with_a_scenario(n):
    family = ms.Cox(f"{term(n.smoker)} + cr({term(n.bmi)}, df=3)", strata=n.sex, bands=5)
    fit = ms.MultistateModel(histories(n, stroke=n.stroke), family).fit().bootstrap(5, seed=1, n_jobs=1)
    rates = fit.rates(smokers(n).assign(**{n.sex: "F", n.bmi: 50}), ages=range(60, 101, 5))
    rates = rates.calibrate(national().rename(columns={"sex": n.sex}), by=n.sex, rate="rate")
    return fit, rates.scenario({("healthy", n.stroke): 0.8}).life_table(), {"lifetime_risk": n.stroke}


def crossed_panel(n):
    frame = renamed(visits(500, 6, waves=4), n).rename(columns={"state": "status"}).astype({"alone": int})
    health = {n.dead: "status == 'dead'", n.able: "status == 'able'", n.disabled: "status == 'disabled'"}
    rules = [health, {n.alone: "alone == 1", n.partnered: "alone == 0"}]
    data = ms.Panel.from_long(frame, id="id", time="age", state=rules, absorbing=n.dead)
    fit = ms.MultistateModel(data, ms.Logit("age", step=2), by=n.smoker).fit().delta()
    return fit, fit.life_table(smokers(n), ages=range(60, 91, 2)).group(), {"contrasts": {n.smoker: n.no}}


def findings(study, names, path):
    """The numbers, the warnings' codes, and what a report says with and without suppression."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit, table, asked = study(SimpleNamespace(**{plain[1:]: name for plain, name in names.items()}))
        reports = [ms.Report(fit, table, **asked, suppress=suppress) for suppress in (None, 10)]
        said = [text for report in reports for text in (*report.attention, report.methods)]
        fit.save(path)
        numbers = [frame[["estimate", "se"]] for frame in (ms.load(path).coefficients(), table.expectancy())]
    return pd.concat(numbers), [one.message.code for one in caught if isinstance(one.message, ms.MsltWarning)], said


def sentences(texts):
    """Without the quotation marks and capitals that a name is given in one place or another."""
    return [re.sub(r"""['"“”\\]""", "", part).casefold() for text in texts for part in re.split(r"\.\s+", text)]


@pytest.mark.parametrize("study", [sensitivity, combined_diseases, cox_with_a_scenario, crossed_panel])
def test_findings_do_not_depend_on_names(study, tmp_path):
    numbers, codes, said = findings(study, {plain: plain for plain in AWKWARD}, tmp_path / "plain.mslt")
    numbers_now, codes_now, said_now = findings(study, AWKWARD, tmp_path / "awkward.mslt")
    pd.testing.assert_frame_equal(numbers_now, numbers, rtol=1e-6)
    assert codes_now == codes != []
    expected = [re.sub("(?i)" + "|".join(AWKWARD), lambda plain: AWKWARD[plain[0].lower()], text) for text in said]
    assert sentences(said_now) == sentences(expected)

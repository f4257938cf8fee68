"""Under `suppress`, a hidden count cannot be worked out from what is shown."""

import re
from base64 import b64decode
from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from openpyxl import load_workbook

import msltreg as ms
from msltreg.plot.diagram import draw_states
from msltreg.report.audit import Ledger, audited, ledger_of
from msltreg.report.sample import flow, included
from msltreg.wording.suppression import Suppression
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report import examples
from tests.report.examples import SMOKERS, text_of

pytestmark = only_warnings(OPEN_INTERVAL, EXTRAPOLATED)


def test_a_total_less_the_other_counts_never_gives_the_hidden_one():
    shown, possible = Suppression(5), {}
    for hidden, one, other in product(range(1, 5), range(5, 35), range(5, 35)):
        seen = tuple(map(shown.count, (hidden, one, other, hidden + one + other)))
        possible.setdefault(seen, set()).add(hidden)
    assert min(map(len, possible.values())) > 1


def pages_of(every_case):
    """The hidden counts behind each page of rounded counts, by rounding alone and after the audit."""
    plain, safe, rules = {}, {}, {}
    for shown, hidden, ledger in every_case:
        page = tuple(map(shown.count, ledger.counts.values()))
        plain.setdefault(page, set()).add(hidden)
        if rules.get(page) != shown:  # whether the usual rule is safe depends on its page alone
            rules[page] = audited(shown, ledger)
        safe.setdefault(tuple(map(rules[page].count, ledger.counts.values())), set()).add(hidden)
    return [min(map(len, pages.values())) for pages in (plain, safe)]


def divided(threshold, *divisions):
    """The same people, divided in several ways."""
    ledger = Ledger()
    everyone = ledger.count("all", sum(divisions[0]))
    for way, parts in enumerate(divisions):
        ledger.covers([everyone], [ledger.count((way, part), n, if_any=True) for part, n in enumerate(parts)])
    return Suppression(threshold), divisions[0][0], ledger


def test_the_audit_protects_a_count_that_the_rounded_ones_would_give_away():
    cases = (divided(4, parts) for parts in product(range(1, 4), *[range(4, 14)] * 3))
    assert pages_of(cases) == [1, 3]


def test_it_does_so_across_two_ways_of_dividing_the_people():
    every = product(range(1, 3), range(3, 15), range(3, 15))
    cases = (divided(3, parts, (men, sum(parts) - men)) for parts in every for men in range(3, sum(parts) - 2))
    assert pages_of(cases) == [1, 2]


def test_counts_that_no_rounding_protects_are_refused():
    shown, _, ledger = divided(3, (1, 1))
    with pytest.raises(ms.ModelError, match="could still be worked out"):
        audited(shown, ledger)


def test_a_report_rounds_a_half_down_where_that_protects_a_hidden_count(tmp_path):
    """Beside three counts of at most 11, 75 and 203, a total of at least 292 would leave only 3."""
    frame = examples.lives(292).assign(town=np.repeat(list("abcd"), [3, 11, 75, 203]))
    fit = ms.MultistateModel(examples.histories(frame), "smoker").fit(engine="arrays")
    table = fit.life_table(SMOKERS, ages=[60])
    assert "about 296 people" in ms.Report(fit, table, suppress=4).methods
    report = ms.Report(fit, table, describe="town", suppress=4)
    text = text_of(report, tmp_path)
    assert "296" not in text
    assert "| People, n | 288 |" in text


def test_a_diagram_rounds_halves_as_its_report_does():
    fit = ms.MultistateModel(examples.histories(), "smoker").fit(engine="arrays")
    moves = fit.data_summary().moves["healthy", "ill"]
    threshold = next(k for k in range(3, moves) if moves % (2 * k) == k)
    for halves_up, expected in ((True, moves + threshold), (False, moves - threshold)):
        ax = draw_states(fit, Suppression(threshold, halves_up), Figure().subplots())
        assert ax.texts[len(fit.states) + fit.transitions.index(("healthy", "ill"))].get_text() == str(expected)


def test_the_ledger_holds_every_count_of_the_tables_and_their_sums_balance(tmp_path):
    frame = examples.lives(604).assign(town=np.resize(["a", "b", None, "c", "a"], 604))
    frame.loc[:30, "smoker"] = np.nan
    fit = ms.MultistateModel(examples.histories(frame), "smoker").fit(engine="arrays")
    names = ["town", "weight", "state"]
    ledger = ledger_of([fit], fit.description.characteristics([*names, "sex"], "sex"), "sex")
    assert (ledger.balances() @ list(ledger.counts.values()) >= 0).all()
    ms.Report(fit, fit.life_table(SMOKERS, ages=[60]), describe=names, describe_by="sex").save(tmp_path / "t.xlsx")
    book = load_workbook(tmp_path / "t.xlsx")
    rows = [row for row in book["Baseline"].iter_rows(values_only=True) if re.search(r", n( \(%\))?$", row[0] or "")]
    printed = [int(str(cell).split()[0]) for row in rows for cell in row[1:4]]
    printed += [row[1] for row in book["Events"].iter_rows(values_only=True) if "→" in (row[0] or "")]
    assert len(printed) == 24
    assert set(printed) <= set(ledger.counts.values())


def test_several_reasons_for_exclusion_have_no_total():
    frame = examples.lives(604)
    frame.loc[0, "smoker"], frame.loc[1, "weight"] = np.nan, 0
    fit = ms.MultistateModel(examples.histories(frame), "smoker", weights="weight").fit(engine="arrays")
    assert flow(fit, Suppression(3))[1][0] == "Excluded:"
    assert flow(fit, Suppression())[1][0] == "Excluded: 2"


def test_the_records_and_events_of_a_few_excluded_people_are_not_counted():
    """Nobody here has more than two episodes, so three or more would show that the "<3" people are two."""
    frame = examples.lives(604)
    frame.loc[frame.index[frame["onset"].between(61, frame["exit"])][:2], "smoker"] = np.nan
    fit = ms.MultistateModel(examples.histories(frame), "smoker").fit(engine="arrays")
    exact, safe = included(fit, Suppression()), included(fit, Suppression(3))
    assert [n for why, n in exact.rows if why == "Missing smoker"] == ["2", "4"]
    assert [n for why, n in safe.rows if why == "Missing smoker"] == ["<3", "not shown"]
    assert "(2 events)" in exact.note
    assert "events" not in safe.note


def test_a_warning_keeps_what_it_reads_off_the_life_table():
    fit = ms.MultistateModel(examples.histories(examples.lives()), "smoker").fit(engine="arrays")
    report = ms.Report(fit, fit.life_table(SMOKERS, ages=[60]), suppress=5)
    warning = next(line for line in report.attention if "still alive" in line)
    assert warning.startswith("100.0% of the cohort is still alive at 60,")
    assert "[n]" not in warning


def test_the_analysts_own_rules_keep_their_numbers():
    frame = examples.lives().assign(bmi=np.resize([22.0, 31.0, np.nan], 600))
    options = {"entry": "entry", "exit": "exit", "died": "died", "onsets": {"ill": "onset"}}
    fit = ms.MultistateModel(ms.Histories.from_onsets(frame, derive={"obese": "bmi >= 30"}, **options), "1").fit()
    methods = ms.Report(fit, fit.life_table(ages=examples.AGES), suppress=5).methods
    assert "We defined obese as bmi ≥ 30; it was missing in [n] of [n] records." in methods


def test_a_warning_that_is_passed_in_loses_all_its_numbers():
    report = ms.Report(*examples.smoking(), warnings=["Of those where it is 3, 2 died."], suppress=5)
    assert "Of those where it is [n], [n] died." in report.attention


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("1 person lacks it (0.2%).", "3 people lacks it (0.6%)."),
        ("1 death is known; 1 missing value of 'x1'.", "1,204 deaths are known; 2 missing values of 'x1'."),
        ("1 id of the events ('A7'), with 1 row.", "2 ids of the events ('A7', 'B9'), with 4 rows."),
        ("By sex, 1 for 'F'.", "By sex, 4 for 'F'."),
    ],
)
def test_messages_read_the_same_whatever_the_counts(one, other):
    assert Suppression(5).message(one) == Suppression(5).message(other)


def suppressed(n_missing):
    """Some of the people without a value of `smoker` are left out of the file, so the fit is always the same."""
    frame = examples.lives(604).assign(rare=(np.arange(604) == 99) | (np.arange(604) < 4))
    frame.loc[:3, "smoker"] = np.nan
    fit = ms.MultistateModel(examples.histories(frame[4 - n_missing :]), "smoker").fit(engine="arrays").delta()
    table = fit.life_table(SMOKERS, ages=[60])
    return ms.Report(fit, table, describe=["sex", "weight"], describe_by="rare", suppress=5)


def test_reports_that_differ_only_in_a_hidden_count_are_the_same(tmp_path):
    pages = []
    for n_missing in (1, 2):
        suppressed(n_missing).save(tmp_path / "report.html")
        pages.append((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert pages[0] == pages[1]
    figures = " ".join(b64decode(svg).decode() for svg in re.findall(r"base64,([^\"]+)", pages[0]))
    assert "Missing smoker: &lt;5" in figures
    assert set(re.findall(r">[\d,]*(\d) years<", figures)) == {"0"}


def test_a_workbook_stores_only_rounded_counts(tmp_path):
    suppressed(2).save(tmp_path / "tables.xlsx")
    book = load_workbook(tmp_path / "tables.xlsx")
    counts = [row[1] for name in ("Sample", "Events") for row in book[name].iter_rows(values_only=True)]
    assert {n % 10 for n in counts if isinstance(n, int | float)} == {0}
    assert not {"Check of events", "Check of prevalence"} & set(book.sheetnames)
    common = examples.lives(604)["weight"].drop([0, 1, 2, 3, 99])
    assert ("weight, mean (SD)", "–", f"{common.mean():.2f} ({common.std():.2f})", "–") in book["Baseline"].iter_rows(
        values_only=True
    )


def test_standard_errors_that_would_give_a_count_away_are_withheld(tmp_path):
    frame = examples.lives()
    falls_ill = frame["onset"].between(60, frame["exit"]) & (frame["smoker"] == 1)
    frame.loc[frame.index[falls_ill][3:], "onset"] = np.nan
    fit = ms.MultistateModel(examples.histories(frame), "smoker").fit(engine="arrays")
    report = ms.Report(fit, fit.life_table(SMOKERS, ages=[60]), suppress=5)
    model = text_of(report, tmp_path).split("## Model")[1].split("## Supplement: model checks")[0]
    assert "The coefficients of healthy → ill are withheld" in model
    assert "**healthy → ill**" not in model
    assert "**healthy → dead**" in model
    assert any("may rest on fewer than 5" in line for line in report.attention)


def test_a_fit_to_counts_hides_its_rare_events(tmp_path):
    frame = pd.DataFrame(
        {"origin": ["healthy", "healthy", "ill"], "destination": ["ill", "dead", "dead"], "events": [43, 3, 27]}
    ).assign(age=60, exposure=[900, 900, 200])
    data = ms.Counts.from_frame(
        frame, age="age", width=5, origin="origin", destination="destination", events="events", exposure="exposure"
    )
    fit = ms.MultistateModel(data, "1").fit(engine="arrays")
    ms.Report(fit, fit.life_table(ages=[60]), suppress=5).save(tmp_path / "tables.xlsx")
    rows = load_workbook(tmp_path / "tables.xlsx")["Events"].iter_rows(values_only=True)
    events = {row[0]: row[1] for row in rows if "→" in (row[0] or "")}
    assert events == {"healthy → ill": 40, "healthy → dead": "<5", "ill → dead": 30}


def test_a_hidden_count_that_no_sum_ties_is_safe():
    ledger = Ledger()
    ledger.count("events", 3)
    assert audited(Suppression(5), ledger) == Suppression(5)

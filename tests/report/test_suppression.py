"""Under `suppress`, a hidden count cannot be worked out from what is shown."""

import re
from base64 import b64decode
from itertools import product

import numpy as np
import pytest
from openpyxl import load_workbook

import msltreg as ms
from msltreg.wording.suppression import Suppression
from tests.expected_warnings import OPEN_INTERVAL, only_warnings
from tests.report import examples
from tests.report.test_report import SMOKERS, text_of

pytestmark = only_warnings(OPEN_INTERVAL)


def test_a_total_less_the_other_counts_never_gives_the_hidden_one():
    shown, possible = Suppression(5), {}
    for hidden, one, other in product(range(1, 5), range(5, 35), range(5, 35)):
        seen = tuple(map(shown.count, (hidden, one, other, hidden + one + other)))
        possible.setdefault(seen, set()).add(hidden)
    assert min(map(len, possible.values())) > 1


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

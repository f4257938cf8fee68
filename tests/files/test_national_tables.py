"""The publishers' layouts, with invented numbers."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import msltreg as ms
from msltreg.rates.mortality import Mortality

pytestmark = pytest.mark.filterwarnings("error")

RATES = {"F": 0.02, "M": 0.04}


def calibrated(national, **options):
    """Life expectancy at 60, which under a constant national rate is its inverse."""
    rows = ms.grid(sex=list(RATES), age=range(60, 85)).assign(origin="alive", destination="dead", rate=0.1)
    rates = ms.Rates.from_frame(rows if "by" in options else rows[rows.sex == "F"], by="sex")
    result = rates.calibrate(national, **options).life_table().expectancy(60)
    return result[(result.state == "total") & (result.initial == "all")].estimate.tolist()


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "title", ["Utopia, Life tables (period 1x1), Females\tLast modified: 1 May 2020", "Utopia, a b c"]
)
def test_human_mortality_database(tmp_path, title):
    ages = [*range(110), "110+"]
    lines = [f"  {year}  {age:>6}  {rate:.5f}  0.50" for year, rate in ((2018, 0.5), (2019, 0.02)) for age in ages]
    (path := tmp_path / "fltper_1x1.txt").write_text("\n".join([title, "", "  Year   Age   mx   ax", *lines]))
    with pytest.raises(ms.DataError, match=r"several rows for one age.*'Year' \(2018, 2019\).*rows="):
        calibrated(ms.read_table(path), rate="mx")
    table = ms.read_table(path, rows={"year": 2019})
    assert calibrated(table, rate="mx") == pytest.approx([50])
    assert ms.sullivan(table.assign(prevalence=0.1), rate="mx").estimate[2] == pytest.approx(50)
    with pytest.raises(ms.DataError, match="rows asks for 2020"):
        ms.read_table(path, rows={"year": 2020})


def test_united_nations(tmp_path):
    starts = [0, 1, *range(5, 101, 5)]
    labels = ["0", "1-4", *(f"{age}-{age + 4}" for age in starts[2:-1]), "100+"]
    table = pd.concat(
        pd.DataFrame({"Location": place, "Time": 2019, "Sex": sex, "AgeGrp": labels, "mx": rate * times})
        for place, times in (("Utopia", 1), ("Erewhon", 2))
        for sex, rate in (("Male", 0.04), ("Female", 0.02), ("Total", 0.03))
    )
    table.to_csv(path := tmp_path / "life.csv.gz", index=False)
    with pytest.raises(ms.DataError, match=r"'Location' \('Utopia', 'Erewhon'\)"):
        calibrated(ms.read_table(path), rate="mx", by="sex")
    assert calibrated(ms.read_table(path, rows={"location": "Utopia"}), rate="mx", by="sex") == pytest.approx([50, 25])
    names = ["Index", "Region, subregion, country or area *", "Notes", "Year", "Age (x)", "Central death rate m(x,n)"]
    rows = [[], [None, "Prospects"], [None, "File 7"], [], names, *([1, "Utopia", None, 2019, x, 0.02] for x in starts)]
    frame = ms.read_table(workbook(tmp_path / "life.xlsx", {"Estimates": rows}), rows={names[1]: "Utopia"})
    assert calibrated(frame, rate="mx") == calibrated(frame, rate=names[-1]) == pytest.approx([50])


@pytest.mark.parametrize("gap", [[], [None]])
def test_office_for_national_statistics(tmp_path, gap):
    names = ["age", "mx", "qx"]
    rows = [["National life tables"], ["Two tables follow."], [], ["Males", None, None, *gap, "Females"]]
    rows += [[*names, *gap, *names], *([age, 0.04, 0.039, *gap, age, 0.02, 0.0198] for age in range(101))]
    path = workbook(tmp_path / "life.xlsx", {"2018-2020": rows, "2017-2019": rows})
    with pytest.raises(ms.DataError, match="sheet="):
        ms.read_table(path)
    table = ms.read_table(path, sheet="2017-2019")
    with pytest.raises(ms.DataError, match="'Males', 'Females'.*'mx_1', 'mx_2'"):
        calibrated(table, rate="mx")
    assert calibrated(table, rate="mx", by="sex") == pytest.approx([50, 25])
    assert calibrated(table, rate="mx_2") == pytest.approx([50])


@pytest.mark.parametrize("corner", [("Age (years)", None), (None, "Age (years)"), (None, None)])
def test_national_center_for_health_statistics(tmp_path, corner):
    alive = 1e5 * np.exp(-0.02 * np.arange(102))
    rows = [["Table 3. Life table for females"], [corner[0], "Probability of dying", "Number surviving", "Years lived"]]
    rows += [[corner[1], "qx", "lx", "Lx"]]
    rows += [[f"{x}–{x + 1}", -np.expm1(-0.02), alive[x], (alive[x] - alive[x + 1]) / 0.02] for x in range(100)]
    rows += [["100 and over", 1, alive[100], alive[100] / 0.02], ["SOURCE: Invented for this test."]]
    table = ms.read_table(workbook(tmp_path / "Table03.xlsx", {"Table 3": rows}))
    assert calibrated(table, probability="qx") == pytest.approx([50])
    result = ms.sullivan(table.assign(prevalence=0.1), age=table.columns[0], survivors="lx", years="Lx")
    assert result.estimate[2] == pytest.approx(50)


def mortality(ages):
    return Mortality.from_frame(pd.DataFrame({"age": ages, "mx": 0.1}), "age", "mx", True, {})


def test_labels_of_age():
    labels = ["85 years and over", "Under 1 year", "1 to 4", "5–9 years", "[10,80)", 80]
    assert mortality(labels).starts.tolist() == [0, 1, 5, 10, 80, 85]


@pytest.mark.parametrize(
    ("ages", "message"),
    [
        (["60-64", "70-74", "75+"], "'60-64' do not end"),
        (["60-69", "65+", "70+"], "'60-69', '65\\+' do not end"),
        (["<1", "01-Apr", "5+"], "'01-Apr'"),
        (["60-64", "65+", "All ages"], "'All ages'"),
    ],
)
def test_labels_that_are_not_a_run_of_bands(ages, message):
    with pytest.raises(ms.DataError, match=message):
        mortality(ages)

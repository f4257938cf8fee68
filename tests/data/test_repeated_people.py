"""A table of examinations that is read as one of people gets a warning, and tables of real people get none."""

import warnings

import numpy as np
import pandas as pd
import pytest

import msltreg as ms

READING = {"entry": "entry", "exit": "exit", "died": "died"}
SIZES = [600, 30_000]  # the larger is judged by a sample of its rows


def people(n):
    rng = np.random.default_rng(1)
    entry, life, watch = rng.uniform(50, 80, n), rng.exponential(20, n), rng.uniform(5, 15, n)
    exit = entry + 0.1 + np.minimum(life, watch)
    columns = {"entry": entry, "exit": exit, "died": life < watch, "ill": exit - rng.exponential(40, n)}
    frame = pd.DataFrame(columns | {"lopnr": rng.permutation(n), "sex": rng.choice(["F", "M"], n)})
    return frame.assign(ill=frame["ill"].where(frame["ill"] > 40))


def examinations(n):
    rows = people(n).merge(pd.DataFrame({"wait": [0, 2, 4]}), how="cross")
    return rows.assign(entry=rows["entry"] + rows.pop("wait")).query("entry < exit").sample(frac=1, random_state=2)


def said(histories, **options):
    with warnings.catch_warnings(record=True, action="always") as seen:
        ms.MultistateModel(histories, hazards="1", **options)
    return [str(one.message) for one in seen if one.category is ms.MsltWarning["repeated_people"]]


def read(frame, **options):
    return ms.Histories.from_onsets(frame, onsets={"ill": "ill"}, **READING, **options)


@pytest.mark.parametrize("n", SIZES)
def test_examinations_get_a_warning_unless_the_person_is_the_psu(n):
    histories = read(examinations(n))
    (warning,) = said(histories)
    assert f"examinations of {n:,} people: rows with the same 'lopnr'" in warning
    assert not said(histories, survey=ms.Survey(psu="lopnr"))


def test_the_people_of_a_register_are_checked_too():
    rows = examinations(600).assign(row=lambda frame: np.arange(len(frame)))
    events = rows.loc[rows["ill"].notna(), ["row", "ill"]].assign(code="I21")
    histories = ms.Histories.from_events(
        rows.drop(columns="ill"), events, id="row", time="ill", code="code", onsets={"ill": "I21"}, **READING
    )
    assert len(said(histories)) == 1


def test_keeping_the_first_examination_mends_it():
    rows = examinations(600).sort_values("entry")
    assert not said(read(rows.assign(visit=rows.groupby("lopnr").cumcount()), keep="visit == 0"))


@pytest.mark.parametrize("n", SIZES)
def test_households_matched_sets_and_other_forms_of_the_exit_get_none(n):
    frame = people(n).sort_values(["sex", "entry"])
    others = {
        "household": frame["lopnr"] // 2,
        "matched_set": np.arange(n) // 4,
        "exit_week": (frame["exit"] * 52).round(),
        "clinic": (frame["lopnr"] % 300).map("clinic {}".format),
        "notes": [[]] * n,
    }
    assert not said(read(frame.assign(**others)))

import pandas as pd
import pytest

from msltreg._core.errors import DataError
from msltreg.data.histories import Histories
from tests.data.examples import SPELLS, rows_of
from tests.shared import shared_csv, shared_path

MSTATE = pd.DataFrame(
    [
        (1, 1, 2, 1, 0, 2, 2, 1, 50, 1),
        (1, 1, 3, 2, 0, 2, 2, 0, 50, 0),
        (1, 2, 3, 3, 2, 5, 3, 1, 50, 0),
        (2, 1, 2, 1, 0, 4, 4, 0, 60, 1),
        (2, 1, 3, 2, 0, 4, 4, 0, 60, 0),
    ],
    columns=["id", "from", "to", "trans", "Tstart", "Tstop", "time", "status", "age", "x.1"],
)


def test_mstate_long_format():
    data = Histories.from_mstate(MSTATE, states=["well", "ill", "dead"], baseline_age="age")
    assert rows_of(data) == [(50, 52, "well", "ill"), (52, 55, "ill", "dead"), (60, 64, "well", None)]
    assert list(data._records.covariates) == ["data_age"]
    assert "'x.1'" in str(data.summary())
    assert Histories.from_mstate(MSTATE).states == (1, 2, 3)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (MSTATE.assign(status=1), {}, "two moves"),
        (MSTATE[:-1], {}, "lacks a row.*ids: 2"),
        (MSTATE, {"states": ["a", "b"]}, "1 to 3"),
    ],
)
def test_bad_mstate_data(frame, options, message):
    with pytest.raises(DataError, match=message):
        Histories.from_mstate(frame, **options)


def test_biograph_paths():
    columns = {"ID": [1, 2], "born": 1950, "start": 1960, "end": 2000, "path": ["NAAD", "NA"]}
    frame = pd.DataFrame(columns | {"Tr1": [1970, 1980], "Tr2": [1975, None], "Tr3": [1990, None]})
    assert rows_of(Histories.from_biograph(frame, absorbing="D")) == [
        (10, 20, "N", "A"),
        (20, 40, "A", "D"),  # the repeated A at 25 is no move
        (10, 30, "N", "A"),
        (30, 50, "A", None),
    ]
    with pytest.raises(DataError, match="does not match its times.*ids: 2"):
        Histories.from_biograph(frame.assign(path=["NAAD", "NAN"]))


@pytest.mark.filterwarnings("error::msltreg.MsltWarning")
def test_glhs_paths_give_the_spells_from_the_first_job_on():
    paths = Histories.from_biograph(shared_path("data/glhs_paths.csv"), unit="months").summary()
    spells = Histories.from_spells(shared_csv("glhs_spells"), **SPELLS, birth="born", unit="months").summary()
    assert paths.moves == {("N", "J"): 122 + 201, ("J", "N"): 181}
    assert paths.years["J"] == pytest.approx(spells.years["J"])

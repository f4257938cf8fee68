"""People whose state at entry is known but who have no follow-up. They give no rates, but count in a prevalence."""

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import counted, listing
from msltreg._core.states import State
from msltreg.data.builders.log import ReadingLog
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.covariates import read_covariates
from msltreg.data.columns.reader import ColumnReader
from msltreg.data.records import Entrants, Records


def keep_entrants(
    reader: ColumnReader,
    clock: Clock,
    rows: IntArray,
    age: FloatArray,
    states: tuple[IntArray, list[State] | tuple[State, ...]],
    followed: Records,
    log: ReadingLog,
    more: pd.DataFrame | None = None,
) -> None:
    """Put these rows of the table, one a person and sorted by person, in the log as `seen_once`.

    `states` holds each row's state as a position among some labels, and those labels. `more` has any covariates that
    are not columns of the table.
    """
    codes, labels = states
    numbers = [followed.living.index(label) if label in followed.living else -1 for label in labels]
    state = np.array(numbers, dtype=np.intp)[codes]
    if (strange := state < 0).any():
        log.notes.append(
            f"The prevalence at entry leaves out {counted(int(strange.sum()), 'person', 'people')} seen only once, in "
            f"a state that nobody with follow-up is in ({listing(labels[n] for n in np.unique(codes[strange]))})."
        )
    if strange.all():
        return
    covariates = read_covariates(reader, rows, clock.shared_columns).frame
    birth = clock.birth
    entrants = Entrants(
        living=followed.living,
        absorbing=followed.absorbing,
        ids=reader.ids[reader.person[rows]],
        person=np.arange(len(rows)),
        covariates=covariates if more is None else pd.concat([covariates, more], axis="columns"),
        birth=None if birth is None else birth[rows],
        age=age,
        state=state,
    )
    log.seen_once = entrants.of_people(~strange)

"""States seen only at visits."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core.arrays import IntArray
from msltreg._core.errors import DataError, check_choice
from msltreg._core.grouping import person_ends
from msltreg._core.states import State
from msltreg._core.values import as_list
from msltreg.data.base import Data, Exposure, sum_by
from msltreg.data.builders import precision, unequal, waves
from msltreg.data.builders.last_alive import read_last_alive, with_last_alive
from msltreg.data.builders.reading import Reading
from msltreg.data.builders.visits import Codes, Sightings, clean_sightings, finish_visits, known_changes
from msltreg.data.columns.labels import Labels, observed_pairs
from msltreg.data.columns.reader import Table
from msltreg.data.linked.table import linkable
from msltreg.data.linked.updates import Measurements, cut_visits, updated
from msltreg.data.records import Visits


class Panel(Data[Visits]):
    """People's states at visits, with the moves between them unseen.

    Visits may be any distance apart. A visit's covariates, weights among them, hold until the next visit. The table
    (`data`), the clock (`unit`, `birth`, `baseline_age`) and `carry_forward` are as for `Histories`. `transitions` are
    the changes between consecutive known states, each of which may hide several moves.

    `to_frame()` has the columns `id, age, state, possible, exact`. Where the state is unknown it is missing, and
    `possible` lists what it may be.
    """

    @classmethod
    def from_long(
        cls,
        data: Table,
        *,
        id: str,
        time: str,
        state: str,
        absorbing: State | Iterable[State],
        exact_death: bool = True,
        unknown: Mapping[Any, Iterable[State]] | None = None,
        carry_forward: bool = False,
        unit: str = "years",
        birth: str | None = None,
        baseline_age: str | None = None,
        last_alive: str | float | date | None = None,
    ) -> Self:
        """Build a panel from one row for each visit or death.

        Args:
            id: The column of ids.
            time: The time of the visit or death.
            state: The state seen. A row without one is a missed wave, and is set aside.
            absorbing: The states that nobody can leave. It may be empty.
            exact_death: Whether an absorbing state was entered at its row's time, or at some time since the row before.
            unknown: The states that a code may stand for, such as `{"alive": ["healthy", "ill"]}`.
            last_alive: The time until which a death would have been recorded, so that survivors are known to be alive
                then. It is a column, or one number or date for everyone, such as the end of a death register. With one
                time, later visits and deaths are set aside. It is ignored for those who died by then.

        Returns:
            The panel, from each person's first known state on, without people who are seen only once.
        """
        _check_switches(exact_death, carry_forward)
        reading = Reading("panel", data, id, unit, birth, baseline_age)
        age = reading.clock.ages(time, "time", first=True, optional=True)
        labels = Labels.read(reading, ("state", state))
        codes = Codes(labels, labels.find_absorbing(absorbing), unknown)
        seen = Sightings.outside_waves(np.arange(len(reading)), age, labels.codes[0], exact_death)
        precision.check_running_times(reading, time, age, codes.is_living(seen.code))
        seen = with_last_alive(reading, seen, read_last_alive(reading, last_alive), codes)
        return cls(_visits(reading, seen, codes, {}, carry_forward), linkable(reading))

    @classmethod
    def from_wide(
        cls,
        data: Table,
        *,
        id: str | None = None,
        times: Sequence[str | float],
        states: Sequence[str],
        covariates: Mapping[str, Sequence[str]] | None = None,
        death: str | Sequence[str] | None = None,
        last_alive: str | float | date | None = None,
        absorbing: State | Iterable[State] = "dead",
        exact_death: bool = True,
        unknown: Mapping[Any, Iterable[State]] | None = None,
        carry_forward: bool = False,
        unit: str = "years",
        birth: str | None = None,
        baseline_age: str | None = None,
    ) -> Self:
        """Build a panel from one row a person, with columns for each wave.

        Args:
            id: The column of ids. By default people are numbered by row, from 1.
            times: For each wave, its time column, or a number if the time is the same for everyone. Someone with
                a state but no time gets the wave's median date.
            states: For each wave, its state column. A missing state is a missed wave.
            covariates: For each covariate or weight that changes, its name and its column at each wave.
            death: The time of death, missing for survivors. Or a `(time, flag)` pair, whose time is when a survivor
                was last known alive.
            last_alive: The time until which a death would have been recorded, as in `from_long`.
            absorbing: The states that nobody can leave. With `death` there is one, which names that state. A death
                that shows only in a wave's state happened at some time since the visit before.
            exact_death: Whether `death` is the time of death itself, or only the time by which it had happened.
            unknown: The states that a code may stand for, such as `{"alive": ["healthy", "ill"]}`.

        Returns:
            The panel, from each person's first known state on, without people who are seen only once.
        """
        _check_switches(exact_death, carry_forward)
        waves.check_waves("states", states)
        waves.check_waves("times", times, len(states))
        final = as_list(absorbing)
        if death is not None and len(final) != 1:
            raise DataError("With death=, absorbing must name one state. For several causes, use Panel.from_long.")
        reading = Reading("wide_panel", data, id, unit, birth, baseline_age)
        labels = waves.wave_labels(reading, states, [] if death is None else final)
        codes = Codes(labels, labels.find_absorbing(final), unknown)
        ages = waves.wave_ages(reading.clock, times)
        deaths = waves.read_deaths(reading, death)
        seen = waves.wave_sightings(reading, ages, deaths, codes, exact_death)
        last = read_last_alive(reading, last_alive)
        if not last.shared:
            np.fmax.at(last.age, reading.person, deaths.alive)
        elif np.any(deaths.alive < last.age[reading.person]):
            reading.log.notes.append(f"For survivors, last_alive takes the place of the time in {as_list(death)[0]!r}.")
        seen = with_last_alive(reading, seen, last, codes)
        stacked = waves.stack_waves(reading, covariates or {}, len(states))
        return cls(_visits(reading, seen, codes, stacked, carry_forward), linkable(reading))

    def with_covariates(
        self, data: Table, *, id: str, time: str, name: str | None = None, value: str | None = None, lag: float = 0
    ) -> Self:
        """Add covariates that change over time, from dated measurements, as `Histories.with_covariates` does.

        Returns:
            A new panel. Where a value changes between two visits, it has a row whose state is unknown.
        """
        given = Measurements(data, id, time, name, value, lag)
        return type(self)(*updated(self._records, self._log, given, cut_visits))

    def _count_moves(self) -> dict[tuple[int, int], Any]:
        return observed_pairs(*known_changes(self._records.person, self._records.state), len(self.states))

    def _exposure(self) -> Exposure:
        visits = self._records
        opens = ~person_ends(visits.person)
        gaps, state = np.diff(visits.age)[opens[:-1]], visits.state[opens]
        years = sum_by(state[state >= 0], gaps[state >= 0], len(visits.living))
        return Exposure(float(gaps.sum()), years, (float(visits.age.min()), float(visits.age.max())))

    def _first_states(self) -> IntArray:
        return self._records.state[self._records.first_rows]

    def _columns(self) -> dict[str, Any]:
        visits = self._records
        _, examples, kind = np.unique(
            visits.possible @ (1 << np.arange(len(self.states))), return_index=True, return_inverse=True
        )
        names = [" or ".join(str(self.states[n]) for n in np.flatnonzero(row)) for row in visits.possible[examples]]
        return {
            "id": visits.ids[visits.person],
            "age": visits.age,
            "state": self._labelled(visits.state),
            "possible": np.array(names, dtype=object)[kind],
            "exact": visits.exact,
        }


def _visits(
    reading: Reading, seen: Sightings, codes: Codes, stacked: dict[str, pd.Series], carry_forward: bool
) -> Visits:
    """The steps that long and wide tables share. `stacked` has the covariates that a wide table gives by wave."""
    seen, once = clean_sightings(reading, seen, codes)
    fields = reading.common_fields(seen.rows)
    by_wave = waves.wave_covariates(stacked, fields["covariates"].columns, reading.log)
    changing = waves.at_waves(by_wave, seen, len(reading))
    fields["covariates"] = pd.concat([fields["covariates"], changing], axis="columns")
    visits = finish_visits(seen, codes, fields, carry_forward, reading.log)
    more = waves.at_waves(by_wave, once, len(reading))
    reading.keep_entrants(once.rows, once.age, codes.state[once.code], codes.labels.names, visits, more)
    precision.note_baseline(reading, seen.rows[visits.first_rows], visits.age[visits.first_rows])
    traced = (visits.state < 0) | (seen.code == codes.alive)
    unequal.check_visits(visits, traced, reading.clock.origin[seen.rows], reading.log)
    return visits


def _check_switches(exact_death: bool, carry_forward: bool) -> None:
    check_choice("exact_death", exact_death, (True, False), DataError)
    check_choice("carry_forward", carry_forward, (True, False), DataError)

"""Life histories in which the time of every move is known."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any, Self, get_args

import numpy as np

from msltreg._core.arrays import IntArray
from msltreg._core.choices import Combine, OnsetCensoring, Ties, TimeUnit
from msltreg._core.errors import DataError, check_choice
from msltreg._core.states import State
from msltreg.data.base import Data, Exposure, sum_by
from msltreg.data.builders.converters import biograph_changes, mstate_spells
from msltreg.data.builders.onsets import onset_spells, read_follow_up, read_onsets
from msltreg.data.builders.reading import Reading
from msltreg.data.builders.spells import change_spells, stay_spells
from msltreg.data.checks.repeated_people import look_for_repeats
from msltreg.data.columns.labels import observed_pairs
from msltreg.data.columns.parts import Time
from msltreg.data.columns.reader import ColumnReader, Table
from msltreg.data.linked.events import event_onsets
from msltreg.data.linked.table import LinkableLog, PersonClocks, linkable
from msltreg.data.linked.updates import Measurements, cut_spells, updated
from msltreg.data.panel import Panel
from msltreg.data.panels.visits import visits_every
from msltreg.data.records import Spells


class Histories(Data[Spells]):
    """Event histories, in which the time of every transition is known.

    Use this class for a register or a cohort with dated diagnoses, and `Panel` where states are seen only at visits.
    Each person is at risk from their age at entry to their age at exit, which allows for left truncation and right
    censoring. Choose the constructor that matches your table: `from_onsets`, `from_events`, `from_spells`,
    `from_changes`, `from_mstate` or `from_biograph`.

    Any time may also be a date in parts, as `{"year": column, "month": column, "day": column}`. Formulas call the time
    scale `age`, even where it is the time since entry. `to_frame()` has the columns `id`, `start`, `stop`, `origin`,
    `destination` and `entered`.
    """

    @classmethod
    def from_onsets(
        cls,
        data: Table,
        *,
        id: str | None = None,
        entry: Time | None = None,
        exit: Time,
        died: str | Mapping[Any, str],
        onsets: Mapping[Any, Time | Sequence[Time]],
        cause: str | None = None,
        combine: Combine = "progressive",
        ties: Ties = "direct",
        onset_censoring: OnsetCensoring | None = None,
        unit: TimeUnit = "years",
        birth: Time | None = None,
        baseline_age: str | None = None,
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build histories from one row per person, with the times at which chronic conditions began.

        People are "healthy" until their first onset, so one condition gives the illness-death model. An onset at or
        before entry makes a prevalent case, and one after exit is not counted. An onset that is coded as the time of
        entry has an unknown duration.

        Parameters
        ----------
        data : DataFrame or path
            The table, as a pandas, Polars or Arrow data frame, or as the path of a file. Columns that no argument names
            become covariates.
        id : str, optional
            The column of ids. By default people are numbered by row, from 1.
        entry : str or dict, optional
            The column of times at which observation began, which allows for left truncation (delayed entry). By default
            it began at time 0, which is baseline or else birth.
        exit : str or dict
            The column of times of death or censoring.
        died : str or dict
            The column that flags a death (0/1 or yes/no), which leads to the state "dead", or `{state: column}` for
            several causes of death. A time of death that is empty for survivors also serves as a flag. It may not be
            after `exit`, and ends follow-up if it is before.
        onsets : dict
            For each condition, the column of its time of onset, which is missing for people who never had it, or a
            `(time, flag)` pair of columns.
        cause : str, optional
            A column whose labels are the absorbing states of those who `died`.
        combine : one of "progressive", "combinations", "count" or "sequence", default "progressive"
            How several conditions are combined into states. `"progressive"` takes the latest stage reached, in the
            order of `onsets`. `"combinations"` has a state for each set of conditions, such as "cvd+diabetes".
            `"count"` has the states "1 condition" and so on, and `"sequence"` has a state for each order, such as
            "diabetes>cvd".
        ties : one of "direct" or "onset", default "direct"
            How to treat an onset at the very time of death. `"direct"` counts only the death, and `"onset"` places the
            onset half a day before it.
        onset_censoring : one of "censor" or "ignore", optional
            What a flag of 0 in a `(time, flag)` pair means if its time is before `exit`. `"censor"` ends the person's
            follow-up there, because a later onset would not have been recorded. `"ignore"` counts them as free of the
            condition until `exit`. So does the default, which warns where that matters. If the time is the last
            examination before a death, neither is right, and the data need a `Panel`.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of times that are given as numbers. A year has 365.25 days.
        birth : str or dict, optional
            The column of times of birth, as dates, decimal years or century-month codes, or a date in parts such as
            `{"year": column, "month": column}`. Age is then the time minus the birth.
        baseline_age : str, optional
            The column of ages in years at baseline, if times are counted from baseline. If the times are dates, it is
            the age at each person's first date. With neither this nor `birth`, the times themselves serve as ages.
        derive : dict, optional
            New columns to compute, as `{name: expression}`, such as `{"obese": "bmi >= 30"}`.
        keep : str, optional
            A test of eligibility at entry, such as `"age >= 50"`. If everyone enters too young, they are followed from
            the age at which it holds.

        Returns
        -------
        Histories
            The histories, with only the states that somebody occupies or enters.

        References
        ----------
        Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and multi-state models.
        Statistics in Medicine 26:2389–2430.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> histories.transitions
        (('healthy', 'cvd'), ('healthy', 'dead'), ('cvd', 'dead'))
        """
        check_choice("combine", combine, get_args(Combine), DataError)
        check_choice("ties", ties, get_args(Ties), DataError)
        if onset_censoring is not None:
            check_choice("onset_censoring", onset_censoring, get_args(OnsetCensoring), DataError)
        reading = Reading("onsets", data, id, unit, birth, baseline_age, derive, keep)
        follow_up = read_follow_up(reading, entry, exit, died, cause)
        rows = reading.one_row_each("from_onsets takes one row a person; use from_spells or from_changes for several.")
        ages, follow_up = read_onsets(reading, onsets, follow_up, combine, onset_censoring)
        look_for_repeats(reading, exit, died)
        return cls(onset_spells(reading, rows, follow_up, onsets, ages, combine, ties), linkable(reading))

    @classmethod
    def from_events(
        cls,
        data: Table,
        events: Table,
        *,
        id: str,
        time: Time,
        code: str,
        onsets: Mapping[Any, State | Sequence[State]],
        separator: str | None = None,
        entry: Time | None = None,
        exit: Time,
        died: str | Mapping[Any, str],
        cause: str | None = None,
        combine: Combine = "progressive",
        ties: Ties = "direct",
        unit: TimeUnit = "years",
        birth: Time | None = None,
        baseline_age: str | None = None,
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build histories from a table of people and a register of their diagnoses or other events.

        The onset of a condition is a person's first event with one of its codes. People are "healthy" until their first
        onset. An onset at or before entry makes a prevalent case, and one after exit is not counted.

        Parameters
        ----------
        data : DataFrame or path
            The people, one per row, with their follow-up and covariates.
        events : DataFrame or path
            The events, in any order. Only the three columns named here are read.
        id : str
            The column of ids, in both tables.
        time : str or dict
            The time of each event, on the same clock as `exit`.
        code : str
            The column of the events' codes. They are text, so that "0410" is not "410".
        onsets : dict
            For each condition, its code or codes. A final `*` matches any ending, as in "I21*".
        separator : str, optional
            What stands between the codes of a cell that holds several, such as ";".
        entry : str or dict, optional
            The column of times at which observation began, which allows for left truncation (delayed entry). By default
            it began at time 0, which is baseline or else birth.
        exit : str or dict
            The column of times of death or censoring.
        died : str or dict
            The column that flags a death (0/1 or yes/no), which leads to the state "dead", or `{state: column}` for
            several causes of death. A time of death that is empty for survivors also serves as a flag. It may not be
            after `exit`, and ends follow-up if it is before.
        cause : str, optional
            A column of causes of death, whose labels become the absorbing states.
        combine : one of "progressive", "combinations", "count" or "sequence", default "progressive"
            How several conditions are combined into states. `"progressive"` takes the latest stage reached, in the
            order of `onsets`. `"combinations"` has a state for each set of conditions, such as "cvd+diabetes".
            `"count"` has the states "1 condition" and so on, and `"sequence"` has a state for each order, such as
            "diabetes>cvd".
        ties : one of "direct" or "onset", default "direct"
            How to treat an onset at the very time of death. `"direct"` counts only the death, and `"onset"` places the
            onset half a day before it.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of times that are given as numbers. A year has 365.25 days.
        birth : str or dict, optional
            The column of times of birth, as dates, decimal years or century-month codes, or a date in parts such as
            `{"year": column, "month": column}`. Age is then the time minus the birth.
        baseline_age : str, optional
            The column of ages in years at baseline, if times are counted from baseline. If the times are dates, it is
            the age at each person's first date. With neither this nor `birth`, the times themselves serve as ages.
        derive : dict, optional
            New columns to compute, as `{name: expression}`, such as `{"obese": "bmi >= 30"}`.
        keep : str, optional
            A test of eligibility at entry, such as `"age >= 50"`. If everyone enters too young, they are followed from
            the age at which it holds.

        Returns
        -------
        Histories
            The histories, with only the states that somebody occupies or enters.

        References
        ----------
        Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and multi-state models.
        Statistics in Medicine 26:2389–2430.

        Examples
        --------
        >>> import pandas as pd
        >>> import msltreg as ms
        >>> people = pd.DataFrame({"id": [1, 2], "entry": [50, 62], "exit": [71, 80], "died": [1, 0]})
        >>> register = pd.DataFrame({"id": [1, 1], "age": [64, 68], "icd": ["I21.0", "I21.9"]})
        >>> histories = ms.Histories.from_events(
        ...     people, register, id="id", time="age", code="icd", onsets={"infarction": "I21*"},
        ...     entry="entry", exit="exit", died="died",
        ... )
        >>> histories.transitions
        (('healthy', 'infarction'), ('infarction', 'dead'))
        """
        check_choice("combine", combine, get_args(Combine), DataError)
        check_choice("ties", ties, get_args(Ties), DataError)
        reading = Reading("events", data, id, unit, birth, baseline_age, derive, keep)
        rows = reading.one_row_each("The first table of from_events has one row a person, and the second the events.")
        follow_up = read_follow_up(reading, entry, exit, died, cause)
        ages = event_onsets(reading, events, id, time, code, onsets, follow_up.exit, separator)
        look_for_repeats(reading, exit, died)
        return cls(onset_spells(reading, rows, follow_up, onsets, ages, combine, ties), linkable(reading))

    @classmethod
    def from_spells(
        cls,
        data: Table,
        *,
        id: str,
        start: Time,
        stop: Time,
        origin: str,
        destination: str,
        censored: State | Iterable[State] | None = None,
        absorbing: State | Iterable[State] | None = None,
        entered: Time | None = None,
        unit: TimeUnit = "years",
        birth: Time | None = None,
        baseline_age: str | None = None,
        carry_forward: bool = False,
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build histories from one row for each stay in a state, or for each part of a stay.

        This is the counting-process, or start-stop, layout. Covariates may change between a person's rows, and a first
        row that starts after time 0 is left-truncated. Gaps in observation are allowed, but overlapping rows raise an
        error.

        Parameters
        ----------
        data : DataFrame or path
            The table, as a pandas, Polars or Arrow data frame, or as the path of a file. Columns that no argument names
            become covariates.
        id : str
            The column of ids.
        start : str or dict
            The column of times at which each row begins.
        stop : str or dict
            The column of times at which each row ends.
        origin : str
            The column of the state occupied during the row.
        destination : str
            The state entered at `stop`. The row is censored where this is missing or equals the origin.
        censored : state or list of state, optional
            A further marker of censoring in `destination`, or several.
        absorbing : state or list of state, optional
            The states that nobody can leave. By default, those that are never an origin.
        entered : str or dict, optional
            The time at which the current stay began, for models of duration. It is needed only for stays that began
            before observation, and may be missing.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of times that are given as numbers. A year has 365.25 days.
        birth : str or dict, optional
            The column of times of birth, as dates, decimal years or century-month codes, or a date in parts such as
            `{"year": column, "month": column}`. Age is then the time minus the birth.
        baseline_age : str, optional
            The column of ages in years at baseline, if times are counted from baseline. If the times are dates, it is
            the age at each person's first date. With neither this nor `birth`, the times themselves serve as ages.
        carry_forward : bool, default False
            Whether a missing covariate takes its value from the person's previous row.
        derive : dict, optional
            New columns to compute, as `{name: expression}`, such as `{"obese": "bmi >= 30"}`.
        keep : str, optional
            A test of eligibility, such as `"age >= 50"`, which is put at entry and whenever a column in it changes. A
            person who meets it stays. A limit on the column of starting times begins follow-up at that very time, and
            so does an age that nobody has reached on entry.

        Returns
        -------
        Histories
            The histories, with times converted to ages in years.

        References
        ----------
        Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and multi-state models.
        Statistics in Medicine 26:2389–2430.

        Examples
        --------
        >>> import pandas as pd
        >>> import msltreg as ms
        >>> spells = pd.DataFrame(
        ...     [(1, 50, 64, "well", "ill"), (1, 64, 71, "ill", "dead"), (2, 62, 80, "well", None)],
        ...     columns=["id", "start", "stop", "from", "to"],
        ... )
        >>> histories = ms.Histories.from_spells(
        ...     spells, id="id", start="start", stop="stop", origin="from", destination="to"
        ... )
        >>> histories.summary().person_years
        39.0
        """
        check_choice("carry_forward", carry_forward, (True, False), DataError)
        reading = Reading("spells", data, id, unit, birth, baseline_age, derive, keep, starts=start)
        spells = stay_spells(reading, (start, stop), (origin, destination), entered, censored, absorbing, carry_forward)
        return cls(spells, linkable(reading))

    @classmethod
    def from_changes(
        cls,
        data: Table,
        *,
        id: str,
        time: Time,
        state: str,
        absorbing: State | Iterable[State],
        exit: Time | None = None,
        censored: State | Iterable[State] | None = None,
        unit: TimeUnit = "years",
        birth: Time | None = None,
        baseline_age: str | None = None,
        carry_forward: bool = False,
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build histories from one row for each dated change of state.

        A person's first row starts observation. A row's state and covariates hold until the next row. Observation ends
        at the last row, which for a survivor repeats the state, has none, or has the `censored` marker.

        Parameters
        ----------
        data : DataFrame or path
            The table, as a pandas, Polars or Arrow data frame, or as the path of a file. Columns that no argument names
            become covariates.
        id : str
            The column of ids.
        time : str or dict
            The time at which the state was entered.
        state : str
            The column of states.
        absorbing : state or list of state
            The states that nobody can leave. It may be empty.
        exit : str or dict, optional
            A column with the end of each person's observation, for data without closing rows.
        censored : state or list of state, optional
            A marker in `state` for the end of observation, or several.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of times that are given as numbers. A year has 365.25 days.
        birth : str or dict, optional
            The column of times of birth, as dates, decimal years or century-month codes, or a date in parts such as
            `{"year": column, "month": column}`. Age is then the time minus the birth.
        baseline_age : str, optional
            The column of ages in years at baseline, if times are counted from baseline. If the times are dates, it is
            the age at each person's first date. With neither this nor `birth`, the times themselves serve as ages.
        carry_forward : bool, default False
            Whether a missing covariate takes its value from the person's previous row.
        derive : dict, optional
            New columns to compute, as `{name: expression}`, such as `{"obese": "bmi >= 30"}`.
        keep : str, optional
            A test of eligibility, such as `"age >= 50"`, which is put at entry and whenever a column in it changes. A
            person who meets it stays. A limit on the column of starting times begins follow-up at that very time, and
            so does an age that nobody has reached on entry.

        Returns
        -------
        Histories
            The histories, with times converted to ages in years.

        References
        ----------
        Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and multi-state models.
        Statistics in Medicine 26:2389–2430.

        Examples
        --------
        >>> import pandas as pd
        >>> import msltreg as ms
        >>> changes = pd.DataFrame({"id": 1, "age": [50, 64, 71], "state": ["well", "ill", "dead"]})
        >>> ms.Histories.from_changes(changes, id="id", time="age", state="state", absorbing="dead").transitions
        (('well', 'ill'), ('ill', 'dead'))
        """
        check_choice("carry_forward", carry_forward, (True, False), DataError)
        reading = Reading("changes", data, id, unit, birth, baseline_age, derive, keep, starts=time)
        return cls(change_spells(reading, time, state, exit, censored, absorbing, carry_forward), linkable(reading))

    @classmethod
    def from_mstate(
        cls,
        data: Table,
        *,
        id: str = "id",
        states: Sequence[State] | None = None,
        unit: TimeUnit = "years",
        birth: Time | None = None,
        baseline_age: str | None = None,
        carry_forward: bool = False,
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build histories from the long format of R's mstate package, as `msprep` makes it.

        The columns `from, to, Tstart, Tstop, status` are read, and `trans` and `time` are dropped. So are covariates
        that `expand.covs` made for single transitions, because here each transition has its own formula.

        Parameters
        ----------
        data : DataFrame or path
            The table, with one row for each stay and each transition that could end it.
        id : str, default "id"
            The column of ids.
        states : list of state, optional
            Names for the states 1, 2 and so on. By default they keep their numbers.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of times that are given as numbers. A year has 365.25 days.
        birth : str or dict, optional
            The column of times of birth, as dates, decimal years or century-month codes, or a date in parts such as
            `{"year": column, "month": column}`. Age is then the time minus the birth.
        baseline_age : str, optional
            The column of ages in years at baseline, if times are counted from baseline. If the times are dates, it is
            the age at each person's first date. With neither this nor `birth`, the times themselves serve as ages.
        carry_forward : bool, default False
            Whether a missing covariate takes its value from the person's previous row.
        derive : dict, optional
            New columns to compute, as `{name: expression}`, such as `{"obese": "bmi >= 30"}`.
        keep : str, optional
            A test of eligibility, such as `"age >= 50"`, which is put at entry and whenever a column in it changes. A
            person who meets it stays. A limit on the column of starting times begins follow-up at that very time, and
            so does an age that nobody has reached on entry.

        Returns
        -------
        Histories
            The histories, with times converted to ages in years.

        References
        ----------
        Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and multi-state models.
        Statistics in Medicine 26:2389–2430.

        Examples
        --------
        >>> import pandas as pd
        >>> import msltreg as ms
        >>> long = pd.DataFrame(
        ...     [(1, 1, 2, 50, 64, 1), (1, 1, 3, 50, 64, 0), (1, 2, 3, 64, 71, 1)],
        ...     columns=["id", "from", "to", "Tstart", "Tstop", "status"],
        ... )
        >>> ms.Histories.from_mstate(long, states=["well", "ill", "dead"]).transitions
        (('well', 'ill'), ('ill', 'dead'))
        """
        spells, absorbing = mstate_spells(ColumnReader(data, id), id, states)
        return cls.from_spells(
            spells,
            id=id,
            start="Tstart",
            stop="Tstop",
            origin="from",
            destination="to",
            absorbing=absorbing,
            unit=unit,
            birth=birth,
            baseline_age=baseline_age,
            carry_forward=carry_forward,
            derive=derive,
            keep=keep,
        )

    @classmethod
    def from_biograph(
        cls,
        data: Table,
        *,
        absorbing: State | Iterable[State] = (),
        unit: TimeUnit = "years",
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build histories from the layout of R's Biograph package, with one row a person.

        The columns are `ID, born, start, end, path` and `Tr1, Tr2, ...`. Each letter of the path is a state, entered at
        `start`, `Tr1` and so on. A repeated letter (one job after another) is not a transition, and of letters that
        share a time only the last counts.

        Parameters
        ----------
        data : DataFrame or path
            The table, as a pandas, Polars or Arrow data frame, or as the path of a file. Columns that no argument names
            become covariates.
        absorbing : state or list of state, optional
            The letters of the states that nobody can leave.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of times that are numbers: "months" for century-month codes.
        derive : dict, optional
            New columns to compute, as `{name: expression}`, such as `{"obese": "bmi >= 30"}`.
        keep : str, optional
            A test of eligibility, such as `"age >= 50"`, which is put at entry and whenever a column in it changes. A
            person who meets it stays. A limit on the column of starting times begins follow-up at that very time, and
            so does an age that nobody has reached on entry.

        Returns
        -------
        Histories
            The histories, with times converted to ages in years.

        Examples
        --------
        >>> import pandas as pd
        >>> import msltreg as ms
        >>> lives = pd.DataFrame(
        ...     {"ID": [1], "born": 1930, "start": 1980, "end": 2001, "path": "WID", "Tr1": 1994, "Tr2": 2001}
        ... )
        >>> ms.Histories.from_biograph(lives, absorbing="D").transitions
        (('W', 'I'), ('I', 'D'))
        """
        changes = biograph_changes(ColumnReader(data, "ID"))
        return cls.from_changes(
            changes,
            id="ID",
            time="start",
            state="path",
            absorbing=absorbing,
            exit="end",
            birth="born",
            unit=unit,
            derive=derive,
            keep=keep,
        )

    @classmethod
    def _from_records(cls, spells: Spells) -> Self:
        """Wrap spells that are already valid."""
        return cls(spells, LinkableLog("spells", clocks=PersonClocks(spells.ids)))

    def with_covariates(
        self, data: Table, *, id: str, time: Time, name: str | None = None, value: str | None = None, lag: float = 0
    ) -> Self:
        """Add covariates that change over time, from a table of dated measurements.

        A value holds from its time until the person's next, and before the first the covariate is missing. An event at
        the very time of a measurement belongs to the value before. Several numbers at one time are averaged.

        Parameters
        ----------
        data : DataFrame or path
            The table of measurements, in any order.
        id : str
            Their column of ids.
        time : str or dict
            Their column of times, on the clock with which these histories were read.
        name : str, optional
            The column that says what was measured. Without it and `value`, each other column is a covariate.
        value : str, optional
            The column of the values.
        lag : float, default 0
            The years by which every value is delayed.

        Returns
        -------
        Histories
            New histories, whose spells are cut wherever a value changes.
        """
        given = Measurements(data, id, time, name, value, lag)
        return type(self)(*updated(self._records, self._log, given, cut_spells))

    def to_panel(self, step: float) -> Panel:
        """Reduce these histories to what a panel survey would have observed.

        Each person is seen at entry, every `step` after it, and at the end of observation. Deaths keep their exact age.

        Parameters
        ----------
        step : float
            The years between visits.

        Returns
        -------
        Panel
            The panel. Each visit has the covariates of the spell in which it falls.
        """
        log = deepcopy(self._log)
        log.shape = "panel"
        return Panel(visits_every(self._records, step, log), log)

    def _count_moves(self) -> dict[tuple[int, int], Any]:
        return observed_pairs(self._records.origin, self._records.destination, len(self.states))

    def _exposure(self) -> Exposure:
        spells = self._records
        years = sum_by(spells.origin, spells.stop - spells.start, len(spells.living))
        return Exposure(float(years.sum()), years, (float(spells.start.min()), float(spells.stop.max())))

    def _first_states(self) -> IntArray:
        return self._records.origin[self._records.first_rows]

    def _columns(self) -> dict[str, Any]:
        spells = self._records
        return {
            "id": spells.ids[spells.person],
            "start": spells.start,
            "stop": spells.stop,
            "origin": self._labelled(spells.origin),
            "destination": self._labelled(spells.destination),
            "entered": np.where(spells.entry_seen, spells.entered, np.nan),
        }

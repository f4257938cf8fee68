"""States seen only at visits."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Self, cast

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.choices import TimeUnit
from msltreg._core.errors import DataError, warn
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg._core.values import as_list
from msltreg.data.base import Data, Exposure, sum_by
from msltreg.data.builders.reading import Reading
from msltreg.data.checks.times import check_running_times
from msltreg.data.columns.labels import Labels, observed_pairs
from msltreg.data.columns.parts import Time
from msltreg.data.columns.reader import Table
from msltreg.data.linked.table import linkable
from msltreg.data.linked.updates import Measurements, cut_visits, updated
from msltreg.data.panels import waves
from msltreg.data.panels.assembly import Extras, build_visits, read_codes, read_exact
from msltreg.data.panels.deaths import exact_at_waves
from msltreg.data.panels.entries import read_marks
from msltreg.data.panels.last_alive import read_last_alive
from msltreg.data.panels.patterns import find_waves, without_other_items
from msltreg.data.panels.visits import Sightings, known_changes
from msltreg.data.recoding.recipe import Recipe
from msltreg.data.recoding.rules import Rules, StateRoles, apply_rules, items_of, parse_rules
from msltreg.data.records import Visits


class Panel(Data[Visits]):
    """Panel data, in which states are seen only at visits, so that transitions are interval-censored.

    Build a panel with `from_long` or `from_wide`. Visits may be any distance apart, and a visit's covariates and
    weights hold until the next visit. `transitions` lists the changes between consecutive known states, each of which
    may hide several real transitions. Any time may also be a date in parts, as
    `{"year": column, "month": column, "day": column}`.

    `to_frame()` has the columns `id`, `age`, `state`, `possible` and `exact`. Where the state is unknown it is missing,
    and `possible` lists what it may be.
    """

    @classmethod
    def from_long(
        cls,
        data: Table,
        *,
        id: str,
        time: Time,
        state: str | Rules,
        absorbing: State | Iterable[State],
        exact_death: bool | str = True,
        unknown: Mapping[Any, Iterable[State]] | None = None,
        carry_forward: bool = False,
        unit: TimeUnit = "years",
        birth: Time | None = None,
        baseline_age: str | None = None,
        last_alive: Time | float | date | None = None,
        permanent: State | Iterable[State] | None = None,
        dated: State | Iterable[State] | Mapping[Any, str] | None = None,
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build a panel from one row for each visit or death.

        Transitions between visits are treated as interval-censored, while times of death are exact by default.

        Parameters
        ----------
        data : DataFrame or path
            The table, as a pandas, Polars or Arrow data frame, or as the path of a file. Columns that no argument names
            become covariates.
        id : str
            The column of ids.
        time : str or dict
            The time of the visit or death.
        state : str, dict or list of dict
            The column of states, in which an empty cell is a missed wave. Or rules, as `{state: test}`, of which the
            first that holds gives the state; or a list of such dictionaries, whose states are crossed.
        absorbing : state or list of state
            The states that nobody can leave. It may be empty.
        exact_death : bool or str, default True
            Whether an absorbing state was entered at its row's time, or at some time since the row before. It may name
            a column of 0 and 1.
        unknown : dict, optional
            The states that a code may stand for, such as `{"alive": ["healthy", "ill"]}`.
        carry_forward : bool, default False
            Whether a missing covariate takes its value from the person's previous row.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of times that are given as numbers. A year has 365.25 days.
        birth : str or dict, optional
            The column of times of birth, as dates, decimal years or century-month codes, or a date in parts such as
            `{"year": column, "month": column}`. Age is then the time minus the birth.
        baseline_age : str, optional
            The column of ages in years at baseline, if times are counted from baseline. If the times are dates, it is
            the age at each person's first date. With neither this nor `birth`, the times themselves serve as ages.
        last_alive : str, dict, float or date, optional
            The time until which a death would have been recorded, so that survivors are known to be alive then. It is a
            column, or one number or date for everyone, such as the end of a death register. With one time, later visits
            and deaths are set aside. It is ignored for those who died by then.
        permanent : state or list of state, optional
            States that last for life once recorded, so that later visits are recoded. Of several, the later in the list
            prevails.
        dated : state, list of state or dict, optional
            Living states whose every entry has a row at its exact time. A row is an entry where the state changes, or
            with `{state: column}` where that column is 1.
        derive : dict, optional
            New columns to compute, as `{name: expression}`, such as `{"obese": "bmi >= 30"}`.
        keep : str, optional
            A test of eligibility, such as `"age >= 50"`. A person enters at their first row that meets it, and then
            stays.

        Returns
        -------
        Panel
            The panel, from each person's first known state on, without people who are seen only once.

        References
        ----------
        Kalbfleisch JD, Lawless JF (1985). The analysis of panel data under a Markov assumption. Journal of the American
        Statistical Association 80:863–871.

        Jackson CH (2011). Multi-state models for panel data: the msm package for R. Journal of Statistical Software
        38(8):1–29.

        Examples
        --------
        >>> import msltreg as ms
        >>> panel = ms.Panel.from_long(
        ...     ms.examples.pbcseq(), id="id", time="day", state="state", absorbing=["dead", "transplant"],
        ...     unknown={"alive": ["no jaundice", "jaundice"]}, baseline_age="baseline_age", unit="days",
        ... )
        >>> panel.summary().people
        312
        """
        roles, rules = StateRoles.of(absorbing, unknown, permanent), parse_rules(state, "state")
        reading = Reading("panel", data, id, unit, birth, baseline_age, derive, keep)
        age = reading.clock.ages(time, "time", first=True, optional=True)
        rows = reading.scope.rows
        dimensions = [apply_rules(reading, one) for one in rules] or [Labels.read(reading, ("state", cast(str, state)))]
        codes = read_codes(reading, dimensions, roles, np.lexsort((age, reading.person)))
        code = codes.labels.codes[0]
        exact = read_exact(reading, exact_death, codes.dead[code] & np.isfinite(age))
        seen = Sightings.outside_waves(rows, age, code, exact, reading.clock.slack(time, "time"))
        check_running_times(reading, time, age, codes.is_living(code))
        extras = Extras(carry_forward, items_of(rules), {}, read_marks(reading, dated, codes))
        visits = build_visits(reading, seen, codes, read_last_alive(reading, last_alive), extras)
        return cls(visits, linkable(reading))

    @classmethod
    def from_wide(
        cls,
        data: Table,
        *,
        id: str | None = None,
        times: Time | Sequence[Time | float] | Mapping[str, Sequence[str | int]],
        states: str | Sequence[str] | Rules,
        covariates: Mapping[str, str | Sequence[str]] | None = None,
        death: Time | Sequence[Time] | None = None,
        last_alive: Time | float | date | None = None,
        absorbing: State | Iterable[State] = "dead",
        exact_death: bool | str | None = None,
        unknown: Mapping[Any, Iterable[State]] | None = None,
        carry_forward: bool = False,
        unit: TimeUnit = "years",
        birth: Time | None = None,
        baseline_age: str | None = None,
        permanent: State | Iterable[State] | None = None,
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build a panel from one row a person, with columns for each wave.

        In place of a list of columns, give a pattern such as "r{w}age", in which `{w}` stands for the wave's number.
        The waves are then those that the time columns have.

        Parameters
        ----------
        data : DataFrame or path
            The table, as a pandas, Polars or Arrow data frame, or as the path of a file. Columns that no argument names
            become covariates.
        id : str, optional
            The column of ids. By default people are numbered by row, from 1.
        times : str, dict or list
            For each wave, its time column, or a number if the time is the same for everyone. Someone with a state but
            no time gets the wave's median date.
        states : str, list or dict
            For each wave, its column of states, in which a missing value is a missed wave. You may instead give rules,
            as `{state: test}`, of which the first that holds gives the state. They may use the names in `covariates`.
        covariates : dict, optional
            For each covariate or weight that changes, its name and its column at each wave.
        death : str, dict or list, optional
            The time of death, missing for survivors. Or a `(time, flag)` pair, whose time is when a survivor was last
            known alive. A death known to the month counts as exact, and one known to the year lies in it.
        last_alive : str, dict, float or date, optional
            The time until which a death would have been recorded, so that survivors are known to be alive then. It is a
            column, or one number or date for everyone, such as the end of a death register.
        absorbing : state or list of state, default "dead"
            The states that nobody can leave. With `death` there is one, which names that state.
        exact_death : bool or str, optional
            Whether `death` is the time of death itself, as it is by default, or only the time by which it had happened.
            Without `death`, it says that of the time of the first wave whose state shows the death, which by default
            is not exact. It may name a column of 0 and 1.
        unknown : dict, optional
            The states that a code may stand for, such as `{"alive": ["healthy", "ill"]}`.
        carry_forward : bool, default False
            Whether a missing covariate takes its value from the person's previous row.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of times that are given as numbers. A year has 365.25 days.
        birth : str or dict, optional
            The column of times of birth, as dates, decimal years or century-month codes, or a date in parts such as
            `{"year": column, "month": column}`. Age is then the time minus the birth.
        baseline_age : str, optional
            The column of ages in years at baseline, if times are counted from baseline. If the times are dates, it is
            the age at each person's first date. With neither this nor `birth`, the times themselves serve as ages.
        permanent : state or list of state, optional
            States that last for life once they are recorded, so that later visits are recoded. Of several, the later in
            the list prevails.
        derive : dict, optional
            New columns to compute, as `{name: expression}`, such as `{"obese": "bmi >= 30"}`.
        keep : str, optional
            A test of eligibility, such as `"age >= 50"`. A person enters at their first row that meets it, and then
            stays.

        Returns
        -------
        Panel
            The panel, from each person's first known state on, without people who are seen only once.

        References
        ----------
        Kalbfleisch JD, Lawless JF (1985). The analysis of panel data under a Markov assumption. Journal of the American
        Statistical Association 80:863–871.

        Jackson CH (2011). Multi-state models for panel data: the msm package for R. Journal of Statistical Software
        38(8):1–29.

        Examples
        --------
        >>> import pandas as pd
        >>> import msltreg as ms
        >>> waves = pd.DataFrame({
        ...     "born": [1930, 1935], "death": [2003.1, None], "adl1": ["able", "able"], "adl2": ["disabled", "able"],
        ... })
        >>> panel = ms.Panel.from_wide(waves, times=[2000, 2002], states=["adl1", "adl2"], death="death", birth="born")
        >>> panel.transitions
        (('able', 'disabled'), ('disabled', 'dead'))
        """
        roles, rules = StateRoles.of(absorbing, unknown, permanent), parse_rules(states, "states")
        if death is not None and len(roles.absorbing) != 1:
            raise DataError("With death=, absorbing must name one state. For several causes, use Panel.from_long.")
        if states is None:
            raise DataError("states must be a list with one column for each wave, a pattern, or rules.")
        named = [id, None if rules else states, covariates, death, last_alive, exact_death, birth, baseline_age]
        data = without_other_items(data, times, named, [*items_of(rules), *Recipe(derive, keep).names])
        by_wave = list(covariates) if isinstance(covariates, Mapping) else []
        reading = Reading("wide_panel", data, id, unit, birth, baseline_age, derive, keep, by_wave)
        columns = find_waves(reading.frame.columns, times, None if rules else states, covariates or {})
        reading.log.notes += columns.notes
        when = waves.wave_times(reading.clock, columns.times)
        stacked = waves.read_items(reading, columns.covariates, when, items_of(rules))
        dimensions = [apply_rules(reading, one) for one in rules] or [waves.wave_labels(reading, columns.states)]
        order = np.argsort(reading.scope.rows, kind="stable")
        codes = read_codes(reading, dimensions, roles, order, [] if death is None else roles.absorbing)
        deaths = waves.read_deaths(reading, death)
        if death is not None and not deaths.dead.any():
            note = Note(
                "no_deaths_in_column",
                "death={death} shows no deaths. Check that it names the right column, and how that is coded.",
                death=fact.setting(repr(death)),
            )
            warn(note)
        shown = codes.dead[np.reshape(codes.labels.codes, when.age.shape)] & (death is None)
        is_dated = np.isfinite(deaths.age) | np.any(shown & np.isfinite(when.age), axis=0)
        exact = read_exact(reading, exact_death is None or exact_death, is_dated)
        at_waves = exact_at_waves(reading, when, codes, exact_death, exact) if death is None else shown
        last = read_last_alive(reading, last_alive)
        seen = waves.wave_sightings(reading, when, deaths, codes, exact, at_waves, last.shared)
        if not last.shared:
            np.fmax.at(last.age, reading.person, deaths.alive)
        elif np.any(deaths.alive < last.age[reading.person]):
            note = Note(
                "last_alive_replaces_time",
                "For survivors, last_alive takes the place of the time in {column}.",
                paper="We censored survivors when they were last known to be alive.",
                column=fact.setting(repr(as_list(death)[0])),
            )
            reading.log.notes.append(note)
        visits = build_visits(reading, seen, codes, last, Extras(carry_forward, items_of(rules), stacked, {}))
        return cls(visits, linkable(reading))

    def with_covariates(
        self, data: Table, *, id: str, time: Time, name: str | None = None, value: str | None = None, lag: float = 0
    ) -> Self:
        """Add covariates that change over time, from a table of dated measurements.

        A value holds from its time until the person's next measurement.

        Parameters
        ----------
        data : DataFrame or path
            The table of measurements, in any order.
        id : str
            The column that identifies each person.
        time : str or dict
            The column of times of measurement, on the same time scale as the data were read on.
        name : str, optional
            The column that says what was measured. Without it and `value`, each other column is a covariate.
        value : str, optional
            The column of measured values.
        lag : float, default 0
            The number of years by which every value is delayed.

        Returns
        -------
        Panel
            A new panel. Where a value changes between two visits, it has a row whose state is unknown.
        """
        given = Measurements(data, id, time, name, value, lag)
        return type(self)(*updated(self._records, self._log, given, _cut_for_covariates))

    def _count_moves(self) -> dict[tuple[int, int], Any]:
        return observed_pairs(*known_changes(self._records.person, self._records.state), len(self.states))

    def _exposure(self) -> Exposure:
        visits = self._records
        origin, gaps = visits.periods.origin, visits.periods.years
        years = sum_by(origin[origin >= 0], gaps[origin >= 0], len(visits.living))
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


def _cut_for_covariates(visits: Visits, row: IntArray, age: FloatArray) -> Visits:
    """The new rows record nothing, so that a model which does not use those covariates can do without them."""
    recorded = visits.possible if visits.recorded is None else visits.recorded
    return replace(cut_visits(visits, row, age), recorded=np.insert(recorded, row + 1, False, axis=0))

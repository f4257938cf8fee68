"""A table while a constructor reads it, and the log of what was done to its rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, warn
from msltreg._core.grouping import person_starts
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg._core.values import matching_columns, name_key
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.covariates import read_covariates
from msltreg.data.columns.nonanswers import DoubtfulCodes
from msltreg.data.columns.parts import Time
from msltreg.data.columns.reader import ColumnReader, Table, to_pandas
from msltreg.data.recoding.eligibility import Outsiders
from msltreg.data.recoding.operands import Operand, Scope
from msltreg.data.recoding.recipe import Derive, Recipe, put_column
from msltreg.data.records import Entrants, Records

NOT_YET_ELIGIBLE = Note("not_yet_eligible", "before first meeting keep", paper="before becoming eligible")
DEATH_AT_ENTRY = Note("death_at_entry", "death at entry")
_OUTCOMES = ("exit", "stop", "died", "death", "destination", "cause", "the flag of death")


@dataclass
class ReadingLog:
    """Everything for the summary that the records themselves do not show."""

    shape: str
    healthy: State | None = None  # who starts elsewhere is a prevalent case; by default the first living state
    tied: NDArray[Any] = field(default_factory=lambda: np.empty(0))  # the person's id, once for each tie
    people_set_aside: dict[str, int] = field(default_factory=dict)  # reasons, like notes and cautions, are Notes
    rows_set_aside: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)  # covariates that must not be used, and why
    seen_once: Entrants | None = None  # people without any follow-up, who still count in the prevalence at entry
    cautions: list[str] = field(default_factory=list)  # warnings that every result from these data must carry
    namesakes: dict[str, str] = field(default_factory=dict)  # the new name of each column that was called like a clock
    missed_onsets: str = ""  # a warning for only those results that count onsets
    clock: str = ""  # the note on how the times were read
    labels: dict[str, str] = field(default_factory=dict)  # the file's own words for its covariates
    scale: str = "age"  # what messages call a point on the clock: "time" where it counts from entry
    outsiders: Outsiders | None = None  # people whom `keep` left out, whose PSUs stay in a survey's design
    doubts: DoubtfulCodes = field(default_factory=DoubtfulCodes)  # codes to remark on if a model uses them

    def caution(self, message: str) -> None:
        """Warn now, and again in the summary and in every fit."""
        warn(message)
        self.cautions.append(message)
        self.notes.append(message)

    def set_aside(self, reason: str, *, rows: int = 0, people: int = 0) -> None:
        for counts, count in ((self.rows_set_aside, rows), (self.people_set_aside, people)):
            if count:
                counts[reason] = counts.get(reason, 0) + int(count)


class Reading(ColumnReader):
    """A table on its way to being records: its columns, the `clock` that turns its times into ages, and its `log`."""

    def __init__(
        self,
        shape: str,
        table: Table,
        id: str | None,
        unit: str,
        birth: Time | None,
        baseline_age: str | None,
        derive: Derive = None,
        keep: str | None = None,
        by_wave: Iterable[str] = (),
        starts: Time | None = None,
    ) -> None:
        """`by_wave` names the covariates that a wide table gives by wave, which expressions may use too.

        `starts` is the column of times at which the rows of a history begin.
        """
        self.recipe = Recipe(derive, keep, baseline_age)
        self._row_times = {name_key(starts)} if isinstance(starts, str) else set()
        self.derivations = dict(self.recipe.waiting)
        frame = to_pandas(table)
        super().__init__(frame if frame.empty else self.recipe.derive_early(frame, by_wave), id, source=table)
        self.log = ReadingLog(shape, doubts=self.doubts)
        self._scope: Scope | None = None
        self._eligible: BoolArray | None = None
        if keep is not None:
            self._leave_out_the_ineligible()
        if shape == "wide_panel":  # before the clock, which would take a repeated id for a birth that changes
            self.one_row_each("from_wide takes one row a person; use from_long for one row a visit.")
        self.clock = Clock(self, unit, birth, baseline_age)

    def _leave_out_the_ineligible(self) -> None:
        assert self.recipe.keep is not None
        self.log.outsiders = Outsiders(self.ids[self.person], self.frame.copy(deep=False))
        note = Note(
            "keep",
            "Follow-up starts at the first record at which {test}.",
            paper="Follow-up started at the first record with {test}.",
            test=fact.expression(self.recipe.keep.code),
        )
        self.log.notes.append(note)
        self.recipe._late |= self._row_times  # a limit on them may be passed within a row
        people = np.bincount(self.person, self.recipe.may_meet(self.frame)) > 0
        self.set_aside_ineligible(people, int(np.sum(~people[self.person])))
        self.restrict(people)

    def set_aside_ineligible(self, admitted: BoolArray, rows: int) -> None:
        """Count the people who are not `admitted`, and their rows."""
        assert self.recipe.keep is not None
        if not admitted.any():
            raise DataError(f"Nobody meets keep={self.recipe.keep.code!r}. Check it against the data's values.")
        people = 0 if self.log.shape == "counts" else int(np.sum(~admitted))
        self.log.set_aside(Note("not_eligible", "not eligible (keep)", paper="not eligible"), rows=rows, people=people)

    @property
    def scope(self) -> Scope:
        """What expressions see once the rows' ages have been read. The derived columns are then complete."""
        return self._scope or self._complete_columns()

    def _complete_columns(self) -> Scope:
        scope = Scope(self.frame)
        for name, column in self.open_scope(scope, self.clock.starts).items():
            if set(matching_columns(name, self.frame.columns)) & self.consumed:
                raise DataError(f"derive[{name!r}] needs the age, which is known too late. Give it another name.")
            put_column(self.frame, name, column)
        return scope

    def open_scope(self, scope: Scope, age: FloatArray | None) -> dict[str, Operand]:
        """Let expressions see `age`, and return the derived columns that had to wait for that."""
        self._scope = scope
        columns = matching_columns("age", [*scope.own, *self.frame.columns])
        if age is not None and not columns:
            scope.own["age"] = Operand(age)
        derived = self.recipe.derive_late(scope)
        if age is not None and columns and columns[0] in self.consumed:  # the clock's column, now running on in years
            scope.own["age"] = Operand(age)
        return derived

    @property
    def eligible(self) -> BoolArray:
        """Which of the scope's rows meet `keep`."""
        scope, keep = self.scope, self.recipe.keep
        if keep is None:
            return np.ones(len(scope.rows), dtype=bool)
        if self._eligible is None:
            self._eligible = np.asarray(keep.test(scope) == 1)
            if later := [name for name in keep.names if self.roles.get(name_key(name)) in _OUTCOMES]:
                note = Note(
                    "keep_uses_outcome",
                    "keep uses {columns!r}, which is known only at the end of follow-up. Choosing people by what "
                    "happens to them later biases the rates. Use only what was known at entry.",
                    columns=fact.several(map(fact.setting, later)),
                )
                self.log.caution(note)
        return self._eligible

    @property
    def running_clocks(self) -> dict[str, float]:
        """The names in expressions that stand for the time at a row's start, and how much each rises in a year."""
        clocks = dict.fromkeys(self._row_times, self.clock.per_year)
        is_column = set(matching_columns("age", self.frame.columns)) - self.consumed
        return clocks if is_column else clocks | {"age": 1.0}

    def common_fields(self, rows: IntArray) -> dict[str, Any]:
        """The fields that all records have, for the table's `rows`, which are sorted by person. Completes the log."""
        clock, log = self.clock, self.log
        if not rows.size:
            reasons = "; ".join(log.rows_set_aside) or "nobody is seen at two times"
            raise DataError(f"No time at risk is left in the data ({reasons}). Check the time and state columns.")
        if self._scope is None:
            self._complete_columns()
        if log.shape != "counts":  # whose exposure has the unit too
            clock.check_unit()
        covariates = read_covariates(self, rows, clock.shared_columns)
        log.faults = covariates.faults
        worded = self.frame.attrs.get("variable_labels", {})
        log.labels = {name: words for name, words in worded.items() if name in covariates.frame}
        log.namesakes = {name: new for name, new in covariates.namesakes.items() if name != clock.baseline_name}
        log.clock, log.scale = clock.note, clock.scale
        recoded = [*self.recipe.notes, *self.assumed_dates()]
        log.notes = [*self.frame.attrs.get("notes", []), clock.note, *recoded, *log.notes, *covariates.notes]
        return self._fields(rows, covariates.frame)

    def _fields(self, rows: IntArray, covariates: pd.DataFrame) -> dict[str, Any]:
        starts = person_starts(self.person[rows])
        birth = self.clock.birth
        return {
            "ids": self.ids[self.person[rows[starts]]],
            "person": np.cumsum(starts) - 1,
            "covariates": covariates,
            "birth": None if birth is None else birth[rows],
        }

    def keep_entrants(
        self,
        rows: IntArray,
        age: FloatArray,
        codes: IntArray,
        labels: Sequence[State],
        followed: Records,
        more: pd.DataFrame | None = None,
    ) -> None:
        """Log as `seen_once` the people without follow-up. They give no rates, but count in a prevalence at entry.

        `rows` has one row of the table for each, sorted by person, and `codes` their states as positions among
        `labels`. `more` has any covariates that are not columns of the table.
        """
        if more is None:  # a panel has already chosen among its visits
            meets = self.eligible[rows]
            rows, age, codes = rows[meets], age[meets], codes[meets]
        numbers = [followed.living.index(label) if label in followed.living else -1 for label in labels]
        state = np.array(numbers, dtype=np.intp)[codes]
        strange = state < 0
        if strange.any():
            note = Note(
                "entrants_in_unfollowed_state",
                "The prevalence at entry leaves out {people} seen only once, in a state that nobody with follow-up is "
                "in ({states!r}).",
                paper="The model of the state at entry excluded {people} seen only once, in a state that nobody with "
                "follow-up is in ({states!r}).",
                people=fact.count(strange.sum(), "person", "people"),
                states=fact.states(labels[n] for n in np.unique(codes[strange])),
            )
            self.log.notes.append(note)
        if strange.all():
            return
        covariates = read_covariates(self, rows, self.clock.shared_columns).frame
        fields = self._fields(rows, covariates if more is None else pd.concat([covariates, more], axis="columns"))
        entrants = Entrants(followed.living, followed.absorbing, **fields, age=age, state=state)
        self.log.seen_once = entrants.of_people(~strange)

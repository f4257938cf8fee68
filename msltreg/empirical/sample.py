"""The records behind an estimate, with their groups, weights and sampling, and the intervals that follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import name_list
from msltreg._core.errors import DataError, ModelError, listing, warn
from msltreg._core.grouping import group_rows, incidence
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State, StateSpace
from msltreg._core.values import find_column, is_categorical
from msltreg.data.checks.selection import warn_of_weightless_states
from msltreg.data.counts import Counts
from msltreg.data.histories import Histories
from msltreg.data.records import Spells, Tallies
from msltreg.data.weights import sampling_weights
from msltreg.inference import bootstrap as resampling
from msltreg.inference.intervals import NO_DRAWS, Interval, IntervalMethod, Subgroups, check_level, critical_value
from msltreg.inference.parallel import check_jobs
from msltreg.inference.survey import SamplingDesign, SuppliedReplicates, Survey, df_by_group, read_sampling
from msltreg.lifetable.results import long_frame, rows_of, warn_of_unusable_draws

Statistic = Callable[[FloatArray], FloatArray]  # multiples of the weights [person, replicate] -> [replicate, ...]
Scale = Literal["plain", "log", "log-log"]

NUMBERS_AT_ONCE = 8_000_000
_ROUNDING = 1e-7  # the root of the rounding left in the variance of a probability of 0 or 1


@dataclass(frozen=True, eq=False)
class GroupedRecords:
    """The rows behind an estimate, each with its weight and group, and how their people were sampled."""

    records: Spells | Tallies
    weights: FloatArray  # [row]
    group: IntArray  # [row]
    profiles: pd.DataFrame  # one row a group
    sampling: SamplingDesign | SuppliedReplicates
    by_design: bool  # variances come from the spread between people or PSUs, not from the counts
    notes: tuple[str, ...]
    replicates: tuple[resampling.Bootstrap, int, int] | None = None  # the sampler, how many, and the cores

    @classmethod
    def of(
        cls, data: Histories | Counts, by: str | Sequence[str] | None, weights: str | None, survey: Survey | None
    ) -> Self:
        if not isinstance(data, Histories | Counts):
            raise DataError(
                f"Empirical estimators need exact times of moves, in Histories, not a {type(data).__name__}. For "
                "states seen only at visits, fit a MultistateModel."
            )
        everyone = data._records
        names = [str(find_column(name, everyone.covariates, "by")) for name in name_list(by)]
        lacking = np.logical_or.reduce([np.zeros(len(everyone.person), dtype=bool), *data._lacking(names).values()])
        if lacking.all():
            raise DataError(f"Nobody is left once the rows with missing {listing(names)} are set aside. Check `by`.")
        # To leave out a whole person for one such row would select on what happens to them later.
        records = everyone.of_rows(~lacking).without_unused_levels(names)
        data._log.doubts.check_sample(everyone, weights, [survey.strata, survey.psu] if survey else [])
        sampling = read_sampling(survey, everyone, records, weights, data._log.outsiders)
        notes: list[str] = []
        if weights is not None:
            notes.append(Note("weighted_people", "People are weighted by {column!r}.", column=fact.variable(weights)))
        for caution in data._log.cautions:
            warn(caution)
        if lacking.any():
            rows = fact.count(lacking.sum(), "spell" if records.has_people else "row")
            people = fact.count(len(np.unique(everyone.person[lacking])), "person", "people")
            who = phrase("{rows} of {people}", rows=rows, people=people) if records.has_people else rows
            notes.append(
                Note("missing_by", "Set aside for a missing {names!r}: {who}.", names=fact.variables(names), who=who)
            )
            warn(notes[-1])
        if sampling.note:
            notes.append(sampling.note)
        by_design = weights is not None or survey is not None
        groups = _groups(records.covariates[names])
        weight = sampling_weights(records, weights)
        warn_of_weightless_states(records, weight)
        return cls(records, weight, *groups, sampling, by_design, tuple(notes))

    @property
    def spells(self) -> Spells:
        if not self.records.has_people:
            raise DataError("This needs each person's history, and Counts have none. Use occurrence_exposure().")
        return cast(Spells, self.records)

    @property
    def psus(self) -> SamplingDesign:
        """For linearisation, which is never asked of supplied replicates."""
        assert isinstance(self.sampling, SamplingDesign)
        return self.sampling

    @cached_property
    def df(self) -> FloatArray:
        """[group]: each is estimated by itself, so it has the degrees of freedom of the PSUs that hold it."""
        if not self.sampling.is_survey:
            return np.full(len(self.profiles), np.inf)
        counts = self.weights > 0
        return df_by_group(self.sampling, self.records.person[counts], self.group[counts], rows_of(self.profiles))

    def for_groups(self, rule: IntervalMethod) -> IntervalMethod:
        """The rule for tables whose profiles are the groups."""
        if (self.df >= self.sampling.df).all():
            return rule
        return rule.with_subgroups(Subgroups({name: list(self.profiles[name]) for name in self.profiles}, self.df))

    @property
    def first_state(self) -> State | None:
        """The state in which most people are first seen; of two, the earlier in life."""
        if not self.records.has_people:
            return None
        spells = self.spells
        first = spells.cross_section(spells.first_among(self.weights > 0))
        course = spells.life_course(self.moves(spells.origin, spells.destination)[0])
        return course.commonest(spells.living, np.bincount(spells.origin[first], self.weights[first]).astype(float))

    @property
    def observed_ages(self) -> tuple[float, float]:
        used = self.weights > 0
        return float(self.records.start[used].min()), float(self.records.stop[used].max())

    @property
    def n_jobs(self) -> int:
        """The cores that the bootstrap was given, which bind its tables too."""
        return -1 if self.replicates is None else self.replicates[2]

    def moves(self, origin: IntArray, destination: IntArray) -> tuple[StateSpace, IntArray]:
        """The space of the moves that these rows make, and each row's transition, or -1 for none."""
        states = self.records.states
        moved = (destination >= 0) & (destination != origin)
        if not moved.any():
            raise DataError("Nobody changes state in these data, so there is nothing to estimate.")
        transition = np.full(len(origin), -1)
        pairs, transition[moved] = np.unique(origin[moved] * len(states) + destination[moved], return_inverse=True)
        transitions = tuple((states[pair // len(states)], states[pair % len(states)]) for pair in pairs)
        return StateSpace(self.records.living, self.records.absorbing, transitions, self.records.parts), transition

    def where(self, state: State, group: int) -> Note:
        """A state and a group, for messages."""
        profile = self.profiles.iloc[group].to_dict()
        whose = phrase(" with {profile}", profile=fact.profile(profile)) if profile else ""
        return phrase("{state!r}{whose}", state=fact.state(state), whose=whose)

    def bootstrapped(self, n: int, seed: int | None, n_jobs: int) -> Self:
        if not self.records.has_people:
            raise ModelError("Counts have no people to resample. Use delta().")
        if isinstance(self.sampling, SuppliedReplicates):
            raise ModelError("The survey's replicate weights already give every interval. Leave out bootstrap().")
        resampling.check_replicates(n)
        check_jobs(n_jobs)
        return replace(self, replicates=(resampling.Bootstrap(self.sampling, resampling.settle_seed(seed)), n, n_jobs))

    def draws(self, statistic: Statistic, work: int) -> tuple[FloatArray, IntervalMethod]:
        """The statistic on the sample and on each replicate. One replicate takes about `work` numbers of memory."""
        estimate = statistic(np.ones((self.records.n_people, 1)))
        sampler: resampling.Sampler
        if self.replicates is not None:
            sampler, n, n_jobs = self.replicates
            rule: IntervalMethod = self.replicates[0].rule(n)
        elif isinstance(self.sampling, SuppliedReplicates):
            sampler, rule, n, n_jobs = self.sampling, self.sampling.rule, len(self.sampling.rule.scales), 1
        else:
            return estimate, NO_DRAWS
        check_limit("numbers in one array", estimate.size * n, "Ask for fewer replicates, groups or ages.")
        batch = int(np.clip(NUMBERS_AT_ONCE // max(work, 1), 1, resampling.batch_size(self.records.n_people)))
        replicates = resampling.run_replicates(
            sampler, lambda factors: (statistic(factors), [""] * factors.shape[1]), n, batch=batch, n_jobs=n_jobs
        )
        return np.concatenate([estimate, replicates.values]), rule

    def summarise(
        self,
        values: FloatArray,
        rule: IntervalMethod,
        errors: Callable[[], FloatArray],
        scale: Scale,
        level: float,
        groups_last: bool = False,
    ) -> Interval:
        """A bootstrap's percentiles, or else limits that are symmetric on `scale`. `errors` serves without draws.

        `values` is [draw, group, ...], or with `groups_last` [draw, ..., group].
        """
        check_level(level)
        rule.check_reach(level)
        warn_of_unusable_draws(values, rule, "Use fewer groups, wider bands, or ages at which more people are at risk.")
        if not rule.is_symmetric:
            return rule.summarise(values, level)
        se = np.where(np.isnan(values[0]), np.nan, rule.se(values) if rule.has_intervals else errors())
        df = self.df if groups_last else self.df.reshape(-1, *[1] * (se.ndim - 1))
        return Interval(values[0], se, *_limits(values[0], critical_value(level, df) * se, scale))

    def transition_frame(self, ages: FloatArray, space: StateSpace, columns: dict[str, FloatArray]) -> pd.DataFrame:
        """The groups' columns, `age, origin, destination`, and `columns`, whose arrays are [group, age, transition]."""
        origins, destinations = np.array(space.transitions, dtype=object).T
        ends = {"destination": np.broadcast_to(destinations, (len(self.profiles), len(ages), len(origins)))}
        return long_frame(self.profiles, {"age": ages, "origin": origins}, {**ends, **columns})

    def by_person(self, cell: IntArray, n_cells: int, rows: IntArray, amount: FloatArray | float = 1.0) -> Any:
        """A sparse [cell, person] of weighted amounts, so that a replicate's totals are one product."""
        return incidence(self.weights[rows] * amount, cell, self.records.person[rows], (n_cells, self.records.n_people))


def _groups(columns: pd.DataFrame) -> tuple[IntArray, pd.DataFrame]:
    if columns.columns.has_duplicates:
        raise ModelError("`by` names a column twice. Name each once.")
    group, examples = group_rows(columns)
    check_limit("profiles", len(examples), "Group by categories, not by measurements.")
    profiles = columns.iloc[examples]
    plain = {
        name: column.tolist() if is_categorical(column) else column.to_numpy() for name, column in profiles.items()
    }
    return group, pd.DataFrame(plain, index=range(len(examples)))


def _limits(estimate: FloatArray, margin: FloatArray, scale: Scale) -> tuple[FloatArray, FloatArray]:
    if scale == "plain":
        return estimate - margin, estimate + margin
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        if scale == "log":
            factor = np.where(margin == 0, 1, np.exp(margin / estimate))
            return estimate / factor, estimate * factor
        power = np.where(margin < _ROUNDING, 1, np.exp(-margin / (estimate * np.log(estimate))))
        chance = np.where(estimate > 1, np.nan, estimate)
        return chance**power, chance ** (1 / power)

"""What the methods of `LifeTable` are written with: its groups of states, and the running of kernels."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg._core.columns import one_state
from msltreg._core.states import Members, State, StateMap, find_state
from msltreg.lifetable.evaluation import Evaluator, Kernel
from msltreg.lifetable.indicators.groups import checked_groups, natural_groups, outcomes
from msltreg.lifetable.indicators.quantiles import FollowUp, check_has_quantiles
from msltreg.lifetable.queries import Ages, Query, looking_ahead, years_left
from msltreg.lifetable.view import TableView


@dataclass(frozen=True, eq=False, repr=False)
class GroupedTable(TableView):
    """A table whose results list groups of states beside the states themselves."""

    _groups: Mapping[str, tuple[State, ...]] = field(default_factory=dict, kw_only=True)

    @property
    def living(self) -> tuple[State, ...]:
        """The states in which years are lived."""
        return self._space.living

    @property
    def groups(self) -> dict[str, tuple[State, ...]]:
        """The states of each group that `group` made."""
        return dict(self._groups)

    def group(self, groups: Mapping[str, Sequence[State]] | None = None) -> Self:
        """Combine states into groups, such as "any disease", which every indicator then lists beside the states.

        A group can also be named in `lifetime_risk`, `onset_age` and the like. Groups may overlap, and `"total"` still
        counts each state once. A transition within a group neither enters nor leaves it. A result lists the groups
        whose states it lists, so one with an absorbing state has no expectancy.

        Parameters
        ----------
        groups : dict, optional
            The states of each group, as in `{"any disease": ["a", "b", "a+b"]}`. They replace any earlier groups, so
            `{}` gives none. By default they are the natural ones: for crossed states such as `"working+able"` each
            level, and for combined states such as `"a+b"` or `"a>b"` the groups `"any a"`, `"any b"`, `"not healthy"`
            and `"2 or more"`.

        Returns
        -------
        LifeTable
            A view of the table with the groups.
        """
        given = natural_groups(self._space) if groups is None else groups
        return replace(self, _groups=checked_groups(self._space, given))

    def _outcomes(self, states: Sequence[State] | None = None, *, total: bool = True) -> StateMap:
        """By default for the living states."""
        return outcomes(self._space, self.living if states is None else states, self._groups, total)

    def _named(self, state: State) -> tuple[State, Members]:
        """A state or a group, as results name it, and its states."""
        known = self._outcomes(self.states, total=False)
        name = find_state(one_state(state), known.names)
        return name, known.members[known.names.index(name)]

    def _run(self, query: Query, kernel: Kernel, *arguments: Hashable) -> FloatArray:
        return runner(query, kernel, *arguments)(self._evaluator)

    def _ahead(self, age: Ages, until: float | None) -> Query:
        return self._checked(looking_ahead(self._evaluator, age, until))

    def _longest(self, query: Query) -> FloatArray:
        """[age]: the most years that any one person is counted for."""
        ends = query.bound is not None or self._evaluator.assumptions.closure == "truncate"
        return years_left(self._evaluator, query) if ends else np.full(len(query.bands), np.inf)

    def _follow_ups(self, query: Query) -> list[FollowUp]:
        """From each age, for quantiles."""
        check_has_quantiles(self._evaluator)
        evaluator = Evaluator(query.schedule, self._evaluator.assumptions)
        until = None if query.bound is None else float(query.schedule.starts[query.bound])
        return [FollowUp.of(evaluator, float(age), until) for age in query.ages]


def runner(query: Query, kernel: Kernel, *arguments: Hashable) -> Callable[[Evaluator], FloatArray]:
    """The kernel's answer to a query, from the table's own evaluator or from another with the same bands."""
    return lambda evaluator: evaluator.run(
        evaluator.schedule.cut_at(query.schedule.starts), kernel, query.bands, query.bound, *arguments
    )


def ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return numerator / denominator


def quotient(pair: FloatArray) -> FloatArray:
    return ratio(pair[:, :, 0], pair[:, :, 1])

"""Separate fits by group. Each group's regressions give everyone else a weight of 0, so one bootstrap serves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import DataError, ModelError, counted, listing, recording, silenced, warn
from msltreg._core.notes import Note, code_of, phrase
from msltreg._core.states import Transition
from msltreg.estimation.regression import with_group
from msltreg.families.base import Component, ModelData, Predict, Predictor, jump_ages_of
from msltreg.formula.coding import KnotCache
from msltreg.formula.prediction_rows import Groups, PredictionRows
from msltreg.lifetable.profiles import describe
from msltreg.lifetable.schedule import Caveat, WideBands

_MOST_GROUPS = 100


def groups_of(model_data: ModelData) -> tuple[Groups, IntArray]:
    """The groups, and each row's; -1 where a value is missing."""
    records = model_data.records
    columns = records.covariates[list(model_data.by)]
    known = columns.notna().all(axis="columns").to_numpy()
    groups, found = Groups.found_in(columns[known])
    if len(groups.levels) > _MOST_GROUPS:
        raise ModelError(
            f"by={list(model_data.by)} makes {len(groups.levels):,} groups. Use it in the formula instead."
        )
    person = records.person[known]
    if len(movers := np.unique(person[1:][(np.diff(person) == 0) & (np.diff(found) != 0)])):
        raise ModelError(
            f"`by` is for groups of people, and {counted(len(movers), 'person changes', 'people change')} "
            f"{listing(model_data.by)}. Use its value at entry, or cross it with the other terms in the formula."
        )
    group = np.full(len(known), -1)
    group[known] = found
    return groups, group


def values_of(groups: Groups) -> list[dict[str, object]]:
    return [dict(zip(groups.by, level, strict=True)) for level in groups.levels]


def components_by_group(model_data: ModelData, set_up: Callable[[ModelData], list[Component]]) -> list[Component]:
    """Those of each group in turn. Their coefficients are named as in a full interaction: `sex[F]:age`."""
    groups, group = groups_of(model_data)
    components = []
    warned: dict[str, list[fact.Fact]] = {}  # the groups of each warning
    for number, values in enumerate(values_of(groups)):
        knots = cast(KnotCache, model_data.knot_cache.setdefault((with_group(tuple(values.items()), ""), ""), {}))
        try:
            with silenced(), recording() as messages:
                in_group = set_up(replace(model_data, weights=model_data.weights * (group == number), knot_cache=knots))
        except (ModelError, DataError) as error:
            raise type(error)(f"In the group with {describe(values)}: {error}") from None
        for regression in (regression for component in in_group for regression in component.regressions):
            regression.coefficients = [c.in_group(values) for c in regression.coefficients]
        components += in_group
        for message in dict.fromkeys(messages):
            warned.setdefault(message, []).append(fact.profile(values))
    for message, where in warned.items():
        if len(where) < len(groups.levels):  # it keeps the code of its cause
            only = phrase(
                "{message} This is so only for {where}.", message=message, where=fact.several(where, "; ", None)
            )
            message = Note.restored(code_of(message), only.summary, None, only.values)
        warn(message)
    return components


def combined(groups: Groups, placed: Sequence[tuple[Predictor, IntArray]]) -> list[tuple[Predictor, IntArray]]:
    """One predictor for each set of transitions, from every group's, each with the positions of its parameters."""
    result: list[tuple[Predictor, IntArray]] = []
    for transitions in dict.fromkeys(predictor.transitions for predictor, _ in placed):
        parts, positions = zip(*(pair for pair in placed if pair[0].transitions == transitions), strict=True)
        words = tuple(_describe(groups, [part.describe(transition) for part in parts]) for transition in transitions)
        ends = np.cumsum(list(map(len, positions)))
        result.append(
            (ByGroup(transitions, words, parts[0].likelihood, groups, parts, ends), np.concatenate(positions))
        )
    return result


def _describe(groups: Groups, each: list[str]) -> Note:
    by = fact.variables(groups.by, " and ")
    if len(set(each)) == 1:
        return Note("by_group", "{each}, fitted separately by {by}", each=each[0], by=by)
    parts = [
        phrase("{each}, for {group}", each=words, group=fact.profile(values))
        for words, values in zip(each, values_of(groups), strict=True)
    ]
    return Note("differing_by_group", "{parts}", parts=fact.several(parts, "; ", None))


@dataclass(frozen=True, eq=False)
class ByGroup(Predictor):
    """Each unit takes the rates of its own group's predictor."""

    groups: Groups
    parts: tuple[Predictor, ...]
    ends: IntArray  # of each part's parameters

    @property
    def step(self) -> float | None:  # type: ignore[override]
        return next((part.step for part in self.parts if part.step), None)

    @property
    def gives_probabilities(self) -> bool:  # type: ignore[override]
        return self.parts[0].gives_probabilities

    @property
    def variables(self) -> list[str]:
        return [*self.groups.by, *(name for part in self.parts for name in part.variables)]

    def edges(self, first: float, last: float) -> FloatArray:
        return np.unique(np.concatenate([part.edges(first, last) for part in self.parts]))

    def ratio_kind(self, transition: Transition) -> str:
        return max(part.ratio_kind(transition) for part in self.parts)  # a group without events has no odds

    def durations(self) -> FloatArray | None:
        each = [starts for part in self.parts if (starts := part.durations()) is not None]
        return np.unique(np.concatenate(each)) if each else None

    def jump_ages(self) -> FloatArray | None:
        return jump_ages_of(self.parts)

    def wide_bands(self, starts: FloatArray) -> list[WideBands]:
        return max((part.wide_bands(starts) for part in self.parts), key=len)

    def _split(self, prediction_rows: PredictionRows) -> list[tuple[int, IntArray, PredictionRows]]:
        """Each group that some of the units are in, with those units."""
        group = self.groups.of_rows(prediction_rows.frame, "The model")
        units = {int(number): np.flatnonzero(group == number) for number in np.unique(group)}
        return [(number, own, prediction_rows.take(own)) for number, own in units.items()]

    def caveats(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        each = [self.parts[number].caveats(rows, starts, durations) for number, _, rows in self._split(prediction_rows)]
        return list(dict.fromkeys(caveat for caveats in each for caveat in caveats))

    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        bound = [(n, own, self.parts[n].bind(rows, starts, durations)) for n, own, rows in self._split(prediction_rows)]
        return self._joined(bound, (len(durations), len(starts)), len(prediction_rows))

    def bind_jumps(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        groups = self._split(prediction_rows)
        bound = [(n, own, self.parts[n].bind_jumps(rows, starts, durations)) for n, own, rows in groups]
        return self._joined(bound, (len(durations), len(starts)), len(prediction_rows))

    def _joined(self, bound: list[tuple[int, IntArray, Predict]], bands: tuple[int, int], n_units: int) -> Predict:
        def predict(parameters: FloatArray) -> FloatArray:
            by_part = np.split(parameters, self.ends, axis=1)
            rates = np.empty((len(self.transitions), *bands, len(parameters), n_units))
            for number, units, predict_own in bound:
                rates[..., units] = predict_own(by_part[number])
            return rates

        return predict

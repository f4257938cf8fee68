"""From values with draws to the long frames that users see, with limits kept within a possible `Range`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import warn
from msltreg._core.notes import Note
from msltreg._core.states import StateSpace
from msltreg.inference.intervals import Interval, IntervalMethod

Output = Literal["intervals", "simultaneous", "tests", "draws"]
Axes = Mapping[str, Any]  # the labels along each axis, as an array or a sequence

_ALWAYS_TAKEN = ("age", "initial", "state", *Interval._fields)
_ROUNDING = 1e-9


class Range(NamedTuple):
    """The least and the most that is possible. Arrays broadcast against [outcome, age]."""

    least: FloatArray | float = -np.inf
    most: FloatArray | float = np.inf

    def contrasted(self, kind: str) -> "Range":
        """The range of a difference or a ratio of two such values."""
        if kind == "difference":
            return Range(self.least - self.most, self.most - self.least)
        one_sign = (np.asarray(self.least) >= 0) | (np.asarray(self.most) <= 0)
        return Range(np.where(one_sign, 0, -np.inf))

    def by_age(self) -> "Range":
        """The same against [age, initial, outcome], as frames list results."""
        return Range(*(np.atleast_2d(bound).T[:, None] for bound in self))

    def keep(self, limit: FloatArray, estimate: FloatArray) -> FloatArray:
        """A limit moved into the range. An approximate method's estimate may be outside, and then keeps its limits."""
        possible = (estimate >= self.least - _ROUNDING) & (estimate <= self.most + _ROUNDING)
        kept = np.clip(limit, np.minimum(self.least, estimate), np.maximum(self.most, estimate))
        return np.where(possible, kept, limit)


ANY, NOT_NEGATIVE, SHARE = Range(), Range(0.0), Range(0.0, 1.0)


def of_years(span: FloatArray, worth: FloatArray, sets: Sequence[Sequence[int]]) -> Range:
    """Of the worth of at most `span` years in each set of living states."""

    def extreme(values: FloatArray) -> FloatArray:
        return np.asarray(values[:, None] * np.where(values[:, None] == 0, 0, span))

    lowest, highest = np.array([(worth[list(members)].min(), worth[list(members)].max()) for members in sets]).T
    return Range(extreme(np.minimum(lowest, 0)), extreme(np.maximum(highest, 0)))


def of_moves(space: StateSpace, counted: Sequence[BoolArray]) -> Range:
    """Of the number of moves in each set. If none can follow another or itself, one is made at most."""
    follows = space.reachable[np.ix_(space.destinations, space.origins)]
    return Range(0.0, np.where([follows[np.ix_(moves, moves)].any() for moves in counted], np.inf, 1.0)[:, None])


def of_entries(space: StateSpace, into_groups: Sequence[BoolArray]) -> Range:
    """Into each living state, then each group, and then any state."""
    most = np.ravel(of_moves(space, [*space.enters[: len(space.living)], *into_groups]).most)
    return Range(0.0, np.append(most, most[: len(space.living)].sum())[:, None])


def long_frame(profiles: pd.DataFrame, axes: Axes, columns: Mapping[str, FloatArray]) -> pd.DataFrame:
    """One row for each profile and each label of every axis. The arrays in `columns` are [profile, *axes]."""
    shape = (len(profiles), *map(len, axes.values()))
    profile, *positions = np.unravel_index(np.arange(np.prod(shape)), shape)
    taken = {*_ALWAYS_TAKEN, *axes, *columns}
    frame = {f"profile_{name}" if name in taken else name: profiles[name].array.take(profile) for name in profiles}
    for (name, labels), position in zip(axes.items(), positions, strict=True):
        frame[name] = (labels if isinstance(labels, np.ndarray) else np.array(labels, dtype=object))[position]
    return pd.DataFrame(frame | {name: np.ravel(values) for name, values in columns.items()})


def result_frame(
    values: FloatArray,
    profiles: pd.DataFrame,
    axes: Axes,
    rule: IntervalMethod,
    level: float,
    output: Output = "intervals",
    ratio: bool = False,
    possible: Range = ANY,
    references: Sequence[Mapping[str, Any]] = (),
) -> pd.DataFrame:
    """The frame that users see of `values`, which is [draw, profile, age, ...]. Limits stay within `possible`.

    `references` are those of any contrasts behind the values.
    """
    if output == "draws":
        return long_frame(profiles, {**axes, "draw": np.arange(len(values))}, {"value": np.moveaxis(values, 0, -1)})
    warn_of_unusable_draws(values, rule)
    if rule.subgroups is None:
        columns = _columns(values, rule, level, output, ratio)
    else:
        rules = [rule_for(rule, [profile], references) for profile in rows_of(profiles)]
        each = [_columns(values[:, [at]], own, level, output, ratio) for at, own in enumerate(rules)]
        columns = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    for name in ("lower", "upper"):
        columns[name] = possible.keep(columns[name], columns["estimate"])
    return long_frame(profiles, axes, columns)


def rows_of(profiles: pd.DataFrame) -> list[Mapping[Any, Any]]:
    """Each profile as a dictionary, which is empty where there are no covariates."""
    return list(profiles.to_dict("records")) or [{}] * len(profiles)


def rule_for(
    rule: IntervalMethod, profiles: list[Mapping[Any, Any]], references: Sequence[Mapping[str, Any]]
) -> IntervalMethod:
    """For a result that draws on these profiles and their references: the rule of the subgroup with fewest PSUs."""
    if rule.subgroups is None:
        return rule
    for reference in references:
        profiles = profiles + [{**profile, **reference} for profile in profiles]
    return rule.with_df(min((df for df in map(rule.subgroups.df_of, profiles) if df is not None), default=None))


def _columns(
    values: FloatArray, rule: IntervalMethod, level: float, output: Output, ratio: bool
) -> dict[str, FloatArray]:
    columns = rule.summarise(values, level)._asdict()
    with np.errstate(invalid="ignore", divide="ignore"):
        # A ratio is nearer to normal on the log scale, and its limits then stay positive.
        logged = ~(values <= 0).any(axis=0) & ratio
        scaled = np.where(logged, np.log(values), values - 1) if ratio else values
        if output == "simultaneous" or (ratio and rule.is_symmetric):
            limits = _simultaneous(scaled, rule, level) if output == "simultaneous" else rule.limits(scaled, level)
            for name, limit in zip(("lower", "upper"), limits, strict=True):
                columns[name] = np.where(logged, np.exp(limit), limit + 1) if ratio else limit
        if output == "tests":
            columns["p"] = rule.p_value(scaled)
    return columns


def _simultaneous(values: FloatArray, rule: IntervalMethod, level: float) -> tuple[FloatArray, FloatArray]:
    curves = np.moveaxis(values, 2, -1)
    limits = np.empty((2, *curves.shape[1:]))
    for curve in np.ndindex(curves.shape[1:-1]):
        limits[:, *curve] = rule.band(curves[:, *curve], level)
    lower, upper = np.moveaxis(limits, -1, 2)
    return lower, upper


def interval_note(rule: IntervalMethod, level: float, further: str = "") -> Note:
    return Note(
        "confidence_intervals",
        "Confidence intervals are {percent:g}%, from {method}.{further}",
        paper="We obtained {percent:g}% confidence intervals from {method}.{further}",
        percent=fact.setting(100 * level),
        method=rule.method,
        further=further,
    )


def warn_of_unusable_draws(
    values: FloatArray, rule: IntervalMethod, remedy: str = "Merge rare levels, or give rare transitions a penalty."
) -> None:
    unusable = ~np.isfinite(values[1:]) & np.isfinite(values[0])
    if count := int(unusable.any(axis=tuple(range(1, values.ndim))).sum()):
        limits = "So are their limits, which rest on those errors."
        if not rule.is_symmetric:
            limits = (
                "Limits and p-values count each undefined replicate against the result, so they hold whatever its "
                "value, and a limit that falls among such replicates is missing or infinite."
            )
        warn(
            Note(
                "undefined_replicates",
                "In {count:,} of {total:,} replicates some results are infinite or undefined, as when nobody "
                "enters or leaves a state. Their standard errors are missing. {limits} {remedy}",
                count=fact.setting(count),
                total=fact.setting(len(values) - 1),
                limits=limits,
                remedy=remedy,
            )
        )

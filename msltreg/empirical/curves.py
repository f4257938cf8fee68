"""The Nelson-Aalen cumulative hazard by age, and the Kaplan-Meier curve of a stay's length."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.choices import UnknownEntry
from msltreg._core.columns import one_state
from msltreg._core.errors import DataError, check_choice, warn
from msltreg._core.notes import Note
from msltreg._core.states import State, StateSpace, find_state
from msltreg.data.histories import Histories
from msltreg.empirical.counting import Counting, ObservedSpells, Product, Times, on_age_scale, summarise_products
from msltreg.empirical.sample import GroupedRecords
from msltreg.inference.survey import Survey
from msltreg.lifetable.queries import one_age
from msltreg.lifetable.results import long_frame

_STAY = StateSpace(("in",), ("out",), (("in", "out"),))
_TIED = 5e-9  # a length is the difference of two rounded ages


def nelson_aalen(
    data: Histories,
    *,
    start: float | None = None,
    at: Times = None,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    survey: Survey | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The Nelson-Aalen cumulative hazard of each transition: the sum over ages of transitions over people at risk.

    The variance is the sum of transitions / at risk², and limits are symmetric on the log scale. With `weights` or a
    `survey` the variance comes from each person's influence.

    Parameters
    ----------
    data : Histories
        The histories.
    start : float, optional
        The landmark age after which transitions count. By default, each state's from when it is first observed.
    at : float, list of float or "events", optional
        The ages to list, or `"events"` for every age with a transition. By default, whole years.
    by : str or list of str, optional
        The covariates whose values define the groups. People who lack one of them are set aside, with a warning.
    weights : str, optional
        The column of sampling weights, whose scale does not matter.
    survey : Survey, optional
        The design of a complex survey, for design-based standard errors.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    DataFrame
        The groups' columns, then `age, origin, destination, at_risk, estimate, se, lower, upper`. Estimates are NaN
        after the origin was last observed.

    References
    ----------
    Nelson W (1972). Theory and applications of hazard plotting for censored failure data. Technometrics 14:945–966.
    """
    sample = GroupedRecords.of(data, by, weights, survey)
    space, stays = on_age_scale(sample)
    first = float(stays.start.min()) if start is None else one_age(start, "start")
    ages = stays.listed(at, first)
    groups = [Counting(sample, space, part, first, ages) for part in stays.by_group(sample)]
    known = _observed(groups, space.living, from_first=start is not None)[..., space.origins]

    def cumulative(factors: FloatArray) -> FloatArray:
        sums = [counting.increments(factors)[0].cumsum(axis=0)[counting.targets] for counting in groups]
        return np.where(known, np.moveaxis(np.array(sums), -1, 0), np.nan)

    draws, rule = sample.draws(cumulative, 4 * len(space.transitions) * max(len(group.times) for group in groups))
    summary = sample.summarise(draws, rule, lambda: np.array(list(map(_errors_of_sums, groups))), "log", level)
    columns = {"at_risk": _at_risk(groups)[..., space.origins], **summary._asdict()}
    return sample.transition_frame(ages, space, columns)


def _errors_of_sums(counting: Counting) -> FloatArray:
    n = len(counting.space.transitions)
    gradient = np.broadcast_to(np.eye(n)[:, None], (len(counting.times), n, 1, n))
    return counting.errors(lambda part: (np.eye(n), gradient[part]), counting.no_error(1, n), multinomial=False)[:, 0]


def kaplan_meier(
    data: Histories,
    state: State,
    *,
    at: Times = "events",
    unknown_entry: UnknownEntry = "exclude",
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    survey: Survey | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The Kaplan-Meier probability that a stay in a state lasts longer than each duration. Any transition ends a stay.

    Every stay counts, and one that began before observation joins the risk set late. The variance is Greenwood's, which
    takes a person's stays as independent; with `weights` or a `survey` it comes from each person's influence. Limits
    are symmetric in log(-log p).

    Parameters
    ----------
    data : Histories
        The histories.
    state : state
        A living state.
    at : float, list of float or "events", default "events"
        The durations to list, in years; `"events"` for all at which a stay ends, or None for whole years.
    unknown_entry : one of "exclude" or "start", default "exclude"
        Stays that were under way when observation began, since an unknown age, are left out with a warning
        (`"exclude"`), or are taken to begin then (`"start"`).
    by : str or list of str, optional
        The covariates whose values define the groups. People who lack one of them are set aside, with a warning.
    weights : str, optional
        The column of sampling weights, whose scale does not matter.
    survey : Survey, optional
        The design of a complex survey, for design-based standard errors.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    DataFrame
        The groups' columns, then `duration, at_risk, estimate, se, lower, upper`. Estimates are NaN beyond the longest
        stay observed, if it was censored.

    References
    ----------
    Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal of the American
    Statistical Association 53:457–481.

    Greenwood M (1926). The natural duration of cancer. Reports on Public Health and Medical Subjects 33:1–26.
    """
    check_choice("unknown_entry", unknown_entry, get_args(UnknownEntry))
    sample = GroupedRecords.of(data, by, weights, survey)
    stays = _on_duration_scale(sample, find_state(one_state(state), sample.spells.living), unknown_entry == "start")
    durations = stays.listed(at, 0.0)
    groups = [Counting(sample, _STAY, part, 0.0, _snapped(durations, stays)) for part in stays.by_group(sample)]
    summary = summarise_products(list(map(Product, groups)), slice(1), level)
    known = _observed(groups, [state], from_first=True)[..., 0] | (summary["estimate"][..., 0, 0] == 0)
    columns = {name: np.where(known, values[..., 0, 0], np.nan) for name, values in summary.items()}
    return long_frame(sample.profiles, {"duration": durations}, {"at_risk": _at_risk(groups), **columns})


def _on_duration_scale(sample: GroupedRecords, state: State, from_start: bool) -> ObservedSpells:
    spells = sample.spells
    inside = (spells.origin == spells.living.index(state)) & (sample.weights > 0)
    unknown = inside & ~spells.entry_seen & (not from_start)
    remedy = "Give `entered` to Histories.from_spells, or unknown_entry='start' if they began with observation."
    if not len(rows := np.flatnonzero(inside & ~unknown)):
        raise DataError(f"No stay in {state!r} has a known beginning. {remedy}")
    if len(people := spells.ids[np.unique(spells.person[unknown])]):
        warn(
            Note(
                "stays_of_unknown_start",
                "Stays in {state!r} that began at an unknown age are left out, for {people} (ids: {ids}). {remedy}",
                state=fact.state(state),
                people=fact.count(len(people), "person", "people"),
                ids=fact.ids(people, 5),
                remedy=remedy,
            )
        )
    lengths, position = np.unique(
        np.append(spells.start[rows], spells.stop[rows]) - np.tile(spells.entered[rows], 2), return_inverse=True
    )
    distinct = np.diff(lengths, prepend=-1) > _TIED
    start, stop = np.split(lengths[distinct].round(9)[np.cumsum(distinct) - 1][position], 2)
    transition = np.where(spells.destination[rows] >= 0, 0, -1)
    return ObservedSpells(rows, start, stop, np.zeros(len(rows), dtype=int), transition)


def _snapped(durations: FloatArray, stays: ObservedSpells) -> FloatArray:
    """Each duration as the observed length that it ties with, if any."""
    lengths = np.unique(stays.stop)
    near = lengths[np.minimum(np.searchsorted(lengths, durations - _TIED), len(lengths) - 1)]
    return np.where(np.abs(near - durations) <= _TIED, near, durations)


def _at_risk(groups: list[Counting]) -> FloatArray:
    """[group, listed time, state]."""
    return np.array([counting.estimate[1][counting.targets] for counting in groups])


def _observed(groups: list[Counting], labels: Sequence[State], from_first: bool) -> BoolArray:
    """[group, listed time, state]: whether the state is still observed. Warns of earlier times when it is not."""
    known = np.zeros((len(groups), len(groups[0].listed), len(labels)), dtype=bool)
    gaps = []
    for group, state in np.ndindex(len(groups), len(labels)):
        counting = groups[group]
        stays = counting.stays.where(counting.stays.origin == state)
        if len(stays.rows):
            known[group, :, state] = counting.listed <= stays.stop.max()
            first = counting.first if from_first else stays.start.min()
            last = max(first, min(stays.stop.max(), counting.listed[-1]))
            gaps.append((*stays.unobserved(state, first, last), group, state))
    years, time, group, state = max(gaps)
    if years:
        where = groups[0].sample.where(labels[state], group)
        warn(
            Note(
                "flat_curve",
                "Nobody is at risk in {where} for {years:.3g} years, first at {time:.4g}, so the curve is flat there.",
                where=where,
                years=years,
                time=time,
            )
        )
    return known

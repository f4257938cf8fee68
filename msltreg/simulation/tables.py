"""Tables of individual lives, observed beside simulated: their paths, and their years in each state."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError, check_number, check_whole
from msltreg._core.grouping import group_rows, person_starts
from msltreg._core.states import State
from msltreg._core.values import find_column
from msltreg.data.histories import Histories
from msltreg.data.records import CENSORED, Spells

Sources = Histories | Mapping[str, Histories]


def paths(histories: Sources, *, by: str | Sequence[str] | None = None, most: int = 10) -> pd.DataFrame:
    """The commonest sequences of states, with the median age at each transition. Everyone counts once, without weights.

    Parameters
    ----------
    histories : Histories or dict
        Lives, or several sets by name, such as `{"observed": data, "simulated": lives}`.
    by : str or list of str, optional
        Covariates, at entry, whose groups are listed apart.
    most : int, default 10
        How many paths to list for each group: those with the largest shares in any of the sets.

    Returns
    -------
    DataFrame
        The columns of `by`, then `path, source, people, share, age_1, age_2, ...`, in the first set's order of
        frequency. A state that was entered during a gap in observation is in the path, but adds nothing to the median.
    """
    check_whole("most", most, 1)
    sources = _named(histories)
    people, groups = _people(sources, by)
    states = list(dict.fromkeys(state for spells in sources.values() for state in spells.states))
    firsts = np.cumsum([0, *(spells.n_people for spells in sources.values())])
    visits = pd.concat(
        [_visits(spells, states, first) for spells, first in zip(sources.values(), firsts, strict=False)],
        ignore_index=True,
    )
    people["path"] = _path_numbers(visits, len(people), len(states))
    table = _commonest(people, len(sources), most)
    keys = ["group", "path", "source"]
    listed = people.reset_index(names="person").merge(table[keys]).merge(visits, on="person")
    ages = listed[listed["move"] > 0].groupby([*keys, "move"])["age"].median().unstack().add_prefix("age_")
    example = listed[listed["person"].isin(listed.drop_duplicates("path")["person"])].sort_values("move")
    words = example.groupby("path")["state"].agg(lambda own: " -> ".join(str(states[state]) for state in own))
    table = table.join(ages, on=keys) if len(ages) else table
    return _labelled(table.assign(path=table["path"].map(words)), groups, sources)


def years_in_states(
    histories: Sources,
    *,
    by: str | Sequence[str] | None = None,
    start: float | None = None,
    until: float | None = None,
    quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
) -> pd.DataFrame:
    """The distribution, between people, of the years recorded in each state. Everyone counts once, without weights.

    Years after censoring are not counted, so these are lifetimes only where lives were followed to their end.

    Parameters
    ----------
    histories : Histories or dict
        The histories, or several sets of them by name, such as `{"observed": data, "simulated": lives}`.
    by : str or list of str, optional
        The covariates, taken at entry, whose groups are listed separately.
    start : float, optional
        The age from which years count. People with no time recorded between the two ages are not listed.
    until : float, optional
        The age at which counting stops.
    quantiles : list of float, default (0.05, 0.25, 0.5, 0.75, 0.95)
        The quantiles to list, from 0 to 1.

    Returns
    -------
    DataFrame
        The columns of `by`, then `state, source, people, mean, sd`; `never`, the share with no years in the state; and
        a column for each quantile, such as `q50`.
    """
    ages = _window(start, until)
    shares = _listed(quantiles)
    if shares is None or not all(isinstance(q, Real) and 0 <= float(q) <= 1 for q in shares):
        raise ModelError(f"`quantiles` is a list of shares from 0 to 1, such as [0.1, 0.5, 0.9], not {quantiles!r}.")
    sources = _named(histories)
    people, groups = _people(sources, by)
    states = list(dict.fromkeys(state for spells in sources.values() for state in spells.living))
    years = np.concatenate([_years(spells, states, ages) for spells in sources.values()])
    if not (counted := years[:, -1] > 0).any():
        raise ModelError(f"Nobody has time recorded from age {ages[0]:g} to {ages[1]:g}. Widen `start` and `until`.")
    keys = [people[name][counted].to_numpy() for name in ("group", "source")]
    grouped, never = (pd.DataFrame(x[counted]).groupby(keys) for x in (years, years == 0))
    columns = {"people": grouped.count(), "mean": grouped.mean(), "sd": grouped.std(), "never": never.mean()}
    columns |= {f"q{100 * q:g}": grouped.quantile(q) for q in map(float, shares)}
    table = pd.concat({name: wide.unstack().T.stack() for name, wide in columns.items()}, axis=1)
    table = table.rename_axis(["state", "source", "group"]).reorder_levels([2, 0, 1]).sort_index().reset_index()
    table = table[table["people"] > 0].astype({"people": int})
    return _labelled(table.assign(state=np.array([*states, "total"], dtype=object)[table["state"]]), groups, sources)


def _listed(values: object) -> list[Any] | None:
    """The items of a list, or of anything like one."""
    is_list = isinstance(values, Sequence | np.ndarray | pd.Series | pd.Index) and not isinstance(values, str | bytes)
    return list(cast(Iterable[Any], values)) if is_list and getattr(values, "ndim", 1) == 1 else None


def _named(histories: Sources) -> dict[str, Spells]:
    named = histories if isinstance(histories, Mapping) else {"histories": histories}
    if not named or not all(isinstance(own, Histories) for own in named.values()):
        raise ModelError(
            "Give Histories, or a dictionary of them such as {'observed': data, 'simulated': lives}. A panel does not "
            "show the moves between its visits."
        )
    return {name: own._records for name, own in named.items()}


def _people(sources: dict[str, Spells], by: str | Sequence[str] | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Everyone's `source` and `group`, as numbers; and the groups' covariates."""
    names = name_list(by) if isinstance(by, str | None) else _listed(by)
    if names is None or not all(isinstance(name, str) for name in names):
        raise ModelError(f"`by` is the name of a covariate, or a list of names, not {by!r}.")
    frames, names = [], list(dict.fromkeys(names))
    for spells in sources.values():
        own = [find_column(name, spells.covariates, "by") for name in names]
        frames.append(spells.covariates[own].iloc[spells.first_rows].set_axis(names, axis="columns"))
    covariates = pd.concat(frames, ignore_index=True)
    codes = {name: pd.factorize(column, sort=True, use_na_sentinel=False)[0] for name, column in covariates.items()}
    group, example = group_rows(pd.DataFrame(codes, index=covariates.index))
    source = np.arange(len(sources)).repeat(list(map(len, frames)))
    return pd.DataFrame({"source": source, "group": group}), covariates.iloc[example]


def _labelled(table: pd.DataFrame, groups: pd.DataFrame, sources: dict[str, Spells]) -> pd.DataFrame:
    own = table.drop(columns="group").assign(source=np.fromiter(sources, dtype=object)[table["source"]])
    profiles = groups.iloc[table["group"]].rename(columns=lambda name: f"profile_{name}" if name in own else name)
    return pd.concat([profiles.reset_index(drop=True), own.reset_index(drop=True)], axis=1)


def _visits(spells: Spells, states: list[State], first_person: int) -> pd.DataFrame:
    """A row for each state on each person's path, with the number and the age of the move into it."""
    moved = spells.destination != CENSORED
    found_in = person_starts(spells.person) | (
        spells.origin != np.roll(np.where(moved, spells.destination, spells.origin), 1)
    )
    row, is_move = np.nonzero(np.column_stack([found_in, moved]))
    state = np.array(list(map(states.index, spells.states)))[
        np.where(is_move, spells.destination[row], spells.origin[row])
    ]
    person = spells.person[row]
    move = np.arange(len(row)) - np.flatnonzero(person_starts(person))[person]
    age = np.where(is_move, spells.stop[row], np.nan)
    return pd.DataFrame({"person": person + first_person, "move": move, "state": state, "age": age})


def _path_numbers(visits: pd.DataFrame, n_people: int, n_states: int) -> IntArray:
    """A number that people share just if they share a path: its node in the tree of all paths, grown level by level."""
    node, used = np.zeros(n_people, dtype=np.intp), 1
    for _, level in visits.groupby("move"):
        person = level["person"].to_numpy()
        branch, branches = pd.factorize(node[person] * n_states + level["state"].to_numpy())
        node[person], used = used + branch, used + len(branches)
    return node


def _commonest(people: pd.DataFrame, n_sources: int, most: int) -> pd.DataFrame:
    """`group, path, source, people, share`, with a row for every source even where it has nobody on the path."""
    counts = people.groupby(["group", "path", "source"]).size().unstack(fill_value=0)
    shares = counts / counts.groupby("group").transform("sum")
    chosen = shares.max(axis=1).sort_values(ascending=False, kind="stable").groupby("group").head(most).index
    order = counts.loc[chosen].reset_index().sort_values(["group", 0], ascending=[True, False], kind="stable")
    table = order.loc[order.index.repeat(n_sources), ["group", "path"]].reset_index(drop=True).rename_axis(columns=None)
    listed = chosen[order.index]
    return table.assign(
        source=np.tile(np.arange(n_sources), len(order)),
        people=counts.loc[listed].to_numpy().ravel(),
        share=shares.loc[listed].to_numpy().ravel(),
    )


def _window(start: float | None, until: float | None) -> tuple[float, float]:
    for name, age in (("start", start), ("until", until)):
        if age is not None:
            check_number(name, age)
    ages = (0.0 if start is None else start, np.inf if until is None else until)
    if ages[0] >= ages[1]:
        raise ModelError(f"`until` is the age at which counting stops, so it must lie above {ages[0]:g}.")
    return ages


def _years(spells: Spells, states: list[State], ages: tuple[float, float]) -> FloatArray:
    """[person, each state and the total]."""
    column = np.array(list(map(states.index, spells.living)))[spells.origin]
    lived = np.clip(spells.stop, *ages) - np.clip(spells.start, *ages)
    totals = np.bincount(spells.person * len(states) + column, lived, spells.n_people * len(states))
    years = totals.reshape(spells.n_people, -1)
    return np.column_stack([years, years.sum(axis=1)])

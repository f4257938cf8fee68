"""The tables of who was observed, what happened to them, and how their rates differ."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg._core.states import Transition
from msltreg.model.estimates.naming import row_name, says_its_unit
from msltreg.model.fit import Fit
from msltreg.report.document import Block, Row, Table
from msltreg.wording.labels import (
    has_level,
    in_text,
    is_labelled,
    is_worded,
    level_name,
    move,
    named,
    profile_title,
)
from msltreg.wording.suppression import Suppression
from msltreg.wording.text import Number, capital, p_value, ratio, ratio_title, rounded, series
from msltreg.wording.voices import Paper

_AT_ENTRY = {"age": "Age at entry, years", "state": "State at entry"}


def included(fit: Fit, shown: Suppression) -> Table:
    """The flow from the people in the data to those in the analysis."""
    data = fit.data_summary()
    rows = "Rows of counts" if data.people is None else "Episodes of follow-up in one state"
    if data.is_panel:
        rows = "Observations, deaths included"
    youngest, oldest = shown.ages(*data.ages)
    read = {} if data.people is None else {"People assessed": shown.count(_people_read(fit))}
    totals = {} if data.people is None else {"People": shown.count(data.people)}
    totals |= {rows: shown.count(data.rows), "Person-years": shown.years(data.person_years)}
    if shown:
        totals["Ages observed, within"] = f"{youngest:g} to {oldest:g}"
    else:
        totals |= {"Youngest age observed, years": Number(youngest, 1), "Oldest age observed, years": Number(oldest, 1)}
    totals |= {"Occasions with two events at the same time": shown.count(data.ties)} if data.ties else {}
    # Nobody has more than so many records, so theirs would say how few the hidden people can be.
    few = {capital(reason(why)): "not shown" for why, n in data.people_set_aside.items() if shown.hides(n)}
    records = {why: few.get(why, n) for why, n in _reasons(data.rows_set_aside, shown).items()}
    groups = {
        "Source data": read,
        "People excluded": _reasons(data.people_set_aside, shown),
        "Records excluded, with those of excluded people": records,
        "Included": totals,
        "People by state at entry": {named(state): shown.count(n) for state, n in data.first_seen.items()},
    }
    any_aside = data.people_set_aside or data.rows_set_aside or data.missing
    notes = [] if any_aside else ["There were no exclusions."]
    return Table(
        "Sample",
        "Derivation of the study sample.",
        ["", "Number"],
        [item for items in groups.values() for item in items.items()],
        1,
        [heading for heading, items in groups.items() for _ in items],
        " ".join([*_time_lost(fit, shown), *notes, *_count_notes(fit, shown)]),
    )


def _time_lost(fit: Fit, shown: Suppression) -> list[str]:
    """The time at risk that each model lost for lack of a value. Models that lost the same share a sentence."""
    data = fit.data_summary()
    lost: dict[str, list[str]] = {}
    for (name, transition), (people, years, moves) in data.missing.items():
        who = shown.counted(people, *(("row", "rows") if data.people is None else ("person", "people")))
        what = shown.counted(round(moves), *(("change", "changes") if data.is_panel else ("event", "events")))
        time, events = f"{shown.years(years)} person-years", f" ({what})"
        if shown.hides(people):  # their years and their events would tell how many they are
            time, events = "the years", ""
        opening = f"Missing values of {in_text(name)} excluded {time} of {who}"
        lost.setdefault(opening, []).append(f"{move(transition)}{events}")
    return [f"{opening} from the analysis of {series(models)}." for opening, models in lost.items()]


def flow(fit: Fit, shown: Suppression) -> tuple[list[str], list[str], list[str]]:
    """The lines of a flow diagram's boxes: those read, those excluded and those analysed."""
    data = fit.data_summary()
    reasons = [f"{why}: {n}" for why, n in _reasons(data.people_set_aside, shown).items()]
    states = [f"At entry, {named(state)}: {shown.count(n)}" for state, n in data.first_seen.items()]
    # Beside several hidden reasons, a hidden total could leave each only one person.
    total = "" if shown and len(reasons) > 1 else f" {shown.count(sum(data.people_set_aside.values()))}"
    return (
        [f"People in the data: {shown.count(_people_read(fit))}"],
        [f"Excluded:{total}", *reasons],
        [f"Analysed: {shown.count(data.people or 0)}", *states],
    )


def _people_read(fit: Fit) -> int:
    data = fit.data_summary()
    return (data.people or 0) + sum(data.people_set_aside.values())


def _reasons(counts: Mapping[str, int], shown: Suppression) -> dict[str, str]:
    return {capital(reason(why)): shown.count(n) for why, n in counts.items()}


def reason(why: str) -> str:
    """Why some were excluded, in a paper's words. A reason holds no counts."""
    return Paper(Suppression()).say(why)


def characteristics(fit: Fit, names: Sequence[str], by: str | None) -> pd.DataFrame | None:
    """The numbers behind the baseline characteristics, if any are asked for."""
    if by is not None and not (names and isinstance(by, str)):
        raise ModelError("`describe_by` names one variable, and needs `describe`, as in describe=['age', 'sex'].")
    return fit.description.characteristics([*names, *([] if by is None else [by])], by) if names else None


def baseline(fit: Fit, frame: pd.DataFrame, names: Sequence[str], by: str | None, shown: Suppression) -> Table:
    """Baseline characteristics, for everyone and for each level of `by`."""
    sizes: dict[Any, int] = {None: fit.data_summary().people or 0}
    sizes |= {x.level: x.people for x in frame.itertuples() if x.variable == by and x.group is None}
    rows: list[Row] = [["People, n", *map(shown.count, sizes.values())]]
    has_levels = [frame.loc[frame["variable"] == name, "level"].notna().any() for name in names]
    for name in dict.fromkeys(names):
        of_variable = frame[frame["variable"] == name]
        parts = [of_variable[[one == group for one in of_variable["group"]]] for group in sizes]
        rows += _characteristic(fit, name, parts, list(sizes.values()), shown)
    notes = ["Percentages are of those with a known value."] if any(has_levels) else []
    if fit.description.is_weighted:
        notes.append("Percentages, means and standard deviations are weighted.")
    if by is not None and sum(sizes.values()) < 2 * sizes[None]:
        notes.append(f"Those without a value of {_title(by)} count only among all.")
    notes += [*_count_notes(fit, shown), *(["Percentages are computed from the rounded counts."] if shown else [])]
    notes += [] if all(has_levels) else ["SD, standard deviation."]
    groups = [_group(fit, by, level) for level in list(sizes)[1:] if by is not None]
    caption = "Characteristics of the participants at entry."
    return Table("Baseline", caption, ["Characteristic", "All", *groups], rows, 1, note=" ".join(notes))


def _title(name: str) -> str:
    return _AT_ENTRY[name] if name in _AT_ENTRY and not is_labelled(name) else named(name)


def _group(fit: Fit, name: str, level: Any) -> str:
    """Those with one level of a variable."""
    if name == "state" and name not in fit.description.variables and not has_level(name, level):
        return f"{_title(name)}: {named(level)}"
    return profile_title({name: level}) if is_worded({name: level}) else f"{_title(name)}: {level_name(name, level)}"


def _characteristic(
    fit: Fit, name: str, parts: list[pd.DataFrame], sizes: list[int], shown: Suppression
) -> Iterator[Row]:
    """`parts` and `sizes` are for everyone, and then for each group."""
    levels = list(parts[0]["level"])
    if levels == [None]:
        known = [part["people"].item() for part in parts]
        # A small group's mean would follow from the others' and everyone's.
        hidden = [any(n and shown.hides(n) for n in [*known, 2 * known[0] - sum(known)]), *map(shown.hides, known[1:])]
        digits = 1 if not 0 < parts[0]["sd"].item() < 1 else 1 - math.floor(math.log10(parts[0]["sd"].item()))
        means = [f"{rounded(part['mean'].item(), digits)} ({rounded(part['sd'].item(), digits)})" for part in parts]
        cells = ["–" if is_hidden or not n else mean for mean, is_hidden, n in zip(means, hidden, known, strict=True)]
        yield [f"{_title(name)}, mean (SD)", *cells]
    else:
        for level, *cells in zip(levels, *(_shares(part, shown) for part in parts), strict=True):
            yield [f"{_group(fit, name, level)}, n (%)", *cells]
    missing = [size - part["people"].sum() for size, part in zip(sizes, parts, strict=True)]
    if missing[0]:
        yield [f"{_title(name)}: missing, n", *map(shown.count, missing)]


def _shares(part: pd.DataFrame, shown: Suppression) -> list[str]:
    """A level's weight is scaled as its count was rounded, or the percentage would give the count back."""
    people = part["people"].to_numpy()
    weights = part["weight"].to_numpy() * np.array(list(map(shown.rounded, people))) / np.maximum(people, 1)
    return [
        f"{shown.count(n)} ({100 * weight / weights.sum():.1f})"
        if weights.any() and not shown.hides(n)
        else shown.count(n)
        for n, weight in zip(people, weights, strict=True)
    ]


def events(fit: Fit, shown: Suppression) -> Table:
    data = fit.data_summary()
    transitions = dict.fromkeys([*fit.transitions, *data.moves])
    what = "Observed changes" if data.is_panel else "Events"
    header = ["Transition", what, "Person-years", "Rate per 1,000 person-years"]
    notes = _count_notes(fit, shown)
    if data.is_panel:
        header.pop()  # changes between visits over those years would pass for incidence, which they are not
        notes.append(
            "Changes are between consecutive known states, and the time between visits is assigned to the earlier one."
        )
    if len(transitions) > len(fit.transitions):
        notes.append("† Not a direct move in the model.")
    rows = []
    for transition in transitions:
        years, moves = data.at_risk(transition)
        name = move(transition) if transition in fit.transitions else f"{move(transition)} †"
        rate = 1000 * shown.rounded(moves) / shown.rounded(years) if shown.rounded(years) else math.nan
        cells = [shown.count(moves), shown.years(years), "–" if shown.hides(moves) else Number(rate, 1)]
        rows.append([name, *cells][: len(header)])
    return Table("Events", f"{what} and person-years at risk.", header, rows, 1, note=" ".join(notes))


def _count_notes(fit: Fit, shown: Suppression) -> list[str]:
    notes = ["Counts are unweighted."] if fit.description.is_weighted else []
    if fit.description.imputations > 1:
        notes.append("Counts are those of the first imputation.")
    return [*notes, shown.note] if shown else notes


def withheld(fit: Fit, shown: Suppression) -> dict[Transition, str]:
    """The regressions whose standard errors could give a hidden count away, with their headings.

    The variance of a log rate is 1 / events, and that of a log ratio is at least this for either level.
    """
    if shown.threshold is None:
        return {}
    data, description, found = fit.data_summary(), fit.description, {}
    for x, c, events in zip(
        fit.ratios().itertuples(), description.coefficients.values(), _events_of_groups(fit), strict=True
    ):
        pair = c.transition
        counts = [data.at_risk(pair)[1]] if pair in fit.transitions else [n for n in data.first_seen.values() if n]
        # The error of a continuous variable's ratio depends on its unit.
        is_continuous = any(
            p.kind == "linear" and description.variables.get(p.variable, ()) is None for p in c.parts[-1:]
        )
        is_ratio = (x.is_readable and not is_continuous) or any(part.has_levels for part in c.parts[-1:])
        if any(map(shown.hides, [*counts, events])) or (is_ratio and not x.se**2 < 1 / shown.threshold):
            found[pair] = x.heading
    return found


def hides_mix(fit: Fit, shown: Suppression) -> bool:
    """Whether the cohort's starting shares, times the people, would give a hidden count."""
    return any(pair not in fit.transitions for pair in withheld(fit, shown))


def _events_of_groups(fit: Fit) -> FloatArray:
    """The events behind each separately fitted group's intercept, which equal its information. Other terms get inf."""
    of_group = np.array([bool(c.by) and c.kind == "intercept" for c in fit.description.coefficients.values()])
    se = fit.bse.to_numpy()
    if of_group.any() and (se > 0).all() and np.isfinite(se).all():
        correlations = np.asarray(fit.cov_params()) / np.outer(se, se)
        if np.linalg.matrix_rank(correlations) == len(se):
            return np.where(of_group, np.round(np.diag(np.linalg.inv(correlations)) / se**2), np.inf)
    return np.full(len(se), np.inf)


def told_exactly(fit: Fit, shown: Suppression) -> list[Transition]:
    """The regressions on levels alone, whose estimates and errors are ratios of whole counts, and so give them back."""
    description, hidden = fit.description, withheld(fit, shown)
    found = []
    for pair in dict.fromkeys(c.transition for c in description.coefficients.values() if c.transition not in hidden):
        model = [c for c in description.coefficients.values() if c.transition == pair]
        parts = (part for c in model for part in c.parts)
        on_levels = all(p.has_levels or (p.kind == "linear" and description.variables.get(p.variable)) for p in parts)
        if on_levels and any(c.kind == "intercept" and not c.is_overall for c in model):
            found.append(pair)
    return [] if description.is_weighted or description.imputations > 1 else found


def without(frame: pd.DataFrame, transitions: Mapping[Transition, str]) -> pd.DataFrame:
    """The rows of a frame that are about other transitions."""
    pairs = zip(frame["origin"], frame["destination"], strict=True)
    return frame[np.array([pair not in transitions for pair in pairs], dtype=bool)]


def coefficients(fit: Fit, level: float, shown: Suppression) -> tuple[list[Block], list[Block]]:
    """The ratios that can be read alone, and every coefficient for the supplement."""
    terms = fit.ratios(level=level)
    if terms.empty:
        return ["The rates were given, so no coefficients were estimated."], []
    known = fit.description.coefficients.values()
    terms = terms.assign(name=[row_name(c, known) for c in known], has_unit=[says_its_unit(c, known) for c in known])
    blocks: list[Block] = []
    if hidden := withheld(fit, shown):
        blocks.append(
            f"The coefficients of {series(hidden.values())} are withheld, since they may reveal small counts."
        )
        terms = without(terms, hidden)
    if terms.empty:
        return blocks, []
    errors = f"Standard errors are {fit.description.errors}."
    rows = [[x.name, Number(x.estimate, 4), Number(x.se, 4)] for x in terms.itertuples()]
    header = ["Term", "Estimate", "Standard error"]
    caption = "Regression coefficients, on the log scale."
    complete = Table("Coefficients", caption, header, rows, 1, list(terms["heading"]), errors, folded=True)
    return [*blocks, _ratios(terms[terms["is_readable"]], level)], [complete]


def _ratios(readable: pd.DataFrame, level: float) -> Block:
    if readable.empty:
        return "The model has no term whose ratio can be read alone."
    title = capital(ratio_title(readable["kind"]))
    mixed = readable["kind"].nunique() > 1
    rows = [[x.name, ratio(x.ratio, x.lower, x.upper), p_value(x.p)] for x in readable.itertuples()]
    notes = ["Each ratio is adjusted for the other terms of its model, which the Methods list."]
    if not readable["has_unit"].all():
        notes.append("Ratios for continuous variables are per unit, and for age per year.")
    return Table(
        "Ratios",
        f"{title}s for each transition.",
        ["Variable", f"{'Ratio' if mixed else title} ({100 * level:g}% CI)", "p value"],
        rows,
        1,
        [f"{x.heading} ({x.kind}s)" if mixed else x.heading for x in readable.itertuples()],
        " ".join([*notes, "CI, confidence interval."]),
    )

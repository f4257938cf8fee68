"""Warnings about terms that the data hardly inform, with the counts that show why."""

from typing import cast

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import warn
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.notes import Note, phrase
from msltreg._core.states import Transition
from msltreg._core.values import plain
from msltreg.data.records import Spells, Tallies, Visits
from msltreg.families.base import ModelData
from msltreg.families.panel.gaps import direct_jumps
from msltreg.families.panel.misreading import TERM as MISREAD
from msltreg.families.prevalence import ORIGIN
from msltreg.model.fitted import FittedModel


def warn_of_sparse_terms(fitted: FittedModel, model_data: ModelData, held_back: list[Transition]) -> None:
    """`held_back` are the transitions that needed a penalty to have any estimate."""
    jumps, sparse_jumps = direct_jumps(model_data), []
    for transition in dict.fromkeys(c.transition for c in fitted.coefficients):
        at = [j for j, c in enumerate(fitted.coefficients) if c.transition == transition]
        infinite = [fitted.coefficients[j] for j in at if fitted.diverged[j]]
        diverged = [c.name for c in infinite if not c.is_misreading]
        if len(diverged) < len(infinite):
            _warn_of_unseen_misclassification(transition)
        if diverged and fitted.gives_probabilities and _leaves_a_tunnel(model_data, transition):
            diverged = []  # the odds against staying are rightly infinite, and the probabilities are sound
        names = {name for j in at if not fitted.coefficients[j].penalty for name in fitted.coefficients[j].covariates}
        factors = [name for name, known in fitted.covariates.items() if name in names and known.levels is not None]
        if not diverged and not (factors and model_data.records.is_panel):
            continue
        if not diverged and _every_level_moves(fitted, model_data, transition, factors):
            continue
        moves = _moves(model_data, transition, factors)
        counts = [moves.groupby(name, observed=True)["moves"].sum() for name in factors]
        empty = [_by_level(count) for count in counts if (count == 0).any() and count.any()]
        if transition in jumps and (diverged or empty):
            sparse_jumps.append(transition)
        elif diverged or empty:
            _warn_of_few_moves(transition, diverged, [fact.count(moves["moves"].sum()), *empty])
    if held_back:
        _warn_of_runaways(list(dict.fromkeys([*held_back, *sparse_jumps])), model_data)
    elif sparse_jumps:
        warn(
            Note(
                "sparse_direct_move",
                "The visits say little about the direct {noun} {moves}, which can also be made unseen through another "
                "state. For some people the fitted rate goes to 0 or rests on no observed move. If people always pass "
                "through the state between, list only those steps in `transitions`.",
                noun="move" if len(sparse_jumps) == 1 else "moves",
                moves=_times_seen(sparse_jumps, model_data),
            )
        )


def _leaves_a_tunnel(model_data: ModelData, transition: Transition) -> bool:
    """Whether people in a panel make this move, out of a state in which nobody is seen twice running."""
    if not model_data.records.is_panel or transition[0] == ORIGIN:
        return False
    moves, stays = (_at_risk(model_data, (transition[0], end))[1].sum() for end in reversed(transition))
    return bool(moves and not stays)


def _by_level(moves: pd.Series) -> Note:
    name = str(moves.index.name)
    each = [
        phrase("{n:g} for {level!r}", n=fact.count(n), level=fact.level(name, plain(level)))
        for level, n in moves.items()
    ]
    return phrase("by {name}, {each}", name=fact.variable(name), each=fact.several(each, most=None))


def _warn_of_few_moves(transition: Transition, diverged: list[str], counts: list[object]) -> None:
    seen = phrase(
        "Transitions observed: {counts:g}. Merge levels, simplify the formula, share the effect, or add a penalty.",
        counts=fact.several(counts, "; ", None),
    )
    if diverged:
        message = Note(
            "infinite_coefficient",
            "For {move!r}, {names!r} cannot be estimated as finite: some fitted rates go to 0, and confidence "
            "intervals treat those as known. {seen}",
            move=fact.move(transition),
            names=fact.several(map(fact.setting, diverged), most=5),
            seen=seen,
        )
    else:
        message = Note(
            "level_never_moves",
            "For {move!r}, a level is never seen to make the move, so its effect rests on indirect evidence. {seen}",
            move=fact.move(transition),
            seen=seen,
        )
    warn(message)


def _warn_of_unseen_misclassification(pair: Transition) -> None:
    warn(
        Note(
            "infinite_misclassification",
            "For {move!r}, {term!r} cannot be estimated as finite: the probability that {true!r} is recorded as "
            "{recorded!r} goes to 0 or 1, and confidence intervals treat it as known. If fit.misclassification() shows "
            "0, the data give no sign of it, so leave this pair out of `misclassification`.",
            move=fact.move(pair),
            term=MISREAD,
            true=fact.state(pair[0]),
            recorded=fact.state(pair[1]),
        )
    )


def _times_seen(transitions: list[Transition], model_data: ModelData) -> fact.Fact:
    seen = {t: fact.count(int(_moves(model_data, t, [])["moves"].sum()), "time") for t in transitions}
    return fact.several((phrase("{move!r} (seen {n})", move=fact.move(t), n=n) for t, n in seen.items()), most=None)


def _warn_of_runaways(transitions: list[Transition], model_data: ModelData) -> None:
    warn(
        Note(
            "undetermined_rate",
            "The visits cannot determine the rate of {moves} for everyone: the likelihood goes on rising as it falls "
            "to 0 for some people, as happens where a direct transition can also be made unseen through another state. "
            "The fit and its replicates therefore use a weak penalty. Consider leaving it out of `transitions`, or "
            "giving it a simpler formula.",
            moves=_times_seen(transitions, model_data),
        )
    )


def _every_level_moves(fitted: FittedModel, model_data: ModelData, transition: Transition, factors: list[str]) -> bool:
    rows, counts = _at_risk(model_data, transition)
    movers = model_data.records.covariates[factors].take(rows[counts > 0])
    return all(movers[name].nunique() == len(fitted.covariates[name].levels or ()) for name in factors)


def _moves(model_data: ModelData, transition: Transition, factors: list[str]) -> pd.DataFrame:
    rows, counts = _at_risk(model_data, transition)
    return model_data.records.covariates[factors].take(rows).assign(moves=counts)


def _at_risk(model_data: ModelData, transition: Transition) -> tuple[IntArray, FloatArray]:
    """The rows at risk of a transition, and how many times each makes it."""
    records = model_data.records
    end = records.states.index(transition[1])
    if transition[0] == ORIGIN:
        at_risk = person_starts(records.person)
        moves = records.occupied == end
    elif records.is_panel:
        at_risk = records.occupied[cast(Visits, records).last_known] == records.states.index(transition[0])
        moves = (np.roll(records.occupied, -1) == end) & ~person_ends(records.person)
    else:
        at_risk = records.occupied == records.states.index(transition[0])
        moves = cast(Spells | Tallies, records).destination == end
    counts = moves.astype(int) if records.has_people else moves * records.periods.events
    kept = at_risk & (model_data.weights > 0) & model_data.counted(transition)
    return np.flatnonzero(kept), np.asarray(counts[kept], dtype=float)

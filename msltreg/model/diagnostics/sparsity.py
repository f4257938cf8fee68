"""Warnings about terms that the data hardly inform, with the counts that show why."""

import numpy as np
import pandas as pd

from msltreg._core.arrays import IntArray
from msltreg._core.errors import listing, warn
from msltreg._core.states import Transition, arrow
from msltreg._core.values import plain
from msltreg.data.records import Spells, Tallies, Visits
from msltreg.families.base import ModelData
from msltreg.families.prevalence import ORIGIN
from msltreg.model.fitted import FittedModel


def warn_of_sparse_terms(fitted: FittedModel, model_data: ModelData) -> None:
    for transition in dict.fromkeys(c.transition for c in fitted.coefficients):
        own = [
            (c, gone)
            for c, gone in zip(fitted.coefficients, fitted.diverged, strict=True)
            if c.transition == transition
        ]
        diverged = [c.name for c, gone in own if gone]
        names = dict.fromkeys(name for c, _ in own if not c.penalty for name in c.covariates)
        factors = [name for name, known in fitted.covariates.items() if name in names and known.levels is not None]
        if not diverged and not (factors and isinstance(model_data.records, Visits)):
            continue
        moves = _moves(model_data, transition, factors)
        counts = [moves.groupby(name, observed=True)["moves"].sum() for name in factors]
        empty = "; ".join(
            f"by {count.index.name}, " + ", ".join(f"{n:g} for {plain(level)!r}" for level, n in count.items())
            for count in counts
            if (count == 0).any() and count.any()
        )
        seen = f"Moves observed: {moves['moves'].sum():g}{'; ' * bool(empty)}{empty}."
        remedy = "Merge levels, simplify the formula, share the effect, or add a penalty."
        if diverged:
            warn(
                f"For {arrow(transition)!r}, {listing(diverged, 5)} cannot be estimated as finite: some fitted rates "
                f"go to 0, and intervals treat those as known. {seen} {remedy}"
            )
        elif empty:
            warn(
                f"For {arrow(transition)!r}, a level is never seen to make the move, so its effect rests on indirect "
                f"evidence. {seen} {remedy}"
            )


def _moves(model_data: ModelData, transition: Transition, factors: list[str]) -> pd.DataFrame:
    """The rows at risk of a transition, with their factors and how many times each makes it."""
    records = model_data.records
    origin, destination = _ends(model_data)
    moves = (destination == records.states.index(transition[1])) * (
        records.events if isinstance(records, Tallies) else 1
    )
    counted = model_data.counted(transition)
    if transition[0] == ORIGIN:
        at_risk, moves = np.diff(records.person, prepend=-1) != 0, origin == records.states.index(transition[1])
    else:
        at_risk = origin == records.states.index(transition[0])
    return records.covariates[factors].assign(moves=moves)[at_risk & (model_data.weights > 0) & counted]


def _ends(model_data: ModelData) -> tuple[IntArray, IntArray]:
    records = model_data.records
    if isinstance(records, Visits):
        return records.state, np.where(np.diff(records.person, append=-1) == 0, np.roll(records.state, -1), -1)
    assert isinstance(records, Spells | Tallies)
    return records.origin, records.destination

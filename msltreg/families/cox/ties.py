"""Rates that move as many people as a baseline's tied steps do, where times are recorded in whole days or months.

A step takes its share of those at risk before it, and nobody moves twice in it. A rate acts on fewer as they leave,
and on those who come in. For steps A, the rates that give the same time in each state are A (I + A / 2)⁻¹.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from msltreg._core.ages import band_of
from msltreg._core.arrays import FloatArray
from msltreg.families.cox.steps import BaselineSteps
from msltreg.families.exposure import RiskSet
from msltreg.families.timeline import Timeline


def shrinkage(timeline: Timeline, edges: FloatArray, onward: pd.Series | None) -> FloatArray:
    """[band]: its steps over the rise of that rate. Without `onward`, those who come in count as half at risk."""
    steps, exits = BaselineSteps.of(timeline), BaselineSteps.of(replace(timeline, moved=timeline.left))
    after = steps.at_risk - exits.moves[np.searchsorted(exits.times, steps.times)]
    if onward is None:
        after = np.maximum(timeline.at_risk(np.nextafter(steps.times, np.inf)), after)
    rises = 2 * steps.moves / (steps.at_risk + after)
    if onward is not None:
        rises *= onward.reindex(steps.times, fill_value=1.0).to_numpy()
    band = band_of(steps.times, edges, "right")
    stepped, risen = (np.bincount(band, own, len(edges) - 1) for own in (steps.moves / steps.at_risk, rises))
    return np.divide(stepped, risen, out=np.ones(len(risen)), where=risen > 0)


def onward_factors(risk: RiskSet) -> pd.Series | None:
    """By age, the factor on a transition's rate that makes up for those whom rates would move twice in one step.

    More must enter a state that they may leave at once, and fewer go straight to where such people end up. None if
    some route has too few moves of its own to give those up.
    """
    moves, route = _moves(risk), ["origin", "destination"]
    twice = moves.merge(moves, left_on=["age", "destination"], right_on=["age", "origin"], suffixes=("", "_next"))
    twice = twice.assign(destination=twice["destination_next"], people=twice["people"] * twice["chance_next"] / 2)
    indirect = twice[twice["origin"] != twice["destination"]].groupby(route)["people"].sum()
    share = indirect / moves.groupby(route)["people"].sum().reindex(indirect.index, fill_value=0)
    if (share >= 1).any():
        return None
    origin, destination = map(risk.records.states.index, risk.transition)
    leaving = moves[moves["origin"] == destination].groupby("age")["chance"].sum()
    return (1 - share.get((origin, destination), 0)) / (1 - leaving.reindex(moves["age"].unique(), fill_value=0) / 2)


def _moves(risk: RiskSet) -> pd.DataFrame:
    """The people who make each move of the whole model at each age, and their share of those at risk."""
    records, parts = risk.records, []
    for origin in range(len(records.living)):
        rows = np.flatnonzero((records.origin == origin) & (risk.all_weights > 0) & (records.stop > records.start))
        stop, to, weights = records.stop[rows], records.destination[rows], risk.all_weights[rows]
        timeline = Timeline(records.start[rows], stop, to >= 0, to >= 0, records.person[rows], weights)
        own = pd.DataFrame({"age": stop, "origin": origin, "destination": to, "people": weights})[to >= 0]
        own = own.groupby(["age", "origin", "destination"], as_index=False).sum()
        parts.append(own.assign(chance=own["people"] / timeline.at_risk(own["age"].to_numpy())))
    return pd.concat([own for own in parts if len(own)], ignore_index=True)

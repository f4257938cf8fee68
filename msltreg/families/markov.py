"""The `Markov` family."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, replace
from itertools import permutations
from typing import Self

import numpy as np
import pandas as pd

from msltreg._core.ages import BandGrid, Pieces, split
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import ModelError, check_number, listing
from msltreg._core.grouping import group_rows
from msltreg._core.states import StateSpace, Transition, TransitionKey, arrow, parse_transition
from msltreg.data.records import Visits
from msltreg.families.banding import warn_if_off_centre
from msltreg.families.base import Component, Family, ModelData
from msltreg.families.exposure import DIFFERENCE_DECIMALS, births
from msltreg.families.known import KnownRates
from msltreg.families.loglinear import LogLinear
from msltreg.families.panel.layout import Gaps, Steps, lacking_gaps
from msltreg.families.panel.regression import PanelRegression
from msltreg.families.timeline import Timeline
from msltreg.formula.parsing import parse_formula


@dataclass(frozen=True)
class Markov(Family):
    """Log-linear rates in continuous time, for states that are seen only at visits.

    The likelihood sums over every way of getting from one visit's state to the next, so it allows for moves that were
    never seen. It assumes that visits do not depend on the current state, and that rates do not depend on how long a
    state has lasted. All of a model's transitions must be `Markov` or `Known`.

    Args:
        formula: The right-hand side of a patsy formula. Covariates hold from a visit until the next.
        bands: The width or edges of the bands through which `age` advances between visits. None holds it at each
            visit's value, as R's msm does, which biases expectancies when gaps are long.
        misclassification: The misreadings that can occur, as `"true -> recorded"`; or True for all between living
            states. Each person's first state is taken as true.
        penalty: As in `Poisson`.
    """

    formula: str
    bands: float | Sequence[float] | None = 1
    _: KW_ONLY
    misclassification: bool | Sequence[TransitionKey] = False
    penalty: float = 0
    _takes = (Visits,)

    def __post_init__(self) -> None:
        self._settle_options()
        check_number("penalty", self.penalty)
        parse_formula(self.formula)
        self._grid()
        if not isinstance(self.misclassification, bool | Sequence | Set | None):
            raise ModelError(
                "`misclassification` is True, or a list of misreadings such as ['mild -> severe'], not "
                f"{self.misclassification!r}."
            )

    def _grid(self) -> BandGrid:
        return BandGrid.of(1 if self.bands is None else self.bands)

    def _with_past(self, term: str) -> Family:
        if self.misclassification:
            raise ModelError(
                "With misclassification, recorded states depend on earlier ones even if the true ones do not."
            )
        return replace(self, formula=f"{self.formula} + {term}")

    def _lacking(self, transition: Transition, model_data: ModelData) -> dict[str, BoolArray]:
        families = [family for family in model_data.families.values() if isinstance(family, Markov)]
        return lacking_gaps(model_data, misread=bool(_misreadings(families, model_data.space)))

    @classmethod
    def _set_up(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        first, misread = next(iter(assigned.values())), _misreadings(list(assigned.values()), model_data.space)
        gaps = Gaps.of(model_data, "Markov", bool(misread))
        known = {t: fixed for t, family in model_data.families.items() if (fixed := family._fixed(t))}
        if others := [arrow(t) for t in model_data.families if t not in assigned and t not in known]:
            raise ModelError(
                f"A panel's Markov transitions share one likelihood, so {listing(others)} must be Markov or Known too."
            )
        if any(not np.array_equal(np.asarray(family.bands), np.asarray(first.bands)) for family in assigned.values()):
            raise ModelError("Give every Markov transition the same `bands`. A bare formula has bands=1.")
        variables = list(dict.fromkeys(name for family in model_data.families.values() for name in family._variables))
        steps, frame, rates = first._steps(gaps, variables, known)
        formulas = {transition: (family.formula, family.penalty) for transition, family in assigned.items()}
        regression = PanelRegression(model_data, gaps, steps, frame, formulas, known=rates, misread=misread)
        _check_bands(assigned, gaps)
        how = first._describe_clocks(variables)
        if misread:
            how += f", allowing for misclassification ({', '.join(map(arrow, misread))})"
        words = tuple(
            f"Continuous-time Markov model of the interval-censored states, log-linear in {assigned[t].formula}{how}"
            for t in regression.transitions
        )
        designs = tuple(regression.designs.values())
        predictor = LogLinear(
            regression.transitions, words, "panel", designs, first._grid(), holds_age=first.bands is None
        )
        return [Component(predictor, [regression])]

    def _describe_clocks(self, variables: list[str]) -> str:
        if self.bands is None:
            held = [clock for clock in ("age", "period") if clock in variables]
            return f", with {' and '.join(held)} held at each visit's value" if held else ""
        return f", with age advancing between visits in {self._grid().describe()}" if "age" in variables else ""

    def _steps(
        self, gaps: Gaps, variables: list[str], known: Mapping[Transition, KnownRates]
    ) -> tuple[Steps, pd.DataFrame, dict[Transition, FloatArray]]:
        """Gaps cut wherever a rate changes; the distinct rows of covariates and age; and the known rates in each."""
        low, high = gaps.start.min(), gaps.stop.max()
        advances = self.bands is not None and "age" in variables
        edges = [fixed.starts for fixed in known.values()]
        data_edges = self._grid().for_data(low, high)  # which also refuses bands that leave time out
        if advances:
            edges.append(data_edges)
        pieces = split(gaps.start, gaps.stop, np.unique(np.concatenate([[min(low, 0) - 1, high + 1], *edges])))
        if self.bands is not None and "period" in variables:
            pieces = _by_calendar_year(pieces, births(gaps.visits)[gaps.rows])
        when = gaps.start[pieces.row] if self.bands is None else (pieces.start + pieces.stop) / 2
        frame, row = gaps.frame(variables, pieces.row, self._grid().midpoints(when) if advances else when, when)
        group, example = group_rows(pd.DataFrame({"row": row, "band": pieces.band}))
        frame = frame.iloc[row[example]].reset_index(drop=True)
        rates = {t: fixed.rates[fixed.band(pieces.start[example]), fixed.group(frame)] for t, fixed in known.items()}
        return Steps(pieces.row, group, np.round(pieces.stop - pieces.start, 10)), frame, rates


def _check_bands(assigned: Mapping[Transition, Markov], gaps: Gaps) -> None:
    """A panel does not time its moves within a band, but it does show where each band's person-years lie."""
    for transition, family in assigned.items():
        if family.bands is None or np.array_equal(family.bands, 1):
            return
        origin, destination = map(gaps.visits.states.index, transition)
        moved = gaps.destination == destination
        stop = np.where(moved & ~gaps.ends_in_dated_death, (gaps.start + gaps.stop) / 2, gaps.stop)
        timeline = Timeline(gaps.start, stop, moved, moved, gaps.visits.person[gaps.rows]).take(gaps.origin == origin)
        subject = repr(arrow(transition))
        formula = parse_formula(family.formula)
        if timeline.moved.any() and warn_if_off_centre(subject, timeline, family._grid(), formula, "age"):
            return


def _by_calendar_year(pieces: Pieces, birth: FloatArray) -> Pieces:
    """Cut again at each 1 January."""
    start, stop = (np.round(age + birth[pieces.row], DIFFERENCE_DECIMALS) for age in (pieces.start, pieces.stop))
    years = split(start, stop, BandGrid.of(1).covering(start.min(), stop.max()))
    own = years.row
    since = [pieces.start[own] + (time - start[own]) for time in (years.start, years.stop)]
    return Pieces(pieces.row[own], pieces.band[own], since[0], since[1])


def _misreadings(families: Sequence[Markov], space: StateSpace) -> list[Transition]:
    pairs: list[Transition] = []
    for given in (family.misclassification for family in families):
        if given is True:
            pairs += permutations(space.living, 2)
        elif given:
            pairs += [parse_transition(key, space.states) for key in ([given] if isinstance(given, str) else given)]
    if dead := [pair for pair in pairs if not set(pair) <= set(space.living)]:
        raise ModelError(
            f"Only living states can be misread, not {arrow(dead[0])!r}. Remove it from `misclassification`."
        )
    return list(dict.fromkeys(pairs))

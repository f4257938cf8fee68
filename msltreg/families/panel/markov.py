"""The `Markov` family."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, replace
from itertools import permutations
from typing import Self, TypeVar, get_args

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import BandGrid, Pieces, split
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.choices import FirstState
from msltreg._core.errors import ModelError, check_choice, check_number, listing, warn
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State, StateSpace, Transition, TransitionKey, arrow, parse_transition
from msltreg.data.records import Visits
from msltreg.families.banding import warn_if_off_centre
from msltreg.families.base import Component, Family, ModelData
from msltreg.families.exposure import DIFFERENCE_DECIMALS, births
from msltreg.families.known import Known, KnownRates
from msltreg.families.loglinear import LogLinear
from msltreg.families.panel.gaps import Gaps, GapSteps, lacking_gaps
from msltreg.families.panel.regression import PanelRegression
from msltreg.families.timeline import Timeline
from msltreg.formula.parsing import parse_formula

WITH_FIRST_STATE = "panel and first state"  # the kind of likelihood in which that state is estimated
_SHORT_BANDS = 16  # at least, across a panel that spans a year or less

M = TypeVar("M", bound="Markov")


@dataclass(frozen=True)
class Markov(Family):
    """A continuous-time Markov model with log-linear rates, for interval-censored panel data.

    The likelihood sums over every path from the state at one visit to the state at the next, so it allows for
    transitions that were never seen. It assumes that the timing of visits does not depend on the current state, and
    that rates do not depend on how long a state has lasted. All of a model's transitions must be `Markov` or `Known`.

    Parameters
    ----------
    formula : str
        The right-hand side of a regression formula, such as `"age + sex"`. Covariates hold from one visit until the
        next.
    bands : float or list of float, default 1
        The width or edges of the bands through which `age` advances between visits. None holds it at each visit's
        value, as R's msm does, which biases expectancies when gaps are long.
    misclassification : bool or list, default False
        The misclassifications that can occur, each as `"true -> recorded"`, or True for all those between living
        states.
    penalty : float, default 0
        The strength of a ridge penalty for transitions with few events. It amounts to a normal prior with variance 1 /
        penalty on each covariate's coefficient, in the covariate's own units. The intercept and terms in time alone are
        not penalised.
    first_state : one of "true" or "estimated", optional
        Under misclassification, `"estimated"` lets each person's first visit be misread like the rest. The true state
        there then follows the model's `prevalence` formula, or has one distribution for everyone. `"true"` takes the
        first state as recorded, which suits a study that confirmed it. Leaving this unsaid does the same, with a
        warning.

    References
    ----------
    Kalbfleisch JD, Lawless JF (1985). The analysis of panel data under a Markov assumption. Journal of the American
    Statistical Association 80:863–871.

    Jackson CH (2011). Multi-state models for panel data: the msm package for R. Journal of Statistical Software
    38(8):1–29.

    Jackson CH, Sharples LD, Thompson SG, Duffy SW, Couto E (2003). Multistate Markov models for disease progression
    with classification error. Journal of the Royal Statistical Society, Series D 52:193–209.

    Examples
    --------
    >>> import msltreg as ms
    >>> panel = ms.Panel.from_long(
    ...     ms.examples.pbcseq(), id="id", time="day", state="state", absorbing=["dead", "transplant"],
    ...     unknown={"alive": ["no jaundice", "jaundice"]}, baseline_age="baseline_age", unit="days",
    ... )
    >>> allowed = ["no jaundice -> jaundice", "jaundice -> no jaundice", "no jaundice -> dead",
    ...            "jaundice -> dead", "jaundice -> transplant"]
    >>> fit = ms.MultistateModel(panel, ms.Markov("age"), transitions=allowed).fit()
    >>> print(fit.ratios("age")[["origin", "destination", "ratio"]].round(2).to_string(index=False))
         origin destination  ratio
    no jaundice    jaundice   0.98
       jaundice no jaundice   0.99
    no jaundice        dead   1.17
       jaundice        dead   1.04
       jaundice  transplant   0.93
    """

    formula: str
    bands: float | Sequence[float] | None = 1
    _: KW_ONLY
    misclassification: bool | Sequence[TransitionKey] = False
    penalty: float = 0
    first_state: FirstState | None = None
    _takes = (Visits,)

    def __post_init__(self) -> None:
        self._settle_options()
        check_number("penalty", self.penalty)
        check_choice("first_state", self.first_state, [None, *get_args(FirstState)])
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
        misread = bool(_misreadings(families, model_data.space))
        return lacking_gaps(model_data, misread, any(family.first_state == "estimated" for family in families))

    @classmethod
    def _set_up(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        first, misread = next(iter(assigned.values())), _misreadings(list(assigned.values()), model_data.space)
        if misread and model_data.by:
            raise ModelError("`by` cannot be combined with misclassification. Fit a model to each group's own data.")
        gaps = Gaps.of(model_data, "Markov", bool(misread))
        known = {t: family._fixed(t) for t, family in model_data.families.items() if isinstance(family, Known)}
        if others := [arrow(t) for t in model_data.families if t not in assigned and t not in known]:
            raise ModelError(
                f"A panel's Markov transitions share one likelihood, so {listing(others)} must be Markov or Known too."
            )
        if any(not np.array_equal(np.asarray(family.bands), np.asarray(first.bands)) for family in assigned.values()):
            raise ModelError("Give every Markov transition the same `bands`. A bare formula has bands=1.")
        variables = list(dict.fromkeys(name for family in model_data.families.values() for name in family._variables))
        assigned = _with_bands_for(assigned, gaps)
        first = next(iter(assigned.values()))
        estimates_first_state = _estimates_first_state(list(assigned.values()), misread, gaps.visits.dated)
        regression = PanelRegression(
            model_data,
            gaps,
            first._steps(gaps, variables, known),
            {transition: (family.formula, family.penalty) for transition, family in assigned.items()},
            misread=misread,
            estimates_first_state=estimates_first_state,
        )
        _check_bands(assigned, gaps)
        _warn_of_idle_options(list(assigned.values()), variables, misread)
        choices = [*first._describe_clocks(variables), *_describe_sightings(misread, estimates_first_state, gaps)]
        words = tuple(assigned[transition]._describe(choices) for transition in regression.transitions)
        designs = tuple(regression.designs.values())
        likelihood = WITH_FIRST_STATE if estimates_first_state else "panel"
        predictor = LogLinear(
            regression.transitions, words, likelihood, designs, first._grid(), holds_age=first.bands is None
        )
        prevalence = None if regression.first_state is None else regression.first_state.model
        return [Component(predictor, [regression], prevalence)]

    def _describe(self, choices: list[Note]) -> Note:
        return Note(
            "markov",
            "Continuous-time Markov model of the interval-censored states, log-linear in {formula}{comma}{choices}",
            paper="log-linear transition intensities in a continuous-time Markov model for interval-censored states "
            "(Kalbfleisch and Lawless, 1985){comma}{choices}",
            formula=fact.formula(self.formula),
            comma=", " if choices else "",
            choices=fact.several(choices),
        )

    def _describe_clocks(self, variables: list[str]) -> Iterator[Note]:
        if self.bands is not None and "age" in variables:
            yield phrase("with age advancing between visits in {bands}", bands=self._grid().describe())
        if self.bands is None and (held := [clock for clock in ("age", "period") if clock in variables]):
            yield phrase(
                "with {clocks} held at each visit's value",
                paper="with {clocks} held constant from each visit to the next",
                clocks=fact.variables(held, " and "),
            )

    def _steps(self, gaps: Gaps, variables: list[str], known: Mapping[Transition, KnownRates]) -> GapSteps:
        """Gaps cut wherever a rate changes."""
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
        age, rates = self._grid().midpoints(when) if advances else when, {}
        if known:
            frame, row = gaps.frame(variables, pieces.row, age, when)
            rates = {t: fixed.rates[fixed.band(pieces.start), fixed.group(frame)[row]] for t, fixed in known.items()}
        return GapSteps(pieces.row, np.round(pieces.stop - pieces.start, 10), age, when, rates, are_banded=True)


def _describe_sightings(misread: Sequence[Transition], with_first_state: bool, gaps: Gaps) -> Iterator[Note]:
    if misread:
        yield phrase(
            "allowing for misclassification ({moves}) {when}",
            moves=fact.several(map(fact.move, misread), most=None),
            when="at every visit" if with_first_state else "after the first visit",
        )
    if dated := gaps.visits.dated:
        yield phrase("with every entry into {states!r} observed at its exact time", states=fact.states(dated))


def _with_bands_for(assigned: Mapping[Transition, M], gaps: Gaps) -> Mapping[Transition, M]:
    """Narrower default bands for a panel that spans a year or less, in which single years would show no trend."""
    formulas, span = [parse_formula(family.formula) for family in assigned.values()], gaps.stop.max() - gaps.start.min()
    is_default = np.array_equal(np.asarray(next(iter(assigned.values())).bands), 1)
    is_trend = any("age" in formula.clocks for formula in formulas)
    has_groups = any(formula.is_age_groups(factor) for formula in formulas for factor in formula.trees)
    if span > 1 or not is_default or not is_trend or has_groups:
        return assigned
    width = float(2 ** np.floor(np.log2(span / _SHORT_BANDS)))
    return {transition: replace(family, bands=width) for transition, family in assigned.items()}


def _estimates_first_state(families: Sequence[Markov], misread: Sequence[Transition], dated: Sequence[State]) -> bool:
    chosen = {family.first_state for family in families} - {None}
    if len(chosen) > 1:
        raise ModelError("A panel's transitions share one likelihood, so give them all the same `first_state`.")
    if "estimated" in chosen and not misread:
        raise ModelError("first_state='estimated' is for states that can be misread. Give `misclassification` too.")
    if confused := [arrow(pair) for pair in misread if set(pair) & set(dated)]:
        raise ModelError(
            f"A state whose entries are dated is known without error, so it cannot be misread: {listing(confused)}. "
            "List the misreadings among the other states, or leave it out of `dated`."
        )
    if misread and not chosen:
        warn(
            Note(
                "first_state_taken_as_true",
                "Each person's first state is taken as true, although later ones can be misread. If the first visit "
                "is misread as often, rates and expectancies are biased: set Markov(first_state='estimated'). If "
                "first states were confirmed, set first_state='true'.",
            )
        )
    return "estimated" in chosen


def _warn_of_idle_options(families: Sequence[Markov], variables: list[str], misread: Sequence[Transition]) -> None:
    bands = families[0].bands
    clocks = {"age"} if bands is not None else {"age", "period"}
    if not np.array_equal(np.asarray(bands), 1) and clocks.isdisjoint(variables):
        warn(
            Note(
                "markov_bands_idle",
                "Markov's `bands` has no effect, because no formula uses `age`. Add `age`, or leave `bands` out.",
            )
        )
    if not misread and any(family.misclassification for family in families):
        warn(
            Note(
                "misclassification_idle",
                "`misclassification` has no effect, because there is only one living state. Leave it out.",
            )
        )
    elif not misread and any(family.first_state for family in families):
        warn(
            Note(
                "first_state_idle",
                "`first_state` has no effect, because no state can be misread. Give `misclassification`, or leave it "
                "out.",
            )
        )


def _check_bands(assigned: Mapping[Transition, Markov], gaps: Gaps) -> None:
    """A panel does not time its moves within a band, but it does show where each band's person-years lie."""
    for transition, family in assigned.items():
        if family.bands is None or np.array_equal(family.bands, 1):
            return
        origin, destination = map(gaps.visits.states.index, transition)
        moved = gaps.destination == destination
        stop = np.where(moved & ~gaps.ends_dated, (gaps.start + gaps.stop) / 2, gaps.stop)
        timeline = Timeline(gaps.start, stop, moved, moved, gaps.visits.person[gaps.rows]).take(gaps.origin == origin)
        formula = parse_formula(family.formula)
        if timeline.moved.any() and warn_if_off_centre(transition, timeline, family._grid(), formula, "age"):
            return


def _by_calendar_year(pieces: Pieces, birth: FloatArray) -> Pieces:
    """Cut again at each 1 January."""
    start, stop = (np.round(age + birth[pieces.row], DIFFERENCE_DECIMALS) for age in (pieces.start, pieces.stop))
    years = split(start, stop, BandGrid.of(1).covering(start.min(), stop.max()))
    piece = years.row
    since = [pieces.start[piece] + (time - start[piece]) for time in (years.start, years.stop)]
    return Pieces(pieces.row[piece], pieces.band[piece], since[0], since[1])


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

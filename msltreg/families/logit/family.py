"""The `Logit` family."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self, get_args

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import BandGrid, expand
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.choices import Link
from msltreg._core.errors import ModelError, check_choice, check_number, counted, listing, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.states import Transition, arrow
from msltreg.data.records import Spells, Visits
from msltreg.families.base import Component, Family, ModelData
from msltreg.families.exposure import DIFFERENCE_DECIMALS, Cut, RiskSet, calendar_year, cut
from msltreg.families.known import never
from msltreg.families.logit.stepwise import BinaryRates, StepProbabilities
from msltreg.families.multinomial import Multinomial
from msltreg.families.panel.gaps import Gaps, GapSteps, lacking_gaps
from msltreg.families.panel.regression import PanelRegression
from msltreg.families.poisson.family import Poisson
from msltreg.formula.parsing import parse_formula

_MOST_OTHER_EXITS = 0.15  # a share of steps; the rate is then too low by about half of it
_MOST_EXITS = 1.0
_LEAST_OF_A_STEP = 0.5  # that someone must be followed for


@dataclass(frozen=True)
class Logit(Family):
    """A discrete-time model: for each state, a multinomial logistic regression of the state one step later.

    Staying is the reference outcome, and `age` is the age at the start of the step. An interval of several steps has
    the product of their transition matrices, and a fraction f of a step has the matrix (1 - f) I + f P, as if
    transitions were spread evenly over it. A death with a known date counts in the step that contains it. Life tables
    are built from the probabilities.

    When it is named for a single transition in a dictionary, it is instead a binary regression of that transition
    against every other outcome, with the rate -log(1 - p) / step. It can then be mixed with other families, and also
    accepts exact histories. A step that is cut short without the transition counts as that fraction of a trial.

    Parameters
    ----------
    formula : str
        The right-hand side of a regression formula, such as `"age + sex"`.
    step : float, default 1
        The step in years, such as `1 / 12`.
    link : one of "logit" or "cloglog", default "logit"
        `"logit"`, or for a single transition `"cloglog"`, whose ratios are hazard ratios.
    penalty : float, default 0
        The strength of a ridge penalty for transitions with few events. It amounts to a normal prior with variance 1 /
        penalty on each covariate's coefficient, in the covariate's own units. The intercept and terms in time alone are
        not penalised.

    References
    ----------
    Allison PD (1982). Discrete-time methods for the analysis of event histories. Sociological Methodology 13:61–98.

    Lièvre A, Brouard N, Heathcote C (2003). The estimation of health expectancies from cross-longitudinal surveys.
    Mathematical Population Studies 10:211–248.

    Examples
    --------
    >>> import msltreg as ms
    >>> histories = ms.Histories.from_onsets(
    ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
    ...     baseline_age="baseline_age", unit="days",
    ... )
    >>> hazards = {"healthy -> cvd": ms.Logit("age + sex"), "healthy -> dead": "age", "cvd -> dead": "age"}
    >>> fit = ms.MultistateModel(histories, hazards).fit()
    >>> fit.ratios("sex")["ratio"].round(2).tolist()
    [1.45]
    """

    formula: str
    step: float = 1
    _: KW_ONLY
    link: Link = "logit"
    penalty: float = 0
    _takes = (Spells, Visits)
    _why_not_counts = "needs people followed from step to step, and counts have only person-years. Use ms.Poisson."

    def __post_init__(self) -> None:
        self._settle_options()
        check_number("step", self.step, positive=True)
        check_limit("age bands", 1 / self.step, "That is for one year alone. Use a longer step.")
        check_number("penalty", self.penalty)
        check_choice("link", self.link, get_args(Link))
        if "duration" in self._variables:
            raise ModelError("Logit cannot use `duration`. Use Poisson or Cox on exact histories.")

    def _for_ratios(self) -> Family:
        return Poisson(self.formula, penalty=self.penalty)

    def _with_past(self, term: str) -> Family:
        return replace(self, formula=f"{self.formula} + {term}")

    def _lacking(self, transition: Transition, model_data: ModelData) -> dict[str, BoolArray] | None:
        if model_data.records.is_panel and transition not in model_data.named:
            lacking = lacking_gaps(model_data)
            if lacking and not self._are_single_steps(Gaps.of(model_data, "Logit")):
                return lacking  # the origins then share a likelihood
        return super()._lacking(transition, model_data)

    def _are_single_steps(self, gaps: Gaps) -> bool:
        length = gaps.in_steps(self.step)
        return bool((((length == 1) | (gaps.ends_in_dated_death & (length < 1))) & (gaps.destination >= 0)).all())

    @classmethod
    def _set_up(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        first = next(iter(assigned.values()))
        is_panel = model_data.records.is_panel
        is_single = len(model_data.families) == 1 and (first.link != "logit" or not is_panel)
        if is_single or set(assigned) <= model_data.named:
            if is_panel:
                _check_direct(Gaps.of(model_data, "Logit"), model_data)
            return [family._binary(transition, model_data) for transition, family in assigned.items()]
        gaps = Gaps.of(model_data, "A multinomial Logit")
        if len(assigned) < len(model_data.families) or model_data.named:
            raise ModelError(
                "A multinomial Logit gives probabilities, which cannot mix with rates, so it must cover every origin. "
                "To mix families, name each transition: {'healthy -> ill': ms.Logit('age'), ...}."
            )
        if any(family.step != first.step or family.link != "logit" for family in assigned.values()):
            raise ModelError(
                "A multinomial Logit has one `step` for all origins, and the logit link. Name each transition for "
                "others."
            )
        return [first._multinomial(assigned, gaps, model_data)]

    def _multinomial(self, assigned: Mapping[Transition, Self], gaps: Gaps, model_data: ModelData) -> Component:
        longest = np.bincount(gaps.visits.person[gaps.rows], gaps.stop - gaps.start).max()
        if longest < _LEAST_OF_A_STEP * self.step:
            warn(
                Note(
                    "follow_up_shorter_than_step",
                    "Nobody is followed for more than {longest:.2g} years, so {step:.4g}-year steps rest on a small "
                    "part of a step and misplace the moves. Give Logit a `step` near the time between visits, such as "
                    "step={usual:.3g}, or use ms.Markov.",
                    longest=longest,
                    step=fact.setting(self.step),
                    usual=np.median(gaps.stop - gaps.start),
                )
            )
        length = gaps.in_steps(self.step)
        regressions: list[Multinomial] | list[PanelRegression]
        if self._are_single_steps(gaps):
            _check_direct(gaps, model_data)
            origins = dict.fromkeys(origin for origin, _ in assigned)
            outcomes = [[transition for transition in assigned if transition[0] == origin] for origin in origins]
            trials = np.ones(len(length))
            regressions = [assigned[moves[0]]._from_origin(moves, gaps, trials, model_data) for moves in outcomes]
            designs = {
                transition: regression.design for regression in regressions for transition in regression.transitions
            }
        else:
            gap, number = expand(np.ceil(length).astype(np.intp))
            age = (gaps.start[gap] + number * self.step).round(DIFFERENCE_DECIMALS)
            steps = GapSteps(gap, np.minimum(length[gap] - number, 1), age, age, {}, are_banded=False)
            formulas = {transition: (family.formula, family.penalty) for transition, family in assigned.items()}
            regressions = [PanelRegression(model_data, gaps, steps, formulas, step=self.step)]
            designs = regressions[0].designs
        words = tuple(assigned[transition]._describe_multinomial() for transition in designs)
        predictor = StepProbabilities(
            tuple(designs), words, f"steps of {self.step:.6g}", float(self.step), tuple(designs.values())
        )
        return Component(predictor, list(regressions))

    def _describe_multinomial(self) -> Note:
        return Note(
            "multinomial_logit",
            "Multinomial logit on {formula}, {choices}",
            paper="discrete-time multinomial logistic {model} (Allison, 1982) of the transition probabilities "
            "{choices}",
            formula=fact.formula(self.formula),
            choices=self._choices(),
            model="model",
        )

    def _describe_binary(self) -> Note:
        logit, cloglog = phrase("logit", paper="logistic"), phrase("cloglog", paper="complementary log-log")
        return Note(
            "binary_logit",
            "Binary {link} on {formula}, {choices}",
            paper="discrete-time {link} {model} (Allison, 1982) of the transition probability {choices}",
            link=logit if self.link == "logit" else cloglog,
            formula=fact.formula(self.formula),
            choices=self._choices(),
            model="model",
        )

    def _choices(self) -> fact.Fact:
        return fact.several([phrase("in {step:.4g}-year steps", step=fact.setting(self.step))])

    def _from_origin(
        self, outcomes: list[Transition], gaps: Gaps, trials: FloatArray, model_data: ModelData
    ) -> Multinomial:
        """The regression of one origin's gaps, each a single step. Those with none of the outcomes count `trials`."""
        origin = outcomes[0][0]
        if not len(gap := np.flatnonzero(gaps.origin == model_data.space.index(origin))):
            raise ModelError(
                f"Nobody in {origin!r} is seen again, so its moves cannot be estimated. Remove them, or the state."
            )
        moves = gaps.destination[gap] == np.array([model_data.space.index(state) for _, state in outcomes])[:, None]
        frame, row = gaps.frame(self._variables, gap, gaps.start[gap])
        counts = np.vstack([~moves.any(axis=0) * trials[gap], moves])
        subject = listing(map(arrow, outcomes))
        formula = parse_formula(self.formula)
        return Multinomial(
            formula, subject, outcomes, frame.iloc[row], counts, gaps.rows[gap], model_data, self.link, self.penalty
        )

    def _binary(self, transition: Transition, model_data: ModelData) -> Component:
        likelihood = f"binary steps of {self.step:.6g}"
        if model_data.records.is_panel:
            regression = self._binary_on_panel(transition, model_data)
        elif (risk := RiskSet.of(model_data, transition)).events.any():
            regression = self._binary_on_spells(risk, model_data)
        else:
            return never(transition, likelihood)
        words = (self._describe_binary(),)
        return Component(
            BinaryRates((transition,), words, likelihood, float(self.step), (regression.design,), self.link),
            [regression],
        )

    def _binary_on_panel(self, transition: Transition, model_data: ModelData) -> Multinomial:
        gaps = Gaps.of(model_data, "Logit", only=[transition])
        origin, destination = map(model_data.space.index, transition)
        length, visits = gaps.in_steps(self.step), gaps.visits
        unsure = (gaps.destination < 0) & visits.possible[gaps.rows + 1, destination]
        if (odd := visits.possible[gaps.rows, origin] & ((length > 1) | unsure | (gaps.origin < 0))).any():
            raise ModelError(
                f"A binary Logit needs known states at most one step apart, and {counted(int(odd.sum()), 'gap')} at "
                f"risk of {arrow(transition)!r} are longer or have an unknown state. Use ms.Markov, or one ms.Logit "
                "for the whole model."
            )
        ends = gaps.destination[gaps.origin == origin]
        if len(ends):
            self._warn_of_long_steps(transition, float(np.mean((ends >= 0) & (ends != origin) & (ends != destination))))
        return self._from_origin([transition], gaps, length, model_data)

    def _warn_of_long_steps(self, transition: Transition, other_exits: float, all_exits: float = 0.0) -> None:
        """Exits are per step at risk. -log(1 - p) cannot see a move that another pre-empts, nor how early it comes."""
        if other_exits > _MOST_OTHER_EXITS or all_exits > _MOST_EXITS:
            warn(
                Note(
                    "logit_steps_too_long",
                    "People leave {origin!r} too fast for {step:.4g}-year steps, so a binary Logit may understate the "
                    "rate of {move!r}. Use a shorter step, Poisson for exact times, or Markov for a panel.",
                    origin=fact.state(transition[0]),
                    step=fact.setting(self.step),
                    move=fact.move(transition),
                )
            )

    def _binary_on_spells(self, risk: RiskSet, model_data: ModelData) -> Multinomial:
        """Steps count from the start of each observed stay, so that nobody joins one part of the way through."""
        exits = np.count_nonzero(risk.records.destination[risk.rows] >= 0) * self.step / np.sum(risk.stop - risk.start)
        # Exact times allow for other exits to first order, so these matter only where stays are shorter than steps.
        self._warn_of_long_steps(risk.transition, 0.0, float(exits))
        formula = parse_formula(self.formula)
        stay_start = _observed_since(risk)
        pieces = cut(risk, {"duration": BandGrid.of(self.step)}, zeros={"duration": stay_start})
        row = pieces.row
        age = np.round(stay_start[row] + pieces.clocks["duration"] - self.step / 2, DIFFERENCE_DECIMALS)
        frame = risk.covariates(formula.covariates()).iloc[row].assign(age=age)
        if "period" in formula.clocks:
            frame["period"] = calendar_year(-risk.zero("period")[row], age)
        moves = pieces.last & (risk.events[row] > 0)
        counts = np.array(
            [~_in_step_of_move(moves, risk.person[row], age, pieces) * (pieces.stop - pieces.start) / self.step, moves]
        )
        return Multinomial(
            formula, risk.subject, [risk.transition], frame, counts, risk.rows[row], model_data, self.link, self.penalty
        )


def _observed_since(risk: RiskSet) -> FloatArray:
    """For each row, the start of the unbroken run of rows at risk that it belongs to."""
    continues = (np.diff(risk.person) == 0) & (risk.start[1:] == risk.stop[:-1])
    return risk.start[np.maximum.accumulate(np.where(np.append(False, continues), 0, np.arange(len(risk.rows))))]


def _in_step_of_move(moves: BoolArray, person: IntArray, age: FloatArray, pieces: Cut) -> BoolArray:
    """The pieces that lead up to a move within its step. They form one trial, however the spell was cut into rows."""
    continues = (np.diff(person) == 0) & (np.diff(age) == 0) & (pieces.start[1:] == pieces.stop[:-1]) & ~moves[:-1]
    trial = np.append(0, np.cumsum(~continues))
    return np.asarray(np.bincount(trial, moves)[trial] > 0)


def _check_direct(gaps: Gaps, model_data: ModelData) -> None:
    """Within one step, each change between known states must be a transition of the model."""
    space = model_data.space
    allowed = np.eye(len(space.states), dtype=bool)
    allowed[space.origins, space.destinations] = True
    known = (gaps.origin >= 0) & (gaps.destination >= 0)
    if len(wrong := np.flatnonzero(known & ~allowed[gaps.origin, gaps.destination])):
        rule = f"{listing(map(arrow, space.transitions), 30)}, and one is made in a step"
        raise gaps.refuse(wrong, wrong, rule, "Add the transition, use a shorter step, or correct those records.")

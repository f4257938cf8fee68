"""The current format of a saved fit: every kind of record, its keys, and the class that it stands for.

Reading builds only these classes, and those that a registered family brings. To rename an attribute, write
`key=attribute` here. To add or change a key, give earlier files a value for it in `versions`.
"""

import re
from string import Formatter
from typing import Any, get_args

from msltreg._core.ages import BandGrid
from msltreg._core.fact import Fact, FactType
from msltreg._core.notes import Note, Voice
from msltreg._core.states import StateParts, StateSpace
from msltreg._core.stored import StoredAs
from msltreg.data.summary import DataSummary
from msltreg.estimation.regression import Coefficient
from msltreg.families.apportioned import ApportionedRates
from msltreg.families.base import PREDICTOR_KEYS
from msltreg.families.by_group import ByGroup
from msltreg.families.cox.baseline import CoxRates
from msltreg.families.cox.jumps import CoxJumps
from msltreg.families.cox.support import BaselineSupport
from msltreg.families.known import KnownRates
from msltreg.families.logit.stepwise import BinaryRates, StepProbabilities
from msltreg.families.loglinear import LogLinear
from msltreg.families.prevalence import PrevalenceModel
from msltreg.formula.coding import CodedFactor, Coding
from msltreg.formula.design import Design
from msltreg.formula.prediction_rows import CovariateSummary, Groups
from msltreg.inference.intervals import BootstrapPercentile, IntervalMethod, ReplicateVariance
from msltreg.model.fitted import Draws, FittedModel
from msltreg.model.people.stay_lengths import ObservedStays, StayLengths
from msltreg.wording.suppression import Suppression
from msltreg.wording.voices import Paper


def _note(code: str, summary: str, paper: str | None, values: dict[str, Any]) -> Note:
    """Both wordings are tried now, so that a damaged one cannot fail later in a report."""
    for wording, voice in ((summary, Voice()), ("" if paper is None else paper, Paper(Suppression()))):
        for _, name, form, conversion in Formatter().parse(wording):
            is_too_wide = re.search(r"\d{3}", form or "")
            if name is not None and (name not in values or conversion not in (None, "r") or is_too_wide):
                raise ValueError("a note has an unknown field or format")
        voice.fill(wording, values)
    return Note.restored(str(code), summary, paper, values)


def _fact(type: FactType, value: Any, style: tuple[Any, ...]) -> Fact:
    if type not in get_args(FactType) or (type in ("ids", "several") and style[-1] not in (False, True)):
        raise ValueError("a note has an unknown type of value")
    return Fact(type, value, style)


LAYOUT = [
    StoredAs(
        "estimates",
        FittedModel,
        "space predictors prevalence draws is_baseline covariance errors df coefficients basis diverged ties "
        "loglik n_parameters likelihoods is_weighted covariates observed_ages first_state data notes software "
        "warnings stays missed_onsets ages_by_group df_by_group excluded_cases",
    ),
    StoredAs("note", Note, "code summary paper values", _note),
    StoredAs("fact", Fact, "type value style", _fact),
    StoredAs("state_space", StateSpace, "living absorbing transitions parts"),
    StoredAs("state_parts", StateParts, "by_state is_crossed"),
    StoredAs(
        "data_summary",
        DataSummary,
        "shape people rows person_years ages years moves first_seen prevalent ties people_set_aside "
        "rows_set_aside notes missing analysed clock labels",
    ),
    StoredAs("covariate", CovariateSummary, "levels is_numeric extremes typical ages typical_by_age"),
    StoredAs(
        "coefficient",
        Coefficient,
        "origin destination name term covariates factors constants penalty parts by is_overall is_misreading",
    ),
    StoredAs("coded_factor", CodedFactor, "kind code variable suffix level reference"),
    StoredAs("prevalence", PrevalenceModel, "formula design states ages at"),
    StoredAs("observed_stays", ObservedStays, "at_entry followed"),
    StoredAs("stay_lengths", StayLengths, "ages durations shares unknown"),
    StoredAs("draws", Draws, "parameters rule failures"),
    StoredAs("no_draws", IntervalMethod, "method"),
    StoredAs("percentiles", BootstrapPercentile, "method replicates df"),
    StoredAs("scaled_squares", ReplicateVariance, "method scales df"),
    StoredAs("design", Design, "coding basis constant unsupported"),
    StoredAs("coding", Coding, "text subject constants levels widths contrasts"),
    StoredAs("bands", BandGrid, "listed closed bounded added"),
    StoredAs("groups", Groups, "by levels"),
    StoredAs("log_linear", LogLinear, f"{PREDICTOR_KEYS} designs bands duration_edges holds_age open_from"),
    StoredAs("cox", CoxRates, f"{PREDICTOR_KEYS} design clock bands baseline_edges duration_edges strata support"),
    StoredAs("cox_jumps", CoxJumps, f"{PREDICTOR_KEYS} times banded"),
    StoredAs("cox_support", BaselineSupport, "first end exposure spans centres thin head tail outlasting"),
    StoredAs("by_group", ByGroup, f"{PREDICTOR_KEYS} groups parts ends"),
    StoredAs("fixed", KnownRates, f"{PREDICTOR_KEYS} starts rates groups"),
    StoredAs("apportioned", ApportionedRates, f"{PREDICTOR_KEYS} overall contrasts groups strata share_edges nearest"),
    StoredAs("step_probabilities", StepProbabilities, f"{PREDICTOR_KEYS} designs step"),
    StoredAs("binary_rates", BinaryRates, f"{PREDICTOR_KEYS} designs step link"),
]

"""Whether one fit is a special case of another, and the tests between them.

A fit with `by` contains the pooled model only if its groups have that model's knots and bands. Each group chooses its
own by default, so for a test the groups are fitted again with the pooled ones, as written-out interactions would be.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, listing, silenced, warn
from msltreg._core.notes import Note
from msltreg._core.states import Transition, arrow
from msltreg.estimation.regression import with_group
from msltreg.families.base import Predictor
from msltreg.families.by_group import ByGroup, values_of
from msltreg.families.cox.baseline import CoxRates
from msltreg.formula.coding import Coding
from msltreg.model.estimates.coefficients import result_of_test
from msltreg.model.fitted import FittedModel
from msltreg.model.setup import with_model_data
from msltreg.model.solve import ImputationFit, fit_prepared

_OPTIONS = {"age": "bands", "duration": "duration_bands"}
_ROUNDING = 1e-9


class _TransitionModel(NamedTuple):
    """One transition's model in one group, or in everyone."""

    transition: Transition
    predictor: Any
    values: dict[str, object]  # of `by`

    @property
    def coding(self) -> Coding | None:
        """None where its rates do not come from one formula."""
        if hasattr(self.predictor, "designs"):
            design = self.predictor.designs[self.predictor.transitions.index(self.transition)]
        else:
            design = getattr(self.predictor, "design", None)
        return None if design is None else design.coding

    @property
    def likelihood(self) -> object:
        """A separate Cox fit compares people only within its group, so the group is a stratum too."""
        if isinstance(self.predictor, CoxRates):
            return self.predictor.clock, frozenset([*self.predictor.strata.by, *self.values])
        return self.predictor.likelihood

    def positions(self, fitted: FittedModel) -> list[int]:
        return [
            j for j, c in enumerate(fitted.coefficients) if (c.transition, dict(c.by)) == (self.transition, self.values)
        ]


def _parts(fitted: FittedModel) -> Iterator[_TransitionModel]:
    for whole, _ in fitted.predictors:
        each: list[tuple[Predictor, dict[str, object]]] = [(whole, {})]
        if isinstance(whole, ByGroup):
            each = list(zip(whole.parts, values_of(whole.groups), strict=True))
        for predictor, values in each:
            yield from (_TransitionModel(t, getattr(predictor, "banded", predictor), values) for t in whole.transitions)


def _pairs(larger: FittedModel, smaller: FittedModel) -> list[tuple[_TransitionModel, _TransitionModel]]:
    """The parts of the two fits that describe the same transition of the same people."""
    return [
        (big, small)
        for big in _parts(larger)
        for small in _parts(smaller)
        if big.transition == small.transition and all(big.values.get(name, x) == x for name, x in small.values.items())
    ]


def _divides(larger: FittedModel, smaller: FittedModel) -> bool:
    """Whether the larger fits groups separately that the smaller pools."""
    return any(set(big.values) > set(small.values) for big, small in _pairs(larger, smaller))


def comparable(larger: Sequence[ImputationFit], smaller: ImputationFit) -> list[FittedModel]:
    """The larger fit's imputations, with the smaller's knots and default bands if its groups chose others."""
    one, other = larger[0].fitted, smaller.fitted
    _check_same_data(one, other)
    if _divides(one, other):
        _check_same_likelihood(one, other)
        pairs = _pairs(one, other)
        if any(_has_own_constants(*pair) or _clocks_cut_otherwise(*pair, one) for pair in pairs):
            return [_refitted(imputation, smaller, pairs) for imputation in larger]
    return [imputation.fitted for imputation in larger]


def _has_own_constants(big: _TransitionModel, small: _TransitionModel) -> bool:
    if big.coding is None or small.coding is None:
        return False
    theirs = small.coding.constants
    return any(not np.array_equal(own, theirs.get(call, own)) for call, own in big.coding.constants.items())


def _refitted(
    larger: ImputationFit, smaller: ImputationFit, pairs: list[tuple[_TransitionModel, _TransitionModel]]
) -> FittedModel:
    need = "A test between fits whose groups chose their own knots or bands"
    prepared, pooled = larger.with_data(need).prepared, smaller.with_data(need).prepared.model_data
    if pooled.by:
        raise ModelError(f"{need} needs a smaller fit without `by`. Or give both the same `knots` and bands.")
    families: dict[Transition, Any] = dict(prepared.model_data.families)
    knots: dict[Any, Any] = {}
    for big, small in pairs:
        if big.coding is not None and small.coding is not None:
            constants = big.coding.constants | small.coding.constants
            of_group = knots.setdefault((with_group(tuple(big.values.items()), ""), ""), {})
            of_group[big.coding.subject, big.coding.text] = constants
        for clock in _clocks_cut_otherwise(big, small, larger.fitted):
            given = [getattr(own.families[big.transition], _OPTIONS[clock], 1) for own in (prepared.model_data, pooled)]
            if not np.array_equal(given[0], given[1]):
                raise _other_bands(clock, big.transition)
            edges = (
                small.predictor.edges(*larger.fitted.data.ages) if clock == "age" else small.predictor.duration_edges
            )
            families[big.transition] = replace(families[big.transition], **{_OPTIONS[clock]: edges})
    with silenced():  # the user has heard all that there is to say of this model
        again = with_model_data(prepared, replace(prepared.model_data, families=families, knot_cache=knots))
        return fit_prepared(again, "arrays", "person" if larger.fitted.errors == "person" else None).fitted


def _clocks_cut_otherwise(big: _TransitionModel, small: _TransitionModel, larger: FittedModel) -> list[str]:
    """Finer bands fit better by themselves. Only with a rate for each band do they also contain the coarser model."""
    if larger.data.people is None:  # counts bring their own bands
        return []
    finer, differing = big.predictor.time_scales(*larger.data.ages), []
    alone = [c.parts[0] for c in larger.coefficients if c.transition == big.transition and c.parts and not c.parts[1:]]
    by_band = {part.variable for part in alone if part.has_levels}
    for clock, scale in small.predictor.time_scales(*larger.data.ages).items():
        both = (finer.get(clock, scale), scale)
        own, theirs = ([x for x in one if isinstance(x, float)] for one in both)
        options = [[x for x in one if not isinstance(x, float)] for one in both]
        shared = min(len(own), len(theirs))  # a group's longest stay may be shorter than the others'
        is_same = own[:shared] == theirs[:shared] and options[0] == options[1]
        is_same &= len(own) == len(theirs) or set(big.values) != set(small.values)
        if not is_same and not (clock in by_band and set(theirs[1:-1]) <= set(own)):
            differing.append(clock)
    return differing


def _other_bands(clock: str, transition: Transition) -> ModelError:
    return ModelError(
        f"The fits cut {clock} into different bands for {arrow(transition)!r}, so neither is a special case of the "
        "other. Give both the same bands, or compare `aic`."
    )


def _check_same_data(larger: FittedModel, smaller: FittedModel) -> None:
    one, other = larger.data, smaller.data
    sizes = {"in all": (one.person_years, other.person_years)}
    shared = [t for t in smaller.space.transitions if t in larger.space.transitions]
    sizes |= {f"for {arrow(t)!r}": (one.at_risk(t)[0], other.at_risk(t)[0]) for t in shared}
    differing = [where for where, years in sizes.items() if not np.isclose(*years, rtol=1e-9)]
    if differing or (one.people, one.moves) != (other.people, other.moves):
        where = differing[0] if differing else "in all"
        raise ModelError(
            f"The fits are to different data ({sizes[where][0]:,.0f} and {sizes[where][1]:,.0f} person-years {where}), "
            "as when only one uses a covariate with missing values. Fit both to the rows that have it."
        )


def _check_same_likelihood(larger: FittedModel, smaller: FittedModel) -> None:
    for big, small in _pairs(larger, smaller):
        # A group in which nobody makes a move has no regression for it, so the other groups must show its kind.
        if big.likelihood == small.likelihood or any(part.values and part.coding is None for part in (big, small)):
            continue
        is_cox = isinstance(big.predictor, CoxRates) and isinstance(small.predictor, CoxRates)
        if is_cox and (apart := sorted(set(big.values) ^ set(small.values))):
            raise ModelError(
                f"Separate Cox fits have a baseline for each group of {listing(apart)}, so they can be compared only "
                f"with a model that has too. Give the pooled model the same clock, and strata={apart!r}."
            )
        raise _other_families()
    if set(larger.likelihoods) - set(smaller.likelihoods) and len(larger.likelihoods) > len(smaller.likelihoods):
        raise _other_families()
    if not set(smaller.space.transitions) <= set(larger.space.transitions):
        raise _other_families()


def _other_families() -> ModelError:
    return ModelError(
        "The fits use different families or steps, whose likelihoods cannot be compared. Use the same in both."
    )


def likelihood_ratio(larger_fit: ImputationFit, smaller_fit: ImputationFit) -> pd.DataFrame:
    smaller = smaller_fit.fitted
    _check_same_data(larger_fit.fitted, smaller)
    for fitted in (larger_fit.fitted, smaller):
        if fitted.is_weighted or np.isfinite(fitted.df) or any(c.penalty for c in fitted.coefficients):
            raise ModelError(
                "A likelihood-ratio test does not hold with weights, a survey or a penalty. Use wald_test()."
            )
    larger = comparable([larger_fit], smaller_fit)[0]
    if _divides(larger, smaller):
        extra = [term for pair in _pairs(larger, smaller) for term in _within(*pair, larger)[1]]
    else:
        _check_same_likelihood(larger, smaller)
        for big, small in _pairs(larger, smaller):
            for clock in _clocks_cut_otherwise(big, small, larger):
                raise _other_bands(clock, big.transition)
        extra = [key[2] for key in {c.key for c in smaller.coefficients} - {c.key for c in larger.coefficients}]
    statistic = 2 * (larger.loglik - smaller.loglik)
    df = round(_n_parameters(larger) - _n_parameters(smaller))
    if df < 1 or statistic < -1e-6:
        raise ModelError(
            "The other fit is not a special case of this one. Call larger.lr_test(smaller), or compare `aic`."
        )
    if extra:
        warn(
            Note(
                "terms_not_nested",
                "The smaller model has terms that the larger lacks ({terms!r}). The test holds only if the larger can "
                "reproduce them, as a spline can a line. Otherwise compare `aic`.",
                terms=fact.several(map(fact.setting, sorted(set(extra))), most=4),
            )
        )
    if len(larger.space.transitions) > len(smaller.space.transitions):
        warn(
            Note(
                "test_on_boundary",
                "The smaller model lacks a transition. A rate of 0 is on the boundary, so this p-value is too large.",
            )
        )
    return result_of_test(max(statistic, 0.0), df, np.inf)


def _n_parameters(fitted: FittedModel) -> float:
    """A group in which nobody makes a move lists no coefficients for it, but was as free as the others."""
    sizes = [(part.transition, len(part.positions(fitted))) for part in _parts(fitted)]
    return fitted.n_parameters + sum(max(n for t, n in sizes if t == own) for own, size in sizes if not size)


def _within(big: _TransitionModel, small: _TransitionModel, larger: FittedModel) -> tuple[FloatArray | None, list[str]]:
    """[group's column, pooled column]: each pooled column within the group; and the names of those that it lacks."""
    if big.coding is None or small.coding is None:
        return None, []
    group = pd.DataFrame({name: larger.covariates[name].column([value]) for name, value in big.values.items()})
    weights = big.coding.reproducing(small.coding, group)
    return weights, [name for name, own in zip(small.coding.names, weights.T, strict=True) if np.isnan(own).any()]


def restrictions_of_fit(larger: FittedModel, smaller: FittedModel) -> FloatArray:
    """[restriction, coefficient]: the terms that the smaller model lacks are 0, and those it shares are equal."""
    if _divides(larger, smaller):
        return _restrictions_of_pooling(larger, smaller)
    rows = dict(zip((c.key for c in larger.coefficients), np.eye(len(larger.coefficients)), strict=True))
    kept = {c.key for c in smaller.coefficients}
    if not kept <= set(rows) or larger.likelihoods != smaller.likelihoods:
        raise _no_wald_test()
    dropped = [row for key, row in rows.items() if key not in kept]
    return np.reshape(dropped + [rows[one.key] - rows[other.key] for one, other in smaller.ties], (-1, len(rows)))


def _restrictions_of_pooling(larger: FittedModel, smaller: FittedModel) -> FloatArray:
    """The groups' coefficients are A times the pooled ones, so all that is orthogonal to the columns of A is 0."""
    from scipy.linalg import null_space

    implied = np.zeros((len(larger.coefficients), len(smaller.coefficients)))
    for big, small in _pairs(larger, smaller):
        rows, columns = big.positions(larger), small.positions(smaller)
        weights, lacking = _within(big, small, larger)
        if lacking or (weights is None and (rows or columns)):
            raise _no_wald_test()
        if weights is not None:  # a Cox model's first column, the intercept, has no coefficient
            implied[np.ix_(rows, columns)] = weights[len(weights) - len(rows) :, weights.shape[1] - len(columns) :]
    for first, other in (map(smaller.coefficients.index, pair) for pair in smaller.ties):
        implied[:, first] += implied[:, other]
        implied[:, other] = 0
    tested = np.array([c.transition in larger.space.transitions for c in larger.coefficients])
    se = np.sqrt(np.diag(larger.coefficient_covariance))
    se = np.where(se > 0, se, 1)[tested]
    basis = null_space((implied[tested] / se[:, None]).T, rcond=_ROUNDING).T
    return np.asarray(np.where(np.abs(basis) > _ROUNDING, basis / se, 0) @ np.eye(len(tested))[tested])


def _no_wald_test() -> ModelError:
    return ModelError(
        "A Wald test needs a smaller fit of the same families, with only terms that this one has. Try lr_test()."
    )

"""`MultistateModel`: data and a regression for each transition."""

from collections.abc import Sequence
from typing import Any, get_args

from msltreg._core import fact
from msltreg._core.choices import CovarianceKind, Engine
from msltreg._core.columns import name_list
from msltreg._core.errors import DataError, ModelError, check_choice, listing, recording, warn
from msltreg._core.notes import Note
from msltreg._core.states import State, Transition, TransitionKey, arrow
from msltreg.data.base import Data
from msltreg.data.checks.namesakes import check_namesakes
from msltreg.families.prevalence import Prevalence
from msltreg.formula.coding import KnotCache
from msltreg.formula.parsing import CLOCKS, parse_formula
from msltreg.inference.survey import Survey
from msltreg.model.fit import Fit
from msltreg.model.people.inclusion import with_weight
from msltreg.model.setup import PreparedModel, prepare
from msltreg.model.solve import fit_prepared
from msltreg.model.specification import Hazards, Shared, Specification, specify


class MultistateModel:
    """A multistate model with a regression for each transition, ready to be fitted.

    Age is the time scale, and people are at risk only at the ages at which they were observed, which allows for left
    truncation and right censoring. Call `fit` to estimate the model, and then `Fit.life_table` for health expectancies.

    A spell, or in a panel an interval between visits, is left out only of the regressions that need a covariate which
    is missing at its start. The person's other follow-up is kept, and the summary counts what was set aside.

    Parameters
    ----------
    data : Histories, Panel, Counts or list
        `Histories`, a `Panel` or `Counts`; or a list of them, one for each multiple imputation.
    hazards : str, family or dict
        A formula such as `"age + sex"` or a family (`Poisson`, `Cox`, `Markov`, `Logit`, `Known` or `Apportioned`) for
        all transitions, or a dictionary with one for each. A key is a transition such as `"healthy -> ill"`, or a state
        that stands for all the transitions out of it. A bare formula means the piecewise exponential model, `Poisson`,
        or for a panel `Markov`.
    transitions : list, optional
        The transitions that the model allows. By default they are the keys of `hazards`, or else those observed.
    weights : str, optional
        The column of sampling weights. They may change between a person's rows, and their scale never matters.
    survey : Survey, optional
        The strata and primary sampling units, or the replicate weights, of a complex survey.
    prevalence : str or Prevalence, optional
        A formula for a multinomial logistic regression of the state at entry, or a `Prevalence`. It gives life tables
        their starting mix of states, and is refitted in every bootstrap replicate.
    shared : dict or list of dict, optional
        Terms with one effect on several transitions, as in `{"age": ["healthy -> dead", "ill -> dead"]}`; or a list of
        such dictionaries.
    by : str or list of str, optional
        One or more columns, such as `"sex"`, whose groups get separate fits under one bootstrap. Profiles name a group
        as they do a covariate, so contrasts and decompositions work across groups.

    References
    ----------
    Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and multi-state models. Statistics
    in Medicine 26:2389–2430.

    Schoen R (1988). Modeling Multigroup Populations. New York: Plenum.

    Examples
    --------
    >>> import msltreg as ms
    >>> histories = ms.Histories.from_onsets(
    ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
    ...     baseline_age="baseline_age", unit="days",
    ... )
    >>> fit = ms.MultistateModel(histories, "age + sex").fit()
    >>> ratios = fit.ratios("sex")[["origin", "destination", "ratio", "lower", "upper"]]
    >>> print(ratios.round(2).to_string(index=False))
     origin destination  ratio  lower  upper
    healthy         cvd   1.45   1.28   1.63
    healthy        dead   1.67   1.41   1.98
        cvd        dead   1.08   0.94   1.24
    """

    def __init__(
        self,
        data: Data[Any] | Sequence[Data[Any]],
        hazards: Hazards,
        *,
        transitions: Sequence[TransitionKey] | None = None,
        weights: str | None = None,
        survey: Survey | None = None,
        prevalence: str | Prevalence | None = None,
        shared: Shared | None = None,
        by: str | Sequence[str] | None = None,
    ) -> None:
        groups = tuple(dict.fromkeys(name_list(by)))
        if clocks := [name for name in groups if name in CLOCKS]:
            raise ModelError(
                f"`by` is for groups of people, and {clocks[0]!r} advances. Use it in the formula instead."
            )
        if prevalence is not None:
            prevalence = (prevalence if isinstance(prevalence, Prevalence) else Prevalence(prevalence))._by(groups)
        knot_cache: KnotCache = {}
        with recording() as self._warnings:
            sets = _data_sets(data)
            observed = list(dict.fromkeys(move for one in sets for move in with_weight(one, weights).transitions))
            specification = specify(sets[0]._records, observed, hazards, transitions)
            check_namesakes(sets[0]._records, sets[0]._log, _variables(specification, prevalence))
            self._prepared = [
                prepare(one, specification, weights, survey, prevalence, groups, shared, knot_cache) for one in sets
            ]
        self._warnings[:0] = [message for one in sets for message in one._log.cautions]
        _check_poolable(self._prepared)

    @property
    def states(self) -> tuple[State, ...]:
        """The living states, then the absorbing ones."""
        return self._prepared[0].model_data.space.states

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions that the model allows, as pairs of states."""
        return self._prepared[0].model_data.space.transitions

    def fit(self, *, engine: Engine = "auto", cov: CovarianceKind | None = None) -> Fit:
        """Estimate the regression of every transition.

        Parameters
        ----------
        engine : one of "auto", "library" or "arrays", default "auto"
            `"library"` fits with statsmodels or lifelines, `"arrays"` with our own solver, and `"auto"` with the
            library wherever that is quick. They give the same estimates.
        cov : one of "model" or "person", optional
            The kind of standard error: `"model"` for model-based, or `"person"` for cluster-robust with each person as
            a cluster. By default they are model-based without weights, cluster-robust with weights, and design-based
            with a survey.

        Returns
        -------
        Fit
            The fitted model. Call its `bootstrap` or `delta` method if its life tables are to have confidence
            intervals.
        """
        check_choice("engine", engine, get_args(Engine))
        check_choice("cov", cov, [None, *get_args(CovarianceKind)])
        with recording() as given:
            imputations = [fit_prepared(prepared, engine, cov) for prepared in self._prepared]
        return Fit(tuple(imputation.with_warnings([*self._warnings, *given]) for imputation in imputations))

    def __repr__(self) -> str:
        return f"<MultistateModel of {', '.join(map(arrow, self.transitions))}; call .fit()>"


def _data_sets(data: Data[Any] | Sequence[Data[Any]]) -> list[Data[Any]]:
    sets = list(data) if isinstance(data, list | tuple) else [data]
    checked = [one for one in sets if isinstance(one, Data)]
    if not checked or len(checked) < len(sets):
        raise DataError(
            f"A model needs Histories, a Panel or Counts, not {type(sets[0] if sets else data).__name__}. Build them "
            "first, as with ms.Histories.from_onsets(frame, ...)."
        )
    if any(type(one) is not type(checked[0]) or one.states != checked[0].states for one in checked):
        raise DataError("The imputations differ in their kind of data or their states. Build each in the same way.")
    if len(sizes := {one._records.n_people for one in checked}) > 1:
        warn(
            Note(
                "imputations_differ_in_size",
                "Imputations should complete the same people, but these have from {fewest} to {most}. Check them.",
                fewest=fact.count(min(sizes)),
                most=fact.count(max(sizes)),
            )
        )
    return checked


def _variables(specification: Specification, prevalence: Prevalence | None) -> list[str]:
    used = [name for family in specification.families.values() for name in family._variables]
    return used if prevalence is None else used + parse_formula(prevalence.formula).variables()


def _check_poolable(imputations: list[PreparedModel]) -> None:
    keys = [[c.key for regression in one.regressions for c in regression.coefficients] for one in imputations]
    for number, names in enumerate(keys):
        if names != keys[0]:
            odd = sorted(f"{name} of {arrow((a, b))}" for a, b, name in set(names) ^ set(keys[0]))
            raise ModelError(
                f"Imputations 1 and {number + 1} do not have the same coefficients "
                f"({listing(odd, 4) or 'their order differs'}), so they cannot be pooled. Merge rare levels, or "
                "simplify that formula."
            )

"""Survey designs: strata and primary sampling units, or replicate weights that the survey supplies."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.choices import ReplicateMethod
from msltreg._core.errors import DataError, ModelError, check_choice, check_number, counted, is_number, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.values import find_column
from msltreg.data.recoding.eligibility import Outsiders
from msltreg.data.records import Records
from msltreg.data.weights import person_codes, weight_column
from msltreg.inference.intervals import ReplicateVariance

_RATIO_TOLERANCE = 0.01  # published weights are rounded
_RANK_TOLERANCE = 1e-5  # of the largest singular value, as in R's survey
_METHOD_NAMES = {"bootstrap": "bootstrap", "jackknife": "jackknife", "brr": "BRR", "fay": "Fay"}


@dataclass(frozen=True)
class Survey:
    """The design of a complex survey, for design-based standard errors and bootstrap replicates.

    The sampling weights themselves are given as the model's `weights`. Give either `strata` and `psu`, or `replicates`
    and `method`. Primary sampling units (PSUs) are treated as drawn with replacement, and their labels need only differ
    within a stratum. Strata with a single PSU are merged with each other, or with the next stratum if there is just
    one, and a warning says so. A subgroup's degrees of freedom count only the PSUs and strata that hold it.

    Parameters
    ----------
    strata : str, optional
        The column of strata.
    psu : str, optional
        The column of primary sampling units. Without it, people are the units.
    replicates : str or list of str, optional
        The columns of replicate weights, or the prefix that their names share before a number. They are whole weights,
        like the sampling weights, and not factors. The full weight is left out, even if it is named like one of them.
    method : one of "bootstrap", "jackknife", "brr" or "fay", optional
        How they were made: `"bootstrap"`, `"jackknife"`, `"brr"` or `"fay"`. With R replicates, each squared difference
        from the estimate counts 1/(R - 1), (R - 1)/R, 1/R and 1/(R (1 - fay)²) in that order.
    fay : float, optional
        Fay's coefficient, for that method.
    scale : float or list of float, optional
        What each squared difference counts instead: one number, or one a replicate. A stratified or paired jackknife
        needs this; see the survey's guide.
    df : float, optional
        The whole design's degrees of freedom, if the guide gives them. By default they are the rank of the replicate
        weights minus 1, which is R - 1 at most.

    References
    ----------
    Binder DA (1983). On the variances of asymptotically normal estimators from complex surveys. International
    Statistical Review 51:279–292.

    Rao JNK, Wu CFJ (1988). Resampling inference with complex survey data. Journal of the American Statistical
    Association 83:231–241.

    Judkins DR (1990). Fay's method for variance estimation. Journal of Official Statistics 6:223–239.
    """

    strata: str | None = None
    psu: str | None = None
    _: KW_ONLY
    replicates: str | Sequence[str] | None = None
    method: ReplicateMethod | None = None
    fay: float | None = None
    scale: float | Sequence[float] | None = None
    df: float | None = None

    def __post_init__(self) -> None:
        has_psus = self.strata is not None or self.psu is not None
        if has_psus == (self.replicates is not None):
            raise ModelError("A Survey takes either `strata` and `psu`, or `replicates`. Give one kind.")
        if has_psus and any(option is not None for option in (self.method, self.fay, self.scale, self.df)):
            raise ModelError(
                "`method`, `fay`, `scale` and `df` describe replicate weights. Leave them out with strata and PSUs."
            )
        if not has_psus:
            check_choice("method", self.method, list(_METHOD_NAMES))
        if (self.method == "fay" and self.scale is None) != (self.fay is not None):
            raise ModelError(
                "method='fay' needs Fay's coefficient, such as fay=0.5, or else `scale`. Nothing else takes `fay`."
            )
        if self.df is not None:
            check_number("df", self.df, positive=True)
        if self.fay is not None and not (is_number(self.fay) and self.fay < 1):
            raise ModelError(f"Fay's coefficient is a number below 1, such as fay=0.5, not {self.fay!r}.")


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """The primary sampling unit of each person, who without a survey is their own. PSUs run stratum by stratum."""

    psu: IntArray  # [person]
    sizes: IntArray  # [stratum]: how many PSUs it has
    is_survey: bool = False
    note: str = ""
    df: float = np.inf

    @classmethod
    def people(cls, n_people: int) -> Self:
        return cls(np.arange(n_people), np.array([n_people]))

    def df_among(self, people: BoolArray) -> float:
        """The PSUs that hold any of these people, less the strata that do. The others add nothing to a variance."""
        psus = np.unique(self.psu[people])
        return float(len(psus) - len(np.unique(np.searchsorted(np.cumsum(self.sizes), psus, side="right"))))

    def deviations(self, scores: Any) -> FloatArray:
        """Rows whose cross-product is the design variance of the total of `scores`, which has a row a person."""
        from scipy import sparse

        n = len(self.psu)
        totals = sparse.csr_array((np.ones(n), (self.psu, np.arange(n))), shape=(self.sizes.sum(), n)) @ scores
        totals = totals.toarray() if sparse.issparse(totals) else totals
        stratum = np.repeat(np.arange(len(self.sizes)), self.sizes)
        means = np.add.reduceat(totals, np.cumsum(self.sizes) - self.sizes) / self.sizes[:, None]
        return np.asarray((totals - means[stratum]) * np.sqrt(self.sizes / (self.sizes - 1))[stratum, None])


@dataclass(frozen=True, eq=False)
class SuppliedReplicates:
    """The replicate weights that a survey publishes in place of its strata and PSUs."""

    factors: FloatArray  # [person, replicate]: multiples of the sampling weight
    rule: ReplicateVariance
    is_survey = True
    note = ""

    @property
    def df(self) -> float:
        return self.rule.df

    def df_among(self, people: BoolArray) -> float:
        """Replicates that treat these people alike count once: their rank less 1, or the design's if all differ."""
        squares = np.linalg.eigvalsh(self.factors[people].T @ self.factors[people])
        rank = np.count_nonzero(squares > _RANK_TOLERANCE**2 * squares[-1])
        return self.df if rank == len(squares) else min(self.df, max(float(rank) - 1, 0))

    def weights(self, replicates: Sequence[int]) -> FloatArray:
        return np.ascontiguousarray(self.factors[:, replicates])


def read_sampling(
    survey: Survey | None, everyone: Records, included: Records, weights: str | None, outsiders: Outsiders | None = None
) -> SamplingDesign | SuppliedReplicates:
    """How the `included` were sampled. PSUs with none of them stay in, because they could have held such people."""
    if survey is None:
        return SamplingDesign.people(included.n_people)
    if not isinstance(survey, Survey):
        raise ModelError(f"`survey` must be an ms.Survey(...), not {survey!r}.")
    kept = pd.Index(everyone.ids).isin(included.ids)
    counts = np.ones(included.n_people, dtype=bool)
    if weights is not None:
        counts = np.maximum.reduceat(weight_column(included, weights), included.first_rows) > 0
    if survey.replicates is None:
        if outsiders is not None and everyone.has_people:
            everyone = outsiders.joined_to(everyone, [name for name in (survey.strata, survey.psu) if name])
        sampling = _strata_and_psus(survey, everyone)
        sampling = replace(sampling, psu=sampling.psu[np.flatnonzero(kept)])
        return replace(sampling, df=_checked_df(sampling, counts))
    if weights is None:
        raise ModelError("Replicate weights vary around the sampling weights. Name those in `weights` too.")
    names = _replicate_columns(survey.replicates, everyone, weights)
    kind = _METHOD_NAMES[str(survey.method)]
    method = phrase("the survey's {n:,} {kind} replicate weights", n=fact.setting(len(names)), kind=kind)
    rule = ReplicateVariance(method, _scales(survey, len(names)), df=float(survey.df or len(names) - 1))
    supplied = SuppliedReplicates(_factors(everyone, weights, names)[kept], rule)
    return replace(supplied, rule=rule.with_df(_checked_df(supplied, counts)))


def weights_note(weights: str) -> Note:
    return Note(
        "weighted",
        "Estimates are weighted by {weights}.",
        paper="We weighted all estimates, using the {weights:weights}.",
        weights=fact.variable(weights),
    )


def df_by_group(
    sampling: SamplingDesign | SuppliedReplicates,
    person: IntArray,
    group: IntArray,
    groups: Sequence[Mapping[str, Any]],
) -> FloatArray:
    """Each group's degrees of freedom, from the `person` and the `group` of the rows that have weight."""
    if not sampling.is_survey or sampling.df == 0:
        return np.full(len(groups), sampling.df)
    people = np.arange(len(sampling.psu if isinstance(sampling, SamplingDesign) else sampling.factors))
    return np.array([_checked_df(sampling, np.isin(people, person[group == n]), x) for n, x in enumerate(groups)])


def _checked_df(
    sampling: SamplingDesign | SuppliedReplicates, people: BoolArray, values: Mapping[str, Any] | None = None
) -> float:
    if (df := sampling.df_among(people)) == 0 and people.any():
        warn(
            Note(
                "no_survey_df",
                "{who} lie in one PSU of a stratum at most, which leaves the survey no degrees of freedom for them. "
                "Their results have no confidence limits or p-values, and their standard errors may be far too small. "
                "Study a wider group.",
                who=phrase("People with {values}", values=fact.profile(values)) if values else "The people analysed",
            )
        )
    return df


def _strata_and_psus(survey: Survey, records: Records) -> SamplingDesign:
    n = records.n_people
    stratum, labels = person_codes(records, survey.strata, "a stratum") if survey.strata else (np.zeros(n, int), None)
    psu = person_codes(records, survey.psu, "a PSU")[0] if survey.psu else np.arange(n)
    keys, psu = np.unique(stratum * n + psu, return_inverse=True)
    if len(keys) < 2:
        raise DataError("The survey has a single PSU, so its sampling variance cannot be estimated. Check `psu`.")
    psu_stratum = keys // n
    merged = ""
    if labels is not None and len(lonely := np.flatnonzero(np.bincount(psu_stratum) == 1)):
        into = lonely[0] if len(lonely) > 1 else lonely[0] + (1 if lonely[0] + 1 < len(labels) else -1)
        psu_stratum = np.where(np.isin(psu_stratum, lonely), into, psu_stratum)
        merged = phrase(
            "Strata with one PSU ({strata!r}) are merged with {partner}.",
            paper="We merged strata with one PSU ({strata!r}) with {partner}.",
            strata=fact.several(map(fact.setting, labels[lonely]), most=5),
            partner="each other" if len(lonely) > 1 else phrase("stratum {name!r}", name=fact.setting(labels[into])),
        )
        warn(
            Note(
                "lonely_psus",
                "{merged} The usual cause is deleting rows to study a subgroup: build the data from the whole sample "
                "and select the subgroup with keep=, which keeps every PSU in the design. Otherwise merge the strata "
                "as the survey's documentation advises.",
                merged=merged,
            )
        )
    rank = np.argsort(np.argsort(psu_stratum, kind="stable"))
    sizes = np.unique(psu_stratum, return_counts=True)[1]
    note = Note(
        "survey_design",
        "The survey has {psus} PSUs in {strata}.{merged}",
        paper="Variance estimates allowed for the survey design, with {psus} primary sampling units (PSUs) in "
        "{strata}.{merged}",
        psus=fact.size(len(keys)),
        strata=phrase("{n:,} strata", n=fact.setting(len(sizes))) if len(sizes) > 1 else phrase("1 stratum"),
        merged=merged and phrase(" {merged}", merged=merged),
    )
    return SamplingDesign(rank[psu], sizes, is_survey=True, note=note)


def _replicate_columns(replicates: str | Sequence[str], records: Records, weights: str) -> list[str]:
    if isinstance(replicates, str):
        prefix = replicates.casefold()
        ends = {
            name: str(name)[len(prefix) :] for name in records.covariates if str(name).casefold().startswith(prefix)
        }
        names = sorted((name for name, end in ends.items() if end.isdecimal()), key=lambda name: int(ends[name]))
    else:
        names = [find_column(name, records.covariates, "replicate weights") for name in replicates]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ModelError(f"`replicates` names {twice[0]!r} twice, so it would count twice. Name each column once.")
    full = _full_weights(names, records, weights)
    if full and not isinstance(replicates, str):
        warn(
            Note(
                "full_weight_among_replicates",
                "`replicates` lists {columns!r}, which is the full weight and no replicate. It is left out.",
                columns=fact.variables(full),
            )
        )
    names = [name for name in names if name not in full]
    if len(names) < 2:
        raise DataError(
            f"replicates={replicates!r} names {counted(len(names), 'column')}. Give two or more, or their prefix."
        )
    check_limit("replicates", len(names), "Check `replicates`.")
    return names


def _full_weights(names: list[str], records: Records, weights: str) -> list[str]:
    """The column of `weights`, or one numbered 0 of which that is a rescaled copy, perhaps with zeros for outsiders.

    Values alone cannot tell, because within a subgroup many true replicates of a jackknife equal the full weight.
    """
    base = weight_column(records, weights)

    def spread(name: str) -> float:
        ratios = weight_column(records, name, signed=True)[base > 0] / base[base > 0]
        return float(np.ptp(ratios) / (np.abs(ratios).mean() or 1))

    zeros = [name for name in names if re.search(r"(?<!\d)0+$", str(name))]
    copies = [name for name in zeros if spread(name) < _RATIO_TOLERANCE * max(map(spread, names))]
    return [name for name in names if name in (find_column(weights, records.covariates, "weights"), *copies)]


def _scales(survey: Survey, n: int) -> FloatArray:
    balanced = 1 / (n * (1 - (survey.fay or 0)) ** 2)
    usual = {"bootstrap": 1 / (n - 1), "jackknife": (n - 1) / n}.get(str(survey.method), balanced)
    scales = np.asarray(usual if survey.scale is None else survey.scale, dtype=float)
    if scales.shape not in ((), (n,)) or not (np.isfinite(scales) & (scales > 0)).all():
        raise ModelError(f"`scale` must be one number above 0, or one for each of the {n} replicates.")
    return np.broadcast_to(scales, n).copy()


def _factors(records: Records, weights: str, names: list[str]) -> FloatArray:
    base = weight_column(records, weights)
    given = np.column_stack([weight_column(records, name, signed=True) for name in names])  # calibration can go below 0
    typical, own = given.mean(axis=1)[base > 0], base[base > 0]
    scale = typical.mean() / own.mean()
    typical, own = typical / typical.mean(), own / own.mean()
    if np.abs(typical - 1).mean() < 0.5 * np.abs(typical - own).mean():
        raise DataError(
            f"The replicate weights do not vary with {weights!r}, so they look like factors. Multiply each by "
            f"{weights!r}."
        )
    totals = np.add.reduceat(base, records.first_rows)[:, None]
    factors = np.add.reduceat(given, records.first_rows) / np.where(totals > 0, totals, np.inf)
    off = np.abs(given - factors[records.person] * base[:, None]) > _RATIO_TOLERANCE * scale * base[:, None]
    if (uneven := off.any(axis=1) & (base > 0)).any():
        raise DataError(
            f"A replicate must multiply all of a person's weights by one factor, but the ratio to {weights!r} changes "
            f"between rows (ids: {records.some_ids(uneven)}). Multiply each wave's "
            "weight by the ratio at entry, or use strata and PSUs."
        )
    return np.asarray(factors / scale)

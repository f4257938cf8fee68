"""From a checked study to its model, draws and life tables."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.ages import SAME_AGE, as_ages, same_age
from msltreg._core.arrays import FloatArray
from msltreg._core.choices import BootstrapMethod
from msltreg._core.columns import name_list
from msltreg._core.errors import DataError, ModelError, listing, recording, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note
from msltreg.inference.bootstrap import check_replicates, settle_seed
from msltreg.lifetable.profiles import as_profiles, grid
from msltreg.lifetable.table import LifeTable
from msltreg.model.fit import Fit
from msltreg.model.model import MultistateModel
from msltreg.model.solve import unfitted
from msltreg.model.standardisation.others import variables_of
from msltreg.rates.rates import Rates
from msltreg.study.keys import keys_of, only
from msltreg.study.sections import Comparison
from msltreg.study.study import GivenStudy, Study, TableStudy

DEFAULT_REPLICATES = 1000


@dataclass(frozen=True)
class TableResults:
    """A study's life table, with the contrasts and ages to report."""

    table: LifeTable
    contrasts: list[LifeTable]  # one for each of the study's comparisons
    ages: FloatArray  # those that are reported
    reference_population: LifeTable | None = field(default=None, kw_only=True)  # for decompositions

    def decomposition(self, study: TableStudy, comparison: Comparison, age: float) -> pd.DataFrame:
        other = self.reference_population
        return self.table.decompose(comparison.reference, age, split=study.split, reference_population=other)


@dataclass(frozen=True)
class StudyResults(TableResults):
    """Those of a study with a fit."""

    fit: Fit
    further: dict[str, pd.DataFrame]  # any projection and Sullivan's expectancies, by name
    further_warnings: list[str]


@dataclass(frozen=True)
class Analysis:
    """A study whose model is set up on its data."""

    study: Study
    model: MultistateModel
    warnings: list[str]  # given while the files were read; fits and tables carry their own

    @classmethod
    def of(cls, study: Study) -> "Analysis":
        _drawing(study, n_jobs=1)  # its faults should not wait for the data
        try:
            return cls._set_up(study)
        except (DataError, ModelError):
            if (usage := study.data.usage) is not None:  # a misspelt name can be put right only from the file's others
                with warnings.catch_warnings(action="ignore"):
                    cls._set_up(replace(study, data=replace(study.data, usage=replace(usage, loose=True))))
            raise

    @classmethod
    def _set_up(cls, study: Study) -> "Analysis":
        with recording() as given:
            data = study.data.read(survey.psu if (survey := study.model.get("survey")) else None)
        return cls(
            study, MultistateModel(data, **only(study.model, keys_of(MultistateModel))), [*study.warnings, *given]
        )

    def run(self, n_jobs: int, keep: Callable[[Fit], None] = lambda _: None) -> StudyResults:
        """`keep` is given the fit as soon as it has replicates, before anything else can fail."""
        fit = self.model.fit(cov=self.study.model.get("cov"))
        if (survey := self.study.model.get("survey")) and survey.replicates is not None:
            keep(fit)
        _try_tables(self.study, fit)  # a mistyped profile should not cost a bootstrap
        return _results(self.study, _drawing(self.study, n_jobs, keep)(fit))

    def rehearse(self) -> StudyResults:
        """Build every table from the starting values of the coefficients. Only its faults and outline mean anything."""
        cov = self.study.model.get("cov")
        return _try_tables(self.study, Fit(tuple(unfitted(prepared, cov) for prepared in self.model._prepared)))


def _drawing(study: Study, n_jobs: int, keep: Callable[[Fit], None] = lambda _: None) -> Callable[[Fit], Fit]:
    """The step that gives a fit its draws."""
    given = study.inference
    survey = study.model.get("survey")
    counts = study.data.shape == "counts"
    resampling = [key for key in ("replicates", "seed") if key in given]
    drawn_by = "parametric" if counts else "bootstrap"
    method = given.get("method", drawn_by if resampling else "delta")
    if survey is not None and survey.replicates is not None:
        if not given:
            return lambda fit: fit
        if method in ("bootstrap", "none"):
            raise ModelError("The survey's replicate weights give the intervals. Remove the [inference] section.")
    if method in ("delta", "none"):
        if resampling:
            raise ModelError(f"[inference] method {method!r} draws nothing at random. Remove {listing(resampling)}.")
        return Fit.delta if method == "delta" else lambda fit: fit
    if method == "bootstrap" and counts:
        raise ModelError('Counts have no people to resample. In [inference], use method = "parametric" or "delta".')
    n = given.get("replicates", DEFAULT_REPLICATES)
    check_replicates(n)
    how: BootstrapMethod = "people" if method == "bootstrap" else "parametric"
    seed = settle_seed(given.get("seed"))

    def draw(fit: Fit) -> Fit:
        drawn = fit.bootstrap(n=n, seed=seed, method=how, n_jobs=n_jobs)
        keep(drawn)
        return drawn

    return draw


def _try_tables(study: Study, fit: Fit) -> StudyResults:
    with warnings.catch_warnings(action="ignore"):
        results = _results(study, fit)
        results.table.expectancy(results.ages)
        for request in study.indicators:
            request.frames(results.table, results.ages)
        for comparison in study.decomposed:
            results.decomposition(study, comparison, results.ages[0])
    return results


def tabulated(study: TableStudy, rates: Rates) -> TableResults:
    table = rates.life_table(**only(study.table, keys_of(Rates.life_table)))
    groups = study.table.get("groups", {})
    table = table.group(None if groups == "natural" else groups)
    ages = as_ages(study.report.get("ages", table.ages[0]), "[report] ages")
    if len(np.unique(ages)) < len(ages) or ages.min() < table.ages[0] or ages.max() > table.ages[-1]:
        raise ModelError(f"[report] ages must differ, and lie in the table's {table.ages[0]:g} to {table.ages[-1]:g}.")
    return TableResults(table, [table.contrast(c.reference, kind=c.kind) for c in study.comparisons], ages)


def given_results(study: GivenStudy) -> TableResults:
    results = tabulated(study, adjusted(study, study.rates()))
    if (unused := only(study.arguments, ["draws", "seed"])) and not results.table.description.has_intervals:
        raise ModelError(
            f"[rates] has {listing(unused)}, but nothing is drawn, because no file has the columns `lower` and "
            "`upper`. Add those limits, or remove the keys."
        )
    warn_of_idle_keys(study, results.table)
    return results


def warn_of_idle_keys(study: TableStudy, table: LifeTable) -> None:
    """Python cannot tell these from its defaults, but a study file can. Other keys without effect are refused."""
    about = table.description
    reasons = {
        "standard": about.standard is None and "the table is not standardised",
        "method": about.built_from != "rates" and "the table is built from probabilities",
        # A fit's coefficients have limits even where its tables have none.
        "level": not (about.has_intervals or isinstance(study, Study)) and "the given figures bring no intervals",
    }
    for key, reason in only(reasons, study.table).items():
        if reason:
            warn(
                Note(
                    "idle_table_key",
                    "[table] {key} has no effect, because {reason}. Remove it.",
                    key=key,
                    reason=reason,
                )
            )


def _results(study: Study, fit: Fit) -> StudyResults:
    results = tabulated(study, _rates(study, fit))
    table, ages = results.table, results.ages
    with recording() as given:
        further = _projections(study, fit, table.description.level) if study.projection else {}
        if study.report.get("sullivan"):
            chosen: dict[str, Any] = {"profiles": _profiles(study), "ages": np.union1d(table.ages, ages)}
            further["sullivan"] = fit.sullivan(**only(study.table, keys_of(Fit.sullivan)) | chosen)
        other = _reference_population(study, fit)
    return StudyResults(table, results.contrasts, ages, fit, further, given, reference_population=other)


def _projections(study: Study, fit: Fit, level: float) -> dict[str, pd.DataFrame]:
    given: dict[str, Any] = {**study.projection, "level": level, "years": _years(study.projection["years"], fit)}
    totals: dict[str, Any] = {"by": [name for name in name_list(given.get("by")) if name != "age"], "bands": None}
    return {"projection": fit.project(**given), "projection_totals": fit.project(**given | totals)}


def _years(given: list[int], fit: Fit) -> list[int] | range:
    """Every year between two ends, or every step of a model that skips years."""
    if len(given) < 2 or given[1] <= given[0]:
        raise ModelError("[projection] years must be the population's year and a later one, as in [2020, 2050].")
    stride = max(1, round(fit._fitted.step or 1))
    if len(given) > 2 or (given[1] - given[0]) % stride:
        return given
    return range(given[0], given[1] + 1, stride)


def _reference_population(study: Study, fit: Fit) -> LifeTable | None:
    """The study's table again, standardised over other people. Its weights, if any, have the same name."""
    if "reference_population" not in study.report:
        return None
    second = replace(study, table=study.table | {"others": study.report["reference_population"]})
    return tabulated(second, _rates(second, fit)).table


def _profiles(study: Study) -> pd.DataFrame:
    profiles = study.table.get("profiles")
    return as_profiles(grid(**profiles) if profiles and isinstance(profiles, dict) else profiles)


def _rates(study: Study, fit: Fit) -> Rates:
    profiles = _profiles(study)
    options: dict[str, Any] = {"profiles": profiles, "ages": _ages(study.table["ages"], fit)}
    rates = fit.rates(**only(study.table, keys_of(Fit.rates)) | options)
    if "others" in study.table and set(variables_of(fit._fitted)) <= set(profiles):
        raise ModelError("[table] others is for covariates that the profiles leave out, and there are none. Remove it.")
    return adjusted(study, rates)


def adjusted(study: TableStudy, rates: Rates) -> Rates:
    """The rates after any calibration, with the scenarios."""
    if study.calibrate:
        # A cohort made of the profiles starts as their tables do. The people observed start in their own states.
        start: dict[str, Any] = {"radix": study.table.get("radix")} if "shares" in study.calibrate else {}
        rates = rates.calibrate(**start | study.calibrate)
    for scenario in study.scenarios:
        rates = rates.scenario(**scenario)
    return rates


def _ages(given: list[float], fit: Fit) -> list[float]:
    """The ages that the table lists: every year between two ends, or every step of a model that skips years."""
    if len(given) < 2 or not np.isfinite(given).all() or given[0] < 0 or (np.diff(given) <= 0).any():
        raise ModelError("[table] ages must be the first age and a higher last one, as in ages = [50, 110].")
    if len(given) > 2:
        return given
    first, last = given
    check_limit("age bands", last - first, "[table] ages are in years.")
    between = np.arange(first, last, dtype=float)
    if fit._fitted.gives_probabilities:
        steps = fit._fitted.edges(first, last)
        if not same_age(steps, first + 1).any():
            between = steps
    return [*between[between < last - SAME_AGE].tolist(), last]

"""Sullivan's method: an ordinary life table's years, divided among states by their observed prevalence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import check_columns, name_list, numbers, respelled
from msltreg._core.errors import DataError, ModelError, check_flag, listing, warn
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg.classic.ordinary_table import MortalityColumns, OrdinaryTable
from msltreg.data.columns.reader import Table, to_pandas
from msltreg.inference.intervals import check_level, critical_value
from msltreg.lifetable.profiles import describe
from msltreg.lifetable.results import Range, long_frame

_USUAL_LEVEL = 0.95


def sullivan(
    frame: Table,
    *,
    prevalence: str | Mapping[State, str] = "prevalence",
    age: str = "age",
    by: str | Sequence[str] | None = None,
    survivors: str | None = None,
    years: str | None = None,
    rate: str | None = None,
    deaths: str | None = None,
    population: str | None = None,
    probability: str | None = None,
    fraction: float | str | None = None,
    sample_size: str | None = None,
    prevalence_se: str | None = None,
    survey_band: str | None = None,
    open_band_error: bool = False,
    level: float = _USUAL_LEVEL,
) -> pd.DataFrame:
    """Estimate health expectancies by Sullivan's method, from a life table and age-specific prevalences.

    Give mortality as a finished life table (`survivors` and `years`), as a `rate`, as a `probability`, or as `deaths`
    and `population`. The last age band is open-ended. The result equals that of a multistate table only if the rates
    have been stable for a lifetime.

    Parameters
    ----------
    frame : DataFrame or path
        The mortality and the prevalences, with a row for each age band and group. Bands may differ in width.
    prevalence : str or dict, default "prevalence"
        The column of the share who are "ill", or `{state: column}` for states that exclude one another. The rest are
        "healthy".
    age : str, default "age"
        The column of each band's first age, or of labels such as `"60-64"` and `"85+"`.
    by : str or list of str, optional
        Columns that tell groups apart.
    survivors : str, optional
        The life table's column of survivors, l.
    years : str, optional
        The life table's column of person-years, L.
    rate : str, optional
        The column of death rates.
    deaths : str, optional
        The column of numbers of deaths. It adds the mortality part of the standard error (Chiang's).
    population : str, optional
        The column of person-years behind `deaths`.
    probability : str, optional
        The column of probabilities of dying within each band. With rates or counts, they replace the computed ones
        wherever they are not missing, as is usual for infants.
    fraction : float or str, optional
        The share of a band lived by those who die in it, as a number or a column; 0.5 by default. A band whose death
        rate is too high for that, so that more than everybody would die, has a constant rate instead.
    sample_size : str, optional
        The column of the numbers of people behind the prevalences, for binomial standard errors.
    prevalence_se : str, optional
        Instead, a column of standard errors of one prevalence, such as a survey's design-based ones.
    survey_band : str, optional
        A column that labels the rows which share one estimate of prevalence, as single years of age within a survey's
        age group do. Their sampling errors are then treated as perfectly correlated. By default each row has its own
        sample.
    open_band_error : bool, default False
        Whether to include the sampling variance of the open-ended band's death rate, which Chiang's formula leaves out.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    DataFrame
        The columns of `by`, and then `age`, `initial`, `state`, `estimate`, `se`, `lower` and `upper`. They are
        followed by the two parts of the standard error, `se_prevalence` and `se_mortality`, and by the `share` of life
        with its `share_se`. Without `deaths`, mortality is treated as exact. Without a sample size or standard errors
        of prevalence, the states have no `se`.

    References
    ----------
    Sullivan DF (1971). A single index of mortality and morbidity. HSMHA Health Reports 86:347–354.

    Jagger C, Van Oyen H, Robine JM (2014). Health Expectancy Calculation by the Sullivan Method: A Practical Guide.

    Examples
    --------
    >>> import pandas as pd
    >>> import msltreg as ms
    >>> bands = pd.DataFrame({
    ...     "age": [65, 70, 75, 85], "population": [26000, 25000, 40000, 12000], "deaths": [260, 420, 1650, 2300],
    ...     "prevalence": [0.26, 0.34, 0.43, 0.51], "surveyed": [400, 410, 610, 650],
    ... })
    >>> years = ms.sullivan(bands, deaths="deaths", population="population", sample_size="surveyed")
    >>> print(years.query("age == 65")[["state", "estimate", "se"]].round(2).to_string(index=False))
      state  estimate   se
    healthy     12.23 0.22
        ill      7.47 0.22
      total     19.69 0.10
    """
    check_level(level)
    check_flag("open_band_error", open_band_error)
    named = [survivors, years, rate, deaths, population, probability, sample_size, prevalence_se, survey_band]
    named += [*(prevalence.values() if isinstance(prevalence, Mapping) else [prevalence]), *name_list(by)]
    named += [fraction] if isinstance(fraction, str) else []
    frame = respelled(to_pandas(frame), [age, *(name for name in named if name is not None)])
    mortality = MortalityColumns(survivors, years, rate, deaths, population, probability, fraction, open_band_error)
    states: Mapping[State, str] = {"ill": prevalence} if isinstance(prevalence, str) else prevalence
    health = _PrevalenceColumns(states, sample_size, prevalence_se, survey_band)
    names = name_list(by)
    check_columns(frame, [age, *names])
    if age in names or len(set(names)) < len(names):
        raise ModelError("`by` names the columns that tell groups apart, each once and without the column of ages.")
    if level != _USUAL_LEVEL and not (deaths or sample_size or prevalence_se):
        warn(
            Note(
                "sullivan_idle_level",
                "`level` has no effect without standard errors. Give `sample_size`, `prevalence_se` or `deaths`.",
            )
        )
    results = []
    for _, rows in frame.groupby(names, sort=False, observed=True) if names else [(None, frame)]:
        group = rows[names].iloc[:1]
        try:
            table = mortality.read(rows, age)
            columns = _expectancies(table, open_band_error, health, level)
        except DataError as error:
            raise DataError(f"For {describe(group.iloc[0].to_dict())}: {error}" if names else str(error)) from None
        axes = {"age": table.ages, "initial": ["all"], "state": ["healthy", *health.states, "total"]}
        results.append(long_frame(group, axes, {name: x.T for name, x in columns.items()}))
    return pd.concat(results, ignore_index=True)


@dataclass(frozen=True)
class _PrevalenceColumns:
    """The columns that describe prevalence."""

    states: Mapping[State, str]
    sample_size: str | None
    se: str | None
    survey_band: str | None

    def __post_init__(self) -> None:
        if not isinstance(self.states, Mapping) or not self.states or {"healthy", "total"} & set(self.states):
            raise ModelError(
                "`prevalence` is a column, or {state: column} for states other than 'healthy' and 'total'."
            )
        if self.se is not None and (self.sample_size is not None or len(self.states) > 1):
            raise ModelError("`prevalence_se` describes a single prevalence, and takes the place of `sample_size`.")
        if self.survey_band is not None and self.se is None and self.sample_size is None:
            raise ModelError("`survey_band` is for standard errors, so it needs `sample_size` or `prevalence_se`.")

    def read(self, rows: pd.DataFrame) -> tuple[FloatArray, FloatArray, IntArray]:
        """The shares and their errors, [state, age] with healthy first and the total last, and each age's sample."""
        check_columns(rows, [*self.states.values(), *filter(None, [self.sample_size, self.se, self.survey_band])])
        ill = np.array([numbers(rows, name, 1, "Give shares, not percentages.") for name in self.states.values()])
        if (over := ill.sum(axis=0) > 1 + 1e-9).any():
            raise DataError(
                f"The prevalences add up to more than 1 in rows {listing(rows.index[over], 3)}. Give states that "
                "exclude one another."
            )
        shares = np.vstack([np.maximum(1 - ill.sum(axis=0), 0), ill, np.ones(len(rows))])
        errors = np.full_like(shares, np.nan)
        if self.se is not None:
            errors[:] = numbers(rows, self.se, 1, "Give standard errors of shares, not of percentages.")
        if self.sample_size is not None:
            if not (sizes := numbers(rows, self.sample_size, 1e12, "Give numbers of people.")).all():
                raise DataError(f"{self.sample_size!r} is 0 in rows {listing(rows.index[sizes == 0], 3)}. Merge bands.")
            errors = np.sqrt(shares * (1 - shares) / sizes)
        errors[-1] = 0
        return shares, errors, self._samples(rows, shares, errors)

    def _samples(self, rows: pd.DataFrame, shares: FloatArray, errors: FloatArray) -> IntArray:
        if self.survey_band is not None:
            return np.asarray(pd.factorize(rows[self.survey_band])[0])
        if ((np.diff(shares[0]) == 0) & (np.diff(errors[0]) == 0) & (errors[0, 1:] > 0)).any():
            warn(
                Note(
                    "sullivan_shared_prevalence",
                    "Neighbouring ages have the same prevalence and precision. If they share one estimate, the "
                    "standard errors are too small: name a column of the survey's age groups in `survey_band`.",
                )
            )
        return np.arange(len(rows))


def _expectancies(
    table: OrdinaryTable, open_band_error: bool, health: _PrevalenceColumns, level: float
) -> dict[str, FloatArray]:
    """The result's columns, each [state, age]."""
    rows, ages, alive, years, deaths = table
    shares, errors, samples = health.read(rows)
    later = np.triu(np.ones((len(alive),) * 2)) / alive[:, None]  # [age, band]: per survivor at the age
    expected = (shares * years) @ later.T
    by_sample = (later * years * errors[:, None]) @ (samples[:, None] == np.unique(samples))
    from_prevalence = np.sqrt(np.sum(by_sample**2, axis=-1))
    # The years gained if a band's mortality is one standard error lower. A death costs the rest of its band and the
    # expectancy after it, and var(q) = q² (1 - q) / deaths (Chiang).
    unlived = np.diff(ages) * alive[:-1] - years[:-1]
    closed = (unlived * shares[:, :-1] - np.diff(alive) * expected[:, 1:]) * np.sqrt(alive[1:] / alive[:-1])
    last = years[-1] * shares[:, -1:] if open_band_error else np.zeros((len(shares), 1))
    precision = np.nan if deaths is None else np.sqrt(np.where(deaths > 0, deaths, np.inf))
    by_band = later * (np.hstack([closed, last]) / precision)[:, None]
    from_mortality = np.sqrt(np.sum(by_band**2, axis=-1))
    se = np.hypot(from_prevalence, np.nan_to_num(from_mortality))
    se[-1] = from_mortality[-1]
    share = expected / expected[-1]
    share_variance = from_prevalence**2 + np.nansum((by_band - share[:, :, None] * by_band[-1]) ** 2, axis=-1)
    margin = critical_value(level) * se
    possible = Range(0.0, expected[-1] if deaths is None else np.inf)  # known mortality fixes the total
    return {
        "estimate": expected,
        "se": se,
        "lower": possible.keep(expected - margin, expected),
        "upper": possible.keep(expected + margin, expected),
        "se_prevalence": from_prevalence,
        "se_mortality": from_mortality,
        "share": share,
        "share_se": np.sqrt(share_variance) / expected[-1],
    }

"""The ways of looking at a table: against a reference, with bands or tests, or draw by draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msltreg._core.arrays import FloatArray
from msltreg._core.choices import ContrastKind
from msltreg._core.errors import ModelError, check_choice
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note
from msltreg._core.states import State, StateSpace, Transition
from msltreg.inference.intervals import IntervalMethod
from msltreg.lifetable.checks.support import ALL
from msltreg.lifetable.checks.table import check_query
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.profiles import Contrast, profile_fact
from msltreg.lifetable.queries import Query
from msltreg.lifetable.results import (
    ANY,
    Axes,
    Output,
    Range,
    interval_note,
    result_frame,
    rows_of,
    rule_for,
    warn_of_unusable_draws,
)


@dataclass(frozen=True)
class TableDescription:
    """What a caption needs to know of a life table.

    Attributes
    ----------
    transitions : tuple of tuple
        The transitions between states, as pairs, in the order that results list them.
    built_from : str
        `"rates"` or `"probabilities"`.
    cohort : str
        How the table's own cohort starts, as a sentence.
    closure : str or float
        What follows the last age: `"open"`, `"truncate"` or a number of years.
    has_intervals : bool
        Whether there are draws, without which results have no errors or limits.
    level : float
        The confidence level of the limits.
    contrasts : tuple of tuple
        The `(reference, kind)` of each `contrast` taken, in order.
    output : str
        `"intervals"`, or the view that was taken: `"simultaneous"`, `"tests"` or `"draws"`.
    initial : state or None
        The state given to `for_initial`, or None where results list every initial state.
    standard : str or None
        `"fixed"` or `"survivors"` for a standardised table, and otherwise None.
    """

    transitions: tuple[Transition, ...]
    built_from: str
    cohort: str
    closure: str | float
    has_intervals: bool
    level: float
    contrasts: tuple[tuple[dict[str, Any], str], ...]
    output: str
    initial: State | None
    standard: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class TableView:
    """What every kind of table shares: its profiles and ages, its contrasts, and the form that its results take."""

    _evaluator: Evaluator
    _level: float
    _profiles: pd.DataFrame
    _contrasts: tuple[Contrast, ...] = ()
    _output: Output = "intervals"
    _warnings: tuple[str, ...] = ()
    _initial: State | None = field(default=None, kw_only=True)  # the only one that results list and warn of

    @property
    def profiles(self) -> pd.DataFrame:
        """The profiles that results list, one a row."""
        return self._profiles.copy()

    @property
    def ages(self) -> FloatArray:
        """The ages that results list."""
        return self._evaluator.schedule.shown.copy()

    @property
    def states(self) -> tuple[State, ...]:
        """The living states, then the absorbing ones."""
        return self._space.states

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the numbers rest on, in sentences: the radix, the step, the closure and the kind of interval."""
        schedule = self._evaluator.schedule
        contrasts = [
            Note(
                "contrast", "Results are {kind}s against {reference}.", kind=c.kind, reference=profile_fact(c.reference)
            )
            for c in self._contrasts
        ]
        intervals = [interval_note(self._rule, self._level)] if self._rule.has_intervals else []
        if self._output == "simultaneous":
            intervals.append(Note("simultaneous_intervals", "They hold at all the listed ages at once."))
        return (*schedule.provenance.notes, *self._evaluator.assumptions.notes, *contrasts, *intervals)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given while this table and its rates were built."""
        return tuple(dict.fromkeys([*self._evaluator.schedule.provenance.warnings, *self._warnings]))

    def contrast(self, reference: Mapping[str, Any], *, kind: ContrastKind = "difference") -> Self:
        """Compare each profile with a reference profile, as a difference or a ratio.

        Each profile is compared with the one that differs from it only in the covariates of `reference`, and the
        reference profiles themselves are not listed. The comparison is made within each draw, so the confidence
        intervals allow for the correlation between profiles. Contrasts can be chained to give differences of
        differences.

        Parameters
        ----------
        reference : dict
            The covariate values of the reference group, such as `{"smoker": 0}`.
        kind : one of "difference" or "ratio", default "difference"
            Whether to subtract the reference's result or to divide by it.

        Returns
        -------
        LifeTable
            A view of the table in which every indicator, such as `expectancy`, gives the comparison.

        References
        ----------
        Oehlert GW (1992). A note on the delta method. The American Statistician 46:27–29.

        Efron B, Tibshirani RJ (1993). An Introduction to the Bootstrap. New York: Chapman & Hall.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> fit = ms.MultistateModel(histories, "age + sex").fit().delta()
        >>> table = fit.life_table(ms.grid(sex=["F", "M"]), ages=range(50, 111)).for_initial("healthy")
        >>> print(table.contrast({"sex": "F"}).expectancy(50).round(1).to_string(index=False))
        sex  age initial   state  estimate  se  lower  upper
          M 50.0 healthy healthy      -4.5 0.5   -5.5   -3.4
          M 50.0 healthy     cvd       0.6 0.4   -0.1    1.4
          M 50.0 healthy   total      -3.8 0.5   -4.9   -2.8
        """
        check_choice("kind", kind, get_args(ContrastKind))
        contrast = Contrast.among(self._profiles, reference, kind)
        profiles = self._profiles.iloc[contrast.compared].reset_index(drop=True)
        return replace(self, _profiles=profiles, _contrasts=(*self._contrasts, contrast))

    def simultaneous(self) -> Self:
        """Switch to simultaneous confidence bands, which hold at all the listed ages at once.

        Returns
        -------
        LifeTable
            A view of the table with a sup-t band for each profile, initial state and state.

        References
        ----------
        Montiel Olea JL, Plagborg-Møller M (2019). Simultaneous confidence bands: theory, implementation, and an
        application to SVARs. Journal of Applied Econometrics 34:1–17.
        """
        return self._showing("simultaneous")

    def tests(self) -> Self:
        """Add two-sided p-values to a contrast, against a difference of 0 or a ratio of 1.

        Returns
        -------
        LifeTable
            A view of the contrast whose results have a column `p`.
        """
        return self._showing("tests")

    def draws(self) -> Self:
        """List the result of every draw, so that you can compute a statistic of your own.

        Compute the statistic within each draw, and pass the results to `summarise`.

        Returns
        -------
        LifeTable
            A view of the table whose results have the columns `draw` and `value` in place of the estimate and its
            interval.
        """
        return self._showing("draws")

    def summarise(self, statistic: ArrayLike) -> pd.DataFrame:
        """The estimate, standard error and limits of a statistic computed from `draws()`.

        Parameters
        ----------
        statistic : array_like
            One value for each draw in order, from draw 0; or a frame with a column for each statistic.

        Returns
        -------
        DataFrame
            One row for each statistic, with the columns `estimate`, `se`, `lower` and `upper`.
        """
        if isinstance(statistic, range):
            check_limit("replicates", statistic.stop - statistic.start - 1, "Give one value for each draw.")
        try:
            frame = pd.DataFrame(statistic).astype(float)
        except (TypeError, ValueError):
            raise ModelError(
                f"summarise() takes a number for each of the {self._rule.n_draws:,} draws, as computed from draws(), "
                f"not {statistic!r:.60}."
            ) from None
        if frame.index.name == "draw":
            frame = frame.sort_index()
        if len(frame) != self._rule.n_draws:
            raise ModelError(f"Give one value for each of the {self._rule.n_draws:,} draws, not {len(frame):,} values.")
        values = frame.to_numpy(dtype=float)
        warn_of_unusable_draws(values, self._rule)
        rule = rule_for(self._rule, rows_of(self._profiles), [contrast.reference for contrast in self._contrasts])
        summary = rule.summarise(values, self._level)
        return pd.DataFrame(summary._asdict(), index=frame.columns)

    @property
    def _space(self) -> StateSpace:
        return self._evaluator.schedule.space

    @property
    def _rule(self) -> IntervalMethod:
        return self._evaluator.schedule.rule

    def _showing(self, output: Output) -> Self:
        if not self._rule.has_intervals:
            raise ModelError(f"{output}() needs draws. Build the table from fit.bootstrap(n) or fit.delta().")
        if self._output not in ("intervals", output):
            raise ModelError(f"A view shows either {self._output}() or {output}(). Take each from the table itself.")
        return replace(self, _output=output)

    def _reading(self, initial: State) -> Self:
        return replace(self, _initial=initial)

    def _checked(self, query: Query) -> Query:
        """The query, after any warning of what its results rest on."""
        rows = [ALL, *range(len(self._space.living))]
        if self._initial is not None:
            rows = [ALL if self._initial == "all" else self._space.index(self._initial)]
        check_query(self._evaluator, query, rows)
        return query

    def _headline(self, expectancy: Callable[[Self, float], pd.DataFrame]) -> pd.DataFrame:
        """The cohort's expectancies at the first age, for printing. Draws are too many to print."""
        view = self._reading("all") if self._initial is None else self
        if self._output == "draws" or (self._output == "tests" and not self._contrasts):
            view = replace(view, _output="intervals")
        frame = expectancy(view, self.ages[0]).dropna(axis="columns", how="all")
        return frame.drop(columns="initial") if view._initial == "all" else frame

    @property
    def _headline_words(self) -> str:
        compared = "".join(
            "ratios of " if contrast.kind == "ratio" else "differences in " for contrast in reversed(self._contrasts)
        )
        horizon = f" up to age {self.ages[-1]:g}" if self._evaluator.assumptions.closure == "truncate" else ""
        return f"{compared}expected years{horizon}"

    def _contrasted(self, values: FloatArray) -> FloatArray:
        for contrast in self._contrasts:
            values = contrast.apply(values)
        return values

    def _frame(
        self,
        values: FloatArray,
        possible: Range,
        ages: FloatArray,
        outcomes: Sequence[State],
        initials: Sequence[State] | None = None,
        q: FloatArray | None = None,
    ) -> pd.DataFrame:
        """The long frame of `values`, which is [draw, profile, initial, outcome, age], or [..., outcome, q, age]."""
        if self._output == "tests" and not self._contrasts:
            raise ModelError("tests() compares profiles, so it needs a contrast: table.contrast({...}).tests().")
        axes: dict[str, Any] = {"age": ages, "initial": initials or (*self._space.living, "all"), "state": outcomes}
        for contrast in self._contrasts:
            possible = possible.contrasted(contrast.kind)
        possible = possible.by_age()
        if q is not None:
            axes["q"], possible = q, Range(*(np.expand_dims(bound, -1) for bound in possible))
        return self._result(np.moveaxis(self._contrasted(values), -1, 2), self._profiles, axes, possible)

    def _result(
        self,
        values: FloatArray,
        profiles: pd.DataFrame,
        axes: Axes,
        possible: Range = ANY,
        against: Contrast | None = None,
    ) -> pd.DataFrame:
        """`against` is a contrast that the indicator took by itself."""
        ratio = bool(self._contrasts) and self._contrasts[-1].kind == "ratio"
        if self._initial is not None:  # first, so that nothing is said of the draws of rows that are not listed
            listed = [at for at, initial in enumerate(axes["initial"]) if initial == self._initial]
            values = values.take(listed, axis=2 + list(axes).index("initial"))
            axes = {**axes, "initial": [self._initial] * len(listed)}
        references = [contrast.reference for contrast in (self._contrasts if against is None else [against])]
        return result_frame(values, profiles, axes, self._rule, self._level, self._output, ratio, possible, references)

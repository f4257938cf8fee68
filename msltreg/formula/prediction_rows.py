"""The covariate values that rates are predicted for, with typical values standing in for those not given."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.ages import band_of
from msltreg._core.arrays import FloatArray, IntArray, round_ages
from msltreg._core.errors import ModelError, listing
from msltreg._core.grouping import group_rows
from msltreg._core.limits import check_limit
from msltreg._core.values import plain
from msltreg.formula.design import Design
from msltreg.formula.parsing import Term
from msltreg.lifetable.profiles import describe

ADVANCING = frozenset({"age", "duration"})  # the clocks that run through a table; each unit has a `period` of its own


@dataclass(frozen=True, eq=False)
class CovariateSummary:
    """What a fit remembers of a covariate. `typical` is its mean, or the shares of its levels."""

    levels: tuple[Any, ...] | None  # None where it is continuous
    is_numeric: bool
    extremes: tuple[float, float] | None
    typical: FloatArray  # over people at entry
    ages: FloatArray  # the starts of the one-year bands in which anyone was observed
    typical_by_age: FloatArray  # [band, level or 1], over the years lived in each

    def at(self, ages: FloatArray, by_age: bool) -> FloatArray:
        """[age, level or 1]. Beyond the data, the nearest band's values hold."""
        if not by_age:
            return np.broadcast_to(self.typical, (len(ages), len(self.typical)))
        return self.typical_by_age[band_of(ages, self.ages, "left")]

    def column(self, values: Any) -> Any:
        """Values in the type that the data had."""
        return np.asarray(values, dtype=float) if self.is_numeric else pd.Categorical(values, categories=self.levels)


@dataclass(frozen=True, eq=False)
class Groups:
    """The combinations of some columns that each have rates of their own. Without columns there is one."""

    by: tuple[str, ...] = ()
    levels: tuple[tuple[Any, ...], ...] = ((),)

    @classmethod
    def listed_in(cls, frame: pd.DataFrame) -> "Groups":
        return cls(tuple(frame), tuple(tuple(map(plain, row)) for row in frame.astype(object).to_numpy()))

    @classmethod
    def found_in(cls, frame: pd.DataFrame) -> tuple["Groups", IntArray]:
        """The distinct rows of a frame, and each row's group."""
        group, example = group_rows(frame)
        check_limit("profiles", len(example), f"{listing(frame)} has too many values. Group them.")
        return cls.listed_in(frame.iloc[example]), group

    def of_rows(self, frame: pd.DataFrame, subject: str) -> IntArray:
        if missing := [name for name in self.by if name not in frame]:
            raise ModelError(
                f"{subject} differs by {listing(missing)}, which has no mean. Give it in the profile, or use "
                "others='sample'."
            )
        given, group = self.found_in(frame[list(self.by)])
        if lacking := [level for level in given.levels if level not in self.levels]:
            wanted = describe(dict(zip(self.by, lacking[0], strict=True)))
            raise ModelError(
                f"{subject} has nothing for {wanted}. It has "
                f"{listing(', '.join(map(str, own)) for own in self.levels)}."
            )
        return np.array(list(map(self.levels.index, given.levels)))[group]


@dataclass(frozen=True, eq=False)
class PredictionRows:
    """The profiles or people that rates are predicted for, and the covariates that they leave to be averaged."""

    frame: pd.DataFrame  # a row for each unit
    averaged: dict[str, CovariateSummary] = field(default_factory=dict)
    by_age: bool = False
    shift: FloatArray | None = None  # [unit]: added to every age, so that each unit can have its own

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, units: IntArray) -> "PredictionRows":
        shift = None if self.shift is None else self.shift[units]
        return replace(self, frame=self.frame.iloc[units].reset_index(drop=True), shift=shift)

    def matrix(self, design: Design, ages: FloatArray, durations: FloatArray | None = None) -> FloatArray:
        """The working design as [duration, age, parameter, unit], so that `parameters @ matrix` predicts."""
        if durations is None or "duration" not in design.formula.clocks:
            durations = np.zeros(1)
        shape = (len(durations), len(ages), len(self))
        frame = self._crossed(design, ages, durations, shape)
        columns = self._averaged_columns(design, frame) if self.averaged else design.coding.columns(frame)
        return np.ascontiguousarray(design.working(columns).reshape(*shape, -1).swapaxes(-1, -2))

    def can_split(self, design: Design) -> bool:
        """Whether covariates are the same at all ages, and each term shows for itself who was at risk."""
        return self.shift is None and not self.averaged and not design.unsupported.size

    def part(
        self, design: Design, terms: Sequence[Term], ages: FloatArray, durations: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """These terms' coded columns, as [duration, age, column, unit], and their rows of the design's basis.

        An axis along which the terms do not change has length 1.
        """
        used = design.formula.variables(*terms)
        durations = durations if durations is not None and "duration" in used else np.zeros(1)
        shape = (len(durations), len(ages) if "age" in used else 1, len(self) if set(used) - ADVANCING else 1)
        coding = design.coding
        own = [term in terms for term in coding.term_of_column]
        learnt = (coding.text, coding.constants, coding.levels, coding.widths, coding.contrasts)
        key = repr(_listed((learnt, terms, ages, durations)))
        if key not in self._parts:
            columns = coding.columns(self._crossed(design, ages, durations, shape), terms).T[own]
            self._parts[key] = np.moveaxis(columns.reshape(-1, *shape), 0, 2)
        return self._parts[key], design.basis[own]

    @cached_property
    def _parts(self) -> dict[str, FloatArray]:
        """Transitions with one formula mostly code it alike, and then share its columns."""
        return {}

    def _crossed(self, design: Design, ages: FloatArray, durations: FloatArray, shape: tuple[int, ...]) -> pd.DataFrame:
        """A row for each combination of the first durations, ages and units."""
        check_limit("numbers in one array", 3.0 * np.prod(shape) * design.size, "Ask for fewer profiles at a time.")
        duration, age, unit = np.indices(shape).reshape(3, -1)
        given = [name for name in design.formula.variables() if name in self.frame]
        frame = self.frame[given].iloc[unit].reset_index(drop=True).assign(age=ages[age], duration=durations[duration])
        if self.shift is not None:
            frame["age"] = round_ages(frame["age"] + self.shift[unit])
        return frame

    def _averaged_columns(self, design: Design, frame: pd.DataFrame) -> FloatArray:
        """Continuous covariates sit at their means. Each term is averaged over the others' levels by their shares."""
        typical = {
            name: covariate.at(frame["age"].to_numpy(), self.by_age) for name, covariate in self.averaged.items()
        }
        frame = frame.assign(**{name: typical[name][:, 0] for name, c in self.averaged.items() if c.levels is None})
        columns = np.zeros((len(frame), len(design.basis)))
        for term in design.formula.terms:
            mixed = {name: self.averaged[name] for name in design.formula.variables(term) if name not in frame}
            for chosen in product(*(enumerate(covariate.levels or ()) for covariate in mixed.values())):
                share = np.ones(len(frame))
                values = {}
                for (name, covariate), (position, level) in zip(mixed.items(), chosen, strict=True):
                    share = share * typical[name][:, position]
                    values[name] = covariate.column([level] * len(frame))
                if share.any():
                    columns += share[:, None] * design.coding.columns(frame.assign(**values), [term])
        return columns


def _listed(value: Any) -> Any:
    """Nested arrays, dictionaries and tuples as lists, whose text leaves out no entry and no digit."""
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(map(_listed, value)) if isinstance(value, list | tuple) else value

"""Codes that a file labels as no answer, such as -12 for "don't know", and design codes that merged as numbers.

A survey has thousands of columns with such codes. They are noted as the data are read, and remarked on only where an
analysis takes one for a value.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.errors import DataError, listing, warn
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg.files.spellings import Spellings

if TYPE_CHECKING:
    from msltreg.data.records import Records

NonAnswers = dict[Any, str]  # each code's label

# The label's first phrase must be one of these in full, so that "refused surgery" is an answer.
_NO_ANSWER = re.compile(
    r"(?:\[?-?\d+[\].:)=]? ?|\.[a-z][:=] ?)?"  # many labels begin with their code
    r"(?:(?:do ?n.?t|do(?:es)? not|does ?n.?t) know|dk|rf|refus(?:ed|al|es)(?: to answer)?|unknown|n/a"
    r"|(?:other |oth |system |item )?missing(?: data| values?)?|inap(?:plicable)?|does not apply|filtered"
    r"|no (?:answer|information|response|data)|(?:item )?non-?response|implausible value|prefer not to (?:answer|say)"
    r"|not (?:applicable|answered|ascertained|asked|available|known|stated|reported|recorded|in universe)|niu)"
    r" ?(?:$|[/,;:.(]| or | - )"
)


def non_answers(labels: Mapping[Any, str], cells: Any) -> NonAnswers:
    """Those of the labelled codes of a column that stand for no answer."""
    found = {code: label for code, label in labels.items() if _NO_ANSWER.match(values.name_key(label))}
    negative = {code: label for code, label in labels.items() if not isinstance(code, str) and code < 0}
    if negative and cells.dtype.kind in "iuf":
        # In whatever language, a labelled negative code among amounts that are never negative is no amount.
        numbers = values.to_floats(pd.Series(cells))
        amounts = numbers[~np.isin(numbers, list(labels)) & ~np.isnan(numbers)]
        found |= negative if amounts.size and amounts.min() >= 0 else {}
    return found


def held_by(cells: Any, codes: NonAnswers) -> NonAnswers:
    """The codes that occur in the cells, as themselves or under their labels."""
    present = set(pd.Series(cells).dropna().unique().tolist()) if codes else set()
    return {code: label for code, label in codes.items() if code in present or label in present}


def warn_of_non_answers(name: object, codes: NonAnswers, use: str, otherwise: str = "") -> None:
    """`use` says what they are taken for, and `otherwise` what to do if that is meant."""
    if codes:
        named = ", ".join(f"{code} = {label!r}" for code, label in codes.items())
        warn(
            Note(
                "non_answer_codes",
                "Some codes of {name!r} are labelled as no answer ({named}), but {use}. If they mean 'missing', read "
                "the file with read_table(..., missing=[{codes}]), or with missing={{column: codes}} if other columns "
                "have these as real values.{otherwise}",
                name=fact.variable(name),
                named=fact.setting(named),
                use=use,
                codes=fact.setting(listing(codes)),
                otherwise=otherwise and f" {otherwise}",
            )
        )


@dataclass
class DoubtfulCodes:
    """What is known against the codes of some data, until a model shows which columns matter."""

    covariates: dict[str, NonAnswers] = field(default_factory=dict)
    states: dict[str, NonAnswers] = field(default_factory=dict)  # by the column that they were read from
    merged: dict[str, list[str]] = field(default_factory=dict)  # a covariate's texts that are one number
    repeated: dict[str, Note] = field(default_factory=dict)  # the warning about a column whose rows seem one person's
    spellings: Spellings = field(default_factory=lambda: Spellings(pd.DataFrame()))

    def check_covariates(self, records: "Records", names: Iterable[str]) -> None:
        for name in names:
            column = records.covariates[name]
            codes = held_by(column, self.covariates.get(name, {}))
            if values.is_categorical(column):
                advice = "To keep one as a level, give it another label with recode=."
                warn_of_non_answers(name, codes, "count as levels", advice)
            else:
                warn_of_non_answers(name, codes, "count as numbers")

    def check_sample(self, records: "Records", weights: str | None, design: Iterable[str | None]) -> None:
        """Check the states, the weights, the columns of strata and PSUs, and that those allow for repeated people."""
        seen: set[State] = set()
        for name, codes in self.states.items():
            living = held_by(pd.Index([state for state in records.living if state not in seen], dtype=object), codes)
            seen |= {*living, *living.values()}
            advice = "In a panel, unknown= keeps the fact that these people were alive."
            warn_of_non_answers(name, living, "count as states", advice)
        columns = records.covariates.columns
        clusters = [str(found) for name in design if name for found in values.matching_columns(name, columns)]
        self.check_covariates(records, [*map(str, values.matching_columns(weights, columns)), *clusters])
        for name, warning in self.repeated.items():
            if not values.matching_columns(name, clusters):
                warn(warning)
        for name in clusters:
            if merged := self.merged.get(name) or self.spellings.written(records.covariates[name]).merged:
                raise merged_error(name, merged)


def merged_error(name: object, codes: list[str]) -> DataError:
    return DataError(
        f"Column {name!r} has the codes {listing(codes, most=4)}, which were read as numbers and so cannot be told "
        f"apart. If they differ, use read_table(..., categorical=[{name!r}]). If they are the same, write them alike."
    )

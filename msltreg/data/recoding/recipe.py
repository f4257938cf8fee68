"""A constructor's `derive` and `keep`.

What needs only the table's own columns is done before anything is read, so that a derived column can serve as a time
or a state, and the faults of people who are not eligible do not matter. What needs the clock's `age`, or a covariate
that is given by wave, waits until those are known.
"""

import ast
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.arrays import BoolArray, IntArray
from msltreg._core.errors import DataError
from msltreg._core.notes import Note, phrase
from msltreg.data.recoding.evaluation import Expression
from msltreg.data.recoding.operands import Operand, Scope
from msltreg.data.recoding.unanswered import check_answers
from msltreg.files import spellings

Derive = Mapping[str, str] | None


class Recipe:
    """The checked expressions of `derive` and `keep`, and the notes on what they did."""

    def __init__(self, derive: Derive, keep: str | None, baseline_age: str | None = None) -> None:
        if not isinstance(derive, Mapping | None) or not all(isinstance(n, str) and n.strip() for n in derive or {}):
            raise DataError("derive must map each new column's name to an expression, such as {'obese': 'bmi >= 30'}.")
        self.waiting = {name: Expression(code, f"derive[{name!r}]") for name, code in (derive or {}).items()}
        self.keep = None if keep is None else Expression(keep, "keep")
        expressions = [*self.waiting.values(), *([self.keep] if self.keep else [])]
        self.names = [name for expression in expressions for name in expression.names]
        self.notes: list[str] = []
        self._late: set[str] = set()
        self._baseline_age = baseline_age
        # Its note's place, that note given the words on what is missing, and where it is missing.
        self._derived: dict[str, tuple[int, Callable[[str], Note], BoolArray]] = {}
        self._by_wave: list[str] = []

    def derive_early(self, frame: pd.DataFrame, by_wave: Iterable[str]) -> pd.DataFrame:
        """A copy of the frame with the new columns that need nothing else."""
        self._late = set(map(values.name_key, by_wave))
        if not values.matching_columns("age", frame.columns):
            self._late.add("age")
        needed_later: set[str] = set()
        scope = Scope(frame.copy(deep=False) if self.waiting else frame)
        for name, expression in list(self.waiting.items()):
            key, inputs = values.name_key(name), set(map(values.name_key, expression.names))
            if inputs & self._late or key in needed_later or (key != "age" and key in self._late):
                self._late.add(key)
                needed_later |= inputs
            else:
                self._late.discard(key)
                put_column(scope.frame, name, self._derive(name, scope))
        return scope.frame

    def derive_late(self, scope: Scope) -> dict[str, Operand]:
        """The remaining new columns, which are also added to the scope."""
        self._by_wave = list(self.waiting)
        derived = {name: self._derive(name, scope) for name in self._by_wave}
        if self.keep is not None:
            check_answers(self.keep, scope, [], self.keep.test(scope) == 1)
        return derived

    def count_missing_at(self, visits: IntArray) -> None:
        """Count what a wide table's derived columns lack at these rows of the scope, since other waves need none."""
        for place, note, missing in (self._derived[name] for name in self._by_wave):
            count = missing[visits].sum()
            lack = phrase(
                ", and is missing at {n} of {visits} in a known living state",
                paper="; it was missing at {n} of {visits} in a known living state",
                n=fact.count(count),
                visits=fact.count(len(visits), "visit"),
            )
            self.notes[place] = note(lack if count else "")

    def _derive(self, name: str, scope: Scope) -> Operand:
        expression = self.waiting.pop(name)
        column = expression.value(scope)
        check_answers(expression, scope, [self.keep] if self.keep else [])
        recoded = None
        if replaced := values.matching_columns(name, [*scope.own, *scope.frame.columns]):
            before = scope.find(name, expression.place)
            same = np.asarray(before.cells, dtype=object) == np.asarray(column.cells, dtype=object)
            recoded = fact.count(np.sum(~same & ~(before.missing & column.missing)), "value")
        note = partial(self._note, name, expression, recoded)
        self._derived[name] = (len(self.notes), note, column.missing)
        count = column.missing.sum()
        lack = phrase(
            ", and is missing in {n} of {records}",
            paper="; it was missing in {n} of {records}",
            n=fact.count(count),
            records=fact.count(column.size, "record"),
        )
        self.notes.append(note(lack if count else ""))
        scope.own[str(replaced[0]) if replaced else name] = column
        return column

    def _note(self, name: str, expression: Expression, recoded: fact.Fact | None, lack: str) -> Note:
        """`recoded` counts the values that changed, if the column replaces another."""
        variable, rule = fact.variable(name), fact.expression(expression.code)
        if isinstance(expression.tree, ast.Name) and not (recoded or lack):  # another name changes no number
            return Note("copied_column", "{name!r} is derived as {rule}.", paper="", name=variable, rule=rule)
        change = phrase(", which recodes {n}", paper=", which changed {n}", n=recoded) if recoded else ""
        defined = phrase("We defined {name} as {rule}{change}", name=variable, rule=rule, change=change)
        method = (recoded and self._familiar(name, expression, recoded)) or defined
        return Note(
            "derived_column",
            "{name!r} is derived as {rule}{change}{lack}.",
            paper="{method}{lack}.",
            name=variable,
            rule=rule,
            change=change,
            lack=lack,
            method=method,
        )

    def _familiar(self, name: str, expression: Expression, recoded: fact.Fact) -> Note | None:
        """A paper's words for blanking some of a column's values, or for adding a constant to it."""
        match expression.tree:
            case ast.Call(ast.Name("where"), [test, ast.Name(column), ast.Constant(None)]) if column == name:
                return phrase(
                    "We treated {name} as missing unless {test}, which affected {n}",
                    name=fact.variable(name),
                    test=fact.expression(str(ast.get_source_segment(expression.code, test))),
                    n=recoded,
                )
            case ast.BinOp(ast.Name(column), ast.Add(), ast.Constant(int(n) | float(n))) if column == name:
                if self._baseline_age and values.matching_columns(self._baseline_age, [name]):
                    return phrase("We added {n} years to the recorded age at baseline", n=fact.setting(n))
                return phrase("We added {n} to {name}", n=fact.setting(n), name=fact.variable(name))
        return None

    def may_meet(self, frame: pd.DataFrame) -> BoolArray:
        """The rows that meet those parts of `keep` that need only the table's own columns."""
        meets, scope = np.ones(len(frame), dtype=bool), Scope(frame)
        for term in self.keep.terms() if self.keep else []:
            if not set(map(values.name_key, term.names)) & {"age", *self._late}:
                meets &= term.test(scope) == 1
        return meets


def put_column(frame: pd.DataFrame, name: str, column: Operand) -> None:
    """Add or replace a column of a frame that is not the user's own. Its value labels follow it."""
    found = next(iter(values.matching_columns(name, frame.columns)), name)
    frame[found] = column.cells
    spellings.forget(frame, found)
    labels = {key: item for key, item in frame.attrs.get("value_labels", {}).items() if key != found}
    if column.numbers is not None and column.words is not None:
        codes, first = np.unique(column.numbers[~column.missing], return_index=True)
        words = column.words[~column.missing][first]
        labels[found] = {values.plain(c): word for c, word in zip(codes, words, strict=True) if isinstance(word, str)}
    frame.attrs = frame.attrs | {"value_labels": labels}

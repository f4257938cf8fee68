"""Whether an expression takes a code for "don't know" or "refused" for an answer, as `adl >= 1` takes 9."""

import ast
from collections.abc import Sequence
from copy import copy

import numpy as np

from msltreg._core import fact, values
from msltreg._core.arrays import BoolArray
from msltreg._core.notes import phrase
from msltreg.data.columns.nonanswers import NonAnswers, non_answers, warn_of_non_answers
from msltreg.data.recoding.evaluation import Expression
from msltreg.data.recoding.grammar import variables
from msltreg.data.recoding.operands import Operand, Scope


def check_answers(
    expression: Expression, scope: Scope, others: Sequence[Expression], decides: BoolArray | None = None
) -> None:
    """Warn of the codes on which the result rests, unless this expression or the `others` deal with them.

    Of a test, only the rows matter that it `decides`, by admitting them or by giving them a state.
    """
    for name in expression.names:
        column = scope.find(name, expression.place)
        if column.numbers is None or not (codes := _non_answers(column)):
            continue
        unanswered = np.isin(column.numbers, list(codes))
        counts = unanswered & _differs(expression, scope, name, unanswered, decides)
        for test in _comparisons([expression, *others], name) if counts.any() else []:
            holds = test.test(scope)  # one that sets such codes apart, as bmi < 0 does, shows that they are known
            counts &= np.isin(holds, holds[~unanswered])
        taken = {code: label for code, label in codes.items() if code in column.numbers[counts]}
        code, place = fact.expression(expression.code), fact.setting(expression.place)
        warn_of_non_answers(name, taken, phrase("count as answers in {code!r} ({place})", code=code, place=place))


def _non_answers(column: Operand) -> NonAnswers:
    if column.numbers is None or column.words is None:
        return {}
    codes, first = np.unique(column.numbers, return_index=True)
    words = zip(map(values.plain, codes), column.words[first], strict=True)
    return non_answers({code: word for code, word in words if isinstance(word, str)}, column.numbers)


def _differs(expression: Expression, scope: Scope, name: str, rows: BoolArray, decides: BoolArray | None) -> BoolArray:
    """Where the result would be another if the column were missing in these rows."""
    column, blanked = scope.find(name, expression.place), copy(scope)
    assert column.numbers is not None and column.words is not None
    words = column.words.copy()
    words[rows] = np.nan
    blanked.own = scope.own | {name: Operand(np.where(rows, np.nan, column.numbers), words, column.is_factor)}
    if decides is not None:
        return np.asarray(decides & (expression.test(blanked) != 1))
    given, without = expression.value(scope), expression.value(blanked)
    keeps_labels = bool(_non_answers(given))  # a mere copy is checked where it is used
    same = np.asarray(given.cells, dtype=object) == np.asarray(without.cells, dtype=object)
    return np.asarray(~same & ~given.missing & (not keeps_labels))


def _comparisons(expressions: Sequence[Expression], name: str) -> list[Expression]:
    """The comparisons of this column alone."""
    return [
        Expression(ast.unparse(node), expression.place)
        for expression in expressions
        for node in ast.walk(expression.tree)
        if isinstance(node, ast.Compare) and set(map(values.name_key, variables(node))) == {values.name_key(name)}
    ]

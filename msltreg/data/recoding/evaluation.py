"""The value of an expression on raw columns.

A missing input gives a missing result, unless the result is the same whatever that input is: `a or b` is true where
`a` is, and `where(test, a, b)` needs only the branch that it takes.
"""

import ast
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import DataError, listing, suggestion
from msltreg.data.recoding.grammar import ELEMENTWISE, OPERATORS, Dialect, check_arguments, variables
from msltreg.data.recoding.operands import Operand, Scope

_FUNCTIONS = ("isna", "where", "cut", "Q", *ELEMENTWISE)
_LONGEST = 10_000


class Expression:
    """A checked expression. `place` says in messages where it was given."""

    def __init__(self, code: object, place: str) -> None:
        if not isinstance(code, str) or not code.strip() or len(code) > _LONGEST:
            raise DataError(f"{place} must be an expression as text, such as 'bmi >= 30', not {code!r:.80}.")
        self.code, self.place = " ".join(code.strip().splitlines()), place
        dialect = Dialect(place, _FUNCTIONS, DataError)
        self.tree = dialect.parse(self.code)
        dialect.check_precedence(self.tree, self.code)
        self.names = variables(self.tree)

    def terms(self) -> list["Expression"]:
        """The tests that must all hold for this one to."""
        if isinstance(self.tree, ast.BoolOp) and isinstance(self.tree.op, ast.And):
            return [Expression(ast.get_source_segment(self.code, term), self.place) for term in self.tree.values]
        return [self]

    def value(self, scope: Scope) -> Operand:
        columns = {name: scope.find(name, self.place) for name in self.names}
        try:
            with np.errstate(all="ignore"):
                return Interpreter(columns, len(scope.rows)).operand(self.tree)
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            reason = str(error) if str(error).endswith((".", "?")) else f"{error}."
            raise DataError(f"{self.code!r} in {self.place} has no value: {reason}") from None

    def test(self, scope: Scope) -> FloatArray:
        """1 where it holds, 0 where it does not, and NaN where that is not known."""
        result = self.value(scope)
        try:
            return _truth(result)
        except TypeError as error:
            raise DataError(f"{self.code!r} in {self.place} is no test: {error}.") from None


def _truth(operand: Operand) -> FloatArray:
    numbers = operand.as_numbers()
    if (odd := ~np.isin(numbers, (0, 1)) & ~np.isnan(numbers)).any():
        found = listing(map(values.plain, np.unique(numbers[odd])), 3)
        raise TypeError(f"only 0 and 1 count as false and true, and it gives {found}. Write a comparison, as x > 0")
    return numbers


def _both(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.where((left == 0) | (right == 0), 0.0, left * right)


def _either(left: FloatArray, right: FloatArray) -> FloatArray:
    return 1 - _both(1 - left, 1 - right)


def _known(result: Any, missing: BoolArray) -> FloatArray:
    return np.where(missing, np.nan, result)


class Interpreter:
    """Walks a checked tree. Every value has one entry a row, so that nothing can grow beyond the table."""

    _AMONG = "among the values"

    def __init__(self, columns: dict[str, Operand], n_rows: int) -> None:
        self._columns, self._n_rows = columns, n_rows

    def operand(self, node: ast.expr) -> Operand:
        match node:
            case ast.Constant(value=str(text)):
                codes = np.zeros(self._n_rows, dtype=np.int8)
                return Operand(None, pd.Categorical.from_codes(codes, pd.Index([text], dtype=object)), True)
            case ast.Constant(value=number):
                return Operand(np.full(self._n_rows, number, dtype=float))
            case ast.Name() | ast.Call(func=ast.Name(id="Q")):
                return self._columns[variables(node)[0]]
            case ast.Call():
                return self._call(ast.unparse(node.func), node.args, {str(k.arg): k.value for k in node.keywords})
        return Operand(self._operation(node))

    def _numbers(self, node: ast.expr) -> FloatArray:
        return self.operand(node).as_numbers()

    def _test(self, node: ast.expr) -> FloatArray:
        return _truth(self.operand(node))

    def _operation(self, node: ast.expr) -> FloatArray:
        match node:
            case ast.BoolOp():
                return reduce(_both if isinstance(node.op, ast.And) else _either, map(self._test, node.values))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                join = _both if isinstance(node.op, ast.BitAnd) else _either
                return join(self._test(node.left), self._test(node.right))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return 1 - self._test(node.operand)
            case ast.UnaryOp():
                return np.asarray(OPERATORS[type(node.op)](self._numbers(node.operand)))
            case ast.BinOp():
                left, right = self._numbers(node.left), self._numbers(node.right)
                return _known(OPERATORS[type(node.op)](left, right), np.isnan(left) | np.isnan(right))
            case ast.Compare():
                sides = pairwise([node.left, *node.comparators])
                return reduce(_both, (self._compare(op, *pair) for op, pair in zip(node.ops, sides, strict=True)))
        raise TypeError("a list belongs only after `in`, or in cut()")

    def _compare(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> FloatArray:
        if isinstance(op, ast.In | ast.NotIn):
            column = self.operand(left)
            found = reduce(_either, (self._equal(column, item) for item in _items(right)))
            return found if isinstance(op, ast.In) else 1 - found
        if isinstance(op, ast.Eq | ast.NotEq):
            left, right = (right, left) if isinstance(left, ast.Constant) else (left, right)
            equal = self._equal(self.operand(left), right)
            return equal if isinstance(op, ast.Eq) else 1 - equal
        a, b = _in_order(self.operand(left), self.operand(right))
        return _known(OPERATORS[type(op)](a, b), np.isnan(a) | np.isnan(b))

    def _equal(self, column: Operand, node: ast.expr) -> FloatArray:
        if isinstance(node, ast.Constant) and node.value is None:
            raise TypeError("nothing equals a missing value. Write isna(x)")
        other = self.operand(node)
        missing = column.missing | other.missing
        if column.numbers is not None and other.numbers is not None:
            return _known(column.numbers == other.numbers, missing)
        words, others = column.as_words(), other.as_words()
        if not missing.all():
            self._check_can_equal(column, other, node)
        position = np.append(words.categories.get_indexer(others.categories), -1)
        return _known(position[others.codes] == words.codes, missing)

    def _check_can_equal(self, column: Operand, other: Operand, node: ast.expr) -> None:
        levels, others = column.as_words().categories, other.as_words().categories
        if len(levels.intersection(others, sort=False)):
            return
        if isinstance(node, ast.Constant):
            hint = suggestion(node.value, levels)
            raise TypeError(f"{node.value!r} is not {self._AMONG} {listing(levels)}.{hint}")
        if (column.numbers is None) != (other.numbers is None):
            raise TypeError(f"it compares text with numbers: {listing(levels, 3)} with {listing(others, 3)}")

    def _call(self, name: str, arguments: list[ast.expr], keywords: dict[str, ast.expr]) -> Operand:
        if name == "cut" and (len(arguments), *keywords) in ((1, "edges"), (1, "edges", "labels"), (2, "labels")):
            arguments, keywords = [*arguments, *keywords.values()], {}
        if keywords:
            raise TypeError(f"{name}() takes its arguments in order, without names")
        match name, arguments:
            case "isna", [column]:
                return Operand(self.operand(column).missing.astype(float))
            case (("where" | "np.where"), [test, yes, no]):
                return self._where(self._test(test), self.operand(yes), self.operand(no))
            case "cut", [column, edges, *labels] if len(labels) <= 1:
                return _cut(self._numbers(column), self._list(edges), _items(labels[0]) if labels else None)
            case "np.isin", [column, items]:
                return Operand(self._compare(ast.In(), column, items))
            case "np.digitize", [column, edges]:
                numbers = self._numbers(column)
                return Operand(_known(np.digitize(numbers, self._list(edges)), np.isnan(numbers)))
            case "I", [column]:
                return self.operand(column)
        check_arguments(name, len(arguments))
        inputs = list(map(self._numbers, arguments))
        return Operand(_known(ELEMENTWISE[name](*inputs), np.asarray(np.isnan(inputs).any(axis=0))))

    def _list(self, node: ast.expr) -> FloatArray:
        if variables(node):
            raise TypeError("the edges must be numbers")
        return np.array([self._numbers(item)[0] for item in _items(node)])

    def _where(self, test: FloatArray, yes: Operand, no: Operand) -> Operand:
        branches = Operand.stacked([yes, no, Operand(np.array([np.nan]))])
        rows = np.arange(self._n_rows)
        return branches.take(np.select([test == 1, test == 0], [rows, rows + self._n_rows], -1))


def _in_order(left: Operand, right: Operand) -> tuple[FloatArray, FloatArray]:
    """Both sides of < or > as numbers. The levels of an ordered factor count by their rank."""
    ranked = [side.words for side in (left, right) if side.words is not None and side.words.ordered]
    if not ranked or (left.numbers is not None and right.numbers is not None):
        return left.as_numbers(), right.as_numbers()
    levels, ranks = ranked[0].categories, []
    for words in (left.as_words(), right.as_words()):
        rank = levels.get_indexer(words.categories)
        if (rank < 0).any():
            raise TypeError(f"{listing(words.categories[rank < 0], 3)} is not among the values {listing(levels)}")
        ranks.append(np.append(rank, np.nan)[words.codes])
    return ranks[0], ranks[1]


def _items(node: ast.expr) -> list[ast.expr]:
    if not isinstance(node, ast.List | ast.Tuple) or not node.elts:
        raise TypeError(f"{ast.unparse(node)} must be a list, such as [1, 2]")
    return node.elts


def _cut(numbers: FloatArray, edges: FloatArray, labels: list[ast.expr] | None) -> Operand:
    """Groups that include their lower edge. With one label more than edges, the first and last groups are open."""
    if not np.all(np.diff(edges) > 0) or np.isnan(edges).any():
        raise TypeError("the edges of cut() must rise")
    if labels is None:
        names: list[Any] = [f"under {edges[0]:g}", *(f"{a:g} to under {b:g}" for a, b in pairwise(edges))]
        names.append(f"{edges[-1]:g} and over")
    else:
        names = [ast.literal_eval(label) for label in labels]
    if abs(len(names) - len(edges)) != 1:
        raise TypeError("cut() needs one label more than inner edges, or one fewer if the outer edges are listed too")
    group = np.searchsorted(edges, numbers, side="right")
    if len(names) < len(edges):
        if (outside := (numbers < edges[0]) | (numbers > edges[-1])).any():
            found = listing(map(values.plain, np.unique(numbers[outside])), 3)
            raise TypeError(f"some values ({found}) lie outside the edges of cut(). Widen them")
        group = np.minimum(group - 1, len(names) - 1)
    groups = pd.Categorical.from_codes(np.where(np.isnan(numbers), -1, group), range(len(names)))
    levels = [None if name is None else values.plain(name) for name in names]
    return Operand.of(pd.Series(values.relabel(groups, levels)), {})

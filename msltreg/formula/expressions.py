"""The expressions within a formula, such as `np.log(bmi)` or `spline(age, df=4)`.

patsy would hand them to Python's `eval`. Here they are checked against the package's own grammar and then interpreted.
Their tests, such as `sex == 'F' and age > 60`, go to the interpreter of `derive`, and so get its checks.
"""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg.data.recoding.evaluation import Interpreter
from msltreg.data.recoding.grammar import ELEMENTWISE, OPERATORS, Dialect, check_arguments, variables
from msltreg.data.recoding.operands import Operand

__all__ = ["CONTRASTS", "LEARNT", "SPLINES", "column_of", "evaluate", "function_of", "parse", "variables"]

SPLINES = ("spline", "cr", "bs")
LEARNT = (*SPLINES, "center", "standardize", "scale")
CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_DIALECT = Dialect("the formula", (*LEARNT, "C", "Q", *CONTRASTS, *ELEMENTWISE), ModelError)

Call = Callable[[str, str, list[Any], dict[str, Any]], Any]  # name, source text, arguments, keywords -> value


def parse(code: str) -> ast.expr:
    """The tree of an allowed expression."""
    tree = _DIALECT.parse(code)
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and function_of(node) == "C":
            node.args[1:2] = map(_as_contrast, node.args[1:2])
            for keyword in node.keywords:
                keyword.value = _as_contrast(keyword.value) if keyword.arg == "contrast" else keyword.value
    return tree


def function_of(node: ast.AST) -> str:
    """The name of the function that this calls, if it is a call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def column_of(node: ast.AST, within: tuple[str, ...] = ()) -> str:
    """The column or clock, if this is just `x` or `Q('x')`, perhaps as the first argument of a function `within`."""
    if isinstance(node, ast.Call) and node.args and function_of(node) in within:
        node = node.args[0]
    return variables(node)[0] if isinstance(node, ast.Name) or function_of(node) == "Q" else ""


def _as_contrast(node: ast.expr) -> ast.expr:
    """In C(x, Sum), Sum means Sum(). Anywhere else such a name is a column, as Treatment often is."""
    return ast.Call(node, [], []) if isinstance(node, ast.Name) and node.id in CONTRASTS else node


def evaluate(tree: ast.expr, frame: pd.DataFrame, call: Call, *, is_new: bool = True) -> Any:
    """The value of a parsed expression. `call` supplies the functions that are not element-wise.

    Unless it `is_new`, it was checked on the data of a fit, and these rows need not have every level that it names.
    """
    if is_new:
        _DIALECT.check_precedence(tree, ast.unparse(tree))
    return _TermInterpreter(frame, call, is_new).value(tree)


class _TermInterpreter(Interpreter):
    """Values as a design needs them: numbers, a matrix, a factor, or true and false."""

    _AMONG = "one of the levels"

    def __init__(self, frame: pd.DataFrame, call: Call, is_new: bool) -> None:
        super().__init__({}, len(frame))
        self._frame, self._learnt, self._is_new = frame, call, is_new

    def value(self, node: ast.expr) -> Any:
        if _is_test(node):
            holds = super().operand(node).as_numbers()
            return holds if np.isnan(holds).any() else holds == 1
        match node:
            case ast.Constant(value=constant):
                return constant
            case ast.Name() | ast.Call(func=ast.Name(id="Q")):
                column = self._frame[variables(node)[0]]
                return column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy(dtype=float)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return list(map(self.value, items))
            case ast.BinOp():
                return OPERATORS[type(node.op)](_number(self.value(node.left)), _number(self.value(node.right)))
            case ast.UnaryOp():
                return OPERATORS[type(node.op)](_number(self.value(node.operand)))
        assert isinstance(node, ast.Call)
        name, arguments = ast.unparse(node.func), list(map(self.value, node.args))
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if name in ELEMENTWISE:
            return _elementwise(name, arguments, keywords, self._is_new)
        return self._learnt(name, ast.unparse(node), arguments, keywords)

    def operand(self, node: ast.expr) -> Operand:
        if _is_test(node) or isinstance(node, ast.Constant):
            return super().operand(node)
        value = self.value(node)
        if isinstance(value, tuple | list) or np.ndim(value) > 1:
            raise TypeError(f"a test needs one value for each row, and {ast.unparse(node)} is not that")
        if not isinstance(value, pd.Categorical):
            value = np.broadcast_to(value, len(self._frame))
            if value.dtype.kind in "biuf":
                return Operand(value.astype(float))
        words = pd.Categorical(value)
        is_numbered = words.categories.inferred_type in ("integer", "floating", "mixed-integer-float", "boolean")
        return Operand(np.asarray(words, dtype=float) if is_numbered else None, words, True)

    def _test(self, node: ast.expr) -> FloatArray:
        return super()._test(node) if self._is_new else np.sign(np.abs(self._numbers(node)))

    def _check_can_equal(self, column: Operand, other: Operand, node: ast.expr) -> None:
        if self._is_new:
            super()._check_can_equal(column, other, node)


def _is_test(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(op=op) | ast.UnaryOp(op=op):
            return isinstance(op, ast.BitAnd | ast.BitOr | ast.Invert | ast.Not)
        case ast.Call(args=[_, ast.List(elts=[_, *_]) | ast.Tuple(elts=[_, *_])], keywords=[]):
            return ast.unparse(node.func) == "np.isin"
    return isinstance(node, ast.Compare | ast.BoolOp)


def _elementwise(name: str, arguments: list[Any], keywords: dict[str, Any], is_new: bool) -> Any:
    function = ELEMENTWISE[name]
    if is_new and isinstance(function, np.ufunc):
        check_arguments(name, len(arguments) + len(keywords))
    if name in ("np.where", "np.digitize") and arguments and np.any(undefined := pd.isna(arguments[0])):
        result = function(*arguments, **keywords)  # which would put an undefined value in a branch, or a group
        return np.where(undefined, np.nan, result if result.dtype.kind in "biuf" else result.astype(object))
    # Copies, because a further positional argument is where NumPy writes its result.
    return function(*(x.copy() if isinstance(x, np.ndarray) else x for x in arguments), **keywords)


def _number(value: Any) -> Any:
    """Arithmetic is on floats only, so that neither 9**9**9 nor 'a' * 10**10 can exhaust the machine."""
    if isinstance(value, pd.Categorical | str | list):
        raise TypeError("arithmetic needs numbers, and this is text or a list")
    return np.asarray(value, dtype=float)

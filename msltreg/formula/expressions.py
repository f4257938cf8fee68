"""The expressions within a formula, such as `np.log(bmi)` or `spline(age, df=4)`.

patsy would hand them to Python's `eval`. Here they are checked against the package's own grammar and then interpreted.
"""

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.errors import ModelError, listing
from msltreg.data.recoding.grammar import ELEMENTWISE, OPERATORS, Dialect, variables

__all__ = ["CONTRASTS", "LEARNT", "evaluate", "parse", "variables"]

LEARNT = ("spline", "cr", "bs", "center", "standardize", "scale")
CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_DIALECT = Dialect("the formula", (*LEARNT, "C", "Q", *CONTRASTS, *ELEMENTWISE), ModelError, has_words=False)

Call = Callable[[str, str, list[Any], dict[str, Any]], Any]  # name, source text, arguments, keywords -> value


def parse(code: str) -> ast.expr:
    """The tree of an allowed expression."""
    tree = _DIALECT.parse(code)
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "C":
            node.args[1:2] = map(_as_contrast, node.args[1:2])
            for keyword in node.keywords:
                keyword.value = _as_contrast(keyword.value) if keyword.arg == "contrast" else keyword.value
    return tree


def _as_contrast(node: ast.expr) -> ast.expr:
    """In C(x, Sum), Sum means Sum(). Anywhere else such a name is a column, as Treatment often is."""
    return ast.Call(node, [], []) if isinstance(node, ast.Name) and node.id in CONTRASTS else node


def evaluate(node: ast.expr, columns: Mapping[str, pd.Series], call: Call) -> Any:
    """The value of a checked expression. `call` supplies the functions that are not element-wise."""

    def value(child: ast.expr) -> Any:
        return evaluate(child, columns, call)

    match node:
        case ast.Constant(value=constant):
            return constant
        case ast.Name() | ast.Call(func=ast.Name(id="Q")):
            column = columns[variables(node)[0]]
            return column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy(dtype=float)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return list(map(value, items))
        case ast.BinOp():
            return OPERATORS[type(node.op)](_number(value(node.left)), _number(value(node.right)))
        case ast.UnaryOp():
            return OPERATORS[type(node.op)](_number(value(node.operand)))
        case ast.Compare():
            sides = list(map(value, [node.left, *node.comparators]))
            return np.all([_compare(op, a, b) for op, a, b in zip(node.ops, sides, sides[1:], strict=False)], axis=0)
    assert isinstance(node, ast.Call)
    name, arguments = ast.unparse(node.func), list(map(value, node.args))
    keywords = {str(keyword.arg): value(keyword.value) for keyword in node.keywords}
    if name in ELEMENTWISE:  # copies, because a further positional argument is where NumPy writes its result
        return ELEMENTWISE[name](*(x.copy() if isinstance(x, np.ndarray) else x for x in arguments), **keywords)
    return call(name, ast.unparse(node), arguments, keywords)


def _number(value: Any) -> Any:
    """Arithmetic is on floats only, so that neither 9**9**9 nor 'a' * 10**10 can exhaust the machine."""
    if isinstance(value, pd.Categorical | str | list):
        raise TypeError("arithmetic needs numbers, and this is text or a list")
    return np.asarray(value, dtype=float)


def _compare(op: ast.cmpop, left: Any, right: Any) -> Any:
    for column, other in ((left, right), (right, left)):
        if isinstance(column, pd.Categorical) and np.ndim(other) == 0 and other not in column.categories:
            raise TypeError(f"{other!r} is not one of the levels {listing(column.categories)}")
    return OPERATORS[type(op)](left, right)

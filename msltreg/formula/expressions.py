"""The expressions within a formula, such as `np.log(bmi)` or `spline(age, df=4)`.

patsy would hand them to Python's `eval`. Here they are checked against a short list of syntax and functions and then
interpreted, so a formula from a colleague's file can run no code and sees no variable but the data's columns.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.errors import ModelError, listing, suggestion

_NUMPY = "abs ceil clip cos digitize exp floor isin log log10 log1p log2 maximum minimum power sin sqrt square where"
_ELEMENTWISE: dict[str, Callable[..., Any]] = {f"np.{name}": getattr(np, name) for name in _NUMPY.split()}
_ELEMENTWISE |= {name: getattr(np, name) for name in ("abs", "exp", "log", "sqrt")} | {"I": lambda value: value}
LEARNT = ("spline", "cr", "bs", "center", "standardize", "scale")
CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_FUNCTIONS = (*LEARNT, "C", "Q", *CONTRASTS, *_ELEMENTWISE)

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or, ast.Invert: np.logical_not,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip

Call = Callable[[str, str, list[Any], dict[str, Any]], Any]  # name, source text, arguments, keywords -> value


def parse(code: str) -> ast.expr:
    """The tree of an allowed expression."""
    try:
        tree = ast.parse(code, mode="eval").body
        _check(tree, code)
    except (SyntaxError, RecursionError, MemoryError):
        raise ModelError(f"{code!r} in the formula cannot be read. Write a name with spaces as Q('my name').") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "C":
            node.args[1:2] = map(_as_contrast, node.args[1:2])
            for keyword in node.keywords:
                keyword.value = _as_contrast(keyword.value) if keyword.arg == "contrast" else keyword.value
    return tree


def _as_contrast(node: ast.expr) -> ast.expr:
    """In C(x, Sum), Sum means Sum(). Anywhere else such a name is a column, as Treatment often is."""
    return ast.Call(node, [], []) if isinstance(node, ast.Name) and node.id in CONTRASTS else node


def _check(node: ast.expr, code: str) -> None:
    match node:
        case ast.Name() | ast.Constant(value=str() | int() | float() | None):
            pass
        case ast.BinOp(op=ast.BitXor()):
            raise ModelError(f"In {code!r}, ^ is not a power. Write I(age**2).")
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str())], keywords=[]):
            pass
        case ast.Call() if (name := ast.unparse(node.func)) not in _FUNCTIONS or name == "Q":
            raise ModelError(
                f"The formula calls {name}(), which is not allowed.{suggestion(name, _FUNCTIONS)} Add the result to "
                f"the data as a column, or use one of: {', '.join(_FUNCTIONS)}."
            )
        case ast.Call() if all(keyword.arg not in (None, "out") for keyword in node.keywords):
            for argument in [*node.args, *(keyword.value for keyword in node.keywords)]:
                _check(argument, code)
        case ast.BinOp() | ast.UnaryOp() | ast.Compare() | ast.List() | ast.Tuple():
            for child in ast.iter_child_nodes(node):
                if type(child) not in _OPERATORS and not isinstance(child, ast.Load):
                    _check(child, code)  # type: ignore[arg-type]
        case _:
            raise ModelError(
                f"{code!r} in the formula uses syntax that is not allowed. Formulas take column names, numbers, text, "
                "arithmetic, comparisons, & | ~ and the listed functions. Add anything else to the data as a column."
            )


def variables(node: ast.AST) -> list[str]:
    """The columns that an expression reads, in order."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return [name]
    children = [*node.args, *node.keywords] if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return list(dict.fromkeys(name for child in children for name in variables(child)))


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
            return _OPERATORS[type(node.op)](_number(value(node.left)), _number(value(node.right)))
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](_number(value(node.operand)))
        case ast.Compare():
            sides = list(map(value, [node.left, *node.comparators]))
            return np.all([_compare(op, a, b) for op, a, b in zip(node.ops, sides, sides[1:], strict=False)], axis=0)
    assert isinstance(node, ast.Call)
    name, arguments = ast.unparse(node.func), list(map(value, node.args))
    keywords = {str(keyword.arg): value(keyword.value) for keyword in node.keywords}
    if name in _ELEMENTWISE:  # copies, because a further positional argument is where NumPy writes its result
        return _ELEMENTWISE[name](*(x.copy() if isinstance(x, np.ndarray) else x for x in arguments), **keywords)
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
    return _OPERATORS[type(op)](left, right)

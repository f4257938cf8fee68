"""The one language of expressions, in formulas and on raw columns.

An expression is checked against a short list of syntax and functions and then interpreted, so that one from a
colleague's file can run no code and sees no variable but the data's columns.
"""

import ast
import operator
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from msltreg._core.errors import suggestion

_NUMPY = "abs ceil clip cos digitize exp floor isin log log10 log1p log2 maximum minimum power sin sqrt square where"
ELEMENTWISE: dict[str, Callable[..., Any]] = {f"np.{name}": getattr(np, name) for name in _NUMPY.split()}
ELEMENTWISE |= {name: getattr(np, name) for name in ("abs", "exp", "log", "sqrt")} | {"I": lambda value: value}

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or, ast.Invert: np.logical_not,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_WORDS = (ast.BoolOp, ast.And, ast.Or, ast.Not, ast.In, ast.NotIn)
_COMPOUND = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Load, *OPERATORS, *_WORDS)
_DEEPEST = 250  # operations within each other; walking such a tree takes most of Python's stack


class Dialect(NamedTuple):
    """What expressions may use in one place, and how messages speak of that place."""

    place: str
    functions: tuple[str, ...]
    error: type[ValueError]

    def parse(self, code: str) -> ast.expr:
        """The tree of an allowed expression."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Python's remarks on odd spellings, such as 1or 2
                tree = ast.parse(code, mode="eval").body
            if _depth(tree) > _DEEPEST:
                raise self.error(
                    f"{code[:40]!r}... in {self.place} is too long: it nests more than {_DEEPEST} operations. Build it "
                    "in steps, with derive."
                )
            self._check(tree, code)
        except self.error:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.error(
                f"{code!r} in {self.place} cannot be read. Write a name with spaces as Q('my name'), and a test of "
                "equality as ==."
            ) from None
        return tree

    def check_precedence(self, tree: ast.expr, code: str) -> None:
        """Refuse the like of `a == 1 | b == 1`, which Python reads as `a == (1 | b) == 1`."""
        if any(_is_misleading(node) for node in ast.walk(tree) if isinstance(node, ast.Compare)):
            raise self.error(
                f"In {code!r} ({self.place}), & and | bind before the comparisons. Write `and` and `or` instead."
            )

    def _check(self, node: ast.AST, code: str) -> None:
        match node:
            case ast.Name() | ast.Constant(value=str() | int() | float() | None):
                pass
            case ast.BinOp(op=ast.BitXor()):
                raise self.error(f"In {code!r}, ^ is not a power. Write I(age**2).")
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str())], keywords=[]):
                pass
            case ast.Call() if (name := ast.unparse(node.func)) not in self.functions or name == "Q":
                raise self.error(
                    f"{self.place[0].upper()}{self.place[1:]} calls {name}(), which is not allowed."
                    f"{suggestion(name, self.functions)} Add the result to the data as a column, or use one of: "
                    f"{', '.join(self.functions)}."
                )
            case ast.Call() if all(keyword.arg not in (None, "out") for keyword in node.keywords):
                for argument in [*node.args, *(keyword.value for keyword in node.keywords)]:
                    self._check(argument, code)
            case _ if isinstance(node, _COMPOUND):
                for child in ast.iter_child_nodes(node):
                    self._check(child, code)
            case _:
                raise self.error(
                    f"{code!r} in {self.place} uses syntax that is not allowed. It takes column names, numbers, text, "
                    "arithmetic, comparisons, in, and, or, not and the listed functions. Add anything else to the data "
                    "as a column."
                )


def _depth(tree: ast.AST) -> int:
    depth, layer = 0, [tree]
    while layer:
        depth, layer = depth + 1, [child for node in layer for child in ast.iter_child_nodes(node)]
    return depth


def _is_misleading(node: ast.Compare) -> bool:
    """Whether a side of a comparison is an & or | without brackets, which would start or end where the whole does."""
    first, *inner, last = (
        isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
        for side in (node.left, *node.comparators)
    )
    first &= node.left.col_offset == node.col_offset and not _only_tests_truth(node)
    return first or any(inner) or (last and node.comparators[-1].end_col_offset == node.end_col_offset)


def _only_tests_truth(node: ast.Compare) -> bool:
    """In `a & b == 1` or `a | b > 0`, both readings agree."""
    match node:
        case ast.Compare(ops=[op], comparators=[ast.Constant(value=int(x) | float(x))]) if type(op) in OPERATORS:
            return bool(OPERATORS[type(op)](1, x) and not OPERATORS[type(op)](0, x))
    return False


def check_arguments(name: str, count: int) -> None:
    """NumPy would take a further argument as the place for its result: np.maximum(a, b, c) passes over c."""
    if count != (3 if name == "np.clip" else getattr(ELEMENTWISE.get(name), "nin", -1)):
        raise TypeError(f"{name}() does not take {count} arguments")


def variables(node: ast.AST) -> list[str]:
    """The columns that an expression reads, in order."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return [name]
    children = [*node.args, *node.keywords] if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return list(dict.fromkeys(name for child in children for name in variables(child)))

"""The user's formulas and expressions in a paper's words, from their syntax trees."""

import ast
import re
from collections.abc import Mapping
from typing import Any

from msltreg._core.errors import ModelError
from msltreg.formula.expressions import column_of, function_of, parse
from msltreg.wording.labels import in_text
from msltreg.wording.text import one_line, series

CLOCKS = {"age": "attained age", "duration": "time in the current state", "period": "calendar time"}
_SIGNS = {">=": "≥", "<=": "≤", "==": "=", "!=": "other than", "*": "×"}
_CROSSINGS = {"*": "{} with their interactions", ":": "the interaction of {}"}
_FUNCTIONS = {"C": "categorical", "log": "logarithm", "np.log": "logarithm"}


def condition(code: str) -> str:
    """An expression of a recoding, with labels for its columns and the usual signs. Quoted values stay as they are."""
    code = one_line(code).strip()
    try:
        return _expression(ast.parse(code, mode="eval").body, code.encode(), 0, None)
    except SyntaxError:  # a description of a function
        return code


def _expression(node: Any, source: bytes, start: int, end: int | None) -> str:
    """The user's own text from `start` to `end`, with the node's operands in words."""
    match node:
        case ast.Constant(value=str(text)):
            return f"“{text}”"
        case ast.Compare(ops=[ast.In() | ast.NotIn() as op], comparators=[ast.List(elts=[_, *_] as values)]):
            left, *listed = (_expression(x, source, x.col_offset, x.end_col_offset) for x in [node.left, *values])
            left = f"({left})" if node.left.col_offset > node.col_offset else left
            return f"{left} {'=' if isinstance(op, ast.In) else 'other than'} {' or '.join(listed)}"
        case _ if column_of(node):
            return in_text(column_of(node))
    operands = [*node.args, *node.keywords] if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    words = ""
    for x in (x for x in operands if isinstance(x, ast.expr | ast.keyword)):
        words += _signs(source[start : x.col_offset]) + _expression(x, source, x.col_offset, x.end_col_offset)
        start = x.end_col_offset or start
    return words + _signs(source[start:end])


def _signs(between_operands: bytes) -> str:
    return re.sub(r"(?<= )(?:[<>=!]=|\*)(?= )", lambda match: _SIGNS[match[0]], between_operands.decode())


def terms(formula: str, clocks: Mapping[str, str] = CLOCKS) -> str:
    """'terms for attained age (linear) and sex'. A formula with other operators than `+` between terms is quoted."""
    listed = term_list(formula, clocks)
    return f"the linear predictor {formula}" if listed is None else terms_for(listed)


def terms_for(listed: list[str]) -> str:
    return f"{'terms' if len(listed) > 1 else 'a term'} for {series(listed)}" if listed else "no covariates"


def term_list(formula: str, clocks: Mapping[str, str]) -> list[str] | None:
    """Each term in words, or None if the formula is more than a sum of terms."""
    from patsy import PatsyError
    from patsy.parse_formula import parse_formula

    try:
        summed = _operands(parse_formula(formula).args[-1], "+")
        return [_term(node, clocks) for node in summed if node.type != "ONE"]
    except (PatsyError, ModelError):
        return None


def term(text: str, clocks: Mapping[str, str]) -> str:
    return series(term_list(text, clocks) or [text])


def _operands(node: Any, operator: str) -> list[Any]:
    is_joined = node.type == operator
    return [operand for side in node.args for operand in _operands(side, operator)] if is_joined else [node]


def _term(node: Any, clocks: Mapping[str, str]) -> str:
    if node.type in _CROSSINGS:
        return _CROSSINGS[node.type].format(series(_term(factor, clocks) for factor in _operands(node, node.type)))
    if node.type != "PYTHON_EXPR":
        raise ModelError(f"The operator {node.type} has no words.")
    tree: Any = parse(node.token.extra)
    function, name = function_of(tree), column_of(tree, ("spline", *_FUNCTIONS))
    variable = clocks.get(name, in_text(name))
    if column_of(tree):
        return f"{variable} (linear)" if name in clocks else variable
    if name and function == "spline":
        return f"{variable} (natural cubic spline with {_knots(tree)})"
    if name and len(tree.args) + len(tree.keywords) == 1:
        return f"{variable} ({_FUNCTIONS[function]})"
    return one_line(node.origin.relevant_code())


def _knots(spline: ast.Call) -> str:
    given = dict(zip(("df", "knots"), spline.args[1:], strict=False)) | {str(k.arg): k.value for k in spline.keywords}
    if isinstance(knots := given.get("knots"), ast.List | ast.Tuple):
        return f"knots at {series(map(ast.unparse, knots.elts))}"
    df = ast.unparse(given["df"]) if "df" in given else 4
    return f"{df} degrees of freedom, and knots at equally spaced quantiles of its values at the events"

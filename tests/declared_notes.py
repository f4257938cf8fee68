"""Every note that the package can write, found where it is declared in the source."""

import ast
from functools import cache
from pathlib import Path
from string import Formatter
from typing import NamedTuple

PACKAGE = Path(__file__).parents[1] / "msltreg"

_WARNING = {"warn", "caution", "Caveat", "Doubt"}


class Declared(NamedTuple):
    place: str
    code: str | None  # empty for a phrase, and None if it is no literal
    summary: str | None
    paper: str | None
    values: list[str]
    warns: bool  # it is plainly given as a warning, in the function that writes it


def _literal(node):
    return node.value if isinstance(node, ast.Constant) else None


def fields(wording):
    return {name for _, name, _, _ in Formatter().parse(wording or "") if name is not None}


def _called(node):
    function = getattr(node, "func", None)
    return getattr(function, "id", getattr(function, "attr", None))


def _given_as_warnings(tree):
    """The expressions within a warning's arguments, and those that were last assigned to a name among them."""
    given = set()
    for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
        assignments = [node for node in ast.walk(function) if isinstance(node, ast.Assign)]
        for call in (node for node in ast.walk(function) if _called(node) in _WARNING and node.args):
            first = call.args[_called(call) == "Doubt"]
            earlier = [one for one in assignments if one.lineno < call.lineno]
            named = [one for one in earlier if ast.unparse(one.targets[0]) == ast.unparse(first)]
            given |= {first, *(one.value for one in sorted(named, key=lambda one: one.lineno)[-1:])}
    return given


@cache
def declared():
    found = []
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "_core" / "notes.py"}):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        warnings = _given_as_warnings(tree)
        for call in (node for node in ast.walk(tree) if _called(node) in ("Note", "phrase")):
            code, summary, *paper = [*[""] * (_called(call) == "phrase"), *map(_literal, call.args)]
            keywords = {keyword.arg: keyword.value for keyword in call.keywords}
            paper = _literal(keywords.pop("paper")) if "paper" in keywords else next(iter(paper), None)
            place = f"{path.relative_to(PACKAGE)}:{call.lineno}"
            found.append(Declared(place, code, summary, paper, [*keywords], call in warnings))
    return found

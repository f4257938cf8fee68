"""A formula's terms and variables, before any data."""

import ast
from dataclasses import dataclass
from functools import lru_cache
from math import comb
from tokenize import TokenError
from typing import Any

from msltreg._core.errors import ModelError
from msltreg._core.limits import check_limit
from msltreg.formula import expressions

CLOCKS = ("age", "period", "duration")
_LONGEST = 10_000

Term = tuple[str, ...]  # the code of each factor in it; the intercept has none


@dataclass(frozen=True, eq=False)
class Formula:
    """The right-hand side of a regression: its terms, and the checked expression of each factor."""

    text: str
    terms: tuple[Term, ...]
    trees: dict[str, ast.expr]  # by factor

    def variables(self, *terms: Term) -> list[str]:
        """The columns and clocks that these terms use, or that the whole formula does."""
        factors = [factor for term in terms or self.terms for factor in term]
        return list(dict.fromkeys(name for factor in factors for name in expressions.variables(self.trees[factor])))

    def covariates(self, *terms: Term) -> list[str]:
        return [name for name in self.variables(*terms) if name not in CLOCKS]

    @property
    def clocks(self) -> list[str]:
        return [name for name in CLOCKS if name in self.variables()]

    def is_declared_factor(self, factor: str) -> bool:
        """Whether this is written C(...)."""
        return expressions.function_of(self.trees[factor]) == "C"

    def declared_factors(self, term: Term) -> tuple[str, ...]:
        """The covariates that a term wraps directly in C()."""
        wrapped = [expressions.column_of(self.trees[code], ("C",)) for code in term if self.is_declared_factor(code)]
        return tuple(name for name in wrapped if name and name not in CLOCKS)

    def is_age_groups(self, factor: str) -> bool:
        """Whether this gives each band, or group of bands, of a clock its own level, as C(age) does."""
        return self.is_declared_factor(factor) and self.variables((factor,)) in (["age"], ["duration"])

    def advice_on_bands(self, term: Term) -> str:
        """A sentence, with a space before it, for a term in time that does not vary enough. Otherwise it is empty."""
        if {"age", "duration"}.isdisjoint(self.variables(term)):
            return ""
        return (
            " A term in time is read at the midpoints of its bands, so you may instead need narrower `bands` or "
            "`duration_bands`."
        )

    def smooth_factors(self, clock: str) -> list[str]:
        """The factors that read a clock as a number, and not as groups or a threshold."""
        return [
            factor
            for factor, tree in self.trees.items()
            if clock in self.variables((factor,))
            and not self.is_declared_factor(factor)
            and not any(isinstance(node, ast.Compare) for node in ast.walk(tree))
        ]


def parse_formula(text: str) -> Formula:
    """Read the right-hand side of a patsy formula, refusing whatever is not allowed or does not mean what it seems."""
    if not isinstance(text, str) or not text.strip() or len(text) > _LONGEST:
        raise ModelError(f"A formula is text such as 'age + sex', or '1' for a constant, not {str(text)[:80]!r}.")
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    import patsy
    from patsy.parse_formula import parse_formula as syntax_tree

    try:
        _count_terms(syntax_tree(text), text)
        description = patsy.ModelDesc.from_formula(text)
    except (patsy.PatsyError, SyntaxError, RecursionError, AssertionError, TokenError) as error:
        raise ModelError(f"The formula {text!r} cannot be read: {getattr(error, 'message', error)}.") from None
    if description.lhs_termlist:
        raise ModelError(f"The outcome is the transition, so leave out the left of {text!r}: write 'age + sex'.")
    terms = tuple(tuple(_legible(factor.code) for factor in term.factors) for term in description.rhs_termlist)
    if not terms:
        raise ModelError(f"The formula {text!r} has no terms. Write '1' for a constant.")
    if ("Intercept",) in terms:
        raise ModelError("'Intercept' names the formula's constant. Write a column of that name as Q('Intercept').")
    formula = Formula(text, terms, {code: expressions.parse(code) for term in terms for code in term})
    if constant := [code for code in formula.trees if not formula.variables((code,))]:
        raise ModelError(f"{constant[0]!r} in the formula {text!r} uses no column. Remove it.")
    return formula


def _legible(code: str) -> str:
    """Patsy leaves no space between a word and a bracket, as in `x in[1, 2]or y`, and the code names coefficients."""
    tree = expressions.parse(code)
    has_words = any(isinstance(node, ast.BoolOp | ast.Not | ast.In | ast.NotIn) for node in ast.walk(tree))
    return ast.unparse(tree) if has_words else code


def _count_terms(node: Any, text: str) -> int:
    """An upper bound on the terms, so that a*b*c*... is refused before patsy spells it out."""
    counts = [_count_terms(argument, text) for argument in node.args]
    if node.type == "**":
        if counts[0] == 1:
            raise ModelError(f"In the formula {text!r}, x**2 means x crossed with itself, which is x. Write I(x**2).")
        power = node.args[1]
        order = int(power.token.extra) if power.type == "NUMBER" and power.token.extra.isdecimal() else 1
        check_limit("design columns", counts[0] ** min(order, counts[0], 30) / 100, "Use fewer interactions.")
        count = sum(comb(counts[0], size + 1) for size in range(min(order, counts[0])))
    elif node.type in ("*", ":"):
        count = counts[0] * counts[1] + (sum(counts) if node.type == "*" else 0)
    else:
        count = max(1, sum(counts))
    check_limit("design columns", count, "Use fewer interactions.")
    return count

"""From columns to a formula's design matrix, with levels and constants fixed once.

patsy lays out the columns and codes the factors. Its `DesignInfo` can be neither saved nor sent to a worker, so what
it needs is kept here as plain values, and it is rebuilt from them.
"""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, Literal

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, listing
from msltreg._core.limits import check_limit
from msltreg._core.values import plain
from msltreg.formula.expressions import SPLINES, column_of, evaluate, function_of
from msltreg.formula.parsing import Formula, Term, parse_formula
from msltreg.formula.transforms import Factor, TrainingRows, Transforms

_ROWS_A_COLUMN = 30  # arbitrary rows, so that each combination of levels is all but sure to occur
_MOST_FACTORS = 8  # in one term; patsy's work doubles with each

# Constants by subject and formula. Imputations share one, so that their coefficients mean the same and can be pooled.
KnotCache = dict[tuple[str, str], dict[str, FloatArray]]


# A column as it is, a number computed from columns, a piece of a spline, a level, or another coding such as Sum.
FactorKind = Literal["linear", "function", "spline", "level", "contrast"]


@dataclass(frozen=True)
class CodedFactor:
    """What one factor of a term puts into one column of the design."""

    kind: FactorKind
    code: str  # the factor, as the formula has it
    variable: str  # the column or clock, unless the factor computes something else from it first
    suffix: str = ""  # what a coefficient's name adds to `code`
    level: Any = None  # or the number of a spline's piece, from 0
    reference: Any = None  # None where every level has a column

    @classmethod
    def of_numbers(cls, code: str, tree: ast.expr, piece: int, width: int) -> "CodedFactor":
        suffix = f"[{piece}]" if width > 1 else ""
        if any(function_of(node) in SPLINES for node in ast.walk(tree)):
            return cls("spline", code, column_of(tree, SPLINES), suffix, piece)
        return cls("linear" if column_of(tree) else "function", code, column_of(tree), suffix)

    @property
    def name(self) -> str:
        return self.code + self.suffix

    @property
    def has_levels(self) -> bool:
        return self.kind in ("level", "contrast")


@dataclass(frozen=True, eq=False)
class Coding:
    """A formula with the levels, knots and contrasts that it learnt from the rows at risk."""

    text: str
    subject: str  # what the formula models, for messages
    constants: dict[str, FloatArray]
    levels: dict[str, tuple[Any, ...]]  # of each categorical factor, among the rows at risk
    widths: dict[str, int]  # the columns of each numeric factor
    contrasts: dict[str, tuple[FloatArray, tuple[str, ...]]]  # matrix and column suffixes, where C() names a coding

    @classmethod
    def learn(
        cls, formula: Formula, subject: str, sample_for: Callable[[str], TrainingRows], knot_cache: KnotCache
    ) -> "Coding":
        """`sample_for` gives the rows from which each factor is learnt."""
        coding = cls(formula.text, subject, knot_cache.setdefault((subject, formula.text), {}), {}, {}, {})
        for factor in formula.trees:
            coding._learn(factor, sample_for(factor))
        sizes = coding.widths | {factor: len(levels) - 1 for factor, levels in coding.levels.items()}
        largest = max(sizes, key=sizes.__getitem__, default="")
        remedy = f"{largest!r} has the most levels; a column that identifies people is no covariate."
        check_limit("design columns", sum(prod(sizes[factor] for factor in term) for term in formula.terms), remedy)
        if max(map(len, formula.terms)) > _MOST_FACTORS:
            raise ModelError(f"A term may cross at most {_MOST_FACTORS} factors. Simplify {formula.text!r}.")
        for term in formula.terms:  # a term without its margins has a column for every combination
            cells = prod(sizes[factor] + (factor in coding.levels) for factor in term)
            check_limit("design columns", cells / 2, remedy)
        return coding

    def _learn(self, factor: str, sample: TrainingRows) -> None:
        value = self._evaluate(factor, sample.frame, sample)
        if not isinstance(value, Factor):
            self.widths[factor] = value.shape[1]
            return
        present = pd.Categorical(value.values).remove_unused_categories().categories
        seen = [bool(level) if present.inferred_type == "boolean" else plain(level) for level in present]
        check_limit("design columns", len(seen) - 1, f"{factor!r} has that many levels. Group them, or leave it out.")
        if value.levels is not None:
            if unlisted := [level for level in seen if level not in value.levels]:
                raise ModelError(f"{factor!r} leaves out {listing(unlisted)}, which the data have. List every level.")
            seen = [plain(level) for level in value.levels if level in seen]
        if len(seen) < 2:
            raise ModelError(
                f"For {self.subject}, {factor!r} is {listing(seen)} for everyone at risk, so its effect cannot be "
                f"estimated. Leave it out of that formula.{self.formula.advice_on_bands((factor,))}"
            )
        self.levels[factor] = tuple(seen)
        if value.contrast is not None:
            self.contrasts[factor] = self._contrast(factor, value.contrast)

    def _contrast(self, factor: str, contrast: Any) -> tuple[FloatArray, tuple[str, ...]]:
        import patsy

        levels = list(self.levels[factor])
        reference = getattr(contrast, "reference", None)
        if (
            not hasattr(contrast, "code_without_intercept")
            or np.asarray(reference).ndim
            or reference not in [None, *levels]
        ):
            raise ModelError(
                f"For {self.subject}, {factor!r} needs a coding such as Treatment(level), with a level among those at "
                f"risk: {listing(levels)}."
            )
        try:
            matrix = contrast.code_without_intercept(levels)
        except (patsy.PatsyError, TypeError, ValueError) as error:
            reason = getattr(error, "message", error)
            raise ModelError(f"For {self.subject}, {factor!r} cannot be coded: {reason}.") from None
        return matrix.matrix, tuple(matrix.column_suffixes)

    @property
    def formula(self) -> Formula:
        return parse_formula(self.text)

    def _evaluate(self, factor: str, frame: pd.DataFrame, sample: TrainingRows | None = None) -> Factor | FloatArray:
        """A categorical factor, or a matrix of finite numbers."""
        try:
            with np.errstate(all="ignore"):
                transforms = Transforms(self.constants, sample)
                value = evaluate(self.formula.trees[factor], frame, transforms, is_new=sample is not None)
            if isinstance(value, pd.Categorical) or getattr(value, "dtype", np.dtype(float)).kind in "bUO":
                value = Factor(value)
            values = value.values if isinstance(value, Factor) else np.asarray(value, dtype=float)
            if np.shape(values)[:1] != (len(frame),):
                raise TypeError("it does not give one value for each row")
            if pd.isna(values).any() or (not isinstance(value, Factor) and np.isinf(values).any()):
                raise TypeError("it is undefined or infinite for some values, as the log of 0 or a division by 0 is")
        except ModelError:
            raise
        except (TypeError, ValueError, IndexError, OverflowError, RecursionError) as error:
            reason = str(error) if str(error).endswith((".", "?")) else f"{error}."
            raise ModelError(f"For {self.subject}, {factor!r} cannot be computed: {reason}") from None
        return value if isinstance(value, Factor) else values.reshape(len(frame), -1)

    def codes(self, factor: str, frame: pd.DataFrame) -> IntArray:
        """Each row's level of a categorical factor; -1 for an age group in which nobody was at risk."""
        value = self._evaluate(factor, frame)
        given = pd.Categorical(value.values if isinstance(value, Factor) else value.ravel())
        position = {level: code for code, level in enumerate(self.levels[factor])}
        codes = np.array([position.get(level, -1) for level in given.categories], dtype=np.intp)[given.codes]
        if (codes < 0).any() and not self.formula.is_age_groups(factor):
            raise ModelError(
                f"Nobody with {factor} = {listing(map(plain, given[codes < 0].unique()), 3)} was at risk of "
                f"{self.subject}, so there is no rate for them. Use one of {listing(self.levels[factor])}, or merge "
                "levels."
            )
        return np.asarray(codes)

    def constants_of(self, term: Term) -> tuple[object, ...]:
        """What was learnt for a term's factors, splines and scales."""
        nodes = [node for factor in term for node in ast.walk(self.formula.trees[factor])]
        calls = [ast.unparse(node) for node in nodes if isinstance(node, ast.Call)]
        levels = [level for factor in term for level in self.levels.get(factor, ())]
        return (*(float(value) for call in calls for value in self.constants.get(call, ())), *levels)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_layout"}

    @cached_property
    def _layout(self) -> Any:
        import patsy.builtins

        skeleton: dict[str, Any] = {factor: np.zeros((1, width)) for factor, width in self.widths.items()}
        for factor, levels in self.levels.items():
            contrast = _StoredContrast(*self.contrasts[factor]) if factor in self.contrasts else None
            skeleton[factor] = patsy.builtins.C(list(levels[:1]), contrast, levels=list(levels))
        terms = [patsy.Term([patsy.LookupFactor(factor) for factor in term]) for term in self.formula.terms]
        return patsy.design_matrix_builders([terms], lambda: iter([skeleton]), patsy.EvalEnvironment([]))[0]

    @property
    def names(self) -> list[str]:
        return list(self._layout.column_names)

    @property
    def term_of_column(self) -> list[Term]:
        slices = self._layout.term_slices.items()
        return [tuple(f.name() for f in term.factors) for term, at in slices for _ in range(at.start, at.stop)]

    @property
    def parts_of_column(self) -> list[tuple[CodedFactor, ...]]:
        """What each column is the product of. The first factor varies fastest."""
        subterms = [subterm for listed in self._layout.term_codings.values() for subterm in listed]
        each = [[self._coded(f.name(), s.contrast_matrices.get(f)) for f in s.factors] for s in subterms]
        return [parts[::-1] for factors in each for parts in product(*factors[::-1])]

    def _coded(self, code: str, contrast: Any) -> list[CodedFactor]:
        tree = self.formula.trees[code]
        if contrast is None:
            return [CodedFactor.of_numbers(code, tree, piece, self.widths[code]) for piece in range(self.widths[code])]
        variable, levels, matrix = column_of(tree, ("C",)), self.levels[code], contrast.matrix
        if not np.isin(matrix, (0, 1)).all():
            return [CodedFactor("contrast", code, variable, suffix) for suffix in contrast.column_suffixes]
        reference = next((level for level, row in zip(levels, matrix, strict=True) if not row.any()), None)
        marked = zip(contrast.column_suffixes, matrix.argmax(axis=0), strict=True)
        return [CodedFactor("level", code, variable, suffix, levels[at], reference) for suffix, at in marked]

    def columns(self, frame: pd.DataFrame, terms: Sequence[Term] | None = None) -> FloatArray:
        """The design matrix, with zeros outside `terms`. Rows in an age group that was never at risk are NaN."""
        chosen = self.formula.terms if terms is None else terms
        check_limit("numbers in one array", len(frame) * len(self.names), "Use fewer terms, or wider bands.")
        factors = dict.fromkeys(factor for term in chosen for factor in term)
        return self._laid_out({factor: self._values(factor, frame) for factor in factors}, len(frame), chosen)

    def _values(self, factor: str, frame: pd.DataFrame) -> Any:
        return self.codes(factor, frame) if factor in self.levels else self._evaluate(factor, frame)

    def _laid_out(self, values: dict[str, Any], n_rows: int, terms: Sequence[Term]) -> FloatArray:
        matrix = np.zeros((n_rows, len(self.names)), order="F")
        for term, subterms in self._layout.term_codings.items():
            if tuple(factor.name() for factor in term.factors) in terms:
                matrix[:, self._layout.term_slices[term]] = np.hstack([_crossed(s, values, n_rows) for s in subterms])
        for factor in values.keys() & self.levels.keys():
            matrix[values[factor] < 0] = np.nan
        return matrix

    def reproducing(self, other: "Coding", fixed: pd.DataFrame) -> FloatArray:
        """[own column, other's column]: the sums of these columns that give each of the other's, or else NaN.

        The variables of `fixed` have the values of its one row. Other factors are free, and get arbitrary values.
        """
        rng, n = np.random.default_rng(0), _ROWS_A_COLUMN * (len(self.names) + len(other.names))
        own: dict[str, Any] = {factor: rng.integers(len(levels), size=n) for factor, levels in self.levels.items()}
        own |= {factor: rng.normal(size=(n, width)) for factor, width in self.widths.items()}
        theirs = {}
        for factor in other.formula.trees:
            levels = other.levels.get(factor, ())
            if set(other.formula.variables((factor,))) <= set(fixed):
                theirs[factor] = np.repeat(other._values(factor, fixed), n, axis=0)
            elif factor in self.levels and set(self.levels[factor]) <= set(levels):
                theirs[factor] = np.array(list(map(levels.index, self.levels[factor])))[own[factor]]
            elif factor in self.widths and self.widths[factor] == other.widths.get(factor):
                theirs[factor] = own[factor]
            else:
                theirs[factor] = (
                    rng.integers(len(levels), size=n) if levels else rng.normal(size=(n, other.widths[factor]))
                )
        columns, wanted = self._laid_out(own, n, self.formula.terms), other._laid_out(theirs, n, other.formula.terms)
        weights = np.linalg.lstsq(columns, wanted, rcond=None)[0].round(12)
        return np.where(np.isclose(columns @ weights, wanted, atol=1e-6).all(axis=0), weights, np.nan)


def _crossed(subterm: Any, values: dict[str, Any], n_rows: int) -> FloatArray:
    """All products of the factors' columns, the first factor varying fastest, as patsy names them."""
    columns = np.ones((n_rows, 1))
    for factor in subterm.factors:
        value, coded = values[factor.name()], subterm.contrast_matrices.get(factor)
        block = value if coded is None else coded.matrix[value]
        columns = (block[:, :, None] * columns[:, None, :]).reshape(n_rows, block.shape[1] * columns.shape[1])
    return columns


@dataclass(frozen=True)
class _StoredContrast:
    """A saved contrast matrix, in the form that patsy asks of a coding."""

    matrix: FloatArray
    suffixes: tuple[str, ...]

    def code_without_intercept(self, levels: list[Any]) -> Any:
        import patsy

        return patsy.ContrastMatrix(self.matrix, list(self.suffixes))

    def code_with_intercept(self, levels: list[Any]) -> Any:
        import patsy

        return patsy.Treatment().code_with_intercept(levels)

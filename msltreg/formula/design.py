"""A formula's design in working coordinates, where its columns are uncorrelated and of unit size.

Solvers and draws all use these coordinates, so no user has to centre or scale a covariate. Coefficients as reported
are `basis @ parameters`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, listing
from msltreg.formula.coding import Coding, KnotCache
from msltreg.formula.parsing import Formula, Term
from msltreg.formula.transforms import TrainingRows

_DEPENDENT = 1e-11  # what is left of a column, as a share of its size, once the earlier ones are taken out


@dataclass(frozen=True, eq=False)
class Design:
    """A coded formula, with the map from working parameters to its coefficients."""

    coding: Coding
    basis: FloatArray  # [column, parameter]
    constant: FloatArray  # the parameters that come nearest to a linear predictor of 1
    unsupported: FloatArray  # [column, direction]: combinations of age group and level in which nobody was at risk

    @classmethod
    def learn(cls, formula: Formula, subject: str, sample: TrainingRows, knot_cache: KnotCache) -> "Design":
        coding = Coding.learn(formula, subject, lambda _: sample, knot_cache)
        return cls(coding, *orthonormalise(coding, sample, formula.terms))

    @property
    def formula(self) -> Formula:
        return self.coding.formula

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])

    def matrix(self, frame: pd.DataFrame, terms: Sequence[Term] | None = None) -> FloatArray:
        return self.working(self.coding.columns(frame, terms))

    def working(self, columns: FloatArray) -> FloatArray:
        """Coded columns in working coordinates. Rows that the data do not support are NaN."""
        matrix = columns @ self.basis
        matrix[(np.abs(columns @ self.unsupported) > 1e-6).any(axis=-1)] = np.nan
        return matrix


def orthonormalise(
    coding: Coding, sample: TrainingRows, terms: Sequence[Term]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The `basis`, `constant` and `unsupported` of these terms' columns on the sample."""
    weights = sample.exposure / sample.exposure.sum()
    columns = coding.columns(sample.frame, terms)
    mean = weights @ columns
    columns *= np.sqrt(weights)[:, None]
    return working_basis(coding, columns, mean, terms)


def triangle_of(rows: FloatArray) -> FloatArray:
    """The square R of a QR decomposition. The triangles of blocks that fit the cache, stacked, have the same one."""
    blocks = [np.linalg.qr(block, mode="r") for block in np.array_split(rows, 1 + len(rows) // 4096)]
    triangle = np.zeros((rows.shape[1],) * 2)
    triangle[: len(rows)] = np.linalg.qr(np.vstack(blocks), mode="r")
    return triangle


def working_basis(
    coding: Coding, rows: FloatArray, mean: FloatArray, terms: Sequence[Term]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As `orthonormalise`, from the columns' mean and any rows whose cross-products are their mean cross-products."""
    from scipy.linalg import solve_triangular

    column_terms = coding.term_of_column
    kept = [column for column, term in enumerate(column_terms) if term in terms]
    root = np.zeros((len(column_terms), len(column_terms)))
    root[: len(kept), kept] = triangle_of(rows if len(kept) == len(column_terms) else rows[:, kept])
    sizes = np.linalg.norm(root, axis=0)
    unsupported = []
    while True:
        triangle = np.asarray(np.linalg.qr(root[:, kept], mode="r"))
        if not (dependent := np.abs(np.diag(triangle)) <= _DEPENDENT * sizes[kept]).any():
            break
        at = int(dependent.argmax())
        relation = np.zeros(len(column_terms))
        relation[kept[: at + 1]] = np.append(-solve_triangular(triangle[:at, :at], triangle[:at, at]), 1)
        _check_is_an_empty_age_group(coding, kept.pop(at), relation * sizes)
        unsupported.append(relation)
    basis = np.zeros((len(column_terms), len(kept)))
    basis[kept] = solve_triangular(triangle, np.diag(np.sign(np.diag(triangle))))
    return basis, mean @ basis, np.reshape(unsupported, (-1, len(basis))).T


def _check_is_an_empty_age_group(coding: Coding, column: int, parts: FloatArray) -> None:
    """Refuse a dependent column, unless it is a level's absence from an age group, as in C(age) * sex."""
    term = coding.term_of_column[column]
    if len(term) > 1 and set(term) <= set(coding.levels) and any(map(coding.formula.is_age_groups, term)):
        return
    names = coding.names
    others = [j for j in np.flatnonzero(np.abs(parts) > 1e-6 * np.abs(parts).max()) if j != column]
    cause = f"is collinear with {listing((names[j] for j in others), 6)} among those at risk"
    if not any(coding.term_of_column[j] for j in others):
        cause = "is the same for everyone at risk"
    raise ModelError(
        f"For {coding.subject}, the term {names[column]!r} {cause}, so its effect cannot be estimated. Remove a term "
        f"from that formula, or merge levels.{coding.formula.advice_on_bands(term)}"
    )

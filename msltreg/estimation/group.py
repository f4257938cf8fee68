"""Regressions solved as one: with coefficients shared between them, a penalty, or some directions held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import incidence
from msltreg.estimation.regression import Coefficient, Likelihood, Regression


@dataclass(frozen=True, eq=False)
class RegressionGroup:
    """The regressions' parameters, end to end, are `offset + span @ free`. `span` has orthonormal columns."""

    regressions: list[Regression]
    span: FloatArray
    offset: FloatArray
    copies: IntArray | int = 1  # [coefficient]: how many, itself included, it is tied to
    is_restrained: bool = False  # by the regressions' weak priors

    @classmethod
    def of(
        cls, regressions: list[Regression], equal: Sequence[tuple[Coefficient, Coefficient]] = ()
    ) -> "RegressionGroup":
        """`equal` lists pairs of coefficients that must be the same."""
        size = sum(regression.basis.shape[1] for regression in regressions)
        group = cls(regressions, np.eye(size), np.zeros(size))
        if not equal:
            return group
        from scipy.linalg import null_space
        from scipy.sparse.csgraph import connected_components

        one, other = np.array([list(map(group.coefficients.index, pair)) for pair in equal]).T
        constraints = group.basis[one] - group.basis[other]
        _, linked = connected_components(incidence(np.ones(len(one)), one, other, (len(group.basis),) * 2))
        return replace(
            group,
            copies=np.bincount(linked)[linked],
            span=null_space(constraints / np.linalg.norm(constraints, axis=1, keepdims=True)),
        )

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        return [coefficient for regression in self.regressions for coefficient in regression.coefficients]

    @cached_property
    def basis(self) -> FloatArray:
        from scipy.linalg import block_diag

        return np.asarray(block_diag(*(regression.basis for regression in self.regressions)))

    @cached_property
    def parts(self) -> list[slice]:
        ends = np.cumsum([regression.basis.shape[1] for regression in self.regressions])
        return [slice(end - r.basis.shape[1], end) for r, end in zip(self.regressions, ends, strict=True)]

    @cached_property
    def penalties(self) -> FloatArray:
        """[coefficient, coefficient]. Copies of a shared term split their penalty, so that it counts once."""
        from scipy.linalg import block_diag

        matrix = block_diag(np.zeros((0, 0)), *(block for r in self.regressions for block in r.penalties()))
        return np.asarray(matrix / np.sqrt(np.outer(self.copies, self.copies)))

    @cached_property
    def start(self) -> FloatArray:
        """[parameter]."""
        return np.concatenate([regression.start() for regression in self.regressions])

    @property
    def is_concave(self) -> bool:
        return all(regression.concave for regression in self.regressions)

    @property
    def has_ties(self) -> bool:
        return bool(np.max(self.copies) > 1)

    def expand(self, free: FloatArray) -> FloatArray:
        return self.offset + free @ self.span.T

    def runs_away(self, free: FloatArray) -> bool:
        return any(r.runs_away(self.expand(free)[part]) for r, part in zip(self.regressions, self.parts, strict=True))

    def scores(self) -> FloatArray:
        """[person, free parameter], at the offset."""
        each = [r.scores(self.offset[part]) for r, part in zip(self.regressions, self.parts, strict=True)]
        return (each[0] if len(each) == 1 else np.hstack(each)) @ self.span

    def score_parts(self) -> tuple[IntArray, FloatArray]:
        """The same as `Regression.score_parts`."""
        if len(self.regressions) > 1:
            scores = self.scores()
            return np.arange(len(scores)), scores
        person, rows = self.regressions[0].score_parts(self.offset)
        return person, rows @ self.span

    def likelihood(self, weights: FloatArray) -> "GroupLikelihood":
        from scipy.linalg import block_diag

        penalty, centre = self.basis.T @ self.penalties @ self.basis, np.zeros(len(self.span))
        if self.is_restrained:  # penalised coefficients start at 0, so one centre serves both
            penalty, centre = penalty + block_diag(*(r.restraint() for r in self.regressions)), self.start
        return GroupLikelihood(self, penalty, centre, [r.likelihood(weights) for r in self.regressions])


@dataclass(frozen=True, eq=False)
class GroupLikelihood(Likelihood):
    """The sum of a group's log-likelihoods, less its penalty, as a function of the free parameters."""

    group: RegressionGroup
    penalty: FloatArray  # the log-likelihood loses (θ - centre)' P (θ - centre) / 2
    centre: FloatArray
    members: list[Likelihood]

    def _each(self, free: FloatArray) -> list[tuple[Likelihood, FloatArray]]:
        parameters = self.group.expand(free)
        return [(member, parameters[:, part]) for member, part in zip(self.members, self.group.parts, strict=True)]

    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, gradients = zip(*(member.evaluate(own) for member, own in self._each(parameters)), strict=True)
        pull = (self.group.expand(parameters) - self.centre) @ self.penalty
        return np.sum(values, axis=0) - self.loss(parameters), (np.hstack(gradients) - pull) @ self.group.span

    def loss(self, free: FloatArray) -> FloatArray:
        """What the penalty takes from each replicate's log-likelihood."""
        distance = self.group.expand(free) - self.centre
        return np.asarray(np.sum(distance @ self.penalty * distance, axis=1) / 2)

    def _combined(self, blocks: list[FloatArray]) -> FloatArray:
        total = np.repeat(self.penalty[None], len(blocks[0]), axis=0)
        for block, part in zip(blocks, self.group.parts, strict=True):
            total[:, part, part] += block
        return np.asarray(self.group.span.T @ total @ self.group.span)

    def information(self, parameters: FloatArray) -> FloatArray:
        return self._combined([member.information(own) for member, own in self._each(parameters)])

    def curvature(self, parameters: FloatArray) -> FloatArray:
        return self._combined([member.curvature(own) for member, own in self._each(parameters)])

    def select(self, replicates: IntArray) -> Self:
        return replace(self, members=[member.select(replicates) for member in self.members])

    def is_idle(self) -> BoolArray:
        return np.asarray(np.all(np.broadcast_arrays(*(member.is_idle() for member in self.members)), axis=0))

    def completed(self, free: FloatArray) -> list[FloatArray]:
        """Each regression's parameters, followed by its baseline."""
        with np.errstate(all="ignore"):
            return [np.hstack([own, member.baseline(own)]) for member, own in self._each(free)]

"""Bootstrap replicates as weights over people, and running a refit on each."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg._core.errors import ModelError, check_whole, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg.inference.intervals import BootstrapPercentile, percentiles
from msltreg.inference.parallel import check_jobs, on_backend, progress
from msltreg.inference.survey import SamplingDesign

MOST_FAILED = 0.05
_WEIGHTS_AT_ONCE = 12_000_000
_USUAL_BATCH = 64
_ENOUGH_BATCHES = 8  # to keep several cores busy


class Sampler(Protocol):
    """Anything that gives each replicate's weights: a bootstrap, or a survey's own replicates."""

    def weights(self, replicates: Sequence[int]) -> FloatArray:
        """[person, replicate]: multiples of the sampling weights."""


# Weights [person, replicate] -> results [replicate, ...], and why each replicate failed ("" if it did not).
Refit = Callable[[FloatArray], tuple[FloatArray, Sequence[str]]]


def settle_seed(seed: int | None) -> int:
    """The seed, or a fresh one that can be reported and used again."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_whole("seed", seed, 0)
    return int(seed)


def check_replicates(n: int) -> None:
    check_whole("The number of replicates", n, 2)
    check_limit("replicates", n, "A few thousand are enough for any interval.")


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """People drawn with replacement; or under a survey, n - 1 of each stratum's n PSUs, scaled up (Rao and Wu)."""

    sampling: SamplingDesign
    seed: int
    stream: int = 0  # tells apart the bootstraps that share a seed, such as those of several imputations

    def weights(self, replicates: Sequence[int]) -> FloatArray:
        sizes = self.sampling.sizes
        n_psus = int(sizes.sum())
        counts = np.empty((len(replicates), n_psus), dtype=np.uint16)
        for row, replicate in enumerate(replicates):  # a stream for each, so that batches and workers do not matter
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.stream, int(replicate))))
            drawn = self._within_strata(rng) if self.sampling.is_survey else rng.integers(n_psus, size=n_psus)
            counts[row] = np.bincount(drawn, minlength=n_psus)
        weights = counts.T.astype(float, order="C")
        if not self.sampling.is_survey:
            return weights
        return np.asarray((weights * np.repeat(sizes / (sizes - 1), sizes)[:, None])[self.sampling.psu])

    def _within_strata(self, rng: np.random.Generator) -> IntArray:
        sizes = self.sampling.sizes
        return np.asarray(np.repeat(np.cumsum(sizes) - sizes, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1)))

    def rule(self, usable: int) -> BootstrapPercentile:
        is_survey = self.sampling.is_survey
        what = phrase(
            "{resamples} (seed {seed})",
            paper="{resamples} (seed {seed}), refitting the models in each ({source}, {year})",
            resamples="Rao-Wu resamples of PSUs within strata" if is_survey else "bootstrap resamples of people",
            seed=fact.setting(self.seed),
            source="Rao and Wu" if is_survey else "Efron and Tibshirani",
            year=fact.setting(1988 if is_survey else 1993),
        )
        return percentiles(what, usable, self.sampling.df)


class Replicates(NamedTuple):
    """The results of the refits that succeeded."""

    values: FloatArray  # [usable replicate, ...]
    kept: IntArray  # their numbers
    failures: dict[str, int]  # how many failed, by reason


def _refit_batch(sampler: Sampler, refit: Refit, replicates: range) -> tuple[FloatArray, Sequence[str]]:
    return refit(sampler.weights(replicates))


def batch_size(n_people: int, n_replicates: int = 0) -> int:
    """How many replicates to solve together, so that working memory does not grow with their number.

    A batch costs the interpreter the same whatever its size, so a small study with many replicates gets larger ones.
    """
    largest = _USUAL_BATCH * int(np.clip(round(n_replicates / _ENOUGH_BATCHES / _USUAL_BATCH), 1, 4))
    return int(np.clip(_WEIGHTS_AT_ONCE // n_people // WIDTH * WIDTH, WIDTH, largest))  # kernels fill their lanes


def run_replicates(
    sampler: Sampler, refit: Refit, n: int, *, batch: int, n_jobs: int = -1, most_failed: float = MOST_FAILED
) -> Replicates:
    """Refit replicates 0 to n - 1 in batches. Failures are counted and reported, and too many are an error."""
    check_jobs(n_jobs)
    tasks = [range(first, min(first + batch, n)) for first in range(0, n, batch)]
    parts, reasons = [], list[str]()
    with progress("Replicates", n) as advance:
        for values, why in on_backend(partial(_refit_batch, sampler, refit), tasks, n_jobs):
            parts.append(values)
            reasons += why
            advance(len(why))
            if len(reasons) - reasons.count("") > most_failed * n:
                raise ModelError(
                    f"{_explain(reasons)} That is more than {most_failed:.0%} of {n:,}, and intervals from the rest "
                    "would be too narrow. Merge rare levels, simplify that formula or give it a penalty."
                )
    if any(reasons):
        warn(
            Note(
                "failed_replicates",
                "{failures} Confidence intervals come from the others, and may be too narrow. Merge rare levels, "
                "simplify that formula or give it a penalty.",
                failures=_explain(reasons),
            )
        )
    kept = np.flatnonzero([not reason for reason in reasons])
    return Replicates(np.concatenate(parts)[kept], kept, dict(Counter(filter(None, reasons))))


def _explain(reasons: Sequence[str]) -> Note:
    causes = Counter(filter(None, reasons))
    listed = (phrase("in {n:,}, {cause}", n=n, cause=cause) for cause, n in causes.most_common(3))
    return phrase(
        "{failed:,} of {n:,} replicates failed: {causes}.",
        failed=causes.total(),
        n=fact.setting(len(reasons)),
        causes=fact.several(listed, "; "),
    )

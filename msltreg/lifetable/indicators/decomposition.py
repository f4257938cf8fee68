"""The gap in years between two profiles, divided among transitions, ages, the starting mix and composition.

With survivors l from one profile and remaining years e from the other, the gap is exactly the sum over bands of
l(a) [ΔL(a) + ΔP(a) e(a + 1)]. Within a band, the transitions' values are replaced one at a time (Andreev, Shkolnikov
and Begun's stepwise replacement), in the order of life's course and in reverse. Averaging over both directions and both
orders keeps the sum exact and favours no side. The Shapley split instead averages over every order in which whole
transitions and the mix can be replaced.

Where the two sides are averaged over different people, those parts are averaged over both sets of people. The rest is
composition: the difference between the sets in the mean of the two profiles' years (Kitagawa's split).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import comb
from typing import cast, get_args

import numpy as np

from msltreg._core.ages import SAME_AGE, as_ages
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.choices import Split
from msltreg._core.errors import ModelError, check_choice, check_number
from msltreg._core.limits import check_limit
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.indicators.kernels import alive_at_each_age, limited
from msltreg.lifetable.markov.steps import StepMethod
from msltreg.lifetable.process import Process
from msltreg.lifetable.profiles import Contrast
from msltreg.lifetable.queries import looking_ahead, one_age

_MOST_FOR_SHAPLEY = 10  # transitions: each one more doubles the work


def age_groups(
    evaluator: Evaluator, age: float, bands: float | Sequence[float] | None, until: float | None
) -> FloatArray:
    """The first age of each."""
    query = looking_ahead(evaluator, age, until)
    end = query.schedule.starts[-1] + SAME_AGE if until is None else one_age(until, "until")
    if np.isscalar(bands):
        check_number("bands", bands, positive=True)
        check_limit("age bands", (end - age) / cast(float, bands), "`bands` is a width in years. Give a wider one.")
        groups = np.arange(age, end, cast(float, bands))
    else:
        groups = np.union1d(age, as_ages(age if bands is None else bands, "bands"))
        if groups[0] < age or groups[-1] >= end:
            raise ModelError(f"The age groups in `bands` must start from age {age:g} on, and before the table ends.")
    return looking_ahead(evaluator, groups, until).ages


@dataclass(frozen=True, eq=False)
class Gap:
    """A difference in expected years, and how it is to be divided."""

    contrast: Contrast
    groups: FloatArray  # the first ages of the age groups; the first is the age of the expectancy
    until: float | None
    discount: float
    split: str

    def by_component(self, evaluator: Evaluator, of_reference: Evaluator | None) -> FloatArray:
        """[draw, compared profile, initial, state, component, age group]. `of_reference` has the reference's people."""
        check_choice("split", self.split, get_args(Split))
        if self.split == "shapley" and (count := len(evaluator.schedule.space.transitions)) > _MOST_FOR_SHAPLEY:
            raise ModelError(
                f"The Shapley split needs a table for every subset of the transitions, and {count} have "
                f"{2**count:,}. It takes at most {_MOST_FOR_SHAPLEY} transitions. Use split='stepwise'."
            )
        own = self._averaged(evaluator)
        if of_reference is None and not evaluator.schedule.people.among_survivors:
            return own[0, ..., :-1, :]
        one, other = own[0], (own if of_reference is None else self._averaged(of_reference))[-1]
        parts: FloatArray = (one + other) / 2
        parts[..., -1, :] = one[..., -1, :] - other[..., -1, :]
        return parts

    def _averaged(self, evaluator: Evaluator) -> FloatArray:
        """Over the compared profile's people, and then the reference's if survival makes them differ.

        After the components comes one more: the mean of the two profiles' years.
        """
        schedule, firsts, last, *_ = looking_ahead(evaluator, self.groups, self.until)
        forward = schedule.people.course.order_of_transitions(schedule.space)
        space = schedule.space
        matters = space.reachable[space.origins, : len(space.living)].T  # [state, transition]: its origin leads there

        def kernel(process: Process) -> FloatArray:
            units = np.arange(process.n_units).reshape(-1, len(schedule.profiles), schedule.n_members)
            pairs = self.contrast.compared, self.contrast.against
            one, other = (limited(process, last).of_units(units[:, side].ravel()) for side in pairs)
            if self.split == "shapley":
                parts = _shapley(one, other, firsts[0], self.discount, by_band=len(firsts) > 1)
            else:
                parts = _stepwise(one, other, firsts[0], self.discount, forward)
            parts[:, :, :-1][:, ~matters] = 0  # exactly, and not a rounding error
            parts = np.pad(np.add.reduceat(parts, firsts, axis=3), [(0, 0), (0, 0), (0, 1), (0, 0), (0, 0)])
            if schedule.people.members is not None:
                parts[:, :, -1, 0] = sum(side.years(self.discount)[:, :, firsts[0]] for side in (one, other)) / 2
            if not schedule.people.among_survivors:
                return parts[None]
            there = np.stack([alive_at_each_age(side, firsts[:1])[:, :, None] for side in (one, other)])
            return np.stack(np.broadcast_arrays(parts * there, there))

        values = evaluator.over_draws(schedule, kernel)
        if schedule.people.among_survivors:
            with np.errstate(invalid="ignore", divide="ignore"):
                values = values[:, :, 0] / values[:, :, 1]
        return np.moveaxis(values, 2, 0)


def check_populations(one: Evaluator, other: Evaluator) -> None:
    """Refuse two tables that differ in more than the people over whom they are standardised."""
    ours, theirs = one.schedule, other.schedule
    if ours.people.members is None or theirs.people.members is None:
        raise ModelError("`reference_population` needs two standardised tables. Build both with `others`.")
    draws, their_draws = ours.provenance.source, theirs.provenance.source
    assert draws is not None and their_draws is not None  # only a fit standardises
    alike = {
        "fit": np.array_equal(draws[0], their_draws[0]),
        "draws": type(ours.rule) is type(theirs.rule) and np.array_equal(draws, their_draws, equal_nan=True),
        "profiles": ours.profiles.equals(theirs.profiles),
        "ages": np.array_equal(ours.starts, theirs.starts),
        "`standard`": ours.people.among_survivors == theirs.people.among_survivors,
        "radix, step and closure": _same_radix(one, other) and _step_and_closure(one) == _step_and_closure(other),
        "scenarios and calibration": ours.provenance.scenarios == theirs.provenance.scenarios
        and not (ours.provenance.is_calibrated or theirs.provenance.is_calibrated),
    }
    if differing := [name for name, same in alike.items() if not same]:
        raise ModelError(
            f"The tables must share their {differing[0]}, or that difference would pass for composition. Build both "
            "from one fit with the same arguments apart from `others`, and without calibration."
        )


def _same_radix(one: Evaluator, other: Evaluator) -> bool:
    """A mix that the rates or their model give is rightly that of each table's own people."""
    names = {table.assumptions.radix_name for table in (one, other)}
    if names != {None}:
        return len(names) == 1
    ours, theirs = (table.assumptions.radix(slice(0, 1))[..., :: table.schedule.n_members] for table in (one, other))
    is_comparable = len(ours) == len(theirs) and len(one.schedule.profiles) == len(other.schedule.profiles)
    return is_comparable and np.allclose(ours, theirs, rtol=0, atol=1e-12)


def _step_and_closure(table: Evaluator) -> tuple[object, ...]:
    options = table.assumptions
    method = vars(options.method) if isinstance(options.method, StepMethod) else options.method
    return method, options.timing, options.closure


def _stepwise(one: Process, other: Process, age: int, discount: float, forward: IntArray) -> FloatArray:
    """[initial, state, component, band, pair of units]. The last component, the starting mix, sits in band `age`."""
    worth, mix = one.against(other, age, discount)
    parts = _no_parts(one)
    for order in (forward, forward[::-1]):
        values = other.values.copy()
        before = worth(values)
        for transition in order:
            values[transition] = one.values[transition]
            after = worth(values)
            parts[:, :, transition] += (after - before) / 2
            before = after
    parts[-1, :, -1, age] = mix
    return parts


def _no_parts(process: Process) -> FloatArray:
    n = len(process.radix)
    return np.zeros((n + 1, n, len(process.values) + 1, *process.values.shape[-2:]))


def _shapley(one: Process, other: Process, age: int, discount: float, by_band: bool) -> FloatArray:
    """As `_stepwise`. Each component gets its mean effect over all the orders in which they could be replaced."""
    parts = _no_parts(one)
    n = parts.shape[2]

    def mixed(replaced: BoolArray) -> Process:
        """The reference's process with some of the other's transitions, and perhaps its people at the age."""
        people = one if replaced[-1] else other
        values = other.values.copy()
        values[replaced[:-1]] = one.values[replaced[:-1]]
        return replace(people, values=values, whole=people)

    def share_of_orders(n_before: int) -> float:
        return 1 / (int(n) * comb(n - 1, n_before))

    for replaced in map(np.array, product([False, True], repeat=n)):
        process, count = mixed(replaced), int(replaced.sum())
        years = process.years(discount)[:, :, age]
        for component in range(n):
            if not by_band or component == n - 1:
                weight = share_of_orders(count - 1) if replaced[component] else -share_of_orders(count)
                parts[:, :, component, age] += weight * years
            elif replaced[component]:
                without = mixed(replaced & (np.arange(n) != component))
                worth, _ = process.against(without, age, discount)
                parts[:, :, component] += share_of_orders(count - 1) * (worth(process.values) - worth(without.values))
    # A component that is the same on both sides gets exactly 0, and not the rounding error of its sum.
    same = (one.values == other.values).all(axis=tuple(range(1, one.values.ndim - 1)))
    parts[:, :, :-1] *= ~same[:, None]
    parts[:-1, :, -1] = 0
    return parts

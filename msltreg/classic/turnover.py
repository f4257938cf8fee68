"""Liu, Liang, Tu and Whitelaw's table of community, hospital and nursing home, for rapid turnover."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, same_age
from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.choices import Closure, TimeUnit
from msltreg._core.columns import one_state, respelled
from msltreg._core.errors import DataError, ModelError, check_choice, listing, recording, warn
from msltreg._core.limits import LIMITS
from msltreg._core.matrices import product
from msltreg._core.notes import Note
from msltreg._core.states import State, StateSpace
from msltreg.classic import cohort_table as classic
from msltreg.classic import turnover_paths as paths
from msltreg.classic.turnover_paths import C, D, H, N
from msltreg.data.columns.clock import PER_YEAR
from msltreg.inference.intervals import check_level
from msltreg.lifetable.checks.table import checked_evaluator
from msltreg.lifetable.markov.process import MarkovProcess
from msltreg.lifetable.queries import Ages, looking_ahead
from msltreg.lifetable.results import NOT_NEGATIVE, SHARE
from msltreg.lifetable.schedule import Radix, RateSchedule
from msltreg.rates.from_tables import ROUNDED
from msltreg.rates.mortality import Mortality
from msltreg.rates.rates import Rates

_MOST_STAY_RATIO = 3  # between a given hospital stay and the one that the rates imply


@dataclass(frozen=True, eq=False, repr=False)
class TurnoverTable(classic.CohortTable):
    """The result of `turnover_table`. Its survivors are scaled each year to remove the `imbalance()`."""

    _institutions: tuple[int, int] = (H, N)

    def admissions(self, age: Ages = None) -> pd.DataFrame:
        """The expected number of admissions to hospital and to a nursing home from each age on, per survivor.

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        bands, states = self._bands(age), list(self._institutions)
        counts = self._quantities["admissions"][:, :, None, states][..., bands]
        self._reading("all")._checked(looking_ahead(self._evaluator, self._starts[bands], None))
        return self._frame(counts, NOT_NEGATIVE, self._starts[bands], [self.states[state] for state in states], ["all"])

    def probabilities(self, age: Ages = None) -> pd.DataFrame:
        """List the paper's transition probabilities π, from the state `initial` at `age` to `state` a year later.

        As in the paper, the probability of staying in the community or a nursing home still holds those who are in
        hospital at the year's end. The step from one age to the next takes them out.

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        bands, living = self._bands(age), self._space.living
        chances = np.stack([self._quantities[f"from {initial}"] for initial in range(3)], axis=2)
        return self._frame(chances[..., bands], SHARE, self._starts[bands], living, living)


def turnover_table(
    rates: Rates,
    stays: classic.ByState | None = None,
    *,
    unit: TimeUnit = "years",
    hospital: State = "hospital",
    nursing_home: State = "nursing home",
    national: pd.DataFrame | None = None,
    national_rate: str | None = None,
    radix: Radix | None = None,
    closure: Closure = "open",
    level: float = 0.95,
) -> TurnoverTable:
    """Liu, Liang, Tu and Whitelaw's table for rapid turnover, by single years of age.

    Survivors and admissions are sums over short paths of transitions. Years in hospital and in a nursing home are
    admissions times mean stays, and the community has the rest. This is an approximation: `Rates.from_stays` takes the
    same inputs to an exact table, for any states.

    Parameters
    ----------
    rates : Rates
        Three living states and death. From `Rates.from_probabilities`, these are transfer probabilities: the
        probability that the first transition within a year is to each destination, which from hospital add up to 1.
        Rates, as from `fit.rates(...)`, are turned into those. Profiles and draws carry through.
    stays : DataFrame or dict, optional
        The mean stays in hospital and nursing home, as `{state: stay}`, or as a frame with the columns `state` and
        `stay`, and perhaps `age` and some of the profiles' columns. They count as known. For rates, the default is 1
        over the rate of leaving.
    unit : one of "years", "months", "weeks" or "days", default "years"
        The unit of `stays`: "years", "months", "weeks" or "days".
    hospital : state, default "hospital"
        The state of short stays, of a tenth of a year at most.
    nursing_home : state, default "nursing home"
        The state of long stays. The third living state is the community.
    national : DataFrame, optional
        An ordinary life table for the total survivors and years, as in the paper, with the columns `age` and `qx` and
        any of the profiles' columns. By default they come from the deaths along the table's own paths.
    national_rate : str, optional
        A column of death rates in `national`, to use in place of `qx`.
    radix : state, dict, list or DataFrame, optional
        The mix of states at the first age, as a state or a dictionary of shares. For given probabilities, everyone
        starts in the community by default.
    closure : one of "open" or "truncate", default "open"
        `"open"`: the last age's inputs hold for ever. `"truncate"`: the table ends at the last age.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    TurnoverTable
        The table, whose `expectancy` and `admissions` methods give the years in each state and the admissions.

    References
    ----------
    Liu X, Liang J, Tu EJC, Whitelaw N (1997). Modeling multidimensional transitions in health care. Sociological
    Methods & Research 25:284–317.
    """
    check_level(level)
    check_choice("closure", closure, get_args(Closure))
    check_choice("unit", unit, list(PER_YEAR))
    if (stays is None and unit != "years") or (national is None and national_rate is not None):
        raise ModelError("`unit` describes `stays`, and `national_rate` describes `national`. Give both or neither.")
    schedule = _yearly(classic.markov_schedule(rates, "turnover_table"))
    roles = _roles(schedule.space, hospital, nursing_home)
    if radix is None and schedule.people.radix is None:
        radix = schedule.space.living[roles[C]]
    source = "deaths along its paths" if national is None else "national life table"
    step = Note(
        "turnover_step",
        "Years are crossed by Liu and others' paths of moves, with survivors scaled to fit the {source}.",
        source=source,
    )
    with recording() as given:
        tables = [] if national is None else _national_tables(national, national_rate, schedule.profiles)
        hazards = np.stack([table.goals(schedule.starts) for table in tables], axis=-1) if tables else None
        notes = dict.fromkeys(note for table in tables for note in table.notes)
        schedule = schedule.with_provenance(*notes)
        method = _TurnoverMethod(schedule, roles, _read_stays(stays, unit, roles, schedule), hazards)
        method.check(schedule.estimate())
        evaluator = checked_evaluator(schedule, radix, closure, level, step_words=step)
        quantities = classic.over_draws(evaluator, method.follow)
        _check_signs(quantities, schedule)
    return TurnoverTable(
        evaluator, level, schedule.profiles, _warnings=tuple(given), _institutions=roles[1:], _quantities=quantities
    )


def _yearly(schedule: RateSchedule) -> RateSchedule:
    if schedule.dynamics.are_rates:
        schedule = _by_year_of_age(schedule)
    if (uneven := ~same_age(schedule.widths, 1)).any():
        raise ModelError(
            f"The turnover table steps by single years, but the band from age {schedule.starts[uneven][0]:g} is "
            f"{schedule.widths[uneven][0]:g} years wide. Give every year of age, and a model one-year bands or "
            "steps. Or use Rates.from_stays or life_table(), which take any bands."
        )
    return schedule


def _by_year_of_age(schedule: RateSchedule) -> RateSchedule:
    """Wide bands cut into years, and narrow ones, such as a Cox model may have, averaged over each year."""
    whole = round_ages(np.arange(schedule.starts[0], schedule.starts[-1] - SAME_AGE))
    starts = np.append(whole, schedule.starts[-1])
    fine = replace(schedule.cut_at(starts), last_width=None)
    if len(fine.starts) == len(starts):
        return fine
    firsts, widths = np.searchsorted(fine.starts, starts), fine.widths[:, None, None]

    def read(draws: slice) -> FloatArray:
        return np.asarray(np.add.reduceat(fine.read(draws) * widths, firsts, axis=1) / np.add.reduceat(widths, firsts))

    return replace(fine, starts=starts, shown=np.intersect1d(fine.shown, starts), read=read)


def _roles(space: StateSpace, hospital: State, nursing_home: State) -> tuple[int, int, int]:
    """The numbers of the community, the hospital and the nursing home."""
    if len(space.living) == 3 and space.absorbing:
        institutions = space.index(one_state(hospital)), space.index(one_state(nursing_home))
        if len(rest := {0, 1, 2} - set(institutions)) == 1:
            return (rest.pop(), *institutions)
    raise ModelError(
        "The turnover table needs three living states, two of them named by `hospital` and `nursing_home`, and death. "
        f"These rates have {listing(space.states)}. Rates.from_stays and life_table() take any states."
    )


def _read_stays(
    stays: classic.ByState | None, unit: str, roles: tuple[int, int, int], schedule: RateSchedule
) -> FloatArray | None:
    if stays is None:
        if not schedule.dynamics.are_rates:
            raise ModelError("Transfer probabilities do not say how long people stay. Give the mean `stays`.")
        return None
    states = [schedule.space.living[role] for role in roles[1:]]
    return classic.read_by_state(stays, "stay", states, schedule) / PER_YEAR[unit]


def _national_tables(national: pd.DataFrame, rate: str | None, profiles: pd.DataFrame) -> list[Mortality]:
    """One for each profile."""
    national = respelled(national, [*profiles, *([] if rate is None else [rate])])
    by = [name for name in profiles if name in national]
    groups = [{name: profiles[name].iloc[row] for name in by} for row in range(len(profiles))]
    return [Mortality.from_frame(national, "age", rate or "qx", rate is not None, group) for group in groups]


def _check_signs(quantities: dict[str, FloatArray], schedule: RateSchedule) -> None:
    for name, what in (("l", "survivors"), ("e", "expected years")):
        if (negative := quantities[name][0] < -1e-12).any():
            band, state, _ = np.argwhere(negative.T)[0]
            warn(
                Note(
                    "turnover_negative",
                    "The {what} in {state!r} are negative at age {age:g}: the mean stays are too long for the time "
                    "left, or moves too frequent for the paper's paths. Rates.from_stays gives an exact table.",
                    what=what,
                    state=fact.state(schedule.space.living[state]),
                    age=fact.setting(schedule.starts[band]),
                )
            )


@dataclass(frozen=True, eq=False)
class _TurnoverMethod:
    """The paper's equations, with one table's stays and mortality. Inside, the states are in the paper's order."""

    schedule: RateSchedule
    roles: tuple[int, int, int]
    stays: FloatArray | None  # [hospital or nursing home, band, profile], in years
    hazards: FloatArray | None  # [band, profile]: each year's national cumulative hazard, and 1 / e for the open band

    def check(self, values: FloatArray) -> None:
        """Refuse estimates, [transition, band, unit], that the paper's hospital and nursing home cannot stand for."""
        names = [self.schedule.space.living[role] for role in self.roles]
        name = names[H]
        ages = self.schedule.starts
        leaving = self._matrix(values).sum(axis=1)
        for role in (H, N) if self.stays is None else (H,):
            if (leaving[role] == 0).any():
                raise DataError(
                    f"Nobody leaves {names[role]!r} at age {ages[leaving[role].min(axis=1).argmin()]:g}, so a stay "
                    "there has no end. Give its exits, or fit them with a smooth model such as ms.Poisson('age')."
                )
        stay = 1 / leaving[H] if self.stays is None else self.stays[0].repeat(self.schedule.n_members, axis=-1)
        if (bad := (stay == 0) | (stay * paths.FEWEST_CYCLES > 1)).any():
            raise DataError(
                f"The mean stay in {name!r} is {stay[bad][0]:.3g} years at age {ages[np.argwhere(bad)[0, 0]]:g}, and "
                "the method needs one above 0 and at most 0.1. Give unit='days' for days, or use Rates.from_stays."
            )
        if not self.schedule.dynamics.are_rates:
            self._check_first_moves(name, leaving[H])
            return
        ratio = np.median(1 / leaving[H] / stay)
        if not 1 / _MOST_STAY_RATIO < ratio < _MOST_STAY_RATIO:
            warn(
                Note(
                    "turnover_stay_mismatch",
                    "The rates out of {state!r} imply a mean stay {ratio:.2g} times the one given, so their shares of "
                    "the destinations are in doubt too. A Logit with yearly steps cannot measure short stays: fit "
                    "these moves with ms.Poisson or ms.Cox.",
                    state=fact.state(name),
                    ratio=fact.setting(ratio),
                )
            )

    def _check_first_moves(self, name: State, leaving: FloatArray) -> None:
        # Nearly everyone has left hospital a year later too, so the sum cannot tell the two kinds of chance apart.
        if self.schedule.provenance.observed_ages is not None:
            warn(
                Note(
                    "turnover_first_moves",
                    "These probabilities are estimated as those of the state a year later, and the method needs the "
                    "chances of first moves. Unless the data record first moves, nearly all stays in {state!r} are "
                    "missed. Use rates from ms.Poisson or ms.Cox, or from a Logit named for each transition.",
                    state=fact.state(name),
                )
            )
        if leaving.min() < 1 - ROUNDED:
            warn(
                Note(
                    "turnover_discharges",
                    "The moves from {state!r} add up to {total:.3g}. The method has everyone discharged, so they are "
                    "scaled to 1. It needs the chances of first moves, not those of the state a year later.",
                    state=fact.state(name),
                    total=fact.setting(leaving.min()),
                )
            )

    def _matrix(self, values: FloatArray) -> FloatArray:
        space, role = self.schedule.space, dict(zip(self.roles, (C, H, N), strict=True))
        matrix = np.zeros((3, 4, *values.shape[1:]))
        for origin, destination, value in zip(space.origins, space.destinations, values, strict=True):
            matrix[role[origin], role.get(destination, D)] += value
        return matrix

    def _inputs(self, process: MarkovProcess) -> tuple[FloatArray, FloatArray]:
        """The transfer probabilities, and the mean stays with 0 for the community."""
        p = self._matrix(process.values)
        leaving = p.sum(axis=1)
        inverse = 1 / np.where(leaving > 0, leaving, np.nan)
        shares = p[H] * inverse[H]
        if self.schedule.dynamics.are_rates:
            p *= np.nan_to_num(-np.expm1(-leaving) * inverse)[:, None]
        p[H] = shares
        stays = inverse[1:] if self.stays is None else classic.for_units(self.stays, self.schedule, process)
        return p, np.concatenate([np.zeros_like(stays[:1]), stays])

    def follow(self, process: MarkovProcess) -> dict[str, FloatArray]:
        p, stays = self._inputs(process)
        cycles = 1 / stays[H]
        step, admitted = paths.survival(p, cycles), paths.admissions(p, cycles)
        hazards = None if self.hazards is None else classic.for_units(self.hazards, self.schedule, process)
        dying = paths.deaths(p, cycles) if hazards is None else np.broadcast_to(-np.expm1(-hazards), stays.shape)
        alive, entries = np.zeros((2, *stays.shape))
        total, imbalance = np.zeros((2, *cycles.shape))
        people = process.radix[list(self.roles)]
        last = len(process.starts) - 1
        for year in range(last + (LIMITS["age bands"] if process.last_step else 0)):
            band = min(year, last)  # the open band gathers all its years
            later, excess = _next_year(people, step[:, :, band], dying[:, band])
            if year <= last:
                alive[:, band], imbalance[band] = people, excess
            entries[:, band] += product(people[None], admitted[:, :, band])[0]
            total[band] += (people + later).sum(axis=0) / 2
            people = later
            if year >= last and not (people.sum(axis=0) > 1e-12 * alive[:, last].sum(axis=0)).any():
                break
        if not process.last_step:
            alive[:, last], imbalance[last] = people, np.nan
        elif hazards is not None:
            total[last] = alive[:, last].sum(axis=0) / hazards[last]
        else:
            total[last] = np.where(people.sum(axis=0) > 1e-9 * alive[:, last].sum(axis=0), np.inf, total[last])
        to_live = _years_to_live(alive, entries, total, stays, ends=not process.last_step)
        by_state = {"l": alive, "T": to_live, "e": classic.per_survivor(to_live, alive)}
        by_state["admissions"] = classic.per_survivor(classic.to_come(entries), alive)
        order, pi = np.argsort(self.roles), paths.transition_probabilities(p, cycles)
        by_state |= {f"from {initial}": pi[role] for initial, role in enumerate(order)}
        return {name: values[order] for name, values in by_state.items()} | {"imbalance": imbalance}


def _next_year(people: FloatArray, step: FloatArray, dying: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The survivors by state, scaled to those whom the deaths leave, and the excess share that scaling removed."""
    stepped, left = product(people[None], step)[0], np.maximum((people * (1 - dying)).sum(axis=0), 0)
    excess = classic.per_survivor(stepped.sum(axis=0) - left, people)
    return np.where(left == 0, 0, classic.per_survivor(stepped, stepped) * left), excess


def _years_to_live(
    alive: FloatArray, entries: FloatArray, total: FloatArray, stays: FloatArray, ends: bool
) -> FloatArray:
    """Eqs. 5.21 to 5.27: a whole stay for each later admission, and half of one for each resident."""
    residents = np.where(alive == 0, 0, alive * stays / 2)
    to_live = classic.to_come(np.where(entries == 0, 0, entries * stays)) + residents
    if ends:
        to_live -= residents[:, -1:]
    to_live[C] = classic.to_come(total[None])[0] - to_live[H] - to_live[N]
    return to_live
